"""The power that the sources deliver."""

import numpy as np

from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.model import Kind
from pp_reconfig.kernels import Complexes, Floats
from pp_reconfig.solvers.ac.power_flow import PowerFlow


def source_power(flow: PowerFlow, settings: Settings) -> Complexes:
    """(case, source) in per unit, for one candidate; NaN where it has no solution."""
    grid = flow.grid
    at = grid.graph.sources
    if (solution := flow.phasors(settings)) is None:
        return np.full((len(grid.cases.weights), len(at)), np.nan, complex)
    v, current = solution[0][:, at], solution[1]
    demand, shunt = (values[0][:, at] for values in _connected(flow, settings))
    vm, shares = np.abs(v), grid.buses.zip_shares[at]
    p_factor, q_factor = (1 + shares[:, k] * (vm - 1) + shares[:, k + 1] * (vm**2 - 1) for k in (0, 2))
    leaving = np.stack([current[:, grid.branches.ends == bus].sum(axis=1) for bus in at], axis=1)
    own = demand.real * p_factor + 1j * demand.imag * q_factor + shunt.conj() * vm**2
    return v * leaving.conj() + own - grid.cases.gen_p[:, at]


def import_mw(flow: PowerFlow, settings: Settings, flows: Flows) -> Floats:
    """(candidate, case): the active power of all sources together."""
    grid = flow.grid
    if grid.buses.zip_shares.any() or (grid.branches.kind == Kind.XWARD).any():
        # Then the demand depends on which buses are fused, or some loss is not in `loss_mw`.
        rows = [source_power(flow, settings[[row]]).real.sum(axis=1) for row in range(len(settings))]
        return grid.sn_mva * np.reshape(rows, flows.loss_mw.shape)
    demand, shunt = _connected(flow, settings)
    drawn = (demand.real - grid.cases.gen_p) @ grid.live
    if len(at := np.flatnonzero(shunt.real[:, :, : len(grid.buses.label)].any(axis=(0, 1)))):
        drawn = drawn + np.nansum(shunt.real[:, :, at] * flows.vm_pu[:, :, at] ** 2, axis=2)
    return flows.loss_mw + grid.sn_mva * drawn


def _connected(flow: PowerFlow, settings: Settings) -> tuple[Complexes, Complexes]:
    """The demand and the admittance at each bus, to be broadcast to (candidate, case, bus)."""
    demand, shunt = flow.grid.cases.demand[None], flow.grid.buses.shunt[None, None]
    return (
        demand if settings.added_demand is None else demand + settings.added_demand,
        shunt if settings.added_shunt is None else shunt + settings.added_shunt,
    )
