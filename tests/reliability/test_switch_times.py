import math

import numpy as np
import pytest

import pp_reconfig as pr
from pp_reconfig_plugins.objectives.reliability import Ens, Saidi, Saifi
from support.faults import worked_feeder
from support.generated.protected import protected_net, stations, two_ties, with_times
from support.seeds import seeds
from support.switch_times import TimedFaults

approx = pytest.approx


@pytest.mark.parametrize(
    ("quick", "hours"),
    [
        ([1], [0.8 + 0.1 + 0.05, 0.2 + 0.5 + 0.05]),  # the tripped breaker is still open
        ([0, 1], [0.8 + 0.025 + 0.0125, 0.2 + 0.5 + 0.05]),
        ([3], [0.8 + 0.1 + 0.05, 0.2 + 0.5 + 0.05]),  # the tie would close onto the fault
        ([1, 3], [0.8 + 0.1 + 0.05, 0.05 + 0.5 + 0.05]),
    ],
)
def test_the_worked_feeder(quick, hours):
    net = worked_feeder()
    net.switch.loc[quick, "switching_h"] = 0.25
    result = pr.reliability(net)
    assert result.res_load.hours_per_year[[0, 1]].tolist() == approx(hours)
    assert "switching_h=1 was used" in result.notes[0]


@pytest.mark.parametrize("seed", seeds([*range(7), 202], range(300)))
@pytest.mark.parametrize("make", [protected_net, lambda seed: stations(seed, 5)], ids=["untidy", "two levels"])
def test_generated_nets_against_enumeration(make, seed):
    net, options = with_times(make(seed), seed), {"back_feed": seed % 5 > 0, "reverse_feed": seed % 4 == 3}
    default_h = math.inf if seed % 3 == 2 else 1.0
    result = pr.reliability(net, default_h, **options)
    if any("breaker was assumed" in note for note in result.notes):
        pytest.skip("the enumeration knows only the breakers that the net has")
    counted = result.res_load.hours_per_year.notna().to_numpy()
    by_fault = TimedFaults(net, **options).by_fault(net.switch.switching_h.fillna(default_h).to_dict())
    failures, hours = sum(by_fault.values())
    assert result.res_load.failures_per_year[counted].tolist() == approx(failures[counted], abs=1e-12)
    assert result.res_load.hours_per_year[counted].tolist() == approx(hours[counted], abs=1e-12)

    power = (net.load.p_mw * net.load.scaling).clip(lower=0).to_numpy() * counted
    causes = result.causes.set_index(["element", "index"])
    if net.motor.empty and net.asymmetric_load.empty:
        energy = {element: power @ own[1] for element, own in by_fault.items()}
        assert causes.ens_mwh.reindex(list(energy), fill_value=0).tolist() == approx(list(energy.values()), abs=1e-12)
    assert causes.saidi_h.is_monotonic_decreasing


@pytest.mark.parametrize("seed", seeds([1, 2, 5], range(60)))
def test_the_objectives_equal_the_study(seed):
    kind, index = [(Saidi, "saidi_h"), (Saifi, "saifi"), (Ens, "ens_mwh")][seed % 3]
    result = pr.reconfigure(with_times(protected_net(seed), seed), objective=kind(), max_evaluations=30)
    assert [result.objective_before, result.objective_value] == approx(result.reliability().loc[index].tolist())


def test_a_column_of_one_time_equals_the_keyword():
    net = worked_feeder()
    net.line["temporary_rate_per_year"] = 1.0
    expected = pr.reliability(net, 0.4, temporary_faults=True).res_load
    net.switch["switching_h"] = 0.4
    assert pr.reliability(net, temporary_faults=True).res_load.equals(expected)


def test_the_causes_add_up_with_every_mode():
    net = with_times(protected_net(2), 2)
    net.line[["temporary_rate_per_year", "maintenance_rate_per_year", "maintenance_h"]] = 0.5, 0.2, 8.0
    result = pr.reliability(net, temporary_faults=True, maintenance=True, stuck_probability=0.1, second_order=True)
    names = ["saifi", "saidi_h", "ens_mwh"]
    assert result.causes[names].sum().tolist() == approx([getattr(result, name) for name in names])


def test_the_report_names_the_greatest_cause():
    net = worked_feeder()
    net.line["name"] = ["Mill Road", None, 7, "", np.nan]
    result = pr.reliability(net)
    assert result.causes.iloc[0].tolist() == ["line", 0, "Mill Road", approx(0.18), approx(0.57), approx(1.6)]
    assert "Mill Road" in str(result)


def test_an_early_back_feed_keeps_the_ratings_too():
    net = two_ties()

    def hours(quick, back_feed):
        net.switch["switching_h"] = np.where(net.switch.index.isin(quick), 0.2, 1.0)
        return pr.reliability(net, back_feed=back_feed).res_load.hours_per_year.tolist()

    assert hours([1, 3], True) == approx([0.2, 0.2])
    assert hours([1, 3], "within_limits") == approx([1.0, 1.0])  # one tie cannot carry both
    assert hours([1, 2, 3], "within_limits") == approx([0.2, 1.0])
    assert hours([1, 2, 3, 4], "within_limits") == approx([0.2, 0.2])


@pytest.mark.parametrize("value", [-1.0, "soon", np.inf])
def test_a_wrong_time_is_named(value):
    net = worked_feeder()
    net.switch["switching_h"] = [1, 1, value, 1, 1, 1]
    with pytest.raises(pr.InputError, match=r"switch 2.*switching_h"):
        pr.reliability(net)
