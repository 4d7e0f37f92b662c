"""Sections and edits in the terms of format version 1. These names stay, whatever becomes of the classes."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pp_reconfig.adapter.cells import Place
from pp_reconfig.adapter.edits.model import Edit, Edits, Fingerprint, Row, Wiring
from pp_reconfig.errors import InputError
from pp_reconfig.report.saved.shape import Maybe
from pp_reconfig.report.saved.values import decoded, encoded
from pp_reconfig.report.sections import Section

SECTION = {
    "title": str,
    "text": [str],
    "header": [str],
    "rows": [[str]],
    "alignment": str,
    "bullets": [str],
    "warnings": [(int, str)],
    "remarks": [(int, str)],
    "name_column": Maybe(int),
    "terminal": Maybe({"rows": int, "see": str, "hidden_columns": [int]}),
}
NET = {
    "name": str,
    "wiring": {str: {"rows": int, "columns": [str], "sha256": str, "off": Maybe([int])}},
    "totals": {str: float},
}
_CELLS = [(str, int, str, object)]
_ROW = {"table": str, "index": int, "cells": [(object, object)]}
_TYPES = [(str, object, str)]
_CHOICE = {
    "key": Maybe(int),
    "name": Maybe(str),
    "cells": _CELLS,
    "added": [_ROW],
    "removed": [(str, int)],
    "types": _TYPES,
    "leaves": [(str, str)],
    "plan": Maybe(dict),
}
EDITS = {
    "argument": Maybe(str),
    "choices": [_CHOICE],
    "found": _CELLS,
    "required": _CELLS,
    "rows": [_ROW | {"position": int}],
    "types": _TYPES,
    "units": [(str, int)],
}


def section_data(section: Section) -> dict[str, Any]:
    hidden = list(section.page_only) if isinstance(section.page_only, tuple) else []
    terminal = {"rows": section.most, "see": section.see, "hidden_columns": hidden}
    return {
        "title": section.title,
        "text": list(section.text),
        "header": list(map(str, section.header)),
        "rows": [list(row) for row in section.rows],
        "alignment": section.alignment,
        "bullets": list(section.bullets),
        "warnings": [[int(row), text] for row, text in section.warnings.items()],
        "remarks": [[int(row), text] for row, text in section.remarks.items()],
        "name_column": section.names,
        "terminal": None if section.page_only is True else terminal,
    }


def section_from(data: dict[str, Any]) -> Section:
    rows, terminal = data["rows"], data.get("terminal")
    if rows and len({len(row) for row in (*rows, data["header"] or rows[0])}) > 1:
        raise InputError("the rows of a section differ in their length")
    if data["alignment"].strip("<>") or any(row < 0 for row, _ in data["remarks"]):
        raise InputError("the layout of a section is damaged")
    shown: dict[str, Any] = {"page_only": True}
    if terminal is not None:
        shown = {"most": terminal["rows"], "see": terminal["see"], "page_only": tuple(terminal["hidden_columns"])}
    return Section(
        data["title"],
        rows,
        data["alignment"],
        data["header"],
        text=data["text"],
        bullets=data["bullets"],
        names=data.get("name_column"),
        warnings=dict(data["warnings"]),
        remarks=dict(data["remarks"]),
        **shown,
    )


def net_data(net: Fingerprint) -> dict[str, Any]:
    wiring = {
        table: {"rows": own.rows, "columns": own.columns, "sha256": own.sha256, "off": own.off}
        for table, own in net.wiring.items()
    }
    return {"name": net.name, "wiring": wiring, "totals": net.totals}


def net_from(data: dict[str, Any]) -> Fingerprint:
    wiring = {
        table: Wiring(own["rows"], own["columns"], own["sha256"], own.get("off"))
        for table, own in data["wiring"].items()
    }
    return Fingerprint(data["name"], wiring, data["totals"])


def edits_data(edits: Edits) -> dict[str, Any]:
    choices = [
        {
            "key": edit.key,
            "name": edit.name,
            "cells": _cells_data(edit.cells),
            "added": [_row_data(row) for row in edit.added],
            "removed": [list(row) for row in edit.removed],
            "types": [[*column, name] for column, name in edit.types.items()],
            "leaves": [list(column) for column in edit.leaves],
            "plan": encoded(edit.plan),
        }
        for edit in edits.choices
    ]
    return {
        "argument": edits.argument,
        "choices": choices,
        "found": _cells_data(edits.found),
        "required": _cells_data(edits.required),
        "rows": [_row_data(row) | {"position": int(position)} for position, row in edits.rows],
        "types": [[*column, name] for column, name in edits.types.items()],
        "units": [list(unit) for unit in edits.units],
    }


def edits_from(data: dict[str, Any], net: Fingerprint) -> Edits:
    choices = [
        Edit(
            own.get("key"),
            own.get("name"),
            _cells_from(own["cells"]),
            [_row_from(row) for row in own["added"]],
            [(table, label) for table, label in own["removed"]],
            {(table, _name(column)): name for table, column, name in own["types"]},
            [(table, column) for table, column in own["leaves"]],
            decoded(own.get("plan"), "a plan"),
        )
        for own in data["choices"]
    ]
    edits = Edits(
        data.get("argument"),
        choices,
        net,
        _cells_from(data["found"]),
        _cells_from(data["required"]),
        [(row["position"], _row_from(row)) for row in data["rows"]],
        {(table, _name(column)): name for table, column, name in data["types"]},
        [(table, label) for table, label in data["units"]],
    )
    for edit in choices:
        if not edit.cells.keys() <= edits.found.keys():
            raise InputError("an edit writes what is not recorded as found")
        if not isinstance(edit.plan, pd.DataFrame | None):
            raise InputError("a plan is no table")
    return edits


def _cells_data(cells: Mapping[Place, Any]) -> list[Any]:
    return [[table, int(label), column, encoded(value, exact=True)] for (table, column, label), value in cells.items()]


def _cells_from(data: list[Any]) -> dict[Place, Any]:
    return {(table, column, label): decoded(value, "a cell") for table, label, column, value in data}


def _row_data(row: Row) -> dict[str, Any]:
    cells = [[column, encoded(value, exact=True)] for column, value in row.cells.items()]
    return {"table": row.table, "index": row.label, "cells": cells}


def _row_from(data: dict[str, Any]) -> Row:
    return Row(data["table"], data["index"], {_name(name): decoded(value, "a cell") for name, value in data["cells"]})


def _name(column: Any) -> Any:
    """A user's own column may be named by a number."""
    if not isinstance(column, str | int | float):
        raise InputError("the name of a column is damaged")
    return column
