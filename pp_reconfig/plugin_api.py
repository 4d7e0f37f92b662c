"""The names that a plugin may use. The shipped plugins use no others; see docs/plugins.md."""

from pp_reconfig.errors import InputError, PluginError, ReconfigError, UnsupportedError
from pp_reconfig.grid.feeders import feeder_heads
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.graph import ROOT, Graph
from pp_reconfig.grid.model import Grid, Kind
from pp_reconfig.kernels import ZERO, Bools, Complexes, Floats, Ints, inner, kernel
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.contracts import Evaluator, Objective, Optimiser, Prices
from pp_reconfig.search.limits import Bounds
from pp_reconfig.search.options import require_range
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

__all__ = [
    "ROOT",
    "ZERO",
    "Bools",
    "Bounds",
    "Complexes",
    "Decision",
    "Decisions",
    "Evaluator",
    "Exchanges",
    "Floats",
    "Flows",
    "Graph",
    "Grid",
    "InputError",
    "Ints",
    "Kind",
    "LoopModel",
    "LossEstimate",
    "Network",
    "Objective",
    "Optimiser",
    "PluginError",
    "PowerFlow",
    "Prices",
    "Problem",
    "RadialSpace",
    "ReconfigError",
    "Scores",
    "Settings",
    "Solved",
    "Space",
    "State",
    "Stopped",
    "UnsupportedError",
    "Walk",
    "empty_walk",
    "exchange",
    "exchange_changes",
    "feeder_heads",
    "inner",
    "kernel",
    "price_loop",
    "require_range",
]
