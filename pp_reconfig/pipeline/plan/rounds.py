"""The plan of a large net, in time that grows with its size and not with the square of it.

A source holds its voltage, so steps in different feeders do not affect each other. One power flow can
therefore solve a step in every feeder at once, and the state after each single step is put together from those.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.model import CLOSED, Kind
from pp_reconfig.grid.topology.graph import components
from pp_reconfig.kernels import Floats, Ints
from pp_reconfig.pipeline.plan.order import NOISE, Planner, Row, Steps
from pp_reconfig.solvers.ac.power_flow import PowerFlow


class _Solution(NamedTuple):
    flows: Flows
    loss_mw: Floats  # (case, group); the last is that of no group


@dataclass
class PlannerInRounds(Planner):
    power_flow: PowerFlow

    def next_rows(self) -> list[Row]:
        return self._round() or super().next_rows()

    def _round(self) -> list[Row]:
        """The groups that touch no feeder in common, less those that would break a limit."""
        grid = self.model.grid
        now, ends = Settings.of(grid, self.closed), grid.branches.ends
        conducts = now.open_ends[0] == CLOSED
        zone = components(grid.n_bus, ends[conducts & ~grid.buses.is_source[ends].any(axis=1)])
        zone[grid.buses.is_source] = -1
        groups, group_of_zone = self._independent_groups(zone)
        if len(groups) < 2:
            return []
        group_of_bus = group_of_zone[zone]
        packed = Settings.of(grid, np.r_[now.closed, self._after_each(groups).closed])
        solutions = [self._solve(packed[[step]], group_of_bus, len(groups)) for step in range(len(packed))]
        if not all(solutions):
            return []
        return self._unpack(
            groups, [s for s in solutions if s], packed, group_of_bus, components(grid.n_bus, ends[conducts])
        )

    def _independent_groups(self, zone: Ints) -> tuple[list[list[int]], Ints]:
        grid = self.model.grid
        groups: list[list[int]] = []
        group_of_zone = np.full(grid.n_bus + 1, -1)  # the last stands for the sources
        for devices in self._every_group(lambda branch: (group_of_zone[zone[grid.branches.ends[branch]]] < 0).all()):
            zones = zone[grid.branches.ends[grid.devices.branch[devices]]]
            if (group_of_zone[zones] < 0).all() and (zones >= 0).any(axis=1).all():
                group_of_zone[zones[zones >= 0]] = len(groups)
                groups.append(devices)
        return groups, group_of_zone

    def _owner(self, open_ends: Ints, group_of_bus: Ints) -> Ints:
        """The group that each branch's flow depends on, or -1. An open branch goes with its live end."""
        groups = group_of_bus[self.model.grid.branches.ends]
        return np.where(open_ends[:, None] & [1, 2], -1, groups).max(axis=1)

    def _solve(self, settings: Settings, group_of_bus: Ints, n_groups: int) -> _Solution | None:
        grid = self.model.grid
        if (phasors := self.power_flow.phasors(settings)) is None:
            return None
        v, current = np.nan_to_num(phasors[0]), phasors[1]
        in_branches = (v[:, grid.branches.ends] * current.conj()).real.sum(axis=2) * (grid.branches.kind != Kind.XWARD)
        losses = np.c_[in_branches, grid.buses.iron_g * np.abs(v) ** 2] * grid.sn_mva
        owner = np.r_[self._owner(settings.open_ends[0], group_of_bus), group_of_bus] % (n_groups + 1)
        by_group = np.array([np.bincount(owner, case, n_groups + 1) for case in losses], float)
        return _Solution(self.power_flow.solve(settings), by_group)

    def _unpack(
        self, groups: list[list[int]], solutions: list[_Solution], packed: Settings, group_of_bus: Ints, island: Ints
    ) -> list[Row]:
        grid, rows = self.model.grid, []
        flows, open_ends = solutions[0].flows[[0]], packed.open_ends[:1].copy()
        owners = [self._owner(state, group_of_bus) for state in packed.open_ends]
        buses_of = _members(group_of_bus[: len(grid.buses.label)], len(groups))
        branches_of = [_members(owner, len(groups)) for owner in owners]

        # What the sources deliver is the sum over all feeders, and is solved anew in each round only.
        metered = np.array([rating.branch for rating in grid.metered], int)

        def show(group: int, step: int, was: int) -> None:
            theirs, buses, branches = solutions[step].flows, buses_of[group], branches_of[step][group]
            flows.vm_pu[:, :, buses] = theirs.vm_pu[:, :, buses]
            for ours, values in (
                (flows.loading_percent, theirs.loading_percent),
                (flows.current_ka, theirs.current_ka),
            ):
                ours[:, :, branches_of[was][group]] = 0.0
                ours[:, :, branches] = values[:, :, branches]
            if len(metered):
                meters = np.isin(metered, np.r_[branches, branches_of[was][group]])
                flows.usage[:, :, meters] = theirs.usage[:, :, meters]
            flows.loss_mw[0] += solutions[step].loss_mw[:, group] - solutions[was].loss_mw[:, group]
            moved = grid.devices.branch[groups[group]]
            open_ends[0, moved] = packed.open_ends[step, moved]

        for group, devices in enumerate(groups):
            before = self.closed
            own: list[Row] = []
            for step, device in enumerate(devices, start=1):
                show(group, step, step - 1)
                closed = self.closed.copy()
                closed[device] = not closed[device]
                state = Settings(closed[None], open_ends)
                if (excess := self._excess(state, flows))[0] > NOISE:
                    show(group, 0, step)
                    self.closed, own = before, []
                    break
                own.append(self._row(Steps([device], state, flows, excess), 0, island))
                self.closed = closed
            rows += own
        return rows


def _members(owner: Ints, n_groups: int) -> list[Ints]:
    order = np.argsort(owner, kind="stable")
    return np.split(order, np.searchsorted(owner[order], np.arange(n_groups)))[1:]
