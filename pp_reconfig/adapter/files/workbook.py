"""Nets as xlsx workbooks in pandapower's layout, with text kept as text.

pandapower's own writer turns the name "=1+1" into a formula, and its reader turns "007" into 7, "NA" into
a gap and the text "FALSE" into true. So the cells are handled here, and only the layout by pandapower.
Errors are clauses, which the caller completes with the file's name.
"""

import functools
import io
import math
import re
import zipfile
from contextlib import closing
from numbers import Integral
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs, to_dict_of_dfs

from pp_reconfig.adapter.files.json_cells import typed
from pp_reconfig.adapter.files.json_guard import screen_cell
from pp_reconfig.errors import InputError
from pp_reconfig.wording import close_to

Rows = list[tuple[int, tuple[Any, ...]]]

MAX_UNPACKED_BYTES = 2**31
MAX_CELLS = 50_000_000
#: pandas' quick parser of numbers overflows, and can crash, on so long an exponent.
LONG_EXPONENT = re.compile(r"[eE](?<=[\d.,][eE])[+-]?\d{9}")

_MAX_CELL_CHARACTERS = 32_767  # Excel's limit
# The columns that from_dict_of_dfs passes to pandapower's JSON decoder.
_JSON_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")
#: In a net that was read: the cells of the sheets that pandapower did not write. It is not saved as such.
_OWN_SHEETS = "_own_sheets"
_NO_TABLE = re.compile(r"parameters|dtypes|user_pf_options|\w+_(std_types|profiles)")
_OTHER_TABLES = ("bus_geodata", "line_geodata", "characteristic")
_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


def require_openpyxl() -> None:
    """Raise InputError if the optional package for xlsx is missing."""
    try:
        import openpyxl  # noqa: F401
    except ImportError as error:
        raise InputError(
            'xlsx needs the openpyxl package. Install the "all" extra, as in: pip install ".[all]"'
        ) from error


def decode_workbook(data: bytes) -> pp.pandapowerNet:
    """The net in the bytes of an xlsx file."""
    cells, own_sheets = _by_table(read_cells(data))
    sheets = {name: _table(name, rows) for name, rows in cells.items()}
    if "bus" not in sheets or "parameters" not in sheets:
        raise InputError("it is a workbook, but not a pandapower net: it needs the sheets bus and parameters")
    for name, table in sheets.items():
        _screen_sheet(name, table)
    declared = sheets["dtypes"][["element", "column", "dtype"]].to_numpy() if "dtypes" in sheets else []
    dtypes = {(name, column): str(dtype) for name, column, dtype in declared}
    as_they_are = {}
    for name, table in sheets.items():
        for column, values in list(table.items()):
            table[column] = _typed(values, dtype := dtypes.get((name, column), ""), name)
            if dtype == "object" and column not in _JSON_COLUMNS:  # pandapower would make numbers of dates
                as_they_are[name, column] = values.where(values.notna(), None).to_numpy()

    # from_dict_of_dfs fails on two older layouts: parameters in one column, and sheets of coordinates.
    if list(sheets["parameters"].columns) == ["parameter"]:
        sheets["parameters"] = sheets["parameters"].T.reset_index(drop=True)
    buses, lines = sheets.pop("bus_geodata", None), sheets.pop("line_geodata", None)
    has_types = any(name.endswith("_std_types") for name in sheets)
    net = pp.create_empty_network(add_stdtypes=not has_types)
    # pandapower 3.1 fails on a table that a new net lacks.
    net.update({name: pd.DataFrame() for name in sheets if name not in net and not _NO_TABLE.fullmatch(name)})
    net = from_dict_of_dfs(sheets, net)
    for (name, column), values in as_they_are.items():
        if isinstance(net.get(name), pd.DataFrame):
            net[name][column] = pd.Series(values, net[name].index, object)
    if own_sheets:
        net[_OWN_SHEETS] = own_sheets
    if buses is not None:
        net["bus_geodata"] = buses[["x", "y"]]
    if lines is not None:
        points = [row.dropna().to_numpy().reshape(-1, 2).tolist() for _, row in lines.iterrows()]
        net["line_geodata"] = pd.DataFrame({"coords": points}, index=lines.index)
    pp.convert_format(net)
    return net


def encode_workbook(net: pp.pandapowerNet) -> bytes:
    """The bytes of an xlsx file that `pandapower.from_excel` can read too."""
    tables = to_dict_of_dfs(net, include_results=True, include_empty_tables=False)
    own_sheets = net.get(_OWN_SHEETS, {})
    tables["dtypes"] = tables["dtypes"][~tables["dtypes"].element.isin(own_sheets)]
    for name, table in tables.items():
        _check_text(name, table)
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
        for name, table in tables.items():
            if name not in own_sheets:
                _storable(table).to_excel(writer, sheet_name=name)
        for name, rows in own_sheets.items():
            sheet = writer.book.create_sheet(name)
            for number, row in rows:
                for place, value in enumerate(row, start=1):
                    sheet.cell(number, place, value)
        for sheet in writer.book.worksheets:
            for row in sheet.iter_rows():
                for cell in row:
                    # openpyxl takes "=..." for a formula and "#N/A" for an error.
                    if cell.data_type in ("f", "e"):
                        cell.data_type = "s"
                        cell.quotePrefix = True  # It stays text when someone edits the cell.
    return buffer.getvalue()


def _storable(table: pd.DataFrame) -> pd.DataFrame:
    """With text for what a cell cannot hold: a whole number of more than 15 digits, and a time with its zone."""

    def stored(value: Any) -> Any:
        is_long = isinstance(value, Integral) and abs(int(value)) >= 10**15
        return str(value) if is_long or getattr(value, "tzinfo", None) else value

    table = table.copy()
    for place, (_, column) in enumerate(table.items()):
        if column.dtype.kind in "iuOM":
            table.isetitem(place, pd.Series(list(map(stored, column.astype(object))), table.index, object))
    return table


def _check_archive(data: bytes) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError("it starts like an xlsx file, but is truncated or damaged") from error
    if not any(member.filename.startswith("xl/") for member in members):
        raise InputError("it is a zip archive, but not an xlsx workbook. Unpack it, or save it as xlsx")
    # zipfile never yields more than the size that a member declares.
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise InputError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes")


def read_cells(data: bytes, *, percent_signs: bool = False) -> dict[str, Rows]:
    """The rows of each sheet that are not blank, with their numbers. With `percent_signs`, 80 % is a `Share`."""
    _check_archive(data)
    require_openpyxl()
    try:
        return _cells(data, percent_signs)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib and the XML parser each have their own
        raise InputError(f"the workbook is damaged ({error!s:.100}). Save it again") from error


def _cells(data: bytes, percent_signs: bool) -> dict[str, Rows]:
    import openpyxl

    sheets: dict[str, Rows] = {}
    cells = 0
    with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book:
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs declare a wrong size.
            width = 1
            for number, row in enumerate(sheet.iter_rows(values_only=not percent_signs), start=1):
                row = tuple(map(_shown, row)) if percent_signs else row
                width = max(width, len(row))
                cells += width
                if cells > MAX_CELLS:
                    raise InputError(f"it has more than the limit of {MAX_CELLS:,} cells. Save it as CSV or JSON")
                if any(value not in (None, "") for value in row):
                    sheets.setdefault(sheet.title, []).append((number, row))
    return sheets


class Share(float):
    """A number that a workbook shows as a percentage: 0.8 for 80 %."""


def _shown(cell: Any) -> Any:
    is_share = type(cell.value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    return Share(cell.value) if is_share else cell.value


@functools.cache
def table_columns() -> dict[str, list[str]]:
    """The tables of a new net, with their columns."""
    empty = pp.create_empty_network(add_stdtypes=False)
    return {name: list(item) for name, item in empty.items() if isinstance(item, pd.DataFrame) and name[0] != "_"}


def _key(label: str) -> str:
    return re.sub(r"[\s_-]+", "_", label.strip().lower())


def _by_table(sheets: dict[str, Rows]) -> tuple[dict[str, Rows], dict[str, Rows]]:
    """The sheets under the names of their tables, whatever the letter case and spaces; and the user's own sheets."""
    listed: dict[str, set[Any]] = {}
    for rows in (rows for title, rows in sheets.items() if _key(title) == "dtypes"):
        for name, column in _table("dtypes", rows)[["element", "column"]].to_numpy():
            listed.setdefault(str(name), set()).add(column)
    tables, own, titles = dict[str, Rows](), dict[str, Rows](), dict[str, str]()
    for title, rows in sheets.items():
        name = title if title in listed else _key(title)
        if name not in (*listed, *table_columns(), *_OTHER_TABLES) and not _NO_TABLE.fullmatch(name):
            own[name := title] = rows
        if titles.setdefault(name, title) != title:
            raise InputError(f"the sheets {titles[name]!r} and {title!r} are both the table {name}. Remove one")
        tables[name] = rows
    absent = [name for name in (*listed, *table_columns()) if name not in tables and not name.startswith("res_")]
    for title, rows in own.items():
        header = set(rows[0][1])
        alike = [
            name for name in close_to(_key(title), absent, 0.75) if len(header & {*table_columns().get(name, ())}) > 1
        ]
        for name in alike or [name for name in absent if name in listed and listed[name] <= header]:
            raise InputError(f"the sheet {title!r} looks like the table {name}, which is missing. Call it {name!r}")
        named = [label for label in rows[0][1][1:] if label is not None]
        if len(set(named)) < len(named):  # free text, and no table
            del tables[title]
    return tables, own


def _table(name: str, numbered: Rows) -> pd.DataFrame:
    """The first row holds the column names, and the first column the index."""
    rows = [[math.nan if value in (None, "") else value for value in row] for _, row in numbered]
    header = [label.strip() if isinstance(label, str) else label for label in rows[0]]
    missing = {_key(column): column for column in table_columns().get(name, ()) if column not in header}
    header = [missing.get(_key(label), label) if isinstance(label, str) else label for label in header]
    named = [place for place, label in enumerate(header) if place and pd.notna(label)]
    cells = pd.DataFrame(rows[1:], dtype=object).reindex(columns=[0, *named])
    table = cells[named].set_axis([header[place] for place in named], axis=1)
    table.index = pd.Index(cells[0].tolist())
    if table.columns.has_duplicates:
        raise InputError(f"sheet {name!r} has two columns {table.columns[table.columns.duplicated()][0]!r}")
    return table


def _screen_sheet(name: str, table: pd.DataFrame) -> None:
    if "geo" in table:
        # pandapower writes a missing position as NaN, which its GeoJSON parser refuses.
        table["geo"] = table["geo"].mask(table["geo"] == "NaN")
    for column in table.columns.intersection(_JSON_COLUMNS):
        for index, value in table[column].items():
            if isinstance(value, str):
                screen_cell(value, _place(name, index, column))


def _typed(column: pd.Series, dtype: str, sheet: str) -> pd.Series:
    """Read flags and numbers that were typed as text, which a plain cast would get wrong."""
    if dtype in ("bool", "boolean"):
        values = column.map(lambda value: _TRUTH.get(str(value).strip().lower()))
        wrong, wanted = values.isna() & (column.notna() | (dtype == "bool")), "TRUE or FALSE"
    elif dtype.startswith(("datetime", "timedelta")):
        try:
            return typed(column, dtype, "D")
        except (ValueError, TypeError):
            raise InputError(f"sheet {sheet!r}, column {column.name!r} must hold a date or time in each cell") from None
    elif dtype.lower().startswith(("float", "int", "uint")):
        is_huge = [isinstance(cell, str) and bool(LONG_EXPONENT.search(cell)) for cell in column]
        values = pd.to_numeric(column.mask(pd.Series(is_huge, column.index, bool)), errors="coerce")
        wrong, wanted = values.isna() & column.notna(), "a number"
        if "int" in dtype.lower():
            wrong, wanted = wrong | (values.notna() & (values % 1 != 0)), "a whole number"
    else:
        values = column.infer_objects()
        return column if values.dtype.kind == "f" and (values.abs() > 2**53).any() else values
    if wrong.any():
        index, value = next(iter(column[wrong].items()))
        found = "nothing" if pd.isna(value) else f"{value!r:.80}"
        raise InputError(f"{_place(sheet, index, column.name)} holds {found}, but must hold {wanted}")
    if dtype in ("Int64", "UInt64") and (values.abs() > 2**53).any():  # floats have lost digits
        return pd.Series([None if pd.isna(cell) else int(cell) for cell in column], column.index, dtype)
    return values


def _check_text(name: str, table: pd.DataFrame) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    for column, values in table.select_dtypes(exclude=["number", "bool"]).items():
        for index, text in values.map(str).items():
            if len(text) > _MAX_CELL_CHARACTERS or ILLEGAL_CHARACTERS_RE.search(text):
                raise InputError(
                    f"{_place(name, index, column)} has a control character or more than "
                    f"{_MAX_CELL_CHARACTERS:,} characters, which xlsx cannot hold. Write a .json file instead"
                )


def _place(sheet: str, index: Any, column: Any) -> str:
    return f"sheet {sheet!r}, index {index}, column {column!r}"
