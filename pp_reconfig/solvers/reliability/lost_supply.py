"""Who loses supply when a protection zone trips, or when a section is out for repair.

Both ask what one removed vertex cuts off in a contracted graph. One depth-first search answers that for all
vertices at once, in meshes as in trees (Hopcroft and Tarjan's articulation points).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.model import OPEN_TO, Grid, Kind
from pp_reconfig.grid.topology.graph import Graph, build_graph, components
from pp_reconfig.grid.topology.sections import Permissions, open_terminals, terminals, terminals_with
from pp_reconfig.kernels import ZERO, Bools, Floats, Ints, inner, kernel

Sparse = Any


class Groups(NamedTuple):
    """Zones or sections. Group 0 is the grid behind the sources, and each group comes after its `above`."""

    of_node: Ints  # -1 where no source can be reached
    above: Ints  # the nearest group whose loss cuts this one off
    entry: Ints  # the terminal through which it was reached

    def cut_off(self, nodes: Ints) -> Sparse:
        """(group, one of `nodes`): 1 where the loss of the group cuts the node off. The last row is empty."""
        from scipy.sparse import csr_array

        group, column = self.of_node[nodes], np.arange(len(nodes))
        rows, columns = [group[:0]], [column[:0]]
        while (left := group > 0).any():
            rows.append(group[left])
            columns.append(column := column[left])
            group = self.above[rows[-1]]
        at = np.concatenate(rows), np.concatenate(columns)
        return csr_array((np.ones(len(at[0])), at), shape=(len(self.above) + 1, len(nodes)))

    def rows(self, nodes: Ints) -> Ints:
        """The row of `cut_off` for a fault at each node."""
        return self.of_node[nodes] % (len(self.above) + 1)


_MEMBERS, _CURSOR, _LINK, _END, _PARENT, _LOW = range(6)


@inner
def _flood(graph: Graph, usable: Bools, parts: Bools, group: Ints, members: Ints, count: int) -> int:
    """Add to the group of members[count - 1] all that is solidly joined to it."""
    at = count - 1
    while at < count:
        node = members[at]
        at += 1
        for link in range(graph.first[node], graph.first[node + 1]):
            terminal, other = graph.link_branch[link], graph.link_bus[link]
            if usable[terminal] and not parts[terminal] and group[other] < 0:
                group[other], members[count] = group[node], other
                count += 1
    return count


@inner
def find_groups(graph: Graph, usable: Bools, parts: Bools, groups: Groups, work: Ints) -> int:
    group, above, entry = groups
    members, cursor, next_link, end = work[_MEMBERS], work[_CURSOR], work[_LINK], work[_END]
    parent, low = work[_PARENT], work[_LOW]
    for node in range(len(group)):
        group[node] = -1
    root = graph.sources[0]
    group[root], members[0], above[0], entry[0] = 0, root, 0, -1
    cursor[0], next_link[0], end[0], parent[0], low[0] = 0, graph.first[root], 1, -1, 0
    now, n_groups, count = ZERO, ZERO + 1, ZERO + 1
    while now >= 0:
        link = next_link[now]
        if link == graph.first[members[cursor[now]] + 1]:
            cursor[now] += 1
            if cursor[now] < end[now]:
                next_link[now] = graph.first[members[cursor[now]]]
                continue
            if parent[now] >= 0:
                low[parent[now]] = min(low[parent[now]], low[now])
            now = parent[now]
            continue
        next_link[now] += 1
        terminal, other = graph.link_branch[link], graph.link_bus[link]
        if not usable[terminal]:
            continue
        if group[other] >= 0:
            low[now] = min(low[now], group[other])
            continue
        new = n_groups
        n_groups += 1
        group[other], members[count], entry[new] = new, other, terminal
        cursor[new], next_link[new], parent[new], low[new] = count, graph.first[other], now, now
        count = end[new] = _flood(graph, usable, parts, group, members, count + 1)
        now = new
    for new in range(1, n_groups):
        above[new] = parent[new] if low[new] >= parent[new] else above[parent[new]]
    return n_groups


@kernel
def _groups(graph: Graph, usable: Bools, parts: Bools, groups: Groups, work: Ints) -> int:
    return find_groups(graph, usable, parts, groups, work)


@kernel
def _weigh(
    graph: Graph, usable: Bools, parts: Bools, groups: Groups, work: Ints, weight: Floats, below: Floats, lost: Floats
) -> None:
    n_bus = len(weight)
    for row in range(len(usable)):
        n_groups = find_groups(graph, usable[row], parts, groups, work)
        for group in range(n_groups):
            below[group] = 0.0
        for bus in range(n_bus):
            if groups.of_node[bus] >= 0:
                below[groups.of_node[bus]] += weight[bus]
        for group in range(n_groups - 1, 0, -1):
            below[groups.above[group]] += below[group]
        for branch in range(lost.shape[1]):
            group = groups.of_node[n_bus + branch]
            lost[row, branch] = below[group] if group >= 0 else -1.0


def group_room(graph: Graph) -> tuple[Groups, Ints]:
    """What `find_groups` fills, and what it works in."""
    room = np.empty((9, len(graph.has_ideal)), np.int64)
    return Groups(*room[:3]), room[3:]


@dataclass(frozen=True, eq=False)
class Protection:
    """A grid's devices by terminal. After the branches' terminals comes one from each source to the grid behind it."""

    grid: Grid
    allowed: Permissions
    graph: Graph
    clears: Bools
    is_fuse: Bools
    can_stick: Bools  # one breaker alone clears here
    parts: Bools  # it clears or isolates
    assumed: Ints  # the lines at whose head a breaker was assumed

    @classmethod
    def of(cls, grid: Grid, allowed: Permissions, is_breaker: Bools, is_fuse: Bools) -> "Protection":
        sources, root, links = grid.graph.sources, grid.n_bus + grid.n_branch, terminals(grid)
        clears = terminals_with(grid, is_breaker | is_fuse)
        # A line that leaves a source's station with nothing to clear its faults gets a breaker.
        can_close = ~open_terminals(grid.open_ends((grid.devices.closed | allowed.closes)[None])[0])
        of_line = (grid.branches.kind == Kind.LINE).repeat(2)
        station = components(root, links[can_close & ~clears & ~of_line])
        is_bare = of_line & ~clears & np.isin(station[links[:, 0]], station[sources])
        graph = build_graph(root + 1, np.r_[links, np.c_[sources, np.full(len(sources), root)]], np.array([root]))
        upstream = np.ones(len(sources), bool)
        devices, is_clearing = grid.devices, is_breaker | is_fuse
        n_clearing = np.bincount(
            2 * devices.branch[is_clearing] + (devices.opens[is_clearing] == OPEN_TO), None, len(links)
        )
        return cls(
            grid,
            allowed,
            graph,
            clears=np.r_[clears | is_bare, upstream],
            is_fuse=np.r_[terminals_with(grid, is_fuse) & ~terminals_with(grid, is_breaker), ~upstream],
            can_stick=np.r_[(terminals_with(grid, is_breaker) & (n_clearing == 1)) | is_bare, ~upstream],
            parts=np.r_[clears | is_bare | terminals_with(grid, allowed.isolates), upstream],
            assumed=np.unique(np.flatnonzero(is_bare & can_close) // 2),
        )

    def usable(self, settings: Settings, back_feed: bool = False) -> Bools:
        """(candidate, terminal): it is closed or, with `back_feed`, may be closed."""
        open_ends = self.grid.open_ends(settings.closed | self.allowed.closes) if back_feed else settings.open_ends
        usable = np.ones((len(settings), len(self.clears)), bool)
        usable[:, : 2 * self.grid.n_branch] = ~open_terminals(open_ends)
        return usable

    def groups(self, usable: Bools, parts: Bools) -> Groups:
        """The zones for `parts=clears`, the sections for `parts=parts`."""
        groups, work = group_room(self.graph)
        count = _groups(self.graph, usable, parts, groups, work)
        return Groups(groups.of_node, groups.above[:count], groups.entry[:count])

    def weight_lost(self, usable: Bools, parts: Bools, weight: Floats) -> Floats:
        """(candidate, branch): the `weight` of the buses that go with its group; -1 where it has no supply."""
        groups, work = group_room(self.graph)
        lost = np.empty((len(usable), self.grid.n_branch))
        _weigh(self.graph, usable, parts, groups, work, weight, np.empty(len(groups.above)), lost)
        return lost
