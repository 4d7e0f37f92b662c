"""Operating points: the user's `Scenarios`, and what they mean for one net."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.capability import enforced_curves, held_p_mw, held_q_mvar
from pp_reconfig.adapter.operating_points.profiles import (
    PROFILE_COLUMNS,
    Profiles,
    Series,
    check_count,
    checked_profiles,
    checked_table,
    in_hours,
    in_order,
    reduce_profiles,
)
from pp_reconfig.adapter.operating_points.stored import stored_profiles
from pp_reconfig.adapter.operating_points.time_steps import Span
from pp_reconfig.checks import checked
from pp_reconfig.errors import InputError
from pp_reconfig.grid.model import Cases, Grid
from pp_reconfig.kernels import Complexes, Floats, frozen
from pp_reconfig.wording import counted, listing

Values = Mapping[tuple[str, str], Floats]

_UNLIMITED_MVAR = 1e9  # pandapower's
FACTORS = ("load_factor", "load_q_factor", "sgen_factor")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Scenarios:
    """The operating points that one switch state has to serve. The limits hold in each of them.

    A value is one number for all scenarios, or one per scenario. A factor may also be a DataFrame with a row
    per scenario and a column per element index; elements without a column keep the factor 1.

    Attributes:
        hours: How long each lasts, as a number or a `Timedelta`. A scenario of 0 hours counts for the limits only.
        probability: Multiplies `hours`, for alternatives within one period.
        load_factor: Scales `p_mw` of the loads, and `q_mvar` unless `load_q_factor` is given.
        load_q_factor: Scales `q_mvar` of the loads.
        sgen_factor: Scales `p_mw` and `q_mvar` of the sgens.
        price_per_mwh: The price of energy. A result then gives its `saving_per_year`, and `OperatingCost` reads it.
        profiles: Absolute values in place of the net's, as `{("load", "p_mw"): DataFrame, ...}`.
        notes: What was assumed, filled in or left out when they were read. A result repeats them.

    Raises:
        InputError: A value is out of its range, or the values differ in their number of scenarios.

    Example:
        >>> day = pr.Scenarios(hours=[8, 12, 4], load_factor=[0.4, 0.8, 1.0])
        >>> pr.reconfigure(net, scenarios=day).after.energy_loss_mwh
    """

    hours: Any = 1.0
    load_factor: Any = 1.0
    load_q_factor: Any = None
    sgen_factor: Any = 1.0
    price_per_mwh: Any = None
    probability: Any = 1.0
    profiles: Profiles = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _series: Series | None = None
    _span: Span | None = None

    def __post_init__(self) -> None:
        names = ("hours", "probability", "price_per_mwh", *FACTORS)
        values = {name: _checked(name, value) for name in names if (value := getattr(self, name)) is not None}
        profiles = checked_profiles(self.profiles)
        sizes = {name: len(value) for name, value in values.items() if np.ndim(value)}
        sizes |= {f"the profile {key}": len(frame) for key, frame in profiles.items()}
        if len(set(sizes.values())) > 1 or 0 in sizes.values():
            found = ", ".join(f"{name} has {size}" for name, size in sizes.items())
            raise InputError(f"Scenarios: each value needs one entry per scenario, and at least one, but {found}.")
        n = next(iter(sizes.values()), 1)
        for name in ("hours", "probability", "load_factor", "sgen_factor"):
            values.setdefault(name, np.float64(1.0))
        for name, value in values.items():
            object.__setattr__(self, name, value if np.ndim(value) else frozen(np.full(n, value)))
        object.__setattr__(self, "profiles", profiles)
        object.__setattr__(self, "notes", (self.notes,) if isinstance(self.notes, str) else tuple(self.notes))
        if not (self.hours * self.probability).any():
            raise InputError("Scenarios: hours times probability is 0 in every scenario; at least one must last.")

    @classmethod
    @checked
    def from_profiles(
        cls,
        profiles: Profiles,
        n_scenarios: int | None = 24,
        *,
        step_h: float | None = None,
        price_per_mwh: ArrayLike | None = None,
        seed: int = 0,
    ) -> "Scenarios":
        """Reduce time series by k-means, keeping the steps of extreme load and generation as they are.

        The series is kept too, and a study checks its answer in every step.

        Args:
            profiles: `{("load", "p_mw"): DataFrame, ...}` with a row per time step and a column per element
                index, as `simbench.get_absolute_values` gives.
            n_scenarios: How many to make at most, the extremes included. None keeps every step. The others are
                cluster centres, moved apart until they have the variance of the series, as the losses need.
            step_h: The length of a step. By default it comes from an index of times, periods, durations or
                their texts; else a year of quarter or half hours is known by its length, and any other is hourly.
            price_per_mwh: The price of energy: one number, or one per step.
            seed: Of k-means. One seed gives one set of scenarios.

        Returns:
            The scenarios, each with the hours of the steps that it stands for.

        Raises:
            InputError: A key is unknown, a cell is no number, the tables differ in their steps, or these are uneven.

        Example:
            >>> import pandas as pd
            >>> series = {("load", "p_mw"): pd.DataFrame({16: [0.02, 0.03, 0.08, 0.09, 0.05, 0.04]})}
            >>> pr.Scenarios.from_profiles(series, n_scenarios=4, step_h=4)
        """
        ordered, steps = in_order(checked_profiles(profiles), step_h)
        prices = None if price_per_mwh is None else _checked("price_per_mwh", price_per_mwh)
        if prices is not None and np.shape(prices) == steps.position.shape:
            prices = np.asarray(prices)[np.argsort(steps.position)]
        series = cls(hours=steps.hours(), price_per_mwh=prices, notes=steps.notes, _span=Span.of(steps))
        return reduced(adopting(series, ordered), n_scenarios, seed)

    @classmethod
    @checked
    def from_net(
        cls,
        net: pandapowerNet,
        n_scenarios: int | None = 24,
        *,
        step_h: float | None = None,
        price_per_mwh: ArrayLike | None = None,
        seed: int = 0,
    ) -> "Scenarios":
        """The time series that the net carries, reduced as by `from_profiles`.

        Args:
            net: With `ConstControl`s that read a `DFData`, or else with SimBench's `net.profiles`. Controllers of
                `p_mw`, `q_mvar` and `scaling` are followed, and a note names any other.
            n_scenarios: How many to make at most. None keeps every step.
            step_h: The length of a step, where the series has no times.
            price_per_mwh: The price of energy: one number, or one per step.
            seed: Of k-means.

        Returns:
            The scenarios, each with the hours of the steps that it stands for.

        Raises:
            InputError: The net has no such series, a profile is missing, or the steps are uneven.

        Example:
            >>> import pandas as pd
            >>> from pandapower.control import ConstControl
            >>> from pandapower.timeseries import DFData
            >>> source = DFData(pd.DataFrame({"shop": [0.02, 0.08, 0.09, 0.04]}))
            >>> ConstControl(net, "load", "p_mw", 16, "shop", source)
            >>> pr.Scenarios.from_net(net, step_h=6)
        """
        profiles, notes = stored_profiles(net)
        made = cls.from_profiles(profiles, n_scenarios, step_h=step_h, price_per_mwh=price_per_mwh, seed=seed)
        object.__setattr__(made, "notes", (*made.notes, *notes))
        return made

    def __len__(self) -> int:
        return len(self.hours)

    def __repr__(self) -> str:
        span = f": {self._span.text}" if _has_span(self) and self._span else ""
        head = f"Scenarios({len(self)} over {(self.hours * self.probability).sum():g} h{span})"
        return "\n  ".join([head, *self.notes])


def adopting(scenarios: Scenarios, profiles: Profiles) -> Scenarios:
    """Gives new scenarios tables that are checked and our own, without the copy that would double their memory."""
    object.__setattr__(scenarios, "profiles", profiles)
    return scenarios


def reduced(series: Scenarios, n_scenarios: Any, seed: int = 0, net: pandapowerNet | None = None) -> Scenarios:
    """Even steps as at most `n_scenarios`. Any other scenarios stay as they are. Factors need the net."""
    is_even = (series.hours == series.hours[0]).all() and (series.probability == 1).all()
    check_count(n_scenarios)
    if n_scenarios is None or n_scenarios >= len(series) or not is_even:
        return series
    profiles = dict(series.profiles)
    for table in ("load", "sgen"):
        factors = [getattr(series, name) for name in FACTORS if name.startswith(table)]
        if all(factor is None or (np.asarray(factor) == 1).all() for factor in factors) and profiles:
            continue
        if net is None:
            raise InputError("n_scenarios needs the net, since the series holds factors on its values. Give net too.")
        if len(net[f"asymmetric_{table}"]):  # these follow factors only
            return series
        index = next((frame.index for frame in profiles.values()), series._span and series._span.labels)
        for (own, column), values in scenario_values(net, series, tables=(table,)).items():
            profiles[own, column] = pd.DataFrame(values, index, net[own].index)
    prices = series.price_per_mwh
    varying = prices if prices is not None and np.ptp(prices) else None
    hours, few, kept = reduce_profiles(profiles, n_scenarios, float(series.hours[0]), seed, varying)
    price = kept.prices[1] if kept and kept.prices else None if prices is None else prices[0]
    span = series._span and series._span._replace(followed=_followed(series))
    return Scenarios(hours=hours, profiles=few, price_per_mwh=price, notes=series.notes, _series=kept, _span=span)


def understood(scenarios: Scenarios, net: pandapowerNet) -> str:
    """As in "35,040 steps of 15 min, 1 January to 31 December 2024, 96 of 100 loads"."""
    text = f"{counted(len(scenarios), 'scenario')} over {(scenarios.hours * scenarios.probability).sum():,.6g} h"
    followed = _followed(scenarios)
    if (span := scenarios._span) is not None and _has_span(scenarios):
        text, followed = span.text, span.followed or followed
    for table, own in followed.items():
        if n := len(net[table]):
            noun = "storage unit" if table == "storage" else table
            text += f", {n if own is None else own:,} of {counted(n, noun)}"
    return text


def _has_span(scenarios: Scenarios) -> bool:
    """False too where their hours were changed after they were read."""
    return scenarios._span is not None and np.isclose(scenarios._span.hours, scenarios.hours @ scenarios.probability)


def _followed(scenarios: Scenarios) -> dict[str, int | None]:
    """How many elements of each table follow the scenarios; None for all."""
    found: dict[str, int | None] = {}
    for table in ("load", "sgen", "gen", "storage"):
        given = [frame for (own, _), frame in scenarios.profiles.items() if own == table]
        given += [
            value for name in FACTORS if name.startswith(table) and (value := getattr(scenarios, name)) is not None
        ]
        if any(isinstance(value, np.ndarray) and (value != 1).any() for value in given):
            found[table] = None
        elif frames := [value for value in given if isinstance(value, pd.DataFrame)]:
            found[table] = len({index for frame in frames for index in frame.columns})
    return found


def _checked(name: str, value: ArrayLike) -> Any:
    if name in FACTORS and isinstance(value, pd.DataFrame):
        return checked_table(value, f"Scenarios: {name}")
    try:
        given = np.asarray(in_hours(value) if name == "hours" else value)
        numbers = np.empty((0, 0)) if given.dtype.kind in "mM" else np.array(given, float)
    except (TypeError, ValueError):
        numbers = np.empty((0, 0))
    if numbers.ndim > 1 or isinstance(value, bool):
        table = ", or a DataFrame of scenario by element" if name in FACTORS else ""
        raise InputError(f"Scenarios: {name} must be a number, or a list with one per scenario{table}.")
    low, high = {"hours": (0, np.inf), "probability": (0, 1)}.get(name, (-np.inf, np.inf))
    if (faulty := np.atleast_1d(~np.isfinite(numbers) | (numbers < low) | (numbers > high))).any():
        wanted = {"hours": "0 or more", "probability": "from 0 to 1"}.get(name, "a finite number")
        at = int(faulty.argmax())
        value = "NaN" if np.isnan(numbers.flat[at]) else f"{numbers.flat[at]:g}"
        raise InputError(f"Scenarios: {name} is {value} in scenario {at}; it must be {wanted}.")
    return frozen(numbers) if numbers.ndim else numbers[()]


def scenario_values(net: pandapowerNet, scenarios: Any, tables: tuple[str, ...] = ()) -> dict[tuple[str, str], Floats]:
    """For each column of the net that varies, or each of these `tables`, its (scenario, row) values."""
    if not isinstance(scenarios, Scenarios):
        raise InputError(f"scenarios must be a pp_reconfig.Scenarios, got {type(scenarios).__name__}.")
    found = {}
    for table, column in PROFILE_COLUMNS:
        profile = scenarios.profiles.get((table, column))
        if (profile is None and table not in ("load", "sgen")) or table not in (tables or (table,)):
            continue
        values = np.tile(net[table][column].to_numpy(float), (len(scenarios), 1))
        if profile is not None:
            values[:, _rows(net, table, profile, f"the profile {table, column}")] = profile.to_numpy()
        if table in ("load", "sgen"):
            values *= scenario_factors(net, scenarios, table, column)
        found[table, column] = values
    # One number per scenario scales all that consumes or produces, balanced or not.
    for table, kind in (("asymmetric_load", "load"), ("asymmetric_sgen", "sgen")):
        for column, quantity in PHASE_COLUMNS.items() if len(net[table]) and not tables else ():
            factor = getattr(scenarios, _factor_name(scenarios, kind, quantity))
            factor = np.ones(len(scenarios)) if isinstance(factor, pd.DataFrame) else factor
            found[table, column] = np.outer(factor, net[table][column])
    return found


def scenario_factors(net: pandapowerNet, scenarios: Scenarios, table: str, column: str) -> Floats:
    """The (scenario, row) factors on a column of the loads or the sgens."""
    name, factors = _factor_name(scenarios, table, column), np.ones((len(scenarios), len(net[table])))
    if isinstance(factor := getattr(scenarios, name), pd.DataFrame):
        factors[:, _rows(net, table, factor, name)] = factor.to_numpy()
    else:
        factors *= factor[:, None]
    return factors


def _factor_name(scenarios: Scenarios, table: str, column: str) -> str:
    has_own = (table, column) == ("load", "q_mvar") and scenarios.load_q_factor is not None
    return "load_q_factor" if has_own else f"{table}_factor"


PHASE_COLUMNS = {f"{quantity[0]}_{phase}{quantity[1:]}": quantity for quantity in ("p_mw", "q_mvar") for phase in "abc"}


def _rows(net: pandapowerNet, table: str, frame: pd.DataFrame, what: str) -> Any:
    rows = net[table].index.get_indexer(frame.columns)
    if (rows < 0).any():
        unknown = listing(map(repr, frame.columns[rows < 0].tolist()))
        raise InputError(f"Scenarios: {what} has a column for {table} {unknown}, which is not an index of net.{table}.")
    return rows


def with_scenarios(grid: Grid, net: pandapowerNet, scenarios: Scenarios, values: Values) -> Grid:
    """The grid with a case per scenario."""
    own = {(table, column): net[table][column].to_numpy(float) for table, column in values}
    demand = with_values(grid.cases.demand.repeat(len(scenarios), axis=0), grid, net, own, values)
    gen_p, q_limits = grid.cases.gen_p.repeat(len(scenarios), axis=0), None
    if ("gen", "p_mw") in values:
        old, new = own["gen", "p_mw"], values["gen", "p_mw"]
        gen_p += per_bus(grid, net, "gen", held_p_mw(net, "gen", new) - held_p_mw(net, "gen", old))
        q_limits = _q_limits(grid, net, old, new)
    weights = scenarios.hours * scenarios.probability
    return replace(grid, cases=Cases(demand, gen_p, weights, scenarios.hours, scenarios.price_per_mwh, q_limits))


def _q_limits(grid: Grid, net: pandapowerNet, old_p_mw: Floats, new_p_mw: Floats) -> Floats | None:
    if (capability := enforced_curves(net, "gen")) is None:
        return None
    sides = []
    old, new = capability.limits(old_p_mw), capability.limits(new_p_mw)
    for side, (own, none) in enumerate(((grid.buses.q_min, -_UNLIMITED_MVAR), (grid.buses.q_max, _UNLIMITED_MVAR))):
        change = np.nan_to_num(new[side], nan=none) - np.nan_to_num(old[side], nan=none)
        sides.append(own + per_bus(grid, net, "gen", change, scaled=False))
    return np.stack(sides, axis=2)


def with_values(demand: Complexes, grid: Grid, net: pandapowerNet, old: Values, new: Values) -> Complexes:
    """What a (scenario, bus) demand becomes when columns of the net change from `old` to `new`."""
    demand = demand.copy()
    for table, column in new:
        if len(net[table]) and table != "gen":
            sign = (1j if column.startswith("q") else 1) * (-1 if table.endswith("sgen") else 1)
            demand += sign * per_bus(grid, net, table, _held(net, table, column, new) - _held(net, table, column, old))
    return demand


def per_bus(grid: Grid, net: pandapowerNet, table: str, powers: Floats, *, scaled: bool = True) -> Floats:
    """The (scenario, bus) sums in per unit of (scenario, row) powers."""
    from scipy.sparse import csr_array

    frame = net[table]
    at = net.bus.index.get_indexer(frame.bus)
    scale = np.where(frame.in_service, frame.scaling if scaled else 1.0, 0.0) / grid.sn_mva
    return np.nan_to_num(powers) @ csr_array((scale, (np.arange(len(at)), at)), shape=(len(at), grid.n_bus))


def _held(net: pandapowerNet, table: str, column: str, values: Values) -> Floats:
    if table != "sgen":
        return values[table, column]
    p_mw = values[table, "p_mw"]
    return held_p_mw(net, table, p_mw) if column == "p_mw" else held_q_mvar(net, p_mw, values[table, column])
