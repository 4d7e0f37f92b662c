"""Nets with branches of a few metres where voltages differ at the start of a power flow."""

import itertools

import numpy as np
import pandapower as pp

from support import oracle
from support.generated.blank import blank_net
from support.versions import ZIP_COLUMNS

CABLES = ("NA2XS2Y 1x95 RM/25 12/20 kV", "NA2XS2Y 1x185 RM/25 12/20 kV", "NA2XS2Y 1x240 RM/25 12/20 kV")
KINDS = ("gens", "limited_gens", "tied_sources", "short_chords", "parallel_trafos", "everything")


def stiff_net(seed):
    """The kinds take turns. Every third round has loads that depend on the voltage."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    net = blank_net()
    net.sn_mva = float(rng.choice([1, 10, 100]))

    def has(feature):
        return kind == feature or (kind == "everything" and rng.random() < 0.7)

    def cable(start, end, km):
        pp.create_line(net, start, end, km, CABLES[rng.integers(len(CABLES))])

    def metres():
        return 0.002 * 10 ** rng.random()

    areas = []
    for _ in range(1 + has("tied_sources")):
        source, station = pp.create_bus(net, 110.0), pp.create_bus(net, 20.0)
        pp.create_ext_grid(net, source, rng.uniform(0.98, 1.04), rng.uniform(-12, 12) * len(areas))
        for _ in range(1 + has("parallel_trafos")):
            pp.create_transformer(net, source, station, "25 MVA 110/20 kV", tap_pos=int(rng.integers(-6, 5)))
        buses = [station, *pp.create_buses(net, int(rng.integers(3, 9)), 20.0)]
        for at in range(1, len(buses)):
            cable(buses[rng.integers(max(at - 3, 0), at)], buses[at], rng.uniform(0.5, 6))
        p_mw = rng.dirichlet(np.ones(len(buses))) * rng.uniform(3, 22)
        pp.create_loads(net, buses, p_mw, p_mw * rng.uniform(0.1, 0.45, len(buses)))
        areas.append(buses)
    if len(areas) > 1:
        cable(rng.choice(areas[0]), rng.choice(areas[1]), metres())
    for _ in range(rng.integers(1, 4) * has("short_chords")):
        cable(*rng.choice(areas[-1], 2, replace=False), metres())
    limited = has("limited_gens")
    if limited or has("gens"):
        for bus in rng.choice(np.concatenate(areas), rng.integers(1, 4), replace=False):
            plant, q_mvar = pp.create_bus(net, 20.0), rng.uniform(0.3, 8)
            cable(bus, plant, metres())
            pp.create_gen(
                net, plant, rng.uniform(0.2, 4), rng.uniform(0.98, 1.03), min_q_mvar=-q_mvar, max_q_mvar=q_mvar
            )
        pp.set_user_pf_options(net, enforce_q_lims=bool(limited))
    if seed // len(KINDS) % 3 == 2:
        for column in ZIP_COLUMNS:
            net.load[column] = rng.uniform(0, 50, len(net.load))
    return net


def solvable_net(seed):
    """Gens that pull against each other leave some nets without a solution."""
    for draw in itertools.count(seed, 18_000):
        if (solution := oracle.solve(net := stiff_net(draw))) and solution.min_vm_pu > 0.5:
            return net
