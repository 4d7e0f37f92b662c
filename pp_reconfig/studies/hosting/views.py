"""Hosting capacities as text."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_reconfig.report.limits import MOST_ROWS, limits_section
from pp_reconfig.report.sections import Picture, Section, notes_section
from pp_reconfig.studies.switching.views import plan_section
from pp_reconfig.wording import counted, listing

if TYPE_CHECKING:
    from pp_reconfig.studies.hosting.result import HostingResult

_MOST_PLANS = 3
_NO_NUMBER = {
    "source": "a source's bus, where the limit lies in the grid above",
    "no_supply": "no supply",
    "no_solution": "no limit is met before the voltage collapses",
    "none": "nothing limits the size",
}
_UNITS = {"vm_pu": "pu", "vm_change_pu": "pu", "loading_percent": "%", "p_mw": "MW"}


def unit_of(p_mw: pd.Series) -> tuple[str, float]:
    """kW where most capacities are below 1 MW."""
    finite = p_mw[np.isfinite(p_mw)]
    return ("kW", 1e3) if len(finite) and finite.median() < 1 else ("MW", 1.0)


def hosting_sections(result: "HostingResult") -> list[Section]:
    table, (unit, scale) = result.res_bus, unit_of(result.res_bus.p_mw)
    sized, model = table[np.isfinite(table.p_mw)], result._connections.model

    def shown(mw: float) -> str:
        """Rounded down, so that the figure which is printed holds too."""
        digits = 1 if unit == "kW" else 3
        return f"{np.floor(mw * scale * 10**digits + 1e-6) / 10**digits:,.{digits}f}"

    without = table[~np.isfinite(table.p_mw)].groupby("limiting_quantity", sort=False).groups
    pictures = [
        Picture(
            lambda ax: result.plot(ax=ax), "The net, with each bus coloured by its capacity", is_large=len(table) > 1000
        ),
        Picture(lambda ax: result.plot("causes", ax=ax), "The buses by capacity, coloured by what limits them"),
    ]
    standing = limits_section("Broken as found, and held no worse", result.violations, model.name_of)
    return [
        Section(text=_headline(result, sized, lambda mw: f"{shown(mw)} {unit}")),
        Section(text=[f"No figure for bus {listing(buses)}: {_NO_NUMBER[why]}." for why, buses in without.items()]),
        *(Section(picture=picture) for picture in pictures[: min(len(sized), 2)]),
        _buses(result, sized, unit, shown),
        _limits(result, sized, unit, shown),
        *_plans(result, sized),
        standing,
        notes_section(result.notes),
        Section(text=_checked(result, sized)),
    ]


def _headline(result: "HostingResult", sized: pd.DataFrame, amount: Callable[[float], str]) -> list[str]:
    if sized.empty:
        return [f"No bus that was asked for has a hosting capacity for {result.kind} that can be given as a figure."]
    share, first = result._connections.curtailed_share, sized.iloc[0]
    flexible = "" if share is None else f", with up to {100 * share:g} % of its energy curtailed"
    switched = ", with switching" * bool(result.switching)
    if result.total_mw is not None:
        found = f" As found it is {amount(sized.as_found_p_mw.sum())}." if result.switching else ""
        buses = counted(len(sized), "bus", "buses")
        return [f"Together, {buses} can host {amount(result.total_mw)} of {result.kind}{switched}.{found}"]
    if len(sized) == 1:
        found = f" As found it can host {amount(first.as_found_p_mw)}." if result.switching else ""
        found += "" if share is None else f" Without curtailment it can host {amount(first.firm_p_mw)}."
        line = f"Bus {sized.index[0]} can host {amount(first.p_mw)} of {result.kind}{switched}{flexible}.{found}"
        return [line, f"The limit is {_limit(first)}."]
    least, median, most = (amount(mw) for mw in sized.p_mw.quantile([0, 0.5, 1]))
    return [
        f"{len(sized):,} buses can each host from {least} to {most} of {result.kind}{switched}{flexible}. "
        f"The median is {median}.",
        "Each figure is for one new unit alone. They do not add up; together=True gives a total.",
    ]


def _limit(row: Any) -> str:
    if row["limiting_element"] is None:
        return "the end of the power flow"
    what, value = (
        f"{row['limiting_element']} {row['limiting_index']}",
        f"{row['limit']:.5g} {_UNITS[row['limiting_quantity']]}",
    )
    return f"{row['cause']} at {what}, {value}" if row["limiting_element"] == "bus" else f"{what} at {value}"


def _buses(result: "HostingResult", sized: pd.DataFrame, unit: str, shown: Callable[[float], str]) -> Section:
    if len(sized) == 1 and "limiting_step" not in sized:
        return Section()
    amounts = {"p_mw": unit, "alone_p_mw": "alone", "firm_p_mw": "firm", "as_found_p_mw": "as found"}
    columns: dict[str, tuple[str, Callable[[Any], str]]] = {name: (title, shown) for name, title in amounts.items()}
    columns |= {
        "curtailed_h": ("curtailed, h", "{:,.0f}".format),
        "operations": ("operations", str),
        "loss_change_mw": ("losses, kW", lambda mw: f"{1e3 * mw:+,.1f}"),
    }
    columns = {name: entry for name, entry in columns.items() if name in sized}
    when, name_of = ["limiting_step"] * ("limiting_step" in sized), result._connections.model.name_of
    ordered = sized.sort_values("p_mw", ascending=result.total_mw is None, kind="stable")
    rows = [
        (
            str(bus),
            name_of("bus", bus),
            *(form(row[name]) for name, (_, form) in columns.items()),
            _limit(row),
            *(str(row[name]) for name in when),
        )
        for bus, row in zip(ordered.index, ordered.to_dict("records"), strict=True)
    ]
    header = ("bus", "name", *(title for title, _ in columns.values()), "limit", *["in step"] * len(when))
    title = "How it is shared" if result.total_mw is not None else "The weakest buses first" * (len(rows) > 1)
    return Section(title, rows, "><" + ">" * len(columns), header, most=MOST_ROWS, see="result.res_bus", names=1)


def _limits(result: "HostingResult", sized: pd.DataFrame, unit: str, shown: Callable[[float], str]) -> Section:
    if len(sized) <= MOST_ROWS:
        return Section()
    groups = sized.dropna(subset="limiting_element").groupby(["limiting_element", "limiting_index", "cause"]).p_mw
    counts = groups.agg(["size", "min", "max"]).sort_values("size", ascending=False, kind="stable")
    rows = [
        (
            f"{element} {label}",
            result._connections.model.name_of(element, label),
            cause,
            f"{n:,}",
            shown(low),
            shown(high),
        )
        for (element, label, cause), n, low, high in counts.itertuples()
    ]
    header = ("element", "name", "cause", "buses", f"from, {unit}", "to")
    return Section("What limits the most buses", rows, "<<<>>>", header, most=5, see="result.res_bus", names=1)


def _plans(result: "HostingResult", sized: pd.DataFrame) -> list[Section]:
    if not result.switching:
        return []
    buses = sized.index[: 1 if result.total_mw is not None else None]
    sections = []
    for bus in buses:
        own, title = result.switching[bus], "Switching" + f" for bus {bus}" * (result.total_mw is None)
        before, after = (f"{1e3 * each.loss_mw:,.1f}" for each in (own.before, own.after))
        losses = f"With the unit off, the losses go from {before} to {after} kW."
        section = replace(plan_section(own.plan), text=[losses if len(own.plan) else "No state found hosts more."])
        section = replace(section, title=title, see=f"result.switching[{bus}].plan")
        sections.append(replace(section, page_only=True) if len(buses) > _MOST_PLANS else section)
    return [*sections, Section(text=["The plan of each bus is in result.switching[bus]."] * (len(buses) > _MOST_PLANS))]


def _checked(result: "HostingResult", sized: pd.DataFrame) -> list[str]:
    own, n = result._connections, int(sized.confirmed.sum())
    lines = [f"The limits hold in each of {own.n_steps:,} steps."] * (own.n_steps > 1 and own.curtailed_share is None)
    lines += ["The capacities hold for all the intervals."] * (
        own.request.uncertainty is not None and own.is_guaranteed
    )
    if 0 < n < len(sized):
        lines.append(f"{own.confirmed_by} confirmed {n} of {len(sized):,} capacities, the extremes among them.")
        lines.append('With verify="all" it takes each.')
    elif n:
        lines.append(f"{own.confirmed_by} confirmed {'it' if n == 1 or result.total_mw is not None else f'all {n:,}'}.")
    return [" ".join(lines)] * bool(lines)
