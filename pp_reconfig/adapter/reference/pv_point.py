"""Puts one point of a PV curve into pandapower's own power-flow equations.

Its Newton method cannot serve here: the Jacobian is singular at a nose, it leaves out how loads depend on the
voltage, and it never releases a gen from a Q limit.
"""

import numpy as np
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.capability import held_p_mw
from pp_reconfig.adapter.internals.equations import Equations, equations
from pp_reconfig.adapter.quiet import quiet
from pp_reconfig.kernels import Complexes, Floats, Ints

_VOLTAGE_TOLERANCE_PU = 2e-5  # set points on one node may differ by half of this
_POWER_TOLERANCE_PU = 1e-7
_ROUNDING = 1e-9  # times the admittance at the bus


def add_generation(net: pandapowerNet, added_p_mw: Floats) -> None:
    """To a scratch net. The growth ignores `max_p_mw`."""
    if added_p_mw.any():
        gen = net.gen
        p_mw = gen.p_mw.to_numpy(float)
        # A capability curve is read at p_mw, whatever enforce_p_lims makes of it.
        gen["min_p_mw"] = gen["max_p_mw"] = held_p_mw(net, "gen", p_mw) + added_p_mw
        gen["p_mw"] = p_mw + added_p_mw


def take_out(net: pandapowerNet, table: str, index: int) -> None:
    net[table].loc[index, "in_service"] = False


def solved_voltages(net: pandapowerNet) -> Complexes:
    return net.res_bus.vm_pu.to_numpy() * np.exp(1j * np.radians(net.res_bus.va_degree.to_numpy()))


def fault_at(net: pandapowerNet, v: Complexes) -> str | None:
    """Why the voltages, one per bus of the `Grid`, do not solve a scratch net; None where they do."""
    with quiet():
        theirs = equations(net)

    def name(bus: int) -> str:
        return f"bus {net.bus.index[bus]}" if bus < len(net.bus) else "the inner bus of an element"

    is_live = theirs.node >= 0
    if (differs := is_live == np.isnan(v)).any():
        return f"only one of the two has {name(differs.argmax())} supplied"
    buses, node = np.flatnonzero(is_live), theirs.node[is_live]
    at_nodes = _with_open_ends(theirs, node, v[is_live])
    vm = np.abs(at_nodes)
    lacking = at_nodes * (theirs.y @ at_nodes).conj() + theirs.demand(vm) - theirs.gen_p
    above = np.where(theirs.vm_set > 0, vm - theirs.vm_set, 0.0)
    least = np.where(above < -_VOLTAGE_TOLERANCE_PU, theirs.q_max, theirs.q_min)
    most = np.where(above > _VOLTAGE_TOLERANCE_PU, theirs.q_min, theirs.q_max)
    off = np.hypot(lacking.real, lacking.imag - np.clip(lacking.imag, least, most))
    is_unbalanced = ~(off <= _POWER_TOLERANCE_PU + _ROUNDING * np.abs(theirs.y.diagonal()))
    is_faulty = np.where(theirs.is_source, np.abs(above) > _VOLTAGE_TOLERANCE_PU, is_unbalanced)[node]
    if (is_faulty := is_faulty | (np.abs(at_nodes[node] - v[is_live]) > 10 * _VOLTAGE_TOLERANCE_PU)).any():
        at = is_faulty.argmax()
        return f"{name(buses[at])} is {net.sn_mva * off[node[at]]:.3g} MVA out of balance at {vm[node[at]]:.6f} pu"
    return None


def _with_open_ends(theirs: Equations, node: Ints, v: Complexes) -> Complexes:
    """pandapower gives each open end of a branch a node of its own, where no current flows."""
    from scipy.sparse.linalg import spsolve

    at_nodes = np.zeros(len(theirs.gen_p), complex)
    at_nodes[node] = v
    if len(ends := np.setdiff1d(np.arange(len(at_nodes)), node)):
        rows = theirs.y[ends]
        at_nodes[ends] = spsolve(rows[:, ends].tocsc(), -(rows @ at_nodes))
    return at_nodes
