"""Multi-objective evolutionary particle swarm, after Maciel (2012). docs/methods/maciel.md lists the departures."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator

from pp_reconfig.plugin_api import (
    CoordinateSpace,
    Decision,
    Floats,
    Optimiser,
    Problem,
    Stopped,
    require_range,
    short_move,
)
from pp_reconfig_plugins.optimisers.evolution import Explorer, Member, Operators, fronts, survivors
from pp_reconfig_plugins.optimisers.numbering import Numbering

_INERTIA, _MEMORY, _COOPERATION, _NOISE = range(4)
_MOST_GUIDES = 200


@dataclass(frozen=True, kw_only=True)
class MepsoOptions:
    """The thesis' symbols are in the comments."""

    #: By default one per 200 evaluations, from 10 to 50; with the thesis' operators one per 100, from 20.
    swarm: int | None = None
    communication_probability: float = 0.5  # p
    #: NGb: only this many, the least crowded of the archive, may guide. With the thesis' operators 5 by default.
    guides: int | None = None
    weight_mutation: float = 0.2  # sigma
    #: Which member of the front ahead guides a particle: variants AL and MD.
    guide_choice: Literal["random", "farthest"] = "random"
    operators: Operators = "feeder"

    def __post_init__(self) -> None:
        require_range("swarm", self.swarm, 2, whole=True)
        require_range("guides", self.guides, 1, whole=True)
        require_range("communication_probability", self.communication_probability, 0, 1)
        require_range("weight_mutation", self.weight_mutation, 0, 10)


class _Particle(Member):
    def __init__(self, at: Member, velocity: Floats, weights: Floats, best: Member) -> None:
        vars(self).update(vars(at))
        self.velocity, self.weights = velocity, weights
        self.best = best if best.dominates(at) else at


class Mepso(Optimiser):
    """Particle swarm whose weights evolve, guided by the Pareto front, on DEAP (MEPSO, Maciel 2012)."""

    uses_global_random = False
    Options = MepsoOptions
    options: MepsoOptions

    def search(self, problem: Problem, rng: Generator) -> Stopped:
        options, space = self.options, problem.space
        numbering = Numbering(space, rng) if options.operators == "thesis" else None
        explorer = Explorer(problem, rng, repeats=numbering is not None)
        flight = _NumberedFlight(explorer, options, numbering) if numbering else _Flight(explorer, options)
        size = options.swarm or min(max(explorer.allowance // (100 if numbering else 200), 20 if numbering else 10), 50)
        elite = explorer.first_members(size)
        swarm = _at_rest(survivors(elite, size), rng)
        while explorer.running:
            if explorer.has_settled:
                elite = explorer.restart(2 * size)
                swarm = _at_rest(survivors(elite, size), rng)
            # Each flies twice: as it is, and as a clone with mutated weights.
            flights = [
                (particle, weights, guide)
                for particle, guide in self._guided(swarm, self._leaders(explorer, elite), rng)
                for weights in (particle.weights, particle.weights + options.weight_mutation * rng.normal(size=4))
            ]
            landed = explorer.score(flight.target(*each) for each in flights)
            moved = [
                _Particle(at, flight.position(at.decision) - flight.position(old.decision), weights, old.best)
                for at, (old, weights, _) in zip(landed, flights, strict=True)
            ]
            swarm = survivors(moved, size)
            if not numbering and options.guides is None:
                elite = survivors(elite + landed, min(max(len(explorer.archive) + size, 3 * size), _MOST_GUIDES))
        return explorer.ending

    def _guided(self, swarm: list[_Particle], ahead: list[Member], rng: Generator) -> list[tuple[_Particle, Decision]]:
        """The leaders guide the first front, and each front the next."""
        guide_of = {}
        for number, front in enumerate(fronts(swarm)):
            for member in front:
                is_drawn = number == 0 or self.options.guide_choice == "random"
                guide_of[member] = ahead[rng.integers(len(ahead))] if is_drawn else _farthest(member, ahead)
            ahead = front
        return [(particle, guide_of[particle].decision) for particle in swarm]

    def _leaders(self, explorer: Explorer, elite: list[Member]) -> list[Member]:
        """The front alone would never lead out of its basin, so by default the points just behind it guide too."""
        archive, most = explorer.archive, self.options.guides or (5 if self.options.operators == "thesis" else None)
        if most is None or not len(archive):
            return elite
        members = [Member(*each) for each in zip(archive.decisions, archive.scores.table, strict=True)]
        return survivors(members, most)


def _at_rest(members: list[Member], rng: Generator) -> list[_Particle]:
    return [_Particle(at, np.zeros(len(at.decision)), rng.random(4), at) for at in members]


def _farthest(member: Member, front: list[Member]) -> Member:
    """Equation 14."""
    values = np.array([other.fitness.values for other in front])
    span = np.ptp(values, axis=0)
    return front[(np.abs(values - member.fitness.values) / np.where(span > 0, span, np.inf)).max(axis=1).argmax()]


class _Flight:
    """Equations 12 and 13. The guide is disturbed by a move of the space; genes that are no coordinates recombine."""

    def __init__(self, explorer: Explorer, options: MepsoOptions) -> None:
        self._space, self._rng, self._share = explorer.space, explorer.rng, options.communication_probability
        space = self._space
        self._is_coordinate = space.is_coordinate if isinstance(space, CoordinateSpace) else np.zeros(space.size, bool)

    def position(self, decision: Decision) -> Floats:
        return decision.astype(float)

    def target(self, particle: _Particle, weights: Floats, guide: Decision) -> Decision:
        space, rng = self._space, self._rng
        if rng.random() < abs(weights[_NOISE]):
            guide = short_move(space, guide, rng)
        if self._is_coordinate.all():
            return space.repair(self._flown(particle, weights, self.position(guide)), rng)
        own = particle.best if rng.random() < weights[_MEMORY] else particle
        is_led = rng.random() < weights[_COOPERATION] * self._share
        mixed = guide if is_led else space.crossover(own.decision, guide, rng)
        if not self._is_coordinate.any():
            return mixed
        flown = self._flown(particle, weights, self.position(guide))
        return space.repair(np.where(self._is_coordinate, flown, mixed), rng)

    def _flown(self, particle: _Particle, weights: Floats, guide: Floats) -> Floats:
        x = self.position(particle.decision)
        hears = self._rng.random(len(x)) < self._share
        memory = weights[_MEMORY] * (self.position(particle.best.decision) - x)
        return x + weights[_INERTIA] * particle.velocity + memory + weights[_COOPERATION] * hears * (guide - x)


class _NumberedFlight(_Flight):
    """As the thesis has it: on bus numbers, with noise in proportion to the guide's."""

    def __init__(self, explorer: Explorer, options: MepsoOptions, numbering: Numbering) -> None:
        super().__init__(explorer, options)
        self._numbering = numbering

    def position(self, decision: Decision) -> Floats:
        return self._numbering.position(decision)

    def target(self, particle: _Particle, weights: Floats, guide: Decision) -> Decision:
        noisy = self.position(guide) * (1 + weights[_NOISE] * self._rng.normal(size=len(guide)))
        return self._numbering.decision(self._flown(particle, weights, noisy))
