"""Trees that grow from the one source of a multigraph and need not reach every node.

A state holds a number per edge: 0 where it is closed, and 1 or more for the ways in which it can be open.
The graph's ideal edges are those of rings: loops that may stay closed.
"""

import numpy as np

from pp_reconfig.grid.topology.feeding import UNLIKE_SHIFT_DEGREE
from pp_reconfig.grid.topology.graph import UNREACHED, Graph, Tree, grow
from pp_reconfig.kernels import ZERO, Bools, Floats, Ints, inner, kernel

NONE = -1
#: The columns of a move: the edge that it closes, the edge that it opens, and how far it reaches.
CLOSE, OPEN, STEPS = range(3)
#: In place of an edge to open: all that would carry supply on from the node picked up.
ALL_BEYOND = -2


@kernel
def settle(graph: Graph, states: Ints, as_found: Ints, tree: Tree, reached: Bools) -> None:
    """Open the loops of each state but for rings, leave what has no supply as found, and mark the nodes that have."""
    for row in range(len(states)):
        state = states[row]
        _, n_chords = grow(graph, state, tree)
        for chord in range(n_chords):
            state[tree.chords[chord]] = not graph.is_ideal[tree.chords[chord]]
        for node in range(len(tree.parent)):
            reached[row, node] = tree.parent[node] != UNREACHED
        for edge in range(len(state)):
            if not (reached[row, graph.ends[edge, 0]] or reached[row, graph.ends[edge, 1]]):
                state[edge] = as_found[edge]


@kernel
def keep_phases(graph: Graph, states: Ints, gaps: Floats, is_live: Bools, tree: Tree, keeps: Bools) -> None:
    """Per state: no node that `is_live` is fed with another phase. `gaps` are the degrees by which edges turn it."""
    turned = np.zeros(len(is_live))
    for row in range(len(states)):
        keeps[row] = True
        for at in range(1, grow(graph, states[row], tree)[0]):
            node = tree.order[at]
            edge = tree.up[node]
            turned[node] = turned[tree.parent[node]] + (gaps[edge] if graph.ends[edge, 1] == node else -gaps[edge])
            if is_live[node] and abs((turned[node] + 180.0) % 360.0 - 180.0) >= UNLIKE_SHIFT_DEGREE:
                keeps[row] = False


@kernel
def list_subtrees(graph: Graph, ways: Ints, most: int, out: Ints) -> int:
    """Fill a row of `out` per tree, with NONE at the edges that it does not touch, and return how many.

    Returns -1 as soon as the trees, each counted once for every way of opening its edges, exceed `most`.
    """
    n_edges = len(ways)
    state, trail, gained = np.empty(n_edges, np.int64), np.empty(n_edges, np.int64), np.empty(n_edges, np.int64)
    reached = np.zeros(len(graph.has_ideal), np.bool_)
    for edge in range(n_edges):
        state[edge] = NONE
    reached[graph.sources[0]] = True
    depth, n_trees, total = 0, 0, 0.0
    while True:
        edge = 0
        while edge < n_edges:
            a, b = graph.ends[edge, 0], graph.ends[edge, 1]
            if state[edge] != NONE or not (reached[a] or reached[b]):
                edge += 1
                continue
            trail[depth] = edge
            depth += 1
            if reached[a] and reached[b]:
                state[edge] = 1
            else:
                gained[edge] = b if reached[a] else a
                state[edge], reached[gained[edge]] = 0, True
                edge = 0
        variants = 1.0
        for edge in range(n_edges):
            variants *= ways[edge] if state[edge] == 1 else 1
        total += variants
        if total > most:
            return -1
        for edge in range(n_edges):
            out[n_trees, edge] = state[edge]
        n_trees += 1
        while depth and state[trail[depth - 1]] == 1:
            depth -= 1
            state[trail[depth]] = NONE
        if not depth:
            return n_trees
        state[trail[depth - 1]], reached[gained[trail[depth - 1]]] = 1, False


@inner
def _note(moves: Ints, gains: Floats, n: int, close: int, opened: int, steps: int, gain: float) -> int:
    if n < len(gains):
        moves[n, CLOSE], moves[n, OPEN], moves[n, STEPS], gains[n] = close, opened, steps, gain
    return n + 1


@kernel
def list_moves(graph: Graph, state: Ints, weight: Floats, tree: Tree, moves: Ints, gains: Floats) -> int:
    """The exchanges, pick-ups and drops of a settled state, each with the weight that it gains.

    Returns their number, which may exceed the room given.
    """
    count, _ = grow(graph, state, tree)
    n_nodes = len(weight)
    depth, height, below = np.zeros(n_nodes, np.int64), np.zeros(n_nodes, np.int64), np.zeros(n_nodes)
    queue, via, seen_by = np.empty(n_nodes, np.int64), np.empty(n_nodes, np.int64), np.zeros(n_nodes, np.int64)
    n, none = ZERO, ZERO + NONE
    for at in range(1, count):
        depth[tree.order[at]] = depth[tree.parent[tree.order[at]]] + 1
    for at in range(count - 1, 0, -1):
        node = tree.order[at]
        below[node] += weight[node]
        below[tree.parent[node]] += below[node]
        height[tree.parent[node]] = max(height[tree.parent[node]], height[node] + 1)
        n = _note(moves, gains, n, none, ZERO + tree.up[node], height[node] + 1, -below[node])
    for edge in range(len(state)):
        a, b = ZERO + graph.ends[edge, 0], ZERO + graph.ends[edge, 1]
        if tree.parent[a] == UNREACHED:
            a, b = b, a
        if not state[edge] or tree.parent[a] == UNREACHED:
            continue
        if tree.parent[b] != UNREACHED:
            if graph.is_ideal[edge]:
                n = _note(moves, gains, n, edge, none, ZERO, 0.0)
            from_a, from_b = depth[a], depth[b]
            while a != b:
                if depth[a] < depth[b]:
                    a, b, from_a, from_b = b, a, from_b, from_a
                n = _note(moves, gains, n, edge, ZERO + tree.up[a], from_a - depth[a] + 1, 0.0)
                a = ZERO + tree.parent[a]
            continue
        queue[0], seen_by[b], depth[b] = b, edge + 1, 0
        at, size, total = 0, 1, 0.0
        while at < size:
            node = queue[at]
            at += 1
            below[node] = weight[node]
            total += weight[node]
            for link in range(graph.first[node], graph.first[node + 1]):
                other = graph.link_bus[link]
                if not state[graph.link_branch[link]] and seen_by[other] != edge + 1:
                    queue[size], via[other], seen_by[other] = other, graph.link_branch[link], edge + 1
                    depth[other] = depth[node] + 1
                    size += 1
        for at in range(size - 1, 0, -1):
            node = queue[at]
            below[graph.ends[via[node], 0] + graph.ends[via[node], 1] - node] += below[node]
            n = _note(moves, gains, n, edge, via[node], depth[node], total - below[node])
        n = _note(moves, gains, n, edge, none, ZERO, total)
        if size > 2:
            n = _note(moves, gains, n, edge, ZERO + ALL_BEYOND, ZERO, weight[b])
    return n
