"""The mixed-integer conic model of Yumbla Romero (2021), strengthened. docs/methods/yumbla_romero.md has it."""

import math
from dataclasses import dataclass

from numpy.random import Generator

from pp_reconfig.plugin_api import (
    Decision,
    Optimiser,
    Problem,
    RadialSpace,
    Relaxation,
    Stopped,
    alternate,
    dispatcher_of,
    report_bound,
    require_range,
    time_left,
)
from pp_reconfig_plugins.optimisers.auto import Auto, AutoOptions

# Without `time_limit_s`, since a proof for a large net can take days.
_DEFAULT_LIMIT_S = 120.0


@dataclass(frozen=True, kw_only=True)
class MisocpOptions:
    #: A state is optimal when none can be better by this share of the cost that decisions can change.
    gap: float = 1e-4
    #: Run `auto` first, so that only better states are looked for.
    warm_start: bool = True

    def __post_init__(self) -> None:
        require_range("gap", self.gap, 0, 1)


class Misocp(Optimiser):
    """Branch and bound on the conic model: a proof of optimality, or the gap at the time limit."""

    uses_global_random = False
    Options = MisocpOptions
    options: MisocpOptions
    spaces = (RadialSpace,)

    def search(self, problem: Problem, rng: Generator) -> Stopped | None:
        relaxation = Relaxation(problem, "Method 'misocp'", ("clarabel", "pyscipopt"))
        proof = _Proof(problem, relaxation, self.options.gap)
        try:
            # The bound comes first, so that a search which is cut short still has one.
            proof.status, _, proof.bound = relaxation.solve(time_left(problem, _DEFAULT_LIMIT_S))
            root_status, proof.status = proof.status, "time_limit" if proof.status == "time_limit" else "interrupted"
            if self.options.warm_start:
                self._warm_up(problem, rng)
            if root_status != "infeasible" or problem.best_scores.feasible[0]:
                proof.branch()
        finally:
            proof.report()
        return Stopped.TIME_LIMIT if proof.status == "time_limit" else None

    @staticmethod
    def _warm_up(problem: Problem, rng: Generator) -> None:
        auto = Auto(AutoOptions())
        if dispatcher_of(problem.evaluator.network) is None:
            auto.search(problem, rng)
        else:
            alternate(problem, lambda held: auto.search(held, rng))


class _Proof:
    def __init__(self, problem: Problem, relaxation: Relaxation, gap: float) -> None:
        self._problem, self._relaxation, self._gap = problem, relaxation, gap
        self._dispatcher = dispatcher_of(problem.evaluator.network)
        self.status, self.bound = "interrupted", -math.inf
        self._unseen = -math.inf  # the least that a state can cost which branching has not judged
        self._seen = math.inf  # and one that it has, with a better schedule than was found
        self._nodes = 0

    def branch(self) -> None:
        self._problem.checkpoint()
        if self.bound == math.inf:  # a state within the limits refutes it
            self.bound = -math.inf
        if self.bound > -math.inf and self.bound >= self._cutoff():
            self.status = "optimal"
            return
        seconds = time_left(self._problem, _DEFAULT_LIMIT_S)
        self.status, unseen, self._nodes = self._relaxation.branch(self._judge, self._cutoff(), seconds, self._poll)
        self._unseen = max(self._unseen, unseen)

    def report(self) -> None:
        problem, best, limit = self._problem, self._problem.best_scores, self._problem.budget.time_limit_s
        if self.status == "interrupted" and limit is not None and problem.budget.elapsed_s >= limit:
            self.status = "time_limit"
        value = float(best.objective[0]) if best.feasible[0] else None
        bound = max(self.bound, min(self._unseen, self._seen))
        verdict = report_bound(bound, self.status, value, self._relaxation.unavoidable)
        status, preface = verdict.status, ""
        if status == "optimal" and bound < self._cutoff():
            status, preface = "gap", "Every switch state is accounted for; the gap is that of the schedules. "
        elif status == "optimal":
            preface = "Proven optimal. "
        elif status == "numerical_failure" and verdict.bound is not None:
            preface = "Branch and bound failed numerically, so the proof is not complete. "
        problem.lower_bound = verdict.bound
        problem.notes.append(preface + verdict.note)
        problem.details |= {"status": status, "gap": verdict.gap, "nodes": self._nodes}

    def _cutoff(self) -> float:
        if not self._problem.best_scores.feasible[0]:
            return math.inf
        value = float(self._problem.best_scores.objective[0])
        return value - self._gap * abs(value - self._relaxation.unavoidable)

    def _judge(self, decision: Decision) -> float:
        space, scores = self._problem.space, self._problem.evaluate(decision)
        if self._dispatcher is not None and space.admits(decision[None])[0]:
            switching = self._relaxation.tariff.per_operation * scores.operations[0]
            self._seen = min(self._seen, self._dispatcher.dispatch(space.settings(decision[None])).bound + switching)
        return self._cutoff()

    def _poll(self, bound: float) -> None:
        self._unseen = max(self._unseen, bound)
        self._problem.checkpoint()
