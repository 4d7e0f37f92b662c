"""Loops, unlike phases, disconnectors, supply from below, and what a restoration may drop."""

import copy

import networkx as nx
import pandapower as pp
import pandapower.topology as top
import pytest

import pp_reconfig as pr
from support.nets import applied, replay, ring


def solved(net):
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False)
    return net


def off_mw(net):
    return net.load.p_mw[net.load.bus.isin(top.unsupplied_buses(net))].sum()


def n_loops(net):
    return len(nx.cycle_basis(nx.Graph(top.create_nxgraph(net))))


def cable(net, start, end, max_i_ka=0.3, closed=True):
    line = pp.create_line_from_parameters(net, start, end, 2.0, 0.3, 0.2, 0.0, max_i_ka)
    pp.create_switch(net, start, line, "l")
    pp.create_switch(net, end, line, "l", closed=closed)
    return line


def add_closed_ring(net, p_mw):
    left, middle, right = pp.create_buses(net, 3, 20.0)
    pp.create_load(net, middle, p_mw)
    return [cable(net, a, b) for a, b in ((0, left), (left, middle), (middle, right), (right, 0))]


def add_feeder(net, p_mw, max_i_ka=0.3):
    bus = pp.create_bus(net, 20.0)
    pp.create_load(net, bus, p_mw)
    return cable(net, 0, bus, max_i_ka)


@pytest.mark.parametrize("method", ["auto", "clonr", "binary_de", "branch_exchange"])
def test_only_the_loop_that_the_limits_need_stays_closed(method):
    net = ring(switches=True)
    needed, _ = add_closed_ring(net, 15.0), add_closed_ring(net, 2.0)
    result = pr.reconfigure(net, method)
    after = solved(applied(result, net))
    assert result.feasible
    assert n_loops(after) == 1
    assert (after.res_line.loading_percent[needed] > 70).all()
    assert any(", ".join(f"line {line}" for line in needed) in note for note in result.notes)
    assert result.lower_bound is None
    assert len(result.plan) == 3  # the open ring is still improved


def test_a_front_keeps_the_loop_too():
    net = ring(switches=True)
    add_closed_ring(net, 15.0)
    front = pr.reconfigure_pareto(net, method="exhaustive")
    assert front.feasible
    assert front.front.operations.tolist() == [2, 0]
    assert front.plan(0).action.tolist() == ["close", "open"]


def test_a_loop_without_a_switch_is_named():
    net = ring(switches=True)
    twin = pp.create_line_from_parameters(net, 0, bus := pp.create_bus(net, 20.0), 1.0, 0.3, 0.2, 0.0, 0.3)
    pp.create_line_from_parameters(net, 0, bus, 1.0, 0.3, 0.2, 0.0, 0.3)
    assert any(
        f"1 loop stays closed, through line {twin}, line {twin + 1}" in each for each in pr.reconfigure(net).notes
    )


def test_a_restoration_leaves_other_loops_closed():
    net = ring(switches=True)
    add_closed_ring(net, 2.0)
    result = pr.restore(net, {"line": [1]})
    assert result.plan["index"].tolist() == [2, 3, 9]
    assert n_loops(applied(result, net)) == 1


@pytest.fixture
def unlike():
    net = ring(switches=True)
    net.line.loc[4, "to_bus"] = net.switch.loc[9, "bus"] = low = pp.create_bus(net, 20.0)
    pp.create_ext_grid(net, high := pp.create_bus(net, 110.0))
    pp.create_transformer_from_parameters(net, high, low, 25, 110, 20, 0.3, 12, 0, 0, shift_degree=150)
    return net


def are_apart(net):
    return not nx.has_path(top.create_nxgraph(net), *net.ext_grid.bus)


def test_an_open_point_crosses_unlike_phases_on_request_only(unlike):
    result = pr.reconfigure(unlike)
    assert result.plan.empty
    assert any("allow_interruption=True" in note for note in result.notes)
    result = pr.reconfigure(unlike, allow_interruption=True)
    steps = [(are_apart(state), off_mw(state)) for state in replay(result.plan, unlike)]
    assert steps == [(True, 2.0), (True, 0.0)]
    assert result.plan.unsupplied_mw.tolist() == [2.0, 0.0]
    assert pr.check_topology(unlike, allow_interruption=True).n_states == 5


def test_a_dead_section_is_picked_up_across_unlike_phases(unlike):
    result = pr.restore(unlike, {"line": [0]})
    assert off_mw(applied(result, unlike)) == 0
    assert all(are_apart(state) for state in replay(result.plan, unlike))


def test_a_disconnector_neither_makes_nor_breaks_load_current():
    net = ring(switches=True)
    net.switch["type"] = ["DS", "LBS"] * 4 + ["LBS", "DS"]
    result, before = pr.reconfigure(net), solved(net)
    assert result.after.loss_mw == pytest.approx(pr.reconfigure(ring(switches=True)).after.loss_mw)
    for switch, state in zip(result.plan["index"], replay(result.plan, net), strict=True):
        line, after = net.switch.element[switch], solved(state)
        assert net.switch.type[switch] != "DS" or not any(each.res_line.i_ka[line] > 1e-9 for each in (before, after))
        before = after


def test_a_disconnector_without_another_switch_carries_a_warning():
    net = ring(switches=True)
    net.switch["type"] = "DS"
    assert pr.reconfigure(net).plan.warning.str.contains("disconnector").all()


@pytest.mark.parametrize("has_tie", [False, True])
def test_nothing_is_fed_from_a_lower_level(has_tie):
    net = ring([0.05] * 4, switches=True)
    net.line.loc[4, "in_service"] = has_tie
    lows = pp.create_buses(net, 2, 0.4)
    for high, low in zip((1, 4), lows, strict=True):
        pp.create_transformer(net, high, low, "0.4 MVA 20/0.4 kV")
    pp.create_switch(net, *lows, "b", closed=False)
    fault = {"line": [3, 4] if has_tie else [3]}
    result = pr.restore(net, fault)
    assert off_mw(applied(result, net)) == 0.05
    assert any("reverse_feed=True" in note for note in result.notes)
    assert off_mw(applied(pr.restore(net, fault, reverse_feed=True), net)) == 0


@pytest.mark.parametrize("limits", [None, pr.Limits(max_loading_percent=100)])
@pytest.mark.parametrize("method", ["auto", "exhaustive", "binary_de"])
def test_no_load_is_dropped_for_an_old_overload(limits, method):
    net = ring(switches=True)
    weak = add_feeder(net, 4.0, max_i_ka=0.1)
    result = pr.restore(net, {"line": [1]}, limits=limits, method=method)
    assert off_mw(applied(result, net)) == 0
    assert len(result.plan) == 3
    assert result.violations["index"].tolist() == [weak]
    assert not any("no worse" in note for note in result.notes)


@pytest.mark.parametrize(("dead_mw", "comes_back"), [(0.1, True), (0.2, False)])
def test_an_old_overload_is_deepened_by_less_than_is_material(dead_mw, comes_back):
    net = ring([1.0, 1.0, dead_mw, 3.7], switches=True)
    net.switch.loc[[7, 9], "closed"] = False, True
    net.line.loc[4, "max_i_ka"] = 0.1
    result = pr.restore(net, {"line": [2]})
    by_closing = copy.deepcopy(net)
    by_closing.switch.loc[[4, 5, 7], "closed"] = False, False, True
    deeper = solved(by_closing).res_line.loading_percent[4] - solved(net).res_line.loading_percent[4]
    assert (deeper < 5) == comes_back == (off_mw(applied(result, net)) == 0)
    assert off_mw(applied(result, net)) <= dead_mw


def twin_transformers(low_mw):
    net = ring(switches=True)
    low = pp.create_bus(net, 0.4)
    for _ in range(2):
        twin = pp.create_transformer_from_parameters(net, 4, low, 0.4, 20, 0.4, 1.2, 4, 0.6, 0.2)
        pp.create_switches(net, [4, low], [twin, twin], "t", type="CB")
    pp.create_load(net, low, low_mw)
    return net, low


def test_no_load_is_dropped_where_that_mends_nothing():
    net, _ = twin_transformers(0.5)
    result = pr.restore(net, {"trafo": [1]}, locked={"switch": list(range(10))})
    assert off_mw(applied(result, net)) == 0
    assert result.violations.before[0] < 100 < result.violations.value[0]
    assert "as found." not in str(result).splitlines()[1]


def test_only_load_that_bears_on_a_violation_is_dropped():
    net, low = twin_transformers(0.3)
    net.line.loc[:, "length_km"] = 8.0
    pp.create_load(net, far := pp.create_bus(net, 0.4), 0.08, priority=100.0)
    pp.create_switch(net, low, pp.create_line(net, low, far, 0.01, "NAYY 4x150 SE"), "l")
    net.load["priority"] = net.load.priority.fillna(0.001)
    net.load.loc[4, "priority"] = 100.0
    after = applied(result := pr.restore(net, {"trafo": [1]}), net)
    assert result.feasible
    assert not top.unsupplied_buses(after) & {1, 2, 3, 4}  # dropping those raises the voltage, and would mend it too


def test_without_shedding_a_load_of_no_priority_keeps_its_supply():
    net = ring([1.0, 1.0, 1.0, 1.0], switches=True)
    net.switch.loc[[5, 9], "closed"] = False, True
    spur = pp.create_bus(net, 20.0)
    cable(net, 4, spur)
    pp.create_load(net, spur, 2.0)
    net.load["priority"] = [1, 1, 1, 1, 0]
    net.line.loc[4, "max_i_ka"] = 0.13
    assert spur in top.unsupplied_buses(applied(pr.restore(net, {"line": [0]}), net))
    assert spur not in top.unsupplied_buses(applied(pr.restore(net, {"line": [0]}, shed=False), net))


def test_a_restoration_tells_of_generation_and_of_the_breaker():
    net = ring(switches=True)
    net.switch["type"] = ["CB"] + ["LBS"] * 9
    pp.create_sgens(net, [2, 3], [0.4, 0.7], scaling=0.5)
    result = pr.restore(net, {"bus": [2]})
    assert result.lost_generation_mw == 0.2 == pr.restoration_table(net, {"bus": [2]}).lost_generation_mw[0]
    assert result.lost_generation[["index", "reason"]].to_numpy().tolist() == [[0, "faulted section"]]
    assert result.tripped == (0,)
    assert result.plan.then.tolist() == ["", "reclose switch 0", ""]
    for text in (str(result), result.to_html()):
        assert "0.200 MW of generation is cut off" in text
        assert "reclose switch 0" in text
    assert pr.restore(net, {"line": [0]}).plan.then.eq("").all()  # here the breaker isolates, and stays open


def test_restore_takes_or_refuses_every_keyword_of_reconfigure():
    net = ring(switches=True)
    assert pr.restore(net, {"line": [0]}, objective="voltage_deviation", voltage_levels_kv=20).unsupplied_mw == 0
    for keywords in ({"dispatch": True}, {"bound": True}):
        with pytest.raises(pr.UnsupportedError, match=next(iter(keywords))):
            pr.restore(net, {"line": [0]}, **keywords)
