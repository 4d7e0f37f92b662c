"""The switching plan as a CSV or xlsx file."""

import csv
import io

import pandas as pd

from pp_reconfig.adapter.files.atomic import FileName, save
from pp_reconfig.wording import printable

PLAN_SUFFIXES = (".csv", ".xlsx")
_FORMULA_STARTS = ("=", "+", "-", "@")


def save_plan(plan: pd.DataFrame, path: FileName) -> None:
    save(path, PLAN_SUFFIXES, lambda suffix: (_csv if suffix == ".csv" else _xlsx)(_numbered(plan)))


def _numbered(plan: pd.DataFrame) -> pd.DataFrame:
    table = plan.assign(name=plan["name"].map(printable))
    table.insert(0, "step", range(1, len(table) + 1))
    return table


def _csv(table: pd.DataFrame) -> bytes:
    """CSV has no types, so an apostrophe keeps a spreadsheet from running a name as a formula."""
    names = ["'" + name if name.lstrip().startswith(_FORMULA_STARTS) else name for name in table["name"]]
    return table.assign(name=names).to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC).encode("utf-8-sig")


def _xlsx(table: pd.DataFrame) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book = Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "plan", "A2"
    sheet.append(list(table.columns))
    for row in table.astype(object).where(table.notna(), None).itertuples(index=False):
        sheet.append(list(row))
    for cells in sheet.columns:
        cells[0].font = Font(bold=True)
        texts = [cell for cell in cells if isinstance(cell.value, str)]
        for cell in texts:
            cell.data_type = "s"  # openpyxl takes "=..." for a formula
        sheet.column_dimensions[cells[0].column_letter].width = min(max(len(cell.value) for cell in texts) + 3, 60)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()
