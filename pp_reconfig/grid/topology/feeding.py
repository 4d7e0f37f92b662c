"""The way that supply takes: down through the transformers, and with which phase it arrives."""

import numpy as np

from pp_reconfig.grid.model import CLOSED, Grid
from pp_reconfig.grid.topology.feeders import between_levels
from pp_reconfig.grid.topology.graph import ROOT, Graph, branches_on_loops, fusing, tree_of
from pp_reconfig.kernels import Bools, Floats, Ints, frozen, in_place_kernel

# Vector groups differ by multiples of 30 degrees; sources of one system differ by a few.
_UNLIKE_SOURCE_DEGREE = 15.0
UNLIKE_SHIFT_DEGREE = 0.5


def phase_gaps(grid: Grid, open_ends: Ints | None = None) -> Floats:
    """Per branch: by how many degrees its from end would turn the phase of its to end; 0 where they are alike.

    The state is by default that as found. A bus without supply has the phase that the nearest tie would give it.
    """
    shift, ends = grid.branches.shift_degree, grid.branches.ends
    source_degree = grid.buses.source_degree.tolist()
    if not shift.any() and not any(source_degree):
        return np.zeros(grid.n_branch)
    is_closed = (grid.found_open_ends if open_ends is None else open_ends) == CLOSED
    tree = tree_of(fusing(grid.graph, is_closed), grid.branches.stuck_open)
    lag = [0.0] * grid.n_bus
    up = tree.up[tree.order]
    step = np.where(ends[up, 1] == tree.order, shift[up], -shift[up])
    for bus, parent, degree in zip(tree.order.tolist(), tree.parent[tree.order].tolist(), step, strict=True):
        if parent != ROOT:
            lag[bus], source_degree[bus] = lag[parent] + degree, source_degree[parent]
    by_shift = np.array(lag)[ends] @ [1, -1] + shift
    in_all = by_shift - np.array(source_degree)[ends] @ [1, -1]
    by_shift, in_all = ((gap + 180) % 360 - 180 for gap in (by_shift, in_all))
    least = np.where(np.abs(by_shift) > UNLIKE_SHIFT_DEGREE, UNLIKE_SHIFT_DEGREE, _UNLIKE_SOURCE_DEGREE)
    return np.where(np.abs(in_all) >= least, in_all, 0.0)


class OneWay:
    """The transformers that may pass supply from their higher voltage to their lower one only."""

    def __init__(self, grid: Grid, low_bus: Ints) -> None:
        self._grid = grid
        #: Per branch: the bus from which it may not be fed, or -1.
        self.low_bus = frozen(low_bus, np.int32)

    @classmethod
    def of(cls, grid: Grid, free: Bools, *states: Ints) -> "OneWay | None":
        """None where no state of the `free` branches feeds upwards, but as the net as found or the `states` do."""
        branches = grid.branches
        kv = grid.buses.vn_kv[branches.ends]
        steps = between_levels(grid)
        if not steps.any():
            return None
        is_open, rows = grid.found_open_ends != CLOSED, np.arange(grid.n_branch)
        low, high = branches.ends[rows, kv.argmin(axis=1)], branches.ends[rows, kv.argmax(axis=1)]
        may_turn = branches_on_loops(grid.graph, is_open & ~free) | ~grid.live[high]
        matters = steps & may_turn & ~grid.buses.is_source[high]
        if not matters.any():
            return None
        every = cls(grid, np.where(matters, low, -1))
        matters &= ~every.reached(is_open | free)[high]
        for state in (grid.found_open_ends, *states):
            matters &= (state != CLOSED) | every.reached(state)[high] | (tree_of(grid.graph, state).parent[high] < ROOT)
        return cls(grid, np.where(matters, low, -1)) if matters.any() else None

    def holds(self, open_ends: Ints) -> Bools:
        """Per (candidate, branch) state: no bus has its supply from a lower level."""
        return self._follow(open_ends)[0]

    def reached(self, open_ends: Ints | Bools) -> Bools:
        """The buses that one state supplies without going up a level."""
        return self._follow(open_ends[None])[1]

    def _follow(self, open_ends: Ints | Bools) -> tuple[Bools, Bools]:
        n, states = self._grid.n_bus, np.require(open_ends, np.uint8, ["C", "W"])
        holds, reached = np.empty(len(states), bool), np.empty(n, bool)
        _follow_downwards(self._grid.graph, states, self.low_bus, np.empty(n, np.int32), reached, holds)
        return holds, reached


@in_place_kernel
def _follow_downwards(graph: Graph, states: Ints, low_bus: Ints, queue: Ints, reached: Bools, holds: Bools) -> None:
    for row in range(len(states)):
        for bus in range(len(reached)):
            reached[bus] = False
        at = count = 0
        for bus in graph.sources:
            reached[bus], queue[count] = True, bus
            count += 1
        while at < count:
            bus = queue[at]
            at += 1
            for link in range(graph.first[bus], graph.first[bus + 1]):
                branch, other = graph.link_branch[link], graph.link_bus[link]
                if not states[row, branch] and low_bus[branch] != bus and not reached[other]:
                    reached[other], queue[count] = True, other
                    count += 1
        holds[row] = True
        for branch in range(len(low_bus)):
            if not states[row, branch] and reached[graph.ends[branch, 0]] != reached[graph.ends[branch, 1]]:
                holds[row] = False
