"""Capacities that hold in every step of a series. A few steps decide them; all the others are checked afterwards."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.series import as_steps
from pp_reconfig.errors import NoSolutionError
from pp_reconfig.grid.flows import Settings
from pp_reconfig.kernels import Complexes, Floats, Ints
from pp_reconfig.pipeline.evaluators import Build
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.parallel.workers import Workers
from pp_reconfig.search.rules.limits import Bounds, checks_of
from pp_reconfig.search.rules.standing import GIVE, NOISE
from pp_reconfig.studies.hosting.headroom import Headroom, InPart, Units

# So many steps are solved together from the start.
_FEW_STEPS = 16
_VALUES_PER_PART = 150_000
_FEWEST_STEPS_PER_PART = 256
# Some questions go ahead, and find the deciding steps for the others.
_SCOUTS = 6
_QUESTIONS_PER_TASK = 1024


class Capacities(NamedTuple):
    mw: Floats
    check: Ints  # of a `Headroom`, or what `largest_sizes` puts in its place
    step: Ints  # in which that limit is met


class Timeline:
    """Without scenarios it has one step. `per_mw` is the demand of one MW of size in each."""

    def __init__(
        self, model: NetModel, build: Build, is_series: bool, per_mw: Complexes, bounds: Bounds, change_pu: float | None
    ) -> None:
        self.model, self._build, self._is_series, self.per_mw = model, build, is_series, per_mw
        self.bounds, self.max_change_pu = bounds, change_pu
        self.labels: pd.Index = pd.RangeIndex(1)
        self.hours: Floats = np.ones(1)
        if model.scenarios is not None:
            self.labels, hours, _ = as_steps(model.scenarios, is_series)
            self.hours = hours * (1.0 if is_series else model.scenarios.probability)
        self.found = Settings.of(model.grid, model.grid.devices.closed)
        #: The steps in which a unit does anything.
        self.running = np.flatnonzero(per_mw)
        self._extremes: list[int] = []
        #: The steps to begin with.
        self.deciding = self.running.tolist() if len(self.running) <= _FEW_STEPS else [int(np.abs(per_mw).argmax())]

    def evaluator(self, steps: Ints | list[int]) -> Evaluator:
        if (scenarios := self.model.scenarios) is None:
            return self._build(self.model)
        return self._build(self.model.in_scenarios(as_steps(scenarios, self._is_series)[2](np.array(steps))))

    def room(self, steps: Ints | list[int], evaluator: Evaluator | None = None) -> Headroom:
        return Headroom.of(evaluator or self.evaluator(steps), self.bounds, self.max_change_pu, self.per_mw[steps])

    def parts(self, steps: Ints) -> list[Ints]:
        size = max(_VALUES_PER_PART // (self.model.grid.n_bus + 1), _FEWEST_STEPS_PER_PART)
        return [steps[low : low + size] for low in range(0, len(steps), size)]

    def held_as_found(self, workers: Workers) -> "tuple[Timeline, Floats]":
        """With the limits that are broken as found moved, so that they get no worse; and the stress as found."""
        checks, parts = checks_of(self.bounds), self.parts(np.arange(len(self.labels)))
        stresses, steps = (np.array(each) for each in zip(*workers.map(_as_found, self, parts), strict=True))
        best, columns = np.nan_to_num(stresses, nan=-np.inf).argmax(axis=0), np.arange(len(checks.level))
        stress, step = stresses[best, columns], steps[best, columns]
        held = np.where(checks.broken(stress), stress + GIVE * checks.material + NOISE, checks.level)
        other = copy.copy(self)  # workers keep what they were sent
        other.bounds, room = checks.at_levels(held), np.nan_to_num(stress - held, nan=-np.inf)
        other._extremes = [
            int(step[kind[room[kind].argmax()]]) for kind in np.split(columns, checks.starts) if len(kind)
        ]
        other.deciding = list(dict.fromkeys([*self.deciding, *(at for at in other._extremes if self.per_mw[at])]))
        return other, stress

    def steps_for_states(self, limiting: int) -> list[int]:
        """With which a search of switch states begins. It must also hold the limits while the unit is off."""
        if len(self.labels) <= _FEW_STEPS:
            return list(range(len(self.labels)))
        return list(dict.fromkeys([limiting, *self._extremes]))

    def by_step(
        self, state: Settings, units: Units | None, mw: Floats, steps: Ints, room: Headroom | None = None
    ) -> Floats:
        """(step, check) for one question, with a size for each step. Steps without a solution are told apart."""
        room = room or self.room(steps)
        excess = room.excess(room.idle(state), units, mw[None], by_point=True)[0]
        if excess[0, 0] < np.inf or np.isnan(excess[0, 0]) or len(steps) == 1:
            return excess
        halves = np.array_split(np.arange(len(steps)), 2)
        return np.concatenate([self.by_step(state, units, mw[half], steps[half]) for half in halves])

    def capacities(
        self, state: Settings, units: Units, workers: Workers, budget: Budget, deciding: list[int] | None = None
    ) -> Capacities:
        """In a state that holds the limits with the units off. The steps that turn out to decide join `deciding`."""
        deciding, n = self.deciding if deciding is None else deciding, len(units.buses)
        if n > 2 * _SCOUTS and len(self.running) > _FEW_STEPS:
            self.capacities(state, units.of(np.linspace(0, n - 1, _SCOUTS).astype(int)), workers, budget, deciding)
        found = Capacities(np.zeros(n), np.zeros(n, int), np.zeros(n, int))
        todo, suspects = np.arange(n), self.running
        while len(todo):
            tasks = [todo[low : low + _QUESTIONS_PER_TASK] for low in range(0, len(todo), _QUESTIONS_PER_TASK)]
            items = [(state, units.of(rows), list(deciding)) for rows in tasks]
            with budget.showing("sizing", len(items)) as advance:
                for rows, own in zip(tasks, workers.map(_sized, self, items), strict=True):
                    found.mw[rows], found.check[rows], found.step[rows] = own
                    advance()
            worst, broken = self.breaking(
                state, units.of(todo), found.mw[todo], np.setdiff1d(suspects, deciding), workers, budget
            )
            deciding += np.unique(worst[worst >= 0]).tolist()
            # A step that holds at one size holds at a smaller one, unless a controller steps between them.
            todo, suspects = todo[worst >= 0], broken if self.model.controllers is None else suspects
        return found

    def breaking(
        self, state: Settings, units: Units, mw: Floats, steps: Ints, workers: Workers, budget: Budget
    ) -> tuple[Ints, Ints]:
        """For each question the step that breaks a limit most, or -1; and all the steps that break one."""
        most, worst, broken, parts = np.zeros(len(mw)), np.full(len(mw), -1), [steps[:0]], self.parts(steps)
        with budget.showing("steps", len(parts)) as advance:
            for excess, step, own in workers.map(_breaking, self, ((state, units, mw, part) for part in parts)):
                worst, most = np.where(excess > most, step, worst), np.maximum(excess, most)
                broken.append(own)
                advance()
        return worst, np.concatenate(broken)


def _as_found(timeline: Timeline, steps: Ints) -> tuple[Floats, Ints]:
    room = replace(timeline.room(steps), max_change_pu=None)
    if not (idle := room.idle(timeline.found)).flows.converged[0]:
        is_unsolved = timeline.by_step(timeline.found, None, np.zeros(len(steps)), steps, room)[:, 0] == np.inf
        when = "" if timeline.model.scenarios is None else f" in step {timeline.labels[steps[is_unsolved.argmax()]]}"
        raise NoSolutionError(f"The power flow of the net as found has no solution{when}, so nothing can be added.")
    by_step = room.excess(idle, None, np.zeros(1), by_point=True)[0]
    return checks_of(room.bounds).stress(idle.flows)[0], steps[by_step.argmax(axis=0)]


def _batches(room: Headroom, state: Settings, units: Units) -> Iterator[InPart]:
    return (batch for part in room.in_parts(state, units) for batch in part.batches())


def _sized(timeline: Timeline, task: tuple[Settings, Units, list[int]]) -> Capacities:
    state, units, steps = task
    found = Capacities(np.zeros(len(units.buses)), *np.zeros((2, len(units.buses)), int))
    for batch in _batches(timeline.room(steps), state, units):
        mw, check, _ = batch.room.largest(batch.idle, batch.units)
        at = np.zeros(len(mw), int)
        if len(steps) > 1:  # just beyond the size, since a size of 0 tells the steps apart by nothing
            beyond = batch.room.excess(batch.idle, batch.units, np.where(check < 0, mw, 1.0001 * mw + 1e-6), True)
            at = np.where(check[:, None] < 0, np.nanmax(beyond, axis=2), beyond[np.arange(len(mw)), :, check]).argmax(
                axis=1
            )
        found.mw[batch.rows], found.check[batch.rows] = mw, batch.in_the_whole(check)
        found.step[batch.rows] = np.array(steps)[at]
    return found


def _breaking(timeline: Timeline, task: tuple[Settings, Units, Floats, Ints]) -> tuple[Floats, Ints, Ints]:
    state, units, mw, steps = task
    most, worst, is_broken = np.zeros(len(mw)), np.zeros(len(mw), int), np.zeros(len(steps), bool)
    for batch in _batches(timeline.room(steps), state, units):
        excess = np.fmax.reduce(batch.room.excess(batch.idle, batch.units, mw[batch.rows]), axis=1)
        for at in np.flatnonzero(excess > 0).tolist():
            row = batch.rows[at]
            if excess[at] < np.inf:
                by_step = batch.room.excess(batch.idle, batch.units.of([at]), mw[[row]], by_point=True)[0]
            else:
                by_step = timeline.by_step(state, units.of([row]), np.full(len(steps), mw[row]), steps)
            by_step = np.fmax.reduce(by_step, axis=1)
            most[row], worst[row] = by_step.max(), steps[by_step.argmax()]
            is_broken |= by_step > 0
    return most, worst, steps[is_broken]
