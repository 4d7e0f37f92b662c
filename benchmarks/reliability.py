"""CPU time of the reliability and restoration studies on mv_oberrhein, beside one runpp."""

import time

import pandapower as pp

import pp_reconfig as pr
from pp_reconfig_plugins.reliability import Saidi

DATA = {"line_failure_rate_per_km_year": 0.05, "line_repair_h": 6.0, "trafo_failure_rate_per_year": 0.0}


def _seconds(call, repeats=2):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def table() -> str:
    net = pr.networks.load("mv_oberrhein")
    unit = _seconds(lambda: pp.runpp(net, numba=False, lightsim2grid=False), 3)
    calls = {
        "`reliability`": lambda: pr.reliability(net, **DATA),
        '`reconfigure(objective="saidi")`': lambda: pr.reconfigure(net, objective=Saidi(**DATA)),
        "`restore`, line 0: ties suffice": lambda: pr.restore(net, {"line": [0]}),
        "`restore`, line 193: half the load fits": lambda: pr.restore(net, {"line": [193]}),
    }
    times = {name: _seconds(call) for name, call in calls.items()}
    times["`restoration_table(verify=False)`, 181 lines"] = _seconds(lambda: pr.restoration_table(net, verify=False), 1)
    lines = [f"| {name} | {seconds:.2f} | {seconds / unit:.0f} |" for name, seconds in times.items()]
    return "\n".join(["| Call | CPU, s | In calls of `runpp` |", "|---|---|---|", *lines])


if __name__ == "__main__":
    print(table())
