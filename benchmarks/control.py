"""Taps as a decision, and searches with running controllers."""

import copy
import statistics
import time

import simbench
from pandapower import control, runpp
from pandapower.control.controller.DERController import QModels

import pp_reconfig as pr
from benchmarks.common import load, markdown

SEEDS = 10
BAND = pr.Limits(min_vm_pu=0.95, max_vm_pu=1.05)
# Above the voltage at the neutral tap, so that every candidate has to move its taps.
DEAD_BAND = 1.03, 1.05
Q_OF_V = {"vm_points_pu": (0.94, 0.98, 1.04, 1.08), "q_points_pu": (0.33, 0, 0, -0.33)}


def timed(call, *arguments, **keywords):
    started = time.process_time()
    return call(*arguments, **keywords), time.process_time() - started


def taps_row(name):
    net, decisions = load(name), [pr.Switches(), pr.Taps()]
    pr.optimise(net, decisions, limits=BAND, progress=False)  # loads the kernels
    runs, units = [], []
    for seed in range(SEEDS):
        runs.append(timed(pr.optimise, net, decisions, limits=BAND, seed=seed, progress=False))
        units += [timed(runpp, copy.deepcopy(net), lightsim2grid=False)[1] for _ in range(2)]
    losses, took = [1000 * run.after.loss_mw for run, _ in runs], statistics.median(took for _, took in runs)
    figures = (f"{kw:.2f}" for kw in (1000 * runs[0][0].before.loss_mw, min(losses), max(losses)))
    return [name, *figures, f"{took:.2f}", f"{took / min(units):.0f}"]


def regulated(net):
    net.trafo["tap_changer_type"] = "Ratio"
    for trafo in net.trafo.index:
        control.DiscreteTapControl(net, trafo, *DEAD_BAND)
    return net


def running_row(title, net, rounds, **given):
    def search(runs):
        return timed(pr.reconfigure, net, run_control=runs, limits=pr.Limits(max_vm_pu=1.1), progress=False, **given)

    turns = [(search(False), search(True)) for _ in range(rounds)]
    idle, running = (min(took for _, took in own) for own in zip(*turns, strict=True))
    result = turns[0][1][0]
    taps = result.settled["trafo", "tap_pos"].to_numpy()
    assert (taps != net.trafo.tap_pos.to_numpy()).any(), "no tap has moved"
    assert not any("Not compiled" in note for note in result.notes)
    span = " to ".join(dict.fromkeys(f"{end:g}" for end in (taps.min(), taps.max())))
    return [title, span, f"{idle:.2f}", f"{running:.2f}", f"{running / idle:.1f}"]


def rural_year():
    net = regulated(simbench.get_simbench_net("1-MV-rural--0-sw"))
    year = pr.Scenarios.from_profiles(simbench.get_absolute_values(net, profiles_instead_of_study_cases=True), 24)
    control.DERController(net, net.sgen.index, q_model=QModels.QModelQVCurve(Q_OF_V))
    return net, year


def table():
    taps = markdown(["Net", "Start, kW", "Best, kW", "Worst, kW", "s", "In runpp calls"], [taps_row("mv_oberrhein")])
    rural, year = rural_year()
    rows = [
        running_row("1-MV-urban--0-sw, taps", regulated(load("1-MV-urban--0-sw")), 4),
        running_row("1-MV-rural--0-sw, a year, taps and Q(V)", rural, 1, scenarios=year),
    ]
    return f"{taps}\n\n{markdown(['Study', 'Settled taps, from 0', 'Idle, s', 'Running, s', 'Ratio'], rows)}"
