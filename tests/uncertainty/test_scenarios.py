"""`Scenarios` against runpp, and reduced profiles against their full series."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_reconfig as pr
from support.generated import random_net
from support.oracle import solve


def series(net, steps=2000):
    """Two kinds of load, and sun and wind."""
    rng, day = np.random.default_rng(0), 2 * np.pi * np.arange(steps) / 24
    kinds = 0.55 + 0.3 * np.c_[np.sin(day), np.cos(day / 7)] + 0.1 * rng.random((steps, 2))
    load = pd.DataFrame(kinds[:, np.arange(len(net.load)) % 2], columns=net.load.index)
    sgen = pd.DataFrame(np.c_[np.sin(day - 1).clip(0), rng.random(steps) ** 3], columns=net.sgen.index)
    return {
        ("load", "p_mw"): load * net.load.p_mw,
        ("load", "q_mvar"): load * net.load.q_mvar,
        ("sgen", "p_mw"): sgen * net.sgen.p_mw,
        ("storage", "p_mw"): pd.DataFrame(),
    }


@pytest.fixture
def net():
    net = pr.networks.bw33()
    pp.create_sgens(net, [17, 30], [1.0, 2.0])
    return net


@pytest.mark.parametrize("seed", [2, 6])
def test_each_scenario_is_what_runpp_finds(seed):
    net, rng = random_net(seed), np.random.default_rng(seed)
    factors = pd.DataFrame(rng.uniform(0.5, 1.1, (2, len(net.load) - 1)), columns=net.load.index[:0:-1])
    profiles = {(table, "p_mw"): pd.DataFrame([0.5 * net[table].p_mw, net[table].p_mw]) for table in ("gen", "storage")}
    hours, probability, q_factor, sgen_factor = [10, 4], [0.5, 1.0], [0.9, 0.4], [0.2, 1.3]
    scenarios = pr.Scenarios(
        hours=hours,
        probability=probability,
        load_factor=factors,
        load_q_factor=q_factor,
        sgen_factor=sgen_factor,
        profiles=profiles,
    )
    result, solutions = pr.reconfigure(net, scenarios=scenarios, max_evaluations=1), []
    for case in range(2):
        one = copy.deepcopy(net)
        one.load.loc[factors.columns, "p_mw"] *= factors.iloc[case]
        for table, pattern, factor in (("load", "q", q_factor), ("sgen", "[pq]", sgen_factor)):
            for name in (table, f"asymmetric_{table}"):
                one[name][one[name].filter(regex=f"^{pattern}_([abc]_)?m(w|var)$").columns] *= factor[case]
        for (table, column), frame in profiles.items():
            one[table][column] = frame.iloc[case]
        solutions.append(solve(one))
    assert result.before.energy_loss_mwh == pytest.approx(5 * solutions[0].loss_mw + 4 * solutions[1].loss_mw)
    assert result.before.min_vm_pu == pytest.approx(min(solution.min_vm_pu for solution in solutions))


def test_a_scenario_of_no_hours_counts_for_the_limits_only():
    result = pr.reconfigure(pr.networks.bw33(), scenarios=pr.Scenarios(hours=[1, 0], load_factor=[1.0, 1.6]))
    assert result.feasible and result.after.min_vm_pu >= 0.9
    assert result.objective_value == pytest.approx(0.139978, abs=1e-6)  # the plain optimum, 139.551 kW, sags too far


def test_reduced_profiles_predict_the_full_series(net):
    profiles = series(net)
    result = pr.reconfigure(net, scenarios=pr.Scenarios.from_profiles(profiles, 10))
    full = result.check(pr.Scenarios.from_profiles(profiles, None))
    assert result.after.energy_loss_mwh == pytest.approx(full.energy_loss_mwh, rel=0.005)
    assert full.feasible and result.after.min_vm_pu == pytest.approx(full.min_vm_pu, abs=1e-8)


def test_the_reduction_keeps_the_extremes_the_energy_and_the_range(net):
    profiles = series(net)
    kept = copy.deepcopy(profiles)
    scenarios = pr.Scenarios.from_profiles(profiles, 12)
    assert len(scenarios) == 12 and scenarios.hours.sum() == 2000
    assert all(frame.equals(kept[key]) for key, frame in profiles.items())
    for key, frame in scenarios.profiles.items():
        assert scenarios.hours @ frame.to_numpy() == pytest.approx(profiles[key].sum().to_numpy())
        assert (frame.min() >= profiles[key].min()).all() and (frame.max() <= profiles[key].max()).all()
        assert frame.equals(pr.Scenarios.from_profiles(profiles, 12).profiles[key])

    def extremes(tables):
        load, sgen = (tables[table, "p_mw"].sum(axis=1) for table in ("load", "sgen"))
        return load.max(), sgen.max(), (load - sgen).max(), (load - sgen).min()

    assert extremes(scenarios.profiles) == pytest.approx(extremes(profiles))


@pytest.mark.parametrize("values", [[1.0] * 50, [1.0, 2.0, 4.0] * 20, np.linspace(0, 1, 50)])
def test_plain_series_keep_their_mean_square(values):
    scenarios = pr.Scenarios.from_profiles({("load", "p_mw"): pd.DataFrame({0: values})}, 8)
    assert scenarios.hours @ scenarios.profiles["load", "p_mw"][0] ** 2 == pytest.approx(np.square(values).sum())


@pytest.mark.parametrize(
    ("index", "hours"),
    [(range(96 * 366), 8784), (range(30), 30), (pd.date_range("2020-01-01", periods=30, freq="10min"), 5)],
)
def test_the_length_of_a_step(index, hours):
    profiles = {("load", "p_mw"): pd.DataFrame({0: 1.0}, index)}
    assert pr.Scenarios.from_profiles(profiles).hours.sum() == pytest.approx(hours)
    assert pr.Scenarios.from_profiles(profiles, step_h=2).hours.sum() == 2 * len(index)


def table(columns, value=1.0):
    return pd.DataFrame(value, range(30), columns) * np.linspace(1, 2, 30)[:, None]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pr.Scenarios(hours=[1, -2]), "hours is -2 in scenario 1"),
        (lambda: pr.Scenarios(load_factor=[1, np.nan]), "load_factor is NaN in scenario 1"),
        (lambda: pr.Scenarios(probability=1.5), "probability is 1.5"),
        (lambda: pr.Scenarios(hours=[1, 2], sgen_factor=[1, 2, 3]), "hours has 2, sgen_factor has 3"),
        (lambda: pr.Scenarios(hours=0), "at least one must last"),
        (lambda: pr.Scenarios(load_factor=table([0, 77])), "load_factor has a column for load 77"),
        (lambda: pr.Scenarios.from_profiles({("sgen", "p_mw"): table([5])}), "column for sgen 5"),
        (lambda: pr.Scenarios.from_profiles({("load", "p_mw"): table([3], np.nan)}), "NaN in row 0, column 3"),
        (lambda: pr.Scenarios.from_profiles({("heater", "p_mw"): table([0])}), "heater"),
        (lambda: pr.Scenarios.from_profiles({("load", "p_mw"): table([0])}, 2), "at least 3"),
        (lambda: pr.Scenarios.from_profiles({("load", "p_mw"): table([0])}, seed=-1), "seed is -1"),
        (lambda: pr.Scenarios.from_profiles({}), "empty"),
    ],
)
def test_bad_scenarios_are_named(make, message):
    with pytest.raises(pr.InputError, match=message):
        pr.reconfigure(pr.networks.bus2(), scenarios=make())


@pytest.mark.slow
def test_a_simbench_year():
    simbench = pytest.importorskip("simbench")
    net = simbench.get_simbench_net("1-MV-rural--0-sw")
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    result = pr.reconfigure(net, scenarios=pr.Scenarios.from_profiles(profiles))
    full = result.check(pr.Scenarios.from_profiles(profiles, None))
    assert result.after.energy_loss_mwh < result.before.energy_loss_mwh
    assert result.after.energy_loss_mwh == pytest.approx(full.energy_loss_mwh, rel=0.02)
