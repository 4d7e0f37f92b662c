"""What a kind of decision asks for, checked and turned into variables."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_reconfig.adapter import cells
from pp_reconfig.errors import InputError
from pp_reconfig.search.decision_kind import Cell, DecisionKind, Gang, Range
from pp_reconfig.search.spaces.values import Variable


def variables_of(net: pandapowerNet, kind: DecisionKind, key: Hashable, values: Any) -> dict[Hashable, Variable]:
    return _ganged(key, values) if isinstance(key, Gang) else {key: _variable(net, kind, key, values)}


def _ganged(gang: Gang, levels: Sequence[tuple[int, ...]]) -> dict[Hashable, Variable]:
    return {
        cell: Variable(cell[:2], cell.label, found, own, follows=cell != gang.cells[0], is_stepped=True)
        for cell, found, own in zip(gang.cells, gang.found, zip(*levels, strict=True), strict=True)
    }


def _variable(net: pandapowerNet, kind: DecisionKind, key: Hashable, values: Any) -> Variable:
    what = kind.name
    name = f"{key.column} of {key.table} {key.label}" if isinstance(key, Cell) else repr(key)
    if isinstance(key, Cell):
        cells.require_column(net, key.table, key.column, what)
        cells.row_label(net, key.table, key.label, what)
    if isinstance(values, Range):
        if not all(isinstance(end, Real) and not isinstance(end, bool) and np.isfinite(end) for end in values):
            raise InputError(f"{what}: {name} is given {tuple(values)!r}; it must be two finite numbers, (min, max).")
        if values.low > values.high:
            raise InputError(f"{what}: the range {tuple(values)!r} of {name} is empty. Give it as (min, max).")
        low, high = map(float, values)
        if not isinstance(key, Cell):
            return Variable(what, key, low, low=low, high=high)
        cells.require_continuous(net, key, what)
        return Variable(key[:2], key.label, cells.value_of(net, key), low=low, high=high)
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{what}: {name} is given {values!r}; it must be a list of values.")
    if not (levels := tuple(values)):
        raise InputError(f"{what}: the list of values of {name} is empty.")
    if not isinstance(key, Cell):
        return Variable(what, key, levels[0], levels)
    levels = tuple(dict.fromkeys(cells.checked_levels(net, key, levels, what)))
    is_ordered = all(isinstance(level, Real) for level in levels)
    return Variable(key[:2], key.label, cells.value_of(net, key), tuple(sorted(levels)) if is_ordered else levels)
