"""pandapower's controllers as arrays. Each takes one step for many rows at once, as its `control_step` would.

A row is one candidate in one case. A controller whose bus has no supply rests.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.taps import TapCurves
from pp_reconfig.kernels import Bools, Complexes, Floats, Ints

# Of numpy.allclose, with which a DERController tests its powers.
_RELATIVE_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False, kw_only=True)
class _Controlled:
    """The elements of one kind. Those of one controller stand together, and all step while any has not settled."""

    places: tuple[tuple[str, int], ...]  # table and index
    controller: Ints
    acts: Bools  # (level, element)
    watched: Ints  # the bus

    def _together(self, is_unsettled: Bools, level: int) -> Bools:
        is_unsettled &= self.acts[level]
        is_first = np.r_[True, np.diff(self.controller) != 0]
        if is_first.all():
            return is_unsettled
        return np.logical_or.reduceat(is_unsettled, np.flatnonzero(is_first), axis=1)[:, is_first.cumsum() - 1]


@dataclass(frozen=True, eq=False, kw_only=True)
class TapControls(_Controlled):
    curves: TapCurves
    found: Floats
    least: Floats
    most: Floats
    has_stops: Bools
    #: 1 where a higher position lowers the watched voltage, else -1.
    direction: Floats
    #: The dead band of a discrete controller. A continuous one has its set point in both.
    low_pu: Floats
    high_pu: Floats
    #: Of a continuous one: the positions per pu, else 0; and its tolerance.
    gain: Floats
    tolerance: Floats

    def step(self, positions: Floats, vm_pu: Floats, level: int) -> Bools:
        """Moves `positions`, and tells which rows have not settled."""
        vm, is_continuous = vm_pu[:, self.watched], self.gain != 0
        wanted = self.direction * ((vm > self.high_pu).astype(float) - (vm < self.low_pu))
        is_at_stop = self.has_stops & (positions == np.where(wanted > 0, self.most, self.least)) & (wanted != 0)
        is_within = np.where(
            is_continuous, np.abs(1 - self.low_pu / vm) < self.tolerance, (self.low_pu < vm) & (vm < self.high_pu)
        )
        steps = self._together(~(is_at_stop | is_within | np.isnan(vm)), level)
        has_room = np.where(wanted > 0, positions < self.most, positions > self.least)
        aimed = np.clip(positions + np.nan_to_num(vm - self.low_pu) * self.gain * self.direction, self.least, self.most)
        np.copyto(positions, np.where(is_continuous, aimed, positions + wanted * has_room), where=steps)
        return np.asarray(steps.any(axis=1))


@dataclass(frozen=True, eq=False, kw_only=True)
class ShuntControls(_Controlled):
    bus: Ints
    #: Of each: some steps, and what they add to the admittance as found. Between them it is linear.
    curves: tuple[tuple[Floats, Complexes], ...]
    found: Floats
    #: The step that the controller remembers, by which it tells whether it is at a stop.
    remembered: Floats
    least: Floats
    most: Floats
    #: The change of step that lowers the voltage.
    increment: Floats
    is_reactor: Bools
    set_pu: Floats
    tolerance: Floats

    def step(self, steps: Floats, remembered: Floats, vm_pu: Floats, level: int) -> Bools:
        vm = vm_pu[:, self.watched]
        is_at_stop = remembered == np.where((vm > self.set_pu) == self.is_reactor, self.most, self.least)
        moves = self._together(~((np.abs(vm - self.set_pu) < self.tolerance) | is_at_stop | np.isnan(vm)), level)
        wanted = (vm > self.set_pu + self.tolerance).astype(float) - (vm <= self.set_pu - self.tolerance)
        np.copyto(steps, np.clip(steps + wanted * self.increment, self.least, self.most), where=moves)
        np.copyto(remembered, steps, where=moves)
        return np.asarray(moves.any(axis=1))

    def added(self, steps: Floats) -> Complexes:
        pairs = zip(steps.T, self.curves, strict=True)
        return np.transpose([np.interp(own, *curve) for own, curve in pairs]).astype(complex)


class ReactiveRule(NamedTuple):
    """Q in per unit of the rating, by a curve over the voltage or over P.

    The curve gives Q itself or, `as_cosphi`, a power factor on a scale that runs on from 1 to 2 where it absorbs.
    """

    of_voltage: bool
    x: tuple[float, ...]
    y: tuple[float, ...]
    as_cosphi: bool = False

    def q_pu(self, vm_pu: Floats, p_pu: Floats) -> Floats:
        y = np.interp(vm_pu if self.of_voltage else p_pu, self.x, self.y)
        return np.tan(np.arccos(np.where(y > 1, y - 2, y))) * p_pu if self.as_cosphi else y


@dataclass(frozen=True, eq=False, kw_only=True)
class UnitControls(_Controlled):
    bus: Ints
    #: The demand in per unit that a MVA of each makes.
    demand_per_mva: Floats
    found: Complexes  # (case, element) in MVA
    #: Each with the elements that follow it. The others keep their Q.
    rules: tuple[tuple[ReactiveRule, Ints], ...]
    sn_mva: Floats
    most_mva: Floats  # NaN without a limit
    q_goes_first: Bools
    damping: Floats
    p_tolerance: Floats
    q_tolerance: Floats

    def step(self, powers: Complexes, vm_pu: Floats, level: int) -> Bools:
        vm, p, q = vm_pu[:, self.watched], np.maximum(powers.real, 0.0), powers.imag
        aimed_p, aimed_q = p, q.copy()
        for rule, at in self.rules:
            aimed_q[:, at] = self.sn_mva[at] * rule.q_pu(vm[:, at], p[:, at] / self.sn_mva[at])
        if (is_over := p**2 + aimed_q**2 > self.most_mva**2).any():
            first = np.clip(np.where(self.q_goes_first, aimed_q, p), -self.most_mva, self.most_mva)
            rest = np.sqrt(self.most_mva**2 - first**2)
            aimed_p = np.where(is_over, np.where(self.q_goes_first, rest, first), p)
            aimed_q = np.where(is_over, np.where(self.q_goes_first, first, rest * np.sign(aimed_q)), aimed_q)
        more_p, more_q, is_live = (aimed_p - p) / self.damping, (aimed_q - q) / self.damping, ~np.isnan(vm)
        is_unsettled = np.abs(more_p) > self.p_tolerance + _RELATIVE_TOLERANCE * p
        is_unsettled |= np.abs(more_q) > self.q_tolerance + _RELATIVE_TOLERANCE * np.abs(q)
        moves = self._together(is_unsettled & is_live, level) & is_live
        np.copyto(powers, p + more_p + 1j * (q + more_q), where=moves)
        return np.asarray(moves.any(axis=1))


@dataclass(frozen=True, eq=False)
class Controls:
    n_levels: int
    taps: TapControls | None
    shunts: ShuntControls | None
    units: UnitControls | None
