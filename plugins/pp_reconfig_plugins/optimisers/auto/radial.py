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
        runs = Runs(problem, stages, exact, self._rng, self._effort, allowance)
        runs.first()

        def is_blind() -> bool:
            """Whether the estimate of the losses may miss the best state."""
            return objective.prices is None or exact.limits_bind or space.max_operations is not None

        if not problem.best_scores.solved[0]:
            allowance //= 16  # the least-loss states have no solution, so it is unlikely that another has
        is_settled = False
        if not (is_blind() and self._can_enumerate(allowance)):
            is_settled = runs.further() and bool(objective.guide or objective.prices) and not problem.constraints
        if is_blind():
            if self._can_enumerate(allowance):
                return evaluate_all(problem)
            most = allowance // 4 if is_settled and problem.evaluator.power_flow is not None else allowance
            exact.tabu(max(min(3 * space.size + 16, allowance // 32), 4), most, self._rng)
        exact.descend(problem.best, max(allowance // 8, 4), allowance)
        return None

    def _can_enumerate(self, allowance: int) -> bool:
        return self._space.count() <= min(allowance, self._problem.budget.max_evaluations or allowance)
