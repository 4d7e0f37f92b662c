"""Batches of guaranteed bounds: branch flow in the trees, Krawczyk in the core that they hang from."""

from dataclasses import replace

import numpy as np

from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.intervals import Intervals, Ranges, Spread, widen
from pp_reconfig.grid.model import OPEN_BOTH, Grid
from pp_reconfig.grid.topology.graph import Graph, Tree, empty_tree, tree_of
from pp_reconfig.grid.topology.switching import left_meshed
from pp_reconfig.kernels import Floats, Ints, kernel
from pp_reconfig.solvers.ac.circuit import Circuit, build_circuit
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.solvers.ac.tree_layout import Batch
from pp_reconfig.solvers.interval.arithmetic import add, include, put, square
from pp_reconfig.solvers.interval.core_and_trees import Nodes, empty_nodes, find_nodes
from pp_reconfig.solvers.interval.krawczyk import NO_INCLUSION, Core, Image, Unproven
from pp_reconfig.solvers.interval.loss_bounds import Multipliers, empty_multipliers, loss_of_trees
from pp_reconfig.solvers.interval.tree_bounds import (
    INFLATION,
    Boxes,
    Demand,
    empty_boxes,
    load_boxes,
    prove_trees,
    write_trees,
)

# runpp stops at this mismatch, so what it returns is the exact solution for a demand that close to the given one.
RUNPP_MISMATCH_PU = 1e-8 * (1 + 1j)
_MAX_STEPS = 100
_GROWTH = 1e-3

PROVEN, NEEDS_CORE, UNPROVEN = 0, 1, 2


@kernel
def _enclose_trees(
    graph: Graph,
    circuit: Circuit,
    demand: Demand,
    batch: Batch,
    tree: Tree,
    nodes: Nodes,
    boxes: Boxes,
    multipliers: Multipliers,
    out: Ranges,
    status: Ints,
) -> None:
    """Enclose the candidates whose core is the sources alone."""
    for row in range(len(status)):
        state = batch.open_ends[row]
        n, is_meshed = find_nodes(graph, circuit, state, row < 0, tree, nodes)  # a plain False is a type of its own
        status[row] = NEEDS_CORE if is_meshed else PROVEN
        for node in range(len(graph.sources)):
            source = circuit.v_set[graph.sources[node]]
            put(boxes.v, node, add(square((source.real, source.real)), square((source.imag, source.imag))))
        for scenario in range(len(demand.low)):
            for piece in range(len(demand.wind_low)):
                if status[row] != PROVEN:
                    break
                load_boxes(nodes, n, demand, batch, row, scenario, piece, boxes)
                if prove_trees(circuit, nodes, n, piece == 0, boxes):
                    write_trees(graph, circuit, state, nodes, boxes, out, row, scenario)
                    include(out.loss_mw[row], scenario, loss_of_trees(circuit, nodes, n, boxes, multipliers))
                else:
                    status[row] = UNPROVEN


class Encloser:
    """Bounds the flows of switch states of one grid. It keeps nothing between calls, so threads may share it.

    The first cases of `grid` must lie within the intervals, one per scenario. With `whole`, Krawczyk's method
    takes every bus.
    """

    def __init__(
        self, grid: Grid, intervals: Intervals, wind_slices: int, loss_steps: int, *, whole: bool = False
    ) -> None:
        self._grid = grid = replace(grid, cases=grid.cases.take(slice(len(intervals.low))))
        self._circuit, self._flow, self._whole = build_circuit(grid), PowerFlow(grid), whole
        corners = intervals.low - RUNPP_MISMATCH_PU, intervals.high + RUNPP_MISMATCH_PU
        self._demand = Demand(*map(np.ascontiguousarray, (*corners, *intervals.wind_slices(wind_slices))))
        self._loss_steps = loss_steps // len(self._demand.wind_low)

    def is_quick(self) -> bool:
        """Whether the radial states are free of gens and meshes, so that a kernel bounds them alone."""
        grid, state = self._grid, np.array(self._grid.found_open_ends, np.uint8)
        chords = tree_of(grid.graph, state).chords
        state[chords[~left_meshed(grid)[chords]]] = OPEN_BOTH
        return not find_nodes(grid.graph, self._circuit, state, self._whole, empty_tree(grid.graph), empty_nodes(grid))[
            1
        ]

    def solve(self, settings: Settings) -> Spread:
        """What `settings` adds must be whole (candidate, scenario, bus) arrays."""
        grid, n_scenarios = self._grid, len(self._demand.low)
        added = settings.added_demand, settings.added_shunt
        arrays = (np.empty((0, 0, 0), complex) if array is None else array for array in added)
        batch = Batch(np.require(settings.open_ends, np.uint8, ["C", "W"]), *arrays)
        out, status = Ranges.empty(grid, len(settings), n_scenarios), np.full(len(settings), NEEDS_CORE, np.uint8)
        if not self._whole:
            room = (
                empty_tree(grid.graph),
                empty_nodes(grid),
                empty_boxes(grid.n_bus),
                empty_multipliers(grid, self._loss_steps),
            )
            _enclose_trees(grid.graph, self._circuit, self._demand, batch, *room, out, status)
        spread = Spread(out, {}, np.full(out.vm_pu.shape, [np.inf, -np.inf]) if self._whole else None)
        for row in np.flatnonzero(status != PROVEN).tolist():
            try:
                if status[row] != NEEDS_CORE:
                    raise Unproven(NO_INCLUSION)
                self._with_core(settings, batch, row, spread)
                status[row] = PROVEN
            except Unproven as reason:
                spread.reasons[row] = str(reason)
        out.solved[:] = status == PROVEN
        return spread

    def _with_core(self, settings: Settings, batch: Batch, row: int, spread: Spread) -> None:
        grid, circuit, state, out = self._grid, self._circuit, batch.open_ends[row], spread.ranges
        if (point := self._flow.phasors(settings[[row]])) is None:
            raise Unproven("the power flow has no solution in the middle of the intervals")
        nodes, boxes, multipliers = (
            empty_nodes(grid),
            empty_boxes(grid.n_bus),
            empty_multipliers(grid, self._loss_steps),
        )
        n, _ = find_nodes(grid.graph, circuit, state, self._whole, empty_tree(grid.graph), nodes)
        for scenario, v in enumerate(point[0]):
            for piece in range(len(self._demand.wind_low)):
                load_boxes(nodes, n, self._demand, batch, row, scenario, piece, boxes)
                if piece == 0:
                    core = Core(grid, circuit, nodes, n, boxes.shunt, v, scenario)
                image = self._prove(core, nodes, n, boxes)
                core.require_free_gens(image, boxes.q, boxes.own_q)
                write_trees(grid.graph, circuit, state, nodes, boxes, out, row, scenario)
                loss_mw, current_ka, loading = core.flows(image)
                loss_mw = np.nextafter(
                    loss_mw + loss_of_trees(circuit, nodes, n, boxes, multipliers), [-np.inf, np.inf]
                )
                widen(out.loss_mw[row, scenario], *loss_mw)
                _widen_rows(out.current_ka[row, scenario], core.branches, current_ka)
                _widen_rows(out.loading_percent[row, scenario], core.branches, loading)
                if spread.va_degree is not None:
                    angles = np.r_[core.angles_degree(image), [[np.nan, np.nan]]]
                    widen(spread.va_degree[row, scenario], *angles[core.place_of_bus[: len(grid.buses.label)]].T)

    def _prove(self, core: Core, nodes: Nodes, n: int, boxes: Boxes) -> Image:
        """A box of the core and one of the trees that one joint step maps into themselves."""
        low, high = core.start()
        for step in range(_MAX_STEPS):
            boxes.v[core.members] = core.squared_voltages(low, high)
            if not boxes.v[core.members].min() > 0 or not prove_trees(self._circuit, nodes, n, step == 0, boxes):
                break
            image = core.operator(low, high, boxes.p, boxes.q)
            if ((low < image.low) & (image.high < high)).all():
                return image
            margin = INFLATION + _GROWTH * (image.high - image.low) / 2
            low, high = image.low - margin, image.high + margin
        raise Unproven(NO_INCLUSION)


def _widen_rows(held: Floats, rows: Ints, more: Floats) -> None:
    part = held[rows]
    widen(part, *more.T)
    held[rows] = part
