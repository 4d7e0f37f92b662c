"""Fronts and comparisons as a terminal shows them."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from pp_reconfig.report.text import as_found, broken_limits, note_lines, table
from pp_reconfig.search.budget import Stopped
from pp_reconfig.studies.fronts.result import ParetoResult
from pp_reconfig.wording import counted, listing

if TYPE_CHECKING:
    from pp_reconfig.studies.fronts.capacity_fronts import CapacityFronts
    from pp_reconfig.studies.fronts.compare import Comparison

MOST_ROWS = 12
ENDINGS = {
    Stopped.EXHAUSTED: " That is all of them, so no point is missing.",
    Stopped.TIME_LIMIT: " The time limit ended the search.",
    Stopped.MAX_EVALUATIONS: " max_evaluations ended the search.",
    Stopped.INTERRUPTED: " The search was interrupted.",
}


def axis_title(result: ParetoResult, name: str) -> str:
    unit = result._evidence.study.objectives[name].unit
    return name + (f", {unit}" if unit else "")


def front_text(result: ParetoResult) -> str:
    closing = f"Method {result.method}, seed {result.seed}: {result.evaluations:,} evaluated, "
    closing += f"{result.feasible_evaluations:,} within limits.{ENDINGS.get(result.stopped, '')}"
    return _paragraphs(_headline(result), _points(result), _broken(result), note_lines(result.notes), [closing])


def _paragraphs(*parts: Iterable[str]) -> str:
    return "\n\n".join("\n".join(part) for part in parts if part)


def _headline(result: ParetoResult) -> list[str]:
    noun = "placement" if "buses" in result.front else "radial state"
    goals = ", ".join(f"{sense} {name}" for name, sense in result.objectives.items())
    if result.feasible:
        first = f"Front of {counted(len(result.front), noun)} ({goals}), within limits and confirmed."
    else:
        is_sure = result.stopped in (Stopped.EXHAUSTED, Stopped.NO_CHOICE)
        first = f"NOT feasible: no {noun} " + ("meets the limits." if is_sure else "that meets the limits was found.")
        if result._evidence.holds:
            first += f"{as_found(result.violations)}\nFront of {counted(len(result.front), noun)} ({goals}), confirmed."
        else:
            first += " The one below breaks them least."
    before = result.before
    if not before.converged:
        return [first, "The net as found has no solution."]
    voltages = f"{before.min_vm_pu:.4f} to {before.max_vm_pu:.4f} pu"
    loading = "" if np.isnan(before.max_loading_percent) else f", loading {before.max_loading_percent:.1f} %"
    return [first, f"As found: {1000 * before.loss_mw:.2f} kW, {voltages}{loading}."]


def _points(result: ParetoResult) -> list[str]:
    front, knee = result.front, result.knee.index
    shown = front.index[_evenly(len(front), MOST_ROWS)].union(knee[:3])
    lists = [name for name in ("buses", "p_mw") if name in front]
    if "open_lines" in front:
        lists.append("open_switches" if any(front.open_switches) else "open_lines")
    rows = [("point", *(axis_title(result, name) for name in result.objectives), *lists, "")]
    before = ("-" if np.isnan(value) else f"{value:.6g}" for value in result.objective_before.values())
    rows.append(("as found", *before, *[""] * (1 + len(lists))))
    for point in shown:
        values = (f"{front.at[point, name]:.6g}" for name in result.objectives)
        cells = (_cell(front.at[point, name]) for name in lists)
        rows.append((str(point), *values, *cells, "knee" if point in knee and len(front) > 1 else ""))
    lines = table(rows, ">" * (1 + len(result.objectives)) + "<" * (1 + len(lists)))
    return lines + [f"  ... and {len(front) - len(shown)} more: see result.front"] * (len(shown) < len(front))


def _evenly(length: int, most: int) -> Any:
    return np.unique(np.linspace(0, length - 1, min(most, length)).round().astype(int))


def _cell(items: Iterable[float]) -> str:
    return listing(f"{item:.4g}" if isinstance(item, float) else item for item in items)


def _broken(result: ParetoResult) -> list[str]:
    if result.feasible:
        return []
    remedy = ["Change the sizes or the candidate buses, or widen the limits."] * (
        "buses" in result.front and not result._evidence.holds
    )
    return [*broken_limits("What it breaks", result.violations, MOST_ROWS), *remedy]


def capacity_text(fronts: "CapacityFronts") -> str:
    first = next(iter(fronts.fronts.values()))
    if not any(result._evidence.holds for result in fronts.fronts.values()):
        return front_text(first)
    parts = [
        [f"Spare capacity against penetration. Without DG it is {first.objective_before['spare_capacity']:.1f} %."]
    ]
    parts.append([] if fronts.feasible else broken_limits("Broken as found, and at every point", first.violations))
    for title, points in (("Best case", fronts.best), ("Worst case", fronts.worst)):
        rows = [("penetration, %", "spare capacity, %", "buses", "p_mw")]
        for row in points.iloc[_evenly(len(points), 8)].itertuples():
            rows.append((f"{row.penetration:.1f}", f"{row.spare_capacity:.1f}", _cell(row.buses), _cell(row.p_mw)))
        parts.append([f"{title}, {counted(len(points), 'point')}", *table(rows, ">><<")])
    return _paragraphs(*parts)


def comparison_text(comparison: "Comparison") -> str:
    medians = comparison.table
    rows = [("method", *medians.columns)]
    for label, *values in medians.itertuples():
        rows.append((label, *("-" if np.isnan(value) else f"{value:.5g}" for value in values)))
    seeds, points = counted(comparison.runs.seed.nunique(), "seed"), counted(len(comparison.reference), "point")
    return _paragraphs(
        [f"Medians of {seeds}, against a front of {points} ({comparison.reference_origin})."],
        table(rows, "<" + ">" * len(medians.columns)),
        [f"p_value: one-sided Mann-Whitney test of {comparison.metric}; small where the method beats random."],
    )
