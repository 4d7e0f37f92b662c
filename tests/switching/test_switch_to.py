"""`switch_to`: the user's own state, and each step towards it, against runpp."""

import copy
import pickle
import random

import pandapower as pp
import pytest

import pp_reconfig as pr
from support import oracle
from support.generated import random_net, troubled_net
from support.nets import applied, named, ring
from support.plans import check_plan, walk
from support.readings import Meter
from support.seeds import seeds

approx = pytest.approx


def walked(net, **given):
    """The result, once runpp has agreed with each step, and nobody who ends with supply was without it."""
    result, after, live = pr.switch_to(net, **given), copy.deepcopy(net), oracle.supplied_buses(net)
    always = walk(after, result.plan, live)
    assert oracle.found_state(after) == oracle.found_state(applied(result, net))
    assert result.after.loss_mw == approx(oracle.solve(after).loss_mw, abs=1e-6)
    assert given.get("allow_interruption") or always == live & oracle.supplied_buses(after)
    return result


@pytest.mark.slow
def test_the_published_optimum_of_case33bw():
    net = named("case33bw")
    net.line["max_i_ka"] = 0.4
    result = walked(net, close={"line": [32, 33, 34, 35]}, open={"line": [6, 8, 13, 31]})
    assert 1000 * result.after.loss_mw == approx(139.55, abs=0.01)
    assert result.plan.action.tolist() == ["close", "open"] * 4
    assert result.feasible


def test_a_meshed_state_names_its_loop():
    result = walked(ring(switches=True), close={"switch": [9]})
    assert result.feasible and any("loop" in note for note in result.notes)


def test_load_left_off_comes_first():
    result = walked(ring((1.0, 0.5, 1.0, 1.0), switches=True), close={"switch": [9]}, open={"switch": [3, 4]})
    assert not result.feasible
    assert result.violations[["element", "index", "quantity", "value"]].to_numpy().tolist() == [
        ["load", 1, "unsupplied_mw", 0.5]
    ]
    assert str(result).startswith("0.500 MW of load is left WITHOUT SUPPLY")


def test_an_overload_is_a_violation():
    net = ring((3.0, 3.0, 3.0, 3.0), switches=True)
    net.switch["closed"] = net.switch.index != 4
    result = walked(net, close={"switch": [4]}, open={"switch": [0]})
    assert result.violations[["element", "index"]].to_numpy().tolist() == [["line", 4]]
    assert result.violations.value[0] == approx(oracle.solve(applied(result, net)).max_loading_percent, abs=1e-3)


@pytest.mark.parametrize("seed", seeds([0, 38], range(240)))
def test_any_state_of_a_troubled_net(seed):
    meter, rng = Meter(troubled_net(seed)), random.Random(seed)
    wiring, allowed = meter.wiring, {"allow_interruption": rng.random() < 0.4}
    closing = {switch for switch in wiring.found if rng.random() < 0.75}
    opening = set(rng.sample(sorted(set(meter.net.switch.index) - wiring.found), rng.randint(0, 2)))
    target = wiring.found - closing | opening
    given = {"close": {"switch": sorted(closing)}, "open": {"switch": sorted(opening)}, **allowed}
    if wiring.joins_unlike_phases(target) or (wiring.turned(wiring.found, target) and not any(allowed.values())):
        with pytest.raises(pr.InputError, match="unlike phase"):
            pr.switch_to(meter.net, **given)
    elif meter.solution(target):
        result = pr.switch_to(meter.net, **given)
        check_plan(meter, result.plan, target, reverse_feed=True, **allowed)
        is_off = not meter.net.load.bus.isin(wiring.supplied(target)).all()
        assert result.feasible == (not is_off and not meter.broken(target))


@pytest.mark.parametrize("seed", seeds([], range(48)))
def test_any_state_of_an_untidy_net(seed):
    net, rng = random_net(seed), random.Random(seed)
    table, column = ("switch", "closed") if len(net.switch) else ("line", "in_service")
    is_closed = net[table][column]
    given = {
        "close": {table: [label for label in is_closed.index[~is_closed] if rng.random() < 0.6]},
        "open": {table: rng.sample(is_closed.index[is_closed].tolist(), rng.randint(0, 3))},
    }
    try:
        walked(net, **given)
    except pr.InputError as refusal:
        assert "unlike phase" in str(refusal) and oracle.ties_across_shifts(net)


def test_names_and_bad_input():
    net = ring(switches=True)
    net.switch["name"] = [*"abcdefg", "twin", "twin", "tie"]
    result = pr.switch_to(net, close={"switch": ["tie", "a"]}, open={"switch": ["e"]})
    assert result.plan["index"].tolist() == [9, 4]
    assert "Already as asked, and so no step: switch 0." in result.notes
    for given, message in [
        ({"open": {"switch": ["twin"]}}, "twin.*7, 8"),
        ({"open": {"switch": ["x"]}}, "'x'"),
        ({"open": {"switch": [77]}}, "77"),
        ({"open": [3]}, "open must look like"),
        ({"open": {"switch": [9]}, "close": {"switch": ["tie"]}}, "switch 9 is in both"),
    ]:
        with pytest.raises(pr.InputError, match=message):
            pr.switch_to(net, **given)


def test_a_state_without_a_solution():
    net = ring((25.0, 25.0, 25.0, 25.0), switches=True)
    net.switch["closed"] = net.switch.index != 4
    with pytest.raises(pr.NoSolutionError, match="given state"):
        pr.switch_to(net, close={"switch": [4]}, open={"switch": [0]})


@pytest.mark.parametrize(
    "keywords",
    [
        {"evaluator": "runpp"},
        {"uncertainty": pr.Uncertainty(load=0.1)},
        {"scenarios": pr.Scenarios(load_factor=[1.0, 1.0])},
        {"run_control": True},
    ],
    ids=lambda keywords: next(iter(keywords)),
)
def test_the_common_keywords(keywords):
    net = ring(switches=True)
    result = pickle.loads(pickle.dumps(pr.switch_to(net, {"switch": [9]}, {"switch": [4]}, **keywords)))
    result.apply(net)
    pp.runpp(net, numba=False)
    assert [result.after.loss_mw, result.plan.loss_mw[1]] == approx([net.res_line.pl_mw.sum()] * 2, abs=1e-6)
