"""Who is back early, through the switches that are quicker than the rest.

The breakers that cleared a fault are open, and close again only if they are that quick. So the state differs from
zone to zone, and supply is followed into each zone's dead part, once for each piece that the quick switches leave.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.model import Kind
from pp_reconfig.grid.topology.graph import Graph
from pp_reconfig.kernels import ZERO, Bools, Floats, Ints, in_place_kernel, inner
from pp_reconfig.solvers.reliability.back_feed import (
    DEAD,
    FED,
    KEPT,
    OUT,
    BackFeed,
    Room,
    Terminals,
    link_sections,
    list_cut_off,
    pick_up,
    spread,
)
from pp_reconfig.solvers.reliability.lost_supply import Groups, Protection, Sparse, find_groups, group_room


class _Gear(NamedTuple):
    """A row for each terminal of each device that has a part in a restoration."""

    device: Ints
    terminal: Ints
    clears: Bools
    isolates: Bools


class _States(NamedTuple):
    """The flags are by (state, device), then by (state, terminal)."""

    device_closed: Bools
    closed: Bools
    closable: Bools
    is_high: Bools
    has_direction: bool


class _Listed(NamedTuple):
    """Buses by faulted branch, as in a CSR matrix."""

    first: Ints
    bus: Ints
    is_back: Bools


def timed_devices(protection: Protection) -> Bools:
    """The devices whose time can matter."""
    devices = protection.grid.devices
    return protection.allowed.isolates | devices.is_breaker | devices.is_fuse


def time_steps(protection: Protection, device_h: Floats, default_h: float) -> Floats:
    """The distinct times, rising. By the last, all switching is done."""
    steps = np.unique(device_h[timed_devices(protection)])
    return steps if len(steps) else np.array([default_h], float)


class QuickSwitching:
    """In one switch state with many choices of quick devices, or in many states with one choice for each."""

    def __init__(self, protection: Protection, back_feed: BackFeed, settings: Settings) -> None:
        self._protection = protection
        grid, devices = protection.grid, protection.grid.devices
        ends = np.where(grid.branches.kind[devices.branch] == Kind.SWITCH, 1, devices.opens) * timed_devices(protection)
        device, end = np.nonzero(np.c_[ends & 1, ends & 2])
        clears = (devices.is_breaker | devices.is_fuse)[device]
        terminal = 2 * devices.branch[device].astype(np.int64) + end
        self._gear = _Gear(device.copy(), terminal, clears, protection.allowed.isolates[device])
        #: An assumed breaker, and the one behind a source, have no row that could make them slow.
        self._always_parts = protection.clears.copy()
        self._always_parts[terminal[clears]] = False
        closed, closable, is_high = back_feed.terminals(settings)
        self._states = _States(np.array(settings.closed, order="C"), closed, closable, is_high, bool(is_high.any()))

    def weight_back(self, quick: Bools, weight: Floats, denied: Sparse | None = None) -> Floats:
        """(row of `quick`, branch): the `weight` of the buses that its fault trips, and that those devices resupply.

        `denied` is (branch, bus): those that wait for the repair in any case.
        """
        return self._run(quick, weight, denied)[0]

    def are_back(self, quick: Bools, tripped: Sparse, recloses: bool = False) -> Bools:
        """For each entry of the (branch, bus) matrix `tripped`. With `recloses`, so does a slow breaker."""
        return self._run(quick[None], np.zeros(self._protection.grid.n_bus), tripped, recloses)[1]

    def _run(self, quick: Bools, weight: Floats, listed: Sparse | None, recloses: bool = False) -> tuple[Floats, Bools]:
        graph, n_branch = self._protection.graph, self._protection.grid.n_branch
        first, bus = (np.zeros(n_branch + 1), np.zeros(0)) if listed is None else (listed.indptr, listed.indices)
        entries = _Listed(first.astype(np.int64), bus.astype(np.int64), np.zeros(len(bus), bool))
        back, n_nodes = np.zeros((len(quick), n_branch)), len(graph.has_ideal)
        given = graph, self._gear, self._states, self._protection.clears, self._always_parts, np.array(quick, order="C")
        flags = np.zeros((5, len(self._always_parts)), bool), np.zeros((2, n_nodes), bool)
        _restore(*given, recloses, weight, entries, *group_room(graph), Room.of(graph), *flags, back)
        return back, entries.is_back


_CLOSABLE, _OPENS, _PARTS, _RECLOSES, _NOWHERE = range(5)


@inner
def _set_terminals(gear: _Gear, states: _States, state: int, always_parts: Bools, quick: Bools, flags: Bools) -> None:
    for terminal in range(len(always_parts)):
        flags[_CLOSABLE, terminal], flags[_PARTS, terminal] = states.closable[state, terminal], always_parts[terminal]
        flags[_OPENS, terminal], flags[_RECLOSES, terminal] = False, True
    for at in range(len(gear.device)):
        device, terminal = gear.device[at], gear.terminal[at]
        if quick[device]:
            flags[_PARTS, terminal] = True
            flags[_OPENS, terminal] |= gear.isolates[at]
        elif not states.device_closed[state, device]:
            flags[_CLOSABLE, terminal] = False
        elif gear.clears[at]:
            flags[_RECLOSES, terminal] = False


@inner
def _mark_changed(graph: Graph, gear: _Gear, zones: Groups, quick: Bools, before: Bools, is_stale: Bools) -> bool:
    """Marks the zones whose faults cut off a device that differs. True where that may be any zone."""
    for at in range(len(gear.device)):
        if quick[gear.device[at]] != before[gear.device[at]]:
            for end in range(2):
                zone = zones.of_node[graph.ends[gear.terminal[at], end]]
                if zone < 0:
                    return True
                while zone > 0:
                    is_stale[zone], zone = True, zones.above[zone]
    return False


@inner
def _isolate(graph: Graph, closed: Bools, parts: Bools, room: Room, start: int, piece: Ints) -> int:
    """Lists in `piece` the dead nodes that no quick device parts from `start`, and takes them out."""
    room.status[start], piece[0], at, count = OUT, start, 0, 1
    while at < count:
        node = piece[at]
        at += 1
        for link in range(graph.first[node], graph.first[node + 1]):
            terminal, other = graph.link_branch[link], graph.link_bus[link]
            if closed[terminal] and not parts[terminal] and room.status[other] == DEAD:
                room.status[other], piece[count] = OUT, other
                count += 1
    return count


@inner
def _set_tripped(graph: Graph, closed: Bools, flags: Bools, room: Room, zone: int, closable: bool) -> None:
    """Sets whether the slow breakers between the zone and its supply conduct."""
    node = room.first_node[zone]
    while node >= 0:
        for link in range(graph.first[node], graph.first[node + 1]):
            terminal = graph.link_branch[link]
            if closed[terminal] and not flags[_RECLOSES, terminal] and room.status[graph.link_bus[link]] == KEPT:
                flags[_CLOSABLE, terminal] = closable
        node = room.next_node[node]


@inner
def _reclose(graph: Graph, closed: Bools, flags: Bools, room: Room, n_cut_off: int) -> None:
    """What hangs on a reclosed breaker as found has its supply again, even upwards through a transformer."""
    count = ZERO
    for node in room.cut_off[:n_cut_off]:
        for link in range(graph.first[node], graph.first[node + 1]):
            conducts = closed[graph.link_branch[link]] and flags[_CLOSABLE, graph.link_branch[link]]
            if conducts and room.status[node] == DEAD and room.status[graph.link_bus[link]] == KEPT:
                room.status[node], room.queue[count] = FED, node
                count += 1
    for node in room.queue[: spread(graph, closed, flags[_NOWHERE], room, count)]:
        room.status[node] = KEPT


@in_place_kernel
def _restore(
    graph: Graph,
    gear: _Gear,
    states: _States,
    clears: Bools,
    always_parts: Bools,
    quick: Bools,
    recloses: bool,
    weight: Floats,
    listed: _Listed,
    zones: Groups,
    work: Ints,
    room: Room,
    flags: Bools,
    marks: Bools,
    back: Floats,
) -> None:
    n_bus, n_zones, status, piece, is_stale, is_done = len(weight), ZERO, room.status, work[0], marks[0], marks[1]
    for row in range(len(quick)):
        state = min(row, len(states.closed) - 1)
        closed, all_stale = states.closed[state], state == row
        if all_stale:
            n_zones = find_groups(graph, closed, clears, zones, work)
            link_sections(zones, n_zones, room)
        else:
            all_stale = _mark_changed(graph, gear, zones, quick[row], quick[row - 1], is_stale)
            for branch in range(back.shape[1]):
                back[row, branch] = back[row - 1, branch]
        _set_terminals(gear, states, state, always_parts, quick[row], flags)
        terminals = Terminals(flags[_CLOSABLE], flags[_OPENS], states.is_high[state])
        for zone in range(1, n_zones):
            if not (all_stale or is_stale[zone]):
                continue
            is_stale[zone] = False
            count = list_cut_off(graph, terminals.closable, zones.of_node, zone, ZERO + DEAD, room)
            _set_tripped(graph, closed, flags, room, zone, recloses)
            for start in room.cut_off[:count]:
                if zones.of_node[start] != zone or not n_bus <= start < n_bus + back.shape[1] or is_done[start]:
                    continue
                size = _isolate(graph, closed, flags[_PARTS], room, start, piece)
                if states.has_direction:
                    _reclose(graph, closed, flags, room, count)
                pick_up(graph, terminals, room, count)
                total = 0.0
                for node in room.cut_off[:count]:
                    if node < n_bus and status[node] in (FED, KEPT) and zones.of_node[node] >= 0:
                        total += weight[node]
                for node in piece[:size]:
                    if node >= n_bus and zones.of_node[node] == zone:
                        is_done[node], branch = True, node - n_bus
                        back[row, branch] = total
                        for entry in range(listed.first[branch], listed.first[branch + 1]):
                            listed.is_back[entry] = status[listed.bus[entry]] in (FED, KEPT)
                            back[row, branch] -= weight[listed.bus[entry]] * listed.is_back[entry]
                for node in room.cut_off[:count]:
                    status[node] = DEAD
            _set_tripped(graph, closed, flags, room, zone, ZERO == 0)
            for node in room.cut_off[:count]:
                status[node], is_done[node] = KEPT, False
