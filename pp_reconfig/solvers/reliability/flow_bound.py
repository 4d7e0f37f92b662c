"""A proof, without a power flow, that a radial state overloads a branch or has too low a voltage.

Losses only add to what a branch carries. So the demand behind it bounds its flow from below, and with that
the voltages from above (the branch flow model of Baran and Wu).
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.model import OPEN_FROM, OPEN_TO, Grid
from pp_reconfig.grid.topology.graph import Graph, Tree
from pp_reconfig.kernels import Bools, Complexes, Floats, Ints, frozen, inner

# A line that is open at its far end has a higher voltage there, which no limit holds.
_RISE_OF_A_STUB = 1.2
_MARGIN = 1 + 1e-5


class FlowBound(NamedTuple):
    """Of the case with the most demand. Voltages are squared."""

    holds: bool  # False for a grid to which the proof does not apply
    drawn: Complexes  # per bus: the least that it draws within its voltage limit, with its ends of branches
    stub: Complexes  # per branch: the least that its open end adds
    z: Complexes
    turns: Floats  # per branch: its squared ratio
    share_per_pu: Floats  # (branch, end): of its rating
    by_power: Bools
    v_source: Floats
    per_highest: Floats  # per branch: 1 over the highest voltage at its impedance
    n_limited: int  # the buses that have limits


def flow_bound(grid: Grid, highest_vm_pu: float, applies: bool) -> FlowBound:
    buses, branches, demand = grid.buses, grid.branches, grid.cases.demand
    z, turns, highest = branches.z[:, 0], np.abs(branches.tap) ** 2, min(highest_vm_pu, 1e3) ** 2
    is_passive = (z == branches.z[:, 1]).all() and (z.real >= 0).all() and (z.imag >= 0).all()
    is_fixed = grid.controls is None and not buses.zip_shares.any() and not buses.v_set[~buses.is_source].any()
    at_impedance = highest / np.minimum(turns, 1.0)
    at_impedance[(branches.ends >= len(buses.label)).any(axis=1)] *= 4  # an inner bus has no limit

    def least(y: Complexes) -> Complexes:
        return np.minimum(y.real, 0) + 1j * np.minimum(-y.imag, 0)

    of_ends = least(branches.y) * at_impedance[:, None]
    drawn = demand[demand.real.sum(axis=1).argmax()] + least(buses.shunt) * highest
    np.add.at(drawn, branches.ends, of_ends)
    return FlowBound(
        holds=bool(applies and is_passive and is_fixed),
        drawn=frozen(drawn),
        stub=frozen(_RISE_OF_A_STUB * of_ends.sum(axis=1)),
        z=frozen(z),
        turns=frozen(turns),
        share_per_pu=frozen(branches.percent_per_pu / 100),
        by_power=frozen(branches.rated_by_power),
        v_source=frozen(np.abs(buses.v_set) ** 2),
        per_highest=frozen(1 / at_impedance),
        n_limited=len(buses.label),
    )


@inner
def least_demand(graph: Graph, bound: FlowBound, open_ends: Ints, drawn: Complexes) -> None:
    """Per bus, with the branches that hang on it by one end."""
    for bus in range(len(drawn)):
        drawn[bus] = bound.drawn[bus]
    for branch in range(len(open_ends)):
        if open_ends[branch] == OPEN_FROM or open_ends[branch] == OPEN_TO:
            drawn[graph.ends[branch, 1 if open_ends[branch] == OPEN_FROM else 0]] += bound.stub[branch]


@inner
def _least_squared(power: complex) -> float:
    p, q = max(power.real, 0.0), max(power.imag, 0.0)
    return p * p + q * q


@inner
def must_break(
    graph: Graph,
    bound: FlowBound,
    tree: Tree,
    count: int,
    cut: int,
    level: Floats,
    drawn: Complexes,
    flow: Complexes,
    v: Floats,
) -> bool:
    """Whether the tree breaks a `level` of `Checks`, once the bus `cut` and all behind it are dropped."""
    order, parent, up, n_sources = tree.order, tree.parent, tree.up, len(graph.sources)
    for at in range(count):
        flow[order[at]], v[order[at]] = drawn[order[at]], bound.v_source[order[at]]
    for at in range(count - 1, n_sources - 1, -1):
        bus = order[at]
        branch = up[bus]
        if bus == cut:
            flow[parent[bus]] += bound.stub[branch]
        else:
            flow[parent[bus]] += flow[bus] + bound.z[branch] * (_least_squared(flow[bus]) * bound.per_highest[branch])
    for at in range(n_sources, count):
        bus = order[at]
        branch, near = up[bus], v[parent[bus]]
        if bus == cut or near < 0:
            v[bus] = -1.0
            continue
        drop = 2 * (bound.z[branch].real * flow[bus].real + bound.z[branch].imag * flow[bus].imag)
        end = 1 if graph.ends[branch, 1] == bus else 0
        v[bus] = far = near / bound.turns[branch] - drop if end else (near - drop) * bound.turns[branch]
        if far <= 0 or (bus < bound.n_limited and far * _MARGIN < level[bus] * level[bus]):
            return True
        share, most = bound.share_per_pu[branch, end], level[2 * bound.n_limited + branch]
        if share * share * _least_squared(flow[bus]) > _MARGIN * most * most * (1.0 if bound.by_power[branch] else far):
            return True
    return False
