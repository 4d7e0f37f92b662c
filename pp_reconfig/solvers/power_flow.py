"""Batches of AC power flows: the sweep where it can, Newton where it must."""

import numpy as np

from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.graph import empty_tree
from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Complexes
from pp_reconfig.solvers.circuit import build_circuit
from pp_reconfig.solvers.ladder import Batch, Output, empty_ladder
from pp_reconfig.solvers.newton import newton_batch
from pp_reconfig.solvers.sweep import sweep_batch

_NOTHING = np.empty((0, 0, 0), complex)


class PowerFlow:
    """Solves switch states of one grid. It keeps nothing between calls, so threads may share it."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._circuit = build_circuit(grid)

    def solve(self, settings: Settings) -> Flows:
        return self._run(settings, n_phasors=0)[0]

    def phasors(self, settings: Settings) -> tuple[Complexes, Complexes] | None:
        """For one candidate: the (case, bus) voltages and the (case, branch, end) currents into the branches."""
        flows, out = self._run(settings[:1], n_phasors=1)
        return (out.v[0], out.end_current[0]) if flows.converged[0] else None

    def _run(self, settings: Settings, n_phasors: int) -> tuple[Flows, Output]:
        grid = self.grid
        flows = Flows.empty(grid, len(settings))
        shape = (n_phasors, len(grid.cases.weights))
        out = Output(
            flows.converged,
            flows.loss_mw,
            flows.vm_pu,
            flows.current_ka,
            flows.loading_percent,
            v=np.empty((*shape, grid.n_bus), complex),
            end_current=np.empty((*shape, grid.n_branch, 2), complex),
        )
        status = np.empty(len(settings), np.uint8)
        added = (
            _NOTHING
            if array is None
            else np.require(np.broadcast_to(array, (len(settings), *out.v.shape[1:])), complex, ["C", "W"])
            for array in (settings.added_demand, settings.added_shunt)
        )
        batch = Batch(np.require(settings.open_ends, np.uint8, ["C", "W"]), *added)
        arguments = (grid.graph, self._circuit, batch, empty_tree(grid.graph), empty_ladder(grid.n_bus), out, status)
        sweep_batch(*arguments)
        if status.any():
            newton_batch(*arguments)
            flows.blank_failures()
        return flows, out
