"""Scenarios from a CSV or xlsx file. docs/files.md gives the layouts."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.files.atomic import FileName, explained, readable
from pp_reconfig.adapter.files.headings import PERCENT, UNIT_NAMES, Elements, Unit, unit_of
from pp_reconfig.adapter.files.profile_layout import Layout, find_layout, heading_row
from pp_reconfig.adapter.files.profile_rows import Wide, as_wide, blank_fillers, data_rows, fill, in_steps
from pp_reconfig.adapter.files.profile_series import as_scenarios, targets_of
from pp_reconfig.adapter.files.spreadsheet import Sheet, open_sheets
from pp_reconfig.adapter.files.table_body import read_body
from pp_reconfig.adapter.files.time_columns import Column, counts_hours, read_times
from pp_reconfig.adapter.operating_points.profiles import check_count, checked_step
from pp_reconfig.adapter.operating_points.scenarios import FACTORS, Scenarios, reduced
from pp_reconfig.adapter.operating_points.stamps import is_time
from pp_reconfig.adapter.operating_points.time_steps import MAX_STEPS, Span, Steps, best_steps, lasting, untimed
from pp_reconfig.adapter.quiet import quiet
from pp_reconfig.adapter.validation import require_net, tidy_copy
from pp_reconfig.checks import checked
from pp_reconfig.errors import InputError
from pp_reconfig.wording import listing

_LAYOUT = (
    "The headings are time or hours, and load_factor, sgen_factor or one per element, "
    "such as load.3.p_mw or its name with a unit, as in 'Mill [kW]'"
)


@checked
def read_profiles(
    path: FileName,
    net: pandapowerNet | None = None,
    *,
    unit: str | None = None,
    fill_gaps: int = 0,
    step_h: float | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    price_per_mwh: float | None = None,
    n_scenarios: int | None = None,
) -> Scenarios:
    """Read a time series, or a table of scenarios, as meters, SCADA systems and spreadsheets write them.

    The table may be wide, with a column per element, or long, with a row per element and time. Print the result to
    see what was understood: its `notes` name every row and column that was left out, and every gap that was filled.

    Args:
        path: A CSV or xlsx file.
        net: Needed where elements are given by name, or their values in % or p.u.
        unit: Of the values whose unit the file does not give: "W", "kW", "MW", "kvar" and so on, an energy per step
            such as "kWh", or "%" or "p.u." of the net's values.
        fill_gaps: Gaps of up to this many steps are filled from their neighbours. Longer ones are refused.
        step_h: The length of a step, for a file without times.
        day_first: Whether 01/02/2024 is in February. Needed only where both readings make sense.
        decimal: "." or ",". Needed only where every number looks like 1.234.
        price_per_mwh: The price of energy, for a file without a column of prices.
        n_scenarios: Reduce the series to so many, as `Scenarios.from_profiles` does. A search is then much quicker,
            and still checks its answer in every step. None keeps each step as a scenario.

    Returns:
        The scenarios, in the order of time.

    Raises:
        InputError: The file cannot be read, or can be read in more than one way. The message gives the line or the
            column, and the remedy.

    Example:
        >>> from pathlib import Path
        >>> Path("day.csv").write_text("time,load 16 [kW]\\n00:00,20\\n08:00,80\\n16:00,50\\n")
        >>> print(pr.read_profiles("day.csv", net))
    """
    if net is not None:
        require_net(net)
    default, step_h = _checked_unit(unit), checked_step(step_h)
    _check_options(fill_gaps, day_first, decimal, price_per_mwh)
    check_count(n_scenarios)
    with explained("read", path), quiet():
        elements = Elements(net)
        sheet, layout = _table(path, elements)
        wide, unused = _wide(sheet, layout, elements, decimal, default)
        wide, steps = _with_steps(wide, layout, unused, step_h, day_first, default)
        wide, targets = targets_of(wide, layout, elements, default)
        notes = [*steps.notes, *layout.notes, *_unused_note(layout, unused, net)]
        values, rows = in_steps(wide, steps, notes)
        blank_fillers(values)
        has_gaps = np.isnan(values).mean(axis=0) > 1 / 3 if fill_gaps else np.zeros(len(targets), bool)
        for name in (
            name for name, target, gaps in zip(wide.names, targets, has_gaps, strict=True) if gaps and target.is_energy
        ):
            raise InputError(f"{name} has an energy for only some steps, so it may have longer ones. Resample it")
        fill(values, rows, wide, steps, sheet, fill_gaps, notes)
        is_series = not any(target.key == "hours" for target in targets)
        span = Span.of(steps) if is_series and not any(target.key == "probability" for target in targets) else None
        scenarios = as_scenarios(values, wide.names, targets, steps, span, net, price_per_mwh, notes)
    return reduced(scenarios, n_scenarios, net=None if net is None or n_scenarios is None else tidy_copy(net))


def _checked_unit(unit: Any) -> Unit | None:
    if unit is not None and (not isinstance(unit, str) or unit_of(unit) is None):
        raise InputError(f"unit is {unit!r}; it must be {UNIT_NAMES}")
    return None if unit is None else unit_of(unit)


def _check_options(fill_gaps: Any, day_first: Any, decimal: Any, price: Any) -> None:
    if isinstance(fill_gaps, bool) or not isinstance(fill_gaps, Integral) or int(fill_gaps) < 0:
        raise InputError(f"fill_gaps is {fill_gaps!r}; it must be the most steps that a gap may have, such as 4.")
    if not isinstance(day_first, bool | np.bool_ | None):
        raise InputError(f"day_first is {day_first!r}; it must be True, False or None.")
    if not isinstance(decimal, str | None) or decimal not in (None, ".", ","):
        raise InputError(f"decimal is {decimal!r}; it must be '.' or ','.")
    if price is not None and len(Scenarios(price_per_mwh=price)) > 1:
        raise InputError("price_per_mwh must be one number. Prices that vary go in a column of that name.")


def _table(path: FileName, elements: Elements) -> tuple[Sheet, Layout]:
    sheets = open_sheets(
        readable(path), lambda head: (heading_row(head, elements)[0], len(head[-1].cells) if head else 0)
    )
    layouts = {name: layout for name, sheet in sheets.items() if (layout := find_layout(sheet.head, elements))}
    found = [name for name, layout in layouts.items() if _has_series(layout)]
    if len(timed := [name for name in found if layouts[name].times]) == 1:
        found = timed
    if len(found) > 1:
        raise InputError(f"the sheets {' and '.join(map(repr, found))} each hold such a table. Keep one")
    if not found:
        for row in (row for sheet in sheets.values() for row in sheet.head[:20]):
            if sum(":" in cell and is_time(cell) for cell in row.cells[:12]) > 4:
                raise InputError(
                    f"the times in line {row.line} run along a row. Turn the table, to give a row per time"
                )
        unknown = [layout.name(column) for layout in layouts.values() for column in layout.unknown]
        if unknown and elements.net is None:
            raise InputError(
                f"no row names a power. If {unknown[0]} is the name of an element, give net too. {_LAYOUT}"
            )
        names = f": the net has no element called {listing(unknown, 3)}" * bool(unknown)
        raise InputError(f"no row names a power{names}. {_LAYOUT}")
    if others := [repr(name) for name in sheets if name != found[0]]:
        layouts[found[0]].notes.append(f"The sheet {found[0]!r} was read, and not {listing(others)}.")
    return sheets[found[0]], layouts[found[0]]


def _has_series(layout: Layout) -> bool:
    return bool(layout.keys) or any(each.element or each.keyword.endswith("factor") for each in layout.values.values())


def _wide(
    sheet: Sheet, layout: Layout, elements: Elements, decimal: str | None, default: Unit | None
) -> tuple[Wide, list[int]]:
    """And the columns that hold something, but no values of ours."""
    if sheet.n_lines > 1.01 * MAX_STEPS and not layout.keys:
        raise InputError(f"it has more than the limit of {MAX_STEPS:,} time steps. Resample it to longer steps")
    columns = sorted(layout.values)
    percents = []
    for column, own in layout.values.items():
        may_be = len(layout.keys) > 1 and not own.keyword  # a column of units may say so
        if (
            unit_of(own.unit) is PERCENT
            if own.unit
            else may_be or (default is PERCENT and own.keyword in ("", *FACTORS))
        ):
            percents.append(column)
    texts = [*layout.times, *layout.labels, *layout.keys]
    body = read_body(sheet, layout.line, layout.header, columns, percents, texts, decimal)
    keep = data_rows(body, layout, sheet)
    unused = {*body.others, *(column for column in body.texts if body.where(column, bool)[keep].any())}
    return as_wide(body, keep, layout, columns, elements), sorted(unused - {*columns, *layout.keys})


def _with_steps(
    wide: Wide, layout: Layout, unused: list[int], step_h: float | None, day_first: bool | None, default: Unit | None
) -> tuple[Wide, Steps]:
    """The step of each row. The columns that give it leave `wide` and `unused`."""
    rows = np.arange(len(wide.lines))
    columns = {at: Column(layout.name(at), role, wide.texts[at]) for at, role in layout.times.items()}
    for at in (at for at, heading in enumerate(wide.headings) if heading.keyword == "hours"):
        if not counts_hours(wide.values[:, at]):
            if step_h is not None:
                raise InputError("it has a column of hours, so leave out step_h")
            return wide, Steps(rows, len(rows), 1.0)
        columns[-1] = Column(wide.names[at][7:], "hour", pd.Categorical(wide.values[:, at].astype(str)))
        layout.notes.append(f"The {wide.names[at]} counts up, so it is read as the time, and not as durations.")
        wide = wide.only([other for other in range(len(wide.names)) if other != at])
        break
    times = read_times(columns, wide.where, day_first)
    unused[:] = [column for column in unused if column not in times.used]
    if times.readings:
        steps = best_steps(times.readings, wide.where, step_h)
        if step_h is not None and not np.isclose(step_h, steps.step_h):
            own = "months" if steps.months else lasting(steps.step_h)
            raise InputError(f"its times give steps of {own}, so leave out step_h")
        return wide, steps
    # A column that merely numbers the rows need not do so without a break.
    if times.counter is not None and (layout.keys or columns[times.used[0]].role == "time" or _is_order(times.counter)):
        rows = np.minimum(times.counter, MAX_STEPS).astype(np.int64)
    if step_h is None:
        doubtful = [*layout.unknown, *(at for at in unused if layout.times.get(at) not in (None, "step", "index"))]
        units = (unit_of(each.unit) or default for each in wide.headings if not each.keyword)
        is_energy = any(unit.is_energy for unit in units if unit)
        _require_known_length(int(rows.max()) + 1, map(layout.name, doubtful), is_energy)
    return wide, untimed(rows, step_h)


def _is_order(counter: Any) -> bool:
    return np.array_equal(np.sort(counter), np.arange(len(counter)))


def _require_known_length(n_rows: int, unknown: Iterable[str], is_energy: bool) -> None:
    """Without times, a row is taken as an hour. That must not be a mere guess against what the file shows."""
    for name in unknown:
        raise InputError(
            f"no column gives the time, and {name} is not understood. If it holds times or durations, write them "
            f"like 2024-01-31 14:00 under time, or as numbers under hours. Else give step_h"
        )
    for per_day, what in ((48, "half"), (96, "quarter")):
        if 364 * per_day <= n_rows <= 367 * per_day and n_rows not in (365 * per_day, 366 * per_day):
            raise InputError(
                f"it has no times, and its {n_rows:,} rows are nearly a year of {what} hours, but not quite. "
                f"Look for a gap or a duplicate, or give step_h"
            )
    if is_energy and n_rows not in (24, 168, *(days * per_day for days in (365, 366) for per_day in (24, 48, 96))):
        raise InputError(
            "it gives the energy in each step, but no times that tell how long a step is. "
            "Add a column time, written like 2024-01-31 14:00 or 2024-01, or give step_h"
        )


def _unused_note(layout: Layout, unused: list[int], net: pandapowerNet | None) -> list[str]:
    names = listing((layout.name(column) for column in unused), 20)
    hint = " Elements are found by name only where net is given." * (net is None and bool(layout.unknown))
    return [f"Not used: the column{'s' * (len(unused) > 1)} {names}.{hint}"] * bool(unused)
