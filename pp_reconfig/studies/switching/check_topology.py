"""`check_topology`: what a net looks like to a search."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.model import CLOSED
from pp_reconfig.grid.topology.feeders import carried_mw, feeder_of_bus
from pp_reconfig.grid.topology.graph import loop_through, tree_of
from pp_reconfig.grid.topology.switching import Selection
from pp_reconfig.pipeline.calls import study_call
from pp_reconfig.report.limits import MOST_ROWS
from pp_reconfig.report.sections import Report, Section, notes_section
from pp_reconfig.search.decision_kind import Posing
from pp_reconfig.studies.decisions.kinds import Switches
from pp_reconfig.studies.switching.views import operable
from pp_reconfig.wording import counted, listing

Loop = list[tuple[str, int]]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TopologyReport(Report):
    """What a net looks like to a search. Print it for a summary.

    Attributes:
        radial: True where there is no loop that a search could open.
        loops: The closed loops that a search would open, each as its (table, index) pairs.
        fixed_loops: The closed loops that are left as found, such as parallel transformers.
        feeders: A row per feeder, indexed by its first line: `name`, `vn_kv`, `n_buses`, and `p_mw`, the load less
            the generation that it carries, with all behind its transformers.
        unsupplied_buses: In service, but without a path to a source.
        switchable: What a search may operate: `{"switch": [...], "line": [...]}`.
        n_states: How many radial states that allows; a float where the number is too large to be exact.
        notes: What is worth knowing about the net's data.

    Example:
        >>> pr.check_topology(net).feeders
    """

    title: ClassVar[str] = "Topology"

    radial: bool
    loops: list[Loop]
    fixed_loops: list[Loop]
    feeders: pd.DataFrame
    unsupplied_buses: list[int]
    switchable: dict[str, list[int]]
    n_states: int | float
    notes: tuple[str, ...]

    def sections(self) -> list[Section]:
        """The parts of the report."""
        n_states = f"{self.n_states:,}" if isinstance(self.n_states, int) else f"about {self.n_states:.2g}"
        facts = [
            ("radial", "yes" if self.radial else f"no, {counted(len(self.loops), 'loop')} to open"),
            ("loops left as found", str(len(self.fixed_loops))),
            ("feeders", str(len(self.feeders))),
            ("unsupplied buses", listing(self.unsupplied_buses) or "none"),
            ("operable on loops", operable(len(self.switchable["switch"]), len(self.switchable["line"]))),
            ("radial states", n_states if self.n_states < np.inf else "over 1e308"),
        ]
        loops = (
            Section(title, [[listing(f"{table} {label}" for table, label in loop)] for loop in own], most=MOST_ROWS)
            for title, own in (("Loops to open", self.loops), ("Loops left as found", self.fixed_loops))
        )
        rows = [
            (str(line), name, f"{vn_kv:g}", str(n_buses), f"{p_mw:.3f}")
            for line, name, vn_kv, n_buses, p_mw in self.feeders.itertuples()
        ]
        header = ("first line", "name", "kV", "buses", "net load, MW")
        feeders = Section("Feeders", rows, "><>>>", header, most=MOST_ROWS, names=1)
        return [Section("", facts), *loops, feeders, notes_section(self.notes)]


@study_call
def check_topology(
    net: pandapowerNet,
    *,
    switchable: str | Selection = "auto",
    locked: Selection | None = None,
    voltage_levels_kv: Iterable[float] | float | None = None,
    allow_interruption: bool = False,
    reverse_feed: bool = False,
) -> TopologyReport:
    """Report the loops, the feeders, the supply, and what can be switched.

    Args:
        net: A pandapower net. It is not changed.
        switchable: As in `reconfigure`.
        locked: Likewise.
        voltage_levels_kv: Likewise.
        allow_interruption: Likewise.
        reverse_feed: Likewise.

    Returns:
        The report.

    Raises:
        InputError: An argument, or a cell of the net, is wrong. The message names it.

    Example:
        >>> print(pr.check_topology(net))
    """
    switches = Switches(
        switchable=switchable,
        locked=locked,
        voltage_levels_kv=voltage_levels_kv,
        allow_interruption=allow_interruption,
        reverse_feed=reverse_feed,
    )
    model = NetModel(net)
    grid, devices, space = model.grid, model.grid.devices, switches.space(posing := Posing(model))
    switching = space.switching

    # In a tree of the nearest radial state, the loops to open are those of the branches that it opens.
    is_open = space.settings(space.start[None]).open_ends[0] != CLOSED
    tree = tree_of(grid.graph, is_open)

    def loops(closing: Iterable[int]) -> list[Loop]:
        return [
            list(dict.fromkeys(map(grid.branch_name, (branch, *loop_through(grid.graph, tree, branch)))))
            for branch in closing
        ]

    to_open = loops(np.flatnonzero(is_open & (grid.found_open_ends == CLOSED)).tolist())
    notes = [*model.notes, *posing.notes]
    if model.uncompiled:
        notes.append(f'A search needs evaluator="runpp" for {"; ".join(model.uncompiled)}.')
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
