"""What NSGA-II, MEPSO and MOTS share: members, their ranking, and proposals that are always new."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, islice
from typing import Any, Literal

import numpy as np
from deap import base, tools
from numpy.random import Generator

from pp_reconfig.plugin_api import (
    Archive,
    Decision,
    Floats,
    LossEstimate,
    Problem,
    RadialSpace,
    Scores,
    Stopped,
    exchange_changes,
    layers,
    short_move,
)

#: "feeder" moves along the network and never scores a decision twice; "thesis" moves along the bus numbers.
Operators = Literal["feeder", "thesis"]

_EVALUATIONS, _EVALUATIONS_PER_GENE, _MOST_EVALUATIONS, _SLOW_EVALUATIONS = 5000, 1000, 30_000, 200
_STEPS_TO_A_NEW_ONE = 12
_IDLE_GENERATIONS = 5
_PATIENCE = 0.075  # of the evaluations
_MOST_SEEN = 1_000_000
_WIDE_START = 100
_HUGE = 1e300
_LEAST_GAIN_MW = 1e-9


@cache
def _fitness_type(n_objectives: int) -> type:
    return type("Fitness", (base.Fitness,), {"weights": (-1.0,) * n_objectives})


class Member:
    """A scored decision, as DEAP's operators take it."""

    def __init__(self, decision: Decision, row: Floats) -> None:
        self.decision, self.row = decision, row
        self.fitness = _fitness_type(len(row) - 2)([min(max(value, -_HUGE), _HUGE) for value in row[1:-1].tolist()])
        #: Greater is better: minus the number of its front, then its crowding distance. Set by `fronts`.
        self.standing = (0, 0.0)

    def dominates(self, other: "Member") -> bool:
        """Constrained dominance: less violation wins, and the objectives decide among the feasible."""
        if self.row[0] or other.row[0]:
            return bool(self.row[0] < other.row[0])
        return bool(self.fitness.dominates(other.fitness))


def fronts(members: Sequence[Member]) -> list[list[Member]]:
    """Sort into fronts, the best first, and give each member its standing."""
    numbers = layers(Scores(np.array([member.row for member in members]))).tolist()
    found: list[list[Member]] = [[] for _ in range(max(numbers) + 1)]
    for member, number in zip(members, numbers, strict=True):
        found[number].append(member)
    for number, front in enumerate(found):
        tools.emo.assignCrowdingDist(front)
        for member in front:
            member.standing = (-number, member.fitness.crowding_dist)
    return found


def survivors(members: Sequence[Member], count: int) -> list[Any]:
    """The selection of NSGA-II. DEAP's own knows no constraints, and sorts in quadratic time."""
    fronts(members)
    return tools.selBest(members, count, fit_attr="standing")


def default_allowance(problem: Problem) -> int:
    if problem.budget.max_evaluations is not None:
        return problem.budget.max_evaluations
    wanted = min(max(_EVALUATIONS, _EVALUATIONS_PER_GENE * problem.space.size), _MOST_EVALUATIONS)
    return int(min(wanted, problem.affordable)) if problem.fast else _SLOW_EVALUATIONS


def _towards_less_loss(problem: Problem) -> Iterator[Decision]:
    """The radial states that the best estimated exchanges pass through. Most objectives are low where losses are."""
    space, weights = problem.space, problem.grid.cases.weights
    if not isinstance(space, RadialSpace):
        return
    estimate, state, branch = LossEstimate(problem.grid, weights / weights.sum()), space.start, space.points.branch
    while len(moves := space.exchanges(state)):
        model = estimate.lossless(space.settings(state[None]))
        change = exchange_changes(model, branch[state], moves.slot, branch[moves.point])
        problem.count_estimates(len(moves))
        if not change.min() < -_LEAST_GAIN_MW:
            return
        yield (state := moves[[change.argmin()]].applied_to(state)[0])


class Explorer:
    """Scores proposals, and keeps the front, the logbook and the count of what is spent.

    A proposal that is known already is replaced by a new one near it. With `repeats` it is not, and it is paid for.
    """

    def __init__(self, problem: Problem, rng: Generator, allowance: int | None = None, repeats: bool = False) -> None:
        self.problem, self.space, self.rng = problem, problem.space, rng
        self.allowance = default_allowance(problem) if allowance is None else problem.evaluations + allowance
        #: The front since the last restart, and that of the whole search.
        self.archive, self.found = Archive(problem), Archive(problem)
        self._last_gain, self._may_restart = problem.evaluations, False
        self.logbook = problem.details["logbook"] = tools.Logbook()
        self._repeats, self._shows_progress = repeats, allowance is None
        self._seen: set[bytes] = set()
        self._count = self.space.count()
        self._rest: Iterator[Decision] | None = None
        self._requests = self._idle = 0

    @property
    def running(self) -> bool:
        spent = self._requests if self._repeats else self.problem.evaluations
        return spent < self.allowance and self.problem.evaluations < self._count and self._idle < _IDLE_GENERATIONS

    @property
    def ending(self) -> Stopped:
        if self.problem.evaluations >= self._count:
            return Stopped.EXHAUSTED
        is_given = self.allowance == self.problem.budget.max_evaluations and self._idle < _IDLE_GENERATIONS
        return Stopped.MAX_EVALUATIONS if is_given else Stopped.FINISHED

    @property
    def has_settled(self) -> bool:
        """The front has stood so long that other parts of the space promise more."""
        waited = self.problem.evaluations - self._last_gain
        return self._may_restart and waited > max(_PATIENCE * self.allowance, len(self.archive))

    def restart(self, count: int) -> list[Member]:
        """Random members that know nothing of the front so far, which would draw them back into its basin."""
        self.archive = Archive(self.problem)
        return self.score(self.space.sample(self.rng, count))

    def first_members(self, count: int) -> list[Member]:
        """At least `count`, at random. Unless the thesis is followed, good guesses are among them."""
        space, rng, best = self.space, self.rng, self.problem.best
        if self._repeats:
            return self.score(space.sample(rng, count))
        # A net's own switch state is far better than a random one; a placement has no such start.
        n_near = count // 2 if space.operations(space.sample(rng, 4)).any() else 0
        if not n_near:  # a small population would miss the far parts of the front for good
            count, self._may_restart = max(count, min(self.allowance // 5, _WIDE_START)), True
        path = list(islice(_towards_less_loss(self.problem), min(self.allowance // 8, 4 * space.size)))
        return self.score([*[best] * (1 + n_near), *path, *space.sample(rng, max(count - 1 - n_near, 1))])

    def score(self, proposals: Iterable[Decision]) -> list[Member]:
        """A member for each proposal, in their order."""
        problem, before = self.problem, self.problem.evaluations
        rows = self.space.canonical(np.array(list(proposals)))
        if not self._repeats:
            rows = np.array([self._new(row) for row in rows])
        scores = problem.evaluate(rows)
        self._requests += len(rows)
        self._idle = 0 if self._repeats or problem.evaluations > before else self._idle + 1
        #: The rows of the last batch that entered the front.
        self.entered = self.archive.add(rows, scores)
        if len(self.entered):
            self._last_gain = problem.evaluations
            self.found.add(rows, scores)
        self.logbook.record(generation=len(self.logbook), evaluations=problem.evaluations, front=len(self.found))
        problem.checkpoint(problem.evaluations / self.allowance if self._shows_progress else None)
        return [Member(decision, row) for decision, row in zip(rows, scores.table, strict=True)]

    def _new(self, decision: Decision) -> Decision:
        if len(self._seen) > _MOST_SEEN:
            self._seen.clear()
        for candidate in self._alternatives(decision):
            if (key := candidate.tobytes()) not in self._seen:
                self._seen.add(key)
                return candidate
        return decision

    def _alternatives(self, decision: Decision) -> Iterator[Decision]:
        """Ever farther away."""
        yield decision
        if len(self._seen) >= self._count:
            return
        for step in range(_STEPS_TO_A_NEW_ONE):
            yield (moved := short_move(self.space, decision, self.rng))
            if step % 3 == 2:
                decision = moved
        yield from self.space.sample(self.rng, 2)
        if self._count < 4 * len(self._seen):  # chance would be slow to find the last ones
            self._rest = self._rest or chain.from_iterable(self.space.enumerate())
            yield from self._rest
