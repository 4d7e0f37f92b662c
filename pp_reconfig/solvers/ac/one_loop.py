"""The temporary loops of a plan, solved by sweeps alone.

Newton's kernel takes as long to compile as all the others together, and a net that is a tree needs it for nothing else.
So one branch of the loop is replaced by the power that it draws at its ends, and its current is found by iteration.
"""

from dataclasses import replace

import numpy as np

from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.model import OPEN_BOTH
from pp_reconfig.grid.topology.graph import tree_of
from pp_reconfig.kernels import Complexes
from pp_reconfig.solvers.ac.circuit import GAIN, RATIO, Y, Z
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.solvers.ac.tree_layout import TOLERANCE_PU

_MOST_STEPS = 30
_PROBE = 1e-4  # of the whole demand
# Buses times cases, beyond which the many sweeps cost more than a moment.
_MOST_VALUES = 20_000


def solve_steps(flow: PowerFlow, settings: Settings) -> Flows:
    """The same as `flow.solve`, for a few states without added demand."""
    circuit = flow.circuit
    if circuit.has_zip or len(circuit.gen_buses) or circuit.demand.size > _MOST_VALUES:
        return flow.solve(settings)
    flows = Flows.empty(flow.grid, len(settings))
    for row in range(len(settings)):
        state = settings[[row]]
        chords = tree_of(flow.grid.graph, state.open_ends[0]).chords
        can_replace = len(chords) == 1 and all(rating.branch != chords[0] for rating in flow.grid.metered)
        own = _with_loop(flow, state, int(chords[0])) if can_replace else None
        flows[[row]] = flow.solve(state) if own is None else own
    return flows


def _with_loop(flow: PowerFlow, state: Settings, chord: int) -> Flows | None:
    circuit, ends, port = flow.circuit, flow.grid.branches.ends[chord], flow.circuit.port[chord, 0]
    open_ends, added = state.open_ends.copy(), np.zeros((1, *circuit.demand.shape), complex)
    open_ends[0, chord] = OPEN_BOTH
    tree = replace(state, open_ends=open_ends, added_demand=added)
    delivered = np.zeros(len(circuit.demand), complex)
    probe, gaps = _PROBE * (np.abs(circuit.demand).sum(axis=1).max() or 1.0), []
    v: Complexes = np.zeros((len(delivered), 2), complex)
    for step in range(_MOST_STEPS):
        into = np.c_[port[Y] * v[:, 0] + port[GAIN] * delivered, -delivered]
        added[:] = 0
        np.add.at(added[0].T, ends, (v * into.conj()).T)
        if (phasors := flow.phasors(tree)) is None:
            return None
        before, v = v, phasors[0][:, ends]
        gaps.append(port[RATIO] * v[:, 0] - port[Z] * delivered - v[:, 1])
        if max(np.abs(gaps[-1]).max(), np.abs(v - before).max()) < TOLERANCE_PU / 10 and step > 2:
            return _metered(flow, tree, chord, v, into)
        if step == 1:
            delivered += probe
        elif step > 1:
            if not (z_loop := (gaps[1] - gaps[2]) / probe).all():
                return None
            delivered += gaps[-1] / z_loop
    return None


def _metered(flow: PowerFlow, tree: Settings, chord: int, v: Complexes, into: Complexes) -> Flows:
    circuit, flows, size = flow.circuit, flow.solve(tree), np.abs(into)
    flows.loss_mw[0] += circuit.loss_mw_per_pu[chord] * (v * into.conj()).real.sum(axis=1)
    flows.current_ka[0, :, chord] = (size * circuit.ka_per_pu[chord]).max(axis=1)
    rated = size * np.abs(v) if circuit.rated_by_power[chord] else size
    flows.loading_percent[0, :, chord] = (rated * circuit.percent_per_pu[chord]).max(axis=1)
    return flows
