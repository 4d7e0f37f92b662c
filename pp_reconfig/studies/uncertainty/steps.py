"""Searches under uncertainty: the limits hold over the whole of the intervals."""

from dataclasses import dataclass
from typing import Any

from pp_reconfig.adapter.operating_points.uncertainty import UncertainModel
from pp_reconfig.errors import NoSolutionError, ReconfigError
from pp_reconfig.grid.flows import Settings
from pp_reconfig.pipeline.evaluators import interval_method
from pp_reconfig.pipeline.study import Findings
from pp_reconfig.pipeline.year import state_in
from pp_reconfig.report.sections import Section
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.registry import name_of
from pp_reconfig.studies.switching import views as switching
from pp_reconfig.studies.switching.result import PlotKind, ReconfigurationResult
from pp_reconfig.studies.switching.steps import Reconfiguration
from pp_reconfig.studies.uncertainty import views
from pp_reconfig.studies.uncertainty.interval_power_flow import IntervalResult, bound_state


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class UncertainResult(ReconfigurationResult):
    """A result whose limits were checked over intervals. `before`, `after` and `plan` are of the net as given.

    Attributes:
        rank: How the states were compared: "midpoint" or "worst_case".
        before_interval: The ranges in the net as found.
        after_interval: The ranges afterwards.

    Example:
        >>> result = pr.reconfigure(net, uncertainty=pr.Uncertainty(load=0.1))
        >>> result.after_interval.loss_mw
    """

    rank: str
    before_interval: IntervalResult
    after_interval: IntervalResult

    def plot(self, kind: PlotKind = "network", *, ax: Any = None) -> Any:
        """Draw the result.

        Args:
            kind: As for any reconfiguration, but "voltage" draws the bands.
            ax: The matplotlib axes to draw on.

        Returns:
            The axes.
        """
        if kind != "voltage":
            return super().plot(kind, ax=ax)
        return views.plot_bands(self.before_interval, self.after_interval, self._evidence.bounds, ax)

    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""
        changes = switching.changes_section(self)
        ranges = views.range_section(self.before_interval, self.after_interval, self.rank)
        return self._laid_out(
            [Section(text=[switching.headline(self, len(changes.rows))]), switching.figures(self), ranges],
            [changes, switching.limits(self)],
            "The limits were checked over the intervals. The first table and the plan are of the net as given.",
        )


class UncertainReconfiguration(Reconfiguration):
    def result(self, findings: Findings) -> UncertainResult:
        before, after = self._ranges(self.found), self._ranges(findings.targets[0])
        return UncertainResult(
            **self.fields(findings), rank=self.request.rank, before_interval=before, after_interval=after
        )

    def _ranges(self, state: Settings) -> IntervalResult:
        request, network = self.request, self.evaluator.network
        assert isinstance(network, UncertainModel)
        method = "enclosure" if request.evaluator is None else request.evaluator
        given = interval_method(method), name_of(method), state, request.evaluator_options
        return bound_state(network, *given, by_runpp=False, limits=request.limits)

    def nothing_found(self, problem: Problem, stopped: Stopped) -> ReconfigError:
        nominal, start = self.nominal[1], self.state_of(self.space.start)
        if not nominal.solve(state_in(start, nominal, self.model)).converged[0]:
            return super().nothing_found(problem, stopped)
        is_guaranteed = interval_method(type(self.evaluator)).guaranteed
        return NoSolutionError(
            f"No state of the {problem.evaluations:,} tried could be bounded over the intervals. "
            f"{self._ranges(start).reason} Narrow the intervals"
            + ', or pass evaluator="linear" for an estimate without a guarantee.'
            * is_guaranteed
        )
