"""Plots of a reconfiguration."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pp_reconfig.errors import InputError
from pp_reconfig.pipeline.reading import Summary
from pp_reconfig.report.axes import AFTER, BEFORE, CLOSING, LIMIT, axes, draw_progress, finish_profile, profile
from pp_reconfig.report.network_map import device_positions, draw_network
from pp_reconfig.studies.switching.result import ReconfigurationResult
from pp_reconfig.wording import choices

KINDS = ("network", "before", "after", "voltage", "convergence")


def plot_result(result: ReconfigurationResult, kind: str, ax: Any) -> Any:
    if kind not in KINDS:
        raise InputError(f"There is no plot of the kind {kind!r}. {choices(kind, KINDS)}")
    if kind == "network":
        return _both_maps(result, ax)
    ax = axes(ax)
    if kind in ("before", "after"):
        _map(result, ax, kind)
        _map_legend(ax)
    else:
        (_voltage if kind == "voltage" else _convergence)(result, ax)
    return ax


def _both_maps(result: ReconfigurationResult, ax: Any) -> Any:
    """Side by side; a single `ax` gets the state afterwards, which shows the moved switches too."""
    if isinstance(ax, Axes):
        return plot_result(result, "after", ax)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(1, 2, figsize=(11, 5.5), layout="constrained")[1]
    if np.shape(ax) != (2,):
        raise InputError("ax must be one Axes, or a pair of them for the states before and after.")
    _map(result, ax[0], "before")
    _map(result, ax[1], "after")
    _map_legend(ax[1])
    return ax


def _map(result: ReconfigurationResult, ax: Axes, when: str) -> None:
    evidence = result._evidence
    grid, target = evidence.model.grid, evidence.target
    positions = draw_network(ax, evidence.model, grid.found_open_ends if when == "before" else target.open_ends[0])
    was, now = grid.devices.closed, target.closed[0]
    size = 60 if len(result.plan) <= 30 else 22
    for moved, label, marker, face, edge in (
        (now & ~was, "closed by the plan", "o", "white", CLOSING),
        (was & ~now, "opened by the plan", "x", LIMIT, None),
    ):
        if moved.any():
            x, y = device_positions(grid, positions, np.flatnonzero(moved)).T
            ax.scatter(x, y, size, face, marker=marker, edgecolors=edge, lw=size**0.5 / 4, label=label, zorder=5)
    ax.set_title(_titled(when, getattr(result, when)))


def _map_legend(ax: Axes) -> None:
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False, fontsize="small", columnspacing=1)


def _titled(when: str, summary: Summary) -> str:
    if not summary.converged:
        return f"{when}: no solution"
    energy = summary.energy_loss_mwh
    return f"{when}: {1000 * summary.loss_mw:,.1f} kW" if energy is None else f"{when}: {energy:,.1f} MWh"


def _voltage(result: ReconfigurationResult, ax: Axes) -> None:
    evidence = result._evidence
    grid, bounds = evidence.bounds.grid, evidence.bounds
    width = 1.6 if grid.n_bus < 500 else 0.7
    for title, summary, open_ends, flows, colour in (
        ("before", result.before, grid.found_open_ends, evidence.before, BEFORE),
        ("after", result.after, evidence.target.open_ends[0], evidence.after, AFTER),
    ):
        if summary.converged:
            segments = profile(grid, open_ends, flows.vm_pu[0].min(axis=0))
            label = _titled(title, summary)
            ax.add_collection(LineCollection(list(segments), colors=colour, linewidths=width, label=label))
    finish_profile(ax, "Voltage along the feeders", bounds)


def _convergence(result: ReconfigurationResult, ax: Axes) -> None:
    history = result.history[np.isfinite(result.history.objective)]
    unit = result._evidence.objective_unit
    work = history.evaluations + history.estimates
    draw_progress(ax, work, history.objective, result.evaluations, result.estimates)
    for rows, colour, label in (
        (history.violation == 0, AFTER, "within limits"),
        (history.violation > 0, LIMIT, "breaks a limit"),
    ):
        if rows.any():
            ax.scatter(work[rows], history.objective[rows], s=18, color=colour, label=label, zorder=3)
    ax.set(ylabel=result.objective + (f", {unit}" if unit else ""), title=f"Best state so far, method {result.method}")
    ax.legend()
