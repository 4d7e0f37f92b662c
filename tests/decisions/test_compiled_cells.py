"""Every compiled column gives what runpp gives for the same cell, on generated nets."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_reconfig as pr
from pp_reconfig.grid.flows import Change
from pp_reconfig.pipeline.decision_study import DecisionStudy
from pp_reconfig.pipeline.request import Request
from pp_reconfig.pipeline.study import Term
from support import oracle
from support.generated import random_net
from support.nets import named
from support.seeds import seeds
from support.versions import needs_sgen_limits


def usual_decisions(net, rng):
    """Of each compiled column that the net has, one row."""
    decisions = []

    def some(table):
        return rng.permutation(net[table].index)[:1].tolist()

    for table in ("load", "sgen", "storage"):
        decisions += [pr.Continuous(table, "p_mw", {row: (0, 0.4)}) for row in some(table)]
        decisions += [pr.Continuous(table, "q_mvar", {row: (-0.2, 0.2)}) for row in some(table)]
        decisions += [pr.Discrete(table, "scaling", {row: [0.0, 0.5, 1.2]}) for row in some(table)]
        if table != "load" or not net.load.filter(like="const_").to_numpy().any():
            decisions += [pr.Discrete(table, "in_service", {row: [True, False]}) for row in some(table)]
    decisions += [pr.Discrete("shunt", "step", {row: range(4)}) for row in some("shunt")]
    decisions += [pr.Discrete("shunt", "in_service", {row: [True, False]}) for row in some("shunt")]
    held = pd.concat([net.ext_grid.bus, net.gen.bus]).value_counts()  # set points on one bus are left to runpp
    for table in ("ext_grid", "gen"):
        found = {row: net[table].vm_pu[row] for row in some(table) if held[net[table].bus[row]] == 1}
        decisions += [pr.Continuous(table, "vm_pu", {row: (vm - 0.002, vm + 0.002)}) for row, vm in found.items()]
    for table in ("trafo", "trafo3w"):
        for row in some(table):
            net[table]["tap_pos"] = net[table].tap_pos.astype(float)  # pandapower 3.1 has whole numbers there
            is_range = rng.random() < 0.5
            decisions.append((pr.Continuous if is_range else pr.Discrete)(table, "tap_pos", {row: (-2, 1)}))
    return decisions


@pytest.mark.parametrize("seed", seeds(range(14), range(200)))
def test_compiled_cells_give_the_power_flow_of_runpp(seed):
    net, rng = random_net(seed), np.random.default_rng(seed)
    factors = [1.0] if seed % 2 else [0.5, 0.9]
    scenarios = None if seed % 2 else pr.Scenarios(load_factor=factors, sgen_factor=factors[::-1])
    study = DecisionStudy(
        net, [pr.Switches(), *usual_decisions(net, rng)], [Term("losses")], Request(scenarios=scenarios)
    )
    assert Change.TABLES not in study.space.changes
    decisions = study.space.sample(rng, 2)
    flows = study.evaluator.solve(study.space.settings(decisions))
    for row, case in np.ndindex(2, len(factors)):
        changed = copy.deepcopy(net)
        study.decided.apply(changed, decisions[row])
        changed.load[["p_mw", "q_mvar"]] *= factors[case]
        changed.sgen[["p_mw", "q_mvar"]] *= factors[::-1][case]
        for table, factor in (("asymmetric_load", factors[case]), ("asymmetric_sgen", factors[::-1][case])):
            changed[table][changed[table].filter(regex="^[pq]_[abc]_").columns] *= factor
        if (solution := oracle.solve(changed)) is not None:
            assert flows.loss_mw[row, case] == pytest.approx(solution.loss_mw, abs=1e-6)
            np.testing.assert_allclose(flows.vm_pu[row, case], solution.vm_pu[net.bus.index], atol=1e-7)


@needs_sgen_limits
def test_a_decided_q_stays_within_the_limits_that_runpp_enforces():
    net = named("case33bw")
    pp.create_sgen(net, 29, 0.5, min_q_mvar=-0.2, max_q_mvar=0.2)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    result = pr.optimise(net, [pr.Discrete("sgen", "q_mvar", {0: [0.0, 0.2, 0.9]})])
    net.sgen["q_mvar"] = 0.2
    assert result.after.loss_mw == pytest.approx(oracle.solve(net).loss_mw)


def test_a_tap_with_a_step_table_is_compiled():
    net = named("mv_oberrhein")
    trafo, steps = net.trafo.index[0], np.arange(-3, 1)
    columns = {"voltage_ratio": 1 + 0.011 * steps, "angle_deg": 0.0, "vk_percent": 11 + 0.4 * steps, "vkr_percent": 0.3}
    net["trafo_characteristic_table"] = pd.DataFrame({"id_characteristic": 7, "step": steps, **columns})
    net.trafo["tap_dependency_table"] = net.trafo.index == trafo
    net.trafo["id_characteristic_table"] = np.where(net.trafo.index == trafo, 7, np.nan)
    result = pr.optimise(net, [pr.Discrete("trafo", "tap_pos", {trafo: steps})])
    losses = []
    for step in steps:
        net.trafo.loc[trafo, "tap_pos"] = step
        losses.append(oracle.solve(net).loss_mw)
    assert result.after.loss_mw == pytest.approx(min(losses))
    assert not any("Not compiled" in note for note in result.notes)


@pytest.mark.parametrize("evaluator", ["compiled", "runpp"])
def test_p_q_and_angles_are_those_of_runpp(evaluator):
    net, seen = named("mv_oberrhein"), []

    def objective(state):
        seen.append((state.va_degree, state.line_p_mw, state.line_q_mvar, state.trafo_p_mw, state.trafo_q_mvar))
        return 0.0

    pr.reconfigure(net, objective=objective, max_operations=0, max_evaluations=1, evaluator=evaluator)
    pp.runpp(net, numba=False)
    line, trafo = net.res_line, net.res_trafo
    wanted = net.res_bus.va_degree, line.p_from_mw, line.q_from_mvar, trafo.p_hv_mw, trafo.q_hv_mvar
    for ours, theirs in zip(seen[0], wanted, strict=True):
        np.testing.assert_allclose(ours, theirs[ours.index], atol=1e-6)


def test_an_evaluator_without_p_and_q_says_so():
    with pytest.raises(pr.UnsupportedError, match="gives no P, Q or angles"):
        pr.reconfigure(
            named("case33bw"), objective=lambda state: state.line_p_mw.max(), uncertainty=pr.Uncertainty(load=0.1)
        )
