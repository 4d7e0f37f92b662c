"""The time of the continuation power flow, beside lightsim2grid's where that is installed."""

import tracemalloc
import warnings

import pandapower.networks

import pp_reconfig as pr
from benchmarks.common import seconds
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.networks import brazil107_silva, ieee14_silva, silva_study
from pp_reconfig.studies.stability.margins import Margins

# The case, and how many curves make a batch.
CASES = {"case14": 200, "case118": 40, "case300": 20, "case1354pegase": 3, "case2869pegase": 1}


def milliseconds(function, repeats=3):
    return 1000 * seconds(function, repeats)


def peer_ms(net, lambda_max):
    try:
        from lightsim2grid.continuationPowerflow import ContinuationPowerFlow
        from lightsim2grid.network import init_from_pandapower
    except ImportError:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer = ContinuationPowerFlow(init_from_pandapower(net))
    # It is told where to look, and gets the faster of its two step rules.
    return min(milliseconds(lambda a=adapt: peer.run(1.2 * lambda_max, adapt_step=a)) for adapt in (False, True))


def curve_row(name, count):
    net = getattr(pandapower.networks, name)()
    margins = Margins(NetModel(net), "load_and_gen")
    batch, lambda_max = margins.found[[0] * count], margins.intact.lambda_max
    ours, theirs = milliseconds(lambda: margins.continuation.noses(batch)) / count, peer_ms(net, lambda_max)
    call = milliseconds(lambda: pr.loadability(net, "load_and_gen"), 2)
    tracemalloc.start()
    pr.loadability(net, "load_and_gen")
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    peer = "- | -" if theirs is None else f"{theirs:.3g} | {ours / theirs:.2f}"
    return f"| {name} | {lambda_max:.4f} | {ours:.3g} | {peer} | {call:.0f} | {peak_mb:.1f} |"


def table() -> str:
    lines = [
        "| Net | lambda_max | Curve of a batch, ms | lightsim2grid, ms | Ratio | `loadability`, ms | Peak, MB |",
        "|---|---|---|---|---|---|---|",
        *(curve_row(name, count) for name, count in CASES.items()),
        "",
        "| Study | s | Silva (2020), serial, s |",
        "|---|---|---|",
    ]
    for net, published in ((ieee14_silva(), "6,136"), (brazil107_silva(), "19,907")):
        pr.select_controls(net, [0], [])  # loads the kernels
        took = milliseconds(lambda net=net: pr.select_controls(net, **silva_study(net)), 1) / 1000
        lines.append(f"| `select_controls`, {net.name} | {took:.1f} | {published} |")
    took = milliseconds(lambda: pr.screen_contingencies(net), 1) / 1000
    return "\n".join([*lines, f"| `screen_contingencies`, all 171 outages of {net.name} | {took:.1f} | - |"])
