"""Sections as a terminal shows them."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from pp_reconfig.wording import printable

if TYPE_CHECKING:
    from pp_reconfig.report.sections import Section

_WIDTH = 100
_LONGEST_NAME = 30


def as_text(sections: Iterable["Section"]) -> str:
    shown = (each for each in sections if each.page_only is not True and each._has_words)
    text = "\n\n".join("\n".join(_lines(section)) for section in shown)
    return "\n".join(map(printable, text.split("\n")))


def _lines(section: "Section") -> list[str]:
    bullets = (textwrap.fill(each, _WIDTH, initial_indent="  - ", subsequent_indent="    ") for each in section.bullets)
    return [*[section.title] * bool(section.title), *section.text, *_table_of(section), *bullets]


def _table_of(section: "Section") -> list[str]:
    if not len(rows := section.rows[: section.most]):
        return []
    hidden = section.page_only if isinstance(section.page_only, tuple) else ()
    columns = [at for at in range(len(rows[0])) if at not in hidden]
    cells = [[*(section.header[at] for at in columns), ""]] if (first := int(bool(section.header))) else []
    for number, row in enumerate(rows):
        warning = f"! {section.warnings[number]}" if number in section.warnings else ""
        cells.append([*(_short(row[at]) if at == section.names else printable(row[at]) for at in columns), warning])
    lines = table(cells, "".join(section.alignment[at : at + 1] or "<" for at in columns) + "<")
    for number, remark in section.remarks.items():
        if number < len(rows):
            lines[first + number] += f"\n        {remark}"
    if more := len(section.rows) - len(rows):
        warned = f", {sum(at >= len(rows) for at in section.warnings)} with a warning" * bool(section.warnings)
        lines.append(f"  ... and {more} more{warned}" + f": see {section.see}" * bool(section.see))
    return lines


def _short(name: str) -> str:
    plain = printable(name)
    return plain if len(plain) <= _LONGEST_NAME else plain[: _LONGEST_NAME - 3] + "..."


def table(rows: Sequence[Sequence[str]], alignment: str) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = ((f"{cell:{side}{n}}" for cell, side, n in zip(row, alignment, widths, strict=True)) for row in rows)
    return [("  " + "  ".join(cells)).rstrip() for cells in padded]
