"""Writing a switch state back to a net."""

import numpy as np
import pandas as pd
from pandapower import create_sgens, create_shunts, pandapowerNet

from pp_reconfig.adapter.cells import adding_rows
from pp_reconfig.adapter.validation import BUS_COLUMNS, flags, require_net
from pp_reconfig.errors import InputError
from pp_reconfig.grid.flows import Settings
from pp_reconfig.kernels import Bools
from pp_reconfig.wording import listing

# What decides whether a switch state is still radial and supplies the same buses.
WIRING = {
    "bus": (),
    **{table: BUS_COLUMNS[table] for table in ("line", "trafo", "trafo3w", "impedance", "ext_grid")},
    "switch": ("bus", "element", "et"),
}


def write_devices(net: pandapowerNet, closed: Bools) -> None:
    """`closed` follows the row order of `net`: switches, then lines."""
    net.switch["closed"] = closed[: len(net.switch)].copy()
    net.line["in_service"] = closed[len(net.switch) :].copy()


def write_additions(net: pandapowerNet, settings: Settings, row: int, case: int) -> None:
    """Add an sgen or a shunt wherever the candidate adds demand or admittance."""
    if settings.added_demand is not None and len(at := np.flatnonzero(added := settings.added_demand[row, case])):
        mva = -net.sn_mva * added[at]
        with adding_rows(net, "sgen"):
            create_sgens(net, net.bus.index[at], p_mw=mva.real, q_mvar=mva.imag)
    if settings.added_shunt is not None and len(at := np.flatnonzero(added := settings.added_shunt[row, case])):
        # Left to itself, create_shunts may align the buses' voltages by label, and so mix them up.
        mva, vn_kv = net.sn_mva * added[at], net.bus.vn_kv.to_numpy()[at]
        with adding_rows(net, "shunt"):
            create_shunts(net, net.bus.index[at], p_mw=mva.real, q_mvar=-mva.imag, vn_kv=vn_kv)


def apply_state(net: pandapowerNet, studied: pandapowerNet, closed: Bools, operable: Bools) -> None:
    """Give `net` the device states found for `studied`, or raise and leave it as it is.

    Loads and other values may differ. The wiring may not, nor the state of anything that was not operable.
    """
    require_net(net)
    n_switch = len(studied.switch)
    ours = {"switch": operable[:n_switch], "line": operable[n_switch:]}
    for table, columns in WIRING.items():
        _require_same_rows(net, studied, table)
        if studied[table].empty:
            continue
        rows = net[table].index.get_indexer(studied[table].index)
        flag = "closed" if table == "switch" else "in_service"
        for column in (*columns, flag):
            now = flags(net, table, flag) if column == flag else net[table][column].to_numpy(object)
            then = studied[table][column].to_numpy()
            differs = now[rows] != then
            if column == flag and table in ours:
                differs &= ~ours[table]
            if differs.any():
                at = differs.argmax()
                index = studied[table].index[at]
                raise misfit(f"{table} {index} has {column} = {now[rows[at]]}, but had {then[at]}")
    in_net_order = [
        pd.Series(states, studied[table].index).loc[net[table].index].to_numpy(bool)
        for table, states in (("switch", closed[:n_switch]), ("line", closed[n_switch:]))
    ]
    write_devices(net, np.concatenate(in_net_order))


def _require_same_rows(net: pandapowerNet, studied: pandapowerNet, table: str) -> None:
    now, then = net[table].index, studied[table].index
    if len(missing := then.difference(now)):
        raise misfit(f"{table} {listing(missing)} is missing")
    if len(added := now.difference(then)):
        raise misfit(f"{table} {listing(added)} is new")
    if not now.is_unique:
        raise misfit(f"net.{table} repeats an index")


def misfit(
    reason: str, remedy: str = "Apply it to the net that it was found for, or search again on this one."
) -> InputError:
    return InputError(f"This result does not fit this net: {reason}. Nothing was changed. {remedy}")
