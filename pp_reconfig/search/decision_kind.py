"""The fourth kind of plugin: something in the net that a search may choose."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from pp_reconfig.search.contracts import Objective
from pp_reconfig.search.spaces.contract import Space
from pp_reconfig.search.spaces.radial import RadialSpace
from pp_reconfig.search.state import Network


class Cell(NamedTuple):
    """One value in a table of the net, as in `Cell("shunt", "step", 3)`."""

    table: str
    column: str
    label: int


class Range(NamedTuple):
    """Any number from `low` to `high`."""

    low: float
    high: float


class Gang(NamedTuple):
    """Taps that move together, one position at a time. As a key of `variables`, it takes tuples of positions."""

    cells: tuple[Cell, ...]
    found: tuple[float, ...]


@dataclass
class Posing:
    """What a kind of decision is told while it makes a space of its own."""

    network: Network
    #: How often the evaluator repeats the scenarios: 3 under uncertainty, else 1.
    blocks: int = 1
    #: True where an objective tells the two ends of a line apart.
    ends_matter: bool = False
    #: The switch states, where a kind with `switches = True` chooses them.
    states: RadialSpace | None = None
    #: Add remarks for the user here.
    notes: list[str] = field(default_factory=list)


class DecisionKind:
    """Something that `optimise` may choose. Define `variables`, and `write` unless they are all `Cell`s.

    Example:
        >>> class CableType(DecisionKind):
        ...     "The type of line 0."
        ...     def variables(self, net):
        ...         return {0: [None, "NA2XS2Y 1x240 RM/25 12/20 kV"]}
        ...     def write(self, net, values):
        ...         for line, std_type in values.items():
        ...             if std_type is not None:
        ...                 pandapower.change_std_type(net, line, std_type)
        >>> pr.optimise(net, [CableType()]).changes
    """

    #: True where `space` gives the switch states. That kind is posed first.
    switches: ClassVar[bool] = False

    @property
    def name(self) -> str:
        """The key of its values in `state.values`, and their column in a front."""
        return type(self).__name__

    def variables(self, net: Any) -> Mapping[Hashable, Sequence[Any] | Range]:
        """Say what there is to decide, under keys of your choice.

        A `Cell` as the key is read from the net and written to it without `write`, and is compiled where it can be.

        Args:
            net: The net as found. Read it; do not change it.

        Returns:
            A list of values, or a `Range`, for each key. The first value stands for the net as found.
        """
        return {}

    def write(self, net: Any, values: Mapping[Any, Any]) -> None:
        """Put one value for each variable into the net.

        Args:
            net: A copy of the net as found.
            values: The value chosen for each key of `variables`.
        """
        raise NotImplementedError(f"{self.name} has variables that are no Cells, and so must define write")

    def notes(self, net: Any) -> list[str]:
        """Remarks for the user. With one that says why, `variables` may be empty.

        Args:
            net: The user's net, as found.

        Returns:
            Sentences for `result.notes`.
        """
        return []

    def space(self, posing: Posing) -> Space | None:
        """A space of its own, in place of `variables`. `write` then gets `space.values`, and the user's own net.

        Args:
            posing: The network, and what else the space must fit.

        Returns:
            The space, or None to have one made from `variables`.
        """
        return None

    def without_earlier(self, net: Any) -> tuple[Any, list[str]]:
        """A kind whose `write` replaces its earlier result leaves that out here.

        Args:
            net: The user's net. Do not change it.

        Returns:
            The net to study, which may be a changed copy, and notes for the user.
        """
        return net, []

    def with_own_series(self, scenarios: Any) -> Any:
        """A kind that follows a time series of its own has it take part in the reduction here.

        Args:
            scenarios: The user's, or None.

        Returns:
            The scenarios to study.
        """
        return scenarios

    def prepare(self, space: Space, measures: Sequence[Objective]) -> None:
        """Called on a copy of a kind with its own space, once the objectives and constraints are built.

        Args:
            space: What `space` returned.
            measures: The objectives, and the measures of the constraints.
        """
