"""Optimise pandapower distribution networks.

import pp_reconfig as pr

result = pr.reconfigure(net)
print(result)
result.apply(net)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pp_reconfig.errors import (
    InputError,
    NoSolutionError,
    PluginError,
    ReconfigError,
    UnsupportedError,
    VerificationError,
)

if TYPE_CHECKING:
    from pp_reconfig import networks
    from pp_reconfig.adapter.files import read_net
    from pp_reconfig.adapter.scenarios import Scenarios
    from pp_reconfig.adapter.typical_day import pv_factor, typical_day
    from pp_reconfig.adapter.uncertainty import Uncertainty, WindUnit
    from pp_reconfig.search.budget import Stopped
    from pp_reconfig.search.limits import Limits
    from pp_reconfig.search.registry import register
    from pp_reconfig.search.state import State
    from pp_reconfig.studies.capacity import CapacityFronts, capacity_fronts
    from pp_reconfig.studies.catalogue import plugins
    from pp_reconfig.studies.comparison import Comparison, compare
    from pp_reconfig.studies.conformance import check_plugin
    from pp_reconfig.studies.contingencies import screen_contingencies
    from pp_reconfig.studies.control_result import ControlResult
    from pp_reconfig.studies.controls import select_controls
    from pp_reconfig.studies.cost import OperatingCost
    from pp_reconfig.studies.dispatch import DispatchResult
    from pp_reconfig.studies.evaluate import evaluate_topologies
    from pp_reconfig.studies.front import ParetoResult
    from pp_reconfig.studies.interval import IntervalResult, interval_power_flow
    from pp_reconfig.studies.loadability import LoadabilityResult, loadability
    from pp_reconfig.studies.pareto import reconfigure_pareto
    from pp_reconfig.studies.reconfigure import reconfigure
    from pp_reconfig.studies.reliability import ReliabilityResult, reliability
    from pp_reconfig.studies.restoration import RestorationResult, restore
    from pp_reconfig.studies.restoration_table import restoration_table
    from pp_reconfig.studies.results import ReconfigurationResult
    from pp_reconfig.studies.siting import place_dg
    from pp_reconfig.studies.topology import TopologyReport, check_topology
    from pp_reconfig.studies.uncertain import UncertainResult

    __version__: str

__all__ = [
    "CapacityFronts",
    "Comparison",
    "ControlResult",
    "DispatchResult",
    "InputError",
    "IntervalResult",
    "Limits",
    "LoadabilityResult",
    "NoSolutionError",
    "OperatingCost",
    "ParetoResult",
    "PluginError",
    "ReconfigError",
    "ReconfigurationResult",
    "ReliabilityResult",
    "RestorationResult",
    "Scenarios",
    "State",
    "Stopped",
    "TopologyReport",
    "UncertainResult",
    "Uncertainty",
    "UnsupportedError",
    "VerificationError",
    "WindUnit",
    "capacity_fronts",
    "check_plugin",
    "check_topology",
    "compare",
    "evaluate_topologies",
    "interval_power_flow",
    "loadability",
    "networks",
    "place_dg",
    "plugins",
    "pv_factor",
    "read_net",
    "reconfigure",
    "reconfigure_pareto",
    "register",
    "reliability",
    "restoration_table",
    "restore",
    "screen_contingencies",
    "select_controls",
    "typical_day",
]

# Loaded on first use: pandapower and numba take seconds to import, and `pp-reconfig --help` needs neither.
_HOMES = {
    "CapacityFronts": "studies.capacity",
    "Comparison": "studies.comparison",
    "ControlResult": "studies.control_result",
    "DispatchResult": "studies.dispatch",
    "IntervalResult": "studies.interval",
    "Limits": "search.limits",
    "LoadabilityResult": "studies.loadability",
    "OperatingCost": "studies.cost",
    "ParetoResult": "studies.front",
    "ReconfigurationResult": "studies.results",
    "ReliabilityResult": "studies.reliability",
    "RestorationResult": "studies.restoration",
    "Scenarios": "adapter.scenarios",
    "State": "search.state",
    "Stopped": "search.budget",
    "TopologyReport": "studies.topology",
    "UncertainResult": "studies.uncertain",
    "Uncertainty": "adapter.uncertainty",
    "WindUnit": "adapter.uncertainty",
    "capacity_fronts": "studies.capacity",
    "check_plugin": "studies.conformance",
    "check_topology": "studies.topology",
    "compare": "studies.comparison",
    "evaluate_topologies": "studies.evaluate",
    "interval_power_flow": "studies.interval",
    "loadability": "studies.loadability",
    "place_dg": "studies.siting",
    "plugins": "studies.catalogue",
    "pv_factor": "adapter.typical_day",
    "read_net": "adapter.files",
    "reconfigure": "studies.reconfigure",
    "reconfigure_pareto": "studies.pareto",
    "register": "search.registry",
    "reliability": "studies.reliability",
    "restoration_table": "studies.restoration_table",
    "restore": "studies.restoration",
    "screen_contingencies": "studies.contingencies",
    "select_controls": "studies.controls",
    "typical_day": "adapter.typical_day",
}

if not TYPE_CHECKING:  # so that a type checker still catches a misspelt name

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("pp-reconfig")
        if name == "networks":
            return import_module("pp_reconfig.networks")
        if name not in _HOMES:
            raise AttributeError(f"module 'pp_reconfig' has no attribute {name!r}")
        return getattr(import_module(f"pp_reconfig.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
