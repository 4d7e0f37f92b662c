"""Nets whose controllers run: tap changers of every kind, stepped shunts, and units with a rule for their Q."""

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import control
from pandapower.control.controller.DERController import QModels

from support.versions import Z_P

TAP = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": 0, "tap_changer_type": "Ratio"}


def two_stations(band=(1.01, 1.03)):
    """Two substations, with two rows of load between them. Lines 5 and 11 are open."""
    net = pp.create_empty_network()
    high, *bars = pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, high)
    for bar in bars:
        given = {"tap_side": "hv", "tap_step_percent": 1.5, **TAP}
        trafo = pp.create_transformer_from_parameters(net, high, bar, 16, 110, 20, 0.4, 14, 12, 0.05, **given)
        if band:
            control.DiscreteTapControl(net, trafo, *band)
    for p_mw, km in (([1.2, 0.8, 1.0, 1.4, 0.9], 2.6), ([0.9, 1.3, 0.7, 1.1, 1.2], 2.2)):
        row = [bars[0], *pp.create_buses(net, 5, 20), bars[1]]
        pp.create_loads(net, row[1:-1], p_mw, np.multiply(0.5, p_mw))
        pp.create_lines_from_parameters(net, row[:-1], row[1:], km, 0.31, 0.36, 10, 0.41)
    net.line.loc[[5, 11], "in_service"] = False
    return net


def regulated_net(seed, controllers=True):
    """Two substations joined by lines 0 to 3, of which the last is open. A line regulator feeds a spur."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network(sn_mva=10 if seed % 3 else 1)
    high, first, second, third = pp.create_buses(net, 4, [110, 20, 20, 10], index=rng.permutation(4) * 3)
    pp.create_ext_grid(net, high, rng.uniform(0.98, 1.03))
    row = [first, *pp.create_buses(net, 3, 20), second]
    pp.create_lines_from_parameters(net, row[:-1], row[1:], rng.uniform(2, 5, 4), 0.3, 0.35, 10, 0.5)
    net.line.loc[3, "in_service"] = False
    spur = pp.create_bus(net, 20)
    pp.create_loads(
        net, [*row[1:-1], spur, third], p := rng.uniform(0.5, 2.5, 5), 0.4 * p, **{Z_P: 30 * (seed % 4 == 1)}
    )

    def tap(*sides):
        side, kind = rng.choice(sides), rng.choice(["Ratio", "Symmetrical"])
        return TAP | {
            "tap_side": side,
            "tap_step_percent": rng.choice([1.0, 1.5, -1.25]),
            "tap_changer_type": kind,
            "tap_pos": rng.integers(-2, 3),
        }

    own = tap("hv", "lv")
    mains = [
        pp.create_transformer_from_parameters(net, high, first, 12, 110, 20, 0.4, 12, 10, 0.05, **own)
        for _ in range(1 + seed % 2)
    ]
    regulator = pp.create_transformer_from_parameters(net, row[2], spur, 5, 20, 20, 0.2, 2, 0, 0, **tap("hv", "lv"))
    windings = (110, 20, 10, 25, 15, 10, 11, 10, 10, 0.3, 0.3, 0.3, 15, 0.05)
    at_star = {"tap_at_star_point": seed % 5 == 2, "tap_step_degree": 0.0}
    pp.create_transformer3w_from_parameters(net, high, second, third, *windings, **tap("hv", "mv") | at_star)
    if seed % 4 == 2:
        give_a_step_table(net, [regulator])
    if not controllers:
        return net
    if seed % 3 == 1:
        control.ContinuousTapControl(net, mains, 1.02, check_tap_bounds=seed % 2 == 0)
    else:
        for main in mains:
            control.DiscreteTapControl(net, main, 1.0, 1.025)
    control.DiscreteTapControl.from_tap_step_percent(net, regulator, 1.01, tol=0.004, level=seed % 2)
    control.DiscreteTapControl(net, 0, 1.0, 1.03, side="mv", element="trafo3w", order=1)
    shunt = pp.create_shunt(net, row[3], rng.choice([-0.2, 0.2]), step=rng.integers(3), max_step=4)
    control.DiscreteShuntController(
        net, shunt, 0.995, tol=0.008, reset_at_init=seed % 4 == 3, level=[0, 1] if seed % 5 == 4 else 0
    )
    units = pp.create_sgens(net, row[1:3], rng.uniform(0.3, 1.9, 2), sn_mva=2.0, scaling=rng.choice([1.0, 0.8]))
    limit = {"saturate_sn_mva": 1.5, "q_prio": seed % 2 == 0} if seed % 3 == 2 else {}
    control.DERController(net, units, q_model=_q_model(seed), level=int(seed % 7 == 3), **limit)
    return net


def give_a_step_table(net, trafos):
    """One table for all of them."""
    steps, row, is_tabled = np.arange(-9, 10), net.trafo.loc[trafos[0]], net.trafo.index.isin(trafos)
    columns = {
        "voltage_ratio": 1 + row.tap_step_percent / 100 * steps,
        "angle_deg": 0.0,
        "vk_percent": row.vk_percent + 0.02 * steps**2,
    }
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": steps, "vkr_percent": 0.2, **columns}
    )
    net.trafo["tap_dependency_table"] = is_tabled
    net.trafo["id_characteristic_table"] = pd.array(np.where(is_tabled, 0, None), "Int64")
    net.trafo.loc[trafos, "tap_changer_type"] = "Tabular"


def _q_model(seed):
    return [
        QModels.QModelQVCurve({"vm_points_pu": (0.95, 0.99, 1.01, 1.05), "q_points_pu": (0.4, 0, 0, -0.4)}),
        QModels.QModelCosphiP(-0.95),
        QModels.QModelCosphiPCurve({"p_points_pu": (0, 0.5, 1), "cosphi_points": (1, 1, -0.9)}),
        QModels.QModelCosphiPQ(0.9),
        QModels.QModelCosphiVCurve({"vm_points_pu": (0.96, 1.04), "cosphi_points": (0.9, -0.9)}),
        QModels.QModelConstQ(0.1),
        None,
    ][seed % 7]
