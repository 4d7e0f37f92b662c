"""`check_topology`: what a net looks like to a search."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.feeders import carried_mw, feeder_of_bus
from pp_reconfig.grid.graph import loop_through, tree_of
from pp_reconfig.grid.model import CLOSED, Grid
from pp_reconfig.grid.switching import Selection, Switching, resolve_switching
from pp_reconfig.search.spaces.radial import RadialSpace

Loop = list[tuple[str, int]]

SWITCHING_DEFAULTS = {
    "switchable": "auto",
    "locked": None,
    "voltage_levels_kv": None,
    "allow_interruption": False,
    "reverse_feed": False,
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TopologyReport:
    #: True where there is no loop that a search could open.
    radial: bool
    #: The closed loops that a search would open, each as its (table, index) pairs.
    loops: list[Loop]
    #: The closed loops that are left as found, such as parallel transformers.
    fixed_loops: list[Loop]
    #: A row per feeder, indexed by its first line: `name`, `vn_kv`, `n_buses`, and `p_mw`, the load less the
    #: generation that it carries, with all behind its transformers.
    feeders: pd.DataFrame
    #: In service, but without a path to a source.
    unsupplied_buses: list[int]
    #: What a search may operate: `{"switch": [...], "line": [...]}`.
    switchable: dict[str, list[int]]
    #: How many radial states that allows; a float where the number is too large to be exact.
    n_states: int | float
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        from pp_reconfig.report.text import topology_text

        return topology_text(self)


def check_topology(
    net: pandapowerNet,
    *,
    switchable: str | Selection = "auto",
    locked: Selection | None = None,
    voltage_levels_kv: Iterable[float] | float | None = None,
    allow_interruption: bool = False,
    reverse_feed: bool = False,
) -> TopologyReport:
    """Report loops, feeders, supply and what can be switched. The keywords are those of `reconfigure`."""
    arguments, model = dict(locals()), NetModel(net)
    grid, devices = model.grid, model.grid.devices
    switching = switching_of(grid, arguments)
    space = RadialSpace(grid, switching)

    # In a tree of the nearest radial state, the loops to open are those of the branches that it opens.
    is_open = space.settings(space.start[None]).open_ends[0] != CLOSED
    tree = tree_of(grid.graph, is_open)

    def loops(closing: Iterable[int]) -> list[Loop]:
        return [
            list(dict.fromkeys(map(grid.branch_name, (branch, *loop_through(grid.graph, tree, branch)))))
            for branch in closing
        ]

    to_open = loops(np.flatnonzero(is_open & (grid.found_open_ends == CLOSED)).tolist())
    notes = [*model.notes, *switching.notes]
    if not space.has_choice:
        notes.append(no_choice_note(grid, switchable))
    if model.unmodelled:
        notes.append(f'A search needs evaluator="runpp" for {"; ".join(model.unmodelled)}.')
    return TopologyReport(
        radial=not to_open,
        loops=to_open,
        fixed_loops=loops(tree.chords.tolist()),
        feeders=_feeders(model),
        unsupplied_buses=model.unsupplied_buses.tolist(),
        switchable={
            "switch": devices.label[switching.operable & devices.is_switch].tolist(),
            "line": devices.label[switching.operable & ~devices.is_switch].tolist(),
        },
        n_states=space.count(),
        notes=tuple(notes),
    )


def switching_of(grid: Grid, arguments: Mapping[str, Any]) -> Switching:
    """From the arguments of a call that switches."""
    return resolve_switching(grid, **{name: arguments[name] for name in SWITCHING_DEFAULTS})


def _feeders(model: NetModel) -> pd.DataFrame:
    grid, n = model.grid, len(model.grid.buses.label)
    feeder = feeder_of_bus(grid, grid.found_open_ends)[:n]
    heads, which = np.unique(feeder[feeder >= 0], return_inverse=True)
    lines = grid.branches.label[heads]
    columns = {
        "name": [model.name_of("line", line) for line in lines.tolist()],
        "vn_kv": grid.buses.vn_kv[grid.branches.ends[heads, 0]],
        "n_buses": np.bincount(which),
        "p_mw": carried_mw(grid, grid.found_open_ends)[heads],
    }
    return pd.DataFrame(columns, index=pd.Index(lines, name="line"))


def no_choice_note(grid: Grid, switchable: Any) -> str:
    """Why only one tree is possible, and what would change that."""
    if switchable == "auto" and grid.devices.is_switch.any():
        by_default = RadialSpace(grid, resolve_switching(grid))
        if not by_default.has_choice and RadialSpace(grid, resolve_switching(grid, "all")).has_choice:
            return (
                "The net's switches leave nothing to choose: they allow one radial state only. "
                'Pass switchable="all" to operate the lines without a switch too.'
            )
    return "There is nothing to choose: no loop has two branches that may be operated."
