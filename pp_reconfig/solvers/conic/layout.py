"""Which way power may pass each branch, and which buses may lie behind it."""

import numpy as np

from pp_reconfig.grid.model import CLOSED, Grid
from pp_reconfig.grid.topology.graph import branches_on_loops, build_graph, components, loops_within, tree_of
from pp_reconfig.kernels import Bools, Floats, Ints


class Layout:
    """The arcs of a grid in which the `free` branches may be open or closed, and the others are as `open_ends`.

    An arc is a branch fed from one of its ends. A branch on a loop that is to be opened has an arc each way,
    which is a choice. Any other has one that is always on. Buses that stay meshed form one node, as do the
    sources, so that the nodes form a tree in every radial state.
    """

    def __init__(self, grid: Grid, open_ends: Ints, free: Bools) -> None:
        ends, sources = grid.branches.ends, grid.graph.sources
        self.free, self.open_ends = free, open_ends
        self.fixed = grid.live[ends].all(axis=1) & ~free & (open_ends == CLOSED)
        self.meshed = loops_within(grid.graph, self.fixed)
        self.node = components(grid.n_bus, np.r_[ends[self.meshed], np.c_[sources[:-1], sources[1:]]])
        self.n_node = int(self.node.max()) + 1
        edges = np.flatnonzero((self.fixed | free) & ~self.meshed)
        links, none_open = self.node[ends[edges]], np.zeros(len(edges), bool)
        graph = build_graph(self.n_node, links, self.node[sources[:1]])
        tree, on_loop = tree_of(graph, none_open), branches_on_loops(graph, none_open)
        self._upwards = tree.order[:0:-1]
        self._above = tree.parent
        #: The nodes whose parent is a choice. Any other is the root, or is fed through a bridge.
        self.chooses = np.zeros(self.n_node, bool)
        self.chooses[self._upwards] = on_loop[tree.up[self._upwards]]
        self._behind_bridges = self._upwards[~self.chooses[self._upwards]]
        #: Shared by the nodes that can feed each other.
        self.block = components(self.n_node, links[on_loop & self.chooses[links].all(axis=1)])

        edge, end = np.nonzero(on_loop[:, None] & self.chooses[links[:, ::-1]] & (links[:, :1] != links[:, 1:]))
        bridges, meshes = tree.up[self._behind_bridges], np.flatnonzero(self.meshed)
        #: The choices are the first arcs.
        self.n_choice = len(edge)
        self.branch = np.r_[edges[edge], edges[bridges], meshes]
        self.end = np.r_[end, links[bridges, 0] == self._behind_bridges, 0 * meshes].astype(int)
        self.parent, self.child = ends[self.branch, self.end], ends[self.branch, 1 - self.end]
        self.on_loop = np.zeros(grid.n_branch, bool)
        self.on_loop[edges[on_loop]] = True
        #: The nodes that lie in series on a loop.
        self.in_series = np.bincount(links[on_loop].ravel(), minlength=self.n_node) == 2
        #: Per choice into such a node, the choice that leads on from it; else -1.
        self.onward = self._onward()

    def _onward(self) -> Ints:
        branch, parent, child = (a[: self.n_choice] for a in (self.branch, self.parent, self.child))
        leaving: dict[int, list[int]] = {}
        for arc, node in enumerate(self.node[parent].tolist()):
            leaving.setdefault(node, []).append(arc)
        onward = np.full(self.n_choice, -1)
        for arc, node in enumerate(self.node[child].tolist()):
            if self.in_series[node]:
                onward[arc] = next((other for other in leaving.get(node, ()) if branch[other] != branch[arc]), -1)
        return onward

    def carried(self, by_bus: Floats) -> tuple[Floats, Floats]:
        """Two (case, node) sums: of what hangs on a node in every state, and of its subtree in one state."""
        own = np.zeros((self.n_node, len(by_bus)))
        np.add.at(own, self.node, by_bus.T)
        subtree = own.copy()
        for node, above in zip(self._upwards.tolist(), self._above[self._upwards].tolist(), strict=True):
            subtree[above] += subtree[node]
        np.add.at(own, self._above[self._behind_bridges], subtree[self._behind_bridges])
        return own.T, subtree.T

    def over_block(self, by_node: Floats) -> Floats:
        """Per node, the sum over its block."""
        total = np.zeros((self.n_node, len(by_node)))
        np.add.at(total, self.block, by_node.T)
        return total[self.block].T

    def most_behind(self, by_bus: Floats) -> Floats:
        """(case, arc): the sum of sizes over all the buses that an arc can feed."""
        own, subtree = self.carried(by_bus)
        return np.where(self.chooses, self.over_block(own), subtree)[:, self.node[self.child]]
