"""The sweep for several cases of constant-power loads: eight cases at a time, one in each vector lane."""

from typing import NamedTuple

import numpy as np

from pp_reconfig.kernels import ZERO, Complexes, Floats, Ints, frozen, in_place_kernel, inner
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
from pp_reconfig.solvers.ac.simd import LANES, Lanes, larger, load, root, store
from pp_reconfig.solvers.ac.sweep import GO_ON, MESHED, SOLVED, STALLED, start_row, verdict
from pp_reconfig.solvers.ac.tree_layout import Batch, Output

Pair = tuple[Lanes, Lanes]  # real and imaginary parts

_V, _CURRENT, _DEMAND = ZERO, ZERO + 1, ZERO + 2


class Cells(NamedTuple):
    place: Floats  # (place, quantity, part, lane)
    demand: Floats  # (block of cases, bus, part, lane)
    lanes: Floats  # room to look at single lanes


def padded(n_cases: int) -> int:
    return -(-n_cases // LANES) * LANES


def demand_by_lane(demand: Complexes) -> Floats:
    """The last block repeats the last case."""
    blocks = demand[np.minimum(np.arange(padded(len(demand))), len(demand) - 1)].reshape(-1, LANES, demand.shape[1])
    return frozen(np.transpose([blocks.real, blocks.imag], (1, 3, 0, 2)))


def empty_cells(demand: Floats) -> Cells:
    return Cells(np.empty((demand.shape[1] + 1, 3, 2, LANES)), demand, np.empty(LANES))


@inner
def _get(place: Floats, at: int, quantity: int) -> Pair:
    offset = (3 * at + quantity) * 2 * LANES
    return load(place, offset), load(place, offset + LANES)


@inner
def _put(place: Floats, at: int, quantity: int, value: Pair) -> None:
    offset = (3 * at + quantity) * 2 * LANES
    store(place, offset, value[0])
    store(place, offset + LANES, value[1])


@inner
def _times(factor: complex, a: Pair) -> Pair:
    return factor.real * a[0] - factor.imag * a[1], factor.real * a[1] + factor.imag * a[0]


@inner
def _plus(a: Pair, b: Pair) -> Pair:
    return a[0] + b[0], a[1] + b[1]


@inner
def _minus(a: Pair, b: Pair) -> Pair:
    return a[0] - b[0], a[1] - b[1]


@inner
def _dot(a: Pair, b: Pair) -> Lanes:
    return a[0] * b[0] + a[1] * b[1]


@inner
def _far_voltage(links: Links, feeder: Feeder, place: Floats, at: int) -> Pair:
    v = _get(place, feeder.above[at] + ZERO, _V)
    if not feeder.is_plain[at]:
        v = _times(links.values[feeder.link[at], FAR_PER_NEAR], v)
    return _minus(v, _times(feeder.z[at], _get(place, at, _CURRENT)))


@inner
def _sweep(links: Links, feeder: Feeder, count: int, cells: Cells) -> float:
    """Forward, then backward. Returns the square of the largest change of voltage."""
    place, changes, total = cells.place, larger(0.0, 0.0), larger(0.0, 0.0)
    for at in range(1, count):
        v, (p, q), y = _far_voltage(links, feeder, place, at), _get(place, at, _DEMAND), feeder.y[at]
        step = _minus(v, _get(place, at, _V))
        changes, total = larger(_dot(step, step), changes), total + _dot(step, step)
        scale = 1.0 / _dot(v, v)
        g, b = p * scale + y.real, y.imag - q * scale
        _put(place, at, _V, v)
        _put(place, at, _CURRENT, (g * v[0] - b * v[1], g * v[1] + b * v[0]))
    for at in range(count - 1, 0, -1):
        current, above = _get(place, at, _CURRENT), feeder.above[at] + ZERO
        if not feeder.is_plain[at]:
            current = _times(links.values[feeder.link[at], NEAR_PER_FAR], current)
        _put(place, above, _CURRENT, _plus(_get(place, above, _CURRENT), current))
    store(cells.lanes, 0, changes + 0.0 * total)  # NaN where any step was
    change = 0.0
    for value in cells.lanes:
        change = max(change, value) if value == value else np.inf
    return change


@inner
def _converge(links: Links, feeder: Feeder, count: int, cells: Cells) -> bool:
    _sweep(links, feeder, count, cells)  # from no current at all, which gives the voltages at no load
    before, outcome = np.inf, GO_ON
    while outcome == GO_ON:
        change = _sweep(links, feeder, count, cells)
        outcome, before = verdict(change, before), change
    return outcome == SOLVED


@inner
def _meter(
    links: Links, link: int, near: Pair, far: Pair, v_near: Pair, v_far: Pair, out: Output, offset: int
) -> Lanes:
    """Store a branch's current and loading, and return its loss."""
    scales, a, b = links.scales, _dot(near, near), _dot(far, far)
    store(out.current_ka, offset, root(larger(a * scales[link, NEAR_KA] ** 2, b * scales[link, FAR_KA] ** 2)))
    if scales[link, BY_POWER]:
        a, b = a * _dot(v_near, v_near), b * _dot(v_far, v_far)
    percent = root(larger(a * scales[link, NEAR_PERCENT] ** 2, b * scales[link, FAR_PERCENT] ** 2))
    store(out.loading_percent, offset, percent)
    return scales[link, LOSS_MW] * (_dot(v_near, near) - _dot(v_far, far))


@inner
def _write_probe(links: Links, link: int, near: Pair, far: Pair, out: Output, row: int, case: int) -> None:
    _, n_terminals, _, width = out.probed.shape
    first, end = row * n_terminals + 2 * (np.int64(links.ids[link, PROBE]) - 1), np.int64(links.ids[link, NEAR_END])
    here, there = 2 * (first + end) * width + case, 2 * (first + 1 - end) * width + case
    store(out.probed, here, near[0])
    store(out.probed, here + width, near[1])
    store(out.probed, there, -1.0 * far[0])
    store(out.probed, there + width, -1.0 * far[1])


@inner
def _write(
    links: Links,
    circuit: Circuit,
    feeder: Feeder,
    count: int,
    n_stubs: int,
    place: Floats,
    out: Output,
    row: int,
    case: int,
) -> None:
    values = links.values
    (_, n_bus, width), n_branch = out.vm_pu.shape, out.current_ka.shape[1]
    loss, nothing = load(out.loss_mw, row * width + case), (larger(0.0, 0.0), larger(0.0, 0.0))
    for at in range(1, count):
        link, bus = feeder.link[at], feeder.bus[at]
        v_near, v_far = _get(place, feeder.above[at] + ZERO, _V), _far_voltage(links, feeder, place, at)
        series = _get(place, at, _CURRENT)
        near = series if feeder.is_plain[at] else _times(values[link, NEAR_PER_FAR], series)
        near, far = (
            _plus(near, _times(values[link, NEAR_Y], v_near)),
            _minus(series, _times(values[link, FAR_Y], v_far)),
        )
        _put(place, at, _V, v_far)
        offset = (row * n_branch + links.ids[link, BRANCH]) * width + case
        loss = loss + _meter(links, link, near, far, v_near, v_far, out, offset)
        if links.ids[link, PROBE]:
            _write_probe(links, link, near, far, out, row, case)
        if bus < n_bus:
            store(out.vm_pu, (row * n_bus + bus) * width + case, root(_dot(v_far, v_far)))
        else:
            loss = loss + circuit.iron_mw[bus] * _dot(v_far, v_far)
    for stub in range(n_stubs):
        v_near, link = _get(place, feeder.stubs[stub, 0] + ZERO, _V), feeder.stubs[stub, 1]
        offset = (row * n_branch + links.ids[link, BRANCH]) * width + case
        near = _times(values[link, OPEN_Y], v_near)
        loss = loss + _meter(links, link, near, nothing, v_near, nothing, out, offset)
        if links.ids[link, PROBE]:
            _write_probe(links, link, near, nothing, out, row, case)
    store(out.loss_mw, row * width + case, loss)


@inner
def _start(circuit: Circuit, batch: Batch, feeder: Feeder, count: int, cells: Cells, row: int, block: int) -> None:
    place, n_bus, v_source = cells.place, cells.demand.shape[1], circuit.v_set[feeder.bus[0]]
    zero = larger(0.0, 0.0)
    for at in range(count):
        offset = (block * n_bus + feeder.bus[at]) * 2 * LANES
        _put(place, at, _DEMAND, (load(cells.demand, offset), load(cells.demand, offset + LANES)))
        _put(place, at, _V, (zero + v_source.real, zero + v_source.imag))
        _put(place, at, _CURRENT, (zero, zero))
        for lane in range(LANES if len(batch.added_demand) else 0):
            added = batch.added_demand[row, min(block * LANES + lane, batch.added_demand.shape[1] - 1), feeder.bus[at]]
            place[at, _DEMAND, 0, lane] += added.real
            place[at, _DEMAND, 1, lane] += added.imag


@in_place_kernel
def sweep_lanes_batch(
    sources: Ints, links: Links, circuit: Circuit, batch: Batch, feeder: Feeder, cells: Cells, out: Output, status: Ints
) -> None:
    """As `sweep_batch`. The case axis of `out` is padded to whole blocks, and shunts are the same in all cases."""
    for row in range(len(status)):
        take_row_in_links(links, circuit, batch, row)
        start_row(sources, circuit, out, row)
        status[row] = SOLVED
        for source in sources:
            for head in range(links.first[source], links.first[source + 1]):
                if status[row] != SOLVED:
                    break
                count, n_stubs = trace(links, circuit.shunt, batch.open_ends[row], source, head, row, feeder)
                if count == NOT_A_TREE:
                    status[row] = MESHED
                    break
                for at in range(1, count if len(batch.added_shunt) else 0):
                    feeder.y[at] += batch.added_shunt[row, 0, feeder.bus[at]]
                for block in range(len(cells.demand)):
                    _start(circuit, batch, feeder, count, cells, row, block)
                    if not _converge(links, feeder, count, cells):
                        status[row] = STALLED
                        break
                    _write(links, circuit, feeder, count, n_stubs, cells.place, out, row, block * LANES)
        out.converged[row] = status[row] == SOLVED
