"""Seta (2015): interval losses, the two-bus example, and the topologies that CLONR finds."""

import numpy as np

import pp_reconfig as pr
from pp_reconfig.networks import seta_study

PROPOSED = {
    "33-1": (7, 9, 14, 28, 32),
    "33-2": (7, 9, 14, 28, 32),
    "33-3": (7, 9, 14, 28, 31),
    "33-4": (7, 10, 14, 28, 31),
    "69-1": (14, 57, 61, 69, 70),
    "69-2": (14, 56, 63, 69, 70),
    "94": (7, 34, 39, 42, 55, 63, 72, 83, 86, 88, 89, 90, 92),
}
# Study, state, its open branches, and the published interval (Tables 5.4 to 5.14).
LOSSES = [
    ("33-1", "base", None, (107.16, 261.01)),
    ("33-1", "proposed", PROPOSED["33-1"], (76.96, 177.68)),
    ("33-1", "deterministic", (7, 9, 14, 32, 37), (75.36, 179.74)),
    ("33-2", "base", None, (2.71, 6.60)),
    ("33-2", "proposed", PROPOSED["33-2"], (1.94, 4.48)),
    ("33-2", "deterministic", (7, 9, 14, 32, 37), (1.90, 4.52)),
    ("69-1", "base", None, (160.49, 296.23)),
    ("69-1", "proposed", PROPOSED["69-1"], (72.58, 130.21)),
    ("69-1", "deterministic", (14, 58, 61, 69, 70), (72.58, 131.35)),
    ("94", "base", None, (2083.3, 3148.3)),
    ("94", "proposed", PROPOSED["94"], (1861.4, 2833.2)),
    ("94", "Oliveira et al.", (7, 13, 34, 39, 42, 62, 72, 84, 86, 89, 90, 91, 92), (1899.5, 2911.5)),
    ("94", "Chiou et al.", (7, 13, 34, 39, 42, 55, 62, 72, 83, 86, 89, 90, 92), (1867.4, 2855.7)),
    ("33-3", "base", None, (126.46, 171.73)),
    ("33-4", "base", None, (82.01, 193.83)),
    ("69-2", "base", None, (133.95, 245.63)),
]
# What the rounding of the printed data allows.
TOLERANCE = {"33-1": 0.01, "33-2": 0.005, "33-3": 0.01, "33-4": 0.01, "69-1": 0.25, "69-2": 0.25, "94": 1.0}


def switched(name, open_branches):
    net, uncertainty, scenarios = seta_study(name)
    if open_branches:
        net.line["in_service"] = ~(net.line.index + 1).isin(open_branches)
    return net, uncertainty, scenarios


def shown(pair, digits=3):
    return f"{pair[0]:.{digits}f} to {pair[1]:.{digits}f}"


def verdict(agrees):
    return "reproduced" if agrees else "not reproduced"


def rows():
    for name, state, open_branches, published in LOSSES:
        net, uncertainty, scenarios = switched(name, open_branches)
        results = (
            pr.interval_power_flow(net, uncertainty, method, scenarios=scenarios) for method in ("linear", "enclosure")
        )
        linear, enclosure = (result.energy_loss_mwh or 1000 * np.array(result.loss_mw) for result in results)
        yield (
            f"Study {name}, {state}: loss, {'MWh' if scenarios else 'kW'}",
            shown(published, 2),
            f"{shown(linear)} (guaranteed: {shown(enclosure)})",
            verdict(np.allclose(linear, published, rtol=0, atol=TOLERANCE[name])),
        )

    bus = pr.interval_power_flow(pr.networks.bus2(), pr.Uncertainty(load=0.05), "krawczyk").res_bus.loc[2].to_numpy()
    for item, published, computed in (
        ("voltage, pu", (0.9605, 0.9898), bus[:2]),
        ("angle, rad", (-0.3543, -0.3120), np.radians(bus[2:])),
    ):
        gap = np.abs(computed - published).max()
        yield (
            f"Two buses, Krawczyk: {item}",
            shown(published, 4),
            shown(computed, 4),
            verdict(True) if gap < 1e-3 else f"differs by {gap:.4f}",
        )

    for name, published in PROPOSED.items():
        net, uncertainty, scenarios = seta_study(name)
        result = pr.reconfigure(net, "clonr", uncertainty=uncertainty, scenarios=scenarios)
        result.apply(net)
        found = tuple((net.line.index[~net.line.in_service] + 1).tolist())
        outcome = verdict(found == published)
        if found != published:
            theirs = pr.reconfigure(
                switched(name, published)[0], uncertainty=uncertainty, scenarios=scenarios, max_evaluations=1
            )
            outcome = (
                "reproduced as a tie"
                if np.isclose(theirs.objective_value, result.objective_value, rtol=1e-7, atol=0)
                else outcome
            )
        yield f"Study {name}: open branches by CLONR", " ".join(map(str, published)), " ".join(map(str, found)), outcome
