"""Turn the packaged tables of one system into a pandapower net."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from functools import cache
from importlib import resources
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandapower import pandapowerNet
    from pandas import DataFrame

# pandapower demands a rating. This is the one that its own case33bw uses for "none".
UNRATED_KA = 99999.0


def build(
    name: str,
    *,
    origin: str,
    vn_kv: float,
    sources: Sequence[int],
    source_vm_pu: float = 1.0,
    band_pu: tuple[float, float] | None = None,
    max_i_ka: float = UNRATED_KA,
    capacitors: bool = False,
    f_hz: float = 60.0,
) -> pandapowerNet:
    """Build the system in `data/<name>`. A rating in its branch table overrides `max_i_ka`."""
    import pandapower as pp

    buses, branches = read_table(name, "buses"), read_table(name, "branches")
    net = empty_net(name)
    net["origin"], net.f_hz = origin, f_hz
    band = {} if band_pu is None else {"min_vm_pu": band_pu[0], "max_vm_pu": band_pu[1]}
    numbers = buses["bus"].to_numpy()
    pp.create_buses(net, len(buses), vn_kv, index=numbers, name=[str(bus) for bus in numbers], **band)
    for bus in sources:
        pp.create_ext_grid(net, bus, vm_pu=source_vm_pu)

    loaded = buses[(buses["p_kw"] != 0) | (buses["q_kvar"] != 0)]
    pp.create_loads(
        net,
        loaded["bus"].to_numpy(),
        p_mw=loaded["p_kw"].to_numpy() / 1e3,
        q_mvar=loaded["q_kvar"].to_numpy() / 1e3,
    )
    _add_branches(net, branches, max_i_ka)
    if capacitors:
        # Not shunts: the published results hold the reactive power fixed, whatever the voltage.
        banks = read_table(name, "capacitors")
        q_mvar = banks["q_kvar"].to_numpy() / 1e3
        pp.create_sgens(net, banks["bus"].to_numpy(), p_mw=0.0, q_mvar=q_mvar, type="capacitor")
    return net


def empty_net(name: str) -> pandapowerNet:
    """At 60 Hz, as all the theses' systems are."""
    net = copy.deepcopy(_template())
    net.name = name
    return net


@cache
def _template() -> pandapowerNet:
    """A copy costs a tenth of what `create_empty_network` does."""
    import pandapower as pp

    return pp.create_empty_network(f_hz=60.0)


def read_table(system: str, table: str) -> DataFrame:
    import pandas as pd

    with (resources.files("pp_reconfig.networks") / "data" / system / f"{table}.csv").open("rb") as file:
        return pd.read_csv(file, float_precision="round_trip")


def _add_branches(net: pandapowerNet, branches: DataFrame, max_i_ka: float) -> None:
    import pandapower as pp

    branches = branches.assign(
        label=branches["branch"] - 1,
        name=branches["branch"].astype(str),
        closed=branches["normally_open"] == 0,
        max_i_ka=branches.get("max_i_a", max_i_ka * 1e3) / 1e3,
        c_nf=branches.get("b_total_siemens", 0.0) / (2 * math.pi * net.f_hz) * 1e9,
    )
    # pandapower cannot solve a line without impedance, so such a branch is a bus-bus switch.
    is_line = (branches["r_ohm"] != 0) | (branches["x_ohm"] != 0)
    switched = not is_line.all()
    lines = branches[is_line]
    pp.create_lines_from_parameters(
        net,
        lines["from_bus"].to_numpy(),
        lines["to_bus"].to_numpy(),
        length_km=1.0,
        r_ohm_per_km=lines["r_ohm"].to_numpy(dtype=float),
        x_ohm_per_km=lines["x_ohm"].to_numpy(dtype=float),
        c_nf_per_km=lines["c_nf"].to_numpy(),
        max_i_ka=lines["max_i_ka"].to_numpy(),
        name=lines["name"].to_numpy(),
        index=lines["label"].to_numpy(),
        in_service=lines["closed"].to_numpy() | switched,
    )
    if switched:
        # A net that has any switch is operated through switches alone, so every line needs one.
        pp.create_switches(
            net,
            branches["from_bus"].to_numpy(),
            branches["label"].where(is_line, branches["to_bus"]).to_numpy(),
            et=["l" if line else "b" for line in is_line],
            closed=branches["closed"].to_numpy(),
            name=branches["name"].to_numpy(),
            index=branches["label"].to_numpy(),
        )
