"""Spanning trees of a multigraph with one source: building, changing, counting and listing them."""

from collections.abc import Iterator

import numpy as np

from pp_reconfig.grid.topology.graph import Graph, Tree, loop_through, tree_of
from pp_reconfig.kernels import Bools, Floats, Ints, in_place_kernel


@in_place_kernel
def leave_out(graph: Graph, preferences: Ints, is_open: Bools, group: Ints) -> None:
    """Kruskal, once per row: close the edges in the given order, and mark those that would form a loop."""
    for row in range(len(preferences)):
        for node in range(len(group)):
            group[node] = node
        for edge in preferences[row]:
            a, b = graph.ends[edge, 0], graph.ends[edge, 1]
            while group[a] != a:
                group[a] = group[group[a]]
                a = group[a]
            while group[b] != b:
                group[b] = group[group[b]]
                b = group[b]
            is_open[row, edge] = a == b
            group[a] = b


def list_loops(graph: Graph, open_edges: Ints) -> Ints:
    """Rows (slot, edge, steps from the tie) for each edge on the loop of each open edge, itself included."""
    is_open, depth = np.zeros(len(graph.ends), np.uint8), np.zeros(len(graph.has_ideal), np.int64)
    is_open[open_edges] = 1
    tree, rows = tree_of(graph, is_open), np.empty((0, 3), np.int64)
    if len(tree.order) == len(depth):
        while (n := _list_loops(graph.ends, open_edges, tree, depth, rows)) > len(rows):
            rows = np.empty((n, 3), np.int64)
        return rows[:n]
    return rows


@in_place_kernel
def _list_loops(ends: Ints, open_edges: Ints, tree: Tree, depth: Ints, rows: Ints) -> int:
    """Returns the number of rows, or the room that it needs where it has too little."""
    for at in range(1, len(depth)):
        depth[tree.order[at]] = depth[tree.parent[tree.order[at]]] + 1
    most = n = 0
    for edge in open_edges:
        most += 1 + depth[ends[edge, 0]] + depth[ends[edge, 1]]
    if most > len(rows):
        return most
    for slot in range(len(open_edges)):
        rows[n, 0], rows[n, 1], rows[n, 2] = slot, open_edges[slot], 0
        n += 1
        a, b = ends[open_edges[slot], 0], ends[open_edges[slot], 1]
        from_a, from_b = depth[a], depth[b]
        while a != b:
            if depth[a] < depth[b]:
                a, b, from_a, from_b = b, a, from_b, from_a
            rows[n, 0], rows[n, 1], rows[n, 2] = slot, tree.up[a], from_a - depth[a] + 1
            n += 1
            a = tree.parent[a]
    return n


def log_count(graph: Graph, ways: Floats) -> float:
    """The log of the number of spanning trees, where an edge can be left out in `ways[edge]` ways.

    By Kirchhoff's theorem, that number is prod(ways) times a minor of the Laplacian with weights 1 / ways.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import splu

    n = len(graph.has_ideal)
    total = float(np.log(ways).sum())
    if n == 1:
        return total
    (a, b), weight = graph.ends.T, 1 / ways
    entries = np.r_[weight, weight, -weight, -weight], (np.r_[a, b, a, b], np.r_[a, b, b, a])
    others = np.flatnonzero(np.arange(n) != graph.sources[0])
    minor = coo_array(entries, shape=(n, n)).tocsr()[others][:, others].tocsc()
    return total + float(np.log(np.abs(splu(minor, permc_spec="MMD_AT_PLUS_A").U.diagonal())).sum())


def cotrees(graph: Graph) -> Iterator[list[list[int]]]:
    """Every set of edges whose removal leaves a spanning tree, once, as "one edge from each of these lists".

    Edges in series lie on the same loops and so share a list. A choice of lists leaves a tree exactly when
    their loop memberships are independent over GF(2).
    """
    tree = tree_of(graph, np.zeros(len(graph.ends), bool))
    membership = [0] * len(graph.ends)
    for loop, chord in enumerate(tree.chords.tolist()):
        for edge in (chord, *loop_through(graph, tree, chord)):
            membership[edge] |= 1 << loop
    in_series: dict[int, list[int]] = {}
    for edge, loops in enumerate(membership):
        if loops:
            in_series.setdefault(loops, []).append(edge)

    # Each level takes one list from the lowest loop left, and eliminates that loop from the others.
    stack: list[tuple[list[list[int]], list[tuple[int, list[int]]]]] = [([], list(in_series.items()))]
    while stack:
        chosen, left = stack.pop()
        if len(chosen) == len(tree.chords):
            yield chosen
            continue
        bit = 1 << len(chosen)
        elsewhere = [item for item in left if not item[0] & bit]
        on_loop = [item for item in left if item[0] & bit]
        for at, (loops, edges) in enumerate(on_loop):
            later = [(other ^ loops, those) for other, those in on_loop[at + 1 :] if other != loops]
            stack.append(([*chosen, edges], elsewhere + later))
