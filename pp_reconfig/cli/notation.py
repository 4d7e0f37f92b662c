"""How values are written on the command line."""

import json
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import Any

Element = tuple[str, int | str]


def elements(*tables: str) -> Callable[[str], list[Element]]:
    """A reader of `line:3,4,trafo:North`. A table holds for all that follows it."""

    def read(text: str) -> list[Element]:
        found, table = [], None
        for part in text.split(","):
            head, colon, rest = part.partition(":")
            if colon:
                table, part = head.strip().lower(), rest
            if table not in tables or not part.strip():
                example = f"{tables[0]}:3,4,{tables[1]}:7"
                raise ArgumentTypeError(f"{text!r} is not written like {example}. The tables are {', '.join(tables)}")
            found.append((str(table), row(part)))
        return found

    return read


def row(text: str) -> int | str:
    """An index, or else a name. Stations are often named by numbers: name=4711 is such a name, and so is 0012."""
    text = text.strip()
    return int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) else text.removeprefix("name=")


def real(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is no number. Write it like 0.95, with a point and no unit") from None


def buses(text: str) -> list[int | str]:
    return [row(part) for part in names(re.sub(r"(?i)(^|,)\s*bus\s*:", r"\1", text))]


def names(text: str) -> list[str]:
    if not all(parts := [part.strip() for part in text.split(",")]):
        raise ArgumentTypeError(f"{text!r} has an empty item")
    return parts


def sizes(text: str) -> list[float | tuple[float, ...]]:
    try:
        ends = [tuple(map(float, re.split(r":|(?<=[0-9])-", part))) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not written like 0.5,1 or 0:2,0:2, in MW") from None
    return [own[0] if len(own) == 1 else own for own in ends]


def option(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals):
        raise ArgumentTypeError(f"{text!r} is not written like population=50")
    words = {"true": True, "false": False, "none": None}
    for read in (lambda: words[value.lower()], lambda: int(value), lambda: float(value), lambda: json.loads(value)):
        try:
            return name, read()
        except (KeyError, ValueError):
            continue
    return name, value
