"""A search in several passes that share one budget: first for the limits, then for what can be had in their place."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_reconfig.grid.flows import Flows
from pp_reconfig.search.budget import Budget, Stopped, StopSearch
from pp_reconfig.search.effort import Estimates
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.rules.limits import Bounds, checks_of
from pp_reconfig.search.rules.standing import NOISE, WORSE, Standing
from pp_reconfig.search.scoring.scores import Scores
from pp_reconfig.search.spaces.contract import Decision, Decisions

Pose = Callable[[Bounds, Budget], Problem]

CUT_SHORT = (Stopped.TIME_LIMIT, Stopped.MAX_EVALUATIONS, Stopped.INTERRUPTED)


@dataclass(frozen=True, eq=False)
class Answer:
    """The best decision, or the points of a front. It has none where nothing solves."""

    problem: Problem  # of the last pass
    decisions: Decisions
    scores: Scores
    bounds: Bounds  # those that were asked for
    standing: Standing | None = None
    #: The first pass, where others followed.
    first: Problem | None = None

    @property
    def details(self) -> dict[str, Any]:
        """What a method says of the limits, as that none can be met, is true of the first pass."""
        return self.problem.details if self.first is None else {**self.first.details, "last_pass": self.problem.details}

    @property
    def notes(self) -> list[str]:
        return (self.first or self.problem).notes

    @property
    def best(self) -> Decision:
        return self.decisions[0]

    @property
    def holds(self) -> bool:
        """Whether it meets the constraints, and every limit but for standing violations."""
        if not len(self.decisions):
            return False
        return bool(self.scores.violation[0] < WORSE if self.standing else self.scores.feasible[0])

    def refreshed(self) -> "Answer":
        """With what its problem has scored since."""
        decisions, scores = self.problem._graded_leaders() if self.standing else self.problem._leaders()
        return replace(self, decisions=decisions, scores=scores)

    def after(self, problem: Problem) -> "Answer":
        return replace(self, problem=problem, first=self.first or self.problem).refreshed()

    def claimed(self, flows: Flows) -> Bounds:
        """The limits that the search takes the first candidate to keep."""
        checks = checks_of(self.standing.reached(flows) if self.standing and self.holds else self.bounds)
        stress = checks.stress(flows[:1])[0]
        return checks.at_levels(np.where(checks.broken(stress), stress + NOISE, checks.level))


class Passes:
    """`run` searches one problem."""

    def __init__(self, run: Callable[[Problem], Stopped], budget: Budget) -> None:
        self._run, self._budget = run, budget
        self.stopped = Stopped.FINISHED
        self.evaluations, self.estimates = 0, Estimates()
        #: What turns the last problem's count of evaluations into the count over all passes.
        self.offset = 0

    def mend_or_hold(
        self, pose: Pose, bounds: Bounds, standing: Standing | None = None, seeds: Decisions | None = None
    ) -> Answer:
        """Within `bounds` if that can be done. Else as near to them as is material, and then the objective decides."""
        problem = self._search(pose, bounds, seeds, standing, gives_way=standing is not None)
        if standing is None or problem.best_scores.feasible[0] or not problem.best_scores.solved[0]:
            return Answer(problem, *problem._leaders(), bounds)
        answer = Answer(problem, *problem._graded_leaders(), bounds, standing)
        if self.stopped == Stopped.EXHAUSTED:
            return answer
        # Where more relief came with a new violation, the states that give it without one were hardly looked at.
        least = problem.flows(problem.best)
        if standing.held.excess(least)[0] > 0 and standing.left(least)[0] < answer.scores.violation[0]:
            problem = self._search(pose, standing.guarded(), answer.decisions, standing, gives_way=True)
            answer = answer.after(problem)
        reached = standing.reached(problem.flows(answer.best)) if answer.holds else standing.held
        return self.further(pose, reached, answer)

    def further(self, pose: Pose, reached: Bounds, answer: Answer) -> Answer:
        """The best objective within limits that were moved for the standing violations."""
        return answer.after(self._search(pose, reached, answer.decisions, answer.standing))

    def descend(self, answer: Answer, starts: Decisions) -> Answer:
        """From decisions that another pass found, take the best neighbour in the answer's problem while that gains."""
        problem, known = answer.problem, answer.problem.evaluations
        problem.budget = self._budget._less(self.evaluations - known)
        try:
            for decision in starts if self.stopped not in CUT_SHORT else ():
                while True:
                    scores = problem.evaluate(rows := np.r_[decision[None], problem.space.neighbours(decision)])
                    if not scores.rank(best := scores.order()[0]) < scores.rank(0):
                        break
                    decision = rows[best]
        except StopSearch as stop:
            self.stopped = stop.reason
        self.evaluations += problem.evaluations - known
        return answer.refreshed()

    def _search(
        self, pose: Pose, bounds: Bounds, seeds: Decisions | None, standing: Standing | None, gives_way: bool = False
    ) -> Problem:
        is_first = not self.evaluations
        problem = pose(bounds, self._budget if is_first else Budget(progress=False))
        if standing is not None:
            problem._grade_by(standing)
        if not is_first:  # these were counted before
            start = problem.space.start[None]
            problem.evaluate(start if seeds is None else np.concatenate([start, seeds]))
            self.offset = self.evaluations - problem.evaluations
            problem.budget = self._budget._less(self.offset)
        problem._gives_way = gives_way
        if self.evaluations == self._budget.max_evaluations:
            self.stopped = Stopped.MAX_EVALUATIONS
        elif self.stopped not in CUT_SHORT or not self._is_spent():
            self.stopped = self._run(problem)
        problem._gives_way, self.evaluations = False, self.offset + problem.evaluations
        self.estimates.extend(problem._estimates, self.offset)
        return problem

    def _is_spent(self) -> bool:
        """A method may also stop at a time limit of its own."""
        return self.stopped != Stopped.TIME_LIMIT or self._budget.time_limit_s is not None
