"""What `dispatch=True` hands back."""

from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, ClassVar, Literal

import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.cells import Place
from pp_reconfig.adapter.edits.model import Edit
from pp_reconfig.adapter.elements import controllables as tables
from pp_reconfig.errors import InputError
from pp_reconfig.report.sections import Section
from pp_reconfig.studies.dispatch import views
from pp_reconfig.studies.switching import views as switching
from pp_reconfig.studies.switching.result import PlotKind, ReconfigurationResult


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DispatchResult(ReconfigurationResult):
    """A switch state with a schedule. `before` is the net as found, without dispatch; `after` has both.

    Attributes:
        schedule: `{("sgen", "p_mw"): DataFrame, ...}`, with a row per scenario and a column per controlled element.
        stored_mwh: The energy in each battery, by the hour at which a period begins or ends.
        costs: The parts of an `OperatingCost`; empty with another objective.
        dispatch_status: "optimal", "repaired", "inexact", "infeasible", "time_limit" or "numerical_failure".

    Example:
        >>> pandapower.create_shunt(net, 29, q_mvar=-0.3, step=0, max_step=4)
        >>> pr.reconfigure(net, dispatch=True, max_operations=0).schedule["shunt", "step"]
    """

    _argument: ClassVar[str] = "scenario"

    schedule: dict[tuple[str, str], pd.DataFrame]
    stored_mwh: pd.DataFrame
    costs: pd.Series
    dispatch_status: str
    _set_points: dict[tuple[str, str], pd.DataFrame] = field(kw_only=True)

    def apply(self, net: pandapowerNet, scenario: int | None = None) -> None:
        """Write the switch state, and the set points of one scenario. The loads stay as they are.

        Args:
            net: The net that was studied, or a copy. Its controlled sgens and storages get a `scaling` of 1.
            scenario: Counted from 0. Among several scenarios, None writes no set point.

        Raises:
            InputError: There is no such scenario, or the wiring or the devices have changed. Then nothing is written.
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
        """Draw the result.

        Args:
            kind: "schedule" is what each device feeds in over the day. The others are those of a reconfiguration.
            ax: The matplotlib axes to draw on.

        Returns:
            The axes.
        """
        if kind != "schedule":
            return super().plot(kind, ax=ax)
        return views.plot_schedule(self.schedule, self._evidence.model, ax)

    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""
        top = [Section(text=[views.dispatch_headline(self)]), switching.figures(self), views.cost_section(self.costs)]
        top.append(views.schedule_section(self.schedule, self._evidence.after.weights))
        if self.schedule:
            top.append(switching.picture(self, "", "schedule", "What each controlled device feeds in over the day"))
        assumed = "Before is the net as found, without dispatch. The figures afterwards hold with the schedule only."
        return self._laid_out(top, [switching.limits(self)], assumed)

    def _choices(self, found: pandapowerNet) -> list[Edit]:
        n, without = len(self._evidence.after.weights), self._edit(found, None)
        return [replace(without, leaves=list(self._set_points) * (n > 1)), *(self._edit(found, at) for at in range(n))]

    def _held(self) -> list[Place]:
        scalings = [(table, "scaling", label) for table, _, label in self._scheduled() if table != "shunt"]
        return [*super()._held(), *self._scheduled(), *scalings]

    def _required(self) -> list[Place]:
        return [(table, "in_service", label) for table, _, label in self._scheduled()]

    def _scheduled(self) -> list[Place]:
        return [(*column, label) for column, frame in self._set_points.items() for label in frame.columns.tolist()]
