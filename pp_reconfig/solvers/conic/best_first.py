"""Raises the bound of the relaxation by branching on the few arcs that cause most of its gap.

The parts always cover every radial state, and none is dropped. So the least of their bounds is a proof at any moment.
"""

import heapq
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from pp_reconfig.kernels import Floats, Ints
from pp_reconfig.solvers.conic.interior import Solution
from pp_reconfig.solvers.conic.program import Standard

# A solve counts as its number of coefficients to this power, as its time grows. The machine's speed plays no part.
_GROWTH, _MOST_EFFORT = 1.3, 1e8
_MOST_SOLVES = 200
# The gap that is good enough grows with the effort spent, from the first of these to the second.
_ENOUGH = 1e-3, 1e-2
# An arc this near to open or closed counts as that.
_WHOLE = 1e-3
# A part may hold one state alone. Its bound then meets a power flow, which is solved to a tolerance only.
_POWER_FLOW_ERROR = 1e-5


class Choices(NamedTuple):
    """The variables of the arcs that may be on or off: `on`, and the (P or Q, case, arc) `flow`."""

    on: Ints
    flow: Ints
    weights: Floats  # of the cases

    def by_spread(self, x: Floats) -> Ints:
        """The `on` of those that are partly on, by how far their flow varies between the states that `x` mixes."""
        arcs = np.flatnonzero((x[self.on] > _WHOLE) & (x[self.on] < 1 - _WHOLE))
        variance = self.weights @ (x[self.flow[..., arcs]] ** 2).sum(axis=0) * (1 / x[self.on[arcs]] - 1)
        return self.on[arcs[np.argsort(-variance, kind="stable")]]


class _Part(NamedTuple):
    bound: float
    age: int
    fixed: dict[int, float]
    candidates: Ints


def affordable_solves(form: Standard) -> int:
    return min(int(_MOST_EFFORT / form.matrix.nnz**_GROWTH), _MOST_SOLVES)


def is_near_enough(form: Standard, bound: float, value: float, spent: float = 0.0) -> bool:
    """As a share of the cost that decisions can change, when the share `spent` of the effort is gone."""
    return value - bound <= float(np.interp(spent, (0, 1), _ENOUGH)) * abs(value - form.constant)


def raised_bound(
    form: Standard, choices: Choices, known: float, value: float, solve: Callable[[Standard], Solution | None]
) -> tuple[float, int]:
    """A bound from `known` towards the `value` of a state, and the solves it took. `solve` gives None to end it."""
    most, ages, solves = affordable_solves(form), count(), 0

    def solved(parent: _Part, fixed: dict[int, float]) -> _Part | None:
        low, high = form.low.copy(), form.high.copy()
        low[list(fixed)] = high[list(fixed)] = list(fixed.values())
        if (found := solve(form._replace(low=low, high=high))) is None:
            return None
        # A part that fails to solve keeps its parent's bound, and is split again.
        candidates = choices.by_spread(found.x) if found.status == "optimal" else parent.candidates[1:]
        bound = found.bound - _POWER_FLOW_ERROR * abs(value - form.constant)
        return _Part(max(bound, parent.bound), next(ages), fixed, candidates)

    parts = [_Part(known, next(ages), {}, choices.on[:0])]
    splits: list[dict[int, float]] = [{}]
    while splits and solves + len(splits) <= most:
        children = [child for fixed in splits if (child := solved(parts[0], fixed)) is not None]
        solves += len(children)
        if len(children) < len(splits):
            break
        heapq.heappop(parts)
        for child in children:
            heapq.heappush(parts, child)
        if is_near_enough(form, (weakest := parts[0]).bound, value, solves / most):
            break
        splits = [weakest.fixed | {int(on): state} for on in weakest.candidates[:1] for state in (0.0, 1.0)]
    return parts[0].bound, solves
