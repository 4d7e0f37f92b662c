"""The gap of `bound=True` for losses: after its first solve, and in the end."""

import time

import pp_reconfig as pr
from benchmarks.common import load, markdown, skipped
from pp_reconfig.search.conic.relaxation import Relaxation

# The gap to reach in percent, within a minute. The other nets show that the method is not made for these.
TARGETS = {"fukui_tepco": 1, "mv_oberrhein": 2, "case533mt_lo": 2.5}
OTHERS = ("case33bw", "tpc94", "bus119", "bus136", "bus415", "bus880", "mv_oberrhein_generation", "1-MV-urban--0-sw")


def first_bound(net):
    """That of the first pass; one that keeps loops closed may follow."""
    problems = []
    pr.reconfigure(net, lambda problem, rng: problems.append(problem), progress=False)
    return Relaxation(problems[0], "This benchmark").solve().bound


def table():
    header = ["Net", "Buses", "Best, kW", "Bound, kW", "First gap, %", "Gap, %", "Target, %", "Solves", "CPU s"]
    rows = []
    for name in (*TARGETS, *OTHERS):
        if (net := load(name)) is None:
            rows.append(skipped(name, header))
            continue
        first = first_bound(net)
        pr.reconfigure(net, max_evaluations=3, progress=False)  # loads the kernels
        started = time.process_time()
        result = pr.reconfigure(net, bound=True, progress=False)
        took, value, details = time.process_time() - started, result.objective_value, result.details
        kw = (f"{1000 * mw:.2f}" for mw in (value, result.lower_bound))
        gaps = (f"{100 * gap:.2f}" for gap in (1 - first / value, details["gap"]))
        rows.append([name, len(net.bus), *kw, *gaps, TARGETS.get(name, ""), details["bound_solves"], f"{took:.1f}"])
    return markdown(header, rows)
