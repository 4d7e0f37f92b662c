"""Growth with the size of the net, and a full year of scenarios. Each row runs in a process of its own."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import pp_reconfig as pr
from benchmarks.common import load, markdown
from support.generated import random_feeders
from support.nets import LIFTED


def tied_copies(count):
    """Copies of the largest record system, or of a generated net, each tied to the next by three open lines."""
    net = load("bus10476") or random_feeders(0, 10_000, 260)
    offset, rng = net.bus.index.max() + 1, np.random.default_rng(0)
    one = {table: net[table] for table in ("bus", "line", "load", "sgen", "ext_grid")}
    for table, frame in one.items():
        buses = [column for column in ("bus", "from_bus", "to_bus") if column in frame]
        parts = [frame.assign(**{column: frame[column] + k * offset for column in buses}) for k in range(count)]
        if table == "bus":
            parts = [frame.set_axis(frame.index + k * offset) for k in range(count)]
        for k in range(1, count if table == "line" else 0):
            ends = [*rng.choice(one["load"].bus, (2, 3)), [(k - 1) * offset], [k * offset]]
            parts.append(frame[~frame.in_service].head(3).assign(from_bus=ends[0], to_bus=ends[1]))
        net[table] = pd.concat(parts, ignore_index=table != "bus")
    return net, {"limits": LIFTED}


def hourly_year(code):
    import simbench

    net = load(code)
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    hourly = {key: frame.iloc[::4] for key, frame in profiles.items()}
    return net, {"scenarios": pr.Scenarios.from_profiles(hourly, None, step_h=1.0)}


def measure(build, argument):
    net, arguments = build(argument)
    pr.reconfigure(net, max_evaluations=2, progress=False, **arguments)
    started = time.perf_counter()
    result = pr.reconfigure(net, progress=False, **arguments)
    took, peak_mb = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    losses = f"{1000 * result.before.loss_mw:.1f} to {1000 * result.after.loss_mw:.1f}"
    return [
        f"{len(net.bus):,}",
        len(arguments.get("scenarios", [0])),
        losses,
        len(result.plan),
        f"{took:.1f}",
        f"{peak_mb:.0f}",
    ]


def table():
    rows = []
    for title, build, argument in (
        ("One copy", tied_copies, 1),
        ("Ten tied copies", tied_copies, 10),
        ("1-MV-urban--0-sw, a year (a tree)", hourly_year, "1-MV-urban--0-sw"),
        ("1-MV-rural--0-sw, a year (parallel transformers)", hourly_year, "1-MV-rural--0-sw"),
    ):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            rows.append([title, *fresh.submit(measure, build, argument).result()])
    header = ["Study", "Buses", "Scenarios", "Mean losses, kW", "Operations", "s", "Peak memory, MB"]
    one, ten = (float(row[header.index("s")]) for row in rows[:2])
    return f"{markdown(header, rows)}\n\nTen times the buses take {ten / one:.1f} times the time."
