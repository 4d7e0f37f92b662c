"""The nets and the decisions on which plugins are tried."""

import numpy as np
import pandapower
from pandapower import pandapowerNet

from pp_reconfig.errors import InputError
from pp_reconfig.studies.decisions.kinds import Continuous, Discrete, NewUnits

# A long feeder and a short one. The last two lines are ties between them.
_PAIRS = np.array([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (3, 7), (0, 8), (8, 9), (6, 9), (7, 8)])
_CLOSED = np.arange(len(_PAIRS)) < 9
_CABLE = {"r_ohm_per_km": 0.3, "x_ohm_per_km": 0.12, "c_nf_per_km": 200.0, "max_i_ka": 0.3}
_SOURCE = {"vm_pu": 1.02, "s_sc_max_mva": 500.0, "rx_max": 0.1, "x0x_max": 1.0, "r0x0_max": 0.1}


def _feeders() -> pandapowerNet:
    """With the data that three-phase flows and reliability indices need."""
    net = pandapower.create_empty_network()
    buses = pandapower.create_buses(net, 10, vn_kv=20.0, index=range(10, 20))
    pandapower.create_loads(net, buses[1:], p_mw=np.linspace(0.3, 0.7, 9), q_mvar=0.15, customers=100)
    pandapower.create_std_type(net, _CABLE, "cable")
    pandapower.create_lines(net, *(_PAIRS.T + 10), np.linspace(2.0, 1.0, len(_PAIRS)), "cable")
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.9, 0.4, 200.0
    net.line["failure_rate_per_year"], net.line["repair_h"] = 0.05 * net.line.length_km, 4.0
    return net


def two_feeders() -> pandapowerNet:
    """Lines and loads alone."""
    net = _feeders()
    pandapower.create_ext_grid(net, 10, **_SOURCE)
    net.line["in_service"] = _CLOSED
    return net


def protected_feeders() -> pandapowerNet:
    """With a breaker at the head of each feeder, which reliability indices would otherwise assume."""
    net = two_feeders()
    pandapower.create_switches(net, [10, 10], net.line.index[net.line.from_bus == 10], "l", type="CB")
    return net


def substation() -> pandapowerNet:
    """The same feeders with rated switches, an sgen and a capacitor, behind a transformer with a tap changer."""
    net = _feeders()
    source = pandapower.create_bus(net, 110.0, index=5)
    pandapower.create_ext_grid(net, source, max_p_mw=20.0, **_SOURCE)
    pandapower.create_transformer(net, source, 10, "25 MVA 110/20 kV", tap_pos=-1)
    net.trafo[["vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"]] = 12.0, 0.3, 100.0, 0.0, 0.9
    net.trafo["vector_group"] = "Dyn"
    pandapower.create_switches(net, net.line.from_bus, net.line.index, "l", closed=_CLOSED, in_ka=0.4)
    pandapower.create_switch(net, 10, 0, "t", type="CB", in_ka=0.8)
    pandapower.create_sgen(net, 15, p_mw=0.4, q_mvar=0.05)
    pandapower.create_shunt(net, 14, q_mvar=-0.2, step=1, max_step=3)
    return net


def largest_loads(net: pandapowerNet, count: int) -> list[int]:
    drawn = (net.load.p_mw * net.load.scaling)[net.load.in_service.astype(bool)]
    if not (drawn > 0).any():
        raise InputError("net has no load in service. Plugins are tried on its loads, so give it some.")
    return drawn[drawn > 0].nlargest(count).index.tolist()


def load_levels(net: pandapowerNet) -> Discrete:
    levels = np.array([0.5, 0.75, 1.0, 1.25])
    return Discrete("load", "scaling", {row: list(net.load.scaling[row] * levels) for row in largest_loads(net, 3)})


def load_ranges(net: pandapowerNet) -> Continuous:
    sizes = net.load.p_mw[largest_loads(net, 2)].abs()
    return Continuous("load", "q_mvar", {row: (-size, size) for row, size in sizes.items()})


def new_units(net: pandapowerNet) -> NewUnits:
    size = float(abs(net.load.p_mw[largest_loads(net, 1)[0]]))
    return NewUnits([size, size / 2], power_factor=0.95)
