"""Bounds on the total loss of trees whose flows are enclosed already.

Adding each branch's own range overshoots where generation meets load: no one demand takes all branches to
their extremes, and a current that flows back is greatest at the highest voltage, not the lowest.

The branch-flow equations are linear but for l = |S|^2 / v. Any multiples of the linear ones may be added to the
loss without changing it. That leaves a term per demand and a term in (S, v) per node, each bounded over its own
box. The multipliers are chosen to make the latter flat: along the chord of l where the term is convex, along a
tangent where it is concave. A poor choice only loosens the bound, so plain floating point finds them.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Complexes, Floats, inner, kernel
from pp_reconfig.solvers.ac.circuit import Circuit
from pp_reconfig.solvers.ac.tree_layout import squared
from pp_reconfig.solvers.interval.arithmetic import OUTWARD, Interval, add, combine, get, scale, square, squared_over
from pp_reconfig.solvers.interval.core_and_trees import Nodes
from pp_reconfig.solvers.interval.tree_bounds import Boxes, own_demand, turn

_ROUNDS = 3  # the multipliers of power and of voltage depend on each other, weakly


class Multipliers(NamedTuple):
    """Per node. Those of the core are 0."""

    of_power: Complexes
    of_voltage: Floats
    by_v: Floats  # the coefficient of v in the sum
    by_v_size: Floats  # the sum of the sizes of its parts, which bounds its rounding
    touch: Complexes  # S / v where the tangent touches
    demand: Complexes  # the estimate of where the loss is least
    sn_mva: float
    steps: int  # that improve this estimate


def empty_multipliers(grid: Grid, steps: int) -> Multipliers:
    (of_power, touch, demand), (of_voltage, by_v, size) = np.zeros((3, grid.n_bus), complex), np.zeros((3, grid.n_bus))
    return Multipliers(of_power, of_voltage, by_v, size, touch, demand, grid.sn_mva, steps)


@inner
def _coefficients(nodes: Nodes, node: int, m: Multipliers) -> tuple[complex, float]:
    """Of S, before the node's own multiplier of power is taken off, and of l."""
    above, z, nu = (
        (m.of_power[nodes.above[node]] + 1.0) * turn(nodes, node).conjugate(),
        nodes.z[node],
        m.of_voltage[node],
    )
    return above - 1.0 - 2 * nu * z, (above.conjugate() * z).real - nu * squared(z)


@inner
def _choose(nodes: Nodes, n: int, boxes: Boxes, sign: float, m: Multipliers) -> None:
    """One round: the multipliers of power from the source outward, then those of voltage inward."""
    for node in range(n):
        if not nodes.in_core[node]:
            by_s, by_l = _coefficients(nodes, node, m)
            chord = complex(boxes.p[node, 0] + boxes.p[node, 1], boxes.q[node, 0] + boxes.q[node, 1])
            slope = chord * (1.0 / boxes.image[node, 1]) if sign * by_l > 0 else 2 * m.touch[node]
            m.of_power[node] = by_s + by_l * slope
        by_shunt, own = (m.of_power[node] * boxes.shunt[node]).real, nodes.lossy_g[node] / m.sn_mva
        m.by_v[node] = by_shunt + own
        m.by_v_size[node] = abs(own) + squared(m.of_power[node]) + squared(boxes.shunt[node])
    for node in range(n - 1, -1, -1):
        if nodes.in_core[node]:
            continue
        by_l, above = _coefficients(nodes, node, m)[1], nodes.above[node]
        most = square(get(boxes.p, node))[1] + square(get(boxes.q, node))[1]
        slope = most / (boxes.image[node, 0] * boxes.image[node, 1]) if sign * by_l > 0 else squared(m.touch[node])
        m.of_voltage[node] = m.by_v[node] - by_l * slope
        m.by_v[node] -= m.of_voltage[node]
        m.by_v_size[node] += abs(m.of_voltage[node])
        passed_on = m.of_voltage[node] * squared(nodes.ratio[node])
        m.by_v[above] += ((m.of_power[above] + 1.0) * nodes.y[node]).real + passed_on
        m.by_v_size[above] += squared(m.of_power[above] + 1.0) + squared(nodes.y[node]) + abs(passed_on)


@inner
def _most(circuit: Circuit, nodes: Nodes, n: int, boxes: Boxes, sign: float, m: Multipliers) -> float:
    """An upper bound on sign times the loss, in per unit."""
    total = (0.0, 0.0)
    for node in range(n):
        v, by_v = get(boxes.image, node), sign * m.by_v[node]
        rounding = 4 * OUTWARD * m.by_v_size[node] * v[1]
        if nodes.in_core[node]:
            total = add(add(total, (0.0, rounding)), scale(by_v, v))
            continue
        (own_p, own_q), price = own_demand(circuit, nodes, node, boxes), m.of_power[node]
        total = add(total, combine(sign * price.real, own_p, sign * price.imag, own_q))
        (by_s, by_l), p, q = _coefficients(nodes, node, m), get(boxes.p, node), get(boxes.q, node)
        by_s, by_l = sign * (by_s - price), sign * by_l
        size = 2 + squared(price) + squared(m.of_power[nodes.above[node]]) + m.of_voltage[node] ** 2
        size *= (1 + squared(turn(nodes, node))) * (1 + squared(nodes.z[node]))
        rounding += 4 * OUTWARD * size * (1 + boxes.current[node, 1]) * (1 + v[1])
        if by_l > 0:  # convex: greatest at a vertex
            term = -np.inf
            for vertex in range(8):
                at_p, at_q, at_v = p[vertex & 1], q[vertex >> 1 & 1], v[vertex >> 2]
                current = squared_over((at_p, at_p), (at_q, at_q), (at_v, at_v))
                linear = combine(by_s.real, (at_p, at_p), by_s.imag, (at_q, at_q))
                term = max(term, add(linear, combine(by_v, (at_v, at_v), by_l, current))[1])
        else:  # l >= 2 Re(conj(t) S) - |t|^2 v, for any t
            t = m.touch[node]
            by_s, by_v = by_s + 2 * by_l * t, by_v - by_l * squared(t)
            rounding += 4 * OUTWARD * abs(by_l) * (squared(t) + boxes.current[node, 1]) * v[1]
            term = add(combine(by_s.real, p, by_s.imag, q), scale(by_v, v))[1]
        total = add(add(total, (0.0, rounding)), (term, term))
    return total[1]


@inner
def _step_downhill(circuit: Circuit, nodes: Nodes, n: int, boxes: Boxes, share: float, m: Multipliers) -> None:
    """Frank and Wolfe's step towards the vertex that the multipliers favour, and the tangents at the new demand."""
    for node in range(n):
        p, q = own_demand(circuit, nodes, node, boxes)
        vertex = complex(p[0] if m.of_power[node].real > 0 else p[1], q[0] if m.of_power[node].imag > 0 else q[1])
        m.demand[node] = (1 - share) * m.demand[node] + share * vertex
        m.touch[node] = m.demand[node] + boxes.shunt[node].conjugate() * _middle(boxes.image, node)
    for node in range(n - 1, -1, -1):
        if not nodes.in_core[node]:
            s, above, per_v = m.touch[node], nodes.above[node], 1.0 / _middle(boxes.image, node)
            m.touch[above] += turn(nodes, node) * (s + nodes.z[node] * (squared(s) * per_v))
            m.touch[above] += nodes.y[node].conjugate() * _middle(boxes.image, above)
            m.touch[node] = s * per_v


@inner
def _middle(array: Floats, node: int) -> float:
    return (array[node, 0] + array[node, 1]) / 2


@kernel
def loss_of_trees(circuit: Circuit, nodes: Nodes, n: int, boxes: Boxes, m: Multipliers) -> Interval:
    """In MW: all but the loss in the branches of the core."""
    loss = (0.0, 0.0)
    for node in range(n):
        loss = add(loss, scale(nodes.lossy_g[node] / m.sn_mva, get(boxes.image, node)))
        m.of_power[node], m.of_voltage[node] = 0j, 0.0
        m.touch[node] = complex(_middle(boxes.p, node), _middle(boxes.q, node))
        if not nodes.in_core[node]:
            k, fed = turn(nodes, node), get(boxes.image, nodes.above[node])
            loss = add(loss, combine(k.real - 1.0, get(boxes.p, node), -k.imag, get(boxes.q, node)))
            loss = add(loss, combine((k * nodes.z[node]).real, get(boxes.current, node), nodes.y[node].real, fed))
    low, high = loss
    for step in range(-_ROUNDS, m.steps):
        sign = 1.0 if step < 0 else -1.0
        _choose(nodes, n, boxes, sign, m)
        if step >= -1:
            most = _most(circuit, nodes, n, boxes, sign, m)
            low, high = -most if step >= 0 and -most > low else low, most if step < 0 and most < high else high
        if step >= 0:
            _step_downhill(circuit, nodes, n, boxes, 2.0 / (step + 2), m)
    return scale(m.sn_mva, (low, high))
