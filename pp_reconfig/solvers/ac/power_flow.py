"""Batches of AC power flows: the sweep where it can, Newton where it must."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pp_reconfig.grid.flows import Flows, Powers, Settings
from pp_reconfig.grid.model import Grid
from pp_reconfig.grid.topology.graph import empty_tree
from pp_reconfig.kernels import Complexes, Ints
from pp_reconfig.solvers.ac.circuit import build_circuit, ports_of
from pp_reconfig.solvers.ac.control_loop import Settled, settle
from pp_reconfig.solvers.ac.feeder_layout import BRANCH, NEAR_END, build_links, empty_feeder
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
        flows, out = self._run(settings, 0, only_case)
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
            tapped = np.c_[taps.at, self.grid.branches.stays_charged[taps.at], self._link_at[taps.at]]
            port = ports_of(taps.values.reshape(-1, 5)).reshape(n, len(taps.at), 2, 4)
            batch = batch._replace(tapped=np.array(tapped, np.int64, order="C"), port=port)
        return batch if only_case is None else batch._replace(only_case=only_case.astype(np.int64))

    @cached_property
    def _link_at(self) -> Ints:
        """(branch, end)"""
        links, ids = np.zeros((self.grid.n_branch, 2), np.int64), self._links.ids
        links[ids[:, BRANCH], ids[:, NEAR_END]] = np.arange(len(ids))
        return links

    def _run(self, settings: Settings, n_phasors: int, only_case: Ints | None = None) -> tuple[Flows, Output]:
        """With `only_case`, each candidate is solved in that case alone."""
        grid, graph, circuit, links = self.grid, self.grid.graph, self.circuit, self._links
        weights = grid.cases.weights if only_case is None else np.ones(1)
        n, n_cases, batch = len(settings), len(weights), self._batch(settings, only_case)
        if settings.set_points is not None or settings.taps is not None:
            circuit = circuit._replace(
                port=circuit.port.copy(), open_y=circuit.open_y.copy(), v_set=circuit.v_set.copy()
            )
            links = links._replace(values=links.values.copy())
        has_lanes = n_cases > 1 and not n_phasors and batch.added_shunt.shape[1] <= 1
        lane_demand = self._lane_demand if has_lanes else None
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
        status, given = np.empty(n, np.uint8), (graph.sources, links, circuit, batch, empty_feeder(graph))
        if lane_demand is None:
            sweep_batch(*given, empty_phasors(grid.n_bus), out, status)
        else:
            sweep_lanes_batch(*given, empty_cells(lane_demand), out, status)
        vm_pu, current_ka, loading = (array[:, :, :n_cases].transpose(0, 2, 1) for array in out[2:5])
        on_request = (self._powers, settings) if only_case is None else None
        flows = Flows(
            out.converged, out.loss_mw[:, :n_cases], vm_pu, current_ka, loading, weights, on_request=on_request
        )
        if status.any():
            tree, ladder, fill = empty_tree(graph), empty_ladder(grid.n_bus), _USUAL_FILL
            while not newton_batch(graph, circuit, batch, tree, ladder, empty_room(graph, fill), out, status):
                fill *= 4
            flows.blank_failures()
        return flows, out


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
        flows, out = flow._run(settings, n_phasors=len(settings))
        v, current, converged = out.v, out.end_current, flows.converged
    else:
        settled, n = flow._settled(settings), len(flow.grid.cases.weights)
        out = flow._run(settled.settings, len(settled.case), settled.case)[1]
        v, current = _by_case(out.v[:, 0], n), _by_case(out.end_current[:, 0], n)
        converged = _by_case(settled.flows.converged, n).all(axis=1)
    v[~converged] = np.nan
    return v, current
