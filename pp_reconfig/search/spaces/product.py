"""Several kinds of decision, chosen together."""

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property, reduce
from itertools import pairwise
from operator import or_
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from pp_reconfig.errors import PluginError
from pp_reconfig.grid.flows import Settings
from pp_reconfig.kernels import Bools, Ints, frozen
from pp_reconfig.search.spaces.contract import Decision, Decisions, Space
from pp_reconfig.search.spaces.moves import CoordinateSpace, short_move
from pp_reconfig.search.spaces.radial import RadialSpace

_BATCH = 4096


class ProductSpace(CoordinateSpace):
    """A decision is one of each of its `parts`, side by side. Switch states come last."""

    def __init__(self, parts: Sequence[Space]) -> None:
        self.parts = tuple(parts)
        self.noun = " with ".join(part.noun for part in parts)
        self.changes = reduce(or_, (part.changes for part in parts))
        self.start = frozen(np.concatenate([part.start for part in parts]))
        self.n_choices = sum(part.n_choices for part in parts)
        self.is_coordinate = np.concatenate(
            [part.is_coordinate if isinstance(part, CoordinateSpace) else np.zeros(part.size, bool) for part in parts]
        )
        ends = np.cumsum([0, *(part.size for part in parts)]).tolist()
        #: The genes of each part.
        self.genes = [slice(low, high) for low, high in pairwise(ends)]

    def split(self, decisions: Decisions) -> list[tuple[Space, Decisions]]:
        return [(part, decisions[..., genes]) for part, genes in zip(self.parts, self.genes, strict=True)]

    def canonical(self, decisions: ArrayLike) -> Decisions:
        if (rows := np.atleast_2d(decisions)).ndim != 2 or rows.shape[1] != self.size:
            raise PluginError(f"A decision here has {self.size} entries, but got an array of shape {rows.shape}.")
        return np.hstack([part.canonical(own) for part, own in self.split(rows)])

    def settings(self, decisions: Decisions) -> Settings:
        pairs = self.split(decisions)
        part, own = pairs.pop(-1 if isinstance(self.parts[-1], RadialSpace) else 0)
        settings = part.settings(own)
        for part, own in pairs:
            settings = part.added_to(settings, own)
        return settings

    def values(self, decision: Decision | None) -> dict[Hashable, Any]:
        pairs = [(part, None) for part in self.parts] if decision is None else self.split(decision)
        return {key: value for part, own in pairs for key, value in part.values(own).items()}

    def columns(self, decision: Decision) -> dict[str, Any]:
        return {name: value for part, own in self.split(decision) for name, value in part.columns(own).items()}

    @property
    def range_steps(self) -> Ints:
        return np.concatenate([part.range_steps for part in self.parts])

    def to_bits(self, decisions: Decisions) -> Bools:
        return np.hstack([part.to_bits(own) for part, own in self.split(decisions)])

    def from_bits(self, bits: Bools, rng: Generator) -> Decision:
        pairs = zip(self.parts, np.split(bits, self._bit_ends[:-1]), strict=True)
        return np.concatenate([part.from_bits(own, rng) for part, own in pairs])

    @cached_property
    def _bit_ends(self) -> Ints:
        return np.cumsum([part.to_bits(part.start[None]).shape[1] for part in self.parts])

    def operations(self, decisions: Decisions) -> Ints:
        return np.sum([part.operations(own) for part, own in self.split(decisions)], axis=0)

    def admits(self, decisions: Decisions) -> Bools:
        return np.all([part.admits(np.ascontiguousarray(own)) for part, own in self.split(decisions)], axis=0)

    def sample(self, rng: Generator, count: int) -> Decisions:
        return np.hstack([part.sample(rng, count) for part in self.parts])

    def neighbours(self, decision: Decision) -> Decisions:
        moved = (part.neighbours(own) for part, own in self.split(decision))
        return np.concatenate([self.with_part(decision, at, rows) for at, rows in enumerate(moved)])

    def with_part(self, decision: Decision, at: int, own: Decisions) -> Decisions:
        """`decision` with each of these decisions of one part."""
        rows = np.tile(decision, (len(own), 1))
        rows[:, self.genes[at]] = own
        return rows

    def mutate(self, decision: Decision, rng: Generator) -> Decision:
        movable = [at for at, part in enumerate(self.parts) if part.size] or [0]
        at = movable[-1 - int(rng.random() * len(movable))]
        return self.with_part(decision, at, short_move(self.parts[at], decision[self.genes[at]], rng)[None])[0]

    def crossover(self, first: Decision, second: Decision, rng: Generator) -> Decision:
        pairs = zip(self.parts, self.genes, strict=True)
        return np.concatenate([part.crossover(first[genes], second[genes], rng) for part, genes in pairs])

    def repair(self, vector: ArrayLike, rng: Generator) -> Decision:
        return np.concatenate([part.repair(own, rng) for part, own in self.split(np.asarray(vector))])

    def count(self) -> int | float:
        counts = [part.count() for part in self.parts]
        count = math.prod(map(float, counts))
        return math.prod(counts) if count < 1e15 else count

    def enumerate(self) -> Iterator[Decisions]:
        return _combinations(self.parts)


def _combinations(parts: Sequence[Space]) -> Iterator[Decisions]:
    if len(parts) == 1:
        yield from parts[0].enumerate()
        return
    for last in parts[-1].enumerate():
        for others in _combinations(parts[:-1]):
            step = max(_BATCH // len(others), 1)
            for right in (last[low : low + step] for low in range(0, len(last), step)):
                yield np.hstack([np.tile(others, (len(right), 1)), right.repeat(len(others), axis=0)])
