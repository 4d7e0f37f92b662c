"""Who waits for the repair of a section, when ties are closed but no dead section is fed from a lower level.

Where no transformer lies on a loop, direction does not matter, and `outages` answers for all sections in one search.
Elsewhere, supply is followed from the ties into what each section cuts off.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.feeders import between_levels
from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.graph import Graph, loops_within
from pp_reconfig.grid.model import CLOSED
from pp_reconfig.grid.sections import terminals_with
from pp_reconfig.kernels import ZERO, Bools, Floats, Ints, in_place_kernel, inner
from pp_reconfig.solvers.reliability.lost_supply import Groups, Protection, Sparse, find_groups, group_room

# A node has kept its supply, has lost it, has it back, or must stay without.
_KEPT, _DEAD, _FED, _OUT = range(4)


class _Terminals(NamedTuple):
    closable: Bools  # closed, or may be closed
    opens: Bools
    is_high: Bools  # supply may not leave a transformer through it


class _Room(NamedTuple):
    status: Ints  # per node
    cut_off: Ints  # the nodes whose status is not _KEPT
    queue: Ints
    first_node: Ints  # per section; `next_node` goes on from there
    next_node: Ints
    first_below: Ints  # per section: one that hangs on it; `next_below` goes on from there
    next_below: Ints


class BackFeed:
    """With `closes_ties` False, all that a section cuts off waits."""

    def __init__(self, protection: Protection, closes_ties: bool) -> None:
        self._protection, self._closes_ties = protection, closes_ties
        grid, allowed, n = protection.grid, protection.allowed, 2 * protection.grid.n_branch
        self._is_high, self._opens = np.zeros((2, len(protection.parts)), bool)
        if closes_ties and not allowed.reverse_feed and (steps := between_levels(grid)).any():
            steps &= loops_within(grid.graph, grid.open_ends((grid.devices.closed | allowed.closes)[None])[0] == CLOSED)
            high = 2 * np.flatnonzero(steps) + grid.buses.vn_kv[grid.branches.ends[steps]].argmax(axis=1)
            self._is_high[high] = ~grid.buses.is_source[grid.branches.ends.ravel()[high]]
            self._opens[:n] = terminals_with(grid, allowed.isolates)
        self._has_direction = bool(self._is_high.any())

    def waiting(self, state: Settings, buses: Ints, works: Bools | bool = True) -> tuple[Groups, Sparse]:
        """The sections, and as `Groups.cut_off` who waits for each. Only the terminals `works` conduct."""
        protection = self._protection
        closed, closable = (protection.usable(state, flag)[0] for flag in (False, self._closes_ties))
        sections = protection.groups((closed if self._has_direction else closable) & works, protection.parts)
        waits = sections.cut_off(buses)
        if self._has_direction:
            terminals = _Terminals(closable & works, self._opens, self._one_way(closed[None])[0])
            entries = waits.indptr.astype(np.int64), buses[waits.indices].astype(np.int64), waits.data
            _strike_off_fed(protection.graph, terminals, sections, self._room(), *entries)
            waits.eliminate_zeros()
        return sections, waits

    def weight_waiting(self, settings: Settings, weight: Floats) -> Floats:
        """(candidate, branch): the `weight` of the buses that wait for its repair, if it has supply."""
        protection = self._protection
        closable = protection.usable(settings, self._closes_ties)
        if not self._has_direction:
            return protection.weight_lost(closable, protection.parts, weight)
        closed, lost = protection.usable(settings), np.empty((len(settings), protection.grid.n_branch))
        given = protection.graph, closed, closable, self._one_way(closed), self._opens, protection.parts, weight
        _weigh(*given, *group_room(protection.graph), self._room(), np.empty(len(protection.graph.has_ideal)), lost)
        return lost

    def _one_way(self, closed: Bools) -> Bools:
        """(candidate, terminal). A transformer that feeds upwards before the fault may do so after it."""
        is_high = np.tile(self._is_high, (len(closed), 1))
        _free_step_ups(self._protection.graph, closed, is_high, np.zeros(len(self._is_high), bool), self._room())
        return is_high

    def _room(self) -> _Room:
        return _Room(*np.zeros((len(_Room._fields), len(self._protection.graph.has_ideal)), np.int64))


@inner
def _spread(graph: Graph, usable: Bools, is_high: Bools, room: _Room, count: int) -> int:
    """Feed the dead nodes that queue[:count] reach, and append them."""
    at = 0
    while at < count:
        node = room.queue[at]
        at += 1
        for link in range(graph.first[node], graph.first[node + 1]):
            terminal, other = graph.link_branch[link], graph.link_bus[link]
            goes_up = is_high[terminal] and other == graph.ends[terminal, 0]
            if usable[terminal] and room.status[other] == _DEAD and not goes_up:
                room.status[other], room.queue[count] = _FED, other
                count += 1
    return count


@in_place_kernel
def _free_step_ups(graph: Graph, closed: Bools, is_high: Bools, nowhere: Bools, room: _Room) -> None:
    status, root = room.status, graph.sources[0]
    for row in range(len(closed)):
        for node in range(len(status)):
            status[node] = _DEAD
        status[root], room.queue[0] = _FED, root
        from_above = _spread(graph, closed[row], is_high[row], room, ZERO + 1)
        for at in range(from_above, _spread(graph, closed[row], nowhere, room, from_above)):
            node = room.queue[at]
            for link in range(graph.first[node], graph.first[node + 1]):
                terminal = graph.link_branch[link]
                if is_high[row, terminal] and node == graph.ends[terminal, 0]:
                    is_high[row, terminal] = not (closed[row, terminal] and closed[row, terminal ^ 1])


@inner
def _link_sections(sections: Groups, n_sections: int, room: _Room) -> None:
    for section in range(n_sections):
        room.first_node[section], room.first_below[section] = -1, -1
    for node in range(len(sections.of_node)):
        section = sections.of_node[node]
        if section >= 0:
            room.next_node[node], room.first_node[section] = room.first_node[section], node
    for section in range(1, n_sections):
        above = sections.above[section]
        room.next_below[section], room.first_below[above] = room.first_below[above], section


@inner
def _isolate(graph: Graph, closable: Bools, of_node: Ints, faulted: int, room: _Room) -> int:
    """List in `cut_off` the section, what hangs on it, and the nodes without supply that a tie may lead through."""
    room.queue[0], at, n_sections, count = faulted, 0, 1, 0
    while at < n_sections:
        section = room.queue[at]
        at += 1
        node = room.first_node[section]
        while node >= 0:
            room.status[node], room.cut_off[count] = _OUT if section == faulted else _DEAD, node
            node, count = room.next_node[node], count + 1
        below = room.first_below[section]
        while below >= 0:
            room.queue[n_sections] = below
            below, n_sections = room.next_below[below], n_sections + 1
    at = 0
    while at < count:
        node = room.cut_off[at]
        at += 1
        for link in range(graph.first[node], graph.first[node + 1] if room.status[node] == _DEAD else 0):
            other = graph.link_bus[link]
            if of_node[other] < 0 and room.status[other] == _KEPT and closable[graph.link_branch[link]]:
                room.status[other], room.cut_off[count] = _DEAD, other
                count += 1
    return count


@inner
def _pick_up(graph: Graph, terminals: _Terminals, room: _Room, n_cut_off: int) -> None:
    """Mark as fed all of `cut_off` that the ties can feed."""
    closable, _, is_high = terminals
    while True:
        count = ZERO
        for node in room.cut_off[:n_cut_off]:
            if room.status[node] == _OUT:
                continue
            room.status[node] = _DEAD
            for link in range(graph.first[node], graph.first[node + 1]):
                terminal = graph.link_branch[link]
                goes_up = is_high[terminal] and node == graph.ends[terminal, 0]
                if closable[terminal] and room.status[graph.link_bus[link]] == _KEPT and not goes_up:
                    room.status[node], room.queue[count] = _FED, node
                    count += 1
                    break
        if not _bar_back_energised(graph, terminals, room, _spread(graph, closable, is_high, room, count)):
            return


@inner
def _bar_back_energised(graph: Graph, terminals: _Terminals, room: _Room, n_fed: int) -> int:
    """A transformer without a switch would pass supply up, so all that is solidly joined to it must stay off."""
    closable, opens, is_high = terminals
    count = 0
    for node in room.queue[:n_fed]:
        for link in range(graph.first[node], graph.first[node + 1]):
            terminal = graph.link_branch[link]
            is_solid = is_high[terminal] and closable[terminal] and not (opens[terminal] or opens[terminal ^ 1])
            if is_solid and node == graph.ends[terminal, 1] and room.status[graph.link_bus[link]] == _DEAD:
                room.status[node], room.queue[count] = _OUT, node
                count += 1
    at = 0
    while at < count:
        node = room.queue[at]
        at += 1
        for link in range(graph.first[node], graph.first[node + 1]):
            terminal, other = graph.link_branch[link], graph.link_bus[link]
            if closable[terminal] and not opens[terminal] and _DEAD <= room.status[other] <= _FED:
                room.status[other], room.queue[count] = _OUT, other
                count += 1
    return count


@in_place_kernel
def _strike_off_fed(
    graph: Graph, terminals: _Terminals, sections: Groups, room: _Room, first: Ints, bus: Ints, waits: Floats
) -> None:
    _link_sections(sections, len(sections.above), room)
    for section in range(1, len(sections.above)):
        count = _isolate(graph, terminals.closable, sections.of_node, section, room)
        _pick_up(graph, terminals, room, count)
        for entry in range(first[section], first[section + 1]):
            waits[entry] = room.status[bus[entry]] != _FED
        for node in room.cut_off[:count]:
            room.status[node] = _KEPT


@in_place_kernel
def _weigh(
    graph: Graph,
    closed: Bools,
    closable: Bools,
    is_high: Bools,
    opens: Bools,
    parts: Bools,
    weight: Floats,
    sections: Groups,
    work: Ints,
    room: _Room,
    waiting: Floats,
    lost: Floats,
) -> None:
    n_bus = len(weight)
    for row in range(len(closed)):
        n_sections = find_groups(graph, closed[row], parts, sections, work)
        terminals = _Terminals(closable[row], opens, is_high[row])
        _link_sections(sections, n_sections, room)
        for section in range(1, n_sections):
            count = _isolate(graph, terminals.closable, sections.of_node, section, room)
            _pick_up(graph, terminals, room, count)
            waiting[section] = 0.0
            for node in room.cut_off[:count]:
                if node < n_bus and room.status[node] != _FED and sections.of_node[node] >= 0:
                    waiting[section] += weight[node]
                room.status[node] = _KEPT
        for branch in range(lost.shape[1]):
            section = sections.of_node[n_bus + branch]
            lost[row, branch] = waiting[section] if section >= 0 else -1.0
