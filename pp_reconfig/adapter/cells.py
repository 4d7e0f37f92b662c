"""Any cell of a net as a decision: checking what is asked for, writing it, and telling what has changed."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.validation import copy_tables
from pp_reconfig.errors import InputError
from pp_reconfig.wording import choices, listing

Place = tuple[str, str, int]  # table, column, index

_CHANGES = {"table": object, "index": np.int64, "column": object, "before": object, "after": object}


def element_tables(net: pandapowerNet) -> list[str]:
    return [name for name, frame in net.items() if isinstance(frame, pd.DataFrame) and not _is_derived(name)]


def _is_derived(table: str) -> bool:
    return table.partition("_")[0] in ("", "res")


def require_column(net: pandapowerNet, table: Any, column: Any, what: str) -> None:
    if not isinstance(table, str) or table not in element_tables(net):
        filled = [name for name in element_tables(net) if len(net[name])]
        raise InputError(f"{what}: the net has no table of elements called {table!r}. {choices(table, filled)}")
    if not isinstance(column, str) or column not in net[table]:
        raise InputError(f"{what}: net.{table} has no column {column!r}. {choices(column, map(str, net[table]))}")


def row_label(net: pandapowerNet, table: str, wanted: Any, what: str) -> int:
    """From an index, or from a name that is unique in its table."""
    frame = net[table]
    if isinstance(wanted, str):
        if len(rows := frame.index[frame["name"] == wanted] if "name" in frame else []) != 1:
            hint = f"Give an index: {listing(rows)}." if len(rows) else "Give an index."
            raise InputError(f"{what}: {len(rows) or 'no'} rows of net.{table} have the name {wanted!r}. {hint}")
        return int(rows[0])
    if isinstance(wanted, bool | np.bool_) or not isinstance(wanted, Real) or wanted not in frame.index:
        raise InputError(f"{what}: {table} {wanted!r} is not an index of net.{table}.")
    return int(wanted)  # type: ignore[call-overload]


def by_index(net: pandapowerNet, given: Any, what: str) -> Any:
    """`{"line": [...], ...}` with an index in place of each name. What else is wrong with it is left to the caller."""
    if not isinstance(given, Mapping):
        return given
    return {
        table: [row_label(net, table, row, what) if isinstance(row, str) else row for row in rows]
        if table in element_tables(net) and isinstance(rows, Iterable) and not isinstance(rows, str | bytes)
        else rows
        for table, rows in given.items()
    }


def _kind_of(column: pd.Series) -> str:
    """ "b", "i", "f", "U", or "O" where anything goes. Untidy nets hold numbers and flags as objects."""
    inferred = pd.api.types.infer_dtype(column, skipna=True)
    if inferred == "integer" and column.dtype == object:
        return "f"
    return {"boolean": "b", "integer": "i", "floating": "f", "mixed-integer-float": "f", "string": "U"}.get(
        inferred, "O"
    )


def checked_levels(net: pandapowerNet, place: Place, levels: Iterable[Any], what: str) -> tuple[Any, ...]:
    kind, found = _kind_of(net[place[0]][place[1]]), []
    for level in levels:
        value = level.item() if isinstance(level, np.generic) else level
        is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
        fits, wanted = {
            "b": (isinstance(value, bool) or (is_number and value in (0, 1)), "True or False"),
            "i": (is_number and value == int(value), "a whole number"),
            "f": (is_number, "a finite number"),
            "U": (value is None or isinstance(value, str), "a text"),
        }.get(kind, (value is None or isinstance(value, str | Real), "a number or a text"))
        if not fits or (net[place[0]][place[1]].dtype.kind == "u" and value < 0):
            wanted += ", 0 or more" * bool(fits)
            raise InputError(f"{what}: {_named(place)} is given {level!r}; it must be {wanted}.")
        found.append({"b": bool, "i": int}[kind](value) if kind in "bi" else value)
    return tuple(found)


def require_continuous(net: pandapowerNet, place: Place, what: str) -> None:
    if _kind_of(net[place[0]][place[1]]) in "biU":
        raise InputError(f"{what}: {_named(place)} cannot take every number of a range. Use Discrete for it.")


def _named(place: Place) -> str:
    return f"{place[1]} of {place[0]} {place[2]}"


def value_of(net: pandapowerNet, place: Place) -> Any:
    return net[place[0]].at[place[2], place[1]] if place[1] in net[place[0]] else None


def write_cells(net: pandapowerNet, values: Mapping[Place, Any]) -> None:
    """A column keeps its type where that can hold the value."""
    for (table, column, label), value in values.items():
        frame = net[table]
        if column not in frame:
            frame[column] = np.nan if isinstance(value, float) else None
        dtype = frame[column].dtype
        if dtype.kind in "biuf" and not _holds(dtype.kind, value):
            frame[column] = frame[column].astype(float if dtype.kind in "iu" and isinstance(value, float) else object)
        frame.at[label, column] = value


def _holds(kind: str, value: Any) -> bool:
    if isinstance(value, bool | np.bool_) or kind == "b":
        return isinstance(value, bool | np.bool_) and kind == "b"
    return isinstance(value, Real) and (kind == "f" or float(value).is_integer())


@contextmanager
def adding_rows(net: pandapowerNet, table: str) -> Iterator[None]:
    """A user's own columns get empty cells in the new rows. pandapower would round long ids, and refuse flags."""
    old = net[table]
    kept = {name: column.copy() for name, column in old.items() if len(old) and column.dtype.kind in "iub"}
    net[table] = old.astype({name: "boolean" for name, column in kept.items() if column.dtype == bool})
    try:
        yield
    finally:
        new = net[table]
        new.index = new.index.rename(old.index.name)
        for name, column in kept.items():
            if column.dtype == bool:
                new[name] = new[name].astype("boolean" if new[name].hasnans else bool)
            elif new[name].dtype.kind == "f" and new[name].iloc[len(column) :].isna().all():
                new[name] = column.convert_dtypes().reindex(new.index)


def changes_by(apply: Callable[[pandapowerNet], None], net: pandapowerNet) -> pd.DataFrame:
    apply(changed := copy_tables(net))
    return differences(net, changed)


def differences(before: pandapowerNet, after: pandapowerNet) -> pd.DataFrame:
    """A row per cell that differs: `table`, `index`, `column`, `before`, `after`. A new row has None as `before`."""
    rows = []
    for table in element_tables(after):
        new, old = after[table], before.get(table, pd.DataFrame())
        if new.empty or new.equals(old):
            continue
        was = old.astype(object).reindex(index=new.index, columns=new.columns).to_numpy(object, copy=True)
        now = new.to_numpy(object, copy=True)
        was[pd.isna(was)], now[pd.isna(now)] = None, None
        for row, column in np.argwhere(was != now):
            rows.append((table, new.index[row], new.columns[column], was[row, column], now[row, column]))
    return pd.DataFrame(rows, columns=list(_CHANGES), dtype=object).astype(_CHANGES)
