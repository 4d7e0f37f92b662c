"""The front of losses against the load that single line faults leave off."""

import copy
import statistics

from pandapower import runpp

import pp_reconfig as pr
from benchmarks.common import load, markdown
from benchmarks.control import timed

SEEDS = 3
OBJECTIVES = ["losses", "unrestored_load"]


def state_row(title, net):
    """By `runpp` and `n_minus_1`, and not by the objective."""
    security = pr.n_minus_1(net, {"line": net.line.index}, operations=2, shed=False, progress=False)
    runpp(net)
    loss_kw = 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
    return [title, f"{loss_kw:.1f}", f"{security.unsupplied_mw:.1f}", f"{security.table.unsupplied_mw.max():.2f}"]


def applied(result, net, **keywords):
    result.apply(net := copy.deepcopy(net), **keywords)
    return net


def table(seeds=SEEDS):
    net = load("mv_oberrhein")
    pr.reconfigure_pareto(net, objectives=OBJECTIVES, max_evaluations=20, progress=False)  # loads the kernels
    fronts, rows = [], []
    for seed in range(seeds):
        result, took = timed(pr.reconfigure_pareto, net, objectives=OBJECTIVES, seed=seed, progress=False)
        solved = copy.deepcopy(net)
        unit = statistics.median(timed(runpp, solved, lightsim2grid=False)[1] for _ in range(15))
        ends = f"{1000 * result.front.losses.min():.1f}", f"{result.front.unrestored_load.min():.1f}"
        rows.append([seed, f"{result.evaluations:,}", len(result.front), *ends, f"{took:.0f}", f"{took / unit:,.0f}"])
        fronts.append(result)
    states = {
        "As found": copy.deepcopy(net),
        "Least loss": applied(pr.reconfigure(net, progress=False), net),
        "Secure end, seed 0": applied(fronts[0], net, point=fronts[0].front.unrestored_load.idxmin()),
    }
    header = ["Seed", "States", "Points", "Least loss, kW", "Least unrestored, MW", "s", "In runpp calls"]
    columns = ["State of mv_oberrhein", "Losses, kW", "Unrestored, MW", "Worst fault, MW"]
    return f"{markdown(header, rows)}\n\n{markdown(columns, [state_row(*each) for each in states.items()])}"
