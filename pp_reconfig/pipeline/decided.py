"""The user's kinds of decision, posed on one net: their space, and the way back into the net."""

import copy
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter import cells
from pp_reconfig.adapter.cell_effects import CellEffects, Decidable, is_compiled
from pp_reconfig.adapter.elements.switch_states import WIRING, apply_state, misfit
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.adapter.operating_points.uncertainty import Uncertainty
from pp_reconfig.adapter.regulation.tap_changers import is_tabled
from pp_reconfig.adapter.validation import copy_tables, require_net
from pp_reconfig.errors import InputError, PluginError, ReconfigError, UnsupportedError
from pp_reconfig.kernels import Bools
from pp_reconfig.pipeline.variables import variables_of
from pp_reconfig.search.contracts import Objective
from pp_reconfig.search.decision_kind import Cell, DecisionKind, Gang, Posing
from pp_reconfig.search.registry import resolve
from pp_reconfig.search.spaces.contract import Decision, Space
from pp_reconfig.search.spaces.product import ProductSpace
from pp_reconfig.search.spaces.radial import RadialSpace
from pp_reconfig.search.spaces.values import ValueSpace, Variable


def kinds_of(decisions: Any) -> list[DecisionKind]:
    """Copies of what the user passed as `decisions`: one, or a list of instances, classes and names."""
    is_list = isinstance(decisions, Iterable) and not isinstance(decisions, str | Mapping)
    if not (given := list(decisions) if is_list else [decisions]):
        raise InputError("decisions is empty. Give at least one, as in [pr.Switches()].")
    kinds = []
    for plugin in (resolve("decision", each) for each in given):
        try:
            kinds.append(plugin() if isinstance(plugin, type) else copy.copy(plugin))
        except TypeError as error:
            raise InputError(f"decisions: {plugin.__name__} needs arguments, so pass an instance: {error}.") from error
    return kinds


def with_own_series(kinds: list[DecisionKind], scenarios: Scenarios | None) -> Any:
    for kind in kinds:
        scenarios = kind.with_own_series(scenarios)
    return scenarios


class _Writer:
    """Puts a value for each variable into a net."""

    def __init__(self, owners: list[tuple[DecisionKind, Hashable]]) -> None:
        self.owners = owners
        #: The value that an empty cell stands for. The cell stays empty while that is chosen.
        self.implied: dict[Hashable, Any] = {}

    def __call__(self, net: pandapowerNet, values: list[Any], only: DecisionKind | None = None) -> None:
        pairs = [(*owner, value) for owner, value in zip(self.owners, values, strict=True) if only in (None, owner[0])]
        due = [(key, value) for _, key, value in pairs if key not in self.implied or self.implied[key] != value]
        cells.write_cells(net, {key: value for key, value in due if isinstance(key, Cell)})
        for kind in {id(kind): kind for kind, key, _ in pairs if not isinstance(key, Cell)}.values():
            try:
                kind.write(net, {key: value for owner, key, value in pairs if owner is kind})
            except ReconfigError:
                raise
            except Exception as error:
                raise PluginError(f"The decision {kind.name} raised {type(error).__name__}: {error}") from error


class Decided:
    """The parts of its space are the kinds' own spaces, then the variables of all others, then the switch states."""

    def __init__(self, kinds: list[DecisionKind], posing: Posing) -> None:
        assert isinstance(posing.network, NetModel)
        self._net, self._posing, self.kinds = posing.network.net, replace(posing, network=None, notes=[]), kinds  # type: ignore[arg-type]
        self.states: RadialSpace | None = None
        if len(switching := [kind for kind in kinds if kind.switches]) > 1:
            raise InputError(f"decisions: the switches are decided twice, by {switching[1].name}. Give them once.")
        for kind in switching:
            space = kind.space(posing)
            assert isinstance(space, RadialSpace)
            self.states = posing.states = self._posing.states = space
        self._own = {kind: space for kind in kinds if not kind.switches and (space := kind.space(posing)) is not None}
        if len({kind.name for kind in self._own}) < len(self._own):
            twice = next(kind.name for kind in self._own if sum(each.name == kind.name for each in self._own) > 1)
            raise InputError(f"decisions: {twice} is given twice. Give it once, with all that it is to choose.")
        self._variables: list[Variable] = []
        self._writer = _Writer([])
        for kind in kinds:
            if not kind.switches and kind not in self._own:
                self._add_variables(kind, posing)
        if not (self._variables or self._own or switching):
            raise InputError(f"There is nothing to decide. {' '.join(posing.notes)}")
        self.touched = self._cells_of_each()
        for table, column, label in sorted(self.touched & (controlled := posing.network.controlled).keys()):
            raise InputError(
                f"{column} of {table} {label} is set by controller {controlled[table, column, label]}, and so cannot "
                "be a decision too. Leave it out of the decisions, or take the controller out of service."
            )
        self._require_no_profile(posing.network.scenarios)
        self._lay_out(posing)

    def _add_variables(self, kind: DecisionKind, posing: Posing) -> None:
        net = self._net
        if not isinstance(asked := kind.variables(net), Mapping) or not (asked or kind.notes(net)):
            raise InputError(f"{kind.name} has nothing to decide: its variables must be a dict that is not empty.")
        for key, values in asked.items():
            own = variables_of(net, kind, key, values)
            self._variables += own.values()
            self._writer.owners += [(kind, each) for each in own]
            for cell in key.cells if isinstance(key, Gang) else ():
                if pd.isna(cells.value_of(net, cell)) and not is_tabled(net[cell.table])[cell.label]:
                    self._writer.implied[cell] = own[cell].found
        posing.notes += kind.notes(net)

    def _cells_of_each(self) -> set[cells.Place]:
        """The cells that the variables write. None may have two owners."""
        owner: dict[cells.Place, str] = {}
        if self.states is not None:
            devices = self.states.grid.devices
            for device in np.flatnonzero(self.states.switching.operable).tolist():
                table = devices.table(device)
                owner[table, "closed" if table == "switch" else "in_service", int(devices.label[device])] = "Switches"
        touched = set()
        for kind in {id(kind): kind for kind, _ in self._writer.owners}.values():
            keys = [key for each, key in self._writer.owners if each is kind]
            own: set[cells.Place] = {key for key in keys if isinstance(key, Cell)}
            for end in (0, 1) if len(own) < len(keys) else ():
                own |= self._written([each.value(end * each.upper) for each in self._variables], kind).keys()
            for table, column, label in own:
                if (other := owner.get((table, column, label))) is not None:
                    remedy = "Lock it in Switches." if other == "Switches" else "Give it once."
                    raise InputError(
                        f"{column} of {table} {label} is decided twice, by {other} and {kind.name}. {remedy}"
                    )
                owner[table, column, label] = kind.name
            touched |= own
        return touched

    def _written(self, values: list[Any], only: DecisionKind | None = None) -> dict[cells.Place, Any]:
        """The cells that differ once these values are in the net as found."""
        net = copy_tables(self._net)
        self._writer(net, values, only)
        for table in cells.element_tables(self._net):
            now, then = net[table].index, self._net[table].index
            if len(then.difference(now)) or (table in WIRING and table != "ext_grid" and len(now) != len(then)):
                raise PluginError(
                    f"A decision adds or drops rows of net.{table}. Put every candidate into the net beforehand, "
                    "and decide its in_service."
                )
        rows = cells.differences(self._net, net).itertuples(index=False)
        return {(table, column, label): after for table, label, column, _, after in rows}

    def _lay_out(self, posing: Posing) -> None:
        self.values: ValueSpace | None = None
        #: The decisions that leave the work to runpp, in words.
        self.uncompiled: list[str] = []
        if self._variables:
            self.values = ValueSpace(posing.network.grid, self._variables, self._writer, self._effects(posing))
        self.parts = [part for part in (*self._own.values(), self.values, self.states) if part is not None]
        self.space: Space = self.parts[0] if len(self.parts) == 1 else ProductSpace(self.parts)

    def _effects(self, posing: Posing) -> CellEffects | None:
        """None unless every variable is compiled."""
        model, wanted = posing.network, []
        assert isinstance(model, NetModel)
        genes = np.cumsum([not each.follows for each in self._variables]).tolist()
        alike: dict[Hashable, list[Any]] = {}
        for gene, each in zip(genes, self._variables, strict=True):
            alike.setdefault((gene, each.group, each.levels), []).append(each.label)
        for (kind, key), gene, each in zip(self._writer.owners, genes, self._variables, strict=True):
            if not isinstance(key, Cell):
                self.uncompiled.append(f"the decision {kind.name}")
                continue
            cell = Decidable(*key, each.levels, each.low, each.high, tuple(alike[gene, each.group, each.levels]))
            if each.is_number and is_compiled(model, cell):
                wanted.append(cell)
            else:
                self.uncompiled.append(f"{key.column} of {key.table} {key.label}")
        return None if self.uncompiled else CellEffects(model, wanted, posing.blocks)

    def _require_no_profile(self, scenarios: Scenarios | None) -> None:
        for table, column, label in sorted(self.touched):
            if scenarios is not None and label in scenarios.profiles.get((table, column), ()):
                raise InputError(
                    f"{column} of {table} {label} is set by a profile of the scenarios, and so cannot be decided. "
                    "Take it out of the profiles, or decide its scaling."
                )

    def posed_in(self, model: NetModel, states: RadialSpace | None = None, blocks: int | None = None) -> "Decided":
        """The same decisions at other operating points, or with other switch states."""
        other = copy.copy(self)
        posing = replace(self._posing, network=model, notes=[], blocks=blocks or self._posing.blocks)
        other._own = {kind: kind.space(posing) or space for kind, space in self._own.items()}
        other.states = states or self.states
        other._require_no_profile(model.scenarios)
        other._lay_out(posing)
        return other

    def require_certain(self, uncertainty: Uncertainty) -> None:
        """The intervals are worked out once, so they cannot follow a decision on an element that has one."""
        for table, column, label in sorted(self.touched):
            bounds = vars(uncertainty).get(table) if table in ("load", "sgen") else None
            if (label in bounds.index) if isinstance(bounds, pd.DataFrame) else bool(bounds and any(bounds)):
                raise UnsupportedError(
                    f"{column} of {table} {label} cannot be decided while uncertainty gives that {table} an interval. "
                    "Give the intervals as a table that leaves it out."
                )

    def prepare(self, measures: Sequence[Objective]) -> None:
        for kind, space in self._own.items():
            kind.prepare(space, measures)

    @property
    def operable(self) -> Bools:
        if self.states is None:
            return np.zeros(len(self._net.switch) + len(self._net.line), bool)
        return self.states.switching.operable

    def apply(self, net: pandapowerNet, decision: Decision) -> None:
        """All or nothing, and twice equals once."""
        require_net(net)
        if self.values is not None or self._own:
            self._write(copy_tables(net), decision)  # raises before `net` is touched
        self._write(net, decision)

    def _write(self, net: pandapowerNet, decision: Decision) -> None:
        genes = {id(part): own for part, own in self.space.split(decision)}
        closed = self.space.settings(decision[None]).closed[0]
        written = {} if self.values is None else self._written(self.values.chosen(genes[id(self.values)]))
        studied, new_rows = self._net, dict[tuple[str, int], dict[str, Any]]()
        as_found = {
            place: cells.value_of(studied, place)
            for place in {*self.touched, *written}
            if place[2] in studied[place[0]].index
        }
        for table, _, label in as_found:
            if label not in net[table].index:
                raise misfit(f"{table} {label} is missing")
        for (table, column, label), value in written.items():
            if label not in studied[table].index:
                new_rows.setdefault((table, label), {})[column] = value
        cells.write_cells(net, {place: value for place, value in as_found.items() if place[0] in WIRING})
        apply_state(net, studied, closed, self.operable)
        cells.write_cells(net, {place: written.get(place, value) for place, value in as_found.items()})
        for (table, label), row in new_rows.items():
            with cells.adding_rows(net, table):
                _add_row(net, table, label, row)
        for kind, space in self._own.items():
            kind.write(net, space.values(genes[id(space)]))


def _add_row(net: pandapowerNet, table: str, label: int, row: dict[str, Any]) -> None:
    frame = net[table]
    if label not in frame.index:
        new = pd.DataFrame([row], [label])
        types = {name: dtype for name, dtype in frame.dtypes.items() if name in new}
        net[table] = (
            pd.concat([frame, new.astype(types)])
            if len(frame)
            else new.astype(types).reindex(columns=frame.columns.union(new.columns, sort=False))
        )
    elif any(cells.value_of(net, (table, column, label)) != value for column, value in row.items()):
        raise misfit(f"{table} {label} is new")
