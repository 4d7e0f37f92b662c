"""`dispatch=True`: one switch state, and set points for each scenario."""

import copy
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.random import Generator
from pandapower import pandapowerNet

from pp_reconfig.adapter import fleet as tables
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.kernels import Floats
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.contracts import Evaluator, Objective
from pp_reconfig.search.criteria import Constraint, build_objective
from pp_reconfig.search.dispatching import DispatchedNetwork, HeldSchedule, alternate
from pp_reconfig.search.driver import Search
from pp_reconfig.search.limits import Bounds, Violation, tabulate
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.registry import name_of, resolve
from pp_reconfig.search.relaxation import band_of, require_modelled, tariff_of
from pp_reconfig.search.state import Solved
from pp_reconfig.search.workers import Workers
from pp_reconfig.solvers.conic.dispatch import SOURCE_SLACK_MVA, Dispatched, Dispatcher
from pp_reconfig.solvers.supply import source_power
from pp_reconfig.studies.confirm import confirm
from pp_reconfig.studies.cost import OperatingCost
from pp_reconfig.studies.plan import switching_plan
from pp_reconfig.studies.reconfiguration import Reconfiguration, no_solution
from pp_reconfig.studies.results import PlotKind, ReconfigurationResult, Summary

# So few states that dispatching them all is as quick as searching.
_FEW_STATES = 24
_SOURCES = "the limits of ext_grid"

_REMARKS = {
    "repaired": "The conic relaxation was loose here, by up to {kva:.3g} kVA of invented losses. The schedule was "
    "repaired to a true power flow; it may not be the cheapest.",
    "inexact": "The conic model does not match the power flow in this state, and repairing it did not succeed. "
    "The figures are those of runpp; a better schedule may exist.",
    "infeasible": "No schedule meets the limits in this switch state.",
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
        from pp_reconfig.report.dispatch import plot_schedule

        return plot_schedule(self, ax)

    def __repr__(self) -> str:
        from pp_reconfig.report.dispatch import dispatch_text

        return dispatch_text(self)


class _SourceExcess(Objective):
    """In MW and Mvar beyond the limits of the sources."""

    fast = False

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher

    def supply(self, settings: Settings) -> Any:
        return source_power(self._dispatcher.flow, self._dispatcher.scheduled(settings))

    def values(self, solved: Solved) -> Floats:
        fleet, base = self._dispatcher.fleet, self._dispatcher.grid.sn_mva
        excess = np.array([fleet.source_excess(self.supply(solved.settings[[row]])) for row in range(len(solved))])
        return np.maximum(base * excess - SOURCE_SLACK_MVA, 0.0).sum(axis=(1, 2))


class DispatchReconfiguration(Reconfiguration):
    def build_evaluator(self) -> Evaluator:
        model, request, what = self.model, self.request, "dispatch=True"
        if request.evaluator not in (None, "dispatch"):
            raise UnsupportedError(f"{what} cannot be combined with evaluator={name_of(request.evaluator)!r}.")
        require_modelled(model, what)
        tariff = tariff_of(build_objective(request.objective, model, self.space), model, self.space, what)
        band = band_of(Bounds.of(model.grid, request.limits))
        self.dispatcher = Dispatcher(model.grid, tables.read_fleet(model), band, tariff)
        if self.dispatcher.fleet.is_empty:
            self.notes.append(
                "Nothing is dispatched: no sgen or storage has controllable=True, and no shunt has max_step above 1."
            )
        return resolve("evaluator", "dispatch")(DispatchedNetwork(model, self.dispatcher))

    def pose(self, budget: Budget) -> Problem:
        posed = super().pose(budget)
        sources = [Constraint(_SOURCES, _SourceExcess(self.dispatcher))] * self.dispatcher.fleet.limits_sources
        constraints = [*posed.constraints, *sources]
        return Problem(
            self.space, posed.evaluator, posed.objectives, posed.bounds, constraints, budget, self.search.seed
        )

    def run(self) -> DispatchResult:
        search = self.search
        if search.name == "auto":
            search = Search(self._alternate, None, search.seed)
            search.workers = self.search.workers
        stopped = search.run(self.problem)
        if not self.problem.best_scores.solved[0]:
            raise no_solution(self.problem, stopped)
        # Rounded steps make a schedule good, not proven, so trying every switch state proves nothing.
        return DispatchResult(**self.findings(Stopped.FINISHED if stopped == Stopped.EXHAUSTED else stopped))

    def _alternate(self, problem: Problem, rng: Generator) -> None:
        if problem.space.count() <= _FEW_STATES:
            for decisions in problem.space.enumerate():
                problem.evaluate(decisions)
            return
        inner = copy.copy(self.search)
        inner.workers = Workers()
        alternate(problem, inner.run)

    def confirmed(self, settings: Settings, what: str) -> Flows:
        """Without a schedule, which is how the net was found. `findings` confirms the answer with its own."""
        if (settings.closed != self.model.grid.devices.closed).any():
            return self._after
        flows, notes = confirm(self.model, settings, self.dispatcher.flow.solve(settings), what)
        self.notes += notes
        self._before = flows
        return self._after

    def plan(self, target: Settings, ends: tuple[Flows, Flows]) -> pd.DataFrame:
        return switching_plan(self.model, HeldSchedule(self.dispatcher, target), self.problem.bounds, target, ends)

    def findings(self, stopped: Stopped) -> dict[str, Any]:
        model, problem, fleet = self.model, self.problem, self.dispatcher.fleet
        target = self.space.settings(problem.best[None])
        dispatched = self.dispatcher.dispatch(target)
        set_points = tables.schedule_tables(model, fleet, dispatched.schedule)
        scheduled = tables.with_set_points(model, set_points)
        self._after, notes = confirm(scheduled, target, problem.evaluator.solve(target), "the schedule")
        self.notes += [*notes, *_remarks(dispatched)]
        found = super().findings(stopped)
        objective = problem.objectives[0]
        solved = Solved(problem.evaluator.network, target, self._after, self.space.operations(problem.best[None]))
        parts = objective.parts(solved) if isinstance(objective, OperatingCost) else {}
        return found | {
            "before": Summary.of(self._before, model.grid),
            "violations": self._with_sources_named(found["violations"], target),
            "lower_bound": problem.lower_bound,
            "schedule": {key: frame.copy() for key, frame in set_points.items()},
            "stored_mwh": tables.stored_table(model, fleet, dispatched.schedule),
            "costs": pd.Series({name: values[0] for name, values in parts.items()}, dtype=float),
            "dispatch_status": dispatched.status,
            "_set_points": set_points,
            "_evidence": replace(found["_evidence"], before=self._before),
        }

    def _with_sources_named(self, violations: pd.DataFrame, target: Settings) -> pd.DataFrame:
        if not (is_source := violations.quantity == _SOURCES).any():
            return violations
        fleet, base = self.dispatcher.fleet, self.model.grid.sn_mva
        supply = _SourceExcess(self.dispatcher).supply(target)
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
