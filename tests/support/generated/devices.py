"""Loads, generators and the other bus elements of an untidy net."""

import networkx as nx
import pandapower as pp

from support.versions import Z_P, ZIP_COLUMNS

SCALED_TABLES = ("load", "sgen", "gen", "storage", "motor", "asymmetric_load", "asymmetric_sgen")


def add_devices(net, rng, traits, layout):
    buses = layout.feeder_buses
    # Every feeder bus has load, and one has two, because runpp averages ZIP shares by bus.
    load_buses = [*buses, rng.choice(buses)]
    p_mw = [rng.uniform(1.5, 9) / len(buses) for _ in load_buses]
    loads = pp.create_loads(net, load_buses, p_mw, q_mvar=[p * rng.uniform(0.1, 0.5) for p in p_mw])

    _add_pq_devices(net, rng, traits, buses)
    _add_admittances(net, rng, traits, buses)
    gen_buses = _add_gens(net, rng, traits, layout) if "gen" in traits else []
    if "zip" in traits:
        zip_buses = set(rng.sample(buses, len(buses) // 2))
        if "zip_beside_gen" in traits:
            zip_buses.update(gen_buses)
        if "zip_fused" in traits:
            zip_buses.update(bus for span in layout.spans if span.kind == "ideal" for bus in span.ends)
        for load, bus in zip(loads, load_buses, strict=True):
            if bus in zip_buses:
                for column in ZIP_COLUMNS:
                    net.load.loc[load, column] = rng.uniform(5, 50)
    if "out_of_service" in traits:
        _add_idle_devices(net, rng, buses)
    if "scaling" in traits:
        for table in SCALED_TABLES:
            net[table]["scaling"] *= [rng.uniform(0.5, 1.3) for _ in net[table].index]


def _add_pq_devices(net, rng, traits, buses):
    if "sgen" in traits:
        p_mw = [rng.uniform(0.2, 2) for _ in range(2)]
        # The limits clip the first one's Q under enforce_q_lims.
        pp.create_sgens(net, rng.sample(buses, 2), p_mw, [0.25, -0.05], min_q_mvar=-0.1, max_q_mvar=0.1)
    if "storage" in traits:
        pp.create_storage(net, rng.choice(buses), rng.uniform(-0.6, 0.6), max_e_mwh=2.0, q_mvar=0.05)
    if "motor" in traits:
        pp.create_motor(
            net, rng.choice(buses), rng.uniform(0.2, 0.5), 0.85, efficiency_percent=93.0, loading_percent=80.0
        )
    if "asymmetric" in traits:
        for create in (pp.create_asymmetric_load, pp.create_asymmetric_sgen):
            powers = {f"p_{phase}_mw": rng.uniform(0.02, 0.2) for phase in "abc"}
            powers |= {f"q_{phase}_mvar": rng.uniform(0, 0.05) for phase in "abc"}
            create(net, rng.choice(buses), **powers)


def _add_admittances(net, rng, traits, buses):
    if "shunt" in traits:
        q_mvar = rng.uniform(-0.4, -0.1)
        pp.create_shunt(net, rng.choice(buses), q_mvar, p_mw=0.002, vn_kv=21.0, step=2, max_step=3)
    if "ward" in traits:
        pp.create_ward(net, rng.choice(buses), 0.2, 0.05, pz_mw=rng.uniform(0.1, 0.3), qz_mvar=0.06)
    if "xward" in traits:
        pp.create_xward(net, rng.choice(buses), 0.15, 0.04, 0.1, 0.03, r_ohm=2.0, x_ohm=rng.uniform(10, 25), vm_pu=1.0)


def _add_gens(net, rng, traits, layout):
    # runpp raises if unlike voltage set points are fused, so no state may fuse a gen with a second one.
    groups = nx.utils.UnionFind()
    groups.union(*range(layout.busbars))
    for span in layout.spans:
        if span.kind == "ideal":
            groups.union(*span.ends)
    shuffled = rng.sample(layout.feeder_buses, len(layout.feeder_buses))
    apart = list({groups[bus]: bus for bus in shuffled if groups[bus] != groups[0]}.values())
    buses = apart[: rng.choice([1, 1, 2])]
    if "two_gens" in traits:
        buses += buses[:1]
    for bus in buses:
        pp.create_gen(net, bus, p_mw=rng.uniform(0.2, 1))
    return buses


def _add_idle_devices(net, rng, buses):
    pp.create_load(net, rng.choice(buses), p_mw=5.0, in_service=False, **{Z_P: 100.0})
    pp.create_sgen(net, rng.choice(buses), p_mw=5.0, in_service=False)
    pp.create_shunt(net, rng.choice(buses), q_mvar=-3.0, in_service=False)
    pp.create_gen(net, rng.choice(buses), p_mw=2.0, vm_pu=1.05, in_service=False)
    pp.create_ext_grid(net, rng.choice(buses), in_service=False)
