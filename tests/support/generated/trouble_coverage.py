"""What a troubled net holds, read from its tables and its power flows and not from what the generator meant."""

from support.best_state import allowed_states, rank
from support.oracle import ties_across_shifts
from support.readings import MARGIN, MATERIAL

from .coverage import _bus_switches

STANDING = {
    f"{relief}_{kind}" for relief in ("mendable", "relievable", "hardly_relievable") for kind in ("voltage", "loading")
}


def troubles(meter):
    """The names out of TROUBLES that apply to the meter's net."""
    states = [state for state in allowed_states(meter.wiring) if rank(meter, state, MARGIN)]
    found = {name for name, applies in CHECKS.items() if applies(meter.net)}
    if meter.wiring.loops(meter.wiring.found):
        found.add("needless_ring" if states else "needed_ring")
    for limit, before in meter.broken(meter.wiring.found).items():
        least = min((meter.excess(state).get(limit, 0.0) for state in states), default=before)
        is_material = before - least >= MATERIAL[limit.quantity]
        relief = "mendable" if least <= 0 else "relievable" if is_material else "hardly_relievable"
        found.add(f"{relief}_{'voltage' if limit.element == 'bus' else 'loading'}")
    return found


def _is_set(table, column):
    return column in table and (table[column] > 0).any()


def _holds(table, column, value):
    return column in table and (table[column] == value).any()


def _line_switch_types(net):
    return [set(types) for _, types in net.switch[net.switch.et == "l"].groupby("element").type]


def _has_tie_open_at_disconnector(net):
    switch = net.switch[net.switch.et == "l"]
    is_disconnector = switch.type == "DS"
    return set(switch.element[is_disconnector & ~switch.closed]) & set(switch.element[~is_disconnector & switch.closed])


def _has_lv_tie(net):
    return (net.bus.vn_kv[net.switch.bus[(net.switch.et == "l") & ~net.switch.closed]] < 1).any()


def _has_lv_trafo_switch(net):
    return (net.bus.vn_kv[net.switch.bus[net.switch.et == "t"]] < 1).any()


def _rated_bus_switches(net, ohmic):
    return any(_is_set(_bus_switches(net, ohmic=ohmic, closed=closed), "in_ka") for closed in (True, False))


CHECKS = {
    "rated_line_switch": lambda net: _is_set(net.switch[net.switch.et == "l"], "in_ka"),
    "rated_trafo_switch": lambda net: _is_set(net.switch[net.switch.et == "t"], "in_ka"),
    "rated_ideal_switch": lambda net: _rated_bus_switches(net, ohmic=False),
    "rated_ohmic_switch": lambda net: _rated_bus_switches(net, ohmic=True),
    "rated_ext_grid": lambda net: _is_set(net.ext_grid, "max_p_mw"),
    "slack_gen_p_range": lambda net: _is_set(net.gen[net.gen.slack], "max_p_mw"),
    "slack_gen_sn_mva": lambda net: _is_set(net.gen[net.gen.slack], "sn_mva"),
    "nminus1_limit": lambda net: _is_set(net.line, "max_loading_percent_nminus1"),
    "band_filler": lambda net: _holds(net.bus, "min_vm_pu", 0.0) and _holds(net.bus, "max_vm_pu", 2.0),
    "loading_filler": lambda net: _holds(net.line, "max_loading_percent", 0.0),
    "lone_disconnector": lambda net: {"DS"} in _line_switch_types(net),
    "disconnector_beside_load_switch": lambda net: {"DS", "LBS"} in _line_switch_types(net),
    "tie_open_at_disconnector": _has_tie_open_at_disconnector,
    "breaker": lambda net: _holds(net.switch, "type", "CB"),
    "unlike_vector_groups": ties_across_shifts,
    "lv_tie_with_trafo_switches": lambda net: _has_lv_tie(net) and _has_lv_trafo_switch(net),
    "lv_tie_without_trafo_switches": lambda net: _has_lv_tie(net) and not _has_lv_trafo_switch(net),
    "gen_behind_short_cable": lambda net: net.line.to_bus[net.line.length_km <= 0.01].isin(net.gen.bus).any(),
    "parallel_ties": lambda net: net.switch[net.switch.et == "b"].duplicated(["bus", "element"]).any(),
    "sgen": lambda net: len(net.sgen),
    "priorities": lambda net: _is_set(net.load, "priority"),
}
TROUBLES = frozenset({*CHECKS, *STANDING, "needed_ring", "needless_ring"})
