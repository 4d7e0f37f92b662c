"""One reliability index for whole batches, from permanent faults alone. It makes no table of loads."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_reconfig.grid.failures import Failures
from pp_reconfig.grid.flows import Settings
from pp_reconfig.kernels import Bools, Floats
from pp_reconfig.solvers.reliability.back_feed import BackFeed
from pp_reconfig.solvers.reliability.interruption_sums import MOMENTARY_H
from pp_reconfig.solvers.reliability.lost_supply import Protection
from pp_reconfig.solvers.reliability.quick_switching import QuickSwitching, time_steps


def cost_until(data: Failures, back_h: Floats, in_hours: bool) -> Floats:
    """(time, branch): what its faults cost a year, for a unit of weight that is back by then or after the repair."""
    hours = np.minimum(data.repair_h, back_h[:, None])
    return data.rate * (hours > MOMENTARY_H) * (hours if in_hours else 1.0)


@dataclass(frozen=True, eq=False)
class SystemIndex:
    """One index for batches of switch states, from permanent faults alone."""

    protection: Protection
    weight: Floats  # per bus
    per_tripped: Floats  # per branch: what a unit of weight costs that is interrupted by its faults
    per_waiting: Floats  # and what it costs more if it has to wait for the repair
    back_feed: bool
    #: For each time but the last: the devices that are that quick, and per branch what a unit saves that is back.
    _early: tuple[tuple[Bools, Floats], ...] = ()

    @classmethod
    def of(
        cls,
        protection: Protection,
        data: Failures,
        weight: Floats,
        in_hours: bool,
        switching_h: float,
        back_feed: bool,
        device_h: Floats | None = None,
    ) -> "SystemIndex":
        """`device_h` gives each device a time of its own, in place of `switching_h`."""
        if device_h is None:
            device_h = np.full(len(protection.grid.devices.label), switching_h)
        steps = time_steps(protection, device_h, switching_h)
        costs = cost_until(data, np.r_[steps, np.inf], in_hours)
        *savings, per_waiting = np.diff(costs, axis=0)
        early = tuple((device_h <= h, saving) for h, saving in zip(steps[:-1], savings, strict=True) if saving.any())
        return cls(protection, weight, costs[-2], per_waiting, back_feed, early)

    def by_branch(self, settings: Settings) -> Floats:
        """(candidate, branch): what the faults of each branch add."""
        protection = self.protection
        tripped = protection.weight_lost(protection.usable(settings), protection.clears, self.weight)
        shares = tripped * self.per_tripped
        if self.per_waiting.any():
            shares += self._back_feed.weight_waiting(settings, self.weight) * self.per_waiting
        if self._early:
            switching = QuickSwitching(protection, self._back_feed, settings)
            for quick, saving in self._early:
                shares -= switching.weight_back(np.tile(quick, (len(settings), 1)), self.weight) * saving
        return np.where(tripped < 0, 0.0, shares)

    @cached_property
    def _back_feed(self) -> BackFeed:
        return BackFeed(self.protection, self.back_feed)
