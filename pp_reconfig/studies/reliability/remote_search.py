"""The sets of switches that gain the most, for each size up to a count.

A switch may gain nothing alone: a tie needs a switch that parts the load from the fault, and that switch needs a tie
or a breaker to bring supply. So the search also adds and drops several at a time.
"""

import itertools
import math
from collections.abc import Callable, Iterable

import numpy as np

from pp_reconfig.kernels import Floats, Ints
from pp_reconfig.search.budget import Budget, Stopped, StopSearch

Chosen = tuple[int, ...]

# Every set is tried while there are at most so many, and fewer in a net with over 200 branches.
_MOST_SETS, _MOST_SETS_TIMES_BRANCHES = 200_000, 40_000_000
_CELLS_PER_BATCH = 400_000
_KEPT, _BEAM, _SUPPLIERS, _KICKS = 300, 4, 8, 6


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
        self._extended: dict[Chosen, Chosen] = {}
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
        return sorted(self._kept[size].items(), key=lambda item: -item[1]) if size <= self._count else []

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
        rows = np.argsort(-gains, kind="stable")[:_KEPT]
        if len(kept) >= _KEPT:
            rows = rows[gains[rows] > min(kept.values())]
        kept.update(zip(map(tuple, np.sort(sets[rows]).tolist()), gains[rows].tolist(), strict=True))
        if len(kept) > _KEPT:
            self._kept[size] = dict(self.ranking(size)[:_KEPT])

    def _enumerate(self, size: int) -> None:
        members = itertools.chain.from_iterable(itertools.combinations(self._candidates.tolist(), size))
        self._score(np.fromiter(members, np.int64).reshape(-1, size))
        self.enumerated = size

    def _extend(self, members: Iterable[int]) -> Chosen:
        """Tries each further candidate, and returns the set with the best."""
        base = tuple(sorted(members))
        if base not in self._extended:
            others = self._candidates[~np.isin(self._candidates, base)]
            sets = np.c_[np.tile(np.array(base, np.int64), (len(others), 1)), others]
            self._extended[base] = tuple(sorted(sets[self._score(sets).argmax()].tolist()))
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

    def _exchange(self, size: int) -> None:
        """Replaces one switch of the best set at a time, until that gains no more."""
        before = -math.inf
        while self._best(size) > before + self.tolerance:
            before, best = self._best(size), self._leaders(size, 1)[0]
            rests = list(itertools.combinations(best, size - 1))
            self._score(np.array(rests, np.int64).reshape(size, size - 1))  # for the budget below
            for rest in rests:
                self._extend(rest)

    def _rebuild(self, size: int, rng: np.random.Generator) -> None:
        """Drops a few switches of the best set, forces one or two suppliers in, and fills up greedily."""
        best = self._leaders(size, 1)[0]
        chosen = set(rng.permutation(best)[min(rng.integers(2, 5), size) :].tolist())
        forced = rng.permutation(self._suppliers or self._candidates)[: min(rng.integers(1, 3), size - len(chosen) - 1)]
        chosen.update(forced.tolist())
        while len(chosen) < size:
            chosen = set(self._extend(chosen))

    def _improve(self, rng: np.random.Generator) -> None:
        """In rounds, until two in a row bring nothing."""
        sizes, idle = range(self._count, self.enumerated, -1), 0
        while idle < 2:
            before = [self._best(size) for size in sizes]
            self._grow(_BEAM, rng.permutation(self._suppliers)[:_SUPPLIERS].tolist())
            for size in sizes:
                if self._best(size) < self.ceiling - self.tolerance:
                    for _ in range(_KICKS):
                        self._rebuild(size, rng)
                self._exchange(size)
            has_gained = any(self._best(size) > old + self.tolerance for size, old in zip(sizes, before, strict=True))
            idle = 0 if has_gained else idle + 1
