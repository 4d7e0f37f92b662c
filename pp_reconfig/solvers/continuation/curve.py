"""Continuation power flow: follows the solution as lambda grows, to the nose and on request beyond.

The parameter is the angle or magnitude that moves fastest, so the step has a meaning of its own (pu or
radians) whatever the size of the net or of lambda. A gen either holds its voltage within its Q limits, or
is at its upper limit below the set point, or at its lower limit above it. Each change is located exactly, and so
is each bend of a capability curve.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.topology.graph import Graph, Tree
from pp_reconfig.kernels import ZERO, Complexes, Floats, Ints, inner, kernel
from pp_reconfig.solvers.ac.circuit import Circuit
from pp_reconfig.solvers.continuation.curve_start import LIMIT_TOLERANCE, find_start
from pp_reconfig.solvers.continuation.equations import (
    ANGLE,
    AT_MAX,
    AT_MIN,
    HOLDING,
    Q_MAX,
    Q_MAX_RISE,
    Q_MIN,
    Q_MIN_RISE,
    RISE,
    VM,
    VM_SET,
    Loading,
    Nodes,
    Q,
    connect,
    correct,
    has_positive_determinant,
    load,
    next_bend,
    pass_bend,
)

# How a curve ends.
NO_SOLUTION, SADDLE_NODE, LIMIT_INDUCED, NO_NOSE, STALLED = range(5)

LOWEST_VM_PU = 0.02
HIGHEST_LAMBDA = 1e9

_SHORTEST_STEP = 1e-8
_WANTED_ERROR = 0.02  # of the predictor
_NOSE_TOLERANCE = 1e-10
_BRANCH_POINT_STEP = 1e-4
_RECORDED_STEP = 0.01
# Typed, since numba would compile `correct` anew for each literal.
_ITERATIONS, _VM = ZERO + 7, ZERO + VM


class Task(NamedTuple):
    """A batch. Each array is broadcast along an axis of length 1."""

    open_ends: Ints  # (candidate, branch)
    demand: Complexes  # (candidate, case, bus)
    added_shunt: Complexes  # (candidate, case, bus)
    gen_p: Floats  # (case, bus)
    demand_rise: Complexes  # (case, bus)
    gen_p_rise: Floats  # (case, bus)
    q_min: Floats  # (case, bus)
    q_max: Floats
    bends: Floats  # (case, bend, 4)
    guess: Complexes  # (candidate, case, bus): voltages to try before a flat start; NaN where unknown
    longest_step: float
    with_limits: bool
    lower_branch: bool


class Record(NamedTuple):
    """The details of one curve. The arrays are empty where only its end is wanted."""

    counts: Ints  # points, the place of the nose among them, changes
    lambdas: Floats
    v: Complexes  # (point, bus)
    changes: Floats  # (change, 3): lambda, node, new role
    node: Ints  # per bus
    slope: Floats  # per bus: the tangent's voltage component at the nose


@inner
def _along(point: Floats, origin: Floats, direction: Floats, length: float) -> None:
    for row in range(len(point)):
        for column in range(3):
            point[row, column] = origin[row, column] + length * direction[row, column]


@inner
def _distance(first: Floats, second: Floats, direction: Floats, length: float) -> float:
    """From `first` to the point that lies `length` along `direction` from `second`."""
    largest = 0.0
    for node in range(len(first) - 1):
        for column in range(2):
            largest = max(largest, abs(first[node, column] - second[node, column] - length * direction[node, column]))
    return largest


@inner
def _take_tangent(nodes: Nodes, tangent: Floats, sign: float) -> tuple[int, int]:
    """Scale `by_lambda` so that its largest entry is 1 in size. Returns that entry; row -1 where nothing moves."""
    by_lambda, largest, row, column = nodes.by_lambda, 0.0, -1, 0
    for node in range(len(nodes.role)):
        for k in range(2):
            if abs(by_lambda[node, k]) > largest:
                largest, row, column = abs(by_lambda[node, k]), node, k
    _along(tangent, by_lambda, by_lambda, 0.0)
    scale = (1.0 if sign > 0 else -1.0) / largest
    for node in range(len(tangent)):
        for k in range(3):
            tangent[node, k] *= scale
    return row, column


@inner
def _bound(nodes: Nodes, node: int, upwards: bool) -> tuple[int, float]:
    """The column of a point's row that is bounded on that side, and its bound, as `correct` pins them.

    The bound is infinite if there is none. Lambda's is the next bend.
    """
    if node == len(nodes.role):
        return ZERO, next_bend(nodes, upwards)
    role, limit = nodes.role[node], Q_MAX if upwards else Q_MIN
    if role == HOLDING:
        return limit, nodes.given[node, limit]
    if role == (AT_MAX if upwards else AT_MIN):
        return _VM, nodes.given[node, VM_SET]
    return _VM, np.inf if upwards else -np.inf


@inner
def _first_bound(nodes: Nodes, point: Floats, towards: Floats, is_point: bool) -> tuple[float, int, bool]:
    """How far one can go along a direction, or what share of the way to a point, until a role changes or at a bend."""
    nearest, which, side, n = np.inf, -1, False, len(nodes.role)
    onward = towards[n, 0] - is_point * point[n, 0]
    for node in range(n + 1):
        for way in range(-1, 2 if node == n or AT_MIN <= nodes.role[node] <= HOLDING else -1, 2):
            column, bound = _bound(nodes, node, way > 0)
            tilt, column = nodes.given[node, column + RISE] if column > Q else 0.0, min(column, Q)
            slope = way * (towards[node, column] - is_point * point[node, column] - tilt * onward)
            room = way * (bound + tilt * (point[n, 0] - 1.0) - point[node, column])
            is_passed = slope > 0 and slope - room > LIMIT_TOLERANCE * (1.0 + abs(bound))
            if (is_passed if is_point else slope > LIMIT_TOLERANCE) and max(room, 0.0) / slope < nearest:
                nearest, which, side = max(room, 0.0) / slope, node, way > 0
    return nearest, which, side


@inner
def _locate_nose(nodes: Nodes, point: Floats, row: int, column: int, before: float, slope: float, with_q: bool) -> bool:
    """Move `point` back to where lambda is stationary in the parameter, which had that `slope` at `before`."""
    by_lambda, n = nodes.by_lambda, len(nodes.role)
    low, high, last, last_slope = before, point[row, column], before, slope
    for _ in range(40):
        here, here_slope = point[row, column], 1.0 / by_lambda[row, column]
        if here_slope * slope > 0:
            low = here
        else:
            high = here
        target = here - here_slope * (here - last) / (here_slope - last_slope)
        if not (target - low) * (target - high) <= 0:
            target = 0.5 * (low + high)
        if abs(here_slope * (target - here)) < _NOSE_TOLERANCE * max(point[n, 0], 1.0):
            return True
        last, last_slope = here, here_slope
        _along(point, point, by_lambda, (target - here) * here_slope)
        if not correct(nodes, point, row, column, target, _ITERATIONS, with_q):
            return False
    return False


@inner
def _append(nodes: Nodes, point: Floats, record: Record) -> None:
    """When the record is full, its last point moves on. The upper branch leaves a quarter for the lower."""
    if len(record.lambdas):
        at = min(record.counts[0], len(record.lambdas) * (3 if record.counts[1] < 0 else 4) // 4 - 1)
        record.counts[0], record.lambdas[at] = at + 1, point[len(nodes.role), 0]
        for bus in range(len(record.node)):
            node = nodes.of_bus[bus]
            angle, vm = point[node, ANGLE], point[node, VM] if node >= 0 else np.nan
            record.v[at, bus] = complex(vm * np.cos(angle), vm * np.sin(angle))


@inner
def _note_end(nodes: Nodes, point: Floats, tangent: Floats, record: Record) -> int:
    """Record the end of the upper branch. Returns the bus whose voltage moves fastest there."""
    weakest = ZERO
    for node in range(len(nodes.role)):
        if abs(tangent[node, VM]) > abs(tangent[weakest, VM]):
            weakest = node
    if len(record.lambdas):
        _append(nodes, point, record)
        record.counts[1] = record.counts[0] - 1
        for bus in range(len(record.node)):
            node = record.node[bus] = nodes.of_bus[bus]
            record.slope[bus] = tangent[node, VM] if node >= 0 else np.nan
    return nodes.head[weakest]


@inner
def _switch(nodes: Nodes, point: Floats, node: int, upwards: bool, record: Record) -> float:
    """Give a gen at a bound its next role, or pass a bend. Returns the sign of lambda's change from there on."""
    n = len(nodes.role)
    if node == n:
        pass_bend(nodes, upwards)
        return np.nan if not correct(nodes, point, n, ZERO, point[n, 0], _ITERATIONS, n > 0) else upwards - 0.5
    was_holding = nodes.role[node] == HOLDING
    nodes.role[node] = (AT_MAX if upwards else AT_MIN) if was_holding else HOLDING
    point[node, VM] = nodes.given[node, VM_SET]
    if record.counts[2] < len(record.changes) and record.counts[1] < 0:
        at = record.counts[2]
        record.changes[at, 0], record.changes[at, 1], record.changes[at, 2] = point[n, 0], node, nodes.role[node]
        record.counts[2] += 1
    if not correct(nodes, point, n, ZERO, point[n, 0], _ITERATIONS, n > 0):
        return np.nan
    tilt = nodes.given[node, Q_MAX_RISE if upwards else Q_MIN_RISE]
    slope = nodes.by_lambda[node, VM] if was_holding else nodes.by_lambda[node, Q] - tilt
    return -slope if upwards else slope


@inner
def _trace(
    nodes: Nodes, task: Task, point: Floats, trial: Floats, tangent: Floats, record: Record
) -> tuple[float, int, int]:
    """From a solved point. Returns the largest lambda, how the upper branch ends, and its weakest bus."""
    n, with_q, by_lambda = len(nodes.role), task.with_limits, nodes.by_lambda
    row, column = _take_tangent(nodes, tangent, by_lambda[n, 0])
    is_positive = has_positive_determinant(nodes)
    step, travelled = 0.5 * task.longest_step, 0.0
    ending, lambda_max, weakest = NO_SOLUTION, np.nan, -1
    length, gen, upwards, is_retry = step, -1, False, False
    _append(nodes, point, record)
    for _ in range(2000 + 20 * n + 4 * len(nodes.bends)):
        if row < 0 or step < _SHORTEST_STEP:
            break
        if not is_retry:
            length, gen, upwards = _first_bound(nodes, point, tangent, n < 0)
            if length > step:
                length, gen = step, -1
        is_retry = False
        _along(trial, point, tangent, length)
        pin_row, pin_column, value = row, column, trial[row, column]
        if gen >= 0:
            pin_row, (pin_column, value) = gen, _bound(nodes, gen, upwards)
        is_sound = correct(nodes, trial, pin_row, pin_column, value, _ITERATIONS, with_q)
        error = _distance(trial, point, tangent, length)
        sign = by_lambda[row, column] * tangent[row, column]
        has_turned = sign * tangent[n, 0] < 0
        # Without a turn, a determinant of the other sign means a leap to another branch, or a true crossing.
        has_leapt = not has_turned and has_positive_determinant(nodes) != is_positive and length > _BRANCH_POINT_STEP
        is_sound = is_sound and error <= 0.5 * length + 1e-6 and not has_leapt
        at_nose = is_sound and has_turned and ending == NO_SOLUTION
        if at_nose:
            slope = tangent[n, 0] * tangent[row, column]
            is_sound, gen = _locate_nose(nodes, trial, row, column, point[row, column], slope, with_q), -1
            length, sign = abs(trial[row, column] - point[row, column]), by_lambda[row, column] * tangent[row, column]
        if not is_sound:
            step = 0.5 * min(length, step)
            continue
        share, passed, side = _first_bound(nodes, point, trial, n > 0)
        if passed >= 0:
            step, is_retry = 0.75 * step, share > 1e-6
            if is_retry:
                length, gen, upwards = share * length, passed, side
            else:  # it left its bound and came back within this step
                step = 0.5 * min(length, step)
            continue

        _along(point, trial, tangent, 0.0)
        travelled += length
        if gen < 0:
            step = min(task.longest_step, step * min(2.0, max(0.5, np.sqrt(_WANTED_ERROR / (error + 1e-12)))))
        else:
            sign = _switch(nodes, point, gen, upwards, record)
            if np.isnan(sign):
                _along(point, trial, tangent, 0.0)
                break
        row, column = _take_tangent(nodes, tangent, sign)
        is_positive = has_positive_determinant(nodes)
        if ending == NO_SOLUTION and (at_nose or tangent[n, 0] < 0):
            ending, lambda_max = SADDLE_NODE if at_nose else LIMIT_INDUCED, point[n, 0]
            weakest = _note_end(nodes, point, tangent, record)
            if not task.lower_branch:
                break
            continue
        lowest = np.inf
        for node in range(n):
            lowest = min(lowest, point[node, VM])
        step = min(step, 0.5 * lowest)
        is_endless = lowest < LOWEST_VM_PU or point[n, 0] > HIGHEST_LAMBDA
        if ending == NO_SOLUTION and is_endless:
            return point[n, 0], NO_NOSE, _note_end(nodes, point, tangent, record)
        is_done = ending != NO_SOLUTION and (is_endless or not 1.0 < point[n, 0] <= lambda_max + 1e-8)
        if (travelled >= _RECORDED_STEP or is_done) and (ending == NO_SOLUTION or point[n, 0] <= lambda_max):
            _append(nodes, point, record)
            travelled = 0.0
        if is_done:
            break
    if ending == NO_SOLUTION:
        ending, lambda_max = (NO_NOSE, np.inf) if row < 0 else (STALLED, point[n, 0])
        weakest = _note_end(nodes, point, tangent, record)
    return lambda_max, ending, weakest


@kernel
def trace_batch(
    graph: Graph, circuit: Circuit, tree: Tree, task: Task, record: Record, lambda_max: Floats, ends: Ints
) -> None:
    """Fill the (candidate, case) arrays; `ends` holds the ending and the weakest bus."""
    demand, shunt = task.demand, task.added_shunt
    for row in range(len(task.open_ends)):
        nodes = connect(graph, circuit, task.open_ends[row], tree, task.bends.shape[1])
        shape = (len(nodes.role) + 1, 3)
        point, trial, tangent = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        for case in range(len(task.gen_p)):
            loading = Loading(
                demand[row % len(demand), case],
                task.gen_p[case],
                task.demand_rise[case],
                task.gen_p_rise[case],
                shunt[row % len(shunt), case % shunt.shape[1]],
                task.q_min[case % len(task.q_min)],
                task.q_max[case % len(task.q_max)],
                task.bends[case],
            )
            guess = task.guess[row % len(task.guess), case % task.guess.shape[1]]
            if load(circuit, loading, nodes) and find_start(
                graph, circuit, tree, nodes, guess, task.with_limits, point
            ):
                found = _trace(nodes, task, point, trial, tangent, record)
                lambda_max[row, case], ends[row, case, 0], ends[row, case, 1] = found
