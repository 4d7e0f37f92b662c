"""A problem as a DEAP toolbox. It leaves `deap.creator` alone."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from deap import base, tools

from pp_reconfig.search.scoring.scores import Rank
from pp_reconfig.search.spaces.contract import Decision

if TYPE_CHECKING:
    from pp_reconfig.search.problem import Problem


@cache
def _fitness_type(n_values: int) -> type:
    return type("Fitness", (base.Fitness,), {"weights": (-1.0,) * n_values})


class Individual(list[Any]):
    """A decision. Its `fitness.values` are (violation, objective, operations), which DEAP compares in turn."""

    def __init__(self, decision: Iterable[Any], n_values: int) -> None:
        super().__init__(decision)
        self.fitness = _fitness_type(n_values)()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Individual":
        clone = Individual(self, len(self.fitness.weights))
        clone.fitness.wvalues = self.fitness.wvalues
        return clone


def build_toolbox(problem: "Problem") -> base.Toolbox:
    space, rng, n_values = problem.space, problem.rng, len(problem.objectives) + 2

    def as_decision(individual: Iterable[Any]) -> Decision:
        return np.array(individual, space.start.dtype)

    def individual(decision: Decision | None = None) -> Individual:
        return Individual(np.asarray(space.sample(rng, 1)[0] if decision is None else decision).tolist(), n_values)

    def population(n: int) -> list[Individual]:
        return [individual(decision) for decision in space.sample(rng, n)]

    def ranks(individuals: list[Individual]) -> list[Rank]:
        scores = problem.evaluate(np.array(individuals)) if individuals else None
        return [scores.rank(row) for row in range(len(scores))] if scores else []

    def evaluate(individual: Individual) -> Rank:
        return ranks([individual])[0]

    def batched_map(function: Callable[..., Any], *sequences: Iterable[Any]) -> list[Any]:
        """DEAP's algorithms evaluate through `map`, which lets a whole generation be one batch."""
        if getattr(function, "func", function) is evaluate:
            return ranks(list(sequences[0]))
        return list(map(function, *sequences))

    def mate(first: Individual, second: Individual) -> tuple[Individual, Individual]:
        parents = as_decision(first), as_decision(second)
        first[:], second[:] = (space.crossover(*parents, rng).tolist() for _ in range(2))
        return first, second

    def mutate(individual: Individual) -> tuple[Individual]:
        individual[:] = space.mutate(as_decision(individual), rng).tolist()
        return (individual,)

    def repair(individual: Individual) -> Individual:
        individual[:] = space.repair(individual, rng).tolist()
        return individual

    toolbox = base.Toolbox()
    for function in (individual, population, evaluate, mate, mutate, repair):
        toolbox.register(function.__name__, function)
    toolbox.register("map", batched_map)
    toolbox.register("select", tools.selTournament, tournsize=3)
    return toolbox
