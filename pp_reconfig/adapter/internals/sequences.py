"""pandapower's own values for sequence networks and short circuits."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.auxiliary import _add_ppc_options, _add_sc_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_bus_sc
from pandapower.shortcircuit.ppc_conversion import _init_ppc

from pp_reconfig.adapter.internals.per_unit import resolve_options
from pp_reconfig.adapter.internals.versions import HOLDS_ALL_LIMITS, OLD_TRAFO_SEQUENCES
from pp_reconfig.kernels import Complexes, Floats, Ints

# The column of a bus, that of both ends of a branch, and that of what its second end has more.
_END_ADMITTANCES = (
    (idx_bus.GS, idx_brch.BR_G, idx_brch.BR_G_ASYM),
    (idx_bus.BS, idx_brch.BR_B, idx_brch.BR_B_ASYM),
)
_OPEN_PU = 1e20


class TrafoSequences(NamedTuple):
    z: Complexes  # (sequence, trafo)
    y: Complexes  # (sequence, trafo, end)
    tap: Complexes


def trafo_sequences(net: pandapowerNet) -> TrafoSequences:
    """The transformers of a scratch net as `runpp_3ph` models them."""
    net._options = {**resolve_options(net), "mode": "pf_3ph", "check_connectivity": False}
    net._options |= {"voltage_depend_loads": False, "calculate_voltage_angles": True}
    rows, ends = {}, _own_buses(net) if OLD_TRAFO_SEQUENCES else None
    for sequence in (1, 2, 0):
        ppc = _pd2ppc(net, sequence)[0]
        rows[sequence] = ppc["branch"].real[slice(*net._pd2ppc_lookups["branch"]["trafo"])]
    if ends is not None:
        _take_earthing(rows[0], ppc["bus"][net._pd2ppc_lookups["bus"][ends]].real, net.sn_mva)
    column = np.array([rows[sequence] for sequence in range(3)]).transpose(2, 0, 1)
    y = column[idx_brch.BR_G] + 1j * column[idx_brch.BR_B]
    y_to = y + column[idx_brch.BR_G_ASYM] + 1j * column[idx_brch.BR_B_ASYM]
    tap = np.where(column[idx_brch.TAP] == 0, 1.0, column[idx_brch.TAP]) * np.exp(
        1j * np.radians(column[idx_brch.SHIFT])
    )
    # Its base power is that of one phase.
    return TrafoSequences(
        (column[idx_brch.BR_R] + 1j * column[idx_brch.BR_X]) / 3, np.stack([y, y_to], -1) * 3 / 2, tap
    )


def _own_buses(net: pandapowerNet) -> Ints:
    """Moves each transformer to a pair of buses that hold nothing else, and gives them as (end, trafo)."""
    old = net.trafo[["hv_bus", "lv_bus"]].to_numpy().T
    new = net.bus.index.max() + 1 + np.arange(old.size).reshape(old.shape)
    net.bus = pd.concat([net.bus, net.bus.loc[old.ravel()].set_axis(new.ravel())])
    net.trafo["hv_bus"], net.trafo["lv_bus"] = new
    return new


def _take_earthing(branch: Floats, bus: Floats, sn_mva: float) -> None:
    """Moves the zero-sequence paths to earth from the buses to the branches. One that is off passes nothing."""
    for at_bus, own, extra in _END_ADMITTANCES:
        high, low = 2 * bus[:, :, at_bus] / sn_mva
        high = high * np.where(branch[:, idx_brch.TAP] == 0, 1.0, branch[:, idx_brch.TAP]) ** 2
        branch[:, own] += high
        branch[:, extra] += low - high
    branch[np.ix_(branch[:, idx_brch.BR_STATUS] == 0, [idx_brch.BR_R, idx_brch.BR_X])] = _OPEN_PU


def short_circuit_values(net: pandapowerNet) -> tuple[Complexes, Floats, Complexes]:
    """Branch impedances and ratios, and bus admittances, of `calc_sc(case="max")`; ordered as in `PerUnitNet`."""
    net._options = {}
    fixed = {"calculate_voltage_angles": False, "trafo_model": "pi", "check_connectivity": False, "recycle": None}
    starts = {"init_vm_pu": "flat", "init_va_degree": "flat", "enforce_q_lims": False}
    starts |= {"enforce_p_lims": False} if HOLDS_ALL_LIMITS else {}
    _add_ppc_options(net, mode="sc", switch_rx_ratio=2, **fixed, **starts)
    unwanted = dict.fromkeys(("kappa", "ip", "ith", "branch_results", "return_all_currents", "inverse_y"), False)
    fault = {"fault": "3ph", "case": "max", "lv_tol_percent": 10, "tk_s": 1.0, "r_fault_ohm": 0.0, "x_fault_ohm": 0.0}
    _add_sc_options(net, topology="auto", kappa_method="C", use_pre_fault_voltage=False, **unwanted, **fault)
    # Its check of connectivity, which would drop what is unsupplied as found, sets this otherwise.
    net["_is_elements_final"] = {table: net[table].in_service.to_numpy(bool) for table in ("gen", "ward", "xward")}
    ppc, lookups = _init_ppc(net)[0], net._pd2ppc_lookups
    inner = [lookups["aux"].get(table, []) for table in ("xward", "trafo3w")]
    branch = ppc["branch"].real
    _add_end_admittances(ppc["bus"], branch[slice(*lookups["branch"].get("impedance", (0, 0)))], net.sn_mva)
    bus = ppc["bus"][lookups["bus"][np.concatenate([net.bus.index, *inner]).astype(np.int64)]]
    return _corrected(bus, branch, net.sn_mva)


def _add_end_admittances(bus: Floats, impedances: Floats, sn_mva: float) -> None:
    """`calc_sc` drops the shunt parts of other branches but keeps these. No switch parts them from their buses."""
    for at_bus, own, extra in _END_ADMITTANCES:
        for end, value in ((idx_brch.F_BUS, impedances[:, own]), (idx_brch.T_BUS, impedances[:, [own, extra]].sum(1))):
            half = impedances[:, idx_brch.BR_STATUS] * value * sn_mva / 2
            np.add.at(bus[:, at_bus], impedances[:, end].astype(np.int64), half)


def _corrected(bus: Floats, branch: Floats, sn_mva: float) -> tuple[Complexes, Floats, Complexes]:
    """With the factor K_G on the generators. K_T is in the transformers' impedances already."""
    y = np.asarray(bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS], complex)
    y_gen = np.nan_to_num(bus[:, idx_bus_sc.GS_GEN] + 1j * bus[:, idx_bus_sc.BS_GEN])
    y += y_gen * (1 / np.nan_to_num(bus[:, idx_bus_sc.K_G], nan=1.0) - 1)
    tap = np.where(branch[:, idx_brch.TAP] == 0, 1.0, branch[:, idx_brch.TAP])
    return branch[:, idx_brch.BR_R] + 1j * branch[:, idx_brch.BR_X], tap, y / sn_mva
