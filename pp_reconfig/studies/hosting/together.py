"""The sizes of units at several buses that give the largest total: a linear programme, posed again at each answer."""

import numpy as np
from scipy.optimize import linprog

from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.topology.parts import part_of_bus
from pp_reconfig.kernels import Floats, Ints
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.parallel.workers import Workers
from pp_reconfig.solvers.largest_size import CEILING
from pp_reconfig.studies.hosting.headroom import Headroom, Idle, Units
from pp_reconfig.studies.hosting.timeline import Capacities, Timeline

_MOST_PROGRAMMES = 60
_NUDGE = 1e-4  # of a unit's size alone
_SMALLEST_GAIN = 1e-6
_NEGLIGIBLE = 1e-6


def largest_total(
    timeline: Timeline, state: Settings, buses: Ints, alone: Capacities, workers: Workers, budget: Budget
) -> Capacities:
    """No unit is larger than it may be alone, so that the limits do not hang on the others running.

    Each bus is given the limit that stops its own unit from growing.
    """
    found, steps = Capacities(*(each.copy() for each in alone)), list(timeline.deciding)
    is_coupled = timeline.model.controllers is not None or timeline.model.uncompiled
    part = np.zeros(len(buses), int) if is_coupled else part_of_bus(timeline.model.grid, state.open_ends[0])[buses]
    for own in np.unique(part).tolist():
        rows = np.flatnonzero((part == own) & (alone.mw > 0))
        if len(rows) < 2:
            continue
        n_known = 0
        while n_known < len(steps):
            n_known, (room,) = (
                len(steps),
                timeline.room(steps).in_parts(state, Units(buses[None, rows], np.ones((1, 1)))),
            )
            mw = _shared(room.room, room.idle, room.units.buses[0], alone.mw[rows])
            units = Units(buses[None, rows], mw[None] / mw.sum())
            mw *= min(timeline.capacities(state, units, workers, budget, steps).mw[0] / mw.sum(), 1.0)
        check, at = _stopped_by(room.room, room.idle, room.units.buses[0], mw, alone.mw[rows])
        is_shared = mw < (1 - 1e-3) * alone.mw[rows]
        found.mw[rows] = mw
        found.check[rows[is_shared]] = room.in_the_whole(check[is_shared])
        found.step[rows[is_shared]] = np.array(steps)[at[is_shared]]
    return found


def _linearised(room: Headroom, idle: Idle, buses: Ints, mw: Floats, most: Floats) -> tuple[Floats, Floats, Ints]:
    """The excesses that sizes up to `most` could break, their (excess, unit) slopes, and their places."""
    trials = np.r_[mw[None], mw + np.diag(_NUDGE * most)]

    def at(rows: Floats) -> Floats:
        units = Units(np.tile(buses, (len(rows), 1)), rows)
        return room.excess(idle, units, np.ones(len(rows)), by_point=True).reshape(len(rows), -1)

    excess = at(trials[:1])[0]
    nudged = (at(trials[low : low + room.batch]) - excess for low in range(1, len(trials), room.batch))
    slopes = np.nan_to_num(np.concatenate(list(nudged)), posinf=1.0).T / (_NUDGE * most)
    places = np.flatnonzero(excess + np.abs(slopes) @ most > 0)
    return excess[places], slopes[places], places


def _shared(room: Headroom, idle: Idle, buses: Ints, most: Floats) -> Floats:
    """Each answer is scaled to the limits by the exact power flow, so every point on the way holds them."""

    def scaled(mw: Floats) -> Floats:
        mw = np.where(mw > _NEGLIGIBLE * most, mw, 0.0)
        factor = room.largest(idle, Units(buses[None], mw[None] / mw.sum()), mw.sum(), 1e-7).mw[0] / mw.sum()
        return mw * min(factor, (most[mw > 0] / mw[mw > 0]).min())

    best = max(scaled(most), scaled(most * (np.arange(len(most)) == most.argmax())), key=np.sum)
    reach, (excess, slopes, _) = 1.0, _linearised(room, idle, buses, best, most)
    for _ in range(_MOST_PROGRAMMES):
        box = np.c_[np.maximum(-best / most, -reach), np.minimum(1 - best / most, reach)]
        scale = np.abs(slopes * most).max(axis=1, initial=1e-300)
        answer = linprog(-most / most.sum(), slopes * most / scale[:, None], np.maximum(-excess, 0) / scale, bounds=box)
        if not answer.success or (promised := answer.x @ most) < _SMALLEST_GAIN * best.sum():
            break
        trial = scaled(best + answer.x * most)
        gain = trial.sum() - best.sum()
        reach = (
            min(reach * 2, 1.0)
            if gain > 0.7 * promised
            else reach
            if gain > 0.3 * promised
            else np.abs(answer.x).max() / 3
        )
        if gain > 0:
            best, (excess, slopes, _) = trial, _linearised(room, idle, buses, trial, most)
    return best


def _stopped_by(room: Headroom, idle: Idle, buses: Ints, mw: Floats, most: Floats) -> tuple[Ints, Ints]:
    """For each unit: the check that it would break first by growing, and the place of that operating point."""
    excess, slopes, places = _linearised(room, idle, buses, mw, most)
    if not len(places):
        return np.full(len(buses), CEILING), np.zeros(len(buses), int)
    with np.errstate(divide="ignore"):
        first = places[np.where(slopes > 0, (1e-9 - excess[:, None]) / slopes, np.inf).argmin(axis=0)]
    at, check = np.divmod(first, room.excess(idle, None, mw).shape[1])
    return check, at
