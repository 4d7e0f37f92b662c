"""What `select_controls` hands back."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.shunts import Shunts
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.options import require_range


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ControlResult:
    """A set is a list of indices of `net.shunt`, with a stepped shunt listed once for each step that is on."""

    #: Indexed by budget: `shunts`, `lambda_min`, the `binding` outage, `q_mvar` at 1 pu, and `feasible`.
    sets: pd.DataFrame
    #: lambda_max of each budget's set: a column "intact", and one per outage, such as "line 3".
    lambdas: pd.DataFrame
    #: The smallest set found that meets the required margins, limits and constraints; None if there is none.
    smallest: list[int] | None
    required_margin: float
    required_outage_margin: float
    #: Whether there is a `smallest`.
    feasible: bool
    #: What the set of the largest budget breaks, where none is feasible.
    violations: pd.DataFrame
    method: str
    seed: int
    stopped: Stopped
    evaluations: int
    #: A row per improvement: `evaluations`, `violation`, `objective`.
    history: pd.DataFrame
    notes: tuple[str, ...]
    details: dict[str, Any]
    _shunts: Shunts

    def apply(self, net: pandapowerNet, max_on: int | None = None) -> None:
        """Write a budget's set to `in_service` and `step` of `net.shunt`; the other candidates go off.

        Without `max_on` it is the `smallest` set, or where there is none that of the largest budget.
        """
        require_range("max_on", max_on, 0, len(self.sets) - 1, whole=True)
        chosen = self.sets.shunts.iloc[-1 if max_on is None else max_on]
        if max_on is None and self.smallest is not None:
            chosen = self.smallest
        self._shunts.write(net, np.array([chosen.count(label) for label in self._shunts.labels]))

    def plot(self, kind: Literal["margins", "sets"] = "margins", *, ax: Any = None) -> Any:
        """Draw lambda_max of each outage against the budget, or which shunts each budget takes."""
        from pp_reconfig.studies.stability.plots import plot_controls

        return plot_controls(self, kind, ax)

    def __repr__(self) -> str:
        from pp_reconfig.studies.stability.text import controls_text

        return controls_text(self)
