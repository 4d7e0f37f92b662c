"""Nets with failure data and protection, for the reliability studies."""

import random

import numpy as np
import pandapower as pp

from support.generated import random_net
from support.generated.blank import blank_net


def protected_net(seed):
    """A generated net with failure data, and breakers where the feeders leave their sources."""
    net, rng = random_net(seed), random.Random(seed)
    if net.switch.empty:
        pp.create_switches(net, net.line.to_bus.values, net.line.index.values, "l", closed=net.line.in_service.values)
        net.line["in_service"] = True
    net.switch["type"] = [rng.choice(["CB", "fuse", "LBS", "DS", None, None]) for _ in net.switch.index]
    for table in ("line", "trafo", "trafo3w"):
        net[table]["failure_rate_per_year"] = [rng.uniform(0.01, 0.5) for _ in net[table].index]
        net[table]["repair_h"] = [rng.uniform(0.5, 9) for _ in net[table].index]
    net.load["customers"] = [rng.randrange(1, 200) for _ in net.load.index]
    sources = [*net.ext_grid.bus, *net.gen.bus[net.gen.slack]]
    for line in net.line.itertuples():
        for bus in {line.from_bus, line.to_bus} & set(sources):
            pp.create_switch(net, bus, line.Index, "l", type="CB")
    for table, et in (("trafo", "t"), ("trafo3w", "t3")):
        for trafo in net[table].itertuples():
            pp.create_switch(net, trafo.hv_bus, trafo.Index, et, type="CB")
    return net


def with_times(net, seed):
    rng = random.Random(seed)
    net.switch["switching_h"] = [rng.choice([0.05, 0.2, 0.2, 0.7, np.nan, 3.0]) for _ in net.switch.index]
    return net


def cable(net, a, b, kind="LBS", closed=True, rate=0.0, km=0.1, ka=0.4):
    """A line with one switch, at `a`."""
    line = pp.create_line_from_parameters(net, a, b, km, 0.2, 0.1, 0.0, ka, failure_rate_per_year=rate, repair_h=8.0)
    pp.create_switch(net, a, line, "l", closed, kind)
    return line


def transformer(net, high, low, rate=0.0, shift_degree=150, mva=0.4):
    kv = net.bus.vn_kv
    return pp.create_transformer_from_parameters(
        net,
        high,
        low,
        mva,
        kv[high],
        kv[low],
        1.0,
        4.0,
        0.0,
        0.0,
        shift_degree,
        failure_rate_per_year=rate,
        repair_h=8.0,
    )


def stations(seed, n_stations=3):
    """Stations on 20 kV cables, with ties at both levels, some closed, and transformers with or without switches."""
    net, rng = blank_net(), random.Random(seed)
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    highs, lows = [0], []
    for _ in range(n_stations):
        mv, lv = pp.create_buses(net, 2, [20.0, 0.4])
        above = rng.choice(highs)
        cable(net, above, mv, "LBS" if above else "CB", rate=rng.uniform(0.1, 0.5))
        if rng.random() < 0.6:  # the station then has a section of its own
            pp.create_switch(net, mv, net.line.index[-1], "l")
        trafo = transformer(net, mv, rng.choice(lows) if lows and rng.random() < 0.2 else lv, rng.uniform(0, 0.1))
        if side := rng.choice([None, None, "hv_bus", "lv_bus"]):
            pp.create_switch(net, net.trafo.at[trafo, side], trafo, "t", type=rng.choice(["CB", "LBS"]))
        highs.append(mv)
        lows.append(lv)
    for buses in [lows] * (n_stations - 1) + [highs[1:]] * rng.randrange(n_stations - 1):
        cable(net, *rng.sample(buses, 2), closed=rng.random() < 0.25, rate=rng.uniform(0, 0.1))
    pp.create_loads(net, net.bus.index[1:], [rng.uniform(0.01, 0.05) for _ in net.bus.index[1:]])
    return net


def ring_main(seed, n_stations=7, max_i_ka=0.4):
    """Two or three branching feeders with ties. Most cables have a switch at one end, and some at both."""
    net, rng = blank_net(), random.Random(seed)
    pp.create_buses(net, n_stations + 1, 20.0)
    pp.create_ext_grid(net, 0)
    n_feeders, buses = rng.choice([2, 3]), range(1, n_stations + 1)
    for bus in buses:
        above = 0 if bus <= n_feeders else rng.randrange(max(bus - 3, 1), bus)
        line = cable(net, above, bus, "LBS" if above else "CB", rate=rng.uniform(0.02, 0.5))
        if rng.random() < 0.5:
            pp.create_switch(net, bus, line, "l", type="LBS")
    for _ in range(n_feeders):
        cable(net, *rng.sample(buses, 2), closed=False, rate=rng.uniform(0, 0.1), ka=max_i_ka)
    pp.create_loads(net, buses, [rng.uniform(0.3, 1.5) for _ in buses])
    net.load["customers"] = [rng.randrange(1, 200) for _ in buses]
    return net


def two_ties():
    """A feeder with two loads of 2 MW. Each has a tie that can carry one of them.

    0 -CB 0- line 0 -1- 1 -2- line 1 - 2;  1 -3 (open)- line 2 -CB 5- 0;  2 -4 (open)- line 3 -CB 6- 0
    """
    net = blank_net()
    pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1, 1, 2], [1, 2, 0, 0], 1.0, 0.2, 0.1, 0.0, [0.4, 0.4, 0.08, 0.08])
    net.line["failure_rate_per_year"], net.line["repair_h"] = [1.0, 0, 0, 0], 5.0
    types, closed = ["CB", *["LBS"] * 4, "CB", "CB"], [True, True, True, False, False, True, True]
    pp.create_switches(net, [0, 1, 1, 1, 2, 0, 0], [0, 0, 1, 2, 3, 2, 3], "l", closed, types)
    pp.create_loads(net, [1, 2], 2.0)
    net.load["customers"] = [30, 10]
    return net
