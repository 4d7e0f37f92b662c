"""What `optimise` may choose: switches, new units, and any cell of the net."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from pp_reconfig.adapter import cells
from pp_reconfig.adapter.elements import new_sgens
from pp_reconfig.adapter.operating_points.unit_output import assumed_output, output_shares, with_unit_series
from pp_reconfig.errors import InputError
from pp_reconfig.grid.model import CLOSED, Grid
from pp_reconfig.grid.topology.switching import Selection, Switching, resolve_switching
from pp_reconfig.kernels import Floats
from pp_reconfig.search.contracts import Objective
from pp_reconfig.search.decision_kind import Cell, DecisionKind, Posing, Range
from pp_reconfig.search.options import require_range
from pp_reconfig.search.scoring.criteria import WeightedSum
from pp_reconfig.search.spaces.contract import Space
from pp_reconfig.search.spaces.placement import PlacementSpace, Units
from pp_reconfig.search.spaces.radial import RadialSpace
from pp_reconfig.wording import listing


@dataclass(eq=False, kw_only=True)
class Switches(DecisionKind):
    """The open points: a radial switch state, with the plan that leads to it.

    Args:
        switchable: "auto" (the net's switches, or all lines if it has none), "all" (also lines without
            a switch, through `in_service`), or `{"switch": [...], "line": [...]}`.
        locked: What must stay as found, in that same form.
        voltage_levels_kv: Operate at these levels only, and make them radial even above 50 kV.
        allow_interruption: Let an open point move across a tie of unlike phases. The plan then opens first.
        reverse_feed: Let a part of the net be fed from a lower voltage level.
        max_operations: The most rows that the plan may have.

    Example:
        >>> result = pr.optimise(net, [pr.Switches(max_operations=4)])
    """

    switches: ClassVar[bool] = True

    switchable: str | Selection = "auto"
    locked: Selection | None = None
    voltage_levels_kv: Iterable[float] | float | None = None
    allow_interruption: bool = False
    reverse_feed: bool = False
    max_operations: int | None = None

    def __post_init__(self) -> None:
        require_range("max_operations", self.max_operations, 0, whole=True)

    def _switching(self, net: pandapowerNet, grid: Grid) -> Switching:
        switchable, locked = (cells.by_index(net, getattr(self, name), name) for name in ("switchable", "locked"))
        flags = {"allow_interruption": self.allow_interruption, "reverse_feed": self.reverse_feed}
        return resolve_switching(grid, switchable, locked, self.voltage_levels_kv, **flags)

    def space(self, posing: Posing) -> RadialSpace:
        grid = posing.network.grid
        switching = self._switching(posing.network.net, grid)
        space = RadialSpace(grid, switching, self.max_operations, posing.ends_matter)
        posing.notes += [*switching.notes, *([] if space.has_choice else [self._why_no_choice(grid)])]
        return space

    def _why_no_choice(self, grid: Grid) -> str:
        if self.switchable == "auto" and grid.devices.is_switch.any():
            by_default = RadialSpace(grid, resolve_switching(grid))
            if not by_default.has_choice and RadialSpace(grid, resolve_switching(grid, "all")).has_choice:
                return (
                    "The net's switches leave nothing to choose: they allow one radial state only. "
                    'Pass switchable="all" to operate the lines without a switch too.'
                )
        return "There is nothing to choose: no loop has two branches that may be operated."


@dataclass(eq=False)
class NewUnits(DecisionKind):
    """New generating units: a bus, and perhaps a size, for each. `apply` writes them to `net.sgen`.

    Args:
        units_mw: A size, or a (min, max) to choose from, per unit; totals over the phases. Each gets a bus of its own.
        candidate_buses: Indices or unique names; by default every supplied bus. A source's bus is never used.
        power_factor: One for all units, or one each. Positive supplies reactive power, and negative absorbs it.
        unit_factor: The units' output as a share of their size: a number per scenario, or per step of the series
            behind them, and perhaps a column per unit. By default the scenarios' `sgen_factor` where that is one
            number each, else 1.

    Raises:
        InputError: A size, range or power factor makes no sense.

    Example:
        >>> result = pr.optimise(net, [pr.NewUnits([0.5, (0, 2)], candidate_buses=[5, 17, 29])])
    """

    units_mw: Iterable[float | tuple[float, float]]
    candidate_buses: Iterable[int | str] | None = None
    _: KW_ONLY
    power_factor: float | Iterable[float] = 1.0
    unit_factor: ArrayLike | None = None
    _fault_model: new_sgens.FaultModel | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        self._ranges = new_sgens.size_ranges(self.units_mw)
        self._q_per_p = new_sgens.reactive_shares(self.power_factor, len(self._ranges))
        self.units_mw = [(low, high) for low, high in self._ranges.tolist()]
        if isinstance(self.candidate_buses, Iterable) and not isinstance(self.candidate_buses, str | Mapping):
            self.candidate_buses = list(self.candidate_buses)  # an iterator would serve one search only
        self._peak_share: Floats | float = 1.0

    def without_earlier(self, net: pandapowerNet) -> tuple[pandapowerNet, list[str]]:
        return new_sgens.without_placed_units(net)

    def with_own_series(self, scenarios: Any) -> Any:
        return with_unit_series(scenarios, self.unit_factor, self._ranges[:, 1])

    def space(self, posing: Posing) -> PlacementSpace:
        grid, scenarios, n = posing.network.grid, posing.network.scenarios, len(self._ranges)
        output = output_shares(self.unit_factor, scenarios, n)
        posing.notes += assumed_output(self.unit_factor, scenarios)
        if self.unit_factor is not None and not np.ptp(np.atleast_1d(self.unit_factor), axis=0).any():
            self.unit_factor = output[:1]  # so that it fits any number of scenarios
        if posing.blocks > 1:
            posing.notes.append(
                "The uncertainty is that of the net's own loads and sgens. The new units' output is certain."
            )
        units = Units(self._ranges[:, 0], self._ranges[:, 1], self._q_per_p, np.tile(output, (posing.blocks, 1)))
        wanted = cells.by_index(posing.network.net, {"bus": self.candidate_buses}, "candidate_buses")["bus"]
        buses, remarks = new_sgens.candidate_positions(grid, wanted, n)
        posing.notes += remarks
        links = None if posing.states is None else (grid.found_open_ends == CLOSED) | posing.states.switching.free
        return PlacementSpace(grid, buses, units, links)

    def prepare(self, space: Space, measures: Sequence[Objective]) -> None:
        assert isinstance(space, PlacementSpace)
        self._fault_model, self._peak_share = _fault_model(measures), np.abs(space.units.output).max(axis=0)

    def write(self, net: pandapowerNet, values: Mapping[Any, Any]) -> None:
        units = values["units"]
        p_mw, q_mvar = units.p_mw.to_numpy(), units.q_mvar.to_numpy()
        new_sgens.write_units(net, units.bus.tolist(), p_mw, q_mvar, self._fault_model, self._peak_share)


def _fault_model(measures: Iterable[Objective]) -> new_sgens.FaultModel | None:
    for measure in measures:
        if isinstance(measure, new_sgens.FaultModel):
            return measure
        if isinstance(measure, WeightedSum) and (inner := _fault_model(term for _, term in measure.terms)):
            return inner
    return None


@dataclass(eq=False)
class _Column(DecisionKind):
    table: str
    column: str

    def _cells(self, net: pandapowerNet, given: Any, form: str) -> dict[Hashable, Any]:
        cells.require_column(net, self.table, self.column, self.name)
        pairs = list(given.items()) if isinstance(given, Mapping | pd.Series) else []
        if not pairs:
            raise InputError(f"{self.name}: {self.table}.{self.column} is given {given!r}; give a dict, as in {form}.")
        found: dict[Hashable, Any] = {}
        for row, values in pairs:
            cell = Cell(self.table, self.column, cells.row_label(net, self.table, row, self.name))
            if cell in found:
                raise InputError(f"{self.name}: {self.column} of {self.table} {cell.label} is decided twice.")
            found[cell] = values
        return found


@dataclass(eq=False)
class Discrete(_Column):
    """Cells of any column, each taking one of a list of values.

    Args:
        table: A table of the net, such as "shunt".
        column: One of its columns, such as "step".
        values: For each row, by index or by a unique name, the values that it may take.

    Example:
        >>> result = pr.optimise(net, [pr.Discrete("load", "scaling", {0: [0.5, 1.0], 3: [0.8, 0.9, 1.0]})])
    """

    values: Mapping[int | str, Iterable[Any]]

    def __post_init__(self) -> None:
        if isinstance(self.values, Mapping):  # an iterator would serve one search only
            self.values = {row: list(each) if hasattr(each, "__next__") else each for row, each in self.values.items()}

    def variables(self, net: pandapowerNet) -> dict[Hashable, Any]:
        return self._cells(net, self.values, "{0: range(5), 3: [0, 2]}")

    def notes(self, net: pandapowerNet) -> list[str]:
        if self.column == "std_type":
            return ["std_type is only a label: runpp reads the other columns. Decide those, or write a DecisionKind."]
        ends = {"step": ("max_step",), "tap_pos": ("tap_min", "tap_max")}.get(self.column, ())
        frame, beyond = net[self.table], []
        for cell, levels in self.variables(net).items():
            assert isinstance(cell, Cell)
            for end in (end for end in ends if end in frame and pd.notna(frame[end][cell.label])):
                sign = -1 if end == "tap_min" else 1
                if any(sign * (level - float(frame[end][cell.label])) > 0 for level in levels):
                    beyond.append(f"{end} of {self.table} {cell.label}")
        return [f"Some values of {self.column} that were offered lie beyond {listing(beyond)}."] * bool(beyond)


@dataclass(eq=False)
class Continuous(_Column):
    """Cells of any column of numbers, each taking any value in a range.

    Args:
        table: A table of the net, such as "sgen".
        column: One of its columns, such as "q_mvar".
        ranges: For each row, by index or by a unique name, its (min, max).

    Example:
        >>> result = pr.optimise(net, [pr.Continuous("load", "q_mvar", {7: (-0.5, 0.5)})])
    """

    ranges: Mapping[int | str, tuple[float, float]]

    def variables(self, net: pandapowerNet) -> dict[Hashable, Any]:
        found = self._cells(net, self.ranges, "{7: (-0.5, 0.5)}")
        for cell, pair in found.items():
            if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
                assert isinstance(cell, Cell)
                raise InputError(
                    f"{self.name}: {self.column} of {self.table} {cell.label} is given {pair!r}; give (min, max)."
                )
        return {cell: Range(*pair) for cell, pair in found.items()}
