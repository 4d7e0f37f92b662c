"""From a tidy net to a `Grid`: topology and labels from the tables, electrical values from pandapower."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.coverage import UNMODELLED_OPTIONS, UNMODELLED_TABLES
from pp_reconfig.adapter.internals.per_unit import PerUnitNet, per_unit
from pp_reconfig.adapter.internals.versions import ZIP_COLUMNS
from pp_reconfig.adapter.quiet import quiet
from pp_reconfig.adapter.validation import BUS_COLUMNS, checked_numbers, copy_tables, unusable_lines
from pp_reconfig.errors import InputError
from pp_reconfig.grid.model import OPEN_BOTH, OPEN_FROM, OPEN_TO, Branches, Buses, Cases, Devices, Grid, Kind
from pp_reconfig.kernels import Bools, Floats, Ints

_WINDINGS = ("hv", "mv", "lv")


def read_grid(net: pandapowerNet) -> Grid:
    """What `coverage` names as not modelled is left out; only its topology is kept."""
    values = electrical_values(net)
    branches = _branches(net, values)
    buses = _buses(net, values)
    devices = _devices(net, branches)
    _require_finite(branches)
    return Grid(
        sn_mva=float(net.sn_mva),
        buses=buses,
        branches=_with_dead_ends(net, branches, devices),
        devices=devices,
        cases=Cases(demand=values.demand[None], gen_p=values.gen_p[None], weights=np.ones(1)),
    )


def electrical_values(net: pandapowerNet) -> PerUnitNet:
    scratch = copy_tables(net, share_unused=True)
    for table in ("switch", *UNMODELLED_TABLES):
        if table in scratch and len(scratch[table]):
            scratch[table] = scratch[table].iloc[:0]
    for option in UNMODELLED_OPTIONS:
        scratch.user_pf_options.pop(option, None)
    if not (in_service := net.bus.in_service.to_numpy()).all():
        for table in ("ext_grid", "gen"):
            if len(net[table]):
                scratch[table]["in_service"] &= np.isin(net[table].bus, net.bus.index[in_service])
        scratch.bus["in_service"] = True
    try:
        with quiet():
            return per_unit(scratch)
    except Exception as error:  # pandapower raises UserWarning, KeyError and more on faulty data
        raise InputError(
            f"pandapower cannot prepare this net for a power flow ({type(error).__name__}: {error}). "
            "Correct the net until runpp takes it."
        ) from error


def _column(frame: pd.DataFrame, name: str) -> Floats:
    return frame[name].to_numpy(float) if name in frame else np.full(len(frame), np.nan)


def _limit(net: pandapowerNet, table: str, name: str, filler: float) -> Floats:
    """NaN where it is not set. pandapower writes `filler` into the rows that were given no limit."""
    values = checked_numbers(net, table, name) if name in net[table] else np.full(len(net[table]), np.nan)
    return np.where(values == filler, np.nan, values)


def _at(net: pandapowerNet, labels: Any) -> Ints:
    return net.bus.index.get_indexer(labels)


def _buses(net: pandapowerNet, values: PerUnitNet) -> Buses:
    n_all = len(values.vn_kv)

    def band(name: str, filler: float) -> Floats:
        return np.r_[_limit(net, "bus", name, filler), np.full(n_all - len(net.bus), np.nan)]

    source_degree, is_source, v_set = np.zeros(n_all), values.is_source.copy(), values.v_set.copy()
    grids = net.ext_grid[net.ext_grid.in_service.to_numpy(bool)]
    source_degree[_at(net, grids.bus)] = grids.va_degree
    if len(net.vsc):  # a converter may be all that feeds its AC island
        forming = _at(net, net.vsc.bus[net.vsc.in_service & (net.vsc.control_mode_ac == "slack")])
        is_source[forming], v_set[forming] = True, 1.0
    shares, rank = _zip_shares(net, n_all, values.options["voltage_depend_loads"])
    return Buses(
        label=net.bus.index.to_numpy(np.int64),
        vn_kv=values.vn_kv,
        is_source=is_source,
        v_set=v_set,
        source_degree=source_degree,
        q_min=values.q_min,
        q_max=values.q_max,
        shunt=values.shunt,
        iron_g=np.where(np.arange(n_all) >= len(net.bus), values.shunt.real, 0.0),
        zip_shares=shares,
        zip_rank=rank,
        min_vm_pu=band("min_vm_pu", 0.0),
        max_vm_pu=band("max_vm_pu", 2.0),
        min_vm_nminus1_pu=band("min_vm_nminus1_pu", 0.0),
        max_vm_nminus1_pu=band("max_vm_nminus1_pu", 2.0),
    )


def _zip_shares(net: pandapowerNet, n_all: int, applies: bool) -> tuple[Floats, Ints]:
    """As runpp has it: a bus takes the plain mean of its loads' shares, whatever their sizes."""
    shares, rank = np.zeros((n_all, 4)), np.full(n_all, -1)
    if applies:
        active = net.load[net.load.in_service.to_numpy(bool)]
        at = _at(net, active.bus)
        np.add.at(shares, at, active[list(ZIP_COLUMNS)].to_numpy(float) / 100)
        n_loads = np.bincount(at, minlength=n_all)
        shares /= np.maximum(n_loads, 1)[:, None]
        # runpp writes the shares in the order of this very set, so among fused buses the last one wins.
        written = _at(net, list(set(net.load["bus"])))
        rank[written] = np.where(n_loads[written] > 0, np.arange(len(written)), -1)
    return shares, rank


def _branches(net: pandapowerNet, values: PerUnitNet) -> Branches:
    line, trafo, trafo3w = net.line, net.trafo, net.trafo3w
    couplers = net.switch[net.switch.et.to_numpy(object) == "b"]
    frames = {
        Kind.LINE: [line],
        Kind.TRAFO: [trafo],
        Kind.TRAFO3W: [trafo3w] * 3,
        Kind.IMPEDANCE: [net.impedance],
        Kind.XWARD: [net.xward],
        Kind.SWITCH: [couplers],
        Kind.TCSC: [net.tcsc],
    }
    parts = [(kind, frame) for kind, repeats in frames.items() for frame in repeats]
    kind = np.concatenate([np.full(len(frame), kind, np.uint8) for kind, frame in parts])
    is_line, is_trafo, is_trafo3w = kind == Kind.LINE, kind == Kind.TRAFO, kind == Kind.TRAFO3W

    own_ends = np.c_[
        _at(net, np.r_[couplers.bus, net.tcsc.from_bus]), _at(net, np.r_[couplers.element, net.tcsc.to_bus])
    ]
    ends = np.r_[values.ends, own_ends]
    ohm = np.r_[np.fmax(_column(couplers, "z_ohm"), 0.0), np.zeros(len(net.tcsc))]
    angle = np.arctan2(1.0, values.options["switch_rx_ratio"])
    own_z = ohm * np.exp(1j * angle) * net.sn_mva / values.vn_kv[own_ends[:, 0]] ** 2
    z = np.r_[values.z, np.c_[own_z, own_z]]
    y = np.r_[values.y, np.zeros((len(own_z), 2))]
    tap = np.r_[values.tap, np.ones(len(own_z))]

    # A line's in_service flag is a device. Any other branch that is out of service stays out.
    stuck = np.concatenate(
        [
            ~frame.in_service.to_numpy(bool) if kind not in (Kind.LINE, Kind.SWITCH) else np.zeros(len(frame), bool)
            for kind, frame in parts
        ]
    )
    stuck[is_line] = unusable_lines(net)
    z[stuck], y[stuck], tap[stuck] = 1.0, 0.0, 1.0

    shift = np.zeros(len(kind))
    shift[is_trafo] = trafo.shift_degree
    shift[is_trafo3w] = np.r_[np.zeros(len(trafo3w)), trafo3w.shift_mv_degree, trafo3w.shift_lv_degree]
    by_power = (is_trafo | is_trafo3w) & (values.options["trafo_loading"] == "power")

    def limit(name: str) -> Floats:
        own = np.concatenate([_limit(net, table, name, 0.0) for table in ("line", "trafo", *["trafo3w"] * 3)])
        return np.r_[own, np.full(len(kind) - len(own), np.nan)]

    return Branches(
        kind=kind,
        label=np.concatenate([frame.index.to_numpy(np.int64) for _, frame in parts]),
        ends=ends,
        z=z,
        y=y,
        tap=tap,
        length_km=np.r_[_column(line, "length_km"), np.zeros(len(kind) - len(line))],
        shift_degree=np.nan_to_num(shift),
        stuck_open=(stuck * OPEN_BOTH).astype(np.uint8),
        stays_charged=np.full(len(kind), not values.options["neglect_open_switch_branches"]),
        percent_per_pu=_percent_per_pu(net, kind, values.vn_kv[ends], by_power),
        rated_by_power=by_power,
        max_loading_percent=limit("max_loading_percent"),
        max_loading_percent_nminus1=limit("max_loading_percent_nminus1"),
    )


def _percent_per_pu(net: pandapowerNet, kind: Ints, bus_kv: Floats, by_power: Bools) -> Floats:
    line, trafo, trafo3w = net.line, net.trafo, net.trafo3w
    rated_mva, rated_kv = np.full(bus_kv.shape, np.nan), bus_kv.copy()
    rows = kind == Kind.LINE
    rated_ka = _column(line, "max_i_ka") * _column(line, "df") * _column(line, "parallel")
    rated_mva[rows] = np.sqrt(3) * bus_kv[rows] * rated_ka[:, None]
    rows = kind == Kind.TRAFO
    rated_mva[rows] = (_column(trafo, "sn_mva") * _column(trafo, "df") * _column(trafo, "parallel"))[:, None]
    rated_kv[rows] = np.c_[_column(trafo, "vn_hv_kv"), _column(trafo, "vn_lv_kv")]
    for side, windings in zip(_WINDINGS, np.flatnonzero(kind == Kind.TRAFO3W).reshape(3, -1), strict=True):
        outer = int(side != "hv")
        rated_mva[windings, outer] = _column(trafo3w, f"sn_{side}_mva")
        rated_kv[windings, outer] = _column(trafo3w, f"vn_{side}_kv")
    with np.errstate(all="ignore"):
        percent = 100 * net.sn_mva / rated_mva * np.where(by_power[:, None], 1.0, rated_kv / bus_kv)
    return np.where(np.isfinite(percent) & (percent > 0), percent, 0.0)


def _devices(net: pandapowerNet, branches: Branches) -> Devices:
    switch, n_line = net.switch, len(net.line)
    et, element, at = switch.et.to_numpy(object), switch.element.to_numpy(np.int64), _at(net, switch.bus)
    branch, opens = np.zeros(len(switch), np.int64), np.full(len(switch), OPEN_BOTH, np.uint8)
    branch[et == "b"] = np.flatnonzero(branches.kind == Kind.SWITCH)
    for code, kind in (("l", Kind.LINE), ("t", Kind.TRAFO), ("t3", Kind.TRAFO3W)):
        if not (rows := et == code).any():
            continue
        frame = net[kind.table]
        position = frame.index.get_indexer(element[rows])
        if kind == Kind.TRAFO3W:
            sides = frame[list(BUS_COLUMNS["trafo3w"])].to_numpy()[position]
            position += len(frame) * (sides == switch.bus.to_numpy()[rows, None]).argmax(axis=1)
        branch[rows] = np.flatnonzero(branches.kind == kind)[position]
        ends = branches.ends[branch[rows]]
        # A switch at neither end counts as runpp counts it: at a line's from end, a transformer's low side.
        at_to = ends[:, 1] == at[rows] if kind == Kind.LINE else ends[:, 0] != at[rows]
        opens[rows] = np.where(at_to, OPEN_TO, OPEN_FROM)
    types = [text.strip().lower() if isinstance(text, str) else "" for text in switch.get("type", [""] * len(switch))]
    of_type = np.array(types + [""] * n_line, str)
    return Devices(
        is_switch=np.arange(len(switch) + n_line) < len(switch),
        label=np.r_[switch.index.to_numpy(np.int64), net.line.index.to_numpy(np.int64)],
        branch=np.r_[branch, np.arange(n_line)],
        opens=np.r_[opens, np.full(n_line, OPEN_BOTH, np.uint8)],
        closed=np.r_[switch.closed.to_numpy(bool), net.line.in_service.to_numpy(bool)],
        is_breaker=of_type == "cb",
        is_fuse=of_type == "fuse",
        is_disconnector=of_type == "ds",
    )


def _with_dead_ends(net: pandapowerNet, branches: Branches, devices: Devices) -> Branches:
    """A line to a bus that is out of service stays charged; any other branch only behind an open switch."""
    dead_bus = np.flatnonzero(~net.bus.in_service.to_numpy())
    if not len(dead_bus):
        return branches
    dead_ends = np.isin(branches.ends, dead_bus) @ np.array([OPEN_FROM, OPEN_TO], np.uint8)
    switched_off = np.zeros(len(dead_ends), np.uint8)
    np.bitwise_or.at(switched_off, devices.branch[~devices.closed], devices.opens[~devices.closed])
    dead_ends[(branches.kind != Kind.LINE) & (dead_ends & ~switched_off > 0)] = OPEN_BOTH
    stays_charged = branches.stays_charged | ((dead_ends > 0) & (switched_off == 0))
    return replace(branches, stuck_open=branches.stuck_open | dead_ends, stays_charged=stays_charged)


def _require_finite(branches: Branches) -> None:
    faulty = ~np.isfinite(np.c_[branches.z, branches.y, branches.tap]).all(axis=1)
    if faulty.any():
        branch = faulty.argmax()
        raise InputError(
            f"{Kind(branches.kind[branch]).table} {branches.label[branch]}: its data gives no finite impedance "
            "or ratio. Look for NaN in its tap, temperature or leakage columns."
        )
