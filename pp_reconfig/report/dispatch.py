"""A schedule, as text and as a plot."""

from dataclasses import replace
from typing import Any

import numpy as np

from pp_reconfig.adapter.fleet import periods
from pp_reconfig.errors import InputError
from pp_reconfig.report.plots import axes
from pp_reconfig.report.text import result_text, table
from pp_reconfig.studies.dispatch import DispatchResult

_MOST_ROWS = 20
_MOST_LINES = 10
_SHOWN = {("sgen", "p_mw"): "MW", ("storage", "p_mw"): "MW", ("shunt", "step"): "steps"}


def dispatch_text(result: DispatchResult) -> str:
    violations = result.violations.copy()
    at_source = violations.element == "ext_grid"
    names = [f"{row['quantity']} of ext_grid {row['index']}" for row in violations[at_source].to_dict("records")]
    violations.loc[at_source, "quantity"], violations.loc[at_source, "element"] = names, "constraint"
    headline, figures, *rest = result_text(replace(result, violations=violations)).split("\n\n")
    if result.plan.empty and result.schedule:
        before, after = (f"{1000 * state.loss_mw:.2f}" for state in (result.before, result.after))
        verdict = "Within limits" if result.feasible else "NOT within limits"
        headline = f"Mean losses {before} -> {after} kW by dispatch alone. {verdict}, confirmed by runpp."
    costs = [(name, f"{value:,.2f}") for name, value in result.costs.items() if value]
    parts = [["Costs", *table(costs, "<>")] if costs else [], _schedule(result)]
    return "\n\n".join([headline, figures, *("\n".join(part) for part in parts if part), *rest])


def _schedule(result: DispatchResult) -> list[str]:
    weights, rows = result._evidence.after.weights, []
    for (name, column), unit in _SHOWN.items():
        for label, values in result.schedule.get((name, column), {}).items():
            figures = values.min(), np.average(values, weights=weights), values.max()
            rows.append((f"{name} {label}", *(f"{round(figure, 3) + 0.0:.3f}" for figure in figures), unit))
    if not rows:
        return []
    more = [f"  ... and {len(rows) - _MOST_ROWS} more: see result.schedule"] * (len(rows) > _MOST_ROWS)
    return ["Schedule", *table([("", "least", "mean", "most", ""), *rows[:_MOST_ROWS]], "<>>><"), *more]


def plot_schedule(result: DispatchResult, ax: Any) -> Any:
    """What each device feeds in over the day, as the mean of a period's alternatives."""
    ax, model = axes(ax), result._evidence.model
    weights = model.grid.cases.weights
    try:
        period, hours = periods(model)
    except InputError:  # without batteries, scenarios need not form periods
        period, hours = np.arange(len(weights)), weights
    edges = np.r_[0.0, hours.cumsum()]
    share = weights + 1e-12
    lines = []
    for name, column, style in (("sgen", "p_mw", "-"), ("storage", "p_mw", "--"), ("shunt", "step", ":")):
        if (frame := result.schedule.get((name, column))) is None:
            continue
        factor = {"sgen": 1.0, "storage": -1.0}.get(name) or -model.net.shunt.q_mvar[frame.columns]
        fed, unit = frame * factor, ", Mvar" * (name == "shunt")
        if sum(each.shape[1] for key, each in result.schedule.items() if key in _SHOWN) > _MOST_LINES:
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
