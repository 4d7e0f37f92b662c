"""Runs of chains on the estimate, each refined by true power flows and merged into the best state."""

from contextlib import closing
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pp_reconfig.plugin_api import Decision, Ints, Problem
from pp_reconfig_plugins.optimisers.auto.local_search import ExactSearch
from pp_reconfig_plugins.optimisers.auto.stages import Stage, Stages

# Work is counted in buses walked, never in seconds, so that a seed gives one result everywhere.
_WORK, _WORK_PER_BUS = 100_000_000, 22_000  # whichever is more
_WORK_OF_A_TASK = 40_000_000  # about a second, after which the time limit and Ctrl-C can act
_FRESH_SHARE = 0.55  # of the work
_FEWEST_RUNS, _MOST_RUNS, _SLOW_RUNS = 4, 10, 3
_FRUITLESS_REHEATS = 24
_FEWEST_KICKS, _MOST_KICKS_PER_LOOP = 24, 8  # in a stage
_WAVE = 3  # runs that go side by side
_FEW_CANDIDATES = 100
_ALIKE = 1e-6


class Plan(NamedTuple):
    kicks_per_loop: float  # in each stage
    #: For each stage: the temperature, the price of breaking a limit, and the band below the peak loading.
    stages: tuple[tuple[float, float | None, float], ...]
    #: Few loops get more kicks each, up to this many in all. They cost little, and runs then agree sooner.
    cheap_kicks: int = 0


# By whether the feeders are solved. A fresh run starts from the net as found, and a reheat from the best state.
_FRESH = {
    False: Plan(2.0, ((0.1, None, 0.0), (0.03, None, 0.0), (0.0, None, 0.0), (0.0, None, 0.0)), 240),
    True: Plan(2.0, ((0.1, None, 0.0), (0.1, 3e2, 0.3), (0.03, 2e3, 0.1), (0.01, 1e4, 0.03), (0.0, 1e5, 0.005))),
}
_REHEAT = {
    False: Plan(0.5, ((0.5, None, 0.0), (0.02, None, 0.0), (0.0, None, 0.0))),
    True: Plan(1.0, ((0.3, 2e3, 0.05), (0.02, 1e4, 0.015), (0.0, 1e5, 0.004))),
}


class Runs:
    def __init__(
        self, problem: Problem, stages: Stages, exact: ExactSearch, rng: Generator, effort: float, allowance: int
    ) -> None:
        """`allowance` is the number of true evaluations that the runs may ask for, roughly."""
        self._problem, self._stages, self._exact, self._rng, self._effort = problem, stages, exact, rng, effort
        usual = max(_WORK, _WORK_PER_BUS * problem.grid.n_bus)
        self._work, self._spent = effort * usual, 0
        self._work_of_a_run = min(effort, 1.0) ** 0.5 * usual / _FEWEST_RUNS
        self._each = max(allowance // (4 * _FEWEST_RUNS), 4)
        self._is_thrifty = (
            not problem.fast or min(allowance, problem.budget.max_evaluations or np.inf) < _FEW_CANDIDATES
        )

        self._ranks: list[tuple[float, ...]] = []

    def first(self) -> None:
        """One run by the losses. It shows whether the limits need watching."""
        self._ranks = self._wave([self._problem.best], _FRESH[False])
        if self._needs_feeders:
            self._ranks, self._spent = [], 0

    def further(self) -> bool:
        """True where so many fresh runs end in the best state that more would find nothing."""
        if not (agree := self._agree()) and not self._is_thrifty:
            self._reheat()
        return agree

    def _agree(self) -> bool:
        problem, ranks = self._problem, self._ranks
        most = max(round(self._effort * (_MOST_RUNS if problem.fast else _SLOW_RUNS)), 2)
        while len(ranks) < most:
            left = len(ranks) * (_FRESH_SHARE * self._work - self._spent) / self._spent if self._spent else 1
            if left < 0.5:
                break
            count = min(_WAVE, most - len(ranks), int(left + 0.5))
            ranks += self._wave([problem.space.start] * count, _FRESH[self._needs_feeders])
            repeats = sum(self._is_best(rank) for rank in ranks)
            if repeats >= self._effort * (_FEWEST_RUNS + len(ranks) - repeats):
                return True
        return False

    def _reheat(self) -> None:
        """Rival states that share their main features are met sooner from the best than from the start."""
        problem, fruitless = self._problem, 0
        while self._spent < self._work and fruitless < self._effort * _FRUITLESS_REHEATS:
            before = problem.best_scores.rank()
            self._wave([problem.best] * _WAVE, _REHEAT[self._needs_feeders])
            fruitless = fruitless + _WAVE if self._is_best(before) else 0

    def _is_best(self, rank: tuple[float, ...]) -> bool:
        """Where the objective is a maximum, many states share its value, but for the last digits."""
        return np.allclose(rank[:2], self._problem.best_scores.rank()[:2], rtol=_ALIKE, atol=0)

    @property
    def _needs_feeders(self) -> bool:
        return self._stages.prices_feeders or self._exact.limits_bind

    def _wave(self, states: list[Decision], plan: Plan) -> list[tuple[float, ...]]:
        """A run from each state. Returns the ranks that they reach."""
        problem, earlier, passed = self._problem, self._problem.best, []
        work = self._work_of_a_run / len(plan.stages) * plan.kicks_per_loop / _FRESH[False].kicks_per_loop
        tasks = int(np.ceil(work / _WORK_OF_A_TASK))
        loops = problem.space.size
        kicks = max(plan.kicks_per_loop * loops, min(plan.cheap_kicks, _MOST_KICKS_PER_LOOP * loops), _FEWEST_KICKS)
        kicks = int(np.ceil(kicks / tasks))
        for temperature, price, band in plan.stages:
            for _ in range(tasks):
                states = self._advance(states, Stage(earlier, kicks, int(work / tasks), temperature, 0, price, band))
            passed.append(states)
        # Close rivals may each seem the better from the other, so true power flows judge the last stages.
        return self._absorb(np.array(passed[-1 if self._is_thrifty else -2 :]).swapaxes(0, 1), earlier)

    def _advance(self, states: list[Decision], stage: Stage) -> list[Decision]:
        problem, seeds, ends = self._problem, self._rng.integers(2**63, size=len(states)).tolist(), []
        tasks = [stage._replace(start=state, seed=seed) for state, seed in zip(states, seeds, strict=True)]
        with closing(problem.workers.map(Stages.run, self._stages, tasks)) as results:
            for reached in results:
                ends.append(reached.state)
                self._spent += reached.work
                problem.count_estimates(reached.estimated)
                if not self._is_thrifty and (problem.best == problem.space.start).all():
                    self._exact.evaluate(reached.state[None])  # a search that is cut short has an answer
                problem.checkpoint(0.5 * min(self._spent / self._work, 1.0))
        return ends

    def _absorb(self, runs: Ints, earlier: Decision) -> list[tuple[float, ...]]:
        """Refine the best state of each run, and give the best of all the good parts of the others."""
        problem, exact, most = self._problem, self._exact, self._each
        width = max(min(problem.space.size // 2 + 12, most // 2), 2)
        states = [exact.descend(run[exact.evaluate(run).order()[0]], width, most) for run in runs]
        others = (earlier, *states) if (earlier != problem.space.start).any() else states
        for other in {state.tobytes(): state for state in others}.values():
            if (other != problem.best).any():
                exact.descend(exact.recombine(problem.best, other, most), width, most)
        return [exact.evaluate(state[None]).rank() for state in states]
