"""From a net's short-circuit data to `FaultData`."""

import numpy as np
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.phases import conductors, converted, has_matrix, line_matrices, numbers, scratch_copy
from pp_reconfig.adapter.internals.sequences import short_circuit_values
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.grid.model import OPEN_BOTH, Grid
from pp_reconfig.grid.phases import ALL_PHASES, FaultData
from pp_reconfig.grid.topology.graph import supplied_buses
from pp_reconfig.wording import listing

_NEEDED = {"ext_grid": ("s_sc_max_mva", "rx_max"), "gen": ("vn_kv", "sn_mva", "xdss_pu", "rdss_ohm", "cos_phi")}


def read_faults(net: pandapowerNet, grid: Grid) -> FaultData:
    """As `calc_sc` has it for the largest current. Converters, which it takes as current sources, are left out."""
    scratch, n_line = scratch_copy(net), len(net.line)
    for table, columns in _NEEDED.items():
        for column in columns:
            if (faulty := scratch[table].in_service.to_numpy(bool) & np.isnan(numbers(net[table], column))).any():
                raise InputError(f"{table} {listing(net[table].index[faulty])}: a fault level needs {column}. Set it.")
    if (is_skewed := grid.branches.z[:, 0] != grid.branches.z[:, 1]).any():
        table, label = grid.branch_name(is_skewed.argmax())
        raise UnsupportedError(f"{table} {label} differs by direction. A fault level needs it the same both ways.")
    is_between_live_buses = net.impedance[["from_bus", "to_bus"]].isin(net.bus.index[net.bus.in_service].tolist())
    scratch.impedance["in_service"] &= is_between_live_buses.all(axis=1)
    own_z, own_tap, y = converted(short_circuit_values, scratch)
    z, tap = np.array(grid.branches.z[:, 0]), np.ones(grid.n_branch)
    z[: len(own_z)], tap[: len(own_z)] = own_z, own_tap
    if (rows := np.flatnonzero(has_matrix(net))).size:
        matrices = line_matrices(net, grid)[rows]
        z[rows] = matrices.trace(axis1=1, axis2=2) / 2 - matrices.sum(axis=(1, 2)) / 6  # self less mutual, over 3
    is_unused = grid.branches.stuck_open == OPEN_BOTH
    z[is_unused], tap[is_unused] = 1.0, 1.0
    if not np.isfinite(z).all():
        table, label = grid.branch_name(np.isfinite(z).argmin())
        raise InputError(f"{table} {label}: its data gives no finite impedance for a fault level.")
    if not np.isfinite(y).all():
        raise InputError("A machine lacks short-circuit data. Correct the net until calc_sc takes it.")
    is_lateral = np.r_[conductors(net) != ALL_PHASES, np.zeros(grid.n_branch - n_line, bool)]
    is_watched = supplied_buses(grid.graph, grid.found_open_ends | is_lateral)
    is_watched[len(net.bus) :] = False
    return FaultData(z, tap, y, is_watched)
