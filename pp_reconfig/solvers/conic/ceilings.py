"""The highest voltage that each bus can have in any radial state.

With switches partly closed, the relaxation lets a voltage float up to its bound, which lowers the losses.
"""

import numpy as np
from scipy.sparse import csr_array

from pp_reconfig.kernels import Bools, Complexes, Floats
from pp_reconfig.solvers.conic.layout import Layout

# The shares x / (r + x) at which the least drop is worked out. It is concave, so it lies above the chords between.
_SHARES = np.linspace(0.0, 1.0, 33)
_NO_LIMIT = 1e12
_LONGEST_PATH = 2000


def voltage_ceilings(
    layout: Layout, z: Complexes, ratio: Floats, least: tuple[Floats, Floats], v_high: Floats, is_source: Bools
) -> Floats:
    """Squared, per bus: the most that any path from a source can leave, with the least drop on each of its arcs."""
    is_derived = (np.bincount(layout.node)[layout.node] == 1) & ~is_source  # not so within a closed loop
    arcs = np.flatnonzero(is_derived[layout.child])
    branch, end, parent, child = layout.branch[arcs], layout.end[arcs], layout.parent[arcs], layout.child[arcs]
    drop, near, far = _least_drop(layout, z, least)[arcs], ratio[branch, end], ratio[branch, 1 - end]
    into, out_of = (
        csr_array((np.ones(len(arcs)), (np.arange(len(arcs)), bus)), (len(arcs), len(v_high)))
        for bus in (child, parent)
    )
    first, second = (into @ out_of.T).nonzero()
    goes_on = branch[first] != branch[second]
    first, second = first[goes_on], second[goes_on]

    reached = np.full(len(arcs), -np.inf)
    for _ in range(min(len(arcs), _LONGEST_PATH)):  # each round lets the paths grow by an arc
        sending = np.where(is_derived[parent], -np.inf, v_high[parent])
        np.maximum.at(sending, second, reached[first])
        reached, before = np.minimum((near * sending - drop) / far, v_high[child]), reached
        if (reached == before).all():
            break
    else:
        if len(arcs) > _LONGEST_PATH:
            return v_high
    ceilings = np.full(len(v_high), -np.inf)
    np.maximum.at(ceilings, child, reached)
    return np.where(ceilings > -np.inf, ceilings, v_high)


def _least_drop(layout: Layout, z: Complexes, least: tuple[Floats, Floats]) -> Floats:
    """Per arc, of 2 (r P + x Q) at its far end in any case. P and Q are taken together: a leading load lifts little."""
    r, x, node = z[layout.branch].real, z[layout.branch].imag, layout.node[layout.child]
    share = np.divide(x, r + x, out=np.zeros(len(x)), where=r + x > 0)
    p, q = (np.maximum(part, -_NO_LIMIT) for part in least)
    drawn = (1 - _SHARES[:, None, None]) * p + _SHARES[:, None, None] * q
    own, subtree = layout.carried(drawn.reshape(-1, p.shape[1]))
    behind = np.where(layout.chooses, np.maximum(own, 0.0) + layout.over_block(np.minimum(own, 0.0)), subtree)
    behind = behind.reshape(len(_SHARES), len(p), -1).min(axis=1)
    below = np.clip(np.searchsorted(_SHARES, share) - 1, 0, len(_SHARES) - 2)
    part = (share - _SHARES[below]) / _SHARES[1]
    drop = 2 * (r + x) * ((1 - part) * behind[below, node] + part * behind[below + 1, node])
    return np.where((r < 0) | (x < 0), -_NO_LIMIT, drop)
