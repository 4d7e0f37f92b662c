"""What a result shows of itself. The terminal and the page render the same sections."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, NamedTuple

from pp_reconfig.adapter.files.atomic import FileName, save
from pp_reconfig.report.terminal import as_text

PAGE_SUFFIXES = (".html", ".htm")


class Picture(NamedTuple):
    """A plot for the page. `draw` is given one matplotlib `Axes`, or an array of them for several `panels`."""

    draw: Callable[[Any], Any]
    description: str
    panels: int = 1
    #: True where it has so many elements that a bitmap is smaller.
    is_large: bool = False


@dataclass(frozen=True)
class Section:
    """A part of a report: sentences, a table, a list, or a picture. One with none of them is left out.

    Args:
        title: The heading, if any.
        rows: The cells of the table, as text.
        alignment: "<" or ">" for each column; by default all are "<".
        header: The headings of the columns.
        text: Sentences, each on a line of its own. Those of the first section are the headline.
        bullets: The items of a list.
        picture: Shown on the page only.

    Example:
        >>> Section("Cost", [("cables", "12,000")], "<>", text=["The cheapest way is a second cable."])
    """

    title: str = ""
    rows: Sequence[Sequence[str]] = ()
    alignment: str = ""
    header: Sequence[str] = ()
    _: KW_ONLY
    text: Sequence[str] = ()
    bullets: Sequence[str] = ()
    picture: Picture | None = None
    #: The terminal shows this many rows, and then says where to `see` the rest.
    most: int = 20
    see: str = ""
    #: Left out of the terminal: the whole section, or these columns.
    page_only: bool | tuple[int, ...] = False
    #: The column with names from the net, which the terminal shortens.
    names: int | None = None
    #: By row: a warning beside it, and a sentence under it.
    warnings: Mapping[int, str] = field(default_factory=dict)
    remarks: Mapping[int, str] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(len(self.rows) or self.text or self.bullets or self.picture)


class Report(ABC):
    """A result that prints itself, and makes a page, from its `sections`.

    Example:
        >>> class Saving(Report):
        ...     def sections(self):
        ...         return [Section(text=["Two operations save 50 kW."])]
        >>> print(Saving())
    """

    #: The heading of its page.
    title: ClassVar[str] = "Study"

    @abstractmethod
    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""

    def to_html(self, path: FileName | None = None) -> str:
        """The report as one self-contained page.

        Args:
            path: A .html file to save it to.

        Returns:
            The page's text.

        Raises:
            InputError: The file cannot be written.
        """
        from pp_reconfig.report.page import as_page

        page = as_page(self._heading(), self.sections(), is_broken=not self._is_sound())
        if path is not None:
            save(path, PAGE_SUFFIXES, lambda _: page.encode())
        return page

    def _heading(self) -> str:
        return self.title

    def _is_sound(self) -> bool:
        """False marks the headline."""
        return True

    def __repr__(self) -> str:
        return as_text(self.sections())

    __str__ = __repr__  # a dataclass writes a __repr__ of its own


def notes_section(notes: Sequence[str]) -> Section:
    return Section("Notes", bullets=notes)
