"""The devices whose set points are decisions, what they are told to do, and what power costs. All per unit."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Bools, Complexes, Floats, Ints


class Tariff(NamedTuple):
    """An objective that is linear in the powers. The prices are per MW in each case, its hours included."""

    per_loss: Floats
    per_source: Floats
    per_sgen: Floats  # (case, row of net.sgen): of the output beyond that as found
    per_operation: float
    constant: float


class Units(NamedTuple):
    """The controllable sgens, then the batteries. Power is positive when produced."""

    row: Ints  # in net.sgen or net.storage
    bus: Ints
    found: Complexes  # (case, unit): the output without dispatch
    p_low: Floats  # (case, unit)
    p_high: Floats
    q_low: Floats
    q_high: Floats
    s_max: Floats  # infinite where unrated
    q_per_p: Floats  # the most, from the power factor; infinite where there is none


class Curves(NamedTuple):
    """Q capability curves, as points with straight lines between them. A short one repeats its last point."""

    unit: Ints
    p: Floats  # (curve, point), rising
    q: Floats  # (least or most, curve, point)

    def at(self, p: Floats) -> Floats:
        """(least or most, ..., curve) at (..., curve) outputs."""
        limits = np.empty((2, *p.shape))
        for side, curve in np.ndindex(2, len(self.unit)):
            limits[side, ..., curve] = np.interp(p[..., curve], self.p[curve], self.q[side, curve])
        return limits

    def between(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The (point, case, curve) outputs at the corners within (case, curve) ranges, and the limits there."""
        p = np.concatenate([low[None], np.clip(self.p.T[:, None], low, high), high[None]])
        return p, self.at(p)


class Stores(NamedTuple):
    """What the last of the units have besides. Energy is in per unit times hours."""

    e_low: Floats
    e_high: Floats
    e_start: Floats  # NaN where the schedule may choose it
    charge_efficiency: Floats
    discharge_efficiency: Floats
    leak_per_h: Floats
    period: Ints  # per case
    hours: Floats  # per period


class Banks(NamedTuple):
    """Shunts that are switched in steps."""

    row: Ints
    bus: Ints
    y_step: Complexes
    max_step: Floats
    found: Floats


class Schedule(NamedTuple):
    power: Complexes  # (case, unit)
    steps: Floats  # (case, bank)
    stored: Floats  # (period + 1, battery): at the start of each period, and at the end of the last


@dataclass(frozen=True, eq=False)
class Fleet:
    units: Units
    stores: Stores
    banks: Banks
    source_low: Floats  # (source, 2): P and Q
    source_high: Floats
    curves: Curves

    @property
    def n_sgen(self) -> int:
        return len(self.units.bus) - len(self.stores.e_low)

    @property
    def is_empty(self) -> bool:
        return not len(self.units.bus) + len(self.banks.bus)

    @property
    def limits_sources(self) -> bool:
        return bool(np.isfinite([self.source_low, self.source_high]).any())

    def idle(self) -> Schedule:
        """As near to the net as found as the devices' own limits allow, with the batteries at rest."""
        units, stores = self.units, self.stores
        power = units.found.copy()
        power.real[:, self.n_sgen :] = 0.0
        start = np.where(np.isnan(stores.e_start), stores.e_high, stores.e_start)
        kept = np.cumprod(1 / (1 + np.outer(np.r_[0.0, stores.hours], stores.leak_per_h)), axis=0)
        steps = np.clip(np.rint(self.banks.found), 0, self.banks.max_step)
        return Schedule(self.within_limits(power), np.tile(steps, (len(power), 1)), start * kept)

    def within_limits(self, power: Complexes) -> Complexes:
        """Cuts off what a solver's tolerance leaves beyond the units' limits."""
        units = self.units
        p = np.clip(np.clip(power.real, -units.s_max, units.s_max), units.p_low, units.p_high)
        by_factor = np.multiply(units.q_per_p, np.abs(p), out=np.full(p.shape, np.inf), where=units.q_per_p < np.inf)
        most = np.minimum(np.sqrt(np.maximum(units.s_max**2 - p**2, 0.0)), by_factor)
        q, curved = np.clip(np.clip(power.imag, -most, most), units.q_low, units.q_high), self.curves.unit
        q[:, curved] = np.clip(q[:, curved], *self.curves.at(p[:, curved]))
        return p + 1j * q

    def on_straight_parts(self, power: Complexes, strays: Bools) -> "Fleet":
        """Where a (case, curve) strays, its P may no longer pass the corners on either side of this output."""
        curves, p_low, p_high = self.curves, self.units.p_low.copy(), self.units.p_high.copy()
        is_below = curves.p <= power.real[:, curves.unit, None]
        below = np.where(is_below & strays[:, :, None], curves.p, -np.inf).max(axis=2)
        above = np.where(~is_below & strays[:, :, None], curves.p, np.inf).min(axis=2)
        low, high = p_low[:, curves.unit], p_high[:, curves.unit]
        p_low[:, curves.unit], p_high[:, curves.unit] = np.clip(below, low, high), np.clip(above, low, high)
        return replace(self, units=self.units._replace(p_low=p_low, p_high=p_high))

    def additions(self, grid: Grid, power: Complexes, steps: Floats) -> tuple[Complexes, Complexes]:
        """The (case, bus) demand and admittance that these set points add to the net as found."""
        demand, shunt = np.zeros((2, *grid.cases.demand.shape), complex)
        np.add.at(demand.T, self.units.bus, (self.units.found - power).T)
        np.add.at(shunt.T, self.banks.bus, ((steps - self.banks.found) * self.banks.y_step).T)
        return demand, shunt

    def applied(self, grid: Grid, settings: Settings, schedules: list[Schedule]) -> Settings:
        """The candidates, each with its schedule."""
        added = np.empty((2, len(settings), *grid.cases.demand.shape), complex)
        for row, schedule in enumerate(schedules):
            added[:, row] = self.additions(grid, schedule.power, schedule.steps)
        return replace(settings, added_demand=added[0], added_shunt=added[1])

    def source_excess(self, supply: Complexes) -> Floats:
        """(source, 2): by how much the (case, source) powers pass the limits of P and Q at worst."""
        parts = np.stack([supply.real, supply.imag], axis=2)
        return np.maximum(np.maximum(self.source_low - parts, parts - self.source_high).max(axis=0), 0.0)
