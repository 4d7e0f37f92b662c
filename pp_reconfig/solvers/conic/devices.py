"""Adds the controllable units, the capacitor banks and the batteries to the branch flow model."""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.controllables import Fleet, Schedule
from pp_reconfig.kernels import Bools, Complexes, Floats
from pp_reconfig.solvers.conic.model import BranchFlow
from pp_reconfig.solvers.conic.program import ONE

# Charging and discharging at once, as a share of a battery's power, that counts as neither.
_NOISE = 1e-7
_OFF_CURVE = 1e-5  # of the unit's size


class Settled(NamedTuple):
    """The discrete choices. What is None is relaxed."""

    steps: Floats | None = None  # (case, bank)
    discharging: Bools | None = None  # (period, battery)


class Devices:
    def __init__(self, model: BranchFlow, fleet: Fleet, settled: Settled) -> None:
        self._model, self._fleet, self._settled = model, fleet, settled
        self._add_units()
        self._add_curves()
        self._add_banks()
        self._add_stores()

    def schedule(self, x: Floats) -> Schedule:
        """With whole steps, and one power for all alternatives of a period."""
        fleet, stores = self._fleet, self._fleet.stores
        power = self.power(x)
        power.real[:, fleet.n_sgen :] = (x[self._discharge] - x[self._charge])[stores.period]
        stored = np.clip(x[self._stored], stores.e_low, stores.e_high)
        return Schedule(fleet.within_limits(power), np.rint(self.steps(x)), np.r_[stored[-1:], stored])

    def steps(self, x: Floats) -> Floats:
        if self._settled.steps is not None:
            return self._settled.steps
        banks = self._fleet.banks
        return np.clip(x[self._steps_times_v] / x[self._model.v[:, banks.bus]], 0, banks.max_step)

    def discharging(self, x: Floats) -> Bools:
        return x[self._discharge] > x[self._charge]

    def burns_energy(self, x: Floats) -> bool:
        """Whether a battery charges and discharges at once, and so loses energy that a real one would keep."""
        stores = self._fleet.stores
        waste = 1 / stores.discharge_efficiency - stores.charge_efficiency
        return bool((waste * np.minimum(x[self._charge], x[self._discharge]) > _NOISE * self._battery_size).any())

    def power(self, x: Floats) -> Complexes:
        return x[self._p] + 1j * x[self._q]

    def strays(self, x: Floats) -> Bools:
        """(case, curve): the units that lie in a hollow of their capability curve, which the relaxation fills."""
        curves = self._fleet.curves
        power = self.power(x)[:, curves.unit]
        beyond = power.imag - np.clip(power.imag, *curves.at(power.real))
        return np.abs(beyond) > _OFF_CURVE * np.abs(curves.q).max(axis=(0, 2), initial=0.0)

    def _add_units(self) -> None:
        model, program, units, n = self._model, self._model.program, self._fleet.units, self._fleet.n_sgen
        size = np.abs([units.p_low, units.p_high, units.q_low, units.q_high]).max(axis=(0, 1))
        size = np.where(size > 0, np.minimum(size, model.envelope.size.max(initial=1.0)), 1.0)
        self._battery_size = size[n:]
        is_sgen = np.arange(len(size)) < n  # a battery's limits are on its charge and its discharge
        limits = np.where(is_sgen, units.p_low, -np.inf), np.where(is_sgen, units.p_high, np.inf)
        self._p = p = program.variables(units.found.shape, *limits, size)
        self._q = q = program.variables(units.found.shape, units.q_low, units.q_high, size)
        model.draw(units.bus, -1 + 0j, p)
        model.draw(units.bus, -1j, q)
        price = model.grid.sn_mva * model.tariff.per_sgen[:, units.row[:n]]
        program.pay((price, p[:, :n]), (-price * units.found.real[:, :n], ONE))
        for sign in (1.0, -1.0):
            program.positive((units.q_per_p, p), (sign, q), where=units.q_low < units.q_high)
        corner = np.hypot(np.maximum(units.p_high, -units.p_low), np.maximum(units.q_high, -units.q_low))
        whole = [(units.s_max / size, ONE)]
        program.cone(whole, whole, [(1 / size, p)], [(1 / size, q)], where=corner > units.s_max)

    def _add_curves(self) -> None:
        """The convex hull of each curve over the range of P: from each corner, the line that clears those beyond."""
        curves, units = self._fleet.curves, self._fleet.units
        if not len(at := curves.unit):
            return
        p, limits = curves.between(units.p_low[:, at], units.p_high[:, at])
        for sign, q in ((-1.0, -limits[0]), (1.0, limits[1])):
            for corner in range(len(p) - 1):
                run = p[corner + 1 :] - p[corner]
                slopes = np.divide(q[corner + 1 :] - q[corner], run, out=np.full(run.shape, -np.inf), where=run > 0)
                slope = np.nan_to_num(slopes.max(axis=0), neginf=0.0)
                terms = ((q - slope * p).max(axis=0), ONE), (slope, self._p[:, at]), (-sign, self._q[:, at])
                self._model.program.positive(*terms, where=(run[0] > 0) | (corner == 0))

    def _add_banks(self) -> None:
        model, banks, steps = self._model, self._fleet.banks, self._settled.steps
        v = model.v[:, banks.bus]
        if steps is not None:
            model.draw(banks.bus, banks.y_step.conj() * steps, v)
            return
        self._steps_times_v = model.program.variables(v.shape, 0.0, scale=banks.max_step)
        model.program.positive((banks.max_step, v), (-1.0, self._steps_times_v))
        model.draw(banks.bus, banks.y_step.conj(), self._steps_times_v)

    def _add_stores(self) -> None:
        program, fleet, stores = self._model.program, self._fleet, self._fleet.stores
        shape, hours, size = (len(stores.hours), len(stores.e_low)), stores.hours[:, None], self._battery_size
        first_case = np.searchsorted(stores.period, np.arange(shape[0]))
        most_in = -fleet.units.p_low[first_case, fleet.n_sgen :]
        most_out = fleet.units.p_high[first_case, fleet.n_sgen :]
        if (discharging := self._settled.discharging) is not None:
            most_in, most_out = most_in * ~discharging, most_out * discharging
        self._charge = charge = program.variables(shape, 0.0, most_in, size)
        self._discharge = discharge = program.variables(shape, 0.0, most_out, size)
        program.positive(
            (most_in * most_out, ONE), (-most_out, charge), (-most_in, discharge), where=most_in * most_out > 0
        )
        program.zero((1.0, self._p[:, fleet.n_sgen :]), (1.0, charge[stores.period]), (-1.0, discharge[stores.period]))
        low, high = np.tile(stores.e_low, (shape[0], 1)), np.tile(stores.e_high, (shape[0], 1))
        is_given = ~np.isnan(stores.e_start)
        low[-1, is_given] = high[-1, is_given] = stores.e_start[is_given]
        #: At the end of each period. The day is a cycle, so the last is also the start.
        self._stored = stored = program.variables(shape, low, high, size)
        program.zero(
            (1 + stores.leak_per_h * hours, stored),
            (-1.0, np.roll(stored, 1, axis=0)),
            (-stores.charge_efficiency * hours, charge),
            (hours / stores.discharge_efficiency, discharge),
        )
