"""Comparing cells and changing columns so that no value is lost."""

import math
import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pp_reconfig.adapter.quiet import quiet

# pandas is given no other name from a file.
_TYPES = re.compile(
    r"bool|boolean|(u?int|U?Int)(8|16|32|64)|[fF]loat(32|64)|str|string|category|datetime64\[[mun]?s\]|object"
)


def is_missing(value: Any) -> bool:
    return value is None or value is pd.NA or value is pd.NaT or (isinstance(value, float) and math.isnan(value))


def is_same(one: Any, other: Any, tolerance: float = 0.0) -> bool:
    if one is other:
        return True
    if is_missing(one) or is_missing(other):
        return is_missing(one) and is_missing(other)
    if tolerance and isinstance(one, Real) and isinstance(other, Real):
        return one == other or math.isclose(one, other, rel_tol=tolerance, abs_tol=tolerance)
    equal = one == other
    return bool(equal) if isinstance(equal, bool | np.bool_) else np.array_equal(one, other)


def objects(values: Iterable[Any]) -> pd.Series:
    """Unlike `pd.Series`, this leaves lists, texts and times as they are."""
    return pd.Series(np.fromiter(values, object), dtype=object)


def typed(values: list[Any], *types: Any) -> pd.Series:
    """In the first of these types that holds them all exactly, and else as objects."""
    for wanted in types:
        if isinstance(wanted, str) and not _TYPES.fullmatch(wanted):
            continue
        if str(wanted) == "object":
            break
        try:
            with quiet():
                column = objects(np.nan if is_missing(value) else value for value in values).astype(wanted)
        except (TypeError, ValueError, OverflowError):
            continue
        if all(map(is_same, column.tolist(), values)):
            return column
    return objects(values)


def put(frame: pd.DataFrame, column: Any, values: list[Any], *types: Any) -> None:
    """A column that none of `types` fits keeps its own type where it can."""
    own = [frame[column].dtype] if column in frame else []
    frame[column] = typed(values, *types, *own, "float64").set_axis(frame.index)
