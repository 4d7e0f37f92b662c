"""The loops that must stay closed, where the net holds its limits meshed and no radial state does."""

from collections.abc import Iterator
from itertools import islice, zip_longest

import numpy as np

from pp_reconfig.grid.model import CLOSED
from pp_reconfig.grid.topology.graph import branches_on_loops
from pp_reconfig.grid.topology.switching import keeping_closed
from pp_reconfig.kernels import Floats, Ints
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.rules.limits import Bounds
from pp_reconfig.search.scoring.scorer import batch_size
from pp_reconfig.search.spaces.contract import Decision
from pp_reconfig.search.spaces.radial import RadialSpace

# Work is counted in buses solved, so that the answer is the same on every machine.
_WORK = 3_000_000
_FEWEST_CANDIDATES, _MOST_CANDIDATES = 12, 2000

Points = tuple[int, ...]


def loops_to_open(space: RadialSpace) -> int:
    """How many of the loops that are closed as found a radial state opens."""
    return space.size - int((space.grid.found_open_ends[space.switching.free] != CLOSED).sum())


def with_loops_kept(space: RadialSpace, evaluator: Evaluator, bounds: Bounds) -> tuple[RadialSpace, Decision] | None:
    """A space in which the fewest loops stay closed, and a state of it within `bounds`. None if the start is not.

    It opens one loop after the other, in as many ways as it can afford, where the least current flows first.
    """
    grid, points = space.grid, space.points
    branches, cheapest = np.unique(points.branch, return_index=True)
    point_of = np.full(grid.n_branch, -1)
    point_of[branches] = cheapest
    cost = grid.n_bus * len(grid.cases.weights) * loops_to_open(space)
    width = int(np.clip(_WORK / cost * evaluator.fast, _FEWEST_CANDIDATES, _MOST_CANDIDATES))

    def holding(states: list[Points]) -> list[tuple[float, Points, Ints]]:
        """The states within the limits, each with its loss and the points that may open next."""
        found, size = [], batch_size(evaluator)
        for low in range(0, len(states), size):
            settings = space.settings(np.array(states[low : low + size], np.int32))
            flows = evaluator.solve(settings)
            holds, loss = bounds.excess(flows) == 0, flows.mean(flows.loss_mw)
            if space.switching.one_way is not None:
                holds &= space.switching.one_way.holds(settings.open_ends)
            for row in np.flatnonzero(holds):
                following = _by_current(space, settings.open_ends[row], flows.current_ka[row])
                found.append((float(loss[row]), states[low + row], point_of[following]))
        return found

    if not (beam := holding([tuple(point_of[space.switching.free & (grid.found_open_ends != CLOSED)].tolist())])):
        return None
    while True:
        candidates, deeper = _one_more_open(beam), beam[:0]
        while not deeper and (states := list(islice(candidates, width))):
            deeper = holding(states)
        if not deeper:
            break
        beam = sorted(deeper, key=lambda entry: entry[:2])[: max(width // 8, 1)]
    open_ends = space.settings(np.array([beam[0][1]], np.int32)).open_ends[0]
    switching = keeping_closed(grid, space.switching, branches_on_loops(grid.graph, open_ends))
    kept = RadialSpace(grid, switching, space.max_operations, space._all_ends)
    return kept, np.searchsorted(kept.points.branch, np.flatnonzero(switching.free & (open_ends != CLOSED))).astype(
        np.int32
    )


def _by_current(space: RadialSpace, open_ends: Ints, current_ka: Floats) -> Ints:
    branches = np.flatnonzero(space.switching.free & branches_on_loops(space.grid.graph, open_ends))
    return branches[np.argsort(current_ka[:, branches].max(axis=0), kind="stable")]


def _one_more_open(beam: list[tuple[float, Points, Ints]]) -> Iterator[Points]:
    seen = set()
    for points in zip_longest(*(following.tolist() for _, _, following in beam)):
        for (_, state, _), point in zip(beam, points, strict=True):
            if point is not None and (opened := tuple(sorted((*state, point)))) not in seen:
                seen.add(opened)
                yield opened
