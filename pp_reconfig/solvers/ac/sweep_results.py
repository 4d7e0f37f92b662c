"""How the sweep fills the results of a batch: from a solved feeder, or from the candidate before."""

from typing import NamedTuple

import numpy as np

from pp_reconfig.kernels import ZERO, Complexes, Floats, Ints, inner
from pp_reconfig.kernels.simd import Lanes, Table, dot, larger, load, pair, root, smaller, store
from pp_reconfig.solvers.ac.feeder_layout import NO_FEEDER, Owners, Records
from pp_reconfig.solvers.ac.sweep_passes import SERIES, V

# The totals, as the columns of one block. Only the net's own buses count.
LOSS_MW, N_SUPPLIED, MIN_VM_PU, MAX_VM_PU, MAX_LOADING_PERCENT, N_TOTALS = range(6)


class Results(NamedTuple):
    """First the arrays of `Output` as tables, with a row for each candidate and its other axes as the columns.

    Those by element have no rows where only the totals are wanted.
    """

    loss_mw: Table
    vm_pu: Table
    current_ka: Table
    loading_percent: Table
    v: Table
    probed: Table
    totals: Table  # of each candidate
    feeder_totals: Table  # of each feeder of the latest candidate
    probe: Ints  # as in `Circuit`
    iron_mw: Floats  # with the dummy bus
    ends: Ints
    sources: Ints
    n_shown: int  # the net's own buses


@inner
def _write_phasor(table: Table, row: int, block: int, n_blocks: int, element: int, value: Lanes) -> None:
    store(table, row, 2 * element * n_blocks + block, value.real)
    store(table, row, (2 * element + 1) * n_blocks + block, value.imag)


@inner
def keep_unchanged(open_ends: Ints, may_keep: bool, owners: Owners, out: Results, row: int, n_blocks: int) -> None:
    """Start a row: the feeders that no switching has touched are copied, and all else is unsupplied."""
    of_bus, of_branch, is_kept = owners
    last = row - 1 if may_keep else row
    for number in range(0 if may_keep else len(is_kept)):
        is_kept[number] = False
    for branch in range(len(of_branch)):
        if open_ends[row, branch] != open_ends[last, branch]:
            is_kept[of_bus[out.ends[branch, 0]]] = is_kept[of_bus[out.ends[branch, 1]]] = False
            is_kept[of_branch[branch]] = False
    for bus in range(len(of_bus)):
        of_bus[bus] *= is_kept[of_bus[bus]]
    for branch in range(len(of_branch)):
        of_branch[branch] *= is_kept[of_branch[branch]]
    if len(out.vm_pu):
        _copy(out.vm_pu, last, row, of_bus, n_blocks, np.nan)
        _copy(out.current_ka, last, row, of_branch, n_blocks, 0.0)
        _copy(out.loading_percent, last, row, of_branch, n_blocks, 0.0)
        for branch in range(len(of_branch) if out.probed.shape[1] else 0):
            end = 4 * (ZERO + out.probe[branch]) * n_blocks
            for at in range(end - 4 * n_blocks if end else 0, end):
                store(out.probed, row, at, 0.0)
                if of_branch[branch] != NO_FEEDER:
                    store(out.probed, row, at, load(out.probed, last, at))


@inner
def _copy(table: Table, last: int, row: int, owner: Ints, n_blocks: int, blank: float) -> None:
    for element in range(table.shape[1] // n_blocks):
        for at in range(element * n_blocks, (element + 1) * n_blocks):
            if owner[element] == NO_FEEDER:
                store(table, row, at, blank)
            else:
                store(table, row, at, load(table, last, at))


@inner
def write(
    links: Records, places: Records, count: int, table: Table, out: Results, row: int, block: int, number: int
) -> None:
    n_blocks, loss = out.loss_mw.shape[1] if table.ndim > 2 else 1, 0.0 * load(table, V, ZERO).real
    n_supplied, lowest, highest, fullest = 0, loss + np.inf, loss, loss
    for at in range(1, count):
        link, bus, series = links[places[at].link], ZERO + places[at].bus, load(table, SERIES, at)
        v_near, v_far = load(table, V, places[at].above), load(table, V, at)
        near = link.near_y * v_near + (link.near_per_far * series if link.has_tap else series)
        far = link.far_y * v_far - series
        loss += link.loss_mw * (dot(v_near, near) + dot(v_far, far))
        if link.has_tap:
            a, b = root(dot(near, near)), root(dot(far, far))
            ka = larger(a * link.near_ka, b * link.far_ka)
            if link.by_power:
                a, b = a * root(dot(v_near, v_near)), b * root(dot(v_far, v_far))
            percent = larger(a * link.near_percent, b * link.far_percent)
        else:
            size = root(larger(dot(near, near), dot(far, far)))
            ka, percent = size * link.near_ka, size * link.near_percent
        square, fullest = dot(v_far, v_far), larger(percent, fullest)
        if bus < out.n_shown:
            n_supplied, lowest, highest = n_supplied + 1, smaller(square, lowest), larger(square, highest)
        else:
            loss += out.iron_mw[bus] * square
        if not len(out.vm_pu):
            continue
        store(out.current_ka, row, link.branch * n_blocks + block, ka)
        store(out.loading_percent, row, link.branch * n_blocks + block, percent)
        if bus < out.n_shown:
            store(out.vm_pu, row, bus * n_blocks + block, root(square))
        if len(out.v) and bus < len(out.iron_mw) - 1:
            _write_phasor(out.v, row, block, n_blocks, bus, v_far)
        if out.probe[link.branch]:
            first = 2 * (ZERO + out.probe[link.branch] - 1)
            _write_phasor(out.probed, row, block, n_blocks, first + link.near_end, near)
            _write_phasor(out.probed, row, block, n_blocks, first + 1 - link.near_end, far)
    _write_totals(
        out.feeder_totals, number, block, (loss, 0.0 * loss + n_supplied, root(lowest), root(highest), fullest)
    )


@inner
def _write_totals(table: Table, row: int, block: int, totals: tuple[Lanes, ...]) -> None:
    for total in range(N_TOTALS):
        store(table, row, N_TOTALS * block + total, totals[total])


@inner
def sum_up(owners: Owners, v_set: Complexes, out: Results, row: int, n_blocks: int) -> None:
    """End a row with its sources, and the totals of its feeders."""
    parts = out.feeder_totals
    for block in range(n_blocks):
        store(out.totals, row, N_TOTALS * block, 0.0)
        loss = n_supplied = highest = fullest = zero = load(out.totals, row, N_TOTALS * block)
        lowest, first = zero + np.inf, N_TOTALS * block
        for bus in out.sources:
            vm = zero + root(dot(v_set[bus], v_set[bus]))
            n_supplied, lowest, highest = n_supplied + 1.0, smaller(vm, lowest), larger(vm, highest)
            if len(out.vm_pu):
                store(out.vm_pu, row, bus * n_blocks + block, vm)
            if len(out.v):
                _write_phasor(out.v, row, block, n_blocks, ZERO + bus, pair(zero, zero) + v_set[bus])
        for number in range(len(parts)):
            if owners.is_kept[number]:
                loss += load(parts, number, first + LOSS_MW)
                n_supplied += load(parts, number, first + N_SUPPLIED)
                lowest = smaller(load(parts, number, first + MIN_VM_PU), lowest)
                highest = larger(load(parts, number, first + MAX_VM_PU), highest)
                fullest = larger(load(parts, number, first + MAX_LOADING_PERCENT), fullest)
        store(out.loss_mw, row, block, loss)
        _write_totals(out.totals, row, block, (loss, n_supplied, lowest, highest, fullest))
