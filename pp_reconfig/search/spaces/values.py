"""The space of variables that each take one of a list of values, or any number in a range."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from numbers import Real
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike

from pp_reconfig.errors import PluginError
from pp_reconfig.grid.flows import Change, Edits, Settings
from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Bools, Floats, Ints, frozen
from pp_reconfig.search.spaces.contract import Decision, Decisions
from pp_reconfig.search.spaces.gray_code import GrayCode
from pp_reconfig.search.spaces.moves import CoordinateSpace

#: A range is divided into this many steps.
RANGE_STEPS = 2**20

_BATCH = 4096
_ALL_OTHERS_UP_TO = 12
_PAIRS_UP_TO = 12


@dataclass(frozen=True)
class Variable:
    """Its gene is the number of one of `levels` or, where those are None, a step from `low` to `high`."""

    group: Hashable  # the key in `state.values`
    label: Hashable
    found: Any
    levels: tuple[Any, ...] | None = None
    low: float = 0.0
    high: float = 0.0
    #: True where it has no gene, and shares that of the variable before it.
    follows: bool = False
    #: True where it changes by 1 at a time, each an operation. Else any change is one.
    is_stepped: bool = False

    @property
    def name(self) -> str:
        """As in "shunt 3 step"."""
        first, *rest = self.group if isinstance(self.group, tuple) else (self.group,)
        return " ".join(map(str, (first, self.label, *rest)))

    @property
    def upper(self) -> int:
        return RANGE_STEPS * (self.high > self.low) if self.levels is None else len(self.levels) - 1

    @property
    def is_number(self) -> bool:
        return self.levels is None or all(isinstance(level, Real | np.bool_) for level in self.levels)

    @property
    def start(self) -> int:
        """The gene nearest to the value as found."""
        is_known = isinstance(self.found, Real | np.bool_) and self.found == self.found
        if self.levels is None:
            share = (self.found - self.low) / (self.high - self.low) if is_known and self.upper else 0.0
            return round(self.upper * min(max(share, 0.0), 1.0))
        if self.is_number and is_known:
            return int(np.abs(np.array(self.levels, float) - float(self.found)).argmin())
        return next((gene for gene, level in enumerate(self.levels) if level == self.found), 0)

    def effort(self, level: Any) -> int:
        if self.is_stepped:
            return math.ceil(abs(level - self.found))
        return int(self.levels is None or level != self.found)

    def value(self, gene: int) -> Any:
        if self.levels is not None:
            return self.levels[gene]
        if gene == self.start and isinstance(self.found, Real) and self.low <= float(self.found) <= self.high:
            return float(self.found)
        return self.low + (self.high - self.low) * gene / RANGE_STEPS if gene < RANGE_STEPS else self.high


class Effect(Protocol):
    """What the variables do to the compiled network."""

    changes: Change

    def added_to(self, states: Settings, numbers: Floats) -> Settings:
        """`numbers` is (candidate, variable)."""


class ValueSpace(CoordinateSpace):
    """A decision has a gene per variable. `write` puts a list of values into a pandapower net."""

    noun = "sets of values"

    def __init__(
        self,
        grid: Grid,
        variables: Sequence[Variable],
        write: Callable[[Any, list[Any]], None],
        effect: Effect | None = None,
    ) -> None:
        self.grid, self.variables, self._write, self._effect = grid, tuple(variables), write, effect
        self.changes = Change.TABLES if effect is None else effect.changes
        leaders = [each for each in variables if not each.follows]
        #: The gene of each variable.
        self.gene = np.cumsum([not each.follows for each in variables]) - 1
        #: The largest value of each gene.
        self.upper = frozen([each.upper for each in leaders], np.int32)
        self.is_range: Bools = np.array([each.levels is None and each.upper > 0 for each in leaders])
        self.is_coordinate = np.array([each.is_number and each.upper > 1 for each in leaders])
        self.start = frozen([each.start for each in leaders], np.int32)
        self.n_choices = int(np.minimum(self.upper, 8).sum())
        levels = [each.levels or (each.low,) for each in variables]
        self._first = np.cumsum([0, *map(len, levels[:-1])])
        self._efforts = np.array(
            [each.effort(level) for each, own in zip(variables, levels, strict=True) for level in own]
        )
        self._ranges_as_found = [each.levels is None and each.value(each.start) == each.found for each in leaders]
        self._code = GrayCode(self.upper)
        self._as_found = Settings.of(grid, grid.devices.closed)
        if effect is not None:
            self._levels = np.array([level for own in levels for level in own], float)
            self._step = np.array([(each.high - each.low) / RANGE_STEPS for each in variables])
            self._at_start = np.array(self.chosen(self.start), float)

    def _places(self, decisions: Decisions) -> Ints:
        """(candidate, variable) in the list of all levels. A range has one entry there."""
        return self._first + (decisions * ~self.is_range)[:, self.gene]

    def numbers(self, decisions: Decisions) -> Floats:
        numbers = self._levels[self._places(decisions)] + self._step * decisions[:, self.gene]
        return np.where((decisions == self.start)[:, self.gene], self._at_start, numbers)

    def chosen(self, decision: Decision) -> list[Any]:
        return [each.value(gene) for each, gene in zip(self.variables, decision[self.gene].tolist(), strict=True)]

    def values(self, decision: Decision | None) -> dict[Hashable, Any]:
        chosen = [each.found for each in self.variables] if decision is None else self.chosen(decision)
        groups: dict[Hashable, dict[Hashable, Any]] = {}
        for each, value in zip(self.variables, chosen, strict=True):
            groups.setdefault(each.group, {})[each.label] = value
        return {group: pd.Series(values) for group, values in groups.items()}

    def columns(self, decision: Decision) -> dict[str, Any]:
        return {each.name: value for each, value in zip(self.variables, self.chosen(decision), strict=True)}

    @property
    def range_steps(self) -> Ints:
        return self.upper * self.is_range

    def to_bits(self, decisions: Decisions) -> Bools:
        return self._code.to_bits(decisions)

    def from_bits(self, bits: Bools, rng: Generator) -> Decision:
        return self._code.from_bits(bits)

    def write(self, net: Any, decision: Decision) -> None:
        self._write(net, self.chosen(decision))

    def canonical(self, decisions: ArrayLike) -> Decisions:
        rows = np.atleast_2d(decisions)
        if rows.ndim != 2 or rows.shape[1] != self.size:
            raise PluginError(f"A decision here has {self.size} entries, but got an array of shape {rows.shape}.")
        if rows.size and (rows.dtype.kind not in "iub" or rows.min() < 0 or (rows > self.upper).any()):
            raise PluginError("A decision holds integers from 0 to space.upper. Pass others through space.repair.")
        return rows.astype(np.int32, order="C")

    def settings(self, decisions: Decisions) -> Settings:
        return self.added_to(self._as_found[np.zeros(len(decisions), int)], decisions)

    def added_to(self, states: Settings, decisions: Decisions) -> Settings:
        edits = Edits(self.write, decisions, states)
        changed = states if self._effect is None else self._effect.added_to(states, self.numbers(decisions))
        return replace(changed, edits=edits)

    def operations(self, decisions: Decisions) -> Ints:
        """The values that differ from those as found, and the steps of taps."""
        as_found = (decisions == self.start) & self._ranges_as_found
        return self._efforts[self._places(decisions)].sum(axis=1) - as_found.sum(axis=1)

    def admits(self, decisions: Decisions) -> Bools:
        return np.ones(len(decisions), bool)

    def sample(self, rng: Generator, count: int) -> Decisions:
        return rng.integers(self.upper + 1, size=(count, self.size), dtype=np.int32)

    def neighbours(self, decision: Decision) -> Decisions:
        """Another value of one variable; or a step up in one and a step down in another."""
        one, moves = np.eye(self.size, dtype=np.int32), []
        for gene, upper in enumerate(self.upper.tolist()):
            if upper < _ALL_OTHERS_UP_TO or not self.is_coordinate[gene]:
                steps = np.arange(upper + 1) - decision[gene]
            else:
                steps = np.outer([1, -1], upper // 4 ** np.arange(math.ceil(math.log(upper, 4)))).ravel()
                steps = np.r_[steps, 1, -1]
            moves.append(np.outer(steps, one[gene]))
        stepped = np.flatnonzero(~self.is_range)
        if len(stepped) <= _PAIRS_UP_TO:
            moves += [np.outer([1, -1], one[a] - one[b]) for a, b in combinations(stepped, 2)]
        rows = np.unique(np.clip(decision + np.concatenate(moves), 0, self.upper), axis=0).astype(np.int32)
        return rows[(rows != decision).any(axis=1)]

    def mutate(self, decision: Decision, rng: Generator) -> Decision:
        """Mostly a small step; now and then a jump to any other value."""
        row, free = np.array(decision, np.int32), np.flatnonzero(self.upper)
        if not len(free):
            return row
        upper = int(self.upper[gene := free[rng.integers(len(free))]])
        if not self.is_coordinate[gene] or rng.random() < 0.15:
            row[gene] = (row[gene] + 1 + rng.integers(upper)) % (upper + 1)
            return row
        step = max(round(upper / 2 * 1000 ** -rng.random()), 1) * (1 if rng.random() < 0.5 else -1)
        row[gene] = np.clip(row[gene] + (-step if row[gene] == (upper if step > 0 else 0) else step), 0, upper)
        return row

    def crossover(self, first: Decision, second: Decision, rng: Generator) -> Decision:
        """Each value comes from either parent; that of a range lies between theirs."""
        share = rng.random(self.size)
        return np.rint(first + np.where(self.is_range, share, share < 0.5) * (second - first)).astype(np.int32)

    def repair(self, vector: ArrayLike, rng: Generator) -> Decision:
        return np.clip(np.rint(np.nan_to_num(np.asarray(vector, float))), 0, self.upper).astype(np.int32)

    def count(self) -> int | float:
        count = math.prod((self.upper + 1).tolist())
        return count if count < 10**15 else float(count) if count < 10**308 else math.inf

    def enumerate(self) -> Iterator[Decisions]:
        count = int(self.count())
        for low in range(0, count, _BATCH):
            number = np.arange(low, min(low + _BATCH, count))
            rows = np.empty((len(number), self.size), np.int32)
            for gene in range(self.size):
                number, rows[:, gene] = np.divmod(number, int(self.upper[gene]) + 1)
            yield rows
