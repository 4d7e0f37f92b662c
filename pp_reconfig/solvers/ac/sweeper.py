"""The arrays that the sweep reads and works in, made from a grid and a batch."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Floats, Ints, frozen
from pp_reconfig.kernels.simd import LANES, complex_table, empty_aligned, real_table
from pp_reconfig.solvers.ac.circuit import Circuit
from pp_reconfig.solvers.ac.compensation import N_VALUES, Unknowns
from pp_reconfig.solvers.ac.feeder_layout import LINK, build_links, empty_feeder, links_at, no_owners, tapped_values
from pp_reconfig.solvers.ac.sweep import Candidates, Loads, Room, sweep_batch
from pp_reconfig.solvers.ac.sweep_passes import N_ROWS
from pp_reconfig.solvers.ac.sweep_results import N_TOTALS, Results
from pp_reconfig.solvers.ac.tree_layout import Batch, Output

# Of one feeder: two for each loop and one for each gen. Beyond that, sparse Newton is quicker than a dense matrix.
_MOST_UNKNOWNS, _MOST_UNKNOWNS_IN_LANES = 48, 160


def width_for(n_cases: int) -> int:
    """The length of the case axis of an `Output`."""
    return 1 if n_cases == 1 else -(-n_cases // LANES) * LANES


class Sweeper:
    def __init__(self, grid: Grid, circuit: Circuit) -> None:
        self._grid, self._circuit, self._links = grid, circuit, build_links(grid, circuit)
        self._iron_mw = frozen(np.r_[circuit.iron_mw, 0.0])

    def solve(self, batch: Batch, probe: Ints, out: Output) -> tuple[Ints, Floats]:
        """Returns the status of each candidate, and its (candidate, case, total). Only SOLVED rows hold results."""
        grid, (n, width) = self._grid, out.loss_mw.shape
        wide, lanes = width > 1, min(width, LANES)
        candidates, links, v_set = self._candidates(batch, out), self._links, self._circuit.v_set
        values = v_set
        if len(candidates.at):
            values = np.concatenate([links.all.view(complex), v_set])
            links, v_set = links._replace(all=values[: -len(v_set)].view(LINK)), values[-len(v_set) :]

        # A whole number of eights, and an odd one, so that the rows do not all fall on the same lines of the cache.
        n_places = LANES * (grid.n_branch // LANES + 2 | 1)
        flat = empty_aligned(N_ROWS, 2 * n_places * lanes)
        table = complex_table(flat, n_places, wide)
        room = Room(values, v_set, table, flat, table if wide else table.reshape(N_ROWS, -1, LANES))
        most = min(_MOST_UNKNOWNS_IN_LANES if wide else _MOST_UNKNOWNS, 2 * grid.n_branch)
        unknowns = Unknowns(
            ids=np.empty((most, 3), np.uint32),
            phasors=complex_table(np.empty((2, 2 * most * lanes)), most, wide),
            table=real_table(np.empty((N_VALUES, most * lanes)), most, wide),
            matrix=real_table(empty_aligned(most, (most + 1) * lanes), most + 1, wide),
        )
        totals = np.empty((n + len(links.heads), width // lanes, N_TOTALS, lanes))
        tables = [
            real_table(each, math.prod(each.shape[1:]) // lanes, wide) for each in (*out[1:], totals[:n], totals[n:])
        ]
        results = Results._make(
            [*tables, probe, self._iron_mw, grid.graph.ends, grid.graph.sources, len(grid.buses.label)]
        )
        loads, status = self._in_lanes if wide else self._one_by_one, np.empty(n, np.uint8)
        sweep_batch(
            links, loads, candidates, empty_feeder(grid), no_owners(grid, links), room, unknowns, results, status
        )
        return status, totals[:n].transpose(0, 1, 3, 2).reshape(n, width, N_TOTALS)

    def _candidates(self, batch: Batch, out: Output) -> Candidates:
        at, values = batch.held + self._links.all.nbytes // 16, batch.v_set
        if len(batch.tapped):
            taps = tapped_values(self._grid, self._links_at, batch.tapped[:, 0], batch.port)
            at, values = (np.r_[at, taps.at], np.hstack([values, taps.values])) if len(at) else (taps.at, taps.values)
        rest = (batch.added_demand, batch.added_shunt, batch.only_case, values)
        only_switch = not len(out.v) and all(map(_is_same_in_all_rows, rest))
        return Candidates(batch.open_ends, *rest[:3], at, values, only_switch)

    @cached_property
    def _links_at(self) -> Ints:
        return links_at(self._grid)

    @cached_property
    def _one_by_one(self) -> Loads:
        return self._loads(1)

    @cached_property
    def _in_lanes(self) -> Loads:
        return self._loads(LANES)

    def _loads(self, lanes: int) -> Loads:
        circuit, gens = self._circuit, self._circuit.gen_buses
        demand, cases = np.pad(circuit.demand, ((0, 0), (0, 1))), np.arange(len(circuit.demand))
        q_min, q_max = (limit[:, gens][cases % len(limit)] for limit in (circuit.q_min, circuit.q_max))
        if circuit.has_zip:  # runpp then judges a limit in a way of its own, which is left to Newton's method
            q_min = np.where(np.isfinite(q_min) | np.isfinite(q_max), np.inf, q_min)
        of_gens = circuit.gen_p[:, gens][cases], q_min, q_max
        return Loads(
            demand=complex_table(_in_blocks([demand.real, demand.imag], lanes), demand.shape[1], lanes > 1),
            gens=real_table(_in_blocks(of_gens, lanes), 3 * len(gens), lanes > 1),
            zip_shares=frozen(np.r_[circuit.zip_shares, np.zeros((1, 4))] if circuit.has_zip else np.empty((0, 4))),
            zip_rank=frozen(np.r_[circuit.zip_rank, -1], np.int32),
        )


def _in_blocks(parts: Sequence[Floats], lanes: int) -> Floats:
    """From (case, column) arrays to (block, column, array, lane). The last case fills the last block."""
    (n_cases, n_columns), n_blocks = parts[0].shape, -(-len(parts[0]) // lanes)
    table = empty_aligned(n_blocks, n_columns, len(parts), lanes)
    for row, part in enumerate(parts):
        filled = part[np.minimum(np.arange(n_blocks * lanes), n_cases - 1)]
        table[:, :, row] = filled.reshape(n_blocks, lanes, n_columns).transpose(0, 2, 1)
    return table


def _is_same_in_all_rows(values: Ints) -> bool:
    return len(values) < 2 or bool((values[1] == values[0]).all() and (values == values[0]).all())
