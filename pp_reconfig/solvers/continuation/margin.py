"""Loadability of batches of candidates, and the whole curve of one."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.model import CLOSED, Grid
from pp_reconfig.grid.topology.graph import empty_tree
from pp_reconfig.kernels import Complexes, Floats, Ints
from pp_reconfig.solvers.ac.circuit import build_circuit
from pp_reconfig.solvers.ac.power_flow import PowerFlow, all_phasors
from pp_reconfig.solvers.continuation.curve import NO_SOLUTION, Record, Task, trace_batch

#: The names of `continuation`'s endings.
ENDINGS = ("no_solution", "saddle_node", "limit_induced", "no_nose", "stalled")

_LONGEST_STEP = 0.25
_DRAWN_STEP = 0.025
_MOST_POINTS = 1024
_CHANGES_PER_GEN = 8
_SHORT_PU = 2e-3  # a branch is short if the whole demand would cause less of a drop along it


class Noses(NamedTuple):
    """Per candidate, for the case in which its margin is least."""

    lambda_max: Floats  # NaN where no loading solves
    ending: Ints
    weakest_bus: Ints  # a position; -1 where no loading solves
    case: Ints


@dataclass(frozen=True, eq=False)
class Curve:
    """It has no points where no loading solves."""

    lambda_max: float
    ending: int
    lambdas: Floats
    v: Complexes = field(repr=False)  # (point, bus)
    nose: int  # the last point of the upper branch
    changes: Floats  # (change, 3): lambda, node and new role of a gen, up to the nose
    node: Ints  # per bus
    slope: Floats  # per bus: how its voltage moves along the curve at the nose


class Continuation:
    """Traces switch states of one grid. It keeps nothing between calls, so threads may share it.

    The rises are (case, bus) arrays of what one unit of lambda adds. `guess` holds voltages to start from.
    With the `bends` of a `Growth`, reactive powers follow their capability curves as lambda grows.
    """

    def __init__(
        self,
        grid: Grid,
        demand_rise: Complexes,
        gen_p_rise: Floats,
        guess: Complexes | None = None,
        *,
        bends: Floats | None = None,
    ) -> None:
        self.grid, self._circuit = grid, build_circuit(grid)
        self._rises = np.array(demand_rise, complex), np.array(gen_p_rise, float)
        self._bends = np.empty((len(demand_rise), 0, 4)) if bends is None else np.array(bends, float)
        self._guess = np.array([] if guess is None else guess, complex)
        self._start = _start_flow(grid)
        gens = self._circuit.gen_buses
        self._with_limits = bool(np.isfinite([grid.buses.q_min[gens], grid.buses.q_max[gens]]).any())

    def noses(self, settings: Settings) -> Noses:
        lambdas, ends = self._run(settings, slice(None), self._record(0), _LONGEST_STEP, lower_branch=False)
        rows, case = np.arange(len(settings)), lambdas.argmin(axis=1)  # NaN counts as least
        return Noses(lambdas[rows, case], ends[rows, case, 0], ends[rows, case, 1], case)

    def curve(self, settings: Settings, case: int = 0, *, lower_branch: bool = False, fine: bool = False) -> Curve:
        """Of the first candidate. A `fine` one has points enough to draw."""
        record, step = self._record(_MOST_POINTS), _DRAWN_STEP if fine else _LONGEST_STEP
        lambdas, ends = self._run(settings[:1], slice(case, case + 1), record, step, lower_branch)
        n_points, nose, n_changes = record.counts.tolist()
        return Curve(
            lambda_max=float(lambdas[0, 0]),
            ending=int(ends[0, 0, 0]),
            lambdas=record.lambdas[:n_points].copy(),
            v=record.v[:n_points].copy(),
            nose=nose,
            changes=record.changes[:n_changes],
            node=record.node,
            slope=record.slope,
        )

    def _record(self, n_points: int) -> Record:
        n_bus, n_gens = (self.grid.n_bus, len(self._circuit.gen_buses)) if n_points else (0, 0)
        return Record(
            counts=np.array([0, -1, 0]),
            lambdas=np.full(n_points, np.nan),
            v=np.empty((n_points, n_bus), complex),
            changes=np.empty((_CHANGES_PER_GEN * n_gens, 3)),
            node=np.full(n_bus, -1),
            slope=np.zeros(n_bus),
        )

    def _run(
        self, settings: Settings, cases: slice, record: Record, step: float, lower_branch: bool
    ) -> tuple[Floats, Ints]:
        grid = self.grid
        demand = grid.cases.demand[None] + (0 if settings.added_demand is None else settings.added_demand)
        shunt = np.zeros((1, 1, grid.n_bus), complex) if settings.added_shunt is None else settings.added_shunt
        q_min, q_max = (each[cases] if len(each) > 1 else each for each in (self._circuit.q_min, self._circuit.q_max))
        task = Task(
            _plain(settings.open_ends.astype(np.uint8, copy=False)),
            _plain(demand[:, cases]),
            _plain((shunt[:, cases] if shunt.shape[1] > 1 else shunt).astype(complex, copy=False)),
            _plain(grid.cases.gen_p[cases]),
            self._rises[0][cases],
            self._rises[1][cases],
            _plain(q_min),
            _plain(q_max),
            self._bends[cases],
            self._guesses(settings, cases),
            step,
            self._with_limits,
            bool(lower_branch),
        )
        lambdas = np.full((len(settings), len(task.gen_p)), np.nan)
        ends = np.tile(np.array([NO_SOLUTION, -1]), (*lambdas.shape, 1))
        trace_batch(grid.graph, self._circuit, empty_tree(grid.graph), task, record, lambdas, ends)
        return lambdas, ends

    def _guesses(self, settings: Settings, cases: slice) -> Complexes:
        grid = self.grid
        n_closed = ((settings.open_ends == CLOSED) & grid.live[grid.branches.ends[:, 0]]).sum(axis=1)
        are_trees = (n_closed == grid.live.sum() - len(grid.graph.sources)).all()
        if self._start is None or (are_trees and not len(self._circuit.gen_buses)):
            return self._guess[None, None]
        v = all_phasors(self._start, settings)[0][:, cases]
        return _plain(np.where(np.isnan(v), self._guess, v) if len(self._guess) else v)


def _start_flow(grid: Grid) -> PowerFlow | None:
    """The power flow without Q limits, where a flat start could put a voltage across a short branch.

    From such a start, the corrector diverges or finds another root. Other nets need not wait for more kernels.
    """
    z = np.abs(grid.branches.z[~grid.graph.is_ideal, 0])
    if not (z * np.abs(grid.cases.demand).sum(axis=1).min() < _SHORT_PU).any():
        return None
    unlimited = np.full(grid.n_bus, np.inf)
    buses = replace(grid.buses, q_min=-unlimited, q_max=unlimited)
    return PowerFlow(replace(grid, buses=buses, cases=replace(grid.cases, q_limits=None), ratings=()))


def _plain(array: Ints) -> Ints:
    """Contiguous and writeable, so that the kernel is compiled for one type only."""
    return np.require(array, requirements=["C", "W"])
