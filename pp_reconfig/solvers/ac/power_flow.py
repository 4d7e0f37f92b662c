"""Batches of AC power flows: the sweep where it can, Newton where it must."""

from dataclasses import replace

import numpy as np

from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.graph import empty_tree
from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Complexes
from pp_reconfig.solvers.ac.circuit import build_circuit
from pp_reconfig.solvers.ac.feeder_layout import build_links, empty_feeder
from pp_reconfig.solvers.ac.meshed_core import empty_room
from pp_reconfig.solvers.ac.meters import Meters
from pp_reconfig.solvers.ac.newton import newton_batch
from pp_reconfig.solvers.ac.sweep import empty_phasors, sweep_batch
from pp_reconfig.solvers.ac.sweep_lanes import demand_by_lane, empty_cells, padded, sweep_lanes_batch
from pp_reconfig.solvers.ac.tree_layout import Batch, Output, empty_ladder

_USUAL_FILL = 8
_NOTHING = np.empty((0, 0, 0), complex)


class PowerFlow:
    """Solves switch states of one grid. It keeps nothing between calls, so threads may share it."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.circuit = build_circuit(grid)
        self._links = build_links(grid, self.circuit)
        self._meters = Meters(grid) if grid.metered else None
        has_lanes = len(grid.cases.weights) > 1 and not self.circuit.has_zip
        self._lane_demand = demand_by_lane(grid.cases.demand) if has_lanes else None

    def solve(self, settings: Settings) -> Flows:
        flows, out = self._run(settings, n_phasors=0)
        if self._meters is None:
            return flows
        return replace(flows, usage=self._meters.usage(out.probed[..., : len(flows.weights)], settings))

    def phasors(self, settings: Settings) -> tuple[Complexes, Complexes] | None:
        """For one candidate: the (case, bus) voltages and the (case, branch, end) currents into the branches."""
        flows, out = self._run(settings[:1], n_phasors=1)
        return (out.v[0], out.end_current[0]) if flows.converged[0] else None

    def _run(self, settings: Settings, n_phasors: int) -> tuple[Flows, Output]:
        grid, graph, circuit = self.grid, self.grid.graph, self.circuit
        n, n_cases = len(settings), len(grid.cases.weights)
        lane_demand = self._lane_demand if not n_phasors and settings.added_shunt is None else None
        width = n_cases if lane_demand is None else padded(n_cases)
        out = Output(
            converged=np.empty(n, bool),
            loss_mw=np.empty((n, width)),
            vm_pu=np.full((n, len(grid.buses.label), width), np.nan),
            current_ka=np.zeros((n, grid.n_branch, width)),
            loading_percent=np.zeros((n, grid.n_branch, width)),
            v=np.full((n_phasors, n_cases, grid.n_bus), np.nan, complex),
            end_current=np.zeros((n_phasors, n_cases, grid.n_branch, 2), complex),
            probed=np.zeros((n, 2 * self._meters.n_probes if self._meters else 0, 2, width)),
        )
        added = (
            _NOTHING
            if array is None
            else np.require(np.broadcast_to(array, (n, n_cases, grid.n_bus)), complex, ["C", "W"])
            for array in (settings.added_demand, settings.added_shunt)
        )
        batch, status = Batch(np.require(settings.open_ends, np.uint8, ["C", "W"]), *added), np.empty(n, np.uint8)
        given = graph.sources, self._links, circuit, batch, empty_feeder(graph)
        if lane_demand is None:
            sweep_batch(*given, empty_phasors(grid.n_bus), out, status)
        else:
            sweep_lanes_batch(*given, empty_cells(lane_demand), out, status)
        vm_pu, current_ka, loading = (array[:, :, :n_cases].transpose(0, 2, 1) for array in out[2:5])
        flows = Flows(out.converged, out.loss_mw[:, :n_cases], vm_pu, current_ka, loading, grid.cases.weights)
        if status.any():
            tree, ladder, fill = empty_tree(graph), empty_ladder(grid.n_bus), _USUAL_FILL
            while not newton_batch(graph, circuit, batch, tree, ladder, empty_room(graph, fill), out, status):
                fill *= 4
            flows.blank_failures()
        return flows, out


def bus_voltages(flow: PowerFlow, settings: Settings) -> Complexes:
    """(candidate, case, bus); NaN where a candidate has no solution."""
    flows, out = flow._run(settings, n_phasors=len(settings))
    out.v[~flows.converged] = np.nan
    return out.v
