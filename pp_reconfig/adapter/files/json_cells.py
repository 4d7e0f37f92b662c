"""Cells that pandapower's JSON reader would change: dates, long ids, and columns whose name looks like a date's."""

import datetime
import json
import re
from typing import Any

import pandas as pd
from pandapower import pandapowerNet
from pandapower.io_utils import to_serializable

# pandas.read_json turns columns with such a name into dates, whatever they hold.
_LIKE_A_DATE = re.compile(r".*(_at|_time)|modified|date|datetime|timestamp.*", re.IGNORECASE)
#: In a net that was read: the (table, column) of the dates that its file held as milliseconds. It is not saved.
_IN_MILLISECONDS = "_dates_in_milliseconds"
_YEAR_2200_MS = 7.26e12


def restore_cells(net: pandapowerNet, document: dict[str, Any]) -> None:
    """Gives those columns the values that the file has."""
    stored = document.get("_object", document)
    for name, described in stored.items() if isinstance(stored, dict) else ():
        is_table = isinstance(frame := net.get(name), pd.DataFrame) and isinstance(described, dict)
        if not is_table or frame.empty or described.get("orient") != "split" or not frame.columns.is_unique:
            continue
        dtypes = described["dtype"] if isinstance(described.get("dtype"), dict) else {}
        if not (columns := [column for column in frame if _may_have_changed(frame[column], dtypes.get(column))]):
            continue
        content = json.loads(described["_object"])
        for column in columns:
            at = content["columns"].index(column)
            cells = pd.Series([row[at] for row in content["data"]], frame.index, object)
            if any(isinstance(cell, dict | list) for cell in cells):
                continue
            if dtypes[column].startswith("datetime") and not any(isinstance(cell, str) for cell in cells):
                scale = _milliseconds_each(cells, dtypes[column])
                cells = cells * scale
                if scale > 1 or "[ns" in dtypes[column]:  # the others would not be written as they came
                    net.setdefault(_IN_MILLISECONDS, []).append((name, column))
            frame[column] = typed(cells, dtypes[column], "ms")


def _milliseconds_each(cells: pd.Series, dtype: str) -> int:
    """pandas 2 writes every date as if it counted nanoseconds, so those of a coarser type come out far too small."""
    unit = re.match(r"datetime64\[(s|ms|us)", dtype)
    scale = {"s": 10**9, "ms": 10**6, "us": 10**3}[unit[1]] if unit else 1
    return scale if (cells.dropna().abs() * scale < _YEAR_2200_MS).all() else 1


def _may_have_changed(column: pd.Series, dtype: Any) -> bool:
    if not isinstance(dtype, str) or column.name == "geo":
        return False
    if dtype.startswith(("datetime", "timedelta")) or _LIKE_A_DATE.fullmatch(str(column.name)):
        return True
    # Whole numbers beside an empty cell pass through floats.
    is_numbers = pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float")
    return is_numbers and dtype in ("Int64", "UInt64", "object")


def typed(cells: pd.Series, dtype: str, unit: str) -> pd.Series:
    """Cells in the type of their column. A time that is a number counts in `unit`."""
    in_numbers = (
        {"unit": unit} if pd.api.types.infer_dtype(cells).startswith(("integer", "floating", "mixed-int")) else {}
    )
    if dtype.startswith("timedelta"):
        return pd.to_timedelta(cells.astype(float) if in_numbers else cells, **in_numbers).dt.round("us").astype(dtype)
    if dtype.startswith("datetime"):
        times = pd.to_datetime(cells, utc=True, **(in_numbers or {"format": "ISO8601"}))
        return (times if "," in dtype else times.dt.tz_localize(None)).astype(dtype)
    return cells.astype(dtype)


def with_dates_as_text(net: pandapowerNet) -> dict[str, Any]:
    """What to save in place of the tables with dates: pandapower writes milliseconds, and reads them as 1970.

    Those that came as milliseconds stay so, and the file differs from its input by nothing.
    """
    found = {}
    for name, frame in net.items():
        if not isinstance(frame, pd.DataFrame) or name.startswith("_") or frame.empty:
            continue
        texts = {
            column: cells.astype(object).map(_iso)
            for column, cells in frame.select_dtypes(["datetime", "datetimetz", "object"]).items()
            if isinstance(column, str)
            and (name, column) not in net.get(_IN_MILLISECONDS, ())
            and pd.api.types.infer_dtype(cells).startswith(("date", "mixed"))
            and any(isinstance(cell, datetime.date) for cell in cells)
        }
        if texts:
            found[name] = to_serializable(frame.assign(**texts)) | {"dtype": frame.dtypes.astype(str).to_dict()}
    return found


def _iso(cell: Any) -> Any:
    return None if cell is pd.NaT else cell.isoformat() if isinstance(cell, datetime.date) else cell
