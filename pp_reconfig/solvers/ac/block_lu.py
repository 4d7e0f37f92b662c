"""Sparse LU of a matrix of 2x2 blocks whose pattern is that of a graph.

Pivots are whole diagonal blocks, in minimum-degree order. A block is a row of `values`: first the
diagonal, then a pair for each entry of the pattern (right of the pivot, below the pivot).
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.kernels import Floats, Ints, allocating, inner

Block = tuple[float, float, float, float]


class Pattern(NamedTuple):
    pivots: Ints  # the nodes, in the order of elimination
    rank: Ints  # the inverse of `pivots`
    first: Ints  # the later neighbours of pivots[k] are later[first[k]:first[k + 1]]
    later: Ints


#: The rows of the `work` of `analyse_into`, each longer than the number of nodes. The last three are its result.
PIVOTS, RANK, FIRST, WORK_ROWS = range(5, 9)


@allocating
def analyse(n: int, edges: Ints) -> Pattern:
    """Order the nodes and find the fill. Edges may repeat, and may join a node to itself."""
    work, size = np.empty((WORK_ROWS, n + 1), np.int64), 8 * len(edges) + 16
    while True:
        later = np.empty(size, np.int64)
        if analyse_into(n, edges, work, np.empty(size, np.int64), later):
            return Pattern(work[PIVOTS][:n], work[RANK][:n], work[FIRST], later[: work[FIRST, n]])
        size *= 4


@inner
def analyse_into(n: int, edges: Ints, work: Ints, pool: Ints, later: Ints) -> bool:
    """As `analyse`, in the given arrays. False where `pool`, which must be no longer than `later`, is too short."""
    start, size, room, seen, waiting = work[0], work[1], work[2], work[3], work[4]
    pivots, rank, first = work[PIVOTS], work[RANK], work[FIRST]
    for node in range(n):
        size[node] = room[node] = seen[node] = 0
        waiting[node] = n - 1 - node
    for edge in range(len(edges)):
        room[edges[edge, 0]] += 1
        room[edges[edge, 1]] += 1
    used = 0
    for node in range(n):
        start[node] = used
        used += room[node]
    if used > len(pool):
        return False
    for edge in range(len(edges)):
        a, b = edges[edge, 0], edges[edge, 1]
        is_new = a != b
        for k in range(start[a], start[a] + size[a]):
            is_new &= pool[k] != b
        if is_new:
            pool[start[a] + size[a]], pool[start[b] + size[b]] = b, a
            size[a] += 1
            size[b] += 1

    done = stamp = 0
    degree = 1
    while done < n:
        n_waiting, kept, least = n - done, 0, n
        for w in range(n_waiting):
            node = waiting[w]
            if size[node] > degree:
                waiting[kept], least = node, min(least, size[node])
                kept += 1
                continue
            pivots[done], rank[node] = node, done
            done += 1
            for k in range(size[node]):  # its neighbours become a clique without it
                other = pool[start[node] + k]
                needed = size[other] + size[node]
                source = start[other]
                if needed - 2 > room[other]:
                    if used + 2 * needed > len(pool):
                        return False
                    start[other], room[other] = used, 2 * needed
                    used += 2 * needed
                stamp += 1
                seen[other] = stamp
                end = start[other]
                for j in range(source, source + size[other]):
                    if pool[j] != node:
                        seen[pool[j]], pool[end] = stamp, pool[j]
                        end += 1
                for j in range(start[node], start[node] + size[node]):
                    if seen[pool[j]] != stamp:
                        pool[end] = pool[j]
                        end += 1
                size[other] = end - start[other]
                least = min(least, size[other])
        degree = max(least, 1)

    first[0] = 0
    for k in range(n):
        first[k + 1] = first[k] + size[pivots[k]]
        for j in range(size[pivots[k]]):
            later[first[k] + j] = pool[start[pivots[k]] + j]
    return True


@inner
def n_blocks(pattern: Pattern) -> int:
    return len(pattern.pivots) + 2 * len(pattern.later)


@inner
def locate(pattern: Pattern, row: int, column: int) -> int:
    """Where the block (row, column) is kept."""
    if row == column:
        return row
    is_below = pattern.rank[row] > pattern.rank[column]
    pivot, other = (column, row) if is_below else (row, column)
    entry = pattern.first[pattern.rank[pivot]]
    while pattern.later[entry] != other:
        entry += 1
    return len(pattern.pivots) + 2 * entry + is_below


@inner
def _product(values: Floats, left: int, right: int) -> Block:
    a, b, c, d = values[left, 0], values[left, 1], values[left, 2], values[left, 3]
    e, f, g, h = values[right, 0], values[right, 1], values[right, 2], values[right, 3]
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h


@inner
def _store(values: Floats, at: int, block: Block) -> None:
    values[at, 0], values[at, 1], values[at, 2], values[at, 3] = block


@inner
def _subtract_product(values: Floats, at: int, left: int, right: int) -> None:
    a, b, c, d = _product(values, left, right)
    _store(values, at, (values[at, 0] - a, values[at, 1] - b, values[at, 2] - c, values[at, 3] - d))


@inner
def factorise(pattern: Pattern, values: Floats, scratch: Ints) -> None:
    """In place; the pivots are left inverted. A singular matrix leaves values that are not finite."""
    pivots, rank, first, later = pattern
    n = len(pivots)
    for k in range(n):
        pivot = pivots[k]
        a, b, c, d = values[pivot, 0], values[pivot, 1], values[pivot, 2], values[pivot, 3]
        scale = 1.0 / (a * d - b * c)
        _store(values, pivot, (d * scale, -b * scale, -c * scale, a * scale))
        for entry in range(first[k], first[k + 1]):
            _store(values, n + 2 * entry + 1, _product(values, n + 2 * entry + 1, pivot))
        for entry in range(first[k], first[k + 1]):
            node = later[entry]
            _subtract_product(values, node, n + 2 * entry + 1, n + 2 * entry)
            for own in range(first[rank[node]], first[rank[node] + 1]):
                scratch[later[own]] = n + 2 * own
            for other in range(first[k], first[k + 1]):
                if rank[later[other]] > rank[node]:
                    _subtract_product(values, scratch[later[other]], n + 2 * entry + 1, n + 2 * other)
                    _subtract_product(values, scratch[later[other]] + 1, n + 2 * other + 1, n + 2 * entry)


@inner
def substitute(pattern: Pattern, values: Floats, x: Floats) -> None:
    """Turn the (node, 2) right-hand side `x` into the solution."""
    pivots, _, first, later = pattern
    n = len(pivots)
    for k in range(n):
        p, q = x[pivots[k], 0], x[pivots[k], 1]
        for entry in range(first[k], first[k + 1]):
            at = n + 2 * entry + 1
            x[later[entry], 0] -= values[at, 0] * p + values[at, 1] * q
            x[later[entry], 1] -= values[at, 2] * p + values[at, 3] * q
    for k in range(n - 1, -1, -1):
        pivot = pivots[k]
        p, q = x[pivot, 0], x[pivot, 1]
        for entry in range(first[k], first[k + 1]):
            at, node = n + 2 * entry, later[entry]
            p -= values[at, 0] * x[node, 0] + values[at, 1] * x[node, 1]
            q -= values[at, 2] * x[node, 0] + values[at, 3] * x[node, 1]
        x[pivot, 0] = values[pivot, 0] * p + values[pivot, 1] * q
        x[pivot, 1] = values[pivot, 2] * p + values[pivot, 3] * q
