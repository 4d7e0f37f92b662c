"""Small active nets, and a check of a schedule that uses pandapower alone."""

import copy

import numpy as np
import pandapower as pp

from support.generated import random_net
from support.generated.blank import blank_net


def ring(source_vm_pu=1.0, load_mw=0.5):
    """Two feeders of two buses each at 10 kV, and a tie between their ends: five radial states."""
    net = blank_net()
    pp.create_buses(net, 5, 10.0)
    pp.create_ext_grid(net, 0, vm_pu=source_vm_pu)
    starts, ends = [0, 1, 0, 3, 2], [1, 2, 3, 4, 4]
    pp.create_lines_from_parameters(net, starts, ends, [3, 2, 1, 2, 1], 0.5, 0.35, 0.0, 0.4)
    net.line.loc[4, "in_service"] = False
    pp.create_loads(net, [1, 2, 3, 4], load_mw * np.array([1, 2, 1, 0.5]), load_mw * np.array([0.4, 0.9, 0.3, 0.2]))
    return net


def add_battery(net, bus, **columns):
    limits = {"min_p_mw": -0.5, "max_p_mw": 0.5, "controllable": True}
    return pp.create_storage(net, bus, 0.0, 1.0, **(limits | columns))


def replayed(net, result, load_factors):
    """A solved net for each scenario, made as a user would make it."""
    nets = []
    for scenario, factor in enumerate(load_factors):
        state = copy.deepcopy(net)
        state.load[["p_mw", "q_mvar"]] *= factor
        result.apply(state, scenario=scenario)
        pp.runpp(state, numba=False, lightsim2grid=False)
        nets.append(state)
    return nets


def active_net(seed, **size):
    """An untidy net, with enough generation and capacitors to turn flows round, and nothing that is refused."""
    net, rng = random_net(seed, **size), np.random.default_rng(seed)
    net.impedance[["rtf_pu", "xtf_pu"]] = net.impedance[["rft_pu", "xft_pu"]].to_numpy()
    if (net.switch.et == "b").any():
        net.user_pf_options["voltage_depend_loads"] = False
    if seed % 3:
        buses = rng.choice(net.load.bus, 3)
        pp.create_sgens(net, buses[:2], rng.uniform(0.3, 2.5, 2), rng.uniform(-0.3, 0.5, 2))
        pp.create_shunt(net, buses[2], -rng.uniform(0.2, 1.2))
    return net
