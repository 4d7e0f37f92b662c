"""One part of a product of decisions, searched while the others are held."""

from numpy.typing import ArrayLike

from pp_reconfig.grid.flows import Flows
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.scores import Scores
from pp_reconfig.search.spaces.contract import Decision, Decisions
from pp_reconfig.search.spaces.product import ProductSpace


class PartProblem(Problem):
    """The whole problem scores its decisions, and so keeps the best. Its `grid` has the held parts built in."""

    def __init__(self, whole: Problem, part: int, held: Decision) -> None:
        space = whole.space
        assert isinstance(space, ProductSpace)
        given = whole.evaluator, whole.objectives, whole.bounds, whole.constraints, whole.budget
        super().__init__(space.parts[part], *given)
        self._whole, self._product, self._part, self._held = whole, space, part, held
        self.rng, self.workers = whole.rng, whole.workers
        self.grid = space.settings(held[None]).built_into(whole.grid)
        self.evaluate(held[space.genes[part]])

    def _in_whole(self, rows: Decisions) -> Decisions:
        return self._product.with_part(self._held, self._part, rows)

    def evaluate(self, decisions: ArrayLike) -> Scores:
        rows, before = self.space.canonical(decisions), self._whole.evaluations
        scores, spent = self._whole.evaluate(self._in_whole(rows)), self.evaluations
        if len(rows):
            self.record(rows, scores)
        self.evaluations = spent + self._whole.evaluations - before
        return scores

    def flows(self, decisions: ArrayLike) -> Flows:
        return self._whole.flows(self._in_whole(self.space.canonical(decisions)))

    def checkpoint(self, done: float | None = None) -> None:
        self._whole.checkpoint()
