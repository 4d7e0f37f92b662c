import copy
import pickle

import pandapower as pp
import pandas as pd
import pytest

import pp_reconfig as pr
from pp_reconfig.pipeline.plan import steps as plan
from support import oracle
from support.generated.blank import blank_net
from support.nets import applied, assert_same_tables, named, replay, ring


@pytest.fixture(scope="module")
def oberrhein():
    net = named("mv_oberrhein")
    return net, pr.reconfigure(net)


def test_each_step_is_what_runpp_finds_and_nobody_loses_supply(oberrhein):
    net, result = oberrhein
    assert list(result.plan.action) == ["close", "open"] * 5
    for row, step in zip(result.plan.itertuples(), replay(result.plan, net), strict=True):
        solution = oracle.solve(step)
        assert len(solution.supplied) == len(net.bus)
        assert row.loss_mw == pytest.approx(solution.loss_mw, abs=1e-6)
        assert row.overload == (solution.max_loading_percent > 100)
        islands = pp.topology.connected_components(pp.topology.create_nxgraph(step))
        assert row.joins_sources == (len(list(islands)) == 1) == ("joins two sources" in row.warning)
        assert oracle.is_radial(step) == (row.action == "open")
    assert step.switch.closed.equals(applied(result, net).switch.closed)


def test_a_temporary_loop_that_overloads_is_flagged():
    net = ring()
    net.line.at[4, "to_bus"] = second = pp.create_bus(net, 20.0)
    pp.create_ext_grid(net, second, vm_pu=1.0, va_degree=8.0)
    closing, opening = pr.reconfigure(net).plan.itertuples()
    assert (closing.overload, closing.joins_sources, opening.overload, opening.warning) == (True, True, False, "")
    assert "overload: line" in closing.warning


def test_the_order_avoids_an_overload_where_another_order_does():
    """Feeder A must shed load to B before it can take load from C."""
    net = blank_net()
    pp.create_buses(net, 6, vn_kv=20.0)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2, 3, 4, 5], p_mw=[0.1, 2.0, 0.1, 0.1, 2.0])
    ends = [(0, 1), (1, 2), (0, 3), (0, 4), (4, 5), (1, 5), (3, 2)]
    lengths = [1, 5, 1, 1, 20, 1, 1]
    pp.create_lines_from_parameters(net, *zip(*ends, strict=True), lengths, 0.3, 0.2, 0, [0.07] + [0.3] * 6)
    net.line.loc[[5, 6], "in_service"] = False
    result = pr.reconfigure(net)
    assert result.plan["index"].tolist() == [6, 1, 5, 4]
    assert not result.plan.overload.any()


def test_applying_twice_equals_applying_once(oberrhein):
    net, result = oberrhein
    once = applied(result, net)
    assert_same_tables(applied(result, once), once)
    assert pr.reconfigure(once).plan.empty


def test_apply_goes_by_labels_and_takes_other_loads(oberrhein):
    net, result = oberrhein
    other = named("mv_oberrhein_generation")
    other.switch = other.switch.iloc[::-1]
    assert applied(result, other).switch.closed.sort_index().equals(applied(result, net).switch.closed.sort_index())


def test_one_result_can_be_applied_over_another():
    net = named("case33bw")
    first, second = pr.reconfigure(net), pr.reconfigure(net, max_operations=2)
    assert_same_tables(applied(second, applied(first, net)), applied(second, net))


@pytest.mark.parametrize("stored_as", [int, float, object, "boolean"])
def test_flags_of_any_type_work_and_come_back_as_booleans(stored_as):
    net = ring(switches=True)
    net.switch["closed"] = net.switch.closed.astype(stored_as)
    net.line["in_service"] = net.line.in_service.astype(stored_as)
    after = applied(pr.reconfigure(net), net)
    pp.runpp(after, numba=False)
    assert after.switch.index[~after.switch.closed].tolist() == [4]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda net: net.switch.drop(9, inplace=True), "switch 9 is missing"),
        (lambda net: pp.create_line(net, 1, 3, 1.0, "NAYY 4x50 SE"), "line 5 is new"),
        (lambda net: net.line.__setitem__("to_bus", [1, 2, 4, 4, 0]), "line 2 has to_bus = 4, but had 3"),
        (lambda net: net.line.__setitem__("in_service", [True, False, True, True, True]), "line 1 has in_service"),
    ],
)
def test_a_result_that_does_not_fit_changes_nothing(change, reason):
    net = ring(switches=True)
    result = pr.reconfigure(net)
    change(net)
    before = copy.deepcopy(net)
    with pytest.raises(pr.InputError, match=f"does not fit.*{reason}"):
        result.apply(net)
    assert_same_tables(net, before)


def test_a_result_outlives_changes_to_its_net_and_can_be_pickled():
    net = ring()
    result = pr.reconfigure(net)
    net.line.drop(0, inplace=True)
    restored = pickle.loads(pickle.dumps(result))
    assert str(restored) == str(result)
    pd.testing.assert_frame_equal(applied(restored, ring()).line, applied(result, ring()).line)


@pytest.mark.parametrize("name", ["mv_oberrhein", "bus136", "meshed"])
def test_a_plan_solved_many_steps_at_a_time_holds_the_figures_of_each_single_step(name, monkeypatch):
    net = named("bus136" if name == "meshed" else name)
    net.line["in_service"] |= name == "meshed"
    monkeypatch.setattr(plan, "IN_ROUNDS_FROM", 0)
    steps = pr.reconfigure(net).plan
    states = [(n.line.index[~n.line.in_service], n.switch.index[~n.switch.closed]) for n in replay(steps, net)]
    alone = pr.evaluate_topologies(net, [state[0] for state in states], open_switches=[state[1] for state in states])
    assert alone.supplied.all()
    assert alone.radial.iloc[-1]
    figures = ["loss_mw", "min_vm_pu", "max_loading_percent"]
    pd.testing.assert_frame_equal(steps[figures], alone[figures], rtol=1e-7)
    assert steps.joins_sources.sum() == (2 if name == "mv_oberrhein" else 0)
