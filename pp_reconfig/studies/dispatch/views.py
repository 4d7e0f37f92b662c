"""A schedule, as text and as a plot."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_reconfig.adapter.elements.controllables import periods
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import InputError
from pp_reconfig.kernels import Floats
from pp_reconfig.report.axes import axes
from pp_reconfig.report.sections import Section
from pp_reconfig.studies.switching.views import headline, objective_change, verdict

if TYPE_CHECKING:
    from pp_reconfig.studies.dispatch.result import DispatchResult

Schedule = dict[tuple[str, str], pd.DataFrame]

_MOST_LINES = 10
_SHOWN = {("sgen", "p_mw"): "MW", ("storage", "p_mw"): "MW", ("shunt", "step"): "steps"}


def dispatch_headline(result: "DispatchResult") -> str:
    if not (result.plan.empty and result.schedule):
        return headline(result)
    before, after = (f"{1000 * state.loss_mw:.2f}" for state in (result.before, result.after))
    if result.objective != "losses":
        return f"{objective_change(result)} by dispatch alone; mean losses {before} -> {after} kW. {verdict(result)}"
    return f"Mean losses {before} -> {after} kW by dispatch alone. {verdict(result)}"


def cost_section(costs: pd.Series) -> Section:
    return Section("Costs", [(name, f"{value:,.2f}") for name, value in costs.items() if value], "<>")


def schedule_section(schedule: Schedule, weights: Floats) -> Section:
    rows = []
    for (name, column), unit in _SHOWN.items():
        for label, values in schedule.get((name, column), {}).items():
            figures = values.min(), np.average(values, weights=weights), values.max()
            rows.append((f"{name} {label}", *(f"{round(figure, 3) + 0.0:.3f}" for figure in figures), unit))
    return Section("Schedule", rows, "<>>><", ("", "least", "mean", "most", ""), see="result.schedule")


def plot_schedule(schedule: Schedule, model: NetModel, ax: Any) -> Any:
    """What each device feeds in over the day, as the mean of a period's alternatives."""
    ax, weights = axes(ax), model.grid.cases.weights
    try:
        period, hours = periods(model)
    except InputError:  # without batteries, scenarios need not form periods
        period, hours = np.arange(len(weights)), weights
    edges = np.r_[0.0, hours.cumsum()]
    share = weights + 1e-12
    lines = []
    for name, column, style in (("sgen", "p_mw", "-"), ("storage", "p_mw", "--"), ("shunt", "step", ":")):
        if (frame := schedule.get((name, column))) is None:
            continue
        factor = {"sgen": 1.0, "storage": -1.0}.get(name) or -model.net.shunt.q_mvar[frame.columns]
        fed, unit = frame * factor, ", Mvar" * (name == "shunt")
        if sum(each.shape[1] for key, each in schedule.items() if key in _SHOWN) > _MOST_LINES:
            lines.append((f"all {name}s{unit}", fed.sum(axis=1), style))
        else:
            lines += [(f"{name} {label}{unit}", values, style) for label, values in fed.items()]
    for label, values, style in lines:
        mean = np.bincount(period, share * values) / np.bincount(period, share)
        ax.stairs(mean, edges, baseline=None, label=label, linestyle=style, linewidth=1.8)
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set(xlabel="hour", ylabel="fed in, MW", title="Schedule", xlim=(0, edges[-1]))
    if lines:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    return ax
