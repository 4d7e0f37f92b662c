"""Searches in which every switch state comes with a schedule of its own."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Complexes, Floats
from pp_reconfig.search.budget import Budget, StopSearch
from pp_reconfig.search.contracts import Evaluator, Objective, Prices
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.scoring.scores import Scores
from pp_reconfig.search.spaces.contract import Decision, Decisions
from pp_reconfig.search.state import Network, Solved
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.solvers.conic.dispatch import Dispatcher

# What a new schedule can often make good, when a held one passes a limit in another switch state.
_LENIENT_PU = 0.01
_LENIENT_PERCENT = 5.0
_SHORTLIST = 4


class DispatchedNetwork:
    """A network in which each candidate runs its best schedule."""

    def __init__(self, network: Network, dispatcher: Dispatcher) -> None:
        self.as_found, self.dispatcher = network, dispatcher
        self.grid, self.net, self.unmodelled = network.grid, network.net, network.unmodelled
        self.uncompiled = network.uncompiled
        self.scenarios, self.scenario_values = network.scenarios, network.scenario_values

    def solved_net(self, settings: Settings, row: int = 0, case: int = 0) -> Any:
        return self.as_found.solved_net(self.dispatcher.scheduled(settings[[row]]), 0, case)

    def runpp(self, settings: Settings) -> Flows:
        return self.as_found.runpp(self.dispatcher.scheduled(settings))

    def runpp_into(self, flows: Flows, settings: Settings, row: int, case: int) -> bool:
        return self.as_found.runpp_into(flows, self.dispatcher.scheduled(settings), row, case)


def dispatcher_of(network: Network) -> Dispatcher | None:
    return network.dispatcher if isinstance(network, DispatchedNetwork) else None


@dataclass(frozen=True, eq=False)
class _GridOnly:
    grid: Grid


class HeldSchedule(Evaluator):
    """The compiled power flow, with the schedule of one switch state in all others."""

    thread_safe = True

    def __init__(self, dispatcher: Dispatcher, settings: Settings) -> None:
        grid, schedule = dispatcher.grid, dispatcher.dispatch(settings).schedule
        demand, shunt = dispatcher.fleet.additions(grid, schedule.power, schedule.steps)
        self._shunt: Complexes = shunt[None]
        self._flow = PowerFlow(replace(grid, cases=replace(grid.cases, demand=grid.cases.demand + demand)))
        # Estimates read the demand alone, so there the banks count as their power at 1 pu.
        seen = replace(grid, cases=replace(grid.cases, demand=grid.cases.demand + demand + shunt.conj()))
        super().__init__(_GridOnly(seen))  # type: ignore[arg-type]

    def solve(self, settings: Settings) -> Flows:
        return self._flow.solve(replace(settings, added_shunt=self._shunt))


class _Priced(Objective):
    prices: Prices

    def __init__(self, prices: Prices) -> None:
        self.prices = prices

    def values(self, solved: Solved) -> Floats:
        return solved.flows.loss_mw @ self.prices.per_mw_of_loss + self.prices.per_operation * solved.operations


def screen(problem: Problem, decision: Decision, lenient: bool = False) -> Problem:
    """A fast problem that ranks switch states with the schedule of `decision` held. Without dispatch, `problem`."""
    if (dispatcher := dispatcher_of(problem.evaluator.network)) is None:
        return problem
    tariff, bounds, limit = dispatcher.tariff, problem.bounds, problem.budget.time_limit_s
    if lenient:
        low, high = bounds.min_vm_pu - _LENIENT_PU, bounds.max_vm_pu + _LENIENT_PU
        loading = bounds.max_loading_percent + _LENIENT_PERCENT
        bounds = replace(bounds, min_vm_pu=low, max_vm_pu=high, max_loading_percent=loading)
    return Problem(
        problem.space,
        HeldSchedule(dispatcher, problem.space.settings(decision[None])),
        [_Priced(Prices(tariff.per_loss + tariff.per_source, tariff.per_operation))],
        bounds,
        budget=Budget(None if limit is None else max(limit - problem.budget.elapsed_s, 0.0), progress=False),
        seed=int(problem.rng.integers(2**31)),
    )


def shortlist(candidates: Decisions, scores: Scores, count: int) -> Decisions:
    """The best few that solve, with one of each set that differ only by buses without load."""
    picked: dict[tuple[float, ...], int] = {}
    for row in scores.order():
        if len(picked) == count or not scores.solved[row]:
            break
        picked.setdefault(scores.rank(row)[:-1], row)
    return candidates[list(picked.values())]


def alternate(problem: Problem, search: Callable[[Problem], Any]) -> None:
    """Search the switch states with the best schedule held, and dispatch the winner, while that gains."""

    def leap(lenient: bool) -> bool:
        held = screen(problem, problem.best, lenient)
        held.evaluate(problem.space.start)
        held.evaluate(problem.best)
        with suppress(StopSearch):  # the time is up, which the next check of `problem` finds too
            search(held)
        if held is not problem:  # a held schedule only estimates what a state costs
            problem.count_estimates(held.evaluations + held._estimates.total)
        return _gains(problem, held.best[None])

    while leap(lenient=True) or leap(lenient=False) or polish(problem):
        pass


def polish(problem: Problem) -> bool:
    """Try the neighbours of the best state; under dispatch, the most promising. True if one is better."""
    neighbours = problem.space.neighbours(problem.best)
    if len(neighbours) and (held := screen(problem, problem.best, lenient=True)) is not problem:
        scores = held.evaluate(neighbours)
        problem.count_estimates(len(neighbours))
        differs = np.abs(scores.objective - held.evaluate(problem.best).objective[0]) > 1e-9 * np.abs(scores.objective)
        # Neither the user's constraints nor a breach of the limits show well with the schedule held.
        count = _SHORTLIST * (1 if problem.best_scores.feasible[0] else 4)
        neighbours = shortlist(neighbours[differs], scores[differs], count) if differs.any() else neighbours[:0]
    return _gains(problem, neighbours)


def _gains(problem: Problem, candidates: Decisions) -> bool:
    before = problem.best_scores.rank()
    if len(candidates):
        problem.evaluate(candidates)
    return problem.best_scores.rank() < before
