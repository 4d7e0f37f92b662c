"""How far new units are from the limits, in a few operating points."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pp_reconfig.adapter.operating_points.uncertainty import UncertainModel
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.model import Grid
from pp_reconfig.grid.topology.parts import cut_out, part_of_bus
from pp_reconfig.kernels import Complexes, Floats, Ints
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.rules.limits import SLACK, Bounds, Checks, checks_of
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.solvers.largest_size import TOLERANCE, Sizes, largest_sizes, without_teeth

_FIRST_KA = 0.02
#: A unit that would carry more than this meets no limit.
_CEILING_KA = 1000.0
_VALUES_PER_BATCH = 100_000
_FEWEST_BUSES_TO_SPLIT = 100


class Units(NamedTuple):
    """For each question: the buses of some units, as positions in the grid, and each one's share of the size."""

    buses: Ints
    shares: Floats

    @classmethod
    def alone(cls, buses: Ints) -> "Units":
        return cls(buses[:, None], np.ones((len(buses), 1)))

    def of(self, rows: Ints | slice | list[int]) -> "Units":
        return Units(self.buses[rows], self.shares[rows])


class Idle(NamedTuple):
    """Some switch states with the units off. One row may stand for all."""

    states: Settings
    flows: Flows
    vm_pu: Floats  # from which a change of voltage is counted

    def of(self, rows: Ints) -> "Idle":
        return self if len(self.states) == 1 else Idle(self.states[rows], self.flows[rows], self.vm_pu[rows])


@dataclass(frozen=True, eq=False)
class Headroom:
    """Its checks are those of `bounds`, and then the change of voltage at each bus, where that is limited."""

    grid: Grid
    solve: Callable[[Settings], Flows]
    bounds: Bounds
    max_change_pu: float | None
    #: For each operating point: the demand of one MW of size, in per unit.
    per_mw: Complexes
    #: True where `solve` is the plain power flow, and so may be given a part of the grid.
    is_plain: bool = False
    #: Under uncertainty the cases are three blocks of operating points. This solves the middle and the two corners.
    corners: Callable[[Settings], Flows] | None = None
    has_steps: bool = False

    @classmethod
    def of(cls, evaluator: Evaluator, bounds: Bounds, max_change_pu: float | None, per_mw: Complexes) -> "Headroom":
        network = evaluator.network
        corners = PowerFlow(network.grid).solve if isinstance(network, UncertainModel) else None
        traits = evaluator.power_flow is not None, corners, getattr(network, "controllers", None) is not None
        return cls(network.grid, evaluator.solve, bounds, max_change_pu, per_mw, *traits)

    @cached_property
    def _checks(self) -> Checks:
        return checks_of(self.bounds)

    def idle(self, states: Settings, flows: Flows | None = None) -> Idle:
        flows = self.solve(states) if flows is None else flows
        is_exact = self.corners is None or self.max_change_pu is None
        return Idle(states, flows, (flows if is_exact or self.corners is None else self.corners(states)).vm_pu)

    def connected(self, states: Settings, units: Units, mw: Floats) -> Settings:
        """`mw` is the size for each question, or for each question and operating point."""
        n, power = len(mw), mw.reshape(len(mw), -1) * self.per_mw
        added = np.zeros((n, power.shape[1], self.grid.n_bus), complex)
        for buses, shares in zip(units.buses.T, units.shares.T, strict=True):
            added[np.arange(n), :, buses] += power * shares[:, None]
        states = states if len(states) == n else states[np.zeros(n, int)]
        return replace(states, added_demand=added if self.corners is None else np.tile(added, (1, 3, 1)))

    def excess(self, idle: Idle, units: Units | None, mw: Floats, by_point: bool = False) -> Floats:
        """(question, check), or (question, operating point, check). Above 0 it is broken, and infinite unsolved."""
        flows, change = idle.flows, np.zeros((1, 1, 1))
        if units is not None:
            flows = self.solve(settings := self.connected(idle.states, units, mw))
            if self.max_change_pu is not None:
                change = np.abs((flows if self.corners is None else self.corners(settings)).vm_pu - idle.vm_pu)
        checks, vm, worst = self._checks, flows.vm_pu, partial(self._worst, by_point=by_point)
        parts = [worst(vm, lowest=True), worst(vm), worst(flows.loading_percent) / 100]
        parts.append(worst(checks.usage_by_case(flows)))
        level, loadings = checks.level + SLACK, slice(checks.starts[1], None)
        if self.max_change_pu is not None:
            parts.append(worst(np.broadcast_to(change, vm.shape)))
            level, loadings = np.r_[level, np.full(vm.shape[2], self.max_change_pu)], slice(loadings.start, len(level))
        stress = np.concatenate(parts, axis=-1)
        # The square of a loading is nearly a parabola in the size, even where the flow turns round.
        stress[..., loadings] *= np.abs(stress[..., loadings])
        level[loadings] *= np.abs(level[loadings])
        stress -= np.minimum(level, 1e12)
        stress[~flows.converged] = np.inf
        return stress

    def _worst(self, by_case: Floats, by_point: bool, lowest: bool = False) -> Floats:
        (n, _, width), n_points = by_case.shape, len(self.per_mw)
        if by_point and self.corners is None:  # the phases of a point lie together
            by_case = by_case.reshape(n, n_points, by_case.shape[1] // n_points, width).swapaxes(1, 2)
        elif by_point:
            by_case = by_case.reshape(n, 3, n_points, width)
        if by_case.shape[1] == 1:
            return -by_case[:, 0] if lowest else by_case[:, 0]
        return -by_case.min(axis=1) if lowest else by_case.max(axis=1)

    @property
    def batch(self) -> int:
        """The number of questions that are solved together."""
        return max(_VALUES_PER_BATCH // ((self.grid.n_bus + 1) * len(self.per_mw)), 1)

    def _mw_at(self, units: Units, current_ka: float) -> Floats:
        peak = np.abs(self.per_mw).max() * self.grid.sn_mva
        return np.sqrt(3) * current_ka * self.grid.buses.vn_kv[units.buses].min(axis=1) / (peak or 1.0)

    def largest(self, idle: Idle, units: Units, first_mw: float = 0.0, tolerance: float = TOLERANCE) -> Sizes:
        """For one batch of questions, whose states hold the limits with the units off."""

        def excess(rows: Ints, mw: Floats) -> Floats:
            return self.excess(idle.of(rows), units.of(rows), mw)

        first = np.full(len(units.buses), first_mw) if first_mw else self._mw_at(units, _FIRST_KA)
        at_zero = self.excess(idle, None, first)
        at_zero = np.broadcast_to(at_zero, (len(first), at_zero.shape[1]))
        found = largest_sizes(excess, at_zero, first, self._mw_at(units, _CEILING_KA), tolerance)
        return without_teeth(excess, at_zero, found, tolerance) if self.has_steps else found

    def in_parts(self, state: Settings, units: Units) -> Iterator["InPart"]:
        """A unit affects only its own part of the net, which is solved much faster than the whole."""
        grid, open_ends, checks = self.grid, state.open_ends[0], self._checks
        n_own, whole = len(grid.buses.label), np.arange(len(checks.level) + len(grid.buses.label))
        rest = np.ones(len(units.buses), bool)
        if self.is_plain and grid.n_bus >= _FEWEST_BUSES_TO_SPLIT:
            label = part_of_bus(grid, open_ends)
            for own in np.unique(label[units.buses]).tolist():
                rows = np.flatnonzero((members := label == own)[units.buses].all(axis=1))
                if not len(rows) or not 1 < members.sum() < 0.8 * grid.n_bus:
                    continue
                part = cut_out(grid, open_ends, members)
                buses, rest[rows] = part.buses[part.buses < n_own], False
                columns = np.r_[buses, n_own + buses, checks.starts[1] + part.branches, checks.starts[2] + part.ratings]
                bounds = checks.of_part(part.grid, buses, part.branches, part.ratings)
                room = replace(self, grid=part.grid, solve=PowerFlow(part.grid).solve, bounds=bounds)
                moved = Units(np.searchsorted(part.buses, units.buses[rows]), units.shares[rows])
                idle = room.idle(Settings.of(part.grid, part.grid.devices.closed))
                yield InPart(rows, room, idle, moved, np.r_[columns, len(checks.level) + buses])
        if rest.any():
            yield InPart(np.flatnonzero(rest), self, self.idle(state), units.of(np.flatnonzero(rest)), whole)


class InPart(NamedTuple):
    """Some questions, posed on a part of the grid."""

    rows: Ints
    room: Headroom
    idle: Idle
    units: Units
    checks: Ints  # the place of each of the part's checks among those of the whole

    def batches(self) -> Iterator["InPart"]:
        for low in range(0, len(self.rows), self.room.batch):
            some = slice(low, low + self.room.batch)
            yield self._replace(rows=self.rows[some], units=self.units.of(some))

    def in_the_whole(self, check: Ints) -> Ints:
        return np.where(check < 0, check, self.checks[check])
