"""Sparse Newton power flow, for what the sweep leaves: large meshes, and states near collapse.

Newton runs on the core. The trees that hang from it are swept between its steps, which costs
little. Where that stalls, the whole network is made the core.

It balances currents, in which the branches are linear. A balance of powers would take the voltage across a short
branch at the start for a vast loss, and set out to supply it. Where currents lead to no operating point, the last
attempt is that of runpp: powers in polar form, from its start.
"""

import numpy as np

from pp_reconfig.grid.topology.graph import Graph, Tree, grow
from pp_reconfig.kernels import ZERO, Complexes, Floats, Ints, in_place_kernel, inner
from pp_reconfig.solvers.ac.block_lu import factorise, n_blocks, substitute
from pp_reconfig.solvers.ac.circuit import GAIN, RATIO, Circuit, Y, Z
from pp_reconfig.solvers.ac.meshed_core import (
    GEN,
    GEN_AT,
    GEN_P,
    GEN_Q,
    LOAD,
    Q_MAX,
    Q_MIN,
    ROLE,
    SCRATCH,
    SOURCE,
    VM_SET,
    Core,
    Room,
    find_core,
)
from pp_reconfig.solvers.ac.newton_start import move_to_dc_start, start_at_no_load
from pp_reconfig.solvers.ac.sweep import MESHED, SOLVED
from pp_reconfig.solvers.ac.tree_layout import (
    TOLERANCE_PU,
    Batch,
    Ladder,
    Output,
    cases_of,
    draw,
    gather,
    lay_out,
    series_current,
    squared,
    take_row,
    write,
)

MAX_STEPS = 40
MAX_SETBACKS = 3  # steps that are no smaller than the smallest so far
SAME_SET_POINT_PU = 1e-5

# The attempts at a case, in their order.
_FROM_LAST_CASE, _FROM_NO_LOAD, _FROM_DC_FLOW, _AS_RUNPP = range(4)
_RUNPP_STEPS = 10
_NEARLY_PU = 1e-4  # a tenth step that is this short has met runpp's tolerance
_COLLAPSED_PU = 0.5


@inner
def _add(values: Floats, at: int, by_angle: complex, by_log_vm: complex) -> None:
    values[at, 0] += by_angle.real
    values[at, 1] += by_log_vm.real
    values[at, 2] += by_angle.imag
    values[at, 3] += by_log_vm.imag


@inner
def _linearise(
    graph: Graph, circuit: Circuit, tree: Tree, ladder: Ladder, core: Core, power: Complexes, values: Floats
) -> None:
    """The power that each node takes, and its derivatives by angle and by log |V|."""
    v, shares = ladder.v, circuit.zip_shares
    for at in range(len(values)):
        values[at, 0] = values[at, 1] = values[at, 2] = values[at, 3] = 0.0
    for node in range(len(power)):
        power[node] = 0j
    for at in core.members:
        size, demand, bus = squared(v[at]), ladder.demand[at], ladder.shares_from[at]
        vm = np.sqrt(size)
        power[core.node[at]] += v[at] * ladder.current[at].conjugate()
        by_zip = complex(
            demand.real * (shares[bus, 0] * vm + 2 * shares[bus, 1] * size),
            demand.imag * (shares[bus, 2] * vm + 2 * shares[bus, 3] * size),
        )
        _add(values, core.node[at], 0j, by_zip + 2 * size * ladder.y[at].conjugate())
    for edge in range(len(core.edges)):
        branch, a, b = core.branch[edge], core.edges[edge, 0], core.edges[edge, 1]
        v_a, v_b = v[core.head[a]], v[core.head[b]]
        z, ratio, gain = circuit.port[branch, 0, Z], circuit.port[branch, 0, RATIO], circuit.port[branch, 0, GAIN]
        # The ladder holds the no-load admittance of a tree branch already, at the end that feeds it.
        y = circuit.port[branch, 0, Y]
        own_a = 0j if tree.up[graph.ends[branch, 1]] == branch else y
        own_b = -circuit.port[branch, 1, Y] if tree.up[graph.ends[branch, 0]] == branch else 0j
        series = z.conjugate() * (1.0 / squared(z))
        delivered = series_current(circuit, branch, v_a, v_b)
        power[a] += v_a * (own_a * v_a + gain * delivered).conjugate()
        power[b] += v_b * (own_b * v_b - delivered).conjugate()
        cross_a = -v_a * (gain * series * v_b).conjugate()
        cross_b = -v_b * (ratio * series * v_a).conjugate()
        _add(values, a, 1j * cross_a, cross_a + 2 * squared(v_a) * (own_a + gain * ratio * series).conjugate())
        _add(values, b, 1j * cross_b, cross_b + 2 * squared(v_b) * (own_b + series).conjugate())
        _add(values, core.slots[edge, 0], -1j * cross_a, cross_a)
        _add(values, core.slots[edge, 1], -1j * cross_b, cross_b)


@inner
def _hold(role: int, values: Floats, at: int, diagonal: float) -> None:
    """Replace the equations of what is held by "no change"."""
    if role != LOAD:
        values[at, 2], values[at, 3] = 0.0, diagonal
    if role == SOURCE:
        values[at, 0], values[at, 1] = diagonal, 0.0


@inner
def _is_operating_point(values: Floats, n: int) -> bool:
    """From the factors of the Jacobian. A pivot's determinant is positive at light load, and turns at a nose."""
    for node in range(n):  # noqa: SIM110
        if not values[node, 0] * values[node, 3] > values[node, 1] * values[node, 2]:
            return False
    return True


@inner
def _has_collapsed(v: Complexes, count: int) -> bool:
    for at in range(count):  # noqa: SIM110
        if squared(v[at]) < _COLLAPSED_PU**2:
            return True
    return False


@inner
def _converge(graph: Graph, circuit: Circuit, tree: Tree, ladder: Ladder, core: Core, polar: bool, room: Room) -> bool:
    v, current, above, node_of = ladder.v, ladder.current, ladder.above, core.node
    count, n = len(node_of), len(core.head)
    power, values, step = room.power[:n], room.jacobian[: n_blocks(core.pattern)], room.step
    role, gen_p, vm_set = room.ints[ROLE], room.gens[GEN_P], room.gens[VM_SET]
    smallest, change, setbacks = np.inf, np.inf, 0
    for turn in range(MAX_STEPS):
        draw(circuit, count, ladder)
        for at in range(count - 1, -1, -1):
            if node_of[at] < 0:
                current[above[at]] += ladder.gain[at] * current[at]
        _linearise(graph, circuit, tree, ladder, core, power, values)
        if polar and turn >= _RUNPP_STEPS and change > _NEARLY_PU**2:
            return False
        for edge in range(len(core.edges)):
            for end in range(2):
                _hold(role[core.edges[edge, end]], values, core.slots[edge, end], 0.0)
        for node in range(n):
            # A gen supplies the Q that its node takes, but what the node takes at the start means nothing.
            lacking = complex(gen_p[node] - power[node].real, 0.0 if turn and role[node] == GEN else -power[node].imag)
            if not polar:
                _add(values, node, 1j * lacking, lacking)
            _hold(role[node], values, node, 1.0)
            step[node, 0], step[node, 1] = lacking.real, lacking.imag
            if role[node] == GEN:
                step[node, 1] = vm_set[node] / np.sqrt(squared(v[core.head[node]])) - 1.0
            elif role[node] == SOURCE:
                step[node, 0] = step[node, 1] = 0.0
        factorise(core.pattern, values, room.ints[SCRATCH])
        substitute(core.pattern, values, step)
        change = total = 0.0
        for at in range(count):
            node = node_of[at]
            if node < 0:
                new = ladder.ratio[at] * v[above[at]] - ladder.z[at] * current[at]
            elif polar:
                new = v[at] * (1.0 + step[node, 1]) * complex(np.cos(step[node, 0]), np.sin(step[node, 0]))
            else:
                new = v[at] * complex(1.0 + step[node, 1], step[node, 0])
            moved = squared(new - v[at])
            change, total = moved if moved > change else change, total + moved
            v[at] = new
        if not total < np.inf:
            return False
        if change < TOLERANCE_PU**2:
            return True
        setbacks += not change < smallest
        if setbacks > MAX_SETBACKS and not polar:
            return False
        smallest = min(smallest, change)
    return False


@inner
def _load_case(circuit: Circuit, tree: Tree, count: int, batch: Batch, row: int, case: int, ladder: Ladder) -> None:
    first = cases_of(circuit, batch, row)[0]
    for at in range(count):
        ladder.demand[at], ladder.y[at] = circuit.demand[first + case, tree.order[at]], ladder.fixed_y[at]
    for at in range(count if len(batch.added_demand) else 0):
        ladder.demand[at] += batch.added_demand[row, min(case, batch.added_demand.shape[1] - 1), tree.order[at]]
    for at in range(count if len(batch.added_shunt) else 0):
        ladder.y[at] += batch.added_shunt[row, min(case, batch.added_shunt.shape[1] - 1), tree.order[at]]


@inner
def _load_gens(graph: Graph, circuit: Circuit, tree: Tree, core: Core, case: int, room: Room) -> bool:
    """False where two set points meet on one node, which runpp refuses too."""
    role, gens = room.ints[ROLE], room.gens
    for node in range(len(core.head)):
        role[node] = LOAD
        gens[GEN_P, node] = gens[Q_MIN, node] = gens[Q_MAX, node] = gens[VM_SET, node] = 0.0
    for at in core.members:
        node, bus = core.node[at], tree.order[at]
        vm = np.sqrt(squared(circuit.v_set[bus]))
        if vm > 0:
            if gens[VM_SET, node] > 0 and abs(vm - gens[VM_SET, node]) > SAME_SET_POINT_PU:
                return False
            role[node] = SOURCE if node < len(graph.sources) else GEN
            gens[VM_SET, node], room.ints[GEN_AT, node] = vm, at
            gens[GEN_P, node] += circuit.gen_p[case, bus]
            gens[Q_MIN, node] += circuit.q_min[case % len(circuit.q_min), bus]
            gens[Q_MAX, node] += circuit.q_max[case % len(circuit.q_max), bus]
    return True


@inner
def _fix_gens_at_limits(circuit: Circuit, ladder: Ladder, core: Core, room: Room) -> bool:
    """As in runpp: every gen beyond a Q limit is fixed there, joins the bus' demand, and is never released."""
    role, gens, limited = room.ints[ROLE], room.gens, False
    for node in range(len(core.head)):
        gens[GEN_Q, node] = room.power[node].imag
    for at in core.members:  # runpp judges the limit with the demand at 1 pu
        bus, size = ladder.shares_from[at], squared(ladder.v[at])
        swing = circuit.zip_shares[bus, 2] * (np.sqrt(size) - 1) + circuit.zip_shares[bus, 3] * (size - 1)
        gens[GEN_Q, core.node[at]] -= ladder.demand[at].imag * swing
    for node in range(len(core.head)):
        q = min(max(gens[GEN_Q, node], gens[Q_MIN, node]), gens[Q_MAX, node])
        if role[node] == GEN and abs(q - gens[GEN_Q, node]) > 0:
            ladder.demand[room.ints[GEN_AT, node]] -= complex(gens[GEN_P, node], q)
            role[node], gens[GEN_P, node], limited = LOAD, 0.0, True
    return limited


@inner
def _solve_case(
    graph: Graph, circuit: Circuit, tree: Tree, n_chords: int, ladder: Ladder, core: Core, attempt: int, room: Room
) -> bool:
    v, n, polar = ladder.v, len(core.head), attempt == _AS_RUNPP
    if attempt != _FROM_LAST_CASE:
        start_at_no_load(graph, circuit, tree, len(core.node), n_chords > 0, ladder)
        for k in range(n_chords):
            a, b = ladder.place[graph.ends[tree.chords[k], 0]], ladder.place[graph.ends[tree.chords[k], 1]]
            if graph.is_ideal[tree.chords[k]] and squared(v[a] - v[b]) > SAME_SET_POINT_PU**2:
                return False
    if attempt >= _FROM_DC_FLOW:
        move_to_dc_start(circuit, ladder, core, room)
    while True:
        converged = _converge(graph, circuit, tree, ladder, core, polar, room)
        is_sound = converged and _is_operating_point(room.jacobian, n)
        # runpp fixes gens at their limits even where no Q could hold their voltages, and may converge then.
        if not (is_sound or polar):
            return False
        if not _fix_gens_at_limits(circuit, ladder, core, room):
            # A series capacitor, or gens that pull against each other, can turn a pivot at a healthy voltage.
            return is_sound or (converged and not _has_collapsed(v, len(core.node)))


@inner
def _find_currents(
    graph: Graph, circuit: Circuit, tree: Tree, n_chords: int, ladder: Ladder, core: Core, room: Room
) -> None:
    """By Kirchhoff's law, since voltages say nothing about those in ideal switches."""
    v, count = ladder.v, len(core.node)
    draw(circuit, count, ladder)
    for node in range(len(core.head)):
        if room.ints[ROLE, node] == GEN:
            at = room.ints[GEN_AT, node]
            ladder.current[at] -= (
                complex(room.gens[GEN_P, node], -room.power[node].imag) * v[at] * (1.0 / squared(v[at]))
            )
    for k in range(n_chords):
        branch = tree.chords[k]
        if not graph.is_ideal[branch]:
            a, b = ladder.place[graph.ends[branch, 0]], ladder.place[graph.ends[branch, 1]]
            delivered = series_current(circuit, branch, v[a], v[b])
            ladder.current[a] += circuit.port[branch, 0, Y] * v[a] + circuit.port[branch, 0, GAIN] * delivered
            ladder.current[b] -= delivered
    gather(len(graph.sources), count, ladder)


@in_place_kernel
def newton_batch(
    graph: Graph, circuit: Circuit, batch: Batch, tree: Tree, ladder: Ladder, room: Room, out: Output, status: Ints
) -> bool:
    """Solve the rows that the sweep left. False where that needs more room; a further call goes on from there."""
    for row in range(len(status)):
        if status[row] == SOLVED:
            continue
        take_row(circuit, batch, row)
        state, (first, n_cases) = batch.open_ends[row], cases_of(circuit, batch, row)
        count, n_chords = grow(graph, state, tree)
        lay_out(graph, circuit, state, tree, count, ladder)
        # A tree without gens has no voltage across a branch at no load, so no other start does better.
        last_attempt = _AS_RUNPP if n_chords or len(circuit.gen_buses) else _FROM_NO_LOAD
        whole, case, attempt = status[row] != MESHED, ZERO, ZERO + _FROM_NO_LOAD
        while case < n_cases and attempt <= last_attempt:
            fits, core = find_core(graph, circuit.gen_buses, tree, count, n_chords, ladder, whole, room)
            if not fits:
                return False
            while case < n_cases and attempt <= last_attempt:
                _load_case(circuit, tree, count, batch, row, case, ladder)
                is_posed = _load_gens(graph, circuit, tree, core, first + case, room)
                if is_posed and _solve_case(graph, circuit, tree, n_chords, ladder, core, attempt, room):
                    _find_currents(graph, circuit, tree, n_chords, ladder, core, room)
                    write(graph, circuit, state, tree, ladder, out, row, case)
                    case, attempt = case + 1, _FROM_LAST_CASE
                elif attempt == _FROM_NO_LOAD and len(core.members) < count:
                    # The angles of a large mesh lie far from those at no load.
                    whole, attempt = True, _FROM_DC_FLOW if n_chords else attempt
                    break
                else:
                    attempt += 1
        out.converged[row], status[row] = case == n_cases, SOLVED
    return True
