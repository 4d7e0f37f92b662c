"""The places at which a search may open a loop."""

from dataclasses import dataclass

import numpy as np

from pp_reconfig.grid.model import CLOSED, Grid
from pp_reconfig.grid.topology.switching import Switching
from pp_reconfig.kernels import Ints, frozen


@dataclass(frozen=True, eq=False)
class OpenPoints:
    """A point is one way for a free branch to be open: as it was found, or at one of its devices.

    Points are sorted by branch, the cheapest of a branch first.
    """

    branch: Ints
    ends: Ints  # the state that it gives its branch
    devices: Ints  # (point, k): the devices that are open, padded by repetition
    extra_operations: Ints  # compared with closing that branch
    closing_operations: int  # to close every free branch
    #: By branch that is open at disconnectors only: the switch that is opened while they close, and closed after.
    detours: dict[int, int]


def open_points(grid: Grid, switching: Switching, keep_ends: bool = False, all_ends: bool = False) -> OpenPoints:
    """With `keep_ends`, a branch that is open as found is offered only as it was found."""
    devices = grid.devices
    by_branch: dict[int, list[int]] = {}
    for device in np.flatnonzero(switching.operable).tolist():
        by_branch.setdefault(int(devices.branch[device]), []).append(device)
    # Without a shunt admittance it makes no electrical difference which end is open.
    end_matters = all_ends | ((np.abs(grid.branches.y).sum(axis=1) > 0) & grid.branches.stays_charged)
    rows: list[tuple[int, int, list[int], int]] = []
    closing, detours = 0, {}
    for branch, own in sorted(by_branch.items()):
        found_open = [device for device in own if not devices.closed[device]]
        breaking = [device for device in own if not devices.is_disconnector[device]]
        is_live = grid.live[grid.branches.ends[branch]].any() if found_open else False
        if is_live and breaking and set(breaking).isdisjoint(found_open):
            detours[branch] = breaking[0]
        detour = 2 * (branch in detours)
        closing += len(found_open) + detour
        ways = [(int(grid.found_open_ends[branch]), found_open, -len(found_open) - detour)] if found_open else []
        if not (keep_ends and found_open):
            singles = [(int(devices.opens[d]), [d], (1 if devices.closed[d] else -1) - detour) for d in own]
            ways += sorted(singles, key=lambda way: way[2])
        seen = {CLOSED}
        for ends, opened, extra in ways if end_matters[branch] else ways[:1]:
            if ends not in seen:
                seen.add(ends)
                rows.append((branch, ends, opened, extra))
    width = max((len(row[2]) for row in rows), default=1)
    return OpenPoints(
        branch=frozen([row[0] for row in rows], np.int32),
        ends=frozen([row[1] for row in rows], np.uint8),
        devices=frozen([(row[2] * width)[:width] for row in rows], np.int32).reshape(-1, width),
        extra_operations=frozen([row[3] for row in rows], np.int32),
        closing_operations=closing,
        detours=detours,
    )
