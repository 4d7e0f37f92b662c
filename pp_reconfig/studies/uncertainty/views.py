"""Ranges under uncertainty, as text and as plots."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_reconfig.errors import NoSolutionError
from pp_reconfig.report.axes import AFTER, BEFORE, axes, finish_profile, profile
from pp_reconfig.report.limits import limits_section
from pp_reconfig.report.sections import Picture, Section, notes_section
from pp_reconfig.search.rules.limits import Bounds

if TYPE_CHECKING:
    from pp_reconfig.studies.uncertainty.interval_power_flow import IntervalResult

_TITLE = "Voltage band along the feeders"


def interval_sections(result: "IntervalResult") -> list[Section]:
    verdict = "verified: the ranges hold for every demand within the bounds." if result.verified else "NOT verified."
    top = Section(text=[f"Interval power flow ({result.method}), {verdict}", *[result.reason] * (not result.verified)])
    if math.isnan(result.loss_mw[0]):
        return [top, notes_section(result.notes)]
    ranges = "ranges" if result.verified else "estimated ranges"
    return [
        top,
        Section("", _rows(result), "<><"),
        Section(text=[f"The {ranges} are within limits."] * result.feasible),
        limits_section(f"LIMITS BROKEN at the ends of the {ranges}", result.violations),
        Section(picture=Picture(lambda ax: plot_band(result, ax), _TITLE)),
        notes_section(result.notes),
    ]


def range_section(before: "IntervalResult", after: "IntervalResult", rank: str) -> Section:
    ranking = "in the middle of the intervals" if rank == "midpoint" else "by the worst case"
    title = f"Over the intervals ({'guaranteed' if after.verified else 'estimated'}; states were compared {ranking})"
    rows = [(name, then, now) for (name, then, _), (_, now, _) in zip(_rows(before), _rows(after), strict=True)]
    return Section(title, rows, "<>>", ("", "before", "after"))


def _rows(result: "IntervalResult") -> list[tuple[str, str, str]]:
    """A title, the range, and the element that sets it."""
    energy, buses = result.energy_loss_mwh, result.res_bus
    low, high = energy or (1000 * result.loss_mw[0], 1000 * result.loss_mw[1])
    titles = (
        "losses, MWh" if energy else "losses, kW",
        "lowest voltage, pu",
        "highest voltage, pu",
        "highest loading, %",
    )
    if math.isnan(low):
        return [(title, "-", "") for title in titles]
    tables = {name: getattr(result, f"res_{name}").max_loading_percent for name in ("line", "trafo", "trafo3w")}
    loading = pd.concat(tables).dropna()
    figures = [
        (f"{low:.3f} to {high:.3f}", ""),
        (f"{buses.min_vm_pu.min():.4f}", f"bus {buses.min_vm_pu.idxmin()}"),
        (f"{buses.max_vm_pu.max():.4f}", f"bus {buses.max_vm_pu.idxmax()}"),
        (f"{loading.max():.1f}", "{} {}".format(*loading.idxmax())) if len(loading) else ("-", ""),
    ]
    return [(title, *pair) for title, pair in zip(titles, figures, strict=True)]


def plot_band(result: "IntervalResult", ax: Any) -> Any:
    if math.isnan(result.loss_mw[0]):
        raise NoSolutionError(f"There is no band to draw. {result.reason}")
    _band(result, ax := axes(ax), AFTER, f"{result.method}, {'guaranteed' if result.verified else 'estimated'}")
    finish_profile(ax, _TITLE)
    return ax


def plot_bands(before: "IntervalResult", after: "IntervalResult", bounds: Bounds, ax: Any) -> Any:
    ax = axes(ax)
    for ranges, colour, label in ((before, BEFORE, "before"), (after, AFTER, "after")):
        if not math.isnan(ranges.loss_mw[0]):
            _band(ranges, ax, colour, label)
    finish_profile(ax, _TITLE, bounds)
    return ax


def _band(result: "IntervalResult", ax: Any, colour: str, label: str) -> None:
    from matplotlib.collections import LineCollection, PolyCollection

    ends = result.res_bus.min_vm_pu, result.res_bus.max_vm_pu
    low, high = (profile(result._grid, result._open_ends, vm_pu.to_numpy()) for vm_pu in ends)
    pieces = list(np.concatenate([low, high[:, ::-1]], axis=1))
    ax.add_collection(PolyCollection(pieces, facecolors=colour, edgecolors="none", alpha=0.25, label=label))
    ax.add_collection(LineCollection([*low, *high], colors=colour, linewidths=0.8))
