"""Scenarios from a CSV or xlsx file. docs/files.md gives the layout."""

import re
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.files.atomic import FileName, explained, read_bytes
from pp_reconfig.adapter.files.spreadsheet import Sheet, is_number, read_numbers, read_sheet, read_times
from pp_reconfig.adapter.operating_points.profiles import PROFILE_COLUMNS
from pp_reconfig.adapter.operating_points.profiles import step_hours as step_hours
from pp_reconfig.adapter.operating_points.scenarios import Scenarios, scenario_values
from pp_reconfig.adapter.validation import tidy_copy
from pp_reconfig.errors import InputError

_TIMES = ("date", "time", "timestamp", "datetime", "date_time")
_LABELS = ("scenario", "name", "step", "index")
_POWERS = ("load_factor", "load_q_factor", "sgen_factor")
_KEYWORDS = (*_POWERS, "hours", "probability", "price_per_mwh")
_ELEMENT = re.compile(r"([a-z]+)_(\d+)_(p_mw|q_mvar)")
_LAYOUT = "The headings are time or hours, and load_factor, sgen_factor or one per element such as load.3.p_mw"


def read_scenarios(path: FileName) -> Scenarios:
    """A scenario for each row."""
    with explained("read", path):
        sheet = read_sheet(
            read_bytes(path), lambda text: _meaning(text) in _POWERS or isinstance(_meaning(text), tuple)
        )
        if sheet is None:
            raise InputError(f"no row names a power. {_LAYOUT}")
        if not sheet.rows:
            raise InputError("there are no rows below the heading")
        columns, times = _columns(sheet)
        given: dict[Any, Any] = dict(zip(columns, read_numbers(sheet, list(columns.values())).T, strict=True))
        if "hours" not in given:
            step_h = read_times(sheet, times, step_hours) if times else None
            given["hours"] = step_h or step_hours(pd.RangeIndex(len(sheet.rows)))
        profiles: dict[tuple[str, str], dict[int, Any]] = {}
        for table, index, column in [key for key in given if isinstance(key, tuple)]:
            profiles.setdefault((table, column), {})[index] = given.pop((table, index, column))
        return Scenarios(**given, profiles={key: pd.DataFrame(values) for key, values in profiles.items()})


def reduced(scenarios: Scenarios, net: pandapowerNet, n_scenarios: int) -> Scenarios:
    """An even time series as at most `n_scenarios`. Other scenarios are returned as they are."""
    is_series = (scenarios.hours == scenarios.hours[0]).all() and (scenarios.probability == 1).all()
    if len(scenarios) <= n_scenarios or not is_series or scenarios.price_per_mwh is not None:
        return scenarios
    values = scenario_values(tidy_copy(net), scenarios)
    if not set(values) <= set(PROFILE_COLUMNS):  # asymmetric loads follow factors only
        return scenarios
    profiles = {key: pd.DataFrame(table, columns=net[key[0]].index) for key, table in values.items()}
    return Scenarios.from_profiles(profiles, n_scenarios, step_h=float(scenarios.hours[0]))


def _meaning(heading: str) -> str | tuple[str, int, str]:
    plain = re.sub(r"[^a-z0-9]+", "_", heading.lower()).strip("_")
    match = _ELEMENT.fullmatch(plain)
    return (match[1], int(match[2]), match[3]) if match else plain


def _columns(sheet: Sheet) -> tuple[dict[Any, int], list[int]]:
    """The columns of numbers by their meaning, and those of the date and time."""
    known: dict[Any, int] = {}
    for column, heading in enumerate(sheet.header):
        meaning, cells = _meaning(heading), [row[column] for row in sheet.rows if row[column] != ""]
        if meaning in ("", "unnamed_0") and cells and not any(sheet.header[:column]):
            meaning = "time" if not any(_meaning(other) in _TIMES for other in sheet.header) else "index"
        if meaning in known:
            raise InputError(f"the heading {heading!r} stands twice")
        if meaning in _KEYWORDS or meaning in _TIMES or isinstance(meaning, tuple):
            known[meaning] = column
        elif meaning not in _LABELS and cells and all(map(is_number, cells)):
            raise InputError(
                f"the column {heading or column + 1!r} holds numbers, but its heading is unknown. {_LAYOUT}"
            )
    times = [known.pop(name) for name in _TIMES if name in known]
    if not times and "hours" not in known:
        for column, cell in enumerate(sheet.rows[0]):
            if column not in known.values() and not is_number(cell) and re.search(r"\d[-./:]\d", str(cell)):
                raise InputError(f"the column {sheet.header[column]!r} seems to hold times. Call it time, or remove it")
    return known, times
