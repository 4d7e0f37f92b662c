"""Sites and sizes of new units, searched together with the open points on the loss estimate."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from pp_reconfig.plugin_api import (
    Decision,
    Grid,
    LossEstimate,
    PlacementSpace,
    Prices,
    Problem,
    RadialSpace,
    Settings,
    Space,
)
from pp_reconfig_plugins.optimisers.auto.representatives import fewer_cases, group_cases
from pp_reconfig_plugins.optimisers.auto.stages import OpenPointMoves, Reached, Stage
from pp_reconfig_plugins.optimisers.auto.unit_estimate import Placed

_WORK = 30_000_000  # in buses walked
_FEWEST_RUNS, _MOST_RUNS, _WAVE = 4, 16, 4
_KICKS_PER_ITEM, _FEWEST_KICKS = 3, 40
_TEMPERATURES = (0.3, 0.05, 0.0, 0.0)
_SIZINGS, _NEAREST, _MOST_SHIFTS = 2, 3, 6
_ALIKE = 1e-4  # objectives that differ by less, as a share, belong to one solution


def place_on_the_estimate(problem: Problem, rng: Generator, effort: float) -> bool:
    """Runs from random sites. True where so many end in the best decision that more would find nothing.

    It does nothing without new units, or for an objective without prices.
    """
    prices, parts = problem.objectives[0].prices, [part for part, _ in problem.space.split(problem.best)]
    if prices is None or not prices.per_mw_of_loss.any() or not any(isinstance(part, PlacementSpace) for part in parts):
        return False
    stages, ends, spent = _UnitStages(problem.space, problem.grid, prices), list[float](), 0
    most = max(round(effort * _MOST_RUNS), 1)
    if problem.budget.max_evaluations is not None or not problem.fast:
        most = min(most, _WAVE, (problem.budget.max_evaluations or _WAVE**2) // _WAVE)
    agree = False
    while len(ends) < most and spent < effort * _WORK and not agree:
        starts = [stages.scattered(problem.best if ends else problem.space.start, rng) for _ in range(_WAVE)]
        for reached in _scored(problem, stages, _UnitStages.run, starts[: most - len(ends)], rng):
            ends.append(problem.evaluate(reached.state).objective[0])
            spent += reached.work
        repeats = np.count_nonzero(np.isclose(ends, min(ends), rtol=_ALIKE, atol=0))
        agree = bool(repeats >= effort * (_FEWEST_RUNS + len(ends) - repeats))
    # The estimate cannot tell a site from the next along the line. A true power flow can, once each has its best sizes.
    for _ in range(_MOST_SHIFTS if ends and problem.fast else 0):
        best = problem.best
        _scored(problem, stages, _UnitStages.sized, stages.shifted(best), rng)
        if problem.best is best:
            break
    return bool(agree and problem.best_scores.feasible[0] and problem.best_scores.objective[0] <= min(ends))


def _scored(
    problem: Problem, stages: "_UnitStages", task: Callable[..., Reached], starts: list[Decision], rng: Generator
) -> list[Reached]:
    ends, seeds = [], rng.integers(2**63, size=len(starts)).tolist()
    with closing(problem.workers.map(task, stages, list(zip(starts, seeds, strict=True)))) as results:
        for reached in results:
            problem.count_estimates(reached.estimated)
            problem.evaluate(reached.state)
            ends.append(reached)
    return ends


class _UnitStages:
    """It keeps nothing between runs, so workers may share it."""

    def __init__(self, space: Space, grid: Grid, prices: Prices) -> None:
        self._space, self._points, states = space, np.empty(0, int), None
        for part, genes in space.split(np.arange(space.size)):
            if isinstance(part, PlacementSpace):
                self._units, self._genes = part, genes
            elif isinstance(part, RadialSpace):
                states, self._points = part, genes
        self._moves = OpenPointMoves(grid, states, prices.per_operation)
        self._grid, self._per_mw = replace(grid, controls=None), prices.per_mw_of_loss
        self._groups = group_cases(grid, prices.per_mw_of_loss)
        units = self._units.units
        output = units.output if self._groups is None else self._groups.shares @ units.output
        self._per_unit_mw = np.ascontiguousarray((output * (1 - 1j * units.q_per_p)).T / grid.sn_mva, complex)
        self._site_of = np.full(grid.n_bus, -1)
        self._site_of[self._units.buses] = np.arange(len(self._units.buses))

    def scattered(self, decision: Decision, rng: Generator) -> Decision:
        """With the units at random sites, and at their least sizes."""
        decision, n = np.array(decision), len(self._units.units)
        decision[self._genes] = 0
        decision[self._genes[:n]] = rng.choice(self._units.n_choices, n, replace=False)
        return decision

    def shifted(self, decision: Decision) -> list[Decision]:
        """With one unit at one of its nearest free sites."""
        sites, rows = decision[self._genes[: len(self._units.units)]].tolist(), []
        for gene, site in zip(self._genes, sites, strict=False):
            for near in [each for each in self._units.near(site) if each not in sites][:_NEAREST]:
                rows.append(np.array(decision))
                rows[-1][gene] = near
        return rows

    def run(self, task: tuple[Decision, int]) -> Reached:
        reached, rng = Reached(task[0], 0, 0), np.random.default_rng(task[1])
        kicks = max(_KICKS_PER_ITEM * (len(self._points) + len(self._units.units)), _FEWEST_KICKS)
        work = _WORK // (_FEWEST_RUNS * len(_TEMPERATURES))
        for temperature in _TEMPERATURES:
            stage = Stage(reached.state, kicks, work, temperature, int(rng.integers(2**63)))
            reached = reached.then(self._stage(stage, may_move=True))
        return reached.then(self.sized((reached.state, task[1])))

    def sized(self, task: tuple[Decision, int]) -> Reached:
        """The units stay at their sites. Each stage renews the estimate, which makes it a Newton step."""
        reached = Reached(task[0], 0, 0)
        for _ in range(_SIZINGS):
            reached = reached.then(self._stage(Stage(reached.state, 0, _WORK, 0.0, task[1]), may_move=False))
        return reached

    def _stage(self, stage: Stage, may_move: bool) -> Reached:
        decision, space, units = np.array(stage.start), self._units, self._units.units
        settings, own = self._space.settings(decision[None]), decision[None, self._genes]
        estimate = LossEstimate(*fewer_cases(settings.built_into(self._grid), self._per_mw, self._groups))
        model = estimate.linearised(Settings(settings.closed, settings.open_ends))
        buses, is_vacant = space.sites(own)[0].astype(np.int64), (self._site_of >= 0) & (model.parent >= 0) & may_move
        is_vacant[buses] = False
        room = np.empty(len(is_vacant), np.int64), np.empty_like(model.v), np.empty(len(is_vacant))
        placed = Placed(
            buses, space.sizes_mw(own)[0], np.c_[units.min_p_mw, units.max_p_mw], self._per_unit_mw, is_vacant, *room
        )

        ties = self._moves.ties(decision[self._points])
        reached = self._moves.chains(model, self._moves.trunk(model, ties), ties, stage, units=placed)
        shares = (placed.p_mw - units.min_p_mw)[space.ranged] / (units.max_p_mw - units.min_p_mw)[space.ranged]
        decision[self._genes] = np.r_[self._site_of[placed.bus], np.rint(shares * space.upper[len(units) :])]
        decision[self._points] = reached.state
        return reached._replace(state=decision)
