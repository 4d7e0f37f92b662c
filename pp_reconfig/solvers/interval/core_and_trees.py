"""One switch state as the enclosures see it: a core, and the trees that hang from it.

Buses that ideal switches fuse are one node, and parallel branches are one two-port. The core is the sources,
the other loops, the gens, and their paths to a source.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.model import OPEN_FROM, OPEN_TO, Grid
from pp_reconfig.grid.topology.graph import Graph, Tree, grow
from pp_reconfig.kernels import Bools, Complexes, Floats, Ints, inner, kernel
from pp_reconfig.solvers.ac.circuit import GAIN, RATIO, Circuit, Y, Z

IDLE, IN_CORE = -1, -2


class Nodes(NamedTuple):
    """Parents come before their children, and the sources first."""

    of_bus: Ints  # -1 where unsupplied
    fed_by: Ints  # per branch: the node outside the core that it feeds, else IDLE or IN_CORE
    above: Ints
    shares_from: Ints  # the bus whose ZIP shares apply
    in_core: Bools
    ratio: Complexes  # of the two-port that feeds the node
    z: Complexes
    y: Complexes
    gain: Complexes
    shunt: Complexes  # of its buses, and of the branches that are open at their other end
    lossy_g: Floats  # the part of `shunt` that counts as loss, in MW at 1 pu


def empty_nodes(grid: Grid) -> Nodes:
    n = grid.n_bus
    numbers = (np.empty(size, np.int64) for size in (n, grid.n_branch, n, n))
    of_bus, fed_by, above, shares_from = numbers
    ratio, z, y, gain, shunt = np.empty((5, n), complex)
    return Nodes(of_bus, fed_by, above, shares_from, np.empty(n, bool), ratio, z, y, gain, shunt, np.empty(n))


@inner
def live_end(open_ends: int) -> int:
    """The end at which a branch that is open at one end stays charged, or -1."""
    return 1 if open_ends == OPEN_FROM else 0 if open_ends == OPEN_TO else -1


@inner
def feeding_end(graph: Graph, nodes: Nodes, branch: int) -> int:
    return 1 if nodes.of_bus[graph.ends[branch, 0]] == nodes.fed_by[branch] else 0


@inner
def _fuse(graph: Graph, circuit: Circuit, tree: Tree, count: int, nodes: Nodes) -> int:
    of_bus, n = nodes.of_bus, 0
    for bus in range(len(of_bus)):
        of_bus[bus] = -1
    for at in range(count):
        bus, is_source = tree.order[at], at < len(graph.sources)
        if is_source or not graph.is_ideal[tree.up[bus]]:
            node, n = n, n + 1
            nodes.above[node] = -1 if is_source else of_bus[tree.parent[bus]]
            nodes.in_core[node], nodes.shares_from[node], nodes.lossy_g[node] = is_source, bus, 0.0
            nodes.ratio[node] = nodes.z[node] = nodes.y[node] = nodes.gain[node] = nodes.shunt[node] = 0j
        else:
            node = of_bus[tree.parent[bus]]
            if circuit.zip_rank[bus] > circuit.zip_rank[nodes.shares_from[node]]:
                nodes.shares_from[node] = bus
        of_bus[bus] = node
        nodes.shunt[node] += circuit.shunt[bus]
        nodes.lossy_g[node] += circuit.iron_mw[bus]
    return n


@inner
def _merge_ports(graph: Graph, circuit: Circuit, n: int, nodes: Nodes) -> None:
    port = circuit.port
    for branch in range(len(port)):
        node = nodes.fed_by[branch]
        if node >= 0:
            end = feeding_end(graph, nodes, branch)
            series = 1 / port[branch, end, Z]
            nodes.z[node] += series
            nodes.ratio[node] += series * port[branch, end, RATIO]
    for node in range(n):
        if not nodes.in_core[node]:
            nodes.z[node] = 1 / nodes.z[node]
            nodes.ratio[node] *= nodes.z[node]
    for branch in range(len(port)):
        node = nodes.fed_by[branch]
        if node >= 0:
            end = feeding_end(graph, nodes, branch)
            gain = port[branch, end, GAIN] / port[branch, end, Z]
            nodes.y[node] += port[branch, end, Y] + gain * (port[branch, end, RATIO] - nodes.ratio[node])
            nodes.gain[node] += gain * nodes.z[node]


@kernel
def find_nodes(
    graph: Graph, circuit: Circuit, open_ends: Ints, whole: bool, tree: Tree, nodes: Nodes
) -> tuple[int, bool]:
    """Fill `nodes`; with `whole` all are in the core. Returns their number, and whether the core has a branch."""
    count, n_chords = grow(graph, open_ends, tree)
    n, of_bus, in_core = _fuse(graph, circuit, tree, count, nodes), nodes.of_bus, nodes.in_core
    for k in range(n_chords):
        a, b = of_bus[graph.ends[tree.chords[k], 0]], of_bus[graph.ends[tree.chords[k], 1]]
        if not graph.is_ideal[tree.chords[k]] and nodes.above[a] != b and nodes.above[b] != a:
            in_core[a] = in_core[b] = True
    for bus in circuit.gen_buses:
        if of_bus[bus] >= 0:
            in_core[of_bus[bus]] = True
    for node in range(n - 1, len(graph.sources) - 1, -1):
        if whole or in_core[node]:
            in_core[node] = in_core[nodes.above[node]] = True
    is_meshed = False
    for branch in range(len(open_ends)):
        a, b, end = of_bus[graph.ends[branch, 0]], of_bus[graph.ends[branch, 1]], live_end(open_ends[branch])
        nodes.fed_by[branch] = IDLE
        if not open_ends[branch] and a >= 0 and not graph.is_ideal[branch]:
            nodes.fed_by[branch] = IN_CORE if in_core[a] and in_core[b] else max(a, b)
            is_meshed |= nodes.fed_by[branch] == IN_CORE
        elif end >= 0 and (b if end else a) >= 0:
            nodes.shunt[b if end else a] += circuit.open_y[branch, end]
            nodes.lossy_g[b if end else a] += circuit.loss_mw_per_pu[branch] * circuit.open_y[branch, end].real
    _merge_ports(graph, circuit, n, nodes)
    return n, is_meshed
