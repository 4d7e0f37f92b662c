"""The hosting capacity of every bus, beside a bisection on power-grid-model's batch. Each row has its own process."""

import logging
import multiprocessing
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import pp_reconfig as pr
from benchmarks.common import load, markdown, runpp_seconds
from benchmarks.control import timed
from benchmarks.hosting_peer import Bisection

LIMITS = pr.Limits(min_vm_pu=0.9, max_vm_pu=1.06, max_loading_percent=100.0)
BUSES_OF_A_YEAR = 3


def one_point(name):
    import pandapower.networks

    return getattr(pandapower.networks, name)(), None, None


def simbench_year(code):
    import simbench

    net = load(code)
    sun = net.profiles["renewables"].filter(like="PV").iloc[:, 0].to_numpy()
    return net, simbench.get_absolute_values(net, profiles_instead_of_study_cases=True), sun / sun.max()


def measure(build, name):
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    net, profiles, sun = build(name)
    given = {"limits": LIMITS, "progress": False}
    pr.hosting_capacity(net, net.load.bus.iloc[:1], **given)  # loads the kernels
    if profiles is not None:
        given |= {"scenarios": pr.Scenarios.from_profiles(profiles, 24), "unit_factor": sun}
    runs = [timed(pr.hosting_capacity, net, **given) for _ in range(1 if profiles else 3)]
    ours, took = runs[0][0].res_bus.p_mw.dropna(), min(each for _, each in runs)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    buses = ours.index[np.linspace(0, len(ours) - 1, BUSES_OF_A_YEAR).astype(int)] if profiles else ours.index
    theirs, their_time = timed(Bisection(net, LIMITS, profiles, sun).capacities, buses)
    gap = np.abs(theirs / ours[buses] - 1)
    assert gap.max() < 0.01, f"{name}: the peer differs by {gap.max():.1%} at bus {gap.idxmax()}"
    return [
        f"{len(net.bus):,}",
        f"{1 if sun is None else len(sun):,}",
        f"{took:.2f}",
        f"{took / runpp_seconds(net):.0f}",
        f"{their_time * len(ours) / len(buses) / took:.0f}",
        f"{100 * gap.median():.2f}, {100 * gap.max():.2f}",
        f"{peak_mb:.0f}",
    ]


def table():
    rows = []
    for build, name in (
        (one_point, "mv_oberrhein"),
        (one_point, "lv_schutterwald"),
        (simbench_year, "1-MV-rural--0-sw"),
    ):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            rows.append([name, *fresh.submit(measure, build, name).result()])
    header = ["Net", "Buses", "Steps", "s", "In `runpp` calls", "Bisection / ours", "Median and largest gap, %"]
    return markdown([*header, "Peak memory, MB"], rows)
