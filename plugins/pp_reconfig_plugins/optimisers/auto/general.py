"""The default search for several objectives, and for any space but that of radial states."""

import numpy as np
from numpy.random import Generator

from pp_reconfig.plugin_api import (
    Archive,
    Decision,
    Decisions,
    PartProblem,
    PlacementSpace,
    Problem,
    ProductSpace,
    RadialSpace,
    Scores,
    Stopped,
    ValueSpace,
    short_move,
)
from pp_reconfig_plugins.optimisers.auto.bounded_repair import repair_below
from pp_reconfig_plugins.optimisers.auto.joint import place_on_the_estimate
from pp_reconfig_plugins.optimisers.auto.radial import RadialSearch
from pp_reconfig_plugins.optimisers.exhaustive import evaluate_all

# Work is counted in buses solved, never in seconds, so that a seed gives one result on every machine.
_WORK = 4_000_000
_WORK_OF_ENUMERATION = 20_000_000
_WORK_PER_CANDIDATE = 30  # beside its buses
_FLOWS_TO_SETTLE = 10  # of running controllers
_MOST_CANDIDATES = 20_000
_CANDIDATES_PER_GENE = 100
_SLOW_CANDIDATES = 200
_WIDEST_STEP = 400  # neighbours of one decision
_FRUITLESS_RESTARTS = 30
_MOST_ROUNDS = 3
_RIVALS = 2
_MOST_MERGERS = 4
_WORK_OF_A_REPAIR = 20_000


def search_any_space(problem: Problem, rng: Generator, effort: float) -> Stopped | None:
    """Enumerate where that is quick. Else descend through the neighbours of the front, and restart near it."""
    space, most = problem.space, problem.budget.max_evaluations or np.inf
    cost = problem.grid.n_bus * len(problem.grid.cases.weights) + _WORK_PER_CANDIDATE
    if problem.fast:
        allowance = effort * max(min(_WORK / cost, _MOST_CANDIDATES), _CANDIDATES_PER_GENE * space.size)
        flows = 1 if problem.grid.controls is None else _FLOWS_TO_SETTLE
        enumerable = max(effort * _WORK_OF_ENUMERATION / (cost * flows), allowance)
        allowance, enumerable = (min(each, effort * problem.affordable) for each in (allowance, enumerable))
    else:
        allowance = enumerable = effort * _SLOW_CANDIDATES
    if space.count() <= min(enumerable, most):
        return evaluate_all(problem)
    if space.range_steps.all() and not problem.wants_front:  # the polish that follows needs a good start only
        allowance = min(allowance, effort * _CANDIDATES_PER_GENE * space.size) / (1 if problem.fast else 4)
    if not problem.wants_front and place_on_the_estimate(problem, rng, effort):
        allowance /= 4
    if isinstance(space, ProductSpace) and not problem.wants_front:
        before, has_sites = problem.evaluations, any(isinstance(part, PlacementSpace) for part in space.parts)
        _PartByPart(problem, space, rng, effort, allowance if not problem.fast else most).run()
        allowance = min(allowance, most - (problem.evaluations - before)) / (1 if has_sites else 8)
    search = _LocalSearch(problem, rng, int(max(min(allowance, most), 2)))
    search.run(round(_FRUITLESS_RESTARTS * effort))
    return None


class _PartByPart:
    """Each kind of decision by the search that suits it, with the others held. It spends half of `most` at most."""

    def __init__(self, problem: Problem, space: ProductSpace, rng: Generator, effort: float, most: float) -> None:
        self._problem, self._space, self._rng, self._effort = problem, space, rng, effort
        self._expansions = round(effort * _WORK_OF_A_REPAIR / (problem.grid.n_bus * len(problem.grid.cases.weights)))
        self._share = None if most == np.inf else max(int(most) // (2 * _MOST_ROUNDS * len(space.parts)), 4)

    def run(self) -> None:
        """The switches go first: other values often end at a limit, which makes a search of switches much slower."""
        idle, n = 0, len(self._space.parts)
        for turn in range(_MOST_ROUNDS * n):
            before = self._problem.best_scores.rank()
            self._search((turn - 1) % n, self._problem.best, self._effort / (16 if turn else 1))
            if (idle := 1 if self._problem.best_scores.rank() < before else idle + 1) == n:
                break
        if self._share is None and isinstance(self._space.parts[-1], RadialSpace):
            self._across()

    def _search(self, part: int, held: Decision, effort: float) -> None:
        """`effort` is that for switches."""
        problem, space = PartProblem(self._problem, part, held, self._share), self._space.parts[part]
        if isinstance(space, RadialSpace):
            problem.searched_by(lambda own: RadialSearch(own, space, self._rng, effort).run())
        else:
            problem.searched_by(lambda own: search_any_space(own, self._rng, self._effort / 8))

    def _across(self) -> None:
        """Other values may be better with a switch state of their own: the next best, and those just beyond a limit."""
        problem, space, last = self._problem, self._space, len(self._space.parts) - 1
        states, tried = space.parts[last], {problem.best[: space.genes[last].start].tobytes()}
        for _ in range(_MOST_ROUNDS):
            best, before = problem.best, problem.best_scores
            moved = (
                space.with_part(best, at, part.neighbours(own)) for at, (part, own) in enumerate(space.split(best)[:-1])
            )
            rows = np.concatenate(list(moved))
            rows = rows[(rows != best)[:, space.range_steps == 0].any(axis=1)]
            scores = problem.evaluate(rows := self._rng.permutation(rows)[:_WIDEST_STEP])
            order = scores.order()
            beyond = order[~scores.feasible[order] & (scores.objective[order] < before.objective[0])]
            for row in dict.fromkeys([*beyond[:_RIVALS], *order[:_RIVALS]]):
                if (key := rows[row, : space.genes[last].start].tobytes()) in tried:
                    continue
                tried.add(key)
                if row in beyond and problem.objectives[0].prices is not None and isinstance(states, RadialSpace):
                    bound = problem.best_scores.objective[0]
                    repair_below(PartProblem(problem, last, rows[row]), states, bound, self._expansions)
                else:
                    self._search(last, rows[row], self._effort / 64)
            if not problem.best_scores.rank() < before.rank():
                return


class _LocalSearch:
    def __init__(self, problem: Problem, rng: Generator, allowance: int) -> None:
        self._problem, self._rng, self._front = problem, rng, Archive(problem)
        self._first, self._allowance = problem.evaluations, allowance
        self._explored: set[bytes] = set()
        self._gains = 0
        self._merges = isinstance(problem.space, ValueSpace) and not problem.wants_front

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
            if self._merges and self._problem.fast and not self._problem.space.range_steps.any():
                width = self._left  # small gains would use up the room to a limit before a great one is seen
            neighbours = neighbours[self._rng.permutation(len(neighbours))[:width]]
            if len(neighbours):
                scores = self._evaluate(neighbours)
                if front is not self._front:
                    front.add(neighbours, scores)
                if self._merges:
                    self._merge(front, member, neighbours, scores)

    def _merge(self, front: Archive, member: Decision, neighbours: Decisions, scores: Scores) -> None:
        """Make many gainful moves at once, the best first. One a step would never get through a hundred values."""
        rank, order = self._problem.evaluate(member).rank(), scores.order()
        moves = neighbours[[row for row in order if scores.rank(row) < rank]] - member
        moves = moves[np.count_nonzero(moves, axis=1) == 1]
        moves = moves[np.sort(np.unique(np.abs(moves).argmax(axis=1), return_index=True)[1])]
        for _ in range(_MOST_MERGERS):
            if len(moves) < 2 or self._left <= 0:
                return
            counts = np.unique(np.geomspace(1, len(moves), 8).round().astype(int))
            merged = self._evaluate(rows := self._problem.space.canonical(member + moves.cumsum(axis=0)[counts - 1]))
            if front is not self._front:
                front.add(rows, merged)
            if merged.rank(best := merged.order()[0]) < rank:
                member, rank, moves = rows[best], merged.rank(best), moves[counts[best] :]
            else:
                moves = moves[1:]

    def _kick(self, far: bool) -> Decisions:
        space, rng = self._problem.space, self._rng
        if far or not len(self._front):
            return space.sample(rng, 1)
        decision = self._front.decisions[rng.integers(len(self._front))]
        for _ in range(rng.integers(2, 6)):
            decision = short_move(space, decision, rng)
        return space.canonical(decision)
