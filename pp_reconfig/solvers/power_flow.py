"""Batches of AC power flows: the sweep where it can, Newton where it must."""

import numpy as np

from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.graph import empty_tree
from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Complexes, Ints
from pp_reconfig.solvers.circuit import build_circuit
from pp_reconfig.solvers.ladder import Output, empty_ladder
from pp_reconfig.solvers.newton import newton_batch
from pp_reconfig.solvers.sweep import sweep_batch


class PowerFlow:
    """Solves switch states of one grid. It keeps nothing between calls, so threads may share it."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._circuit = build_circuit(grid)

    def solve(self, settings: Settings) -> Flows:
        return self._run(settings.open_ends, n_phasors=0)[0]

    def phasors(self, open_ends: Ints) -> tuple[Complexes, Complexes] | None:
        """For one state: the (case, bus) voltages and the (case, branch, end) currents into the branches."""
        flows, out = self._run(open_ends[None], n_phasors=1)
        return (out.v[0], out.end_current[0]) if flows.converged[0] else None

    def _run(self, open_ends: Ints, n_phasors: int) -> tuple[Flows, Output]:
        grid = self.grid
        flows = Flows.empty(grid, len(open_ends))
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
        status = np.empty(len(open_ends), np.uint8)
        states = np.require(open_ends, np.uint8, ["C", "W"])
        arguments = (grid.graph, self._circuit, states, empty_tree(grid.graph), empty_ladder(grid.n_bus), out, status)
        sweep_batch(*arguments)
        if status.any():
            newton_batch(*arguments)
            failed = ~flows.converged
            flows.vm_pu[failed] = flows.current_ka[failed] = flows.loading_percent[failed] = np.nan
        return flows, out
