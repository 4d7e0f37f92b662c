"""pandapower's own per-unit values of a net."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapower import pandapowerNet, runpp
from pandapower.auxiliary import _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen

from pp_reconfig.kernels import Bools, Complexes, Floats, Ints

BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance", "xward")


@dataclass(frozen=True)
class PerUnitNet:
    """pandapower's own per-unit values.

    Buses: those of the net, then one per xward, then one per three-winding transformer.
    Branches: `BRANCH_TABLES` in order, with all high, then middle, then low windings of `trafo3w`.
    """

    options: dict[str, Any]
    vn_kv: Floats
    is_source: Bools
    v_set: Complexes
    demand: Complexes
    shunt: Complexes
    gen_p: Floats
    q_min: Floats
    q_max: Floats
    ends: Ints
    z: Complexes
    y: Complexes
    tap: Complexes


def per_unit(net: pandapowerNet) -> PerUnitNet:
    """Convert a scratch net that has no switches and all its buses in service, so nothing is fused."""
    options = resolve_options(net)
    net._options = {**options, "check_connectivity": False, "voltage_depend_loads": False}
    net._pd2ppc_lookups = {"bus": None, "bus_dc": None, "ext_grid": None, "gen": None, "branch": None}
    ppc, _ = _pd2ppc(net)
    lookups = net._pd2ppc_lookups
    inner = [lookups["aux"].get(table, []) for table in ("xward", "trafo3w")]
    row = lookups["bus"][np.concatenate([net.bus.index, *inner]).astype(np.int64)]
    position = np.argsort(row)
    bus, branch, gen = ppc["bus"][row], ppc["branch"].real, ppc["gen"]
    gen_bus = position[gen[:, idx_gen.GEN_BUS].astype(np.int64)]

    def of_gens(column: int) -> Floats:
        return np.bincount(gen_bus, gen[:, column], len(row)) / net.sn_mva

    def pair(real: int, imaginary: int) -> Complexes:
        return branch[:, real] + 1j * branch[:, imaginary]

    is_source = bus[:, idx_bus.BUS_TYPE] == idx_bus.REF
    v_set = np.zeros(len(row), complex)
    v_set[gen_bus] = gen[:, idx_gen.VG]
    v_set[is_source] *= np.exp(1j * np.radians(bus[is_source, idx_bus.VA]))
    unlimited = np.full(len(row), np.inf)
    z, y = pair(idx_brch.BR_R, idx_brch.BR_X), pair(idx_brch.BR_G, idx_brch.BR_B)
    ratio = np.where(branch[:, idx_brch.TAP] == 0, 1.0, branch[:, idx_brch.TAP])
    return PerUnitNet(
        options=options,
        vn_kv=bus[:, idx_bus.BASE_KV],
        is_source=is_source,
        v_set=v_set,
        demand=(bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]) / net.sn_mva,
        shunt=(bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) / net.sn_mva,
        gen_p=of_gens(idx_gen.PG),
        q_min=of_gens(idx_gen.QMIN) if options["enforce_q_lims"] else -unlimited,
        q_max=of_gens(idx_gen.QMAX) if options["enforce_q_lims"] else unlimited,
        ends=position[branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(np.int64)],
        z=np.c_[z, z + pair(idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM)],
        y=np.c_[y, y + pair(idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM)] / 2,
        tap=ratio * np.exp(1j * np.radians(branch[:, idx_brch.SHIFT])),
    )


def resolve_options(net: pandapowerNet) -> dict[str, Any]:
    """What a bare `runpp(net)` would use: its defaults, overruled by `user_pf_options`."""
    parameters = inspect.signature(runpp).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    # Working out the starting voltage, which plays no part here, would take longer than all the rest.
    _init_runpp_options(net, **defaults, passed_parameters={}, numba=False, lightsim2grid=False, init_vm_pu=1.0)
    return dict(net._options)
