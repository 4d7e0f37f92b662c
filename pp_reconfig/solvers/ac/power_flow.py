"""Batches of AC power flows: the sweep where it can, Newton where it must."""

from dataclasses import replace
from typing import Any

import numpy as np

from pp_reconfig.grid.flows import Flows, Powers, Settings
from pp_reconfig.grid.model import Grid
from pp_reconfig.grid.topology.graph import empty_tree
from pp_reconfig.kernels import Complexes, Ints, frozen
from pp_reconfig.kernels.simd import empty_aligned
from pp_reconfig.solvers.ac.circuit import Circuit, build_circuit, ports_of
from pp_reconfig.solvers.ac.control_loop import Settled, settle
from pp_reconfig.solvers.ac.meshed_core import empty_room
from pp_reconfig.solvers.ac.meters import Meters
from pp_reconfig.solvers.ac.newton import newton_batch
from pp_reconfig.solvers.ac.sweep import SOLVED
from pp_reconfig.solvers.ac.sweep_results import LOSS_MW, MAX_LOADING_PERCENT, MAX_VM_PU, MIN_VM_PU, N_SUPPLIED
from pp_reconfig.solvers.ac.sweeper import Sweeper, width_for
from pp_reconfig.solvers.ac.tree_layout import Batch, Output, empty_ladder

_USUAL_FILL = 8
_NOTHING = np.empty((0, 0, 0), complex)


class PowerFlow:
    """Solves switch states of one grid. It keeps nothing between calls, so threads may share it."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.circuit = build_circuit(grid)
        self._sweeper = Sweeper(grid, self.circuit)
        self._meters = Meters(grid) if grid.metered else None

    def solve(self, settings: Settings) -> Flows:
        if self.grid.controls is None:
            return self._metered(settings)
        rows, weights = self._settled(settings).flows, self.grid.cases.weights
        arrays = (rows.converged[:, None], rows.loss_mw, rows.vm_pu, rows.current_ka, rows.loading_percent, rows.usage)
        converged, loss, vm, current, loading, usage = (_by_case(each[:, 0], len(weights)) for each in arrays)
        flows = Flows(converged.all(axis=1), loss, vm, current, loading, weights, usage, (self._powers, settings))
        flows.blank_failures()
        return flows

    def phasors(self, settings: Settings) -> tuple[Complexes, Complexes] | None:
        """For one candidate: the (case, bus) voltages and the (case, branch, end) currents into the branches."""
        v, current = all_phasors(self, settings[:1])
        return None if np.isnan(v[0, 0, self.grid.graph.sources[0]]) else (v[0], current[0])

    def _settled(self, settings: Settings) -> Settled:
        return settle(self.grid, self._metered, settings)

    def _metered(self, settings: Settings, only_case: Ints | None = None) -> Flows:
        flows, out = self._run(settings, False, only_case)
        if self._meters is None:
            return flows
        return replace(flows, usage=self._meters.usage(out.probed[..., : len(flows.weights)], settings, only_case))

    def _powers(self, settings: Settings) -> Powers:
        (v, current), grid = all_phasors(self, settings), self.grid
        s_mva = grid.sn_mva * np.nan_to_num(v)[:, :, grid.branches.ends] * current.conj()
        return Powers(np.angle(v[:, :, : len(grid.buses.label)], deg=True), s_mva)

    def _batch(self, settings: Settings, only_case: Ints | None) -> Batch:
        n, open_ends = len(settings), np.require(settings.open_ends, np.uint8, ["C", "W"])
        batch = Batch(open_ends, _per_case(settings.added_demand, n), _per_case(settings.added_shunt, n))
        if (held := settings.set_points) is not None:
            batch = batch._replace(held=held.at.astype(np.int64), v_set=np.array(held.values, complex, order="C"))
        if (taps := settings.taps) is not None:
            tapped = np.c_[taps.at, self.grid.branches.stays_charged[taps.at]]
            port = ports_of(taps.values.reshape(-1, 5)).reshape(n, len(taps.at), 2, 4)
            batch = batch._replace(tapped=np.array(tapped, np.int64, order="C"), port=port)
        return batch if only_case is None else batch._replace(only_case=only_case.astype(np.int64))

    def _run(self, settings: Settings, with_phasors: bool, only_case: Ints | None = None) -> tuple[Flows, Output]:
        """With `only_case`, each candidate is solved in that case alone. With phasors, every branch is probed."""
        grid, probe = self.grid, self.circuit.probe
        weights = grid.cases.weights if only_case is None else np.ones(1)
        n, n_cases, batch = len(settings), len(weights), self._batch(settings, only_case)
        if with_phasors:
            probe = frozen(np.arange(1, grid.n_branch + 1), np.uint32)
        n_probes = grid.n_branch if with_phasors else self._meters.n_probes if self._meters else 0
        out = _empty_output(grid, n, n_cases, n, n if with_phasors else 0, n_probes)
        status, _ = self._sweeper.solve(batch, probe, out)
        out.converged[:] = status == SOLVED
        vm_pu, current_ka, loading = (array[:, :, :n_cases].transpose(0, 2, 1) for array in out[2:5])
        on_request = (self._powers, settings) if only_case is None else None
        flows = Flows(
            out.converged, out.loss_mw[:, :n_cases], vm_pu, current_ka, loading, weights, on_request=on_request
        )
        if status.any():
            out.probed[~out.converged] = 0.0
            self._by_newton(batch, self.circuit._replace(probe=probe), out, status)
            flows.blank_failures()
        return flows, out

    def _by_newton(self, batch: Batch, circuit: Circuit, out: Output, status: Ints) -> None:
        if len(batch.held) or len(batch.tapped):
            circuit = circuit._replace(
                port=circuit.port.copy(), open_y=circuit.open_y.copy(), v_set=circuit.v_set.copy()
            )
        graph, fill = self.grid.graph, _USUAL_FILL
        tree, ladder = empty_tree(graph), empty_ladder(self.grid.n_bus)
        while not newton_batch(graph, circuit, batch, tree, ladder, empty_room(graph, fill), out, status):
            fill *= 4


def _empty_output(grid: Grid, n: int, n_cases: int, n_in_full: int, n_phasors: int, n_probes: int) -> Output:
    width = width_for(n_cases)
    return Output(
        converged=np.empty(n, bool),
        loss_mw=np.empty((n, width)),
        vm_pu=empty_aligned(n_in_full, len(grid.buses.label), width),
        current_ka=empty_aligned(n_in_full, grid.n_branch, width),
        loading_percent=empty_aligned(n_in_full, grid.n_branch, width),
        v=np.full((n_phasors, grid.n_bus, 2, width), np.nan),
        probed=np.empty((n_in_full, 2 * n_probes, 2, width)),
    )


def sweep_extremes(flow: PowerFlow, settings: Settings) -> tuple[Flows, Ints]:
    """Flows that hold only the extreme voltages and loading, and the number of the net's buses that each supplies.

    That takes next to no memory. No controller acts, and the rows that have not `converged` are left for `solve`.
    """
    weights = flow.grid.cases.weights
    out = _empty_output(flow.grid, len(settings), len(weights), 0, 0, 0)
    status, totals = flow._sweeper.solve(flow._batch(settings, None), flow.circuit.probe, out)
    totals, loading = totals[:, : len(weights)], totals[:, : len(weights), MAX_LOADING_PERCENT, None]
    flows = Flows(
        status == SOLVED,
        totals[:, :, LOSS_MW],
        totals[:, :, [MIN_VM_PU, MAX_VM_PU]],
        loading[:, :, :0],
        loading,
        weights,
    )
    flows.blank_failures()
    return flows, np.where(flows.converged, totals[:, 0, N_SUPPLIED], 0).astype(int)


def _per_case(added: Complexes | None, n: int) -> Complexes:
    """What was broadcast over the cases is not copied to them."""
    if added is None:
        return _NOTHING
    own = added[:, :1] if added.strides[1] == 0 else added
    if len(own) == n and own.flags.c_contiguous and own.dtype == complex and own.flags.writeable:
        return own
    return np.array(np.broadcast_to(own, (n, *own.shape[1:])), complex, order="C")


def _by_case(rows: Any, n_cases: int) -> Any:
    return rows.reshape(len(rows) // n_cases, n_cases, *rows.shape[1:])


def all_phasors(flow: PowerFlow, settings: Settings) -> tuple[Complexes, Complexes]:
    """As `phasors`, with the candidate as the first axis. The voltages are NaN where one has no solution."""
    if flow.grid.controls is None:
        flows, out = flow._run(settings, with_phasors=True)
        converged = flows.converged
    else:
        settled = flow._settled(settings)
        flows, out = flow._run(settled.settings, True, settled.case)
        converged = _by_case(settled.flows.converged, len(flow.grid.cases.weights)).all(axis=1)
    v, current = (
        np.ascontiguousarray(parts[..., : len(flows.weights)].transpose(0, 3, 1, 2)).view(complex)
        for parts in (out.v, out.probed)
    )
    shape = len(settings), len(flow.grid.cases.weights)
    v, current = v.reshape(*shape, flow.grid.n_bus), current.reshape(*shape, flow.grid.n_branch, 2)
    v[~converged] = np.nan
    return v, current
