"""Local search by true evaluations. It serves any objective, constraint and evaluator."""

from itertools import takewhile

import numpy as np
from numpy.random import Generator
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pp_reconfig.plugin_api import (
    Decision,
    Decisions,
    Exchanges,
    Ints,
    LossEstimate,
    Problem,
    RadialSpace,
    Scores,
    exchange_changes,
)
from pp_reconfig_plugins.optimisers.auto.parts import changes_of_parts

_TABU_STALL = 5  # iterations without a better state, before the search starts again near the best


class ExactSearch:
    def __init__(self, problem: Problem, space: RadialSpace, estimate: LossEstimate) -> None:
        self._problem, self._space, self._estimate = problem, space, estimate
        self._prices = problem.objectives[0].prices
        self._lowest = np.inf
        self._settled: dict[bytes, int] = {}  # local optima, with the number of moves tried; one or two a run
        #: The candidates asked for, known ones included.
        self.requests = 0

    @property
    def limits_bind(self) -> bool:
        """Whether the best is infeasible, or a lower objective was seen and had to be passed over."""
        best = self._problem.best_scores
        return not best.feasible[0] or self._lowest < best.objective[0]

    def evaluate(self, decisions: Decisions) -> Scores:
        scores = self._problem.evaluate(decisions)
        self.requests += len(scores)
        self._lowest = min(self._lowest, scores.objective[~scores.feasible].min(initial=np.inf))
        return scores

    def descend(self, state: Decision, width: int, most: int) -> Decision:
        """Try the `width` most promising moves, until none improves or `most` requests are spent."""
        scores, end = self.evaluate(state[None]), self.requests + most
        while self.requests < end and self._settled.get(state.tobytes(), 0) < width:
            moves = self._promising(state, scores)[:width]
            candidates = moves.applied_to(state)
            results = self.evaluate(candidates)
            rank = scores.rank()
            better = list(takewhile(lambda row: results.rank(row) < rank, results.order().tolist()))  # noqa: B023
            if not better:
                self._settled[state.tobytes()] = width
                break
            candidates = np.concatenate([candidates[better[:1]], _together(state, moves[better])])
            results = self.evaluate(candidates)
            leader = results.order()[0]
            state, scores = candidates[leader], results[leader]
        return state

    def recombine(self, state: Decision, other: Decision, most: int) -> Decision:
        """Take over from `other` each independent part of the difference that improves `state`.

        Where there are more than `most` parts, the estimate judges them.
        """
        ours, theirs = self._parts(state, other)
        parts = np.intersect1d(ours[ours >= 0], theirs)
        if len(parts) <= most:
            trials = np.array([_merged(state, ours, other, theirs, parts[[k]]) for k in range(len(parts))] or [state])
            scores, rank = self.evaluate(trials), self.evaluate(state[None]).rank()
            parts = parts[[k for k in scores.order().tolist() if scores.rank(k) < rank]]
        else:
            branch = self._space.points.branch
            model = self._estimate.linearised(self._space.settings(state[None]))
            self._problem.count_estimates(len(parts))
            parts = parts[changes_of_parts(model, branch[state], ours, branch[other], theirs)[parts] < 0]
        # The parts are independent as trees, but not quite as flows.
        counts = np.unique(
            np.r_[0, len(parts), 2 ** np.arange(len(parts).bit_length())[:: 1 if len(parts) < 16 else 4]]
        )
        trials = np.array([_merged(state, ours, other, theirs, parts[:count]) for count in counts])
        return trials[self.evaluate(trials).order()[0]]

    def _parts(self, state: Decision, other: Decision) -> tuple[Ints, Ints]:
        """A label for each slot of either, -1 where they agree. A point goes with those on its loop."""
        n, branch = len(state), self._space.points.branch
        moves, differs = self._space.exchanges(state), ~np.isin(state, other)
        slot_in_other = np.full(self._problem.grid.n_branch, -1)
        slot_in_other[branch[other]] = np.where(np.isin(other, state), -1, np.arange(n))
        partner = slot_in_other[branch[moves.point]]
        links = (partner >= 0) & differs[moves.slot]
        graph = coo_array((np.ones(links.sum()), (moves.slot[links], n + partner[links])), shape=(2 * n, 2 * n))
        label = connected_components(graph, directed=False)[1]
        # max_operations may hide a link; a part is of use only if it opens as many points as it closes.
        is_even = np.bincount(label[:n], minlength=2 * n) == np.bincount(label[n:], minlength=2 * n)
        label = np.where(is_even[label], label, -1)
        return label[:n], label[n:]

    def tabu(self, width: int, most: int, rng: Generator) -> None:
        """Always move to the best of a sample of neighbours, and do not reopen what was just closed."""
        problem, space = self._problem, self._space
        barred_until = np.zeros(problem.grid.n_branch, int)
        state, start, iteration = problem.best, self.requests, 0
        record, stalled = problem.best_scores.rank(), 0
        best, fruitless = record, 0
        while self.requests < start + most:
            iteration += 1
            moves = space.exchanges(state)
            moves = moves[(barred_until[space.points.branch[moves.point]] < iteration) & (moves.steps > 0)]
            if stalled >= _TABU_STALL or not len(moves):
                best, fruitless = problem.best_scores.rank(), 0 if problem.best_scores.rank() < best else fruitless + 1
                state, stalled = self._kick(rng, fruitless), 0
                record = self.evaluate(state[None]).rank()
                continue
            moves = moves[np.argsort(moves.steps**2 * rng.exponential(size=len(moves)))[:width]]
            candidates = moves.applied_to(state)
            known = problem.evaluations
            scores = self.evaluate(candidates)
            if 8 * (problem.evaluations - known) < len(candidates):  # this ground has been searched
                stalled = _TABU_STALL
            leader = _least_without_effort(scores, rng)
            barred_until[space.points.branch[state[moves.slot[leader]]]] = iteration + rng.integers(3, 12)
            state = candidates[leader]
            record, stalled = (scores.rank(leader), 0) if scores.rank(leader) < record else (record, stalled + 1)
            problem.checkpoint(0.5 + 0.5 * (self.requests - start) / most)

    def _kick(self, rng: Generator, fruitless: int) -> Decision:
        """Some random moves from the best: the more, the more often that has been in vain."""
        space, state = self._space, self._problem.best
        if space.max_operations is not None:  # with every operation spent, only undoing some makes room
            state = space.crossover(state, space.start, rng)
        for _ in range(rng.integers(1, 4 + min(fruitless, 2 * space.size))):
            state = space.mutate(state, rng)
        return state

    def _promising(self, state: Decision, scores: Scores) -> Exchanges:
        """The moves that are worth trying, the best first. One estimated to double the cost is not."""
        moves, points = self._space.exchanges(state), self._space.points
        if self._prices is None or not scores.feasible[0]:
            return moves[np.argsort(moves.steps, kind="stable")]
        model = self._estimate.linearised(self._space.settings(state[None]))
        change = exchange_changes(model, points.branch[state], moves.slot, points.branch[moves.point])
        self._problem.count_estimates(len(moves))
        more = points.extra_operations[moves.point] - points.extra_operations[state[moves.slot]]
        change += (self._prices.per_operation + 1e-12) * more
        order = np.argsort(change, kind="stable")
        return moves[order[change[order] <= max(abs(scores.objective[0]), change.min(initial=np.inf))]]


def _merged(state: Decision, ours: Ints, other: Decision, theirs: Ints, parts: Ints) -> Decision:
    return np.sort(np.concatenate([state[~np.isin(ours, parts)], other[np.isin(theirs, parts)]]))


def _least_without_effort(scores: Scores, rng: Generator) -> int:
    """The best row, with ties drawn by lot: preferring few operations would never cross a plateau."""
    table = scores.table.copy()
    table[:, -1] = rng.random(len(table))
    return int(Scores(table).order()[0])


def _together(state: Decision, moves: Exchanges) -> Decisions:
    """The best 2, 4, 8 ... of the moves at once, one a loop. Those that clash will score as invalid."""
    moves = moves[np.sort(np.unique(moves.slot, return_index=True)[1])]
    counts = np.unique(np.minimum(2 ** np.arange(1, len(moves).bit_length() + 1), len(moves)))
    rows = np.tile(state, (len(counts), 1))
    for row, count in zip(rows, counts, strict=True):
        row[moves.slot[:count]] = moves.point[:count]
    return np.sort(rows, axis=1)
