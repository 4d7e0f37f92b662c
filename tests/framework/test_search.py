"""The problem, the radial space, the budget, and users' own functions."""

import itertools
import random
import signal

import networkx as nx
import numpy as np
import pytest
from deap import algorithms, creator, tools

import pp_reconfig as pr
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.topology.graph import branches_on_loops, build_graph
from pp_reconfig.grid.topology.spanning import cotrees, log_count
from pp_reconfig.grid.topology.switching import resolve_switching
from pp_reconfig.plugin_api import LossEstimate, PowerFlow, RadialSpace, exchange_changes
from pp_reconfig.search.scoring import cache
from support.generated import random_feeders
from support.nets import LIFTED, named, open_branch_numbers, ring

OPTIMUM_33 = [7, 9, 14, 32, 37]


def space_of(net, **arguments):
    grid = NetModel(net).grid
    return RadialSpace(grid, resolve_switching(grid), **arguments)


@pytest.mark.parametrize("seed", range(20))
def test_trees_and_loops_of_random_multigraphs(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 7))
    ends = np.array([(bus, rng.integers(bus)) for bus in range(1, n)] + rng.integers(n, size=(4, 2)).tolist())
    graph = build_graph(n, ends, np.array([rng.integers(n)]))

    def connected_without(edges):
        rest = nx.MultiGraph(np.delete(ends, list(edges), axis=0).tolist())
        return len(rest) == n and nx.is_connected(rest)

    expected = [edges for edges in itertools.combinations(range(len(ends)), 4) if connected_without(edges)]
    listed = [tuple(sorted(edges)) for lists in cotrees(graph) for edges in itertools.product(*lists)]
    assert sorted(listed) == expected
    assert np.exp(log_count(graph, np.ones(len(ends)))) == pytest.approx(len(expected))
    on_loops = branches_on_loops(graph, np.zeros(len(ends), bool))
    assert on_loops.tolist() == [connected_without([edge]) for edge in range(len(ends))]


@pytest.mark.parametrize("max_operations", [None, 4])
def test_every_operator_gives_valid_decisions(max_operations):
    space, rng = space_of(random_feeders(3, 25, 4), max_operations=max_operations), np.random.default_rng(0)
    valid = {tuple(row) for batch in space.enumerate() for row in batch.tolist()}
    assert len(valid) == space.count() if max_operations is None else len(valid) < space.count()
    for first, second in zip(space.sample(rng, 30), space.sample(rng, 30), strict=True):
        child = space.crossover(first, second, rng)
        made = [first, child, space.mutate(first, rng), space.repair(rng.normal(10, 20, space.size), rng)]
        assert {tuple(row.tolist()) for row in made} <= valid
        assert max_operations or set(first) & set(second) <= set(child)
        assert space.repair(first, rng).tolist() == first.tolist()
        assert space.from_bits(space.to_bits(first[None])[0], rng).tolist() == first.tolist()
        one_move_away = {row for row in valid if len(set(row) - set(first.tolist())) == 1}
        assert set(map(tuple, space.neighbours(first).tolist())) == one_move_away


def test_the_loss_estimate_is_right_to_first_order():
    """Close rivals: a tiny load between two like feeders. Fixed currents miss how loads follow their voltage."""
    net = ring((8.0, 12.0, 0.0001, 12.0, 8.1))
    net.line["in_service"] = net.line.index != 2
    space = space_of(net)
    start, moves = space.start, space.exchanges(space.start)
    move = moves[space.points.branch[moves.point] == 3]
    before, after = PowerFlow(space.grid).solve(space.settings(np.r_[[start], move.applied_to(start)])).loss_mw[:, 0]
    model = LossEstimate(space.grid, np.ones(1)).linearised(space.settings(start[None]))

    def estimate(model):
        return exchange_changes(model, space.points.branch[start], move.slot, space.points.branch[move.point])[0]

    assert estimate(model) == pytest.approx(after - before, rel=1e-3)
    assert estimate(model._replace(adjoint=0 * model.adjoint)) != pytest.approx(after - before, rel=3e-2)


def test_a_users_deap_algorithm_runs_on_the_toolbox():
    def genetic(problem, rng):
        toolbox, best = problem.toolbox(), tools.HallOfFame(1)
        algorithms.eaSimple(toolbox.population(60), toolbox, 0.6, 0.5, 40, halloffame=best, verbose=False)
        problem.details["best"] = best[0].fitness.values

    net, names, state = named("case33bw"), set(vars(creator)), random.getstate()
    result = pr.reconfigure(net, genetic)
    assert open_branch_numbers(result, net) == OPTIMUM_33
    assert result.details["best"] == pytest.approx((0, result.objective_value, len(result.plan)))
    assert (set(vars(creator)), random.getstate()) == (names, state)
    assert pr.reconfigure(net, genetic).history.equals(result.history)


@pytest.mark.parametrize("method", ["auto", "clonr", "branch_exchange", "exhaustive"])
def test_a_budget_ends_the_search_with_the_best_so_far(method):
    net = named("case33bw")
    result = pr.reconfigure(net, method, max_evaluations=5)
    assert (result.stopped, result.evaluations) == ("max_evaluations", 5)
    assert result.after.loss_mw <= result.before.loss_mw
    at_once = pr.reconfigure(net, method, time_limit_s=0)
    assert (at_once.stopped, at_once.plan.empty) == ("time_limit", True)


@pytest.mark.parametrize(
    "interrupt", [lambda: signal.raise_signal(signal.SIGINT), lambda: signal.default_int_handler(0, None)]
)
def test_ctrl_c_returns_the_best_so_far(interrupt):
    def interrupted(problem, rng):
        problem.evaluate(problem.space.neighbours(problem.space.start))
        interrupt()
        while True:
            problem.checkpoint()

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = pr.reconfigure(named("case33bw"), interrupted)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
    assert (result.stopped, len(result.plan)) == ("interrupted", 2)
    assert "best so far" in str(result)


def test_a_method_that_waits_for_its_budget_ends_when_nothing_is_left():
    def for_ever(problem, rng):
        while True:
            problem.evaluate(problem.space.sample(rng, 3))

    result = pr.reconfigure(ring(), for_ever, max_evaluations=100)
    assert (result.stopped, result.evaluations) == ("exhausted", 5)


def test_a_decision_that_is_not_radial_never_wins():
    def careless(problem, rng):
        scores = problem.evaluate([[3, 3, 20, 30, 35], [4, 5, 6, 33, 34]])
        assert not scores.solved.any()

    assert pr.reconfigure(named("case33bw"), careless).plan.empty


def test_a_full_cache_changes_no_result(monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 5000)
    net = named("case33bw")
    assert open_branch_numbers(pr.reconfigure(net, "clonr"), net) == OPTIMUM_33


def test_the_progress_bar_goes_to_stderr(capsys):
    pr.reconfigure(named("dpwg36"), "exhaustive", progress=True)
    printed = capsys.readouterr()
    assert "%|" in printed.err
    assert not printed.out


def test_own_functions_of_the_state_and_of_the_net_agree():
    net = ring((1.0, 0.5, 2.0, 0.7))
    net.line.index += 10
    pairs = (
        (lambda state: -state.vm_pu[2], lambda state: state.line_loading_percent[14] - 10),
        (lambda net: -net.res_bus.vm_pu[2], lambda net: not net.res_line.loading_percent[14] > 10),
    )
    fast, slow = (pr.reconfigure(net, objective=objective, constraints=limit) for objective, limit in pairs)
    assert fast.plan["index"].tolist() == slow.plan["index"].tolist() == [14, 13]
    assert fast.objective_value == pytest.approx(slow.objective_value)


def test_an_own_constraint_steers_a_large_search_and_is_named_when_broken():
    net = named("case33bw")

    def keeps_line_6(state):
        return 6 not in state.open_lines

    steered = pr.reconfigure(net, constraints=keeps_line_6, limits=LIFTED, options={"effort": 0.2})
    assert steered.objective_value == pytest.approx(pr.reconfigure(net, locked={"line": [6]}).objective_value)

    def impossible(state):
        return state.loss_mw

    result = pr.reconfigure(ring(), constraints=[impossible])
    assert (result.feasible, result.violations.quantity.tolist()) == (False, ["impossible"])
    assert "constraint impossible" in str(result)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda n: n.res_line.pl_mw.sum(), 'call its parameter "net"'),
        (lambda state: None, "returned None"),
        (lambda state: float("nan"), "returned nan"),
    ],
)
def test_a_faulty_function_is_explained(objective, message):
    with pytest.raises(pr.PluginError, match=message):
        pr.reconfigure(ring(), objective=objective)
