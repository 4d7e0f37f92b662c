"""The default search. docs/methods/auto.md describes its stages."""

from dataclasses import dataclass

from numpy.random import Generator

from pp_reconfig.plugin_api import Optimiser, Problem, RadialSpace, Stopped, SupplySpace, require_range
from pp_reconfig_plugins.optimisers.auto.general import search_any_space
from pp_reconfig_plugins.optimisers.auto.radial import RadialSearch
from pp_reconfig_plugins.optimisers.auto.resupply import resupply
from pp_reconfig_plugins.optimisers.exhaustive import evaluate_all

# So few states that dispatching them all is as quick as searching.
_FEW_STATES = 24


@dataclass(frozen=True, kw_only=True)
class AutoOptions:
    #: Multiplies the work of every stage.
    effort: float = 1.0

    def __post_init__(self) -> None:
        require_range("effort", self.effort, 0.01, 1e6)


class Auto(Optimiser):
    """Enumerates small spaces; else makes chains of moves on an estimate, and refines by true evaluations."""

    uses_global_random = False
    Options = AutoOptions
    options: AutoOptions

    def search(self, problem: Problem, rng: Generator) -> Stopped | None:
        space, effort = problem.space, self.options.effort
        if isinstance(space, SupplySpace):
            return resupply(problem, space, rng, effort)
        if problem.wants_front or not isinstance(space, RadialSpace):
            return search_any_space(problem, rng, effort)
        if not problem.evaluator.dispatches:
            return RadialSearch(problem, space, rng, effort).run()
        if space.count() <= _FEW_STATES:
            return evaluate_all(problem)
        from pp_reconfig.plugin_api import alternate  # it loads the conic solvers

        alternate(problem, lambda held: self.search(held, held.rng))
        return None
