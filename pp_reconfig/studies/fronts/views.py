"""The sections of fronts and comparisons."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from pp_reconfig.report.limits import as_found, closing, limits_section, significant
from pp_reconfig.report.sections import Picture, Section, notes_section
from pp_reconfig.search.budget import Stopped
from pp_reconfig.wording import counted, listing

if TYPE_CHECKING:
    from pp_reconfig.studies.fronts.capacity_fronts import CapacityFronts
    from pp_reconfig.studies.fronts.compare import Comparison
    from pp_reconfig.studies.fronts.result import ParetoResult

_MOST_ROWS = 12
_MOST_VALUES = 6


def axis_title(result: "ParetoResult", name: str) -> str:
    study = result._evidence.study
    unit = study.objectives[study.names.index(name)].unit
    return name + (f", {unit}" if unit else "")


def front_sections(result: "ParetoResult") -> list[Section]:
    effort = f"{result.evaluations:,} evaluated, {result.feasible_evaluations:,} within limits"
    effort += f", {result.estimates:,} estimated" * bool(result.estimates)
    is_hopeless = "buses" in result.front and not result._evidence.holds
    return [
        Section(text=_headline(result)),
        Section(picture=Picture(lambda ax: result.plot(ax=ax), "The objectives of each point")),
        *_points(result),
        limits_section("What it breaks", result.violations),
        Section(text=["Change the sizes or the candidate buses, or widen the limits."] * is_hopeless),
        notes_section(result.notes),
        closing(result.method, result.seed, effort, result.stopped, "That is all of them, so no point is missing."),
    ]


def _headline(result: "ParetoResult") -> list[str]:
    has_values = result._evidence.study.decided.values is not None
    noun = "choice" if has_values else "placement" if "buses" in result.front else "radial state"
    goals = ", ".join(f"{sense} {name}" for name, sense in result.objectives.items())
    lines, front = [], f"Front of {counted(len(result.front), noun)} ({goals})"
    if result.feasible:
        lines.append(f"{front}, within limits and confirmed.")
    else:
        is_sure = result.stopped in (Stopped.EXHAUSTED, Stopped.NO_CHOICE)
        first = f"NOT feasible: no {noun} " + ("meets the limits." if is_sure else "that meets the limits was found.")
        if result._evidence.holds:
            lines += [first + as_found(result.violations), f"{front}, confirmed."]
        else:
            lines.append(f"{first} The one below breaks them least.")
    before = result.before
    if not before.converged:
        return [*lines, "The net as found has no solution."]
    voltages = f"{before.min_vm_pu:.4f} to {before.max_vm_pu:.4f} pu"
    loading = "" if np.isnan(before.max_loading_percent) else f", loading {before.max_loading_percent:.1f} %"
    return [*lines, f"As found: {1000 * before.loss_mw:.2f} kW, {voltages}{loading}."]


def _points(result: "ParetoResult") -> list[Section]:
    front, knee = result.front, result.knee.index
    shown = front.index[_evenly(len(front), _MOST_ROWS)].union(knee[:3])
    chosen = [name for name in front if name not in (*result.objectives, "open_switches", "open_lines")]
    is_cut, chosen = len(chosen) > _MOST_VALUES, chosen[:_MOST_VALUES]
    if "open_lines" in front:
        chosen.append("open_switches" if any(front.open_switches) else "open_lines")
    rows = [("as found", *map(significant, result.objective_before.values()), *[""] * (1 + len(chosen)))]
    for point in shown:
        values = (f"{front.at[point, name]:.6g}" for name in result.objectives)
        cells = (_cell(front.at[point, name]) for name in chosen)
        rows.append((str(point), *values, *cells, "knee" if point in knee and len(front) > 1 else ""))
    header = ("point", *(axis_title(result, name) for name in result.objectives), *chosen, "")
    left_out = [counted(len(front) - len(shown), "more point")] * (len(shown) < len(front)) + ["more columns"] * is_cut
    return [
        Section("", rows, ">" * (1 + len(result.objectives)), header),
        Section(text=[f"result.front has {' and '.join(left_out)}."] * bool(left_out)),
    ]


def _evenly(length: int, most: int) -> Any:
    return np.unique(np.linspace(0, length - 1, min(most, length)).round().astype(int))


def _cell(value: Any) -> str:
    items: Iterable[Any] = value if isinstance(value, tuple) else [value]
    return listing(f"{item:.4g}" if isinstance(item, float) else item for item in items)


def capacity_sections(fronts: "CapacityFronts") -> list[Section]:
    first = next(iter(fronts.fronts.values()))
    if not any(result._evidence.holds for result in fronts.fronts.values()):
        return front_sections(first)
    without = first.objective_before["spare_capacity"]
    sections = [
        Section(text=[f"Spare capacity against penetration. Without DG it is {without:.1f} %."]),
        Section(picture=Picture(lambda ax: fronts.plot(ax=ax), "The best and the worst spare capacity")),
        Section() if fronts.feasible else limits_section("Broken as found, and at every point", first.violations),
    ]
    for title, points in (("Best case", fronts.best), ("Worst case", fronts.worst)):
        rows = [
            (f"{row.penetration:.1f}", f"{row.spare_capacity:.1f}", _cell(row.buses), _cell(row.p_mw))
            for row in points.iloc[_evenly(len(points), 8)].itertuples()
        ]
        header = ("penetration, %", "spare capacity, %", "buses", "p_mw")
        sections.append(Section(f"{title}, {counted(len(points), 'point')}", rows, ">>", header))
    return sections


def comparison_sections(comparison: "Comparison") -> list[Section]:
    medians, metric = comparison.table, comparison.metric
    rows = [
        (label, *("-" if np.isnan(value) else f"{value:.5g}" for value in values))
        for label, *values in medians.itertuples()
    ]
    seeds, points = counted(comparison.runs.seed.nunique(), "seed"), counted(len(comparison.reference), "point")
    return [
        Section(text=[f"Medians of {seeds}, against a front of {points} ({comparison.reference_origin})."]),
        Section("", rows, "<" + ">" * len(medians.columns), ("method", *medians.columns), most=len(rows)),
        Section(text=[f"p_value: one-sided Mann-Whitney test of {metric}; small where the method beats random."]),
        Section(picture=Picture(lambda ax: comparison.plot(ax=ax), f"The {metric} of each run")),
    ]
