"""`load_result`: a saved result, to print, apply and undo."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.edits import replay
from pp_reconfig.adapter.edits.model import Edit, Edits
from pp_reconfig.adapter.files.atomic import FileName
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.pipeline.applicable import Applicable
from pp_reconfig.report.saved.document import Document, read_document
from pp_reconfig.report.sections import Section
from pp_reconfig.wording import choices


class SavedResult(Applicable):
    """A result from `load_result`. It prints, applies and undoes like the original.

    It has the original's figures and tables under the same names, such as `plan` and `after.loss_mw`, but not its
    `details`. The file holds no net, so there are no plots, and no methods that solve a power flow.

    Args:
        document: What was read from the file.

    Attributes:
        call: The name of the study, such as "reconfigure".
        arguments: What that was given. A function is there by its name, and a large table by its size.
        versions: Those of the packages that made the result.

    Example:
        >>> pr.reconfigure(net).save("result.json")
        >>> pr.load_result("result.json").arguments["seed"]
    """

    def __init__(self, document: Document) -> None:
        self._saved = document
        self.call, self.arguments, self.versions = document.call, document.arguments, document.versions

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        values, edits = self._saved.values, self._saved.edits
        if name in values:
            return values[name]
        # A front has them for each point.
        of_a_choice: dict[str, Callable[..., Any]] = {"changes": self._changes, "plan": self._plan}
        if edits is not None and name in of_a_choice:
            return self._changes() if name == "changes" and edits.argument in (None, "scenario") else of_a_choice[name]
        raise AttributeError(f"This saved result has no {name!r}. {choices(name, values)}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._saved.values]

    def apply(self, net: pandapowerNet, choice: Any = None, **named: Any) -> None:
        """Write the result to `net`, as the original does.

        Args:
            net: The net that was studied, or a copy. Its loads may have changed since.
            choice: What the original's `apply` takes beside the net, such as the point of a front.
            named: The same under its name: `point`, `scenario`, `bus`, `count` or `max_on`.

        Raises:
            InputError: There is no such choice, or `net` is wired or switched otherwise. Then nothing is written.
            UnsupportedError: The study is one that changes no net.
        """
        replay.redo(net, self._edits, self._chosen("apply", choice, named))

    def save_plan(self, path: FileName, choice: Any = None, **named: Any) -> None:
        """Save the switching plan. Names from the net stay text.

        Args:
            path: A .csv or .xlsx file.
            choice: As for `apply`.
            named: Likewise.
        """
        from pp_reconfig.report.export import save_plan

        save_plan(self._plan(choice, **named), path)

    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""
        return list(self._saved.sections)

    def _chosen(self, call: str, choice: Any, named: dict[str, Any]) -> Edit:
        return replay.chosen(self._edits, self._choice(call, choice, named))

    def _changes(self, choice: Any = None, **named: Any) -> pd.DataFrame:
        return replay.changes_of(self._edits, self._chosen("changes", choice, named))

    def _plan(self, choice: Any = None, **named: Any) -> pd.DataFrame:
        own = self._chosen("plan", choice, named).plan
        if not isinstance(plan := self._saved.values.get("plan") if own is None else own, pd.DataFrame):
            raise InputError("This result switches nothing, so it has no plan.")
        return plan

    @property
    def _edits(self) -> Edits:
        if self._saved.edits is None:
            raise UnsupportedError(f"This is a result of {self.call or 'a study'} that writes nothing to a net.")
        return self._saved.edits

    def _document(self) -> Document:
        return self._saved

    def _values(self) -> dict[str, Any]:
        return dict(self._saved.values)

    def _versions(self) -> dict[str, str]:
        return self.versions

    def _heading(self) -> str:
        return self._saved.title

    def _is_sound(self) -> bool:
        return self._saved.sound


def load_result(path: FileName) -> SavedResult:
    """Read what `result.save` wrote, in this release or an earlier one. Reading runs no code.

    Args:
        path: The file.

    Returns:
        The result, to print, `apply` and `undo`.

    Raises:
        InputError: The file is no saved result, is damaged, or has a later format version.

    Example:
        >>> pr.reconfigure(net).save("result.json")
        >>> result = pr.load_result("result.json")
        >>> result.apply(net)
        >>> result.undo(net)
    """
    return SavedResult(read_document(path))
