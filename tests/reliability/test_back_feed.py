"""What a tie may pick up: nothing from a lower level, anything across a phase shift, and only within limits."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pytest

import pp_reconfig as pr
from pp_reconfig_plugins.objectives.reliability import Ens, Saidi
from support.faults import Effects, enumerated_indices, failing_elements, reach, reach_downwards, simulated_indices
from support.generated.blank import blank_net
from support.generated.protected import cable, stations, transformer
from support.nets import LIFTED
from support.oracle import SOURCES
from support.seeds import seeds

approx = pytest.approx


def two_stations(switched):
    """Bus 0 feeds the stations 1 - 3 and 2 - 4, whose 0.4 kV sides have a tie. Only the line to bus 1 fails.

    Loads 0 and 1 are at buses 1 and 3.
    """
    net = blank_net()
    pp.create_buses(net, 5, [20.0, 20.0, 20.0, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    for mv, lv, rate in ((1, 3, 0.2), (2, 4, 0.0)):
        pp.create_switch(net, mv, cable(net, 0, mv, "CB", rate=rate), "l")
        transformer(net, mv, lv)
    cable(net, 3, 4, closed=False)
    if switched is not None:
        pp.create_switch(net, switched, 0, "t")
    pp.create_loads(net, [1, 3], [0.1, 0.04])
    return net


@pytest.mark.parametrize("back_feed", [True, "within_limits"])
@pytest.mark.parametrize("switched", [None, 1, 3])
def test_a_dead_section_is_not_fed_from_below(switched, back_feed):
    net = two_stations(switched)
    # Without a switch at the transformer, the tie cannot feed its low side alone.
    hours = [0.2 * 8, 0.2 * (8 if switched is None else 1)]
    assert pr.reliability(net, back_feed=back_feed).res_load.hours_per_year.tolist() == approx(hours)
    reverse = pr.reliability(net, back_feed=back_feed, reverse_feed=True)
    assert reverse.res_load.hours_per_year.tolist() == approx([0.2, 0.2])


def test_a_locked_transformer_switch_is_no_help():
    net = two_stations(switched=3)
    assert pr.reliability(net, locked={"switch": [5]}).saidi_h == approx(0.2 * 8)


def test_a_transformer_that_steps_up_as_found_may_do_so_after_a_fault():
    net = two_stations(switched=None)
    net.switch["closed"] = [True, False, True, True, True]  # bus 1 is fed through the tie
    net.line["failure_rate_per_year"] = [0.0, 0.0, 0.0]
    cable(net, 0, far := pp.create_bus(net, 20.0), "CB")
    transformer(net, far, low := pp.create_bus(net, 0.4))
    cable(net, low, 3, closed=False)
    net.trafo.loc[1, "failure_rate_per_year"] = 0.1
    assert pr.reliability(net, locked={"switch": [1]}).res_load.hours_per_year.tolist() == approx([0.1, 0.1])


def fed_in_some_state(effects, out):
    """By trying every state of the switches: the nodes that have supply in one that energises none from below."""
    graph, found = effects.graph, set()
    kept = reach(graph, SOURCES, effects.open, out)
    free = [
        s for a, b, edge in graph.edges(data=True) if not {a, b} <= kept and not {a, b} & out for s in edge["switches"]
    ]
    for flips in itertools.product((False, True), repeat=len(free)):
        opened = effects.open ^ set(itertools.compress(free, flips))
        buses = {node for node in reach(graph, SOURCES, opened, out) if not isinstance(node, tuple)}
        if buses <= reach_downwards(graph, kept, opened, effects.high_bus, out):
            found |= buses
    return found


@pytest.mark.parametrize("seed", seeds(range(12), range(300)))
def test_against_all_switch_states(seed):
    net = stations(seed)
    effects, hours = Effects(net), np.zeros(len(net.load))
    for element, (rate, repair_h) in failing_elements(net).items():
        if element in effects.live:
            hours += rate * repair_h * ~net.load.bus.isin(fed_in_some_state(effects, effects.section(element)))
    counted = net.load.bus.isin(effects.live)
    ours = pr.reliability(net, switching_h=0.0).res_load.hours_per_year
    assert ours[counted].tolist() == approx(hours[counted].tolist(), abs=1e-12)


@pytest.mark.parametrize("seed", seeds(range(4), range(100)))
@pytest.mark.parametrize("reverse_feed", [False, True])
def test_larger_nets_against_enumeration(seed, reverse_feed):
    net = stations(seed, 9)
    ours = pr.reliability(net, reverse_feed=reverse_feed).res_load.hours_per_year
    _, hours = enumerated_indices(net, reverse_feed=reverse_feed)
    assert ours.dropna().tolist() == approx(hours[ours.notna()], abs=1e-12)


@pytest.mark.parametrize("seed", seeds(range(3), range(40)))
@pytest.mark.parametrize(("objective", "index", "reverse_feed"), [(Saidi, "saidi_h", False), (Ens, "ens_mwh", True)])
def test_an_objective_follows_the_same_rule(seed, objective, index, reverse_feed):
    result = pr.reconfigure(
        stations(seed, 6), objective=objective(reverse_feed=reverse_feed), limits=LIFTED, max_evaluations=30
    )
    assert result.objective_value == approx(result.reliability(reverse_feed=reverse_feed).after[index])


def test_second_order_faults_are_not_fed_from_below():
    net = two_stations(switched=3)
    twin = cable(net, 0, 1, "CB")
    pp.create_switch(net, 1, twin, "l", type="CB")
    net.switch.loc[1, "type"] = "CB"
    net.line.loc[[0, twin], ["failure_rate_per_year", "repair_h"]] = 2.0, 60.0
    _, hours = simulated_indices(net, years=20_000, seed=3)
    ours = pr.reliability(net, second_order=True).res_load.hours_per_year
    overlaps = 2 * 2 * 120 / 8760
    assert ours.tolist() == approx([overlaps * 30, overlaps * 1])
    assert ours[0] == approx(hours[0], rel=0.13)  # 1,100 overlaps: three standard errors


def two_substations(shift_degree=0):
    """Each feeds a load of 7 MW by a line that fails. Line 2 is the tie."""
    net = blank_net()
    pp.create_buses(net, 5, [110.0, 20.0, 20.0, 20.0, 20.0])
    pp.create_ext_grid(net, 0)
    for bar, end, shift in ((1, 3, 0), (2, 4, shift_degree)):
        transformer(net, 0, bar, shift_degree=shift, mva=25.0)
        pp.create_switch(net, end, cable(net, bar, end, "CB", rate=0.5, km=6.0, ka=0.6), "l")
    cable(net, 3, 4, closed=False, km=4.0, ka=0.6)
    pp.create_loads(net, [3, 4], 7.0, 3.0, customers=1)
    return net


@pytest.mark.parametrize("back_feed", [True, "within_limits"])
def test_a_dead_section_is_picked_up_across_a_phase_shift(back_feed):
    assert pr.reliability(two_substations(150), back_feed=back_feed).saidi_h == approx(0.5 * 1)


def test_idle_controllers_are_named_where_limits_count():
    net = two_substations()
    net.trafo = net.trafo.assign(tap_side="hv", tap_changer_type="Ratio", tap_step_percent=1.5)
    net.trafo[["tap_neutral", "tap_pos", "tap_min", "tap_max"]] = 0.0, 0.0, -9.0, 9.0
    for trafo in net.trafo.index:
        pp.control.DiscreteTapControl(net, trafo, 1.01, 1.03)
    net.bus["min_vm_pu"] = 0.93
    assert not pr.reliability(net).notes
    idle = pr.reliability(net, back_feed="within_limits")
    assert idle.saidi_h == approx(0.5 * 8)
    assert "controller 0, 1 did not act" in idle.notes[0]
    pp.set_user_pf_options(net, run_control=True)
    acting = pr.reliability(net, back_feed="within_limits")
    assert (acting.saidi_h, acting.notes) == (approx(0.5 * 1), ())


def back_fed(net):
    """Solved by runpp, with line 0 isolated and the tie closed."""
    net = copy.deepcopy(net)
    net.switch.loc[[0, 1, 4], "closed"] = False, False, True
    pp.runpp(net, numba=False)
    return net


def hours_within_limits(net, **options):
    return pr.reliability(net, back_feed="within_limits", **options).res_load.hours_per_year.tolist()


def test_the_limits_are_those_after_an_outage():
    net = two_substations()
    loading = back_fed(net).res_line.loading_percent.max()
    net.line["max_loading_percent"] = loading - 5
    assert hours_within_limits(net) == approx([4.0, 4.0])
    net.line["max_loading_percent_nminus1"] = loading + 1
    assert hours_within_limits(net) == approx([0.5, 0.5])
    assert hours_within_limits(net, limits=pr.Limits(max_loading_percent=loading - 1)) == approx([4.0, 4.0])


def test_a_rated_switch_or_source_limits_the_back_feed():
    net = two_substations()
    after = back_fed(net)
    for share, hours in ((1.02, 0.5), (0.98, 4.0)):
        net.switch.loc[4, "in_ka"] = share * after.res_line.i_ka[2]
        assert hours_within_limits(net)[0] == approx(hours)
    net.switch["in_ka"] = np.nan
    for share, hours in ((1.001, 0.5), (0.999, 4.0)):
        net.ext_grid["max_p_mw"] = share * after.res_ext_grid.p_mw
        assert hours_within_limits(net)[0] == approx(hours)


@pytest.mark.parametrize("limits", [None, pr.Limits(max_loading_percent=100)])
def test_a_standing_overload_denies_no_back_feed(limits):
    net = two_substations()
    small = transformer(net, 4, low := pp.create_bus(net, 0.4), mva=0.063)
    pp.create_load(net, low, 0.066, customers=1)
    after = back_fed(net).res_trafo.loading_percent[small]
    pp.runpp(net, numba=False)
    assert 100 < net.res_trafo.loading_percent[small] < after - 1 < net.res_trafo.loading_percent[small] + 4
    net.line.loc[1, "failure_rate_per_year"] = 0.0
    assert hours_within_limits(net, limits=limits) == approx([0.5, 0.0, 0.0])
    strict = pr.Limits(material_loading_percent=1)
    assert hours_within_limits(net, limits=strict) == approx([4.0, 0.0, 0.0])


@pytest.mark.parametrize("seed", seeds(range(4), range(100)))
@pytest.mark.parametrize("reverse_feed", [False, True])
def test_without_limits_the_restorations_reach_what_the_graph_does(seed, reverse_feed):
    net = stations(seed, 5)
    _, hours = enumerated_indices(net, reverse_feed=reverse_feed)
    ours = np.array(hours_within_limits(net, limits=LIFTED, reverse_feed=reverse_feed))
    assert ours[~np.isnan(ours)] == approx(hours[~np.isnan(ours)], abs=1e-12)
