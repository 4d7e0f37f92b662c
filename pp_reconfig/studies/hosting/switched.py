"""The switch state that hosts the most."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pp_reconfig.grid.flows import Settings
from pp_reconfig.kernels import Floats
from pp_reconfig.pipeline.year import MOST_ROUNDS
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.contracts import Objective
from pp_reconfig.search.driver import Search
from pp_reconfig.search.parallel.workers import Workers
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.scoring.criteria import build_constraints
from pp_reconfig.search.spaces.radial import RadialSpace
from pp_reconfig.search.state import Solved
from pp_reconfig.studies.hosting.headroom import Headroom, Units
from pp_reconfig.studies.hosting.timeline import Capacities, Timeline

#: An operation is worth making only where it raises the capacity by this share.
PER_OPERATION = 2e-4
_TOLERANCE = 3e-3
_FLOWS_PER_STATE = 4.0


class _Capacity(Objective):
    """Of states that hold the limits with the unit off; 0 for the others."""

    unit = "MW"
    maximise = True
    cost = _FLOWS_PER_STATE

    def __init__(self, room: Headroom, units: Units, as_found_mw: float) -> None:
        # A search has no need to look for the teeth of stepping taps: its answer is sized again.
        self._room, self._units, self._first_mw = replace(room, has_steps=False), units, as_found_mw

    def values(self, solved: Solved) -> Floats:
        mw, room = np.zeros(len(solved)), self._room
        if len(rows := np.flatnonzero(room.bounds.excess(solved.flows) == 0)):
            idle = room.idle(solved.settings[rows], solved.flows[rows])
            mw[rows] = room.largest(idle, self._units.of(0 * rows), self._first_mw, _TOLERANCE).estimate
        return mw * (1 - PER_OPERATION * solved.operations)


class Switched(NamedTuple):
    state: Settings
    capacity: Capacities
    stopped: Stopped
    evaluations: int


@dataclass(frozen=True, eq=False)
class StateSearch:
    """What the searches of all buses share. The limits of time and of evaluations are for each."""

    timeline: Timeline
    space: RadialSpace
    method: Any
    keywords: dict[str, Any]

    def best(self, question: tuple[Units, Capacities]) -> Switched:
        """The net as found stays, unless a state hosts more. Steps that a state breaks join those of the search."""
        (units, as_found), timeline, keywords = question, self.timeline, self.keywords
        search = Search(self.method, keywords.get("options"), keywords.get("seed", 0))
        budget = Budget(keywords.get("time_limit_s"), keywords.get("max_evaluations"), progress=False)
        best = Switched(timeline.found, as_found, Stopped.FINISHED, 0)
        steps, alone = timeline.steps_for_states(int(as_found.step[0])), (Workers(), Budget(progress=False))
        for _ in range(MOST_ROUNDS):
            evaluator = timeline.evaluator(steps)
            objective = _Capacity(timeline.room(steps, evaluator), units, float(as_found.mw[0]))
            constraints = build_constraints(keywords.get("constraints"), evaluator.network, self.space)
            left = budget._less(best.evaluations)
            problem = Problem(self.space, evaluator, [objective], timeline.bounds, constraints, left, search.seed)
            stopped = search.run(problem)
            best = best._replace(stopped=stopped, evaluations=best.evaluations + problem.evaluations)
            if not problem.best_scores.feasible[0]:
                break
            state, n_known = self.space.settings(problem.best[None]), len(steps)
            others = np.setdiff1d(np.arange(len(timeline.labels)), steps)
            if (worst := timeline.breaking(state, units, np.zeros(1), others, *alone)[0][0]) >= 0:
                steps.append(int(worst))
            else:
                capacity = timeline.capacities(state, units, *alone, steps)
                operations = self.space.operations(problem.best[None])[0]
                if capacity.mw[0] * (1 - PER_OPERATION * operations) > best.capacity.mw[0]:
                    best = best._replace(state=state, capacity=capacity)
            if len(steps) == n_known or left.ended or best.evaluations == budget.max_evaluations:
                break
        return best
