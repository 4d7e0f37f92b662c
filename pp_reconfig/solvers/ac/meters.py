"""How much of their ratings the switches and sources use, from the currents of the branches that the kernels probe."""

import numpy as np

from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.model import Grid
from pp_reconfig.grid.ratings import Reads
from pp_reconfig.kernels import Floats, Ints


def probed_branches(grid: Grid) -> Ints:
    """Those of the metered switches, and those that leave a rated source."""
    is_probed, at_source = np.zeros(grid.n_branch, bool), np.zeros(grid.n_bus, bool)
    for rating in grid.metered:
        if rating.buses is None:
            is_probed[rating.branch] = True
        else:
            at_source[rating.buses] = grid.buses.is_source[rating.buses]
    return np.flatnonzero(is_probed | at_source[grid.branches.ends].any(axis=1)) if grid.metered else np.empty(0, int)


class Meters:
    def __init__(self, grid: Grid) -> None:
        branches, cases = probed_branches(grid), grid.cases
        self.n_probes = len(branches)
        switches = [rating for rating in grid.metered if rating.buses is None]
        sources = grid.metered[len(switches) :]
        ends = grid.branches.ends[branches].ravel()
        self._terminal = np.array([2 * np.searchsorted(branches, each.branch) + each.end for each in switches], int)
        ka_per_pu = grid.sn_mva / (np.sqrt(3) * grid.buses.vn_kv[ends[self._terminal]])
        self._per_current = (ka_per_pu * [each.scale for each in switches])[:, None]

        fused = np.zeros((len(sources), grid.n_bus))
        for row, rating in enumerate(sources):
            fused[row, rating.buses] = 1.0
        self._buses = grid.graph.sources
        self._owns = fused[:, self._buses]
        self._v_set, self._shunt, self._ends = grid.buses.v_set, grid.buses.shunt[self._buses], ends
        self._feeds = fused[:, ends] * grid.buses.is_source[ends]
        slack_p = np.c_[[each.slack_p for each in sources]]
        self._fixed = self._owns @ cases.demand[:, self._buses].T - fused @ cases.gen_p.T + slack_p
        self._is_apparent = np.c_[[each.reads == Reads.APPARENT_POWER for each in sources]]
        self._per_power = np.c_[[grid.sn_mva * each.scale / each.n_sources for each in sources]]

    def usage(self, probed: Floats, settings: Settings, only_case: Ints | None = None) -> Floats:
        """(candidate, case, meter), from the (candidate, terminal, real or imaginary, case) currents into branches."""
        current, v, shunt = probed[:, :, 0] + 1j * probed[:, :, 1], self._v_set[None], self._shunt[None, None]
        if settings.set_points is not None:
            (v := v.repeat(len(settings), axis=0))[:, settings.set_points.at] = settings.set_points.values
        if settings.added_shunt is not None:
            shunt = shunt + settings.added_shunt[:, :, self._buses]
        own = shunt.conj() * np.abs(v[:, None, self._buses]) ** 2
        if settings.added_demand is not None:
            own = own + settings.added_demand[:, :, self._buses]
        power = np.einsum("st,ntc->nsc", self._feeds, v[:, self._ends, None] * current.conj())
        power += self._owns @ own.transpose(0, 2, 1) + (
            self._fixed if only_case is None else self._fixed.T[only_case, :, None]
        )
        of_sources = np.where(self._is_apparent, np.abs(power), power.real) * self._per_power
        of_switches = np.abs(current[:, self._terminal]) * self._per_current
        return np.concatenate([of_switches, of_sources], axis=1).transpose(0, 2, 1)
