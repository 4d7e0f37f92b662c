"""Finding out what a function does to the tables of a net."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.cells import Place, element_tables, value_of
from pp_reconfig.adapter.edits.columns import is_same
from pp_reconfig.adapter.edits.model import Edit, Edits, Fingerprint, Row
from pp_reconfig.adapter.edits.replay import family_of
from pp_reconfig.adapter.validation import copy_tables
from pp_reconfig.errors import UnsupportedError


def edit_by(apply: Callable[[pandapowerNet], None], found: pandapowerNet, key: int | None) -> Edit:
    apply(net := copy_tables(found))
    edit = Edit(key)
    for table in element_tables(net):
        if not isinstance(old := found.get(table), pd.DataFrame):
            raise UnsupportedError(f"A decision adds the table net.{table}. Create it, empty, before the study.")
        if not net[table].equals(old):
            _compare(edit, table, old, net[table])
    return edit


def _compare(edit: Edit, table: str, old: pd.DataFrame, new: pd.DataFrame) -> None:
    at, types = old.index.get_indexer(new.index), old.dtypes.to_dict()
    edit.removed.extend((table, label) for label in old.index.difference(new.index).tolist())
    edit.added.extend(rows_at(table, new, np.flatnonzero(at < 0)))
    now = new[at >= 0]
    then, labels = old.iloc[at[at >= 0]], now.index.tolist()
    for column, cells in now.items():
        if column not in types or cells.dtype != types[column]:
            edit.types[table, column] = str(cells.dtype)
        elif cells.array.equals(then[column].array):
            continue
        before = then[column].tolist() if column in types else [None] * len(labels)
        for label, was, value in zip(labels, before, cells.tolist(), strict=True):
            if not is_same(was, value):
                edit.cells[table, column, label] = value


def rows_at(table: str, frame: pd.DataFrame, positions: Any) -> list[Row]:
    part = frame.iloc[positions]
    columns = {name: cells.tolist() for name, cells in part.items()}
    return [
        Row(table, label, {name: values[at] for name, values in columns.items()})
        for at, label in enumerate(part.index.tolist())
    ]


def edits_of(
    net: pandapowerNet,
    fingerprint: Fingerprint,
    argument: str | None,
    choices: list[Edit],
    held: Iterable[Place],
    required: Iterable[Place],
) -> Edits:
    """`held` are the cells that are written even where they stay as found."""
    places = sorted({*held, *(place for edit in choices for place in edit.cells)}, key=str)
    places = [place for place in places if place[2] in net[place[0]].index]
    removed = sorted({row for edit in choices for row in edit.removed})
    positions = [(table, net[table].index.get_loc(label)) for table, label in removed]
    with_new_rows = {row.table for edit in choices for row in edit.added}
    tables = {str(table) for edit in choices for table, *_ in (*edit.cells, *edit.types, *edit.removed)} | with_new_rows
    buses = {(table, "bus", label) for table, _, label in places if table not in fingerprint.wiring}
    fixed = sorted(place for place in {*buses, *required} - set(places) if place[1] in net[place[0]])
    return Edits(
        argument,
        choices,
        fingerprint,
        found={place: value_of(net, place) for place in places},
        required={place: value_of(net, place) for place in fixed},
        rows=[(at, rows_at(table, net[table], [at])[0]) for table, at in sorted(positions)],
        types={(table, name): str(kind) for table in sorted(tables) for name, kind in net[table].dtypes.items()},
        units=[
            (table, label)
            for table in sorted(tables)
            for label, name in net[table].get("name", {}).items()
            if family_of(name)
        ],
    )
