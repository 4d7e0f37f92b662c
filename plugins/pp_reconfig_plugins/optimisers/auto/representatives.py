"""Picks representative scenarios for the fast loss estimate. True evaluations always use all of them."""

from dataclasses import replace

import numpy as np

from pp_reconfig.plugin_api import Floats, Grid, Ints

_FEW = 32
_GROUPS = 16


def fewer_cases(grid: Grid, per_mw: Floats) -> tuple[Grid, Floats]:
    """The centres of groups of like cases, and the cases of most and least net load, with their prices."""
    cases = grid.cases
    if len(per_mw) <= _FEW:
        return grid, per_mw
    net_load = cases.demand.real - cases.gen_p
    groups = [np.arange(len(per_mw))]
    while len(groups) < _GROUPS:
        groups = [half for group in groups for half in _halves(net_load, group)]
    total = net_load.sum(axis=1)
    extremes = [np.array([total.argmax()]), np.array([total.argmin()])]
    share = np.abs(per_mw) + 1e-12 * (np.abs(per_mw).max() or 1.0)
    demand, gen_p = (
        np.array([np.average(values[group], 0, share[group]) for group in groups + extremes])
        for values in (cases.demand, cases.gen_p)
    )
    prices = np.array([per_mw[group].sum() for group in groups] + [0.0, 0.0])
    few = replace(cases, demand=demand, gen_p=gen_p, weights=np.abs(prices), hours=None, price_per_mwh=None)
    return replace(grid, cases=few), prices


def _halves(net_load: Floats, group: Ints) -> list[Ints]:
    """Split along the direction in which the cases differ most, found by power iteration."""
    centred = net_load[group] - net_load[group].mean(axis=0)
    position = centred.sum(axis=1)
    for _ in range(4):
        position = centred @ (position @ centred)
        position /= np.abs(position).max() or 1.0
    return np.array_split(group[np.argsort(position, kind="stable")], 2)
