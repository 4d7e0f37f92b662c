"""Adds to the branch flow model the choice of a radial state, in as tight a form as is valid."""

import numpy as np

from pp_reconfig.grid.model import OPEN_FROM, OPEN_TO
from pp_reconfig.grid.topology.graph import loops_within
from pp_reconfig.grid.topology.open_points import OpenPoints
from pp_reconfig.kernels import Ints
from pp_reconfig.solvers.conic.model import BranchFlow
from pp_reconfig.solvers.conic.program import ONE, POSITIVE_ROW, ZERO_ROW


def add_radiality(model: BranchFlow, points: OpenPoints, offered: Ints, spent: int, most: int | None) -> Ints:
    """Returns a binary for each of the `offered` points. `spent` operations are needed with none of them open."""
    program, layout = model.program, model.layout
    n = layout.n_choice
    opened = program.variables(len(offered), 0.0, 1.0, binary=True)
    branches = np.flatnonzero(layout.on_loop)
    state = program.rows(len(branches), ZERO_ROW)
    program.put(state, (-1.0, ONE))
    program.put(state[np.searchsorted(branches, layout.branch[:n])], (1.0, model.on[:n]))
    program.put(state[np.searchsorted(branches, points.branch[offered])], (1.0, opened))

    nodes = np.flatnonzero(layout.chooses)
    one_parent = program.rows(len(nodes), ZERO_ROW)
    program.put(one_parent, (-1.0, ONE))
    program.put(one_parent[np.searchsorted(nodes, layout.node[layout.child[:n]])], (1.0, model.on[:n]))

    extra = points.extra_operations[offered]
    program.pay((model.tariff.per_operation * extra, opened), (model.tariff.per_operation * spent, ONE))
    if most is not None:
        row = program.rows(1, POSITIVE_ROW)
        program.put(row, (most - spent, ONE), (-extra, opened))
    _share_voltages(model, branches, points.branch[offered], points.ends[offered], opened)
    _bound_flows(model)
    _forbid_islands(model, nodes)
    return opened


def _share_voltages(model: BranchFlow, branches: Ints, point_branch: Ints, point_ends: Ints, opened: Ints) -> None:
    """A bus' voltage is the sum of its shares in the states that a branch can have: the hull of those states."""
    program, layout, envelope, ends = model.program, model.layout, model.envelope, model.grid.branches.ends
    n, low, high = layout.n_choice, envelope.v_low, envelope.v_high
    on, parent, child, end = model.on[:n], layout.parent[:n], layout.child[:n], layout.end[:n]
    v_parent, v_child = model.v_parent[:, :n], model.v_child[:, :n]
    live_end = (point_ends == OPEN_FROM).astype(int)
    charged = np.isin(point_ends, (OPEN_FROM, OPEN_TO)) & (envelope.open_y[point_branch, live_end] != 0)
    at = point_branch[charged], live_end[charged]
    v_open = program.variables((model.n_case, charged.sum()))
    model.draw(ends[at], envelope.open_y[at].conj(), v_open, True)

    shares = (layout.branch[:n], end, v_parent, on), (layout.branch[:n], 1 - end, v_child, on)
    for sign, limit in ((1.0, low), (-1.0, high)):
        rest = program.rows((model.n_case, len(branches), 2), POSITIVE_ROW)
        program.put(rest, (sign, model.v[:, ends[branches]]), (-sign * limit[ends[branches]], ONE))
        for branch, side, share, is_on in (*shares, (*at, v_open, opened[charged])):
            inside = (sign, share), (-sign * limit[ends[branch, side]], is_on)
            program.positive(*inside)
            program.put(rest[:, np.searchsorted(branches, branch), side], *((-c, x) for c, x in inside))
        onward = layout.onward
        program.positive(
            (sign, v_child),
            (-sign, v_parent[:, onward]),
            (-sign * limit[child], on),
            (sign * limit[child], on[onward]),
            where=(onward >= 0) & (parent[onward] == child),
        )

    is_alone = np.bincount(layout.node)[layout.node] == 1
    buses = np.flatnonzero(is_alone & layout.chooses[layout.node])
    fed = program.rows((model.n_case, len(buses)), ZERO_ROW)
    program.put(fed, (-1.0, model.v[:, buses]))
    program.put(fed[:, np.searchsorted(buses, child[is_alone[child]])], (1.0, v_child[:, is_alone[child]]))


def _bound_flows(model: BranchFlow) -> None:
    """An arc delivers at least what its node draws, less all that the nodes behind it might produce."""
    program, layout, envelope = model.program, model.layout, model.envelope
    n, onward = layout.n_choice, layout.onward
    on, i2, node, z = model.on[:n], model.i2[:, :n], layout.node[layout.child[:n]], model.z[:n]
    current = envelope.current[:, :n]
    sending = envelope.ratio[layout.branch[:n], layout.end[:n]] * envelope.v_high[layout.parent[:n]]
    most = current * np.sqrt(sending)
    is_useful = current < 1e4 * envelope.size[:n]
    program.positive((current**2, on), (-1.0, i2), where=is_useful & (z != 0))
    for flow, series, least in zip((model.p[:, :n], model.q[:, :n]), (z.real, z.imag), envelope.least, strict=True):
        own = layout.carried(least)[0]
        lowest = (np.maximum(own, 0.0) + layout.over_block(np.minimum(own, 0.0)))[:, node]
        delivered = (1.0, flow), (-series, i2)
        program.positive(*delivered, (-lowest, on))
        program.positive((most, on), (-1.0, flow), where=is_useful)
        program.positive((most, on), (1.0, flow), where=is_useful & (lowest < -most))
        # With two branches at a node, what one brings is the node's own and what the other takes on.
        passed_on = -1.0 * (onward >= 0), flow[:, onward]
        program.positive(*delivered, passed_on, (-own[:, node], on), where=layout.in_series[node])


def _forbid_islands(model: BranchFlow, nodes: Ints) -> None:
    """One parent each allows a detached ring that needs no supply. A token for every node rules it out."""
    program, layout, grid = model.program, model.layout, model.grid
    n = layout.n_choice
    own = layout.carried(model.envelope.least[0])[0]
    needs_nothing = layout.chooses & (own.max(axis=0) <= 0)
    idle = (layout.on_loop & needs_nothing[layout.node[grid.branches.ends]].all(axis=1)) | layout.meshed
    if (own[:, nodes] >= 0).all() and not (loops_within(grid.graph, idle) & layout.on_loop).any():
        return
    parent, child = layout.node[layout.parent[:n]], layout.node[layout.child[:n]]
    most = np.bincount(layout.block)[layout.block[child]]
    tokens = program.variables(n, 0.0, scale=most)
    program.positive((most, model.on[:n]), (-1.0, tokens))
    kept = program.rows(len(nodes), ZERO_ROW)
    passes = layout.chooses[parent]
    program.put(kept, (-1.0, ONE))
    program.put(kept[np.searchsorted(nodes, child)], (1.0, tokens))
    program.put(kept[np.searchsorted(nodes, parent[passes])], (-1.0, tokens[passes]))
