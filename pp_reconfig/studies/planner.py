"""The order in which to switch, so that nobody loses supply on the way."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.graph import components, loop_through, tree_of
from pp_reconfig.grid.model import CLOSED
from pp_reconfig.kernels import Bools, Floats, Ints
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.limits import Bounds, Violation
from pp_reconfig.solvers.one_loop import solve_steps

# How many pairs are tried for the next place in the plan, when the first ones break a limit.
_PAIRS_TO_TRY = 8
NOISE = 1e-6
_WORSE_BY_PU = 1e-3

COLUMNS = {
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

Row = tuple[object, ...]


class Steps(NamedTuple):
    devices: list[int]
    settings: Settings  # the state after each
    flows: Flows
    excess: Floats


@dataclass
class Planner:
    model: NetModel
    evaluator: Evaluator
    bounds: Bounds
    target: Settings
    tolerated: float  # the excess that the start or the target has anyway
    closed: Bools
    _known: dict[tuple[str, int | None], float] = field(default_factory=dict, init=False)

    def expect(self, ends: tuple[Flows, Flows]) -> None:
        """Warn of a voltage only where it is further out of its band than in either of these states."""
        for violation in (v for flows in ends if flows.converged[0] for v in self.bounds.violations(flows)):
            self._known[violation[:2]] = max(violation.excess, self._known.get(violation[:2], 0.0))

    def rows(self) -> list[Row]:
        rows = []
        while (self.closed != self.target.closed[0]).any():
            rows += self.next_rows()
        return rows

    def next_rows(self) -> list[Row]:
        """Carry out the first group that breaks no limit, or else the one that breaks them least."""
        best: Steps | None = None
        for devices in islice(self._next_groups(), _PAIRS_TO_TRY if self.evaluator.fast else 2):
            steps = self._solved(devices)
            if best is None or steps.excess.max() < best.excess.max() - NOISE:
                best = steps
            if best.excess.max() <= self.tolerated + NOISE:
                break
        assert best is not None
        rows = []
        for step in range(len(best.devices)):
            rows.append(self._row(best, step))
            self.closed = best.settings.closed[step]
        return rows

    def _next_groups(self) -> Iterator[list[int]]:
        return self._every_group(lambda _: True)

    def _every_group(self, is_wanted: Callable[[int], bool]) -> Iterator[list[int]]:
        """The operations that may come next, for the wanted branches. No group leaves a new loop behind."""
        grid, goal = self.model.grid, self.target.closed[0]
        branch_of, stays_open = grid.devices.branch, self.target.open_ends[0] != CLOSED
        opening_of = {int(branch_of[device]): device for device in np.flatnonzero(self.closed & ~goal).tolist()}
        closings_of: dict[int, list[int]] = {}
        for device in np.flatnonzero(goal & ~self.closed).tolist():
            closings_of.setdefault(int(branch_of[device]), []).append(device)
        if ties := [branch for branch in sorted(closings_of) if not stays_open[branch]]:
            tree = tree_of(grid.graph, grid.open_ends(self.closed[None])[0])
            for tie in filter(is_wanted, ties):
                for branch in loop_through(grid.graph, tree, tie):
                    if branch in opening_of:
                        yield [*closings_of[tie], opening_of[branch]]
        elif closings_of:  # lines that stay open, at their other end
            for branch in filter(is_wanted, closings_of):
                then = [opening_of[branch]] if branch in opening_of else []
                yield closings_of[branch] + then
                yield then + closings_of[branch]  # harmless too, and it forms no loop
        else:  # the loops of a meshed start
            yield from ([opening_of[branch]] for branch in filter(is_wanted, opening_of))

    def _solved(self, devices: list[int]) -> Steps:
        closed = np.tile(self.closed, (len(devices), 1))
        for step, device in enumerate(devices):
            closed[step:, device] = not self.closed[device]
        settings = Settings.of(self.model.grid, closed)
        flow = self.evaluator.power_flow
        flows = self.evaluator.solve(settings) if flow is None else solve_steps(flow, settings)
        return Steps(devices, settings, flows, self.bounds.excess(flows))

    def _row(self, steps: Steps, step: int, island: Ints | None = None) -> Row:
        devices, device = self.model.grid.devices, steps.devices[step]
        table, label = devices.table(device), int(devices.label[device])
        is_closing = not self.closed[device]
        branch = int(devices.branch[device])
        if island is None:
            joins = is_closing and self._joins_sources(branch, steps.settings[[step]])
        else:
            sides = island[self.model.grid.branches.ends[branch]]
            joins = is_closing and steps.settings.open_ends[step, branch] == CLOSED and sides[0] != sides[1]
        broken = self.bounds.violations(steps.flows, step) if 0 < steps.excess[step] < np.inf else []
        overloads = [violation for violation in broken if violation.element != "bus"]
        voltages = [violation for violation in broken if violation.element == "bus" and self._is_news(violation)]
        warnings = [
            *["joins two sources"] * bool(joins),
            *["the power flow has no solution"] * (not steps.flows.converged[step]),
            *map(_describe, overloads[:1] + voltages[:1]),
        ]
        figures = steps.flows[step : step + 1].extremes()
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

    def _is_news(self, violation: Violation) -> bool:
        return violation.excess > self._known.get(violation[:2], -np.inf) + _WORSE_BY_PU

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
