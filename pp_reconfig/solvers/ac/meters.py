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
        self._vm_squared = np.abs(grid.buses.v_set[self._buses]) ** 2
        self._v = fused[:, ends] * (grid.buses.v_set * grid.buses.is_source)[ends]
        at_own_bus = cases.demand[:, self._buses] + grid.buses.shunt[self._buses].conj() * self._vm_squared
        self._fixed = self._owns @ at_own_bus.T - fused @ cases.gen_p.T + np.c_[[each.slack_p for each in sources]]
        self._is_apparent = np.c_[[each.reads == Reads.APPARENT_POWER for each in sources]]
        self._per_power = np.c_[[grid.sn_mva * each.scale / each.n_sources for each in sources]]

    def usage(self, probed: Floats, settings: Settings) -> Floats:
        """(candidate, case, meter), from the (candidate, terminal, real or imaginary, case) currents into branches."""
        current = probed[:, :, 0] + 1j * probed[:, :, 1]
        power = np.einsum("st,ntc->nsc", self._v, current.conj()) + self._fixed
        if settings.added_demand is not None:
            power += self._owns @ settings.added_demand[:, :, self._buses].transpose(0, 2, 1)
        if settings.added_shunt is not None:
            power += (self._owns * self._vm_squared) @ settings.added_shunt[:, :, self._buses].conj().transpose(0, 2, 1)
        of_sources = np.where(self._is_apparent, np.abs(power), power.real) * self._per_power
        of_switches = np.abs(current[:, self._terminal]) * self._per_current
        return np.concatenate([of_switches, of_sources], axis=1).transpose(0, 2, 1)
