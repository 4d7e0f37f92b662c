"""Sums of interruptions over sets of loads, with their derivatives by the uncertain rates."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from pp_reconfig.kernels import Bools, Floats, Ints

Sparse = Any

# IEEE 1366: an interruption of up to five minutes is momentary.
MOMENTARY_H = 5 / 60
_VALUES_PER_CHUNK = 2_000_000


class Account(IntEnum):
    FAILURES = 0
    HOURS = 1
    MOMENTARY = 2


@dataclass(frozen=True, eq=False)
class Amount:
    """A number per event, as a product of factors that each depend on one numbered parameter.

    A factor is the parameter's number and the elasticity d ln(value) / d ln(parameter).
    """

    value: Floats
    factors: tuple[tuple[Ints, Floats], ...] = ()

    def __mul__(self, other: "Amount | Floats | Bools | float") -> "Amount":
        if isinstance(other, Amount):
            return Amount(self.value * other.value, self.factors + other.factors)
        return Amount(self.value * other, self.factors)

    def __getitem__(self, rows: Any) -> "Amount":
        return Amount(self.value[rows], tuple((number[rows], share[rows]) for number, share in self.factors))

    def at_most(self, limit: float | Floats) -> "Amount":
        is_free = self.value < limit
        return Amount(np.minimum(self.value, limit), tuple((number, share * is_free) for number, share in self.factors))

    def overlap(self, other: "Amount") -> "Amount":
        """The mean time for which two outages of these mean durations last together."""
        total = self.value + other.value
        mine = np.divide(other.value, total, out=np.zeros(len(total)), where=total > 0)
        factors = [(number, share * mine) for number, share in self.factors]
        factors += [(number, share * (1 - mine)) for number, share in other.factors]
        return Amount(self.value * mine, tuple(factors))


class Slopes(NamedTuple):
    """(parameter, set of loads), scaled by the parameter: x dg/dx, and x^2 d2g/dx2 / 2."""

    first: Sparse
    second: Sparse


class Ledger:
    def __init__(self, n_loads: int) -> None:
        self._sets: list[Sparse] = [csr_array((0, n_loads))]
        self._n_sets = 0
        self._entries: dict[Account, list[tuple[Ints, Amount, Ints]]] = {account: [] for account in Account}

    def register(self, sets: Sparse) -> int:
        """Take (set, load) rows, and return the number of the first. An entry of -1 takes a load out again."""
        self._sets.append(sets)
        self._n_sets += sets.shape[0]
        return self._n_sets - sets.shape[0]

    def interrupt(self, sets: Ints, per_year: Amount, hours: Amount, causes: Ints | None = None) -> None:
        """`causes` are the branches that fail. By default there is one event for each branch, in their order."""
        causes = np.arange(len(sets)) if causes is None else causes
        is_sustained = hours.value > MOMENTARY_H
        for account, amount in (
            (Account.FAILURES, per_year * is_sustained),
            (Account.HOURS, per_year * hours * is_sustained),
            (Account.MOMENTARY, per_year * ~is_sustained),
        ):
            counts = amount.value != 0
            self._entries[account].append((sets[counts], amount[counts], causes[counts]))

    def prolong(
        self, sets: Ints, per_year: Amount, booked_h: Amount, hours: Amount, causes: Ints | None = None
    ) -> None:
        """For these loads, an interruption that is booked already lasts `hours` instead."""
        self.interrupt(sets, per_year * -1.0, booked_h, causes)
        self.interrupt(sets, per_year, hours, causes)

    @property
    def sets(self) -> Sparse:
        if len(self._sets) > 1:
            self._sets = [vstack(self._sets, format="csr")]
        return self._sets[0]

    def per_load(self, account: Account) -> Floats:
        total, size = np.zeros((2, self._n_sets))
        for sets, amount, _ in self._entries[account]:
            total += np.bincount(sets, amount.value, self._n_sets)
            size += np.bincount(sets, np.abs(amount.value), self._n_sets)
        values = total @ self.sets
        return np.where(values > 1e-14 * (size @ abs(self.sets)), values, 0.0)  # what cancels leaves rounding

    def per_cause(self, account: Account, weight: Floats, n_branch: int) -> Floats:
        """Each branch's part of `weight @ per_load(account)`."""
        of_set, (total, size) = self.sets @ weight, np.zeros((2, n_branch))
        for sets, amount, causes in self._entries[account]:
            total += np.bincount(causes, amount.value * of_set[sets], n_branch)
            size += np.bincount(causes, np.abs(amount.value * of_set[sets]), n_branch)
        return np.where(np.abs(total) > 1e-14 * size, total, 0.0)

    def slopes(self, account: Account, is_duration: Bools) -> Slopes:
        """A duration is uncertain through its rate mu, and each of its factors has the form 1 / (mu + c)."""
        shape = len(is_duration), self._n_sets
        first, second = csr_array(shape), csr_array(shape)
        for sets, amount, _ in self._entries[account]:
            for at, (number, share) in enumerate(amount.factors):
                alike = sum(other_share * (other == number) for other, other_share in amount.factors[at:])
                first += csr_array((amount.value * share, (number, sets)), shape)
                second += csr_array((amount.value * share * alike * is_duration[number], (number, sets)), shape)
        return Slopes(first, second)

    def load_moments(self, slopes: Slopes, spread: Floats) -> tuple[Floats, Floats]:
        """Per load, the shift of the mean and the variance. `spread` is each parameter's variance over its square."""
        variance = np.zeros(self.sets.shape[1])
        for rows in self._chunks(np.flatnonzero(spread)):
            variance += spread[rows] @ (slopes.first[rows] @ self.sets).power(2)
        return (spread @ slopes.second) @ self.sets, variance

    def _chunks(self, rows: Ints) -> Iterator[Ints]:
        step = max(_VALUES_PER_CHUNK // self.sets.shape[1], 1)
        return (rows[low : low + step] for low in range(0, len(rows), step))
