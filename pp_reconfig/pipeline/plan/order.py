"""The order in which to switch, so that nobody loses supply on the way who need not."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pp_reconfig.adapter.elements.consumers import consumers
from pp_reconfig.adapter.elements.generation import mw_by_bus, producers
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.flows import Flows, Settings, figures_of
from pp_reconfig.grid.model import CLOSED
from pp_reconfig.grid.topology.feeding import phase_gaps
from pp_reconfig.grid.topology.graph import components, loop_through, supplied_buses, tree_of
from pp_reconfig.grid.topology.switching import Switching
from pp_reconfig.kernels import Bools, Floats, Ints
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.rules.limits import Bounds, Violation, allowing_outages, checks_of

# How many pairs are tried for the next place in the plan, when the first ones break a limit.
_PAIRS_TO_TRY = 8
NOISE = 1e-6
# What is broken anyway gets a warning where a step makes it worse by this much, in pu or as a share of the rating.
_WORSE_VOLTAGE, _WORSE_LOADING = 1e-3, 5e-3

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
FIGURES = ("loss_mw", "min_vm_pu", "max_loading_percent")

Row = dict[str, Any]


class Steps(NamedTuple):
    devices: list[int]
    settings: Settings  # the state after each
    flows: Flows
    excess: Floats  # beyond what the start or the target breaks anyway


@dataclass
class Planner:
    model: NetModel
    evaluator: Evaluator
    bounds: Bounds
    switching: Switching
    detours: dict[int, int]
    target: Settings
    #: The flows of the start and of the target.
    ends: tuple[Flows, Flows]

    def __post_init__(self) -> None:
        self.closed: Bools = self.model.grid.devices.closed
        self._checks = checks = checks_of(allowing_outages(self.bounds))
        start, end = (checks.stress(flows)[0] for flows in self.ends)
        margin = np.where(checks.is_voltage, _WORSE_VOLTAGE, _WORSE_LOADING)

        def beyond(known: Floats) -> Floats:
            return np.where(checks.broken(known), known + margin, checks.level)

        self.tolerated = checks.at_levels(beyond(np.fmax(start, end)))
        self._news = checks_of(checks.at_levels(beyond(np.where(checks.is_voltage, np.fmax(start, end), start))))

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
            if best.excess.max() <= NOISE:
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
        is_unlike = self._unlike_phases()
        if ties := [branch for branch in sorted(closings_of) if not stays_open[branch]]:
            tree = tree_of(grid.graph, self._open_ends(self.closed))
            for tie in filter(is_wanted, [tie for tie in ties if not is_unlike[tie]] or ties):
                closing = self._closing(closings_of[tie])
                if is_unlike[tie]:
                    yield self._parting(tie) + closing
                    continue
                for branch in loop_through(grid.graph, tree, tie):
                    if branch in opening_of:
                        yield [*closing, opening_of[branch]]
        elif closings_of:  # lines that stay open, at their other end
            for branch in filter(is_wanted, closings_of):
                then = [opening_of[branch]] if branch in opening_of else []
                if not is_unlike[branch] and not grid.devices.is_disconnector[closings_of[branch] + then].any():
                    yield closings_of[branch] + then
                yield then + closings_of[branch]  # harmless too, and it forms no loop
        else:  # the loops of a meshed start
            yield from ([opening_of[branch]] for branch in filter(is_wanted, opening_of))

    def _open_ends(self, closed: Bools) -> Ints:
        return self.model.grid.open_ends(closed[None])[0]

    def _live(self, closed: Bools) -> Bools:
        return supplied_buses(self.model.grid.graph, self._open_ends(closed))

    def _unlike_phases(self) -> Bools:
        """The branches whose two ends have supply of unlike phase now."""
        grid = self.model.grid
        if not self.switching.allow_interruption:
            return np.zeros(grid.n_branch, bool)
        is_live = self._live(self.closed)[grid.branches.ends].all(axis=1)
        return is_live & (phase_gaps(grid, self._open_ends(self.closed)) != 0)

    def _closing(self, devices: list[int]) -> list[int]:
        """The operations that close one branch, so that no disconnector is the last."""
        table = self.model.grid.devices
        detour, goal = self.detours.get(int(table.branch[devices[0]])), self.target.closed[0][: len(table.branch)]
        if detour is not None and goal[table.branch == table.branch[detour]].all():
            return [detour, *devices, detour]
        return sorted(devices, key=lambda device: not table.is_disconnector[device])

    def _parting(self, tie: int) -> list[int]:
        """The openings that take supply from one end of a tie."""
        grid, closed, opened = self.model.grid, self.closed.copy(), []
        while self._live(closed)[grid.branches.ends[tie]].all():
            loop = loop_through(grid.graph, tree_of(grid.graph, self._open_ends(closed)), tie)
            opened.append(int(np.flatnonzero(closed & ~self.target.closed[0] & np.isin(grid.devices.branch, loop))[0]))
            closed[opened[-1]] = False
        return opened

    def _after_each(self, groups: list[list[int]]) -> Settings:
        """The state after each step of groups that are carried out side by side."""
        closed = np.tile(self.closed, (max(map(len, groups)), 1))
        for devices in groups:
            for step, device in enumerate(devices):
                closed[step:, device] = not closed[step, device]
        return Settings.of(self.model.grid, closed)

    def _solved(self, devices: list[int]) -> Steps:
        settings = self._after_each([devices])
        flows = self.evaluator.solve(settings)
        return Steps(devices, settings, flows, self._excess(settings, flows))

    def _excess(self, settings: Settings, flows: Flows) -> Floats:
        one_way = self.switching.one_way
        return self.tolerated.excess(flows) + (0.0 if one_way is None else ~one_way.holds(settings.open_ends))

    def _row(self, steps: Steps, step: int, island: Ints | None = None) -> Row:
        grid, device, flows = self.model.grid, steps.devices[step], steps.flows[step : step + 1]
        table, label = grid.devices.table(device), int(grid.devices.label[device])
        is_closing, branch = not self.closed[device], int(grid.devices.branch[device])
        if island is None:
            joins = is_closing and self._joins_sources(branch, steps.settings[[step]])
        else:
            sides = island[grid.branches.ends[branch]]
            joins = is_closing and steps.settings.open_ends[step, branch] == CLOSED and sides[0] != sides[1]
        figures, of_the_state = self._state_after(flows)
        off_mw, interrupts = self._without_supply(steps.settings.closed[step])
        warnings = [
            *["joins two sources"] * bool(joins),
            *["a disconnector on a live path: it must not switch load current"]
            * self._disconnector_is_live(device, steps.settings.closed[step]),
            *interrupts,
            *of_the_state,
        ]
        return {
            "element": table,
            "index": label,
            "action": "close" if is_closing else "open",
            "name": self.model.name_of(table, label),
            **figures,
            "joins_sources": joins,
            "warning": "; ".join(warnings),
            "unsupplied_mw": off_mw,
        }

    def _state_after(self, flows: Flows) -> tuple[Row, list[str]]:
        stress, figures = self._checks.stress(flows)[0], figures_of(flows, self.model.grid)
        news = self._news.violations(stress).values()
        worst = [next((each for each in news if (each.element == "bus") == at_bus), None) for at_bus in (False, True)]
        row: Row = {name: figures[name][0] for name in FIGURES}
        row["overload"] = bool((self._checks.broken(stress) & ~self._checks.is_voltage).any())
        unsolved = ["the power flow has no solution"] * (not flows.converged[0])
        return row, unsolved + [_describe(violation) for violation in worst if violation]

    def _without_supply(self, after: Bools) -> tuple[float, list[str]]:
        """The load that had supply at the start and has none after a step, and a warning if the step takes any."""
        if not self.switching.allow_interruption:
            return 0.0, []
        is_dead = ~self._live(after)
        load, generation = (values[is_dead & self._live(self.closed)].sum() for values in self._mw_by_bus)
        parts = [f"{mw:.3f} MW of {what}" for mw, what in ((load, "load"), (generation, "generation")) if mw > 0]
        warning = f"interrupts {' and '.join(parts)}: the tie has unlike phases"
        return float(self._mw_by_bus[0][is_dead & self.model.grid.live].sum()), [warning] * bool(parts)

    @cached_property
    def _mw_by_bus(self) -> tuple[Floats, Floats]:
        return mw_by_bus(self.model, consumers(self.model)), mw_by_bus(self.model, producers(self.model))

    def _disconnector_is_live(self, device: int, after: Bools) -> bool:
        """Whether it makes or breaks a path that has supply."""
        return bool(self.model.grid.devices.is_disconnector[device]) and self._is_on_a_live_path(device, after)

    def _is_on_a_live_path(self, device: int, closed: Bools) -> bool:
        """Were it closed."""
        grid, closed = self.model.grid, closed | (np.arange(len(closed)) == device)
        branch = grid.devices.branch[device]
        return bool(self._open_ends(closed)[branch] == CLOSED and self._live(closed)[grid.branches.ends[branch, 0]])

    def _joins_sources(self, branch: int, after: Settings) -> bool:
        grid, conducts = self.model.grid, after.open_ends[0] == CLOSED
        if len(grid.graph.sources) < 2 or not conducts[branch]:
            return False
        conducts[branch] = False
        group = components(grid.n_bus, grid.branches.ends[conducts])
        sides = group[grid.branches.ends[branch]]
        return bool(sides[0] != sides[1] and np.isin(sides, group[grid.graph.sources]).all())


def _describe(violation: Violation) -> str:
    if violation.element == "bus":
        return f"bus {violation.label} at {violation.value:.3f} pu"
    value = f"{violation.value:.3f} MW" if violation.quantity == "p_mw" else f"{violation.value:.1f} %"
    return f"overload: {violation.element} {violation.label} at {value}"
