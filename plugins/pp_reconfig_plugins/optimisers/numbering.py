"""The operators of Maciel (2012), which take a bus's number for its place."""

import numpy as np
from numpy.random import Generator

from pp_reconfig.plugin_api import Decision, Floats, PlacementSpace, Space, UnsupportedError


class Numbering:
    """A position is a decision whose sites are ranks, from 1, in the sorted list of candidate buses."""

    def __init__(self, space: Space, rng: Generator) -> None:
        if not isinstance(space, PlacementSpace):
            raise UnsupportedError(
                f'operators="thesis" work on bus numbers, and cannot search {space.noun}. Leave the option out.'
            )
        self._space, self._rng, self._n = space, rng, len(space.units)
        self._site_of = np.argsort(space.grid.buses.label[space.buses])
        self._rank_of = np.argsort(self._site_of) + 1

    def position(self, decision: Decision) -> Floats:
        return np.r_[self._rank_of[decision[: self._n]], decision[self._n :]].astype(float)

    def decision(self, position: Floats) -> Decision:
        """Round and clip. A unit on a bus that is taken goes on to the next free one."""
        n, n_sites = self._n, self._space.n_choices
        ranks = np.clip(np.rint(position[:n]) - 1, 0, n_sites - 1).astype(int).tolist()
        for unit in range(1, n):
            while ranks[unit] in ranks[:unit]:
                ranks[unit] = (ranks[unit] + 1) % n_sites
        return self._space.repair(np.r_[self._site_of[ranks], position[n:]], self._rng)

    def crossover(self, first: Decision, second: Decision) -> list[Decision]:
        """Cut the list of buses once. Of a unit that a child gets twice it keeps one; a missing one is drawn."""
        n, n_sites, rng = self._n, self._space.n_choices, self._rng
        cut, parents = rng.integers(1, max(n_sites, 2)), (self.position(first), self.position(second))
        children = []
        for head, tail in (parents, parents[::-1]):
            child = head.copy()
            for unit in range(n):
                offers = [head[unit]] * bool(head[unit] <= cut) + [tail[unit]] * bool(tail[unit] > cut)
                child[unit] = offers[rng.integers(len(offers))] if offers else rng.integers(n_sites) + 1
            children.append(self.decision(child))
        return children

    def shift(self, decision: Decision) -> Decision:
        """Take one unit to the next free bus number."""
        position, unit, n_sites = self.position(decision), self._rng.integers(self._n), self._space.n_choices
        others = np.delete(position[: self._n], unit)
        position[unit] = position[unit] % n_sites + 1
        while position[unit] in others:
            position[unit] = position[unit] % n_sites + 1
        return self.decision(position)

    def neighbour(self, decision: Decision, step: int | None) -> Decision | None:
        """Equation 7, with a step of 55 % of the buses by default. None where that leaves the range or shares a bus."""
        n, upper = self._n, self._space.upper
        reach = 0.55 * (upper + 1.0)
        reach[:n] = max(reach[0], 2) if step is None else step
        position = self.position(decision) + np.trunc((2 * self._rng.random(len(upper)) - 1) * reach)
        genes = position - (np.arange(len(upper)) < n)
        is_valid = (genes >= 0).all() and (genes <= upper).all() and len(set(genes[:n])) == n
        return self.decision(position) if is_valid else None
