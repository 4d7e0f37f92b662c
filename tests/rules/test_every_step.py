"""A series that was reduced to scenarios is checked in every step. The reference solves them all, unreduced."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_reconfig as pr
from support.nets import applied, ring

SPIKE = 111


def series():
    """Load 3 peaks for three hours while the rest is low, so those are no extreme steps of the whole net."""
    p_mw = np.random.default_rng(0).uniform(0.5, 1.5, (400, 4))
    p_mw[SPIKE - 1 : SPIKE + 2] = [[0.3, 0.3, 0.9, peak] for peak in (2.1, 2.3, 2.1)]
    return {("load", "p_mw"): pd.DataFrame(p_mw, index=pd.date_range("2025-01-01", periods=400, freq="h"))}


YEAR, ALL_STEPS = pr.Scenarios.from_profiles(series(), 6), pr.Scenarios.from_profiles(series(), None)


@pytest.fixture
def net():
    """The tie carries load 3, and load 2 with it, in every step but the spike."""
    net = ring()
    net.line.loc[4, "max_i_ka"] = 0.089
    return net


def in_step(net, step):
    net = copy.deepcopy(net)
    net.load["p_mw"] = series()["load", "p_mw"].iloc[step].to_numpy()
    pp.runpp(net, numba=False)
    return net


def test_a_step_that_breaks_a_limit_joins_the_search(net):
    blind = pr.reconfigure(net, scenarios=pr.Scenarios(hours=YEAR.hours, profiles=YEAR.profiles))
    assert blind.feasible
    assert in_step(applied(blind, net), SPIKE).res_line.loading_percent.max() > 100

    result, exact = pr.reconfigure(net, scenarios=YEAR), pr.reconfigure(net, scenarios=ALL_STEPS)
    assert result.feasible
    assert result.plan["index"].tolist() == exact.plan["index"].tolist() != blind.plan["index"].tolist()
    for name in ("min_vm_pu", "max_vm_pu", "max_loading_percent"):
        assert getattr(result.before, name) == pytest.approx(getattr(exact.before, name), abs=1e-6)
        assert getattr(result.after, name) == pytest.approx(getattr(exact.after, name), abs=1e-6)
    assert f"{exact.after.energy_loss_mwh:.2f} MWh after" in result.notes[-1]
    assert not blind.check(YEAR).feasible


def test_a_violation_has_its_worst_step_and_its_hours(net):
    net.line.loc[3, "max_i_ka"] = 0.06
    result = pr.reconfigure(net, scenarios=YEAR, locked={"line": [4]})
    row = result.violations.iloc[0]
    assert not result.feasible
    assert (row.element, row["index"], row.hours) == ("line", 3, 3.0)
    assert row.step == series()["load", "p_mw"].index[SPIKE]
    assert row.value == row.before == pytest.approx(in_step(net, SPIKE).res_line.loading_percent[3])
    assert "for 3 h, worst in step 2025-01-05 15:00:00" in str(result)


@pytest.mark.parametrize(
    "keywords", [{"uncertainty": pr.Uncertainty(load=0.001)}, {"evaluator": "runpp"}, {"dispatch": True}], ids=str
)
def test_other_kinds_of_search_check_every_step(net, keywords):
    result = pr.reconfigure(net, scenarios=YEAR, **keywords)
    assert result.feasible
    assert len(result.plan)
    assert in_step(applied(result, net), SPIKE).res_line.loading_percent.max() <= 100


def test_every_point_of_a_front_holds_in_every_step(net):
    goals = ["losses", "operations"]
    front, exact = (pr.reconfigure_pareto(net, goals, "exhaustive", scenarios=each) for each in (YEAR, ALL_STEPS))
    assert front.front.open_lines.tolist() == exact.front.open_lines.tolist()
    assert front.states.max_loading_percent.to_numpy() == pytest.approx(exact.states.max_loading_percent, abs=1e-5)


def test_a_placement_holds_in_every_step(net):
    net.line.loc[3, "max_i_ka"] = 0.06
    front = pr.place_dg(net, [0.4], ["losses"], candidate_buses=[1, 2, 3, 4], scenarios=YEAR)
    assert front.feasible
    assert in_step(applied(front, net), SPIKE).res_line.loading_percent.max() <= 100
    varying = pr.place_dg(net, [0.4], ["losses"], scenarios=YEAR, unit_factor=np.linspace(0, 1, len(YEAR)))
    assert any("not in the 400 steps" in note for note in varying.notes)


def test_a_restoration_holds_in_every_step(net):
    result = pr.restore(net, {"line": [2]}, scenarios=YEAR)
    exact = pr.restore(net, {"line": [2]}, scenarios=ALL_STEPS)
    assert result.feasible
    assert result.unsupplied["index"].tolist() == exact.unsupplied["index"].tolist() == [2]
    row = pr.restoration_table(net, {"line": [2]}, scenarios=YEAR).iloc[0]
    assert row.unsupplied_mw == pytest.approx(result.unsupplied_mw)
    assert row.max_loading_percent == pytest.approx(exact.after.max_loading_percent)


def test_one_factor_on_all_scenarios_acts_on_all_steps(net):
    result = pr.reconfigure(net, scenarios=replace(YEAR, load_factor=0.5))
    exact = pr.reconfigure(net, scenarios=replace(ALL_STEPS, load_factor=0.5))
    assert result.after.max_loading_percent == pytest.approx(exact.after.max_loading_percent)
    changed = pr.reconfigure(net, scenarios=replace(YEAR, load_factor=np.linspace(0.5, 1, len(YEAR))))
    assert any("not in the 400 steps" in note for note in changed.notes)


def test_a_step_without_a_solution_joins_the_search():
    net = ring()
    net.line["max_i_ka"], net.line.loc[4, "length_km"] = 100.0, 400.0
    net.line.loc[:3, "length_km"] = 30.0
    net.line["in_service"] = net.line.index != 3
    net.load["q_mvar"] = 0.0
    p_mw = np.tile([1.0, 0.3, 0.1, 0.01], (300, 1)) * np.random.default_rng(1).uniform(0.5, 1.5, (300, 1))
    p_mw[200] = 0.1, 0.1, 0.1, 0.9
    year = pr.Scenarios.from_profiles({("load", "p_mw"): pd.DataFrame(p_mw)}, 4)
    result = pr.reconfigure(net, scenarios=year, limits=pr.Limits(min_vm_pu=0.5))
    assert result.feasible
    assert not result.before.converged
    assert applied(result, net).line.in_service.tolist() == [True] * 4 + [False]


@pytest.mark.parametrize(("most_mw", "suffices"), [(0.5, True), (0.15, False)])
def test_under_dispatch_each_step_gets_the_set_points_that_it_needs(net, most_mw, suffices):
    net.line.loc[3, "max_i_ka"] = 0.061
    pp.create_sgen(net, 4, 0.0, controllable=True, max_p_mw=most_mw, min_q_mvar=0.0, max_q_mvar=0.0)
    result = pr.reconfigure(net, scenarios=YEAR, dispatch=True, locked={"line": [4]})
    found = in_step(net, SPIKE).res_line.loading_percent[3]
    net.sgen["p_mw"] = most_mw
    least = in_step(net, SPIKE).res_line.loading_percent[3]
    assert result.feasible == suffices == (least <= 100)
    assert result.before.max_loading_percent == pytest.approx(found)
    assert least - 1e-3 <= result.after.max_loading_percent <= max(found - 5, 100) + 1e-3
    assert any("all 400 steps" in note and "not proven" not in note for note in result.notes)
