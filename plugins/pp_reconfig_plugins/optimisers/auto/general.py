"""The default search for several objectives, and for any space but that of radial states."""

import numpy as np
from numpy.random import Generator

from pp_reconfig.plugin_api import (
    Archive,
    Decisions,
    PartProblem,
    Problem,
    ProductSpace,
    RadialSpace,
    Scores,
    Stopped,
    short_move,
)
from pp_reconfig_plugins.optimisers.auto.radial import RadialSearch
from pp_reconfig_plugins.optimisers.exhaustive import evaluate_all

# Work is counted in buses solved, never in seconds, so that a seed gives one result on every machine.
_WORK = 4_000_000
_WORK_OF_ENUMERATION = 20_000_000
_WORK_PER_CANDIDATE = 30  # beside its buses
_MOST_CANDIDATES = 20_000
_CANDIDATES_PER_GENE = 100
_SLOW_CANDIDATES = 200
_WIDEST_STEP = 400  # neighbours of one decision
_FRUITLESS_RESTARTS = 30
_MOST_ROUNDS = 3


def search_any_space(problem: Problem, rng: Generator, effort: float) -> Stopped | None:
    """Enumerate where that is quick. Else descend through the neighbours of the front, and restart near it."""
    space, most = problem.space, problem.budget.max_evaluations or np.inf
    cost = problem.grid.n_bus * len(problem.grid.cases.weights) + _WORK_PER_CANDIDATE
    if problem.fast:
        allowance = effort * max(min(_WORK / cost, _MOST_CANDIDATES), _CANDIDATES_PER_GENE * space.size)
        enumerable = max(effort * _WORK_OF_ENUMERATION / cost, allowance)
    else:
        allowance = enumerable = effort * _SLOW_CANDIDATES
    if space.count() <= min(enumerable, most):
        return evaluate_all(problem)
    if space.range_steps.all() and not problem.wants_front:  # the polish that follows needs a good start only
        allowance = min(allowance, effort * _CANDIDATES_PER_GENE * space.size) / (1 if problem.fast else 4)
    if isinstance(space, ProductSpace) and not problem.wants_front:
        before = problem.evaluations
        _part_by_part(problem, space, rng, effort)
        allowance = max(allowance - (problem.evaluations - before), allowance / 2)
    search = _LocalSearch(problem, rng, int(max(min(allowance, most), 2)))
    search.run(round(_FRUITLESS_RESTARTS * effort))
    return None


def _part_by_part(problem: Problem, space: ProductSpace, rng: Generator, effort: float) -> None:
    """Each kind of decision by the search that suits it, with the others held, until none gains."""
    idle, n = 0, len(space.parts)
    for turn in range(_MOST_ROUNDS * n):
        before, part = problem.best_scores.rank(), PartProblem(problem, turn % n, problem.best)
        if isinstance(part.space, RadialSpace):
            RadialSearch(part, part.space, rng, effort if turn < n else effort / 4).run()
        else:
            search_any_space(part, rng, effort / 8)
        if (idle := 1 if problem.best_scores.rank() < before else idle + 1) == n:
            return


class _LocalSearch:
    def __init__(self, problem: Problem, rng: Generator, allowance: int) -> None:
        self._problem, self._rng, self._front = problem, rng, Archive(problem)
        self._first, self._allowance = problem.evaluations, allowance
        self._explored: set[bytes] = set()
        self._gains = 0

    def run(self, patience: int) -> None:
        problem, space, rng = self._problem, self._problem.space, self._rng
        self._evaluate(np.concatenate([problem.best[None], space.sample(rng, max(self._allowance // 50, 1))]))
        if problem.wants_front:
            self._spread_out()
        fruitless = 0
        while self._left > 0 and fruitless <= patience:
            gains = self._gains
            self._descend(self._front)
            side, start = Archive(problem), self._kick(far=fruitless % 3 == 2)
            side.add(start, self._evaluate(start))
            self._descend(side, until=self._left - self._allowance // 8)
            fruitless = 0 if self._gains > gains else fruitless + 1

    @property
    def _left(self) -> int:
        return self._allowance - (self._problem.evaluations - self._first)

    def _evaluate(self, decisions: Decisions) -> Scores:
        scores = self._problem.evaluate(decisions)
        self._gains += len(self._front.add(decisions, scores))
        self._problem.checkpoint(1 - self._left / self._allowance)
        return scores

    def _spread_out(self) -> None:
        """A descent fills a front in, but is slow to reach its far parts."""
        from pp_reconfig_plugins.optimisers.evolution import Explorer
        from pp_reconfig_plugins.optimisers.nsga2 import Nsga2, Nsga2Options

        explorer = Explorer(self._problem, self._rng, self._allowance // 2)
        Nsga2(Nsga2Options()).evolve(explorer)
        self._front.add(explorer.found.decisions, explorer.found.scores)

    def _descend(self, front: Archive, until: int = 0) -> None:
        """Score the neighbours of each member, until none is new."""
        while self._left > max(until, 0):
            order = self._rng.permutation(len(front))
            member = next((row for at in order if (row := front.decisions[at]).tobytes() not in self._explored), None)
            if member is None:
                return
            self._explored.add(member.tobytes())
            neighbours = self._problem.space.neighbours(member)
            width = min(_WIDEST_STEP, self._left, max(self._allowance // 8, 8))
            neighbours = neighbours[self._rng.permutation(len(neighbours))[:width]]
            if len(neighbours):
                scores = self._evaluate(neighbours)
                if front is not self._front:
                    front.add(neighbours, scores)

    def _kick(self, far: bool) -> Decisions:
        space, rng = self._problem.space, self._rng
        if far or not len(self._front):
            return space.sample(rng, 1)
        decision = self._front.decisions[rng.integers(len(self._front))]
        for _ in range(rng.integers(2, 6)):
            decision = short_move(space, decision, rng)
        return space.canonical(decision)
