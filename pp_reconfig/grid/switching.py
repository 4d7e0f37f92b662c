"""Which devices a search may operate, and so which loops it has to open."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pp_reconfig.errors import InputError
from pp_reconfig.grid.graph import ROOT, branches_on_loops, loops_within, tree_of
from pp_reconfig.grid.model import CLOSED, Grid, Kind
from pp_reconfig.kernels import Bools, Floats, frozen
from pp_reconfig.wording import listing

Selection = Mapping[str, Iterable[int]]

MESHED_LEVELS_ABOVE_KV = 50.0
# Vector groups differ by multiples of 30 degrees; sources of one system differ by a few.
_UNLIKE_SOURCE_DEGREE = 15.0
_UNLIKE_SHIFT_DEGREE = 0.5


@dataclass(frozen=True, eq=False)
class Switching:
    operable: Bools  # per device
    free: Bools  # per branch: it has an operable device, and some loop passes through it
    notes: tuple[str, ...]


def resolve_switching(
    grid: Grid,
    switchable: str | Selection = "auto",
    locked: Selection | None = None,
    voltage_levels_kv: Iterable[float] | float | None = None,
) -> Switching:
    devices, branches = grid.devices, grid.branches
    operable = offered_devices(grid, switchable)
    if locked is not None:
        switches, lines = selected_devices(grid, locked, "locked")
        operable &= ~switches & ~_on(grid, _branches_of(grid, lines))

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
    barred = allowed & was_open & across_unlike_shifts(grid)
    if barred.any():
        names = listing(" ".join(map(str, grid.branch_name(b))) for b in np.flatnonzero(barred))
        notes.append(f"Left open, because the two ends have unlike phase shifts: {names}.")
    allowed &= ~barred
    free = allowed & branches_on_loops(grid.graph, was_open & ~allowed)
    return Switching(frozen(operable & _on(grid, free)), frozen(free), tuple(notes))


def require_flags(**flags: Any) -> None:
    for name, value in flags.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} is {value!r}; it must be True or False.")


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
    kind = grid.branches.kind
    is_coupler = (kind == Kind.SWITCH) & (grid.branches.stuck_open == CLOSED)
    if not is_coupler.any():
        return is_coupler
    return loops_within(grid.graph, is_coupler | ((kind != Kind.LINE) & (grid.found_open_ends == CLOSED)))


def meshed_high_levels(grid: Grid) -> Floats:
    end_kv = grid.buses.vn_kv[grid.branches.ends]
    high = (end_kv > MESHED_LEVELS_ABOVE_KV).all(axis=1) & (grid.found_open_ends == CLOSED)
    high &= grid.live[grid.branches.ends[:, 0]]
    is_line = grid.branches.kind == Kind.LINE
    if not (high & is_line).any():
        return np.empty(0)
    return np.unique(end_kv[loops_within(grid.graph, high) & is_line, 0])


def across_unlike_shifts(grid: Grid) -> Bools:
    """Branches that, closed as found, would join buses whose phases differ by design."""
    shift, ends = grid.branches.shift_degree, grid.branches.ends
    source_degree = grid.buses.source_degree.tolist()
    if not shift.any() and not any(source_degree):
        return np.zeros(grid.n_branch, bool)
    tree = tree_of(grid.graph, grid.found_open_ends)
    lag = [0.0] * grid.n_bus
    up = tree.up[tree.order]
    step = np.where(ends[up, 1] == tree.order, shift[up], -shift[up])
    for bus, parent, degree in zip(tree.order.tolist(), tree.parent[tree.order].tolist(), step, strict=True):
        if parent != ROOT:
            lag[bus], source_degree[bus] = lag[parent] + degree, source_degree[parent]
    by_shift = np.array(lag)[ends] @ [1, -1] + shift
    in_all = by_shift - np.array(source_degree)[ends] @ [1, -1]
    by_shift, in_all = (np.abs((gap + 180) % 360 - 180) for gap in (by_shift, in_all))
    return in_all >= np.where(by_shift > _UNLIKE_SHIFT_DEGREE, _UNLIKE_SHIFT_DEGREE, _UNLIKE_SOURCE_DEGREE)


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
