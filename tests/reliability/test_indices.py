import copy
import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

import pp_reconfig as pr
from pp_reconfig_plugins.objectives.reliability import Saidi
from support.faults import enumerated_indices, simulated_indices, worked_feeder
from support.generated.blank import blank_net
from support.generated.protected import protected_net
from support.nets import named
from support.oracle import radial_states, with_state
from support.rbts import rbts_bus2
from support.seeds import seeds
from support.shared import shared_path

approx = pytest.approx


@pytest.fixture(scope="module")
def _feeder():
    return worked_feeder()


@pytest.fixture
def net(_feeder):
    return copy.deepcopy(_feeder)


def twin_transformers(rate=0.5, repair_h=100.0, breakers=True):
    net = blank_net()
    pp.create_buses(net, 2, [110.0, 20.0])
    pp.create_ext_grid(net, 0)
    for trafo in range(2):
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
        pp.create_switches(net, [0, 1], [trafo] * 2, "t", type="CB" if breakers else "DS")
    net.trafo["failure_rate_per_year"], net.trafo["repair_h"] = rate, [repair_h, repair_h / 2]
    pp.create_load(net, 1, 10.0)
    return net


def test_the_worked_feeder(net):
    before = copy.deepcopy(net)
    result = pr.reliability(net)
    # Lines 0, 1 and the tie trip the first breaker; the fuse keeps line 4 to its own load.
    failures = [0.35, 0.35, 0.35 + 0.4, 0.3]
    hours = [0.2 * 4 + 0.1 + 0.05, 0.2 + 0.1 * 5 + 0.05, 0.2 * 4 + 0.1 + 0.05 + 0.4 * 2, 0.3 * 3]
    assert result.res_load.failures_per_year.tolist() == approx(failures)
    assert result.res_load.hours_per_year.tolist() == approx(hours)
    assert result.res_load.outage_h.tolist() == approx(np.divide(hours, failures))
    assert (result.saifi, result.saidi_h, result.ens_mwh) == approx((81 / 200, 203 / 200, 6.025))
    assert (result.caidi_h, result.asai) == approx((203 / 81, 1 - 1.015 / 8760))
    assert result.intervals is None
    assert not result.notes
    assert nets_equal(net, before)


def test_without_back_feed_or_switching(net):
    assert pr.reliability(net, back_feed=False).res_load.hours_per_year[1] == approx(0.2 * 4 + 0.1 * 5 + 0.05)
    assert pr.reliability(net, locked={"switch": [3]}).res_load.hours_per_year[1] == approx(0.2 * 4 + 0.1 * 5 + 0.05)
    assert pr.reliability(net, math.inf).res_load.hours_per_year[1] == approx(0.2 * 4 + 0.1 * 5 + 0.05 * 6)


def test_the_end_that_holds_a_device_matters(net):
    net.switch.loc[1, "bus"] = 2  # line 1 now shares its section with bus 1
    assert pr.reliability(net).res_load.hours_per_year[[0, 1]].tolist() == approx([0.8 + 0.5 + 0.05, 0.35])
    net.switch.loc[[2, 3], "closed"] = False, True  # the tie now hangs on the other feeder
    assert pr.reliability(net).res_load.failures_per_year[[0, 3]].tolist() == approx([0.3, 0.35])


def test_switching_within_five_minutes_is_momentary(net):
    load = pr.reliability(net, switching_h=1 / 60).res_load.loc[0]
    assert (load.failures_per_year, load.hours_per_year, load.momentary_per_year) == approx((0.2, 0.8, 0.15))


def test_temporary_faults_blow_fuses_and_are_reclosed_by_breakers(net):
    net.line["temporary_rate_per_year"] = [2.0, np.nan, 0, 0, 3.0]
    usual, result = pr.reliability(net), pr.reliability(net, temporary_faults=True)
    assert (result.res_load.failures_per_year - usual.res_load.failures_per_year).tolist() == approx([0, 0, 3, 0])
    assert result.maifi == approx(2 * 0.9)
    slow = pr.reliability(net, temporary_faults=True, reclosing_h=0.5)
    assert (slow.res_load.hours_per_year - usual.res_load.hours_per_year).tolist() == approx([1, 1, 4, 0])


def test_maintenance_spares_what_can_be_moved(net):
    net.line.loc[0, ["maintenance_rate_per_year", "maintenance_h"]] = 0.5, 8.0
    added = pr.reliability(net, maintenance=True).res_load - pr.reliability(net).res_load
    assert added.hours_per_year.tolist() == approx([4, 0, 4, 0])


def test_a_stuck_breaker_trips_the_busbar(net):
    added = pr.reliability(net, stuck_probability=0.1).res_load - pr.reliability(net).res_load
    assert added.failures_per_year.tolist() == approx([0.03, 0.03, 0.03, 0.035])


def test_back_feed_within_limits(net):
    unlimited = pr.reliability(net).res_load.hours_per_year
    assert pr.reliability(net, back_feed="within_limits").res_load.hours_per_year.tolist() == approx(unlimited.tolist())
    net.line.loc[3, "max_i_ka"] = 0.12  # 4.2 MVA: its own 3 MW, but not 2 MW more
    limited = pr.reliability(net, back_feed="within_limits").res_load.hours_per_year
    assert (limited - unlimited).tolist() == approx([0, 0.2 * 3, 0, 0])
    loose = pr.reliability(net, back_feed="within_limits", limits=pr.Limits(max_loading_percent=150), n_jobs=2)
    assert loose.res_load.hours_per_year.tolist() == approx(unlimited.tolist())


def test_second_order_cuts_follow_the_parallel_formula():
    net = twin_transformers()
    assert pr.reliability(net).saifi == 0
    assert math.isnan(pr.reliability(net).caidi_h)
    result = pr.reliability(net, second_order=True)
    assert (result.saifi, result.saidi_h) == approx((0.25 * 150 / 8760, 0.25 * 5000 / 8760))
    net.trafo["maintenance_rate_per_year"], net.trafo["maintenance_h"] = [1.0, 0.0], 10.0
    more = pr.reliability(net, second_order=True, maintenance=True)
    assert more.saidi_h - result.saidi_h == approx(1 * 10 * 0.5 / 8760 * (10 * 50 / 60))


def test_twin_transformers_without_breakers_trip_together():
    result = pr.reliability(twin_transformers(breakers=False), second_order=True)
    assert result.saifi == approx(1.0)
    assert result.saidi_h == approx(1.0 + 0.25 * 150 / 8760 * (5000 / 150 - 1))


@pytest.mark.parametrize("seed", seeds(range(6), range(48)))
def test_generated_nets_against_enumeration(seed):
    net, options = protected_net(seed), {"back_feed": seed % 3 > 0, "stuck_probability": 0.1 * (seed % 2)}
    options["reverse_feed"] = seed % 4 == 3
    result = pr.reliability(net, **options)
    counted = result.res_load.hours_per_year.notna().to_numpy()
    failures, hours = enumerated_indices(net, **options)
    assert result.res_load.failures_per_year[counted].tolist() == approx(failures[counted], abs=1e-12)
    assert result.res_load.hours_per_year[counted].tolist() == approx(hours[counted], abs=1e-12)


def test_against_a_fault_simulation(net):
    failures, hours = simulated_indices(net, years=40_000, seed=1, switching_h=0.1)
    result = pr.reliability(net, switching_h=0.1)
    # 12,000 faults or more for each load: four standard errors are 4 % and 6 %.
    assert result.res_load.failures_per_year.tolist() == approx(failures, rel=0.04)
    assert result.res_load.hours_per_year.tolist() == approx(hours, rel=0.06)


def test_second_order_against_a_fault_simulation():
    net = twin_transformers(rate=2.0, repair_h=60.0)
    failures, hours = simulated_indices(net, years=40_000, seed=2)
    result = pr.reliability(net, second_order=True)
    # 1,600 overlaps: three standard errors are 8 % and 11 %.
    assert (result.saifi, result.saidi_h) == (approx(failures[0], rel=0.08), approx(hours[0], rel=0.11))


@pytest.mark.parametrize("variant", "ABCDEF")
def test_rbts_bus2(variant):
    folder = shared_path("cases", "rbts_bus2")
    net, back_feed = rbts_bus2(folder, variant)
    result = pr.reliability(net, back_feed=back_feed)
    system = pd.read_csv(folder / "computed_system_indices.csv", index_col="variant").loc[variant]
    figures = [result.saifi, result.saidi_h, result.caidi_h, result.asai, result.ens_mwh]
    assert figures == approx(system.iloc[-5:].tolist(), rel=1e-5)
    points = pd.read_csv(folder / "published_load_point_indices.csv").query("variant == @variant").set_index("bus")
    ours = result.res_load.loc[points.index, ["failures_per_year", "outage_h", "hours_per_year", "ens_mwh"]]
    np.testing.assert_allclose(ours, points.iloc[:, 1:], rtol=1e-5)


@pytest.mark.parametrize("make", [worked_feeder, twin_transformers])
def test_moments_against_finite_differences(make):
    net, cv, step = make(), 0.1, 1e-3
    table = "line" if len(net.line) else "trafo"
    net[table]["maintenance_rate_per_year"], net[table]["maintenance_h"] = 0.3, 20.0
    options = {"second_order": True, "stuck_probability": 0.02, "maintenance": True}

    def figures(result):
        return np.r_[[getattr(result, name) for name in names], result.res_load.hours_per_year]

    result = pr.reliability(net, failure_rate_cv=cv, repair_rate_cv=2 * cv, confidence=0.96, **options)
    names = result.intervals.index
    nominal = figures(result)
    mean, variance = nominal.copy(), 0.0
    for column, power, spread in (("failure_rate_per_year", 1, cv), ("repair_h", -1, 2 * cv)):
        for row, value in net[table][column].copy().items():
            sides = []
            for factor in (1 + step, 1 - step):
                net[table].loc[row, column] = value * factor**power
                sides.append(figures(pr.reliability(net, **options)))
            net[table].loc[row, column] = value
            mean += (sides[0] - 2 * nominal + sides[1]) / step**2 * spread**2 / 2
            variance += ((sides[0] - sides[1]) / (2 * step) * spread) ** 2
    loads, intervals = result.res_load, result.intervals
    assert np.r_[intervals["mean"], loads.hours_per_year_mean] == approx(mean, rel=1e-6)
    assert np.r_[intervals.variance, loads.hours_per_year_variance] == approx(variance, rel=1e-4)
    assert intervals.high["saidi_h"] == approx(mean[1] + 5 * variance[1] ** 0.5, rel=1e-4)
    assert (intervals.low >= 0).all()
    assert "96 % interval" in repr(result)


def test_gaps_are_filled_and_named(net):
    net.line.loc[3, ["failure_rate_per_year", "repair_h", "length_km"]] = np.nan, np.nan, 2.0
    given = pr.reliability(net, line_failure_rate_per_km_year=0.25, line_repair_h=2)
    assert given.res_load.hours_per_year[3] == approx(1.0)
    assert "missing for line 3" in repr(given)
    with pytest.warns(UserWarning, match="missing for line 3; .* was assumed"):
        assert pr.reliability(net).res_load.hours_per_year[3] == approx(2 * 0.065 * 5)


def test_a_feeder_without_protection_is_named(net):
    expected = pr.reliability(net).saidi_h
    net.switch.loc[4, "type"] = None
    with pytest.warns(UserWarning, match="starts with line 3. A breaker was assumed"):
        assert pr.reliability(net).saidi_h == approx(expected)


def test_a_load_without_supply_is_left_out(net):
    net.switch.loc[5, "closed"] = False
    result = pr.reliability(net)
    assert result.res_load.loc[2].isna().all()
    assert result.saifi == approx((150 * 0.35 + 20 * 0.3) / 170)
    assert "load 2" in result.notes[0]


def test_motors_and_asymmetric_loads_are_load_points(net):
    usual = pr.reliability(net)
    net.load = net.load.drop(index=[1, 2])
    pp.create_motor(net, 2, 2.0, 0.9, efficiency_percent=80, loading_percent=40, scaling=2.0, index=7, customers=50)
    pp.create_asymmetric_load(net, 4, 0.25, 0.15, 0.1, customers=30)
    pp.create_asymmetric_load(net, 3, 1.0, in_service=False)
    result = pr.reliability(net, failure_rate_cv=0.2)
    assert (result.saifi, result.saidi_h, result.ens_mwh) == approx((81 / 200, 203 / 200, 6.025))
    assert result.res_load.index.tolist() == [0, 3]
    for ours, load in ((result.res_motor.loc[7], 1), (result.res_asymmetric_load.loc[0], 2)):
        assert ours[usual.res_load.columns].tolist() == approx(usual.res_load.loc[load].tolist())
    assert result.res_asymmetric_load.loc[1].isna().all()
    assert "asymmetric_load 0" in str(result)
    assert "motor 7" in str(result)

    net.load = net.load.iloc[:0]
    best = pr.reconfigure(net, objective="ens")
    assert best.objective_value == approx(best.reliability().after["ens_mwh"])
    assert pr.reliability(net).ens_mwh == approx(usual.res_load.ens_mwh[[1, 2]].sum())
    net.motor["in_service"] = net.asymmetric_load["in_service"] = False
    with pytest.raises(pr.InputError, match="nobody to interrupt"):
        pr.reliability(net)


@pytest.mark.filterwarnings("ignore:No switch of type")
def test_a_stray_switch_changes_nothing_unsaid():
    net, rates = named("case33bw"), {"line_failure_rate_per_km_year": 0.1, "line_repair_h": 5.0}
    plain = pr.reliability(net, **rates)
    pp.create_switch(net, 17, pp.create_bus(net, 12.66), "b")
    with_a_stub = pr.reliability(net, **rates)
    assert with_a_stub.saidi_h == approx(plain.saidi_h)
    assert "every line is taken to be switchable" in " ".join(with_a_stub.notes)
    pp.create_switch(net, 0, 0, "l", type="CB")
    with_a_breaker = pr.reliability(net, **rates)
    assert with_a_breaker.saidi_h == approx(0.1 * 5 * net.line.length_km[net.line.in_service].sum())
    assert 'With switchable="all"' in " ".join(with_a_breaker.notes)
    assert "switchable" not in " ".join(pr.reliability(net, switchable="all", **rates).notes)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [("line", "failure_rate_per_year", -1), ("line", "repair_h", "long"), ("load", "customers", np.inf)],
)
def test_faulty_data_is_named(net, table, column, value):
    net[table][column] = net[table][column].astype(object)
    net[table].loc[1, column] = value
    with pytest.raises(pr.InputError, match=f"{table} 1: {column}"):
        pr.reliability(net)


@pytest.mark.parametrize(
    "wrong",
    [{"switching_h": -1}, {"switching_h": None}, {"back_feed": "yes"}, {"limits": pr.Limits()}, {"confidence": 1},
     {"maintenance": True}, {"reverse_feed": "yes"}, {"stuck_probability": 2}, {"line_repair_h": math.nan}],
)  # fmt: skip
def test_faulty_arguments_are_named(net, wrong):
    with pytest.raises(pr.InputError, match=next(iter(wrong))):
        pr.reliability(net, **wrong)


@pytest.mark.parametrize(("name", "index"), [("saifi", "saifi"), ("saidi", "saidi_h"), ("ens", "ens_mwh")])
def test_an_objective_finds_the_best_of_all_states(net, name, index):
    net.line.loc[2, "failure_rate_per_year"] = 0.5  # so that it matters at which end the tie is open
    net.switch.loc[2, "type"] = "LBS"  # a search would spare a disconnector
    best = min(getattr(pr.reliability(with_state(net, state)), index) for state in radial_states(net))
    result = pr.reconfigure(net, objective=name)
    assert result.objective_value == approx(best)
    table = result.reliability()
    assert table.loc[index].tolist() == approx([getattr(pr.reliability(net), index), best])


@pytest.mark.parametrize("seed", [1, 2, 5, 10])
def test_an_objective_equals_the_study_on_generated_nets(seed):
    result = pr.reconfigure(protected_net(seed), objective=Saidi(switching_h=0.5), max_evaluations=30)
    assert result.objective_value == approx(result.reliability(switching_h=0.5).after["saidi_h"])


def test_saidi_as_a_constraint(net):
    free, least = pr.reconfigure(net), pr.reconfigure(net, objective="saidi")
    limit = least.objective_value + 1e-6
    assert free.reliability().after["saidi_h"] > limit
    held = pr.reconfigure(net, constraints={"saidi": limit})
    assert held.feasible
    assert held.reliability().after["saidi_h"] <= limit
    with pytest.raises(pr.InputError, match="Did you mean 'switching_h'"):
        held.reliability(switch_h=2)


def test_the_plot_has_a_bar_per_load(net):
    from matplotlib.figure import Figure

    ax = pr.reliability(net, failure_rate_cv=0.2).plot(ax=Figure().subplots())
    assert [bar.get_height() for bar in ax.patches] == approx([1.75, 0.95, 0.9, 0.75])
