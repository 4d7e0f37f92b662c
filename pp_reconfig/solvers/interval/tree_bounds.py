"""Guaranteed bounds on the flows in trees, by the branch-flow equations in interval arithmetic.

With v the squared voltage of a node, S the power that its two-port delivers, and l = |S|^2 / v:

    S = demand + conj(y) v + the sum over its children of (conj(Y) v + k (S + Z l)),   k = conj(GAIN) / RATIO
    v = |RATIO|^2 v_parent - 2 Re(conj(Z) S) - |Z|^2 l

One sweep is a continuous map from all v to all v. Where it maps a box into itself, Brouwer's theorem puts
a solution in that box for every demand within the bounds.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.intervals import Ranges
from pp_reconfig.grid.topology.graph import Graph
from pp_reconfig.kernels import Complexes, Floats, Ints, inner, kernel
from pp_reconfig.solvers.ac.circuit import GAIN, RATIO, Circuit, Y, Z
from pp_reconfig.solvers.ac.tree_layout import Batch, squared
from pp_reconfig.solvers.interval.arithmetic import (
    Interval,
    add,
    combine,
    get,
    include,
    multiply,
    outward,
    put,
    root,
    scale,
    squared_over,
)
from pp_reconfig.solvers.interval.core_and_trees import IN_CORE, Nodes, feeding_end, live_end

INFLATION = 1e-9
MAX_SWEEPS = 200


class Demand(NamedTuple):
    low: Complexes  # (scenario, bus)
    high: Complexes
    wind_low: Complexes  # (slice, bus)
    wind_high: Complexes


class Boxes(NamedTuple):
    """(node, 2) intervals."""

    own_p: Floats  # the demand at 1 pu
    own_q: Floats
    v: Floats  # the box that is tested
    image: Floats  # what a sweep makes of it
    p: Floats  # at a node of the core: what it and its trees take, without its own shunt
    q: Floats
    current: Floats  # squared
    shunt: Complexes  # per node, with what the candidate adds


def empty_boxes(n_bus: int) -> Boxes:
    own_p, own_q, v, image, p, q, current = np.zeros((7, n_bus, 2))
    return Boxes(own_p, own_q, v, image, p, q, current, np.zeros(n_bus, complex))


@kernel
def load_boxes(
    nodes: Nodes, n: int, demand: Demand, batch: Batch, row: int, scenario: int, piece: int, boxes: Boxes
) -> None:
    for node in range(n):
        put(boxes.own_p, node, (0.0, 0.0))
        put(boxes.own_q, node, (0.0, 0.0))
        boxes.shunt[node] = nodes.shunt[node]
    for bus in range(len(nodes.of_bus)):
        node = nodes.of_bus[bus]
        if node < 0:
            continue
        # These few roundings are far below the mismatch of runpp, by which the bounds were widened.
        added = batch.added_demand[row, scenario, bus] if len(batch.added_demand) else 0j
        low = demand.low[scenario, bus] + demand.wind_low[piece, bus] + added
        high = demand.high[scenario, bus] + demand.wind_high[piece, bus] + added
        put(boxes.own_p, node, add(get(boxes.own_p, node), (low.real, high.real)))
        put(boxes.own_q, node, add(get(boxes.own_q, node), (low.imag, high.imag)))
        if len(batch.added_shunt):
            boxes.shunt[node] += batch.added_shunt[row, scenario, bus]


@inner
def _at_voltage(power: Interval, by_current: float, by_impedance: float, v: Interval) -> Interval:
    varying = combine(by_current, add(root(v), (-1.0, -1.0)), by_impedance, add(v, (-1.0, -1.0)))
    return multiply(power, add((1.0, 1.0), varying))


@inner
def own_demand(circuit: Circuit, nodes: Nodes, node: int, boxes: Boxes) -> tuple[Interval, Interval]:
    p, q, v = get(boxes.own_p, node), get(boxes.own_q, node), get(boxes.v, node)
    if circuit.has_zip:
        shares, bus = circuit.zip_shares, nodes.shares_from[node]
        return _at_voltage(p, shares[bus, 0], shares[bus, 1], v), _at_voltage(q, shares[bus, 2], shares[bus, 3], v)
    return p, q


@inner
def turn(nodes: Nodes, node: int) -> complex:
    """k: within a few parts in a thousand of 1, unless the branch is not reciprocal."""
    return (nodes.gain[node] * nodes.ratio[node]).conjugate() * (1.0 / squared(nodes.ratio[node]))


@inner
def _sweep(circuit: Circuit, nodes: Nodes, n: int, boxes: Boxes) -> None:
    for node in range(n):
        (p, q), v = own_demand(circuit, nodes, node, boxes), get(boxes.v, node)
        if boxes.shunt[node] != 0 and not nodes.in_core[node]:
            p, q = add(p, scale(boxes.shunt[node].real, v)), add(q, scale(-boxes.shunt[node].imag, v))
        put(boxes.p, node, p)
        put(boxes.q, node, q)
    for node in range(n - 1, -1, -1):
        if nodes.in_core[node]:
            continue
        p, q, above = get(boxes.p, node), get(boxes.q, node), nodes.above[node]
        current = squared_over(p, q, get(boxes.v, node))
        put(boxes.current, node, current)
        k, y, v = turn(nodes, node), nodes.y[node], get(boxes.v, above)
        z = k * nodes.z[node]
        taken_p = add(combine(k.real, p, -k.imag, q), combine(z.real, current, y.real, v))
        taken_q = add(combine(k.imag, p, k.real, q), combine(z.imag, current, -y.imag, v))
        put(boxes.p, above, add(get(boxes.p, above), taken_p))
        put(boxes.q, above, add(get(boxes.q, above), taken_q))
    for node in range(n):
        v = get(boxes.v, node)
        if not nodes.in_core[node]:
            z, fed = nodes.z[node], get(boxes.image, nodes.above[node])
            drop = combine(-2 * z.real, get(boxes.p, node), -2 * z.imag, get(boxes.q, node))
            v = add(combine(squared(nodes.ratio[node]), fed, -squared(z), get(boxes.current, node)), drop)
        put(boxes.image, node, v)


@kernel
def prove_trees(circuit: Circuit, nodes: Nodes, n: int, afresh: bool, boxes: Boxes) -> bool:
    """Find a box that a sweep maps into itself. `boxes.v` of the core is given."""
    v, image = boxes.v, boxes.image
    for node in range(n if afresh else 0):
        if not nodes.in_core[node]:
            put(v, node, scale(squared(nodes.ratio[node]), get(v, nodes.above[node])))
    for _ in range(MAX_SWEEPS):
        _sweep(circuit, nodes, n, boxes)
        is_inside, gap = True, 0.0
        for node in range(n):
            if not 2 * INFLATION < image[node, 0] <= image[node, 1] < 1e6:
                return False
            below, beyond = image[node, 0] - v[node, 0], v[node, 1] - image[node, 1]
            is_inside &= below >= 0 and beyond >= 0
            gap = max(gap, max(below, beyond))
        if is_inside and gap < 100 * INFLATION:  # a loose box may pass the test too, and would be shrunk further
            return True
        for node in range(n):
            if not nodes.in_core[node]:
                put(v, node, (image[node, 0] - INFLATION, image[node, 1] + INFLATION))
    return False


@inner
def _size(nodes: Nodes, node: int, by_fed_v: complex, by_current: complex, boxes: Boxes) -> Interval:
    """|by_fed_v V_parent + by_current I|, where I is the current that the node's two-port delivers."""
    by_v = by_fed_v * nodes.ratio[node].conjugate() * (1.0 / squared(nodes.ratio[node]))
    by_current += by_v * nodes.z[node]
    size = squared(by_current)
    if size < 1e-12:  # |a V + b I| is within |b| |I| of |a| |V|
        slack = np.sqrt(size) * root(get(boxes.current, node))[1]
        low, high = add(root(scale(squared(by_v), get(boxes.image, node))), outward(-slack, slack))
        return max(low, 0.0), high
    shift, v = by_v * by_current.conjugate() * (1.0 / size), get(boxes.image, node)
    p, q = add(get(boxes.p, node), scale(shift.real, v)), add(get(boxes.q, node), scale(-shift.imag, v))
    return root(scale(size, squared_over(p, q, v)))


@inner
def _end_currents(circuit: Circuit, nodes: Nodes, branch: int, end: int, boxes: Boxes) -> tuple[Interval, Interval]:
    """At the end that feeds the branch, and at the other. It may be one of several in parallel."""
    node, port = nodes.fed_by[branch], circuit.port
    series = port[branch, end, Z].conjugate() * (1.0 / squared(port[branch, end, Z]))
    circulating, share = (port[branch, end, RATIO] - nodes.ratio[node]) * series, nodes.z[node] * series
    gain = port[branch, end, GAIN]
    fed = _size(nodes, node, port[branch, end, Y] + gain * circulating, gain * share, boxes)
    return fed, _size(nodes, node, circulating, share, boxes)


@inner
def _larger(a: float, x: Interval, b: float, y: Interval) -> Interval:
    low, high = outward(max(a * x[0], b * y[0]), max(a * x[1], b * y[1]))
    return max(low, 0.0), high if high > 1e-90 else 0.0


@kernel
def write_trees(
    graph: Graph, circuit: Circuit, open_ends: Ints, nodes: Nodes, boxes: Boxes, out: Ranges, row: int, scenario: int
) -> None:
    """Widen `out` by all voltages, and by the currents outside the core."""
    vm_pu, current_ka = out.vm_pu[row, scenario], out.current_ka[row, scenario]
    loading, of_bus = out.loading_percent[row, scenario], nodes.of_bus
    for bus in range(len(vm_pu)):
        if of_bus[bus] < 0:
            put(vm_pu, bus, (np.nan, np.nan))
        else:
            include(vm_pu, bus, root(get(boxes.image, of_bus[bus])))
    for branch in range(len(open_ends)):
        if nodes.fed_by[branch] == IN_CORE:
            continue
        near = far = (0.0, 0.0)
        end = feeding_end(graph, nodes, branch) if nodes.fed_by[branch] >= 0 else live_end(open_ends[branch])
        at = of_bus[graph.ends[branch, end]] if end >= 0 else -1
        if nodes.fed_by[branch] >= 0:
            near, far = _end_currents(circuit, nodes, branch, end, boxes)
        elif at >= 0:
            near = root(scale(squared(circuit.open_y[branch, end]), get(boxes.image, at)))
        end = max(end, 0)
        ka, percent = circuit.ka_per_pu, circuit.percent_per_pu
        include(current_ka, branch, _larger(ka[branch, end], near, ka[branch, 1 - end], far))
        if circuit.rated_by_power[branch] and at >= 0:
            near = multiply(near, root(get(boxes.image, at)))
            far = multiply(far, root(get(boxes.image, max(nodes.fed_by[branch], 0))))
        include(loading, branch, _larger(percent[branch, end], near, percent[branch, 1 - end], far))
