"""The space of one switch state, so that a state which the user gives is judged like one that was found."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from pp_reconfig.grid.flows import Change, Settings
from pp_reconfig.kernels import Bools, Ints, frozen
from pp_reconfig.search.spaces.contract import Decision, Decisions, Space


class OneState(Space):
    noun, changes, n_choices = "given states", Change.SWITCHES, 0

    def __init__(self, state: Settings, operations: int) -> None:
        self._state, self._operations, self.start = state, operations, frozen([0], np.int32)

    def canonical(self, decisions: ArrayLike) -> Decisions:
        return np.zeros((len(np.atleast_2d(decisions)), 1), np.int32)

    def settings(self, decisions: Decisions) -> Settings:
        return self._state[decisions[:, 0]]

    def operations(self, decisions: Decisions) -> Ints:
        return np.full(len(decisions), self._operations)

    def admits(self, decisions: Decisions) -> Bools:
        return np.ones(len(decisions), bool)

    def sample(self, rng: Generator, count: int) -> Decisions:
        return np.tile(self.start, (count, 1))

    def neighbours(self, decision: Decision) -> Decisions:
        return self.start[None][:0]

    def crossover(self, first: Decision, second: Decision, rng: Generator) -> Decision:
        return first

    def repair(self, vector: ArrayLike, rng: Generator) -> Decision:
        return self.start

    def count(self) -> int:
        return 1

    def enumerate(self) -> Iterator[Decisions]:
        yield self.start[None]
