"""Standing violations: limits that the net breaks as found. docs/rules.md says how states rank beside them."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields

import numpy as np

from pp_reconfig.grid.flows import Flows
from pp_reconfig.kernels import Bools, Floats
from pp_reconfig.search.rules.limits import SLACK, Bounds, checks_of, limits_first

#: Of the material amount: how much worse a standing violation may get and still count as no worse.
GIVE = 0.1
#: Of the material amount: just less than all of it.
NEARLY_ALL = 1 - 1e-4
#: Between two solutions of one state.
NOISE = 1e-7
#: The grade of a state that makes a new violation is at least this.
WORSE = 1e6
_WEIGHT_OF_NEW = 100.0
_MOST_GROUPS = 8
_FINEST = 256


class Standing:
    """`found` is the stress of each check in the state that others are compared with."""

    def __init__(self, bounds: Bounds, found: Floats, give: Floats | float = GIVE) -> None:
        self.checks = checks = checks_of(bounds)
        self.broken = np.flatnonzero(checks.broken(found))
        self._found, self._level, self._material = (
            each[self.broken] for each in (found, checks.level, checks.material)
        )
        self._seeks_least = not checks.material.any()
        self._steps_as_found = self._in_steps(self._found - self._level)
        self._worst = np.inf if self._seeks_least else (found + give * checks.material + NOISE)[self.broken]
        #: The limits that let no violation be new, or worse.
        self.held = self._moved_to(self._worst)

    @classmethod
    def of(cls, bounds: Bounds, found: Floats | None, give: Floats | float = GIVE) -> "Standing | None":
        return cls(bounds, found, give) if found is not None and checks_of(bounds).broken(found).any() else None

    def grades(self, flows: Flows, of_constraints: Floats | None = None) -> Floats:
        """In place of the violation: what is new or worse, and then what is `left`."""
        new = limits_first(self.held.excess(flows), of_constraints)
        return np.where(new > 0, (WORSE + new).round(7), self.left(flows))

    def left(self, flows: Flows) -> Floats:
        """How many of the violations stand, and then how much of them in whole material steps."""
        stress = self.checks.stress(flows)[:, self.broken]
        stands = stress > self._level + SLACK
        if self._seeks_least:
            return np.where(stands, stress - self._level, 0.0).sum(axis=1).round(7)
        left = np.where(stands, self._steps_as_found - self._in_steps(self._found - stress), 0.0).sum(axis=1)
        return (stands.sum(axis=1) + 0.5 * left / (self._steps_as_found.sum() or 1.0)).round(7)

    def reached(self, flows: Flows) -> Bounds:
        """The limits within which a state does as much for the standing violations as the first candidate."""
        stress = self.checks.stress(flows[:1])[0, self.broken]
        relieved = stress if self._seeks_least else self._relieved(stress)
        level = np.where((relieved < self._found) | self._seeks_least, relieved + NOISE, self._worst)
        return self._moved_to(np.where(stress > self._level + SLACK, level, self._level))

    def tightened(self, reached: Bounds, can_hold: Callable[[Bounds], bool]) -> Bounds | None:
        """Limits nearer to the true ones that pass a test; None if there are none. What can be mended comes first.

        The low voltages are tried together, as are the high ones, and then the other limits one by one.
        """
        start = level = checks_of(reached).level[self.broken]
        kind = np.where(self.checks.is_voltage[self.broken], self.broken >= self.checks.starts[0], 2 + self.broken)
        groups = [kind == each for each in np.unique(kind)[:_MOST_GROUPS]]
        groups += [
            np.arange(len(kind)) == at for at in np.flatnonzero(kind < 2)[:_MOST_GROUPS] if (kind == kind[at]).sum() > 1
        ]

        def tried(group: Bools, wanted: Floats) -> bool:
            nonlocal level
            trial = np.where(group, np.clip(wanted, self._level, level), level)
            if holds := (trial == level).all() or can_hold(self._moved_to(trial)):
                level = trial
            return bool(holds)

        for group in [group for group in groups if not tried(group, self._level)]:
            over = (self._found - self._level)[group].max()
            step = self._material[group][0] or over / _FINEST
            low, high = 0, int(np.ceil(over / step))
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if tried(group, self._found - middle * step - NOISE) else (low, middle)
        return self._moved_to(level) if (level < start).any() else None

    def guarded(self) -> Bounds:
        """The limits themselves, but with a high price on what is new or worse."""
        bounds = self.checks.bounds
        return _Guarded(**{each.name: getattr(bounds, each.name) for each in fields(Bounds)}, held=self.held)

    def _in_steps(self, amount: Floats) -> Floats:
        """Whole material amounts, so that a voltage counts as much as a loading. As it is where there is none."""
        amount = np.maximum(amount, 0.0)
        return np.floor_divide(amount, self._material, where=self._material > 0, out=amount)

    def _relieved(self, stress: Floats) -> Floats:
        """The stress as found, less the whole material steps that lie between it and `stress`."""
        return self._found - self._in_steps(self._found - stress) * np.where(self._material > 0, self._material, 1.0)

    def _moved_to(self, levels: Floats | float) -> Bounds:
        level = self.checks.level.copy()
        level[self.broken] = levels
        return self.checks.at_levels(level)


@dataclass(frozen=True, eq=False)
class _Guarded(Bounds):
    held: Bounds = field(kw_only=True)

    def excess(self, flows: Flows) -> Floats:
        return super().excess(flows) + _WEIGHT_OF_NEW * self.held.excess(flows)
