"""Backward/forward sweep in phase coordinates, for trees (Cheng and Shirmohammadi 1995)."""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.model import OPEN_FROM, OPEN_TO
from pp_reconfig.grid.phases import ALL_PHASES
from pp_reconfig.grid.topology.graph import UNREACHED, Graph, Tree, grow
from pp_reconfig.kernels import Bools, Complexes, Floats, Ints, inner, kernel
from pp_reconfig.solvers.ac.circuit import GAIN, RATIO, Y, Z
from pp_reconfig.solvers.ac.tree_layout import TOLERANCE_PU, squared

SOLVED, MESHED, FAILED = 0, 1, 2
MAX_SWEEPS = 200

Triple = tuple[complex, complex, complex]


class PhaseCircuit(NamedTuple):
    port: Complexes  # (branch, end at which it is fed, 4, 3, 3): as in `Circuit`, with matrices
    is_plain: Bools  # a series impedance and nothing else
    conductors: Ints
    length_km: Floats
    percent_per_pu: Floats
    rated_by_power: Bools
    ka_per_pu: Floats
    shunt: Complexes  # (bus, 3, 3)
    has_shunt: Bools
    v_set: Complexes  # (bus, phase)
    source_z: Complexes  # (bus, 3, 3)
    balanced: Complexes
    wye: Complexes
    delta: Complexes
    has_delta: Bools
    generates: Bools
    mw_per_pu: float
    stays_charged: Bools
    upgrades: bool
    uncoupled_losses: bool


class Wiring(NamedTuple):
    """One candidate's tree, by bus."""

    phases: Ints
    like: Ints  # the branch whose data the feeding branch has: itself, unless it is upgraded
    stretch: Floats  # of that branch's impedance
    end: Ints  # the end of the feeding branch that lies at the parent


class PhaseOutput(NamedTuple):
    loss_mw: Floats
    vm_pu: Floats
    current_ka: Floats
    loading_percent: Floats


def empty_wiring(n_bus: int) -> Wiring:
    return Wiring(np.zeros(n_bus, np.uint8), np.zeros(n_bus, np.int32), np.ones(n_bus), np.zeros(n_bus, np.int32))


@inner
def _times(m: Complexes, x: Triple) -> Triple:
    return (
        m[0, 0] * x[0] + m[0, 1] * x[1] + m[0, 2] * x[2],
        m[1, 0] * x[0] + m[1, 1] * x[1] + m[1, 2] * x[2],
        m[2, 0] * x[0] + m[2, 1] * x[1] + m[2, 2] * x[2],
    )


@inner
def _at(values: Complexes, bus: int) -> Triple:
    return values[bus, 0], values[bus, 1], values[bus, 2]


@inner
def _add(values: Complexes, bus: int, x: Triple) -> None:
    for phase in range(3):
        values[bus, phase] += x[phase]


@inner
def _drawn(power: complex, voltage: complex) -> complex:
    return power.conjugate() * voltage * (1.0 / squared(voltage))


@inner
def _wire(graph: Graph, circuit: PhaseCircuit, tree: Tree, count: int, added: Complexes, wiring: Wiring) -> None:
    phases, like, parent = wiring.phases, wiring.like, tree.parent
    for at in range(count):
        bus = tree.order[at]
        phases[bus], like[bus], wiring.stretch[bus] = ALL_PHASES, tree.up[bus], 1.0
        if parent[bus] >= 0:
            phases[bus] = phases[parent[bus]] & circuit.conductors[like[bus]]
            wiring.end[bus] = 1 if graph.ends[like[bus], 0] == bus else 0
    for at in range(count if circuit.upgrades else 0):
        bus = top = tree.order[at]
        generates = circuit.generates[bus]
        for case in range(len(added)):
            generates |= added[case, bus].real < 0
        while generates and phases[top] != ALL_PHASES:
            top = parent[top]
        if top != bus and parent[top] >= 0 and circuit.length_km[like[top]] > 0:
            while bus != top:
                phases[bus], like[bus] = ALL_PHASES, like[top]
                wiring.stretch[bus] = circuit.length_km[tree.up[bus]] / circuit.length_km[like[top]]
                bus = parent[bus]


@kernel
def wire(graph: Graph, circuit: PhaseCircuit, tree: Tree, added: Complexes, wiring: Wiring) -> None:
    _wire(graph, circuit, tree, len(tree.order), added, wiring)


@inner
def _load(
    circuit: PhaseCircuit, tree: Tree, count: int, added: Complexes, case: int, wiring: Wiring, demand: Complexes
) -> bool:
    """False where a load sits on a phase that does not reach it."""
    delta = circuit.delta[case]
    for at in range(count):
        bus = tree.order[at]
        phases = wiring.phases[bus]
        if not phases:
            return False
        spread = circuit.balanced[case, bus] + (added[case, bus] if len(added) else 0j)
        spread *= 3.0 / ((phases & 1) + (phases >> 1 & 1) + (phases >> 2))
        for phase in range(3):
            demand[bus, phase] = circuit.wye[case, bus, phase]
            if phases >> phase & 1:
                demand[bus, phase] += spread
            elif demand[bus, phase] != 0 or delta[bus, phase] != 0 or delta[bus, (phase + 2) % 3] != 0:
                return False
    return True


@inner
def _backward(
    circuit: PhaseCircuit,
    tree: Tree,
    count: int,
    case: int,
    wiring: Wiring,
    demand: Complexes,
    v: Complexes,
    i: Complexes,
) -> None:
    """Add to `i`, which holds what open lines draw, until it is what each feeding branch delivers."""
    for at in range(count - 1, -1, -1):
        bus = tree.order[at]
        for phase in range(3):
            if demand[bus, phase] != 0:
                i[bus, phase] += _drawn(demand[bus, phase], v[bus, phase])
        if circuit.has_shunt[bus]:
            _add(i, bus, _times(circuit.shunt[bus], _at(v, bus)))
        for phase in range(3 if circuit.has_delta[bus] else 0):
            between = _drawn(circuit.delta[case, bus, phase], v[bus, phase] - v[bus, (phase + 1) % 3])
            i[bus, phase] += between
            i[bus, (phase + 1) % 3] -= between
        for phase in range(3):
            if not wiring.phases[bus] >> phase & 1:
                i[bus, phase] = 0
        above, branch = tree.parent[bus], tree.up[bus]
        if above < 0:
            continue
        if circuit.is_plain[branch] or wiring.like[bus] != branch:
            _add(i, above, _at(i, bus))
        else:
            _add(i, above, _times(circuit.port[branch, wiring.end[bus], GAIN], _at(i, bus)))
            _add(i, above, _times(circuit.port[branch, wiring.end[bus], Y], _at(v, above)))


@inner
def _forward(circuit: PhaseCircuit, tree: Tree, count: int, wiring: Wiring, v: Complexes, i: Complexes) -> float:
    """Returns the square of the largest change. An absent phase carries its parent's voltage along."""
    change = 0.0
    for at in range(count):
        bus = tree.order[at]
        above, branch = tree.parent[bus], tree.up[bus]
        if above < 0:
            ideal, drop = _at(circuit.v_set, bus), _times(circuit.source_z[bus], _at(i, bus))
        else:
            ideal, drop = _at(v, above), _times(circuit.port[wiring.like[bus], wiring.end[bus], Z], _at(i, bus))
            if not circuit.is_plain[branch] and wiring.like[bus] == branch:
                ideal = _times(circuit.port[branch, wiring.end[bus], RATIO], ideal)
        for phase in range(3):
            new = ideal[phase] - wiring.stretch[bus] * drop[phase]
            step = squared(new - v[bus, phase])
            if not step <= change:
                change = step if step == step else np.inf
            v[bus, phase] = new
    return change


@inner
def _open_end(graph: Graph, circuit: PhaseCircuit, open_ends: Ints, tree: Tree, branch: int) -> int:
    """The end at which an open branch is still charged, or -1."""
    end = 1 if open_ends[branch] == OPEN_FROM else 0 if open_ends[branch] == OPEN_TO else -1
    return (
        end if end >= 0 and circuit.stays_charged[branch] and tree.parent[graph.ends[branch, end]] != UNREACHED else -1
    )


@inner
def _meter(
    circuit: PhaseCircuit, branch: int, like: int, end: int, v: Triple, i: Triple, out: PhaseOutput, row: int, case: int
) -> float:
    """Note the current `i` into one end of a branch. Returns the power that goes in."""
    taken = 0.0
    for phase in range(3):
        size, where = np.sqrt(squared(i[phase])), (row, 3 * case + phase, branch)
        out.current_ka[where] = max(out.current_ka[where], size * circuit.ka_per_pu[branch, end])
        if circuit.rated_by_power[branch]:
            size *= np.sqrt(squared(v[phase]))
        out.loading_percent[where] = max(out.loading_percent[where], size * circuit.percent_per_pu[like, end])
        taken += (v[phase] * i[phase].conjugate()).real
    return taken


@inner
def _write(
    circuit: PhaseCircuit,
    tree: Tree,
    count: int,
    wiring: Wiring,
    v: Complexes,
    i: Complexes,
    out: PhaseOutput,
    row: int,
    case: int,
) -> float:
    """Store the voltages and the closed branches. Returns their loss."""
    loss = 0.0
    for at in range(count):
        bus = tree.order[at]
        phases, total, n_phases = wiring.phases[bus], 0.0, 0
        for phase in range(3):
            if phases >> phase & 1:
                out.vm_pu[row, 3 * case + phase, bus] = size = np.sqrt(squared(v[bus, phase]))
                total, n_phases = total + size, n_phases + 1
        for phase in range(3):
            if not phases >> phase & 1:
                out.vm_pu[row, 3 * case + phase, bus] = total / n_phases
        above, branch, like, end = tree.parent[bus], tree.up[bus], wiring.like[bus], wiring.end[bus]
        if above < 0:
            continue
        fed = _at(i, bus)
        if not circuit.is_plain[branch] and like == branch:
            a, b = _times(circuit.port[branch, end, GAIN], fed), _times(circuit.port[branch, end, Y], _at(v, above))
            fed = a[0] + b[0], a[1] + b[1], a[2] + b[2]
        taken = _meter(circuit, branch, like, end, _at(v, above), fed, out, row, case)
        taken -= _meter(circuit, branch, like, 1 - end, _at(v, bus), _at(i, bus), out, row, case)
        if circuit.uncoupled_losses and circuit.length_km[branch] > 0:
            taken = 0.0
            for phase in range(3):
                if phases >> phase & 1:
                    z = wiring.stretch[bus] * circuit.port[like, end, Z, phase, phase]
                    taken += squared(v[above, phase] - v[bus, phase]) * z.real / squared(z)
        loss += taken
    return loss


@kernel
def sweep_phases(
    graph: Graph,
    circuit: PhaseCircuit,
    open_ends: Ints,
    added: Complexes,
    tree: Tree,
    wiring: Wiring,
    out: PhaseOutput,
    status: Ints,
) -> None:
    """`out` comes with NaN for voltages and 0 for the rest. `added` has no cases where nothing is added."""
    work = np.zeros((3, len(tree.parent), 3), np.complex128)
    demand, v, i = work[0], work[1], work[2]
    charged = np.empty((len(graph.ends), 2), np.int64)
    for row in range(len(status)):
        count, n_chords = grow(graph, open_ends[row], tree)
        status[row] = MESHED if n_chords else SOLVED
        _wire(graph, circuit, tree, count, added[row], wiring)
        n_charged = 0
        for branch in range(len(graph.ends)):
            end = _open_end(graph, circuit, open_ends[row], tree, branch)
            if end >= 0:
                charged[n_charged, 0], charged[n_charged, 1] = branch, end
                n_charged += 1
        for case in range(0 if n_chords else len(circuit.balanced)):
            change, is_loaded = np.inf, _load(circuit, tree, count, added[row], case, wiring, demand)
            for sweep in range(MAX_SWEEPS if is_loaded else 0):
                for bus in range(len(i)):
                    i[bus, 0] = i[bus, 1] = i[bus, 2] = 0
                if sweep:  # the first sets the voltages at no load
                    for k in range(n_charged):
                        bus = graph.ends[charged[k, 0], charged[k, 1]]
                        _add(i, bus, _times(circuit.port[charged[k, 0], charged[k, 1], Y], _at(v, bus)))
                    _backward(circuit, tree, count, case, wiring, demand, v, i)
                change = _forward(circuit, tree, count, wiring, v, i)
                if sweep and not TOLERANCE_PU**2 <= change < 1.0:
                    break
            if not change < TOLERANCE_PU**2:
                status[row] = FAILED
                break
            loss = _write(circuit, tree, count, wiring, v, i, out, row, case)
            for k in range(n_charged):
                branch, end = charged[k, 0], charged[k, 1]
                live = _at(v, graph.ends[branch, end])
                drawn = _times(circuit.port[branch, end, Y], live)
                loss += _meter(circuit, branch, branch, end, live, drawn, out, row, case)
            for phase in range(3):
                out.loss_mw[row, 3 * case + phase] = loss * circuit.mw_per_pu
