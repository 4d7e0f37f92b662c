"""`capacity_fronts`: the best and the worst that DG can do to a feeder's spare capacity."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.errors import InputError
from pp_reconfig.pipeline.calls import study_call
from pp_reconfig.report.sections import Report, Section
from pp_reconfig.search.rules.limits import Limits
from pp_reconfig.studies.fronts.place_dg import place_dg
from pp_reconfig.studies.fronts.result import ParetoResult
from pp_reconfig.studies.fronts.views import capacity_sections


@dataclass(frozen=True, eq=False, repr=False)
class CapacityFronts(Report):
    """The best and the worst spare capacity at each penetration. Print it for a summary.

    Attributes:
        fronts: By the directions of penetration and of spare capacity, as in `fronts["min", "max"]`.

    Example:
        >>> net.line["max_i_ka"] = 0.3
        >>> pr.capacity_fronts(net, [(0, 2)], max_evaluations=100, max_points=3).best
    """

    title: ClassVar[str] = "Spare capacity"

    fronts: dict[tuple[str, str], ParetoResult]

    @property
    def best(self) -> pd.DataFrame:
        """The most spare capacity at each penetration: what guided siting can reach."""
        return self._joined("max")

    @property
    def worst(self) -> pd.DataFrame:
        """The least: what open access may bring."""
        return self._joined("min")

    @property
    def feasible(self) -> bool:
        """Whether any front is within the limits."""
        return any(result.feasible for result in self.fronts.values())

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the best and the worst case.

        Args:
            ax: The matplotlib axes to draw on.

        Returns:
            The axes.
        """
        from pp_reconfig.studies.fronts.plots import plot_capacity

        return plot_capacity(self, ax)

    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""
        return capacity_sections(self)

    def _joined(self, sense: str) -> pd.DataFrame:
        """Indexed by the direction of penetration, and the point of that front."""
        results = {side: self.fronts[side, sense] for side in ("min", "max")}
        parts = {side: each.front.iloc[: None if each._evidence.holds else 0] for side, each in results.items()}
        return pd.concat(parts, names=["front"]).sort_values("penetration", kind="stable")


@study_call
def capacity_fronts(
    net: pandapowerNet,
    units_mw: Iterable[float | tuple[float, float]],
    method: Any = "mepso",
    *,
    limits: Limits | None = None,
    max_points: int = 30,
    **arguments: Any,
) -> CapacityFronts:
    """Run `place_dg` on penetration and spare capacity four times, for each pair of directions.

    Args:
        net: A pandapower net. It is not changed.
        units_mw: As for `place_dg`.
        method: Likewise.
        limits: Loading is no constraint unless this sets it, since overload is what the fronts are to show.
        max_points: The most points of each front.
        arguments: The other keywords of `place_dg`. A budget holds for each front.

    Returns:
        The four fronts, joined into the best and the worst case.

    Raises:
        InputError: An argument, or a cell of the net, is wrong. Other errors are those of `place_dg`.

    Example:
        >>> net.line["max_i_ka"] = 0.3
        >>> print(pr.capacity_fronts(net, [(0, 2)], max_evaluations=100, max_points=3))
    """
    if "objectives" in arguments:
        raise InputError("capacity_fronts has its own objectives. For others, use place_dg.")
    limits = Limits() if limits is None else limits
    if isinstance(limits, Limits) and limits.max_loading_percent is None:
        limits = replace(limits, max_loading_percent=math.inf)
    arguments |= {"units_mw": units_mw, "method": method, "limits": limits, "max_points": max_points}
    for name in ("units_mw", "candidate_buses"):  # an iterator would serve the first front only
        if hasattr(arguments.get(name), "__next__"):
            arguments[name] = list(arguments[name])
    return CapacityFronts(
        {
            (size, spare): place_dg(net, objectives={"penetration": size, "spare_capacity": spare}, **arguments)
            for spare in ("max", "min")
            for size in ("min", "max")
        }
    )
