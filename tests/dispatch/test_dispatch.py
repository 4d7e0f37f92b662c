import copy
import itertools
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from pandapower.toolbox import nets_equal
from scipy.optimize import minimize_scalar

import pp_reconfig as pr
from pp_reconfig.networks import yumbla_case
from pp_reconfig.solvers.conic import dispatch
from pp_reconfig.solvers.conic.interior import Solution
from support.active import add_battery, replayed, ring
from support.generated import random_net
from support.oracle import solve
from support.seeds import seeds

FIXED = {"locked": {"line": range(5)}, "dispatch": True}
BUYING = pr.OperatingCost(buy_energy=True)
LOADS, WEIGHTS, PRICES = [0.4, 0.6, 1.0, 0.8], np.array([2, 6, 8, 8]), np.array([20, 30, 90, 50])


@pytest.fixture(scope="module")
def day():
    net = ring()
    pp.create_sgen(net, 2, 0.0, sn_mva=0.4, max_p_mw=0.4, min_power_factor=0.8, controllable=True, scaling=0.5)
    pp.create_sgen(net, 4, 2.5, min_power_factor=0.9, controllable=True)
    pp.create_shunt(net, 2, -0.15, step=1, max_step=4)
    add_battery(net, 1, charge_efficiency=0.9, discharge_efficiency=0.95, self_discharge_per_h=0.001, soc_percent=30)
    net.ext_grid["min_p_mw"] = 0.0
    scenarios = pr.Scenarios(
        hours=8,
        probability=[0.25, 0.75, 1, 1],
        load_factor=LOADS,
        price_per_mwh=PRICES,
        sgen_factor=pd.DataFrame({1: [0.9, 0.7, 0.1, 0.0]}),
    )
    study = {"objective": pr.OperatingCost(buy_energy=True, fuel_per_mwh={0: 40}), "scenarios": scenarios}
    untouched = copy.deepcopy(net)
    result = pr.reconfigure(net, dispatch=True, bound=True, **study)
    assert nets_equal(net, untouched)
    return net, result, study


def test_runpp_gives_the_cost_and_keeps_every_limit(day):
    net, result, _ = day
    states = replayed(net, result, LOADS)
    imported = np.array([state.res_ext_grid.p_mw[0] for state in states])
    p, q = (np.array([state.res_sgen[column] for state in states]) for column in ("p_mw", "q_mvar"))
    assert result.objective_value == pytest.approx(WEIGHTS @ (PRICES * imported + 40 * p[:, 0]), rel=1e-6)
    assert result.costs.sum() == pytest.approx(result.objective_value)
    assert 0.98 * result.objective_value < result.lower_bound <= result.objective_value
    assert (result.feasible, result.dispatch_status in ("optimal", "repaired")) == (True, True)
    assert imported.min() > -1e-6
    assert (p[:, 1] <= 2.5 * np.array([0.9, 0.7, 0.1, 0.0]) + 1e-12).all()
    assert p[0, 1] < 2.0  # curtailed, since nothing may be exported
    assert (np.hypot(p[:, 0], q[:, 0]) <= 0.4 + 1e-12).all()
    assert (np.abs(q) <= p * np.tan(np.arccos([0.8, 0.9])) + 1e-12).all()
    assert set(result.schedule["shunt", "step"][0]) <= {0, 1, 2, 3, 4}


def test_a_battery_follows_the_periods_and_keeps_its_books(day):
    result = day[1]
    power, stored = result.schedule["storage", "p_mw"][0].to_numpy(), result.stored_mwh[0].to_numpy()
    assert power[0] == power[1] > 0 > power[2]
    gained = 8 * np.where(power > 0, 0.9 * power, power / 0.95)[1:]
    assert stored[1:] * 1.008 == pytest.approx(stored[:-1] + gained, abs=1e-6)
    assert stored[[0, -1]] == pytest.approx(0.3)
    assert stored.max() == pytest.approx(1.0, abs=1e-5)


def test_the_schedule_drives_a_time_series(day):
    net, result = copy.deepcopy(day[0]), day[1]
    result.apply(net)
    loads = {("load", name): pd.DataFrame(np.outer(LOADS, net.load[name])) for name in ("p_mw", "q_mvar")}
    for (table, column), frame in (result.schedule | loads).items():
        ConstControl(net, table, column, frame.columns, frame.columns, DFData(frame), recycle=False)
    writer = OutputWriter(net, range(4), log_variables=[("res_line", "pl_mw")])
    run_timeseries(net, range(4), verbose=False, numba=False, lightsim2grid=False)
    assert WEIGHTS @ writer.output["res_line.pl_mw"].sum(axis=1) == pytest.approx(result.after.energy_loss_mwh, 1e-6)


def test_apply_is_idempotent_and_refuses_without_writing(day):
    net, result = copy.deepcopy(day[0]), day[1]
    with pytest.raises(pr.InputError, match="from 0 to 3"):
        result.apply(net, scenario=4)
    net.sgen.loc[1, "bus"] = 3
    with pytest.raises(pr.InputError, match="sgen 1 is at bus 3"):
        result.apply(net, scenario=0)
    net.sgen.loc[1, "bus"] = 4
    assert nets_equal(net, day[0])
    result.apply(net, scenario=2)
    once = copy.deepcopy(net)
    result.apply(net, scenario=2)
    assert nets_equal(net, once)


def test_it_prints_and_plots(day):
    assert all(word in repr(day[1]) for word in ("Schedule", "storage 0", "fuel", "Lower bound"))
    assert len(day[1].plot(ax=Figure().subplots()).get_legend().texts) == 4


@pytest.mark.parametrize("method", ["misocp", "matheuristic"])
def test_the_conic_methods_take_dispatch(day, method):
    net, expected, study = day
    result = pr.reconfigure(net, method, dispatch=True, time_limit_s=120, **study)
    assert result.objective_value == pytest.approx(expected.objective_value, rel=1e-4)
    assert method != "misocp" or 0.9999 * expected.lower_bound <= result.lower_bound <= expected.objective_value


def test_a_generator_and_a_bank_end_where_a_search_by_runpp_does():
    net = ring()
    pp.create_sgen(net, 2, 0.0, max_p_mw=3.0, controllable=True)
    pp.create_shunt(net, 2, -0.3, step=0, max_step=3)
    result = pr.reconfigure(net, **FIXED)

    def loss(p_mw, step):
        net.sgen.p_mw, net.shunt.step = p_mw, step
        return solve(net).loss_mw

    p_mw = result.schedule["sgen", "p_mw"].iloc[0, 0]
    step = min(range(4), key=lambda step: loss(p_mw, step))
    best = minimize_scalar(loss, bounds=(0, 3), args=(step,), options={"xatol": 1e-3})
    assert result.schedule["shunt", "step"].iloc[0, 0] == step
    assert result.objective_value == pytest.approx(best.fun, rel=1e-5)
    assert result.before.loss_mw == pytest.approx(loss(0.0, 0))


def test_a_loose_cone_is_repaired():
    """Free power that a voltage limit holds back: the relaxation would invent losses to export more."""
    net = ring(source_vm_pu=1.04, load_mw=0.1)
    net.line["x_ohm_per_km"] = 1.5
    pp.create_sgen(net, 2, 6.0, controllable=True)
    cost = pr.OperatingCost(price_per_mwh=50, buy_energy=True)
    result = pr.reconfigure(net, objective=cost, limits=pr.Limits(max_vm_pu=1.05), **FIXED)
    (state,) = replayed(net, result, [1.0])
    assert (result.dispatch_status, result.feasible) == ("repaired", True)
    assert 1.05 - 1e-4 < state.res_bus.vm_pu.max() <= 1.05 + 1e-8
    assert "loose" in " ".join(result.notes)


def test_a_battery_does_not_burn_energy_when_paid_to():
    net = ring()
    add_battery(net, 1, charge_efficiency=0.8, discharge_efficiency=0.8)
    scenarios = pr.Scenarios(hours=4, price_per_mwh=[-30, -30, 60])
    result = pr.reconfigure(net, objective=BUYING, scenarios=scenarios, **FIXED)
    power = result.schedule["storage", "p_mw"][0].to_numpy()
    assert np.diff(result.stored_mwh[0]) == pytest.approx(4 * np.where(power > 0, 0.8 * power, power / 0.8), abs=1e-5)
    assert result.feasible
    assert power[2] == pytest.approx(-0.2, abs=1e-3)


def test_an_infeasible_day_gives_the_least_violation():
    net = ring()
    pp.create_sgen(net, 2, 0.0, max_p_mw=0.2, controllable=True)
    net.ext_grid["max_p_mw"] = 1.0
    result = pr.reconfigure(net, dispatch=True, bound=True, limits=pr.Limits(min_vm_pu=0.99))
    assert (result.feasible, result.dispatch_status, result.lower_bound) == (False, "infeasible", None)
    assert set(result.violations.element) == {"bus", "ext_grid"}
    assert result.schedule["sgen", "p_mw"].iloc[0, 0] == pytest.approx(0.2, abs=1e-5)
    assert re.search(r"ext_grid 0 +[\d.]+ MW +limit [\d.]+ MW", repr(result))


@pytest.mark.parametrize("status", ["numerical_failure", "time_limit"])
def test_a_solver_that_fails_leaves_a_verified_state(monkeypatch, status):
    monkeypatch.setattr(dispatch, "solve_relaxed", lambda *_: Solution(status, np.empty(0), -np.inf))
    net = ring()
    pp.create_sgen(net, 2, 0.1, max_p_mw=1.0, controllable=True)
    result = pr.reconfigure(net, dispatch=True)
    assert result.dispatch_status == status
    assert result.objective_value == pytest.approx(pr.reconfigure(net).objective_value)


def test_a_constraint_on_the_net_sees_the_schedule():
    net, seen = ring(), []
    pp.create_sgen(net, 2, 0.0, max_p_mw=0.3, controllable=True)
    pr.reconfigure(net, constraints=lambda net: seen.append(net.res_sgen.p_mw.sum()) or True, **FIXED)
    assert seen == pytest.approx([0.3] * max(len(seen), 1), abs=1e-5)


@pytest.mark.parametrize("seed", seeds([1, 3], range(12, 24)))
def test_dispatch_never_does_worse_than_none_on_untidy_nets(seed):
    net, rng = random_net(seed), np.random.default_rng(seed)
    net.impedance[["rtf_pu", "xtf_pu"]] = net.impedance[["rft_pu", "xft_pu"]].to_numpy()
    net.user_pf_options["voltage_depend_loads"] = False
    at = rng.choice(net.load.bus, 3)
    pp.create_sgen(net, at[0], 0.0, max_p_mw=1.0, min_q_mvar=-0.3, max_q_mvar=0.3, controllable=True)
    pp.create_shunt(net, at[1], -0.2, step=0, max_step=3)
    add_battery(net, at[2])
    plain, result = pr.reconfigure(net), pr.reconfigure(net, dispatch=True, bound=True)
    result.apply(net)
    assert solve(net).loss_mw == pytest.approx(result.objective_value, abs=1e-7)
    if plain.feasible:
        assert result.feasible
        assert result.lower_bound <= result.objective_value <= plain.objective_value * (1 + 1e-6)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("sgen", "controllable", "yes"),
        ("sgen", "min_p_mw", 5.0),
        ("sgen", "min_power_factor", 1.2),
        ("sgen", "max_p_mw", "1,5"),
        ("storage", "max_e_mwh", np.nan),
        ("storage", "min_p_mw", 0.1),
        ("storage", "charge_efficiency", 95),
        ("storage", "soc_percent", 120),
        ("shunt", "max_step", 2.5),
    ],
)
def test_a_faulty_column_is_named(day, table, column, value):
    net = copy.deepcopy(day[0])
    net[table][column] = value
    with pytest.raises(pr.InputError, match=f"{table} 0.* {column} "):
        pr.reconfigure(net, dispatch=True)


def test_what_dispatch_cannot_take_is_refused(day):
    with pytest.raises(pr.InputError, match="scenario 1 does not fit"):
        pr.reconfigure(day[0], dispatch=True, scenarios=pr.Scenarios(probability=[0.5, 0.7]))
    for study in ({"evaluator": "runpp"}, {"objective": "peak_loading"}):
        with pytest.raises(pr.UnsupportedError, match="dispatch=True"):
            pr.reconfigure(day[0], dispatch=True, **study)


def test_without_devices_it_is_a_plain_reconfiguration():
    result = pr.reconfigure(ring(), dispatch=True)
    assert result.objective_value == pytest.approx(pr.reconfigure(ring()).objective_value)
    assert "Nothing is dispatched" in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize(("buses", "most"), [(69, 886.0), (136, 7040.0)])
def test_case_c(buses, most):
    net, study = yumbla_case(buses, "C")
    result = pr.reconfigure(net, **study)
    assert result.feasible
    assert result.objective_value <= most


def test_the_typical_day_recovers_two_kinds_of_day():
    hour, is_dull = np.tile(np.arange(24), 8), np.repeat(np.arange(8) < 2, 24)
    sun = np.where(is_dull, 100.0, 800.0) * (hour // 12)
    records = pd.DataFrame({"load_factor": np.where(is_dull, 0.9, 0.5), "irradiance_w_per_m2": sun})
    day = pr.typical_day(records, pv=[3], period_h=12)
    found = sorted(zip(np.arange(4) // 2, day.probability, day.load_factor, day.sgen_factor[3], strict=True))
    # 800 W/m2 heats the cells to 50 degrees, which costs 25 x 0.45 %.
    kinds = [(0.25, 0.9, 0.1 * (1 - 0.0045 * 3.125)), (0.75, 0.5, 0.8 * (1 - 0.0045 * 25))]
    expected = [(period, *kind[:2], kind[2] * period) for period, kind in itertools.product((0, 1), kinds)]
    assert np.array(found) == pytest.approx(np.array(expected))
    assert pr.pv_factor([-3, 1000], ambient_degc=-6.25) == pytest.approx([0, 1])


@pytest.mark.parametrize(
    ("column", "rows", "keywords", "message"),
    [
        ("load", 24, {}, "load_factor"),
        ("load_factor", 20, {}, "20 h to 22 h"),
        ("load_factor", 24, {"period_h": 5}, "divides 24"),
        ("load_factor", 24, {"pv": [1]}, "irradiance"),
    ],
)
def test_a_faulty_record_is_named(column, rows, keywords, message):
    with pytest.raises(pr.InputError, match=message):
        pr.typical_day(pd.DataFrame({column: np.ones(rows)}), **keywords)
