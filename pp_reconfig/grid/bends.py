"""Where reactive powers that follow a capability curve change their slope as the loading lambda grows."""

import numpy as np

from pp_reconfig.kernels import Floats

#: The columns of a (case, bend, 4) array, sorted by lambda. `CHANGE` is that of the slope, in per unit.
LAMBDA, BUS, QUANTITY, CHANGE = range(4)
DEMAND_Q, LEAST_Q, MOST_Q = range(3)


def bends_of(lambdas: Floats, values: Floats, bus: int, quantity: int) -> Floats:
    """(bend, 4) of the straight lines through these points. The last line goes on."""
    changes = np.diff(np.diff(values) / np.diff(lambdas), prepend=0.0)
    rows = np.column_stack(np.broadcast_arrays(lambdas[:-1], bus, quantity, changes))
    return rows[np.abs(changes) > 1e-12 * np.abs(changes).max()]


def stacked(by_case: list[list[Floats]]) -> Floats:
    """Cases with fewer bends are filled up with some at infinity."""
    joined = [np.concatenate([np.empty((0, 4)), *parts]) for parts in by_case]
    bends = np.zeros((len(joined), max(map(len, joined)), 4))
    bends[:, :, LAMBDA] = np.inf
    for row, own in zip(bends, joined, strict=True):
        row[: len(own)] = own[np.argsort(own[:, LAMBDA], kind="stable")]
    return bends


def added_q(bends: Floats, at_lambda: float, n_bus: int) -> Floats:
    """(case, bus): what the bends add to the demand on the way from lambda = 1."""
    added = np.zeros((len(bends), n_bus))
    case, _ = found = np.nonzero((bends[:, :, QUANTITY] == DEMAND_Q) & np.isfinite(bends[:, :, LAMBDA]))
    lambdas, bus, _, change = bends[found].T
    np.add.at(added, (case, bus.astype(int)), change * (np.maximum(lambdas, at_lambda) - np.maximum(lambdas, 1.0)))
    return added
