"""Batches of unbalanced power flows: the sweep for trees, the nodal matrix for meshes."""

from dataclasses import replace

import numpy as np

from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.model import Grid
from pp_reconfig.grid.phases import TO_PHASES, Phases, phase_matrices, present
from pp_reconfig.grid.topology.graph import empty_tree, tree_of
from pp_reconfig.kernels import Complexes, frozen
from pp_reconfig.solvers.ac.circuit import GAIN, RATIO, Y, Z, build_circuit, two_ports
from pp_reconfig.solvers.three_phase.nodal import NodalFlow
from pp_reconfig.solvers.three_phase.sweep import (
    MESHED,
    SOLVED,
    PhaseCircuit,
    PhaseOutput,
    empty_wiring,
    sweep_phases,
    wire,
)

_OPEN_PU = 1e10


class PhaseFlow:
    """Its `Flows` have three cases, a, b and c, for each of the grid's; the loss of all three is in each.

    A phase that does not reach a bus has the mean voltage of those that do. Threads may share it.
    """

    def __init__(self, grid: Grid, phases: Phases) -> None:
        self.grid, self._circuit = grid, _build(grid, phases)
        self._require_reached_loads()

    def solve(self, settings: Settings, nodal: bool = False) -> Flows:
        grid, n = self.grid, len(settings)
        if settings.added_shunt is not None:
            raise UnsupportedError("The three-phase power flow cannot switch shunts. Use the default evaluator.")
        shape, status = (n, 3 * len(grid.cases.weights)), np.full(n, MESHED, np.uint8)
        out = PhaseOutput(np.zeros(shape), np.full((*shape, grid.n_bus), np.nan), *np.zeros((2, *shape, grid.n_branch)))
        open_ends, added = np.require(settings.open_ends, np.uint8, ["C", "W"]), np.empty((n, 0, grid.n_bus), complex)
        if settings.added_demand is not None:
            added = np.require(
                np.broadcast_to(settings.added_demand, (n, *grid.cases.demand.shape)), complex, ["C", "W"]
            )
        if not nodal:
            room = empty_tree(grid.graph), empty_wiring(grid.n_bus)
            sweep_phases(grid.graph, self._circuit, open_ends, added, *room, out, status)
        converged = status == SOLVED
        for row in np.flatnonzero(status == MESHED).tolist():
            converged[row] = NodalFlow(grid.graph, self._circuit, open_ends[row], added[row]).solve_into(out, row)
        vm_pu = np.ascontiguousarray(out.vm_pu[:, :, : len(grid.buses.label)])
        flows = Flows(
            converged, out.loss_mw, vm_pu, out.current_ka, out.loading_percent, grid.cases.weights.repeat(3) / 3
        )
        flows.blank_failures()
        return flows

    def _require_reached_loads(self) -> None:
        grid, circuit, wiring = self.grid, self._circuit, empty_wiring(self.grid.n_bus)
        tree = tree_of(grid.graph, grid.found_open_ends)
        wire(grid.graph, circuit, tree, np.empty((0, grid.n_bus), complex), wiring)
        delta = circuit.delta.any(axis=0)
        needed = circuit.wye.any(axis=0) | delta | np.roll(delta, 1, axis=1)
        stranded = (needed | (wiring.phases == 0)[:, None]) & ~present(wiring.phases) & grid.live[:, None]
        if stranded.any() and not len(tree.chords):
            bus, phase = np.argwhere(stranded)[0]
            raise InputError(
                f"bus {grid.buses.label[bus]} needs phase {'abc'[phase]}, which its lines do not bring. "
                "Correct net.line.phases, or the phases of its loads."
            )


def _build(grid: Grid, phases: Phases) -> PhaseCircuit:
    port, balanced, branches = _ports(grid, phases), build_circuit(grid), grid.branches
    others = port[:, :, (RATIO, GAIN, Y)] - np.eye(3) * np.array([1, 1, 0])[:, None, None]
    arrays = PhaseCircuit(
        port=port,
        is_plain=(np.abs(others) < 1e-15).all(axis=(1, 2, 3, 4)),
        conductors=phases.conductors,
        length_km=branches.length_km,
        percent_per_pu=branches.percent_per_pu,
        rated_by_power=branches.rated_by_power,
        ka_per_pu=balanced.ka_per_pu,
        shunt=grid.buses.shunt[:, None, None] * np.eye(3),
        has_shunt=grid.buses.shunt != 0,
        v_set=grid.buses.v_set[:, None] * TO_PHASES[:, 1],
        source_z=phase_matrices(phases.source_z),
        balanced=phases.balanced,
        wye=phases.wye,
        delta=phases.delta,
        has_delta=np.abs(phases.delta).sum(axis=(0, 2)) > 0,
        generates=phases.generates,
        mw_per_pu=grid.sn_mva / 3,
        stays_charged=branches.stays_charged,
        upgrades=bool(phases.conventions.upgrade_laterals),
        uncoupled_losses=bool(phases.conventions.uncoupled_losses),
    )
    return PhaseCircuit._make(frozen(each) if isinstance(each, np.ndarray) else each for each in arrays)


def _ports(grid: Grid, phases: Phases) -> Complexes:
    by_sequence = np.stack(
        [
            two_ports(replace(grid, branches=replace(grid.branches, z=np.c_[z, z], y=y, tap=tap)))
            for z, y, tap in zip(phases.z, phases.y, phases.tap, strict=True)
        ],
        axis=-1,
    )
    # A winding without a neutral, fed from the other side, passes no zero sequence.
    is_open = np.abs(by_sequence[:, :, Z]) > _OPEN_PU
    for part in (RATIO, Z, GAIN):
        by_sequence[:, :, part][is_open] = 0
    port, z, y = phase_matrices(by_sequence), phases.line_z, phases.line_y
    ratio = np.linalg.inv(np.eye(3) + z @ y)
    for part, value in ((RATIO, ratio), (Z, ratio @ z), (Y, y + y @ ratio), (GAIN, np.linalg.inv(np.eye(3) + y @ z))):
        port[: len(z), :, part] = value[:, None]
    return port
