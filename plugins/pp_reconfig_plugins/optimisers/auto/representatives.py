"""Picks representative scenarios for the fast loss estimate. True evaluations always use all of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_reconfig.plugin_api import Floats, Grid, Ints

_FEW = 32
_GROUPS = 16


class Groups(NamedTuple):
    shares: Floats  # (group, case): the weight of each case in the centre of each group
    prices: Floats


def fewer_cases(grid: Grid, per_mw: Floats, groups: Groups | None = None) -> tuple[Grid, Floats]:
    """The centres of groups of like cases, and the cases of most and least net load, with their prices."""
    if (groups := groups or group_cases(grid, per_mw)) is None:
        return grid, per_mw
    demand, gen_p, prices = groups.shares @ grid.cases.demand, groups.shares @ grid.cases.gen_p, groups.prices
    few = replace(grid.cases, demand=demand, gen_p=gen_p, weights=np.abs(prices), hours=None, price_per_mwh=None)
    return replace(grid, cases=few), prices


def group_cases(grid: Grid, per_mw: Floats) -> Groups | None:
    """None where the cases are few."""
    cases = grid.cases
    if len(per_mw) <= _FEW:
        return None
    net_load = cases.demand.real - cases.gen_p
    groups = [np.arange(len(per_mw))]
    while len(groups) < _GROUPS:
        groups = [half for group in groups for half in _halves(net_load, group)]
    total = net_load.sum(axis=1)
    extremes = [np.array([total.argmax()]), np.array([total.argmin()])]
    share = np.abs(per_mw) + 1e-12 * (np.abs(per_mw).max() or 1.0)
    shares = np.zeros((len(groups) + len(extremes), len(per_mw)))
    for row, group in zip(shares, groups + extremes, strict=True):
        row[group] = share[group] / share[group].sum()
    return Groups(shares, np.array([per_mw[group].sum() for group in groups] + [0.0, 0.0]))


def _halves(net_load: Floats, group: Ints) -> list[Ints]:
    """Split along the direction in which the cases differ most, found by power iteration."""
    centred = net_load[group] - net_load[group].mean(axis=0)
    position = centred.sum(axis=1)
    for _ in range(4):
        position = centred @ (position @ centred)
        position /= np.abs(position).max() or 1.0
    return np.array_split(group[np.argsort(position, kind="stable")], 2)
