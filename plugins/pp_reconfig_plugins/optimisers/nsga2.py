"""NSGA-II. docs/methods/maciel.md lists the departures from the thesis."""

from collections.abc import Iterator
from dataclasses import dataclass

from numpy.random import Generator

from pp_reconfig.plugin_api import Decision, Optimiser, Problem, Stopped, require_range, short_move
from pp_reconfig_plugins.optimisers.evolution import Explorer, Member, Operators, survivors
from pp_reconfig_plugins.optimisers.numbering import Numbering


@dataclass(frozen=True, kw_only=True)
class Nsga2Options:
    #: By default from 8 to 100, growing with the evaluations; with the thesis' operators a fifth, up to 250.
    population: int | None = None
    crossover_probability: float = 0.7
    #: Per child. By default 0.5; with the thesis' operators 0.05.
    mutation_probability: float | None = None
    operators: Operators = "feeder"

    def __post_init__(self) -> None:
        require_range("population", self.population, 2, whole=True)
        require_range("crossover_probability", self.crossover_probability, 0, 1)
        require_range("mutation_probability", self.mutation_probability, 0, 1)


class Nsga2(Optimiser):
    """Genetic algorithm with non-dominated sorting and crowding, on DEAP (NSGA-II, as in Maciel 2012)."""

    uses_global_random = False
    Options = Nsga2Options
    options: Nsga2Options

    def search(self, problem: Problem, rng: Generator) -> Stopped:
        explorer = Explorer(problem, rng, repeats=self.options.operators == "thesis")
        self.evolve(explorer)
        return explorer.ending

    def evolve(self, explorer: Explorer) -> None:
        numbering = Numbering(explorer.space, explorer.rng) if self.options.operators == "thesis" else None
        budget = explorer.allowance
        usual = min(budget // 5, 250) if numbering else max(min(budget // 50, 100), min(budget // 16, 30))
        size = self.options.population or max(usual, 8)
        population = survivors(explorer.first_members(size), size)
        while explorer.running:
            if explorer.has_settled:
                population = survivors(explorer.restart(size), size)
            children = explorer.score(self._children(population, explorer, numbering))
            population = survivors(population + children, size)

    def _children(
        self, population: list[Member], explorer: Explorer, numbering: Numbering | None
    ) -> Iterator[Decision]:
        space, rng, mutation = explorer.space, explorer.rng, self.options.mutation_probability
        if mutation is None:
            mutation = 0.05 if numbering else 0.5
        # The population is sorted, so the lower of two places wins a tournament.
        for places in rng.integers(len(population), size=((len(population) + 1) // 2, 2, 2)).min(axis=2):
            pair = first, second = [population[place].decision for place in places]
            if rng.random() < self.options.crossover_probability:
                if numbering:
                    pair = numbering.crossover(first, second)
                else:
                    pair = [space.crossover(first, second, rng), space.crossover(second, first, rng)]
            for child in pair:
                if rng.random() >= mutation:
                    yield child
                else:
                    yield numbering.shift(child) if numbering else short_move(space, child, rng)
