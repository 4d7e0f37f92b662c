"""Random search, a baseline for comparing methods."""

from numpy.random import Generator

from pp_reconfig.plugin_api import Optimiser, Problem, Stopped
from pp_reconfig_plugins.optimisers.evolution import default_allowance
from pp_reconfig_plugins.optimisers.exhaustive import evaluate_all

_BATCH = 256
_IDLE_BATCHES = 20


class RandomSampling(Optimiser):
    """Scores distinct random decisions until the budget is spent: the baseline of `compare`."""

    uses_global_random = False

    def search(self, problem: Problem, rng: Generator) -> Stopped | None:
        allowance, idle = default_allowance(problem), 0
        if problem.space.count() <= allowance:
            return evaluate_all(problem)
        while (before := problem.evaluations) < allowance and idle < _IDLE_BATCHES:
            problem.evaluate(problem.space.sample(rng, min(_BATCH, max(allowance - before, 16))))
            problem.checkpoint(problem.evaluations / allowance)
            idle = 0 if problem.evaluations > before else idle + 1
        return Stopped.MAX_EVALUATIONS if problem.evaluations == problem.budget.max_evaluations else None
