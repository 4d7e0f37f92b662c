"""The ranges of the interval power flow, held against limits."""

import copy

import numpy as np
import pandapower as pp
import pytest

import pp_reconfig as pr
from support.nets import named, ring

FIFTH = pr.Uncertainty(load=0.2)


def at_load(net, scaling):
    net = copy.deepcopy(net)
    net.load["scaling"] = scaling
    pp.runpp(net, numba=False)
    return net


@pytest.mark.parametrize("method", ["enclosure", "krawczyk", "linear"])
def test_limits_that_hold_in_the_middle_break_at_an_end(method):
    net = ring()
    assert "ranges are within limits" in str(pr.interval_power_flow(net, FIFTH, method))
    net.line.loc[0, "max_i_ka"] = 1.1 * at_load(net, 1.0).res_line.i_ka[0]
    light, middle, heavy = (at_load(net, scaling) for scaling in (0.8, 1.0, 1.2))
    net.bus.loc[4, "min_vm_pu"] = (middle.res_bus.vm_pu[4] + heavy.res_bus.vm_pu[4]) / 2
    net.bus.loc[2, "max_vm_pu"] = (middle.res_bus.vm_pu[2] + light.res_bus.vm_pu[2]) / 2
    result = pr.interval_power_flow(net, FIFTH, method)
    assert not result.feasible
    assert result.violations.set_index(["element", "index"]).value.to_dict() == {
        ("line", 0): pytest.approx(heavy.res_line.loading_percent[0], rel=0.01),
        ("bus", 4): pytest.approx(heavy.res_bus.vm_pu[4], abs=2e-4),
        ("bus", 2): pytest.approx(light.res_bus.vm_pu[2], abs=2e-4),
    }
    assert "LIMITS BROKEN" in str(result)
    assert "limit 100 %" in str(result)
    assert ("estimated ranges" in str(result)) == (method == "linear")
    wide = pr.Limits(min_vm_pu=0.9, max_vm_pu=1.1, max_loading_percent=120)
    assert pr.interval_power_flow(net, FIFTH, method, limits=wide).feasible


def test_the_worst_scenario_counts():
    net, limits = ring(), pr.Limits(min_vm_pu=0.975)
    assert pr.interval_power_flow(net, FIFTH, limits=limits).feasible
    result = pr.interval_power_flow(net, FIFTH, scenarios=pr.Scenarios(load_factor=[1.0, 1.5, 0.5]), limits=limits)
    vm_pu = at_load(net, 1.2 * 1.5).res_bus.vm_pu
    assert sorted(result.violations["index"]) == vm_pu.index[vm_pu < 0.975].tolist() != []


def test_switches_and_sources_have_limits_too():
    net = ring(switches=True)
    heavy = at_load(net, 1.2)
    net.switch.loc[0, "in_ka"] = heavy.res_line.i_ka[0] / 1.1
    by_switch = pr.interval_power_flow(net, FIFTH)
    assert by_switch.violations[["element", "value"]].to_numpy().tolist() == [["switch", pytest.approx(110, rel=0.01)]]
    assert not by_switch.notes
    net.switch["in_ka"], net.ext_grid["max_p_mw"] = np.nan, 4.5
    by_source = pr.interval_power_flow(net, FIFTH)
    assert by_source.violations.value.tolist() == pytest.approx(heavy.res_ext_grid.p_mw.tolist())
    assert "the greatest demand: max_p_mw of ext_grid 0" in by_source.notes[0]


def test_ranges_that_fail_are_not_within_limits():
    result = pr.interval_power_flow(ring(), pr.Uncertainty(load=(0, 100)))
    assert not (result.verified or result.feasible or len(result.violations))
    assert "within limits" not in str(result)
    with pytest.raises(pr.InputError, match="limits must be"):
        pr.interval_power_flow(ring(), FIFTH, limits={"min_vm_pu": 0.9})


def test_an_unrated_line_has_no_loading():
    net = ring()
    net.line["max_i_ka"] = [np.nan, 99_999.0, 0.3, 0.0, 0.3]
    result = pr.interval_power_flow(net, FIFTH)
    assert result.res_line.max_loading_percent.isna().tolist() == [True, True, False, True, False]
    assert (result.res_line.max_i_ka[:4] > 0).all()
    assert "line 2" in str(result)
    unrated = str(pr.interval_power_flow(named("case33bw"), FIFTH))
    assert next(line for line in unrated.splitlines() if "highest loading" in line).split()[-1] == "-"


def test_the_ranges_of_a_search_are_held_against_its_limits():
    result = pr.reconfigure(ring(), uncertainty=FIFTH, limits=pr.Limits(min_vm_pu=0.999))
    assert not (result.feasible or result.after_interval.feasible)
    assert set(result.after_interval.violations.limit) == {0.999}
