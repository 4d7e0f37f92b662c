"""The reference for property tests: radial states by networkx, their solutions by runpp.

Nothing here may import pp_reconfig, or a test would compare the product with itself.
"""

import copy
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import pandapower as pp
import pandas as pd

RATED_TABLES = ("line", "trafo", "trafo3w")
# Half the 30 degrees between vector groups: the few degrees of a tap changer stay below it.
UNLIKE_SHIFT_DEGREE = 15.0
SOURCES = "sources"


@dataclass(frozen=True)
class State:
    """All open switches and all lines out of service, and how many rows differ from the net as found."""

    open_switches: frozenset[int]
    open_lines: frozenset[int]
    operations: int


@dataclass(frozen=True, eq=False)
class Solution:
    """What runpp found. `vm_pu` is NaN at unsupplied buses; `loading_percent` has a Series per table."""

    loss_mw: float
    vm_pu: pd.Series
    min_vm_pu: float
    max_vm_pu: float
    loading_percent: dict[str, pd.Series]
    max_loading_percent: float
    supplied: frozenset[int]


class Branch(NamedTuple):
    """An edge of the net. `start` leads `end` by `shift_degree`; `closed` is as found."""

    table: str
    index: int
    start: object
    end: object
    closed: bool
    shift_degree: float = 0.0


def solve(net):
    """Run default runpp on a copy. None if it does not converge."""
    return _solve_in_place(copy.deepcopy(net))


def within_limits(net, solution, min_vm_pu=None, max_vm_pu=None, max_loading_percent=None):
    """Whether a solution keeps all limits. One left out is the net's own where set, else 0.9, 1.1 and 100."""
    if solution is None:
        return False
    # NaN compares false, so what is unsupplied breaks no limit.
    broken = [
        solution.vm_pu < _limit(net.bus, "min_vm_pu", min_vm_pu, 0.9),
        solution.vm_pu > _limit(net.bus, "max_vm_pu", max_vm_pu, 1.1),
        *(
            loading > _limit(net[table], "max_loading_percent", max_loading_percent, 100.0)
            for table, loading in solution.loading_percent.items()
        ),
    ]
    return not any(rows.any() for rows in broken)


def found_state(net):
    """The state the net is in, radial or not."""
    return State(
        frozenset(net.switch.index[~net.switch.closed].tolist()),
        frozenset(net.line.index[~net.line.in_service].tolist()),
        operations=0,
    )


def with_state(net, state):
    """A copy of the net in the given state."""
    changed = copy.deepcopy(net)
    _write_state(changed, state)
    return changed


def radial_states(net):
    """Yield every state that the default search may reach, each once."""
    found = found_state(net)
    operable, fixed = _split_branches(net)
    table, open_as_found = ("switch", found.open_switches) if len(net.switch) else ("line", found.open_lines)
    handles = {branch: _handles(net, branch) for branch in operable}
    left_open = open_as_found.difference(*handles.values())
    # Each handle alone, or the branch as found, which differs for a line that is open at both ends.
    ways_to_open = {
        branch: sorted({(row,) for row in rows} | ({tuple(sorted(open_as_found & rows))} - {()}))
        for branch, rows in handles.items()
    }
    for opened in _cotrees(_contracted(operable, fixed), operable):
        for ways in itertools.product(*(ways_to_open[branch] for branch in opened)):
            open_rows = left_open.union(*ways)
            operations = len(open_rows ^ open_as_found)
            if table == "switch":
                yield State(open_rows, found.open_lines, operations)
            else:
                yield State(frozenset(), open_rows, operations)


def brute_force(net):
    """A list of (state, solution) for all radial states. The solution is None where runpp fails."""
    scratch = copy.deepcopy(net)
    solved = []
    for state in radial_states(net):
        _write_state(scratch, state)
        solved.append((state, _solve_in_place(scratch)))
    return solved


def is_radial(net):
    """Whether no closed operable branch lies on a loop, with the sources merged."""
    operable, fixed = _split_branches(net)
    return not _on_loops(_contracted([branch for branch in operable if branch.closed], fixed))


def supplied_buses(net):
    """The buses that closed branches join to a source."""
    return frozenset(_phases(_branches(net))) & frozenset(net.bus.index.tolist())


def ties_across_shifts(net):
    """The open lines and bus-bus switches whose ends are supplied at unlike phase shifts."""
    branches = _branches(net)
    phases = _phases(branches)
    return [branch for branch in _energisable(branches, phases) if _crosses_shift(branch, phases)]


def _solve_in_place(net):
    try:
        pp.runpp(net, numba=False)
    except pp.LoadflowNotConverged:
        return None
    loss_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in (*RATED_TABLES, "impedance"))
    # The loss of a switch is in no pl_mw column.
    ohmic = net.switch.index[(net.switch.et == "b") & net.switch.closed & (net.switch.z_ohm > 0)]
    loss_mw += net.res_switch.loc[ohmic, ["p_from_mw", "p_to_mw"]].sum().sum()
    vm_pu = net.res_bus.vm_pu.copy()
    loading = {table: net[f"res_{table}"].loading_percent.copy() for table in RATED_TABLES}
    return Solution(
        loss_mw=float(loss_mw),
        vm_pu=vm_pu,
        min_vm_pu=float(vm_pu.min()),
        max_vm_pu=float(vm_pu.max()),
        loading_percent=loading,
        max_loading_percent=max((value for rows in loading.values() for value in rows.dropna()), default=0.0),
        supplied=frozenset(vm_pu.dropna().index.tolist()),
    )


def _limit(table, column, given, default):
    if given is not None:
        return given
    return table[column].astype(float).fillna(default) if column in table else default


def _write_state(net, state):
    net.switch["closed"] = ~net.switch.index.isin(state.open_switches)
    net.line["in_service"] = ~net.line.index.isin(state.open_lines)


def _rows(table):
    # itertuples is slow to start even on an empty table, and most tables are empty.
    return table.itertuples() if len(table) else ()


def _branches(net):
    """Every edge between buses in service, with one from the merged sources to each source's bus."""
    open_switches = net.switch[~net.switch.closed]
    open_ends = set(zip(open_switches.et, open_switches.element, open_switches.bus, strict=True))

    def conducts(row, et, *buses):
        return row.in_service and not any((et, row.Index, bus) in open_ends for bus in buses)

    branches = []
    for row in _rows(net.ext_grid):
        branches.append(Branch("ext_grid", row.Index, SOURCES, row.bus, row.in_service, -row.va_degree))
    for row in _rows(net.gen):
        branches.append(Branch("gen", row.Index, SOURCES, row.bus, row.in_service and row.slack))
    for row in _rows(net.line):
        ends = row.from_bus, row.to_bus
        branches.append(Branch("line", row.Index, *ends, conducts(row, "l", *ends)))
    for row in _rows(net.switch[net.switch.et == "b"]):
        branches.append(Branch("switch", row.Index, row.bus, row.element, row.closed))
    for row in _rows(net.impedance):
        branches.append(Branch("impedance", row.Index, row.from_bus, row.to_bus, row.in_service))
    for row in _rows(net.trafo):
        ends = row.hv_bus, row.lv_bus
        branches.append(Branch("trafo", row.Index, *ends, conducts(row, "t", *ends), row.shift_degree))
    for row in _rows(net.trafo3w):
        star = ("star", row.Index)
        windings = {row.hv_bus: 0.0, row.mv_bus: row.shift_mv_degree, row.lv_bus: row.shift_lv_degree}
        for bus, shift in windings.items():
            branches.append(Branch("trafo3w", row.Index, star, bus, conducts(row, "t3", bus), shift))
    dead = set(net.bus.index[~net.bus.in_service])
    return [branch for branch in branches if branch.start not in dead and branch.end not in dead]


def _phases(branches):
    """The nominal angle of every supplied node: that of its source, less the shifts on the way."""
    graph = nx.DiGraph()
    graph.add_node(SOURCES)
    for branch in branches:
        if branch.closed:
            graph.add_edge(branch.start, branch.end, turn=-branch.shift_degree)
            graph.add_edge(branch.end, branch.start, turn=branch.shift_degree)
    phases = {SOURCES: 0.0}
    for known, new in nx.bfs_edges(graph, SOURCES):
        phases[new] = phases[known] + graph[known][new]["turn"]
    return phases


def _energisable(branches, phases):
    return [branch for branch in branches if branch.start in phases and branch.end in phases]


def _crosses_shift(branch, phases):
    if branch.closed or branch.table not in ("line", "switch"):
        return False
    return abs((phases[branch.start] - phases[branch.end] + 180) % 360 - 180) > UNLIKE_SHIFT_DEGREE


def _split_branches(net):
    """The branches that the search may switch, and those that stay closed."""
    branches = _branches(net)
    phases = _phases(branches)
    branches = _energisable(branches, phases)
    lineless = [b for b in branches if b.table == "switch" or (b.table != "line" and b.closed)]
    on_lineless_loop = _on_loops(_contracted(lineless, fixed=[]))

    def is_operable(branch):
        if _crosses_shift(branch, phases):
            return False
        if branch.table == "line":
            return net.switch.empty or (net.line.in_service[branch.index] and bool(_handles(net, branch)))
        return branch.table == "switch" and branch not in on_lineless_loop

    operable = [branch for branch in branches if is_operable(branch)]
    return operable, [branch for branch in branches if branch.closed and branch not in operable]


def _handles(net, branch):
    """The rows that open a branch: its switches, or the line itself in a net without any."""
    if branch.table == "switch" or net.switch.empty:
        return frozenset([branch.index])
    return frozenset(net.switch.index[(net.switch.et == "l") & (net.switch.element == branch.index)].tolist())


def _contracted(branches, fixed):
    """A multigraph keyed by `branches`, in which all that `fixed` joins is one node."""
    groups = nx.utils.UnionFind()
    for branch in fixed:
        groups.union(branch.start, branch.end)
    graph = nx.MultiGraph()
    for branch in branches:
        graph.add_edge(groups[branch.start], groups[branch.end], key=branch)
    return graph


def _on_loops(graph):
    """The branches that lie on a loop, each with its two nodes."""
    bridges = {frozenset(ends) for ends in nx.bridges(graph)}
    return {branch: (u, v) for u, v, branch in graph.edges(keys=True) if frozenset((u, v)) not in bridges}


def _cotrees(graph, candidates):
    """Every set of candidates whose removal leaves a spanning tree; taking them in order avoids repeats."""
    on_loops = _on_loops(graph)
    if not on_loops:
        yield ()
    for position, branch in enumerate(candidates):
        if branch in on_loops:
            graph.remove_edge(*on_loops[branch], key=branch)
            for rest in _cotrees(graph, candidates[position + 1 :]):
                yield (branch, *rest)
            graph.add_edge(*on_loops[branch], key=branch)
