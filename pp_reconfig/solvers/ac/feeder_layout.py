"""One feeder, which is all that one branch of a source feeds, laid out as a tree for the sweeps.

A source holds its voltage, so its feeders do not affect each other. Solved one at a time, each stays in
the processor's cache and takes no more sweeps than it needs itself.

A branch that closes a loop, or is open at its far end, leads to a dummy bus. So every branch feeds one place.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pp_reconfig.grid.flows import Overrides
from pp_reconfig.grid.model import OPEN_FROM, OPEN_TO, Grid, Kind
from pp_reconfig.kernels import ZERO, Bools, Complexes, Ints, inner
from pp_reconfig.solvers.ac.circuit import GAIN, RATIO, Circuit, Y, Z

Records = NDArray[Any]

LOAD_BUS, SOURCE_BUS, FIRST_GEN = range(3)  # the roles of buses; each gen has its own
NO_FEEDER = 0


def record(**fields: str) -> Any:
    """From the names of the fields of each type. A kernel reaches all fields through one register."""
    return np.dtype((np.record, [(name, kind) for kind, names in fields.items() for name in names.split()]), align=True)


#: A branch as seen from one of its buses, the near one. Without a tap it has like ends and one series current.
#: `far_shunt` is `far_y` with the far bus' own. The links of a bus form a ring: `beside` is the next on it, and
#: `onward` the next on that of the far bus. `near_open` is the state of the branch when it is open at the near end.
LINK = record(
    complex128="z near_y far_y far_shunt far_per_near near_per_far",
    float64="near_ka far_ka near_percent far_percent loss_mw",
    uint32="far_bus far_role branch beside onward",
    uint8="near_end near_open has_tap by_power",
)
#: Depth first, so those below a place come after it, up to its `end`. Place 0 is the source.
#: A place `follows` where its parent is the one before it, with no tap between.
PLACE = record(complex128="z y no_load_v", uint32="bus branch link above end has_tap held_bus shares_from follows")


class Links(NamedTuple):
    all: Records  # in the order of the graph's links; then the same, open at the far end
    heads: Ints  # (feeder, 2): its first link and its source. Feeders are counted from 1
    role: Ints  # per bus, and for the dummy bus


class Feeder(NamedTuple):
    places: Records
    held: Ints  # the places that must have the voltage of their `held_bus`: a loop's other end, or a gen's set point
    place_of: Ints  # per bus


class Owners(NamedTuple):
    """The feeder that holds each bus and branch."""

    of_bus: Ints
    of_branch: Ints
    is_kept: Bools  # per feeder: it is the same as in the candidate before


def build_links(grid: Grid, circuit: Circuit) -> Links:
    graph, branches = grid.graph, grid.branches
    branch, near, n = graph.link_branch, _terminals(grid) % 2, len(graph.link_branch)
    near_bus, far, port = graph.ends[branch, near], 1 - near, circuit.port[branch, near]
    alike = [np.equal(*pair.T) for pair in (branches.z, circuit.ka_per_pu, circuit.percent_per_pu)]
    has_no_tap = (branches.tap == 1) & (branches.kind != Kind.TRAFO) & (branches.kind != Kind.TRAFO3W)
    is_plain = (np.all(alike, axis=0) & has_no_tap & ~circuit.rated_by_power)[branch]
    role = np.append(np.where(grid.buses.is_source, SOURCE_BUS, LOAD_BUS), LOAD_BUS).astype(np.uint32)
    role[circuit.gen_buses] = FIRST_GEN + np.arange(len(circuit.gen_buses))
    beside = np.where(np.arange(1, n + 1) < graph.first[near_bus + 1], np.arange(1, n + 1), graph.first[near_bus])
    far_y = np.where(is_plain, branches.y[branch, far], 0)

    closed, stubs = links = np.zeros((2, n), LINK)
    for name, values in {
        "near_ka": circuit.ka_per_pu[branch, near],
        "far_ka": circuit.ka_per_pu[branch, far],
        "near_percent": circuit.percent_per_pu[branch, near],
        "far_percent": circuit.percent_per_pu[branch, far],
        "loss_mw": circuit.loss_mw_per_pu[branch],
        "by_power": circuit.rated_by_power[branch],
        "branch": branch,
        "near_end": near,
        "near_open": np.where(near, OPEN_TO, OPEN_FROM),
        "has_tap": ~is_plain,
        "beside": beside,
        "onward": beside[links_at(grid)[branch, far]],
    }.items():
        links[name] = values
    closed["z"] = np.where(is_plain, branches.z[branch, 0], port[:, Z])
    closed["near_y"] = np.where(is_plain, branches.y[branch, near], port[:, Y])
    closed["far_y"], closed["far_shunt"] = far_y, far_y + circuit.shunt[graph.link_bus]
    closed["far_per_near"], closed["near_per_far"] = port[:, RATIO], port[:, GAIN]
    closed["far_bus"], closed["far_role"] = graph.link_bus, role[graph.link_bus]
    stubs["near_y"], stubs["far_per_near"], stubs["far_bus"] = circuit.open_y[branch, near], 1, grid.n_bus
    heads = np.flatnonzero(grid.buses.is_source[near_bus])
    return Links(links.ravel(), np.vstack([[0, 0], np.c_[heads, near_bus[heads]]]).astype(np.uint32), role)


def _terminals(grid: Grid) -> Ints:
    """Per link: 2 branch + near end."""
    return np.argsort(grid.graph.ends.ravel(), kind="stable")


def links_at(grid: Grid) -> Ints:
    """(branch, near end)"""
    return np.argsort(_terminals(grid)).reshape(-1, 2)


def tapped_values(grid: Grid, at_ends: Ints, branches: Ints, port: Complexes) -> Overrides:
    """What taps make of the links, read as complex numbers, from their (candidate, branch, end, 4) ports."""
    fields = ("z", "near_y", "far_per_near", "near_per_far", "near_y")
    link = at_ends[branches, :, None] + [0, 0, 0, 0, at_ends.size]
    at = (link * LINK.itemsize + [LINK.fields[name][1] for name in fields]) // port.itemsize
    open_y = port[..., Y] * grid.branches.stays_charged[branches, None]
    values = np.concatenate([port[..., [Z, Y, RATIO, GAIN]], open_y[..., None]], axis=3)
    return Overrides(at.ravel(), np.ascontiguousarray(values.reshape(len(port), at.size)))


def empty_feeder(grid: Grid) -> Feeder:
    n = grid.n_branch + 1
    return Feeder(np.empty(n, PLACE), np.empty(n, np.uint32), np.empty(grid.n_bus + 1, np.uint32))


def no_owners(grid: Grid, links: Links) -> Owners:
    return Owners(
        np.zeros(grid.n_bus + 1, np.uint32), np.zeros(grid.n_branch, np.uint32), np.zeros(len(links.heads), bool)
    )


@inner
def trace(
    links: Links, open_ends: Ints, v_set: Complexes, number: int, owners: Owners, feeder: Feeder
) -> tuple[int, int]:
    """Walk round a feeder, down each branch and up again. Returns the numbers of places, and of those that are held."""
    places, dummy, turn = feeder.places, len(links.role) - 1, links.heads[number, 0]
    at, count, n_held, parent = ZERO, ZERO + 1, ZERO, places[0]
    parent.bus, parent.branch = links.heads[number, 1], len(open_ends)
    parent.y, parent.no_load_v = 0j, v_set[parent.bus]
    while True:
        link, index = links.all[turn], ZERO + turn
        branch, turn = link.branch, link.beside
        if branch == parent.branch:
            parent.end, at, turn, parent = count, ZERO + parent.above, link.onward, places[parent.above]
        elif not open_ends[branch] & link.near_open and owners.of_branch[branch] == NO_FEEDER:
            if open_ends[branch]:
                index += len(links.all) // 2
                link = links.all[index]
            place, bus, y = places[count], ZERO + link.far_bus, link.far_shunt
            if link.far_role != LOAD_BUS or owners.of_bus[link.far_bus] != NO_FEEDER:
                feeder.held[n_held], place.held_bus = count, bus
                n_held += 1
                if link.far_role == SOURCE_BUS or owners.of_bus[link.far_bus] != NO_FEEDER:
                    bus, y = dummy, link.far_y
            place.bus, place.link, place.above = bus, index, at
            place.end, place.has_tap = count + 1, link.has_tap
            place.follows = (at == count - 1) & (link.has_tap == 0)
            place.no_load_v = link.far_per_near * parent.no_load_v if link.has_tap else parent.no_load_v
            place.branch, place.z, place.y = branch, link.z, y
            parent.y += link.near_y
            owners.of_branch[branch] = number
            if bus != dummy:
                owners.of_bus[link.far_bus], feeder.place_of[link.far_bus] = number, count
                at, parent, turn = count, place, link.onward
            count += 1
        if at == 0:
            return count, n_held
