"""Lists the states that a few operations reach after a line fault, without dropping a customer who has supply.

Each such state is reached by picking up whole islands, then moving open points, and then cutting parts off.
A plan is a row of integers: the columns below, then its moves, each as 4 branch + the new state of that branch.
Feeders that a plan does not touch are left out, by opening them at their source.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.model import OPEN_BOTH
from pp_reconfig.grid.topology.feeding import UNLIKE_SHIFT_DEGREE
from pp_reconfig.grid.topology.graph import ROOT, UNREACHED, Graph, Tree, grow
from pp_reconfig.grid.topology.line_faults import Switchgear
from pp_reconfig.kernels import ZERO, Bools, Complexes, Floats, Ints, in_place_kernel, inner
from pp_reconfig.solvers.reliability.flow_bound import FlowBound, least_demand, must_break

FAULT, OPERATIONS, LAST, N_MOVES, MOVES = range(5)
#: What the last move did. One that closes a loop must be followed by one that opens it.
PICKS_UP, CLOSES_LOOP, OPENS_LOOP, CUTS = range(4)
#: The columns of a fault, and those of the load at a bus.
STATE, LINE = range(2)
WEIGHT, MW, CUSTOMERS = range(3)


class States(NamedTuple):
    """The switch states in which lines fail, a row each. See `LineFaults`."""

    open_ends: Ints
    closing_operations: Ints
    detours: Bools
    feeder: Ints
    level: Floats  # of the `Checks` after a fault


class Room(NamedTuple):
    """All but the first three are per bus."""

    waiting: Ints  # a stack of plans
    plan: Ints
    open_ends: Ints
    is_dark: Bools  # without supply once the fault is isolated
    on_ring: Bools  # the branch that feeds it
    depth: Ints
    behind: Floats  # (bus, column of the load)
    turned: Floats
    v: Floats
    drawn: Complexes
    flow: Complexes


def empty_room(graph: Graph, n_plans: int, width: int) -> Room:
    n, (waiting, plan) = len(graph.has_ideal), (np.empty(shape, np.int32) for shape in ((n_plans, width), width))
    (is_dark, on_ring), (turned, v), (drawn, flow) = (np.empty((2, n), dtype) for dtype in (bool, float, complex))
    open_ends, depth = np.empty(len(graph.ends), np.uint8), np.empty(n, np.int32)
    return Room(waiting, plan, open_ends, is_dark, on_ring, depth, np.empty((n, 3)), turned, v, drawn, flow)


@inner
def _touches(graph: Graph, feeder: Ints, line: int, plan: Ints, node: int) -> bool:
    n_bus, own = len(graph.has_ideal), feeder[node]
    touches = own == feeder[n_bus + line]
    for at in range(MOVES, MOVES + plan[N_MOVES]):
        branch = plan[at] >> 2
        touches |= own == feeder[graph.ends[branch, 0]] or own == feeder[graph.ends[branch, 1]]
        touches |= own == feeder[n_bus + branch]
    return touches


@inner
def _lay_out(graph: Graph, gear: Switchgear, states: States, faults: Ints, plan: Ints, open_ends: Ints) -> None:
    state, line, n_bus = faults[plan[FAULT], STATE], faults[plan[FAULT], LINE], len(graph.has_ideal)
    for branch in range(len(open_ends)):
        open_ends[branch] = states.open_ends[state, branch]
    section = gear.section[n_bus + line]
    for at in range(gear.first[section], gear.first[section + 1]):
        open_ends[gear.isolation[at] >> 2] |= gear.isolation[at] & 3
    for at in range(MOVES, MOVES + plan[N_MOVES]):
        open_ends[plan[at] >> 2] = plan[at] & 3
    for head in gear.heads:
        if not _touches(graph, states.feeder[state], line, plan, n_bus + head):
            open_ends[head] = OPEN_BOTH


@in_place_kernel
def lay_out(graph: Graph, gear: Switchgear, states: States, faults: Ints, plans: Ints, open_ends: Ints) -> None:
    """Fill a row of `open_ends` for each plan."""
    for row in range(len(plans)):
        _lay_out(graph, gear, states, faults, plans[row], open_ends[row])


@inner
def _add(plans: Ints, n: int, plan: Ints, move: int, operations: int, kind: int) -> int:
    """Append the plan with one more move, if `operations` is not 0. Returns the count, which may exceed the room."""
    if n < len(plans):
        for column in range(len(plan)):
            plans[n, column] = plan[column]
        if operations:
            plans[n, MOVES + plan[N_MOVES]], plans[n, N_MOVES] = move, plan[N_MOVES] + 1
            plans[n, OPERATIONS], plans[n, LAST] = plan[OPERATIONS] + operations, kind
    return n + 1


@inner
def _survey(graph: Graph, gear: Switchgear, load: Floats, tree: Tree, count: int, n_chords: int, room: Room) -> bool:
    """Fill `depth`, `behind` and `on_ring`. False where a bus that had supply gets another phase."""
    keeps_phases = True
    for at in range(count):
        bus = tree.order[at]
        parent, branch = tree.parent[bus], tree.up[bus]
        room.behind[bus, WEIGHT], room.behind[bus, MW] = load[bus, WEIGHT], load[bus, MW]
        room.behind[bus, CUSTOMERS] = 0.0 if room.is_dark[bus] else load[bus, CUSTOMERS]
        room.on_ring[bus], room.depth[bus], room.turned[bus] = False, 0, 0.0
        if parent != ROOT:
            turned = room.turned[parent] + (gear.gaps[branch] if graph.ends[branch, 1] == bus else -gear.gaps[branch])
            room.depth[bus], room.turned[bus] = room.depth[parent] + 1, turned
            if turned and not room.is_dark[bus] and abs((turned + 180.0) % 360.0 - 180.0) >= UNLIKE_SHIFT_DEGREE:
                keeps_phases = False
    for at in range(count - 1, len(graph.sources) - 1, -1):
        for column in range(3):
            room.behind[tree.parent[tree.order[at]], column] += room.behind[tree.order[at], column]
    for chord in range(n_chords):
        a, b = graph.ends[tree.chords[chord], 0], graph.ends[tree.chords[chord], 1]
        while a != b and room.depth[a] + room.depth[b]:
            if room.depth[a] < room.depth[b]:
                a, b = b, a
            room.on_ring[a], a = True, tree.parent[a]
    return keeps_phases


@inner
def _may_open(gear: Switchgear, before: Ints, tree: Tree, room: Room, bus: int) -> bool:
    """The branch that feeds the bus."""
    branch = tree.up[bus]
    is_dead = room.is_dark[bus] and room.is_dark[tree.parent[bus]]
    return not (before[branch] or room.on_ring[bus]) and (is_dead or not gear.only_if_dead[branch])


@inner
def _open_the_loop(graph: Graph, gear: Switchgear, before: Ints, tree: Tree, room: Room, n: int) -> int:
    tie = room.plan[MOVES + room.plan[N_MOVES] - 1] >> 2
    a, b = ZERO + graph.ends[tie, 0], ZERO + graph.ends[tie, 1]
    while a != b and room.depth[a] + room.depth[b]:
        if room.depth[a] < room.depth[b]:
            a, b = b, a
        for way in range(2 if _may_open(gear, before, tree, room, a) else 0):
            ends = gear.ways[tree.up[a], way]
            if ends:
                n = _add(room.waiting, n, room.plan, 4 * tree.up[a] + ends, ZERO + 1, ZERO + OPENS_LOOP)
        a = ZERO + tree.parent[a]
    return n


@inner
def _close_a_tie(
    graph: Graph, gear: Switchgear, states: States, fault: Ints, tree: Tree, room: Room, spare: int, gains: bool, n: int
) -> int:
    """A loop is closed only in a plan that `gains` already, since moving an open point brings nothing back."""
    state, plan, n_bus = fault[STATE], room.plan, len(graph.has_ideal)
    section, feeder = gear.section[n_bus + fault[LINE]], states.feeder[state]
    for tie in range(len(graph.ends)):
        operations = ZERO + states.closing_operations[state, tie]
        if not operations or not room.open_ends[tie]:
            continue
        a, b = ZERO + graph.ends[tie, 0], ZERO + graph.ends[tie, 1]
        if gear.section[a] == section or gear.section[b] == section or gear.section[n_bus + tie] == section:
            continue
        if states.detours[state, tie] and not (room.is_dark[a] and room.is_dark[b]):
            operations += 2
        n_fed, is_near = 0, False
        for bus in (a, b):
            is_left_out = gear.is_live[bus] and not _touches(graph, feeder, fault[LINE], plan, bus)
            n_fed += is_left_out or tree.parent[bus] != UNREACHED
            is_near |= tree.parent[bus] >= 0
        # Of two pick-ups the lower tie comes first, unless it is fed through the other.
        last = plan[MOVES + plan[N_MOVES] - 1] >> 2 if plan[N_MOVES] else -1
        if n_fed == 1 and plan[LAST] == PICKS_UP and operations <= spare:
            if tie > last or (room.is_dark[a] and room.is_dark[b]):
                n = _add(room.waiting, n, plan, 4 * tie, operations, ZERO + PICKS_UP)
        elif n_fed == 2 and gains and is_near and operations < spare:
            n = _add(room.waiting, n, plan, 4 * tie, operations, ZERO + CLOSES_LOOP)
    return n


@in_place_kernel
def list_plans(
    graph: Graph,
    gear: Switchgear,
    bound: FlowBound,
    load: Floats,
    states: States,
    faults: Ints,
    operations: int,
    to_beat: Floats,
    tree: Tree,
    room: Room,
    plans: Ints,
    left_off: Floats,
) -> tuple[int, int]:
    """The plans of exactly so many operations that leave less weight off than `to_beat`, and might keep the limits.

    Where `to_beat` is infinite, all are listed. Fills `plans`, and `left_off` with the weight and the MW of each.
    Returns for how many of the faults the room sufficed, and the number of their plans.
    """
    n, plan, n_bus = ZERO, room.plan, len(graph.has_ideal)
    for fault in range(len(faults)):
        state, line, n_before, n_waiting = faults[fault, STATE], faults[fault, LINE], n, ZERO + 1
        before, level, feeder = states.open_ends[state], states.level[state], states.feeder[state]
        for column in range(len(plan)):
            room.waiting[0, column] = fault if column == FAULT else 0
        while n_waiting:
            n_waiting -= 1
            for column in range(len(plan)):
                plan[column] = room.waiting[n_waiting, column]
            _lay_out(graph, gear, states, faults, plan, room.open_ends)
            last = plan[MOVES + plan[N_MOVES] - 1] >> 2 if plan[N_MOVES] else -1
            if plan[LAST] == CLOSES_LOOP:
                room.open_ends[last] = OPEN_BOTH
            count, n_chords = grow(graph, room.open_ends, tree)
            weight = mw = 0.0
            for bus in range(n_bus):
                is_off = tree.parent[bus] == UNREACHED
                if not plan[N_MOVES]:
                    room.is_dark[bus] = is_off and (feeder[bus] == feeder[n_bus + line] or not gear.is_live[bus])
                if is_off and room.is_dark[bus]:
                    weight, mw = weight + load[bus, WEIGHT], mw + load[bus, MW]
            spare, gains = operations - plan[OPERATIONS], weight < to_beat[fault]
            keeps_phases = gains and _survey(graph, gear, load, tree, count, n_chords, room)
            is_bounded = bound.holds and not n_chords and to_beat[fault] < np.inf
            if keeps_phases and is_bounded and spare < 2:
                least_demand(graph, bound, room.open_ends, room.drawn)
            given = (level, room.drawn, room.flow, room.v)

            if plan[LAST] == CLOSES_LOOP:
                n_waiting = _open_the_loop(graph, gear, before, tree, room, n_waiting)
            elif not spare:
                if keeps_phases and not (is_bounded and must_break(graph, bound, tree, count, ZERO - 1, *given)):
                    if n < len(plans):
                        left_off[n, WEIGHT], left_off[n, MW] = weight, mw
                    n = _add(plans, n, plan, ZERO, ZERO, ZERO)
            else:
                if plan[LAST] != CUTS:
                    n_waiting = _close_a_tie(graph, gear, states, faults[fault], tree, room, spare, gains, n_waiting)
                for at in range(len(graph.sources), count if keeps_phases else 0):
                    bus = ZERO + tree.order[at]
                    branch, dropped = tree.up[bus], room.behind[bus]
                    if dropped[CUSTOMERS] or weight + dropped[WEIGHT] >= to_beat[fault] or not gear.ways[branch, 0]:
                        continue
                    if (plan[LAST] == CUTS and branch < last) or not _may_open(gear, before, tree, room, bus):
                        continue
                    if spare == 1 and is_bounded and must_break(graph, bound, tree, count, bus, *given):
                        continue
                    for way in range(2 if gear.ways[branch, 1] else 1):
                        move = 4 * branch + gear.ways[branch, way]
                        if spare > 1:
                            n_waiting = _add(room.waiting, n_waiting, plan, move, ZERO + 1, ZERO + CUTS)
                            continue
                        if n < len(plans):
                            left_off[n, WEIGHT], left_off[n, MW] = weight + dropped[WEIGHT], mw + dropped[MW]
                        n = _add(plans, n, plan, move, ZERO + 1, ZERO + CUTS)
            if n > len(plans) or n_waiting > len(room.waiting):
                return fault, n_before
    return len(faults), n
