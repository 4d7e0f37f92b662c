"""One part of a product of decisions, searched while the others are held."""

import math
from collections.abc import Callable
from contextlib import suppress

from numpy.typing import ArrayLike

from pp_reconfig.grid.flows import Flows
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.scoring.scores import Scores
from pp_reconfig.search.spaces.contract import Decision, Decisions
from pp_reconfig.search.spaces.product import ProductSpace


class _ShareSpent(BaseException):
    """Like `StopSearch`, it passes a plugin's own handlers."""


class PartProblem(Problem):
    """The whole problem scores its decisions, and so keeps the best. Its `grid` has the held parts built in."""

    def __init__(self, whole: Problem, part: int, held: Decision, max_evaluations: int | None = None) -> None:
        space = whole.space
        assert isinstance(space, ProductSpace)
        given = whole.evaluator, whole.objectives, whole.bounds, whole.constraints
        super().__init__(space.parts[part], *given, Budget(None, max_evaluations, progress=False))
        self._whole, self._product, self._part, self._held = whole, space, part, held
        self.rng, self.workers = whole.rng, whole.workers
        self.grid = space.settings(held[None]).built_into(whole.grid)
        self.evaluate(held[space.genes[part]])

    def searched_by(self, search: Callable[[Problem], object]) -> None:
        """Its own `max_evaluations` ends this search alone."""
        with suppress(_ShareSpent):
            search(self)

    def _in_whole(self, rows: Decisions) -> Decisions:
        return self._product.with_part(self._held, self._part, rows)

    def evaluate(self, decisions: ArrayLike) -> Scores:
        if self.evaluations >= (self.budget.max_evaluations or math.inf):
            raise _ShareSpent
        rows, before = self.space.canonical(decisions), self._whole.evaluations
        scores, spent = self._whole.evaluate(self._in_whole(rows)), self.evaluations
        if len(rows):
            self.record(rows, scores)
        self.evaluations = spent + self._whole.evaluations - before
        return scores

    def flows(self, decisions: ArrayLike) -> Flows:
        return self._whole.flows(self._in_whole(self.space.canonical(decisions)))

    def count_estimates(self, states: int) -> None:
        self._whole.count_estimates(states)

    def checkpoint(self, done: float | None = None) -> None:
        self._whole.checkpoint()
