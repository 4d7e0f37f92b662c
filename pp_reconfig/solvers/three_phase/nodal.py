"""The unbalanced power flow on the nodal matrix. It takes meshes, and it checks the sweep."""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from pp_reconfig.grid.model import CLOSED, OPEN_FROM, OPEN_TO
from pp_reconfig.grid.phases import ALL_PHASES, present
from pp_reconfig.grid.topology.graph import Graph, supplied_buses, tree_of
from pp_reconfig.kernels import Bools, Complexes, Floats, Ints
from pp_reconfig.solvers.ac.circuit import GAIN, RATIO, Y, Z
from pp_reconfig.solvers.three_phase.sweep import MAX_SWEEPS, PhaseCircuit, PhaseOutput, empty_wiring, wire

_TOLERANCE_PU = 1e-10
# Stands in for an ideal switch: too small to show, and large enough to leave the matrix well conditioned.
_SHARE_OF_LEAST_Z = 1e-6


class NodalFlow:
    """One candidate: a factorised matrix, and a fixed point on the load currents."""

    def __init__(self, graph: Graph, circuit: PhaseCircuit, open_ends: Ints, added: Complexes) -> None:
        self._graph, self._added = graph, added
        self._circuit = circuit = _upgraded(graph, circuit, open_ends, added)
        has = present(circuit.conductors)
        #: (bus, phase)
        self._live = np.array([supplied_buses(graph, open_ends | ~has[:, phase]) for phase in range(3)]).T
        self._is_cut_off = (supplied_buses(graph, open_ends) & ~self._live.any(axis=1)).any()
        self._carries = has & self._live[graph.ends[:, 0]] & (open_ends == CLOSED)[:, None]
        self._blocks = self._admittances(open_ends)

    def solve_into(self, out: PhaseOutput, row: int) -> bool:
        circuit, live = self._circuit, self._live
        if self._is_cut_off:
            return False
        matrix, fed = self._system()
        factors = splu(matrix.tocsc())
        is_free = live & ~self._is_source[:, None]
        for case, balanced in enumerate(circuit.balanced):
            spread = (balanced + (self._added[case] if len(self._added) else 0)) * 3 / np.maximum(live.sum(axis=1), 1)
            wye, delta = circuit.wye[case] + spread[:, None] * live, circuit.delta[case]
            stranded = ((wye != 0) | (delta != 0) | (np.roll(delta, 1, axis=1) != 0)) & ~live
            if stranded[live.any(axis=1)].any():
                return False
            v = factors.solve(fed.ravel()).reshape(-1, 3)
            for _ in range(MAX_SWEEPS):
                between = _drawn(delta, v - np.roll(v, -1, axis=1))
                drawn = _drawn(wye, v) + between - np.roll(between, 1, axis=1)
                injected = fed - drawn * is_free - np.einsum("bij,bj->bi", circuit.source_z, drawn)
                before, v = v, factors.solve(injected.ravel()).reshape(-1, 3)
                if not _TOLERANCE_PU <= (change := np.abs(v - before).max()) < 1:
                    break
            if not change < _TOLERANCE_PU:
                return False
            self._write(v, out, row, slice(3 * case, 3 * case + 3))
        return True

    @property
    def _is_source(self) -> Bools:
        return np.isin(np.arange(len(self._live)), self._graph.sources)

    def _admittances(self, open_ends: Ints) -> Complexes:
        """(branch, end, end, 3, 3)"""
        port, carries = self._circuit.port, self._carries
        both = carries[:, :, None] & carries[:, None, :]
        sizes = np.abs(port[:, 0, Z]).max(axis=(1, 2))
        tiny = _SHARE_OF_LEAST_Z * np.median(sizes[sizes > 0]) if sizes.any() else _SHARE_OF_LEAST_Z
        z = port[:, 0, Z] + np.eye(3) * tiny * (sizes == 0)[:, None, None]
        y = np.linalg.inv(np.where(both, z, np.eye(3))) * both
        ratio, gain = port[:, 0, RATIO], port[:, 0, GAIN]
        blocks = np.empty((len(port), 2, 2, 3, 3), complex)
        blocks[:, 0, 0], blocks[:, 0, 1] = port[:, 0, Y] + gain @ y @ ratio, -gain @ y
        blocks[:, 1, 0], blocks[:, 1, 1] = -y @ ratio, y
        blocks *= both[:, None, None]
        for end, state in enumerate((OPEN_TO, OPEN_FROM)):
            rows = (open_ends == state) & self._circuit.stays_charged
            blocks[rows, end, end] = port[rows, end, Y]
        return blocks

    def _system(self) -> tuple[coo_array, Complexes]:
        """The row of a source is V + Z (Y V + I) = E, which holds for an ideal one too; that of a dead node V = 0."""
        circuit, ends, buses = self._circuit, self._graph.ends, np.arange(len(self._live))
        rows, columns = np.broadcast_arrays(ends[:, :, None], ends[:, None, :])
        y = _assembled(self._blocks.reshape(-1, 3, 3), rows.ravel(), columns.ravel(), len(buses))
        y += _assembled(circuit.shunt, buses, buses, len(buses))
        is_held = (~self._live | self._is_source[:, None]).ravel()
        weigh = diags_array(1.0 * ~is_held) + _assembled(circuit.source_z, buses, buses, len(buses))
        return weigh @ y + diags_array(1.0 * is_held), circuit.v_set

    def _write(self, v: Complexes, out: PhaseOutput, row: int, cases: slice) -> None:
        circuit, live, at_ends = self._circuit, self._live, v[self._graph.ends]
        i = np.einsum("befpq,bfq->bep", self._blocks, at_ends)
        loss = (at_ends * i.conj()).real.sum(axis=(1, 2))
        if circuit.uncoupled_losses:
            own = circuit.port[:, 0, Z].diagonal(axis1=1, axis2=2)
            y = np.divide(1, own, out=np.zeros_like(own), where=self._carries & (own != 0))
            uncoupled = (np.abs(at_ends[:, 0] - at_ends[:, 1]) ** 2 * y.real).sum(axis=1)
            loss = np.where((circuit.length_km > 0) & self._carries.any(axis=1), uncoupled, loss)
        vm: Floats = np.abs(v) * live
        mean = np.divide(vm.sum(axis=1), live.sum(axis=1), out=np.full(len(vm), np.nan), where=live.any(axis=1))
        rated = np.abs(i * np.where(circuit.rated_by_power[:, None, None], at_ends, 1))
        out.loss_mw[row, cases] = loss.sum() * circuit.mw_per_pu
        out.vm_pu[row, cases] = np.where(live, vm, mean[:, None]).T[:, : out.vm_pu.shape[2]]
        out.current_ka[row, cases] = (np.abs(i) * circuit.ka_per_pu[:, :, None]).max(axis=1).T
        out.loading_percent[row, cases] = (rated * circuit.percent_per_pu[:, :, None]).max(axis=1).T


def _drawn(power: Complexes, voltage: Complexes) -> Complexes:
    return np.divide(power, voltage, out=np.zeros_like(voltage), where=voltage != 0).conj()


def _assembled(blocks: Complexes, rows: Ints, columns: Ints, n_bus: int) -> coo_array:
    row, column = np.broadcast_arrays(
        3 * rows[:, None, None] + np.arange(3)[:, None], 3 * columns[:, None, None] + np.arange(3)
    )
    return coo_array((blocks.ravel(), (row.ravel(), column.ravel())), shape=(3 * n_bus, 3 * n_bus)).tocsr()


def _upgraded(graph: Graph, circuit: PhaseCircuit, open_ends: Ints, added: Complexes) -> PhaseCircuit:
    if not circuit.upgrades:
        return circuit
    tree, wiring = tree_of(graph, open_ends), empty_wiring(len(graph.has_ideal))
    wire(graph, circuit, tree, added, wiring)
    buses = tree.order[wiring.like[tree.order] != tree.up[tree.order]]
    own, like = tree.up[buses], wiring.like[buses]
    port, conductors, percent = circuit.port.copy(), circuit.conductors.copy(), circuit.percent_per_pu.copy()
    port[own, :, RATIO] = port[own, :, GAIN] = np.eye(3)
    port[own, :, Z], port[own, :, Y] = port[like, :, Z] * wiring.stretch[buses, None, None, None], 0
    conductors[own], percent[own] = ALL_PHASES, percent[like]
    return circuit._replace(port=port, conductors=conductors, percent_per_pu=percent)
