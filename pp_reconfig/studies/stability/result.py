"""What `select_controls` hands back."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.cells import Place
from pp_reconfig.adapter.elements.shunts import Shunts
from pp_reconfig.pipeline.applicable import Applicable
from pp_reconfig.report.sections import Section
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.options import require_range
from pp_reconfig.studies.stability.views import control_sections


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ControlResult(Applicable):
    """The best set of shunts for each budget. Print it for a summary.

    A set is a list of indices of `net.shunt`, with a stepped shunt listed once for each step that is on.

    Attributes:
        sets: Indexed by budget: `shunts`, `lambda_min`, the `binding` outage, `q_mvar` at 1 pu, and `feasible`.
        lambdas: lambda_max of each budget's set: a column "intact", and one per outage, such as "line 3".
        smallest: The smallest set found that meets the required margins, limits and constraints, or None.
        required_margin: What was asked for in the intact net.
        required_outage_margin: What was asked for after an outage.
        feasible: Whether there is a `smallest`.
        violations: What the set of the largest budget breaks, where none is feasible.
        method: The name of the method.
        seed: The seed that repeats this result.
        stopped: Why the search ended.
        evaluations: How many distinct sets were scored.
        history: A row per improvement: `evaluations`, `violation`, `objective`, `estimates`.
        notes: What was assumed, or is worth knowing.
        details: The method's own record.

    Example:
        >>> pandapower.create_shunt(net, 29, q_mvar=-0.3, step=0, max_step=3)
        >>> pr.select_controls(net, contingencies=[]).sets
    """

    title: ClassVar[str] = "Selection of controls"
    _argument: ClassVar[str] = "max_on"
    _needs_states: ClassVar[bool] = False

    sets: pd.DataFrame
    lambdas: pd.DataFrame
    smallest: list[int] | None
    required_margin: float
    required_outage_margin: float
    feasible: bool
    violations: pd.DataFrame
    method: str
    seed: int
    stopped: Stopped
    evaluations: int
    history: pd.DataFrame
    notes: tuple[str, ...]
    details: dict[str, Any]
    _shunts: Shunts

    def apply(self, net: pandapowerNet, max_on: int | None = None) -> None:
        """Write a budget's set to `in_service` and `step` of `net.shunt`; the other candidates go off.

        Args:
            net: The net that was studied, or a copy.
            max_on: The budget. By default the set is `smallest` or, where there is none, that of the largest budget.

        Raises:
            InputError: There is no such budget, or the shunts of `net` have changed. Then nothing is written.
        """
        require_range("max_on", max_on, 0, len(self.sets) - 1, whole=True)
        chosen = self.sets.shunts.iloc[-1 if max_on is None else max_on]
        if max_on is None and self.smallest is not None:
            chosen = self.smallest
        self._shunts.write(net, np.array([chosen.count(label) for label in self._shunts.labels]))

    def plot(self, kind: Literal["margins", "sets"] = "margins", *, ax: Any = None) -> Any:
        """Draw the result.

        Args:
            kind: "margins" is lambda_max of each outage against the budget, and "sets" which shunts each takes.
            ax: The matplotlib axes to draw on.

        Returns:
            The axes.
        """
        from pp_reconfig.studies.stability.plots import plot_controls

        return plot_controls(self, kind, ax)

    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""
        return control_sections(self)

    def _is_sound(self) -> bool:
        return self.feasible

    def _keys(self) -> list[int | None]:
        return [None, *range(len(self.sets))]

    def _held(self) -> list[Place]:
        return [("shunt", column, label) for label in self._shunts.labels for column in ("in_service", "step")]

    def _required(self) -> list[Place]:
        return [("shunt", column, label) for label in self._shunts.labels for column in ("q_mvar", "p_mw", "max_step")]
