"""The space of shunt controls under a budget."""

import copy
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from pp_reconfig.errors import PluginError
from pp_reconfig.grid.flows import Change, Settings
from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Bools, Complexes, Ints, frozen
from pp_reconfig.search.spaces.contract import Decision, Decisions, Space

_BATCH = 4096


class ControlSpace(Space):
    """A decision gives each bank its number of units that are on; at most `max_on` in all.

    Args:
        bus: Per bank, its position in the grid.
        admittance: Per bank, what it adds with 0, 1, ... units on.
    """

    noun = "control sets"
    changes = Change.SHUNTS

    def __init__(self, grid: Grid, bus: Ints, admittance: Sequence[Complexes]) -> None:
        self.grid, self.bus = grid, frozen(bus)
        self.n_units = frozen([len(levels) - 1 for levels in admittance], np.int32)
        self.n_choices = self.max_on = int(self.n_units.sum())
        self.start = frozen(np.zeros(len(bus)), np.int32)
        self._admittance = np.concatenate(admittance)
        self._first_unit = self.n_units.cumsum() - self.n_units
        self._bank = np.repeat(np.arange(len(bus)), self.n_units)
        self._place = np.arange(self.n_choices) - self._first_unit[self._bank]
        self._found = Settings.of(grid, grid.devices.closed)
        self._count = self._counted()

    def within(self, max_on: int, start: Decision) -> Self:
        """The same banks under another budget."""
        space = copy.copy(self)
        space.max_on, space.start = max_on, frozen(start, np.int32)
        space._count = space._counted()
        return space

    def canonical(self, decisions: ArrayLike) -> Decisions:
        rows = np.atleast_2d(decisions)
        fits = rows.ndim == 2 and rows.shape[1] == self.size and (rows.dtype.kind in "iub" or not rows.size)
        if not fits or (rows < 0).any() or (rows > self.n_units).any():
            raise PluginError(
                f"A control set is {self.size} integers, each from 0 to its entry of space.n_units. "
                "Pass other vectors through space.repair."
            )
        return rows.astype(np.int32, order="C")

    def settings(self, decisions: Decisions) -> Settings:
        count = len(decisions)
        added = np.zeros((count, self.grid.n_bus), complex)
        np.add.at(added.T, self.bus, self._admittance[self._first_unit + np.arange(self.size) + decisions].T)
        shape = (count, len(self.grid.cases.weights), self.grid.n_bus)
        closed, open_ends = (rows.repeat(count, axis=0) for rows in (self._found.closed, self._found.open_ends))
        return Settings(closed, open_ends, added_shunt=np.broadcast_to(added[:, None], shape))

    def operations(self, decisions: Decisions) -> Ints:
        """The units that are on, so that of two equal sets the smaller wins."""
        return decisions.sum(axis=1)

    def admits(self, decisions: Decisions) -> Bools:
        return decisions.sum(axis=1) <= self.max_on

    def sample(self, rng: Generator, count: int) -> Decisions:
        """The number of units is uniform from 1 to the budget, and so is their choice."""
        n_on = rng.integers(min(1, self.max_on), self.max_on + 1, (count, 1))
        bits = rng.random((count, self.n_choices)).argsort(axis=1) < n_on
        return np.add.reduceat(bits, self._first_unit, axis=1, dtype=np.int32)

    def neighbours(self, decision: Decision) -> Decisions:
        """One unit more, one less, or one in place of another."""
        one = np.eye(self.size, dtype=np.int32)
        more, less = one[decision < self.n_units], one[decision > 0]
        moves = np.concatenate([more, -less, (more[:, None] - less).reshape(-1, self.size)])
        rows = decision + moves[moves.any(axis=1)]
        return rows[self.admits(rows)].astype(np.int32)

    def mutate(self, decision: Decision, rng: Generator) -> Decision:
        """A neighbour, without listing them all. On a full budget, a unit more takes the place of another."""
        row, bank = np.array(decision, np.int32), rng.integers(self.size)
        if row[bank] == self.n_units[bank] or (row[bank] and rng.random() < 0.5):
            row[bank] -= 1
        elif row.sum() < self.max_on:
            row[bank] += 1
        elif len(others := np.flatnonzero((row > 0) & (np.arange(self.size) != bank))):
            row[bank] += 1
            row[rng.choice(others)] -= 1
        elif row[bank]:
            row[bank] -= 1
        return row

    def crossover(self, first: Decision, second: Decision, rng: Generator) -> Decision:
        shared = np.minimum(first, second)
        extra = np.where(rng.random(self.size) < 0.5, first, second) - shared
        units = rng.permutation(np.repeat(np.arange(self.size), extra))[: max(self.max_on - int(shared.sum()), 0)]
        return (shared + np.bincount(units, minlength=self.size)).astype(np.int32)

    def repair(self, vector: ArrayLike, rng: Generator) -> Decision:
        wanted = np.clip(np.rint(np.nan_to_num(np.asarray(vector, float))), 0, self.n_units).astype(np.int32)
        return self.from_bits(self.to_bits(wanted[None])[0], rng)

    def to_bits(self, decisions: Decisions) -> Bools:
        """A gene per unit. Which ones of a bank are on varies from set to set, or its last would hardly ever be."""
        rows = np.asarray(decisions)
        turn = (rows @ np.arange(1, self.size + 1))[:, None]
        return (self._place + turn) % self.n_units[self._bank] < rows[:, self._bank]

    def from_bits(self, bits: Bools, rng: Generator) -> Decision:
        """Units beyond the budget are switched off at random."""
        banks = self._bank[np.asarray(bits, bool)]
        if len(banks) > self.max_on:
            banks = rng.permutation(banks)[: self.max_on]
        return np.bincount(banks, minlength=self.size).astype(np.int32)

    def count(self) -> int | float:
        return self._count

    def enumerate(self) -> Iterator[Decisions]:
        waiting = [(0, np.zeros((1, self.size), np.int32))]
        while waiting:
            bank, rows = waiting.pop()
            if bank == self.size:
                yield rows
                continue
            levels = np.arange(min(self.n_units[bank], self.max_on) + 1)
            wider = rows.repeat(len(levels), axis=0)
            wider[:, bank] = np.tile(levels, len(rows))
            wider = wider[self.admits(wider)]
            waiting += [(bank + 1, wider[low : low + _BATCH]) for low in range(0, len(wider), _BATCH)]

    def _counted(self) -> int | float:
        by_total = np.ones(1)
        for n_units in self.n_units:
            by_total = np.convolve(by_total, np.ones(n_units + 1))[: self.max_on + 1]
        total = float(by_total.sum())
        return int(total) if total < 2**53 else total
