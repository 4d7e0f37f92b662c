"""What `place_switches` hands back."""

from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.switch_times import RemoteControl
from pp_reconfig.pipeline.applicable import Applicable
from pp_reconfig.report.sections import Section
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.options import require_range
from pp_reconfig.studies.reliability.remote_views import plot_curve, remote_sections

#: The column of `sets` for each objective.
COLUMNS = {"saidi": "saidi_h", "ens": "ens_mwh", "cost": "cost"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RemoteSwitchResult(Applicable):
    """The best switches to put under remote control, for each budget. Print it for a summary.

    Attributes:
        sets: Indexed by budget: `switches`, a list of indices of `net.switch`; the objective a year, as `saidi_h`,
            `ens_mwh` or `cost`; and `exact`, True where no set within that budget is better. A set is smaller than
            its budget where a further switch gains nothing.
        switches: The rows of `net.switch` that are in any set: `name`, `type`, `bus`, `et`, `element`, `closed`.
        objective: "saidi", "ens" or "cost".
        remote_h: The time of a switch under remote control.
        bound: No set is better than this. Unless the back-feed is limited, all candidates together reach it.
        seed: The seed that repeats this result.
        stopped: Why the search ended. "exhausted" where every budget is exact.
        evaluations: How many sets were scored.
        notes: What was assumed.

    Example:
        >>> net = pr.networks.load("mv_oberrhein")
        >>> data = dict(line_failure_rate_per_km_year=0.05, line_repair_h=6, trafo_failure_rate_per_year=0)
        >>> pr.place_switches(net, count=2, candidates=range(60), **data).apply(net, count=2)
    """

    title: ClassVar[str] = "Switches under remote control"
    _argument: ClassVar[str] = "count"
    _needs_states: ClassVar[bool] = False

    sets: pd.DataFrame
    switches: pd.DataFrame
    objective: str
    remote_h: float
    bound: float
    seed: int
    stopped: Stopped
    evaluations: int
    notes: tuple[str, ...]
    _control: RemoteControl

    def apply(self, net: pandapowerNet, count: int | None = None) -> None:
        """Write `remote_h` to `switch.switching_h` for a budget's set, and the study's `switching_h` to its gaps.

        A set of another budget that was applied before is taken back.

        Args:
            net: The net that was studied, or a copy.
            count: The budget; by default the largest.

        Raises:
            InputError: There is no such budget, or the switches of `net` have changed. Then nothing is written.
        """
        require_range("count", count, 0, len(self.sets) - 1, whole=True)
        self._control.write(net, self.sets.switches.iloc[-1 if count is None else count])

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the objective against the budget.

        Args:
            ax: The matplotlib axes to draw on.

        Returns:
            The axes.
        """
        return plot_curve(self, ax)

    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""
        return remote_sections(self)

    def _keys(self) -> list[int | None]:
        return [None, *range(len(self.sets))]
