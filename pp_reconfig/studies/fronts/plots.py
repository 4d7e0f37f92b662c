"""Plots of fronts and comparisons."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from pp_reconfig.errors import InputError
from pp_reconfig.report.axes import AFTER, BEFORE, LIMIT, axes, draw_progress
from pp_reconfig.report.network_map import draw_network
from pp_reconfig.search.spaces.placement import PlacementSpace
from pp_reconfig.studies.fronts.result import ParetoResult
from pp_reconfig.studies.fronts.views import axis_title
from pp_reconfig.wording import choices, counted

if TYPE_CHECKING:
    from pp_reconfig.studies.fronts.capacity_fronts import CapacityFronts
    from pp_reconfig.studies.fronts.compare import Comparison

_KINDS = ("front", "network", "convergence")
_KNEE = "#e08a00"


def plot_front(result: ParetoResult, kind: str, point: int, ax: Axes | None) -> Axes:
    if kind not in _KINDS:
        raise InputError(f"There is no plot of the kind {kind!r}. {choices(kind, _KINDS)}")
    ax = axes(ax)
    if kind == "network":
        _network(result, point, ax)
    elif kind == "front" and len(result.objectives) > 1:
        _front(result, point, ax)
    else:
        _convergence(result, ax)
    return ax


def _front(result: ParetoResult, point: int, ax: Axes) -> None:
    front, knee, (x, y, *more) = result.front, result.knee, result.objectives
    label = "front" if result.feasible else "breaks a limit"
    dots = ax.scatter(front[x], front[y], s=22, c=front[more[0]] if more else AFTER, label=label, zorder=3)
    if more:
        ax.figure.colorbar(dots, ax=ax, label=axis_title(result, more[0]))
    ax.scatter(knee[x], knee[y], s=110, facecolors="none", edgecolors=_KNEE, linewidths=1.5, label="knee", zorder=4)
    place = front.at[point, x], front.at[point, y]
    ax.annotate(f"point {point}", place, xytext=(9, 9), textcoords="offset points")
    title = f"Pareto front: {counted(len(front), 'point')}, method {result.method}"
    ax.set(xlabel=axis_title(result, x), ylabel=axis_title(result, y), title=title)
    ax.legend()


def _network(result: ParetoResult, point: int, ax: Axes) -> None:
    study, decisions = result._evidence.study, result._evidence.decisions
    positions = draw_network(ax, study.model, study.space.settings(decisions[[point]]).open_ends[0])
    ax.set_title(f"Point {point} of the front")
    for space, genes in study.space.split(decisions):
        if not isinstance(space, PlacementSpace):
            continue
        sites, sizes = space.sites(genes), space.sizes_mw(genes)
        buses, uses = np.unique(sites, return_counts=True)
        area, label = 40 + 400 * uses / uses.max(), "sites on the front, by use"
        x, y = positions.T
        ax.scatter(x[buses], y[buses], s=area, color=_KNEE, alpha=0.35, linewidths=0, label=label, zorder=4)
        own = sites[point]
        ax.scatter(x[own], y[own], s=130, marker="*", color="black", label="units of this point", zorder=6)
        for bus, p_mw in zip(sites[point], sizes[point], strict=True):
            text, box = f"{p_mw:.3g} MW, bus {space.grid.buses.label[bus]}", {"fc": "white", "lw": 0, "alpha": 0.8}
            ax.annotate(text, positions[bus], (0, 12), textcoords="offset points", ha="center", size=8, bbox=box)
        ax.margins(0.08)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False, fontsize="small")


def _convergence(result: ParetoResult, ax: Axes) -> None:
    history, names = result.history, list(result.objectives)
    values = history.iloc[:, -1 if len(names) > 1 else 3]
    draw_progress(ax, history.iloc[:, 0] + history.iloc[:, -2], values, result.evaluations, result.estimates)
    ylabel = "hypervolume, objectives scaled to the final front" if len(names) > 1 else axis_title(result, names[0])
    ax.set(ylabel=ylabel, title=f"Progress of method {result.method}")


def plot_capacity(fronts: "CapacityFronts", ax: Axes | None) -> Axes:
    ax = axes(ax)
    for points, colour, label in ((fronts.best, AFTER, "best case"), (fronts.worst, LIMIT, "worst case")):
        ax.plot(points.penetration, points.spare_capacity, "o-", color=colour, markersize=3, linewidth=1, label=label)
    before = next(iter(fronts.fronts.values())).objective_before["spare_capacity"]
    ax.axhline(before, color=BEFORE, linestyle="--", label="without DG")
    ax.set(xlabel="penetration, %", ylabel="spare capacity, %", title="What DG can do to the spare capacity")
    ax.legend()
    return ax


def plot_comparison(comparison: "Comparison", metric: str, ax: Any) -> Axes:
    ax, runs, labels = axes(ax), comparison.runs, list(comparison.table.index)
    samples = [values[np.isfinite(values)] for values in (runs[metric][runs.method == label] for label in labels)]
    ax.boxplot(samples, showfliers=False, medianprops={"color": _KNEE, "linewidth": 2})
    for place, values in enumerate(samples, start=1):
        ax.scatter(place + np.linspace(-0.1, 0.1, len(values)), values, s=12, color=AFTER, zorder=3)
    ax.set_xticks(range(1, len(labels) + 1), labels)
    ax.set(ylabel=metric, title=f"{counted(runs.seed.nunique(), 'seed')} per method")
    return ax
