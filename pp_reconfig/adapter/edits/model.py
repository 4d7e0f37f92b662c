"""The edits that a result can make to the net that it was found for."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from pp_reconfig.adapter.cells import Place

Column = tuple[str, str]  # table, column


class Row(NamedTuple):
    table: str
    label: int
    cells: dict[str, Any]


@dataclass(frozen=True)
class Edit:
    """What one call of `apply` makes of the net as found."""

    #: What `apply` is given for it, such as the point of a front. None is a call with the net alone.
    key: int | None
    #: A name that stands for `key`.
    name: str | None = None
    cells: dict[Place, Any] = field(default_factory=dict)
    added: list[Row] = field(default_factory=list)
    removed: list[tuple[str, int]] = field(default_factory=list)
    #: The columns that are new, or of another type afterwards.
    types: dict[Column, str] = field(default_factory=dict)
    #: Columns that other edits write, and in which this one leaves what it finds.
    leaves: list[Column] = field(default_factory=list)
    plan: pd.DataFrame | None = None


class Wiring(NamedTuple):
    """The fingerprint of one table."""

    rows: int
    columns: list[str]
    sha256: str
    #: The rows that are open or out of service. None where the result does not depend on that.
    off: list[int] | None


@dataclass(frozen=True)
class Fingerprint:
    name: str
    wiring: dict[str, Wiring]
    #: Sums of values that may change after the study, such as the load.
    totals: dict[str, float]


@dataclass(frozen=True)
class Edits:
    """All of them, and what is needed of the net as found to take any of them back."""

    #: The keyword of `apply` that chooses among them, if there is one.
    argument: str | None
    choices: list[Edit]
    fingerprint: Fingerprint
    #: The value as found of each cell that `apply` writes, changed or not.
    found: dict[Place, Any]
    #: Cells that must still be as found, such as the bus of a shunt whose step is written.
    required: dict[Place, Any]
    #: The rows that an edit removes, each with its position in its table.
    rows: list[tuple[int, Row]]
    #: The columns as found of each table that is written, in their order, with their types.
    types: dict[Column, str]
    #: The units that an earlier `apply` had placed.
    units: list[tuple[str, int]]
