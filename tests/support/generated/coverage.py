"""What a net holds, read from its tables and not from what the generator meant to put there."""

from support.oracle import is_radial, supplied_buses, ties_across_shifts
from support.versions import ZIP_COLUMNS

from .untidy import OPTIONS, TABLES

PLAIN_TABLES = ("sgen", "storage", "ward", "xward", "motor", "asymmetric_load", "asymmetric_sgen")
TAP_KINDS = ("Ratio", "Symmetrical", "Ideal")


def features(net):
    """The names out of FEATURES that apply to the net."""
    return {name for name, applies in CHECKS.items() if applies(net)}


def _switches_per_line(net, only_open=False):
    switches = net.switch[(net.switch.et == "l") & ~(net.switch.closed & only_open)]
    return set(switches.element.value_counts().reindex(net.line.index, fill_value=0))


def _bus_switches(net, *, ohmic, closed):
    switch = net.switch
    return switch[(switch.et == "b") & ((switch.z_ohm > 0) == ohmic) & (switch.closed == closed)]


def _fused_pairs(net):
    fusing = _bus_switches(net, ohmic=False, closed=True)
    return [set(ends) for ends in zip(fusing.bus, fusing.element, strict=True)]


def _tapped(net):
    return net.trafo[(net.trafo.tap_pos - net.trafo.tap_neutral).abs() > 0]


def _has_tap(kind, side):
    return lambda net: ((_tapped(net).tap_changer_type == kind) & (_tapped(net).tap_side == side)).any()


def _gen_buses(net):
    return net.gen.bus[net.gen.in_service & ~net.gen.slack]


def _zip_buses(net):
    return set(net.load.bus[net.load.in_service & net.load[ZIP_COLUMNS].any(axis=1)])


def _unlike_bus_kv(net, table, kv_column, bus_column):
    return (net[table][kv_column].to_numpy() != net.bus.vn_kv[net[table][bus_column]].to_numpy()).any()


def _has_parallel_rows(net):
    ends = [frozenset(pair) for pair in zip(net.line.from_bus, net.line.to_bus, strict=True)]
    return len(set(ends)) < len(ends)


def _is_shuffled(net):
    relabelled = all(net[table].empty or net[table].index.min() > 0 for table in TABLES)
    return relabelled and not net.bus.index.is_monotonic_increasing


def _is_partly_set(table, column):
    return column in table and table[column].notna().any() and table[column].isna().any()


CHECKS = {
    "no_switches": lambda net: net.switch.empty and not net.line.in_service.all(),
    "line_without_switch": lambda net: len(net.switch) and 0 in _switches_per_line(net),
    "line_with_one_switch": lambda net: 1 in _switches_per_line(net),
    "line_with_two_switches": lambda net: 2 in _switches_per_line(net),
    "open_one_end": lambda net: 1 in _switches_per_line(net, only_open=True),
    "open_both_ends": lambda net: 2 in _switches_per_line(net, only_open=True),
    "ideal_switch": lambda net: len(_bus_switches(net, ohmic=False, closed=True)),
    "ideal_tie": lambda net: len(_bus_switches(net, ohmic=False, closed=False)),
    "ohmic_switch": lambda net: len(_bus_switches(net, ohmic=True, closed=True)),
    "ohmic_tie": lambda net: len(_bus_switches(net, ohmic=True, closed=False)),
    "spare_trafo": lambda net: ((net.switch.et == "t") & ~net.switch.closed).any(),
    "capacitance": lambda net: net.line.c_nf_per_km.any(),
    "conductance": lambda net: net.line.g_us_per_km.any(),
    "parallel": lambda net: (net.line.parallel > 1).any(),
    "df": lambda net: (net.line.df < 1).any(),
    "parallel_rows": _has_parallel_rows,
    **{f"tap_{kind.lower()}_{side}": _has_tap(kind, side) for kind in TAP_KINDS for side in ("hv", "lv")},
    "tap_unset": lambda net: (~_tapped(net).tap_changer_type.isin(TAP_KINDS)).any(),
    "shift_150": lambda net: ((net.trafo.shift_degree == 150) & (net.trafo.vn_lv_kv > 1)).any(),
    "iron_loss": lambda net: net.trafo.pfe_kw.any(),
    "rated_kv": lambda net: _unlike_bus_kv(net, "trafo", "vn_hv_kv", "hv_bus"),
    "coupler": lambda net: any(pair <= set(net.trafo.lv_bus) for pair in _fused_pairs(net)),
    "lv_load": lambda net: (net.bus.vn_kv[net.load.bus] < 1).any(),
    "trafo3w": lambda net: len(net.trafo3w),
    "t3_switch": lambda net: ((net.switch.et == "t3") & ~net.switch.closed).any(),
    "second_ext_grid": lambda net: net.ext_grid.in_service.sum() > 1,
    "slack_gen": lambda net: (net.gen.slack & net.gen.in_service).any(),
    "gen": lambda net: len(_gen_buses(net)),
    "two_gens": lambda net: _gen_buses(net).duplicated().any(),
    **{table: lambda net, table=table: net[table].in_service.any() for table in PLAIN_TABLES},
    "shunt": lambda net: (net.shunt.step > 1).any() and _unlike_bus_kv(net, "shunt", "vn_kv", "bus"),
    "impedance": lambda net: len(net.impedance),
    "non_reciprocal": lambda net: (net.impedance.rft_pu != net.impedance.rtf_pu).any(),
    "zip": _zip_buses,
    "zip_fused": lambda net: any(pair <= _zip_buses(net) for pair in _fused_pairs(net)),
    "zip_beside_gen": lambda net: _zip_buses(net) & set(_gen_buses(net)),
    "scaling": lambda net: (net.load.scaling != 1).any(),
    "out_of_service": lambda net: not net.load.in_service.all(),
    "line_out_of_service": lambda net: len(net.switch) and not net.line.in_service.all(),
    "dead_bus": lambda net: not net.bus.in_service[[*net.line.from_bus, *net.line.to_bus]].all(),
    "dead_island": lambda net: len(set(net.bus.index[net.bus.in_service]) - supplied_buses(net)) > 1,
    "f_hz": lambda net: net.f_hz != 50,
    "sn_mva": lambda net: net.sn_mva != 1,
    **{option: lambda net, option=option: option in net.user_pf_options for option in OPTIONS},
    "shuffled": _is_shuffled,
    "meshed": lambda net: not is_radial(net),
    "unlike_shift": ties_across_shifts,
    "voltage_limits": lambda net: _is_partly_set(net.bus, "min_vm_pu"),
    "loading_limits": lambda net: _is_partly_set(net.line, "max_loading_percent"),
}
FEATURES = frozenset(CHECKS)
