"""The power-flow equations of one switch state with the loading lambda as a further unknown.

A point of the curve, and a direction too, is an array with a row (ANGLE, VM, Q) per node, where Q is the
output of its gens, and one last row that starts with lambda. Any one entry can be pinned in place of lambda.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.bends import BUS, CHANGE, DEMAND_Q, LAMBDA, LEAST_Q, QUANTITY
from pp_reconfig.grid.model import CLOSED, OPEN_BOTH, OPEN_FROM
from pp_reconfig.grid.topology.graph import Graph, Tree, grow
from pp_reconfig.kernels import ZERO, Complexes, Floats, Ints, allocating, inner
from pp_reconfig.solvers.ac.block_lu import Pattern, analyse, factorise, locate, n_blocks, substitute
from pp_reconfig.solvers.ac.circuit import GAIN, RATIO, Circuit, Y, Z
from pp_reconfig.solvers.ac.newton import MAX_SETBACKS, SAME_SET_POINT_PU

ANGLE, VM, Q = range(3)
# A FIXED gen has no range of Q, so it never holds its voltage.
LOAD, FIXED, AT_MIN, AT_MAX, HOLDING, SOURCE = range(6)
# The columns of `Nodes.given`. Power is that at lambda = 1, and grows by its RISE for each unit of lambda.
# Where a power bends, they describe the straight piece that lambda is on.
LOAD_P, LOAD_Q, GEN_P, Q_MIN, Q_MAX = range(5)
RISE = 5
LOAD_P_RISE, LOAD_Q_RISE, GEN_P_RISE, Q_MIN_RISE, Q_MAX_RISE, LIMITS_MOVE, VM_SET, SHARES = range(RISE, 13)

# Of the last Newton step, so that the error is near its square.
_TOLERANCE = 1e-6
_LONGEST_VM_STEP = 0.3


class Loading(NamedTuple):
    """One operating point and how it grows, per bus."""

    demand: Complexes
    gen_p: Floats
    demand_rise: Complexes
    gen_p_rise: Floats
    added_shunt: Complexes
    q_min: Floats
    q_max: Floats
    bends: Floats


class Nodes(NamedTuple):
    """Supplied buses that ideal switches fuse are one node."""

    of_bus: Ints  # -1 where unsupplied
    head: Ints  # per node: its first bus
    pattern: Pattern
    y: Complexes  # the admittance matrix, in the places of the pattern's blocks
    shunt: Complexes  # per node: what the candidate adds
    given: Floats
    role: Ints
    v: Complexes
    jacobian: Floats
    q_rows: Floats  # the derivatives of Q, which `jacobian` loses where a voltage is held
    step: Floats
    by_lambda: Floats  # the derivative of the point along the curve
    scratch: Ints
    bends: Floats  # with nodes and columns of `given`, between two at infinity
    piece: Ints  # one entry: the last bend below lambda


@allocating
def connect(graph: Graph, circuit: Circuit, open_ends: Ints, tree: Tree, n_bends: int) -> Nodes:
    count, _ = grow(graph, open_ends, tree)
    of_bus, head = np.empty(len(tree.parent), np.int64), np.empty(count, np.int64)
    for bus in range(len(of_bus)):
        of_bus[bus] = -1
    n = n_edges = ZERO
    for at in range(count):
        bus = tree.order[at]
        if at >= len(graph.sources) and graph.is_ideal[tree.up[bus]]:
            of_bus[bus] = of_bus[tree.parent[bus]]
        else:
            of_bus[bus], head[n] = n, bus
            n += 1
    edges = np.empty((len(open_ends), 2), np.int64)
    for branch in range(len(open_ends)):
        edges[n_edges, 0], edges[n_edges, 1] = of_bus[graph.ends[branch, 0]], of_bus[graph.ends[branch, 1]]
        n_edges += open_ends[branch] == CLOSED and edges[n_edges, 0] >= 0
    pattern = analyse(n, edges[:n_edges])

    size = n_blocks(pattern)
    y = np.empty(size, np.complex128)
    for at in range(size):
        y[at] = 0j
    for at in range(count):
        y[of_bus[tree.order[at]]] += circuit.shunt[tree.order[at]]
    for branch in range(len(open_ends)):
        a, b, state = of_bus[graph.ends[branch, 0]], of_bus[graph.ends[branch, 1]], open_ends[branch]
        if state == CLOSED and a >= 0 and not graph.is_ideal[branch]:
            z, ratio, gain = circuit.port[branch, 0, Z], circuit.port[branch, 0, RATIO], circuit.port[branch, 0, GAIN]
            series = z.conjugate() * (1.0 / (z.real**2 + z.imag**2))
            y[a] += circuit.port[branch, 0, Y] + gain * ratio * series
            y[b] += series
            y[locate(pattern, a, b)] -= gain * series
            y[locate(pattern, b, a)] -= ratio * series
        elif state != CLOSED and state != OPEN_BOTH:
            live, end = (b, 1) if state == OPEN_FROM else (a, 0)
            if live >= 0:
                y[live] += circuit.open_y[branch, end]
    return Nodes(
        of_bus,
        head[:n],
        pattern,
        y,
        np.empty(n, np.complex128),
        np.empty((n, SHARES + 4)),
        np.empty(n, np.int64),
        np.empty(n, np.complex128),
        np.empty((size, 4)),
        np.empty((size, 2)),
        np.empty((n + 1, 3)),
        np.empty((n + 1, 3)),
        np.empty(n, np.int64),
        np.empty((n_bends + 2, 4)),
        np.empty(1, np.int64),
    )


@inner
def load(circuit: Circuit, loading: Loading, nodes: Nodes) -> bool:
    """Sum up the buses of each node. False where two set points meet on one, which runpp refuses too."""
    given, zip_rank = nodes.given, nodes.scratch
    for node in range(len(given)):
        nodes.shunt[node], zip_rank[node] = 0j, -1
        for column in range(SHARES + 4):
            given[node, column] = 0.0
    for bus in range(len(nodes.of_bus)):
        node = nodes.of_bus[bus]
        if node < 0:
            continue
        nodes.shunt[node] += loading.added_shunt[bus]
        given[node, LOAD_P] += loading.demand[bus].real
        given[node, LOAD_Q] += loading.demand[bus].imag
        given[node, LOAD_P_RISE] += loading.demand_rise[bus].real
        given[node, LOAD_Q_RISE] += loading.demand_rise[bus].imag
        if circuit.zip_rank[bus] > zip_rank[node]:
            zip_rank[node] = circuit.zip_rank[bus]
            for share in range(4):
                given[node, SHARES + share] = circuit.zip_shares[bus, share]
        vm = np.sqrt(circuit.v_set[bus].real ** 2 + circuit.v_set[bus].imag ** 2)
        if vm > 0:
            if given[node, VM_SET] > 0 and abs(vm - given[node, VM_SET]) > SAME_SET_POINT_PU:
                return False
            given[node, VM_SET] = vm
            given[node, GEN_P] += loading.gen_p[bus]
            given[node, GEN_P_RISE] += loading.gen_p_rise[bus]
            given[node, Q_MIN] += loading.q_min[bus]
            given[node, Q_MAX] += loading.q_max[bus]
    _load_bends(loading.bends, nodes)
    return True


@inner
def _load_bends(by_bus: Floats, nodes: Nodes) -> None:
    bends, count = nodes.bends, 0
    bends[0, LAMBDA], nodes.piece[0] = -np.inf, 0
    for at in range(len(by_bus)):
        node, quantity = nodes.of_bus[int(by_bus[at, BUS])], by_bus[at, QUANTITY]
        if node < 0 or by_bus[at, LAMBDA] == np.inf:
            continue
        column, count = LOAD_Q if quantity == DEMAND_Q else Q_MIN if quantity == LEAST_Q else Q_MAX, count + 1
        bends[count, LAMBDA], bends[count, CHANGE] = by_bus[at, LAMBDA], by_bus[at, CHANGE]
        bends[count, BUS], bends[count, QUANTITY] = node, column
        nodes.given[node, LIMITS_MOVE] += column != LOAD_Q
        if by_bus[at, LAMBDA] <= 1.0:
            nodes.given[node, column + RISE] += by_bus[at, CHANGE]
            nodes.piece[0] = count
    bends[count + 1, LAMBDA] = np.inf


@inner
def next_bend(nodes: Nodes, upwards: bool) -> float:
    return nodes.bends[nodes.piece[0] + upwards, LAMBDA]


@inner
def pass_bend(nodes: Nodes, upwards: bool) -> None:
    at, way = nodes.piece[0] + upwards, 1 if upwards else -1
    node, column, change = int(nodes.bends[at, BUS]), int(nodes.bends[at, QUANTITY]), way * nodes.bends[at, CHANGE]
    nodes.given[node, column] += change * (1.0 - nodes.bends[at, LAMBDA])
    nodes.given[node, column + RISE] += change
    nodes.piece[0] += way


@inner
def q_limit(nodes: Nodes, node: int, upper: bool, at_lambda: float) -> float:
    column = Q_MAX if upper else Q_MIN
    return nodes.given[node, column] + (at_lambda - 1.0) * nodes.given[node, column + RISE]


@inner
def _couple(nodes: Nodes, point: Floats, at: int, a: int, b: int) -> None:
    """What the voltage of `b` adds to the power of `a`. `step` gathers the sums."""
    power = nodes.v[a] * (nodes.y[at] * nodes.v[b]).conjugate()
    nodes.step[a, 0] += power.real
    nodes.step[a, 1] += power.imag
    per_vm, has_p, has_q = 1.0 / point[b, VM], nodes.role[a] != SOURCE, nodes.role[a] < HOLDING
    nodes.q_rows[at, 0], nodes.q_rows[at, 1] = -power.real, power.imag * per_vm
    nodes.jacobian[at, 0], nodes.jacobian[at, 1] = has_p * power.imag, has_p * power.real * per_vm
    nodes.jacobian[at, 2], nodes.jacobian[at, 3] = has_q * -power.real, has_q * power.imag * per_vm


@inner
def _linearise(nodes: Nodes, point: Floats) -> None:
    """Fill the Jacobian, the right-hand sides `step` and `by_lambda`, and the Q of the point."""
    pivots, _, first, later = nodes.pattern
    given, role, values, step, by_lambda = nodes.given, nodes.role, nodes.jacobian, nodes.step, nodes.by_lambda
    n = len(role)
    for node in range(n):
        nodes.v[node] = complex(np.cos(point[node, ANGLE]), np.sin(point[node, ANGLE])) * point[node, VM]
        step[node, 0] = step[node, 1] = step[node, Q] = 0.0
    for k in range(n):
        for entry in range(first[k], first[k + 1]):
            _couple(nodes, point, n + 2 * entry, pivots[k], later[entry])
            _couple(nodes, point, n + 2 * entry + 1, later[entry], pivots[k])
    beyond = point[n, 0] - 1.0
    for node in range(n):
        vm, p_out, q_out, y = point[node, VM], step[node, 0], step[node, 1], nodes.y[node] + nodes.shunt[node]
        p = given[node, LOAD_P] + beyond * given[node, LOAD_P_RISE]
        q = given[node, LOAD_Q] + beyond * given[node, LOAD_Q_RISE]
        i_p, z_p = given[node, SHARES], given[node, SHARES + 1]
        i_q, z_q = given[node, SHARES + 2], given[node, SHARES + 3]
        p_factor = 1.0 + i_p * (vm - 1.0) + z_p * (vm * vm - 1.0)
        q_factor = 1.0 + i_q * (vm - 1.0) + z_q * (vm * vm - 1.0)
        generated = given[node, GEN_P] + beyond * given[node, GEN_P_RISE]
        point[node, Q] = q_out - y.imag * vm * vm + q * q_factor
        nodes.q_rows[node, 0], nodes.q_rows[node, 1] = p_out, q_out / vm - 2 * y.imag * vm + q * (i_q + 2 * z_q * vm)
        by_lambda[node, Q] = given[node, LOAD_Q_RISE] * q_factor
        if role[node] == SOURCE:
            values[node, 0], values[node, 1], step[node, 0], by_lambda[node, 0] = 1.0, 0.0, 0.0, 0.0
        else:
            values[node, 0], values[node, 1] = -q_out, p_out / vm + 2 * y.real * vm + p * (i_p + 2 * z_p * vm)
            step[node, 0] = generated - p_out - y.real * vm * vm - p * p_factor
            by_lambda[node, 0] = given[node, GEN_P_RISE] - given[node, LOAD_P_RISE] * p_factor
        if role[node] >= HOLDING:
            values[node, 2], values[node, 3], step[node, 1], by_lambda[node, 1] = 0.0, 1.0, 0.0, 0.0
        else:
            values[node, 2], values[node, 3] = nodes.q_rows[node, 0], nodes.q_rows[node, 1]
            step[node, 1] = q_limit(nodes, node, role[node] == AT_MAX, point[n, 0]) - point[node, Q]
            by_lambda[node, 1] = given[node, Q_MAX_RISE if role[node] == AT_MAX else Q_MIN_RISE] - by_lambda[node, Q]
    for column in range(3):
        step[n, column], by_lambda[n, column] = 0.0, column == 0


@inner
def _solve(nodes: Nodes, x: Floats, with_q: bool) -> None:
    """Turn a right-hand side into a direction."""
    substitute(nodes.pattern, nodes.jacobian, x)
    if with_q:
        pivots, _, first, later = nodes.pattern
        rows, n = nodes.q_rows, len(pivots)
        for k in range(n):
            a = pivots[k]
            x[a, Q] += rows[a, 0] * x[a, ANGLE] + rows[a, 1] * x[a, VM]
            for entry in range(first[k], first[k + 1]):
                at, b = n + 2 * entry, later[entry]
                x[a, Q] += rows[at, 0] * x[b, ANGLE] + rows[at, 1] * x[b, VM]
                x[b, Q] += rows[at + 1, 0] * x[a, ANGLE] + rows[at + 1, 1] * x[a, VM]


@inner
def correct(nodes: Nodes, point: Floats, row: int, column: int, value: float, most_steps: int, with_q: bool) -> bool:
    """Newton's method with `point[row, column]` pinned at `value`. It leaves `by_lambda` at the solution.

    With the column Q_MIN or Q_MAX, a gen's Q is pinned to that limit, which is `value` at lambda = 1.
    The border of the matrix is eliminated by hand, so the factors keep the pattern of the network.
    """
    step, by_lambda, n = nodes.step, nodes.by_lambda, len(nodes.role)
    smallest, setbacks = np.inf, 0
    tilt, column = nodes.given[row, column + RISE] if column > Q else 0.0, min(column, Q)
    for _ in range(most_steps):
        _linearise(nodes, point)
        factorise(nodes.pattern, nodes.jacobian, nodes.scratch)
        _solve(nodes, step, with_q)
        _solve(nodes, by_lambda, with_q)
        gap = value + tilt * (point[n, 0] - 1.0) - point[row, column] - step[row, column]
        rise = gap / (by_lambda[row, column] - tilt)
        in_angle = in_vm = total = 0.0
        for node in range(n + 1):
            for k in range(3):
                step[node, k] += rise * by_lambda[node, k]
        for node in range(n):
            in_angle, in_vm = max(in_angle, abs(step[node, ANGLE])), max(in_vm, abs(step[node, VM]))
            total += step[node, ANGLE] + step[node, VM]
        setbacks += in_angle + in_vm >= smallest
        smallest = min(smallest, in_angle + in_vm)
        if not np.isfinite(total) or setbacks > MAX_SETBACKS:
            return False
        share = _LONGEST_VM_STEP / max(in_vm, _LONGEST_VM_STEP)
        for node in range(n + 1):
            for k in range(3):
                point[node, k] += share * step[node, k]
            if node < n and point[node, VM] <= 0:
                return False
        if max(in_angle, in_vm) < _TOLERANCE:
            return True
    return False


@inner
def has_positive_determinant(nodes: Nodes) -> bool:
    """Of the Jacobian last factorised. The sign changes at a nose, and is positive at light load."""
    values, is_positive = nodes.jacobian, True
    for node in range(len(nodes.role)):
        is_positive ^= values[node, 0] * values[node, 3] < values[node, 1] * values[node, 2]
    return is_positive
