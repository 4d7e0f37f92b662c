"""Loops and gens in a sweep, by compensation: the currents that give the held places their voltages.

A loop is cut, and a current leaves its dummy bus and enters the bus that it returns to. Both parts of that current are
unknown, and a gen adds one more unknown, its reactive current. The tree is linear in them, so one small dense matrix
gives them all. For loops that is exact, and the sweeps converge as on a tree.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.kernels import ZERO, Complexes, Ints, inner
from pp_reconfig.kernels.simd import Lanes, Table, dot, larger, load, root, store
from pp_reconfig.solvers.ac.feeder_layout import SOURCE_BUS, Feeder, Links, Records
from pp_reconfig.solvers.ac.sweep_passes import OWN, V, carry

# The rows of `Unknowns.phasors`: a current runs ALONG one, and its voltage is read ACROSS the other.
ALONG, ACROSS = range(2)
# The rows of `Unknowns.table`. HOLDS is 1, or 0 for a gen that is fixed at a Q limit.
SIZE, TARGET, STEP, HOLDS, N_VALUES = range(5)
# The columns of `Unknowns.ids`. A current that enters place 0 is lost, as in a source.
LEAVES, ENTERS, IS_GEN = range(3)

# Read at this angle, a loop's resistance and its reactance both make the diagonal large, so no row needs to be swapped.
_HALFWAY = complex(np.sqrt(0.5), np.sqrt(0.5))
# A pivot below this share of its diagonal is rounding: a loop of ideal switches, or gens that these fuse.
_NO_PIVOT = 1e-11


class Unknowns(NamedTuple):
    ids: Ints
    phasors: Table
    table: Table
    matrix: Table


@inner
def pose(links: Links, v_set: Complexes, feeder: Feeder, n_held: int, unknowns: Unknowns) -> int:
    """Returns their number, which is beyond the room for them where they do not fit."""
    ids, table, n = unknowns.ids, unknowns.table, ZERO
    for held in range(n_held):
        at = feeder.held[held]
        bus = feeder.places[at].held_bus
        is_gen, is_source = feeder.places[at].bus == bus, links.role[bus] == SOURCE_BUS
        for part in range(1 if is_gen else 2):
            if n == len(ids):
                return n + 1
            along = 1j if part else 1 + 0j
            ids[n, LEAVES], ids[n, IS_GEN] = at, is_gen
            ids[n, ENTERS] = 0 if is_gen or is_source else feeder.place_of[bus]
            store(unknowns.phasors, ALONG, n, along)
            store(unknowns.phasors, ACROSS, n, along * _HALFWAY)
            target = root(dot(v_set[bus], v_set[bus])) if is_gen else dot(along * _HALFWAY, v_set[bus]) * is_source
            store(table, TARGET, n, target)
            n += 1
    return n


@inner
def _reading(unknowns: Unknowns, k: int, places: Table) -> Lanes:
    across = load(places, V, unknowns.ids[k, LEAVES]) - load(places, V, unknowns.ids[k, ENTERS])
    return dot(load(unknowns.phasors, ACROSS, k), across)


@inner
def _inject(unknowns: Unknowns, k: int, places: Table) -> None:
    """Add its STEP to what the two places draw."""
    current = load(unknowns.table, STEP, k) * load(unknowns.phasors, ALONG, k)
    leaves, enters = unknowns.ids[k, LEAVES], unknowns.ids[k, ENTERS]
    store(places, OWN, leaves, load(places, OWN, leaves) + current)
    store(places, OWN, enters, load(places, OWN, enters) - current)


@inner
def _turn_gens(unknowns: Unknowns, n: int, places: Table) -> None:
    for k in range(n):
        if unknowns.ids[k, IS_GEN]:
            v = load(places, V, unknowns.ids[k, LEAVES])
            v = v * (1.0 / root(dot(v, v)))
            store(unknowns.phasors, ALONG, k, 1j * v)
            store(unknowns.phasors, ACROSS, k, load(unknowns.table, HOLDS, k) * v)


@inner
def factorise(links: Records, feeder: Records, count: int, places: Table, unknowns: Unknowns, n: int) -> None:
    """The response of each voltage to each current, as LU with inverted pivots."""
    matrix, table = unknowns.matrix, unknowns.table
    _turn_gens(unknowns, n, places)
    for k in range(n):
        for at in range(count):
            store(places, OWN, at, 0j)
        store(table, STEP, k, 1.0)
        _inject(unknowns, k, places)
        carry(links, feeder, count, places, 0j)
        for row in range(n):
            store(matrix, row, k, _reading(unknowns, row, places))
        store(table, SIZE, k, 0.0)
        store(table, STEP, k, _NO_PIVOT * load(matrix, k, k))
    for k in range(n):
        pivot, least = load(matrix, k, k), load(table, STEP, k)
        size, floor = pivot * pivot, least * least + 1e-60
        inverse = larger(size - floor, 0.0) * pivot / ((size + floor) * (size + floor))
        store(matrix, k, k, inverse)
        for row in range(k + 1, n):
            factor = load(matrix, row, k) * inverse
            store(matrix, row, k, factor)
            for column in range(k + 1, n):
                store(matrix, row, column, load(matrix, row, column) - factor * load(matrix, k, column))


@inner
def gap(unknowns: Unknowns, k: int, places: Table) -> Lanes:
    return load(unknowns.table, HOLDS, k) * load(unknowns.table, TARGET, k) - _reading(unknowns, k, places)


@inner
def close_gaps(links: Records, feeder: Records, count: int, places: Table, unknowns: Unknowns, n: int) -> None:
    """Add to what the places draw the currents that close the gaps: those found so far, and a correction."""
    matrix, table = unknowns.matrix, unknowns.table
    _turn_gens(unknowns, n, places)
    for k in range(n):
        store(table, STEP, k, load(table, SIZE, k))
        _inject(unknowns, k, places)
    carry(links, feeder, count, places, feeder[0].no_load_v)
    for k in range(n):
        step = gap(unknowns, k, places)
        for column in range(k):
            step -= load(matrix, k, column) * load(table, STEP, column)
        store(table, STEP, k, step)
    for back in range(n):
        k = n - 1 - back
        step = load(table, STEP, k)
        for column in range(k + 1, n):
            step -= load(matrix, k, column) * load(table, STEP, column)
        step *= load(matrix, k, k)
        store(table, STEP, k, step)
        store(table, SIZE, k, load(table, SIZE, k) + step)
        _inject(unknowns, k, places)
