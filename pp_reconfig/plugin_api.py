"""The names that a plugin may use. The shipped plugins use no others; see docs/plugins.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pp_reconfig.errors import InputError, PluginError, ReconfigError, UnsupportedError, VerificationError
from pp_reconfig.grid.feeders import feeder_heads
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.graph import ROOT, Graph
from pp_reconfig.grid.model import Grid, Kind
from pp_reconfig.kernels import ZERO, Bools, Complexes, Floats, Ints, in_place_kernel, inner, kernel
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.contracts import Evaluator, Objective, Optimiser, Prices
from pp_reconfig.search.options import require_range
from pp_reconfig.search.pareto.archive import Archive, layers
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.rules.limits import Bounds
from pp_reconfig.search.scores import Scores
from pp_reconfig.search.spaces.contract import Decision, Decisions, Space
from pp_reconfig.search.spaces.moves import CoordinateSpace, short_move
from pp_reconfig.search.spaces.placement import PlacementSpace
from pp_reconfig.search.spaces.radial import Exchanges, RadialSpace
from pp_reconfig.search.spaces.shunt_steps import ControlSpace
from pp_reconfig.search.state import Network, Solved, State
from pp_reconfig.solvers.ac.loss_estimate import (
    LoopModel,
    LossEstimate,
    Walk,
    empty_walk,
    exchange,
    exchange_changes,
    price_loop,
)
from pp_reconfig.solvers.ac.power_flow import PowerFlow

if TYPE_CHECKING:
    from pp_reconfig.adapter.elements.failure_data import FailureData
    from pp_reconfig.adapter.elements.new_sgens import load_mw
    from pp_reconfig.adapter.elements.phases import conventions
    from pp_reconfig.adapter.elements.short_circuit_data import read_faults
    from pp_reconfig.adapter.operating_points.growth import read_growth
    from pp_reconfig.adapter.reference.runpp_3ph import PhaseNetwork
    from pp_reconfig.grid.intervals import Ranges, Spread, widen
    from pp_reconfig.grid.sections import permissions
    from pp_reconfig.search.conic.dispatching import alternate, dispatcher_of, polish, screen, shortlist
    from pp_reconfig.search.conic.relaxation import Relaxation, Subproblems, report_bound, time_left
    from pp_reconfig.search.interval_evaluator import IntervalEvaluator
    from pp_reconfig.solvers.continuation.margin import Continuation
    from pp_reconfig.solvers.interval.enclosure import Encloser
    from pp_reconfig.solvers.reliability.failure_modes import SystemIndex
    from pp_reconfig.solvers.reliability.lost_supply import Protection
    from pp_reconfig.solvers.three_phase.fault_level import fault_impedances
    from pp_reconfig.solvers.three_phase.power_flow import PhaseFlow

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
    "FailureData": "adapter.elements.failure_data",
    "read_faults": "adapter.elements.short_circuit_data",
    "read_growth": "adapter.operating_points.growth",
    "PhaseNetwork": "adapter.reference.runpp_3ph",
    "conventions": "adapter.elements.phases",
    "load_mw": "adapter.elements.new_sgens",
    "Ranges": "grid.intervals",
    "Spread": "grid.intervals",
    "widen": "grid.intervals",
    "permissions": "grid.sections",
    "alternate": "search.conic.dispatching",
    "dispatcher_of": "search.conic.dispatching",
    "polish": "search.conic.dispatching",
    "screen": "search.conic.dispatching",
    "shortlist": "search.conic.dispatching",
    "IntervalEvaluator": "search.interval_evaluator",
    "Relaxation": "search.conic.relaxation",
    "Subproblems": "search.conic.relaxation",
    "report_bound": "search.conic.relaxation",
    "time_left": "search.conic.relaxation",
    "Encloser": "solvers.interval.enclosure",
    "SystemIndex": "solvers.reliability.failure_modes",
    "fault_impedances": "solvers.three_phase.fault_level",
    "Continuation": "solvers.continuation.margin",
    "Protection": "solvers.reliability.lost_supply",
    "PhaseFlow": "solvers.three_phase.power_flow",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'pp_reconfig.plugin_api' has no attribute {name!r}")
        return getattr(import_module(f"pp_reconfig.{_HOMES[name]}"), name)
