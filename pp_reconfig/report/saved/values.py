"""Python's values as JSON, and back without loss. An object of JSON always says its `type`."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import is_dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from pp_reconfig.adapter.edits.columns import typed
from pp_reconfig.errors import InputError
from pp_reconfig.report.data import public_fields
from pp_reconfig.report.saved.shape import Maybe, require_shape

_COLUMN = {"name": object, "dtype": str, "values": list}
_SHAPES: dict[str, Any] = {
    "number": {"value": str},
    "missing": {},
    "time": {"value": str},
    "date": {"value": str},
    "duration": {"ns": int},
    "tuple": {"items": list},
    "map": {"items": [(object, object)]},
    "record": {"fields": dict},
    "series": {"index": [_COLUMN], "column": _COLUMN},
    "table": {"index": [_COLUMN], "columns": [_COLUMN], "columns_name": Maybe(str)},
}


def encoded(value: Any, *, exact: bool = False) -> Any:
    """What has no form here becomes its text, or is refused if it must be `exact`."""
    if isinstance(value, np.generic | np.ndarray):
        value = pd.Timestamp(value) if isinstance(value, np.datetime64) else value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "number", "value": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if value is pd.NA or value is pd.NaT:
        return {"type": "missing"}
    if isinstance(value, datetime.date):
        return {"type": "time" if isinstance(value, datetime.datetime) else "date", "value": value.isoformat()}
    if isinstance(value, datetime.timedelta):
        return {"type": "duration", "ns": pd.Timedelta(value).value}
    if hasattr(value, "_asdict") or is_dataclass(value) or isinstance(value, SimpleNamespace):
        named = value._asdict() if isinstance(value, tuple) else public_fields(value)  # type: ignore[attr-defined]
        return {"type": "record", "fields": {name: encoded(item, exact=exact) for name, item in named.items()}}
    if isinstance(value, list | tuple):
        items = [encoded(item, exact=exact) for item in value]
        return items if isinstance(value, list) else {"type": "tuple", "items": items}
    if isinstance(value, Mapping):
        return {"type": "map", "items": [encoded(list(pair), exact=exact) for pair in value.items()]}
    if isinstance(value, pd.Series | pd.DataFrame):
        index = [_column(value.index.get_level_values(level)) for level in range(value.index.nlevels)]
        if isinstance(value, pd.Series):
            return {"type": "series", "index": index, "column": _column(value)}
        columns = [_column(column) for _, column in value.items()]
        return {"type": "table", "index": index, "columns": columns, "columns_name": value.columns.name}
    if exact:
        raise InputError(f"a cell that the result writes holds a {type(value).__name__}, which is not plain data")
    return str(value)


def _column(column: pd.Series | pd.Index) -> dict[str, Any]:
    is_float = column.dtype.kind == "f"
    values = [None if is_float and pd.isna(value) else encoded(value) for value in column.tolist()]
    return {"name": encoded(column.name), "dtype": str(column.dtype), "values": values}


def decoded(data: Any, where: str) -> Any:
    if isinstance(data, list):
        return [decoded(item, where) for item in data]
    if not isinstance(data, dict):
        return data
    if not isinstance(kind := data.get("type"), str) or kind not in _SHAPES:
        raise InputError(f"{where} holds a value of an unknown type")
    require_shape(data, _SHAPES[kind], where)
    try:
        return _decoded(kind, data, where)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{where} holds a damaged {kind}") from error


def _decoded(kind: str, data: dict[str, Any], where: str) -> Any:
    match kind:
        case "number":
            return float(data["value"])
        case "missing":
            return pd.NA
        case "time":
            return pd.Timestamp(datetime.datetime.fromisoformat(data["value"]))
        case "date":
            return datetime.date.fromisoformat(data["value"])
        case "duration":
            return pd.Timedelta(data["ns"])
        case "tuple":
            return tuple(decoded(data["items"], where))
        case "map":
            return dict(decoded(data["items"], where))
        case "record":
            return SimpleNamespace(**fields_of(data["fields"], where))
    levels = [pd.Index(_series(level, where), tupleize_cols=False) for level in data["index"]]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    if kind == "series":
        return _series(data["column"], where).set_axis(index)
    columns = [_series(column, where) for column in data["columns"]]
    names = pd.Index([column.name for column in columns], name=data.get("columns_name"), tupleize_cols=False)
    return pd.DataFrame(dict(enumerate(columns)), None if columns else index).set_axis(index).set_axis(names, axis=1)


def fields_of(data: dict[str, Any], where: str) -> dict[str, Any]:
    return {name: decoded(item, f"{where}.{name}") for name, item in data.items() if not name.startswith("_")}


def _series(column: dict[str, Any], where: str) -> pd.Series:
    values = decoded(column["values"], where)
    series = typed(values, column["dtype"])
    series.name = decoded(column["name"], where)
    return series
