"""Placements and radial states, chosen together."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from pp_reconfig.grid.flows import Settings
from pp_reconfig.kernels import Bools, Ints, frozen
from pp_reconfig.search.spaces.contract import Decision, Decisions
from pp_reconfig.search.spaces.moves import CoordinateSpace, short_move
from pp_reconfig.search.spaces.placement import PlacementSpace
from pp_reconfig.search.spaces.radial import RadialSpace


class JointSpace(CoordinateSpace):
    """A decision is a placement followed by a radial state."""

    noun = "placements with radial states"

    def __init__(self, placements: PlacementSpace, states: RadialSpace) -> None:
        self.placements, self.states = placements, states
        self.start = frozen(np.r_[placements.start, states.start])
        self.n_choices = placements.n_choices + states.n_choices
        self.is_coordinate = np.arange(self.size) < placements.size

    def split(self, decisions: Decisions) -> tuple[Decisions, Decisions]:
        return decisions[..., : self.placements.size], decisions[..., self.placements.size :]

    def canonical(self, decisions: ArrayLike) -> Decisions:
        placed, state = self.split(np.atleast_2d(decisions))
        return np.hstack([self.placements.canonical(placed), self.states.canonical(state)])

    def settings(self, decisions: Decisions) -> Settings:
        placed, state = self.split(decisions)
        return self.placements.placed_in(self.states.settings(state), placed)

    def operations(self, decisions: Decisions) -> Ints:
        return self.states.operations(self.split(decisions)[1])

    def admits(self, decisions: Decisions) -> Bools:
        placed, state = self.split(decisions)
        return self.placements.admits(placed) & self.states.admits(state)

    def sample(self, rng: Generator, count: int) -> Decisions:
        return np.hstack([self.placements.sample(rng, count), self.states.sample(rng, count)])

    def neighbours(self, decision: Decision) -> Decisions:
        placed, state = self.split(decision)
        moved, switched = self.placements.neighbours(placed), self.states.neighbours(state)
        return np.concatenate([_pairs(moved, state[None]), _pairs(placed[None], switched)])

    def mutate(self, decision: Decision, rng: Generator) -> Decision:
        placed, state = self.split(decision)
        if self.states.size and rng.random() < 0.5:
            return np.concatenate([placed, short_move(self.states, state, rng)])
        return np.concatenate([self.placements.mutate(placed, rng), state])

    def crossover(self, first: Decision, second: Decision, rng: Generator) -> Decision:
        parts = zip((self.placements, self.states), self.split(first), self.split(second), strict=True)
        return np.concatenate([space.crossover(ours, theirs, rng) for space, ours, theirs in parts])

    def repair(self, vector: ArrayLike, rng: Generator) -> Decision:
        placed, state = self.split(np.asarray(vector))
        return np.concatenate([self.placements.repair(placed, rng), self.states.repair(state, rng)])

    def count(self) -> int | float:
        first, second = self.placements.count(), self.states.count()
        count = float(first) * float(second)
        return first * second if count < 1e15 else count if math.isfinite(count) else math.inf

    def enumerate(self) -> Iterator[Decisions]:
        for states in self.states.enumerate():
            for placed in self.placements.enumerate():
                step = max(4096 // len(placed), 1)
                yield from (_pairs(placed, states[low : low + step]) for low in range(0, len(states), step))


def _pairs(left: Decisions, right: Decisions) -> Decisions:
    return np.hstack([np.tile(left, (len(right), 1)), right.repeat(len(left), axis=0)])
