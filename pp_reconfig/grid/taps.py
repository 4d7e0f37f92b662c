"""What tap positions make of the branches of some transformers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from pp_reconfig.kernels import Complexes, Floats, Ints

#: Over a range of positions the values are smooth, and a polynomial of this degree meets them to the last digits.
DEGREE = 16


class TapCurve(NamedTuple):
    """Of one transformer: five values per winding, as in `Settings.taps`."""

    positions: Floats
    #: A row per position or, for a range, the coefficients of the polynomial.
    values: Complexes
    is_range: bool

    @classmethod
    def through(cls, positions: Floats, values: Complexes, is_range: bool) -> "TapCurve":
        if not is_range or len(positions) == 1:
            return cls(positions, values, False)
        return cls(positions, chebyshev.chebfit(_scaled(positions, positions), values, DEGREE).astype(complex), True)

    def at(self, positions: Floats) -> Complexes:
        if not self.is_range:
            return self.values[np.searchsorted(self.positions, positions - 1e-9)]
        angles = np.arccos(np.clip(_scaled(positions, self.positions), -1, 1))
        return np.cos(np.outer(angles, np.arange(DEGREE + 1))) @ self.values


def _scaled(positions: Floats, nodes: Floats) -> Floats:
    return 2 * (positions - nodes[0]) / (nodes[-1] - nodes[0]) - 1


@dataclass(frozen=True, eq=False)
class TapCurves:
    curves: tuple[TapCurve, ...]
    #: The windings of each transformer in turn.
    branches: Ints

    def values(self, positions: Floats) -> Complexes:
        """(candidate, branch, 5), from (candidate, transformer) positions."""
        parts = [curve.at(own) for own, curve in zip(positions.T, self.curves, strict=True)]
        return np.hstack(parts).reshape(len(positions), len(self.branches), 5)
