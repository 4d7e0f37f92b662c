"""Which devices a search may operate, and so which loops it has to open."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from pp_reconfig.checks import require_flags
from pp_reconfig.errors import InputError
from pp_reconfig.grid.model import CLOSED, Grid, Kind
from pp_reconfig.grid.topology.feeding import OneWay, phase_gaps
from pp_reconfig.grid.topology.graph import branches_on_loops, components, loops_within
from pp_reconfig.kernels import Bools, Floats, frozen
from pp_reconfig.wording import listing

Selection = Mapping[str, Iterable[int]]

MESHED_LEVELS_ABOVE_KV = 50.0


@dataclass(frozen=True, eq=False)
class Switching:
    operable: Bools  # per device
    free: Bools  # per branch: it has an operable device, and some loop passes through it
    notes: tuple[str, ...]
    one_way: OneWay | None = None
    allow_interruption: bool = False


def resolve_switching(
    grid: Grid,
    switchable: str | Selection = "auto",
    locked: Selection | None = None,
    voltage_levels_kv: Iterable[float] | float | None = None,
    *,
    allow_interruption: bool = False,
    reverse_feed: bool = False,
) -> Switching:
    require_flags(allow_interruption=allow_interruption, reverse_feed=reverse_feed)
    devices, branches = grid.devices, grid.branches
    operable = offered_devices(grid, switchable)
    if locked is not None:
        switches, lines = selected_devices(grid, locked, "locked")
        operable &= ~switches & ~_on(grid, _branches_of(grid, lines))

    operable &= ~spared_disconnectors(grid, operable)
    was_open = grid.found_open_ends != CLOSED
    allowed = grid.live[branches.ends].all(axis=1) & (branches.stuck_open == CLOSED)
    allowed &= ~_branches_of(grid, ~devices.closed & ~operable)
    notes = []
    if voltage_levels_kv is not None:
        allowed &= at_levels(grid, voltage_levels_kv)
    if isinstance(switchable, str):
        allowed &= ~on_loops_without_a_line(grid)
        if voltage_levels_kv is None:
            for level_kv in meshed_high_levels(grid):
                allowed &= ~at_levels(grid, level_kv)
                notes.append(
                    f"The {level_kv:g} kV level is meshed and is left as found; "
                    "name it in voltage_levels_kv to make it radial."
                )
    allowed &= _branches_of(grid, operable)
    if not allow_interruption and (barred := allowed & was_open & (phase_gaps(grid) != 0)).any():
        names = listing(" ".join(map(str, grid.branch_name(b))) for b in np.flatnonzero(barred))
        notes.append(
            f"Left open, because the two ends have unlike phase shifts: {names}. With allow_interruption=True "
            "the open point may move: the plan then opens first, and interrupts the load that it moves."
        )
        allowed &= ~barred
    free = allowed & branches_on_loops(grid.graph, was_open & ~allowed)
    one_way = None if reverse_feed else OneWay.of(grid, free)
    return Switching(frozen(operable & _on(grid, free)), frozen(free), tuple(notes), one_way, allow_interruption)


def keeping_closed(grid: Grid, switching: Switching, kept: Bools) -> Switching:
    """With these branches, which are closed as found, left so."""
    free = switching.free & ~kept
    return replace(switching, operable=frozen(switching.operable & _on(grid, free)), free=frozen(free))


def spared_disconnectors(grid: Grid, operable: Bools) -> Bools:
    """The closed disconnectors that have an operable switch which breaks load on their line, or in their bay."""
    devices, graph, buses = grid.devices, grid.graph, grid.buses
    if not devices.is_disconnector.any():
        return devices.is_disconnector
    is_empty = (buses.v_set == 0) & (buses.shunt == 0) & ~grid.cases.demand.any(axis=0)
    first = graph.first[:-1][is_empty & (np.diff(graph.first) == 2)]
    pairs = np.c_[graph.link_branch[first], graph.link_branch[first + 1]]
    bay = components(grid.n_branch, pairs[(grid.branches.kind[pairs] == Kind.SWITCH).any(axis=1)])[devices.branch]
    breaks_load = operable & devices.is_switch & ~devices.is_disconnector
    return devices.is_disconnector & devices.closed & np.isin(bay, bay[breaks_load])


def _on(grid: Grid, branches: Bools) -> Bools:
    return branches[grid.devices.branch]


def _branches_of(grid: Grid, devices: Bools) -> Bools:
    return np.bincount(grid.devices.branch[devices], minlength=grid.n_branch) > 0


def offered_devices(grid: Grid, switchable: str | Selection) -> Bools:
    devices = grid.devices
    is_line = ~devices.is_switch
    has_switch = _on(grid, _branches_of(grid, devices.is_switch))
    if not isinstance(switchable, str):
        switches, lines = selected_devices(grid, switchable, "switchable")
        their_switches = devices.is_switch & _on(grid, _branches_of(grid, lines))
        return switches | their_switches | (lines & (~has_switch | ~devices.closed))
    if switchable not in ("auto", "all"):
        raise InputError(
            f'switchable={switchable!r} is unknown. Use "auto", "all" or {{"switch": [...], "line": [...]}}.'
        )
    switches = devices.is_switch & _on(grid, np.isin(grid.branches.kind, (Kind.LINE, Kind.SWITCH)))
    if switchable == "all" or not _has_feeder_switches(grid):
        return switches | (is_line & ~has_switch)
    return switches


def _has_feeder_switches(grid: Grid) -> bool:
    """False where there are none, or only bus-bus switches to dead ends. The lines then stand for the switchgear."""
    kind = grid.branches.kind[grid.devices.branch[grid.devices.is_switch]]
    if (kind == Kind.LINE).any() or not (kind == Kind.SWITCH).any():
        return bool(len(kind))
    ends = grid.branches.ends[grid.branches.kind == Kind.SWITCH]
    is_stub = (np.diff(grid.graph.first) == 1) & (grid.buses.v_set == 0)
    return not is_stub[ends].any(axis=1).all()


def selected_devices(grid: Grid, selection: Any, argument: str) -> tuple[Bools, Bools]:
    if not isinstance(selection, Mapping) or not set(selection) <= {"switch", "line"}:
        raise InputError(f'{argument} must look like {{"switch": [...], "line": [...]}}, got {selection!r}.')
    switches, lines = np.zeros((2, len(grid.devices.label)), bool)
    switches[grid.devices.find("switch", selection.get("switch", ()), argument)] = True
    lines[grid.devices.find("line", selection.get("line", ()), argument)] = True
    return switches, lines


def at_levels(grid: Grid, levels_kv: Any) -> Bools:
    levels = list(levels_kv) if isinstance(levels_kv, Iterable) else [levels_kv]
    at_level = np.zeros(grid.n_bus, bool)
    for level in levels:
        if not isinstance(level, Real) or not (here := np.isclose(grid.buses.vn_kv, float(level))).any():
            known = listing(f"{kv:g}" for kv in np.unique(grid.buses.vn_kv))
            raise InputError(f"voltage_levels_kv: no bus has vn_kv = {level!r}. The net has {known} kV.")
        at_level |= here
    return np.logical_or(*at_level[grid.branches.ends.T])


def on_loops_without_a_line(grid: Grid) -> Bools:
    """Couplers between parallel transformers, and the switches of double busbars."""
    kind, ends = grid.branches.kind, grid.branches.ends
    is_coupler = (kind == Kind.SWITCH) & (grid.branches.stuck_open == CLOSED)
    if not is_coupler.any():
        return is_coupler
    is_solid = (kind != Kind.LINE) & (grid.found_open_ends == CLOSED)
    # An open switch beside another is the same tie once more, and shares its lot.
    twin, rows = np.arange(grid.n_branch), np.flatnonzero(is_coupler)
    rows = rows[np.argsort(~is_solid[rows], kind="stable")]
    _, first, pair = np.unique(np.sort(ends[rows], axis=1), axis=0, return_index=True, return_inverse=True)
    twin[rows] = np.where(is_solid[rows], rows, rows[first][pair.ravel()])
    is_tie = is_coupler & ~is_solid & (twin == np.arange(grid.n_branch))
    on_loop = loops_within(grid.graph, is_solid | is_tie)
    # Nor is an open switch part of a busbar if it closes no such loop alone, and nothing closed is at one of its ends.
    sources = grid.graph.sources
    group = components(grid.n_bus, np.r_[ends[is_solid], np.c_[sources[:-1], sources[1:]]])
    on_busbar = np.isin(ends, ends[on_loop & is_solid & is_coupler]).all(axis=1)
    is_tie &= on_busbar | (group[ends[:, 0]] == group[ends[:, 1]])
    return loops_within(grid.graph, is_solid | is_tie)[twin]


def meshed_high_levels(grid: Grid) -> Floats:
    end_kv = grid.buses.vn_kv[grid.branches.ends]
    high = (end_kv > MESHED_LEVELS_ABOVE_KV).all(axis=1) & (grid.found_open_ends == CLOSED)
    high &= grid.live[grid.branches.ends[:, 0]]
    is_line = grid.branches.kind == Kind.LINE
    if not (high & is_line).any():
        return np.empty(0)
    return np.unique(end_kv[loops_within(grid.graph, high) & is_line, 0])


def left_meshed(grid: Grid) -> Bools:
    """The branches that may lie on a loop in a state that still counts as radial.

    Those are all but lines and ties, and whatever lies on a loop that a default search leaves as found.
    """
    free = resolve_switching(grid).free
    stays = loops_within(grid.graph, ~free & (grid.found_open_ends == CLOSED))
    kind = grid.branches.kind
    is_tie = (kind == Kind.LINE) | ((kind == Kind.SWITCH) & ~on_loops_without_a_line(grid))
    for level_kv in meshed_high_levels(grid):
        is_tie &= ~at_levels(grid, level_kv)
    return stays | ~is_tie
