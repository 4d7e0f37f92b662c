"""The core of a switch state, on which Newton's method runs: the loops, the gens and their paths to a source."""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.topology.graph import Graph, Tree
from pp_reconfig.kernels import ZERO, Complexes, Floats, Ints, inner
from pp_reconfig.solvers.ac.block_lu import FIRST, PIVOTS, RANK, WORK_ROWS, Pattern, analyse_into, locate
from pp_reconfig.solvers.ac.tree_layout import Ladder


class Core(NamedTuple):
    """Buses that ideal switches fuse are one node. An edge is a branch with impedance."""

    node: Ints  # per place; -1 outside the core
    members: Ints  # the places in the core
    head: Ints  # per node: its first place
    edges: Ints  # (edge, 2) nodes
    branch: Ints  # per edge
    slots: Ints  # (edge, 2): the blocks (from, to) and (to, from)
    pattern: Pattern


class Room(NamedTuple):
    """The arrays that the method works in, each of the greatest size that it may need."""

    ints: Ints  # a row for each list of places, nodes or edges
    pairs: Ints  # (2, edge, 2)
    work: Ints
    fill: Ints  # (2, entry)
    gens: Floats  # a row for each of the gens' values, by node
    power: Complexes  # per node
    jacobian: Floats
    step: Floats


_INSIDE, _NODE, _MEMBERS, _HEAD, _BRANCH, ROLE, GEN_AT, SCRATCH = range(8)
GEN_P, GEN_Q, Q_MIN, Q_MAX, VM_SET = range(5)
LOAD, GEN, SOURCE = range(3)


def empty_room(graph: Graph, fill: int) -> Room:
    """`fill` is the number of entries of the factors that there is room for, per branch."""
    n, n_edges = len(graph.has_ideal) + 1, len(graph.ends)
    entries = fill * (n_edges + 2)
    return Room(
        ints=np.empty((8, max(n, n_edges)), np.int64),
        pairs=np.empty((2, n_edges, 2), np.int64),
        work=np.empty((WORK_ROWS, n), np.int64),
        fill=np.empty((2, entries), np.int64),
        gens=np.empty((5, n)),
        power=np.empty(n, complex),
        jacobian=np.empty((n + 2 * entries, 4)),
        step=np.empty((n, 2)),
    )


@inner
def find_core(
    graph: Graph, gen_buses: Ints, tree: Tree, count: int, n_chords: int, ladder: Ladder, whole: bool, room: Room
) -> tuple[bool, Core]:
    """False where the room is too small for the factors."""
    first, place = len(graph.sources), ladder.place
    inside = room.ints[_INSIDE]
    for at in range(count):
        inside[at] = 0
    for k in range(n_chords):
        inside[place[graph.ends[tree.chords[k], 0]]] = inside[place[graph.ends[tree.chords[k], 1]]] = 1
    for bus in gen_buses:
        if place[bus] >= 0:
            inside[place[bus]] = 1
    for at in range(count - 1, -1, -1):
        if whole or at < first:
            inside[at] = 1
        elif inside[at]:
            inside[ladder.above[at]] = 1

    node, members, head, branch = room.ints[_NODE], room.ints[_MEMBERS], room.ints[_HEAD], room.ints[_BRANCH]
    n_members = n_nodes = n_edges = ZERO
    for at in range(count):
        node[at] = -1
        if at >= first and ladder.z[at] == 0:
            node[at] = node[ladder.above[at]]
        elif inside[at]:
            node[at], head[n_nodes] = n_nodes, at
            n_nodes += 1
            if at >= first:
                branch[n_edges] = tree.up[tree.order[at]]
                n_edges += 1
        if node[at] >= 0:
            members[n_members] = at
            n_members += 1
    for k in range(n_chords):
        if not graph.is_ideal[tree.chords[k]]:
            branch[n_edges] = tree.chords[k]
            n_edges += 1
    edges, slots = room.pairs[0][:n_edges], room.pairs[1][:n_edges]
    for edge in range(n_edges):
        for end in range(2):
            edges[edge, end] = node[place[graph.ends[branch[edge], end]]]
    work, later = room.work, room.fill[1]
    fits = analyse_into(n_nodes, edges, work, room.fill[0], later)
    pattern = Pattern(work[PIVOTS][:n_nodes], work[RANK], work[FIRST], later[: work[FIRST, n_nodes]])
    for edge in range(n_edges if fits else 0):
        for end in range(2):
            slots[edge, end] = locate(pattern, edges[edge, end], edges[edge, 1 - end])
    return fits, Core(node[:count], members[:n_members], head[:n_nodes], edges, branch[:n_edges], slots, pattern)
