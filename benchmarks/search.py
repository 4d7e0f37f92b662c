"""A whole warm `reconfigure`, in calls of `runpp`, and its quality over seeds."""

import statistics
import time

import pp_reconfig as pr
from benchmarks.common import load, markdown, runpp_seconds, skipped
from support.nets import LIFTED

SEEDS = 10
# The best known losses in kW; for the real nets, what a plain descent reaches.
TARGETS = {
    "case33bw": 139.551,
    "bw69": 99.620,
    "tpc94": 469.878,
    "bus119": 869.730,
    "bus136": 280.193,
    "bus202": 511.177,
    "mv_oberrhein": 946.47,
    "mv_oberrhein_generation": 130.39,
    "1-MV-rural--0-sw": 154.78,
    "1-MV-semiurb--0-sw": 171.65,
    "1-MV-urban--0-sw": 247.85,
    "1-MV-comm--0-sw": 179.32,
    "spanish_lv_6": 6.298,
    "case533mt_lo": 252.956,
    "fukui_tepco": 2065.685,
    "bus415": 581.55,
    "bus880": 457.032,
    "bus10476": 8894.0,
}


def table():
    header = [
        "Net",
        "Buses",
        "Start, kW",
        "Best, kW",
        "Worst, kW",
        "Target, kW",
        "Seeds on target",
        "s",
        "In runpp calls",
    ]
    rows = []
    for name, target in TARGETS.items():
        if (net := load(name)) is None:
            rows.append(skipped(name, header))
            continue
        limits = None if name == "fukui_tepco" else LIFTED
        arguments = {"limits": limits, "switchable": "all" if name == "bus202" else "auto", "progress": False}
        pr.reconfigure(net, max_evaluations=3, **arguments)
        losses, times = [], []
        for seed in range(SEEDS):
            started = time.perf_counter()
            result = pr.reconfigure(net, seed=seed, **arguments)
            times.append(time.perf_counter() - started)
            losses.append(1000 * result.after.loss_mw)
        took, hits = statistics.median(times), sum(round(loss, 3) <= target for loss in losses)
        figures = [f"{kw:.3f}" for kw in (1000 * result.before.loss_mw, min(losses), max(losses))]
        rows.append(
            [name, len(net.bus), *figures, target, f"{hits}/{SEEDS}", f"{took:.2f}", f"{took / runpp_seconds(net):.0f}"]
        )
    return markdown(header, rows)
