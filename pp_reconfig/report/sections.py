"""What a result shows of itself. The terminal and the page render the same sections."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, is_dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from pp_reconfig.adapter.files.atomic import FileName, check_writable, save
from pp_reconfig.report.terminal import as_text

if TYPE_CHECKING:
    from pp_reconfig.adapter.edits.model import Edits
    from pp_reconfig.report.origin import Origin
    from pp_reconfig.report.saved.document import Document

PAGE_SUFFIXES = (".html", ".htm")
RESULT_SUFFIXES = (".json",)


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

    @property
    def _has_words(self) -> bool:
        return bool(len(self.rows) or self.text or self.bullets)

    def __bool__(self) -> bool:
        return self._has_words or bool(self.picture)


class Report(ABC):
    """A result that prints itself, makes a page and saves itself, from its `sections`.

    Example:
        >>> class Saving(Report):
        ...     def sections(self):
        ...         return [Section(text=["Two operations save 50 kW."])]
        >>> print(Saving())
    """

    #: The heading of its page.
    title: ClassVar[str] = "Study"
    _origin: "Origin | None" = None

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

        page = as_page(self._heading(), self.sections(), self._versions(), is_broken=not self._is_sound())
        if path is not None:
            save(path, PAGE_SUFFIXES, lambda _: page.encode())
        return page

    def to_json(self) -> str:
        """The attributes, and under "sections" what is printed, as JSON for other programs.

        Returns:
            The text. A table is a list of rows, and what is not a finite number is null.
        """
        from pp_reconfig.report.data import as_json

        parts = ("title", "text", "header", "rows", "bullets")
        shown = [{name: getattr(each, name) for name in parts} for each in self._texts()]
        return as_json(self._values() | {"sections": shown})

    def save(self, path: FileName) -> None:
        """Save the result for `load_result`, with the call that made it and all that `apply` can write.

        Args:
            path: A .json file.

        Raises:
            InputError: The file cannot be written.
        """
        from pp_reconfig.report.saved.document import write_document

        check_writable(path, RESULT_SUFFIXES)
        write_document(self._document(), path)

    def _document(self) -> "Document":
        from pp_reconfig.report.saved.document import document_of

        return document_of(self)

    def _texts(self) -> list[Section]:
        return [each for each in self.sections() if each._has_words]

    def _values(self) -> dict[str, Any]:
        from pp_reconfig.report.data import public_fields

        return public_fields(self) if is_dataclass(self) else {}

    def _saved_edits(self) -> "Edits | None":
        return None

    def _versions(self) -> dict[str, str]:
        from pp_reconfig.report.origin import installed_versions

        return installed_versions()

    def _heading(self) -> str:
        name = self._origin and self._origin.net.get("name")
        return f"{self.title}: {name}" if name else self.title

    def _is_sound(self) -> bool:
        """False marks the headline."""
        return True

    def __repr__(self) -> str:
        return as_text(self.sections())

    __str__ = __repr__  # a dataclass writes a __repr__ of its own


def notes_section(notes: Sequence[str]) -> Section:
    return Section("Notes", bullets=notes)
