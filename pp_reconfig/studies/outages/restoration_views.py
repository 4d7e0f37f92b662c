"""A restoration as text and as a plot."""

from typing import Any

import numpy as np

from pp_reconfig.report import text
from pp_reconfig.report.text import MOST_STEPS, Section, decimals, short_name, table
from pp_reconfig.search.budget import Stopped
from pp_reconfig.studies.outages.restore import RestorationResult
from pp_reconfig.wording import counted, listing

ENDINGS = {
    Stopped.EXHAUSTED: " No other state can beat it, so this is the optimum.",
    Stopped.TIME_LIMIT: " The time limit ended the search; this is the best so far.",
    Stopped.MAX_EVALUATIONS: " max_evaluations ended the search; this is the best so far.",
    Stopped.INTERRUPTED: " The search was interrupted; this is the best so far.",
}
_REASONS = {
    "faulted section": "in the faulted section",
    "no path": "with no path to a source",
    "limits": "beyond the limits",
    "shed": "shed",
    "no weight": "of no weight",
    "not needed": "in a part without load",
}


def restoration_text(result: RestorationResult) -> str:
    figures = [("", "as found", "restored")]
    for title, name, factor, digits in (
        ("losses, kW", "loss_mw", 1000, 3),
        ("lowest voltage, pu", "min_vm_pu", 1, 4),
        ("highest loading, %", "max_loading_percent", 1, 1),
    ):
        before, after = (decimals(factor * getattr(state, name), digits) for state in (result.before, result.after))
        figures.append((title, before, after))
    evaluated = counted(result.evaluations, "state")
    closing = f"Method {result.method}, seed {result.seed}: {evaluated} evaluated.{ENDINGS.get(result.stopped, '')}"
    parts = [restoration_headline(result), table(figures, "<>>"), _plan(result)]
    parts += [section.lines() for section in unsupplied_sections(result)]
    parts += [_limits(result), text.note_lines(result.notes), [closing]]
    return "\n\n".join("\n".join(part) for part in parts if part)


def restoration_headline(result: RestorationResult) -> list[str]:
    faults = listing(f"{element} {label}" for element, label in result.faulted)
    generation = f", and {result.lost_generation_mw:.3f} MW of generation is cut off" * (result.lost_generation_mw > 0)
    return [
        f"Fault on {faults}: {result.restored_mw:.3f} of {result.interrupted_mw:.3f} MW restored in "
        f"{counted(len(result.plan), 'operation')}.",
        f"{result.unsupplied_mw:.3f} MW stays without supply{generation}. {text.verdict(result)}",
        *[f"The fault trips switch {listing(result.tripped)}."] * bool(result.tripped),
    ]


def _plan(result: RestorationResult) -> list[str]:
    rows = [("step", "stage", "action", "element", "name", "MW off", "")]
    for step, row in enumerate(result.plan.head(MOST_STEPS).to_dict("records"), start=1):
        what = row["stage"], row["action"], f"{row['element']} {row['index']}", short_name(row["name"])
        rows.append((str(step), *what, f"{row['unsupplied_mw']:.3f}", f"! {row['warning']}" if row["warning"] else ""))
    lines, more = ["Switching plan", *table(rows, "><<<<><")], len(result.plan) - MOST_STEPS
    for step, then in enumerate(result.plan.then.head(MOST_STEPS), start=1):
        lines[step + 1] += f"\n        then {then}" * bool(then)
    lines += [f"  ... and {more} more: see result.plan"] * (more > 0)
    return lines if len(result.plan) else []


def unsupplied_sections(result: RestorationResult) -> list[Section]:
    return [_by_reason("Without supply", result.unsupplied), _by_reason("Generation cut off", result.lost_generation)]


def _by_reason(title: str, elements: Any) -> Section:
    rows = [
        (f"{part.p_mw.clip(lower=0).sum():.3f} MW", _REASONS[reason], f"{element} {listing(part['index'])}")
        for (reason, element), part in elements.groupby(["reason", "element"])
    ]
    return Section(title, rows, "><<")


def limit_section(result: RestorationResult) -> Section:
    if (limit := result.limiting) is None or not result.feasible:
        return Section("", [], "")
    is_beyond = (
        limit.value < limit.limit if limit.quantity == "vm_pu" and limit.limit < 1 else limit.value > limit.limit
    )
    title = "Picking up more would break" if is_beyond else "Nearest to its limit"
    return Section(title, [text.against_limit(*limit)], "<<<")


def _limits(result: RestorationResult) -> list[str]:
    return limit_section(result).lines() if result.feasible else text.broken_limits("Broken limits", result.violations)


def plot_restoration(result: RestorationResult, kind: str, ax: Any) -> Any:
    from pp_reconfig.report.network_map import bus_positions
    from pp_reconfig.report.plots import LIMIT, plot_result

    drawn = plot_result(result, kind, ax)
    if kind not in ("network", "before", "after"):
        return drawn
    model, maps = result._evidence.model, list(np.atleast_1d(drawn))
    positions = bus_positions(model)
    faults = np.r_[positions, positions[model.grid.branches.ends].mean(axis=1)][result._fault_nodes]
    for each in maps:
        each.scatter(*faults.T, marker="*", s=230, c="#f4b400", edgecolors=LIMIT, label="fault", zorder=4.5)
    if kind != "before":
        if len(result.unsupplied):
            dark = positions[model.net.bus.index.get_indexer(result.unsupplied.bus)]
            maps[-1].scatter(*dark.T, marker="v", s=24, c="black", linewidths=0, label="load without supply", zorder=4)
        maps[-1].set_title(f"after: {result.unsupplied_mw:.3f} MW without supply")
    maps[-1].legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, fontsize="small")
    return drawn
