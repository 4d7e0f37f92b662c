"""The search behind `select_controls`: one problem, searched once for each budget."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from pp_reconfig.kernels import Floats
from pp_reconfig.search.budget import Budget, Stopped, StopSearch
from pp_reconfig.search.contracts import Evaluator, Objective, Optimiser
from pp_reconfig.search.driver import Search
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.rules.limits import Bounds
from pp_reconfig.search.scoring.criteria import Constraint
from pp_reconfig.search.scoring.scores import Scores
from pp_reconfig.search.spaces.contract import Decision, Decisions
from pp_reconfig.search.spaces.shunt_steps import ControlSpace
from pp_reconfig.search.state import Solved
from pp_reconfig.solvers.continuation.margin import Continuation
from pp_reconfig.studies.stability.margins import Contingency, Tracer

# Few enough that one generation makes several tasks.
_BUSES_PER_BATCH = 1500


@dataclass(eq=False)
class _WorstMargin(Objective):
    """The least lambda_max over some outages, each less its offset."""

    continuation: Continuation
    outages: dict[Contingency, float]

    def __post_init__(self) -> None:
        self.maximise = True

    def values(self, solved: Solved) -> Floats:
        worst, alive = np.full(len(solved), np.inf), np.arange(len(solved))
        for outage, offset in self.outages.items():
            lambdas = self.continuation.noses(outage.applied_to(solved.settings[alive])).lambda_max
            worst[alive] = np.minimum(worst[alive], _zero_if_unsolved(lambdas) - offset)
            alive = alive[~np.isnan(lambdas)]  # no further outage can make the others worse
        return worst


class ControlProblem(Problem):
    """Scores a set on the outages that have bound so far, and on all only if it would then take the lead.

    A score is thus never too low, and that of the best is exact. Scores are kept from one budget to the next.
    """

    def __init__(
        self,
        space: ControlSpace,
        evaluator: Evaluator,
        tracer: Tracer,
        offsets: dict[Contingency, float],
        bounds: Bounds,
        constraints: Sequence[Constraint],
        budget: Budget,
        seed: int,
    ) -> None:
        self.all_sets, self._tracer, self._offsets = space, tracer, offsets
        super().__init__(space, evaluator, [_WorstMargin(tracer.continuation, {})], bounds, constraints, budget, seed)
        self._batch = min(self._batch, max(1, _BUSES_PER_BATCH // space.grid.cases.demand.size))
        self._lambdas: dict[bytes, Floats] = {}
        self._exact: dict[bytes, float] = {}
        self._binding: dict[Contingency, float] = {}
        #: The share of all work that is done before this budget, and that of this budget.
        self.stage = 0.0, 1.0
        for extreme in (space.start, space.n_units):
            self._worst(extreme)

    def lambdas(self, decision: Decision) -> Floats:
        """lambda_max of one set under each outage."""
        if (key := decision.tobytes()) not in self._lambdas:
            tasks = self._tracer.tasks(self.all_sets.settings(decision[None]), list(self._offsets))
            noses = self.workers.map(Tracer.noses, self._tracer, tasks)
            self._lambdas[key] = np.concatenate([each.lambda_max for each in noses])
        return self._lambdas[key]

    def evaluate(self, decisions: ArrayLike) -> Scores:
        rows = self.space.canonical(decisions)
        admitted = self.space.admits(rows)  # the others must not be cached, since a later budget admits them
        table = np.full((len(rows), 3), np.inf)
        table[admitted] = super().evaluate(rows[admitted]).table
        for row in np.flatnonzero(table[:, 0] < np.inf):
            table[row, 1] = self._exact.get(rows[row].tobytes(), table[row, 1])
        return Scores(table)

    def record(self, rows: Decisions, scores: Scores) -> None:
        while True:
            leader = int(scores.order()[0])
            key = rows[leader].tobytes()
            if key in self._exact or not scores.solved[leader] or not scores.rank(leader) < self._best_rank:
                break
            table = scores.table.copy()
            table[leader, 1] = self._exact[key] = -self._worst(rows[leader])
            scores = Scores(table)
        super().record(rows, scores)

    def checkpoint(self, done: float | None = None) -> None:
        super().checkpoint(self.stage[0] + self.stage[1] * (done or 0.0))

    def _worst(self, decision: Decision) -> float:
        values = _zero_if_unsolved(self.lambdas(decision)) - list(self._offsets.values())
        outage = list(self._offsets)[values.argmin()]
        if outage not in self._binding:
            self._binding = {**self._binding, outage: self._offsets[outage]}
            # A new scorer, since workers keep the one that they were sent.
            self.objectives = (_WorstMargin(self._tracer.continuation, self._binding),)
            self._scorer = replace(self._scorer, objectives=self.objectives)
        return float(values.min())


def run_budgets(search: Search, problem: ControlProblem, budgets: Sequence[int]) -> tuple[dict[int, Decision], Stopped]:
    """Run the method for each budget in rising order, each time from the best so far.

    A budget that the search did not reach gets the best set of the last one that it did.
    """
    outer = copy.copy(search)
    outer.optimiser = each = _EachBudget(search.optimiser, problem, budgets)
    try:
        stopped = outer.run(problem)
    except StopSearch as stop:
        stopped = stop.reason
    return {budget: each.best.get(budget, problem.best) for budget in budgets}, stopped


class _EachBudget(Optimiser):
    def __init__(self, method: Optimiser, problem: ControlProblem, budgets: Sequence[int]) -> None:
        self._method, self._problem, self._budgets = method, problem, budgets
        self.spaces = method.spaces  # type: ignore[misc]
        self.uses_global_random = method.uses_global_random
        self.best: dict[int, Decision] = {}

    def search(self, problem: Problem, rng: Generator) -> Stopped:
        ours, is_proven = self._problem, True
        for number, budget in enumerate(self._budgets):
            ours.space = ours.all_sets.within(budget, ours.best)
            ours.stage = number / len(self._budgets), 1 / len(self._budgets)
            if ours.space.count() > 1:
                try:
                    said = self._method.search(ours, rng)
                except StopSearch as stop:
                    if (said := stop.reason) != Stopped.EXHAUSTED:
                        raise
                is_proven &= said == Stopped.EXHAUSTED
            self.best[budget] = ours.best
        return Stopped.EXHAUSTED if is_proven else Stopped.FINISHED


def _zero_if_unsolved(lambdas: Floats) -> Floats:
    return np.where(np.isnan(lambdas), 0.0, lambdas)
