"""Plain radial feeders of any size."""

import numpy as np
import pandapower as pp

from .blank import blank_net

VN_KV = 20.0
BUSES_PER_FEEDER = 40


def random_feeders(seed, buses, ties):
    """One source at bus 0, loads, a few sgens and no switch. The last `ties` lines are out of service.

    The largest voltage drop as found is between 3 and 8 %.
    """
    if buses < 3 or ties > (buses - 1) * (buses - 2) // 2:
        raise ValueError(f"{buses} buses cannot hold two feeders and {ties} ties")
    rng = np.random.default_rng(seed)
    feeders = max(2, buses // BUSES_PER_FEEDER)
    parents, feeder_of = _draw_forest(rng, buses, feeders)
    ends = np.array([*((parents[bus], bus) for bus in range(1, buses)), *_draw_ties(rng, parents, ties)])

    p_mw = rng.uniform(0.2, 1.8, buses) * rng.uniform(2, 5, feeders)[feeder_of] * feeders / buses
    q_mvar = p_mw * rng.uniform(0.2, 0.5, buses)
    sgen_buses = rng.choice(np.arange(1, buses), max(1, buses // 15), replace=False)
    sgen_mw = p_mw[sgen_buses] * rng.uniform(0.5, 2, len(sgen_buses))
    demand_mva = p_mw + 1j * q_mvar
    demand_mva[sgen_buses] -= sgen_mw

    ohm_per_km = rng.uniform(0.15, 0.5, len(ends)) + 1j * rng.uniform(0.1, 0.35, len(ends))
    length_km = rng.uniform(0.3, 1.5, len(ends))
    # The true drop is up to a tenth above the linear one.
    length_km *= rng.uniform(0.032, 0.07) / _largest_linear_drop(parents, ohm_per_km * length_km, demand_mva)

    net = blank_net()
    pp.create_buses(net, buses, VN_KV)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(
        net, ends[:, 0], ends[:, 1], length_km, ohm_per_km.real, ohm_per_km.imag,
        c_nf_per_km=0.0, max_i_ka=0.6, in_service=np.arange(len(ends)) < buses - 1,
    )  # fmt: skip
    pp.create_loads(net, np.arange(1, buses), p_mw[1:], q_mvar[1:])
    pp.create_sgens(net, sgen_buses, sgen_mw)
    return net


def _draw_forest(rng, buses, feeders):
    """The parent and the feeder of each bus. Feeders are runs of buses: a trunk with a few laterals."""
    feeder_of = np.concatenate([[0], np.arange(buses - 1) * feeders // (buses - 1)])
    parents = np.zeros(buses, dtype=int)
    head = 1
    for bus in range(2, buses):
        if feeder_of[bus] != feeder_of[head]:
            head = bus
        else:
            parents[bus] = bus - 1 if rng.random() < 0.75 else rng.integers(head, bus)
    return parents, feeder_of


def _draw_ties(rng, parents, ties):
    """Ties mostly join nearby feeders, as on a map."""
    buses = len(parents)
    chosen = set()
    while len(chosen) < ties:
        start = int(rng.integers(buses))
        low, high = sorted((start, (start + round(rng.normal(0, BUSES_PER_FEEDER))) % buses))
        if low not in (high, parents[high]):
            chosen.add((low, high))
    return sorted(chosen)


def _largest_linear_drop(parents, line_ohm, demand_mva):
    """In per unit, without losses. Line n feeds bus n + 1."""
    flow_mva = demand_mva.copy()
    for bus in range(len(parents) - 1, 0, -1):
        flow_mva[parents[bus]] += flow_mva[bus]
    drop = np.zeros(len(parents))
    for bus in range(1, len(parents)):
        drop[bus] = drop[parents[bus]] + (line_ohm[bus - 1] * flow_mva[bus].conjugate()).real / VN_KV**2
    return drop.max()
