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
    from pp_reconfig.adapter.scenarios import Scenarios
    from pp_reconfig.search.budget import Stopped
    from pp_reconfig.search.limits import Limits
    from pp_reconfig.search.registry import register
    from pp_reconfig.search.state import State
    from pp_reconfig.studies.catalogue import plugins
    from pp_reconfig.studies.conformance import check_plugin
    from pp_reconfig.studies.evaluate import evaluate_topologies
    from pp_reconfig.studies.reconfigure import reconfigure
    from pp_reconfig.studies.results import ReconfigurationResult
    from pp_reconfig.studies.topology import TopologyReport, check_topology

    __version__: str

__all__ = [
    "InputError",
    "Limits",
    "NoSolutionError",
    "PluginError",
    "ReconfigError",
    "ReconfigurationResult",
    "Scenarios",
    "State",
    "Stopped",
    "TopologyReport",
    "UnsupportedError",
    "VerificationError",
    "check_plugin",
    "check_topology",
    "evaluate_topologies",
    "networks",
    "plugins",
    "reconfigure",
    "register",
]

# Loaded on first use: pandapower and numba take seconds to import, and `pp-reconfig --help` needs neither.
_HOMES = {
    "Uncertainty": "adapter.uncertainty",
    "WindUnit": "adapter.uncertainty",
    "interval_power_flow": "studies.interval",
    "loadability": "studies.loadability",
    "screen_contingencies": "studies.contingencies",
    "select_controls": "studies.controls",
    "place_dg": "studies.siting",
    "reconfigure_pareto": "studies.pareto",
    "compare": "studies.comparison",
    "OperatingCost": "studies.cost",
    "reliability": "studies.reliability",
    "restore": "studies.restoration",
    "restoration_table": "studies.restoration_table",
    "Limits": "search.limits",
    "ReconfigurationResult": "studies.results",
    "Scenarios": "adapter.scenarios",
    "State": "search.state",
    "Stopped": "search.budget",
    "TopologyReport": "studies.topology",
    "check_plugin": "studies.conformance",
    "check_topology": "studies.topology",
    "evaluate_topologies": "studies.evaluate",
    "plugins": "studies.catalogue",
    "reconfigure": "studies.reconfigure",
    "register": "search.registry",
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
