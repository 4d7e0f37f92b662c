"""The sets of switches that gain the most, for each size up to a count.

A switch may gain nothing alone: a tie needs a switch that parts the load from the fault, and that switch needs a tie
or a breaker to bring supply. So the search also adds and drops several at a time.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from operator import itemgetter

import numpy as np

from pp_reconfig.kernels import Floats, Ints
from pp_reconfig.search.budget import Budget, Stopped, StopSearch

Chosen = tuple[int, ...]

# Every set is tried while there are at most so many, and fewer in a net with over 200 branches.
_MOST_SETS, _MOST_SETS_TIMES_BRANCHES = 200_000, 40_000_000
_CELLS_PER_BATCH = 400_000
_KEPT, _BEAM, _SUPPLIERS, _KICKS = 300, 4, 8, 6


def extensions(base: Chosen, candidates: Ints) -> Ints:
    """A row for each candidate that is not in `base`: that set with it."""
    sets = np.empty((len(candidates), len(base) + 1), np.int64)
    sets[:, :-1], sets[:, -1] = base, candidates
    return sets[(sets[:, :-1] != candidates[:, None]).all(axis=1)]


class RemoteSearch:
    """`candidates` and `suppliers` are devices. The latter are those candidates that bring supply by closing."""

    def __init__(
        self,
        gain: Callable[[Ints], Floats],
        candidates: Ints,
        suppliers: Ints,
        count: int,
        n_branch: int,
        budget: Budget,
    ) -> None:
        self._gain, self._candidates, self._suppliers, self._budget = gain, candidates, suppliers.tolist(), budget
        self._count, self._batch = min(count, len(candidates)), max(_CELLS_PER_BATCH // n_branch, 1)
        self._most_sets = min(_MOST_SETS, _MOST_SETS_TIMES_BRANCHES // n_branch)
        #: No set gains more than all candidates together.
        self.ceiling = float(gain(candidates[None])[0])
        self.tolerance = 1e-10 * self.ceiling
        self._kept: list[dict[Chosen, float]] = [{(): 0.0}, *({} for _ in range(self._count))]
        self._extended: dict[Chosen, tuple[Chosen, float]] = {}
        self._polished: set[tuple[int, frozenset[int]]] = set()
        #: Every set of up to this size was tried.
        self.enumerated = 0
        self.evaluations = 0

    def run(self, seed: int) -> Stopped:
        sizes = list(itertools.accumulate(math.comb(len(self._candidates), k) for k in range(1, self._count + 1)))
        most = min(self._most_sets, self._budget.max_evaluations or math.inf)
        small = sum(total <= most for total in sizes)
        try:
            with self._budget.running():
                if small < self._count or self._budget.time_limit_s is not None:
                    self._grow(1, [])  # so that an early end leaves a set for each budget
                for size in range(1, small + 1):
                    self._enumerate(size)
                if small < self._count:
                    self._improve(np.random.default_rng(seed))
        except StopSearch as stop:
            return stop.reason
        return Stopped.FINISHED

    def ranking(self, size: int) -> list[tuple[Chosen, float]]:
        """The best sets of this size that were seen, the best first, with their gains."""
        return sorted(self._kept[size].items(), key=itemgetter(1), reverse=True) if size <= self._count else []

    def _best(self, size: int) -> float:
        return max(self._kept[size].values(), default=0.0)

    def _score(self, sets: Ints) -> Floats:
        gains = []
        for low in range(0, len(sets), self._batch):
            self._budget.check(self.evaluations, self._best(self._count))
            batch = sets[low : low + self._batch]
            allowed = batch[: (self._budget.max_evaluations or self.evaluations + len(batch)) - self.evaluations]
            gains.append(own := self._gain(allowed))
            self.evaluations += len(allowed)
            self._keep(allowed, own)
            if len(allowed) < len(batch):
                raise StopSearch(Stopped.MAX_EVALUATIONS)
        return np.concatenate(gains)

    def _keep(self, sets: Ints, gains: Floats) -> None:
        size, kept = sets.shape[1], self._kept[sets.shape[1]]
        rows = np.flatnonzero(gains > (min(kept.values()) if len(kept) >= _KEPT else -math.inf))
        rows = rows[np.argsort(-gains[rows], kind="stable")[:_KEPT]]
        kept.update(zip(map(tuple, np.sort(sets[rows]).tolist()), gains[rows].tolist(), strict=True))
        if len(kept) > _KEPT:
            self._kept[size] = dict(self.ranking(size)[:_KEPT])

    def _enumerate(self, size: int) -> None:
        members = itertools.chain.from_iterable(itertools.combinations(self._candidates.tolist(), size))
        self._score(np.fromiter(members, np.int64).reshape(-1, size))
        self.enumerated = size

    def _extend(self, members: Iterable[int]) -> tuple[Chosen, float]:
        """Tries each further candidate, and returns the set with the best, and its gain."""
        base = tuple(sorted(members))
        if base not in self._extended:
            sets = extensions(base, self._candidates)
            gains = self._score(sets)
            self._extended[base] = tuple(sorted(sets[gains.argmax()].tolist())), float(gains.max())
        return self._extended[base]

    def _leaders(self, size: int, width: int) -> list[Chosen]:
        """Sets that gain alike mostly differ by two switches side by side, so one stands for them."""
        leaders, last = [], math.inf
        for chosen, gain in self.ranking(size):
            if gain < last - self.tolerance:
                leaders.append(chosen)
                last = gain
        return leaders[:width]

    def _grow(self, width: int, suppliers: list[int]) -> None:
        for size in range(self.enumerated + 1, self._count + 1):
            for base in self._leaders(size - 1, width):
                self._extend(base)
            for base in self._leaders(size - 2, 1) if size > 1 else ():
                for supplier in set(suppliers).difference(base):
                    self._extend((*base, supplier))

    def _extend_equals(self, size: int, rng: np.random.Generator) -> None:
        """A tie may gain just as much as a breaker, and yet go better with the next switch."""
        least = self._best(size) - self.tolerance
        equals = [chosen for chosen, gain in self._kept[size].items() if gain >= least and chosen not in self._extended]
        for at in rng.permutation(len(equals))[:_BEAM]:
            self._extend(equals[at])

    def _exchange(self, chosen: Chosen, gain: float, fixed: frozenset[int] = frozenset()) -> None:
        """Replaces each switch in turn, but those `fixed`, until that gains no more."""
        members, at, idle = [each for each in chosen if each not in fixed], 0, 0
        while idle < len(members):
            rest = fixed.union(members) - {members[at]}
            better, its_gain = self._extend(rest)
            idle += 1
            if its_gain > gain + self.tolerance:
                (members[at],), gain, idle = set(better) - rest, its_gain, 1
            at = (at + 1) % len(members)
        rests = list(itertools.combinations(fixed.union(members), len(chosen) - 1))
        self._score(np.array(rests, np.int64).reshape(len(chosen), len(chosen) - 1))  # for the budget below

    def _rebuild(self, size: int, rng: np.random.Generator) -> tuple[Chosen, float]:
        """Drops a few switches of the best set, forces one or two suppliers in, and fills up greedily."""
        best = self._leaders(size, 1)[0]
        rest = set(rng.permutation(best)[min(rng.integers(2, 5), size) :].tolist())
        forced = rng.permutation(self._suppliers or self._candidates)[: min(rng.integers(1, 3), size - len(rest) - 1)]
        chosen, gain = self._extend(rest.union(forced.tolist()))
        while len(chosen) < size:
            chosen, gain = self._extend(chosen)
        return chosen, gain

    def _try_other_suppliers(self, size: int, rng: np.random.Generator) -> None:
        """Filling greedily places the switches badly, so the best rebuilt set with new suppliers is worked on too."""
        self._polished.add((size, self._suppliers_in(self._leaders(size, 1)[0])))
        rebuilt = [self._rebuild(size, rng) for _ in range(_KICKS)]
        if new := [each for each in rebuilt if (size, self._suppliers_in(each[0])) not in self._polished]:
            chosen, gain = max(new, key=itemgetter(1))
            self._polished.add((size, self._suppliers_in(chosen)))
            self._exchange(chosen, gain, self._suppliers_in(chosen))

    def _suppliers_in(self, chosen: Chosen) -> frozenset[int]:
        return frozenset(chosen).intersection(self._suppliers)

    def _improve(self, rng: np.random.Generator) -> None:
        """In rounds, until two in a row bring nothing."""
        sizes, idle = range(self._count, self.enumerated, -1), 0
        while idle < 2:
            before = [self._best(size) for size in sizes]
            self._grow(_BEAM, rng.permutation(self._suppliers)[:_SUPPLIERS].tolist())
            for size in sizes:
                self._extend_equals(size - 1, rng)
                if self._best(size) < self.ceiling - self.tolerance:
                    self._try_other_suppliers(size, rng)
                self._exchange(*self.ranking(size)[0])
            has_gained = any(self._best(size) > old + self.tolerance for size, old in zip(sizes, before, strict=True))
            idle = 0 if has_gained else idle + 1
