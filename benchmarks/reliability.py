"""The time of the reliability and restoration studies on mv_oberrhein, beside one runpp."""

import pp_reconfig as pr
from benchmarks.common import markdown, runpp_seconds, seconds
from pp_reconfig_plugins.objectives.reliability import Saidi

DATA = {"line_failure_rate_per_km_year": 0.05, "line_repair_h": 6.0, "trafo_failure_rate_per_year": 0.0}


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
    return markdown(["Call", "s", "In calls of `runpp`"], rows)
