"""The user's `Uncertainty`, and what it means for one net."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import create_sgens

from pp_reconfig.adapter.cells import adding_rows
from pp_reconfig.adapter.elements.capability import enforced_curves, held_q_mvar
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.profiles import checked_table
from pp_reconfig.adapter.operating_points.scenarios import (
    PHASE_COLUMNS,
    Scenarios,
    per_bus,
    scenario_factors,
    scenario_values,
    with_values,
)
from pp_reconfig.adapter.operating_points.wind import WindUnit, corners_of
from pp_reconfig.adapter.validation import copy_tables
from pp_reconfig.checks import warn
from pp_reconfig.errors import InputError
from pp_reconfig.grid.intervals import MIDDLE, SEVERE, Intervals, Wind
from pp_reconfig.kernels import Bools, Complexes, Floats
from pp_reconfig.wording import listing

__all__ = ["UncertainModel", "Uncertainty", "WindUnit"]

Values = dict[tuple[str, str], Floats]

_POWERS = ("p_mw", "q_mvar")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Uncertainty:
    """Bounds on the loads and the generation. Each element's P and Q may lie anywhere within them, independently.

    Attributes:
        load: A share (0.1 is +-10 %); a pair of shares such as (-0.1, 0.2); or a DataFrame indexed like `net.load`
            with `min_p_mw`, `max_p_mw`, `min_q_mvar` and `max_q_mvar`. Those stand in for `p_mw` and `q_mvar`, so
            `scaling` and scenarios act on them. A row or a pair of columns left out is certain.
        sgen: The same for `net.sgen`.
        wind: A `WindUnit`, or several.

    Raises:
        InputError: A bound has another form, or its minimum is above its maximum.

    Example:
        >>> pr.interval_power_flow(net, pr.Uncertainty(load=0.1)).loss_mw
    """

    load: Any = None
    sgen: Any = None
    wind: Any = None

    def __post_init__(self) -> None:
        for table in ("load", "sgen"):
            object.__setattr__(self, table, _checked(getattr(self, table), f"Uncertainty: {table}"))
        wind = self.wind
        units = () if wind is None else tuple(wind) if isinstance(wind, Iterable) else (wind,)
        if not all(isinstance(unit, WindUnit) for unit in units):
            raise InputError(
                "Uncertainty: wind takes WindUnit objects, as in wind=[WindUnit(bus=17, speed_m_s=(6, 9))]. "
                "For turbines that are rows of net.sgen, give a share or bounds as sgen."
            )
        object.__setattr__(self, "wind", units)

    def __repr__(self) -> str:
        def shown(bounds: Any) -> str:
            if isinstance(bounds, pd.DataFrame):
                return f"bounds on {len(bounds)}"
            return f"{100 * bounds[0]:+g} to {100 * bounds[1]:+g} %"

        parts = [f"{name} {shown(bounds)}" for name in ("load", "sgen") if (bounds := getattr(self, name)) is not None]
        parts += [f"wind at bus {listing(unit.bus for unit in self.wind)}"] * bool(self.wind)
        return f"Uncertainty({'; '.join(parts)})"


def _checked(bounds: Any, what: str) -> Any:
    """None, a pair of shares, or a DataFrame."""
    if bounds is None:
        return None
    if isinstance(bounds, pd.DataFrame):
        return _checked_bounds(bounds, what)
    is_pair = isinstance(bounds, tuple | list) and len(bounds) == 2
    shares = tuple(bounds) if is_pair else (bounds,)
    if not all(isinstance(share, Real) and not isinstance(share, bool) for share in shares):
        raise InputError(
            f"{what} must be a share such as 0.1, a pair such as (-0.1, 0.2), or a DataFrame with min_p_mw, "
            f"max_p_mw, min_q_mvar and max_q_mvar; got {type(bounds).__name__}."
        )
    low, high = map(float, shares if is_pair else (-bounds, bounds))
    if np.isnan([low, high]).any():
        raise InputError(f"{what} is NaN; it must be a share such as 0.1.")
    if is_pair and low > high:
        raise InputError(f"{what} is reversed: {low:g} is above {high:g}.")
    if not -1 <= low <= high < np.inf:
        wanted = "its shares must be finite, and -1 or more" if is_pair else "a share is from 0 to 1"
        raise InputError(f"{what} is {bounds!r}, but {wanted}: 0.1 is 10 %.")
    if high >= 5 or 0.5 <= low <= 1 < high:  # percent, or factors such as (0.9, 1.1)
        warn(f"{what} is {bounds!r}, which is from {100 * low:+g} % to {100 * high:+g} %. (-0.1, 0.1) is +-10 %.")
    return low, high


def _checked_bounds(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    pairs = [(f"min_{power}", f"max_{power}") for power in _POWERS]
    pairs = [pair for pair in pairs if set(pair) & set(frame.columns)] or pairs[:1]
    if missing := [name for pair in pairs for name in pair if name not in frame]:
        raise InputError(f"{what} lacks the column {' and '.join(missing)}; it has {listing(frame.columns) or 'none'}.")
    if not frame.index.is_unique:
        raise InputError(f"{what} has the row {frame.index[frame.index.duplicated()][0]} more than once.")
    frame = checked_table(frame[[name for pair in pairs for name in pair]], what)
    for low, high in pairs:
        if len(rows := frame[frame[low] > frame[high]]):
            raise InputError(
                f"{what} {rows.index[0]} has reversed bounds: {low} ({rows[low].iloc[0]:g}) "
                f"is above {high} ({rows[high].iloc[0]:g})."
            )
    return frame


class UncertainModel(NetModel):
    """A net with three blocks of cases: the middle of the intervals, the mild corner, and the severe one.

    The corners are those of least and of greatest demand. Wind units are sgens of its net.
    """

    def __init__(self, model: NetModel, uncertainty: Any) -> None:
        if not isinstance(uncertainty, Uncertainty):
            raise InputError(
                "uncertainty must be a pp_reconfig.Uncertainty, as in Uncertainty(load=0.1), "
                f"got {type(uncertainty).__name__}."
            )
        vars(self).update(vars(model))
        self._certain, self._units = model, uncertainty.wind
        self._values = model.scenario_values or scenario_values(model.net, Scenarios())
        light, heavy = _corners(model, self._values, uncertainty)
        wind = _wind(model, self._units)
        self.intervals = Intervals(self._bound(light, heavy, -1), self._bound(heavy, light, 1), wind)
        middle = {key: (light[key] + heavy[key]) / 2 for key in light}
        nominal = [
            unit.power(np.mean(unit.speed_m_s) if unit.nominal_m_s is None else unit.nominal_m_s)
            for unit in self._units
        ]
        if wind:
            self.net = copy_tables(model.net)
            with adding_rows(self.net, "sgen"):
                create_sgens(
                    self.net, [unit.bus for unit in self._units], np.real(nominal), np.imag(nominal), type="WP"
                )
        self._points = [self._point(*pair) for pair in zip((middle, light, heavy), _wind_points(wind), strict=True)]
        #: The net as given, with the wind at its nominal speeds.
        self.nominal = copy.copy(model)
        if wind:
            self.nominal.scenario_values, demand = self._point(self._values, -np.array(nominal) / model.grid.sn_mva)
            self.nominal.net = self.net
            self.nominal.grid = replace(model.grid, cases=replace(model.grid.cases, demand=demand))
        self.arrange(np.zeros(len(self.intervals.low), bool), worst_case=False)

    def arrange(self, light_is_severe: Bools, *, worst_case: bool) -> None:
        """Say in which scenarios the least demand is the severe corner, and which block carries the weights."""

        def stacked(middle: Any, light: Any, heavy: Any) -> Any:
            swap = light_is_severe[:, None]
            return np.concatenate([middle, np.where(swap, heavy, light), np.where(swap, light, heavy)])

        (values, demands), cases = zip(*self._points, strict=True), self._certain.grid.cases
        self.scenario_values = {key: stacked(*(part[key] for part in values)) for key in values[0]}
        weights = np.outer(np.arange(3) == (SEVERE if worst_case else MIDDLE), cases.weights).ravel()
        tripled = cases.take(np.tile(np.arange(len(cases.weights)), 3))
        cases = replace(tripled, demand=stacked(*demands), weights=weights)
        self.grid = replace(self._certain.grid, cases=cases, controls=None)

    def _bound(self, corner: Values, opposite: Values, sign: int) -> Complexes:
        """The least (-1) or the greatest (1) demand. On a capability curve, Q may go furthest at any P of the range."""
        net, demand = self._certain.net, self._demand(corner)
        if (capability := enforced_curves(net, "sgen")) is None:
            return demand
        p_mw, q_mvar, other_p_mw = corner["sgen", "p_mw"], corner["sgen", "q_mvar"], opposite["sgen", "p_mw"]
        least, most = np.minimum(p_mw, other_p_mw), np.maximum(p_mw, other_p_mw)
        bends = {row: capability.corners(row).p_mw for row in capability.curves if (least < most)[:, row].any()}
        points = np.repeat([p_mw, other_p_mw], [max(map(len, bends.values()), default=0) + 1, 1], axis=0)
        for row, own in bends.items():
            points[1 : 1 + len(own), :, row] = np.clip(own[:, None], least[:, row], most[:, row])
        held = held_q_mvar(net, points, q_mvar)
        further = (sign * (held[0] - held) * net.sgen.scaling.to_numpy(float)).max(axis=0)
        return demand + 1j * sign * per_bus(self._certain.grid, net, "sgen", further, scaled=False)

    def _demand(self, values: Values) -> Complexes:
        model = self._certain
        return with_values(model.grid.cases.demand, model.grid, model.net, self._values, values)

    def _point(self, values: Values, wind: Complexes) -> tuple[Values, Complexes]:
        """The columns of the net and the demand, with the wind units at the given demands."""
        demand, values = self._demand(values), dict(values)
        np.add.at(demand.T, self.net.bus.index.get_indexer([unit.bus for unit in self._units]), wind[:, None])
        for power, part in zip(_POWERS, (wind.real, wind.imag), strict=True):
            values["sgen", power] = np.c_[values["sgen", power], np.tile(-self.grid.sn_mva * part, (len(demand), 1))]
        return values, demand


def _corners(model: NetModel, values: Values, uncertainty: Uncertainty) -> tuple[Values, Values]:
    """The (scenario, row) values of each column at the least demand, and at the greatest."""
    net, light, heavy = model.net, dict(values), dict(values)
    for (table, column), middle in values.items():
        kind = table.removeprefix("asymmetric_")
        bounds = getattr(uncertainty, kind, None)
        if isinstance(bounds, tuple):
            ends = [middle * (1 + share) for share in bounds]
        elif bounds is not None and column not in PHASE_COLUMNS and f"min_{column}" in bounds:
            ends = _tabulated(model, table, column, middle, bounds)
        else:
            continue
        low, high = np.minimum(*ends), np.maximum(*ends)
        consumes = (net[table].scaling.to_numpy(float) >= 0) == (kind == "load")
        light[table, column], heavy[table, column] = np.where(consumes, low, high), np.where(consumes, high, low)
    return light, heavy


def _tabulated(model: NetModel, table: str, column: str, values: Floats, bounds: pd.DataFrame) -> list[Floats]:
    """A scenario scales the bounds as it scales the value. A profile on a value of 0 shifts them."""
    frame = model.net[table]
    rows = frame.index.get_indexer(bounds.index)
    if (rows < 0).any():
        unknown = listing(map(repr, bounds.index[rows < 0].tolist()))
        raise InputError(f"Uncertainty: there are bounds for {table} {unknown}, which is not an index of net.{table}.")
    own, now = frame[column].to_numpy(float)[rows], values[:, rows]
    factor = scenario_factors(model.net, model.scenarios or Scenarios(), table, column)[:, rows]
    np.divide(now, own, out=factor, where=own != 0)
    ends = [values.copy(), values.copy()]
    for end, side in zip(ends, ("min", "max"), strict=True):
        end[:, rows] = factor * bounds[f"{side}_{column}"].to_numpy() + now * (own == 0)
    return ends


def _wind(model: NetModel, units: tuple[WindUnit, ...]) -> tuple[Wind, ...]:
    sites, found = list(dict.fromkeys(unit.site for unit in units)), []
    for unit in units:
        if unit.bus not in model.net.bus.index:
            raise InputError(f"Uncertainty: a wind unit is at bus {unit.bus}, which is not an index of net.bus.")
        (least, most), bends = unit.speed_m_s, corners_of(unit)[0]
        speeds = np.r_[least, bends[(least < bends) & (bends < most)], most]
        draws = (speeds - least) / (most - least) if most > least else np.array([0.0, 1.0])
        bus, demand = model.net.bus.index.get_loc(unit.bus), -unit.power(speeds) / model.grid.sn_mva
        found.append(Wind(bus, sites.index(unit.site), draws, demand))
    return tuple(found)


def _wind_points(wind: tuple[Wind, ...]) -> Complexes:
    """The (3, unit) demands at the middle speeds, and where each site generates most and least."""
    points = np.zeros((3, len(wind)), complex)
    for at, unit in enumerate(wind):
        together = [other for other in wind if other.site == unit.site]
        draws = np.concatenate([other.draws for other in together])
        total = np.sum([other.at(draws).real for other in together], axis=0)
        points[:, at] = unit.at(np.array([0.5, draws[total.argmin()], draws[total.argmax()]]))
    return points
