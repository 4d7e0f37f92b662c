"""The cells that are decided most, compiled: what their values do to the `Settings` of a batch."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from pp_reconfig.adapter.elements.capability import Capability, column_or_nan
from pp_reconfig.adapter.elements.shunts import admittance_by_step
from pp_reconfig.adapter.internals.versions import CURVES, holds_p, holds_q
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.scenarios import Scenarios, scenario_factors
from pp_reconfig.adapter.regulation.tap_changers import can_be_compiled, tap_curves
from pp_reconfig.grid.flows import Change, Overrides, Settings
from pp_reconfig.kernels import Complexes, Floats, Ints


class Decidable(NamedTuple):
    """A cell with its values: some `levels`, or else any number from `low` to `high`."""

    table: str
    column: str
    label: int
    levels: tuple[float, ...] | None
    low: float
    high: float
    #: The rows of its table that always have the same value.
    abreast: tuple[int, ...] = ()


class _Rows:
    """The decided rows of one table. A subclass says what their values do."""

    changes: Change

    def __init__(self, model: NetModel, cells: dict[int, Decidable], blocks: int) -> None:
        """`cells` are keyed by the number of their variable."""
        self.grid, self._cells = model.grid, cells
        self.table = next(iter(cells.values())).table
        labels = list(dict.fromkeys(cell.label for cell in cells.values()))
        self.rows, self.frame = model.net[self.table].index.get_indexer(labels), model.net[self.table].loc[labels]
        self.n_cases = blocks * len(model.grid.cases.weights)
        self._decided: dict[str, tuple[list[int], list[int]]] = {}
        for variable, cell in cells.items():
            rows, variables = self._decided.setdefault(cell.column, ([], []))
            rows.append(labels.index(cell.label))
            variables.append(variable)

    def column(self, name: str, found: Floats, numbers: Floats) -> Floats:
        """(candidate, row), with the values as found where nothing is decided."""
        values = np.tile(found, (len(numbers), 1))
        if name in self._decided:
            rows, variables = self._decided[name]
            values[:, rows] = numbers[:, variables]
        return values

    def at_buses(self, buses: Ints, values: Complexes, earlier: Complexes | None) -> Complexes:
        """From (candidate, case, row). A single case is not copied to the others, which keeps the sweep in lanes."""
        added = np.zeros((*values.shape[:2], self.grid.n_bus), complex)
        np.add.at(added.T, buses, values.T)
        if earlier is not None:
            added = added + earlier
        if added.shape[1] == self.n_cases:  # a broadcast is read-only, and would be copied for the kernels
            return added
        return np.broadcast_to(added, (len(added), self.n_cases, added.shape[2]))

    def added_to(self, states: Settings, numbers: Floats) -> Settings:
        raise NotImplementedError


class _Powers(_Rows):
    def __init__(self, model: NetModel, cells: dict[int, Decidable], blocks: int) -> None:
        super().__init__(model, cells, blocks)
        net, frame, table, scenarios = model.net, self.frame, self.table, model.scenarios or Scenarios()
        self.changes = Change.LOADS if table == "load" else Change.SGENS
        self._buses, self._sign = net.bus.index.get_indexer(frame.bus), -1 if table == "sgen" else 1
        self._found = {name: np.nan_to_num(frame[name].to_numpy(float)) for name in _POWER_COLUMNS}
        # In each case a power is its value in the net times a factor, unless a profile sets it.
        self._factor, self._profile = {}, {}
        for name in ("p_mw", "q_mvar"):
            factor = np.ones((len(scenarios), len(frame)))
            if table != "storage":
                factor = scenario_factors(net, scenarios, table, name)[:, self.rows]
            values = model.scenario_values.get((table, name))
            rest = 0 * factor if values is None else np.nan_to_num(values[:, self.rows]) - factor * self._found[name]
            self._factor[name], self._profile[name] = np.tile(factor, (blocks, 1)), np.tile(rest, (blocks, 1))
        is_sgen = table == "sgen"
        self._p_range = [column_or_nan(frame, f"{end}_p_mw") for end in ("min", "max")] * (is_sgen and holds_p(net))
        own = {table: frame.assign(in_service=True), CURVES: net.get(CURVES)}
        self._capability = Capability(own, table) if is_sgen and holds_q(net, table) else None
        self._as_found = self._demand({name: found[None] for name, found in self._found.items()})

    def _demand(self, values: dict[str, Floats]) -> Complexes:
        p_mw, q_mvar = (values[name][:, None] * self._factor[name] + self._profile[name] for name in ("p_mw", "q_mvar"))
        if self._capability is not None:
            low, high = self._capability.limits(p_mw)
            q_mvar = np.fmin(np.fmax(q_mvar, low), high)
        if self._p_range:
            p_mw = np.fmin(np.fmax(p_mw, self._p_range[0]), self._p_range[1])
        share = self._sign / self.grid.sn_mva * values["scaling"] * values["in_service"]
        return np.asarray((p_mw + 1j * q_mvar) * share[:, None], np.complex128)

    def added_to(self, states: Settings, numbers: Floats) -> Settings:
        demand = self._demand({name: self.column(name, found, numbers) for name, found in self._found.items()})
        return replace(states, added_demand=self.at_buses(self._buses, demand - self._as_found, states.added_demand))


class _ShuntSteps(_Rows):
    changes = Change.SHUNTS

    def __init__(self, model: NetModel, cells: dict[int, Decidable], blocks: int) -> None:
        super().__init__(model, cells, blocks)
        frame = self.frame
        self._buses = model.net.bus.index.get_indexer(frame.bus)
        self._step, self._is_on = frame.step.to_numpy(float), frame.in_service.to_numpy(float)
        self._curves = []
        for label, found in zip(frame.index, self._step, strict=True):
            own = (cell.levels or (cell.low, cell.high) for cell in cells.values() if cell[1:3] == ("step", label))
            steps = np.unique([found, *next(own, ())])
            self._curves.append((steps, admittance_by_step(model.net, label, steps)))
        self._as_found = self._admittance(self._step[None]) * self._is_on

    def _admittance(self, steps: Floats) -> Complexes:
        by_shunt: list[Any] = [np.interp(own, *curve) for own, curve in zip(steps.T, self._curves, strict=True)]
        return np.asarray(by_shunt, np.complex128).T

    def added_to(self, states: Settings, numbers: Floats) -> Settings:
        y = self._admittance(self.column("step", self._step, numbers)) * self.column("in_service", self._is_on, numbers)
        added = self.at_buses(self._buses, (y - self._as_found)[:, None], states.added_shunt)
        return replace(states, added_shunt=added)


class _SetPoints(_Rows):
    changes = Change.SET_POINTS

    def __init__(self, model: NetModel, cells: dict[int, Decidable], blocks: int) -> None:
        super().__init__(model, cells, blocks)
        buses = model.net.bus.index.get_indexer(self.frame.bus)
        self._acts = self.frame.in_service.to_numpy(bool) & (self.grid.buses.v_set[buses] != 0)
        self._buses = buses[self._acts]
        self._direction = np.exp(1j * np.angle(self.grid.buses.v_set[self._buses]))

    def added_to(self, states: Settings, numbers: Floats) -> Settings:
        vm_pu = self.column("vm_pu", np.zeros(len(self.rows)), numbers)[:, self._acts]
        return replace(states, set_points=Overrides(self._buses, vm_pu * self._direction).beside(states.set_points))


class _TapPositions(_Rows):
    changes = Change.TAPS

    def __init__(self, model: NetModel, cells: dict[int, Decidable], blocks: int) -> None:
        super().__init__(model, cells, blocks)
        positions = {(cell.table, cell.label): cell.levels or slice(cell.low, cell.high) for cell in cells.values()}
        self._curves = tap_curves(model.net, model.grid, positions)

    def added_to(self, states: Settings, numbers: Floats) -> Settings:
        values = self._curves.values(self.column("tap_pos", np.zeros(len(self.rows)), numbers))
        return replace(states, taps=Overrides(self._curves.branches, values).beside(states.taps))


_POWER_COLUMNS = ("p_mw", "q_mvar", "scaling", "in_service")
_COMPILED: dict[str, tuple[type[_Rows], tuple[str, ...]]] = {
    **dict.fromkeys(("load", "sgen", "storage"), (_Powers, _POWER_COLUMNS)),
    "shunt": (_ShuntSteps, ("step", "in_service")),
    **dict.fromkeys(("ext_grid", "gen"), (_SetPoints, ("vm_pu",))),
    **dict.fromkeys(("trafo", "trafo3w"), (_TapPositions, ("tap_pos",))),
}


class CellEffects:
    def __init__(self, model: NetModel, cells: Sequence[Decidable], blocks: int) -> None:
        """`blocks` is how often the evaluator repeats the scenarios."""
        self._parts = [
            _COMPILED[table][0](model, {at: cell for at, cell in enumerate(cells) if cell.table == table}, blocks)
            for table in dict.fromkeys(cell.table for cell in cells)
        ]
        self.changes: Change = reduce(or_, (part.changes for part in self._parts))

    def added_to(self, states: Settings, numbers: Floats) -> Settings:
        for part in self._parts:
            states = part.added_to(states, numbers)
        return states


def is_compiled(model: NetModel, cell: Decidable) -> bool:
    """False also where runpp makes more of the cell than a change at its own bus or branch."""
    net, (table, column, label, *_) = model.net, cell
    if column not in _COMPILED.get(table, (None, ()))[1]:
        return False
    if any(each[::2] == (table, label) for each in model.controlled):
        return False
    if (table, column) == ("load", "in_service"):  # a bus takes the mean of the ZIP shares of its loads in service
        return not net.load.filter(like="const_").to_numpy(float).any()
    if column == "vm_pu":  # two set points on one bus must agree
        bus = net[table].bus[label]
        return sum(int((frame.in_service & (frame.bus == bus)).sum()) for frame in (net.ext_grid, net.gen)) <= 1
    return column != "tap_pos" or can_be_compiled(net, table, label, cell.levels, cell.abreast)
