import copy
import itertools
import math
import pickle
import random

import numpy as np
import pandapower as pp
import pytest
from pandapower.toolbox import nets_equal

import pp_reconfig as pr
from pp_reconfig.studies.reliability import remote_search, remote_steps
from support.faults import worked_feeder
from support.generated.protected import protected_net, ring_main, stations, two_ties, with_times
from support.seeds import seeds
from support.shared import shared_path
from support.switch_times import TimedFaults

approx = pytest.approx


def weights(net, objective):
    """Of the loads that have supply. An hour without it costs so much."""
    counted = net.load.in_service & net.load.bus.isin(TimedFaults(net).effects.live)
    if objective == "saidi":
        customers = net.load.get("customers", 1.0) * counted
        return (customers / customers.sum()).to_numpy()
    power = (net.load.p_mw * net.load.scaling).clip(lower=0) * counted
    return (power if objective == "ens" else 1000 * power * net.load.cost_per_kwh).to_numpy()


def saidi_with(net, chosen, **options):
    net = copy.deepcopy(net)
    net.switch.loc[list(chosen), "switching_h"] = 0.1
    return pr.reliability(net, **options).saidi_h


@pytest.mark.parametrize("seed", seeds(range(3), range(45)))
@pytest.mark.parametrize("make", [protected_net, lambda seed: stations(seed, 4), ring_main], ids=["untidy", "lv", "mv"])
def test_generated_nets_against_brute_force(make, seed):
    net, rng, objective = make(seed), random.Random(seed), ["saidi", "ens", "cost"][seed % 3]
    net.motor, net.asymmetric_load = net.motor[:0], net.asymmetric_load[:0]
    net.load["cost_per_kwh"] = [rng.uniform(0, 40) for _ in net.load.index]
    if seed % 2:
        with_times(net, seed)
    options = {"back_feed": seed % 5 < 4, "reverse_feed": seed % 4 == 2}
    default_h, remote_h = math.inf if seed % 7 == 1 else 1.0, 0.05 if seed % 8 == 2 else 0.1
    offered = net.switch.index[net.switch.type != "fuse"].tolist()
    candidates = rng.sample(offered, min(len(offered), 7))
    result = pr.place_switches(net, 3, objective, remote_h, default_h, candidates, **options)

    faults, weight = TimedFaults(net, **options), weights(net, objective)
    times = net.switch.reindex(columns=["switching_h"]).switching_h.fillna(default_h).to_dict()
    slow = [switch for switch in candidates if times[switch] > remote_h]
    values = result.sets.iloc[:, 1].tolist()
    assert values == approx(faults.best_sets(times, slow, 3, remote_h, weight))
    assert values == approx([faults.value(times, each, remote_h, weight) for each in result.sets.switches])
    assert result.bound == approx(faults.value(times, slow, remote_h, weight))
    assert all(len(each) <= count and set(each) <= set(slow) for count, each in result.sets.switches.items())
    assert result.sets.exact.all() and result.stopped == "exhausted"


def shortfall(seed, monkeypatch):
    """The most, over the budgets, by which the search alone saves less than trying every set, as a share."""
    net = with_times(ring_main(seed, 14), seed) if seed % 3 == 1 else ring_main(seed, 14)
    monkeypatch.setattr(remote_search, "_MOST_SETS", 10**6)
    proven = pr.place_switches(net, 5).sets
    monkeypatch.setattr(remote_search, "_MOST_SETS", 0)
    found = pr.place_switches(net, 5, seed=seed).sets
    assert proven.exact.all() and not found.exact.all()
    assert found.saidi_h[found.exact].tolist() == approx(proven.saidi_h[found.exact].tolist())
    return ((found.saidi_h - proven.saidi_h) / (proven.saidi_h[0] - proven.saidi_h + 1e-3)).abs().max()


@pytest.mark.parametrize("seed", [1, 18])  # in the second, the best four switches need another tie than the best three
def test_the_search_reaches_what_enumeration_proves(seed, monkeypatch):
    assert shortfall(seed, monkeypatch) < 1e-9


@pytest.mark.slow
def test_the_search_seldom_misses_and_then_narrowly(monkeypatch):
    shortfalls = np.array([shortfall(seed, monkeypatch) for seed in range(80)])
    assert (shortfalls < 1e-9).sum() >= 76 and shortfalls.max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 5))
def test_a_real_feeder_has_one_curve_for_all_seeds(seed):
    net = pp.from_json(shared_path("nets", "cineldi_mv.json"))
    with pytest.warns(UserWarning, match="breaker was assumed"):
        first, other = (pr.place_switches(net, 10, seed=each).sets.saidi_h.tolist() for each in (0, seed))
    assert other == approx(first)


def test_only_the_back_feed_that_the_ratings_allow_is_credited():
    net = two_ties()
    free, limited = (pr.place_switches(net, 4, back_feed=each).sets for each in (True, "within_limits"))
    assert free.saidi_h.tolist() == approx([1, 1, 0.1, 0.1, 0.1])
    # A tie carries one load. Two switches bring back the 10 customers, three the 30, and four all.
    assert limited.saidi_h.tolist() == approx([1, 1, 0.775, 0.325, 0.1])
    assert limited.switches.tolist() == [[], [], [2, 4], [1, 2, 3], [1, 2, 3, 4]]
    assert limited.exact.all()


@pytest.mark.parametrize("seed", seeds([0], range(12)))
def test_within_limits_against_trying_every_set(seed, monkeypatch):
    net, options = ring_main(seed, 5, max_i_ka=0.06), {"back_feed": "within_limits"}
    candidates = [*net.switch.index[~net.switch.closed], *net.switch.index[net.switch.closed][1:5]]
    sets = [itertools.combinations(candidates, size) for size in range(3)]
    least = np.minimum.accumulate([min(saidi_with(net, each, **options) for each in own) for own in sets])
    assert pr.place_switches(net, 2, candidates=candidates, **options).sets.saidi_h.tolist() == approx(least)

    monkeypatch.setattr(remote_steps, "_FEW_SETS", 0)
    monkeypatch.setattr(remote_steps, "_MOST_CHECKS", 1)
    hasty = pr.place_switches(net, 2, candidates=candidates, **options)
    assert hasty.sets.saidi_h.tolist() == approx([saidi_with(net, each, **options) for each in hasty.sets.switches])
    assert hasty.sets.saidi_h[hasty.sets.exact].tolist() == approx(least[hasty.sets.exact])
    assert hasty.bound <= least[-1] + 1e-12


@pytest.mark.parametrize("default_h", [2.0, math.inf])
def test_after_apply_reliability_gives_the_figure(default_h):
    net = with_times(ring_main(1), 1)
    found = copy.deepcopy(net)
    result = pickle.loads(pickle.dumps(pr.place_switches(net, 4, switching_h=default_h)))
    assert nets_equal(net, found) and result.sets.saidi_h.nunique() > 2
    for count in (4, 2, 3, 0):  # each takes the one before back
        result.apply(net, count=count)
        once = net.switch.copy()
        result.apply(net, count=count)
        assert net.switch.equals(once)
        assert pr.reliability(net, math.inf).saidi_h == approx(result.sets.saidi_h[count])
    assert net.switch.switching_h.fillna(default_h).equals(found.switch.switching_h.fillna(default_h))


def drop(net, switch):
    net.switch = net.switch.drop(switch)


def move(net, switch):
    net.switch.loc[switch, "element"] += 1


def spoil(net, switch):
    net.switch["switching_h"] = "soon"


@pytest.mark.parametrize(("change", "message"), [(drop, "is missing"), (move, "sits elsewhere"), (spoil, "soon")])
def test_apply_writes_nothing_to_a_net_that_has_changed(change, message):
    net = worked_feeder()
    result = pr.place_switches(net)
    change(net, result.sets.switches[3][-1])
    before = net.switch.copy()
    with pytest.raises(pr.InputError, match=message):
        result.apply(net)
    assert net.switch.equals(before)


@pytest.mark.parametrize("count", [-1, 3, 1.5, True])
def test_apply_refuses_a_budget_that_was_not_studied(count):
    net = worked_feeder()
    with pytest.raises(pr.InputError, match="from 0 to 2"):
        pr.place_switches(net, 2).apply(net, count=count)
    assert "switching_h" not in net.switch


def test_names_stand_for_indices_and_stay_text_on_the_page():
    net = worked_feeder()
    net.switch["name"] = ["<b>Mill & Co</b>", "Church", "twin", "twin", None, "fuse"]
    net.switch.index = [50, 7, 31, 2, 90, 11]
    result = pr.place_switches(net, 5, candidates=["<b>Mill & Co</b>", "Church", 7])
    assert result.sets.switches.tolist() == [[], [], *[[7, 50]] * 4]
    assert result.sets.saidi_h[0] - result.sets.saidi_h[2] == approx(0.15 * 0.9 * 130 / 200)
    assert "Church" in str(result) and "One switch alone gains nothing" in str(result)
    assert "&lt;b&gt;Mill &amp; Co" in result.to_html() and "<b>Mill" not in result.to_html()
    assert result.plot().lines[0].get_ydata().tolist() == result.sets.saidi_h.tolist()
    with pytest.raises(pr.InputError, match=r"2 rows of net\.switch have the name 'twin'"):
        pr.place_switches(net, candidates=["twin"])


def test_a_net_that_never_fails_and_a_budget_of_none():
    net = worked_feeder()
    assert pr.place_switches(net, 0).sets.saidi_h.tolist() == approx([pr.reliability(net).saidi_h])
    net.line["failure_rate_per_year"] = 0.0
    result = pr.place_switches(net)
    result.apply(net)
    assert "stays at 0.0000" in str(result) and (net.switch.switching_h == 1).all()


@pytest.mark.parametrize(
    ("limit", "stopped"),
    [
        ({"max_evaluations": 1}, "max_evaluations"),
        ({"max_evaluations": 100}, "max_evaluations"),
        ({"time_limit_s": 0}, "time_limit"),
    ],
)
def test_a_search_that_is_cut_short_says_so_and_its_figures_hold(limit, stopped):
    net = ring_main(0, 14)
    result = pr.place_switches(net, 4, **limit)
    assert result.stopped == stopped and "ended the search" in str(result) and not result.sets.exact[4]
    assert result.evaluations <= limit.get("max_evaluations", 0)
    assert result.sets.saidi_h[4] == approx(saidi_with(net, result.sets.switches[4]))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"count": -1}, "count is -1"),
        ({"count": 2.5}, "whole number"),
        ({"objective": "saifi"}, "no objective 'saifi'"),
        ({"objective": "cost"}, "cost_per_kwh"),
        ({"cost_column": "price"}, "only with objective"),
        ({"remote_h": math.nan}, "remote_h"),
        ({"remote_h": 1.0}, "no candidate takes longer"),
        ({"candidates": []}, "is empty"),
        ({"candidates": "Church"}, "must be a list"),
        ({"candidates": [99]}, "99 is not an index"),
        ({"candidates": [5]}, "switch 5 is a fuse"),
        ({"candidates": [1], "locked": {"switch": [1]}}, "switch 1 is a fuse, is locked"),
        ({"limits": pr.Limits()}, "within_limits"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(pr.InputError, match=message):
        pr.place_switches(worked_feeder(), **given)


def test_a_missing_price_and_a_net_without_switches_are_named():
    net = worked_feeder()
    net.load["price"] = [1.0, np.nan, 2.0, 0.0]
    with pytest.raises(pr.InputError, match="price is missing for load 1"):
        pr.place_switches(net, objective="cost", cost_column="price")
    net.switch = net.switch[:0]
    with pytest.raises(pr.InputError, match="no switches"):
        pr.place_switches(net)
