"""Q capability curves follow P in scenarios and within intervals."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_reconfig as pr
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.flows import Settings
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from support import oracle
from support.capability import INVERTER, MACHINE, feeder, random_plants, with_curves
from support.nets import LIFTED
from support.seeds import seeds
from support.versions import needs_sgen_limits


def at(net, **tables):
    net = copy.deepcopy(net)
    for name, values in tables.items():
        table, column = name.split("_", 1)
        net[table][column] = values
    return oracle.solve(net)


@pytest.mark.parametrize("seed", seeds(range(4), range(60)))
def test_each_scenario_equals_runpp(seed):
    net, rng = random_plants(seed), np.random.default_rng(seed)
    gen_p, sgen_p = rng.uniform(0, 3, (2, 4, 3))
    profiles = {("gen", "p_mw"): pd.DataFrame(gen_p), ("sgen", "p_mw"): pd.DataFrame(sgen_p)}
    factors = rng.uniform(0.5, 1.5, 4)
    grid = NetModel(net, pr.Scenarios(profiles=profiles, sgen_factor=factors)).grid
    ours = PowerFlow(grid).solve(Settings.of(grid, grid.devices.closed))
    for case, factor in enumerate(factors):
        theirs = at(net, gen_p_mw=gen_p[case], sgen_p_mw=sgen_p[case] * factor, sgen_q_mvar=net.sgen.q_mvar * factor)
        assert ours.vm_pu[0, case] == pytest.approx(theirs.vm_pu.to_numpy(), abs=1e-7)


@pytest.mark.parametrize("enforced", [True, False])
@pytest.mark.parametrize("table", ["gen", "sgen"])
def test_a_search_over_scenarios(table, enforced):
    net = feeder()
    pp.create_line_from_parameters(net, 0, 5, 12.0, 0.3, 0.35, 0.0, 1.0, in_service=False)
    pp.create_gen(net, 4, 0.5, 1.0) if table == "gen" else pp.create_sgen(net, 4, 0.5, 0.9)
    with_curves(net, {(table, 0): MACHINE}, enforced)
    scenarios = pr.Scenarios(profiles={(table, "p_mw"): pd.DataFrame({0: [2.0, 1.2]})})
    energies = [
        sum(at(net, line_in_service=net.line.index != line, **{f"{table}_p_mw": p}).loss_mw for p in (2.0, 1.2))
        for line in net.line.index
    ]
    result = pr.reconfigure(net, scenarios=scenarios, limits=LIFTED)
    assert result.after.energy_loss_mwh == pytest.approx(min(energies), abs=1e-7)


@pytest.mark.parametrize("method", ["enclosure", "krawczyk"])
@pytest.mark.parametrize("q_mvar", [1.0, -1.0, 0.4])
def test_intervals_hold_what_a_curve_allows_between_the_corners(q_mvar, method):
    net = feeder()
    pp.create_sgen(net, 5, 1.5, q_mvar, scaling=0.9)
    with_curves(net, {("sgen", 0): INVERTER})
    bounds = pd.DataFrame({"min_p_mw": [0.6], "max_p_mw": [2.5]})
    ranges = pr.interval_power_flow(net, pr.Uncertainty(sgen=bounds), method=method)
    solutions = [at(net, sgen_p_mw=p_mw) for p_mw in (0.6, 0.8, 1.0, 1.5, 2.0, 2.2, 2.5)]
    vm_pu = np.array([each.vm_pu for each in solutions])
    assert ranges.verified
    assert (ranges.res_bus.min_vm_pu <= vm_pu.min(axis=0) + 1e-9).all()
    assert (ranges.res_bus.max_vm_pu >= vm_pu.max(axis=0) - 1e-9).all()
    assert all(ranges.loss_mw[0] <= each.loss_mw <= ranges.loss_mw[1] for each in solutions)


def test_intervals_judge_a_gen_by_the_limits_of_each_scenario():
    net = feeder()
    pp.create_gen(net, 5, 1.0, 0.95)
    with_curves(net, {("gen", 0): np.array([[1.0, -3, 3], [1.5, -3, 3], [2.0, -0.01, 0.01]])})

    def ranges(*p_mw, **keywords):
        scenarios = pr.Scenarios(profiles={("gen", "p_mw"): pd.DataFrame({0: p_mw})})
        return pr.interval_power_flow(net, pr.Uncertainty(load=0.001), scenarios=scenarios, **keywords)

    assert ranges(1.0, 1.5).verified
    assert "reactive limit" in ranges(1.0, 2.0).reason
    far_end = [at(net, gen_p_mw=p_mw).vm_pu[5] for p_mw in (1.0, 2.0)]
    sampled = ranges(1.0, 2.0, method="monte_carlo", options={"samples": 20}).res_bus.loc[5]
    assert [sampled.min_vm_pu, sampled.max_vm_pu] == pytest.approx(sorted(far_end), abs=2e-4)


def test_wind_units_beside_a_curve():
    net = feeder()
    pp.create_sgen(net, 5, 1.5, 1.0)
    uncertainty = pr.Uncertainty(sgen=0.3, wind=pr.WindUnit(3, speed_m_s=(6, 9)))
    assert pr.interval_power_flow(with_curves(net, {("sgen", 0): MACHINE}), uncertainty).verified


@needs_sgen_limits
def test_a_curve_out_of_order_is_refused_where_p_ranges_over_it():
    net = feeder()
    pp.create_sgen(net, 5, 1.5, 1.0)
    with pytest.raises(pr.InputError, match="sgen 0: its Q capability curve needs a rising p_mw"):
        pr.interval_power_flow(with_curves(net, {("sgen", 0): MACHINE[::-1]}), pr.Uncertainty(sgen=0.1))
