"""The reliability results of Gauche (1994), and RBTS Bus 2 where its data is at hand."""

import math

import pandapower as pp
import pandas as pd

import pp_reconfig as pr
from support.rbts import rbts_bus2
from support.shared import SHARED

RBTS = SHARED / "cases" / "rbts_bus2"

# Table 5.3 after the reconfiguration: buses, failures a year, hours a year.
TABLE_5_3 = [
    ((1, 2, 3, 5), 10.9, 21.8),
    ((6, 7, 8, 9), 20.8, 41.7),
    ((10,), 18.8, 37.7),
    ((11, 12), 13.0, 26.1),
    ((13, 14, 15), 25.0, 49.9),
]
# By the first branch of each zone: its device, and the rate that the table implies. No line lengths are published.
ZONES = {1: ("CB", 10.9), 6: ("CB", 9.9), 16: ("fuse", 7.9), 11: ("fuse", 2.1), 13: ("fuse", 14.1)}


def rows():
    yield from _zones()
    yield "Table 5.3, before", "33.6 /yr, 67.3 h/yr", "-", "not checkable: no line lengths"
    yield "Table 5.4", "lost", "-", "not checkable"
    yield from _rbts()


def _zones():
    net = pr.networks.florianopolis16()
    net.line["in_service"] = ~net.line.index.isin([9, 13])
    net.line["failure_rate_per_year"], net.line["repair_h"] = 0.0, 2.0
    for branch, (kind, rate) in ZONES.items():
        pp.create_switch(net, net.line.from_bus[branch - 1], branch - 1, "l", type=kind)
        net.line.loc[branch - 1, "failure_rate_per_year"] = rate
    loads = pr.reliability(net, switching_h=math.inf).res_load
    for buses, failures, hours in TABLE_5_3:
        ours = loads[net.load.bus.isin(buses)]
        agrees = (ours.failures_per_year - failures).abs().max() < 0.05 and (
            ours.hours_per_year - hours
        ).abs().max() < 0.15
        yield (
            f"Table 5.3, after, bus {', '.join(map(str, buses))}",
            f"{failures} /yr, {hours} h/yr",
            f"{ours.failures_per_year.mean():.1f} /yr, {ours.hours_per_year.mean():.1f} h/yr",
            "consistent, with zone rates taken from the table" if agrees else "not reproduced",
        )


def _rbts():
    if not RBTS.exists():
        yield "RBTS Bus 2", "-", "-", "skipped: its data is not part of the repository"
        return
    published = pd.read_csv(RBTS / "published_system_indices.csv").query("source != 'benchmark_quoted_by_relrad'")
    points = pd.read_csv(RBTS / "published_load_point_indices.csv").set_index(["variant", "bus"])
    for variant, figures in published.drop_duplicates("variant").set_index("variant").sort_index().iterrows():
        net, back_feed = rbts_bus2(RBTS, variant)
        result = pr.reliability(net, back_feed=back_feed)
        pairs = [(figures.ens_mwh_per_year, result.ens_mwh)]
        if not math.isnan(figures.saifi):
            pairs = [(figures.saifi, result.saifi), (figures.saidi_h, result.saidi_h), *pairs]
        # A figure printed to two decimals can be no closer than its rounding.
        agrees = all(abs(ours - theirs) <= max(1e-4 * theirs, 0.005 * (len(pairs) == 1)) for theirs, ours in pairs)
        texts = (", ".join(f"{value:.6g}" for value in column) for column in zip(*pairs, strict=True))
        yield f"RBTS Bus 2 {variant}: {'SAIFI, SAIDI, ' * (len(pairs) > 1)}ENS", *texts, _verdict(agrees)
        if variant in points.index:
            columns = ["failures_per_year", "hours_per_year"]
            gap = (result.res_load[columns] - points.loc[variant][columns]).abs().to_numpy().max()
            yield f"RBTS Bus 2 {variant}: load points", "22 rows", f"within {gap:.0e}", _verdict(gap < 1e-6)


def _verdict(agrees):
    return "reproduced" if agrees else "not reproduced"
