"""An optimiser and an objective for pp_reconfig. `pyproject.toml` gives them their names."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from pp_reconfig.plugin_api import Floats, Objective, Optimiser, Problem, Solved, require_range


@dataclass(frozen=True, kw_only=True)
class HillClimbOptions:
    restarts: int = 3

    def __post_init__(self) -> None:
        require_range("restarts", self.restarts, 0, whole=True)


class HillClimb(Optimiser):
    """Moves to the best neighbour until none is better, from the start and from random states."""

    Options = HillClimbOptions
    options: HillClimbOptions

    def search(self, problem: Problem, rng: Generator) -> None:
        space = problem.space
        for state in (space.start, *space.sample(rng, self.options.restarts)):
            rank = problem.evaluate(state).rank()
            while len(neighbours := space.neighbours(state)):
                scores = problem.evaluate(neighbours)
                best = scores.order()[0]
                if scores.rank(best) >= rank:
                    break
                state, rank = neighbours[best], scores.rank(best)


class VoltageSpread(Objective):
    """Highest less lowest voltage, in pu."""

    unit = "pu"

    def values(self, solved: Solved) -> Floats:
        vm_pu = solved.flows.vm_pu  # (candidate, case, bus); NaN where a bus has no supply
        return np.nanmax(vm_pu, axis=(1, 2)) - np.nanmin(vm_pu, axis=(1, 2))
