"""Sources, transformers, lines and switches of an untidy net."""

import pandapower as pp

from .recipes import TAPS

HV_KV, MV_KV, TERTIARY_KV, LV_KV = 110.0, 20.0, 10.0, 0.4


def add_supply(net, rng, traits, layout):
    """Feed the busbars of the layout."""
    shift = 150.0 if "shift_150" in traits else 0.0
    hv_bus = None
    if "direct_source" in traits:
        pp.create_ext_grid(net, 0, vm_pu=rng.uniform(1.0, 1.04))
    else:
        hv_bus = _add_hv_source(net, rng)
        _add_main_station(net, rng, traits, hv_bus, shift)

    last_busbar = layout.busbars - 1
    if "slack_gen" in traits:
        pp.create_gen(net, last_busbar, p_mw=1.0, vm_pu=rng.uniform(1.0, 1.03), slack=True)
    elif "unlike_shift" in traits:
        _add_trafo(net, rng, traits, _add_hv_source(net, rng), last_busbar, 150.0 - shift)
    elif "second_ext_grid" in traits and (shift or rng.random() < 0.5):
        _add_trafo(net, rng, traits, _add_hv_source(net, rng), last_busbar, shift)
    elif "second_ext_grid" in traits:
        pp.create_ext_grid(net, last_busbar, vm_pu=rng.uniform(1.0, 1.03))

    if "spare_trafo" in traits:
        spare = _add_trafo(net, rng, traits | {"iron_loss"}, hv_bus, 0, shift)
        open_side, closed_side = rng.sample([hv_bus, 0], 2)
        pp.create_switch(net, open_side, spare, "t", closed=False, type="CB")
        pp.create_switch(net, closed_side, spare, "t", type="CB")


def add_spans(net, rng, traits, layout):
    """Turn the spans of the layout into rows."""
    lines = [span for span in layout.spans if span.kind == "line"]
    in_service = [span.closed or bool(span.open_ends) for span in lines]
    indices = _add_lines(net, rng, traits, [span.ends for span in lines], in_service)
    switches = [
        (bus, line, "l", bus not in span.open_ends, 0.0)
        for line, span in zip(indices, lines, strict=True)
        for bus in span.switched_ends
    ]
    for span in layout.spans:
        if span.kind == "impedance":
            _add_impedance(net, rng, traits, span.ends)
        elif span.kind != "line":
            z_ohm = rng.uniform(0.1, 0.8) if span.kind == "ohmic" else 0.0
            switches.append((*span.ends, "b", span.closed, z_ohm))
    if switches:
        buses, elements, ets, closed, z_ohm = map(list, zip(*switches, strict=True))
        types = [rng.choice(["CB", "LBS", "DS", None]) for _ in switches]
        pp.create_switches(net, buses, elements, ets, closed=closed, type=types, z_ohm=z_ohm)


def add_appendages(net, rng, traits, layout):
    """Add what hangs on the MV level and gives the search no choice."""
    has_switches = len(net.switch) > 0
    if "lv_load" in traits:
        lv_bus = pp.create_bus(net, LV_KV)
        pp.create_transformer_from_parameters(
            net, rng.choice(layout.feeder_buses), lv_bus, sn_mva=0.63, vn_hv_kv=MV_KV, vn_lv_kv=0.41,
            vkr_percent=1.1, vk_percent=4.0, pfe_kw=1.2, i0_percent=0.3, shift_degree=150.0,
        )  # fmt: skip
        pp.create_load(net, lv_bus, p_mw=rng.uniform(0.2, 0.45), q_mvar=0.08)
    if "dead_bus" in traits:
        dead_bus = pp.create_bus(net, MV_KV, in_service=False)
        live_bus = rng.choice(layout.feeder_buses)
        (line,) = _add_lines(net, rng, traits | {"capacitance"}, [rng.sample([live_bus, dead_bus], 2)], True)
        pp.create_load(net, dead_bus, p_mw=0.3)
        if has_switches:
            pp.create_switch(net, live_bus, line, "l")
    if "dead_island" in traits:
        near, far = pp.create_buses(net, 2, MV_KV)
        live_bus = rng.choice(layout.feeder_buses)
        _, link = _add_lines(net, rng, traits, [(near, far), (live_bus, near)], [True, has_switches])
        pp.create_load(net, far, p_mw=0.4, q_mvar=0.1)
        pp.create_sgen(net, near, p_mw=0.2)
        if has_switches:
            pp.create_switch(net, rng.choice([live_bus, near]), link, "l", closed=False)
    # Without switches, a line out of service would be one more tie.
    if "out_of_service" in traits and has_switches:
        ends = rng.sample(layout.feeder_buses, 2)
        (line,) = _add_lines(net, rng, traits, [ends], False)
        pp.create_switch(net, ends[0], line, "l", closed=rng.random() < 0.5)


def _add_hv_source(net, rng):
    bus = pp.create_bus(net, HV_KV)
    pp.create_ext_grid(net, bus, vm_pu=rng.uniform(1.01, 1.04))
    return bus


def _add_main_station(net, rng, traits, hv_bus, shift):
    if "trafo3w" in traits:
        _add_trafo3w(net, rng, traits, hv_bus, shift)
        return
    (tap,) = traits & TAPS or [rng.choice(sorted(TAPS))]
    tap_columns = _tap_columns(rng, tap)
    _add_trafo(net, rng, traits, hv_bus, 0, shift, **tap_columns)
    if "coupler" in traits:
        _add_trafo(net, rng, traits, hv_bus, 1, shift, **tap_columns)
        pp.create_switch(net, 0, 1, "b", type="CB")


def _tap_columns(rng, tap):
    columns = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": rng.choice([-2, -1, 1, 2])}
    if tap == "tap_unset":
        return columns | {"tap_side": "hv", "tap_step_percent": 1.5}
    _, kind, side = tap.split("_")
    steps = {
        "ratio": [{"tap_step_percent": 1.25}, {"tap_step_percent": 1.25, "tap_step_degree": 20.0}],
        "symmetrical": [{"tap_step_percent": 1.0, "tap_step_degree": degree} for degree in (60.0, 90.0)],
        # runpp refuses an ideal tap changer that has both steps.
        "ideal": [{"tap_step_degree": 0.5}, {"tap_step_percent": 1.0}],
    }
    return columns | rng.choice(steps[kind]) | {"tap_side": side, "tap_changer_type": kind.capitalize()}


def _iron_columns(rng, traits):
    if "iron_loss" in traits:
        return {"pfe_kw": rng.uniform(10, 25), "i0_percent": rng.uniform(0.2, 0.5)}
    return {"pfe_kw": 0.0, "i0_percent": 0.0}


def _add_trafo(net, rng, traits, hv_bus, mv_bus, shift, **tap_columns):
    vn_hv_kv, vn_lv_kv = (115.0, 21.0) if "rated_kv" in traits else (HV_KV, MV_KV)
    parallel, df = (2, 0.9) if "parallel_and_df" in traits else (1, 1.0)
    return pp.create_transformer_from_parameters(
        net, hv_bus, mv_bus, sn_mva=rng.choice([16.0, 25.0]), vn_hv_kv=vn_hv_kv, vn_lv_kv=vn_lv_kv,
        vkr_percent=rng.uniform(0.3, 0.6), vk_percent=rng.uniform(10, 13), shift_degree=shift,
        parallel=parallel, df=df, **_iron_columns(rng, traits), **tap_columns,
    )  # fmt: skip


def _add_trafo3w(net, rng, traits, hv_bus, shift):
    tertiary = pp.create_bus(net, TERTIARY_KV)
    trafo = pp.create_transformer3w_from_parameters(
        net, hv_bus, 0, tertiary, HV_KV, 20.5 if "rated_kv" in traits else MV_KV, TERTIARY_KV,
        sn_hv_mva=25.0, sn_mv_mva=20.0, sn_lv_mva=10.0,
        vk_hv_percent=10.0, vk_mv_percent=6.0, vk_lv_percent=9.0,
        vkr_hv_percent=0.35, vkr_mv_percent=0.3, vkr_lv_percent=0.32,
        shift_mv_degree=shift, shift_lv_degree=rng.choice([0.0, 150.0]),
        tap_side=rng.choice(["hv", "mv", "lv"]), tap_changer_type="Ratio", tap_step_percent=1.2,
        tap_neutral=0, tap_min=-9, tap_max=9, tap_pos=rng.choice([-1, 0, 1]),
        tap_at_star_point=rng.random() < 0.3, tap_step_degree=0.0, **_iron_columns(rng, traits),
    )  # fmt: skip
    pp.create_load(net, tertiary, p_mw=rng.uniform(1, 3), q_mvar=0.5)
    if "t3_switch" in traits:
        pp.create_switch(net, 0, trafo, "t3")
        pp.create_switch(net, tertiary, trafo, "t3", closed=False)


def _add_lines(net, rng, traits, ends, in_service):
    def uniform(low, high):
        return [rng.uniform(low, high) for _ in ends]

    columns = {"c_nf_per_km": uniform(100, 350) if "capacitance" in traits else 0.0}
    if "conductance" in traits:
        columns["g_us_per_km"] = uniform(0.5, 4)
    if "parallel_and_df" in traits:
        columns["parallel"] = [2 if position % 3 == 0 else 1 for position in range(len(ends))]
        columns["df"] = uniform(0.7, 1)
    if "consider_line_temperature" in traits:
        columns |= {"temperature_degree_celsius": uniform(30, 80), "alpha": uniform(0.0037, 0.0041)}
    from_buses, to_buses = map(list, zip(*ends, strict=True))
    return pp.create_lines_from_parameters(
        net, from_buses, to_buses, length_km=uniform(0.8, 4), r_ohm_per_km=uniform(0.15, 0.6),
        x_ohm_per_km=uniform(0.1, 0.4), max_i_ka=uniform(0.3, 0.5), in_service=in_service, **columns,
    )  # fmt: skip


def _add_impedance(net, rng, traits, ends):
    r_pu, x_pu = rng.uniform(0.01, 0.03), rng.uniform(0.01, 0.04)
    # The two ends' currents differ as the impedances do, so a large gap would make power out of nothing.
    columns = {"rtf_pu": 1.004 * r_pu, "xtf_pu": 0.997 * x_pu} if "non_reciprocal" in traits else {}
    if rng.random() < 0.4:
        columns |= {"gf_pu": 1e-4, "bf_pu": 2e-3, "gt_pu": 2e-4, "bt_pu": 1e-3}
    pp.create_impedance(net, *ends, rft_pu=r_pu, xft_pu=x_pu, sn_mva=12.0, **columns)
