"""Reliability indices as objectives and constraints. They equal those of `reliability` with the same keywords."""

from typing import Any, ClassVar

import numpy as np

from pp_reconfig.plugin_api import (
    Change,
    FailureData,
    Floats,
    InputError,
    Network,
    Objective,
    Protection,
    Solved,
    Space,
    SystemIndex,
    permissions,
    require_range,
)


class _Index(Objective):
    ends_matter = True  # a line that is open at one end trips the feeder at its other end
    follows = Change.ALL & ~(Change.LOADS | Change.TABLES)
    _in_hours: ClassVar[bool] = True
    _by_power: ClassVar[bool] = False

    def __init__(
        self,
        *,
        switching_h: float = 1.0,
        back_feed: bool = True,
        switchable: Any = "auto",
        locked: Any = None,
        reverse_feed: bool = False,
        line_failure_rate_per_km_year: float | None = None,
        line_repair_h: float | None = None,
        trafo_failure_rate_per_year: float | None = None,
        trafo_repair_h: float | None = None,
    ) -> None:
        if back_feed not in (True, False):
            raise InputError(f"back_feed is {back_feed!r}; in an objective it must be True or False.")
        self._gaps = {
            "line_failure_rate_per_km_year": line_failure_rate_per_km_year,
            "line_repair_h": line_repair_h,
            "trafo_failure_rate_per_year": trafo_failure_rate_per_year,
            "trafo_repair_h": trafo_repair_h,
        }
        require_range("switching_h", "None" if switching_h is None else switching_h, 0)
        for name, value in self._gaps.items():
            require_range(name, value, 0, 1e9)
        self._timing, self._selection = (switching_h, back_feed), (switchable, locked)
        self._reverse_feed = reverse_feed

    def prepare(self, network: Network, space: Space) -> None:
        grid = network.grid
        data = FailureData(network.net, grid, self._gaps)
        allowed = permissions(grid, *self._selection, reverse_feed=self._reverse_feed)
        protection = Protection.of(grid, allowed, data.is_breaker, data.is_fuse)
        data.assume_breakers(protection.assumed)
        data.warn()
        loads = data.loads
        weight = loads.p_mw if self._by_power else loads.customers / loads.customers.sum()
        by_bus = np.bincount(loads.bus, weight, grid.n_bus).astype(float)
        device_h = data.device_hours(self._timing[0])
        self._index = SystemIndex.of(protection, data.failures, by_bus, self._in_hours, *self._timing, device_h)

    def values(self, solved: Solved) -> Floats:
        return self._index.by_branch(solved.settings).sum(axis=1)


class Saifi(_Index):
    """Sustained interruptions per customer and year."""

    unit = "1/yr"
    _in_hours = False


class Saidi(_Index):
    """Hours without supply per customer and year."""

    unit = "h/yr"


class Ens(_Index):
    """Energy not supplied, in MWh a year."""

    unit = "MWh/yr"
    _by_power = True
