"""One state against the limits: in its scenarios or, where they stand for a series, in every step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.adapter.operating_points.series import step_prices, year_hours
from pp_reconfig.errors import PluginError
from pp_reconfig.grid.flows import Flows, Settings, figures_of
from pp_reconfig.grid.model import rated_branches
from pp_reconfig.kernels import Floats
from pp_reconfig.pipeline.year import Record, Year
from pp_reconfig.search.contracts import Objective
from pp_reconfig.search.rules.limits import Bounds, Violation, checks_of, tabulate
from pp_reconfig.search.scoring.criteria import Constraint
from pp_reconfig.search.state import Solved
from pp_reconfig.wording import listing


@dataclass(frozen=True, kw_only=True)
class Summary:
    """One state as `runpp` solves it. The figures are NaN where it has no solution.

    With scenarios, `loss_mw` is the mean over time, and the voltages and loading are the worst of all: of all
    steps, where the scenarios were reduced from a series. Without a rated line or transformer the loading is NaN.
    """

    converged: bool
    loss_mw: float
    min_vm_pu: float
    max_vm_pu: float
    max_loading_percent: float
    #: None without scenarios.
    energy_loss_mwh: float | None


@dataclass(frozen=True, eq=False)
class Reading:
    bounds: Bounds
    flows: Flows  # of the scenarios
    record: Record | None = None
    step_labels: pd.Index | None = None

    @classmethod
    def of(cls, bounds: Bounds, flows: Flows, year: Year | None, state: Settings) -> "Reading":
        if year is None or not flows.converged[0]:
            return cls(bounds, flows)
        return cls(bounds, flows, year.record(state), year.labels)

    @property
    def solves(self) -> bool:
        return bool(self.flows.converged[0]) and (self.record is None or self.record.unsolved is None)

    @property
    def stress(self) -> Floats:
        """Per check. Where a step has no solution, it is that of the scenarios."""
        if self.record is not None and self.solves:
            return self.record.stress
        return checks_of(self.bounds).stress(self.flows)[0] * (1.0 if self.flows.converged[0] else np.nan)

    def figures(self) -> dict[str, float]:
        figures = {name: float(values[0]) for name, values in figures_of(self.flows, self.bounds.grid).items()}
        if self.record is None or not self.solves:
            return figures
        low, high, loading, _ = np.split(self.record.stress, checks_of(self.bounds).starts)
        figures |= {"min_vm_pu": -float(np.nanmax(low)), "max_vm_pu": float(np.nanmax(high))}
        if rated_branches(self.bounds.grid).any():
            figures["max_loading_percent"] = 100 * float(np.nanmax(loading, initial=0.0))
        return figures

    def summary(self) -> Summary:
        figures, has_hours = self.figures(), self.bounds.grid.cases.hours is not None
        energy = figures["loss_mw"] * float(self.bounds.grid.cases.weights.sum()) if has_hours else None
        return Summary(converged=bool(self.flows.converged[0]), energy_loss_mwh=energy, **figures)

    def cost_per_year(self, scenarios: Scenarios | None) -> float | None:
        """Of the losses: in every step where there is a series. None without a price."""
        if scenarios is None or (prices := scenarios.price_per_mwh) is None:
            return None
        in_steps = step_prices(scenarios) if np.ptp(prices) else prices[:1]
        if self.record is not None and self.record.loss_mw is not None and in_steps is not None:
            return float(np.mean(self.record.loss_mw * in_steps)) * year_hours(scenarios)
        # Steps that joined the scenarios come last, and weigh nothing. An evaluator of phases has cases for each.
        losses = (self.flows.loss_mw[0] * self.flows.weights).reshape(len(self.bounds.grid.cases.weights), -1)
        priced = np.resize(prices, len(losses)) @ losses.sum(axis=1)
        return float(priced / self.flows.weights.sum()) * year_hours(scenarios)

    def violations(
        self, before: "Reading", constraints: Sequence[Constraint] = (), states: tuple[Solved, Solved] | None = None
    ) -> pd.DataFrame:
        """What it breaks, the worst first. `states` are the net as found and this state, for the constraints."""
        checks, then = checks_of(self.bounds), before.stress
        by_check = checks.violations(self.stress)
        found, was = list(by_check.values()), [checks.describe(at, then[at]).value for at in by_check]
        for constraint in constraints:
            if states is not None and (excess := constraint.excess(states[1])[0]) > 0:
                found.append(Violation("constraint", None, constraint.name, *constraint.standing(states[1]), excess))
                was.append(value_as_found(constraint.measure, states[0]))
        table = tabulate(found).assign(before=np.array(was, float))
        if self.record is None or self.step_labels is None or not self.solves:
            return table
        at = np.array(list(by_check), int)
        steps = pd.Series(self.step_labels[self.record.step[at]].to_list(), dtype=object)
        return table.assign(step=steps, hours=pd.Series(self.record.hours[at]))

    def unchecked_notes(self) -> list[str]:
        return unchecked_ratings(self.bounds, self.stress) if self.solves else []


def unchecked_ratings(bounds: Bounds, stress: Floats) -> list[str]:
    """An evaluator need not tell what flows through switches and sources."""
    checks = checks_of(bounds)
    unknown = (checks.ratings[at] for at in np.flatnonzero(np.isnan(stress[checks.starts[2] :])))
    names = [f"{each.column} of {each.element} {each.label}" for each in unknown]
    return [f"Not checked, because this evaluator does not give it: {listing(names)}."] * bool(names)


def value_as_found(objective: Objective, found: Solved) -> float:
    """NaN without a solution, and where an objective cannot judge that state, such as a meshed one."""
    if not found.flows.converged[0]:
        return np.nan
    try:
        return float(objective.values(found)[0])
    except PluginError:
        return np.nan
