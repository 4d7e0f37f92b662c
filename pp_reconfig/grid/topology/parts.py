"""The parts of a grid that do not affect each other, because only sources lie between them."""

from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from pp_reconfig.grid.model import CLOSED, Grid
from pp_reconfig.grid.topology.graph import components
from pp_reconfig.kernels import Bools, Ints


class Part(NamedTuple):
    """A grid of its own in one switch state, with the positions of its elements in the whole."""

    grid: Grid
    buses: Ints
    branches: Ints
    ratings: Ints


def part_of_bus(grid: Grid, open_ends: Ints) -> Ints:
    """A number for each bus. The feeders of a rated source share its rating, and so are one part."""
    ends, is_rated = grid.branches.ends, any(rating.buses is not None for rating in grid.ratings)
    return components(grid.n_bus, ends[(open_ends == CLOSED) & (is_rated | ~grid.buses.is_source[ends].any(axis=1))])


def cut_out(grid: Grid, open_ends: Ints, members: Bools) -> Part:
    """These buses, their branches, and the buses at the far ends: sources, or without supply behind an open end."""
    branches = np.flatnonzero(members[grid.branches.ends].any(axis=1))
    buses = np.union1d(np.flatnonzero(members), grid.branches.ends[branches])
    ratings = [
        at
        for at, rating in enumerate(grid.ratings)
        if (rating.branch in branches if rating.buses is None else members[rating.buses].all())
    ]
    n_own = len(grid.buses.label)
    by_case = {name: array[:, buses] for name, array in vars(grid.cases).items() if np.ndim(array) > 1}
    own = Grid(
        grid.sn_mva,
        _taken(grid.buses, buses, label=grid.buses.label[buses[buses < n_own]]),
        _taken(
            grid.branches,
            branches,
            ends=np.searchsorted(buses, grid.branches.ends[branches]).astype(grid.branches.ends.dtype),
            stuck_open=open_ends[branches],
        ),
        _taken(grid.devices, np.empty(0, int)),
        replace(grid.cases, **by_case),
        tuple(
            each._replace(branch=int(np.searchsorted(branches, each.branch)))
            if each.buses is None
            else each._replace(buses=np.searchsorted(buses, each.buses))
            for each in (grid.ratings[at] for at in ratings)
        ),
    )
    return Part(own, buses, branches, np.array(ratings, int))


def _taken(arrays: Any, rows: Ints, **given: Any) -> Any:
    others = {each.name: getattr(arrays, each.name)[rows] for each in fields(arrays) if each.name not in given}
    return replace(arrays, **others, **given)
