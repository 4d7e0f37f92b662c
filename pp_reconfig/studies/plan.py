"""The order in which to switch, so that nobody loses supply on the way."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.graph import components, loop_through, tree_of
from pp_reconfig.grid.model import CLOSED
from pp_reconfig.kernels import Bools, Floats
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.limits import Bounds, Violation

# How many pairs are tried for the next place in the plan, when the first ones break a limit.
_PAIRS_TO_TRY = 8
_NOISE = 1e-6

_COLUMNS = {
    "element": object,
    "index": np.int64,
    "action": object,
    "name": object,
    "loss_mw": float,
    "min_vm_pu": float,
    "max_loading_percent": float,
    "overload": bool,
    "joins_sources": bool,
    "warning": object,
}


class _Steps(NamedTuple):
    devices: list[int]
    settings: Settings  # the state after each
    flows: Flows
    excess: Floats


@dataclass
class _Planner:
    model: NetModel
    evaluator: Evaluator
    bounds: Bounds
    target: Settings
    tolerated: float  # the excess that the start or the target has anyway
    closed: Bools

    def rows(self) -> list[tuple[object, ...]]:
        rows = []
        while (self.closed != self.target.closed[0]).any():
            best: _Steps | None = None
            for devices in islice(self._next_groups(), _PAIRS_TO_TRY if self.evaluator.fast else 2):
                steps = self._solved(devices)
                if best is None or steps.excess.max() < best.excess.max() - _NOISE:
                    best = steps
                if best.excess.max() <= self.tolerated + _NOISE:
                    break
            assert best is not None
            for step in range(len(best.devices)):
                rows.append(self._row(best, step))
                self.closed = best.settings.closed[step]
        return rows

    def _next_groups(self) -> Iterator[list[int]]:
        """The operations that may come next. Each group ends with no more loops than it began with."""
        grid, goal = self.model.grid, self.target.closed[0]
        branch_of, is_open = grid.devices.branch, grid.open_ends(self.closed[None])[0] != CLOSED
        ends_open = self.target.open_ends[0] != CLOSED
        closings, openings = np.flatnonzero(goal & ~self.closed), np.flatnonzero(self.closed & ~goal)
        opening_of = {int(branch_of[device]): int(device) for device in openings}
        ties = [tie for tie in np.unique(branch_of[closings]).tolist() if not ends_open[tie]]
        tree = tree_of(grid.graph, is_open)
        for tie in ties:
            for branch in loop_through(grid.graph, tree, tie):
                if branch in opening_of:
                    yield [*closings[branch_of[closings] == tie].tolist(), opening_of[branch]]
        if ties:
            return
        if len(closings):  # a line stays open, at its other end
            branch = int(branch_of[closings[0]])
            close = closings[branch_of[closings] == branch].tolist()
            then = [opening_of[branch]] if branch in opening_of else []
            yield close + then
            yield then + close  # harmless too, and it forms no loop
            return
        for device in openings.tolist():  # the loops of a meshed start
            yield [device]

    def _solved(self, devices: list[int]) -> _Steps:
        closed = np.tile(self.closed, (len(devices), 1))
        for step, device in enumerate(devices):
            closed[step:, device] = not self.closed[device]
        settings = Settings.of(self.model.grid, closed)
        flows = self.evaluator.solve(settings)
        return _Steps(devices, settings, flows, self.bounds.excess(flows))

    def _row(self, steps: _Steps, step: int) -> tuple[object, ...]:
        devices, device = self.model.grid.devices, steps.devices[step]
        table, label = devices.table(device), int(devices.label[device])
        is_closing = not self.closed[device]
        joins = is_closing and self._joins_sources(int(devices.branch[device]), steps.settings[[step]])
        broken = self.bounds.violations(steps.flows, step) if 0 < steps.excess[step] < np.inf else []
        overloads = [violation for violation in broken if violation.element != "bus"]
        voltages = [violation for violation in broken if violation.element == "bus"]
        warnings = [
            *["joins two sources"] * joins,
            *["the power flow has no solution"] * (not steps.flows.converged[step]),
            *map(_describe, overloads[:1] + voltages[:1]),
        ]
        figures = steps.flows[[step]].extremes()
        return (
            table,
            label,
            "close" if is_closing else "open",
            self.model.name_of(table, label),
            *(figures[name][0] for name in ("loss_mw", "min_vm_pu", "max_loading_percent")),
            bool(overloads),
            joins,
            "; ".join(warnings),
        )

    def _joins_sources(self, branch: int, after: Settings) -> bool:
        grid, conducts = self.model.grid, after.open_ends[0] == CLOSED
        if len(grid.graph.sources) < 2 or not conducts[branch]:
            return False
        conducts[branch] = False
        island = components(grid.n_bus, grid.branches.ends[conducts])[grid.branches.ends[branch]]
        return bool(island[0] != island[1])


def _describe(violation: Violation) -> str:
    if violation.element == "bus":
        return f"bus {violation.label} at {violation.value:.3f} pu"
    return f"overload: {violation.element} {violation.label} at {violation.value:.1f} %"


def switching_plan(
    model: NetModel, evaluator: Evaluator, bounds: Bounds, target: Settings, ends: tuple[Flows, Flows]
) -> pd.DataFrame:
    """From the net as found to `target`. `ends` are the flows of those two states."""
    tolerated = max((excess for flows in ends if (excess := bounds.excess(flows)[0]) < np.inf), default=0.0)
    rows = _Planner(model, evaluator, bounds, target, tolerated, model.grid.devices.closed).rows()
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
