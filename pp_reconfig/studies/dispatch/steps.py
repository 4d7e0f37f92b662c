"""`dispatch=True`: one switch state, and set points for each scenario."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements import controllables as tables
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import UnsupportedError
from pp_reconfig.grid.controllables import Fleet
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.kernels import Floats
from pp_reconfig.pipeline.confirm import confirm
from pp_reconfig.pipeline.evaluators import with_options
from pp_reconfig.pipeline.reading import Reading
from pp_reconfig.pipeline.request import Request
from pp_reconfig.pipeline.study import Findings, Term
from pp_reconfig.pipeline.year import Year
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.conic.dispatching import DispatchedNetwork, HeldSchedule
from pp_reconfig.search.conic.relaxation import band_of, require_modelled, tariff_of
from pp_reconfig.search.contracts import Objective
from pp_reconfig.search.driver import Search
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.registry import name_of, resolve
from pp_reconfig.search.rules.limits import Bounds, Violation, checks_of, tabulate
from pp_reconfig.search.rules.passes import Answer, Passes
from pp_reconfig.search.scoring.criteria import Constraint, build_objective
from pp_reconfig.search.spaces.contract import Decisions
from pp_reconfig.search.state import Solved
from pp_reconfig.solvers.ac.source_power import source_power
from pp_reconfig.solvers.conic.dispatch import SOURCE_SLACK_MVA, Dispatched, Dispatcher
from pp_reconfig.studies.dispatch.operating_cost import OperatingCost
from pp_reconfig.studies.dispatch.result import DispatchResult
from pp_reconfig.studies.dispatch.series import DispatchedAsNeeded, can_be_dispatched
from pp_reconfig.studies.switching.steps import Reconfiguration
from pp_reconfig.wording import listing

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


class _SourceExcess(Objective):
    """In MW and Mvar beyond those limits of the sources that only dispatch knows."""

    fast = False

    def __init__(self, dispatcher: Dispatcher, fleet: Fleet) -> None:
        self._dispatcher, self._fleet = dispatcher, fleet

    def supply(self, settings: Settings) -> Any:
        return source_power(self._dispatcher.flow, self._dispatcher.scheduled(settings))[0]

    def values(self, solved: Solved) -> Floats:
        fleet, base = self._fleet, self._dispatcher.grid.sn_mva
        excess = np.array([fleet.source_excess(self.supply(solved.settings[[row]])) for row in range(len(solved))])
        return np.maximum(base * excess - SOURCE_SLACK_MVA, 0.0).sum(axis=(1, 2))


class DispatchReconfiguration(Reconfiguration):
    """`evaluator` leaves the devices as found. Each problem has one that schedules them within its own limits."""

    _dispatched_year: Year | None = None

    def __init__(self, net: pandapowerNet, decisions: Any, terms: Sequence[Term], request: Request) -> None:
        self._plugin = resolve("evaluator", "dispatch" if request.evaluator is None else request.evaluator)
        if not self._plugin.dispatches:
            raise UnsupportedError(f"{_WHAT} cannot be combined with evaluator={name_of(request.evaluator)!r}.")
        self._options = request.evaluator_options
        super().__init__(net, decisions, terms, replace(request, evaluator=None, evaluator_options=None))
        if self._fleet.is_empty:
            self.notes.append(
                "Nothing is dispatched: no sgen or storage has controllable=True, and no shunt has max_step above 1."
            )

    def take(self, model: NetModel) -> None:
        require_modelled(model, _WHAT)
        super().take(model)
        self._tariff, self._fleet = tariff_of(self.objectives[0], model, self.space, _WHAT), tables.read_fleet(model)
        self._share_out_the_sources()

    def problem(self, bounds: Bounds, budget: Budget) -> Problem:
        dispatcher = Dispatcher(self.model.grid, self._within(self._fleet, bounds), band_of(bounds), self._tariff)
        evaluator = with_options(self._plugin, DispatchedNetwork(self.model, dispatcher), self._options)
        objectives, constraints = self.criteria(evaluator, self.space)
        if self._other_limits.limits_sources:
            constraints.append(Constraint(_SOURCES, _SourceExcess(dispatcher, self._other_limits)))
        return Problem(self.space, evaluator, objectives, bounds, constraints, budget, self.request.seed)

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

    def searched(self, search: Search, problem: Problem) -> Stopped:
        """Rounded steps make a schedule good, not proven, so trying every switch state proves nothing."""
        return Stopped.FINISHED if (stopped := search.run(problem)) == Stopped.EXHAUSTED else stopped

    def within_limits(self, passes: Passes, seeds: Decisions | None) -> Answer:
        """A schedule that breaks least may break something new, so its relief of each violation is also tried alone."""
        answer = super().within_limits(passes, seeds)
        if answer.standing is None or not answer.holds or self._fleet.is_empty:
            return answer

        def can_hold(bounds: Bounds) -> bool:
            return bool(bounds.excess(self.problem(bounds, Budget(progress=False)).flows(answer.best))[0] == 0)

        tighter = answer.standing.tightened(answer.problem.bounds, can_hold)
        return answer if tighter is None else passes.further(self.problem, tighter, answer)

    def year_for(self, year: Year, answer: Answer) -> Year:
        bounds, target = answer.claimed(answer.problem.flows(answer.best)), self.state_of(answer.best)

        def dispatcher_for(steps: NetModel) -> Dispatcher:
            tariff = tariff_of(build_objective("losses", steps, self.space), steps, self.space, _WHAT)
            return Dispatcher(steps.grid, self._within(tables.read_fleet(steps), bounds), band_of(bounds), tariff)

        can_be = not self._fleet.is_empty and can_be_dispatched(year, target, bounds)
        self._dispatched_year = year.by(partial(DispatchedAsNeeded, bounds, dispatcher_for)) if can_be else None
        return self._dispatched_year or year

    def result(self, findings: Findings) -> DispatchResult:
        fields, objective = self.fields(findings), findings.answer.problem.objectives[0]
        parts = objective.parts(findings.solved) if isinstance(objective, OperatingCost) else {}
        fields["violations"] = self._with_sources_named(findings.violations, findings.targets[0])
        fields["lower_bound"] = self.lower_bound(findings)
        fields["saving_per_year"] = None  # the losses are only a part of `costs`
        return DispatchResult(
            **fields,
            schedule={key: frame.copy() for key, frame in self._set_points.items()},
            stored_mwh=tables.stored_table(self.model, self.dispatcher.fleet, self._dispatched.schedule),
            costs=pd.Series({name: values[0] for name, values in parts.items()}, dtype=float),
            dispatch_status=self._dispatched.status,
            _set_points=self._set_points,
        )

    def read_after(
        self, answer: Answer, targets: list[Settings], before: Reading, effort: tuple[Search, Budget]
    ) -> list[Reading]:
        return [self._read_scheduled(answer, targets[0])]

    def _read_scheduled(self, answer: Answer, target: Settings) -> Reading:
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

    def year_notes(self, year: Year, targets: list[Settings]) -> list[str]:
        if self._fleet.is_empty:
            return super().year_notes(year, targets)
        steps, labels = f"all {len(year.labels):,} steps", year.labels[self.joined]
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

    def plan(self, target: Settings, ends: tuple[Flows, Flows] | None = None) -> pd.DataFrame:
        return self.plan_by(self.model, HeldSchedule(self.dispatcher, target), target, ends)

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
