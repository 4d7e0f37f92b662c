"""One set of faults: their isolation, and the search that follows it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pp_reconfig.adapter.consumers import consumers
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.outages import taken_out
from pp_reconfig.errors import InputError
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.graph import supplied_buses
from pp_reconfig.grid.model import Grid, Kind
from pp_reconfig.grid.sections import Permissions, isolate, section_of_node
from pp_reconfig.kernels import Bools
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.criteria import build_constraints, build_objective
from pp_reconfig.search.limits import Limits
from pp_reconfig.search.options import require_range
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.registry import resolve
from pp_reconfig.search.resupply import UnsuppliedLoad
from pp_reconfig.search.supply import SupplyBounds, SupplySpace
from pp_reconfig.wording import counted

FAULTED_TABLES = ("line", "trafo", "trafo3w", "bus")
_NOISE = 1e-6
_UNTOUCHED = 1e-3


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


class Setting:
    """What all faults on one net share."""

    def __init__(self, model: NetModel, allowed: Permissions, rules: Rules) -> None:
        grid = model.grid
        self.model, self.allowed, self.rules = model, allowed, rules
        self.consumers = consumers(model)
        self.bus = model.net.bus.index.get_indexer(self.consumers.bus)
        p_mw = np.maximum(self.consumers.p_mw.to_numpy(), 0.0)
        self.p_mw = np.bincount(self.bus, p_mw, grid.n_bus).astype(float)
        self.weight = np.bincount(self.bus, p_mw * self.consumers.priority.to_numpy(), grid.n_bus).astype(float)
        plain = SupplyBounds.of(grid, rules.limits)
        self.bounds = SupplyBounds(grid, plain.min_vm_pu, plain.max_vm_pu, plain.max_loading_percent)
        self.evaluator = self.build_evaluator(model)
        self.found = Settings.of(grid, grid.devices.closed)
        self.found_flows = self.evaluator.solve(self.found)
        self.section = section_of_node(grid, grid.found_open_ends, allowed.isolates)
        self._with_a_source = set(self.section[grid.graph.sources].tolist())

    def build_evaluator(self, model: NetModel) -> Evaluator:
        return resolve("evaluator", "compiled" if self.rules.evaluator is None else self.rules.evaluator)(model)

    def can_isolate(self, node: int) -> bool:
        return int(self.section[node]) not in self._with_a_source


class Outage:
    def __init__(self, setting: Setting, nodes: list[int], budget: Budget) -> None:
        self.setting, self.nodes, rules = setting, nodes, setting.rules
        self.model, self.evaluator, grid = setting.model, setting.evaluator, setting.model.grid
        #: The faulted branches that nothing operable parts from a source. They are taken out of service.
        self.cut_free = [node_name(grid, node) for node in nodes if not setting.can_isolate(node)]
        for table, label in self.cut_free:
            if table == "bus":
                raise InputError(f"faulted: no operable switch lies between bus {label} and a source. Allow one.")
        if transformers := [name for name in self.cut_free if name[0] != "line"]:
            self.model = taken_out(self.model, transformers)
            self.evaluator, grid = setting.build_evaluator(self.model), self.model.grid

        self.inside = np.isin(setting.section, [setting.section[node] for node in nodes if setting.can_isolate(node)])
        self.opened = isolate(grid, self.inside, setting.allowed.isolates)
        self.opened[grid.devices.find("line", [label for table, label in self.cut_free if table == "line"], "")] = True
        self.opened &= grid.devices.closed
        self.inside[nodes] = True
        self.isolating_operations = int(self.opened.sum()) + len(transformers)
        self.isolated = replace(grid, devices=replace(grid.devices, closed=grid.devices.closed & ~self.opened))

        most = rules.max_operations
        spare = None if most is None else most - self.isolating_operations
        self.space = space = SupplySpace(self.isolated, setting.allowed, self.inside, setting.weight, rules.shed, spare)
        if most is not None and most < (
            needed := self.isolating_operations + int(space.operations(space.start[None])[0])
        ):
            raise InputError(
                f"max_operations={most} is too few: isolating the fault and opening any loop takes "
                f"{counted(needed, 'operation')}. Raise it."
            )
        bounds = setting.bounds
        if 0 < bounds.excess(setting.found_flows)[0] < np.inf:
            bounds = bounds.tolerating(setting.found_flows, self.evaluator.solve(space.settings(space.barest()[None])))
            if rules.limits is None:  # nobody asked to shed load for a weakness that the fault does not touch
                isolated = self.evaluator.solve(Settings.of(grid, self.isolated.devices.closed))
                bounds = bounds.tolerating(setting.found_flows, isolated, within=_UNTOUCHED)
        network = self.evaluator.network
        objectives = [build_objective(name, network, space) for name in ("operations", "losses")]
        constraints = build_constraints(rules.constraints, network, space)
        objectives.insert(0, UnsuppliedLoad(setting.weight))
        self.problem = Problem(space, self.evaluator, objectives, bounds, constraints, budget, rules.seed)

    @property
    def target(self) -> Settings:
        return self.space.settings(self.problem.best[None])

    def supplied(self, settings: Settings) -> Bools:
        return supplied_buses(self.isolated.graph, settings.open_ends[0])

    def reachable(self) -> Bools:
        """The buses that could be supplied if there were no limits."""
        return self.supplied(self.space.settings(self.space.fullest()[None]))

    def limiting(self, after: Flows) -> Limit | None:
        """What the gentlest pick-up of more load would break; else what the restoration takes nearest its limit."""
        space, problem = self.space, self.problem
        moves = space.moves(problem.best)
        moves = moves[moves.gain > 0]
        few = np.argsort(moves.gain, kind="stable")[: 32 if problem.fast else 4]
        if len(rows := space.moved(problem.best, moves[few])):
            flows = problem.flows(rows)
            excess = problem.bounds.excess(flows)
            if (breaks := np.flatnonzero((excess > 0) & (excess < np.inf))).size:
                row = breaks[excess[breaks].argmin()]
                worst = problem.bounds.violations(flows, row)[0]
                return Limit(worst.element, worst.label or 0, worst.quantity, float(worst.value), float(worst.limit))
        return _most_used(self.setting.bounds, after, problem.flows(space.start))


def _most_used(bounds: SupplyBounds, after: Flows, start: Flows) -> Limit | None:
    """Of the elements that are worse off than in `start`, that with the largest share of its range used."""
    grid, found = bounds.grid, []
    for quantity, limit, sign, zero in (
        ("loading_percent", bounds.max_loading_percent, 1, 0.0),
        ("vm_pu", bounds.min_vm_pu, -1, 1.0),
        ("vm_pu", bounds.max_vm_pu, 1, 1.0),
    ):
        now, then = ((sign * (getattr(flows, quantity)[0] - zero)).max(axis=0) for flows in (after, start))
        share = np.where(now > np.fmax(then, 0) + _NOISE, now / np.maximum(sign * (limit - zero), _NOISE), 0.0)
        if share.max(initial=0) > 0:
            at = int(share.argmax())
            name = node_name(grid, at if quantity == "vm_pu" else grid.n_bus + at)
            found.append((share[at], Limit(*name, quantity, float(zero + sign * now[at]), float(limit[at]))))
    return max(found)[1] if found else None
