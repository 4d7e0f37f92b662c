"""Reliability indices as text and as a plot."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_reconfig.adapter.elements.consumers import CONSUMER_TABLES
from pp_reconfig.report.axes import AFTER, LIMIT, axes
from pp_reconfig.report.limits import decimals
from pp_reconfig.report.sections import Picture, Section, notes_section
from pp_reconfig.wording import printable

if TYPE_CHECKING:
    from pp_reconfig.studies.reliability.reliability import ReliabilityResult

_ROWS = (
    ("saifi", "SAIFI, interruptions a year", 4),
    ("saidi_h", "SAIDI, hours a year", 4),
    ("caidi_h", "CAIDI, hours each", 4),
    ("asai", "ASAI", 6),
    ("ens_mwh", "ENS, MWh a year", 4),
)
_WORST = 5
_MOST_LABELS = 40


def _worst_first(result: "ReliabilityResult") -> pd.DataFrame:
    """The load points that count. One that is no row of `net.load` has its table in its name."""
    parts = [
        rows.rename(index=str if name == "load" else f"{name} {{}}".format)
        for name in CONSUMER_TABLES
        if len(rows := getattr(result, f"res_{name}"))
    ]
    counted = pd.concat(parts).dropna(subset="hours_per_year")
    return counted.sort_values("hours_per_year", ascending=False, kind="stable")


def reliability_sections(result: "ReliabilityResult") -> list[Section]:
    rows: list[tuple[str, ...]] = [(title, decimals(getattr(result, name), digits)) for name, title, digits in _ROWS]
    momentary = [("MAIFI, momentary a year", decimals(result.maifi, 4))] * bool(result.maifi)
    figures = Section("", [*rows, *momentary], "<>")
    if result.intervals is not None:
        for at, (name, _, digits) in enumerate(_ROWS):
            mean, variance, low, high = result.intervals.loc[name]
            span = f"{decimals(low, digits)} to {decimals(high, digits)}"
            rows[at] += decimals(mean, digits), decimals(variance**0.5, digits), span
        header = ("", "nominal", "mean", "deviation", f"{100 * result.confidence:g} % interval")
        figures = Section("", [*rows, *((*row, "", "", "") for row in momentary)], "<>>>>", header)
    worst = [
        (index, *(f"{load[name]:.4f}" for name in ("failures_per_year", "hours_per_year", "ens_mwh")))
        for index, load in _worst_first(result).head(_WORST).iterrows()
    ]
    return [
        Section(text=[f"The average customer is without supply for {60 * result.saidi_h:,.1f} minutes a year."]),
        figures,
        Section("Worst served, a year", worst, ">>>>", ("load", "interruptions", "hours", "MWh")),
        _causes_section(result),
        Section(picture=Picture(lambda ax: plot_reliability(result, ax), "The hours without supply of each load")),
        notes_section(result.notes),
    ]


def _causes_section(result: "ReliabilityResult") -> Section:
    rows = [
        (
            f"{cause.element} {cause['index']}",
            name_text(cause["name"]),
            *(f"{cause[name]:.4f}" for name in ("saifi", "saidi_h", "ens_mwh")),
            f"{100 * cause.saidi_h / (result.saidi_h or 1):.1f} %",
        )
        for _, cause in result.causes.head(_WORST).iterrows()
    ]
    header = ("fault on", "name", "SAIFI", "SAIDI", "MWh", "of SAIDI")
    return Section("Greatest causes, a year", rows, "<<>>>>", header, names=1)


def name_text(name: Any) -> str:
    return "" if pd.isna(name) is True else printable(str(name))


def plot_reliability(result: "ReliabilityResult", ax: Any) -> Any:
    ax, loads = axes(ax), _worst_first(result)
    place = np.arange(len(loads))
    if len(loads) <= _MOST_LABELS:
        ax.bar(place, loads.hours_per_year, color=AFTER)
        ax.set_xticks(place, loads.index, fontsize="small", rotation=90 if loads.index.str.len().max() > 4 else 0)
    else:
        ax.fill_between(place, loads.hours_per_year, step="mid", color=AFTER)
    if result.intervals is not None:
        label = f"{100 * result.confidence:g} % interval"
        style = {"color": "0.15", "linewidth": 1, "alpha": 1 if len(loads) <= _MOST_LABELS else 0.25}
        ax.vlines(place, loads.hours_per_year_low, loads.hours_per_year_high, label=label, **style)
    ax.axhline(result.saidi_h, color=LIMIT, linestyle="--", linewidth=1, label=f"SAIDI {result.saidi_h:.3g} h")
    ax.set(xlabel="loads, the worst first", ylabel="hours without supply a year", title="Load-point unavailability")
    ax.set_ylim(bottom=0)
    ax.legend()
    return ax
