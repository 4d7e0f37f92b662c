"""One set of faults: their isolation, and the states that can follow it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pp_reconfig.adapter.elements.consumers import consumers
from pp_reconfig.adapter.elements.faulted_trafos import taken_out
from pp_reconfig.adapter.elements.generation import mw_by_bus, producers
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import InputError
from pp_reconfig.grid.feeding import phase_gaps
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.graph import supplied_buses
from pp_reconfig.grid.model import Grid, Kind, rated_branches
from pp_reconfig.grid.sections import Permissions, isolate, only_at_levels, permissions, section_of_node, tripped_by
from pp_reconfig.kernels import Bools
from pp_reconfig.pipeline.year import Year, worst_of
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.options import require_range
from pp_reconfig.search.registry import resolve
from pp_reconfig.search.rules.limits import Checks, Limits, after_a_fault, checks_of
from pp_reconfig.search.rules.passes import Answer
from pp_reconfig.search.spaces.partial_supply import SupplySpace
from pp_reconfig.wording import counted

FAULTED_TABLES = ("line", "trafo", "trafo3w", "bus")
_NOISE = 1e-6


def faulted_nodes(grid: Grid, faulted: Any, argument: str = "faulted") -> list[int]:
    """The nodes, buses first and then branches, of `{"line": [...], ...}`."""
    if not isinstance(faulted, Mapping) or not set(faulted) <= set(FAULTED_TABLES):
        tables = ", ".join(FAULTED_TABLES)
        raise InputError(f'{argument} must look like {{"line": [...]}}, with keys among {tables}; got {faulted!r}.')
    nodes = []
    for table, labels in faulted.items():
        if isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
            raise InputError(f"{argument}: expected a list of {table} indices, got {labels!r}.")
        if table == "bus":
            known = {label: at for at, label in enumerate(grid.buses.label.tolist())}
        else:  # backwards, so that the first winding stands for a three-winding transformer
            rows = np.flatnonzero(grid.branches.kind == Kind[table.upper()])[::-1]
            known = dict(zip(grid.branches.label[rows].tolist(), (grid.n_bus + rows).tolist(), strict=True))
        for label in labels:
            if isinstance(label, bool) or not isinstance(label, int | float | np.number) or label not in known:
                raise InputError(f"{argument}: {table} {label} is not an index of net.{table}.")
            nodes.append(known[label])
    return list(dict.fromkeys(nodes))


def node_name(grid: Grid, node: int) -> tuple[str, int]:
    return ("bus", int(grid.buses.label[node])) if node < grid.n_bus else grid.branch_name(node - grid.n_bus)


class Limit(NamedTuple):
    element: str
    label: int
    quantity: str
    value: float
    limit: float


@dataclass(frozen=True, kw_only=True)
class Rules:
    """The arguments of `restore` that hold for any fault."""

    objective: Any = "losses"
    limits: Limits | None = None
    constraints: Any = None
    evaluator: Any = None
    shed: bool = True
    max_operations: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        require_range("max_operations", self.max_operations, 0, whole=True)
        if self.shed not in (True, False):
            raise InputError(f"shed is {self.shed!r}; it must be True or False.")


def terms_of(model: NetModel, arguments: Mapping[str, Any]) -> tuple[Permissions, Rules]:
    """From the arguments of `restore` or of `restoration_table`."""
    flags = {name: arguments[name] for name in ("reverse_feed", "allow_interruption")}
    allowed = permissions(model.grid, arguments["switchable"], arguments["locked"], **flags)
    if (levels := arguments["voltage_levels_kv"]) is not None:
        allowed = only_at_levels(model.grid, allowed, levels)
    return allowed, Rules(**{each.name: arguments[each.name] for each in fields(Rules)})


class Setting:
    """What all faults on one net share."""

    def __init__(self, model: NetModel, allowed: Permissions, rules: Rules) -> None:
        grid = model.grid
        self.model, self.allowed, self.rules = model, allowed, rules
        self.consumers, self.producers = consumers(model), producers(model)
        self.bus = model.net.bus.index.get_indexer(self.consumers.bus)
        self.p_mw, self.generation_mw = mw_by_bus(model, self.consumers), mw_by_bus(model, self.producers)
        self.weight = mw_by_bus(model, self.consumers.assign(p_mw=self.consumers.p_mw * self.consumers.priority))
        self.has_customers = (self.p_mw > 0) | (self.generation_mw > 0)
        self.bounds, self.gaps = after_a_fault(grid, rules.limits), phase_gaps(grid)
        self.evaluator = self.build_evaluator(model)
        self.year, self.notes = Year.of(model, self.bounds, self.build_evaluator, self.evaluator)
        self.found = Settings.of(grid, grid.devices.closed)
        self.found_flows = self.evaluator.solve(self.found)
        stress = worst_of(self.found_flows, self.bounds, self.year, self.found)
        self.found_stress = np.full(len(checks_of(self.bounds).level), np.nan) if stress is None else stress
        self.section = section_of_node(grid, grid.found_open_ends, allowed.isolates)
        self._with_a_source = set(self.section[grid.graph.sources].tolist())

    def build_evaluator(self, model: NetModel) -> Evaluator:
        return resolve("evaluator", "compiled" if self.rules.evaluator is None else self.rules.evaluator)(model)

    def can_isolate(self, node: int) -> bool:
        return int(self.section[node]) not in self._with_a_source


class Outage:
    def __init__(self, setting: Setting, nodes: list[int]) -> None:
        self.setting, self.nodes, rules = setting, nodes, setting.rules
        self.model, self.evaluator, self.year, grid = setting.model, setting.evaluator, setting.year, setting.model.grid
        #: The faulted branches that nothing operable parts from a source. They are taken out of service.
        self.cut_free = [node_name(grid, node) for node in nodes if not setting.can_isolate(node)]
        for table, label in self.cut_free:
            if table == "bus":
                raise InputError(f"faulted: no operable switch lies between bus {label} and a source. Allow one.")
        self.taken_out = [name for name in self.cut_free if name[0] != "line"]
        if self.taken_out:
            self.model = taken_out(self.model, self.taken_out)
            self.evaluator, grid = setting.build_evaluator(self.model), self.model.grid
            self.year = Year.of(self.model, setting.bounds, setting.build_evaluator, self.evaluator)[0]

        self.inside = np.isin(setting.section, [setting.section[node] for node in nodes if setting.can_isolate(node)])
        self.opened = isolate(grid, self.inside, setting.allowed.isolates)
        self.opened[grid.devices.find("line", [label for table, label in self.cut_free if table == "line"], "")] = True
        self.opened &= grid.devices.closed
        self.inside[nodes] = True
        self.isolating_operations = int(self.opened.sum()) + len(self.taken_out)
        self.isolated = replace(grid, devices=replace(grid.devices, closed=grid.devices.closed & ~self.opened))
        self.interrupted_mw = float(setting.p_mw[~self.isolated.live].sum())

        most = rules.max_operations
        if most is not None and most < self.isolating_operations:
            needed = counted(self.isolating_operations, "operation")
            raise InputError(f"max_operations={most} is too few: isolating the fault takes {needed}. Raise it.")
        self.space = self.space_with(setting.allowed, None if most is None else most - self.isolating_operations)
        #: The state once the faults are isolated.
        self.start = self.space.settings(self.space.start[None])

    def space_with(self, allowed: Permissions, spare_operations: int | None = None) -> SupplySpace:
        setting = self.setting
        intact = setting.model.grid.found_open_ends
        return SupplySpace(self.isolated, allowed, self.inside, setting.weight, spare_operations, intact, setting.gaps)

    @cached_property
    def tripped(self) -> Bools:
        """The breakers and fuses that clear the faults."""
        return tripped_by(self.setting.model.grid, self.nodes)[0]

    def supplied(self, settings: Settings) -> Bools:
        return supplied_buses(self.isolated.graph, settings.open_ends[0])

    def reachable(self) -> Bools:
        """The buses that could be supplied if there were no limits."""
        return self.space.supplied(self.space.fullest())

    def limiting(self, answer: Answer, after: Flows) -> Limit | None:
        """What the gentlest pick-up of more load would break; else what the restoration takes nearest its limit."""
        space, problem, checks = self.space, answer.problem, checks_of(self.setting.bounds)
        moves = space.moves(answer.best)
        moves = moves[moves.gain > 0]
        few = np.argsort(moves.gain, kind="stable")[: 32 if problem.fast else 4]
        if len(rows := space.moved(answer.best, moves[few])):
            flows, kept = problem.flows(rows), answer.claimed(after)
            excess = kept.excess(flows)
            if (breaks := np.flatnonzero((excess > 0) & (excess < np.inf))).size:
                stress = checks.stress(flows)[breaks[excess[breaks].argmin()]]
                worst = next(iter(checks_of(kept).violations(stress)))
                return _limit(checks, worst, stress[worst])
        return _most_used(checks, after, problem.flows(space.start))


def _limit(checks: Checks, check: int, stress: float) -> Limit:
    element, label, *rest = checks.describe(check, stress)[:5]
    return Limit(element, label or 0, *rest)  # type: ignore[arg-type]


def _most_used(checks: Checks, after: Flows, start: Flows) -> Limit | None:
    """Of the limits that are nearer than in `start`, that with the largest share of its range used."""
    at_rest = np.r_[np.repeat([-1.0, 1.0], checks.starts[0]), np.zeros(len(checks.level) - checks.starts[1])]
    now, then = (checks.stress(flows)[0] - at_rest for flows in (after, start))
    share = np.where(now > np.fmax(then, 0) + _NOISE, now / np.maximum(checks.level - at_rest, _NOISE), 0.0)
    share[checks.starts[1] : checks.starts[2]] *= rated_branches(checks.grid)
    at = int(share.argmax())
    return _limit(checks, at, now[at] + at_rest[at]) if share[at] > 0 else None
