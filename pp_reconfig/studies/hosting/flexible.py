"""A flexible connection: the unit is turned down in the steps in which its full power would break a limit."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from pp_reconfig.kernels import Floats, Ints
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.parallel.workers import Workers
from pp_reconfig.solvers.largest_size import NO_SOLUTION, largest_sizes, without_teeth
from pp_reconfig.studies.hosting.headroom import Units
from pp_reconfig.studies.hosting.timeline import Capacities, Timeline

_FIRST_GAIN, _GROWTH = 1.6, 1.5
_BUSES_AT_A_TIME = 128


class Flexible(NamedTuple):
    """`check` curtails the most energy, and most of all in `step`. There the unit runs as one of size `step_mw`."""

    capacities: Capacities
    step_mw: Floats
    curtailed_h: Floats


class _Allowed:
    """For one bus, in each step in which the unit runs: the largest size that is not curtailed, and its limit."""

    def __init__(self, n_steps: int) -> None:
        self.mw, self.check = np.full(n_steps, np.inf), np.zeros(n_steps, np.int32)

    def curtailed(self, size: float, energy: Floats) -> Floats:
        """In each step, as a share of the unit's energy."""
        return energy * np.maximum(1 - self.mw / size, 0.0)


def flexible(
    timeline: Timeline, units: Units, firm: Capacities, share: float, workers: Workers, budget: Budget
) -> Flexible:
    """The steps are solved up to a trial size only, which grows until it is curtailed by more than `share`."""
    steps, n = timeline.running, len(firm.mw)
    energy = np.abs(timeline.per_mw[steps]) * timeline.hours[steps]
    energy /= energy.sum()
    found = Flexible(Capacities(*(each.copy() for each in firm)), firm.mw.copy(), np.zeros(n))
    limited = np.flatnonzero(firm.check >= 0)
    for todo in np.array_split(limited, max(-(-len(limited) // _BUSES_AT_A_TIME), 1)):
        allowed = {row: _Allowed(len(steps)) for row in todo.tolist()}
        trial = _FIRST_GAIN * np.maximum(firm.mw, 1e-4)
        while allowed:
            rows, parts = list(allowed), timeline.parts(np.arange(len(steps)))
            tasks = (
                (units.of(rows), trial[rows], steps[part], [allowed[row].mw[part] == np.inf for row in rows])
                for part in parts
            )
            with budget.showing("curtailment", len(parts)) as advance:
                for part, by_bus in zip(parts, workers.map(_allowed_in, timeline, tasks), strict=True):
                    for row, (at, mw, check) in zip(rows, by_bus, strict=True):
                        allowed[row].mw[part[at]], allowed[row].check[part[at]] = mw, check
                    advance()
            for row in rows:
                if (lost := allowed[row].curtailed(trial[row], energy).sum()) > share:
                    _settle(found, row, allowed.pop(row), trial[row], share, energy, timeline)
                elif trial[row] > 1e9:  # only steps of no duration are limited
                    found.capacities.mw[row], found.capacities.check[row] = allowed.pop(row).mw.min(), firm.check[row]
                trial[row] *= _GROWTH if lost else _GROWTH**2
    return found


def _settle(
    found: Flexible, row: int, allowed: _Allowed, too_large: float, share: float, energy: Floats, timeline: Timeline
) -> None:
    def beyond(size: float) -> float:
        return allowed.curtailed(size, energy).sum() - share

    least = max(allowed.mw.min(), 1e-12)
    size = 0.0 if beyond(least) > 0 else brentq(beyond, least, too_large, rtol=1e-12) * (1 - 1e-9)
    lost = allowed.curtailed(max(size, least), energy)
    if lost.any():
        check = np.bincount(allowed.check - NO_SOLUTION, lost).argmax() + NO_SOLUTION
        at = np.where(allowed.check == check, lost, 0.0).argmax()
        found.capacities.mw[row], found.capacities.check[row] = size, check
        found.capacities.step[row], found.step_mw[row] = timeline.running[at], allowed.mw[at]
        found.curtailed_h[row] = timeline.hours[timeline.running][allowed.mw < size].sum()


def _allowed_in(timeline: Timeline, task: tuple[Units, Floats, Ints, list[Ints]]) -> list[tuple[Ints, Floats, Ints]]:
    """For each bus: those of its open steps that the trial size breaks, with their own largest sizes and limits."""
    (units, trial, steps, is_open), state = task, timeline.found
    room, by_bus = timeline.room(steps), []
    idle = room.idle(state)
    at_zero = room.excess(idle, None, trial, by_point=True)[0]
    for row, size in enumerate(trial.tolist()):
        unit, mw = units.of([row]), size * is_open[row]
        if (excess := room.excess(idle, unit, mw[None], by_point=True)[0])[0, 0] == np.inf:
            excess = timeline.by_step(state, unit, mw, steps, room)
        at = np.flatnonzero(np.fmax.reduce(excess, axis=1) > 0)
        mw, check = _each_step(timeline, unit, size, steps[at], at_zero[at]) if len(at) else (mw[at], at)
        by_bus.append((at, mw, check))
    return by_bus


def _each_step(timeline: Timeline, unit: Units, too_large: float, steps: Ints, at_zero: Floats) -> tuple[Floats, Ints]:
    room, ceiling = timeline.room(steps), np.full(len(steps), too_large)
    idle = room.idle(timeline.found)

    def excess(rows: Ints, sizes: Floats) -> Floats:
        """A step may be asked for at several sizes, each of which takes a power flow of its own."""
        found, waiting = np.empty((len(rows), at_zero.shape[1])), np.arange(len(rows))
        while len(waiting):
            now, mw = waiting[np.unique(rows[waiting], return_index=True)[1]], np.zeros(len(steps))
            mw[rows[now]] = sizes[now]
            if (solved := room.excess(idle, unit, mw[None], by_point=True)[0])[0, 0] == np.inf:
                solved = timeline.by_step(timeline.found, unit, mw, steps, room)
            found[now], waiting = solved[rows[now]], np.setdiff1d(waiting, now)
        return found

    sizes = largest_sizes(excess, at_zero, ceiling, ceiling)
    sizes = without_teeth(excess, at_zero, sizes) if room.has_steps else sizes
    return sizes.mw, sizes.check
