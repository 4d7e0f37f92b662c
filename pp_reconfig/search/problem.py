"""What an optimiser is given: a decision space, and the means to score decisions."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from pp_reconfig.grid.flows import Flows
from pp_reconfig.kernels import frozen
from pp_reconfig.search.budget import Budget, Stopped, StopSearch
from pp_reconfig.search.contracts import Evaluator, Objective
from pp_reconfig.search.effort import Estimates
from pp_reconfig.search.options import require_range
from pp_reconfig.search.parallel.workers import Workers
from pp_reconfig.search.rules.limits import Bounds
from pp_reconfig.search.rules.standing import Standing
from pp_reconfig.search.scoring.cache import ScoreCache
from pp_reconfig.search.scoring.criteria import Constraint
from pp_reconfig.search.scoring.scorer import Scorer, batch_size
from pp_reconfig.search.scoring.scores import Rank, Scores
from pp_reconfig.search.spaces.contract import Decision, Decisions, Space

if TYPE_CHECKING:
    from deap.base import Toolbox

    from pp_reconfig.search.pareto.archive import Archive

_ALONE = Workers()
# For objectives that state a cost: the buses that a search may solve, which take about half a minute.
_WORK_OF_OBJECTIVES = 500_000_000
_FEWEST_AFFORDABLE = 200


class Problem:
    """Scores each distinct decision once, and remembers the best."""

    #: True where the answer is a front. Else several objectives are ranked in their order.
    wants_front = False

    def __init__(
        self,
        space: Space,
        evaluator: Evaluator,
        objectives: Sequence[Objective],
        bounds: Bounds,
        constraints: Sequence[Constraint] = (),
        budget: Budget | None = None,
        seed: int = 0,
    ) -> None:
        self.space, self.evaluator, self.bounds = space, evaluator, bounds
        self.grid = evaluator.network.grid
        self.objectives, self.constraints = tuple(objectives), tuple(constraints)
        self.budget = budget or Budget()
        self.rng: Generator = np.random.default_rng(seed)
        terms = (*objectives, *(each.measure for each in constraints))
        #: False where a candidate costs milliseconds.
        self.fast = evaluator.fast and all(term.fast for term in terms)
        work = sum(term.cost for term in terms) * self.grid.n_bus * len(self.grid.cases.weights)
        #: The most evaluations that a method should spend by default, in view of the objectives' `cost`.
        self.affordable: float = max(_WORK_OF_OBJECTIVES // work, _FEWEST_AFFORDABLE) if work else np.inf
        #: The number of distinct decisions scored so far.
        self.evaluations = 0
        self._estimates = Estimates()
        #: Whatever the method wants to tell the user; it becomes `result.details`.
        self.details: dict[str, Any] = {}
        #: (evaluations, violation, objective) at each improvement.
        self.history: list[tuple[int, float, float]] = []
        self.best: Decision = space.start
        self.best_scores = Scores(np.full((1, len(objectives) + 2), np.inf))
        self._sign = -1 if objectives[0].maximise else 1
        self._best_rank: Rank = self.best_scores.rank()
        self._cache = ScoreCache(len(objectives) + 2)
        self._batch = int(min(batch_size(evaluator), self.affordable / 100)) if self.fast else 1
        self._scorer = Scorer(space, evaluator, self.objectives, bounds, self.constraints)
        #: For work of the method's own, such as independent restarts.
        self.workers = Workers()
        #: A method that proves a bound on the objective of every feasible decision leaves it here.
        self.lower_bound: float | None = None
        #: Remarks that are shown with the result.
        self.notes: list[str] = []
        self._graded: Archive | None = None
        #: True where a further pass follows unless a state within the limits is found.
        self._gives_way, self._done = False, 0.0

    def evaluate(self, decisions: ArrayLike) -> Scores:
        """Score one decision or many. Large batches are cheapest. Ends the search when the budget is spent."""
        rows = self.space.canonical(decisions)
        keys = self._cache.keys(rows)
        missing = self._cache.missing(keys)
        most = self.budget.max_evaluations
        affordable = missing if most is None else missing[: most - self.evaluations]
        if self.evaluations:  # the start is scored whatever the budget
            self.checkpoint()
        if most is not None and not missing and self.evaluations >= self.space.count():
            raise StopSearch(Stopped.EXHAUSTED)  # a method that waits for its budget to end would wait for ever
        batches = [affordable[low : low + self._batch] for low in range(0, len(affordable), self._batch)]
        workers = self.workers if len(batches) > 1 else _ALONE
        with closing(workers.map(Scorer.table, self._scorer, (rows[picked] for picked in batches))) as tables:
            for picked, table in zip(batches, tables, strict=True):
                if self._graded is not None:
                    self._graded.add(rows[picked], Scores(np.c_[table[:, -1], table[:, 1:-1]]))
                    table = table[:, :-1]
                self._cache.add([keys[at] for at in picked], table)
                self.record(rows[picked], Scores(table))
                if picked is not batches[-1]:
                    self.checkpoint()
        if len(affordable) < len(missing):
            raise StopSearch(Stopped.MAX_EVALUATIONS)
        return Scores(self._cache.get(keys))

    def flows(self, decisions: ArrayLike) -> Flows:
        """The voltages and loadings of decisions. They are solved afresh, and neither scored nor counted."""
        return self._scorer.solve(self.space.settings(self.space.canonical(decisions)))

    def count_estimates(self, states: int) -> None:
        """Report that so many states were judged by a model of the method's own, and not by `evaluate`.

        Call it before you evaluate what they led to. They show in `history`; `max_evaluations` does not limit them.
        """
        require_range("states", states, 0, whole=True)
        self._estimates.add(self.evaluations, int(states))

    def checkpoint(self, done: float | None = None) -> None:
        """Let the time limit and Ctrl-C act, and tell the progress bar what share of the work is done."""
        self.budget.check(self.evaluations, self._sign * self.best_scores.objective[0], done)
        self._done = self._done if done is None else done
        if self._gives_way and not self.best_scores.feasible[0] and self._has_had_its_share():
            raise StopSearch(Stopped.FINISHED)

    def toolbox(self) -> "Toolbox":
        """A DEAP toolbox with `individual`, `population`, `evaluate`, `map`, `mate`, `mutate` and `select`."""
        from pp_reconfig.search.toolbox import build_toolbox

        return build_toolbox(self)

    def record(self, rows: Decisions, scores: Scores) -> None:
        """Take note of newly scored decisions. A study that wants more than the best extends this."""
        leader = int(scores.order()[0])
        if (rank := scores.rank(leader)) < self._best_rank:
            self.best, self.best_scores, self._best_rank = frozen(rows[leader]), scores[[leader]], rank
            self.history.append(
                (self.evaluations + leader + 1, scores.violation[leader], self._sign * scores.objective[leader])
            )
        self.evaluations += len(rows)

    def _is_new(self, decision: Decision) -> bool:
        return bool(self._cache.missing(self._cache.keys(self.space.canonical(decision))))

    def _leaders(self) -> tuple[Decisions, Scores]:
        """The answer so far: no row while nothing solves."""
        solves = self.best_scores.solved
        return self.best[None][solves], self.best_scores[solves]

    def _grade_by(self, standing: Standing) -> None:
        """From now on, also keep the decisions that are best beside these standing violations."""
        from pp_reconfig.search.pareto.archive import Archive

        self._scorer, self._graded = replace(self._scorer, standing=standing), Archive(self)

    def _graded_leaders(self) -> tuple[Decisions, Scores]:
        assert self._graded is not None
        return self._graded.decisions[:1], self._graded.scores[:1]

    def _has_had_its_share(self) -> bool:
        """Half of the budget, unless the method is on its way to finish within the whole."""
        most, limit_s = self.budget.max_evaluations, self.budget.time_limit_s
        if most is not None and most / 2 < self.evaluations < most < self.space.count():
            return True
        return limit_s is not None and self.budget.elapsed_s > max(0.5, self._done) * limit_s
