"""The meshed test systems of Silva (2020).

A bus's index is its number in the thesis; a branch's or capacitor's is one less. The thesis gives per-unit
values only, so every bus is put at 100 kV, and only a branch with an off-nominal ratio is a transformer.
`enforce_q_lims` is stored as on, since the published results need it.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from pp_reconfig.errors import InputError
from pp_reconfig.networks.building import UNRATED_KA, empty_net, read_table

if TYPE_CHECKING:
    from pandapower import pandapowerNet
    from pandas import DataFrame

_BASE_MVA = _BASE_KV = 100.0
_UNRATED_MVA = 9900.0  # as in pandapower's own case14


def ieee14_silva() -> pandapowerNet:
    """The IEEE 14-bus system with all set points at 1 pu and 15 capacitors, all off: Silva (2020).

    Returns:
        A new net.

    Example:
        >>> net = pr.networks.ieee14_silva()
    """
    return _build("ieee14_silva", "Silva (2020), Tables A.1, A.2 and 1, after Christie (1999)", slack_degree=0.0)


def brazil107_silva() -> pandapowerNet:
    """A 107-bus equivalent of the Brazilian grid with 12 capacitors, two of them on: Silva (2020).

    Branch 171, a second transformer from bus 86 to 122, is not printed, but the printed state needs it.

    Returns:
        A new net.

    Example:
        >>> net = pr.networks.brazil107_silva()
    """
    origin = "Silva (2020), Tables B.1, B.2 and 3, after Alves (2007) and Mansour (2013)"
    return _build("brazil107_silva", origin, slack_degree=-24.0)


def silva_study(net: pandapowerNet) -> dict[str, list[Any]]:
    """The thesis' `shunts` and `contingencies` for one of its two nets, as keywords of `select_controls`.

    Args:
        net: From `ieee14_silva` or `brazil107_silva`.

    Returns:
        A dict with "shunts" and "contingencies".

    Raises:
        InputError: It is another net.

    Example:
        >>> keywords = pr.networks.silva_study(pr.networks.ieee14_silva())
    """
    name = getattr(net, "name", None)
    if name not in ("ieee14_silva", "brazil107_silva"):
        raise InputError(f"silva_study takes the net of ieee14_silva() or brazil107_silva(), not {name!r}.")
    branches = (read_table(name, "outages")["branch"] - 1).tolist()
    return {
        "shunts": (read_table(name, "capacitors")["capacitor"] - 1).tolist(),
        "contingencies": [("trafo" if branch in net.trafo.index else "line", branch) for branch in branches],
    }


def _build(name: str, origin: str, slack_degree: float) -> pandapowerNet:
    import pandapower as pp

    buses, banks = (
        read_table(name, "buses").set_index("bus").astype({"shunt_mvar": float}),
        read_table(name, "capacitors"),
    )
    net = empty_net(name)
    net.sn_mva = _BASE_MVA
    net["origin"] = origin
    pp.set_user_pf_options(net, enforce_q_lims=True)
    pp.create_buses(net, len(buses), _BASE_KV, index=buses.index.to_numpy(), name=[str(bus) for bus in buses.index])
    for bus, vm_pu in buses.vm_set_pu[buses["type"] == "slack"].items():
        pp.create_ext_grid(net, bus, vm_pu=vm_pu, va_degree=slack_degree)
    gens = buses[buses["type"] == "pv"]
    columns = {"p_mw": "p_gen_mw", "vm_pu": "vm_set_pu", "min_q_mvar": "q_min_mvar", "max_q_mvar": "q_max_mvar"}
    pp.create_gens(
        net, gens.index.to_numpy(), **{ours: gens[theirs].to_numpy(float) for ours, theirs in columns.items()}
    )
    loads = buses.query("p_load_mw != 0 or q_load_mvar != 0")
    pp.create_loads(net, loads.index.to_numpy(), loads.p_load_mw.to_numpy(float), loads.q_load_mvar.to_numpy(float))
    names = [f"capacitor {number}" for number in banks.capacitor]
    pp.create_shunts(
        net,
        banks.bus.to_numpy(),
        -banks.q_mvar.to_numpy(float),
        vn_kv=_BASE_KV,
        name=names,
        in_service=banks.on.values > 0,
    )
    fixed = buses.shunt_mvar[buses.shunt_mvar != 0]
    pp.create_shunts(net, fixed.index.to_numpy(), -fixed.to_numpy(), vn_kv=_BASE_KV, name="fixed")
    _add_branches(net, read_table(name, "branches"))
    return net


def _add_branches(net: pandapowerNet, branches: DataFrame) -> None:
    import pandapower as pp

    def place(rows: DataFrame) -> tuple[tuple[Any, ...], dict[str, Any]]:
        labels = {"index": rows.branch.to_numpy() - 1, "name": rows.branch.astype(str).to_numpy()}
        return (net, rows.from_bus.to_numpy(), rows.to_bus.to_numpy()), labels

    lines, trafos = branches[branches.tap == 1], branches[branches.tap != 1]
    ohm = _BASE_KV**2 / _BASE_MVA
    ends, labels = place(lines)
    pp.create_lines_from_parameters(
        *ends,
        length_km=1.0,
        r_ohm_per_km=ohm * lines.r_pu.to_numpy(),
        x_ohm_per_km=ohm * lines.x_pu.to_numpy(),
        c_nf_per_km=1e9 * lines.b_pu.to_numpy() / (ohm * 2 * math.pi * net.f_hz),
        max_i_ka=UNRATED_KA,
        **labels,
    )
    percent = 100 * _UNRATED_MVA / _BASE_MVA
    ends, labels = place(trafos)
    pp.create_transformers_from_parameters(
        *ends,
        sn_mva=_UNRATED_MVA,
        vn_hv_kv=_BASE_KV * trafos.tap.to_numpy(),
        vn_lv_kv=_BASE_KV,
        vkr_percent=percent * trafos.r_pu.to_numpy(),
        vk_percent=percent * abs(trafos.r_pu.to_numpy() + 1j * trafos.x_pu.to_numpy()),
        pfe_kw=0.0,
        i0_percent=0.0,
        **labels,
    )
