"""The time of the reliability and restoration studies on mv_oberrhein and the CINELDI feeder, beside one runpp."""

import statistics
import warnings

import numpy as np
import pandapower as pp

import pp_reconfig as pr
from benchmarks.common import markdown, runpp_seconds, seconds
from pp_reconfig_plugins.objectives.reliability import Saidi
from support.shared import SHARED

DATA = {"line_failure_rate_per_km_year": 0.05, "line_repair_h": 6.0, "trafo_failure_rate_per_year": 0.0}
SEEDS = 10


def curve_row(name, net, **data):
    """SAIDI against 0 to 10 switches under remote control, with the median time of the seeds."""
    curves, times, units = [], [], []

    def run():
        curves.append(pr.place_switches(net, 10, seed=len(curves), progress=False, **data).sets.saidi_h)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(SEEDS):
            times.append(seconds(run, 1))
            units.append(runpp_seconds(net))
    best, took = np.min(curves, axis=0), statistics.median(times)
    alike = sum(np.allclose(curve, best, rtol=1e-9, atol=0) for curve in curves)
    figures = (f"{best[count]:.4f}" for count in (0, 2, 5, 10))
    return [name, *figures, f"{alike} of {SEEDS}", f"{took:.2f}", f"{took / min(units):.0f}"]


def curves_table():
    rows = [curve_row("mv_oberrhein", pr.networks.load("mv_oberrhein"), **DATA)]
    if (path := SHARED / "nets" / "cineldi_mv.json").exists():
        rows.append(curve_row("CINELDI", pp.from_json(path)))
    budgets = ["SAIDI as found, h", "2 switches", "5", "10"]
    return markdown(["`place_switches(count=10)`", *budgets, "Seeds with this curve", "s", "In calls of `runpp`"], rows)


def table() -> str:
    net = pr.networks.load("mv_oberrhein")
    unit = runpp_seconds(net)
    calls = {
        "`reliability`": lambda: pr.reliability(net, **DATA),
        '`reconfigure(objective="saidi")`': lambda: pr.reconfigure(net, objective=Saidi(**DATA)),
        "`restore`, line 0: ties suffice": lambda: pr.restore(net, {"line": [0]}),
        "`restore`, line 193: half the load fits": lambda: pr.restore(net, {"line": [193]}),
    }
    times = {name: seconds(call, 2) for name, call in calls.items()}
    times["`restoration_table(verify=False)`, 181 lines"] = seconds(lambda: pr.restoration_table(net, verify=False), 1)
    rows = [(name, f"{took:.2f}", f"{took / unit:.0f}") for name, took in times.items()]
    return "\n\n".join([markdown(["Call", "s", "In calls of `runpp`"], rows), curves_table()])
