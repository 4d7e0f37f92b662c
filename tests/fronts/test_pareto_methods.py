"""The optimisers, their spaces and `compare`."""

import math
import random

import numpy as np
import pandapower as pp
import pytest

import pp_reconfig as pr
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.networks.unbalanced import rdmt34, rdmt123
from pp_reconfig.search.driver import Search
from pp_reconfig.search.pareto import indicators
from pp_reconfig.search.pareto.archive import Archive, FrontProblem, layers
from pp_reconfig.search.rules.limits import Bounds
from pp_reconfig.search.scoring.scores import Scores
from pp_reconfig.search.spaces.placement import PlacementSpace, Units
from pp_reconfig_plugins.evaluators.compiled import Compiled
from pp_reconfig_plugins.objectives.switching import Losses
from support.nets import named, ring
from support.zdt import distance_to_zdt1

METHODS = ("nsga2", "mepso", "mots")
SLOW = pytest.mark.slow


def renumbered(net, seed):
    labels = np.random.default_rng(seed).permutation(len(net.bus))
    pp.toolbox.reindex_buses(net, dict(zip(net.bus.index, labels, strict=True)))
    net.bus = net.bus.sort_index()
    return net


@pytest.mark.parametrize(
    ("shuffle", "seeds"), [(True, 3), *(pytest.param(each, 10, marks=SLOW) for each in (True, False))]
)
def test_share_of_the_true_front(shuffle, seeds):
    net = renumbered(named("case33bw"), 1) if shuffle else named("case33bw")
    found = pr.compare(net, units_mw=[0.5, 0.75, 1.0], max_evaluations=3000, seeds=seeds)
    assert (len(found.reference), found.reference_origin) == (55, "by enumeration")
    assert (found.table.pfp_percent[list(METHODS)] >= [90, 90, 83]).all()
    assert (found.runs.evaluations == 3000).all()


@pytest.mark.parametrize(
    ("build", "units", "budget"), [(rdmt34, [0.3, 0.6], 400), pytest.param(rdmt123, [0.6, 1.2], 5000, marks=SLOW)]
)
def test_each_method_beats_chance(build, units, budget):
    study = {"units_mw": units, "objectives": ["ilp", "isc3"], "evaluator": "three_phase"}
    found = pr.compare(build(), max_evaluations=budget, **study)
    assert 30 < found.table.pfp_percent["random"] < 50  # it samples 40 % of the placements
    assert (found.rank_test("pfp_percent")["random"].dropna() < 0.01).all()
    assert "Mann-Whitney" in repr(found)
    assert found.plot("pfp_percent").has_data()


@pytest.mark.parametrize("method", ["nsga2", "mepso"])
def test_zdt1(method):
    gap, volume = distance_to_zdt1(method, 20_000)
    assert gap < 0.02
    assert volume > 0.97


@pytest.mark.parametrize("method", METHODS)
def test_one_objective_in_reconfigure(method):
    found = pr.reconfigure(named("case33bw"), method, max_evaluations=600)
    assert 1000 * found.after.loss_mw == pytest.approx(139.551, abs=1e-3)
    assert pr.reconfigure(named("case33bw"), method, max_operations=2).evaluations < 100


@pytest.mark.parametrize("operators", ["feeder", "thesis"])
def test_runs_repeat_and_leave_no_trace(operators):
    state, methods = random.getstate(), {method: (method, {"operators": operators}) for method in METHODS}
    methods["farthest"] = ("mepso", {"operators": operators, "guide_choice": "farthest"})
    study = {"units_mw": [(0, 1), 0.5, 0.5], "seeds": 2, "max_evaluations": 200}
    first, second = (pr.compare(named("case33bw"), methods, n_jobs=n_jobs, **study).runs for n_jobs in (1, 2))
    assert first.equals(second)
    assert first.losses.nunique() > 5
    assert random.getstate() == state


@pytest.mark.parametrize("method", METHODS)
def test_nothing_is_proposed_twice(method):
    model, asked = NetModel(named("case33bw")), []

    class Watched(FrontProblem):
        def evaluate(self, decisions):
            asked.extend(map(tuple, np.atleast_2d(decisions)))
            return super().evaluate(decisions)

    space = placements(model.grid, [(0.5, 0.5), (1, 1)])
    problem = Watched(space, Compiled(model), [Losses()], Bounds.of(model.grid, None))
    assert Search(method, None, 0).run(problem) == "exhausted"
    assert len(set(asked[1:993])) == 992


def placements(grid, ranges, n_sites=32):
    low, high = np.array(ranges, float).T
    return PlacementSpace(grid, np.arange(1, n_sites + 1), Units(low, high, 0 * low, np.ones((1, len(low)))))


@pytest.mark.parametrize(
    ("ranges", "count"),
    [([(1, 1), (2, 2), (1, 1)], 12), ([(1, 1), (0, 1)], 12 * 1001), ([(1, 1)] * 2 + [(2, 2), (3, 3)], 12)],
)
def test_the_space_keeps_its_contract(ranges, count):
    space, rng = placements(NetModel(ring()).grid, ranges, 4), np.random.default_rng(0)
    everything = {tuple(row) for rows in space.enumerate() for row in rows.tolist()}
    assert space.count() == len(everything) == count
    for first, second in space.sample(rng, 60).reshape(30, 2, -1):
        made = [first, space.mutate(first, rng), space.crossover(first, second, rng), *space.neighbours(first)]
        made += [space.repair(rng.normal(0, 9, space.size), rng), space.repair([math.nan] * space.size, rng)]
        assert set(map(tuple, np.array(made).tolist())) <= everything
        assert (space.repair(first, rng) == first).all()


def test_archive_and_layers_against_the_definition():
    model, rng = NetModel(ring()), np.random.default_rng(0)
    space = placements(model.grid, [(1, 1)], 4)
    archive = Archive(FrontProblem(space, Compiled(model), [Losses()] * 3, Bounds.of(model.grid, None)))
    table = np.c_[rng.choice([0, 0, 1, np.inf], 200), rng.integers(0, 6, (200, 3)), rng.integers(0, 3, 200)]
    table[:, 3] = 10 - table[:, 1] - table[:, 2] + rng.integers(0, 2, 200)
    for rows in np.split(np.arange(200), 10):
        archive.add(rows[:, None], Scores(table[rows]))
    feasible = table[table[:, 0] == 0, 1:4]
    best = {tuple(p) for p in feasible if not ((feasible <= p).all(axis=1) & (feasible < p).any(axis=1)).any()}
    assert sorted(map(tuple, archive.scores.objectives)) == sorted(best)
    layer = layers(Scores(table))
    assert set(map(tuple, table[layer == 0, 1:4])) == best
    assert layer[table[:, 0] == 0].max() < layer[table[:, 0] == 1].min() < layer[table[:, 0] > 1].min()


def test_indicators_by_hand():
    true = np.array([[0.0, 4.0], [1.0, 3.0], [2.0, 2.0], [4.0, 0.0]])
    found = indicators.quality(np.array([[0.0, 4.0], [2.0, 2.0], [3.0, 1.5]]), true)
    assert (found["pfp_percent"], found["error_ratio"]) == pytest.approx((50, 1 / 3))
    assert indicators.spread(true, true) == pytest.approx(1 / 3)
    assert indicators.hypervolume(true, np.array([4.0, 4.0])) == 5


def test_compare_on_one_objective():
    found = pr.compare(named("case33bw"), ["mots"], objective="losses", seeds=4, max_evaluations=100)
    assert found.table.losses["mots"] < found.table.losses["random"]
    assert found.table.p_value["mots"] < 0.05


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": ["nsga"]}, "Did you mean 'nsga2'"),
        ({"methods": []}, "empty"),
        ({"seeds": 0}, "seeds"),
        ({"seed": 1}, "see its argument seeds"),
        ({"unit_mw": [1]}, "no argument 'unit_mw'"),
        ({"limits": pr.Limits(min_vm_pu=1.05), "seeds": 1}, "meets the limits"),
    ],
)
def test_bad_comparisons(arguments, message):
    with pytest.raises(pr.ReconfigError, match=message):
        pr.compare(ring(), **arguments)
