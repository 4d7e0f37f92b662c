"""The controllers of a net: which of them run, what they set, and their arrays where they can be compiled."""

import copy
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import control, pandapowerNet
from pandapower.control.controller.DERController import QModels

from pp_reconfig.adapter.cells import Place
from pp_reconfig.adapter.elements.shunts import admittance_by_step
from pp_reconfig.adapter.quiet import quiet
from pp_reconfig.adapter.regulation.tap_changers import can_be_compiled, is_tabled, tap_curves
from pp_reconfig.adapter.validation import copy_tables
from pp_reconfig.errors import InputError
from pp_reconfig.grid.controls import Controls, ReactiveRule, ShuntControls, TapControls, UnitControls
from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Bools, Floats

_TAP_TYPES = (control.DiscreteTapControl, control.ContinuousTapControl)
# Stand-ins for no stop: a change of ratio in percent, and a number of steps.
_WIDEST_PERCENT, _MOST_SHUNT_STEPS = 40.0, 1e6
# P in per unit at which a constant power factor is given, far beyond any output.
_FAR_PU = 1e3


class _NotCompiled(Exception):
    """Only runpp can run this controller."""


def take_controllers(net: pandapowerNet, run_control: bool | None) -> None:
    """Settle in our copy of a net whether its controllers run, and give it controllers of its own if so."""
    if run_control is not None:
        net.user_pf_options.pop("run_control", None)
        net.user_pf_options |= {"run_control": True} if run_control else {}
    if net.user_pf_options.get("run_control") and len(net.controller):
        # A ConstControl acts in a time series only. Alone, it can make runpp return without a power flow.
        is_idle = [type(each) is control.ConstControl for each in net.controller.object]
        net.controller["in_service"] = net.controller.in_service.to_numpy(bool) & ~np.array(is_idle)
        renew_controllers(net)


def running(net: pandapowerNet) -> dict[int, Any]:
    frame = net.get("controller")
    if frame is None or not net.user_pf_options.get("run_control"):
        return {}
    return dict(frame.object[frame.in_service.to_numpy(bool)].items())


def renew_controllers(net: pandapowerNet, live: Bools | None = None) -> None:
    """They keep state between runs. And one that watches a bus which is not `live` would never come to rest."""
    dead = set() if live is None else set(net.bus.index[~live[: len(net.bus)]])
    for label, controller in running(net).items():
        own = net.controller.at[label, "object"] = copy.deepcopy(controller)
        if isinstance(own, control.DiscreteShuntController) and own.controlled_bus in dead:
            net.controller.at[label, "in_service"] = False
        elif dead and isinstance(own, control.DERController) and not (kept := ~own.bus.isin(dead).to_numpy()).all():
            net.controller.at[label, "in_service"] = kept.any()
            own.element_index, own.bus, own.sn_mva = own.bus.index[kept].tolist(), own.bus[kept], own.sn_mva[kept]
            own.saturate_sn_mva = np.broadcast_to(own.saturate_sn_mva, kept.shape)[kept]
            if isinstance(own.q_model, QModels.QModelConstQ):
                own.q_model.q_pu = np.broadcast_to(own.q_model.q_pu, kept.shape)[kept]


def without_supply(net: pandapowerNet, live: Bools) -> list[int]:
    """The controllers on which `renew_controllers` acts."""
    dead = net.bus.index[~live[: len(net.bus)]]
    return [
        label
        for label, each in running(net).items()
        if (isinstance(each, control.DiscreteShuntController) and each.controlled_bus in dead)
        or (isinstance(each, control.DERController) and each.bus.isin(dead).any())
    ]


def cells_of(controller: Any) -> list[Place]:
    """What it sets, as far as its class tells."""
    if isinstance(controller, control.TrafoController):
        table, columns, rows = controller.element, ["tap_pos"], controller.element_index
    elif isinstance(controller, control.DiscreteShuntController):
        table, columns, rows = "shunt", ["step"], controller.shunt_index
    elif isinstance(controller, control.DERController):
        table, columns, rows = controller.element, ["p_mw", "q_mvar"], controller.element_index
    elif isinstance(controller, control.CharacteristicControl):
        table, columns, rows = controller.output_element, [controller.output_variable], controller.output_element_index
    else:
        return []
    return [(table, column, int(row)) for row in np.atleast_1d(rows) for column in columns]


class _Element(NamedTuple):
    table: str
    label: int
    controller: int
    levels: list[float]
    values: dict[str, Any]


def _has_own_curve(net: pandapowerNet, tap: _Element, taps: list[_Element]) -> bool:
    """Controllers that watch one bus with the same settings keep their taps abreast, and so may share a step table."""

    def settings(each: _Element) -> tuple[Any, ...]:
        return each.table, each.levels, {name: value for name, value in each.values.items() if name != "positions"}

    if not is_tabled(net[tap.table])[tap.label]:
        return True
    positions, abreast = tap.values["positions"], [each.label for each in taps if settings(each) == settings(tap)]
    return can_be_compiled(net, tap.table, tap.label, None if isinstance(positions, slice) else positions, abreast)


def _require_usable(net: pandapowerNet, label: int, controller: Any) -> None:
    for table, column, row in cells_of(controller):
        if row not in net[table].index:
            raise InputError(f"controller {label} acts on {table} {row}, which is not an index of net.{table}.")
        if column != "tap_pos" or not net[table].in_service[row]:
            continue
        if type(controller) is control.ContinuousTapControl and is_tabled(net[table])[row]:
            raise InputError(
                f"controller {label} is a ContinuousTapControl, but the step table of {table} {row} has no values "
                "between its steps, and runpp fails there. Use a DiscreteTapControl."
            )
        if pd.isna(net[table].tap_pos[row]):
            raise InputError(
                f"controller {label} cannot move the tap of {table} {row}, whose tap_pos is not set. "
                "Set it, for example to tap_neutral."
            )
    for name in ("q_model", "pqv_area") if isinstance(controller, control.DERController) else ():
        if isinstance(getattr(controller, name), str):
            raise InputError(
                f"The {name} of controller {label} is a text: pandapower's files keep only its name. "
                f"Set net.controller.object[{label}].{name} again after loading the net."
            )


class Controllers:
    """Those that run. `uncompiled` names the ones that need runpp; then none is compiled."""

    def __init__(self, net: pandapowerNet, grid: Grid) -> None:
        self._net, self.uncompiled = net, list[str]()
        #: The controller that sets each cell.
        self.cells = {cell: label for label, each in running(net).items() for cell in cells_of(each)}
        for label, each in running(net).items():
            _require_usable(net, label, each)
        uses = Counter(cell for each in running(net).values() for cell in cells_of(each))
        scratch, elements = copy_tables(net), list[_Element]()
        renew_controllers(scratch)
        starts = any(net.controller.initial_run[label] for label in running(net))
        for label, each in running(scratch).items():
            try:
                if not starts or any(uses[cell] > 1 for cell in cells_of(each)):
                    raise _NotCompiled
                levels = np.atleast_1d(net.controller.level[label]).tolist()
                elements += [_Element(table, row, label, levels, own) for table, row, own in _read(scratch, each)]
            except _NotCompiled:
                self.uncompiled.append(f"controller {label} ({type(each).__name__})")
        taps = [each for each in elements if "gain" in each.values]
        for label in dict.fromkeys(each.controller for each in taps if not _has_own_curve(net, each, taps)):
            self.uncompiled.append(f"controller {label} (on a step table that is shared, or between its steps)")
        self._levels = sorted({level for each in elements for level in each.levels})
        self._units = [each for each in elements if "rule" in each.values]
        if not self.uncompiled:
            self._taps = self._tap_controls(grid, taps)
            self._shunts = self._shunt_controls([each for each in elements if each.table == "shunt"])

    def controls(self, scenario_values: Mapping[tuple[str, str], Floats], n_cases: int) -> Controls | None:
        if self.uncompiled or not self._levels:
            return None
        return Controls(len(self._levels), self._taps, self._shunts, self._unit_controls(scenario_values, n_cases))

    def _arrays(self, elements: list[_Element], *without: str) -> dict[str, Any]:
        names = (name for name in elements[0].values if name not in without)
        arrays: dict[str, Any] = {name: np.array([each.values[name] for each in elements]) for name in names}
        return {
            **arrays,
            "places": tuple((each.table, each.label) for each in elements),
            "controller": np.array([each.controller for each in elements]),
            "acts": np.array([[level in each.levels for each in elements] for level in self._levels]),
            **{name: self._net.bus.index.get_indexer(arrays[name]) for name in ("watched", "bus") if name in arrays},
        }

    def _tap_controls(self, grid: Grid, elements: list[_Element]) -> TapControls | None:
        if not elements:
            return None
        curves = tap_curves(self._net, grid, {(each.table, each.label): each.values["positions"] for each in elements})
        return TapControls(curves=curves, **self._arrays(elements, "positions"))

    def _shunt_controls(self, elements: list[_Element]) -> ShuntControls | None:
        if not elements:
            return None
        return ShuntControls(curves=tuple(each.values["curve"] for each in elements), **self._arrays(elements, "curve"))

    def _unit_controls(self, values: Mapping[tuple[str, str], Floats], n_cases: int) -> UnitControls | None:
        if not (elements := self._units):
            return None
        found, rules = np.zeros((n_cases, len(elements)), complex), dict[ReactiveRule, list[int]]()
        for table in {each.table for each in elements}:
            at, frame = [at for at, each in enumerate(elements) if each.table == table], self._net[table]
            rows = frame.index.get_indexer([elements[one].label for one in at])
            p_mw, q_mvar = (values.get((table, name), frame[name].to_numpy(float)[None]) for name in ("p_mw", "q_mvar"))
            found[:, at] = p_mw[:, rows] + 1j * q_mvar[:, rows]
        for one, each in enumerate(elements):
            if each.values["rule"] is not None:
                rules.setdefault(each.values["rule"], []).append(one)
        pairs = tuple((rule, np.array(own)) for rule, own in rules.items())
        return UnitControls(found=found, rules=pairs, **self._arrays(elements, "rule"))


Read = Iterable[tuple[str, int, dict[str, Any]]]


def _read(net: pandapowerNet, controller: Any) -> Read:
    """A subclass may do anything, so only pandapower's own classes are compiled."""
    if type(controller) in _TAP_TYPES:
        return list(_read_taps(net, controller))
    if type(controller) is control.DiscreteShuntController:
        return list(_read_shunt(net, controller))
    if type(controller) is control.DERController:
        return list(_read_units(net, controller))
    raise _NotCompiled


def _each(n: int, **values: Any) -> list[dict[str, Any]]:
    arrays = {name: np.broadcast_to(value, n).tolist() for name, value in values.items()}
    return [{name: array[at] for name, array in arrays.items()} for at in range(n)]


def _read_taps(net: pandapowerNet, own: Any) -> Read:
    with quiet():
        own.initialize_control(net)
        if own.nothing_to_do(net):
            return
    rows, is_discrete = np.atleast_1d(own.element_index), type(own) is control.DiscreteTapControl
    band = (
        {"low_pu": own.vm_lower_pu, "high_pu": own.vm_upper_pu}
        if is_discrete
        else dict.fromkeys(("low_pu", "high_pu"), own.vm_set_pu)
    )
    reach = _WIDEST_PERCENT / np.abs(own.tap_step_percent) if not (is_discrete or own.check_tap_bounds) else None
    values = _each(
        len(rows),
        watched=own.trafobus,
        found=net[own.element].tap_pos[rows].to_numpy(float),
        least=np.asarray(own.tap_min if reach is None else own.tap_neutral - reach, float),
        most=np.asarray(own.tap_max if reach is None else own.tap_neutral + reach, float),
        has_stops=reach is None,
        direction=np.asarray(own.tap_side_coeff * own.tap_sign, float),
        gain=0.0 if is_discrete else 100 / own.tap_step_percent / own.t_nom,
        tolerance=own.tol,
        **band,
    )
    for row, each in zip(rows.tolist(), values, strict=True):
        if not np.isfinite(list(each.values())).all():
            raise _NotCompiled
        found, low, high = each["found"], min(each["found"], each["least"]), max(each["found"], each["most"])
        steps = found + np.arange(-np.ceil(found - low), np.ceil(high - found) + 1)
        yield own.element, row, each | {"positions": steps if is_discrete else slice(low, high)}


def _read_shunt(net: pandapowerNet, own: Any) -> Read:
    row = net.shunt.loc[own.shunt_index]
    found = 0.0 if own.reset_at_init else float(row.step)
    if not row.in_service:
        return
    least, most = (own.step_min, own.step_max) if own.check_step_bounds else (-_MOST_SHUNT_STEPS, _MOST_SHUNT_STEPS)
    steps = np.unique([row.step, found, least, *(np.arange(least, most) if own.check_step_bounds else ()), most])
    try:
        y = admittance_by_step(net, own.shunt_index, steps)
    except InputError as error:  # its table lacks a step
        raise _NotCompiled from error
    yield (
        "shunt",
        int(own.shunt_index),
        {
            "watched": own.controlled_bus,
            "bus": row.bus,
            "curve": (steps, y - y[steps == row.step]),
            "found": found,
            "remembered": 0.0 if own.reset_at_init else float(own.step),
            "least": float(least),
            "most": float(most),
            "increment": float(own.increment * np.sign(row.q_mvar)),
            "is_reactor": row.q_mvar >= 0,
            "set_pu": own.vm_set_pu,
            "tolerance": own.tol,
        },
    )


def _read_units(net: pandapowerNet, own: Any) -> Read:
    is_held = any(net.user_pf_options.get(f"enforce_{power}_lims") for power in "pq")
    is_plain = own.element in ("sgen", "storage", "load") and own.pqv_area is None and "p_series_mw" not in vars(own)
    if is_held or not is_plain or not (own.sn_mva > 0).all():
        raise _NotCompiled
    rows = net[own.element].loc[own.element_index]
    values = _each(
        len(rows),
        watched=own.bus,
        bus=rows.bus,
        demand_per_mva=(rows.scaling * rows.in_service).to_numpy(float) * own.sign / net.sn_mva,
        sn_mva=own.sn_mva.to_numpy(float),
        most_mva=np.asarray(own.saturate_sn_mva, float),
        q_goes_first=bool(own.q_prio),
        damping=own.damping_coef,
        p_tolerance=own.max_p_error,
        q_tolerance=own.max_q_error,
    )
    for at, (row, each) in enumerate(zip(rows.index.tolist(), values, strict=True)):
        yield own.element, row, each | {"rule": _rule(own.q_model, at, len(rows))}


def _rule(model: Any, at: int, n: int) -> ReactiveRule | None:
    def curve(of_voltage: bool, x: Any, y: Any, as_cosphi: bool = False) -> ReactiveRule:
        return ReactiveRule(of_voltage, tuple(map(float, x)), tuple(map(float, y)), as_cosphi)

    match type(model):
        case QModels.QModelConstQ | QModels.QModelCosphiSn:
            return curve(False, [0], [np.broadcast_to(model.step(p_pu=np.zeros(n)), n)[at]])
        case QModels.QModelCosphiP | QModels.QModelCosphiPQ:
            return curve(False, [0, _FAR_PU], model.step(p_pu=np.array([0, _FAR_PU])))
        case QModels.QModelCosphiPCurve if type(model.cosphi_p_curve) is QModels.CosphiPCurve:
            return curve(False, model.cosphi_p_curve.p_points_pu, model.cosphi_p_curve.cosphi_pos, as_cosphi=True)
        case QModels.QModelCosphiVCurve if type(model.cosphi_v_curve) is QModels.CosphiVCurve:
            return curve(True, model.cosphi_v_curve.vm_points_pu, model.cosphi_v_curve.cosphi_pos, as_cosphi=True)
        case QModels.QModelQVCurve if type(model.qv_curve) is QModels.QVCurve:
            return curve(True, model.qv_curve.vm_points_pu, model.qv_curve.q_points_pu)
    if model is not None:
        raise _NotCompiled
    return None
