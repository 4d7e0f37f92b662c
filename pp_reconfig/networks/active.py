"""The three studies of Yumbla Romero (2021), with their devices and their typical day."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pp_reconfig.checks import checked
from pp_reconfig.errors import InputError
from pp_reconfig.networks import systems
from pp_reconfig.networks.building import read_table

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_SYSTEMS = {69: systems.bus69, 136: systems.bus136, 880: systems.bus880_yumbla}
_PEAK_HOURS, _PEAK_PRICE = 2.0, 104.1852
_CARBON_PRICE, _SOURCE_CO2, _DG_CO2 = 10.0, 2.17, 0.63
# The thesis does not give it.
_BATTERY_EFFICIENCY = 0.95


@checked
def yumbla_case(buses: int, case: str) -> tuple[pandapowerNet, dict[str, Any]]:
    """A net of 69, 136 or 880 buses, and the keywords that make `reconfigure` run one study on it.

    Case "A" is two hours of peak load and "B" the typical day of 24 scenarios, both with fixed capacitors.
    "C" adds dispatchable generators, PV, switched capacitors and batteries, and allows no export.

    Args:
        buses: 69, 136 or 880.
        case: "A", "B" or "C".

    Returns:
        A new net, and a dict with "objective", "scenarios" and "dispatch".

    Raises:
        InputError: There is no such case.

    Example:
        >>> net, keywords = pr.networks.yumbla_case(69, "A")
        >>> pr.reconfigure(net, **keywords).objective_value
    """
    from pp_reconfig.adapter.operating_points.scenarios import Scenarios
    from pp_reconfig.adapter.operating_points.typical_day import day_scenarios
    from pp_reconfig.studies.dispatch.operating_cost import OperatingCost

    if buses not in tuple(_SYSTEMS) or case not in ("A", "B", "C"):
        raise InputError(f'There is no case {case!r} of {buses!r} buses. Choose 69, 136 or 880, and "A", "B" or "C".')
    net = _SYSTEMS[buses](capacitors=True)
    pv = _add_devices(net) if case == "C" else []
    day = read_table("day24", "scenarios")
    peak = Scenarios(hours=_PEAK_HOURS, price_per_mwh=_PEAK_PRICE)
    return net, {
        "objective": OperatingCost(carbon_price_per_t=_CARBON_PRICE, source_co2_t_per_mwh=_SOURCE_CO2),
        "scenarios": peak if case == "A" else day_scenarios(day, day["hours"], day["probability"], pv),
        "dispatch": case == "C",
    }


def _add_devices(net: pandapowerNet) -> list[int]:
    """Returns the indices of the PV."""
    import pandapower as pp

    net.sgen["controllable"] = False
    net.ext_grid["min_p_mw"] = 0.0
    for device in read_table(net.name, "devices").itertuples():
        size = device.size_kva / 1e3
        if device.kind == "bank":
            pp.create_shunt(net, device.bus, q_mvar=-size, step=0, max_step=int(device.steps))
        elif device.kind == "battery":
            limits = {"min_p_mw": -size, "max_p_mw": size, "controllable": True}
            losses = dict.fromkeys(("charge_efficiency", "discharge_efficiency"), _BATTERY_EFFICIENCY)
            pp.create_storage(net, device.bus, 0.0, device.energy_kwh / 1e3, **limits, **losses)
        else:
            limits = {"min_p_mw": 0.0, "max_p_mw": size, "min_power_factor": device.min_power_factor}
            own = {"p_mw": size} if device.kind == "pv" else {"p_mw": 0.0, "sn_mva": size, "co2_t_per_mwh": _DG_CO2}
            pp.create_sgen(net, device.bus, type=device.kind.upper(), controllable=True, **limits, **own)
    return net.sgen.index[net.sgen.type == "PV"].tolist()
