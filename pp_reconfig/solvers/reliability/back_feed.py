"""Who waits for the repair of a section, when ties are closed but no dead section is fed from a lower level.

Where no transformer lies on a loop, direction does not matter, and `outages` answers for all sections in one search.
Elsewhere, supply is followed from the ties into what each section cuts off.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.model import CLOSED
from pp_reconfig.grid.topology.feeders import between_levels
from pp_reconfig.grid.topology.graph import Graph, loops_within
from pp_reconfig.grid.topology.sections import terminals_with
from pp_reconfig.kernels import ZERO, Bools, Floats, Ints, in_place_kernel, inner
from pp_reconfig.solvers.reliability.lost_supply import Groups, Protection, Sparse, find_groups, group_room

# A node has kept its supply, has lost it, has it back, or must stay without.
KEPT, DEAD, FED, OUT = range(4)


class Terminals(NamedTuple):
    closable: Bools  # closed, or may be closed
    opens: Bools
    is_high: Bools  # supply may not leave a transformer through it


class Room(NamedTuple):
    status: Ints  # per node
    cut_off: Ints  # the nodes whose status is not KEPT
    queue: Ints
    first_node: Ints  # per section; `next_node` goes on from there
    next_node: Ints
    first_below: Ints  # per section: one that hangs on it; `next_below` goes on from there
    next_below: Ints

    @classmethod
    def of(cls, graph: Graph) -> "Room":
        return cls(*np.zeros((len(cls._fields), len(graph.has_ideal)), np.int64))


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
            terminals = Terminals(closable & works, self._opens, self._one_way(closed[None])[0])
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

    def terminals(self, settings: Settings) -> tuple[Bools, Bools, Bools]:
        """(candidate, terminal): it is closed, it may conduct, and supply may not leave a transformer through it."""
        closed, closable = (self._protection.usable(settings, flag) for flag in (False, self._closes_ties))
        return closed, closable, self._one_way(closed) if self._has_direction else np.zeros_like(closed)

    def _one_way(self, closed: Bools) -> Bools:
        """(candidate, terminal). A transformer that feeds upwards before the fault may do so after it."""
        is_high = np.tile(self._is_high, (len(closed), 1))
        _free_step_ups(self._protection.graph, closed, is_high, np.zeros(len(self._is_high), bool), self._room())
        return is_high

    def _room(self) -> Room:
        return Room.of(self._protection.graph)


@inner
def spread(graph: Graph, usable: Bools, is_high: Bools, room: Room, count: int) -> int:
    """Feed the dead nodes that queue[:count] reach, and append them."""
    at = 0
    while at < count:
        node = room.queue[at]
        at += 1
        for link in range(graph.first[node], graph.first[node + 1]):
            terminal, other = graph.link_branch[link], graph.link_bus[link]
            goes_up = is_high[terminal] and other == graph.ends[terminal, 0]
            if usable[terminal] and room.status[other] == DEAD and not goes_up:
                room.status[other], room.queue[count] = FED, other
                count += 1
    return count


@in_place_kernel
def _free_step_ups(graph: Graph, closed: Bools, is_high: Bools, nowhere: Bools, room: Room) -> None:
    status, root = room.status, graph.sources[0]
    for row in range(len(closed)):
        for node in range(len(status)):
            status[node] = DEAD
        status[root], room.queue[0] = FED, root
        from_above = spread(graph, closed[row], is_high[row], room, ZERO + 1)
        for at in range(from_above, spread(graph, closed[row], nowhere, room, from_above)):
            node = room.queue[at]
            for link in range(graph.first[node], graph.first[node + 1]):
                terminal = graph.link_branch[link]
                if is_high[row, terminal] and node == graph.ends[terminal, 0]:
                    is_high[row, terminal] = not (closed[row, terminal] and closed[row, terminal ^ 1])


@inner
def link_sections(sections: Groups, n_sections: int, room: Room) -> None:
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
def list_cut_off(graph: Graph, closable: Bools, of_node: Ints, faulted: int, own: int, room: Room) -> int:
    """List the section, with the status `own`, what hangs on it, and the dead nodes that a tie may lead through."""
    room.queue[0], at, n_sections, count = faulted, 0, 1, 0
    while at < n_sections:
        section = room.queue[at]
        at += 1
        node = room.first_node[section]
        while node >= 0:
            room.status[node], room.cut_off[count] = own if section == faulted else DEAD, node
            node, count = room.next_node[node], count + 1
        below = room.first_below[section]
        while below >= 0:
            room.queue[n_sections] = below
            below, n_sections = room.next_below[below], n_sections + 1
    at = 0
    while at < count:
        node = room.cut_off[at]
        at += 1
        for link in range(graph.first[node], graph.first[node + 1] if room.status[node] == DEAD else 0):
            other = graph.link_bus[link]
            if of_node[other] < 0 and room.status[other] == KEPT and closable[graph.link_branch[link]]:
                room.status[other], room.cut_off[count] = DEAD, other
                count += 1
    return count


@inner
def pick_up(graph: Graph, terminals: Terminals, room: Room, n_cut_off: int) -> None:
    """Mark as fed all of `cut_off` that the ties can feed."""
    closable, _, is_high = terminals
    while True:
        count = ZERO
        for node in room.cut_off[:n_cut_off]:
            if room.status[node] == OUT or room.status[node] == KEPT:
                continue
            room.status[node] = DEAD
            for link in range(graph.first[node], graph.first[node + 1]):
                terminal = graph.link_branch[link]
                goes_up = is_high[terminal] and node == graph.ends[terminal, 0]
                if closable[terminal] and room.status[graph.link_bus[link]] == KEPT and not goes_up:
                    room.status[node], room.queue[count] = FED, node
                    count += 1
                    break
        if not _bar_back_energised(graph, terminals, room, spread(graph, closable, is_high, room, count)):
            return


@inner
def _bar_back_energised(graph: Graph, terminals: Terminals, room: Room, n_fed: int) -> int:
    """A transformer without a switch would pass supply up, so all that is solidly joined to it must stay off."""
    closable, opens, is_high = terminals
    count = 0
    for node in room.queue[:n_fed]:
        for link in range(graph.first[node], graph.first[node + 1]):
            terminal = graph.link_branch[link]
            is_solid = is_high[terminal] and closable[terminal] and not (opens[terminal] or opens[terminal ^ 1])
            if is_solid and node == graph.ends[terminal, 1] and room.status[graph.link_bus[link]] == DEAD:
                room.status[node], room.queue[count] = OUT, node
                count += 1
    at = 0
    while at < count:
        node = room.queue[at]
        at += 1
        for link in range(graph.first[node], graph.first[node + 1]):
            terminal, other = graph.link_branch[link], graph.link_bus[link]
            if closable[terminal] and not opens[terminal] and DEAD <= room.status[other] <= FED:
                room.status[other], room.queue[count] = OUT, other
                count += 1
    return count


@in_place_kernel
def _strike_off_fed(
    graph: Graph, terminals: Terminals, sections: Groups, room: Room, first: Ints, bus: Ints, waits: Floats
) -> None:
    link_sections(sections, len(sections.above), room)
    for section in range(1, len(sections.above)):
        count = list_cut_off(graph, terminals.closable, sections.of_node, section, ZERO + OUT, room)
        pick_up(graph, terminals, room, count)
        for entry in range(first[section], first[section + 1]):
            waits[entry] = room.status[bus[entry]] != FED
        for node in room.cut_off[:count]:
            room.status[node] = KEPT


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
    room: Room,
    waiting: Floats,
    lost: Floats,
) -> None:
    n_bus = len(weight)
    for row in range(len(closed)):
        n_sections = find_groups(graph, closed[row], parts, sections, work)
        terminals = Terminals(closable[row], opens, is_high[row])
        link_sections(sections, n_sections, room)
        for section in range(1, n_sections):
            count = list_cut_off(graph, terminals.closable, sections.of_node, section, ZERO + OUT, room)
            pick_up(graph, terminals, room, count)
            waiting[section] = 0.0
            for node in room.cut_off[:count]:
                if node < n_bus and room.status[node] != FED and sections.of_node[node] >= 0:
                    waiting[section] += weight[node]
                room.status[node] = KEPT
        for branch in range(lost.shape[1]):
            section = sections.of_node[n_bus + branch]
            lost[row, branch] = waiting[section] if section >= 0 else -1.0
