"""Capacities and placements over a series. The references solve every step, unreduced."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import brentq

import pp_reconfig as pr
from support.hosting import Site, feeder

approx = pytest.approx
N_STEPS, RNG = 600, np.random.default_rng(1)
TIMES = pd.date_range("2025-06-01", periods=N_STEPS, freq="h")
LOADS = {("load", "p_mw"): pd.DataFrame(RNG.uniform(0.1, 1.2, (N_STEPS, 4)), TIMES)}
SUN = pd.Series(np.maximum(np.sin((TIMES.hour - 6) * np.pi / 12), 0).round(9) * RNG.uniform(0.2, 1, N_STEPS), TIMES)
YEAR, EVERY_STEP = (pr.Scenarios.from_profiles(LOADS, n) for n in (6, None))


def in_step(net, step):
    net = copy.deepcopy(net)
    net.load["p_mw"] = LOADS["load", "p_mw"].loc[step].to_numpy()
    return net


def broken_steps(net, bus, mw, max_i_ka=0.3):
    """By the plain batched flow, which other tests hold to runpp."""
    net = copy.deepcopy(net)
    unit = pp.create_sgen(net, bus, 0.0)
    steps = pr.Scenarios(profiles=LOADS | {("sgen", "p_mw"): pd.DataFrame({unit: mw})})
    model = pr.adapter.net_model.NetModel(net, steps)
    flows = pr.plugin_api.PowerFlow(model.grid).solve(pr.plugin_api.Settings.of(model.grid, model.grid.devices.closed))
    return (flows.vm_pu[0].max(axis=1) > 1.05 + 1e-8) | (flows.current_ka[0].max(axis=1) > max_i_ka + 1e-8)


@pytest.mark.parametrize("scenarios", [YEAR, EVERY_STEP], ids=["reduced", "every step"])
def test_a_capacity_holds_in_every_step_and_names_the_one_that_limits(scenarios):
    net = feeder()
    result = pr.hosting_capacity(net, [1, 4], scenarios=scenarios, unit_factor=SUN, n_jobs=2)
    assert f"each of {N_STEPS} steps" in str(result)
    for bus, row in result.res_bus.iterrows():
        assert not broken_steps(net, bus, row.p_mw * SUN).any()
        in_that_step = result.res_bus.loc[[bus]].assign(p_mw=row.p_mw * SUN[row.limiting_step])
        assert Site(in_step(net, row.limiting_step)).check(in_that_step, shares=[0.999])


def test_a_few_scenarios_scale_the_unit_like_the_sgens():
    net, cases = feeder(), pr.Scenarios(load_factor=[1.0, 0.2, 0.1], sgen_factor=[1.0, 0.98, 0.0])
    row = pr.hosting_capacity(net, [4], scenarios=cases).res_bus.loc[4]
    net.load["scaling"] = 0.2
    assert (row.p_mw, row.limiting_step) == (approx(pr.hosting_capacity(net, [4]).res_bus.p_mw[4] / 0.98, rel=1e-4), 1)


def test_a_unit_without_a_series_is_said_to_run_at_full_power():
    for result in (
        pr.hosting_capacity(feeder(), [4], scenarios=YEAR),
        pr.place_dg(feeder(), [1], "losses", scenarios=YEAR),
    ):
        assert any("full size all the time" in note for note in result.notes)


def test_a_flexible_connection_loses_the_share_that_was_allowed():
    net, low, high = feeder(), np.zeros(N_STEPS), np.full(N_STEPS, 20.0)
    for _ in range(18):
        is_broken = broken_steps(net, 4, middle := (low + high) / 2)
        low, high = np.where(is_broken, low, middle), np.where(is_broken, middle, high)
    expected = brentq(lambda size: np.maximum(size * SUN - low, 0).sum() / (size * SUN).sum() - 0.03, 1, 100)

    result = pr.hosting_capacity(net, [0, 4], scenarios=YEAR, unit_factor=SUN, max_curtailed_share=0.03)
    row = result.res_bus.loc[4]
    assert row.p_mw == approx(expected, rel=1e-4)
    assert row.firm_p_mw == approx((low / SUN).min(), rel=1e-4)
    assert row.curtailed_h == (expected * SUN > low).sum()
    assert "3 % of its energy" in str(result) and np.isnan(result.res_bus.p_mw[0])
    firm = pr.hosting_capacity(net, [4], scenarios=YEAR, unit_factor=SUN, max_curtailed_share=0)
    assert firm.res_bus.p_mw[4] == approx(row.firm_p_mw, rel=1e-4)


def test_a_step_without_a_solution_is_named():
    loads = LOADS["load", "p_mw"].copy()
    loads.iloc[77] = 500.0
    with pytest.raises(pr.NoSolutionError, match=str(TIMES[77])):
        pr.hosting_capacity(feeder(), scenarios=pr.Scenarios.from_profiles({("load", "p_mw"): loads}, 6))


def test_a_switched_state_holds_in_every_step_with_the_unit_on_and_off():
    net = feeder(ka=0.3)
    net.line.loc[4, "max_i_ka"] = 0.085  # the tie can carry three loads in most steps
    reduced, exact = (
        pr.hosting_capacity(net, [3], reconfigure=True, scenarios=each, unit_factor=SUN) for each in (YEAR, EVERY_STEP)
    )
    assert reduced.res_bus.open_lines[3] == exact.res_bus.open_lines[3]
    assert reduced.switching[3].feasible and reduced.switching[3].check(EVERY_STEP).feasible


def test_a_placed_unit_follows_its_series():
    net, given = feeder(), {"units_mw": [(0, 8)], "objectives": ["losses"], "candidate_buses": [3], "unit_factor": SUN}
    some = pr.Scenarios.from_profiles(LOADS, 16)
    reduced, exact = (pr.place_dg(net, scenarios=each, **given) for each in (some, EVERY_STEP))
    assert reduced.front.losses[0] == approx(exact.front.losses[0], rel=0.01)
    assert reduced.front.p_mw[0][0] == approx(exact.front.p_mw[0][0], rel=0.03)
    assert any(f"those of all {N_STEPS} steps" in note for note in reduced.notes)


def test_the_largest_placed_unit_is_the_hosting_capacity():
    net, units = feeder(), pr.NewUnits([(0, 20)], [4], unit_factor=SUN)
    placed = pr.optimise(net, [units], objective=lambda state: -state.values["units"].p_mw.sum(), scenarios=YEAR)
    capacity = pr.hosting_capacity(net, [4], scenarios=YEAR, unit_factor=SUN).res_bus.p_mw[4]
    assert -placed.objective_value == approx(capacity, abs=0.02)
    assert placed.feasible and placed.check(YEAR).feasible


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"unit_factor": SUN[:-1]}, f"6 scenarios or the {N_STEPS} steps"),
        ({"unit_factor": SUN.shift(1, "h")}, "same times"),
        ({"unit_factor": SUN.where(SUN.index != TIMES[5])}, "row 5"),
        ({"unit_factor": SUN, "scenarios": replace(YEAR, load_factor=np.linspace(1, 2, 6))}, "changed after"),
    ],
)
def test_a_series_that_does_not_fit_is_named(given, words):
    for study in (pr.hosting_capacity, lambda net, **own: pr.place_dg(net, [1.0], **own)):
        with pytest.raises(pr.InputError, match=words):
            study(feeder(), **{"scenarios": YEAR} | given)
