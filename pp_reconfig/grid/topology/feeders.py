"""Feeders: the lines that leave a substation, and the buses behind them."""

import numpy as np

from pp_reconfig.grid.model import CLOSED, Grid, Kind
from pp_reconfig.grid.topology.graph import ROOT, components, tree_of
from pp_reconfig.kernels import Bools, Floats, Ints

# 10 and 10.5 kV are one level, and so are the two sides of a regulator.
_OTHER_LEVEL = 1.15


def between_levels(grid: Grid) -> Bools:
    """The transformers and windings whose ends are at different voltage levels."""
    kv = grid.buses.vn_kv[grid.branches.ends]
    return np.isin(grid.branches.kind, (Kind.TRAFO, Kind.TRAFO3W)) & (kv.max(axis=1) > _OTHER_LEVEL * kv.min(axis=1))


def feeder_heads(grid: Grid) -> Bools:
    """The lines at busbars, open or closed.

    A busbar is a source or a transformer's secondary, with the buses coupled to it. Where a voltage
    level leaves its busbar by one line only, the feeders start where that line first forks.
    """
    branches, level = grid.branches, grid.buses.vn_kv
    ends, is_closed = branches.ends, grid.found_open_ends == CLOSED
    is_line = (branches.kind == Kind.LINE) & grid.live[ends].all(axis=1)
    is_trafo = np.isin(branches.kind, (Kind.TRAFO, Kind.TRAFO3W))
    station = components(grid.n_bus, ends[is_closed & ~is_line & ~is_trafo])
    fed = np.r_[np.flatnonzero(grid.buses.is_source), ends[is_closed & is_trafo, 1]]
    at_busbar = np.isin(station, station[fed])
    heads = np.zeros(grid.n_branch, bool)
    for level_kv in np.unique(level[ends[is_line, 0]]):
        lines = is_line & (level[ends[:, 0]] == level_kv)
        inside = at_busbar.copy()
        leaving = lines & inside[ends].any(axis=1)
        first = leaving
        while leaving.sum() == 1:
            inside |= np.isin(station, station[ends[leaving]])
            lines &= ~leaving
            leaving = lines & inside[ends].any(axis=1)
        heads |= leaving if leaving.any() else first
    return heads


def feeder_of_bus(grid: Grid, open_ends: Ints) -> Ints:
    """Per bus, the nearest feeder head on its path to the source, or -1."""
    tree, is_head = tree_of(grid.graph, open_ends), feeder_heads(grid).tolist()
    feeder = [-1] * grid.n_bus
    rows = (array.tolist() for array in (tree.order, tree.parent[tree.order], tree.up[tree.order]))
    for bus, parent, up in zip(*rows, strict=True):
        if parent != ROOT:
            feeder[bus] = up if is_head[up] else feeder[parent]
    return np.array(feeder)


def carried_mw(grid: Grid, open_ends: Ints) -> Floats:
    """Per branch, the load less the generation of all that it feeds, at every voltage level and without losses."""
    tree = tree_of(grid.graph, open_ends)
    fed = tree.order[tree.parent[tree.order] != ROOT][::-1]
    behind = (grid.sn_mva * (grid.cases.demand.real - grid.cases.gen_p)[0]).tolist()
    for bus, parent in zip(fed.tolist(), tree.parent[fed].tolist(), strict=True):
        behind[parent] += behind[bus]
    carried = np.zeros(grid.n_branch)
    carried[tree.up[fed]] = np.array(behind)[fed]
    return carried
