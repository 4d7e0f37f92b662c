"""Hosting capacity for generation as a user of power-grid-model would find it."""

import copy

import numpy as np
import pandapower as pp
from power_grid_model import CalculationMethod, PowerGridModel
from power_grid_model import ComponentType as Component
from power_grid_model_io.converters import PandaPowerConverter

TOLERANCE = 1e-3
_FIRST_KA = 0.1
_VALUES_PER_BATCH = 1_000_000
_WANTED = {Component.node: ["u_pu"], Component.line: ["loading"], Component.transformer: ["i_from", "i_to"]}


class Bisection:
    """Doubles a size until it breaks a limit, then halves the bracket.

    A limit broken as found may worsen by a tenth of the material amount, as in `hosting_capacity`.
    """

    def __init__(self, net, limits, profiles=None, unit_factor=None):
        net = copy.deepcopy(net)
        net.ext_grid["s_sc_max_mva"], net.ext_grid["rx_max"] = 1e20, 0.1
        net.trafo["vector_group"], net.trafo["shift_degree"] = "YNyn", 0.0
        own = {"load": net.load.index, "sgen": net.sgen.index}
        units = pp.create_sgens(net, net.bus.index, p_mw=0.0)
        converter = PandaPowerConverter()
        data = converter.load_input_data(net, make_extra_info=False)[0]
        self._model, self._vn_kv, self._limits = PowerGridModel(data), net.bus.vn_kv, limits
        self._unit = {bus: converter.get_id("sgen", unit) for bus, unit in zip(net.bus.index, units, strict=True)}
        trafo = data[Component.transformer]
        self._rated_a = trafo["sn"] / np.sqrt(3) / np.array([trafo["u1"], trafo["u2"]])
        self._batch = max(_VALUES_PER_BATCH // len(net.bus), 1)
        self._factor, self._steps = np.ones(1), {}
        if profiles is not None:
            runs = unit_factor > 0
            self._factor = unit_factor[runs]
            self._steps = {key: 1e6 * frame.to_numpy()[runs] for key, frame in profiles.items() if frame.size}
            self._loads = np.array([converter.get_id("load", each, "const_power") for each in own["load"]], np.int32)
            self._sgens = np.array([converter.get_id("sgen", each) for each in own["sgen"]], np.int32)
        found = self._excess(net.bus.index[:1], np.zeros(1))[0]
        is_voltage = np.arange(len(found)) < 2 * len(data[Component.node])
        material = np.where(is_voltage, limits.material_vm_pu, limits.material_loading_percent / 100)
        self._allowed = np.where(found > 0, found + material / 10, 0.0)

    def capacities(self, buses):
        low, high = np.zeros(len(buses)), np.full(len(buses), np.inf)
        trial = np.sqrt(3) * _FIRST_KA * self._vn_kv[buses].to_numpy()
        while len(todo := np.flatnonzero((low < (1 - TOLERANCE) * high) & (high > 1e-7))):
            holds = (self._excess(buses[todo], trial[todo]) <= self._allowed).all(axis=1)
            low[todo[holds]], high[todo[~holds]] = trial[todo[holds]], trial[todo[~holds]]
            trial = np.where(high < np.inf, (low + high) / 2, 2 * low)
        return low

    def _excess(self, buses, mw):
        """(bus, limit), in the worst step."""
        ids = np.array([self._unit[bus] for bus in buses], np.int32)
        if not self._steps:
            parts = [slice(low, low + self._batch) for low in range(0, len(ids), self._batch)]
            updates = ({"id": ids[part, None], "p_specified": 1e6 * mw[part, None]} for part in parts)
            return np.concatenate([self._solve({Component.sym_gen: update}) for update in updates])
        parts = [slice(low, low + self._batch) for low in range(0, len(self._factor), self._batch)]
        return np.array(
            [
                np.max([self._solve(self._in_steps(part, unit, size)).max(axis=0) for part in parts], axis=0)
                for unit, size in zip(ids, mw, strict=True)
            ]
        )

    def _in_steps(self, part, unit, mw):
        p_w = np.c_[self._steps["sgen", "p_mw"][part], 1e6 * mw * self._factor[part]]
        loads = {
            f"{each}_specified": self._steps["load", f"{each}_{name}"][part]
            for each, name in (("p", "mw"), ("q", "mvar"))
        }
        return {
            Component.sym_gen: {"id": np.tile(np.append(self._sgens, unit), (len(p_w), 1)), "p_specified": p_w},
            Component.sym_load: {"id": np.tile(self._loads, (len(p_w), 1))}
            | {name: np.ascontiguousarray(values) for name, values in loads.items()},
        }

    def _solve(self, update):
        flows = self._model.calculate_power_flow(
            update_data=update,
            calculation_method=CalculationMethod.iterative_current,
            max_iterations=100,
            continue_on_batch_error=True,
            output_component_types=_WANTED,
        )
        vm, trafo, limits = flows[Component.node]["u_pu"], flows[Component.transformer], self._limits
        of_trafos = np.maximum(trafo["i_from"] / self._rated_a[0], trafo["i_to"] / self._rated_a[1])
        loading = np.c_[flows[Component.line]["loading"], of_trafos] - limits.max_loading_percent / 100
        excess = np.c_[limits.min_vm_pu - vm, vm - limits.max_vm_pu, loading]
        if (error := self._model.batch_error) is not None:
            excess[error.failed_scenarios] = np.inf
        return excess
