"""The ratings of a net's switches and sources, and how much of them a solved net uses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_reconfig.adapter.validation import checked_numbers
from pp_reconfig.grid.model import CLOSED, OPEN_TO, Grid, Kind
from pp_reconfig.grid.ratings import Rating, Reads
from pp_reconfig.grid.topology.graph import components, loops_within, tree_of
from pp_reconfig.kernels import Bools, Complexes, Floats, Ints, frozen
from pp_reconfig.wording import listing

# Converters write a billion MW where a format has no word for "unlimited".
_UNLIMITED = 1e8
_SIDES = {
    "line": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
    "impedance": ("from", "to"),
    "tcsc": ("from", "to"),
}


def read_ratings(net: pandapowerNet, grid: Grid) -> tuple[tuple[Rating, ...], tuple[str, ...]]:
    """The ratings, those of line switches first, and a note on any that cannot be checked."""
    devices, in_ka = grid.devices, _numbers(net, "switch", "in_ka")
    rated = np.flatnonzero(in_ka > 0)
    unknown = rated[_current_is_unknown(grid)[devices.branch[rated]]] if len(rated) else rated
    ratings = [
        Rating(
            "switch",
            int(devices.label[device]),
            "in_ka",
            Reads.LINE_CURRENT if grid.branches.kind[devices.branch[device]] == Kind.LINE else Reads.END_CURRENT,
            1 / in_ka[device],
            branch=int(devices.branch[device]),
            end=int(devices.opens[device] == OPEN_TO),
        )
        for device in np.setdiff1d(rated, unknown)
    ]
    note = (
        f"in_ka of switch {listing(devices.label[unknown])} is not checked: it has no impedance, and lies on a loop "
        "of such switches or between two held voltages, so its current is not defined. Give it a z_ohm."
    )
    return (*sorted(ratings, key=lambda rating: rating.reads), *_of_sources(net, grid)), (note,) * bool(len(unknown))


def _numbers(net: pandapowerNet, table: str, column: str) -> Floats:
    if column not in net[table] or net[table].empty:
        return np.full(len(net[table]), np.nan)
    values = checked_numbers(net, table, column)
    return np.where(np.abs(values) < _UNLIMITED, values, np.nan)


def _fused(grid: Grid) -> tuple[Bools, Ints]:
    is_closed = grid.graph.is_ideal & (grid.found_open_ends == CLOSED)
    return is_closed, components(grid.n_bus, grid.branches.ends[is_closed])


def _current_is_unknown(grid: Grid) -> Bools:
    is_closed, _ = _fused(grid)
    held = frozen(np.flatnonzero(grid.buses.v_set != 0), np.int32)
    return loops_within(grid.graph._replace(sources=held), is_closed) if is_closed.any() else is_closed


def _of_sources(net: pandapowerNet, grid: Grid) -> Iterator[Rating]:
    columns = {"ext_grid": ("max_p_mw",), "gen": ("max_p_mw", "min_p_mw", "sn_mva")}
    values = {(table, name): _numbers(net, table, name) for table, names in columns.items() for name in names}
    if np.isnan(np.concatenate(list(values.values()))).all():
        return
    group = _fused(grid)[1]
    bus = {table: net.bus.index.get_indexer(net[table].bus) for table in columns}
    runs = {table: net[table].in_service.to_numpy(bool) & grid.buses.is_source[bus[table]] for table in columns}
    runs["gen"] &= net.gen.slack.to_numpy(bool)
    set_point = (net.gen.p_mw * net.gen.scaling).to_numpy(float) / grid.sn_mva
    for table, names in columns.items():
        for row in np.flatnonzero(runs[table]):
            beside = {other: runs[other] & (group[bus[other]] == group[bus[table][row]]) for other in columns}
            own = {name: float(values[table, name][row]) for name in names}
            size = float(np.nanmax(np.abs([*own.values(), 0.0]))) or grid.sn_mva
            for name, value in own.items():
                if np.isnan(value) or (name == "sn_mva" and value <= 0):
                    continue
                scale = {"sn_mva": 1 / (value or 1.0), "min_p_mw": -1 / size}.get(name, 1 / (abs(value) or size))
                yield Rating(
                    table,
                    int(net[table].index[row]),
                    name,
                    Reads.APPARENT_POWER if name == "sn_mva" else Reads.ACTIVE_POWER,
                    scale,
                    scale * value,
                    buses=np.flatnonzero(group == group[bus[table][row]]),
                    n_sources=int(sum(rows.sum() for rows in beside.values())),
                    slack_p=float(set_point[beside["gen"]].sum()),
                )


def usage_by_runpp(net: pandapowerNet, grid: Grid, open_ends: Ints, end_ka: Floats) -> Floats:
    """`Flows.usage` of a solved net. `end_ka` holds the (branch, end) currents of its transformers."""
    if any(each.reads == Reads.END_CURRENT and grid.branches.kind[each.branch] == Kind.SWITCH for each in grid.metered):
        end_ka = end_ka + _bus_switch_ka(net, grid, open_ends)[:, None]
    readings = []
    for rating in grid.metered:
        if rating.reads == Reads.END_CURRENT:
            readings.append(end_ka[rating.branch, rating.end])
        else:
            p_mw, q_mvar = (net[f"res_{rating.element}"].at[rating.label, name] for name in ("p_mw", "q_mvar"))
            readings.append(p_mw if rating.reads == Reads.ACTIVE_POWER else np.hypot(p_mw, q_mvar))
    return np.nan_to_num(readings) * [rating.scale for rating in grid.metered]


def _bus_switch_ka(net: pandapowerNet, grid: Grid, open_ends: Ints) -> Floats:
    """Per branch. runpp gives no current for a switch without impedance, so Kirchhoff's law does."""
    leaving: Complexes = np.zeros(grid.n_bus, complex)

    def add(buses: Any, results: Any, side: str, rows: Any = slice(None)) -> None:
        p_mw, q_mvar = (results[name].to_numpy(float)[rows] for name in (f"p{side}_mw", f"q{side}_mvar"))
        np.add.at(leaving, net.bus.index.get_indexer(buses)[rows], np.nan_to_num(p_mw + 1j * q_mvar))

    add(net.bus.index, net.res_bus, "")
    for table, sides in _SIDES.items():
        for side in sides if len(net[table]) else ():
            add(net[table][f"{side}_bus"], net[f"res_{table}"], f"_{side}")
    is_coupler = net.switch.et.to_numpy(object) == "b"
    add(net.switch.bus, net.res_switch, "_from", is_coupler)
    add(net.switch.element, net.res_switch, "_to", is_coupler)

    current = np.zeros(grid.n_branch)
    current[grid.branches.kind == Kind.SWITCH] = np.nan_to_num(net.res_switch.i_ka.to_numpy(float)[is_coupler])
    tree, vm_pu = tree_of(grid.graph, open_ends), net.res_bus.vm_pu.to_numpy()
    below = tree.order[len(grid.graph.sources) :]
    for bus in below[grid.graph.is_ideal[tree.up[below]]][::-1]:
        leaving[tree.parent[bus]] += leaving[bus]
        current[tree.up[bus]] = abs(leaving[bus]) / (np.sqrt(3) * grid.buses.vn_kv[bus] * vm_pu[bus])
    return current
