"""The diagonal of the bus impedance matrix, in two passes over a tree and one solve per loop."""

import numpy as np

from pp_reconfig.grid.model import Grid
from pp_reconfig.grid.phases import FaultData
from pp_reconfig.grid.topology.graph import Graph, Tree, empty_tree, grow
from pp_reconfig.kernels import Complexes, Floats, Ints, inner, kernel

# A loop of less impedance than this is one of ideal switches, and changes nothing.
_NO_LOOP_PU = 1e-13


def fault_impedances(grid: Grid, data: FaultData, open_ends: Ints, added_y: Complexes) -> Floats:
    """(candidate, bus) |Z|, with (candidate, bus) admittances to earth added. NaN where unsupplied."""
    out = np.full(added_y.shape, np.nan)
    states = np.require(open_ends, np.uint8, ["C", "W"])
    _diagonals(grid.graph, data.z, data.tap, states, data.y + added_y, empty_tree(grid.graph), out)
    return out


@inner
def _solve(tree: Tree, count: int, passed: Complexes, own: Complexes, values: Complexes) -> None:
    """From injected currents to voltages, in place."""
    for at in range(count - 1, -1, -1):
        bus = tree.order[at]
        if tree.parent[bus] >= 0:
            values[tree.parent[bus]] += passed[bus] * values[bus]
    for at in range(count):
        bus = tree.order[at]
        values[bus] *= own[bus]
        if tree.parent[bus] >= 0:
            values[bus] += passed[bus] * values[tree.parent[bus]]


@kernel
def _diagonals(
    graph: Graph, z: Complexes, tap: Floats, open_ends: Ints, shunts: Complexes, tree: Tree, out: Floats
) -> None:
    # With all below it eliminated, a bus obeys V = passed V_parent + own I.
    work = np.zeros((3, out.shape[1]), np.complex128)
    passed, own, diagonal = work[0], work[1], work[2]
    for row in range(len(out)):
        count, n_chords = grow(graph, open_ends[row], tree)
        y = shunts[row]
        for at in range(count - 1, -1, -1):
            bus = tree.order[at]
            if tree.parent[bus] < 0:
                own[bus] = 1 / y[bus]
                continue
            branch = tree.up[bus]
            is_reversed = graph.ends[branch, 0] == bus
            ratio = tap[branch] if is_reversed else 1 / tap[branch]
            series = z[branch] * (ratio * ratio if is_reversed else 1.0)
            damping = 1 / (1 + series * y[bus])
            passed[bus], own[bus] = ratio * damping, series * damping
            y[tree.parent[bus]] += ratio * passed[bus] * y[bus]
        for at in range(count):
            bus = tree.order[at]
            above = diagonal[tree.parent[bus]] if tree.parent[bus] >= 0 else 0j
            diagonal[bus] = own[bus] + passed[bus] * passed[bus] * above
        # Closing a loop takes u u^T from the matrix.
        loops = np.zeros((n_chords, len(y)), np.complex128)
        for k in range(n_chords):
            chord, u = tree.chords[k], loops[k]
            start, end, ratio = graph.ends[chord, 0], graph.ends[chord, 1], 1 / tap[chord]
            u[start] += ratio
            u[end] -= 1
            _solve(tree, count, passed, own, u)
            for j in range(k):
                overlap = ratio * loops[j, start] - loops[j, end]
                for bus in range(len(u)):
                    u[bus] -= overlap * loops[j, bus]
            around = z[chord] + ratio * u[start] - u[end]
            scale = 1 / np.sqrt(around) if abs(around) > _NO_LOOP_PU else 0j
            for bus in range(len(u)):
                u[bus] *= scale
                diagonal[bus] -= u[bus] * u[bus]
        for at in range(count):
            out[row, tree.order[at]] = abs(diagonal[tree.order[at]])
