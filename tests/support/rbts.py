"""RBTS Bus 2 as a pandapower net, from its case folder. The impedances are stand-ins; the case gives none."""

import tomllib

import pandapower as pp
import pandas as pd

from support.generated.blank import blank_net


def rbts_bus2(folder, variant):
    """The net of one variant, A to F, and whether it has back-feed. A load's index is its load point."""
    facts = tomllib.loads((folder / "case.toml").read_text(encoding="utf-8"))
    chosen, trafo_rate = facts["variants"][variant], facts["reliability"]["transformer_failure_rate_per_year"]
    buses, branches = pd.read_csv(folder / "buses.csv"), pd.read_csv(folder / "branches.csv")
    net = blank_net()
    pp.create_buses(net, len(buses), 11.0)
    pp.create_ext_grid(net, 0)

    lines, ties = branches.query("normally_open == 0"), branches.query("normally_open == 1")
    data = {name: lines[name].to_numpy() for name in ("failure_rate_per_year", "repair_h")}
    ends = lines.from_bus.values, lines.to_bus.values
    pp.create_lines_from_parameters(net, *ends, lines.length_km.values, 0.2, 0.3, 0.0, 1.0, **data)
    present = {"breaker": "CB", "fuse": chosen["fuses"] and "fuse", "disconnector": chosen["disconnectors"] and "DS"}
    kinds = lines.device_at_from_bus.map(present)
    held = lines[kinds.astype(bool)]
    pp.create_switches(net, held.from_bus.values, held.index.values, "l", type=kinds[held.index].values)
    pp.create_switches(net, ties.from_bus.values, ties.to_bus.values, "b", closed=False, type="LBS")

    points = buses.query("p_kw > 0").copy()
    stepped = points.index[points.transformers > 0]
    points.loc[stepped, "bus"] = low = pp.create_buses(net, len(stepped), 0.415)
    pp.create_transformers_from_parameters(net, stepped.values, low, 2.0, 11.0, 0.415, 1.0, 5.0, 0.0, 0.0)
    net.trafo["failure_rate_per_year"], net.trafo["repair_h"] = trafo_rate, chosen["transformer_outage_h"]
    pp.create_loads(net, points.bus.values, points.p_kw.values / 1e3, index=points.index.values)
    net.load["customers"] = points.customers
    return net, chosen["back_feed"]
