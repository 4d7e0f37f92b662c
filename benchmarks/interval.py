"""How tight the enclosure is on real nets, how well reduced profiles predict a year, and what both cost."""

import time
from dataclasses import replace

import numpy as np
import pandapower.networks
import simbench

import pp_reconfig as pr
from benchmarks.common import markdown
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.uncertainty import UncertainModel
from pp_reconfig.grid.flows import Settings
from pp_reconfig.networks import seta_study
from pp_reconfig.solvers.ac.power_flow import PowerFlow

UNCERTAINTY = pr.Uncertainty(load=0.2, sgen=0.3)
SIMBENCH = [f"1-MV-{kind}--0-sw" for kind in ("rural", "semiurb", "urban", "comm")]
THESIS_S = {"33-1": 154, "33-2": 618, "33-3": 228, "33-4": 175, "69-1": 337, "69-2": 316, "94": 1180}
MESHED = ["1-MV-urban--0-no_sw", "1-MV-comm--0-no_sw"]


def timed(call, *arguments, **keywords):
    start = time.process_time()
    return call(*arguments, **keywords), time.process_time() - start


def losses(model, demand):
    grid, n = model.grid, len(demand)
    cases = replace(grid.cases, demand=demand, gen_p=grid.cases.gen_p[[0] * n], weights=np.ones(n))
    return PowerFlow(replace(grid, cases=cases)).solve(Settings.of(grid, grid.devices.closed)).loss_mw[0]


def corners_found(net):
    """The losses at the corners that a climb and a descent along the gradient meet."""
    model = UncertainModel(NetModel(net), UNCERTAINTY)
    low, high = model.intervals.low[0], model.intervals.high[0]
    steps, met = 1e-4 * np.r_[np.zeros((1, len(low))), np.eye(len(low)), 1j * np.eye(len(low))], []
    for sign in (1, -1):
        for demand in (low, high, (low + high) / 2):
            for _ in range(4):
                values = losses(model, demand + steps)
                by_p, by_q = (sign * (values[1:] - values[0]) > 0).reshape(2, -1)
                demand = np.where(by_p, high.real, low.real) + 1j * np.where(by_q, high.imag, low.imag)
                met.append(losses(model, demand[None])[0])
    return met


def width_row(name, net):
    result, seconds = timed(pr.interval_power_flow, net, UNCERTAINTY)
    model = NetModel(net, pr.Scenarios(load_factor=[0.8, 0.8, 1.2, 1.2], sgen_factor=[0.7, 1.3, 0.7, 1.3]))
    four = losses(model, model.grid.cases.demand)
    wider = (
        f"{100 * (np.ptp(result.loss_mw) / np.ptp(met) - 1):.1f} %" for met in ([*four, *corners_found(net)], four)
    )
    low, high = 1000 * np.array(result.loss_mw)
    return name, "yes" if result.verified else "no", f"{low:.1f} to {high:.1f}", *wider, f"{seconds:.2f}"


def year_row(name, net):
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    result, seconds = timed(lambda: pr.reconfigure(net, scenarios=pr.Scenarios.from_profiles(profiles)))
    full = result.check(pr.Scenarios.from_profiles(profiles, None))
    error = f"{100 * (result.after.energy_loss_mwh / full.energy_loss_mwh - 1):+.2f} %"
    peaks = f"{result.after.max_vm_pu:.4f} / {full.max_vm_pu:.4f}"
    return (
        name,
        f"{result.before.energy_loss_mwh:.1f}",
        f"{result.after.energy_loss_mwh:.1f}",
        error,
        peaks,
        f"{seconds:.1f}",
    )


def clonr_row(name):
    net, uncertainty, scenarios = seta_study(name)
    result, seconds = timed(pr.reconfigure, net, "clonr", uncertainty=uncertainty, scenarios=scenarios)
    return name, result.evaluations, f"{seconds:.1f}", THESIS_S[name]


def table() -> str:
    nets = {f"mv_oberrhein, {case}": pandapower.networks.mv_oberrhein(case) for case in ("load", "generation")}
    nets |= {code: simbench.get_simbench_net(code) for code in (*SIMBENCH, *MESHED)}
    pr.reconfigure(pr.networks.bw33(), uncertainty=UNCERTAINTY)  # loads the kernels
    widths = ["Net", "Verified", "Loss, kW", "Wider than corners by search", "Than four corners", "CPU, s"]
    years = ["Net", "Before, MWh", "After, MWh", "Against the full year", "Highest pu, reduced / full", "CPU, s"]
    tables = (
        markdown(widths, [width_row(name, net) for name, net in nets.items()]),
        markdown(years, [year_row(code, nets[code]) for code in SIMBENCH]),
        markdown(["Study", "States", "CPU, s", "Seta (2015), s"], map(clonr_row, THESIS_S)),
    )
    return "\n\n".join(tables)
