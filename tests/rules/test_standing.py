"""Violations that are there as found, on small nets whose every state runpp can solve."""

import copy

import numpy as np
import pandapower as pp
import pytest

import pp_reconfig as pr
from support.nets import applied, named, ring

METHODS = ["auto", "exhaustive", "branch_exchange", "clonr", "binary_de", "nsga2", "mepso", "mots", "random"]


def solved(net):
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False)
    return net


def loss_mw(net):
    return net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()


def every_state(net):
    """Of a ring without switches, by its open line."""
    states = {line: copy.deepcopy(net) for line in net.line.index}
    for line, state in states.items():
        state.line["in_service"] = state.line.index != line
    return {line: solved(state) for line, state in states.items()}


def open_line(result, net):
    lines = applied(result, net).line
    return lines.index[~lines.in_service].item()


def with_small_trafo(net, bus):
    low = pp.create_bus(net, 0.4)
    pp.create_transformer_from_parameters(net, bus, low, 0.063, net.bus.vn_kv[bus], 0.4, 1.5, 4, 0.2, 0.3)
    pp.create_load(net, low, 0.07, 0.02)
    return net


@pytest.fixture(scope="module")
def weak():
    """A net, its best state, and the state that spares the small transformer most."""
    net = with_small_trafo(ring([0.2, 1.0, 1.0, 1.0, 1.0, 1.0]), 1)
    states = every_state(net)
    least = min(states, key=lambda line: states[line].res_trafo.loading_percent[0])
    best = min(states, key=lambda line: loss_mw(states[line]))
    assert least != best
    return net, states, best, least


@pytest.mark.parametrize("method", METHODS)
def test_a_small_relief_does_not_outrank_the_losses(weak, method):
    net, states, best, _ = weak
    result = pr.reconfigure(net, method, max_evaluations=200)
    assert open_line(result, net) == best
    assert not result.feasible
    assert result.violations[["element", "index", "quantity"]].to_numpy().tolist() == [["trafo", 0, "loading_percent"]]
    assert result.violations.before[0] == pytest.approx(solved(net).res_trafo.loading_percent[0])
    assert result.violations.value[0] == pytest.approx(states[best].res_trafo.loading_percent[0])
    assert "The net broke this limit as found." in str(result).splitlines()[0]
    assert result.history.objective.iloc[-1] == pytest.approx(result.objective_value)


def test_without_material_amounts_the_least_violation_wins(weak):
    net, _, _, least = weak
    result = pr.reconfigure(net, limits=pr.Limits(material_loading_percent=0, material_vm_pu=0))
    assert open_line(result, net) == least


def test_it_holds_under_uncertainty_and_with_runpp(weak):
    net, _, best, _ = weak
    assert open_line(pr.reconfigure(net, uncertainty=pr.Uncertainty(load=0.02)), net) == best
    assert open_line(pr.reconfigure(net, evaluator="runpp"), net) == best


def test_a_front_stays_whole_beside_a_standing_violation(weak):
    net, states, best, _ = weak
    front = pr.reconfigure_pareto(net, method="exhaustive")
    assert front.front.open_lines.tolist() == [(best,), (6,)]
    assert not front.feasible
    assert front.objective_before == {"losses": pytest.approx(loss_mw(states[6])), "operations": 0}
    assert "The net broke this limit as found." in str(front)


def test_units_are_placed_for_the_losses_beside_a_standing_violation(weak):
    net = weak[0]
    losses = {}
    for bus in range(1, 7):
        trial = copy.deepcopy(net)
        pp.create_sgen(trial, bus, 3.0)
        losses[bus] = loss_mw(solved(trial))
    front = pr.place_dg(net, [3.0], ["losses"], candidate_buses=list(losses))
    assert front.front.buses.tolist() == [(min(losses, key=losses.get),)]


def test_a_material_relief_outranks_the_losses():
    net = ring([4.0, 1.0, 1.0, 1.0])
    net.line.loc[0, "max_i_ka"] = 0.1
    states = every_state(net)
    net.line["in_service"] = net.line.index != 2
    assert min(states, key=lambda line: loss_mw(states[line])) == 1
    net.line.loc[4, "max_i_ka"] = 0.11  # too weak for all four loads, which alone would mend line 0
    result = pr.reconfigure(net, objective="operations")
    assert open_line(result, net) == 1
    assert 100 < result.violations.value.item() < result.violations.before.item() - 5


def test_no_new_violation_is_made_to_relieve_an_old_one():
    net = ring([3.0, 1.0, 1.0, 1.0])
    net.line.loc[[0, 4], "max_i_ka"] = 0.05, 0.05
    after = solved(applied(pr.reconfigure(net), net)).res_line.loading_percent
    assert after[4] <= 100 < after[0] < solved(net).res_line.loading_percent[0] - 5


def test_what_can_be_mended_is_mended_first():
    net = with_small_trafo(ring([1.0, 1.0, 1.0, 1.0]), 1)
    net.line.loc[0, "max_i_ka"] = 0.05
    result = pr.reconfigure(net, objective="operations")
    assert solved(applied(result, net)).res_line.loading_percent.max() <= 100
    assert result.violations.element.tolist() == ["trafo"]


def test_the_passes_share_one_budget():
    net = with_small_trafo(named("bw33"), 17)
    result = pr.reconfigure(net, "random", max_evaluations=300)
    assert result.evaluations <= 300
    assert result.history.evaluations.is_monotonic_increasing
    assert result.after.loss_mw < result.before.loss_mw


def test_dispatch_mends_what_it_can_beside_what_it_cannot():
    pytest.importorskip("clarabel")
    net = with_small_trafo(ring([1.0, 1.0, 1.0]), 1)
    net.line.loc[0, "max_i_ka"] = 0.07
    pp.create_sgen(net, 3, 0.0, controllable=True, max_p_mw=2.0, min_q_mvar=0.0, max_q_mvar=0.0)
    cost = pr.OperatingCost(price_per_mwh=10.0, fuel_per_mwh=100.0)
    result = pr.reconfigure(net, dispatch=True, objective=cost, locked={"line": [3]})
    after = solved(applied(result, net))
    assert solved(net).res_line.loading_percent[0] > 120
    assert after.res_line.loading_percent[0] == pytest.approx(100, abs=0.5)  # fuel is dear, so no more than is needed
    assert result.violations.element.tolist() == ["trafo"]
    assert result.objective_before == pytest.approx(10 * loss_mw(solved(net)))


def test_a_large_net_keeps_its_saving():
    net = with_small_trafo(named("mv_oberrhein"), 94)
    known = applied(pr.reconfigure(named("mv_oberrhein")), named("mv_oberrhein"))
    assert pr.reconfigure(net).after.loss_mw <= loss_mw(solved(with_small_trafo(known, 94))) + 1e-9


def test_the_objective_before_is_in_the_headline():
    net = ring()
    result = pr.reconfigure(net, objective="voltage_deviation")
    before = np.square(1 - solved(net).res_bus.vm_pu).sum()
    assert result.objective_before == pytest.approx(before)
    assert str(result).startswith(f"voltage_deviation {before:.6g} -> {result.objective_value:.6g}")


def test_capacity_without_units_is_that_of_the_lines(weak):
    net = weak[0]
    fronts = pr.capacity_fronts(net, [(0, 2)], candidate_buses=[3, 6], max_evaluations=100, max_points=3)
    spare = 100 - solved(net).res_line.loading_percent.max()
    assert f"Without DG it is {spare:.1f} %" in str(fronts)
    assert fronts.plot().lines[-1].get_ydata()[0] == pytest.approx(spare)
    assert len(fronts.best) > 1


def test_no_limit_is_broken_to_come_nearer_to_a_constraint():
    net = ring()
    net.line.loc[4, "max_i_ka"] = 0.04  # the tie carries one load, but not two
    result = pr.reconfigure(net, constraints=[lambda state: 1000.0 * min(state.open_lines) + 1])
    assert result.violations.element.tolist() == ["constraint"]
    assert result.plan["index"].tolist() == [4, 3]
