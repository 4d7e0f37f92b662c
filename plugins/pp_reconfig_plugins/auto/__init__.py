"""The default search. docs/methods.md describes its stages."""

from dataclasses import dataclass

from numpy.random import Generator

from pp_reconfig.plugin_api import LossEstimate, Optimiser, Prices, Problem, RadialSpace, Stopped, require_range
from pp_reconfig_plugins.auto.annealing import Annealer
from pp_reconfig_plugins.auto.exact import ExactSearch
from pp_reconfig_plugins.exhaustive import evaluate_all

# Work is counted in buses solved, never in seconds, so that a seed gives one result on every machine.
_WORK = 4_000_000
_WORK_PER_CANDIDATE = 30  # beside its buses
_SLOW_CANDIDATES = 200
_STEPS = 1_500_000
_STEPS_PER_LOOP = 400
_MOST_RUNS = 64
_REPEATS = 8


@dataclass(frozen=True, kw_only=True)
class AutoOptions:
    #: Multiplies the work of every stage.
    effort: float = 1.0

    def __post_init__(self) -> None:
        require_range("effort", self.effort, 0.01, 1e6)


class Auto(Optimiser):
    """Enumerates small spaces; else anneals a loss estimate and refines by true evaluations."""

    Options = AutoOptions
    options: AutoOptions

    def search(self, problem: Problem, rng: Generator) -> Stopped | None:
        space, effort, grid = problem.space, self.options.effort, problem.grid
        if len(problem.objectives) > 1 or not isinstance(space, RadialSpace):
            from pp_reconfig_plugins.auto.general import search_any_space

            return search_any_space(problem, rng, effort)
        cost = grid.n_bus * len(grid.cases.weights) + _WORK_PER_CANDIDATE
        allowance = round(effort * (max(_WORK / cost, 4 * space.size) if problem.fast else _SLOW_CANDIDATES))
        if self._can_enumerate(problem, allowance // (16 if problem.fast else 4)):
            return evaluate_all(problem)

        prices = problem.objectives[0].prices
        guide = prices or Prices(grid.cases.weights, 0.0)  # most objectives are low where the losses are
        estimate = LossEstimate(grid, guide.per_mw_of_loss)
        annealer = Annealer(problem, space, estimate, guide.per_operation)
        exact = ExactSearch(problem, space, estimate)
        steps = _STEPS_PER_LOOP * space.size
        runs = max(round(effort * (min(max(_STEPS / steps, 8), _MOST_RUNS) if problem.fast else 2)), 1)
        width = max(min(space.size + 12, allowance // (4 * runs)), 4)
        record, repeats = problem.best_scores.rank(), 0
        for run in range(runs):
            state = annealer.run(problem.best, steps, run > 0 and exact.limits_bind, rng)
            state = exact.descend(state, width, allowance // (2 * runs))
            reached = exact.evaluate(state[None]).rank()
            exact.descend(exact.recombine(problem.best, state), width, allowance // (2 * runs))
            if problem.best_scores.rank() < record:
                record, repeats = problem.best_scores.rank(), 0
            repeats += reached == record
            if repeats >= _REPEATS * effort:  # runs that keep ending in one state show an easy landscape
                break
            problem.checkpoint(0.5 * (run + 1) / runs)

        if not problem.best_scores.solved[0]:
            allowance //= 16  # the least-loss states have no solution, so it is unlikely that another has
        if prices is None or exact.limits_bind or space.max_operations is not None:
            if self._can_enumerate(problem, allowance):
                return evaluate_all(problem)
            exact.tabu(max(min(3 * space.size + 16, allowance // 32), 4), allowance, rng)
        exact.descend(problem.best, max(allowance // 4, width), allowance)
        return None

    @staticmethod
    def _can_enumerate(problem: Problem, allowance: int) -> bool:
        return problem.space.count() <= min(allowance, problem.budget.max_evaluations or allowance)
