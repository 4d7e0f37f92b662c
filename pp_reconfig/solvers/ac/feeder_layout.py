"""One feeder, the tree behind one branch of a source, laid out for the sweeps.

A source holds its voltage, so its feeders do not affect each other. Solved one at a time, each stays in
the processor's cache and takes no more sweeps than it needs itself.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.model import OPEN_FROM, OPEN_TO, Grid, Kind
from pp_reconfig.grid.topology.graph import Graph
from pp_reconfig.kernels import Bools, Complexes, Floats, Ints, frozen, inner
from pp_reconfig.solvers.ac.circuit import GAIN, RATIO, Circuit, Y, Z
from pp_reconfig.solvers.ac.tree_layout import TAPPED_BRANCH, TAPPED_LINK, Batch, take_row

# Columns of `Links.ids`, `Links.values` and `Links.scales`. "Near" is the bus that owns the link.
FAR_BUS, BRANCH, NEAR_END, IS_PLAIN, PROBE = range(5)
SERIES_Z, NEAR_Y, FAR_Y, OPEN_Y, FAR_PER_NEAR, NEAR_PER_FAR = range(6)
NEAR_KA, FAR_KA, NEAR_PERCENT, FAR_PERCENT, LOSS_MW, BY_POWER = range(6)

NOT_A_TREE = -1


class Links(NamedTuple):
    """Each branch as seen from each of its buses, in the order of the graph's links.

    A plain branch has no tap and like ends, so that its series current is the same at both.
    """

    first: Ints
    ids: Ints
    values: Complexes
    scales: Floats
    is_held: Bools  # per bus: a source or a gen


class Feeder(NamedTuple):
    """Indexed by place, parents first; place 0 is the source."""

    bus: Ints
    above: Ints
    link: Ints
    is_plain: Bools
    z: Complexes
    y: Complexes
    stubs: Ints  # (stub, 2): place and link of each branch that is open at its far end
    visit: Ints  # per bus: the last candidate that reached it


def build_links(grid: Grid, circuit: Circuit) -> Links:
    graph, branches = grid.graph, grid.branches
    branch = graph.link_branch
    near = (graph.ends[branch, 0] == graph.link_bus).astype(int)
    far, port = 1 - near, circuit.port[branch, near]
    alike = [np.equal(*pair.T) for pair in (branches.z, circuit.ka_per_pu, circuit.percent_per_pu)]
    has_no_tap = (branches.tap == 1) & (branches.kind != Kind.TRAFO) & (branches.kind != Kind.TRAFO3W)
    is_plain = (np.all(alike, axis=0) & has_no_tap)[branch]
    values = [
        np.where(is_plain, branches.z[branch, 0], port[:, Z]),
        np.where(is_plain, branches.y[branch, near], port[:, Y]),
        np.where(is_plain, branches.y[branch, far], 0),
        circuit.open_y[branch, near],
        port[:, RATIO],
        port[:, GAIN],
    ]
    scales = [scale[branch, end] for scale in (circuit.ka_per_pu, circuit.percent_per_pu) for end in (near, far)]
    return Links(
        first=frozen(graph.first, np.uint32),
        ids=frozen(np.c_[graph.link_bus, branch, near, is_plain, circuit.probe[branch]], np.uint32),
        values=np.array(np.transpose(values), complex, order="C"),
        scales=frozen(np.transpose([*scales, circuit.loss_mw_per_pu[branch], circuit.rated_by_power[branch]]), float),
        is_held=frozen(circuit.v_set != 0),
    )


def empty_feeder(graph: Graph) -> Feeder:
    n = len(graph.has_ideal) + 1
    (bus, above, link), (z, y) = np.empty((3, n), np.uint32), np.empty((2, n), complex)
    return Feeder(bus, above, link, np.empty(n, bool), z, y, np.empty((len(graph.ends), 2), np.uint32), np.full(n, -1))


@inner
def take_row_in_links(links: Links, circuit: Circuit, batch: Batch, row: int) -> None:
    """As `take_row`, and for the links too."""
    take_row(circuit, batch, row)
    for tapped in range(len(batch.tapped)):
        for end in range(2):
            branch, link = batch.tapped[tapped, TAPPED_BRANCH], batch.tapped[tapped, TAPPED_LINK + end]
            links.values[link, SERIES_Z], links.values[link, NEAR_Y] = (
                circuit.port[branch, end, Z],
                circuit.port[branch, end, Y],
            )
            links.values[link, FAR_PER_NEAR] = circuit.port[branch, end, RATIO]
            links.values[link, NEAR_PER_FAR] = circuit.port[branch, end, GAIN]
            links.values[link, OPEN_Y] = circuit.open_y[branch, end]


@inner
def is_stub(state: int, near_end: int) -> bool:
    return state == (OPEN_FROM if near_end else OPEN_TO)


@inner
def trace(
    links: Links, shunt: Complexes, open_ends: Ints, source: int, head: int, visit: int, feeder: Feeder
) -> tuple[int, int]:
    """Lay out what the source's link `head` feeds. Returns the numbers of places, or NOT_A_TREE, and of stubs."""
    first, ids, values, is_held = links.first, links.ids, links.values, links.is_held
    bus_at, link_at, y, visited = feeder.bus, feeder.link, feeder.y, feeder.visit
    bus_at[0], y[0] = source, 0j
    at, count, n_stubs = np.uint32(0), np.uint32(1), 0
    low, high, came_by = np.uint32(head), np.uint32(head + 1), np.uint32(len(open_ends))
    while True:
        own = y[at]
        for link in range(low, high):
            branch = ids[link, BRANCH]
            if open_ends[branch]:
                if is_stub(open_ends[branch], ids[link, NEAR_END]):
                    own += values[link, OPEN_Y]
                    feeder.stubs[n_stubs, 0], feeder.stubs[n_stubs, 1] = at, link
                    n_stubs += 1
            elif branch != came_by:
                other = ids[link, FAR_BUS]
                if visited[other] == visit or is_held[other]:
                    return NOT_A_TREE, 0
                visited[other] = visit
                bus_at[count], feeder.above[count], link_at[count] = other, at, link
                feeder.is_plain[count], feeder.z[count] = ids[link, IS_PLAIN], values[link, SERIES_Z]
                y[count] = shunt[other] + values[link, FAR_Y]
                own += values[link, NEAR_Y]
                count += np.uint32(1)
        y[at] = own
        at += np.uint32(1)
        if at == count:
            return int(count), n_stubs
        low, high, came_by = first[bus_at[at]], first[bus_at[at] + np.uint32(1)], ids[link_at[at], BRANCH]
