"""What `reconfigure` and `optimise` hand back."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal

import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.cells import Place, changes_by
from pp_reconfig.adapter.files.atomic import FileName
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.grid.flows import Change, Flows, Settings
from pp_reconfig.kernels import Bools, Floats
from pp_reconfig.pipeline.applicable import Applicable, device_cells
from pp_reconfig.pipeline.reading import Summary
from pp_reconfig.pipeline.recheck import Check, check_state
from pp_reconfig.pipeline.request import Request
from pp_reconfig.pipeline.settled import to_apply
from pp_reconfig.report.limits import closing
from pp_reconfig.report.sections import Section, notes_section
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.rules.limits import Bounds
from pp_reconfig.studies.switching import views
from pp_reconfig.wording import counted

PlotKind = Literal["network", "before", "after", "voltage", "convergence"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """What a result keeps for `apply`, for `check` and for its reports."""

    #: The user's net as found; that net without what an earlier `apply` placed; and that with any wind units.
    net: pandapowerNet
    studied: pandapowerNet
    model: NetModel
    request: Request
    bounds: Bounds
    operable: Bools
    target: Settings
    changes: Change
    write: Callable[[pandapowerNet], None]
    before: Flows
    after: Flows
    objective_unit: str
    confirmed_by: str
    #: Of each check of `bounds`, afterwards.
    stress: Floats
    #: The cells that were decided, beside the switches.
    decided: Collection[Place] = ()

    @property
    def only_switches(self) -> bool:
        return self.changes == Change.SWITCHES


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReconfigurationResult(Applicable):
    """The best state that a search found, as pandapower confirmed it. Print it for a summary.

    Attributes:
        before: The losses, voltages and loading of the net as found.
        after: The same afterwards.
        plan: The switching steps in their order: `element`, `index`, `action`, and the state of the net after each.
            With `Taps`, an action may also be to "raise" or "lower" a tap to `tap_pos`.
        feasible: Whether every limit and constraint holds afterwards.
        violations: What breaks a limit afterwards: `element`, `index`, `quantity`, `value`, `limit`, and the value
            `before`. Over a series also the worst `step`, and the `hours` beyond the limit.
        objective: The name of the objective.
        objective_value: Its value afterwards.
        objective_before: Its value in the net as found. NaN where that has no solution.
        saving_per_year: What the losses cost less in a year, in the money of the scenarios' `price_per_mwh`. Scenarios
            of another length are scaled to a year. None without a price, after a fault or outage, and with dispatch.
        lower_bound: No state within the limits has a lower objective. None where the method proves nothing.
        method: The name of the method.
        seed: The seed that repeats this result.
        stopped: Why the search ended.
        evaluations: How many distinct candidates were scored.
        estimates: How many states the method judged besides, by a quicker model of its own.
        history: A row per improvement: the `evaluations` and `estimates` until then, `violation` and `objective`.
        notes: What was assumed, left as found, or is worth knowing.
        details: The method's own record, such as its exchanges or its logbook.
        settled: With `run_control`, where the controllers come to rest afterwards, as in `{("trafo", "tap_pos"):
            DataFrame}`: a row per scenario and a column per element. `apply` writes those of a single operating point.

    Example:
        >>> result = pr.reconfigure(net)
        >>> result.after.loss_mw, result.plan, result.changes
        >>> result.apply(net)
    """

    title: ClassVar[str] = "Switching study"

    before: Summary
    after: Summary
    plan: pd.DataFrame
    feasible: bool
    violations: pd.DataFrame
    objective: str
    objective_value: float
    objective_before: float = math.nan
    saving_per_year: float | None = None
    lower_bound: float | None
    method: str
    seed: int
    stopped: Stopped
    evaluations: int
    estimates: int = 0
    history: pd.DataFrame
    notes: tuple[str, ...]
    details: dict[str, Any]
    settled: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)
    _evidence: Evidence = field(kw_only=True)

    @cached_property
    def changes(self) -> pd.DataFrame:
        """A row per cell that `apply` changes: `table`, `index`, `column`, `before` (None in a new row), `after`."""
        return changes_by(self.apply, self._evidence.net)

    def apply(self, net: pandapowerNet) -> None:
        """Write the result to `net`; then call `runpp` as usual. Doing so twice changes nothing more.

        Args:
            net: The net that was studied, or a copy. Its loads may have changed since the search.

        Raises:
            InputError: Its wiring has changed. Then nothing is written.
        """
        self._evidence.write(net)

    def reliability(self, **options: Any) -> pd.DataFrame:
        """The reliability indices of the switch states before and after.

        Args:
            options: The keywords of `pp_reconfig.reliability`.

        Returns:
            A row per index, with the columns `before` and `after`.
        """
        from pp_reconfig.studies.reliability.reliability import before_and_after

        return before_and_after(self._evidence.model, self._evidence.target, **options)

    def check(self, scenarios: Scenarios) -> Check:
        """The same result in other operating points, against the same limits and with the same uncertainty.

        Args:
            scenarios: Such as those of another year.

        Returns:
            The figures of `after`, with `feasible` and `violations`.
        """
        evidence = self._evidence
        return check_state(
            evidence.studied, evidence.request, evidence.bounds, evidence.target, evidence.changes, scenarios
        )

    def plot(self, kind: PlotKind = "network", *, ax: Any = None) -> Any:
        """Draw the result.

        Args:
            kind: "network" is the maps "before" and "after". "voltage" is the profile along the feeders, and
                "convergence" the progress of the search.
            ax: The matplotlib axes to draw on. "network" takes a pair or, given one, draws the state after alone.

        Returns:
            The axes.
        """
        from pp_reconfig.studies.switching.plots import plot_result

        return plot_result(self, kind, ax)

    def save_plan(self, path: FileName) -> None:
        """Save the plan. Names from the net stay text.

        Args:
            path: A .csv or .xlsx file.
        """
        from pp_reconfig.report.export import save_plan

        save_plan(self.plan, path)

    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""
        changes = views.changes_section(self)
        top = [Section(text=[views.headline(self, len(changes.rows))]), views.figures(self)]
        return self._laid_out(top, [changes, views.limits(self)])

    def _laid_out(
        self, top: list[Section], below_the_plan: list[Section], assumed: str = "", **ending: str
    ) -> list[Section]:
        return [
            *top,
            views.picture(self, "Network", "network", "The network before and after, with the moved switches marked"),
            views.plan_section(self.plan),
            views.settled_section(self),
            *below_the_plan,
            views.picture(self, "Voltages", "voltage", "The voltage along each feeder, before and after"),
            views.assumptions(self, [assumed] * bool(assumed)),
            notes_section(self.notes),
            closing(self.method, self.seed, self._effort(), self.stopped, **ending),
        ]

    def _effort(self) -> str:
        besides = f", {self.estimates:,} estimated" if self.estimates else ""
        return f"{counted(self.evaluations, 'state')} evaluated{besides}"

    def _held(self) -> list[Place]:
        kept = self._evidence
        return [*device_cells(kept.studied, kept.operable), *kept.decided, *to_apply(self.settled, kept.model)]

    def _is_sound(self) -> bool:
        return self.feasible
