"""The default search of radial states for one objective."""

from contextlib import closing
from dataclasses import replace

from numpy.random import Generator

from pp_reconfig.plugin_api import Decision, LossEstimate, Prices, Problem, RadialSpace, Stopped
from pp_reconfig_plugins.optimisers.auto.annealing import HOT, WARM, Annealer, Run
from pp_reconfig_plugins.optimisers.auto.local_search import ExactSearch
from pp_reconfig_plugins.optimisers.auto.representatives import fewer_cases
from pp_reconfig_plugins.optimisers.exhaustive import evaluate_all

# Work is counted in buses solved and steps taken, never in seconds, so that a seed gives one result everywhere.
_WORK = 6_000_000
_WORK_PER_CANDIDATE = 30  # beside its buses
_FEWEST_CANDIDATES = 400
_SLOW_CANDIDATES = 200
_STEPS, _STEPS_PER_BUS = 3_200_000, 400  # of all runs together: whichever is more
_STEPS_PER_LOOP = 400
_FEWEST_RUNS, _RUNS_PER_LOOP, _RUNS_OF_FEW_LOOPS, _SLOW_RUNS = 17, 2.5, 73, 3
_CANDIDATES_PER_RUN = 250
_WAVE = 8  # runs that start from one state, and so can run side by side
_REPEATS = 8
_COST_OF_WATCHING = 3  # a step that watches the limits, in plain steps
_EXCESS_PRICES = (20.0, 100.0, 5.0, 500.0)  # which suits depends on the net, so the runs take turns
_URGENCY = 10.0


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
        prices = problem.objectives[0].prices
        guide = prices or Prices(problem.grid.cases.weights, 0.0)  # most objectives are low where the losses are
        estimate = LossEstimate(*fewer_cases(replace(problem.grid, controls=None), guide.per_mw_of_loss))
        exact = ExactSearch(problem, space, estimate)
        self._anneal(Annealer(space, problem.bounds, estimate, guide.per_operation), exact)

        if not problem.best_scores.solved[0]:
            allowance //= 16  # the least-loss states have no solution, so it is unlikely that another has
        if prices is None or exact.limits_bind or space.max_operations is not None:
            if self._can_enumerate(allowance):
                return evaluate_all(problem)
            exact.tabu(max(min(3 * space.size + 16, allowance // 32), 4), allowance, self._rng)
        exact.descend(problem.best, max(allowance // 8, 4), allowance)
        return None

    def _can_enumerate(self, allowance: int) -> bool:
        return self._space.count() <= min(allowance, self._problem.budget.max_evaluations or allowance)

    def _anneal(self, annealer: Annealer, exact: ExactSearch) -> None:
        problem, steps = self._problem, _STEPS_PER_LOOP * self._space.size
        n_runs = self._count_runs(steps)
        each = max(self._allowance // (2 * n_runs), 4)
        record, repeats, done = problem.best_scores.rank(), 0, 0
        while done < n_runs:
            if done == 1 and exact.limits_bind:
                n_runs = self._count_runs(_COST_OF_WATCHING * steps)
            # The first run goes alone: it shows whether the limits need watching.
            numbers = range(done, min(done + _WAVE, n_runs) if done else 1)
            is_warm = done > 0.6 * n_runs
            runs = [self._plan_run(number, steps, is_warm, done > 0 and exact.limits_bind) for number in numbers]
            with closing(problem.workers.map(Annealer.run, annealer, runs)) as states:
                for state in states:
                    reached = exact.evaluate(self._absorb(exact, state, each)[None]).rank()
                    if problem.best_scores.rank() < record:
                        record, repeats = problem.best_scores.rank(), 0
                    repeats, done = repeats + (reached == record and not is_warm), done + 1
                    problem.checkpoint(0.5 * done / n_runs)
                    if repeats >= _REPEATS * self._effort:  # runs that keep ending alike show an easy landscape
                        return

    def _count_runs(self, cost: int) -> int:
        affordable = max(max(_STEPS, _STEPS_PER_BUS * self._problem.grid.n_bus) / cost, _FEWEST_RUNS)
        useful = max(_RUNS_PER_LOOP * self._space.size, _RUNS_OF_FEW_LOOPS)
        useful = min(useful, max(self._problem.affordable / _CANDIDATES_PER_RUN, _FEWEST_RUNS))
        return max(round(self._effort * (min(affordable, useful) if self._problem.fast else _SLOW_RUNS)), 2)

    def _plan_run(self, number: int, steps: int, is_warm: bool, watch_limits: bool) -> Run:
        price = watch_limits * _EXCESS_PRICES[number % len(_EXCESS_PRICES)]
        # While no state meets the limits, two runs in three care little for the losses until they settle.
        heat = _URGENCY if watch_limits and number % 3 and not self._problem.best_scores.feasible[0] else 1.0
        *stages, last = WARM if is_warm else HOT
        seed = int(self._rng.integers(2**63))
        return Run(self._problem.best, (*(heat * stage for stage in stages), last), steps, heat * price, seed)

    def _absorb(self, exact: ExactSearch, state: Decision, most: int) -> Decision:
        """Refine a run's state, and give the best its good parts. Returns the refined state."""
        width, best = max(min(self._space.size // 2 + 12, most // 2), 2), self._problem.best
        state = exact.descend(state, width, most)
        exact.descend(exact.recombine(best, state, most), width, most)
        return state
