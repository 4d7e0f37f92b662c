"""A small untidy net, and a result of each kind on it. The saved samples fit this net, so it must stay as it is."""

import copy
from functools import cache

import pandapower as pp
import pandas as pd

import pp_reconfig as pr
from support.generated.blank import blank_net

RATES = {"line_failure_rate_per_km_year": 0.1, "line_repair_h": 4, "trafo_failure_rate_per_year": 0}
LONG_ID = 2**60 + 1


def town():
    """A transformer feeds a ring of five lines. The indices have gaps, and some columns are the user's own."""
    return copy.deepcopy(_town())


@cache
def _town():
    net, buses = blank_net(), [10, 20, 30, 40, 50]
    net.name = "Süd <b>"
    pp.create_bus(net, 110.0, index=7, name="Grid")
    pp.create_buses(net, 5, 20.0, index=buses, name=["Station", "Mill", "=Farm", "Dairy", "Dairy"])
    pp.create_ext_grid(net, 7, vm_pu=1.0)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_step_percent": 1.5, "tap_pos": 0}
    pp.create_transformer_from_parameters(net, 7, 10, 25, 110, 20, 0.3, 12, 14, 0.07, tap_changer_type="Ratio", **taps)
    ends, lines = list(zip(buses, buses[1:] + buses[:1], strict=True)), [15, 14, 13, 12, 11]
    pp.create_lines_from_parameters(net, *zip(*ends, strict=True), 4.0, 0.3, 0.2, 0.0, 0.3, index=lines)
    at, on = [bus for pair in ends for bus in pair], [line for line in lines for _ in "ab"]
    pp.create_switches(net, at, on, "l", index=range(100, 110), type=["CB", *["LBS"] * 8, "CB"])
    net.switch["name"] = [f"S{k}" for k in range(10)]
    net.switch["closed"] = [True] * 9 + [False]
    pp.create_loads(net, buses[1:], p_mw=[1, 1, 1, 1.2], q_mvar=0.5, index=[3, 2, 9, 4])
    limits = {"min_p_mw": 0.0, "max_p_mw": 0.3, "min_q_mvar": -0.2, "max_q_mvar": 0.2}
    pp.create_sgen(net, 30, 0.3, index=5, name="Roof", controllable=True, **limits)
    pp.create_shunt(net, 40, q_mvar=-0.3, step=0, max_step=3, index=8)
    for table in ("sgen", "load"):
        net[table]["asset"] = [LONG_ID + k for k in range(len(net[table]))]
        net[table]["built"] = pd.Timestamp("2019-05-04")
    return net


DAY = pr.Scenarios(hours=[8, 16], load_factor=[0.5, 1.0])
#: Each study whose result can be applied, with some of what `apply` takes.
APPLICABLE = {
    "reconfigure": (pr.reconfigure, [{}]),
    "optimise": (
        lambda net: pr.optimise(net, [pr.Switches(), pr.Taps(), pr.Discrete("shunt", "step", {8: range(4)})]),
        [{}],
    ),
    "switch_to": (lambda net: pr.switch_to(net, close={"switch": [109]}, open={"switch": [106]}), [{}]),
    "uncertain": (lambda net: pr.reconfigure(net, uncertainty=pr.Uncertainty(load=0.1)), [{}]),
    "dispatch": (lambda net: pr.reconfigure(net, dispatch=True, scenarios=DAY), [{}, {"scenario": 1}, {"scenario": 0}]),
    "restore": (lambda net: pr.restore(net, {"line": [14]}), [{}]),
    "restore_trafo": (lambda net: pr.restore(net, {"trafo": [0]}), [{}]),
    "plan_outage": (lambda net: pr.plan_outage(net, {"line": [14]}), [{}]),
    "pareto": (lambda net: pr.reconfigure_pareto(net, method="exhaustive"), [{"point": 0}, {"point": 1}, {}]),
    "place_dg": (
        lambda net: pr.place_dg(net, [0.5, 1], ["losses", "operations"], "exhaustive", reconfigure=True),
        [{"point": 0}, {"point": 1}, {}],
    ),
    "hosting": (pr.hosting_capacity, [{"bus": 50}, {"bus": "Mill"}]),
    "hosting_load": (lambda net: pr.hosting_capacity(net, [30, 50], "load", reconfigure=True), [{"bus": 50}]),
    "hosting_together": (lambda net: pr.hosting_capacity(net, [20, 50], together=True), [{}]),
    "place_switches": (lambda net: pr.place_switches(net, 2, **RATES), [{}, {"count": 1}]),
    "select_controls": (lambda net: pr.select_controls(net, contingencies=[]), [{"max_on": 3}, {"max_on": 1}, {}]),
}
OTHERS = {
    "n_minus_1": pr.n_minus_1,
    "reliability": lambda net: pr.reliability(net, **RATES),
    "loadability": pr.loadability,
    "intervals": lambda net: pr.interval_power_flow(net, pr.Uncertainty(load=0.1)),
    "topology": pr.check_topology,
    "compare": lambda net: pr.compare(net, ["nsga2"], seeds=2, max_evaluations=20),
    "capacity_fronts": lambda net: pr.capacity_fronts(net, [1.0], "exhaustive"),
}


@cache
def result_of(kind):
    return (OTHERS[kind] if kind in OTHERS else APPLICABLE[kind][0])(town())
