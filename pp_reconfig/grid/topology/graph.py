"""Multigraphs with several sources, and the trees that closed branches form in them."""

from typing import NamedTuple

import numpy as np

from pp_reconfig.kernels import ZERO, Bools, Ints, frozen, in_place_kernel, inner, kernel

UNREACHED = -2
ROOT = -1


class Graph(NamedTuple):
    ends: Ints  # (branch, 2)
    first: Ints  # the links of bus b are first[b]:first[b + 1]
    link_branch: Ints
    link_bus: Ints
    sources: Ints
    is_ideal: Bools  # per branch: no impedance, so that closing it fuses its buses
    has_ideal: Bools  # per bus


class Tree(NamedTuple):
    """A spanning forest of the closed branches, with a source at each root."""

    order: Ints  # the supplied buses, parents first
    parent: Ints  # per bus; ROOT at a source, UNREACHED where unsupplied
    up: Ints  # per bus: the branch to its parent
    chords: Ints  # closed branches that the forest leaves out: one for each loop


def build_graph(n_bus: int, ends: Ints, sources: Ints, is_ideal: Bools | None = None) -> Graph:
    is_ideal = np.zeros(len(ends), bool) if is_ideal is None else is_ideal
    bus = ends.ravel()
    by_bus = np.argsort(bus, kind="stable")
    return Graph(
        ends=frozen(ends, np.int32),
        first=frozen(np.searchsorted(bus[by_bus], np.arange(n_bus + 1)), np.int32),
        link_branch=frozen(by_bus // 2, np.int32),
        link_bus=frozen(bus[by_bus ^ 1], np.int32),
        sources=frozen(sources, np.int32),
        is_ideal=frozen(is_ideal),
        has_ideal=frozen(np.bincount(ends[is_ideal].ravel(), minlength=n_bus) > 0),
    )


def fusing(graph: Graph, branches: Bools) -> Graph:
    """With these as its ideal branches, which a tree takes before any other."""
    has_ideal = np.bincount(graph.ends[branches].ravel(), minlength=len(graph.has_ideal)) > 0
    return graph._replace(is_ideal=frozen(branches), has_ideal=frozen(has_ideal))


def empty_tree(graph: Graph) -> Tree:
    """Room for `grow` to fill."""
    order, parent, up = np.empty((3, len(graph.has_ideal)), np.int32)
    return Tree(order, parent, up, np.empty(len(graph.ends), np.int32))


@inner
def _add_fused(graph: Graph, is_open: Ints, tree: Tree, at: int, count: int) -> int:
    """Append all that ideal branches fuse with order[at:count], so that fused buses form one subtree."""
    while at < count:
        bus = tree.order[at]
        at += 1
        for link in range(graph.first[bus], graph.first[bus + 1]):
            branch, other = graph.link_branch[link], graph.link_bus[link]
            if graph.is_ideal[branch] and not is_open[branch] and tree.parent[other] == UNREACHED:
                tree.parent[other], tree.up[other], tree.order[count] = bus, branch, other
                count += 1
    return count


@inner
def grow(graph: Graph, is_open: Ints, tree: Tree) -> tuple[int, int]:
    """Fill `tree` breadth first. Returns the numbers of supplied buses and of chords."""
    order, parent, up, chords = tree
    for bus in range(len(parent)):
        parent[bus] = UNREACHED
    count = n_chords = ZERO
    for bus in graph.sources:
        parent[bus], up[bus], order[count] = ROOT, -1, bus
        count += 1
    count = _add_fused(graph, is_open, tree, n_chords, count)
    at = 0
    while at < count:
        bus = order[at]
        at += 1
        for link in range(graph.first[bus], graph.first[bus + 1]):
            branch, other = graph.link_branch[link], graph.link_bus[link]
            if is_open[branch] or branch == up[bus]:
                continue
            if parent[other] == UNREACHED:
                parent[other], up[other], order[count] = bus, branch, other
                count += 1
                if graph.has_ideal[other]:
                    count = _add_fused(graph, is_open, tree, count - 1, count)
            # A chord is met from both ends, and twice in a row where both ends are one bus.
            elif up[other] != branch and bus <= other and (n_chords == 0 or chords[n_chords - 1] != branch):
                chords[n_chords] = branch
                n_chords += 1
    return count, n_chords


@in_place_kernel
def _grow(graph: Graph, is_open: Ints, tree: Tree) -> tuple[int, int]:
    return grow(graph, is_open, tree)


def tree_of(graph: Graph, is_open: Ints | Bools) -> Tree:
    tree = empty_tree(graph)
    count, n_chords = _grow(graph, np.array(is_open, np.uint8), tree)
    return tree._replace(order=tree.order[:count], chords=tree.chords[:n_chords])


def supplied_buses(graph: Graph, is_open: Ints) -> Bools:
    return tree_of(graph, is_open).parent != UNREACHED


def loop_through(graph: Graph, tree: Tree, branch: int) -> list[int]:
    """The other branches of the loop that `branch` closes, in order from its from end to its to end."""
    paths = []
    for bus in graph.ends[branch]:
        path = []
        while tree.parent[bus] >= 0:
            path.append(int(tree.up[bus]))
            bus = tree.parent[bus]
        paths.append(path)
    left, right = paths
    while left and right and left[-1] == right[-1]:
        del left[-1], right[-1]
    return left + right[::-1]


@in_place_kernel
def _mark_loops(graph: Graph, tree: Tree, on_loop: Bools, rank: Ints, skip: Ints) -> None:
    """`rank` and `skip` are room, by bus. The latter jumps over stretches that are marked already."""
    for at in range(len(tree.order)):
        rank[tree.order[at]] = at
        skip[tree.order[at]] = tree.order[at]
    for chord in tree.chords:
        on_loop[chord] = True
        low, high = graph.ends[chord, 0], graph.ends[chord, 1]
        while low != high:
            if rank[low] < rank[high]:
                low, high = high, low
            if tree.parent[low] == ROOT:
                break
            on_loop[tree.up[low]] = True
            if skip[low] == low:
                skip[low] = tree.parent[low]
            skip[low] = skip[skip[low]]
            low = skip[low]


def branches_on_loops(graph: Graph, is_open: Ints | Bools) -> Bools:
    """The closed, supplied branches that lie on a loop. A path between two sources is a loop."""
    on_loop = np.zeros(len(graph.ends), bool)
    _mark_loops(graph, tree_of(graph, is_open), on_loop, *np.empty((2, len(graph.has_ideal)), np.int32))
    return on_loop


def components(n_bus: int, ends: Ints) -> Ints:
    """A number per bus, shared by the buses that the given branches join."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(ends), bool), (ends[:, 0], ends[:, 1])), shape=(n_bus, n_bus))
    return connected_components(links, directed=False)[1]


def loops_within(graph: Graph, members: Bools) -> Bools:
    """The `members` on a loop made of members alone, whether or not members join it to a source."""
    n_bus = len(graph.has_ideal)
    group = components(n_bus, graph.ends[members])
    one_bus_each = np.unique(group, return_index=True)[1]
    roots = np.r_[graph.sources, one_bus_each[~np.isin(group[one_bus_each], group[graph.sources])]]
    return branches_on_loops(graph._replace(sources=frozen(roots, np.int32)), ~members)


@kernel
def _survey(
    graph: Graph, is_open: Ints, tree: Tree, exempt: Bools, needed: Bools, radial: Bools, supplied: Bools
) -> None:
    on_loop = np.empty(len(exempt), np.bool_)
    rank, skip = np.empty(len(tree.parent), np.int32), np.empty(len(tree.parent), np.int32)
    for row in range(len(is_open)):
        count, n_chords = grow(graph, is_open[row], tree)
        radial[row] = supplied[row] = True
        for bus in range(len(needed)):
            if needed[bus] and tree.parent[bus] == UNREACHED:
                supplied[row] = False
        if n_chords:
            on_loop[:] = False
            _mark_loops(
                graph, Tree(tree.order[:count], tree.parent, tree.up, tree.chords[:n_chords]), on_loop, rank, skip
            )
            for branch in range(len(exempt)):
                if on_loop[branch] and not exempt[branch]:
                    radial[row] = False


def survey(graph: Graph, is_open: Ints, exempt: Bools, needed: Bools) -> tuple[Bools, Bools]:
    """Per state: whether only `exempt` branches lie on loops, and whether the `needed` buses are supplied."""
    radial, supplied = np.empty((2, len(is_open)), bool)
    _survey(graph, is_open, empty_tree(graph), exempt, needed, radial, supplied)
    return radial, supplied
