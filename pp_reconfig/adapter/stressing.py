"""Has pandapower solve one point of a PV curve."""

from typing import NamedTuple

import numpy as np
from pandapower import pandapowerNet

from pp_reconfig.adapter import reference
from pp_reconfig.kernels import Complexes, Floats


class Point(NamedTuple):
    """Per bus of the net."""

    vm_pu: Floats
    gen_q_mvar: Floats


def solve_point(net: pandapowerNet, added_gen_p_mw: Floats, v: Complexes) -> Point | None:
    """Solve a scratch net from the voltages `v`, with every gen holding its voltage there.

    runpp never releases a gen from a Q limit, so the limits are lifted, and the caller checks the outputs.
    """
    gen, at = net.gen, net.bus.index.get_indexer(net.gen.bus)
    if len(gen):
        if net.user_pf_options.get("enforce_p_lims"):
            low, high = (np.asarray(gen.get(name, np.nan), float) for name in ("min_p_mw", "max_p_mw"))
            gen["p_mw"] = np.fmin(np.fmax(gen.p_mw.to_numpy(float), low), high)
        gen["p_mw"] = gen.p_mw.to_numpy(float) + added_gen_p_mw
        gen["vm_pu"] = np.where(np.isnan(v[at]), gen.vm_pu, np.abs(v[at]))
        gen[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = np.nan
        gen["reactive_capability_curve"] = False
    start = np.where(np.isnan(v), 1.0, v)
    if not reference.run(net, init_vm_pu=np.abs(start), init_va_degree=np.angle(start, deg=True), max_iteration=50):
        return None
    q_mvar = np.nan_to_num(net.res_gen.q_mvar.to_numpy(float)) if len(gen) else np.zeros(0)
    return Point(net.res_bus.vm_pu.to_numpy(), np.bincount(at, q_mvar, len(net.bus)))


def take_out(net: pandapowerNet, table: str, index: int) -> None:
    net[table].loc[index, "in_service"] = False


def solved_voltages(net: pandapowerNet) -> Complexes:
    return net.res_bus.vm_pu.to_numpy() * np.exp(1j * np.radians(net.res_bus.va_degree.to_numpy()))
