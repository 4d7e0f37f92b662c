"""A net as the reliability studies see it: its failure data, its protection, and what a back-feed may do."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.failure_data import FailureData
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import InputError
from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.model import Grid
from pp_reconfig.grid.topology.sections import Permissions, branches_with, permissions
from pp_reconfig.grid.topology.switching import Selection, offered_devices
from pp_reconfig.kernels import Bools, Floats
from pp_reconfig.search.options import require_range
from pp_reconfig.search.parallel.workers import Workers
from pp_reconfig.search.rules.limits import Limits
from pp_reconfig.solvers.reliability.failure_modes import FailureModes
from pp_reconfig.solvers.reliability.lost_supply import Protection
from pp_reconfig.wording import counted, listing


class ReliabilityModel:
    """`rates` are the keywords of `reliability` that fill gaps, and `modes` those for its other failure modes."""

    def __init__(
        self,
        net: pandapowerNet,
        switching_h: float,
        back_feed: bool | str,
        rates: Mapping[str, float | None],
        modes: Mapping[str, Any],
        *,
        switchable: str | Selection,
        locked: Selection | None,
        reverse_feed: bool,
        limits: Limits | None,
        run_control: bool | None,
        workers: Workers,
    ) -> None:
        for name, rate in rates.items():
            require_range(name, rate, 0, 1e9)
        require_at_most(np.inf, switching_h=switching_h)
        if back_feed not in (True, False, "within_limits"):
            raise InputError(f'back_feed is {back_feed!r}; it must be True, False or "within_limits".')
        if limits is not None and back_feed != "within_limits":
            raise InputError('limits has an effect only with back_feed="within_limits". Give that too.')
        self.switching_h, self.closes_ties, self.is_limited = switching_h, bool(back_feed), back_feed == "within_limits"
        self._limits, self._workers = limits, workers
        self._restored: dict[bytes, dict[int, Bools]] = {}

        self.model = NetModel(net, run_control=run_control)
        grid = self.model.grid
        self.state = Settings.of(grid, grid.devices.closed)
        self.data = data = FailureData(self.model.net, grid, {**rates, **modes})
        allowed = permissions(grid, switchable, locked, reverse_feed=reverse_feed)
        self.protection = Protection.of(grid, allowed, data.is_breaker, data.is_fuse)
        data.assume_breakers(self.protection.assumed)
        self.device_h = data.device_hours(switching_h)
        if switchable == "auto" and (self.device_h < np.inf).any():
            data.notes += _notes_on_switchgear(grid)
        if self.is_limited:
            data.notes += self.model.notes

    def permanent_faults(self, device_h: Floats, limits_early: bool = True) -> FailureModes:
        """Booked with these times of the devices. Without `limits_early`, only the final back-feed is limited."""
        data = self.data
        modes = FailureModes(
            self.protection, self.state, data.failures, data.loads.bus, self.switching_h, self.closes_ties, device_h
        )
        if self.is_limited:
            modes.limit_back_feed(self._resupplied)
        modes.permanent_faults(self._resupplied if self.is_limited and limits_early else None)
        return modes

    def _resupplied(self, allowed: Permissions, branches: list[int]) -> list[Bools]:
        from pp_reconfig.studies.outages.restoration_table import resupplied_buses

        known = self._restored.setdefault(np.packbits([allowed.isolates, allowed.closes, allowed.opens]).tobytes(), {})
        if new := [branch for branch in branches if branch not in known]:
            known.update(zip(new, resupplied_buses(self.model, allowed, self._limits, self._workers, new), strict=True))
        return [known[branch] for branch in branches]


def require_at_most(high: float, **values: float | None) -> None:
    for name, value in values.items():
        require_range(name, "None" if value is None else value, 0, high)


def _notes_on_switchgear(grid: Grid) -> list[str]:
    """What `switchable="auto"` makes of the lines without a switch. The indices hang on it."""
    devices = grid.devices
    is_bare = ~devices.is_switch & ~branches_with(grid, devices.is_switch)[devices.branch]
    if offered_devices(grid, "auto")[is_bare].any():
        lacks = "no switches but to dead ends" if devices.is_switch.any() else "no switches"
        return [f"The net has {lacks}, so every line is taken to be switchable at both ends."]
    is_bare &= grid.live[grid.branches.ends[devices.branch]].any(axis=1)
    if not is_bare.any():
        return []
    return [
        f"No fault is isolated, and no load is back-fed, by {counted(int(is_bare.sum()), 'line')} without a switch "
        f'({listing(devices.label[is_bare])}). With switchable="all" such lines can be opened and closed.'
    ]
