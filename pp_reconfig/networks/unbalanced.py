"""The unbalanced feeders of Maciel (2012), for `evaluator="three_phase"`.

Each call returns a new net. A bus's index is its number in the thesis, and the substation is bus 0.
A plain `runpp` solves the balanced equivalent.
"""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

from pp_reconfig.checks import checked
from pp_reconfig.errors import InputError
from pp_reconfig.networks.building import empty_net, read_table

if TYPE_CHECKING:
    from pandapower import pandapowerNet

Losses = Literal["physical", "thesis"]

_KM_PER_MILE, _KM_PER_FOOT = 1.609344, 0.0003048
_SOURCE_OHM, _UNIT_X_OHM = 2.9 + 2.7j, 6.2972
_PAIRS = ("aa", "bb", "cc", "ab", "ac", "bc")


@checked
def rdmt34(
    *,
    source_vm_pu: float = 1.05,
    losses: Losses = "physical",
    upgrade_laterals: bool = True,
    prefault_voltage: bool = True,
) -> pandapowerNet:
    """A 24.9 kV feeder with 33 buses, adapted from the IEEE 34-node feeder.

    Args:
        source_vm_pu: The thesis' study of penetration needs 1.0.
        losses: "thesis" leaves out the coupling of the phases, as the published loss ratios do.
        upgrade_laterals: A unit on a lateral makes the way to it three-phase. Else it feeds the phases that are there.
        prefault_voltage: Fault currents follow the voltage before the fault. Else they are those of IEC 60909.

    Returns:
        A new net, for `evaluator="three_phase"`.

    Raises:
        InputError: `losses` is neither "physical" nor "thesis".

    Example:
        >>> net = pr.networks.rdmt34(source_vm_pu=1.0)
    """
    origin = "Maciel (2012), Annex A, after Kersting (2001)"
    return _build("rdmt34", origin, 24.9, source_vm_pu, _rules(losses, upgrade_laterals, prefault_voltage))


@checked
def rdmt123(
    *,
    source_vm_pu: float = 1.0,
    losses: Losses = "physical",
    upgrade_laterals: bool = True,
    prefault_voltage: bool = True,
) -> pandapowerNet:
    """A 4.16 kV feeder with 114 buses, adapted from the IEEE 123-node feeder.

    Args:
        source_vm_pu: The voltage of the source.
        losses: As for `rdmt34`.
        upgrade_laterals: Likewise.
        prefault_voltage: Likewise.

    Returns:
        A new net, for `evaluator="three_phase"`.

    Raises:
        InputError: `losses` is neither "physical" nor "thesis".

    Example:
        >>> net = pr.networks.rdmt123()
    """
    origin = "Maciel (2012), Annex B, after Kersting (2001)"
    return _build("rdmt123", origin, 4.16, source_vm_pu, _rules(losses, upgrade_laterals, prefault_voltage))


def _rules(losses: str, upgrade_laterals: bool, prefault_voltage: bool) -> dict[str, Any]:
    if losses not in ("physical", "thesis"):
        raise InputError(f'losses={losses!r} is unknown. Use "physical" or "thesis".')
    return {
        "uncoupled_losses": losses == "thesis",
        "upgrade_laterals": upgrade_laterals,
        "prefault_voltage": prefault_voltage,
        "unit_x_ohm": _UNIT_X_OHM,
    }


def _build(name: str, origin: str, vn_kv: float, source_vm_pu: float, rules: dict[str, Any]) -> pandapowerNet:
    import pandapower as pp

    if not isinstance(source_vm_pu, Real) or not 0.5 <= source_vm_pu <= 1.5:
        raise InputError(f"source_vm_pu is {source_vm_pu!r}; it must be a voltage in per unit, such as 1.05.")
    net, buses = empty_net(name), read_table(name, "buses")
    net["origin"], net["dg_conventions"] = origin, rules
    numbers = buses["bus"].to_numpy()
    pp.create_buses(net, len(buses), vn_kv, index=numbers, name=list(map(str, numbers)), min_vm_pu=0.95, max_vm_pu=1.05)
    s_sc_mva, rx = 1.1 * vn_kv**2 / abs(_SOURCE_OHM), _SOURCE_OHM.real / _SOURCE_OHM.imag
    pp.create_ext_grid(net, 0, vm_pu=source_vm_pu, s_sc_max_mva=s_sc_mva, rx_max=rx)
    for row in buses[buses.drop(columns="bus").any(axis=1)].to_dict("records"):
        pp.create_asymmetric_load(net, row["bus"], **_by_phase(row))
    # Not shunts: the published results hold the reactive power fixed, whatever the voltage.
    for row in read_table(name, "capacitors").to_dict("records"):
        pp.create_asymmetric_sgen(net, row["bus"], name="capacitor", **_by_phase(row))
    _add_lines(net, name)
    return net


def _by_phase(row: dict[str, float]) -> dict[str, float]:
    return {
        f"{quantity}_{phase}_m{unit}": row.get(f"{quantity}{phase}_k{unit}", 0.0) / 1e3
        for quantity, unit in (("p", "w"), ("q", "var"))
        for phase in "abc"
    }


def _add_lines(net: pandapowerNet, name: str) -> None:
    import pandapower as pp

    lines = read_table(name, "branches").merge(read_table(name, "linecodes"), on="linecode", how="left")
    n_phases = lines["phases"].str.len().to_numpy()
    columns: dict[str, Any] = {}
    for part in "rx":
        matrix = {pair: lines[f"{part}{pair}_ohm_per_mile"].to_numpy() / _KM_PER_MILE for pair in _PAIRS}
        own = sum(matrix[pair] for pair in _PAIRS[:3]) / n_phases
        mutual = sum(matrix[pair] for pair in _PAIRS[3:]) / (n_phases * (n_phases - 1) / 2).clip(1)
        columns |= {f"{part}_ohm_per_km": own - mutual, f"{part}0_ohm_per_km": own + 2 * mutual}
        columns |= {f"{part}_{pair}_ohm_per_km": values for pair, values in matrix.items()}
    pp.create_lines_from_parameters(
        net,
        lines["from_bus"].to_numpy(),
        lines["to_bus"].to_numpy(),
        length_km=lines["length_ft"].to_numpy() * _KM_PER_FOOT,
        c_nf_per_km=0.0,
        c0_nf_per_km=0.0,
        max_i_ka=lines["imax_a"].to_numpy() / 1e3,
        name=[f"{start}-{end}" for start, end in zip(lines["from_bus"], lines["to_bus"], strict=True)],
        phases=lines["phases"].to_numpy(),
        **columns,
    )
