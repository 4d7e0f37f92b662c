"""Plots of the voltage stability studies."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pp_reconfig.errors import InputError
from pp_reconfig.report.axes import AFTER, BEFORE, LIMIT, axes
from pp_reconfig.studies.stability.loadability import LoadabilityResult
from pp_reconfig.studies.stability.result import ControlResult
from pp_reconfig.studies.stability.views import WEAKEST
from pp_reconfig.wording import choices, listing

_KINDS = ("margins", "sets")


def plot_curves(result: LoadabilityResult, buses: Iterable[int] | None, ax: Any) -> Axes:
    shown = result.weakest_buses.index[:WEAKEST] if buses is None else buses
    shown = list(shown) if isinstance(shown, Iterable) else [shown]
    if unknown := [bus for bus in shown if bus not in result.curve]:
        raise InputError(f"buses: {listing(unknown)} is not an index of net.bus.")
    drawn, curve = axes(ax), result.curve
    nose = int(np.argmax(curve.index))
    for bus in shown:
        (upper,) = drawn.plot(curve[bus].iloc[: nose + 1], label=f"bus {bus}", marker="o", markevery=[-1], markersize=4)
        drawn.plot(curve[bus].iloc[nose:], color=upper.get_color(), linestyle="--", linewidth=1)
    if len(events := result.q_limits["lambda"][result.q_limits.event != "released"]):
        style: dict[str, Any] = {"color": "black", "linewidth": 1, "label": "a gen at a Q limit"}
        drawn.vlines(events, 0, 0.04, transform=drawn.get_xaxis_transform(), **style)
    if np.isfinite(result.lambda_max):
        drawn.axvline(result.lambda_max, color=LIMIT, linestyle=":", linewidth=1)
    title = f"PV curves: $\\lambda_{{max}}$ = {result.lambda_max:.4f}, {result.ending.replace('_', ' ')}"
    drawn.set(xlabel="loading $\\lambda$", ylabel="voltage, pu", title=title)
    drawn.legend(fontsize="small")
    return drawn


def plot_controls(result: ControlResult, kind: str, ax: Any) -> Axes:
    if kind not in _KINDS:
        raise InputError(f"There is no plot of the kind {kind!r}. {choices(kind, _KINDS)}")
    drawn = axes(ax)
    (_margins if kind == "margins" else _sets)(result, drawn)
    drawn.set_xlabel("budget: units on at most")
    drawn.xaxis.set_major_locator(MaxNLocator(integer=True))
    return drawn


def _margins(result: ControlResult, ax: Axes) -> None:
    outages = result.lambdas.drop(columns="intact").dropna(axis=1, how="all")
    for number, name in enumerate(outages):
        ax.plot(outages[name], color=BEFORE, linewidth=0.8, label=None if number else "each outage")
    ax.plot(result.lambdas.intact, color="black", linewidth=1.4, label="intact")
    ax.axhline(1 + result.required_margin, color="black", linestyle="--", linewidth=1, label="required intact")
    if outages.shape[1]:
        ax.plot(result.sets.lambda_min, color=AFTER, marker="o", markersize=4, label="worst")
        ax.axhline(1 + result.required_outage_margin, color=AFTER, linestyle="--", linewidth=1, label="required worst")
    if result.smallest is not None:
        ax.axvline(len(result.smallest), color=LIMIT, linestyle=":", label="smallest feasible set")
    ax.set(ylabel="$\\lambda_{max}$", title="Loadability with the best set of each budget")
    ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _sets(result: ControlResult, ax: Axes) -> None:
    labels = result._shunts.labels
    steps = np.array([[shunts.count(label) for shunts in result.sets.shunts] for label in labels])
    row, budget = np.nonzero(steps)
    ax.scatter(budget, row, marker="s", s=min(120, 4000 / len(labels)), color=AFTER, zorder=3)
    for at, n_on in zip(row.tolist(), budget.tolist(), strict=True):
        if result._shunts.n_steps[at] > 1:
            ax.text(n_on, at, str(steps[at, n_on]), color="white", ha="center", va="center", fontsize="x-small")
    ax.set_yticks(range(len(labels)), [str(label) for label in labels])
    ax.set(xlim=(-0.5, len(result.sets) - 0.5), ylabel="shunt", title="The shunts that each budget takes")
