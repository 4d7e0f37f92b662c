"""The largest size such that every size from zero up to it holds all limits, for many questions at once.

Voltages and squared loadings are nearly quadratic in the size of a unit. So a parabola through the last three power
flows predicts where each limit is met (Muller's method), and about five flows settle a question.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pp_reconfig.kernels import Floats, Ints, in_place_kernel

#: (question, check) for some questions at their sizes. Above 0 a check is broken; infinity marks no solution.
Excess = Callable[[Ints, Floats], Floats]

#: In place of a check: every size up to the ceiling holds; the power flow ends before a limit is met.
CEILING, NO_SOLUTION = -1, -2
#: Of a size.
TOLERANCE = 2e-5
_ZERO_MW = 1e-7
_GROWTH = 10.0
_NOISE = 1e-11
_FREE_ROUNDS = 8  # after these, every other round halves the bracket
_SCANNED = 16


class Sizes(NamedTuple):
    mw: Floats  # solved, and within the limits
    check: Ints  # the limit that is met there
    estimate: Floats  # of the exact size, far finer than the tolerance


def largest_sizes(
    excess: Excess, at_zero: Floats, first_mw: Floats, ceiling_mw: Floats, tolerance: float = TOLERANCE
) -> Sizes:
    """Sizes grow from below, so that a voltage which rises past its limit and falls again is not stepped over."""
    n = len(first_mw)
    found = Sizes(np.zeros(n), np.full(n, CEILING), np.zeros(n))
    low, high = found.mw, np.full(n, np.inf)
    sizes, values = np.zeros((n, 3)), np.empty((n, 3, at_zero.shape[1]))
    values[:, 0], known = at_zero, np.ones(n, np.int64)
    rows, trial, round_ = np.arange(n), np.minimum(first_mw, ceiling_mw), 0
    while len(rows):
        crossing, check, worst = np.empty(len(rows)), np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
        _predict(
            rows, trial, np.ascontiguousarray(excess(rows, trial)), sizes, values, known, low, crossing, check, worst
        )
        holds, round_ = worst == CEILING, round_ + 1
        high[rows[~holds]], found.check[rows[~holds]] = trial[~holds], worst[~holds]
        below, above = low[rows], high[rows]
        is_met = holds & (crossing <= below * (1 + tolerance) + _ZERO_MW)
        found.check[rows[is_met]] = check[is_met]
        found.estimate[rows] = np.where(is_met, crossing, below)
        goes_on = ~is_met & (above > below * (1 + tolerance) + _ZERO_MW) & (below < ceiling_mw[rows])
        trial = np.maximum(crossing * (1 - tolerance / 4), below * (1 + tolerance / 2))
        trial = np.minimum(trial, np.where(above < np.inf, np.inf, _GROWTH * below))
        halves = (trial >= above) | (trial <= below) | (round_ > _FREE_ROUNDS and round_ % 2 == 1)
        trial = np.where(halves, np.where(above < np.inf, (below + above) / 2, np.maximum(trial, 1.05 * below)), trial)
        rows, trial = rows[goes_on], np.minimum(trial, ceiling_mw[rows])[goes_on]
    return found


@in_place_kernel
def _predict(
    rows: Ints,
    trial: Floats,
    new: Floats,
    sizes: Floats,
    values: Floats,
    known: Ints,
    low: Floats,
    crossing: Floats,
    check: Ints,
    worst: Ints,
) -> None:
    """Keep each new point, raise `low` where it holds, and predict the first crossing of a limit above `low`."""
    for at in range(len(rows)):
        row, most = rows[at], 0.0
        crossing[at], check[at], worst[at] = np.inf, CEILING, CEILING
        for column in range(new.shape[1]):
            if new[at, column] > most:
                most, worst[at] = new[at, column], column
        if most == np.inf:
            worst[at] = NO_SOLUTION
            continue
        if most == 0.0:
            low[row] = trial[at]
        now, last, first = known[row] % 3, (known[row] + 2) % 3, (known[row] + 1) % 3
        sizes[row, now], known[row] = trial[at], known[row] + 1
        step, older, span = trial[at] - sizes[row, last], sizes[row, last] - sizes[row, first], 0.0
        if known[row] > 2:
            span = trial[at] - sizes[row, first]
        for column in range(new.shape[1]):
            value = values[row, now, column] = new[at, column]
            if not abs(value - values[row, last, column]) > _NOISE:
                continue
            secant, bend = (value - values[row, last, column]) / step, 0.0
            if span:
                bend = (secant - (values[row, last, column] - values[row, first, column]) / older) / span
            slope = secant + bend * step
            square = slope * slope - 4 * bend * value
            # Where the parabola stays below the limit, the secant is safe: it lies above a concave curve.
            rise = slope + np.sqrt(square) if square >= 0 else 2 * secant
            size = trial[at] - 2 * value / rise
            if rise > 0 and size >= low[row] and size < crossing[at]:
                crossing[at], check[at] = size, column


def without_teeth(excess: Excess, at_zero: Floats, found: Sizes, tolerance: float = TOLERANCE) -> Sizes:
    """For curves like a saw, as stepping taps make them: a tooth below a size that was found may break a limit.

    The sizes are scanned, and a gap between two is halved while the usual slope could carry a check over its limit.
    """
    mw, check, n_checks = found.mw.copy(), found.check.copy(), at_zero.shape[1]
    rows = np.flatnonzero(mw > 0)
    sizes = np.outer(mw[rows], np.linspace(0, 1, _SCANNED + 1))
    scanned = np.stack([at_zero[rows], *(excess(rows, column) for column in sizes.T[1:])], axis=1)
    scanned[np.isnan(scanned)] = -1.0
    with np.errstate(invalid="ignore"):
        slope = np.zeros((len(mw), n_checks))
        steps = np.nan_to_num(np.abs(np.diff(scanned, axis=1)), posinf=0.0)
        slope[rows] = 2 * np.quantile(steps, 0.75, axis=1) / sizes[:, 1:2]
    owner, left, right = rows.repeat(_SCANNED), sizes[:, :-1].ravel(), sizes[:, 1:].ravel()
    at_left, at_right = (part.reshape(-1, n_checks) for part in (scanned[:, :-1], scanned[:, 1:]))
    first_broken = np.full(len(mw), np.inf)
    while len(owner):
        breaks = at_right.max(axis=1) > 0
        np.minimum.at(first_broken, owner[breaks], right[breaks])
        is_first = right == first_broken[owner]
        mw[owner[is_first]] = left[is_first]
        is_solved = at_right[is_first].max(axis=1) < np.inf
        check[owner[is_first]] = np.where(is_solved, at_right[is_first].argmax(axis=1), NO_SOLUTION)
        reach = np.maximum(at_left, at_right) + slope[owner] * (right - left)[:, None]
        keep = (reach.max(axis=1) > 0) & (right <= first_broken[owner]) & (right - left > tolerance * right + _ZERO_MW)
        owner, left, right, at_left, at_right = (each[keep] for each in (owner, left, right, at_left, at_right))
        if len(owner):
            at_middle = np.nan_to_num(excess(owner, middle := (left + right) / 2), nan=-1.0, posinf=np.inf)
            owner, left, right = np.r_[owner, owner], np.r_[left, middle], np.r_[middle, right]
            at_left, at_right = np.r_[at_left, at_middle], np.r_[at_middle, at_right]
    return Sizes(mw, check, np.where(mw < found.mw, mw, found.estimate))
