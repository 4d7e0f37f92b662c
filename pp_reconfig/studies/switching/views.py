"""The sections of a reconfiguration, and those that its kin share with it."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_reconfig.grid.model import rated_branches
from pp_reconfig.report.limits import as_found, decimals, limits_section, nearest_limits, significant
from pp_reconfig.report.sections import Picture, Section
from pp_reconfig.wording import counted

if TYPE_CHECKING:
    from pp_reconfig.pipeline.reading import Summary
    from pp_reconfig.studies.switching.result import ReconfigurationResult

_MOST_STEPS = 40
_VECTOR_UP_TO_BUSES = 1500
_FIGURES = {
    "loss_mw": ("losses, kW", 1000, 3),
    "min_vm_pu": ("lowest voltage, pu", 1, 4),
    "max_vm_pu": ("highest voltage, pu", 1, 4),
    "max_loading_percent": ("highest loading, %", 1, 1),
}
_SHOWN_OF_A_NEW_ROW = ("bus", "p_mw", "q_mvar")


def headline(result: "ReconfigurationResult", n_changes: int = 0) -> str:
    before, after, unit = 1000 * result.before.loss_mw, 1000 * result.after.loss_mw, "kW"
    if result.before.energy_loss_mwh is not None and result.after.energy_loss_mwh is not None:
        before, after, unit = result.before.energy_loss_mwh, result.after.energy_loss_mwh, "MWh"
    efforts = {"operation": len(result.plan), "change": n_changes}
    effort = " and ".join(counted(number, noun) for noun, number in efforts.items() if number)
    is_other = result.objective != "losses"
    if not effort:
        stays = f"{result.objective} stays at {_objective(result)}, and losses" if is_other else "losses stay"
        return f"No change: {stays} at {after:.2f} {unit}. {verdict(result)}"
    if not result.before.converged:
        also = f", and {result.objective} is {_objective(result)}" * is_other
        then = f"after {effort} the losses are {after:.2f} {unit}{also}"
        return f"The net as found has no solution; {then}. {verdict(result)}"
    losses = f"{before:.2f} -> {after:.2f} {unit}{_share(before, after)}"
    if is_other:
        return f"{objective_change(result)} in {effort}; losses {losses}. {verdict(result)}"
    return f"Losses {losses} in {effort}. {verdict(result)}"


def objective_change(result: "ReconfigurationResult") -> str:
    before, after = result.objective_before, result.objective_value
    was = "" if math.isnan(before) else f"{significant(before)} -> "
    return f"{result.objective} {was}{_objective(result)}{_share(before, after)}"


def _objective(result: "ReconfigurationResult") -> str:
    return f"{significant(result.objective_value)} {result._evidence.objective_unit}".strip()


def _share(before: float, after: float) -> str:
    return f" ({100 * (after - before) / abs(before):+.1f} %)" if before and math.isfinite(after - before) else ""


def verdict(result: "ReconfigurationResult") -> str:
    confirmed = f"{'Within' if result.feasible else 'NOT within'} limits, confirmed by {result._evidence.confirmed_by}."
    return confirmed + as_found(result.violations)


def figure_rows(before: "Summary", after: "Summary") -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for name, (title, factor, digits) in _FIGURES.items():
        mean = "mean " * (name == "loss_mw" and after.energy_loss_mwh is not None)
        rows.append((mean + title, *(decimals(factor * getattr(state, name), digits) for state in (before, after))))
    return rows


def figures(result: "ReconfigurationResult") -> Section:
    rows, unit = figure_rows(result.before, result.after), result._evidence.objective_unit
    if result.objective != "losses":
        title = result.objective + f", {unit}" * bool(unit)
        rows.append((title, significant(result.objective_before), significant(result.objective_value)))
    return Section("", rows, "<>>", ("", "before", "after"), text=_saving(result))


def _saving(result: "ReconfigurationResult") -> list[str]:
    saving, cases = result.saving_per_year, result._evidence.model.grid.cases
    if not saving or math.isnan(saving) or (prices := cases.price_per_mwh) is None:
        return []
    price = "the given prices" if np.ptp(prices) else f"{prices[0]:g} per MWh"
    hours, amount = cases.weights.sum(), f"{abs(saving):,.0f}" if abs(saving) >= 100 else f"{abs(saving):.2f}"
    assumed = "" if round(hours) in (8760, 8784) else f", if these {hours:,.6g} h stand for the year"
    assumed = ", if this load lasts all year" if len(prices) == 1 else assumed
    return [
        f"At {price}, this {f'saves {amount}' if saving > 0 else f'costs {amount} more'} a year in losses{assumed}."
    ]


def plan_section(plan: pd.DataFrame) -> Section:
    """That of a restoration shows the load without supply in place of the losses."""
    steps, is_staged = plan.to_dict("records"), "stage" in plan
    columns = {
        "step": [str(number + 1) for number in range(len(steps))],
        **({"stage": plan.stage.tolist()} if is_staged else {}),
        "action": [step["action"] + ("" if pd.isna(to := step.get("tap_pos")) else f" to {to:g}") for step in steps],
        "element": [f"{step['element']} {step['index']}" for step in steps],
        "name": plan.name.tolist(),
        **({"MW off": [decimals(mw, 3) for mw in plan.unsupplied_mw]} if is_staged else {}),
        "kW after": [decimals(1000 * mw, 2) for mw in plan.loss_mw],
        "lowest voltage, pu": [decimals(pu, 4) for pu in plan.min_vm_pu],
        "highest loading, %": [decimals(percent, 1) for percent in plan.max_loading_percent],
    }
    names = list(columns).index("name")
    return Section(
        "Switching plan",
        list(zip(*columns.values(), strict=True)),
        ">" + "<" * names + ">" * (len(columns) - names - 1),
        list(columns),
        most=_MOST_STEPS,
        see="result.plan",
        page_only=tuple(range(names + 2, len(columns))),
        names=names,
        warnings={at: step["warning"] for at, step in enumerate(steps) if step["warning"]},
        remarks={at: f"then {step['then']}" for at, step in enumerate(steps) if step.get("then")},
    )


def changes_section(result: "ReconfigurationResult") -> Section:
    """Those that are no steps of the plan. A new row takes one line."""
    evidence, rows = result._evidence, list[tuple[str, ...]]()
    if evidence.only_switches:
        return Section()
    planned = set(zip(result.plan.element, result.plan["index"], strict=True))
    for (table, label), own in result.changes.groupby(["table", "index"], sort=False):
        values = dict(zip(own.column, own.after, strict=True))
        if label not in evidence.net[table].index:
            shown = {name: values[name] for name in _SHOWN_OF_A_NEW_ROW if name in values} or values
            cells = ", ".join(f"{name} {_value(value)}" for name, value in shown.items())
            rows.append((f"{table} {label}", str(values.get("name", "")), "new", "", cells))
            continue
        for column, before, after in zip(own.column, own.before, own.after, strict=True):
            is_planned = (table, label) in planned and column in ("closed", "in_service", "tap_pos")
            if not is_planned and label not in result.settled.get((table, column), ()):
                name = evidence.model.name_of(table, label)
                rows.append((f"{table} {label}", name, column, _value(before), _value(after)))
    title = "Changes" if result.plan.empty else "Changes, after the plan"
    return Section(
        title, rows, "<<<>>", ("element", "name", "column", "before", "after"), see="result.changes", names=1
    )


def settled_section(result: "ReconfigurationResult") -> Section:
    """An active power is shown only where its controller may have cut it."""
    model, rows = result._evidence.model, []
    for (table, column), frame in result.settled.items():
        given = model.scenario_values.get((table, column), model.net[table][column].to_numpy()[None])
        for label, values in frame.items():
            if column != "p_mw" or not np.allclose(values, given[: len(frame), model.net[table].index.get_loc(label)]):
                span = " to ".join(dict.fromkeys(_value(round(float(end), 4)) for end in (values.min(), values.max())))
                found = _value(float(model.net[table].at[label, column]))
                rows.append((f"{table} {label}", model.name_of(table, label), column, found, span))
    header = ("element", "name", "column", "in the net", "settled")
    return Section("Settled by the controllers", rows, "<<<>>", header, most=12, see="result.settled", names=1)


def _value(value: Any) -> str:
    return "-" if value is None else f"{value + 0.0:.5g}" if isinstance(value, float) else str(value)


def limits(result: "ReconfigurationResult") -> Section:
    evidence = result._evidence
    if not result.feasible:
        return limits_section("Limits broken", result.violations, evidence.model.name_of)
    return limits_section(
        "Nearest to their limits", nearest_limits(evidence.bounds, evidence.stress), evidence.model.name_of
    )


def picture(result: "ReconfigurationResult", title: str, kind: Any, description: str) -> Section:
    is_large = result._evidence.model.grid.n_bus > _VECTOR_UP_TO_BUSES
    draw = partial(_draw, result, kind)
    return Section(title, picture=Picture(draw, description, 2 if kind == "network" else 1, is_large))


def _draw(result: "ReconfigurationResult", kind: Any, ax: Any) -> None:
    result.plot(kind, ax=ax)


def assumptions(result: "ReconfigurationResult", further: list[str]) -> Section:
    evidence = result._evidence
    model, bounds, devices = evidence.model, evidence.bounds, evidence.model.grid.devices
    cases, is_rated = model.grid.cases, rated_branches(model.grid)
    counts = (int((evidence.operable & rows).sum()) for rows in (devices.is_switch, ~devices.is_switch))
    load = f"{counted(len(cases.weights), 'scenario')} over {cases.weights.sum():,.6g} h"
    options = ", ".join(f"{name}={value!r}" for name, value in model.net.user_pf_options.items())
    bullets = [
        f"Objective: {result.objective}. The limits come first; among equal states, the fewest operations.",
        f"Voltage limits: {_span(bounds.min_vm_pu)} pu at least, {_span(bounds.max_vm_pu)} pu at most.",
        *([f"Loading limit: {_span(bounds.max_loading_percent[is_rated])} %."] if is_rated.any() else []),
        f"Operable, and on a loop: {operable(*counts)}.",
        "The steps of the plan are carried out in their order. Their figures are those of the net after each."
        if len(result.plan)
        else "Nothing is to be switched.",
        f"Load and generation: {'one operating point, as in the net' if cases.hours is None else load}.",
        "Steady-state AC power flow" + (f" with {options}." if options else " with pandapower's default options."),
        "Losses are those of lines, transformers with their iron, impedances and switches with z_ohm.",
        "Protection settings, fault levels and the switches' making and breaking capacity are not checked.",
    ]
    return Section("Assumptions", bullets=bullets + further, page_only=True)


def operable(n_switches: int, n_lines: int) -> str:
    parts = [counted(n_switches, "switch", "switches")] * (n_switches > 0) + [counted(n_lines, "line")] * (n_lines > 0)
    return " and ".join(parts) or "nothing"


def _span(values: Any) -> str:
    low, high = np.min(values), np.max(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
