"""The default search of radial states for one objective."""

from numpy.random import Generator

from pp_reconfig.plugin_api import Guide, Problem, RadialSpace, Stopped
from pp_reconfig_plugins.optimisers.auto.local_search import ExactSearch
from pp_reconfig_plugins.optimisers.auto.runs import Runs
from pp_reconfig_plugins.optimisers.auto.stages import Stages
from pp_reconfig_plugins.optimisers.exhaustive import evaluate_all

# Work is counted in buses solved, never in seconds, so that a seed gives one result everywhere.
_WORK = 6_000_000
_WORK_PER_CANDIDATE = 30  # beside its buses
_FEWEST_CANDIDATES = 400
_SLOW_CANDIDATES = 200


class RadialSearch:
    def __init__(self, problem: Problem, space: RadialSpace, rng: Generator, effort: float) -> None:
        self._problem, self._space, self._rng, self._effort = problem, space, rng, effort
        cost = problem.grid.n_bus * len(problem.grid.cases.weights) + _WORK_PER_CANDIDATE
        fewest = min(_FEWEST_CANDIDATES, 16 * space.size)
        usual = min(max(_WORK / cost, fewest), problem.affordable)
        self._allowance = round(effort * (usual if problem.fast else _SLOW_CANDIDATES))

    def run(self) -> Stopped | None:
        problem, space, allowance = self._problem, self._space, self._allowance
        if self._can_enumerate(allowance // (16 if problem.fast else 4)):
            return evaluate_all(problem)
        objective = problem.objectives[0]
        # Most objectives are low where the losses are.
        guide = objective.guide or Guide(*objective.prices or (problem.grid.cases.weights, 0.0))
        stages = Stages(space, problem.grid, problem.bounds, guide)
        exact = ExactSearch(problem, space, stages.estimate)
        Runs(problem, stages, exact, self._rng, self._effort, allowance).make()

        if not problem.best_scores.solved[0]:
            allowance //= 16  # the least-loss states have no solution, so it is unlikely that another has
        if objective.prices is None or exact.limits_bind or space.max_operations is not None:
            if self._can_enumerate(allowance):
                return evaluate_all(problem)
            exact.tabu(max(min(3 * space.size + 16, allowance // 32), 4), allowance, self._rng)
        exact.descend(problem.best, max(allowance // 8, 4), allowance)
        return None

    def _can_enumerate(self, allowance: int) -> bool:
        return self._space.count() <= min(allowance, self._problem.budget.max_evaluations or allowance)
