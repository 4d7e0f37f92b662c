"""Demand that is known only within bounds, and the ranges of the flows that follow from it."""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple, Self

import numpy as np

from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Bools, Complexes, Floats

#: A grid under uncertainty has three blocks of cases, each with a case per scenario.
MIDDLE, MILD, SEVERE = range(3)

_STEEP = 1e-4


class Wind(NamedTuple):
    """A unit's demand, piecewise linear in the draw of its site: 0 at the least speed, 1 at the greatest."""

    bus: int
    site: int
    draws: Floats
    demand: Complexes

    def at(self, draws: Floats) -> Complexes:
        return np.interp(draws, self.draws, self.demand)

    def between(self, first: float, last: float) -> tuple[complex, complex]:
        values = np.r_[self.at(np.array([first, last])), self.demand[(first <= self.draws) & (self.draws <= last)]]
        return complex(values.real.min(), values.imag.min()), complex(values.real.max(), values.imag.max())


@dataclass(frozen=True, eq=False)
class Intervals:
    """Each bus' P and Q lie anywhere between `low` and `high`, in per unit. The wind comes on top."""

    low: Complexes  # (scenario, bus)
    high: Complexes
    wind: tuple[Wind, ...] = ()

    @property
    def n_sites(self) -> int:
        return len({unit.site for unit in self.wind})

    def wind_at(self, draws: Floats) -> Complexes:
        """The (point, bus) demand at (point, site) draws."""
        demand = np.zeros((len(draws), self.low.shape[1]), complex)
        for unit in self.wind:
            demand[:, unit.bus] += unit.at(draws[:, unit.site])
        return demand

    def wind_slices(self, most: int) -> tuple[Complexes, Complexes]:
        """The low and high corners of (slice, bus) boxes that together hold all that the wind can do.

        One box would pair low P with high Q. The slices are finest at the ends, where most extremes lie.
        """
        n = int(most ** (1 / max(self.n_sites, 1)) + 1e-9)
        cuts = [self._cuts(site, n) for site in range(self.n_sites)]
        pieces = np.array(list(product(*(range(len(own) - 1) for own in cuts))), int)
        corners = np.zeros((2, len(pieces), self.low.shape[1]), complex)
        for unit in self.wind:
            spans = np.array([unit.between(*piece) for piece in pairwise(cuts[unit.site])])
            corners[:, :, unit.bus] += spans[pieces[:, unit.site]].T
        return corners[0], corners[1]

    def _cuts(self, site: int, n: int) -> Floats:
        """Of the draws, into n slices; a step of a curve, as at its cut-out speed, gets as many of its own."""
        cuts = [(1 - np.cos(np.linspace(0, np.pi, n + 1))) / 2]
        for unit in self.wind if n > 1 else ():
            is_step = (np.diff(unit.draws) < _STEEP) & (np.diff(unit.demand) != 0) & (unit.site == site)
            cuts += [np.linspace(unit.draws[at], unit.draws[at + 1], n + 1) for at in np.flatnonzero(is_step)]
        return np.unique(np.concatenate(cuts))


class Ranges(NamedTuple):
    """The last axis is (low, high). A candidate that was not solved holds no meaningful values."""

    solved: Bools  # (candidate,): in every scenario
    loss_mw: Floats  # (candidate, scenario, 2)
    vm_pu: Floats  # (candidate, scenario, bus of the net, 2); NaN where unsupplied
    current_ka: Floats  # (candidate, scenario, branch, 2): the larger end
    loading_percent: Floats

    @classmethod
    def empty(cls, grid: Grid, n_candidates: int, n_scenarios: int) -> Self:
        """Ranges that hold nothing yet, for an evaluator to widen."""
        sizes = (), (len(grid.buses.label),), (grid.n_branch,), (grid.n_branch,)
        arrays = [np.empty((n_candidates, n_scenarios, *size, 2)) for size in sizes]
        for array in arrays:
            array[..., 0], array[..., 1] = np.inf, -np.inf
        return cls(np.zeros(n_candidates, bool), *arrays)


class Spread(NamedTuple):
    """What an interval method finds for a batch."""

    ranges: Ranges
    #: By candidate: why it was not solved.
    reasons: dict[int, str]
    #: (candidate, scenario, bus of the net, 2), from a method that bounds the angles.
    va_degree: Floats | None = None


def widen(held: Floats, low: Floats, high: Floats) -> None:
    """Stretch (..., 2) ranges to hold further ones. NaN, the mark of an unsupplied bus, stays."""
    held[..., 0], held[..., 1] = np.minimum(held[..., 0], low), np.maximum(held[..., 1], high)
