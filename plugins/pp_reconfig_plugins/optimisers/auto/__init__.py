"""The default search. docs/methods/auto.md describes its stages."""

from dataclasses import dataclass

from numpy.random import Generator

from pp_reconfig.plugin_api import Optimiser, Problem, RadialSpace, Stopped, require_range
from pp_reconfig_plugins.optimisers.auto.general import search_any_space
from pp_reconfig_plugins.optimisers.auto.radial import RadialSearch


@dataclass(frozen=True, kw_only=True)
class AutoOptions:
    #: Multiplies the work of every stage.
    effort: float = 1.0

    def __post_init__(self) -> None:
        require_range("effort", self.effort, 0.01, 1e6)


class Auto(Optimiser):
    """Enumerates small spaces; else anneals a loss estimate and refines by true evaluations."""

    uses_global_random = False
    Options = AutoOptions
    options: AutoOptions

    def search(self, problem: Problem, rng: Generator) -> Stopped | None:
        if len(problem.objectives) == 1 and isinstance(problem.space, RadialSpace):
            return RadialSearch(problem, problem.space, rng, self.options.effort).run()
        return search_any_space(problem, rng, self.options.effort)
