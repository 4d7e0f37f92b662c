"""Which traits a seed gets: those of its recipe, of which twelve cover all traits, and random ones."""

RECIPES = (
    "no_switches direct_source sgen scaling tight_limits",
    "tap_ratio_hv shift_150 iron_loss capacitance open_both_ends spare_trafo tight_limits",
    "tap_ratio_lv coupler rated_kv ideal_switch ideal_tie shuffled storage motor",
    "trafo3w t3_switch trafo3w_losses ohmic_switch ohmic_tie switch_rx_ratio shunt",
    "tap_symmetrical_hv enforce_q_lims two_gens zip_beside_gen f_hz conductance",
    "tap_symmetrical_lv second_ext_grid meshed trafo_model ward parallel_and_df shuffled",
    "no_switches tap_ideal_hv slack_gen parallel_rows dead_island impedance asymmetric",
    "tap_ideal_lv unlike_shift lv_load out_of_service dead_bus trafo_loading tight_limits",
    "tap_unset zip_fused xward sn_mva neglect_open_switch_branches dead_island",
    "direct_source enforce_q_lims non_reciprocal consider_line_temperature ohmic_tie",
    "trafo3w lv_load calculate_voltage_angles gen out_of_service spare_trafo shuffled",
    "second_ext_grid voltage_depend_loads ideal_tie parallel_rows sgen dead_bus",
)

# A trait brings along what gives it an effect.
NEEDS = {
    "calculate_voltage_angles": {"shift_150"},
    "enforce_q_lims": {"gen"},
    "neglect_open_switch_branches": {"capacitance"},
    "non_reciprocal": {"impedance"},
    "switch_rx_ratio": {"ohmic_switch"},
    "t3_switch": {"trafo3w"},
    "trafo3w_losses": {"trafo3w", "iron_loss"},
    "trafo_model": {"iron_loss"},
    "two_gens": {"gen"},
    "unlike_shift": {"second_ext_grid"},
    "voltage_depend_loads": {"zip"},
    "zip_beside_gen": {"zip", "gen"},
    "zip_fused": {"zip", "ideal_switch"},
    "f_hz": {"capacitance"},
}

TRAITS = sorted({trait for recipe in RECIPES for trait in recipe.split()}.union(*NEEDS.values()))
TAPS = {trait for trait in TRAITS if trait.startswith("tap_")}
BUS_SWITCHES = {"ideal_switch", "ideal_tie", "ohmic_switch", "ohmic_tie"}

# A trait, and those that it would make impossible or hide.
CLASHES = {
    "no_switches": BUS_SWITCHES | {"coupler", "open_both_ends", "spare_trafo", "t3_switch"},
    "direct_source": TAPS | {"coupler", "rated_kv", "shift_150", "spare_trafo", "trafo3w"},
    "trafo3w": TAPS | {"coupler"},
    # With two ties, these could leave no line open.
    "open_both_ends": {"meshed", "ohmic_tie"},
    # A slack gen has the angle 0, which a feeder behind a shift does not.
    "slack_gen": {"second_ext_grid", "shift_150"},
    "voltage_depend_loads": {"zip_beside_gen", "zip_fused"},
    "calculate_voltage_angles": {"unlike_shift", "tap_ideal_hv", "tap_ideal_lv"},
    **{tap: TAPS - {tap} for tap in TAPS},
}


def draw_traits(seed, rng):
    traits = _with_needs(RECIPES[seed % len(RECIPES)].split())
    # Some nets stay nearly plain, since a solver may treat those by a path of their own.
    share = rng.choice([0.03, 0.12, 0.3])
    for trait in rng.sample(TRAITS, len(TRAITS)):
        widened = traits | _with_needs([trait])
        if rng.random() < share and not any(widened & CLASHES.get(other, set()) for other in widened):
            traits = widened
    return traits


def _with_needs(traits):
    return set(traits).union(*(NEEDS.get(trait, ()) for trait in traits))
