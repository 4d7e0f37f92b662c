"""Clonal selection for reconfiguration, after Seta (2015). docs/methods/clonr.md lists the readings taken."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from deap import tools
from numpy.random import Generator

from pp_reconfig.plugin_api import Floats, Optimiser, Problem, Stopped, require_range, short_move
from pp_reconfig_plugins.optimisers.evolution import Explorer, survivors

Antibody = Any  # an individual of `Problem.toolbox`


@dataclass(frozen=True, kw_only=True)
class ClonrOptions:
    """The defaults are the thesis' Table 4.2; its symbols are in the comments."""

    population: int | None = None  # Nab; by default two per switch that lies on a loop
    selected_share: float = 0.06  # n / Nab
    edited_share: float = 0.03  # d / Nab
    clone_factor: float = 20.0  # beta
    mutation_damping: float = 1.0  # h1
    stalled_mutation_damping: float = 0.2  # h2
    stall_generations: int = 5  # g*
    min_diversity: float = 0.5  # limd
    moves_per_mutation: int = 1  # b / 2
    max_generations: int = 50  # gmax
    patience: int = 20  # gest

    def __post_init__(self) -> None:
        require_range("population", self.population, 2, whole=True)
        for name in ("selected_share", "edited_share", "min_diversity"):
            require_range(name, getattr(self, name), 0, 1)
        for name in ("clone_factor", "mutation_damping", "stalled_mutation_damping"):
            require_range(name, getattr(self, name), 0, 1e6)
        for name in ("stall_generations", "moves_per_mutation", "max_generations", "patience"):
            require_range(name, getattr(self, name), 1, whole=True)


class Clonr(Optimiser):
    """Artificial immune system: clonal selection and hypermutation, on DEAP (Seta 2015)."""

    uses_global_random = False
    Options = ClonrOptions
    options: ClonrOptions

    def search(self, problem: Problem, rng: Generator) -> Stopped | None:
        if problem.wants_front:
            return self._search_front(Explorer(problem, rng), rng)
        options, toolbox = self.options, problem.toolbox()
        size = options.population or max(2 * problem.space.n_choices, 2)
        n_selected, n_edited = max(round(options.selected_share * size), 1), round(options.edited_share * size)
        base = toolbox.individual(problem.space.start)
        population = _evaluated(toolbox, [base, *toolbox.population(size - 1)])
        champion = tools.HallOfFame(1)
        champion.update(population)
        logbook = problem.details["logbook"] = tools.Logbook()
        unchanged = 0
        for generation in range(1, options.max_generations + 1):
            diversity = len(_distinct(population)) / size
            is_stalled = unchanged >= options.stall_generations and diversity < options.min_diversity
            damping = options.stalled_mutation_damping if is_stalled else options.mutation_damping
            fit_to_clone = [antibody for antibody in population if _passes_negative_selection(antibody, base)]
            parents = tools.selBest(_distinct(fit_to_clone or population), n_selected)
            clones = _evaluated(toolbox, self._clones(toolbox, parents, damping, rng))
            population = _replace_worst(population, tools.selBest(_distinct(clones), n_selected))
            population = _replace_worst(population, _evaluated(toolbox, toolbox.population(n_edited)))

            before = champion[0].fitness
            champion.update(population)
            unchanged = 0 if champion[0].fitness > before else unchanged + 1
            best = champion[0].fitness.values[1]
            logbook.record(generation=generation, evaluations=problem.evaluations, best=best, diversity=diversity)
            if unchanged >= options.patience:
                break
            problem.checkpoint(generation / options.max_generations)
        return None

    def _search_front(self, explorer: Explorer, rng: Generator) -> Stopped:
        """The affinity is the place by dominance and crowding, so the loneliest points of the front are cloned most."""
        options, space = self.options, explorer.space
        size = options.population or min(max(explorer.allowance // 16, 12), 100)
        n_clones = min(max(explorer.allowance // 40, 12), size)
        population = survivors(explorer.first_members(size), size)
        while explorer.running:
            if explorer.has_settled:
                population = survivors(explorer.restart(size), size)
            n_active = min(max(len(explorer.archive), round(options.selected_share * size), 3), len(population))
            affinity = 1 / np.sqrt(np.arange(1, n_active + 1))
            clones = [population[at].decision for at in rng.choice(n_active, n_clones, p=affinity / affinity.sum())]
            for _ in range(options.moves_per_mutation):
                clones = [short_move(space, clone, rng) for clone in clones]
            edited = space.sample(rng, max(round(options.edited_share * size), 1))
            population = survivors(population + explorer.score([*clones, *edited]), size)
        return explorer.ending

    def _clones(self, toolbox: Any, parents: list[Antibody], damping: float, rng: Generator) -> list[Antibody]:
        clones = []
        for parent, affinity in zip(parents, _normalised_affinity(parents), strict=True):
            for _ in range(round(self.options.clone_factor * affinity)):
                clone = toolbox.clone(parent)
                if rng.random() < math.exp(-damping * affinity):
                    for _ in range(self.options.moves_per_mutation):
                        toolbox.mutate(clone)
                clones.append(clone)
        return clones


def _evaluated(toolbox: Any, antibodies: list[Antibody]) -> list[Antibody]:
    for antibody, values in zip(antibodies, toolbox.map(toolbox.evaluate, antibodies), strict=True):
        antibody.fitness.values = values
    return antibodies


def _distinct(antibodies: list[Antibody]) -> list[Antibody]:
    return list({tuple(antibody): antibody for antibody in antibodies}.values())


def _passes_negative_selection(antibody: Antibody, base: Antibody) -> bool:
    violation, objective = antibody.fitness.values[:2]
    return violation == 0 and objective <= base.fitness.values[1]


def _replace_worst(population: list[Antibody], newcomers: list[Antibody]) -> list[Antibody]:
    return tools.selBest(population, len(population) - len(newcomers)) + newcomers


def _normalised_affinity(antibodies: list[Antibody]) -> Floats:
    """Equation 4.22. Among antibodies that break limits, the violation stands in for the objective."""
    violation, objective = np.array([antibody.fitness.values[:2] for antibody in antibodies]).T
    cost = violation if violation.any() else objective
    affinity = 1 / cost if (cost > 0).all() else -np.minimum(cost, cost[np.isfinite(cost)].max() + 1)
    spread = affinity.std()
    return 1 / (1 + np.exp(-(affinity - affinity.mean()) / spread)) if spread > 0 else np.full(len(cost), 0.5)
