"""What all results share that write themselves to a net: `undo`, and the record of `apply` that `save` keeps."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.cells import Place
from pp_reconfig.adapter.edits import replay
from pp_reconfig.adapter.edits.fingerprint import fingerprint_of
from pp_reconfig.adapter.edits.model import Edit, Edits
from pp_reconfig.adapter.edits.recording import edit_by, edits_of
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.kernels import Bools
from pp_reconfig.report.sections import Report


class Applicable(Report):
    """What `apply` does is found by trying it on the net as found, so a kind of result only lists its choices."""

    #: The keyword of `apply` that chooses what to write, if there is one.
    _argument: ClassVar[str | None] = None
    #: False where `apply` takes the net in any switch state.
    _needs_states: ClassVar[bool] = True

    @abstractmethod
    def apply(self, net: pandapowerNet) -> None:
        """Write the result to `net`.

        Args:
            net: The net that was studied, or a copy.
        """

    def undo(self, net: pandapowerNet, choice: Any = None, **named: Any) -> None:
        """Give all that `apply` wrote the value that it had in the study. Other changes, such as to loads, stay.

        Rows and columns that it added go. Doing so twice, or before `apply`, changes nothing.

        Args:
            net: The net that the result was applied to, or a copy.
            choice: What `apply` was given beside the net. By default, whichever was applied is taken back.
            named: The same under its name, such as `point=3`.

        Raises:
            InputError: It is another net, or was switched since, or a value that `apply` wrote was changed since.
                Then nothing is written.
        """
        edits, choice = self._edits, self._choice("undo", choice, named)
        replay.undo(net, edits if choice is None else replace(edits, choices=[replay.chosen(edits, choice)]))

    def _choice(self, call: str, choice: Any, named: dict[str, Any]) -> Any:
        argument = self._edits.argument
        if wrong := sorted(named.keys() - {argument}):
            instead = f"It takes {argument}." if argument else "It has nothing to choose from."
            raise InputError(f"{call} of this result takes no {wrong[0]}. {instead}")
        if named and choice is not None:
            raise InputError(f"{call} is given {argument} twice. Give it once.")
        return named.get(argument or "", choice)

    @cached_property
    def _edits(self) -> Edits:
        if self._origin is None:
            raise UnsupportedError("Only a result that comes straight from a study can be saved and undone.")
        net = self._origin.net
        fingerprint = fingerprint_of(net, with_states=self._needs_states)
        return edits_of(net, fingerprint, self._argument, self._choices(net), self._held(), self._required())

    def _saved_edits(self) -> Edits | None:
        edits = self._edits
        return replace(edits, choices=[replace(edit, plan=self._plan_of(edit.key)) for edit in edits.choices])

    def _choices(self, found: pandapowerNet) -> list[Edit]:
        return [self._edit(found, key) for key in self._keys()]

    def _edit(self, found: pandapowerNet, key: int | None) -> Edit:
        choice = {self._argument: key} if self._argument else {}
        return edit_by(lambda net: self.apply(net, **choice), found, key)

    def _keys(self) -> Iterable[int | None]:
        """All that `apply` takes as its `_argument`."""
        return [None]

    def _held(self) -> Iterable[Place]:
        """The cells that `apply` writes even where they stay as found."""
        return ()

    def _required(self) -> Iterable[Place]:
        """The cells that `apply` needs as found, beside the wiring and the buses of what it writes."""
        return ()

    def _plan_of(self, key: int | None) -> pd.DataFrame | None:
        """Where each choice has a plan of its own."""
        return None


def device_cells(net: pandapowerNet, operable: Bools) -> Iterator[Place]:
    """`operable` follows the rows of `net`: switches, then lines."""
    yield from (("switch", "closed", label) for label in net.switch.index[operable[: len(net.switch)]].tolist())
    yield from (("line", "in_service", label) for label in net.line.index[operable[len(net.switch) :]].tolist())
