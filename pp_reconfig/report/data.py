"""Results as JSON for other programs."""

import datetime
import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd


def as_json(value: Any) -> str:
    """Strict JSON: a table is a list of rows, and what is not a finite number is null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def public_fields(value: Any) -> dict[str, Any]:
    """Without `details`, a method's own record, which may hold anything."""
    names = [field.name for field in fields(value)] if is_dataclass(value) else vars(value)
    return {name: getattr(value, name, None) for name in names if not name.startswith("_") and name != "details"}


def _plain(value: Any, name: Any = None) -> Any:
    if isinstance(value, pd.DataFrame):
        return _plain(_rows(value, str(name).startswith("res_")))
    if is_dataclass(value) or isinstance(value, SimpleNamespace):
        return _plain(public_fields(value))
    if hasattr(value, "_asdict"):
        return _plain(value._asdict())
    if isinstance(value, Mapping | pd.Series):
        return {_key(key): _plain(item, key) for key, item in value.items()}
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is pd.NA or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, datetime.date):
        return value.isoformat()
    return value if value is None or isinstance(value, int | float | str) else str(value)


def _rows(table: pd.DataFrame, is_by_element: bool) -> list[dict[Any, Any]]:
    """Each row starts with its index, unless that only counts the rows."""
    index, rows = table.index, table.to_dict("records")
    names = [name or "index" for name in index.names]
    if names[0] in table or not (is_by_element or any(index.names) or not index.equals(pd.RangeIndex(len(index)))):
        return rows
    labels = (label if len(names) > 1 else [label] for label in index)
    return [dict(zip(names, label, strict=True)) | row for label, row in zip(labels, rows, strict=False)]


def _key(key: Any) -> str:
    return ".".join(map(str, key)) if isinstance(key, tuple) else str(key)
