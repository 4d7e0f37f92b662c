"""Backward/forward sweep of a batch, feeder by feeder: one case at a time, or eight, each in a vector lane."""

from typing import NamedTuple

import numpy as np

from pp_reconfig.kernels import ZERO, Complexes, Floats, Ints, in_place_kernel, inner
from pp_reconfig.kernels.simd import LANES, Lanes, Table, dot, larger, largest, load, pair, root, smaller, store
from pp_reconfig.solvers.ac.compensation import (
    HOLDS,
    IS_GEN,
    LEAVES,
    SIZE,
    Unknowns,
    close_gaps,
    factorise,
    gap,
    pose,
)
from pp_reconfig.solvers.ac.feeder_layout import (
    FIRST_GEN,
    SOURCE_BUS,
    Feeder,
    Links,
    Owners,
    trace,
)
from pp_reconfig.solvers.ac.sweep_passes import FIXED_CURRENT, FIXED_POWER, OWN, SHUNT, V_BEFORE, V, carry
from pp_reconfig.solvers.ac.sweep_results import Results, keep_unchanged, sum_up, write
from pp_reconfig.solvers.ac.tree_layout import TOLERANCE_PU

# Near voltage collapse each sweep gains less than this on the one before; Newton decides those states.
SLOWEST_CONTRACTION = 0.7

SOLVED, MESHED, STALLED = 0, 1, 2
_GO_ON = 3
# The columns of each gen in `Loads.gens`.
GEN_P, Q_MIN, Q_MAX = range(3)


class Loads(NamedTuple):
    """A block is one case, or eight. The arrays by bus have one more entry, for the dummy bus."""

    demand: Table  # a row for each block, and a column for each bus
    gens: Table  # and three columns for each gen
    zip_shares: Floats  # empty without voltage-dependent loads
    zip_rank: Ints


class Candidates(NamedTuple):
    """What they lack is empty."""

    open_ends: Ints
    added_demand: Complexes  # either has all cases, or one that stands for all
    added_shunt: Complexes
    only_case: Ints
    at: Ints  # the places in `Room.values` that they set
    values: Complexes
    only_switch: bool  # they differ in nothing else


class Room(NamedTuple):
    values: Complexes  # the memory of the links, followed by that of `v_set`
    v_set: Complexes
    table: Table  # a column for each place
    flat: Floats  # the same with a column for each float
    eights: Table  # and with one for eight cases of a place, or for eight places


@inner
def _share_among_fused(links: Links, rank: Ints, feeder: Feeder, count: int, n_held: int) -> None:
    """runpp gives fused buses the ZIP shares of one of them. Pass it along the ideal switches until none changes."""
    places, is_settled = feeder.places, False
    for at in range(count):
        places[at].shares_from = places[at].bus
    while not is_settled:
        is_settled = True
        for k in range(1, count + n_held):
            if k < count:
                a, b = places[k], places[places[k].above if places[k].z == 0 else k]
            else:
                a = places[feeder.held[k - count]]
                b = a if links.role[a.held_bus] == SOURCE_BUS else places[feeder.place_of[a.held_bus]]
            if rank[a.shares_from] != rank[b.shares_from]:
                a.shares_from = b.shares_from = (
                    a.shares_from if rank[a.shares_from] > rank[b.shares_from] else b.shares_from
                )
                is_settled = False


@inner
def _add(added: Complexes, row: int, block: int, feeder: Feeder, count: int, room: Room, quantity: int) -> None:
    width, last = LANES if room.table.ndim > 2 else 1, added.shape[1] - 1
    for at in range(1, count):
        bus = feeder.places[at].bus
        for lane in range(width if bus < added.shape[2] else 0):
            case, column = block * width + lane, 2 * at * width + lane
            value = added[row, case if case < last else last, bus]
            room.flat[quantity, column] += value.real
            room.flat[quantity, column + width] += value.imag


@inner
def _load_case(loads: Loads, batch: Candidates, row: int, block: int, feeder: Feeder, count: int, room: Room) -> None:
    table, shares = room.table, loads.zip_shares
    for at in range(count, count + LANES):  # `_draw` may run on beyond the last place
        store(table, V, at, 0j)
    store(table, V, ZERO, 0j)
    for at in range(1, count):
        place = feeder.places[at]
        store(table, V, at, place.no_load_v)
        store(table, FIXED_POWER, at, load(loads.demand, block, place.bus))
        store(table, SHUNT, at, place.y)
    if len(batch.added_demand):
        _add(batch.added_demand, row, block, feeder, count, room, ZERO + FIXED_POWER)
    if len(batch.added_shunt):
        _add(batch.added_shunt, row, block, feeder, count, room, ZERO + SHUNT)
    for at in range(1, count if len(shares) else 0):
        power, bus = load(table, FIXED_POWER, at), feeder.places[at].shares_from
        linear = pair(power.real * shares[bus, 0], power.imag * shares[bus, 2])
        square = pair(power.real * shares[bus, 1], power.imag * shares[bus, 3])
        store(table, FIXED_POWER, at, power - linear - square)
        store(table, FIXED_CURRENT, at, linear)
        store(table, SHUNT, at, load(table, SHUNT, at) + pair(square.real, -1.0 * square.imag))


@inner
def _draw(room: Room, count: int, has_zip: bool) -> float:
    """What each place draws at its voltage. Returns the square of the largest change of voltage since the last time."""
    table = room.eights
    change = total = larger(0.0 * load(table, V, ZERO).real, 0.0)
    for at in range(count if room.table.ndim > 2 else (count + LANES - 1) // LANES):
        v = load(table, V, at)
        step, scale = v - load(table, V_BEFORE, at), 1.0 / dot(v, v)
        change, total = larger(dot(step, step), change), total + dot(step, step)
        power = load(table, FIXED_POWER, at) * scale
        if has_zip:
            power += load(table, FIXED_CURRENT, at) * root(scale)
        y = load(table, SHUNT, at)
        store(table, V_BEFORE, at, v)
        store(table, OWN, at, pair(y.real + power.real, y.imag - power.imag) * v)
    return largest(change + 0.0 * total)  # NaN where any step was


@inner
def _converge(links: Links, feeder: Feeder, count: int, room: Room, has_zip: bool, unknowns: Unknowns, n: int) -> bool:
    """One more sweep follows the verdict, so it is that one's change which must be small."""
    table, places, v_source = room.table, feeder.places, feeder.places[0].no_load_v
    if n:
        factorise(links.all, places, count, table, unknowns, n)
        for at in range(1, count):
            store(table, V, at, places[at].no_load_v)
    before, outcome, is_first = np.inf, _GO_ON, True
    while outcome == _GO_ON:
        change = _draw(room, count, has_zip)
        if n:
            close_gaps(links.all, places, count, table, unknowns, n)
        carry(links.all, places, count, table, v_source)
        if is_first:
            is_first = False
        elif change < TOLERANCE_PU**2 or (before < np.inf and change * change < TOLERANCE_PU**2 * before):
            outcome = SOLVED
        elif change < SLOWEST_CONTRACTION**2 * before:
            before = change
        else:
            outcome = STALLED
    for k in range(n):  # without a pivot a gap stays open
        left = gap(unknowns, k, table)
        if not largest(left * left) < TOLERANCE_PU**2:
            outcome = STALLED
    return outcome == SOLVED


@inner
def _is_positive(value: Lanes) -> Lanes:
    """1 or 0, of a value that is not negative."""
    return value / (value + 1e-300)


@inner
def _solve_block(
    links: Links, loads: Loads, block: int, feeder: Feeder, count: int, room: Room, unknowns: Unknowns, n: int
) -> bool:
    table, ids = room.table, unknowns.ids
    for k in range(n):
        store(unknowns.table, HOLDS, k, 1.0)
        if ids[k, IS_GEN]:
            at = ids[k, LEAVES]
            p = load(loads.gens, block, 3 * (links.role[feeder.places[at].bus] - FIRST_GEN) + GEN_P)
            store(table, FIXED_POWER, at, load(table, FIXED_POWER, at) - p)
    while _converge(links, feeder, count, room, len(loads.zip_shares) > 0, unknowns, n):
        n_fixed = n_fused = 0.0
        for k in range(n):  # as in runpp, every gen beyond a Q limit is fixed there, and is never released
            if ids[k, IS_GEN]:
                at, holds, pivot = ids[k, LEAVES], load(unknowns.table, HOLDS, k), load(unknowns.matrix, k, k)
                v, first = load(table, V, at), 3 * (links.role[feeder.places[at].bus] - FIRST_GEN)
                q = load(unknowns.table, SIZE, k) * root(dot(v, v))
                most, least = load(loads.gens, block, first + Q_MAX), load(loads.gens, block, first + Q_MIN)
                allowed = larger(least, smaller(most, q))
                is_fixed = holds * _is_positive((q - allowed) * (q - allowed))
                store(table, FIXED_POWER, at, load(table, FIXED_POWER, at) - 1j * (is_fixed * allowed))
                store(unknowns.table, HOLDS, k, holds - is_fixed)
                n_fixed += largest(is_fixed)
                n_fused += largest(holds - holds * _is_positive(pivot * pivot))
        if n_fused or not n_fixed > 0:  # fused gens share their limits, which is left to Newton's method
            return n_fixed == 0
    return False


@in_place_kernel
def sweep_batch(
    links: Links,
    loads: Loads,
    batch: Candidates,
    feeder: Feeder,
    owners: Owners,
    room: Room,
    unknowns: Unknowns,
    out: Results,
    status: Ints,
) -> None:
    """A feeder that is the same as in the candidate before is copied. Solving it would give the same bits."""
    n_blocks = out.loss_mw.shape[1] if room.table.ndim > 2 else 1
    for row in range(len(status)):
        for k in range(len(batch.at)):
            room.values[batch.at[k]] = batch.values[row, k]
        may_keep = batch.only_switch and row > 0 and status[row - 1] == SOLVED
        keep_unchanged(batch.open_ends, may_keep, owners, out, row, n_blocks)
        first, status[row] = batch.only_case[row] if len(batch.only_case) else 0, SOLVED
        for number in range(1, len(links.heads)):
            if not owners.is_kept[number]:
                count, n_held = trace(links, batch.open_ends[row], room.v_set, number, owners, feeder)
                if count == 1:
                    continue
                n = pose(links, room.v_set, feeder, n_held, unknowns)
                if len(loads.zip_shares):
                    _share_among_fused(links, loads.zip_rank, feeder, count, n_held)
                for block in range(n_blocks):
                    _load_case(loads, batch, row, first + block, feeder, count, room)
                    if n > len(unknowns.ids) or not _solve_block(
                        links, loads, first + block, feeder, count, room, unknowns, n
                    ):
                        status[row] = MESHED if n else STALLED
                        break
                    store(room.table, V, ZERO, feeder.places[0].no_load_v)
                    write(links.all, feeder.places, count, room.table, out, row, block, number)
                if status[row] != SOLVED:
                    break
                owners.is_kept[number] = True
        sum_up(owners, room.v_set, out, row, n_blocks)
