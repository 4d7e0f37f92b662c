"""Series from Python and from the net, and what a result says of its time and its money."""

import copy
import io

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pp_reconfig as pr
from pp_reconfig.cli import main

TIMES = pd.date_range("2024-01-08", periods=96, freq="15min")
RAMP = pd.DataFrame({0: np.linspace(0.1, 0.2, 96)}, TIMES)


@pytest.fixture(scope="module")
def feeder():
    return pn.case33bw()


@pytest.mark.parametrize(
    "frame",
    [
        pd.read_csv(io.StringIO(RAMP.to_csv()), index_col=0).set_axis([0], axis=1),
        RAMP.to_period("15min"),
        RAMP.set_axis(TIMES - TIMES[0]),
        RAMP.set_axis(TIMES.time),
        RAMP.set_axis(pd.MultiIndex.from_arrays([TIMES.date, TIMES.time])),
        RAMP.tz_localize("America/Sao_Paulo")[::-1],
    ],
    ids=["text", "periods", "durations", "clock", "date and clock", "newest first"],
)
def test_any_index_of_times_gives_the_steps(frame):
    found = pr.Scenarios.from_profiles({("load", "p_mw"): frame}, None)
    assert found.hours.tolist() == [0.25] * 96
    np.testing.assert_allclose(found.profiles["load", "p_mw"], RAMP)
    day = pr.typical_day(frame.set_axis(["load_factor"], axis=1), period_h=12, alternatives=1)
    np.testing.assert_allclose(day.load_factor, [RAMP[0][:48].mean(), RAMP[0][48:].mean()])


def test_a_missing_hour_is_no_clock_change():
    profiles = {("load", "p_mw"): RAMP[::4].drop(TIMES[12])}
    with pytest.raises(pr.InputError, match=r"2024-01-08 03:00 is missing.*step_h"):
        pr.Scenarios.from_profiles(profiles)
    assert pr.Scenarios.from_profiles(profiles, step_h=pd.Timedelta("1h")).hours.sum() == 23


def test_durations_are_hours_and_dates_are_refused():
    for hours in (pd.to_timedelta([15, 45], unit="min"), [pd.Timedelta("15min"), pd.Timedelta("45min")]):
        assert pr.Scenarios(hours=hours).hours.tolist() == [0.25, 0.75]
    with pytest.raises(pr.InputError, match="hours must be a number"):
        pr.Scenarios(hours=TIMES)


def losses_mw(net, step):
    """In each step, as pandapower's controllers and runpp have them."""
    net, found = copy.deepcopy(net), []
    for time in step:
        for controller in net.controller.object:
            controller.time_step(net, time)
        pp.runpp(net, numba=False)
        found.append(net.res_line.pl_mw.sum())
    return np.array(found)


def test_const_controls_give_the_losses_of_pandapowers_time_series(feeder, tmp_path, capsys):
    net, rng, times = copy.deepcopy(feeder), np.random.default_rng(0), TIMES[:24:4]
    source = DFData(pd.DataFrame(rng.uniform(0.02, 0.3, (6, 3)), times, ["a", "b", "c"]))
    net.load.loc[20, "scaling"] = 0.5
    ConstControl(net, "load", "p_mw", [16, 17], ["b", "a"], source, scale_factor=0.5)
    ConstControl(net, "load", "q_mvar", 30, "c", source)
    ConstControl(net, "load", "scaling", [17, 20], ["c", "a"], source, scale_factor=10)
    energy = losses_mw(net, times).sum()
    ConstControl(net, "load", "p_mw", 3, "c", source, in_service=False)
    ConstControl(net, "ext_grid", "vm_pu", 0, "c", source)
    result = pr.reconfigure(net, scenarios=pr.Scenarios.from_net(net), max_operations=0)
    assert result.before.energy_loss_mwh == pytest.approx(energy)
    assert result.notes[0] == "Over time: 6 steps of 1 h, 8 January 2024, 4 of 32 loads."
    assert "ext_grid.vm_pu (controller 4)" in result.notes[1]
    pp.to_json(net, str(tmp_path / "net.json"))
    assert main(["run", str(tmp_path / "net.json"), "--profiles", "net", "--max-operations", "0"]) < 2
    assert result.notes[0] in capsys.readouterr().out


def test_simbench_profiles_are_its_absolute_values(feeder):
    simbench, net, rng = pytest.importorskip("simbench"), copy.deepcopy(feeder), np.random.default_rng(0)
    # SimBench's times are local, and this day has 25 hours.
    times = pd.date_range("2016-10-30", periods=100, freq="15min", tz="Europe/Berlin").strftime("%d.%m.%Y %H:%M")
    names = {
        "load": ["H0_pload", "H0_qload", "G1_pload", "G1_qload"],
        "renewables": ["PV3"],
        "powerplants": [],
        "storage": [],
    }
    net["profiles"] = {
        key: pd.DataFrame(rng.random((100, len(own))), columns=own).assign(time=times) for key, own in names.items()
    }
    net.load["profile"] = ["H0", "G1"] * 16
    pp.create_sgen(net, 17, 0.4, profile="PV3")
    found = pr.Scenarios.from_net(net, n_scenarios=None)
    assert found.hours.sum() == 25 and len(found.profiles) == 3
    for (table, column), frame in found.profiles.items():
        shares = net.profiles["load" if table == "load" else "renewables"]
        theirs = simbench.get_absolute_profiles_from_relative_profiles(net, table, column, shares)
        np.testing.assert_allclose(frame, theirs)
    with pytest.raises(pr.InputError, match="holds no time series"):
        pr.Scenarios.from_net(feeder)


@pytest.mark.parametrize("n_scenarios", [None, 5])
def test_the_saving_is_that_of_each_step_at_its_price(feeder, tmp_path, n_scenarios):
    factors = np.random.default_rng(1).uniform(0.3, 1.0, 8).round(3)
    prices = (200 * factors**2).round()
    pd.DataFrame({"load_factor": factors, "price_per_mwh": prices}, TIMES[::12]).to_csv(tmp_path / "day.csv")
    result = pr.reconfigure(feeder, scenarios=pr.read_profiles(tmp_path / "day.csv", feeder, n_scenarios=n_scenarios))
    before, after = copy.deepcopy(feeder), copy.deepcopy(feeder)
    result.apply(after)
    for net in (before, after):
        ConstControl(net, "load", "scaling", net.load.index, ["f"] * 32, DFData(pd.DataFrame({"f": factors})))
    saving = 365 * 3 * prices @ (losses_mw(before, range(8)) - losses_mw(after, range(8)))
    assert result.saving_per_year == pytest.approx(saving, rel=1e-5)
    assert f"saves {saving:,.0f} a year in losses, if these 24 h stand for the year" in str(result)


def test_one_price_gives_the_saving_of_the_published_optimum(feeder):
    assert pr.reconfigure(feeder).saving_per_year is None
    result = pr.reconfigure(feeder, scenarios=pr.Scenarios(price_per_mwh=80))
    assert result.saving_per_year == pytest.approx((0.202677 - 0.139551) * 8760 * 80, rel=1e-4)


STUDIES = {
    "reconfigure": pr.reconfigure,
    "restore": lambda net, **given: pr.restore(net, {"line": [20]}, **given),
    "plan_outage": lambda net, **given: pr.plan_outage(net, {"line": [20]}, **given),
    "switch_to": lambda net, **given: pr.switch_to(net, close={"line": [34]}, open={"line": [8]}, **given),
    "n_minus_1": lambda net, **given: pr.n_minus_1(net, {"line": [20]}, **given),
    "hosting_capacity": lambda net, **given: pr.hosting_capacity(net, [17], **given),
    "place_dg": lambda net, **given: pr.place_dg(net, [0.5], max_evaluations=20, max_points=1, **given),
    "intervals": lambda net, **given: pr.interval_power_flow(net, pr.Uncertainty(load=0.1), **given),
}


@pytest.mark.parametrize("study", STUDIES)
def test_every_result_says_what_it_understood(feeder, study):
    scenarios = pr.Scenarios.from_profiles({("load", "p_mw"): RAMP}, 3)
    text = " ".join(str(STUDIES[study](feeder, scenarios=scenarios)).split())
    assert "96 steps of 15 min, 8 January 2024, 1 of 32 loads" in text
