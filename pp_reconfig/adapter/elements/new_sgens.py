"""Generating units in a net: reading what the user asks for, and writing them to `net.sgen`."""

import math
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from pandapower import create_sgens, pandapowerNet

from pp_reconfig.adapter.cells import adding_rows
from pp_reconfig.adapter.elements.phases import conventions, numbers
from pp_reconfig.adapter.validation import copy_tables, flags, require_net
from pp_reconfig.errors import InputError
from pp_reconfig.grid.model import CLOSED, Grid
from pp_reconfig.grid.topology.graph import components
from pp_reconfig.kernels import Bools, Floats, Ints
from pp_reconfig.wording import listing

# The name is the only mark, so that `net.sgen` gets no column of ours.
_NAME = "DG {} (pp_reconfig)"
_OUR_NAME = re.compile(r"DG \d+ \(pp_reconfig\)")
_SEQUENCES = list | tuple | np.ndarray | pd.Series
# What `fault_level_ratio` takes by default, on a unit's own rating.
_UNIT_X_PU = 0.2
# The voltage factor of IEC 60909, which calc_sc applies to a source behind a reactance but not to a current.
_C_MAX = 1.1


@runtime_checkable
class FaultModel(Protocol):
    """An objective that assumes what new units feed into a fault."""

    def unit_fault_mva(self, rating_mva: Floats, vn_kv: Floats) -> Floats: ...


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def size_ranges(units_mw: Any) -> Floats:
    """(unit, 2): the least and the greatest size."""
    if isinstance(units_mw, str | Mapping) or not isinstance(units_mw, Iterable) or not (units := list(units_mw)):
        raise InputError(f"units_mw is {units_mw!r}; give a list with a size or a (min, max) per unit: [0.5, (0, 2)].")
    ranges = []
    for number, unit in enumerate(units):
        pair = list(unit) if isinstance(unit, _SEQUENCES) else [unit, unit]
        if len(pair) != 2 or not all(map(_is_number, pair)):
            raise InputError(f"units_mw[{number}] is {unit!r}; it must be a size in MW, or a pair (min, max).")
        if pair[0] > pair[1]:
            raise InputError(f"units_mw[{number}]: the range {unit!r} is empty. Give it as (min, max).")
        if pair[0] < 0 or pair[1] == 0:
            raise InputError(f"units_mw[{number}] is {unit!r}; a size must be above 0 MW, and a range may start at 0.")
        ranges.append(pair)
    return np.array(ranges, float)


def reactive_shares(power_factor: Any, n_units: int) -> Floats:
    """Q over P of each unit."""
    factors = list(power_factor) if isinstance(power_factor, _SEQUENCES) else [power_factor] * n_units
    if len(factors) != n_units or not all(_is_number(factor) and 0 < abs(factor) <= 1 for factor in factors):
        raise InputError(
            f"power_factor is {power_factor!r}; give one number, or one per unit: above 0 and up to 1 for a unit "
            "that supplies reactive power, and the same with a minus sign for one that absorbs it."
        )
    return np.sign(factors) * np.tan(np.arccos(np.abs(factors)))


def at_sources(grid: Grid) -> Bools:
    """The net's buses that are a source, or that closed switches fuse with one."""
    fused = components(grid.n_bus, grid.branches.ends[grid.graph.is_ideal & (grid.found_open_ends == CLOSED)])
    return np.isin(fused, fused[grid.graph.sources])[: len(grid.buses.label)]


def candidate_positions(grid: Grid, wanted: Any, n_units: int) -> tuple[Ints, list[str]]:
    """The buses that may take a unit, and notes on those that were asked for in vain."""
    labels, n, at_source = grid.buses.label, len(grid.buses.label), at_sources(grid)
    asked, notes = np.ones(n, bool), []
    if wanted is not None:
        asked = _named(labels, wanted)
        for barred, why in ((at_source, "it is a source's bus"), (~grid.live[:n], "it has no supply")):
            if (asked & barred).any():
                notes.append(f"No unit is placed on candidate bus {listing(labels[asked & barred])}: {why}.")
    buses = np.flatnonzero(asked & ~at_source & grid.live[:n])
    if len(buses) < n_units:
        raise InputError(
            f"There are more units ({n_units}) than candidate buses ({len(buses)}). Each unit needs a supplied bus "
            "of its own that is no source. Give fewer units or more candidate_buses."
        )
    return buses, notes


def _named(labels: Ints, wanted: Any) -> Bools:
    if isinstance(wanted, str | Mapping) or not isinstance(wanted, Iterable):
        raise InputError(f"candidate_buses is {wanted!r}; give a list of indices of net.bus.")
    known, wanted = set(labels.tolist()), list(wanted)
    if unknown := [bus for bus in wanted if not _is_number(bus) or bus not in known]:
        raise InputError(f"candidate_buses: {listing(unknown)} is not an index of net.bus.")
    return np.isin(labels, wanted)


def _placed(net: pandapowerNet) -> pd.Index:
    if not isinstance(net.get("sgen"), pd.DataFrame) or "name" not in net.sgen:
        return pd.Index([])
    return net.sgen.index[np.array([bool(_OUR_NAME.fullmatch(str(name))) for name in net.sgen.name], bool)]


def without_placed_units(net: pandapowerNet) -> tuple[pandapowerNet, list[str]]:
    """The net as the next `write_units` will find it, and a note if that is not as it is."""
    require_net(net)
    if not len(rows := _placed(net)):
        return net, []
    net = copy_tables(net)
    net.sgen.loc[rows, "in_service"] = False
    return net, [
        f"sgen {listing(rows)} came from an earlier apply. The study leaves these units out, and apply replaces "
        "them. Rename them to keep them."
    ]


def write_units(
    net: pandapowerNet,
    buses: Iterable[int],
    p_mw: Floats,
    q_mvar: Floats,
    assumed: FaultModel | None = None,
    peak_share: Floats | float = 1.0,
    own: tuple[pd.Index, list[str]] | None = None,
) -> None:
    """Replace the units that were placed before, under the same indices. `own` gives other old rows, and new names.

    Their short-circuit data follow the `FaultModel` that the study `assumed`. That rates a unit by its
    largest output, which is `peak_share` of its size.
    """
    old, names = own or (_placed(net), [_NAME.format(number + 1) for number in range(len(p_mw))])
    buses, sn_mva = list(buses), np.hypot(p_mw, q_mvar)
    vn_kv = net.bus.vn_kv.loc[buses].to_numpy(float)
    if assumed is not None:
        fault_mva = assumed.unit_fault_mva(sn_mva * peak_share, vn_kv)
    else:
        x_ohm = conventions(net).unit_x_ohm
        fault_mva = sn_mva / _UNIT_X_PU if x_ohm is None else vn_kv**2 / x_ohm
    fault_data = _short_circuit_data(net, buses, np.divide(fault_mva, sn_mva, out=0 * sn_mva, where=sn_mva > 0))
    first_free = int(net.sgen.index.max()) + 1 if len(net.sgen) else 0
    index = [*old, *range(first_free, first_free + len(p_mw))][: len(p_mw)]
    kept = net.sgen.index.difference(old.difference(index), sort=False)
    for table in ("sgen", "res_sgen"):
        if len(old) and table in net:
            net[table] = net[table].drop(index=old, errors="ignore")
    with adding_rows(net, "sgen"):  # runpp_3ph passes over an sgen of any other type than "wye"
        create_sgens(net, buses, p_mw=p_mw, q_mvar=q_mvar, sn_mva=sn_mva, name=names, index=index, type="wye")
    for column, values in fault_data.items():
        net.sgen.loc[index, column] = values
    if len(old):
        net.sgen = net.sgen.loc[[*kept, *index[len(old) :]]]


def _short_circuit_data(net: pandapowerNet, buses: list[int], current_pu: Floats) -> dict[str, Any]:
    """The columns of `net.sgen` for units that feed `current_pu` times their rated current into a fault.

    An asynchronous generator is calc_sc's only sgen behind a plain reactance. But it takes the place of any other
    machine at its bus, so beside one a unit is a current source.
    """
    is_source = (current_pu > 0) & _beside_a_machine(net, buses)
    is_machine = (current_pu > 0) & ~is_source
    data = {
        "generator_type": np.where(is_machine, "async", "current_source").astype(object),
        "current_source": is_source,
        "lrc_pu": np.where(is_machine, current_pu, np.nan),
        "rx": 0.0,
    }
    if is_source.any():
        data["k"] = data["kappa"] = np.where(is_source, _C_MAX * current_pu, np.nan)
        if "current_angle_degree" in net.sgen:
            data["current_angle_degree"] = -90.0
    return data


def _beside_a_machine(net: pandapowerNet, buses: list[int]) -> Bools:
    at = net.bus.index.get_indexer
    machines = [net[table].bus for table in ("ext_grid", "gen", "motor") if len(net[table])]
    if len(net.sgen) and "generator_type" in net.sgen:
        machines.append(net.sgen.bus[net.sgen.generator_type.isin(["async_doubly_fed"])])
    fused = np.arange(len(net.bus))
    if len(switch := net.switch):
        joins = (switch.et == "b").to_numpy(bool) & flags(net, "switch", "closed") & ~(numbers(switch, "z_ohm") > 0)
        fused = components(len(net.bus), np.c_[at(switch.bus[joins]), at(switch.element[joins])])
    return np.isin(fused[at(buses)], fused[at(np.concatenate(machines))])


def load_mw(net: pandapowerNet, grid: Grid, scenario_values: Mapping[tuple[str, str], Floats]) -> Floats:
    """The supplied load in each scenario, or in the one state of a net without any."""
    total = np.zeros(1)
    for table, columns in (("load", ["p_mw"]), ("asymmetric_load", ["p_a_mw", "p_b_mw", "p_c_mw"])):
        frame = net[table]
        counts = frame.in_service.to_numpy(bool) & grid.live[net.bus.index.get_indexer(frame.bus)]
        for column in columns:
            values = np.atleast_2d(scenario_values.get((table, column), frame[column].to_numpy(float)))
            total = total + values[:, counts] @ frame.scaling.to_numpy(float)[counts]
    return total
