"""One switch state laid out in tree order, and the passes over it that Newton's method makes."""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.model import OPEN_FROM, OPEN_TO
from pp_reconfig.grid.topology.graph import Graph, Tree
from pp_reconfig.kernels import ZERO, Bools, Complexes, Floats, Ints, inner
from pp_reconfig.solvers.ac.circuit import GAIN, RATIO, Circuit, Y, Z

TOLERANCE_PU = 1e-9
# Columns of `Batch.tapped`.
TAPPED_BRANCH, TAPPED_STAYS_CHARGED = range(2)


class Ladder(NamedTuple):
    """All but `place` is indexed by place in the tree's order; the sources come first."""

    place: Ints  # per bus; -1 where unsupplied
    above: Ints
    fed_end: Ints  # the end of the feeding branch that lies at the parent
    shares_from: Ints  # the bus whose ZIP shares apply
    ratio: Complexes
    z: Complexes
    gain: Complexes
    fixed_y: Complexes  # the bus' shunt, with what its outgoing and open branches draw at no load
    y: Complexes  # and with what the candidate adds
    demand: Complexes
    v: Complexes
    current: Complexes  # delivered by the feeding branch


class Batch(NamedTuple):
    """The arrays of `Settings`; those that it lacks are empty."""

    open_ends: Ints
    added_demand: Complexes  # either has all cases, or one that stands for all
    added_shunt: Complexes
    held: Ints = np.empty(0, np.int64)  # the buses with a set point of the candidate's own
    v_set: Complexes = np.empty((0, 0), complex)  # (candidate, held bus)
    tapped: Ints = np.empty((0, 2), np.int64)  # a row per branch with values of the candidate's own
    port: Complexes = np.empty((0, 0, 2, 4), complex)  # (candidate, tapped branch, end, 4)
    only_case: Ints = np.empty(0, np.int64)  # per candidate, where each is solved in one case of the grid alone


class Output(NamedTuple):
    """The arrays of `Flows` with the cases as the last axis, and phasors. `v` is empty unless wanted."""

    converged: Bools
    loss_mw: Floats
    vm_pu: Floats
    current_ka: Floats
    loading_percent: Floats
    v: Floats  # (candidate, bus, real or imaginary, case)
    probed: Floats  # the currents into the probed branches, as (candidate, 2 probe + end, real or imaginary, case)


def empty_ladder(n_bus: int) -> Ladder:
    return Ladder(*np.empty((4, n_bus), np.int32), *np.empty((8, n_bus), complex))


@inner
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner
def take_row(circuit: Circuit, batch: Batch, row: int) -> None:
    """Put a candidate's set points and taps into the circuit."""
    for held in range(len(batch.held)):
        circuit.v_set[batch.held[held]] = batch.v_set[row, held]
    for tapped in range(len(batch.tapped)):
        branch = batch.tapped[tapped, TAPPED_BRANCH]
        for end in range(2):
            for part in range(4):
                circuit.port[branch, end, part] = batch.port[row, tapped, end, part]
            circuit.open_y[branch, end] = batch.port[row, tapped, end, Y] * batch.tapped[tapped, TAPPED_STAYS_CHARGED]


@inner
def cases_of(circuit: Circuit, batch: Batch, row: int) -> tuple[int, int]:
    """The first case of the grid in which a candidate is solved, and how many there are."""
    return (batch.only_case[row], 1) if len(batch.only_case) else (0, len(circuit.demand))


@inner
def lay_out(graph: Graph, circuit: Circuit, open_ends: Ints, tree: Tree, count: int, ladder: Ladder) -> None:
    place, above, y = ladder.place, ladder.above, ladder.fixed_y
    if count < len(place):
        for bus in range(len(place)):
            place[bus] = -1
    for at in range(count):
        bus = tree.order[at]
        place[bus], y[at], ladder.shares_from[at] = at, circuit.shunt[bus], bus
        if at >= len(graph.sources):
            branch = tree.up[bus]
            end = 1 if graph.ends[branch, 0] == bus else 0
            above[at], ladder.fed_end[at] = place[tree.parent[bus]], end
            ladder.ratio[at] = circuit.port[branch, end, RATIO]
            ladder.z[at] = circuit.port[branch, end, Z]
            ladder.gain[at] = circuit.port[branch, end, GAIN]
            y[above[at]] += circuit.port[branch, end, Y]
    for branch in range(len(open_ends)):
        if open_ends[branch] == OPEN_FROM or open_ends[branch] == OPEN_TO:
            end = 1 if open_ends[branch] == OPEN_FROM else 0
            if place[graph.ends[branch, end]] >= 0:
                y[place[graph.ends[branch, end]]] += circuit.open_y[branch, end]
    if circuit.has_zip:
        share_among_fused(circuit.zip_rank, above, ladder.z, len(graph.sources), count, ladder.shares_from)


@inner
def share_among_fused(zip_rank: Ints, above: Ints, z: Complexes, first: int, count: int, winner: Ints) -> None:
    """runpp gives fused buses the ZIP shares of one of them: pass that bus up, then down again."""
    for at in range(count - 1, first - 1, -1):
        if z[at] == 0 and zip_rank[winner[at]] > zip_rank[winner[above[at]]]:
            winner[above[at]] = winner[at]
    for at in range(first, count):
        if z[at] == 0:
            winner[at] = winner[above[at]]


@inner
def at_voltage(demand: complex, shares: Floats, bus: int, vm: float) -> complex:
    linear, square = vm - 1.0, vm * vm - 1.0
    return complex(
        demand.real * (1.0 + shares[bus, 0] * linear + shares[bus, 1] * square),
        demand.imag * (1.0 + shares[bus, 2] * linear + shares[bus, 3] * square),
    )


@inner
def draw(circuit: Circuit, count: int, ladder: Ladder) -> None:
    """Set `current` to what each bus draws by itself."""
    v, current, demand, y = ladder.v, ladder.current, ladder.demand, ladder.y
    if circuit.has_zip:
        for at in range(count):
            size = squared(v[at])
            power = at_voltage(demand[at], circuit.zip_shares, ladder.shares_from[at], np.sqrt(size))
            current[at] = (complex(power.real / size, -power.imag / size) + y[at]) * v[at]
    else:
        for at in range(count):
            scale = 1.0 / squared(v[at])
            current[at] = (complex(demand[at].real * scale, -demand[at].imag * scale) + y[at]) * v[at]


@inner
def gather(first: int, count: int, ladder: Ladder) -> None:
    """The backward sweep: add each bus' current to its parent's."""
    current, above, gain = ladder.current, ladder.above, ladder.gain
    for at in range(count - 1, first - 1, -1):
        current[above[at]] += gain[at] * current[at]


@inner
def series_current(circuit: Circuit, branch: int, v_from: complex, v_to: complex) -> complex:
    """What a branch with impedance delivers at its to end."""
    z = circuit.port[branch, 0, Z]
    return (circuit.port[branch, 0, RATIO] * v_from - v_to) * z.conjugate() * (1.0 / squared(z))


@inner
def write(
    graph: Graph,
    circuit: Circuit,
    open_ends: Ints,
    tree: Tree,
    ladder: Ladder,
    out: Output,
    row: int,
    case: int,
) -> None:
    """Store the solved case."""
    place, v, ends, port = ladder.place, ladder.v, graph.ends, circuit.port
    vm_pu, current_ka, loading = out.vm_pu[row], out.current_ka[row], out.loading_percent[row]
    loss = 0.0
    for bus in range(len(place)):
        voltage = v[place[bus]] if place[bus] >= 0 else complex(np.nan, np.nan)
        if bus < len(vm_pu):
            vm_pu[bus, case] = np.sqrt(squared(voltage))
        elif place[bus] >= 0:
            loss += circuit.iron_mw[bus] * squared(voltage)
        if len(out.v):
            out.v[row, bus, 0, case], out.v[row, bus, 1, case] = voltage.real, voltage.imag
    for branch in range(len(ends)):
        at_from, at_to = place[ends[branch, 0]], place[ends[branch, 1]]
        v_from = v[at_from] if at_from >= 0 else 0j
        v_to = v[at_to] if at_to >= 0 else 0j
        i_from = i_to = 0j
        if open_ends[branch] == OPEN_TO:
            i_from = circuit.open_y[branch, 0] * v_from
        elif open_ends[branch] == OPEN_FROM:
            i_to = circuit.open_y[branch, 1] * v_to
        elif not open_ends[branch] and at_from >= 0:
            if tree.up[ends[branch, 0]] == branch:
                i_from = -ladder.current[at_from]
                i_to = port[branch, 1, Y] * v_to - port[branch, 1, GAIN] * i_from
            else:
                if tree.up[ends[branch, 1]] == branch:
                    i_to = -ladder.current[at_to]
                elif not graph.is_ideal[branch]:
                    i_to = -series_current(circuit, branch, v_from, v_to)
                i_from = port[branch, 0, Y] * v_from - port[branch, 0, GAIN] * i_to
        taken = (v_from * i_from.conjugate()).real + (v_to * i_to.conjugate()).real
        loss += circuit.loss_mw_per_pu[branch] * taken
        size_from, size_to = np.sqrt(squared(i_from)), np.sqrt(squared(i_to))
        current_ka[branch, case] = max(size_from * circuit.ka_per_pu[branch, 0], size_to * circuit.ka_per_pu[branch, 1])
        if circuit.rated_by_power[branch]:
            size_from, size_to = size_from * np.sqrt(squared(v_from)), size_to * np.sqrt(squared(v_to))
        loading[branch, case] = max(
            size_from * circuit.percent_per_pu[branch, 0], size_to * circuit.percent_per_pu[branch, 1]
        )
        if circuit.probe[branch]:
            first = 2 * (ZERO + circuit.probe[branch] - 1)
            out.probed[row, first, 0, case], out.probed[row, first, 1, case] = i_from.real, i_from.imag
            out.probed[row, first + 1, 0, case], out.probed[row, first + 1, 1, case] = i_to.real, i_to.imag
    out.loss_mw[row, case] = loss
