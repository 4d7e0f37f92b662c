"""Sections: the parts of a network that no operable device divides, and that a fault so takes out whole.

Buses and branches are both nodes here, so that it matters at which end of a branch a device sits. Node
`n_bus + b` is branch b, and terminal `2 b + end` joins it to the bus at that end.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_reconfig.checks import require_flags
from pp_reconfig.grid.model import CLOSED, Grid, Kind
from pp_reconfig.grid.topology.graph import components, loops_within
from pp_reconfig.grid.topology.switching import (
    Selection,
    at_levels,
    meshed_high_levels,
    offered_devices,
    on_loops_without_a_line,
    selected_devices,
    spared_disconnectors,
)
from pp_reconfig.kernels import Bools, Ints


@dataclass(frozen=True, eq=False)
class Permissions:
    """What may be done after a fault, per device."""

    isolates: Bools  # it may be opened to isolate a fault
    closes: Bools  # it may be closed to resupply
    opens: Bools  # it may be opened to move or to drop load
    reverse_feed: bool = False  # a dead section may be fed from a lower voltage level
    allow_interruption: bool = False  # load with supply may be moved across a tie of unlike phases


def permissions(
    grid: Grid,
    switchable: str | Selection = "auto",
    locked: Selection | None = None,
    *,
    reverse_feed: bool = False,
    allow_interruption: bool = False,
) -> Permissions:
    """What a reconfiguration leaves as found, such as a transformer's switch, still isolates and still closes."""
    require_flags(reverse_feed=reverse_feed, allow_interruption=allow_interruption)
    devices, kind = grid.devices, grid.branches.kind
    operable = offered_devices(grid, switchable)
    is_kept = np.zeros(grid.n_branch, bool)
    if isinstance(switchable, str):
        operable |= devices.is_switch
        is_kept = ~np.isin(kind, (Kind.LINE, Kind.SWITCH)) | on_loops_without_a_line(grid)
        for level_kv in meshed_high_levels(grid):
            is_kept |= at_levels(grid, level_kv)
    if locked is not None:
        switches, lines = selected_devices(grid, locked, "locked")
        operable &= ~switches & ~branches_with(grid, lines)[devices.branch]
    opens = operable & ~is_kept[devices.branch]
    return Permissions(operable, operable, opens & ~spared_disconnectors(grid, opens), reverse_feed, allow_interruption)


def only_at_levels(grid: Grid, allowed: Permissions, levels_kv: Any) -> Permissions:
    """Load is moved at these levels alone, even if one is meshed. A fault is isolated wherever it is."""
    there = at_levels(grid, levels_kv)[grid.devices.branch]
    of_lines = allowed.isolates & (grid.branches.kind == Kind.LINE)[grid.devices.branch]
    opens = (allowed.opens | of_lines) & there
    return replace(allowed, closes=allowed.closes & there, opens=opens & ~spared_disconnectors(grid, opens))


def branches_with(grid: Grid, devices: Bools) -> Bools:
    return np.bincount(grid.devices.branch[devices], minlength=grid.n_branch) > 0


def terminals(grid: Grid) -> Ints:
    """(terminal, 2): its bus, and the node of its branch."""
    return np.c_[grid.branches.ends.ravel(), grid.n_bus + np.arange(grid.n_branch).repeat(2)]


def open_terminals(open_ends: Ints) -> Bools:
    """From (..., branch) states to (..., terminal) flags."""
    return np.stack([open_ends & 1, open_ends & 2], axis=-1).reshape(*open_ends.shape[:-1], -1) > 0


def terminals_with(grid: Grid, devices: Bools) -> Bools:
    """The terminals at which these devices sit. A bus-bus switch is one device, so it takes one terminal."""
    ends = np.zeros(grid.n_branch, np.uint8)
    np.bitwise_or.at(ends, grid.devices.branch[devices], grid.devices.opens[devices])
    ends[grid.branches.kind == Kind.SWITCH] &= 1
    return open_terminals(ends)


def section_of_node(grid: Grid, open_ends: Ints, isolates: Bools) -> Ints:
    is_solid = ~open_terminals(open_ends) & ~terminals_with(grid, isolates)
    return components(grid.n_bus + grid.n_branch, terminals(grid)[is_solid])


def isolate(grid: Grid, inside: Bools, isolates: Bools) -> Bools:
    """The devices to open round the nodes `inside`: one for each closed terminal that leads out."""
    devices = grid.devices
    leads_out = np.not_equal(*inside[terminals(grid)].T) & ~open_terminals(grid.found_open_ends)
    to_open = np.zeros(len(devices.label), bool)
    near = leads_out.reshape(-1, 2).any(axis=1)[devices.branch]
    for device in np.flatnonzero(near & isolates & devices.closed):
        own = 2 * devices.branch[device] + np.flatnonzero(devices.opens[device] & np.array([1, 2]))
        to_open[device] = leads_out[own].any()
        leads_out[own] = False
    return to_open


def tripped_by(grid: Grid, nodes: list[int]) -> tuple[Bools, bool]:
    """The breakers and fuses that clear faults at these nodes, and whether they part the faults from every source."""
    clears, links, sources = grid.devices.is_breaker | grid.devices.is_fuse, terminals(grid), grid.graph.sources
    zone = section_of_node(grid, grid.found_open_ends, clears)
    inside = np.isin(zone, zone[nodes])
    rest = components(len(zone), links[~open_terminals(grid.found_open_ends) & ~inside[links].any(axis=1)])
    is_fed = np.isin(rest, rest[sources[~inside[sources]]])
    return isolate(grid, ~is_fed, clears), not inside[sources].any()


def doubled_branches(grid: Grid, open_ends: Ints) -> Bools:
    """The closed branches that lie on a loop, so that supply does not hang on them alone."""
    return loops_within(grid.graph, open_ends == CLOSED)
