"""Sparse Newton power flow, for meshes, voltage-controlled buses and states near collapse.

Newton runs on the core: the loops, the gens and their paths to a source. The trees that hang from
the core are swept between its steps, so a feeder behind parallel transformers costs little more than a
tree. Where that stalls, the whole network is made the core.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.graph import Graph, Tree, grow
from pp_reconfig.kernels import ZERO, Complexes, Floats, Ints, in_place_kernel, inner
from pp_reconfig.solvers.block_lu import (
    FIRST,
    PIVOTS,
    RANK,
    WORK_ROWS,
    Pattern,
    analyse_into,
    factorise,
    locate,
    n_blocks,
    substitute,
)
from pp_reconfig.solvers.circuit import GAIN, RATIO, Circuit, Y, Z
from pp_reconfig.solvers.ladder import (
    TOLERANCE_PU,
    Batch,
    Ladder,
    Output,
    draw,
    gather,
    lay_out,
    series_current,
    squared,
    start_case,
    write,
)
from pp_reconfig.solvers.sweep import MESHED, SOLVED

MAX_STEPS = 40
MAX_SETBACKS = 3  # steps that are no smaller than the smallest so far
SAME_SET_POINT_PU = 1e-5

LOAD, GEN, SOURCE = 0, 1, 2


class Core(NamedTuple):
    """Buses that ideal switches fuse are one node. An edge is a branch with impedance."""

    node: Ints  # per place; -1 outside the core
    members: Ints  # the places in the core
    head: Ints  # per node: its first place
    edges: Ints  # (edge, 2) nodes
    branch: Ints  # per edge
    slots: Ints  # (edge, 2): the blocks (from, to) and (to, from)
    pattern: Pattern


class Room(NamedTuple):
    """The arrays that the method works in, each of the greatest size that it may need."""

    ints: Ints  # a row for each list of places, nodes or edges
    pairs: Ints  # (2, edge, 2)
    work: Ints
    fill: Ints  # (2, entry)
    gens: Floats  # a row for each of the gens' values, by node
    power: Complexes  # per node
    jacobian: Floats
    step: Floats


_INSIDE, _NODE, _MEMBERS, _HEAD, _BRANCH, _ROLE, _GEN_AT, _SCRATCH = range(8)


def empty_room(graph: Graph, fill: int) -> Room:
    """`fill` is the number of entries of the factors that there is room for, per branch."""
    n, n_edges = len(graph.has_ideal) + 1, len(graph.ends)
    entries = fill * (n_edges + 2)
    return Room(
        ints=np.empty((8, max(n, n_edges)), np.int64),
        pairs=np.empty((2, n_edges, 2), np.int64),
        work=np.empty((WORK_ROWS, n), np.int64),
        fill=np.empty((2, entries), np.int64),
        gens=np.empty((5, n)),
        power=np.empty(n, complex),
        jacobian=np.empty((n + 2 * entries, 4)),
        step=np.empty((n, 2)),
    )


@inner
def _find_core(
    graph: Graph, gen_buses: Ints, tree: Tree, count: int, n_chords: int, ladder: Ladder, whole: bool, room: Room
) -> tuple[bool, Core]:
    """False where the room is too small for the factors."""
    first, place = len(graph.sources), ladder.place
    inside = room.ints[_INSIDE]
    for at in range(count):
        inside[at] = 0
    for k in range(n_chords):
        inside[place[graph.ends[tree.chords[k], 0]]] = inside[place[graph.ends[tree.chords[k], 1]]] = 1
    for bus in gen_buses:
        if place[bus] >= 0:
            inside[place[bus]] = 1
    for at in range(count - 1, -1, -1):
        if whole or at < first:
            inside[at] = 1
        elif inside[at]:
            inside[ladder.above[at]] = 1

    node, members, head, branch = room.ints[_NODE], room.ints[_MEMBERS], room.ints[_HEAD], room.ints[_BRANCH]
    n_members = n_nodes = n_edges = ZERO
    for at in range(count):
        node[at] = -1
        if at >= first and ladder.z[at] == 0:
            node[at] = node[ladder.above[at]]
        elif inside[at]:
            node[at], head[n_nodes] = n_nodes, at
            n_nodes += 1
            if at >= first:
                branch[n_edges] = tree.up[tree.order[at]]
                n_edges += 1
        if node[at] >= 0:
            members[n_members] = at
            n_members += 1
    for k in range(n_chords):
        if not graph.is_ideal[tree.chords[k]]:
            branch[n_edges] = tree.chords[k]
            n_edges += 1
    edges, slots = room.pairs[0][:n_edges], room.pairs[1][:n_edges]
    for edge in range(n_edges):
        for end in range(2):
            edges[edge, end] = node[place[graph.ends[branch[edge], end]]]
    work, later = room.work, room.fill[1]
    fits = analyse_into(n_nodes, edges, work, room.fill[0], later)
    pattern = Pattern(work[PIVOTS][:n_nodes], work[RANK], work[FIRST], later[: work[FIRST, n_nodes]])
    for edge in range(n_edges if fits else 0):
        for end in range(2):
            slots[edge, end] = locate(pattern, edges[edge, end], edges[edge, 1 - end])
    return fits, Core(node[:count], members[:n_members], head[:n_nodes], edges, branch[:n_edges], slots, pattern)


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
def _converge(
    graph: Graph, circuit: Circuit, tree: Tree, ladder: Ladder, core: Core, role: Ints, gen_p: Floats, room: Room
) -> bool:
    v, current, above, node_of = ladder.v, ladder.current, ladder.above, core.node
    count, n = len(node_of), len(role)
    power, values = room.power[:n], room.jacobian[: n_blocks(core.pattern)]
    step, scratch = room.step, room.ints[_SCRATCH]
    smallest, setbacks = np.inf, 0
    for _ in range(MAX_STEPS):
        draw(circuit, count, ladder)
        for at in range(count - 1, -1, -1):
            if node_of[at] < 0:
                current[above[at]] += ladder.gain[at] * current[at]
        _linearise(graph, circuit, tree, ladder, core, power, values)
        for edge in range(len(core.edges)):
            for end in range(2):
                _hold(role[core.edges[edge, end]], values, core.slots[edge, end], 0.0)
        for node in range(n):
            _hold(role[node], values, node, 1.0)
            step[node, 0] = 0.0 if role[node] == SOURCE else gen_p[node] - power[node].real
            step[node, 1] = -power[node].imag if role[node] == LOAD else 0.0
        factorise(core.pattern, values, scratch)
        substitute(core.pattern, values, step)
        change = 0.0
        for at in range(count):
            node = node_of[at]
            if node >= 0:
                if not step[node, 1] > -1.0:
                    return False
                new = v[at] * (1.0 + step[node, 1]) * complex(np.cos(step[node, 0]), np.sin(step[node, 0]))
            else:
                new = ladder.ratio[at] * v[above[at]] - ladder.z[at] * current[at]
            change = max(change, squared(new - v[at]))
            v[at] = new
        if change < TOLERANCE_PU**2:
            return True
        setbacks += not change < smallest
        if setbacks > MAX_SETBACKS:
            return False
        smallest = min(smallest, change)
    return False


@inner
def _solve_case(
    graph: Graph, circuit: Circuit, tree: Tree, n_chords: int, ladder: Ladder, core: Core, case: int, room: Room
) -> bool:
    v, n, count, first = ladder.v, len(core.head), len(core.node), len(graph.sources)
    role, gen_at, power, gens = room.ints[_ROLE][:n], room.ints[_GEN_AT], room.power, room.gens
    gen_p, gen_q, q_min, q_max, vm_set = gens[0], gens[1], gens[2], gens[3], gens[4]
    for node in range(n):
        role[node] = LOAD
        gen_p[node] = q_min[node] = q_max[node] = vm_set[node] = 0.0
    for at in core.members:
        node, bus = core.node[at], tree.order[at]
        vm = np.sqrt(squared(circuit.v_set[bus]))
        if vm > 0:
            if vm_set[node] > 0 and abs(vm - vm_set[node]) > SAME_SET_POINT_PU:
                return False  # runpp refuses two set points on one node
            role[node] = SOURCE if node < first else GEN
            vm_set[node], gen_at[node] = vm, at
            gen_p[node] += circuit.gen_p[case, bus]
            q_min[node] += circuit.q_min[bus]
            q_max[node] += circuit.q_max[bus]
    for k in range(n_chords):
        a, b = ladder.place[graph.ends[tree.chords[k], 0]], ladder.place[graph.ends[tree.chords[k], 1]]
        if graph.is_ideal[tree.chords[k]] and squared(v[a] - v[b]) > SAME_SET_POINT_PU**2:
            return False
    if n_chords > 0:
        # Taps multiply up along the paths of a mesh, so its no-load voltages are a poor start.
        for at in range(first, count):
            v[at] *= np.sqrt(squared(v[ladder.above[at]]) / squared(v[at]))
    for at in core.members:
        if role[core.node[at]] == GEN:
            v[at] *= vm_set[core.node[at]] / np.sqrt(squared(v[at]))

    # As in runpp: every gen beyond a Q limit is fixed there, joins the bus' demand, and is never released.
    limited = True
    while limited:
        if not _converge(graph, circuit, tree, ladder, core, role, gen_p, room):
            return False
        limited = False
        for node in range(n):
            gen_q[node] = power[node].imag
        for at in core.members:  # runpp judges the limit with the demand at 1 pu
            bus, size = ladder.shares_from[at], squared(v[at])
            swing = circuit.zip_shares[bus, 2] * (np.sqrt(size) - 1) + circuit.zip_shares[bus, 3] * (size - 1)
            gen_q[core.node[at]] -= ladder.demand[at].imag * swing
        for node in range(n):
            q = min(max(gen_q[node], q_min[node]), q_max[node])
            if role[node] == GEN and q != gen_q[node]:
                ladder.demand[gen_at[node]] -= complex(gen_p[node], q)
                role[node], gen_p[node], limited = LOAD, 0.0, True

    # Currents by Kirchhoff's law, since voltages say nothing about those in ideal switches.
    draw(circuit, count, ladder)
    for node in range(n):
        if role[node] == GEN:
            at = gen_at[node]
            ladder.current[at] -= complex(gen_p[node], -power[node].imag) * v[at] * (1.0 / squared(v[at]))
    for k in range(n_chords):
        branch = tree.chords[k]
        if not graph.is_ideal[branch]:
            a, b = ladder.place[graph.ends[branch, 0]], ladder.place[graph.ends[branch, 1]]
            delivered = series_current(circuit, branch, v[a], v[b])
            ladder.current[a] += circuit.port[branch, 0, Y] * v[a] + circuit.port[branch, 0, GAIN] * delivered
            ladder.current[b] -= delivered
    gather(first, count, ladder)
    return True


@in_place_kernel
def newton_batch(
    graph: Graph, circuit: Circuit, batch: Batch, tree: Tree, ladder: Ladder, room: Room, out: Output, status: Ints
) -> bool:
    """Solve the rows that the sweep left. False where that needs more room; a further call goes on from there."""
    for row in range(len(status)):
        if status[row] == SOLVED:
            continue
        state = batch.open_ends[row]
        count, n_chords = grow(graph, state, tree)
        lay_out(graph, circuit, state, tree, count, ladder)
        whole, case = status[row] != MESHED, ZERO
        while case < len(circuit.demand):
            fits, core = _find_core(graph, circuit.gen_buses, tree, count, n_chords, ladder, whole, room)
            if not fits:
                return False
            while case < len(circuit.demand):
                start_case(graph, circuit, tree, count, batch, row, case, ladder)
                if not _solve_case(graph, circuit, tree, n_chords, ladder, core, case, room):
                    break
                write(graph, circuit, state, tree, ladder, out, row, case)
                case += 1
            if len(core.members) == count:
                break
            whole = True
        out.converged[row], status[row] = case == len(circuit.demand), SOLVED
    return True
