"""One set of faults: their isolation, and the states that can follow it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pandapower import pandapowerNet

from pp_reconfig.adapter.cells import by_index
from pp_reconfig.adapter.elements.consumers import consumers
from pp_reconfig.adapter.elements.faulted_trafos import taken_out
from pp_reconfig.adapter.elements.generation import mw_by_bus, producers
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.checks import require_flags
from pp_reconfig.errors import InputError
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.model import Grid, Kind, rated_branches
from pp_reconfig.grid.topology.feeding import phase_gaps
from pp_reconfig.grid.topology.graph import supplied_buses
from pp_reconfig.grid.topology.sections import (
    Permissions,
    isolate,
    only_at_levels,
    permissions,
    section_of_node,
    tripped_by,
)
from pp_reconfig.kernels import Bools, Floats
from pp_reconfig.pipeline.evaluators import able_to, build_evaluator
from pp_reconfig.pipeline.request import Request, switching_of
from pp_reconfig.pipeline.year import worst_of, year_of
from pp_reconfig.search.options import require_range
from pp_reconfig.search.rules.limits import Checks, after_a_fault, checks_of
from pp_reconfig.search.rules.passes import Answer
from pp_reconfig.search.spaces.partial_supply import SupplySpace
from pp_reconfig.wording import counted

FAULTED_TABLES = ("line", "trafo", "trafo3w", "bus")
_NOISE = 1e-6


def faulted_nodes(model: NetModel, faulted: Any, argument: str) -> list[int]:
    """The nodes, buses first and then branches, of `{"line": [...], ...}`."""
    grid, faulted = model.grid, by_index(model.net, faulted, argument)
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


def permissions_in(model: NetModel, given: Mapping[str, Any]) -> Permissions:
    """What may be operated after a fault, from the keywords for switching."""
    flags = {name: given[name] for name in ("reverse_feed", "allow_interruption")}
    switchable, locked = (by_index(model.net, given[name], name) for name in ("switchable", "locked"))
    allowed, levels = permissions(model.grid, switchable, locked, **flags), given["voltage_levels_kv"]
    return allowed if levels is None else only_at_levels(model.grid, allowed, levels)


def node_name(grid: Grid, node: int) -> tuple[str, int]:
    return ("bus", int(grid.buses.label[node])) if node < grid.n_bus else grid.branch_name(node - grid.n_bus)


class Limit(NamedTuple):
    element: str
    label: int
    quantity: str
    value: float
    limit: float

    @property
    def is_broken(self) -> bool:
        return self.value < self.limit if self.quantity == "vm_pu" and self.limit < 1 else self.value > self.limit


@dataclass(frozen=True, kw_only=True)
class Rules:
    """The arguments of `restore` that hold for any fault, beside those of every search."""

    objective: Any = "losses"
    shed: bool = True
    max_operations: int | None = None
    #: The most operations beyond the isolation.
    after_isolation: int | None = None
    #: True for planned work: load is moved while it has supply, and what has none as found is left so.
    is_planned: bool = False

    def __post_init__(self) -> None:
        require_range("max_operations", self.max_operations, 0, whole=True)
        require_flags(shed=self.shed)


class IntactNet:
    """What all faults on one net share."""

    def __init__(self, model: NetModel, allowed: Permissions, rules: Rules, request: Request) -> None:
        grid = model.grid
        request, remarks = able_to(request, model)
        self.model, self.allowed, self.rules, self.request = model, allowed, rules, request
        self.consumers, self.producers = consumers(model), producers(model)
        if rules.is_planned:
            self.consumers = self.consumers[grid.live[model.net.bus.index.get_indexer(self.consumers.bus)]]
        self.p_mw, self.generation_mw = mw_by_bus(model, self.consumers), mw_by_bus(model, self.producers)
        self.weight = mw_by_bus(model, self.consumers.assign(p_mw=self.consumers.p_mw * self.consumers.priority))
        self.has_customers = (self.p_mw > 0) | (self.generation_mw > 0)
        self.bounds, self.gaps = after_a_fault(grid, request.limits), phase_gaps(grid)
        self.evaluator = build_evaluator(request, model)
        self.year, self.notes = year_of(model, self.bounds, request, self.evaluator)
        self.notes += remarks
        self.found = Settings.of(grid, grid.devices.closed)
        self.found_flows = self.evaluator.solve(self.found)
        stress = worst_of(self.found_flows, self.bounds, self.year, self.found)
        self.found_stress = np.full(len(checks_of(self.bounds).level), np.nan) if stress is None else stress
        self.section = section_of_node(grid, grid.found_open_ends, allowed.isolates)
        self._with_a_source = set(self.section[grid.graph.sources].tolist())

    @classmethod
    def of(
        cls, net: pandapowerNet, objective: Any, shed: bool, keywords: Mapping[str, Any], is_planned: bool = False
    ) -> "IntactNet":
        request, given = Request.of(keywords), switching_of(keywords)
        model = request.model_of(net)
        allowed = permissions_in(model, given)
        rules = Rules(objective=objective, shed=shed, max_operations=given["max_operations"], is_planned=is_planned)
        return cls(model, allowed, rules, request)

    def can_isolate(self, node: int) -> bool:
        return int(self.section[node]) not in self._with_a_source


class Outage:
    def __init__(self, intact: IntactNet, nodes: list[int]) -> None:
        self.intact, self.nodes, rules = intact, nodes, intact.rules
        self.model, self.evaluator, self.year, grid = intact.model, intact.evaluator, intact.year, intact.model.grid
        #: The faulted branches that nothing operable parts from a source. They are taken out of service.
        self.cut_free = [node_name(grid, node) for node in nodes if not intact.can_isolate(node)]
        for table, label in self.cut_free:
            if table == "bus":
                raise InputError(f"No operable switch lies between bus {label} and a source. Allow one.")
        self.taken_out = [name for name in self.cut_free if name[0] != "line"]
        if self.taken_out:
            self.model = taken_out(self.model, self.taken_out)
            self.evaluator, grid = build_evaluator(intact.request, self.model), self.model.grid
            self.year = year_of(self.model, intact.bounds, intact.request, self.evaluator)[0]

        self.inside = np.isin(intact.section, [intact.section[node] for node in nodes if intact.can_isolate(node)])
        self.opened = isolate(grid, self.inside, intact.allowed.isolates)
        self.opened[grid.devices.find("line", [label for table, label in self.cut_free if table == "line"], "")] = True
        self.opened &= grid.devices.closed
        self.inside[nodes] = True
        self.isolating_operations = int(self.opened.sum()) + len(self.taken_out)
        self.isolated = replace(grid, devices=replace(grid.devices, closed=grid.devices.closed & ~self.opened))
        self.interrupted_mw = float(intact.p_mw[~self.isolated.live].sum())

        most = rules.max_operations
        if most is not None and most < self.isolating_operations:
            needed, what = counted(self.isolating_operations, "operation"), "section" if rules.is_planned else "fault"
            raise InputError(f"max_operations={most} is too few: isolating the {what} takes {needed}. Raise it.")
        spare = [rules.after_isolation, None if most is None else most - self.isolating_operations]
        self.space = self.space_with(intact.allowed, min((each for each in spare if each is not None), default=None))
        #: The state once the faults are isolated.
        self.start = self.space.settings(self.space.start[None])

    def space_with(self, allowed: Permissions, spare_operations: int | None = None) -> SupplySpace:
        intact = self.intact
        found, live = (
            intact.model.grid.found_open_ends,
            (intact.model.grid if intact.rules.is_planned else self.isolated).live,
        )
        return SupplySpace(
            self.isolated, allowed, self.inside, intact.weight, spare_operations, found, intact.gaps, live
        )

    @cached_property
    def tripped(self) -> Bools:
        """The breakers and fuses that clear the faults."""
        return tripped_by(self.intact.model.grid, self.nodes)[0]

    def supplied(self, settings: Settings) -> Bools:
        return supplied_buses(self.isolated.graph, settings.open_ends[0])

    def reachable(self) -> Bools:
        """The buses that could be supplied if there were no limits."""
        return self.space.supplied(self.space.fullest())

    def reasons(self, supplied: Bools, weight: Floats, without_weight: str) -> Any:
        """Per bus, why it is not `supplied`."""
        causes = [supplied, self.inside[: len(supplied)], ~self.reachable(), self.isolated.live, weight == 0]
        return np.select(causes, ["", "faulted section", "no path", "shed", without_weight], "limits").astype(object)

    def limiting(self, answer: Answer, after: Flows) -> Limit | None:
        """What the gentlest pick-up of more load would break; else what the restoration takes nearest its limit."""
        space, problem, checks = self.space, answer.problem, checks_of(self.intact.bounds)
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
