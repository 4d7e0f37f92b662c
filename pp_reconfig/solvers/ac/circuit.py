"""A `Grid` in the form that the power-flow kernels read."""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.model import Grid, Kind, gen_q_limits
from pp_reconfig.kernels import Bools, Complexes, Floats, Ints, frozen
from pp_reconfig.solvers.ac.meters import probed_branches

# A branch fed at one end with voltage V, whose other end delivers the current I, obeys
#     V_other = RATIO V - Z I        I_fed = Y V + GAIN I.
# Unlike admittances, these stay finite for an ideal switch, and Y is what a branch draws when open.
RATIO, Z, Y, GAIN = range(4)


class Circuit(NamedTuple):
    """`port`, `open_y` and `v_set` can be written, so that a copy can take each candidate's taps and set points."""

    port: Complexes  # (branch, end at which it is fed, 4)
    open_y: Complexes  # (branch, live end)
    percent_per_pu: Floats
    rated_by_power: Bools
    ka_per_pu: Floats  # (branch, end)
    probe: Ints  # per branch: its place in `Output.probed`, counted from 1; 0 for none
    loss_mw_per_pu: Floats  # per branch; 0 where its loss is not counted
    iron_mw: Floats  # per bus, at 1 pu
    shunt: Complexes
    v_set: Complexes
    q_min: Floats  # (case, bus); a single row holds in all cases
    q_max: Floats
    zip_shares: Floats
    zip_rank: Ints
    has_zip: bool
    gen_buses: Ints  # voltage-controlled, and no source
    demand: Complexes
    gen_p: Floats


def two_ports(grid: Grid) -> Complexes:
    return ports_of(np.c_[grid.branches.z, grid.branches.y, grid.branches.tap])


def ports_of(values: Complexes) -> Complexes:
    """From (branch, 5) values in the form of `Settings.taps`."""
    z_from, z_to, y_from, y_to, tap = values.T
    skew = np.divide(z_to, z_from, out=np.ones(len(tap), complex), where=z_from != 0)
    at_to, at_from, tap_squared = 1 + z_to * y_to, 1 + z_from * y_from, np.abs(tap) ** 2
    port = np.empty((len(tap), 2, 4), complex)
    port[:, 0, RATIO] = 1 / (tap * at_to)
    port[:, 0, Z] = z_to / at_to
    port[:, 0, Y] = (y_from + skew * y_to / at_to) / tap_squared
    port[:, 0, GAIN] = skew / (tap.conj() * at_to)
    port[:, 1, RATIO] = tap / at_from
    port[:, 1, Z] = tap_squared * z_from / at_from
    port[:, 1, Y] = y_to + y_from / (skew * at_from)
    port[:, 1, GAIN] = tap.conj() / (skew * at_from)
    return port


def build_circuit(grid: Grid) -> Circuit:
    buses, branches = grid.buses, grid.branches
    port = two_ports(grid)
    is_metered = ~np.isin(branches.kind, (Kind.SWITCH, Kind.XWARD))
    probe, probed = np.zeros(grid.n_branch, np.uint32), probed_branches(grid)
    probe[probed] = 1 + np.arange(len(probed))
    q_min, q_max = gen_q_limits(grid)
    return Circuit(
        port=port,
        open_y=port[:, :, Y] * branches.stays_charged[:, None],
        percent_per_pu=branches.percent_per_pu,
        rated_by_power=branches.rated_by_power,
        ka_per_pu=frozen(is_metered[:, None] * grid.sn_mva / (np.sqrt(3) * buses.vn_kv[branches.ends])),
        probe=frozen(probe),
        loss_mw_per_pu=frozen(grid.sn_mva * (branches.kind != Kind.XWARD), float),
        iron_mw=frozen(grid.sn_mva * buses.iron_g),
        shunt=buses.shunt,
        v_set=buses.v_set.copy(),
        q_min=q_min,
        q_max=q_max,
        zip_shares=buses.zip_shares,
        zip_rank=frozen(buses.zip_rank, np.int32),
        has_zip=bool(buses.zip_shares.any()),
        gen_buses=frozen(np.flatnonzero((buses.v_set != 0) & ~buses.is_source), np.int32),
        demand=grid.cases.demand,
        gen_p=grid.cases.gen_p,
    )
