"""`dispatch=True`: one switch state, and set points for each scenario."""

import copy
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.random import Generator
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements import controllables as tables
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.grid.controllables import Fleet
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.kernels import Floats
from pp_reconfig.pipeline.confirm import confirm
from pp_reconfig.pipeline.plan.steps import switching_plan
from pp_reconfig.pipeline.reading import Reading
from pp_reconfig.pipeline.year import Year
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.conic.dispatching import DispatchedNetwork, HeldSchedule, alternate
from pp_reconfig.search.conic.relaxation import band_of, require_modelled, tariff_of
from pp_reconfig.search.contracts import Evaluator, Objective
from pp_reconfig.search.criteria import Constraint, build_constraints, build_objective
from pp_reconfig.search.driver import Search
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.registry import name_of, resolve
from pp_reconfig.search.rules.limits import Bounds, Violation, checks_of, tabulate
from pp_reconfig.search.rules.passes import Answer, Passes
from pp_reconfig.search.rules.standing import Standing
from pp_reconfig.search.spaces.contract import Decisions
from pp_reconfig.search.spaces.radial import RadialSpace
from pp_reconfig.search.state import Solved
from pp_reconfig.search.workers import Workers
from pp_reconfig.solvers.ac.source_power import source_power
from pp_reconfig.solvers.conic.dispatch import SOURCE_SLACK_MVA, Dispatched, Dispatcher
from pp_reconfig.studies.dispatch.operating_cost import OperatingCost
from pp_reconfig.studies.dispatch.series import DispatchedAsNeeded, can_be_dispatched
from pp_reconfig.studies.switching.result import PlotKind, ReconfigurationResult
from pp_reconfig.studies.switching.steps import Reconfiguration
from pp_reconfig.wording import listing

# So few states that dispatching them all is as quick as searching.
_FEW_STATES = 24
_WHAT = "dispatch=True"
_SOURCES = "the limits of ext_grid"

_REMARKS = {
    "repaired": "The conic relaxation was loose here, by up to {kva:.3g} kVA of invented losses. The schedule was "
    "repaired to a true power flow; it may not be the cheapest.",
    "inexact": "The conic model does not match the power flow in this state, and repairing it did not succeed. "
    "The figures are those of runpp; a better schedule may exist.",
    "infeasible": "No schedule was found that meets the limits in this switch state.",
    "time_limit": "The solver of the schedule ran out of time. The devices are left as found, the batteries at rest.",
    "numerical_failure": "The solver of the schedule failed numerically. The devices are left as found, the "
    "batteries at rest.",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DispatchResult(ReconfigurationResult):
    """`before` is the net as found, without dispatch. `after` has the new switch state and the schedule."""

    #: `{("sgen", "p_mw"): DataFrame, ...}`, with a row per scenario and a column per controlled element.
    schedule: dict[tuple[str, str], pd.DataFrame]
    #: The energy in each battery, by the hour at which a period begins or ends.
    stored_mwh: pd.DataFrame
    #: The parts of an `OperatingCost`; empty with another objective.
    costs: pd.Series
    #: "optimal", "repaired", "inexact", "infeasible", "time_limit" or "numerical_failure".
    dispatch_status: str
    _set_points: dict[tuple[str, str], pd.DataFrame] = field(kw_only=True)

    def apply(self, net: pandapowerNet, scenario: int | None = None) -> None:
        """Write the switch state, and the set points of one scenario, counted from 0. The loads stay as they are.

        The controlled sgens and storages get a `scaling` of 1. Among several scenarios, None writes no set point.
        """
        n = len(self._evidence.after.weights)
        if scenario is not None and (
            isinstance(scenario, bool) or not isinstance(scenario, Integral) or not 0 <= scenario < n
        ):
            raise InputError(f"scenario is {scenario!r}; it must be a whole number from 0 to {n - 1}.")
        tables.require_same_devices(net, self._evidence.model.net, self._set_points)
        super().apply(net)
        tables.write_set_points(net, self._set_points, 0 if n == 1 else scenario)

    def plot(self, kind: PlotKind | Literal["schedule"] = "schedule", *, ax: Any = None) -> Any:
        """Draw the schedule over the day, or any plot of a reconfiguration, and return the axes."""
        if kind != "schedule":
            return super().plot(kind, ax=ax)
        from pp_reconfig.studies.dispatch.views import plot_schedule

        return plot_schedule(self, ax)

    def __repr__(self) -> str:
        from pp_reconfig.studies.dispatch.views import dispatch_text

        return dispatch_text(self)


class _SourceExcess(Objective):
    """In MW and Mvar beyond those limits of the sources that only dispatch knows."""

    fast = False

    def __init__(self, dispatcher: Dispatcher, fleet: Fleet) -> None:
        self._dispatcher, self._fleet = dispatcher, fleet

    def supply(self, settings: Settings) -> Any:
        return source_power(self._dispatcher.flow, self._dispatcher.scheduled(settings))

    def values(self, solved: Solved) -> Floats:
        fleet, base = self._fleet, self._dispatcher.grid.sn_mva
        excess = np.array([fleet.source_excess(self.supply(solved.settings[[row]])) for row in range(len(solved))])
        return np.maximum(base * excess - SOURCE_SLACK_MVA, 0.0).sum(axis=(1, 2))


class DispatchReconfiguration(Reconfiguration):
    """`evaluator` leaves the devices as found. Each problem has one that schedules them within its own limits."""

    _dispatched_year: Year | None = None

    def build_evaluator(self, model: NetModel) -> Evaluator:
        if self.request.evaluator not in (None, "dispatch"):
            raise UnsupportedError(f"{_WHAT} cannot be combined with evaluator={name_of(self.request.evaluator)!r}.")
        return resolve("evaluator", "compiled")(model)

    def take(self, model: NetModel, states: RadialSpace | None) -> None:
        require_modelled(model, _WHAT)
        super().take(model, states)
        self._tariff, self._fleet = tariff_of(self.objective, model, self.states, _WHAT), tables.read_fleet(model)
        self._share_out_the_sources()

    def problem(self, bounds: Bounds, budget: Budget) -> Problem:
        dispatcher = Dispatcher(self.model.grid, self._within(self._fleet, bounds), band_of(bounds), self._tariff)
        network, request = DispatchedNetwork(self.model, dispatcher), self.request
        objective = build_objective(request.objective, network, self.states)
        constraints = build_constraints(request.constraints, network, self.states)
        if self._other_limits.limits_sources:
            constraints.append(Constraint(_SOURCES, _SourceExcess(dispatcher, self._other_limits)))
        evaluator = resolve("evaluator", "dispatch")(network)
        return Problem(self.states, evaluator, [objective], bounds, constraints, budget, self.search.seed)

    def _within(self, fleet: Fleet, bounds: Bounds) -> Fleet:
        """With each `max_p_mw` of an ext_grid where `bounds` has it, less what a schedule may be off by."""
        checks, high = checks_of(bounds), fleet.source_high.copy()
        for check, source in self._rated_sources.items():
            most_mw = checks.level[check] / checks.ratings[check - checks.starts[2]].scale
            high[source, 0] = (most_mw - 1.01 * SOURCE_SLACK_MVA) / self.model.grid.sn_mva
        return replace(fleet, source_high=high)

    def _share_out_the_sources(self) -> None:
        """A `max_p_mw` is a limit like any other. One that equals `min_p_mw` is a set point, met within a slack."""
        checks, fleet = checks_of(self.bounds), self._fleet
        level, high = checks.level.copy(), fleet.source_high.copy()
        self._rated_sources: dict[int, int] = {}
        for check, rating in enumerate(checks.ratings, start=checks.starts[2]):
            if rating.element == "ext_grid" and rating.buses is not None and rating.n_sources == 1:
                source = int(np.isin(self.model.grid.graph.sources, rating.buses).argmax())
                if level[check] < np.inf and fleet.source_low[source, 0] < high[source, 0]:
                    self._rated_sources[check], high[source, 0] = source, np.inf
                else:
                    level[check] = np.inf
        self.bounds, self._other_limits = checks.at_levels(level), replace(fleet, source_high=high)

    def searched(self, problem: Problem) -> Stopped:
        search = self.search
        if search.name == "auto":
            search = Search(self._alternate, None, search.seed)
            search.workers = self.search.workers
        # Rounded steps make a schedule good, not proven, so trying every switch state proves nothing.
        return Stopped.FINISHED if (stopped := search.run(problem)) == Stopped.EXHAUSTED else stopped

    def within_rules(self, passes: Passes, standing: Standing | None, seeds: Decisions | None) -> Answer:
        """A schedule that breaks least may break something new, so its relief of each violation is also tried alone."""
        answer = super().within_rules(passes, standing, seeds)
        if answer.standing is None or not answer.holds or self._fleet.is_empty:
            return answer

        def can_hold(bounds: Bounds) -> bool:
            return bool(bounds.excess(self.problem(bounds, Budget(progress=False)).flows(answer.best))[0] == 0)

        tighter = answer.standing.tightened(answer.problem.bounds, can_hold)
        return answer if tighter is None else passes.further(self.problem, tighter, answer)

    def year_for(self, year: Year, answer: Answer) -> Year:
        bounds, target = answer.claimed(answer.problem.flows(answer.best)), self.states.settings(answer.best[None])

        def dispatcher_for(steps: NetModel) -> Dispatcher:
            tariff = tariff_of(build_objective("losses", steps, self.states), steps, self.states, _WHAT)
            return Dispatcher(steps.grid, self._within(tables.read_fleet(steps), bounds), band_of(bounds), tariff)

        can_be = not self._fleet.is_empty and can_be_dispatched(year, target, bounds)
        self._dispatched_year = year.by(partial(DispatchedAsNeeded, bounds, dispatcher_for)) if can_be else None
        return self._dispatched_year or year

    def run(self) -> DispatchResult:
        if self._fleet.is_empty:
            self.notes.append(
                "Nothing is dispatched: no sgen or storage has controllable=True, and no shunt has max_step above 1."
            )
        found = self.findings()
        model, problem, target = self.model, self.last.problem, found["_evidence"].target
        fleet, schedule, objective = self.dispatcher.fleet, self._dispatched.schedule, problem.objectives[0]
        operations = self.states.operations(self.last.best[None])
        solved = Solved(problem.evaluator.network, target, found["_evidence"].after, operations)
        parts = objective.parts(solved) if isinstance(objective, OperatingCost) else {}
        found["violations"] = self._with_sources_named(found["violations"], target)
        found["lower_bound"] = self.lower_bound()
        return DispatchResult(
            **found,
            schedule={key: frame.copy() for key, frame in self._set_points.items()},
            stored_mwh=tables.stored_table(model, fleet, schedule),
            costs=pd.Series({name: values[0] for name, values in parts.items()}, dtype=float),
            dispatch_status=self._dispatched.status,
            _set_points=self._set_points,
        )

    def _alternate(self, problem: Problem, rng: Generator) -> None:
        if problem.space.count() <= _FEW_STATES:
            for decisions in problem.space.enumerate():
                problem.evaluate(decisions)
            return
        inner = copy.copy(self.search)
        inner.workers = Workers()
        alternate(problem, inner.run)

    def read_answer(self, answer: Answer, target: Settings, before: Reading) -> Reading:
        evaluator = answer.problem.evaluator
        assert isinstance(evaluator.network, DispatchedNetwork)
        self.dispatcher = evaluator.network.dispatcher
        self._dispatched = self.dispatcher.dispatch(target)
        if answer.standing is not None and self._dispatched.status in ("optimal", "repaired"):  # within moved limits
            self._dispatched = self._dispatched._replace(status="infeasible")
        self._set_points = tables.schedule_tables(self.model, self.dispatcher.fleet, self._dispatched.schedule)
        scheduled = tables.with_set_points(self.model, self._set_points)
        flows, notes = confirm(scheduled, target, evaluator.solve(target), "the schedule")
        self.notes += [*notes, *_remarks(self._dispatched)]
        reading = Reading.of(self.bounds, flows, self.year if self._fleet.is_empty else self._dispatched_year, target)
        if reading.record is None or self._fleet.is_empty:
            return reading
        stress = np.fmax(reading.record.stress, checks_of(self.bounds).stress(flows)[0])
        return replace(reading, record=replace(reading.record, stress=stress))

    def year_notes(self, target: Settings) -> list[str]:
        if self.year is None or self._fleet.is_empty:
            return super().year_notes(target)
        steps, labels = f"all {len(self.year.labels):,} steps", self.year.labels[self.joined]
        notes = [f"The last rows of the schedule are the steps {listing(labels, len(labels))}."] * bool(self.joined)
        if self._dispatched_year is None:
            return [
                f"Of {steps}, too many need set points to schedule them all. For each limit the worst was scheduled; "
                "that the others can keep the limits is not proven. The figures afterwards are those of the schedule.",
                *notes,
            ]
        batteries = " The energy of the batteries was not followed through them." * bool(len(self._fleet.stores.e_low))
        return [
            f"The limits, voltages and loading are those of the schedule and of {steps}. A step that breaks a limit "
            f"with the devices as found was given set points of its own.{batteries}",
            *notes,
        ]

    def plan(self, target: Settings, ends: tuple[Flows, Flows]) -> pd.DataFrame:
        held = HeldSchedule(self.dispatcher, target)
        return switching_plan(self.model, held, self.bounds, self.states, target, ends)

    def _with_sources_named(self, violations: pd.DataFrame, target: Settings) -> pd.DataFrame:
        if not (is_source := violations.quantity == _SOURCES).any():
            return violations
        fleet, base = self._other_limits, self.model.grid.sn_mva
        supply = _SourceExcess(self.dispatcher, fleet).supply(target)
        rows = []
        for source, part in np.argwhere(base * fleet.source_excess(supply) > SOURCE_SLACK_MVA):
            values = (supply.real, supply.imag)[part][:, source]
            low, high = fleet.source_low[source, part], fleet.source_high[source, part]
            value, limit = (values.min(), low) if low - values.min() > values.max() - high else (values.max(), high)
            label, quantity = tables.source_label(self.model, source), ("p_mw", "q_mvar")[part]
            rows.append(Violation("ext_grid", label, quantity, base * value, base * limit, base * abs(value - limit)))
        return pd.concat([violations[~is_source], tabulate(rows)], ignore_index=True)


def _remarks(dispatched: Dispatched) -> list[str]:
    remark = _REMARKS.get(dispatched.status)
    return [] if remark is None else [remark.format(kva=1000 * dispatched.looseness_mva)]
