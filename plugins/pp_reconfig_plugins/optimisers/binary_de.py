"""Binary differential evolution, after Silva (2020). docs/methods/silva.md lists the readings taken."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from deap import tools
from numpy.random import Generator

from pp_reconfig.plugin_api import Bools, Decisions, Optimiser, Problem, RadialSpace, Stopped, require_range
from pp_reconfig_plugins.optimisers.evolution import Explorer, survivors


@dataclass(frozen=True, kw_only=True)
class BinaryDeOptions:
    """The defaults are those of the thesis' section 5.4; its symbols are in the comments."""

    population: int = 75
    flip_probability: float = 0.3  # F
    mutant_share: float = 0.4  # 1 - CR: the thesis takes a gene from the mutant where r >= CR
    patience: int = 7
    max_generations: int = 100
    #: Ends with a descent over the neighbours of the best. The thesis has none.
    polish: bool = True

    def __post_init__(self) -> None:
        require_range("population", self.population, 4, whole=True)
        require_range("flip_probability", self.flip_probability, 0, 1)
        require_range("mutant_share", self.mutant_share, 0, 1)
        require_range("patience", self.patience, 1, whole=True)
        require_range("max_generations", self.max_generations, 1, whole=True)


class BinaryDe(Optimiser):
    """Binary differential evolution on the on/off genes of a space, on DEAP (Silva 2020)."""

    uses_global_random = False
    Options = BinaryDeOptions
    options: BinaryDeOptions

    def search(self, problem: Problem, rng: Generator) -> Stopped | None:
        options, space, toolbox = self.options, problem.space, problem.toolbox()
        space.to_bits(space.start[None])  # a space without genes says so before any work is spent
        if problem.wants_front:
            return self._search_front(Explorer(problem, rng), rng)
        members = space.sample(rng, options.population)
        # Random switch states are far worse than a net's own. Elsewhere a good start would only end the search early.
        if any(isinstance(part, RadialSpace) for part, _ in space.split(space.start)):
            members[0] = space.start
        population = _evaluated(toolbox, members)
        champion = tools.HallOfFame(1)
        champion.update(population)
        logbook = problem.details.setdefault("logbook", tools.Logbook())
        unchanged = 0
        for generation in range(1, options.max_generations + 1):
            genes = self._trial_genes(space.to_bits(np.array(population, space.start.dtype)), rng)
            trials = _evaluated(toolbox, np.array([space.from_bits(row, rng) for row in genes]))
            # An equal trial wins, which lets the population drift across plateaus.
            population = [
                new if new.fitness >= old.fitness else old for old, new in zip(population, trials, strict=True)
            ]
            before = champion[0].fitness
            champion.update(population)
            unchanged = 0 if champion[0].fitness > before else unchanged + 1
            logbook.record(generation=generation, evaluations=problem.evaluations, best=champion[0].fitness.values[1])
            if unchanged >= options.patience:
                break
            problem.checkpoint(generation / options.max_generations)
        if options.polish:
            _descend(problem, options.population * options.max_generations, rng)
        return None

    def _search_front(self, explorer: Explorer, rng: Generator) -> Stopped:
        """Members and trials compete together, by dominance and crowding."""
        space, size = explorer.space, min(self.options.population, max(explorer.allowance // 40, 12))
        population = survivors(explorer.first_members(size), size)
        while explorer.running:
            if explorer.has_settled:
                population = survivors(explorer.restart(size), size)
            genes = self._trial_genes(space.to_bits(np.array([member.decision for member in population])), rng)
            population = survivors(population + explorer.score(space.from_bits(row, rng) for row in genes), size)
        return explorer.ending

    def _trial_genes(self, genes: Bools, rng: Generator) -> Bools:
        """Equations 18 and 19, for the whole generation."""
        size = len(genes)
        offsets = np.empty((0, size), np.int64)
        for drawn in range(3):  # three donors that differ from each other and from the target
            offset = rng.integers(1, size - drawn, size)
            for taken in np.sort(offsets, axis=0):
                offset += offset >= taken
            offsets = np.r_[offsets, offset[None]]
        base, first, second = genes[(np.arange(size) + offsets) % size]
        mutants = base ^ ((first != second) & (rng.random(genes.shape) < self.options.flip_probability))
        return np.where(rng.random(genes.shape) < self.options.mutant_share, mutants, genes)


def _evaluated(toolbox: Any, decisions: Decisions) -> list[Any]:
    individuals = [toolbox.individual(decision) for decision in decisions]
    for individual, values in zip(individuals, toolbox.map(toolbox.evaluate, individuals), strict=True):
        individual.fitness.values = values
    return individuals


def _descend(problem: Problem, allowance: int, rng: Generator) -> None:
    while allowance > 0:
        rank, neighbours = problem.best_scores.rank(), problem.space.neighbours(problem.best)
        if len(neighbours):
            problem.evaluate(rng.permutation(neighbours)[:allowance])
        if not problem.best_scores.rank() < rank:
            return
        allowance -= len(neighbours)
