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
    from pp_reconfig.adapter.files.nets import read_net
    from pp_reconfig.adapter.operating_points.scenarios import Scenarios
    from pp_reconfig.adapter.operating_points.typical_day import pv_factor, typical_day
    from pp_reconfig.adapter.operating_points.uncertainty import Uncertainty, WindUnit
    from pp_reconfig.search.budget import Stopped
    from pp_reconfig.search.registry import register
    from pp_reconfig.search.rules.limits import Limits
    from pp_reconfig.search.state import State
    from pp_reconfig.studies.dispatch.operating_cost import OperatingCost
    from pp_reconfig.studies.dispatch.steps import DispatchResult
    from pp_reconfig.studies.extending.check_plugin import check_plugin
    from pp_reconfig.studies.extending.plugins import plugins
    from pp_reconfig.studies.fronts.capacity_fronts import CapacityFronts, capacity_fronts
    from pp_reconfig.studies.fronts.compare import Comparison, compare
    from pp_reconfig.studies.fronts.place_dg import place_dg
    from pp_reconfig.studies.fronts.reconfigure_pareto import reconfigure_pareto
    from pp_reconfig.studies.fronts.result import ParetoResult
    from pp_reconfig.studies.outages.reliability import ReliabilityResult, reliability
    from pp_reconfig.studies.outages.restoration_table import restoration_table
    from pp_reconfig.studies.outages.restore import RestorationResult, restore
    from pp_reconfig.studies.stability.loadability import LoadabilityResult, loadability
    from pp_reconfig.studies.stability.result import ControlResult
    from pp_reconfig.studies.stability.screen_contingencies import screen_contingencies
    from pp_reconfig.studies.stability.select_controls import select_controls
    from pp_reconfig.studies.switching.check_topology import TopologyReport, check_topology
    from pp_reconfig.studies.switching.evaluate_topologies import evaluate_topologies
    from pp_reconfig.studies.switching.reconfigure import reconfigure
    from pp_reconfig.studies.switching.result import ReconfigurationResult
    from pp_reconfig.studies.uncertainty.interval_power_flow import IntervalResult, interval_power_flow
    from pp_reconfig.studies.uncertainty.steps import UncertainResult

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
    "CapacityFronts": "studies.fronts.capacity_fronts",
    "Comparison": "studies.fronts.compare",
    "ControlResult": "studies.stability.result",
    "DispatchResult": "studies.dispatch.steps",
    "IntervalResult": "studies.uncertainty.interval_power_flow",
    "Limits": "search.rules.limits",
    "LoadabilityResult": "studies.stability.loadability",
    "OperatingCost": "studies.dispatch.operating_cost",
    "ParetoResult": "studies.fronts.result",
    "ReconfigurationResult": "studies.switching.result",
    "ReliabilityResult": "studies.outages.reliability",
    "RestorationResult": "studies.outages.restore",
    "Scenarios": "adapter.operating_points.scenarios",
    "State": "search.state",
    "Stopped": "search.budget",
    "TopologyReport": "studies.switching.check_topology",
    "UncertainResult": "studies.uncertainty.steps",
    "Uncertainty": "adapter.operating_points.uncertainty",
    "WindUnit": "adapter.operating_points.uncertainty",
    "capacity_fronts": "studies.fronts.capacity_fronts",
    "check_plugin": "studies.extending.check_plugin",
    "check_topology": "studies.switching.check_topology",
    "compare": "studies.fronts.compare",
    "evaluate_topologies": "studies.switching.evaluate_topologies",
    "interval_power_flow": "studies.uncertainty.interval_power_flow",
    "loadability": "studies.stability.loadability",
    "place_dg": "studies.fronts.place_dg",
    "plugins": "studies.extending.plugins",
    "pv_factor": "adapter.operating_points.typical_day",
    "read_net": "adapter.files.nets",
    "reconfigure": "studies.switching.reconfigure",
    "reconfigure_pareto": "studies.fronts.reconfigure_pareto",
    "register": "search.registry",
    "reliability": "studies.outages.reliability",
    "restoration_table": "studies.outages.restoration_table",
    "restore": "studies.outages.restore",
    "screen_contingencies": "studies.stability.screen_contingencies",
    "select_controls": "studies.stability.select_controls",
    "typical_day": "adapter.operating_points.typical_day",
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
