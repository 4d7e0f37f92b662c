"""The published costs of Yumbla Romero (2021), computed again."""

import pp_reconfig as pr
from pp_reconfig.networks import yumbla_case

# Buses, case, the table, and its cost of the initial and of the best state.
PUBLISHED = (
    (69, "A", 5, 210.19, 187.06),
    (69, "B", 6, 1845.17, 1740.44),
    (136, "A", 9, 872.52, 862.73),
    (136, "B", 10, 8229.20, 7648.34),
    (880, "A", 13, 119.81, 118.97),
    (69, "C", 7, 947.29, 882.04),
)


def rows():
    for buses, case, table, *published in PUBLISHED:
        net, study = yumbla_case(buses, case)
        result = pr.reconfigure(net, bound=case != "C", progress=False, **study)
        computed = result.history.objective[0], result.objective_value
        for state, theirs, ours in zip(("initial", "best"), published, computed, strict=True):
            item = f"Table {table}, {buses} buses, case {case}: {state} cost, $"
            yield item, f"{theirs:.2f}", f"{ours:.2f}", _verdict(case, theirs, ours, result.lower_bound)


def _verdict(case, theirs, ours, bound):
    off = f"{100 * (ours / theirs - 1):+.2g} %"
    if case == "C":
        return f"not checkable, {off}: the thesis gives no battery efficiencies or PV temperatures"
    if theirs < bound:
        return f"impossible as published: no radial state costs less than {bound:.2f}"
    if round(ours, 2) == theirs:
        return "reproduced"
    return f"better, {off}" if ours < theirs else f"reproduced within {off}"
