"""The names that a plugin may use. The shipped plugins use no others; see docs/plugins.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pp_reconfig.errors import InputError, PluginError, ReconfigError, UnsupportedError, VerificationError
from pp_reconfig.grid.feeders import feeder_heads
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.graph import ROOT, Graph
from pp_reconfig.grid.model import Grid, Kind
from pp_reconfig.kernels import ZERO, Bools, Complexes, Floats, Ints, in_place_kernel, inner, kernel
from pp_reconfig.search.archive import Archive, layers
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.contracts import Evaluator, Objective, Optimiser, Prices
from pp_reconfig.search.controls import ControlSpace
from pp_reconfig.search.limits import Bounds
from pp_reconfig.search.moves import CoordinateSpace, short_move
from pp_reconfig.search.options import require_range
from pp_reconfig.search.placement import PlacementSpace
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.radial import Exchanges, RadialSpace
from pp_reconfig.search.scores import Scores
from pp_reconfig.search.space import Decision, Decisions, Space
from pp_reconfig.search.state import Network, Solved, State
from pp_reconfig.solvers.exchange import (
    LoopModel,
    LossEstimate,
    Walk,
    empty_walk,
    exchange,
    exchange_changes,
    price_loop,
)
from pp_reconfig.solvers.power_flow import PowerFlow

if TYPE_CHECKING:
    from pp_reconfig.adapter.failure_data import FailureData
    from pp_reconfig.adapter.faults import read_faults
    from pp_reconfig.adapter.growth import read_growth
    from pp_reconfig.adapter.phase_reference import PhaseNetwork
    from pp_reconfig.adapter.phases import conventions
    from pp_reconfig.adapter.units import load_mw
    from pp_reconfig.grid.intervals import Ranges, Spread, widen
    from pp_reconfig.grid.sections import permissions
    from pp_reconfig.search.dispatching import alternate, dispatcher_of, polish, screen, shortlist
    from pp_reconfig.search.interval_evaluator import IntervalEvaluator
    from pp_reconfig.search.relaxation import Relaxation, Subproblems, report_bound, time_left
    from pp_reconfig.solvers.enclosure import Encloser
    from pp_reconfig.solvers.failure_modes import SystemIndex
    from pp_reconfig.solvers.fault_level import fault_impedances
    from pp_reconfig.solvers.margin import Continuation
    from pp_reconfig.solvers.outages import Protection
    from pp_reconfig.solvers.phase_flow import PhaseFlow

__all__ = [
    "ROOT",
    "ZERO",
    "Archive",
    "Bools",
    "Bounds",
    "Complexes",
    "Continuation",
    "ControlSpace",
    "CoordinateSpace",
    "Decision",
    "Decisions",
    "Encloser",
    "Evaluator",
    "Exchanges",
    "FailureData",
    "Floats",
    "Flows",
    "Graph",
    "Grid",
    "InputError",
    "IntervalEvaluator",
    "Ints",
    "Kind",
    "LoopModel",
    "LossEstimate",
    "Network",
    "Objective",
    "Optimiser",
    "PhaseFlow",
    "PhaseNetwork",
    "PlacementSpace",
    "PluginError",
    "PowerFlow",
    "Prices",
    "Problem",
    "Protection",
    "RadialSpace",
    "Ranges",
    "ReconfigError",
    "Relaxation",
    "Scores",
    "Settings",
    "Solved",
    "Space",
    "Spread",
    "State",
    "Stopped",
    "Subproblems",
    "SystemIndex",
    "UnsupportedError",
    "VerificationError",
    "Walk",
    "alternate",
    "conventions",
    "dispatcher_of",
    "empty_walk",
    "exchange",
    "exchange_changes",
    "fault_impedances",
    "feeder_heads",
    "in_place_kernel",
    "inner",
    "kernel",
    "layers",
    "load_mw",
    "permissions",
    "polish",
    "price_loop",
    "read_faults",
    "read_growth",
    "report_bound",
    "require_range",
    "screen",
    "short_move",
    "shortlist",
    "time_left",
    "widen",
]

# The parts of the further studies load on first use, so that a plain reconfiguration does not wait for them.
_HOMES = {
    "FailureData": "adapter.failure_data",
    "read_faults": "adapter.faults",
    "read_growth": "adapter.growth",
    "PhaseNetwork": "adapter.phase_reference",
    "conventions": "adapter.phases",
    "load_mw": "adapter.units",
    "Ranges": "grid.intervals",
    "Spread": "grid.intervals",
    "widen": "grid.intervals",
    "permissions": "grid.sections",
    "alternate": "search.dispatching",
    "dispatcher_of": "search.dispatching",
    "polish": "search.dispatching",
    "screen": "search.dispatching",
    "shortlist": "search.dispatching",
    "IntervalEvaluator": "search.interval_evaluator",
    "Relaxation": "search.relaxation",
    "Subproblems": "search.relaxation",
    "report_bound": "search.relaxation",
    "time_left": "search.relaxation",
    "Encloser": "solvers.enclosure",
    "SystemIndex": "solvers.failure_modes",
    "fault_impedances": "solvers.fault_level",
    "Continuation": "solvers.margin",
    "Protection": "solvers.outages",
    "PhaseFlow": "solvers.phase_flow",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'pp_reconfig.plugin_api' has no attribute {name!r}")
        return getattr(import_module(f"pp_reconfig.{_HOMES[name]}"), name)
