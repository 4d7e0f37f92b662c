"""The share of the true front that each method finds, as the median of 10 seeds."""

from functools import partial

import numpy as np
import pandapower as pp

import pp_reconfig as pr
from benchmarks.common import markdown, seconds
from benchmarks.peers import pymoo_nsga2
from pp_reconfig.networks import rdmt34, rdmt123

METHODS = {"nsga2": "nsga2", "mepso": "mepso", "mots": "mots", "pymoo": pymoo_nsga2, "random": "random"}


def _renumbered(net):
    pp.toolbox.reindex_buses(net, dict(enumerate(np.random.default_rng(1).permutation(len(net.bus)))))
    net.bus = net.bus.sort_index()
    return net


def table() -> str:
    balanced = {"units_mw": [0.5, 0.75, 1.0], "max_evaluations": 3000}
    thesis = {"objectives": ["ilp", "isc3"], "evaluator": "three_phase"}
    cases = {
        "case33bw": (pr.networks.load("case33bw"), balanced),
        "case33bw, renumbered": (_renumbered(pr.networks.load("case33bw")), balanced),
        "rdmt34": (rdmt34(losses="thesis"), {"units_mw": [0.3, 0.6], "max_evaluations": 400, **thesis}),
        "rdmt123": (rdmt123(losses="thesis"), {"units_mw": [0.6, 1.2], "max_evaluations": 5000, **thesis}),
    }
    rows = []
    for name, (net, study) in cases.items():
        found = pr.compare(net, METHODS, **study)
        tests = (found.rank_test(metric)["random"].iloc[:3] for metric in ("pfp_percent", "hypervolume_ratio"))
        ours, theirs = (
            seconds(partial(pr.place_dg, net, method=METHODS[method], max_points=1, **study), 2)
            for method in ("nsga2", "pymoo")
        )
        shares = (f"{share:.0f} %" for share in found.table.pfp_percent)
        p_values = (", ".join(f"{p:.1g}" for p in test) for test in tests)
        rows.append([name, study["max_evaluations"], len(found.reference), *shares, *p_values, f"{theirs / ours:.1f}"])
    last = ["p of the share", "p of the hypervolume", "Time of pymoo / nsga2"]
    return markdown(["Case", "Evaluations", "True points", *METHODS, *last], rows)
