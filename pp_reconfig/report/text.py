"""Results as a terminal shows them."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pp_reconfig.grid.model import rated_branches
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.rules.limits import Violation, checks_of, tabulate
from pp_reconfig.studies.switching.check_topology import TopologyReport
from pp_reconfig.studies.switching.result import ReconfigurationResult
from pp_reconfig.wording import counted, listing, printable

_WIDTH = 100
MOST_STEPS = 40
MOST_ROWS = 10
_QUANTITIES = {"vm_pu": (4, "pu"), "loading_percent": (1, "%"), "p_mw": (3, "MW"), "q_mvar": (3, "Mvar")}

ENDINGS = {
    Stopped.FINISHED: "",
    Stopped.EXHAUSTED: " That is all of them, so this is the optimum.",
    Stopped.NO_CHOICE: "",
    Stopped.TIME_LIMIT: " The time limit ended the search; this is the best so far.",
    Stopped.MAX_EVALUATIONS: " max_evaluations ended the search; this is the best so far.",
    Stopped.INTERRUPTED: " The search was interrupted; this is the best so far.",
}


class Section(NamedTuple):
    """A table that only some kinds of result have, for the terminal and the page alike."""

    title: str
    rows: Sequence[Sequence[str]]
    alignment: str
    header: Sequence[str] = ()

    def lines(self, most: int = 20, see: str = "") -> list[str]:
        rows = [self.header] * bool(self.header) + list(self.rows[:most])
        more = len(self.rows) - most
        rest = [f"  ... and {more} more" + f": see {see}" * bool(see)] * (more > 0)
        return [self.title, *table(rows, self.alignment), *rest] if self.rows else []


def result_text(result: ReconfigurationResult, first_line: str = "", particulars: Sequence[list[str]] = ()) -> str:
    title, rows = limiting(result, MOST_ROWS)
    parts = [
        [first_line or headline(result)],
        table([("", "before", "after"), *figures(result)], "<>>"),
        *particulars,
        _plan(result),
        [title, *table([(element, *against, short_name(name)) for element, name, *against in rows], "<<<<<")],
        note_lines(result.notes),
        [ending(result)],
    ]
    return "\n\n".join("\n".join(part) for part in parts if part)


def ending(result: ReconfigurationResult) -> str:
    evaluated = counted(result.evaluations, "state")
    return f"Method {result.method}, seed {result.seed}: {evaluated} evaluated.{ENDINGS[result.stopped]}"


def headline(result: ReconfigurationResult) -> str:
    before, after, unit = 1000 * result.before.loss_mw, 1000 * result.after.loss_mw, "kW"
    if result.before.energy_loss_mwh is not None and result.after.energy_loss_mwh is not None:
        before, after, unit = result.before.energy_loss_mwh, result.after.energy_loss_mwh, "MWh"
    effort, is_other = counted(len(result.plan), "operation"), result.objective != "losses"
    if result.plan.empty:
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


def objective_change(result: ReconfigurationResult) -> str:
    before, after = result.objective_before, result.objective_value
    was = "" if math.isnan(before) else f"{_number(before)} -> "
    return f"{result.objective} {was}{_objective(result)}{_share(before, after)}"


def _objective(result: ReconfigurationResult) -> str:
    return f"{_number(result.objective_value)} {result._evidence.objective_unit}".strip()


def _number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.0f}" if abs(value) >= 1e6 else f"{value:.6g}"


def _share(before: float, after: float) -> str:
    return f" ({100 * (after - before) / abs(before):+.1f} %)" if before and math.isfinite(after - before) else ""


def verdict(result: ReconfigurationResult) -> str:
    confirmed = f"{'Within' if result.feasible else 'NOT within'} limits, confirmed by {result._evidence.confirmed_by}."
    return confirmed + as_found(result.violations)


def as_found(violations: Any) -> str:
    """The sentence on limits that were broken before, with a space in front."""
    rows, n = violations[violations.element != "constraint"], len(violations)
    if not (n_old := int(((rows.before - rows.limit) * (rows.value - rows.limit) > 0).sum())):
        return ""
    which = "this limit" if n == 1 else f"these {n:,} limits" if n_old == n else f"{n_old:,} of these {n:,} limits"
    return f" The net broke {which} as found."


def figures(result: ReconfigurationResult) -> list[tuple[str, str, str]]:
    rows = []
    for title, name, factor, digits in (
        ("losses, kW" if result.after.energy_loss_mwh is None else "mean losses, kW", "loss_mw", 1000, 3),
        ("lowest voltage, pu", "min_vm_pu", 1, 4),
        ("highest voltage, pu", "max_vm_pu", 1, 4),
        ("highest loading, %", "max_loading_percent", 1, 1),
    ):
        before, after = (decimals(factor * getattr(state, name), digits) for state in (result.before, result.after))
        rows.append((title, before, after))
    if result.objective != "losses":
        unit = result._evidence.objective_unit
        rows.append(
            (
                result.objective + (f", {unit}" if unit else ""),
                _number(result.objective_before),
                _number(result.objective_value),
            )
        )
    return rows


def _plan(result: ReconfigurationResult) -> list[str]:
    if result.plan.empty:
        return []
    rows = [("step", "action", "element", "name", "kW after", "")]
    for step, row in enumerate(result.plan.head(MOST_STEPS).to_dict("records"), start=1):
        element, warning = f"{row['element']} {row['index']}", f"! {row['warning']}" if row["warning"] else ""
        rows.append(
            (str(step), row["action"], element, short_name(row["name"]), decimals(1000 * row["loss_mw"], 2), warning)
        )
    lines = ["Switching plan", *table(rows, "><<<><")]
    if len(rest := result.plan.iloc[MOST_STEPS:]):
        lines.append(f"  ... and {len(rest)} more, {(rest.warning != '').sum()} with a warning: see result.plan")
    return lines


def limiting(result: ReconfigurationResult, most: int) -> tuple[str, list[tuple[str, ...]]]:
    """A title, and rows of element, name, value, limit and remark: what breaks a limit, or else is nearest to one."""
    found, rows = tabulate(_nearest(result)) if result.feasible else result.violations.head(most), []
    for row in found.to_dict("records"):
        shown, *against = _broken(row)
        name = "" if row["element"] == "constraint" else result._evidence.model.name_of(row["element"], row["index"])
        rows.append((shown, printable(name), *against))
    if len(result.violations) > most:
        rows.append((f"... and {len(result.violations) - most} more", "", "", "", ""))
    return "Nearest to their limits" if result.feasible else "Limits broken", rows


def _nearest(result: ReconfigurationResult) -> list[Violation]:
    """The nearest of each kind: low voltage, high voltage, loading, and the ratings of switches and sources."""
    checks, stress = checks_of(result._evidence.bounds), result._evidence.stress
    grid, level = checks.grid, checks.level
    is_held = np.tile(grid.buses.is_source[: checks.starts[0]], 2)
    nearness = stress / np.clip(level, 1e-11, 1e7)
    nearness[checks.is_voltage] = (stress - np.minimum(level, 1e3))[checks.is_voltage] - 1e6 * is_held
    is_shown = np.r_[is_held | True, rated_branches(grid), level[checks.starts[2] :] > 0] & ~np.isnan(stress)
    is_shown &= checks.is_voltage | (stress >= 5e-4)
    kinds = (kind[is_shown[kind]] for kind in np.split(np.arange(len(level)), checks.starts))
    return [checks.describe(at, stress[at]) for at in (kind[nearness[kind].argmax()] for kind in kinds if len(kind))]


def operable(n_switches: int, n_lines: int) -> str:
    parts = [counted(n_switches, "switch", "switches")] * (n_switches > 0) + [counted(n_lines, "line")] * (n_lines > 0)
    return " and ".join(parts) or "nothing"


def against_limit(element: str, label: Any, quantity: str, value: float, limit: float) -> tuple[str, ...]:
    """A row of `violations`, as what, its value and its limit."""
    if element == "constraint":
        return f"constraint {quantity}", f"{value:.6g}", f"limit {limit:g}"
    digits, unit = _QUANTITIES[quantity]
    return f"{element} {label}", f"{value:.{digits}f} {unit}", f"limit {limit:g} {unit}"


def broken_limits(title: str, violations: Any, most: int = MOST_ROWS) -> list[str]:
    rows = [_broken(row) for row in violations.to_dict("records")]
    return Section(title, rows, "<<<<").lines(most, "result.violations")


def _broken(row: dict[str, Any]) -> tuple[str, ...]:
    name, when = (row["element"], row["index"], row["quantity"]), []
    if not math.isnan(before := row.get("before", math.nan)):
        when.append(f"as found {against_limit(*name, before, 0.0)[1]}")
    if not math.isnan(row.get("hours", math.nan)):
        when.append(f"for {row['hours']:,.6g} h, worst in step {printable(str(row['step']))}")
    return *against_limit(*name, row["value"], row["limit"]), "; ".join(when)


def topology_text(report: TopologyReport) -> str:
    n_states = f"{report.n_states:,}" if isinstance(report.n_states, int) else f"about {report.n_states:.2g}"
    rows = [
        ("radial", "yes" if report.radial else f"no, {counted(len(report.loops), 'loop')} to open"),
        ("loops left as found", str(len(report.fixed_loops))),
        ("feeders", str(len(report.feeders))),
        ("unsupplied buses", listing(report.unsupplied_buses) or "none"),
        ("operable on loops", operable(len(report.switchable["switch"]), len(report.switchable["line"]))),
        ("radial states", n_states if report.n_states < math.inf else "over 1e308"),
    ]
    parts = [table(rows, "<<")]
    for title, loops in (("Loops to open", report.loops), ("Loops left as found", report.fixed_loops)):
        listed = ["  " + listing(f"{element} {label}" for element, label in loop) for loop in loops]
        parts.append([title, *first_lines(listed)] if listed else [])
    if len(report.feeders):
        feeders = [("first line", "name", "kV", "buses", "net load, MW")]
        for line, name, vn_kv, n_buses, p_mw in report.feeders.itertuples():
            feeders.append((str(line), short_name(name), f"{vn_kv:g}", str(n_buses), f"{p_mw:.3f}"))
        parts.append(["Feeders", *first_lines(table(feeders, "><>>>"), MOST_ROWS + 1)])
    parts.append(note_lines(report.notes))
    return "\n\n".join("\n".join(part) for part in parts if part)


def first_lines(lines: list[str], most: int = MOST_ROWS) -> list[str]:
    return lines if len(lines) <= most else [*lines[:most], f"  ... and {len(lines) - most} more"]


def note_lines(notes: Sequence[str]) -> list[str]:
    lines = (textwrap.fill(note, _WIDTH, initial_indent="  - ", subsequent_indent="    ") for note in notes)
    return ["Notes", *lines] if notes else []


def decimals(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}f}"


def short_name(name: str) -> str:
    plain = printable(name)
    return plain if len(plain) <= 30 else plain[:27] + "..."


def table(rows: Sequence[Sequence[str]], alignment: str) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        (
            "  " + "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, alignment, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
