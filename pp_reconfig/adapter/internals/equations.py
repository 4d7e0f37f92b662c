"""pandapower's own power-flow equations of a net in one switch state."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapower import pandapowerNet
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_bus, idx_gen
from pandapower.pypower.makeSbus import makeSbus
from pandapower.pypower.makeYbus import makeYbus

from pp_reconfig.adapter.internals.per_unit import resolve_options
from pp_reconfig.kernels import Bools, Complexes, Floats, Ints


@dataclass(frozen=True)
class Equations:
    """Per unit, and per node of pandapower's."""

    node: Ints  # per bus, in the order of `PerUnitNet`; -1 where unsupplied
    y: Any  # sparse
    demand: Callable[[Floats], Complexes]  # at given voltage magnitudes
    is_source: Bools
    vm_set: Floats  # 0 without a gen
    gen_p: Floats
    q_min: Floats
    q_max: Floats


def equations(net: pandapowerNet) -> Equations:
    """Of a scratch net, as a bare `runpp` would set them up."""
    options = resolve_options(net)
    net._pd2ppc_lookups = {"bus": None, "bus_dc": None, "ext_grid": None, "gen": None, "branch": None}
    _, ppci = _pd2ppc(net)
    bus, gen, lookups = ppci["bus"], ppci["gen"], net._pd2ppc_lookups
    inner = [lookups["aux"].get(table, []) for table in ("xward", "trafo3w")]
    node = lookups["bus"][np.concatenate([net.bus.index, *inner]).astype(np.int64)]
    gen_node = gen[:, idx_gen.GEN_BUS].astype(np.int64)
    vm_set = np.zeros(len(bus))
    vm_set[gen_node] = gen[:, idx_gen.VG]

    def of_gens(column: int) -> Floats:
        return np.bincount(gen_node, gen[:, column], len(bus)) / net.sn_mva

    unlimited = np.where(vm_set > 0, np.inf, 0.0)
    return Equations(
        node=np.where(node < len(bus), node, -1),
        y=makeYbus(net.sn_mva, bus, ppci["branch"])[0].tocsr(),
        demand=lambda vm: -makeSbus(net.sn_mva, bus, gen[:0], vm if options["voltage_depend_loads"] else None),
        is_source=bus[:, idx_bus.BUS_TYPE] == idx_bus.REF,
        vm_set=vm_set,
        gen_p=of_gens(idx_gen.PG),
        q_min=of_gens(idx_gen.QMIN) if options["enforce_q_lims"] else -unlimited,
        q_max=of_gens(idx_gen.QMAX) if options["enforce_q_lims"] else unlimited,
    )
