"""A restoration as text and as a plot."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pp_reconfig.report.axes import LIMIT
from pp_reconfig.report.limits import against_limit, limits_section
from pp_reconfig.report.sections import Section
from pp_reconfig.studies.switching.views import verdict
from pp_reconfig.wording import counted, listing

if TYPE_CHECKING:
    from pp_reconfig.studies.outages.plan_outage import OutageResult
    from pp_reconfig.studies.outages.result import RestorationResult

BLACKOUT = "blacks out the whole net: no load keeps its supply."
REASONS = {
    "faulted section": "in the faulted section",
    "work section": "in the section that is worked on",
    "operations": "for want of operations",
    "no path": "with no path to a source",
    "limits": "beyond the limits",
    "shed": "shed",
    "no weight": "of no weight",
    "not needed": "in a part without load",
}


def restoration_headline(result: "RestorationResult") -> list[str]:
    faults = listing(f"{element} {label}" for element, label in result.faulted)
    generation = f", and {result.lost_generation_mw:.3f} MW of generation is cut off" * (result.lost_generation_mw > 0)
    return [
        *_blackout(result),
        f"Fault on {faults}: {result.restored_mw:.3f} of {result.interrupted_mw:.3f} MW restored in "
        f"{counted(len(result.plan), 'operation')}.",
        f"{result.unsupplied_mw:.3f} MW stays without supply{generation}. {verdict(result)}",
        *[f"The fault trips switch {listing(result.tripped)}."] * bool(result.tripped),
    ]


def outage_headline(result: "OutageResult") -> list[str]:
    names = listing(f"{element} {label}" for element, label in result.faulted)
    effort = counted(len(result.plan), "operation")
    effort += f", and {result.moved_mw:.3f} MW is moved with no interruption" * (result.moved_mw > 0)
    lost = [f"{result.unsupplied_mw:.3f} MW of load is WITHOUT SUPPLY during the work"] * (result.unsupplied_mw > 0)
    lost += [f"{result.restored_mw:.3f} MW is interrupted briefly"] * (result.restored_mw > 0)
    lost = (lost or ["No load is interrupted"]) + [f"{result.lost_generation_mw:.3f} MW of generation is cut off"] * (
        result.lost_generation_mw > 0
    )
    warned = int(result.plan.overload.sum()) if result.feasible else 0
    on_the_way = [f"A rating is exceeded for the time of {counted(warned, 'step')}: see the plan."] * bool(warned)
    return [
        *_blackout(result),
        f"Freeing {names} takes {effort}.",
        f"{'; '.join(lost)}. {verdict(result)}",
        *on_the_way,
    ]


def _blackout(result: "RestorationResult") -> list[str]:
    return [note for note in result.notes if note.endswith(BLACKOUT)]


def periods_section(periods: Any) -> Section:
    if periods is None:
        return Section()
    title = "Periods in which no load need be off for the limits"
    if periods.empty:
        return Section(title, text=["None was found."])
    longest = periods.sort_values("hours", ascending=False, kind="stable").to_numpy(object)
    rows = [(str(start), str(end), f"{hours:,.6g}") for start, end, hours in longest]
    in_all = f"{counted(len(periods), 'period')} with {periods.hours.sum():,.6g} h in all."
    text = [f"{in_all} For the plan of one, pass its steps alone."]
    return Section(title, rows, "<<>", ("first step", "last step", "hours"), text=text, most=5, see="result.periods")


def by_reason(title: str, elements: Any) -> Section:
    rows = [
        (f"{part.p_mw.clip(lower=0).sum():.3f} MW", REASONS[reason], f"{element} {listing(part['index'])}")
        for (reason, element), part in elements.groupby(["reason", "element"])
    ]
    return Section(title, rows, "><<")


def limit_section(result: "RestorationResult") -> Section:
    if (limit := result.limiting) is None or not result.feasible:
        return limits_section("Broken limits", result.violations, result._evidence.model.name_of)
    title = "The limit that stops more load from being supplied" if limit.is_broken else "Nearest to its limit"
    return Section(title, [against_limit(*limit)], "<<<")


def plot_restoration(result: "RestorationResult", kind: str, ax: Any) -> Any:
    from pp_reconfig.report.network_map import bus_positions
    from pp_reconfig.studies.switching.plots import plot_result

    drawn = plot_result(result, kind, ax)
    if kind not in ("network", "before", "after"):
        return drawn
    model, maps = result._evidence.model, list(np.atleast_1d(drawn))
    positions = bus_positions(model)
    faults = np.r_[positions, positions[model.grid.branches.ends].mean(axis=1)][result._fault_nodes]
    for each in maps:
        each.scatter(*faults.T, marker="*", s=230, c="#f4b400", edgecolors=LIMIT, label=result._marked, zorder=4.5)
    if kind != "before":
        if len(result.unsupplied):
            dark = positions[model.net.bus.index.get_indexer(result.unsupplied.bus)]
            maps[-1].scatter(*dark.T, marker="v", s=24, c="black", linewidths=0, label="load without supply", zorder=4)
        maps[-1].set_title(f"after: {result.unsupplied_mw:.3f} MW without supply")
    maps[-1].legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, fontsize="small")
    return drawn
