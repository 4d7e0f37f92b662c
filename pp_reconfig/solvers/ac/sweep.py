"""Backward/forward sweep, for trees without voltage-controlled buses. It takes the cases one by one."""

from typing import NamedTuple

import numpy as np

from pp_reconfig.kernels import ZERO, Complexes, Ints, in_place_kernel, inner
from pp_reconfig.solvers.ac.circuit import Circuit
from pp_reconfig.solvers.ac.feeder_layout import (
    BRANCH,
    BY_POWER,
    FAR_KA,
    FAR_PER_NEAR,
    FAR_PERCENT,
    FAR_Y,
    LOSS_MW,
    NEAR_END,
    NEAR_KA,
    NEAR_PER_FAR,
    NEAR_PERCENT,
    NEAR_Y,
    NOT_A_TREE,
    OPEN_Y,
    PROBE,
    Feeder,
    Links,
    take_row_in_links,
    trace,
)
from pp_reconfig.solvers.ac.tree_layout import (
    TOLERANCE_PU,
    Batch,
    Output,
    at_voltage,
    cases_of,
    share_among_fused,
    squared,
    write_probe,
)

# Near voltage collapse each sweep gains less than this on the one before; Newton decides those states.
SLOWEST_CONTRACTION = 0.7

SOLVED, MESHED, STALLED = 0, 1, 2
GO_ON = 3


class Phasors(NamedTuple):
    """By place in the feeder."""

    v: Complexes
    current: Complexes  # through the series impedance that feeds the place
    demand: Complexes
    y: Complexes
    shares_from: Ints


def empty_phasors(n_bus: int) -> Phasors:
    v, current, demand, y = np.empty((4, n_bus + 1), complex)
    return Phasors(v, current, demand, y, np.empty(n_bus + 1, np.int32))


@inner
def verdict(change: float, before: float) -> int:
    """From the squares of the largest voltage changes of this sweep and the one before.

    One more sweep follows while the results are written, so it is that one's change which must be small.
    """
    if change < TOLERANCE_PU**2 or (before < np.inf and change * change < TOLERANCE_PU**2 * before):
        return SOLVED
    return GO_ON if change < SLOWEST_CONTRACTION**2 * before else STALLED


@inner
def _drawn(demand: complex, y: complex, v: complex) -> complex:
    scale = 1.0 / squared(v)
    return complex(demand.real * scale + y.real, y.imag - demand.imag * scale) * v


@inner
def _converge(links: Links, circuit: Circuit, feeder: Feeder, count: int, room: Phasors) -> bool:
    v, current, demand, y = room.v, room.current, room.demand, room.y
    above, is_plain, z, values = feeder.above, feeder.is_plain, feeder.z, links.values
    for at in range(1, count):
        v[at] = v[above[at]] if is_plain[at] else values[feeder.link[at], FAR_PER_NEAR] * v[above[at]]
        current[at] = _drawn(demand[at], y[at], v[at])
    before, outcome = np.inf, GO_ON
    while True:
        for at in range(1, count if circuit.has_zip else 0):
            power = at_voltage(demand[at], circuit.zip_shares, room.shares_from[at], np.sqrt(squared(v[at])))
            current[at] = _drawn(power, y[at], v[at])
        for back in range(1, count):
            leaf = np.uint32(count - back)  # unsigned, so that indexing needs no test for negatives
            if is_plain[leaf]:
                current[above[leaf]] += current[leaf]
            else:
                current[above[leaf]] += values[feeder.link[leaf], NEAR_PER_FAR] * current[leaf]
        if outcome != GO_ON:
            return outcome == SOLVED
        change = total = 0.0
        for at in range(1, count):
            new = v[above[at]] if is_plain[at] else values[feeder.link[at], FAR_PER_NEAR] * v[above[at]]
            new -= z[at] * current[at]
            step = squared(new - v[at])
            change, total = step if step > change else change, total + step
            v[at], current[at] = new, _drawn(demand[at], y[at], new)
        outcome, before = verdict(change, before) if total == total else STALLED, change


@inner
def _meter(
    links: Links, link: int, near: complex, far: complex, v_near: complex, v_far: complex
) -> tuple[float, float]:
    """The current in kA and the loading of a branch with these end currents."""
    scales, a, b = links.scales, np.sqrt(squared(near)), np.sqrt(squared(far))
    ka = max(a * scales[link, NEAR_KA], b * scales[link, FAR_KA])
    if scales[link, BY_POWER]:
        a, b = a * np.sqrt(squared(v_near)), b * np.sqrt(squared(v_far))
    return ka, max(a * scales[link, NEAR_PERCENT], b * scales[link, FAR_PERCENT])


@inner
def _write(
    links: Links,
    circuit: Circuit,
    feeder: Feeder,
    count: int,
    n_stubs: int,
    room: Phasors,
    out: Output,
    row: int,
    case: int,
) -> None:
    ids, values, scales, v = links.ids, links.values, links.scales, room.v
    vm_pu, current_ka, loading = out.vm_pu[row], out.current_ka[row], out.loading_percent[row]
    with_phasors, loss = len(out.v) > 0, 0.0
    for at in range(1, count):
        link, bus, v_near, series = feeder.link[at], feeder.bus[at], v[feeder.above[at]], room.current[at]
        branch, near = ids[link, BRANCH], values[link, NEAR_Y] * v_near
        if feeder.is_plain[at]:
            v_far = v_near - feeder.z[at] * series
            near, far = near + series, series - values[link, FAR_Y] * v_far
            size = np.sqrt(max(squared(near), squared(far)))
            ka, percent = size * scales[link, NEAR_KA], size * scales[link, NEAR_PERCENT]
        else:
            v_far = values[link, FAR_PER_NEAR] * v_near - feeder.z[at] * series
            near, far = near + values[link, NEAR_PER_FAR] * series, series
            ka, percent = _meter(links, link, near, far, v_near, v_far)
        v[at], current_ka[branch, case], loading[branch, case] = v_far, ka, percent
        loss += scales[link, LOSS_MW] * ((v_near * near.conjugate()).real - (v_far * far.conjugate()).real)
        if bus < len(vm_pu):
            vm_pu[bus, case] = np.sqrt(squared(v_far))
        else:
            loss += circuit.iron_mw[bus] * squared(v_far)
        if ids[link, PROBE]:
            write_probe(out, row, case, ids[link, PROBE], ZERO + ids[link, NEAR_END], near, -far)
        if with_phasors:
            end = int(ids[link, NEAR_END])
            out.v[row, case, bus] = v_far
            out.end_current[row, case, branch, end], out.end_current[row, case, branch, 1 - end] = near, -far
    for stub in range(n_stubs):
        v_near, link = v[feeder.stubs[stub, 0]], feeder.stubs[stub, 1]
        branch, near = ids[link, BRANCH], values[link, OPEN_Y] * v_near
        current_ka[branch, case], loading[branch, case] = _meter(links, link, near, 0j, v_near, 0j)
        loss += scales[link, LOSS_MW] * (v_near * near.conjugate()).real
        if ids[link, PROBE]:
            write_probe(out, row, case, ids[link, PROBE], ZERO + ids[link, NEAR_END], near, 0j)
        if with_phasors:
            out.end_current[row, case, branch, ids[link, NEAR_END]] = near
    out.loss_mw[row, case] += loss


@inner
def start_row(sources: Ints, circuit: Circuit, out: Output, row: int) -> None:
    """What no feeder writes: the sources, and the loss to add to. All else starts as unsupplied."""
    for case in range(out.loss_mw.shape[1]):
        out.loss_mw[row, case] = 0.0
        for bus in sources:
            out.vm_pu[row, bus, case] = np.sqrt(squared(circuit.v_set[bus]))
            if len(out.v):
                out.v[row, case, bus] = circuit.v_set[bus]


@inner
def _solve_feeder(
    links: Links,
    circuit: Circuit,
    batch: Batch,
    feeder: Feeder,
    count: int,
    n_stubs: int,
    room: Phasors,
    out: Output,
    row: int,
) -> int:
    if circuit.has_zip:
        for at in range(count):
            room.shares_from[at] = feeder.bus[at]
        share_among_fused(circuit.zip_rank, feeder.above, feeder.z, ZERO + 1, count, room.shares_from)
    room.v[0] = circuit.v_set[feeder.bus[0]]
    first, n_cases = cases_of(circuit, batch, row)
    for case in range(n_cases):
        for at in range(1, count):
            room.demand[at], room.y[at] = circuit.demand[first + case, feeder.bus[at]], feeder.y[at]
        for at in range(1, count if len(batch.added_demand) else 0):
            room.demand[at] += batch.added_demand[row, min(case, batch.added_demand.shape[1] - 1), feeder.bus[at]]
        for at in range(1, count if len(batch.added_shunt) else 0):
            room.y[at] += batch.added_shunt[row, min(case, batch.added_shunt.shape[1] - 1), feeder.bus[at]]
        if not _converge(links, circuit, feeder, count, room):
            return STALLED
        _write(links, circuit, feeder, count, n_stubs, room, out, row, case)
    return SOLVED


@in_place_kernel
def sweep_batch(
    sources: Ints,
    links: Links,
    circuit: Circuit,
    batch: Batch,
    feeder: Feeder,
    room: Phasors,
    out: Output,
    status: Ints,
) -> None:
    for row in range(len(status)):
        take_row_in_links(links, circuit, batch, row)
        start_row(sources, circuit, out, row)
        status[row] = SOLVED
        for source in sources:
            for head in range(links.first[source], links.first[source + 1]):
                if status[row] == SOLVED:
                    count, n_stubs = trace(links, circuit.shunt, batch.open_ends[row], source, head, row, feeder)
                    if count == NOT_A_TREE:
                        status[row] = MESHED
                    else:
                        status[row] = _solve_feeder(links, circuit, batch, feeder, count, n_stubs, room, out, row)
        out.converged[row] = status[row] == SOLVED
