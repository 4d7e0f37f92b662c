"""The network as a picture, coloured by feeder."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba

from pp_reconfig.adapter.elements.geodata import bus_coordinates
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.model import CLOSED, OPEN_BOTH, Grid, Kind
from pp_reconfig.grid.topology.feeders import feeder_heads, feeder_of_bus
from pp_reconfig.grid.topology.graph import tree_of
from pp_reconfig.kernels import Floats, Ints

# Without red, which marks what is opened, and grey, which marks what belongs to no feeder.
_COLOURS = np.array([colormaps["tab20"](n) for n in (0, 2, 4, 8, 10, 12, 16, 18, 1, 3, 5, 9, 11, 13, 17, 19)])
_NO_FEEDER, _UNSUPPLIED = (0.3, 0.3, 0.3, 1.0), (0.8, 0.8, 0.8, 1.0)
_SHARE_WITH_GEODATA = 0.8


def bus_positions(model: NetModel) -> Floats:
    """(bus of the grid, 2): the net's geodata, or a feeder diagram where it has too little."""
    return _placed(model)[0]


def _placed(model: NetModel) -> tuple[Floats, bool]:
    grid, known = model.grid, bus_coordinates(model.net)
    has_place = ~np.isnan(known[:, 0])
    if has_place.mean() < _SHARE_WITH_GEODATA or not np.ptp(known[has_place], axis=0).all():
        return _feeder_diagram(grid), False
    positions = np.r_[known, np.full((grid.n_bus - len(known), 2), np.nan)]
    links = np.r_[grid.branches.ends, grid.branches.ends[:, ::-1]]
    while (reach := np.isnan(positions[links[:, 0], 0]) & ~np.isnan(positions[links[:, 1], 0])).any():
        positions[links[reach, 0]] = positions[links[reach, 1]]
    return positions, True


def _feeder_diagram(grid: Grid) -> Floats:
    """Steps from the source run to the right; the longest path from each bus stays on its row."""
    tree = tree_of(grid.graph, grid.found_open_ends)
    parent, order = tree.parent.tolist(), tree.order.tolist()
    children: list[list[int]] = [[] for _ in parent]
    height = [0] * len(parent)
    for bus in reversed(order[len(grid.graph.sources) :]):
        children[parent[bus]].append(bus)
        height[parent[bus]] = max(height[parent[bus]], height[bus] + 1)
    positions, row = np.zeros((grid.n_bus, 2)), 0
    waiting = [(int(source), 0, True) for source in grid.graph.sources[::-1]]
    while waiting:
        bus, depth, starts_a_row = waiting.pop()
        row += starts_a_row
        positions[bus] = depth, -row
        by_height = sorted(children[bus], key=height.__getitem__)
        waiting += [(child, depth + 1, child != by_height[-1]) for child in by_height]
    dead, width = np.flatnonzero(~grid.live), max(height) + 1
    positions[dead] = np.c_[np.arange(len(dead)) % width, -row - 1 - np.arange(len(dead)) // width]
    return positions


def draw_network(ax: Axes, model: NetModel, open_ends: Ints, colour: str | None = None) -> Floats:
    """Draw one switch state: feeders in colours, open branches dashed, sources as squares. Returns the positions."""
    grid, (positions, is_map) = model.grid, _placed(model)
    ends, is_closed = grid.branches.ends, open_ends == CLOSED
    colours = _bus_colours(grid, open_ends) if colour is None else np.tile(to_rgba(colour), (grid.n_bus, 1))
    scale = float(np.clip(12 / np.sqrt(grid.n_bus), 0.45, 1.4))
    tree = tree_of(grid.graph, open_ends)
    far_end = np.where(tree.up[ends[:, 0]] == np.arange(grid.n_branch), ends[:, 0], ends[:, 1])
    is_drawn = (grid.branches.stuck_open != OPEN_BOTH) & (grid.branches.kind != Kind.XWARD)

    ties, closed = is_drawn & ~is_closed, is_drawn & is_closed
    dashes: dict[str, Any] = {"colors": "0.55", "linewidths": 0.8 * scale + 0.2, "linestyles": (0, (3, 2))}
    ax.add_collection(LineCollection(list(positions[ends[ties]]), label="open" if ties.any() else None, **dashes))
    paths = list(positions[ends[closed]])
    if not is_map:  # turn at a right angle, so that laterals do not cross
        paths = [_elbow(*path) for path in paths]
    ax.add_collection(LineCollection(paths, colors=colours[far_end[closed]], linewidths=1.7 * scale))
    if grid.n_bus <= 400:
        own = slice(len(grid.buses.label))
        ax.scatter(positions[own, 0], positions[own, 1], s=11 * scale**2, c=colours[own], linewidths=0, zorder=2)
    x, y = positions[grid.graph.sources].T
    ax.scatter(x, y, marker="s", s=20 + 25 * scale, c="black", label="source", zorder=4)
    ax.autoscale_view()
    ax.set_axis_off()
    if is_map:
        ax.set_aspect(_aspect(positions), adjustable="datalim")
    return positions


def device_positions(grid: Grid, positions: Floats, devices: Ints) -> Floats:
    """Near the end of its branch that a switch opens; in the middle for a whole branch."""
    along = np.array([0.0, 0.25, 0.75, 0.5])[grid.devices.opens[devices], None]
    start, end = positions[grid.branches.ends[grid.devices.branch[devices]].T]
    return start + along * (end - start)


def _elbow(a: Floats, b: Floats) -> Floats:
    near, far = (a, b) if a[0] < b[0] else (b, a)
    is_lateral = far[0] - near[0] == 1 and far[1] < near[1]
    return np.array([near, (near[0], far[1]), far] if is_lateral else [a, b])


def _bus_colours(grid: Grid, open_ends: Ints) -> Floats:
    feeder = feeder_of_bus(grid, open_ends)
    colours = _COLOURS[(feeder_heads(grid).cumsum() - 1)[feeder] % len(_COLOURS)] if grid.n_branch else _COLOURS[feeder]
    colours[feeder < 0] = _NO_FEEDER
    colours[tree_of(grid.graph, open_ends).parent < -1] = _UNSUPPLIED
    return colours


def _aspect(positions: Floats) -> float:
    """Degrees of longitude are shorter than those of latitude."""
    latitude, span = np.nanmean(positions[:, 1]), np.nanmax(positions, axis=0) - np.nanmin(positions, axis=0)
    return 1 / np.cos(np.radians(latitude)) if abs(latitude) < 80 and span.max() < 3 else 1.0
