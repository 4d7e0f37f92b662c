"""Ratings and voltage bands for a troubled net: near its state as found, and now and then on the wrong side."""

import math

import numpy as np
import pandapower as pp
from pandapower.toolbox import clear_result_tables


def add_ratings(net, rng, is_lopsided):
    """A lopsided net breaks a limit that switching is likely to relieve."""
    pp.runpp(net, numba=False)
    # What one line would carry if it fed all the load.
    whole_ka = net.load.p_mw.sum() / (math.sqrt(3) * 20.0)
    _rate_lines(net, rng, whole_ka * rng.choice([0.8, 1.5] if is_lopsided else [0.45, 0.8, 1.5]))
    if rng.random() < 0.45:
        _rate_switches(net, rng, whole_ka)
    if rng.random() < (0.8 if len(net.ext_grid) + net.gen.slack.sum() > 1 else 0.15):
        _rate_sources(net, rng)
    if rng.random() < 0.55:
        _set_bands(net, rng)
    if is_lopsided:
        _strain_the_long_feeder(net, rng)
    clear_result_tables(net)


def _overload(rng):
    """A loading over its limit, as a factor: by less than is material, by more, or by far more."""
    return rng.uniform(*rng.choice([(1.005, 1.04), (1.06, 1.3), (1.5, 2.5)]))


def _rate_lines(net, rng, usual_ka):
    found_ka = net.res_line.i_ka.fillna(0.0).to_numpy()
    is_lv = net.bus.vn_kv[net.line.from_bus].to_numpy() < 1
    wanted_ka = [0.3 if lv else usual_ka * rng.uniform(0.7, 1.3) for lv in is_lv]
    allowed_ka = np.maximum(wanted_ka, found_ka * [rng.uniform(1.03, 1.3) for _ in found_ka])
    if rng.random() < 0.3:
        (line,) = rng.choices(range(len(found_ka)), found_ka * ~is_lv)
        allowed_ka[line] = found_ka[line] / _overload(rng)
    limit = np.full(len(found_ka), 100.0)
    if rng.random() < 0.35:
        # A limit of 0 is pandapower's filler.
        normal = np.array([rng.choice([60.0, 60.0, 80.0, 0.0]) for _ in limit])
        net.line["max_loading_percent"], limit = normal, np.where(normal > 0, normal, limit)
        if rng.random() < 0.7:
            net.line["max_loading_percent_nminus1"] = [rng.choice([100.0, 120.0, 120.0, np.nan, 0.0]) for _ in limit]
    net.line["max_i_ka"] = allowed_ka * 100 / limit


def _rate_switches(net, rng, whole_ka):
    def rating(et, bus, found_ka):
        if rng.random() < (0.2 if et == "b" else 0.6):
            return np.nan
        if found_ka > 0.005 and rng.random() < 0.12:
            return found_ka / _overload(rng)
        scale = {0.4: 0.2, 20.0: whole_ka, 110.0: whole_ka / 5.5}[net.bus.vn_kv[bus]]
        return max(scale * rng.uniform(0.3, 1.2), np.nan_to_num(found_ka) * rng.uniform(1.05, 1.5))

    net.switch["in_ka"] = list(map(rating, net.switch.et, net.switch.bus, net.res_switch.i_ka))


def _rate_sources(net, rng):
    def rating(found):
        return max(found, 0.5) * (1 / _overload(rng) if rng.random() < 0.2 else rng.uniform(1.05, 2.5))

    net.ext_grid["max_p_mw"] = [rating(p_mw) if rng.random() < 0.7 else np.nan for p_mw in net.res_ext_grid.p_mw]
    for gen in net.gen.index[net.gen.slack]:
        p_mw, q_mvar = net.res_gen.p_mw[gen], net.res_gen.q_mvar[gen]
        if rng.random() < 0.7:
            net.gen.loc[gen, ["min_p_mw", "max_p_mw"]] = min(p_mw, 0.0) - 0.1, rating(p_mw)
        if rng.random() < 0.7:
            net.gen.loc[gen, "sn_mva"] = rating(math.hypot(p_mw, q_mvar))


def _set_bands(net, rng):
    vm_pu = net.res_bus.vm_pu.to_numpy()
    unset = rng.choice([(0.0, 2.0), (np.nan, np.nan)])  # pandapower's fillers, or empty cells
    band = min(vm_pu.min(), 0.99) - rng.uniform(0.002, 0.03), vm_pu.max() + rng.uniform(0.002, 0.03)
    bands = np.array([band if rng.random() < 0.6 else unset for _ in vm_pu])
    for bus in rng.sample(net.load.bus.tolist(), rng.choice([0, 0, 1, 1, 2])):
        beyond = rng.uniform(*rng.choice([(0.001, 0.008), (0.012, 0.04)]))
        is_high = rng.random() < (0.6 if len(net.sgen) else 0.1)
        bands[bus] = (0.85, vm_pu[bus] - beyond) if is_high else (vm_pu[bus] + beyond, 1.12)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = bands.T


def _strain_the_long_feeder(net, rng):
    """By a little, which another open point mends, or by so much that it can only relieve it."""
    share = rng.uniform(*rng.choice([(0.05, 0.3), (0.9, 1.2)]))
    if rng.random() < 0.6:
        bus, vm_pu = net.res_bus.vm_pu.idxmin(), net.res_bus.vm_pu.min()
        net.bus.loc[bus, ["min_vm_pu", "max_vm_pu"]] = vm_pu + share * (net.ext_grid.vm_pu[0] - vm_pu), 1.12
    else:
        line = net.res_line.p_from_mw.abs().idxmax()
        net.line.loc[line, "max_i_ka"] = net.res_line.i_ka[line] / (1 + 3 * share**2)
