"""Small nets that mix all that a real pandapower net may hold."""

import copy
import random

import numpy as np
import pandapower as pp

from support.oracle import RATED_TABLES, solve

from .blank import blank_net
from .branches import MV_KV, add_appendages, add_spans, add_supply
from .devices import SCALED_TABLES, add_devices
from .layout import draw_layout
from .recipes import draw_traits

FEWEST_BUSES = 6
# Values other than the default, for each option of runpp.
OPTIONS = {
    "calculate_voltage_angles": [False],
    "consider_line_temperature": [True],
    "enforce_q_lims": [True],
    "neglect_open_switch_branches": [True],
    "switch_rx_ratio": [0.5, 4.0],
    "trafo3w_losses": ["mv", "lv", "star"],
    "trafo_loading": ["power"],
    "trafo_model": ["pi"],
    "voltage_depend_loads": [False],
}
TABLES = ("bus", "switch", "impedance", "ext_grid", "shunt", "ward", "xward", *RATED_TABLES, *SCALED_TABLES)
BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def random_net(seed, *, buses=None, ties=None):
    """A seeded net without results, which default runpp solves as found.

    `buses` (default 8 to 14) counts the supplied MV buses and `ties` (default 2 or 3) the ties among them.
    A twin line, a tie across phase shifts and dead parts come on top. With the defaults there are 8 to 60
    radial states; with other sizes, as near to that as a few hundred draws come.
    """
    if buses is not None and buses < FEWEST_BUSES:
        raise ValueError(f"buses must be at least {FEWEST_BUSES}, not {buses}")
    rng = random.Random(seed)
    traits = draw_traits(seed, rng)
    layout = draw_layout(rng, traits, buses, ties)

    net = blank_net()
    if "f_hz" in traits:
        net.f_hz = 60.0
    if "sn_mva" in traits:
        net.sn_mva = rng.choice([10.0, 100.0])
    net.user_pf_options = {name: rng.choice(values) for name, values in OPTIONS.items() if name in traits}
    pp.create_buses(net, layout.buses, MV_KV)
    add_supply(net, rng, traits, layout)
    add_spans(net, rng, traits, layout)
    add_appendages(net, rng, traits, layout)
    add_devices(net, rng, traits, layout)
    if "gen" in traits:
        _tune_gens(net, rng)
    if "tight_limits" in traits:
        _tighten_limits(net, rng)
    if "shuffled" in traits:
        _shuffle_indices(net, rng)
    return net


def _tune_gens(net, rng):
    """Have the gens hold about the voltage they find, with so little Q that other states use it up."""
    gens = net.gen[net.gen.in_service & ~net.gen.slack]
    unregulated = copy.deepcopy(net)
    unregulated.gen.loc[gens.index, "in_service"] = False
    pp.create_sgens(unregulated, gens.bus.tolist(), gens.p_mw.tolist(), scaling=gens.scaling.tolist())
    net.gen.loc[gens.index, "vm_pu"] = solve(unregulated).vm_pu[gens.bus].to_numpy() + 5e-5
    net.gen.loc[gens.index, "min_q_mvar"] = [-rng.uniform(0.1, 0.3) for _ in gens.index]
    net.gen.loc[gens.index, "max_q_mvar"] = [rng.uniform(0.1, 0.3) for _ in gens.index]


def _tighten_limits(net, rng):
    """Put limits close to the state as found, mostly on its safe side, and leave some of them unset."""
    found = solve(net)

    def mostly(table, value):
        return [value if rng.random() < 0.7 else np.nan for _ in table.index]

    net.bus["min_vm_pu"] = mostly(net.bus, found.min_vm_pu - rng.uniform(-0.002, 0.015))
    net.bus["max_vm_pu"] = mostly(net.bus, found.max_vm_pu + rng.uniform(0.001, 0.01))
    net.line["max_i_ka"] *= found.loading_percent["line"].max() / rng.uniform(65, 95)
    net.line["max_loading_percent"] = mostly(net.line, rng.choice([90.0, 110.0]))
    for table in ("trafo", "trafo3w"):
        net[table]["max_loading_percent"] = found.loading_percent[table] * rng.uniform(1.01, 1.3) + 0.1


def _shuffle_indices(net, rng):
    """Give every table labels with gaps, and a row order that follows neither old nor new labels."""
    labels = {}
    for table in TABLES:
        rows = len(net[table])
        labels[table] = dict(zip(net[table].index, rng.sample(range(1, 4 * rows + 9), rows), strict=True))
    net.switch["element"] = np.array(
        [labels[SWITCHED_TABLES[row.et]][row.element] for row in net.switch.itertuples()],
        dtype=net.switch.element.dtype,
    )
    for table in TABLES:
        frame = net[table]
        if frame.empty:
            continue
        for column in frame.columns.intersection(BUS_COLUMNS):
            frame[column] = frame[column].map(labels["bus"]).astype(frame[column].dtype)
        net[table] = frame.rename(index=labels[table]).take(rng.sample(range(len(frame)), len(frame)))
