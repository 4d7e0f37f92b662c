"""The time of outage plans and of the N-1 study on mv_oberrhein, beside one runpp."""

import copy

from pandapower import runpp

import pp_reconfig as pr
from benchmarks.common import load, markdown
from benchmarks.control import timed

ROUNDS = 3


def table():
    net = load("mv_oberrhein")
    lines, scratch = {"line": net.line.index}, copy.deepcopy(net)
    calls = {
        "`switch_to`, one open point moved": lambda: pr.switch_to(net, {"switch": [107]}, {"switch": [153]}),
        "`plan_outage`, line 62: two ties share the load": lambda: pr.plan_outage(net, {"line": [62]}),
        "`plan_outage`, trafo 114: most load stays off": lambda: pr.plan_outage(net, {"trafo": [114]}),
        "`n_minus_1(verify=False)`, 181 lines": lambda: pr.n_minus_1(net, lines, verify=False, progress=False),
        "The same with `operations=2`": lambda: pr.n_minus_1(net, lines, operations=2, verify=False, progress=False),
    }
    units, times = [], dict.fromkeys(calls, float("inf"))
    for _ in range(ROUNDS):
        for name, call in calls.items():
            times[name] = min(times[name], timed(call)[1])
            units.append(timed(runpp, scratch, lightsim2grid=False)[1])
    rows = [(name, f"{took:.2f}", f"{took / min(units):.0f}") for name, took in times.items()]
    return markdown(["Call", "s", "In calls of `runpp`"], rows)
