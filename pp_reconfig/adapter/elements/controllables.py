"""The controllable sgens, shunts and storages of a net: read from its columns, and written back as set points."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.capability import Capability, held_p_mw, held_q_mvar
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.scenarios import scenario_factors
from pp_reconfig.adapter.validation import flags, require_net
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.grid.controllables import Banks, Curves, Fleet, Schedule, Stores, Units
from pp_reconfig.kernels import Bools, Complexes, Floats, Ints

Tables = dict[tuple[str, str], pd.DataFrame]

# Probabilities are often typed to a few digits, as in three times 0.333.
_WHOLE = 2e-3


class _Rows:
    """Some rows of one table."""

    def __init__(self, model: NetModel, table: str, by_default: Any = False) -> None:
        self.model, self.table, frame = model, table, model.net[table]
        marks = frame["controllable"].to_numpy(object) if "controllable" in frame else np.full(len(frame), None)
        is_set = ~pd.isna(marks)
        self.frame = frame
        self.refuse(
            "controllable", np.array([mark not in (0, 1) for mark in np.where(is_set, marks, 0)], bool), "True or False"
        )
        bus = model.net.bus.index.get_indexer(frame.bus)
        wanted = np.where(is_set, marks, by_default).astype(bool)
        self.row = np.flatnonzero(wanted & frame.in_service.to_numpy(bool) & model.grid.live[bus])
        self.frame, self.bus = frame.iloc[self.row], bus[self.row]

    def column(self, name: str, default: Any = np.nan) -> Floats:
        values = self.frame[name] if name in self.frame else pd.Series(np.nan, self.frame.index)
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
        self.refuse(name, np.isnan(numbers) & values.notna().to_numpy(), "a number")
        return np.where(np.isnan(numbers), default, numbers)

    def by_case(self, name: str) -> Floats:
        """What runpp would take in each case."""
        values = self.model.scenario_values.get((self.table, name))
        own = np.tile(self.column(name), (len(self.model.grid.cases.weights), 1))
        return (own if values is None else values[:, self.row]) * self.column("scaling", 1.0)

    def share(self, name: str) -> Floats:
        values = self.column(name, 1.0)
        self.refuse(name, (values <= 0) | (values > 1), "above 0 and at most 1")
        return values

    def refuse(self, name: str, faulty: Bools, wanted: str) -> None:
        if faulty.any():
            at = int(faulty.argmax())
            value = self.frame[name].iloc[at] if name in self.frame else np.nan
            shown = "not set" if pd.isna(value) else repr(value) if isinstance(value, str) else value
            raise InputError(
                f"{self.table} {self.frame.index[at]}: {name} is {shown}; for dispatch it must be {wanted}."
            )


def read_fleet(model: NetModel) -> Fleet:
    net = model.net
    batteries = _Rows(model, "storage")
    stores = _stores(batteries)
    sgens = _Rows(model, "sgen")
    curves = _curves(sgens)
    both = zip(_sgens(sgens, curves), _batteries(batteries, stores), strict=True)
    units = Units(*(np.concatenate(pair, axis=-1) for pair in both))
    has_steps = pd.to_numeric(net.shunt.get("max_step", np.ones(len(net.shunt))), errors="coerce") > 1
    return Fleet(units, stores, _banks(_Rows(model, "shunt", has_steps)), *_source_limits(model), curves)


def _curves(rows: _Rows) -> Curves:
    """As in pandapower's optimal power flow, they hold whether or not `enforce_q_lims` is set."""
    capability = Capability(rows.model.net, "sgen")
    unit = np.flatnonzero(np.isin(rows.row, list(capability.curves)))
    corners = [np.array(capability.corners(row)) for row in rows.row[unit].tolist()]
    points = np.empty((3, len(unit), max((each.shape[1] for each in corners), default=1)))
    for at, each in enumerate(corners):
        points[:, at] = each[:, -1:]
        points[:, at, : each.shape[1]] = each
    points /= rows.model.grid.sn_mva
    return Curves(unit, points[0], points[1:])


def _sgens(rows: _Rows, curves: Curves) -> Units:
    model, base, net = rows.model, rows.model.grid.sn_mva, rows.model.net
    p, q = rows.by_case("p_mw"), rows.by_case("q_mvar")
    least, most, rating = rows.column("min_p_mw", 0.0), rows.column("max_p_mw"), _rating(rows)
    rows.refuse("min_p_mw", (least > most) | ~np.isfinite(least), "finite, and at most max_p_mw")
    rows.refuse("min_p_mw", least > rating, "at most sn_mva")
    rows.refuse("max_p_mw", np.isinf(np.minimum(most, rating)), "finite, unless sn_mva is set")
    factor, has_profile = np.ones(p.shape), np.zeros(len(most), bool)
    if model.scenarios is not None:
        factor = scenario_factors(net, model.scenarios, "sgen", "p_mw")[:, rows.row]
        if (profile := model.scenarios.profiles.get(("sgen", "p_mw"))) is not None:
            has_profile = rows.frame.index.isin(profile.columns)
    available = np.where(has_profile | np.isnan(most), p, np.minimum(most, rating) * factor)
    high = np.minimum(np.fmin(available, most), rating)
    rows.refuse("min_power_factor", ~np.isnan(rows.column("min_power_factor")) & (least < 0), "unset if min_p_mw < 0")
    q_per_p = np.where(
        np.isnan(rows.column("min_power_factor")), np.inf, np.tan(np.arccos(rows.share("min_power_factor")))
    )
    q_low, q_high = _reactive_range(
        rows, q, np.where(q_per_p < np.inf, np.nan_to_num(q_per_p, posinf=0) * high, np.nan)
    )
    low, at = np.minimum(least, high), curves.unit
    q_low, q_high = (np.array(np.broadcast_to(limit, p.shape)) for limit in (q_low, q_high))
    by_curve = base * curves.between(low[:, at] / base, high[:, at] / base)[1]
    q_low[:, at], q_high[:, at] = by_curve[0].min(axis=0), by_curve[1].max(axis=0)
    powers: tuple[Any, ...] = _as_found(rows), low, high, q_low, q_high, rating
    return Units(rows.row, rows.bus, *(values / base for values in powers), q_per_p)  # type: ignore[call-arg]


def _as_found(rows: _Rows) -> Complexes:
    """(case, unit): what runpp takes from the sgens."""
    model, net = rows.model, rows.model.net
    p, q = (model.scenario_values.get(("sgen", name), net.sgen[name].to_numpy(float)) for name in ("p_mw", "q_mvar"))
    power = (held_p_mw(net, "sgen", p) + 1j * held_q_mvar(net, p, q))[..., rows.row] * rows.column("scaling", 1.0)
    return np.broadcast_to(power, (len(model.grid.cases.weights), len(rows.row))).astype(complex)


def _rating(rows: _Rows) -> Floats:
    rating = rows.column("sn_mva", np.inf)
    rows.refuse("sn_mva", rating < 0, "positive")
    return np.where(rating > 0, rating, np.inf)


def _reactive_range(rows: _Rows, found: Floats, by_factor: Any = np.nan) -> tuple[Floats, Floats]:
    """A side without a limit of its own goes as far as the power factor allows, and without that stays as found."""
    low, high, rating = rows.column("min_q_mvar"), rows.column("max_q_mvar"), _rating(rows)
    rows.refuse("min_q_mvar", low > high, "at most max_q_mvar")
    low, high = (
        np.where(np.isnan(own), np.where(np.isnan(by_factor), pick(found, other), sign * np.abs(by_factor)), own)
        for own, other, pick, sign in ((low, high, np.fmin, -1), (high, low, np.fmax, 1))
    )
    # An infinite limit is a million Mvar, which no grid takes.
    most = np.minimum(rating, 1e6)
    return np.clip(np.minimum(low, high), -most, most), np.clip(high, -most, most)


def _batteries(rows: _Rows, stores: Stores) -> Units:
    base, rating = rows.model.grid.sn_mva, _rating(rows)
    charge, discharge = np.fmin(rows.column("max_p_mw"), rating), np.fmin(-rows.column("min_p_mw"), rating)
    rows.refuse("max_p_mw", np.isinf(charge) | (charge < 0), "the greatest charging power, 0 or more")
    rows.refuse("min_p_mw", np.isinf(discharge) | (discharge < 0), "the greatest discharging power, as 0 or less")
    p, q = rows.by_case("p_mw"), rows.by_case("q_mvar")
    q_low, q_high = _reactive_range(rows, q)
    lasts = stores.hours[stores.period, None] > 0  # else its power would take no energy
    powers: tuple[Any, ...] = -p - 1j * q, -charge * lasts, discharge * lasts, -q_high, -q_low, rating
    return Units(rows.row, rows.bus, *(values / base for values in powers), np.full(len(rating), np.inf))  # type: ignore[call-arg]


def _stores(rows: _Rows) -> Stores:
    base = rows.model.grid.sn_mva
    low, high, leak = rows.column("min_e_mwh", 0.0), rows.column("max_e_mwh"), rows.column("self_discharge_per_h", 0.0)
    rows.refuse("max_e_mwh", ~np.isfinite(high) | (high < 0), "the capacity")
    rows.refuse("min_e_mwh", (low < 0) | (low > high), "from 0 to max_e_mwh")
    rows.refuse("self_discharge_per_h", (leak < 0) | (leak >= 1), "a share from 0 to below 1")
    start = rows.column("soc_percent") / 100 * high
    rows.refuse("soc_percent", (start < low * (1 - 1e-9)) | (start > high), "between min_e_mwh and max_e_mwh, or NaN")
    efficiencies = rows.share("charge_efficiency"), rows.share("discharge_efficiency")
    period, hours = periods(rows.model) if len(low) else (np.zeros(len(rows.model.grid.cases.weights), int), np.ones(1))
    return Stores(low / base, high / base, start / base, *efficiencies, leak, period, hours)


def periods(model: NetModel) -> tuple[Ints, Floats]:
    """The period of each scenario, and the hours of each period."""
    if (scenarios := model.scenarios) is None:
        return np.zeros(1, int), np.ones(1)
    period, total = np.zeros(len(scenarios), int), 1.0
    hours: list[float] = []
    for at, (length, probability) in enumerate(zip(scenarios.hours, scenarios.probability, strict=True)):
        if total > 1 - _WHOLE and not (hours and probability == 0 and length == hours[-1]):
            hours.append(length)
            total = 0.0
        period[at], total = len(hours) - 1, total + probability
        if length != hours[-1] or total > 1 + _WHOLE or (at == len(period) - 1 and total < 1 - _WHOLE):
            raise InputError(
                f"Scenarios: batteries need periods in the order of time, but scenario {at} does not fit one. The "
                "alternatives of a period come in a row, have equal hours, and have probabilities that add up to 1."
            )
    return period, np.array(hours)


def _banks(rows: _Rows) -> Banks:
    grid, most = rows.model.grid, rows.column("max_step", 1.0)
    rows.refuse("max_step", ~np.isfinite(most) | (most < 1) | (most != np.floor(most)), "a whole number, 1 or more")
    if (by_table := rows.column("step_dependency_table", 0.0) != 0).any():
        raise UnsupportedError(
            f"shunt {rows.frame.index[by_table][0]}: dispatch does not cover steps from a step_dependency_table. "
            "Set net.shunt.controllable to False for it."
        )
    bus_kv = grid.buses.vn_kv[rows.bus]
    y_step = (rows.column("p_mw") - 1j * rows.column("q_mvar")) * (bus_kv / rows.column("vn_kv", bus_kv)) ** 2
    return Banks(rows.row, rows.bus, y_step / grid.sn_mva, most, rows.column("step"))


def _source_limits(model: NetModel) -> tuple[Floats, Floats]:
    sources, net = model.grid.graph.sources, model.net
    rows = _Rows(model, "ext_grid")
    rows.frame = net.ext_grid[net.ext_grid.in_service.to_numpy(bool)]
    at_source = net.bus.index.get_indexer(rows.frame.bus)[:, None] == sources
    has_slack_gen = np.isin(model.grid.buses.label[sources], net.gen.bus[net.gen.slack & net.gen.in_service])
    limits = np.zeros((2, len(sources), 2))
    for part, name in enumerate(("p_mw", "q_mvar")):
        low, high = rows.column(f"min_{name}", -np.inf), rows.column(f"max_{name}", np.inf)
        rows.refuse(f"min_{name}", low > high, f"at most max_{name}")
        limits[:, :, part] = [np.where(at_source, values[:, None], 0.0).sum(axis=0) for values in (low, high)]
    limits[0, has_slack_gen], limits[1, has_slack_gen] = -np.inf, np.inf
    return limits[0] / model.grid.sn_mva, limits[1] / model.grid.sn_mva


def source_label(model: NetModel, source: int) -> int:
    grids = model.net.ext_grid
    return int(
        grids.index[grids.in_service & (grids.bus == model.grid.buses.label[model.grid.graph.sources[source]])][0]
    )


def schedule_tables(model: NetModel, fleet: Fleet, schedule: Schedule) -> Tables:
    """In pandapower's units and signs, with a row per scenario and a column per element."""
    n, mva = fleet.n_sgen, schedule.power * model.grid.sn_mva
    columns: dict[tuple[str, str], tuple[Ints, Any]] = {}
    for table, rows, power in (
        ("sgen", fleet.units.row[:n], mva[:, :n]),
        ("storage", fleet.units.row[n:], -mva[:, n:]),
    ):
        columns |= {(table, "p_mw"): (rows, power.real + 0.0), (table, "q_mvar"): (rows, power.imag + 0.0)}
    columns["shunt", "step"] = fleet.banks.row, schedule.steps.astype(int)
    scenario = pd.RangeIndex(len(mva), name="scenario")
    return {
        key: pd.DataFrame(values, scenario, model.net[key[0]].index[rows])
        for key, (rows, values) in columns.items()
        if len(rows)
    }


def stored_table(model: NetModel, fleet: Fleet, schedule: Schedule) -> pd.DataFrame:
    hour = pd.Index(np.r_[0.0, fleet.stores.hours.cumsum()], name="hour")
    labels = model.net.storage.index[fleet.units.row[fleet.n_sgen :]]
    return pd.DataFrame(schedule.stored * model.grid.sn_mva, hour, labels)


def with_set_points(model: NetModel, tables: Tables) -> NetModel:
    """A model whose candidates carry the schedule in the elements' own rows, as `write_set_points` leaves them."""
    scheduled, n_case = copy.copy(model), len(model.grid.cases.weights)
    scheduled.scenario_values = values = dict(model.scenario_values)
    for (table, column), frame in tables.items():
        rows = model.net[table].index.get_indexer(frame.columns)
        for name, new in ((column, frame.to_numpy()), *[("scaling", 1.0)] * (table != "shunt")):
            own = np.tile(model.net[table][name].to_numpy(float), (n_case, 1))
            values[table, name] = np.array(values.get((table, name), own))
            values[table, name][:, rows] = new
    return scheduled


def require_same_devices(net: pandapowerNet, studied: pandapowerNet, tables: Tables) -> None:
    require_net(net)
    for (table, _), frame in tables.items():
        for label in frame.columns:
            if (count := (net[table].index == label).sum()) != 1:
                reason = "is there twice" if count else "is missing"
            elif net[table].bus[label] != studied[table].bus[label]:
                reason = f"is at bus {net[table].bus[label]}, but was at bus {studied[table].bus[label]}"
            elif not flags(net, table, "in_service")[net[table].index.get_loc(label)]:
                reason = "is out of service"
            else:
                continue
            raise InputError(
                f"This result does not fit this net: {table} {label} {reason}. Nothing was changed. "
                "Apply it to the net that it was found for, or search again on this one."
            )


def write_set_points(net: pandapowerNet, tables: Tables, scenario: int | None) -> None:
    """Without a scenario, only `scaling` is written, so that the tables can drive a time series."""
    for (table, column), frame in tables.items():
        new: dict[str, Any] = {} if table == "shunt" else {"scaling": 1.0}
        if scenario is not None:
            new[column] = frame.to_numpy()[scenario]
        for name, values in new.items():
            written = net[table][name].to_numpy(float, copy=True)
            written[net[table].index.get_indexer(frame.columns)] = values
            is_whole = table == "shunt" and net[table][name].dtype.kind in "iu"
            net[table][name] = written.astype(net[table][name].dtype) if is_whole else written
