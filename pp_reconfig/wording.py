"""Small pieces of the messages that every layer writes."""

from collections.abc import Iterable
from difflib import get_close_matches


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items with commas, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def close_to(wrong: object, known: Iterable[str], likeness: float = 0.6) -> list[str]:
    """The known name that is most like it, if any is."""
    names = {name.lower(): name for name in known}
    return [names[name] for name in get_close_matches(str(wrong).lower(), names, n=1, cutoff=likeness)]


def choices(wrong: object, known: Iterable[str]) -> str:
    """The sentence that follows an unknown name."""
    names = sorted(known)
    close = close_to(wrong, names)
    guess = f"Did you mean {close[0]!r}? " if close else ""
    return f"{guess}Choose from: {', '.join(names)}." if names else "There are none."


def printable(text: str) -> str:
    """Text from a net on one line, without what a terminal would obey or a spreadsheet refuse."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
