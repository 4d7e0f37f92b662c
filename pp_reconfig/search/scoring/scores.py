"""How candidates rank: limits first, then the objective, then the fewest operations."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pp_reconfig.kernels import Bools, Floats, Ints

Rank = tuple[float, ...]

# Differences below these are noise of the power flow, and must not decide between equal states.
_VIOLATION_STEP = 1e-6
_OBJECTIVE_BITS = 30


@dataclass(frozen=True, eq=False)
class Scores:
    """A row per candidate. One that is invalid or does not solve is infinite in violation and objectives."""

    table: Floats  # columns: violation, the objectives, operations

    @property
    def violation(self) -> Floats:
        """0 where all limits and constraints hold."""
        return self.table[:, 0]

    @property
    def objectives(self) -> Floats:
        """(candidate, objective); all are minimised, so one that is to be maximised is negated."""
        return self.table[:, 1:-1]

    @property
    def objective(self) -> Floats:
        return self.table[:, 1]

    @property
    def operations(self) -> Floats:
        return self.table[:, -1]

    @property
    def feasible(self) -> Bools:
        return self.violation == 0

    @property
    def solved(self) -> Bools:
        return self.violation < np.inf

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: Any) -> "Scores":
        return Scores(np.atleast_2d(self.table[rows]))

    def rank(self, row: int = 0) -> Rank:
        """A tuple that is smaller for the better candidate."""
        return tuple(self._rounded[row].tolist())

    def order(self) -> Ints:
        """The rows, best first."""
        return np.lexsort(self._rounded.T[::-1])

    @cached_property
    def _rounded(self) -> Floats:
        rounded = self.table.copy()
        steps = np.maximum(np.rint(self.violation / _VIOLATION_STEP), self.violation > 0)
        rounded[:, 0] = steps * _VIOLATION_STEP
        mantissa, exponent = np.frexp(self.objectives)
        rounded[:, 1:-1] = np.ldexp(np.rint(mantissa * 2.0**_OBJECTIVE_BITS), exponent - _OBJECTIVE_BITS)
        return rounded
