"""From the lines of a profile file to a value per step and series: what is left out, turned, merged and filled."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_reconfig.adapter.files.headings import Elements, Heading
from pp_reconfig.adapter.files.profile_layout import Layout
from pp_reconfig.adapter.files.spreadsheet import GAPS, Sheet, require_size
from pp_reconfig.adapter.files.table_body import Body, is_number
from pp_reconfig.adapter.operating_points.scenarios import FACTORS
from pp_reconfig.adapter.operating_points.stamps import is_time
from pp_reconfig.adapter.operating_points.time_steps import MAX_STEPS, Steps
from pp_reconfig.errors import InputError
from pp_reconfig.kernels import Bools, Floats, Ints
from pp_reconfig.wording import counted, listing

_SUM = r"(grand |sub|annual |daily )?(totals?|sums?)|summe|gesamt(summe)?|soma|suma|\u03c3|\u2211"
_TOTAL = re.compile(rf"({_SUM})( [\[(].*| \d{{4}}| of .*| [km]wh?)?:?", re.IGNORECASE)
_FILLERS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)
_NO_READING = 1e30  # historians write the largest float, 3.4e38
_REMARK = re.compile(r"comment|remark|note|name", re.IGNORECASE)
_FIGURE = re.compile(r"(average|avg|mean|median|min(imum)?|max(imum)?|peak|count|mittel(wert)?)\.?:?", re.IGNORECASE)
# "#1 peak" is a name, and "#N/A" or "#####" what a spreadsheet writes in a cell.
_COMMENT = re.compile(r"#(?!\d|#+$|N/?[AV]$|[A-Z/0]+[!?]$)")


@dataclass
class Wide:
    """A row per time or scenario, and a column per series."""

    values: Floats
    headings: list[Heading]
    #: Of each series, as a message gives it.
    names: list[str]
    lines: Ints
    texts: dict[int, pd.Categorical]
    #: The column of each series in the file. None where the file is long.
    columns: list[int] | None

    def where(self, row: int) -> str:
        return f"line {self.lines[row]}"

    def only(self, series: list[int]) -> "Wide":
        if series == list(range(len(self.names))):
            return self
        columns = self.columns and [self.columns[at] for at in series]
        own = {"headings": [self.headings[at] for at in series], "names": [self.names[at] for at in series]}
        return replace(self, values=self.values[:, series], columns=columns, **own)  # type: ignore[arg-type]


def data_rows(body: Body, layout: Layout, sheet: Sheet) -> Bools:
    """Leaves out blank lines, comments, repeated headings and totals. All but the first are named in a note."""
    has_value: Bools = ~np.isnan(np.fmax.reduce(body.values, axis=1))
    labels = [*layout.times, *layout.labels, *layout.keys[:1]]
    has_word = np.zeros(len(has_value), bool)
    has_word[list(body.words)] = True
    has_text = np.any([body.where(column, bool) for column in body.texts], axis=0)
    is_comment = body.where(0, _COMMENT.match)
    left_out = {"comments": is_comment & has_value}
    keep = (has_value | has_word | has_text) & ~is_comment

    # The texts of a long series are many, and only the few without a digit, or beside no value, can be special.
    is_total, is_repeat = np.zeros(len(keep), bool), np.zeros(len(keep), bool)
    for column in labels:
        is_total |= body.where(column, _TOTAL.fullmatch)
        if column in layout.times:
            is_total |= body.where(column, _FIGURE.fullmatch)
    for column, texts in body.texts.items():
        if layout.header[column] and layout.header[column] in texts.categories:
            is_repeat |= texts == layout.header[column]
    is_text = keep & ~has_value & ~is_repeat
    if layout.times:
        is_timed = np.zeros(len(keep), bool)
        for column in layout.times:
            texts = body.texts[column]
            is_timed |= np.isin(
                texts.codes, [at for at in np.unique(texts.codes[is_text]) if _is_time(texts.categories[at])]
            )
        is_text &= ~is_timed
    else:  # only what follows the last value is surely no step
        is_text &= (np.cumsum(has_value[::-1])[::-1] == 0) & ~body.where(0, lambda text: text in GAPS or text[0] == "#")
    is_total |= _is_sum(body, layout, keep & has_value & ~is_total & ~is_repeat)
    left_out |= {"repeats of the heading": keep & is_repeat, "totals": keep & is_total & ~is_repeat}
    left_out["text without values"] = is_text & ~is_total
    for what, rows in left_out.items():
        if rows.any():
            layout.notes.append(f"Left out as {what}: line{'s' * int(rows.sum() > 1)} {_lines(body.lines[rows])}.")
    keep &= ~(is_repeat | is_total | is_text)
    _refuse_extra_cells(body, layout, sheet, keep)
    for row in sorted(body.words):
        if keep[row] and not re.fullmatch(r"#[A-Z/0]+[!?]", (word := body.words[row])[1]):
            raise InputError(
                f"line {body.lines[row]}, column {layout.name(word[0])} is {word[1]!r:.60}; it must be a number. "
                "Write it like 1.5, with any unit in the heading"
            )
    if not keep.any():
        raise InputError("there are no rows below the heading")
    return keep


def _is_time(text: str) -> bool:
    return is_number(text) or is_time(text)


def _lines(lines: Ints) -> str:
    return listing(lines[:8]) + f" and {len(lines) - 8:,} more" * (len(lines) > 8)


def _is_sum(body: Body, layout: Layout, rows: Bools) -> Bools:
    """A last row that has no label, and holds the sums of the others."""
    found = np.zeros(len(rows), bool)
    if (count := rows.sum()) < 3 or layout.keys:
        return found
    last, first = len(rows) - 1 - int(rows[::-1].argmax()), int(rows.argmax())
    labels = [body.texts[column] for column in (*layout.times, *layout.labels)]
    is_unlabelled = any(texts[first] for texts in labels) and not any(texts[last] for texts in labels)
    if is_unlabelled or not layout.times:
        sums = np.nansum(body.values, axis=0, where=rows[:, None])
        is_sum = np.isclose(sums, 2 * body.values[last], rtol=1e-4) & (sums != 0)
        found[last] = is_unlabelled and is_sum.any()
        if not found[last] and is_sum.all() and count > 4:
            raise InputError(
                f"line {body.lines[last]} holds the sums of the lines above it. If it is a total, remove it; "
                "if it is not, move it up"
            )
    return found


def _refuse_extra_cells(body: Body, layout: Layout, sheet: Sheet, keep: Bools) -> None:
    """Where commas separate, the decimals of 0,5 would pass as a further cell."""
    values = list(layout.values)
    for column, (rows, is_whole) in sorted(body.others.items()):
        if not len(rows := rows[keep[rows]]):
            del body.others[column]
            continue
        is_headed = any(layout.header[column : column + 1])
        line = int(body.lines[rows[0]])
        if column >= len(layout.header) and sheet.separator:
            is_split = is_number(sheet.cell(line, column)) or (
                sheet.separator == "," and len(layout.header) - 1 not in values
            )
        else:
            is_split = sheet.separator == "," and is_whole and column - 1 in values
            if is_split and is_headed:  # whole numbers may well be a status, but hardly a factor or a remark
                own = body.values[keep, sorted(values).index(column - 1)]
                is_odd = layout.values[column - 1] in map(Heading, FACTORS) or _REMARK.search(layout.header[column])
                is_split = bool(is_odd) and not (own % 1 > 0).any()
        if is_split:
            commas = ". If numbers have decimal commas, separate the columns by semicolons" * (sheet.separator == ",")
            raise InputError(f"line {line} has more cells than the heading{commas or '. Give each column a heading'}")


def as_wide(body: Body, keep: Bools, layout: Layout, columns: list[int], elements: Elements) -> Wide:
    """`columns` are those of `body.values`."""
    first, count = int(keep.argmax()), int(keep.sum())
    rows = slice(first, first + count) if keep[first : first + count].all() else keep  # a slice copies nothing
    texts = {column: body.texts[column][rows].remove_unused_categories() for column in (*layout.times, *layout.keys)}
    names = [f"column {layout.name(column)}" for column in columns]
    wide = Wide(body.values[rows], [layout.values[at] for at in columns], names, body.lines[rows], texts, columns)
    wide = _turned(wide, layout, elements) if layout.keys else wide
    if len(wide.lines) > MAX_STEPS:
        raise InputError(f"it has more than the limit of {MAX_STEPS:,} time steps. Resample it to longer steps")
    return wide


def _turned(long: Wide, layout: Layout, elements: Elements) -> Wide:
    """A time that stands twice for an element, as it does in autumn, gets two rows."""
    series, first_rows = _groups([long.texts[column].codes for column in layout.keys])
    n = len(first_rows)
    if layout.times:
        row, _ = _groups([long.texts[column].codes for column in layout.times])
        require_size(int(row.max()) + 1, n * len(long.names))
        cell = row.astype(np.int64) * n + series
        repeated = np.flatnonzero((np.bincount(cell) > 1)[cell])
        turn = np.zeros(len(cell), np.int32)
        turn[repeated] = pd.Series(cell[repeated]).groupby(cell[repeated]).cumcount()
        del cell
        row, time_rows = _groups([row, turn])
    else:
        row, time_rows = _groups([pd.Series(series).groupby(series).cumcount().to_numpy()])
    require_size(len(time_rows), n * len(long.names))
    headings, names, parts = list[Heading](), list[str](), list[Floats]()
    for values, own, name in zip(long.values.T, long.headings, long.names, strict=True):
        if own.keyword and not own.keyword.endswith("factor"):  # such as a price, which each element's row repeats
            table = values[time_rows, None]
            if not np.array_equal(table[row, 0], values, equal_nan=True):
                raise InputError(f"the {name} differs between the rows of one time. Give it one value for each time")
            headings, names, parts = [*headings, own], [*names, name], [*parts, table]
            continue
        if own.keyword:
            own = Heading(
                table=own.keyword[:4], quantity="q" if "_q_" in own.keyword else "factor", unit=own.unit or "pu"
            )
        table = np.full((len(time_rows), n), np.nan)
        table[row, series] = values
        filled = np.flatnonzero(~np.isnan(table).all(axis=0)) if len(long.names) > 1 else np.arange(n)
        parts.append(table if len(filled) == n else table[:, filled])
        for at in first_rows[filled]:
            keys = [long.texts[column][at] for column in layout.keys]
            if not keys[0]:
                raise InputError(
                    f"{long.where(at)}, column {layout.name(layout.keys[0])} is empty; it must name an element"
                )
            headings.append(elements.parse(*keys).over(own).over(Heading(table=layout.key_table)))
            names.append(f"{' '.join(filter(None, keys))!r:.60}" + f" in {name}" * (len(long.names) > 1))
    texts = {column: long.texts[column][time_rows] for column in layout.times}
    return Wide(parts[0] if len(parts) == 1 else np.hstack(parts), headings, names, long.lines[time_rows], texts, None)


def _groups(keys: list[Ints]) -> tuple[Ints, Ints]:
    """The group of each row, numbered as they first appear, and the first row of each group."""
    codes = np.zeros(len(keys[0]), np.int32)
    for key in keys:
        if key.any():
            codes = pd.factorize(codes * np.int64(int(key.max()) + 1) + key, size_hint=1024)[0].astype(np.int32)
    highest = np.maximum.accumulate(codes)
    return codes, np.r_[0, np.flatnonzero(highest[1:] > highest[:-1]) + 1]


def in_steps(wide: Wide, steps: Steps, notes: list[str]) -> tuple[Floats, Ints]:
    """(step, series), and the row of each step, or -1. Rows of one step must agree; a missing step is NaN."""
    require_size(steps.n, len(wide.names))
    held, first = np.unique(steps.position, return_index=True)
    rows = np.full(steps.n, -1)
    rows[held] = first
    if np.array_equal(rows, np.arange(len(wide.lines))):
        return wide.values, rows
    values = wide.values[rows]
    values[rows < 0] = np.nan
    again = np.setdiff1d(np.arange(len(wide.lines)), first)
    repeats = []
    for row in again:
        step, own = steps.position[row], wide.values[row]
        is_both = ~np.isnan(values[step]) & ~np.isnan(own)
        if (differs := is_both & (values[step] != own)).any():
            raise InputError(
                f"{steps.name(step)} stands twice, in lines {wide.lines[rows[step]]} and {wide.lines[row]}, with "
                f"different values for {wide.names[int(differs.argmax())]}. Remove one of the two, or correct its time"
            )
        values[step] = np.fmax(values[step], own)
        repeats += [row] * bool(is_both.any())
    if len(repeats) >= max(len(held) - 1, 2) and len(repeats) > 3 * len(held) / 2:
        raise InputError(
            f"most times stand several times, such as {steps.name(steps.position[repeats[0]])}. "
            "Give each row its own date and time of day"
        )
    if repeats:
        notes.append(
            f"Left out as duplicates of an earlier time and its values: {counted(len(repeats), 'line')} "
            f"({_lines(wide.lines[repeats])}), first at {steps.name(steps.position[repeats[0]])}."
        )
    return values, rows


def blank_fillers(values: Floats) -> None:
    """Loggers write -999 or -9999 for a missing value. Far from all else in its series, that is a gap."""
    least = np.fmin.reduce(values, axis=0)
    for series in np.flatnonzero(np.isin(least, _FILLERS)):
        own = values[:, series]
        if not ((own < least[series] / 10) & (own != least[series])).any():
            own[own == least[series]] = np.nan
    for series in np.flatnonzero((least < -_NO_READING) | (np.fmax.reduce(values, axis=0) > _NO_READING)):
        own = values[:, series]
        if (is_mark := np.abs(own) > _NO_READING).mean() < 0.5:
            own[is_mark] = np.nan


def fill(values: Floats, rows: Ints, wide: Wide, steps: Steps, sheet: Sheet, most: int, notes: list[str]) -> None:
    """Gaps of up to `most` steps get a straight line between their neighbours. Any other is refused."""
    if not len(faulty := np.flatnonzero(~np.isfinite(values).all(axis=0))):
        return
    count, first = 0, steps.n
    for series in faulty.tolist():
        own = values[:, series]
        is_gap = ~np.isfinite(own)
        starts, ends = np.flatnonzero(np.diff(is_gap, prepend=False, append=False)).reshape(-1, 2).T
        if is_gap.all():
            raise InputError(f"there is no number for {wide.names[series]}. Give it values, or remove it")
        if any(heading.keyword in ("hours", "probability") for heading in wide.headings):  # no neighbours in time
            raise InputError(
                f"{_gap(int(starts[0]), int(ends[0]), series, rows, wide, steps, sheet)}. Give it a number"
            )
        if (is_long := ends - starts > most).any():
            at, longest = int(starts[is_long.argmax()]), int((ends - starts).max())
            remedy = f"fill_gaps={longest}"
            raise InputError(
                f"{_gap(at, int(ends[is_long.argmax()]), series, rows, wide, steps, sheet)}. Complete the series, or "
                f"give {remedy} to fill gaps of up to {counted(longest, 'step')} from their neighbours"
            )
        own[is_gap] = np.interp(np.flatnonzero(is_gap), np.flatnonzero(~is_gap), own[~is_gap])
        count, first = count + int(is_gap.sum()), min(first, int(starts[0]))
    where = listing((wide.names[series] for series in faulty), 3)
    notes.append(
        f"Gaps were filled from their neighbours: {counted(count, 'value')} of {where}, first at {steps.name(first)}."
    )


def _gap(start: int, end: int, series: int, rows: Ints, wide: Wide, steps: Steps, sheet: Sheet) -> str:
    when = steps.name(start) + f" to {steps.name(end - 1)}" * (end - start > 1)
    if rows[start] < 0:
        missing = counted(int((rows < 0).sum()), "step")
        before = rows[:start][rows[:start] >= 0][-1]
        return f"the steps are uneven: there is a gap at {when}, next to {wide.where(before)} ({missing} in all)"
    if wide.columns is None:
        return f"there is a gap at {when} for {wide.names[series]}"
    text = sheet.cell(int(wide.lines[rows[start]]), wide.columns[series])
    found = repr(text) if text else "empty"
    return f"{wide.where(rows[start])}, {wide.names[series]} is {found}, which is a gap at {when}"
