"""Where the heading of a profile file stands, and what each of its columns is for."""

import re
from dataclasses import dataclass, field
from itertools import pairwise, zip_longest

from pp_reconfig.adapter.files.headings import KEYWORDS, TABLES, Elements, Heading, plain, unit_of
from pp_reconfig.adapter.files.spreadsheet import GAPS, Row
from pp_reconfig.adapter.files.table_body import is_number
from pp_reconfig.adapter.files.time_columns import time_role
from pp_reconfig.adapter.operating_points.stamps import is_time
from pp_reconfig.errors import InputError
from pp_reconfig.wording import choices, close_to

_LABELS = ("scenario", "name", "case", "label")
# The headings of a long table's column of elements, the surest first.
_KEYS = (
    rf"(({'|'.join(TABLES)}|element)_?)?(index|idx)",
    r"(\w+_)?name",
    rf"({'|'.join(TABLES)}|element)(_?(id|no|nr|number))?",
    r"(meter|customer|asset|tag|variable|series|signal|zähler|zählpunkt|id)(_?(id|no|nr|number|point))?",
)
_STATUS = r"(\w+_)?(status|state|estado|stato|statut|flags?|quality|qualität|qualité|güte|kennzeichen)(_\w+)?"
_UNIT_HEADINGS = ("unit", "units", "uom", "einheit", "unité", "unidad")
_UNIT_IN_TITLE = re.compile(r"(?:\bin|\ben|[\[(:=])\s*([kmg]?(?:w|var)h?)\b", re.IGNORECASE)
_TIME_COLUMNS = 4  # a row's time stands in one of its first columns


@dataclass
class Layout:
    """The columns by their place in the file."""

    #: The last line of the heading.
    line: int
    header: list[str]
    values: dict[int, Heading] = field(default_factory=dict)
    times: dict[int, str] = field(default_factory=dict)
    labels: list[int] = field(default_factory=list)
    #: In a long table: the column of elements, and then those of their table, quantity or unit.
    keys: list[int] = field(default_factory=list)
    #: Whether the elements are given by "index" or by "name", where the heading says so, and their table.
    key_kind: str = ""
    key_table: str = ""
    #: The unused columns that hold numbers.
    unknown: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def name(self, column: int) -> str:
        heading = "".join(self.header[column : column + 1])
        return f"{heading!r:.60}" if heading else f"number {column + 1}"


def heading_row(head: list[Row], elements: Elements) -> tuple[tuple[bool, float, int], int]:
    """The rank and the place of the row that looks most like a heading. Of equal ones the last: titles come first."""
    best, place, seen = (False, False, 0.0, 0), -1, set()
    width, rows_below = sorted(_width(row.cells) for row in head[-5:])[len(head[-5:]) // 2] if head else 0, 0
    for at, row in enumerate(head):
        cells = _uncommented(row.cells)
        if _is_data(cells, elements) or tuple(cells) in seen or (rows_below > 1 and any(map(str.isdigit, cells))):
            rows_below += best[0] and best[1]
            continue
        seen.add(tuple(cells))
        headings = [elements.parse(cell) for cell in cells if cell]
        n_series = sum(bool(each.keyword) or each.is_anonymous or elements.is_known(each) for each in headings)
        n_others = sum(bool(time_role(cell)) or plain(cell) in _LABELS or _key_rank(cell) is not None for cell in cells)
        has_unit = len(headings) > 2 and any(unit_of(each.unit) for each in headings)  # in whatever language
        score = (n_series + n_others or 0.25 * has_unit) - 0.5 * (cells is not row.cells)
        rank = (2 * _width(cells) > width, n_series > 0, score, len(cells))  # a title is narrower than its table
        if score > 0 and rank >= best:
            best, place, rows_below = rank, at, 0
    return best[1:], place


def _width(cells: list[str]) -> int:
    return len(cells) - next((at for at, cell in enumerate(reversed(cells)) if cell), 0)


def find_layout(head: list[Row], elements: Elements) -> Layout | None:
    if (at := heading_row(head, elements)[1]) < 0:
        return None
    first = last = at
    while first and _belongs_above(head[first - 1].cells, head[first].cells, elements):
        first -= 1
    while last + 1 < len(head) and _is_units(head[last + 1].cells, elements):
        last += 1
    rows = [_uncommented(row.cells) for row in head[first : last + 1]]
    if _is_units(rows[0], elements) and len(rows) > 1:
        rows = [*rows[1:], rows[0]]
    columns = [list(cells) for cells in zip_longest(*rows, fillvalue="")]
    for left, cells in pairwise(columns):
        if not cells[0] and elements.parse(*cells).is_anonymous:  # merged cells: one name over its P and Q
            cells[0] = left[0]
    layout = Layout(head[last].line, [" ".join(filter(None, cells)) for cells in columns])
    below = [row.cells for row in head[last + 1 : last + 41] if not row.cells[0].startswith("# ")]
    samples = [[cell for cell in cells if cell not in GAPS] for cells in zip_longest(*below, fillvalue="")]
    _assign(layout, columns, samples + [[]] * len(columns), elements)
    layout.notes += _against_the_title(layout, head[:first])
    return layout


def _against_the_title(layout: Layout, titles: list[Row]) -> list[str]:
    """A title such as "All values in kW" over columns in MW. The heading counts, but one of the two is wrong."""
    said = {unit_of(text) for row in titles for cell in row.cells for text in _UNIT_IN_TITLE.findall(cell)}
    own = {unit_of(heading.unit): column for column, heading in layout.values.items() if heading.element}
    titled, headed = ([unit for unit in units if unit and unit.quantity] for units in (said, own))
    if not titled or not headed or {unit[2:] for unit in titled} & {unit[2:] for unit in headed}:
        return []
    return [
        f"The title says {min(unit.name for unit in titled)}, but the column {layout.name(own[headed[0]])} is read in "
        f"{headed[0].name}, as its heading says. If the title is right, write that unit in the headings, as in [kW]."
    ]


def _uncommented(cells: list[str]) -> list[str]:
    return [cells[0].lstrip("# "), *cells[1:]] if cells[0].startswith("#") else cells


def _is_data(cells: list[str], elements: Elements) -> bool:
    """Whole numbers may be a heading, of indices, if the first column is that of the times."""
    if any(
        not is_number(cell) and is_time(cell) and not elements.is_known(Heading(element=cell))
        for cell in cells[:_TIME_COLUMNS]
    ):
        return True
    if any(not cell.isdigit() and is_number(cell) for cell in cells):
        return True
    whole = [cell for cell in cells if cell.isdigit()]
    may_head = (
        not cells[0] or time_role(cells[0]) in ("time", "step", "hour") or sum(map(bool, map(time_role, cells[:3]))) > 1
    )
    return bool(whole) and not (may_head and len(set(whole)) == len(whole))


def _is_units(cells: list[str], elements: Elements) -> bool:
    """A row such as ",kW,kvar" or "Unit,P,Q". It holds no value and names no element."""
    if any(is_number(cell) for cell in cells) or any(map(is_time, cells[:_TIME_COLUMNS])):
        return False
    headings = [elements.parse(cell) for cell in cells if cell not in GAPS]
    n_units = sum(each.is_anonymous for each in headings) + ("-" in cells and len(cells) > 1 and not cells[0])
    is_own = any(each.keyword in KEYWORDS[:3] or elements.is_known(each) for each in headings)
    return n_units > 0 and not is_own and not any(_key_rank(cell) is not None for cell in cells[1:])


def _belongs_above(above: list[str], cells: list[str], elements: Elements) -> bool:
    """The names over a row of units, or the units over a row of names."""
    if _is_data(above, elements) or abs(len(above) - len(cells)) > 1:
        return False
    if _is_units(cells, elements):
        return any(each.keyword or elements.is_known(each) for each in map(elements.parse, above))
    return _is_units(above, elements) and all(
        bool(one) == bool(other) for one, other in zip(above[1:], cells[1:], strict=False)
    )


def _key_rank(heading: str) -> int | None:
    return next((rank for rank, pattern in enumerate(_KEYS) if re.fullmatch(pattern, plain(heading))), None)


def _assign(layout: Layout, columns: list[list[str]], samples: list[list[str]], elements: Elements) -> None:
    headings, rest = [elements.parse(*cells) for cells in columns], []
    is_numeric = [bool(cells) and 2 * sum(map(is_number, cells[:8])) > len(cells[:8]) for cells in samples]
    for column, (heading, cells) in enumerate(zip(headings, samples, strict=False)):
        role = time_role(layout.header[column]) or time_role(columns[column][0])
        is_timed = not is_numeric[column] and 2 * sum(map(is_time, cells)) > len(cells)
        if heading.keyword and not is_timed:
            layout.values[column] = heading
        elif is_timed or (role and cells and not elements.is_known(heading) and not unit_of(heading.unit)):
            layout.times[column] = role
        elif elements.is_known(heading):
            layout.values[column] = heading
        elif cells and plain(layout.header[column]) in ("", "unnamed_0") and not any(layout.header[:column]):
            layout.labels.append(column)
        else:
            rest.append(column)
    _find_keys(layout, rest, headings, samples, is_numeric, elements)
    for column in rest if not layout.keys else ():
        heading = headings[column]
        if (
            heading.table in ("load", "sgen")
            and (unit := unit_of(heading.unit))
            and not (unit.quantity or heading.element)
        ):
            layout.values[column] = Heading(
                f"{heading.table}{'_q' * (heading.quantity == 'q')}_factor", unit=heading.unit
            )
    if not layout.times:  # pandas writes its index without a heading
        layout.times = {column: "index" for column in layout.labels if is_numeric[column]}
    for column in rest:
        if column in layout.values or column in layout.keys:
            continue
        name = plain(headings[column].element)
        if not is_numeric[column] and (samples[column] or name):
            layout.labels += [column] * (name in _LABELS or column == 0)
        elif is_numeric[column] and name not in (*_LABELS, "index", "id", "no", "nr", ""):
            if close_to(name, KEYWORDS, 0.8):
                raise InputError(
                    f"the column {layout.name(column)} holds numbers, but its heading is unknown. "
                    + choices(name, KEYWORDS)
                )
            layout.unknown.append(column)
        elif is_numeric[column] and not name:
            layout.unknown.append(column)


def _find_keys(
    layout: Layout,
    rest: list[int],
    headings: list[Heading],
    samples: list[list[str]],
    is_numeric: list[bool],
    elements: Elements,
) -> None:
    """A long table has a column of elements, and columns of values whose headings name none."""
    if any(heading.element for heading in layout.values.values()):
        return
    ranks, qualifiers = {}, []
    for column in (column for column in rest if not re.fullmatch(_STATUS, plain(layout.header[column]))):
        cells = [elements.parse(cell) for cell in dict.fromkeys(samples[column])]
        rank = None if headings[column].unit else _key_rank(layout.header[column])
        if cells and all(each.is_anonymous or (each.table and not each.element) for each in cells):
            qualifiers.append(column)
        elif not is_numeric[column] and any(each.keyword or elements.is_known(each) for each in cells):
            ranks[column] = 1 if rank is None else min(rank, 1)
        elif rank is not None and all(
            cell.isdigit() or not is_number(cell) or elements.is_known(Heading(element=cell))
            for cell in samples[column]
        ):
            ranks[column] = rank if is_numeric[column] else len(_KEYS)
    if not ranks:
        return
    key = min(ranks, key=lambda column: ranks[column])
    numbers = [column for column in rest if is_numeric[column] and column not in ranks]
    values = [column for column in rest if headings[column].is_anonymous and column not in (key, *qualifiers)]
    values = [column for column in values if is_numeric[column] or not samples[column]]
    has_factors = any(heading.keyword.endswith("factor") for heading in layout.values.values())
    is_of_elements = _key_rank(layout.header[key]) == 2 or (ranks[key] <= 1 and not is_numeric[key])
    if has_factors and not (is_of_elements and layout.times):  # scenarios have names and indices too
        return
    if not values and not has_factors and len(values := numbers) != 1:
        return
    layout.values |= {column: headings[column]._replace(element="") for column in values}
    units = [column for column in qualifiers if any(elements.parse(cell).unit for cell in samples[column])]
    if len(units) > 1 or any(headings[column].unit for column in values):
        # Meters mark a true value with W. That is no unit where another is given.
        flags = [at for at in units if set(samples[at]) == {"W"} and plain(layout.header[at]) not in _UNIT_HEADINGS]
        qualifiers = [column for column in qualifiers if column not in flags]
    layout.keys, words = [key, *qualifiers], plain(layout.header[key]).split("_")
    layout.key_kind = words[-1] if words[-1] in ("index", "name") else ""
    layout.key_table = words[0] if words[0] in TABLES else ""
