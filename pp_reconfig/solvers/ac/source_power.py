"""The power that the sources deliver."""

import numpy as np

from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.model import Kind
from pp_reconfig.kernels import Complexes, Floats
from pp_reconfig.solvers.ac.power_flow import PowerFlow, all_phasors


def source_power(flow: PowerFlow, settings: Settings) -> Complexes:
    """(candidate, case, source) in per unit; NaN where a candidate has no solution."""
    grid, (v, current) = flow.grid, all_phasors(flow, settings)
    at = grid.graph.sources
    demand, shunt = (values[:, :, at] for values in _connected(flow, settings))
    vm, shares = np.abs(v[:, :, at]), grid.buses.zip_shares[at]
    p_factor, q_factor = (1 + shares[:, k] * (vm - 1) + shares[:, k + 1] * (vm**2 - 1) for k in (0, 2))
    leaving = np.stack([current[:, :, grid.branches.ends == bus].sum(axis=2) for bus in at], axis=2)
    own = demand.real * p_factor + 1j * demand.imag * q_factor + shunt.conj() * vm**2
    return v[:, :, at] * leaving.conj() + own - grid.cases.gen_p[:, at]


def import_mw(flow: PowerFlow, settings: Settings, flows: Flows) -> Floats:
    """(candidate, case): the active power of all sources together."""
    grid = flow.grid
    if grid.buses.zip_shares.any() or (grid.branches.kind == Kind.XWARD).any() or grid.controls is not None:
        # Then the demand depends on the state, or some loss is not in `loss_mw`.
        return grid.sn_mva * source_power(flow, settings).real.sum(axis=2)
    demand, shunt = _connected(flow, settings)
    is_live = np.c_[~np.isnan(flows.vm_pu[:, 0]), np.tile(grid.live[len(grid.buses.label) :], (len(flows), 1))]
    drawn = ((demand.real - grid.cases.gen_p) @ is_live[:, :, None].astype(float))[:, :, 0]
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
