"""Nets, clocks and tables for the benchmarks."""

import time
import warnings

import pandapower as pp
import pytest

import pp_reconfig as pr
from support.shared import record_net, shared_net

RECORDS = ("bus119", "bus202", "bus415", "bus880", "bus10476")
UNSHIPPED = dict.fromkeys(RECORDS, record_net) | dict.fromkeys(("fukui_tepco", "spanish_lv_6"), shared_net)


def load(name):
    """None for a net that may not be shipped, where it is absent."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return UNSHIPPED.get(name, pr.networks.load)(name)
    except pytest.skip.Exception:
        return None


def seconds(function, repeats=3, clock=time.perf_counter):
    """The best of several runs, by the wall clock unless another is given."""
    times = []
    for _ in range(repeats):
        started = clock()
        function()
        times.append(clock() - started)
    return min(times)


def in_turns(functions, rounds, clock=time.perf_counter):
    """The best time of each. Taking turns lets all of them meet the quick spells of a shared machine."""
    times = [{name: seconds(function, 1, clock) for name, function in functions.items()} for _ in range(rounds)]
    return {name: min(each[name] for each in times) for name in functions}


def runpp_seconds(net):
    """Warm, with numba, and without lightsim2grid."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return seconds(lambda: pp.runpp(net, lightsim2grid=False), repeats=8)


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def skipped(name, header):
    return [name, "skipped: the net is absent", *[""] * (len(header) - 2)]
