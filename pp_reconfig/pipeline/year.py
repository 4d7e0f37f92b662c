"""A state in every step of the series that its scenarios were reduced from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.profiles import Series
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.adapter.operating_points.series import step_labels, steps_alone, still_stand_for, with_steps
from pp_reconfig.adapter.operating_points.uncertainty import UncertainModel
from pp_reconfig.grid.flows import Change, Flows, Settings
from pp_reconfig.kernels import Floats, Ints
from pp_reconfig.pipeline.confirm import confirm, network_of
from pp_reconfig.pipeline.evaluators import Build, build_evaluator, quickest
from pp_reconfig.pipeline.request import Request
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.interval_evaluator import IntervalEvaluator
from pp_reconfig.search.rules.limits import SLACK, Bounds, checks_of

#: A search goes on this often with further steps.
MOST_ROUNDS = 12
_STEPS_PER_ROUND = 8
_MOST_STEPS_BY_RUNPP = 200
# In steps times branches.
VALUES_PER_PART = 500_000
_VALUES_KEPT = 20_000_000


@dataclass(frozen=True, eq=False)
class Record:
    """One state over all steps, per check. Where a step has no solution, the rest is not known."""

    stress: Floats
    step: Ints  # the worst
    hours: Floats  # beyond the limit
    energy_loss_mwh: float = np.nan
    unsolved: int | None = None
    #: The losses in each step.
    loss_mw: Floats | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Portable(Settings):
    """A state whose decisions add something that depends on the operating point."""

    key: bytes
    #: The same decision in other scenarios, for an evaluator that repeats them so often.
    in_model: Callable[[NetModel, int], Settings]
    #: Other scenarios, with the series that the decision follows.
    with_own_series: Callable[[Scenarios], Scenarios]


class Year:
    """A series of any length, for one net. `build` gives the evaluator of some of its steps."""

    def __init__(self, model: NetModel, scenarios: Scenarios, series: Series, bounds: Bounds, build: Build) -> None:
        self._model, self._scenarios, self.series, self.build = model, scenarios, series, build
        self._checks, self.labels = checks_of(bounds), step_labels(series)
        self._kept: dict[int, tuple[Evaluator, NetModel]] = {}
        self._records: dict[bytes, Record] = {}

    @classmethod
    def of(cls, model: NetModel, bounds: Bounds, build: Build, is_fast: bool) -> "tuple[Year | None, list[str]]":
        """None without a series, and with a note where its steps cannot be checked."""
        if (scenarios := model.scenarios) is None or (series := scenarios._series) is None:
            return None, []
        if not still_stand_for(scenarios, series):
            return None, [unchecked(series, "the scenarios were changed after the reduction")]
        if not is_fast and len(step_labels(series)) > _MOST_STEPS_BY_RUNPP:
            return None, [unchecked(series, "this study needs runpp, which takes too long for so many")]
        return cls(model, scenarios, series, bounds, build), []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    def by(self, build: Build) -> "Year":
        """The same steps with another evaluator."""
        return Year(self._model, self._scenarios, self.series, self._checks.bounds, build)

    def joined_by(self, steps: list[int]) -> NetModel:
        """The net in its scenarios and in these steps."""
        return self._model.in_scenarios(with_steps(self._scenarios, self.series, steps)) if steps else self._model

    def breaking(self, state: Settings, bounds: Bounds, joined: list[int]) -> list[int]:
        """The further steps that tell most about where the state breaks `bounds`."""
        record, checks = self.record(state), checks_of(bounds)
        if record.unsolved is not None:
            return [record.unsolved] * (record.unsolved not in joined)
        broken = np.flatnonzero(checks.broken(record.stress))
        steps = record.step[broken[np.argsort(checks.level[broken] - record.stress[broken], kind="stable")]]
        return [step for step in dict.fromkeys(steps.tolist()) if step not in joined][:_STEPS_PER_ROUND]

    def record(self, state: Settings) -> Record:
        if (key := state.closed.tobytes() + (state.key if isinstance(state, Portable) else b"")) not in self._records:
            self._records[key] = self._through(state)
        return self._records[key]

    def confirm(self, state: Settings, what: str) -> tuple[str, ...]:
        """Have pandapower solve the steps that give the extremes, and that of the worst violation."""
        record, checks = self.record(state), self._checks
        if record.unsolved is not None:
            return (f"The power flow of {what} has no solution in step {self.labels[record.unsolved]}.",)
        stress = np.nan_to_num(record.stress, nan=-np.inf)
        kinds = np.split(np.arange(len(stress)), checks.starts)[:3]
        worst = [kind[stress[kind].argmax()] for kind in kinds if len(kind)] + [(stress - checks.level).argmax()]
        evaluator, model = self._in(np.unique(record.step[worst]).tolist())
        state = state_in(state, evaluator, model)
        return confirm(
            network_of(evaluator, model), state, evaluator.solve(state), f"{what} in its extreme steps", evaluator
        )[1]

    def note(self, joined: list[int], before: Settings | None = None, after: Settings | None = None) -> str:
        note = f"The limits, voltages and loading are those of all {len(self.labels):,} steps. "
        note += f"The search used {len(self._scenarios)} scenarios"
        note += f", and {len(joined)} of the steps for the limits." if joined else "."
        if before is not None and after is not None:
            energies = [self.record(state).energy_loss_mwh for state in (before, after)]
            if np.isfinite(energies).all():
                note += " Over all the steps the losses are {:.2f} MWh before and {:.2f} MWh after.".format(*energies)
        return note

    def _in(self, steps: slice | list[int]) -> tuple[Evaluator, NetModel]:
        model = self._model.in_scenarios(steps_alone(self._scenarios, self.series, steps))
        return self.build(model), model

    def _parts(self) -> Iterator[tuple[int, int, tuple[Evaluator, NetModel]]]:
        n, width = len(self.labels), self._model.grid.n_branch + 1
        size = max(VALUES_PER_PART // width, 16)
        for low in range(0, n, size):
            part = self._kept.get(low) or self._in(slice(low, low + size))
            if (low + size) * width <= _VALUES_KEPT:
                self._kept[low] = part
            yield low, min(low + size, n), part

    def _through(self, state: Settings) -> Record:
        level = self._checks.level
        stress, step, count = np.full(len(level), np.nan), np.zeros(len(level), int), np.zeros(len(level))
        energy, losses = 0.0, []
        for low, high, (evaluator, model) in self._parts():
            flows = evaluator.solve(state_in(state, evaluator, model))
            if not flows.converged[0]:
                return Record(stress * np.nan, step, count * np.nan, unsolved=self._first_unsolved(state, low, high))
            in_steps = by_step(self._checks.by_case(flows), evaluator, high - low)
            at = in_steps.argmax(axis=1)
            worst = in_steps[np.arange(len(at)), at]
            is_worse = ~(worst <= stress)
            stress[is_worse], step[is_worse] = worst[is_worse], low + at[is_worse]
            broken = np.flatnonzero(self._checks.broken(worst))
            count[broken] += (in_steps[broken] > level[broken, None] + SLACK).sum(axis=1)
            energy += float(flows.mean(flows.loss_mw)[0]) * (high - low)
            losses.append(flows.loss_mw[0])
        by_step_mw = np.concatenate(losses) if sum(map(len, losses)) == len(self.labels) else None
        return Record(stress, step, count * self.series.step_h, energy * self.series.step_h, loss_mw=by_step_mw)

    def _first_unsolved(self, state: Settings, low: int, high: int) -> int:
        while high - low > 1:
            evaluator, model = self._in(slice(low, middle := (low + high) // 2))
            low, high = (
                (middle, high) if evaluator.solve(state_in(state, evaluator, model)).converged[0] else (low, middle)
            )
        return low


def year_of(
    model: NetModel, bounds: Bounds, request: Request, evaluator: Evaluator, changes: Change = Change.SWITCHES
) -> tuple[Year | None, list[str]]:
    """By the evaluator of the study or, where that is slow, by a quicker one that gives the same figures."""
    if evaluator.fast or model.scenarios is None:
        return Year.of(model, bounds, partial(build_evaluator, request), is_fast=True)
    build = quickest(request, model, changes)
    return Year.of(model, bounds, build, build(model).fast)


def unchecked(series: Series, reason: str) -> str:
    n = len(step_labels(series))
    return f"The limits were checked in the scenarios only, and not in the {n:,} steps of their series: {reason}."


def worst_of(flows: Flows, bounds: Bounds, year: Year | None, state: Settings) -> Floats | None:
    """The stress of a state in its scenarios and in all steps. None where it has no solution in the scenarios."""
    if not flows.converged[0]:
        return None
    stress = checks_of(bounds).stress(flows)[0]
    return stress if year is None else np.fmax(stress, year.record(state).stress)


def state_in(state: Settings, evaluator: Evaluator, model: NetModel) -> Settings:
    """For an evaluator that was built on `model`."""
    if not isinstance(state, Portable):
        return state
    return state.in_model(model, 3 if isinstance(evaluator.network, UncertainModel) else 1)


def by_step(by_case: Floats, evaluator: Evaluator, n: int) -> Floats:
    """Intervals give blocks with a case per step; an evaluator of phases gives the cases of each step together."""
    if by_case.shape[1] == n:
        return by_case
    if isinstance(evaluator, IntervalEvaluator):
        return by_case.reshape(len(by_case), -1, n).max(axis=1)
    return by_case.reshape(len(by_case), n, -1).max(axis=2)
