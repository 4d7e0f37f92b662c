"""Nets whose gens and sgens have Q capability curves."""

import numpy as np
import pandapower as pp
import pandas as pd

from support.generated.blank import blank_net
from support.versions import CURVE_ID, create_curves

#: Rows of p_mw, q_min_mvar and q_max_mvar.
MACHINE = np.array([[0.0, -1.0, 1.0], [1.0, -0.8, 0.8], [2.0, -0.1, 0.1]])
INVERTER = np.array([[0.0, 0.0, 0.0], [0.5, 0.0, 0.0], [1.0, -0.7, 0.9], [2.0, -0.7, 0.9], [2.5, -0.2, 0.3]])


def feeder(n_bus=6):
    net = blank_net()
    net.sn_mva = 10.0
    buses = pp.create_buses(net, n_bus, 20.0)
    pp.create_ext_grid(net, buses[0])
    pp.create_lines_from_parameters(net, buses[:-1], buses[1:], 4.0, 0.3, 0.35, 0.0, 1.0)
    pp.create_loads(net, buses[1:], 1.0, 0.5)
    return net


def with_curves(net, curves, enforced=True):
    """`curves` has the rows of a curve for each (table, index)."""
    columns = ["p_mw", "q_min_mvar", "q_max_mvar"]
    parts = [
        pd.DataFrame(rows, columns=columns).assign(id_q_capability_curve=k) for k, rows in enumerate(curves.values())
    ]
    net["q_capability_curve_table"] = pd.concat(parts, ignore_index=True)
    for table in {table for table, _ in curves}:
        ids = {index: k for k, (own, index) in enumerate(curves) if own == table}
        net[table][CURVE_ID] = pd.Series(ids, dtype="Int64")
        net[table]["curve_style"] = "straightLineYValues"
    create_curves(net)
    pp.set_user_pf_options(net, enforce_q_lims=enforced)
    return net


def random_curve(rng):
    p_mw = np.sort(rng.uniform(0, 4, rng.integers(2, 6)))
    return np.c_[p_mw, -rng.uniform(0, 1.5, len(p_mw)), rng.uniform(0, 1.5, len(p_mw))]


def random_plants(seed):
    """Two gens share a bus, and one unit of each table has no curve."""
    rng, net = np.random.default_rng(seed), feeder()
    limits = {"min_q_mvar": -0.3, "max_q_mvar": 0.4, "min_p_mw": 0.3, "max_p_mw": 1.5}
    for bus, vm_pu in zip((5, 5, 2), rng.uniform(0.97, 1.0, 2)[[0, 0, 1]], strict=True):
        pp.create_gen(net, bus, rng.uniform(0.2, 2), vm_pu, scaling=rng.uniform(0.5, 1), **limits)
    for bus in rng.integers(1, 6, 3):
        pp.create_sgen(net, bus, rng.uniform(0.2, 2), rng.uniform(-1.5, 1.5), scaling=rng.uniform(0.5, 1), **limits)
    pp.set_user_pf_options(net, enforce_p_lims=bool(seed % 2))
    keys = ("gen", 0), ("gen", 2), ("sgen", 0), ("sgen", 2)
    return with_curves(net, {key: INVERTER if rng.random() < 0.3 else random_curve(rng) for key in keys})
