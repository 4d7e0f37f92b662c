"""The voltage stability margin as an objective or constraint."""

from typing import Any

import numpy as np

from pp_reconfig.plugin_api import Change, Continuation, Floats, Network, Objective, Solved, Space, read_growth

# Buses times scenarios from which one candidate costs several milliseconds.
_SLOW_FROM = 2000


class Loadability(Objective):
    """The multiple of the load at which the voltage collapses, in the worst scenario; more is better.

    `direction` is that of `pp_reconfig.loadability`. Q limits apply where the net has `enforce_q_lims` stored.
    """

    maximise = True

    def __init__(self, direction: Any = "load") -> None:
        self.direction = direction
        # What grows is read from the net as found.
        self.follows = Change.USUAL & ~(Change.LOADS if isinstance(direction, str) else Change.LOADS | Change.SGENS)

    def prepare(self, network: Network, space: Space) -> None:
        grid, growth = network.grid, read_growth(network, self.direction)
        self._continuation = Continuation(grid, growth.demand, growth.gen_p, bends=growth.bends)
        self.fast = grid.n_bus * len(grid.cases.weights) < _SLOW_FROM

    def values(self, solved: Solved) -> Floats:
        return np.nan_to_num(self._continuation.noses(solved.settings).lambda_max, posinf=np.inf)
