"""`plan_outage`: every step there and back is carried out on the net, and solved by runpp."""

import copy
import pickle
import random

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_reconfig as pr
from support import oracle
from support.best_restoration import Fault, isolable_faults
from support.faults import element_graph, lost_mw, reach, worked_feeder
from support.generated import random_net, troubled_net
from support.nets import applied, assert_same_tables, named, ring
from support.plans import check_plan, walk
from support.readings import Meter
from support.seeds import seeds

approx = pytest.approx


def state_of(net):
    tables = ("line", "trafo", "trafo3w")
    return net.switch.closed.tolist(), *(net[table].in_service.tolist() for table in tables)


def steps(plan):
    return [f"{action} {element} {index}" for element, index, action in plan[["element", "index", "action"]].to_numpy()]


def there_and_back(net, elements, **keywords):
    """The result, once runpp has agreed with all that it says."""
    result, walked, live = pr.plan_outage(net, elements, **keywords), copy.deepcopy(net), oracle.supplied_buses(net)
    always, during = walk(walked, result.plan, live), applied(result, net)
    assert state_of(walked) == state_of(during)
    graph, is_open = element_graph(during), set(during.switch.index[~during.switch.closed])
    energised = reach(graph, oracle.SOURCES, is_open)
    for table, labels in elements.items():
        assert energised.isdisjoint(labels if table == "bus" else [(table, label) for label in labels])
    supplied, as_found = oracle.supplied_buses(during), lost_mw(net, live)
    assert result.unsupplied_mw == approx(lost_mw(net, supplied) - as_found, abs=1e-9)
    assert result.interrupted_mw == approx(lost_mw(net, always) - as_found, abs=1e-9)
    assert result.unsupplied.p_mw.clip(lower=0).sum() == approx(result.unsupplied_mw, abs=1e-9)
    assert walk(walked, result.plan_back, live) >= always
    assert state_of(walked) == state_of(net)
    if not keywords.get("allow_interruption"):
        assert result.restored_mw == 0
    return result


def oberrhein(share=1.0):
    net = named("mv_oberrhein")
    net.load["scaling"] *= share
    return net


def freeable(net):
    """The transformers, and the lines on a loop that have a switch at each end."""
    graph = nx.MultiGraph([*zip(net.line.from_bus, net.line.to_bus, strict=True), tuple(net.trafo.lv_bus)])
    bridges, switches = set(map(frozenset, nx.bridges(graph))), net.switch.element[net.switch.et == "l"].value_counts()
    lines = [
        line for line in switches.index[switches == 2] if {*net.line.loc[line, ["from_bus", "to_bus"]]} not in bridges
    ]
    return [*(("trafo", label) for label in net.trafo.index), *(("line", label) for label in sorted(lines))]


SAMPLES = [
    pytest.param(slice(1, None, 100), id="some"),
    pytest.param(slice(None), id="all", marks=pytest.mark.slow),
]


@pytest.mark.parametrize("sample", SAMPLES)
def test_at_light_load_nobody_in_oberrhein_is_interrupted(sample):
    net = oberrhein(0.25)
    elements = freeable(net)
    assert len(elements) > 100
    for table, label in elements[sample]:
        result = there_and_back(net, {table: [label]})
        assert (result.interrupted_mw, result.feasible) == (0, True), f"{table} {label}"
        assert not result.plan.overload.any() and not result.plan_back.overload.any()


@pytest.mark.parametrize("sample", [pytest.param(slice(1), id="one"), SAMPLES[1]])
def test_at_full_load_an_answer_holds_or_names_what_stops_it(sample):
    net = oberrhein()
    for table, label in freeable(net)[sample]:
        result = there_and_back(net, {table: [label]})
        assert result.feasible and oracle.within_limits(net, oracle.solve(applied(result, net)))
        if result.unsupplied_mw:
            assert result.limiting.is_broken and set(result.unsupplied.reason) <= {"limits", "shed"}
            assert f"{result.limiting.element} {result.limiting.label}" in str(result).split("The limit that stops")[1]
        for plan in (result.plan, result.plan_back):
            assert plan.overload.tolist() == (plan.max_loading_percent > 100).tolist()
            assert plan.warning[plan.overload].str.contains("overload").all()


class Work(Fault):
    """All load has supply when it is moved, and so keeps its phase."""

    def _breach(self, opened):
        if not self.allow_interruption and self.wiring.turned(self.wiring.found, opened):
            return "live load is moved across unlike phases"
        return super()._breach(opened)


@pytest.mark.parametrize("seed", seeds([7], range(160)))
def test_the_rules_hold_in_troubled_nets(seed):
    meter, rng = Meter(troubled_net(seed)), random.Random(seed)
    (table, label), allowed = rng.choice(isolable_faults(meter.net)), {"allow_interruption": rng.random() < 0.3}
    result, work = pr.plan_outage(meter.net, {table: [label]}, **allowed), Work(meter, (table, label), **allowed)
    opened = oracle.found_state(applied(result, meter.net)).open_switches
    work.check_state(opened)
    work.check_best(opened)
    check_plan(meter, result.plan.drop(columns="stage"), opened, **allowed)
    check_plan(meter, result.plan_back.drop(columns="stage"), meter.wiring.found, start=opened, **allowed)


@pytest.mark.parametrize("seed", seeds([3], range(36)))
def test_any_element_of_an_untidy_net(seed):
    net, rng = random_net(seed), random.Random(seed)
    for table in ("line", "trafo", "trafo3w", "bus"):
        if labels := net[table].index[net[table].in_service].tolist():
            try:
                there_and_back(net, {table: [rng.choice(labels)]})
            except pr.InputError as refusal:
                assert table == "bus" and "No operable switch lies between" in str(refusal)


def test_the_tie_closes_before_the_line_opens():
    result = there_and_back(ring(switches=True), {"line": [1]})
    assert steps(result.plan) == ["close switch 9", "open switch 2", "open switch 3"]
    assert steps(result.plan_back) == ["close switch 3", "close switch 2", "open switch 9"]
    assert result.plan.stage.tolist() == ["transfer", "isolate", "isolate"]
    assert (result.moved_mw, result.interrupted_mw, result.periods) == (3, 0, None)


def test_a_bus_takes_only_its_own_load_with_it():
    result = there_and_back(ring((1.0, 0.5, 1.0, 1.0), switches=True), {"bus": [2]})
    assert result.unsupplied[["index", "p_mw", "reason"]].to_numpy().tolist() == [[1, 0.5, "work section"]]
    assert result.moved_mw == 2
    assert "0.500 MW of load is WITHOUT SUPPLY" in str(result)


def test_a_spur_has_no_path():
    result = there_and_back(worked_feeder(), {"line": [4]}, switchable="all")
    assert result.unsupplied_mw == 0.5


def test_an_outage_that_blacks_out_the_net():
    net = ring(switches=True)
    net.ext_grid["bus"] = high = pp.create_bus(net, 110.0)
    pp.create_transformer(net, high, 0, "25 MVA 110/20 kV")
    result = there_and_back(net, {"trafo": [0]})
    assert (result.unsupplied_mw, set(result.unsupplied.reason)) == (4, {"no path"})
    assert "blacks out the whole net" in str(result).splitlines()[0]
    with pytest.raises(pr.InputError, match=f"between bus {high} and a source"):
        pr.plan_outage(net, {"bus": [high]})


def test_names():
    net = ring(switches=True)
    net.line["name"] = ["Mill", "Dam", "twin", "twin", None]
    assert pr.plan_outage(net, {"line": ["Dam"]}).faulted == (("line", 1),)
    for elements, message in [
        ({"line": ["twin"]}, "twin.*2, 3"),
        ({"line": ["Damm"]}, "Damm"),
        ({"line": [77]}, "line 77 is not an index"),
        ({"line": "Dam"}, "expected a list"),
        ({"load": [0]}, "keys among line"),
        ({}, "names no element"),
    ]:
        with pytest.raises(pr.InputError, match=message):
            pr.plan_outage(net, elements)


def unlike_stations():
    """Bus 1 feeds 3, and 2 feeds 4, by 150 degrees apart. Line 2 is the tie."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [110.0, 20.0, 20.0, 20.0, 20.0])
    pp.create_ext_grid(net, 0)
    pp.create_transformers_from_parameters(net, [0, 0], [1, 2], 25, 110, 20, 0.4, 12, 0, 0, shift_degree=[0, 150])
    pp.create_lines_from_parameters(net, [1, 2, 3], [3, 4, 4], 1.0, 0.2, 0.1, 0.0, 0.4)
    pp.create_switches(net, [1, 3, 2, 3], [0, 0, 1, 2], "l", [True, True, True, False])
    pp.create_loads(net, [3, 4], [1.0, 2.0])
    return net


def test_across_unlike_phases_only_with_an_interruption():
    net = unlike_stations()
    refused = there_and_back(net, {"line": [0]})
    assert refused.unsupplied_mw == 1 and "allow_interruption=True" in refused.notes[-1]
    result = there_and_back(net, {"line": [0]}, allow_interruption=True)
    assert (result.unsupplied_mw, result.restored_mw) == (0, 1)
    assert steps(result.plan)[:2] == ["open switch 0", "close switch 3"]
    assert steps(result.plan_back)[-2:] == ["open switch 3", "close switch 0"]
    assert "1.000 MW is interrupted briefly" in str(result)


@pytest.mark.parametrize("n_scenarios", [pytest.param(None, marks=pytest.mark.slow), 3])
def test_the_periods_are_the_steps_in_which_runpp_keeps_the_limits(n_scenarios):
    net, times = ring(switches=True), pd.date_range("2030-01-07", periods=8, freq="3h")
    factors = 2.0 + np.sin(np.arange(8) * np.pi / 2.5)
    p_mw = pd.DataFrame(np.outer(factors, net.load.p_mw), times, net.load.index)
    result = pr.plan_outage(
        net, {"line": [0]}, scenarios=pr.Scenarios.from_profiles({("load", "p_mw"): p_mw}, n_scenarios)
    )
    assert result.feasible and result.unsupplied_mw > 0
    net.switch["closed"], holds = net.switch.element != 0, []
    for values in p_mw.to_numpy():
        net.load["p_mw"] = values
        holds.append(oracle.within_limits(net, oracle.solve(net)))
    listed = [bool(((result.periods.start <= time) & (time <= result.periods.end)).any()) for time in times]
    assert listed == holds and 0 < sum(holds) < len(holds)
    assert result.periods.hours.sum() == 3 * sum(holds)


@pytest.mark.parametrize("has_switches", [pytest.param(True, marks=pytest.mark.slow), False])
def test_the_evaluators_agree(has_switches):
    net = unlike_stations()
    net.trafo["shift_degree"] = 150.0
    if has_switches:
        pp.create_switches(net, [0, 1], [0, 0], "t")
    plain = there_and_back(net, {"trafo": [0]})
    assert plain.interrupted_mw == 0
    for keywords in ({"evaluator": "runpp"}, {"uncertainty": pr.Uncertainty(load=0.1)}):
        result = pr.plan_outage(net, {"trafo": [0]}, **keywords)
        pd.testing.assert_frame_equal(result.plan, plain.plan, atol=1e-5)
        pd.testing.assert_frame_equal(result.plan_back, plain.plan_back, atol=1e-5)


def test_controllers_act_in_every_step():
    net = ring((2.0, 2.0, 2.0, 2.0), switches=True)
    net.ext_grid["bus"] = high = pp.create_bus(net, 110.0)
    for _ in range(2):
        trafo = pp.create_transformer(net, high, 0, "25 MVA 110/20 kV")
        pp.control.DiscreteTapControl(net, trafo, 1.02, 1.04)
    result = pr.plan_outage(net, {"trafo": [1]}, run_control=True)
    during = copy.deepcopy(net)
    during.trafo.at[1, "in_service"] = False
    for state, plan in ((during, result.plan), (net, result.plan_back)):
        pp.runpp(state, run_control=True, numba=False)
        assert plan.loss_mw.iloc[-1] == approx(state.res_line.pl_mw.sum() + state.res_trafo.pl_mw.sum(), abs=1e-6)


def test_the_result_travels_and_saves_itself(tmp_path):
    net = ring(switches=True)
    net.switch["name"] = "<b>=1+1"
    untouched = copy.deepcopy(net)
    result = pr.plan_outage(net, {"line": [1]})
    assert_same_tables(net, untouched)
    back = pickle.loads(pickle.dumps(result))
    assert str(back) == str(result) and state_of(applied(back, net)) == state_of(applied(result, net))
    result.to_html(tmp_path / "outage.html")
    page = (tmp_path / "outage.html").read_text()
    assert "The way back" in page and "<b>=1+1" not in page
    result.save_plan_back(tmp_path / "back.csv")
    assert pd.read_csv(tmp_path / "back.csv")["index"].tolist() == result.plan_back["index"].tolist()
