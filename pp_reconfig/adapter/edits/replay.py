"""Making a recorded edit, and taking it back. Both are all or nothing, and twice equals once."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.cells import Place, value_of
from pp_reconfig.adapter.edits.columns import is_missing, is_same, objects, put
from pp_reconfig.adapter.edits.fingerprint import other_state, other_wiring
from pp_reconfig.adapter.edits.model import Column, Edit, Edits, Row
from pp_reconfig.adapter.elements.switch_states import misfit
from pp_reconfig.adapter.validation import copy_tables, require_net
from pp_reconfig.errors import InputError
from pp_reconfig.wording import listing

# A net that went through a file has lost the last digits of its numbers.
_TOLERANCE = 1e-9
_MARK = "(pp_reconfig)"
_UNDO_REMEDY = "Undo it on the net that it was applied to, and take back any later switching or result first."


def redo(net: pandapowerNet, edits: Edits, edit: Edit) -> None:
    """Whatever another of the `edits` has left in the net makes way."""
    require_net(net)
    for each in (copy_tables(net), net):  # the copy raises before `net` is touched
        _take_back(each, edits, {place: was for place, was in edits.found.items() if place[:2] not in edit.leaves})
        for table, label in edit.removed:
            _drop(each, table, [label])
        types = {column: kind for column, kind in edit.types.items() if _is_typed_as_found(each, edits, column)}
        _add(each, edit.added, types)
        _write(each, edit.cells, types)


def _is_typed_as_found(net: pandapowerNet, edits: Edits, column: Column) -> bool:
    return column not in edits.types or str(dict(net[column[0]].dtypes).get(column[1])) == edits.types[column]


def undo(net: pandapowerNet, edits: Edits) -> None:
    """Take back whichever of the `edits` was made. What else has changed in the net stays."""
    require_net(net)
    written: dict[Place, list[Any]] = defaultdict(list)
    for edit in edits.choices:
        for place, value in edit.cells.items():
            written[place].append(value)
    for each in (copy_tables(net), net):
        _take_back(each, edits, {place: edits.found[place] for place in written}, written)
        _restore_columns(each, edits)


def family_of(name: Any) -> str | None:
    """The name of a unit that `apply` placed, without its numbers. A unit replaces those of its family."""
    return re.sub(r"\d+", "", name) if isinstance(name, str) and name.endswith(_MARK) else None


def _take_back(
    net: pandapowerNet, edits: Edits, found: dict[Place, Any], written: Mapping[Place, list[Any]] | None = None
) -> None:
    """With `written`, it refuses to overwrite a value that is neither ours nor the one as found."""
    is_undo = written is not None

    def refuse(reason: str | None) -> None:
        if reason:
            raise misfit(reason, _UNDO_REMEDY) if is_undo else misfit(reason)

    added = [row for edit in edits.choices for row in edit.added]
    named = [*edits.found, *edits.required, *added, *(row for _, row in edits.rows)]
    tables = {str(each[0]) for edit in edits.choices for each in (*edit.types, *edit.removed)}
    tables |= {str(each[0]) for each in named}
    for table in sorted(tables):
        if not isinstance(net.get(table), pd.DataFrame):
            refuse(f"it has no table net.{table}")
        refuse(None if net[table].index.is_unique else f"net.{table} repeats an index")
    reasons = [_drop_added(net, table, added, edits, is_undo) for table in sorted({row.table for row in added})]
    for position, row in edits.rows:
        if row.label not in net[row.table].index:
            _insert(net, row, position, edits.types)
    missing = [place for place in (*found, *edits.required) if place[2] not in net[place[0]].index]
    if missing:
        reasons.append(f"{missing[0][0]} {missing[0][2]} is missing")
    else:
        reasons.append(_changed(net, {place: [value] for place, value in edits.required.items()}, "had"))
        allowed = {place: [*values, found[place]] for place, values in (written or {}).items()}
        reasons.append(_changed(net, allowed, "this result wrote"))
        _write(net, {place: was for place, was in found.items() if place[1] in net[place[0]]}, {})
    for reason in (other_wiring(net, edits.fingerprint), *reasons):  # that it is another net explains most
        refuse(reason)
    refuse(other_state(net, edits.fingerprint))


def _changed(net: pandapowerNet, allowed: Mapping[Place, list[Any]], verb: str) -> str | None:
    for place, values in allowed.items():
        now = value_of(net, place)
        if not any(is_same(now, value, _TOLERANCE) for value in values):
            return f"{place[0]} {place[2]} has {place[1]} = {now}, but {verb} {values[0]}"
    return None


def _drop_added(net: pandapowerNet, table: str, added: list[Row], edits: Edits, is_undo: bool) -> str | None:
    """Units are found by their names, and other rows by their index. Returns why it cannot be done, if so."""
    frame, ours = net[table], defaultdict(list)
    for row in added:
        if row.table == table:
            ours[row.cells["name"] if family_of(row.cells.get("name")) else row.label].append(row.cells)
    families, dropped = set(map(family_of, ours)) - {None}, []
    names = frame["name"].tolist() if "name" in frame else [None] * len(frame)
    for label, name in zip(frame.index.tolist(), names, strict=True):
        is_unit = family_of(name) in families and (table, label) not in edits.units
        if is_unit and not is_undo:
            dropped.append(label)
        elif versions := ours.get(name if is_unit else label):
            if not any(_holds(net, Row(table, label, cells), is_unit) for cells in versions):
                return f"{table} {label} is not the row that this result adds"
            dropped.append(label)
    _drop(net, table, dropped)
    return None


def _holds(net: pandapowerNet, row: Row, is_unit: bool) -> bool:
    return all(
        is_missing(value) or is_same(value_of(net, (row.table, column, row.label)), value, _TOLERANCE)
        for column, value in row.cells.items()
        if column in ("bus", "p_mw") or not is_unit
    )


def _drop(net: pandapowerNet, table: str, labels: list[int]) -> None:
    for name in (table, f"res_{table}") if labels else ():
        if isinstance(net.get(name), pd.DataFrame):
            net[name] = net[name].drop(index=labels, errors="ignore")


def _add(net: pandapowerNet, rows: list[Row], types: Mapping[Column, str]) -> None:
    for row in rows:
        frame = net[row.table]
        if family_of(row.cells.get("name")) and len(frame):
            row = row._replace(label=int(frame.index.max()) + 1)
        if row.label in frame.index:
            raise misfit(f"{row.table} {row.label} is new")
        _insert(net, row, len(frame), types)


def _insert(net: pandapowerNet, row: Row, position: int, types: Mapping[Column, str]) -> None:
    old, labels = net[row.table], net[row.table].index.tolist()
    labels.insert(position, row.label)
    new = pd.DataFrame(index=pd.Index(labels, name=old.index.name))
    for column in dict.fromkeys([*old, *row.cells]):
        values = old[column].tolist() if column in old else [float("nan")] * len(old)
        values.insert(position, row.cells.get(column))
        put(new, column, values, types.get((row.table, column), ""), old[column].dtype if column in old else "")
    net[row.table] = new


def _write(net: pandapowerNet, cells: Mapping[Place, Any], types: Mapping[Column, str]) -> None:
    columns: dict[Column, dict[int, Any]] = {column: {} for column in types}
    for (table, name, label), value in cells.items():
        columns.setdefault((table, name), {})[label] = value
    for (table, name), own in columns.items():
        frame = net[table]
        old = frame[name].tolist() if name in frame else [float("nan")] * len(frame)
        new = [own.get(label, value) for label, value in zip(frame.index.tolist(), old, strict=True)]
        if (table, name) in types or not all(map(is_same, old, new)):
            put(frame, name, new, types.get((table, name), ""))


def _restore_columns(net: pandapowerNet, edits: Edits) -> None:
    """A column that an edit added goes, unless something else has come to use it."""
    for table, name in dict.fromkeys(column for edit in edits.choices for column in edit.types):
        if name not in (frame := net[table]):
            continue
        if (table, name) in edits.types:
            put(frame, name, frame[name].tolist(), edits.types[table, name])
        elif frame[name].isna().all():
            del frame[name]


def chosen(edits: Edits, value: Any) -> Edit:
    """By its key or its name, or by its row of one of the result's tables."""
    if isinstance(value, pd.Series):
        value = value.name
    elif isinstance(value, pd.DataFrame) and len(value):
        value = value.index.tolist()[0]
    is_key = value is None or pd.api.types.is_integer(value)
    for edit in edits.choices:
        if (is_key and edit.key == value) or (isinstance(value, str) and edit.name == value):
            return edit
    keys = [edit.key for edit in edits.choices if edit.key is not None]
    if not keys:
        raise InputError("This result has nothing to choose from." if edits.choices else "It has nothing to write.")
    wrong = f"Say which {edits.argument}" if value is None else f"This result has no {edits.argument} {value!r}"
    raise InputError(f"{wrong}. It has: {listing(keys)}.")


def changes_of(edits: Edits, edit: Edit) -> pd.DataFrame:
    """In the form of a result's `changes`."""
    rows = [(place[0], place[2], place[1], edits.found[place], value) for place, value in edit.cells.items()]
    rows += [(row.table, row.label, name, None, value) for row in edit.added for name, value in row.cells.items()]
    rows = [row for row in rows if not is_same(row[3], row[4])]
    names = ("table", "index", "column", "before", "after")
    columns = {name: objects(None if is_missing(row[at]) else row[at] for row in rows) for at, name in enumerate(names)}
    return pd.DataFrame(columns).astype({"index": "int64"})
