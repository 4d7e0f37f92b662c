import copy
import random
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

import pp_reconfig as pr
from pp_reconfig.search.spaces import partial_supply as supply
from support import oracle
from support.faults import best_restoration, closed_on_loops, element_graph, lost_mw, reach, worked_feeder
from support.generated import random_feeders, random_net
from support.generated.blank import blank_net
from support.nets import named
from support.seeds import seeds

approx = pytest.approx
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def nets():
    return {"feeder": worked_feeder(), "oberrhein": named("mv_oberrhein")}


@pytest.fixture
def net(nets):
    return copy.deepcopy(nets["feeder"])


def steps(result):
    return [tuple(row) for row in result.plan[["element", "index", "action"]].to_numpy()]


def checked(net, result, lines):
    """Walk through the plan, and return runpp's solution of the state that `apply` writes."""
    walked, applied = copy.deepcopy(net), copy.deepcopy(net)
    result.apply(applied)
    result.apply(applied)
    for row in result.plan.itertuples():
        walked[row.element].loc[row.index, "closed" if row.element == "switch" else "in_service"] = (
            row.action == "close"
        )
        if row.stage == "restore":
            live = reach(element_graph(walked), oracle.SOURCES, set(walked.switch.index[~walked.switch.closed]))
            assert live.isdisjoint(("line", line) for line in lines)
    assert walked.switch.equals(applied.switch)
    assert walked.line.equals(applied.line)
    solution = oracle.solve(applied)
    assert (solution.loading_percent["line"][lines].fillna(0) == 0).all()
    assert result.unsupplied_mw == approx(lost_mw(net, solution.supplied), abs=1e-9)
    assert result.unsupplied.p_mw.clip(lower=0).sum() == approx(result.unsupplied_mw)
    assert result.after.loss_mw == approx(solution.loss_mw, abs=1e-6)
    return applied, solution


def test_isolation_then_back_feed(net):
    before = copy.deepcopy(net)
    result = pr.restore(net, {"line": [0]})
    assert nets_equal(net, before)
    assert steps(result) == [*(("switch", index, "open") for index in (0, 1, 5)), ("switch", 3, "close")]
    assert (result.interrupted_mw, result.restored_mw, result.unsupplied_mw) == approx((3.5, 2.0, 1.5))
    assert result.unsupplied[["index", "reason"]].to_numpy().tolist() == [[0, "faulted section"], [2, "no path"]]
    assert (result.stopped, result.lower_bound, result.feasible) == ("exhausted", 1.5, True)
    assert result.limiting[:3] == ("line", 3, "loading_percent")
    assert "2.000 of 3.500 MW restored in 4 operations" in repr(result)
    checked(net, result, [0])


def test_priority_sheds_other_load_unless_that_is_forbidden():
    net = blank_net()
    pp.create_buses(net, 4, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 0, 2, 1], [1, 2, 3, 2], 1.0, 0.1, 0.1, 0.0, 0.1)
    net.line.loc[3, "in_service"] = False
    pp.create_loads(net, [1, 3], [2.0, 2.5])
    plain = pr.restore(net, {"line": [0]})
    assert (plain.unsupplied_mw, plain.unsupplied.reason[0], plain.limiting[:2]) == (2.0, "limits", ("line", 1))
    net.load["priority"] = [3.0, np.nan]
    result = pr.restore(net, {"line": [0]})
    assert steps(result) == [("line", 0, "open"), ("line", 2, "open"), ("line", 3, "close")]
    assert result.unsupplied.reason.tolist() == ["shed"]
    assert pr.restore(net, {"line": [0]}, shed=False).unsupplied_mw == 2.0
    assert pr.restore(net, {"line": [0]}, max_operations=2).unsupplied_mw == 2.0


def small_case(seed):
    """A generated net, its faults, ten operable switches, and a loading limit that only just holds as found."""
    net, rng = random_net(seed), random.Random(seed)
    if net.switch.empty:
        pp.create_switches(net, net.line.to_bus.values, net.line.index.values, "l", closed=net.line.in_service.values)
        net.line["in_service"] = True
    net.load["priority"] = [rng.choice([1.0, 1.0, 5.0]) for _ in net.load.index]
    found = oracle.solve(net)
    on_lines = net.switch[net.switch.et == "l"]
    barred = {tie.index for tie in oracle.ties_across_shifts(net) if tie.table == "line"}
    on_lines = on_lines[~on_lines.element.isin(barred)]
    carrying = found.loading_percent["line"].loc[sorted(set(on_lines.element))].nlargest(5).index.tolist()
    lines = rng.sample(carrying, 1 + seed % 2)
    first = on_lines.index[on_lines.element.isin(lines) | ~on_lines.closed].tolist()
    rest = [switch for switch in on_lines.index if switch not in first]
    switches = (first + rng.sample(rest, len(rest)))[:10]
    net.line["max_loading_percent"] = found.loading_percent["line"].max() * rng.uniform(1.01, 1.3)
    net.trafo["max_loading_percent"] = net.trafo3w["max_loading_percent"] = 500.0
    return net, lines, switches, {"min_vm_pu": found.min_vm_pu - 0.004, "max_vm_pu": 1.2}


@pytest.mark.parametrize("seed", seeds(range(4), range(4, 36)))
def test_equals_brute_force(seed):
    net, lines, switches, limits = small_case(seed)
    result = pr.restore(net, {"line": lines}, switchable={"switch": switches}, limits=pr.Limits(**limits))
    checked(net, result, lines)
    cut_free = result.plan.query("element == 'line'")["index"].tolist()
    net.line.loc[cut_free, "in_service"] = False
    best = best_restoration(net, [line for line in lines if line not in cut_free], switches, **limits)
    assert result.feasible == (best is not None)
    if result.feasible:
        found = result.objective_value, len(result.plan) - len(cut_free), result.after.loss_mw
        assert found == approx(best, abs=1e-6)


@pytest.mark.parametrize("seed", seeds(range(3), range(24)))
def test_the_search_for_large_nets_equals_enumeration(seed, monkeypatch):
    net = random_feeders(seed, 18, 3)
    pp.runpp(net, numba=False)
    net.line["max_i_ka"] = 1.25 * net.res_line.i_ka.max()
    faults = {"line": net.res_line.i_ka.nlargest(2).index}
    exact = pr.restoration_table(net, faults, verify=False, options={"effort": 10})
    monkeypatch.setattr(supply, "_MOST_LISTED", 1)
    found = pr.restoration_table(net, faults, verify=False, options={"effort": 0.2 if seed < 3 else 1})
    columns = ["unsupplied_mw", "operations"]
    np.testing.assert_allclose(found[columns], exact[columns], atol=1e-9)


def test_every_line_fault_of_oberrhein(nets):
    table = pr.restoration_table(nets["oberrhein"], verify=False, options={"effort": 0.02})
    assert table["index"].tolist() == nets["oberrhein"].line.index.tolist()
    assert table.feasible.all()
    assert (table.restored_mw <= table.interrupted_mw + 1e-9).all()
    assert table.limiting_element[table.restored_mw > 0].notna().all()


@pytest.mark.parametrize("faults", [{"line": [1087, 13417]}, pytest.param(None, marks=slow)], ids=["two", "all"])
def test_no_load_is_shed_where_switching_alone_keeps_the_limits(faults):
    """After these two faults, that takes many operations, and dropping some load takes one."""
    table = pr.restoration_table(pandapower.networks.lv_schutterwald(), faults, verify=faults is not None)
    assert (table.unsupplied_mw <= table.interrupted_mw + 1e-9).all()


@slow
def test_every_line_fault_of_oberrhein_by_runpp(nets):
    net = nets["oberrhein"]
    for row in pr.restoration_table(net, verify=False).itertuples():
        result = pr.restore(net, {"line": [row.index]})
        applied, solution = checked(net, result, [row.index])
        assert oracle.within_limits(net, solution)
        assert not closed_on_loops(applied)
        assert (result.unsupplied_mw, len(result.plan)) == approx((row.unsupplied_mw, row.operations))


def test_a_transfer_that_needs_room_made_first(nets):
    net = nets["oberrhein"]
    result = pr.restore(net, {"line": [181]})
    applied, solution = checked(net, result, [181])
    assert result.unsupplied_mw == 0
    assert oracle.within_limits(net, solution)
    assert not closed_on_loops(applied)
    assert result.plan.unsupplied_mw.is_monotonic_decreasing


def test_three_faults_with_only_the_six_ties_operable(nets):
    net, lines = copy.deepcopy(nets["oberrhein"]), [0, 62, 120]
    ties = net.switch.index[~net.switch.closed].tolist()
    result = pr.restore(net, {"line": lines}, switchable={"switch": ties})
    checked(net, result, lines)
    assert steps(result)[:3] == [("line", line, "open") for line in lines]
    assert set(result.plan["index"][3:]) <= set(ties)
    assert "takes it out of service" in result.notes[-1]
    net.line.loc[lines, "in_service"] = False
    best = best_restoration(net, [], ties)
    assert (result.unsupplied_mw, len(result.plan) - 3, result.after.loss_mw) == approx(best, abs=1e-6)
    assert steps(pr.restore(net, {"line": lines}, switchable={"switch": ties})) == steps(result)[3:]


def test_a_locked_switch_moves_the_isolation_outwards(net):
    result = pr.restore(net, {"line": [1]}, locked={"switch": [1]})
    assert [index for _, index, _ in steps(result)] == [0, 2, 5]
    assert result.unsupplied_mw == 3.5


def test_a_faulted_tie_is_never_closed(net):
    result = pr.restore(net, {"line": [0, 2]})
    assert "close" not in result.plan.action.tolist()
    assert result.restored_mw == 0


def test_a_bus_fault(net):
    assert pr.restore(net, {"bus": [1]}).restored_mw == 2.0


@pytest.mark.parametrize("has_switches", [True, False])
def test_a_transformer_fault_closes_the_coupler(has_switches):
    net = blank_net()
    pp.create_buses(net, 3, [110.0, 20.0, 20.0])
    pp.create_ext_grid(net, 0)
    for bus in (1, 2):
        pp.create_transformer(net, 0, bus, "25 MVA 110/20 kV")
        pp.create_load(net, bus, 8.0)
    pp.create_switch(net, 1, 2, "b", closed=False)
    if has_switches:
        pp.create_switches(net, [0, 1], [0, 0], "t")
    result = pr.restore(net, {"trafo": [0]})
    result.apply(net)
    result.apply(net)
    pp.runpp(net, numba=False)
    assert steps(result)[-1] == ("switch", 0, "close")
    assert net.trafo.in_service[0] == has_switches
    assert net.res_trafo.p_lv_mw.fillna(0).tolist() == approx([0, -16])


def test_a_limit_that_no_shedding_mends_costs_no_load():
    result = pr.restore(named("cigre_mv"), {"line": [10]}, limits=pr.Limits(max_loading_percent=90))
    assert not result.feasible
    assert "shed" not in result.unsupplied.reason.tolist()
    assert result.violations.value.max() <= result.before.max_loading_percent + 1e-3
    assert "broken before the fault" in repr(result)


@pytest.mark.parametrize(
    "keywords",
    [{"method": "exhaustive"}, {"method": "clonr"}, {"method": "binary_de"}, {"evaluator": "runpp"}, {"n_jobs": 2}],
)
def test_the_common_keywords(net, keywords):
    assert pr.restore(net, {"line": [0]}, **keywords).restored_mw == 2.0


def test_a_weakness_that_the_fault_does_not_touch_costs_no_load(net):
    net.line.loc[4, "max_i_ka"] = 0.01
    assert pr.restore(net, {"line": [2]}).unsupplied_mw == 0
    strict = pr.restore(net, {"line": [2]}, limits=pr.Limits(max_loading_percent=100))
    assert (strict.unsupplied_mw, strict.feasible) == (0, False)


def test_a_net_with_one_way_to_go_on(net):
    result = pr.restore(net, {"line": [4]}, switchable={"switch": [3, 5]})
    assert steps(result) == [("switch", 5, "open")]
    assert pr.restore(net, {"line": [4]}, switchable={"switch": [5]}).stopped == "no_choice"


def test_constraints_scenarios_and_budget(net):
    assert pr.restore(net, {"line": [0]}, constraints={"peak_loading": 30}).restored_mw == 0
    peak = pr.Scenarios(hours=[1, 1], load_factor=[1.0, 3.0])
    result = pr.restore(net, {"line": [0]}, scenarios=peak)
    assert (result.restored_mw, result.unsupplied_mw) == (0, 7.0)
    assert pr.restore(net, {"line": [0]}, max_evaluations=1).stopped == "max_evaluations"


@pytest.mark.parametrize(
    ("faulted", "keywords", "message"),
    [
        ({"line": [9]}, {}, "line 9 is not an index"),
        ({"line": 0}, {}, "expected a list"),
        ([0], {}, "must look like"),
        ({"line": []}, {}, "names no element"),
        ({"bus": [0]}, {}, "between bus 0 and a source"),
        ({"line": [0]}, {"locked": {"line": [0]}}, "faulted and locked"),
        ({"line": [0]}, {"max_operations": 2}, "takes 3 operations"),
        ({"line": [0]}, {"uncertainty": 0.1}, "uncertainty must be"),
        ({"line": [0]}, {"method": "branch_exchange"}, "cannot search restoration states"),
    ],
)
def test_bad_input_is_named(net, faulted, keywords, message):
    with pytest.raises(pr.ReconfigError, match=message):
        pr.restore(net, faulted, **keywords)


def test_apply_refuses_another_net(net):
    result = pr.restore(net, {"line": [0]})
    net.line.loc[4, "to_bus"] = 2
    before = copy.deepcopy(net)
    with pytest.raises(pr.InputError, match="Nothing was changed"):
        result.apply(net)
    assert nets_equal(net, before)


def test_the_table_equals_restore_whatever_the_workers(net):
    table = pr.restoration_table(net)
    for row in table.itertuples():
        result = pr.restore(net, {"line": [row.index]})
        assert (row.restored_mw, row.operations) == (result.restored_mw, len(result.plan))
    pd.testing.assert_frame_equal(table, pr.restoration_table(net, n_jobs=2))
    with ProcessPoolExecutor(1) as executor:
        pd.testing.assert_frame_equal(table, pr.restoration_table(net, executor=executor))


def test_the_plot_marks_the_fault(net):
    from matplotlib.figure import Figure

    ax = pr.restore(net, {"line": [0]}).plot(ax=Figure().subplots())
    assert {"fault", "load without supply"} <= {text.get_text() for text in ax.get_legend().get_texts()}
