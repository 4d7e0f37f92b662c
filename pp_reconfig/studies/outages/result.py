"""What `restore` hands back."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import pandas as pd

from pp_reconfig.report.sections import Section
from pp_reconfig.studies.outages import restoration_views as views
from pp_reconfig.studies.outages.isolation import Limit
from pp_reconfig.studies.switching.result import PlotKind, ReconfigurationResult
from pp_reconfig.studies.switching.views import figure_rows


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RestorationResult(ReconfigurationResult):
    """A plan that isolates faults and resupplies load. `before` is the net as found, without its faults.

    The objective is the priority-weighted load without supply; `objective_before` is that once they are isolated.

    Attributes:
        faulted: The elements, as (table, index).
        interrupted_mw: The load without supply once the faults are isolated.
        restored_mw: How much of that gets it back.
        unsupplied_mw: The load without supply in the end, with any that was shed.
        unsupplied: Those loads: `element`, `index`, `bus`, `p_mw`, `priority`, `reason`.
        limiting: What stops more load from being restored, or else what the restoration takes nearest to its limit.
        tripped: The switches that the faults trip: breakers and fuses, by `switch.type`. The plan's `then`
            recloses them.
        lost_generation_mw: The generation without supply in the end.
        lost_generation: Its elements: `element`, `index`, `bus`, `p_mw`, `reason`.

    Example:
        >>> pr.restore(net, {"line": [9]}).unsupplied
    """

    title: ClassVar[str] = "Restoration"
    _marked: ClassVar[str] = "fault"

    faulted: tuple[tuple[str, int], ...]
    interrupted_mw: float
    restored_mw: float
    unsupplied_mw: float
    unsupplied: pd.DataFrame
    limiting: Limit | None
    tripped: tuple[int, ...] = ()
    lost_generation_mw: float = 0.0
    lost_generation: pd.DataFrame = field(default_factory=pd.DataFrame)
    _fault_nodes: list[int] = field(kw_only=True)

    def plot(self, kind: PlotKind = "network", *, ax: Any = None) -> Any:
        """Draw the result, with the faults and the loads without supply marked.

        Args:
            kind: As for a reconfiguration.
            ax: The matplotlib axes to draw on.

        Returns:
            The axes.
        """
        return views.plot_restoration(self, kind, ax)

    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""
        figures = Section("", figure_rows(self.before, self.after), "<>>", ("", "as found", "restored"))
        left_off = (("Without supply", self.unsupplied), ("Generation cut off", self.lost_generation))
        return self._laid_out(
            [Section(text=views.restoration_headline(self)), figures],
            [*(views.by_reason(*each) for each in left_off), views.limit_section(self)],
            "Before is the net as found, without its faults. Load comes back at its value in the net.",
            proof="No other state can beat it, so this is the optimum.",
        )
