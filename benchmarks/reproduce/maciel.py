"""The published results of Maciel (2012), computed again."""

import math

import pp_reconfig as pr
from pp_reconfig.networks import rdmt34, rdmt123

NO_LIMITS = pr.Limits(min_vm_pu=0, max_vm_pu=9, max_loading_percent=math.inf)
STUDY = {"objectives": ["ilp", "isc3"], "evaluator": "three_phase"}
FAULT_RULE = "not reproduced: the thesis' fault calculation is only partly stated"


def row(item, published, computed, otherwise="not reproduced"):
    return item, published, computed, "reproduced" if published == computed else otherwise


def rows():
    yield from _networks()
    yield from _fronts()
    yield from _capacity()
    yield from _methods()


def _networks():
    for build, units, published in ((rdmt34, [0.3, 0.6], "50.9"), (rdmt123, [0.6, 1.2], "51.6")):
        load = build().asymmetric_load[["p_a_mw", "p_b_mw", "p_c_mw"]].to_numpy().sum()
        yield row(f"Table 2, {build.__name__}: DG over load, %", published, f"{100 * sum(units) / load:.1f}")
    net = rdmt123()
    found = pr.reconfigure(net, evaluator="three_phase").violations.query("element == 'line'")
    overload = dict(zip(net.line.name[found["index"]], found.value - 100, strict=True))
    computed = ", ".join(f"{overload[name]:.1f}" for name in ("0-1", "1-7", "7-8", "8-13"))
    yield row("Table 5, rdmt123: overloads, %", "26.7, 23.1, 21.3, 12.3", computed)


def _fronts():
    small, large = rdmt34(losses="thesis"), rdmt123(losses="thesis")
    results = {
        "CONS34": (pr.place_dg(small, [0.3, 0.6], **STUDY), "52", "1.3298"),
        "UNCONS34": (pr.place_dg(small, [0.3, 0.6], limits=NO_LIMITS, **STUDY), "76", "1.2650"),
        "CONS123": (pr.place_dg(large, [0.6, 1.2], **STUDY), "29", "1.0514"),
        "UNCONS123": (pr.place_dg(large, [0.6, 1.2], limits=NO_LIMITS, **STUDY), "91", "0.9542"),
    }
    first, third = results["CONS34"][0], results["CONS123"][0]
    yield row("Table 3: placements", "992, 12656", f"{first.evaluations}, {third.evaluations}")
    yield row("rdmt123: feasible placements", "1397", str(third.feasible_evaluations))
    for name, (result, size, spread) in results.items():
        yield row(f"Table 6, {name}: points on the front", size, str(len(result.front)), FAULT_RULE)
        yield row(f"Table 6, {name}: spread", spread, f"{result.quality(result).spread:.4f}", FAULT_RULE)
    yield row("CONS34: knee set", "(18, 31), (18, 23)", ", ".join(map(str, first.knee.buses)))
    yield row("CONS34: its ILp, ISC3", "0.26, 11.7", f"{first.knee.ilp.min():.2f}, {first.knee.isc3.min():.1f}")
    yield row("CONS123: range of ILp", "0.42 to 0.50", f"{third.front.ilp.min():.2f} to {third.front.ilp.max():.2f}")
    computed = f"{third.front.isc3.min():.2f} to {third.front.isc3.max():.2f}"
    yield row("CONS123: range of ISC3", "2.19 to 2.34", computed, FAULT_RULE)


def _capacity():
    for net, most, spare, least in ((rdmt34(source_vm_pu=1.0), 3.0, "72.2", 65), (rdmt123(), 4.5, "-26.7", 35)):
        objectives, limits = {"pen": "min", "ic": "max"}, pr.Limits(max_loading_percent=math.inf)
        result = pr.place_dg(net, [(0, most)] * 2, objectives, "mepso", evaluator="three_phase", limits=limits)
        found = 100 - result.before.max_loading_percent
        verdict = "reproduced" if abs(found - float(spare)) < 0.1 else "not reproduced"
        yield f"Table 8, {net.name}: IC without DG, %", spare, f"{found:.2f}", verdict
        found = result.front.pen.min()
        verdict = f"{100 * (found / least - 1):+.0f} % from a value that the thesis gives only roughly"
        yield f"{net.name}: least feasible PEN, %", f"about {least}", f"{found:.1f}", verdict


def _methods():
    shared = {"units_mw": [0.3, 0.6], "max_evaluations": 400, **STUDY}
    thesis = {name: (name, {"operators": "thesis"}) for name in ("nsga2", "mepso", "mots")}
    share = pr.compare(rdmt34(losses="thesis"), thesis, **shared).table.pfp_percent
    for name, published, low, high in (("mepso", "about 40", 35, 45), ("nsga2", "mostly below 25", 0, 25)):
        verdict = (
            "reproduced"
            if low <= round(share[name]) <= high
            else "not reproduced: the archive keeps every point scored"
        )
        yield f"CONS34: median PFP of {name}, the thesis' operators", published, f"{share[name]:.0f}", verdict
    verdict = "reproduced" if 20 <= share["mots"] <= 30 else "not reproduced: the archive keeps every point scored"
    yield "CONS34: median PFP of mots, the thesis' operators", "20 to 30", f"{share['mots']:.0f}", verdict
