"""How far the default search depends on the seed, away from the least loss."""

import statistics
import time
from unittest.mock import patch

import numpy as np
import pandapower as pp

import pp_reconfig as pr
from benchmarks.common import load, markdown, runpp_seconds, skipped
from pp_reconfig.search.spaces import partial_supply
from support.generated import random_feeders
from support.nets import LIFTED

UNITS = [pr.NewUnits([(0, 2)] * 3), pr.Switches()]
# The net, the study, the factor from the objective to the unit shown, the seeds, and the arguments.
STUDIES = (
    ("case33bw", "three units, kW", 1000, 10, {"decisions": UNITS}),
    ("bw69", "three units, kW", 1000, 10, {"decisions": UNITS}),
    ("bus136", "`peak_loading`, %", 1, 10, {"objective": "peak_loading", "limits": LIFTED}),
    ("case533mt_lo", "`peak_loading`, %", 1, 10, {"objective": "peak_loading", "limits": LIFTED}),
    ("bus415", "`voltage_deviation`", 1, 10, {"objective": "voltage_deviation", "limits": LIFTED}),
    ("bus415", "losses with `min_vm_pu=0.957`, kW", 1000, 16, {"limits": pr.Limits(min_vm_pu=0.957)}),
)


def restorations_at_the_optimum(n_nets=24):
    hits = 0
    for seed in range(n_nets):
        net = random_feeders(seed, 18, 3)
        pp.runpp(net, numba=False)
        net.line["max_i_ka"] = 1.25 * net.res_line.i_ka.max()
        arguments = {"faults": {"line": net.res_line.i_ka.nlargest(2).index}, "verify": False, "progress": False}
        exact = pr.restoration_table(net, options={"effort": 10}, **arguments)
        with patch.object(partial_supply, "_MOST_LISTED", 1):
            found = pr.restoration_table(net, **arguments)
        columns = ["unsupplied_mw", "operations"]
        hits += np.isclose(found[columns], exact[columns], atol=1e-9).all(axis=1).sum()
    return f"The restoration search finds the optimum of {hits} faults of {2 * n_nets}."


def table():
    header = ["Net", "Study", "Best", "Worst", "Spread, %", "Seeds within the limits", "s", "In runpp calls"]
    rows = []
    for name, title, factor, n_seeds, arguments in STUDIES:
        if (net := load(name)) is None:
            rows.append(skipped(name, header))
            continue
        results, times = [], []
        for seed in range(n_seeds):
            started = time.perf_counter()
            results.append(pr.optimise(net, seed=seed, progress=False, **{"decisions": [pr.Switches()], **arguments}))
            times.append(time.perf_counter() - started)
        values, took = [factor * result.objective_value for result in results], statistics.median(times)
        spread = [f"{min(values):.5g}", f"{max(values):.5g}", f"{100 * (max(values) / min(values) - 1):.3f}"]
        feasible = f"{sum(result.feasible for result in results)}/{n_seeds}"
        rows.append([name, title, *spread, feasible, f"{took:.1f}", f"{took / runpp_seconds(net):.0f}"])
    return f"{markdown(header, rows)}\n\n{restorations_at_the_optimum()}"
