"""What an optimiser is given: a decision space, and the means to score decisions."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from pp_reconfig.errors import PluginError
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.kernels import Floats, frozen
from pp_reconfig.search.budget import Budget, Stopped, StopSearch
from pp_reconfig.search.cache import ScoreCache
from pp_reconfig.search.contracts import Evaluator, Objective
from pp_reconfig.search.criteria import OwnFunction
from pp_reconfig.search.limits import Bounds
from pp_reconfig.search.scores import Rank, Scores
from pp_reconfig.search.space import Decision, Decisions, Space
from pp_reconfig.search.state import Solved

if TYPE_CHECKING:
    from deap.base import Toolbox

# Results per batch: few enough to stay in the processor's cache, enough to hide Python's share.
_VALUES_PER_BATCH = 40_000


def batch_size(evaluator: Evaluator) -> int:
    grid = evaluator.network.grid
    return max(1, _VALUES_PER_BATCH // ((grid.n_branch + 1) * len(grid.cases.weights))) if evaluator.fast else 1


class Problem:
    """Scores each distinct decision once, and remembers the best."""

    def __init__(
        self,
        space: Space,
        evaluator: Evaluator,
        objectives: Sequence[Objective],
        bounds: Bounds,
        constraints: Sequence[OwnFunction] = (),
        budget: Budget | None = None,
        seed: int = 0,
    ) -> None:
        self.space, self.evaluator, self.bounds = space, evaluator, bounds
        self.grid = evaluator.network.grid
        self.objectives, self.constraints = tuple(objectives), tuple(constraints)
        self.budget = budget or Budget()
        self.rng: Generator = np.random.default_rng(seed)
        #: False where a candidate costs milliseconds.
        self.fast = evaluator.fast and all(term.fast for term in (*objectives, *constraints))
        #: The number of distinct decisions scored so far.
        self.evaluations = 0
        #: Whatever the method wants to tell the user; it becomes `result.details`.
        self.details: dict[str, Any] = {}
        #: (evaluations, violation, objective) at each improvement.
        self.history: list[tuple[int, float, float]] = []
        self.best: Decision = space.start
        self.best_scores = Scores(np.full((1, len(objectives) + 2), np.inf))
        self._best_rank: Rank = self.best_scores.rank()
        self._cache = ScoreCache(len(objectives) + 2)
        self._batch = batch_size(evaluator) if self.fast else 1
        self._pool: Executor | None = None
        self._n_workers = 1

    def evaluate(self, decisions: ArrayLike) -> Scores:
        """Score one decision or many. Large batches are cheapest. Ends the search when the budget is spent."""
        rows = self.space.canonical(decisions)
        keys = self._cache.keys(rows)
        missing = self._cache.missing(keys)
        most = self.budget.max_evaluations
        affordable = missing if most is None else missing[: most - self.evaluations]
        if self.evaluations:  # the start is scored whatever the budget
            self.checkpoint()
        for picked, table in self._scored(rows, affordable):
            self._cache.add([keys[at] for at in picked], table)
            self._keep_best(rows[picked], Scores(table))
        if len(affordable) < len(missing):
            raise StopSearch(Stopped.MAX_EVALUATIONS)
        return Scores(self._cache.get(keys))

    def flows(self, decisions: ArrayLike) -> Flows:
        """The voltages and loadings of decisions. They are solved afresh, and neither scored nor counted."""
        return self._solve(self.space.settings(self.space.canonical(decisions)))

    def checkpoint(self, done: float | None = None) -> None:
        """Let the time limit and Ctrl-C act, and tell the progress bar what share of the work is done."""
        self.budget.check(self.evaluations, self.best_scores.objective[0], done)

    def toolbox(self) -> "Toolbox":
        """A DEAP toolbox with `individual`, `population`, `evaluate`, `map`, `mate`, `mutate` and `select`."""
        from pp_reconfig.search.toolbox import build_toolbox

        return build_toolbox(self)

    def solve_in(self, pool: Executor, n_workers: int) -> None:
        """Share the batches of one call among threads. The results do not depend on their number."""
        self._pool, self._n_workers = pool, n_workers

    def _scored(self, rows: Decisions, wanted: list[int]) -> Iterator[tuple[list[int], Floats]]:
        batches = [wanted[low : low + self._batch] for low in range(0, len(wanted), self._batch)]
        spread: Callable[..., Iterator[Any]] = map if self._pool is None or len(batches) < 2 else self._pool.map
        at_once = 1 if self._pool is None else 4 * self._n_workers
        for low in range(0, len(batches), at_once):
            if low:
                self.checkpoint()
            group = batches[low : low + at_once]
            for picked, solved in zip(group, spread(self._check_limits, (rows[p] for p in group)), strict=True):
                yield picked, self._score(*solved)

    def _solve(self, settings: Settings) -> Flows:
        flows = self.evaluator.solve(settings)
        if not isinstance(flows, Flows) or len(flows) != len(settings):
            raise PluginError(f"The evaluator {type(self.evaluator).__name__} must return Flows, a row per candidate.")
        return flows

    def _check_limits(self, rows: Decisions) -> tuple[Floats, Solved]:
        """The part of scoring that may run in a thread."""
        table = np.full((len(rows), len(self.objectives) + 2), np.inf)
        operations = self.space.operations(rows)
        table[:, -1] = operations
        admitted = self.space.admits(rows)
        settings = self.space.settings(rows[admitted])
        flows = self._solve(settings)
        table[admitted, 0] = excess = self.bounds.excess(flows)
        if not (sound := excess < np.inf).all():
            settings, flows = settings[sound], flows[sound]
        return table, Solved(self.evaluator.network, settings, flows, operations[table[:, 0] < np.inf])

    def _score(self, table: Floats, solved: Solved) -> Floats:
        if len(solved):
            rows = table[:, 0] < np.inf
            for constraint in self.constraints:
                table[rows, 0] += constraint.values(solved)
            for column, objective in enumerate(self.objectives, start=1):
                values = np.asarray(objective.values(solved), float)
                if values.shape != (len(solved),) or np.isnan(values).any():
                    name = type(objective).__name__
                    raise PluginError(f"The objective {name} must give one number per candidate, and no NaN.")
                table[rows, column] = values
        return table

    def _keep_best(self, rows: Decisions, scores: Scores) -> None:
        leader = int(scores.order()[0])
        if (rank := scores.rank(leader)) < self._best_rank:
            self.best, self.best_scores, self._best_rank = frozen(rows[leader]), scores[[leader]], rank
            self.history.append((self.evaluations + leader + 1, scores.violation[leader], scores.objective[leader]))
        self.evaluations += len(rows)
