"""What may be operated, and what counts as radial."""

import pandapower as pp
import pytest

import pp_reconfig as pr
from support import oracle
from support.nets import LIFTED, applied, named, open_branch_numbers, ring


def steps(result):
    return list(zip(result.plan.action, result.plan.element, result.plan["index"], strict=True))


def test_a_symmetric_ring_is_opened_in_the_middle():
    assert steps(pr.reconfigure(ring())) == [("close", "line", 4), ("open", "line", 2)]


def test_a_locked_line_keeps_its_state_and_its_switches():
    for net in (ring((1, 1, 1, 1.2)), ring((1, 1, 1, 1.2), switches=True)):
        result = pr.reconfigure(net, locked={"line": [2]})
        assert steps(result)[1] == (("open", "switch", 6) if len(net.switch) else ("open", "line", 3))
    assert pr.reconfigure(ring(), locked={"line": [4]}).plan.empty


def test_a_locked_switch_leaves_the_other_end_of_its_line():
    result = pr.reconfigure(ring(switches=True), locked={"switch": [4]})
    assert steps(result) == [("close", "switch", 9), ("open", "switch", 5)]


def test_only_what_is_named_is_operated():
    assert steps(pr.reconfigure(ring(), switchable={"line": [4, 1]})) == [("close", "line", 4), ("open", "line", 1)]
    named_switches = pr.reconfigure(ring(switches=True), switchable={"switch": [9, 7]})
    assert steps(named_switches) == [("close", "switch", 9), ("open", "switch", 7)]


def test_in_a_net_with_switches_a_line_out_of_service_stays_out_unless_it_is_named():
    net = ring(switches=True)
    net.line.at[4, "in_service"] = False
    assert pr.reconfigure(net).plan.empty
    assert pr.reconfigure(net, switchable="all").plan.empty
    result = pr.reconfigure(net, switchable={"line": [2, 4]})
    assert steps(result) == [("close", "switch", 9), ("close", "line", 4), ("open", "switch", 4)]


def test_among_equal_states_the_fewest_operations_win():
    net = ring((1.0, 0.0, 0.0, 1.0))
    net.line["in_service"] = [True, True, True, False, True]
    for method in ("auto", "exhaustive", "clonr", "branch_exchange"):
        assert pr.reconfigure(net, method).plan.empty


@pytest.mark.parametrize("most", [0, 1, 2, 4])
def test_max_operations(most):
    net = named("case33bw")
    result = pr.reconfigure(net, max_operations=most)
    best = pr.reconfigure(net, "exhaustive", max_operations=most)
    assert len(result.plan) == most // 2 * 2
    assert open_branch_numbers(result, net) == open_branch_numbers(best, net)


def test_a_meshed_start_is_opened_and_needs_enough_operations():
    net = named("case33bw")
    net.line["in_service"] = True
    report = pr.check_topology(net)
    assert (report.radial, len(report.loops)) == (False, 5)
    result = pr.reconfigure(net)
    assert open_branch_numbers(result, net) == [7, 9, 14, 32, 37]
    assert list(result.plan.action) == ["open"] * 5
    assert 1000 * result.before.loss_mw == pytest.approx(123.291, abs=1e-3)
    with pytest.raises(pr.InputError, match="takes 5 operations"):
        pr.reconfigure(net, max_operations=4)


def test_a_start_without_a_solution_is_ordinary_input():
    net = named("case33bw")
    net.line["in_service"] = ~net.line.index.isin([1, 2, 5, 7, 8])
    assert oracle.solve(net) is None
    result = pr.reconfigure(net)
    assert not result.before.converged
    assert open_branch_numbers(result, net) == [7, 9, 14, 32, 37]
    assert "no solution" in str(result)


def test_limits_come_before_losses_and_the_culprits_are_named():
    net = named("case33bw")
    assert open_branch_numbers(pr.reconfigure(net, limits=pr.Limits(min_vm_pu=0.94)), net) == [7, 9, 14, 28, 32]
    result = pr.reconfigure(net, limits=pr.Limits(min_vm_pu=0.945))
    voltages = oracle.solve(applied(result, net)).vm_pu
    assert not result.feasible
    assert set(result.violations["index"]) == set(voltages.index[voltages < 0.945])
    assert result.violations.value.iloc[0] == pytest.approx(voltages.min())


def test_limits_come_from_the_net_row_by_row():
    net = ring((1, 1, 1, 1.2))
    net.line["max_loading_percent"] = [None, None, None, None, 15.0]
    assert steps(pr.reconfigure(net))[1] == ("open", "line", 3)
    assert steps(pr.reconfigure(net, limits=pr.Limits(max_loading_percent=100)))[1] == ("open", "line", 2)


def test_a_meshed_high_level_is_left_unless_it_is_named():
    net = ring()
    net.bus["vn_kv"] = 110.0
    assert len(pr.reconfigure(net).plan) == 2
    net.line["in_service"] = True
    left = pr.reconfigure(net)
    assert left.plan.empty
    assert "110 kV level is meshed" in str(left)
    assert steps(pr.reconfigure(net, voltage_levels_kv=[110])) == [("open", "line", 2)]


def two_substations(shift_degree):
    net = ring(switches=True)
    net.ext_grid["bus"] = high = pp.create_bus(net, 110.0)
    second = pp.create_bus(net, 20.0)
    for bus, shift in ((0, 150.0), (second, shift_degree)):
        pp.create_transformer_from_parameters(net, high, bus, 25, 110, 20, 0.3, 12, 14, 0.07, shift)
    net.line.at[4, "to_bus"] = net.switch.at[9, "bus"] = second
    return net


def test_no_tie_is_closed_across_unlike_phase_shifts():
    assert len(pr.reconfigure(two_substations(150.0)).plan) == 2
    result = pr.reconfigure(two_substations(120.0))
    assert result.plan.empty
    assert "unlike phase shifts: line 4" in str(result)


def test_parallel_transformers_stay_coupled_unless_the_coupler_is_named():
    net = two_substations(150.0)
    coupler = pp.create_switch(net, 0, net.bus.index[-1], "b")
    report = pr.check_topology(net)
    assert report.radial
    assert [set(loop) for loop in report.fixed_loops] == [{("trafo", 0), ("trafo", 1), ("switch", coupler)}]
    assert applied(pr.reconfigure(net), net).switch.closed[coupler]
    assert steps(pr.reconfigure(net, switchable={"switch": [coupler]})) == [("open", "switch", coupler)]


def test_a_bus_without_supply_is_reported_and_left_so():
    net = ring(switches=True)
    net.switch.at[6, "closed"] = False
    assert pr.check_topology(net).unsupplied_buses == [4]
    result = pr.reconfigure(net)
    assert result.plan.empty
    assert "No supply as found" in str(result)


def test_check_topology_on_oberrhein():
    net = named("mv_oberrhein")
    report = pr.check_topology(net)
    assert (report.radial, report.fixed_loops, len(report.feeders)) == (True, [], 4)
    assert report.feeders.n_buses.sum() == len(net.bus) - 4
    assert set(net.switch.index[~net.switch.closed]) < set(report.switchable["switch"])
    assert "feeders" in str(report)


def test_evaluate_topologies_tells_meshes_islands_and_divergence_apart():
    states = [[32, 33, 34, 35, 36], [], [5, 32, 33, 34, 35, 36], [1, 2, 5, 7, 8]]
    table = pr.evaluate_topologies(named("case33bw"), open_lines=states)
    assert table.radial.tolist() == [True, False, True, True]
    assert table.supplied.tolist() == [True, True, False, True]
    assert table.converged.tolist() == [True, True, True, False]
    expected_kw = [202.677, 123.291, 93.089, float("nan")]
    assert (1000 * table.loss_mw).tolist() == pytest.approx(expected_kw, abs=1e-3, nan_ok=True)
    assert pr.evaluate_topologies(named("case33bw"), open_lines=[]).empty


def test_evaluate_topologies_tells_an_open_switch_from_a_line_out_of_service():
    net = named("mv_oberrhein")
    is_open = net.switch[~net.switch.closed]
    by_switch = pr.evaluate_topologies(net, open_switches=[is_open.index])
    by_line = pr.evaluate_topologies(net, open_lines=[is_open.element])
    assert 1000 * by_switch.loss_mw[0] == pytest.approx(1017.697, abs=1e-3)
    assert 1000 * by_line.loss_mw[0] == pytest.approx(1019.062, abs=1e-3)


def test_objectives_equal_their_definitions_on_runpp_results():
    net = ring((1.0, 0.5, 2.0, 0.7))
    definitions = {
        "voltage_deviation": lambda net: ((1 - net.res_bus.vm_pu) ** 2).sum(),
        "peak_loading": lambda net: net.res_line.loading_percent.max(),
        "feeder_balance": lambda net: net.res_line.i_ka[[0, 4]].fillna(0).std(ddof=0),
    }
    for name, definition in definitions.items():
        ours, theirs = (pr.reconfigure(net, objective=o, limits=LIFTED) for o in (name, definition))
        assert ours.objective_value == pytest.approx(theirs.objective_value)
        assert steps(ours) == steps(theirs)
    assert pr.reconfigure(net, objective="operations").plan.empty
    assert pr.reconfigure(net, objective={"losses": 1, "operations": 1}).plan.empty
