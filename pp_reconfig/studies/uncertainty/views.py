"""Ranges under uncertainty, as text and as plots."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_reconfig.errors import NoSolutionError
from pp_reconfig.report.text import Section, broken_limits, result_text, table
from pp_reconfig.studies.uncertainty.interval_power_flow import IntervalResult

if TYPE_CHECKING:
    from pp_reconfig.studies.uncertainty.steps import UncertainResult


def interval_text(result: IntervalResult) -> str:
    verdict = "verified: the ranges hold for every demand within the bounds." if result.verified else "NOT verified."
    lines = [f"Interval power flow ({result.method}), {verdict}", *[result.reason] * (not result.verified)]
    if not math.isnan(result.loss_mw[0]):
        lines += ["", *table(_rows(result), "<><"), ""]
        ranges = "ranges" if result.verified else "estimated ranges"
        if result.feasible:
            lines.append(f"The {ranges} are within limits.")
        else:
            lines += broken_limits(f"LIMITS BROKEN at the ends of the {ranges}", result.violations)
    if result.notes:
        lines += ["", "Notes", *(f"  - {note}" for note in result.notes)]
    return "\n".join(lines)


def uncertain_text(result: "UncertainResult") -> str:
    return result_text(result, particulars=[range_section(result).lines()])


def range_section(result: "UncertainResult") -> Section:
    before, after = result.before_interval, result.after_interval
    ranking = "in the middle of the intervals" if result.rank == "midpoint" else "by the worst case"
    title = f"Over the intervals ({'guaranteed' if after.verified else 'estimated'}; states were compared {ranking})"
    rows = [(name, then, now) for (name, then, _), (_, now, _) in zip(_rows(before), _rows(after), strict=True)]
    return Section(title, rows, "<>>", ("", "before", "after"))


def _rows(result: IntervalResult) -> list[tuple[str, str, str]]:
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


def plot_band(result: IntervalResult, ax: Any) -> Any:
    from pp_reconfig.report.plots import AFTER, axes

    if math.isnan(result.loss_mw[0]):
        raise NoSolutionError(f"There is no band to draw. {result.reason}")
    ax = axes(ax)
    _band(result, ax, AFTER, f"{result.method}, {'guaranteed' if result.verified else 'estimated'}")
    return _finished(ax)


def plot_bands(result: "UncertainResult", ax: Any) -> Any:
    from pp_reconfig.report.plots import AFTER, BEFORE, LIMIT, axes

    ax, bounds = axes(ax), result._evidence.bounds
    for ranges, colour, label in ((result.before_interval, BEFORE, "before"), (result.after_interval, AFTER, "after")):
        if not math.isnan(ranges.loss_mw[0]):
            _band(ranges, ax, colour, label)
    low, high = ax.get_ylim()
    near = [limit for limit in (bounds.min_vm_pu.max(), bounds.max_vm_pu.min()) if low - 0.02 < limit < high + 0.02]
    for number, limit in enumerate(near):
        ax.axhline(limit, color=LIMIT, linestyle="--", linewidth=1, label=None if number else "tightest limit")
    return _finished(ax)


def _band(result: IntervalResult, ax: Any, colour: str, label: str) -> None:
    from matplotlib.collections import LineCollection, PolyCollection

    from pp_reconfig.report.plots import profile

    ends = result.res_bus.min_vm_pu, result.res_bus.max_vm_pu
    low, high = (profile(result._grid, result._open_ends, vm_pu.to_numpy()) for vm_pu in ends)
    pieces = list(np.concatenate([low, high[:, ::-1]], axis=1))
    ax.add_collection(PolyCollection(pieces, facecolors=colour, edgecolors="none", alpha=0.25, label=label))
    ax.add_collection(LineCollection([*low, *high], colors=colour, linewidths=0.8))
    ax.autoscale_view()


def _finished(ax: Any) -> Any:
    ax.set(xlabel="line length from the source, km", ylabel="voltage, pu", title="Voltage band along the feeders")
    ax.legend()
    return ax
