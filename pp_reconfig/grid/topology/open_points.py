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
    devices, n = grid.devices, grid.n_branch
    own = np.flatnonzero(switching.operable)
    own = own[np.argsort(devices.branch[own], kind="stable")]
    branch, is_open, breaks = devices.branch[own], ~devices.closed[own], ~devices.is_disconnector[own]
    n_open, n_breaking, n_both = (
        np.bincount(branch[rows], minlength=n) for rows in (is_open, breaks, is_open & breaks)
    )
    has_detour = (n_open > 0) & (n_breaking > 0) & (n_both == 0) & grid.live[grid.branches.ends].any(axis=1)
    takes_current = own[breaks & has_detour[branch]][::-1]

    # First each branch as it was found, then each device alone.
    found, singles = np.flatnonzero(n_open), own[~(keep_ends & (n_open[branch] > 0))]
    of_branch = np.concatenate([found, devices.branch[singles]])
    ends = np.concatenate([grid.found_open_ends[found], devices.opens[singles]])
    extra = np.concatenate([-n_open[found], np.where(devices.closed[singles], 1, -1)]) - 2 * has_detour[of_branch]
    ways = np.lexsort((extra, of_branch))
    # Without a shunt admittance it makes no electrical difference which end is open.
    end_matters = all_ends | ((grid.branches.y != 0).any(axis=1) & grid.branches.stays_charged)
    is_first = np.searchsorted(of_branch[ways], of_branch[ways]) == np.arange(len(ways))
    ways = ways[(is_first | end_matters[of_branch[ways]]) & (ends[ways] != CLOSED)]
    ways = ways[np.sort(np.unique(4 * of_branch[ways] + ends[ways], return_index=True)[1])]

    width = int(n_open[of_branch[ways[ways < len(found)]]].max(initial=1))
    turn = np.searchsorted(branch[is_open], found)[:, None] + np.arange(width) % n_open[found, None]
    opened = np.concatenate([own[is_open][turn], singles[:, None].repeat(width, axis=1)])
    return OpenPoints(
        branch=frozen(of_branch[ways], np.int32),
        ends=frozen(ends[ways], np.uint8),
        devices=frozen(opened[ways], np.int32),
        extra_operations=frozen(extra[ways], np.int32),
        closing_operations=int(n_open.sum() + 2 * has_detour.sum()),
        detours=dict(zip(devices.branch[takes_current].tolist(), takes_current.tolist(), strict=True)),
    )
