"""What in a net the array model leaves out, and what a user should know about the rest."""

import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.grid.model import Grid, Kind
from pp_reconfig.kernels import Ints
from pp_reconfig.wording import counted, listing

_FACTS_TABLES = ("svc", "ssc", "tcsc")
_DC_TABLES = ("dcline", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc", "line_dc", "load_dc", "source_dc")
UNMODELLED_TABLES = _FACTS_TABLES + _DC_TABLES
UNMODELLED_OPTIONS = ("tdpf", "distributed_slack")


def _in_service(net: pandapowerNet, table: str) -> pd.Index:
    frame = net.get(table)
    if frame is None or frame.empty:
        return pd.Index([])
    return frame.index[frame.in_service.to_numpy(bool)]


def runs_controllers(net: pandapowerNet) -> bool:
    return bool(net.user_pf_options.get("run_control")) and len(_in_service(net, "controller")) > 0


def unmodelled(net: pandapowerNet) -> tuple[str, ...]:
    """One phrase for each thing that only `runpp` can solve."""
    found = [
        f"{table} {listing(rows)} ({'FACTS' if table in _FACTS_TABLES else 'DC'})"
        for table in UNMODELLED_TABLES
        if len(rows := _in_service(net, table))
    ]
    found += [f"the option {name} in user_pf_options" for name in UNMODELLED_OPTIONS if net.user_pf_options.get(name)]
    if runs_controllers(net):
        found.append(f"controller {listing(_in_service(net, 'controller'))} (run_control is set)")
    return tuple(found)


def unsupplied_buses(net: pandapowerNet, grid: Grid) -> Ints:
    return grid.buses.label[~grid.live[: len(net.bus)] & net.bus.in_service.to_numpy()]


def remarks(net: pandapowerNet, grid: Grid) -> tuple[str, ...]:
    notes = []
    if len(idle := _in_service(net, "controller")) and not runs_controllers(net):
        notes.append(
            f"As in a plain runpp, controller {listing(idle)} did not act. To run controllers, call "
            'pandapower.set_user_pf_options(net, run_control=True) and pass evaluator="runpp".'
        )
    for table in ("trafo", "trafo3w"):
        frame = net[table]
        if len(frame) and {"tap_pos", "tap_neutral", "tap_changer_type"} <= set(frame):
            off_neutral = pd.to_numeric(frame.tap_pos - frame.tap_neutral, errors="coerce").fillna(0) != 0
            has_type = frame.tap_changer_type.isin(("Ratio", "Symmetrical", "Ideal", "Tabular"))
            if len(rows := frame.index[off_neutral & ~has_type & frame.in_service]):
                notes.append(
                    f"As in runpp, tap_pos has no effect on {table} {listing(rows)}: tap_changer_type is not set."
                )
    branches = grid.branches
    is_line = branches.kind == Kind.LINE
    if len(rows := branches.label[is_line & ~branches.percent_per_pu.any(axis=1) & (branches.stuck_open == 0)]):
        notes.append(f"The loading of line {listing(rows)} is not checked: max_i_ka or df is not positive.")
    if len(dead := unsupplied_buses(net, grid)):
        notes.append(f"No supply as found, and left so: {counted(len(dead), 'bus', 'buses')} ({listing(dead)}).")
    return tuple(notes)
