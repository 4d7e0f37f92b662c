"""The switch state that hosts the most."""

import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pp_reconfig.grid.flows import Settings
from pp_reconfig.kernels import Floats
from pp_reconfig.pipeline.year import MOST_ROUNDS
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.contracts import Evaluator, Objective
from pp_reconfig.search.driver import Search
from pp_reconfig.search.parallel.workers import Workers
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.registry import resolve
from pp_reconfig.search.rules.limits import Bounds
from pp_reconfig.search.rules.passes import CUT_SHORT, Passes
from pp_reconfig.search.scoring.criteria import build_constraints
from pp_reconfig.search.spaces.contract import Decision
from pp_reconfig.search.spaces.radial import RadialSpace
from pp_reconfig.search.state import Solved
from pp_reconfig.studies.hosting.headroom import Headroom, Units
from pp_reconfig.studies.hosting.timeline import Capacities, Timeline

#: An operation is worth making only where it raises the capacity by this share.
PER_OPERATION = 2e-4
_TOLERANCE = 3e-3
_FLOWS_PER_STATE = 4.0
# Further searches ask in turn for so much more than the best state hosts. Each is short, and starts anew.
_RAISES = (1.03, 1.002)
# One such search may find the best state no more often than it misses it.
_MOST_RAISES, _FRUITLESS_RAISES = 16, 6
_STATES_PER_LOOP, _FEWEST_STATES = 700, 2000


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
            is_idle = solved.network.grid is room.grid
            idle = room.idle(solved.settings[rows], solved.flows[rows] if is_idle else None)
            mw[rows] = room.largest(idle, self._units.of(0 * rows), self._first_mw, _TOLERANCE).estimate
        return mw * (1 - PER_OPERATION * solved.operations)


class Switched(NamedTuple):
    state: Settings
    capacity: Capacities
    stopped: Stopped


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
        passes, best = Passes(search.run, budget), (timeline.found, as_found)
        steps, alone = timeline.steps_for_states(int(as_found.step[0])), (Workers(), Budget(progress=False))
        for _ in range(MOST_ROUNDS):
            if (decision := self._searched(passes, steps, units, float(as_found.mw[0]))) is None:
                break
            state, n_known = self.space.settings(decision[None]), len(steps)
            others = np.setdiff1d(np.arange(len(timeline.labels)), steps)
            if (worst := timeline.breaking(state, units, np.zeros(1), others, *alone)[0][0]) >= 0:
                steps.append(int(worst))
            else:
                capacity = timeline.capacities(state, units, *alone, steps)
                if capacity.mw[0] * (1 - PER_OPERATION * self.space.operations(decision[None])[0]) > best[1].mw[0]:
                    best = state, capacity
            if len(steps) == n_known or passes.stopped in CUT_SHORT:
                break
        return Switched(*best, passes.stopped)

    def _searched(self, passes: Passes, steps: list[int], units: Units, as_found_mw: float) -> Decision | None:
        """A capacity is flat for most moves. So further searches connect a unit that is too large, and mend that."""
        evaluator = self.timeline.evaluator(steps)
        room, constraints = self.timeline.room(steps, evaluator), self.keywords.get("constraints")
        objective, seed = _Capacity(room, units, as_found_mw), self.keywords.get("seed", 0)
        raises = _MOST_RAISES if room.is_plain and constraints is None else 0

        def pose(own: Evaluator, turn: int, bounds: Bounds, budget: Budget) -> Problem:
            built = build_constraints(constraints, own.network, self.space)
            problem = Problem(self.space, own, [objective], bounds, built, budget, seed + 1000 * turn)
            if raises:
                problem.affordable = min(problem.affordable, max(_STATES_PER_LOOP * self.space.size, _FEWEST_STATES))
            return problem

        answer, fruitless = passes.mend_or_hold(partial(pose, evaluator, 0), room.bounds), 0
        for turn in range(1, raises + 1):
            if passes.stopped != Stopped.FINISHED or not answer.holds or fruitless == _FRUITLESS_RAISES:
                break
            best_mw = -answer.scores.objective[0]
            too_large = _with_unit(evaluator, room, units, _RAISES[turn % len(_RAISES) - 1] * best_mw)
            nearest = passes.mend_or_hold(partial(pose, too_large, turn), room.bounds).decisions
            answer = passes.descend(answer, nearest)
            fruitless = 0 if -answer.scores.objective[0] > 1.0005 * best_mw else fruitless + 1
        return answer.best if answer.holds else None


def _with_unit(evaluator: Evaluator, room: Headroom, units: Units, mw: float) -> Evaluator:
    """The plain power flow, in each operating point with the unit on and then with it off."""
    network, cases = copy.copy(evaluator.network), room.grid.cases
    added = room.connected(Settings.of(room.grid, room.grid.devices.closed), units, np.array([mw])).added_demand
    assert added is not None
    twice = cases.take(np.tile(np.arange(len(cases.weights)), 2))
    demand, weights = np.r_[cases.demand + added[0], cases.demand], np.repeat([1.0, 0.0], len(cases.weights))
    network.grid = replace(room.grid, cases=replace(twice, demand=demand, weights=weights))  # type: ignore[misc]
    return resolve("evaluator", "compiled")(network)
