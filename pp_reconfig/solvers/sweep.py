"""Backward/forward sweep, for trees without voltage-controlled buses."""

import numpy as np

from pp_reconfig.grid.graph import UNREACHED, Graph, Tree, grow
from pp_reconfig.kernels import Ints, inner, kernel
from pp_reconfig.solvers.circuit import Circuit
from pp_reconfig.solvers.ladder import (
    TOLERANCE_PU,
    Batch,
    Ladder,
    Output,
    draw,
    gather,
    lay_out,
    squared,
    start_case,
    write,
)

# Near voltage collapse each sweep gains less than this on the one before; Newton decides those states.
SLOWEST_CONTRACTION = 0.7
MAX_SWEEPS = 60

SOLVED, MESHED, STALLED = 0, 1, 2


@inner
def _converge(circuit: Circuit, first: int, count: int, ladder: Ladder) -> bool:
    v, above, ratio, z, current = ladder.v, ladder.above, ladder.ratio, ladder.z, ladder.current
    before = np.inf
    for _ in range(MAX_SWEEPS):
        draw(circuit, count, ladder)
        gather(first, count, ladder)
        change = 0.0
        for at in range(first, count):
            new = ratio[at] * v[above[at]] - z[at] * current[at]
            step = squared(new - v[at])
            if not step <= change:
                change = step
            v[at] = new
        if change < TOLERANCE_PU**2:
            return True
        if not change < SLOWEST_CONTRACTION**2 * before:
            return False
        before = change
    return False


@kernel
def sweep_batch(
    graph: Graph, circuit: Circuit, batch: Batch, tree: Tree, ladder: Ladder, out: Output, status: Ints
) -> None:
    for row in range(len(status)):
        state = batch.open_ends[row]
        count, n_chords = grow(graph, state, tree)
        status[row] = MESHED if n_chords else SOLVED
        for bus in circuit.gen_buses:
            if tree.parent[bus] != UNREACHED:
                status[row] = MESHED
        if status[row] == MESHED:
            continue
        lay_out(graph, circuit, state, tree, count, ladder)
        for case in range(len(circuit.demand)):
            start_case(graph, circuit, tree, count, batch, row, case, ladder)
            if not _converge(circuit, len(graph.sources), count, ladder):
                status[row] = STALLED
                break
            write(graph, circuit, state, tree, ladder, out, row, case)
        out.converged[row] = status[row] == SOLVED
