"""A conic program, written a whole array of constraints at a time."""

from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array, diags_array

from pp_reconfig.errors import UnsupportedError
from pp_reconfig.kernels import Bools, Floats, Ints

#: The variable that is always 1. It carries the constants, and stands for a branch that is always closed.
ONE = 0
ZERO_ROW, POSITIVE_ROW, CONE_ROW = range(3)

#: Coefficients, and the variables that they multiply. The terms of a constraint broadcast against each other.
Term = tuple[Any, Any]


def load_solver(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise UnsupportedError(
            f"This needs the solver {name}, which cannot be imported ({error}). "
            'In the folder of the pp_reconfig repository, run: pip install ".[conic]"'
        ) from error


class Standard(NamedTuple):
    """A program in variables and rows that are scaled to about 1. Column `ONE` holds the constants."""

    matrix: Any
    kind: Ints  # per row
    cones: list[Ints]  # rows (a, b, c, ...) for which a b >= c^2 + ...
    low: Floats
    high: Floats
    is_binary: Bools
    scale: Floats  # of each variable
    cost: Floats  # without the constant
    cost_scale: float
    constant: float


class Program:
    def __init__(self) -> None:
        self._columns = [np.array([[1.0], [1.0], [1.0], [0.0]])]  # low, high, scale, binary
        self._kinds: list[Ints] = []
        self._entries: list[list[Any]] = []
        self._costs: list[list[Any]] = []
        self._cones: list[Ints] = []
        self._n_variables, self._n_rows = 1, 0

    def variables(
        self, shape: Any, low: Any = -np.inf, high: Any = np.inf, scale: Any = 1.0, binary: bool = False
    ) -> Ints:
        """`scale` is the size that the values are expected to have."""
        index = self._n_variables + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self._n_variables += index.size
        self._columns.append(np.array([np.broadcast_to(x, index.shape).ravel() for x in (low, high, scale, binary)]))
        return index

    def rows(self, shape: Any, kind: int) -> Ints:
        """Empty constraints, for `put` to fill."""
        index = self._n_rows + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self._n_rows += index.size
        self._kinds.append(np.full(index.size, kind))
        return index

    def put(self, rows: ArrayLike, *terms: Term) -> None:
        for term in terms:
            self._entries.append([array.ravel() for array in np.broadcast_arrays(rows, *term)])

    def pay(self, *terms: Term) -> None:
        """Add to what is minimised."""
        for term in terms:
            self._costs.append([array.ravel() for array in np.broadcast_arrays(*term)])

    def zero(self, *terms: Term, where: ArrayLike = True) -> None:
        self._constrain(ZERO_ROW, [list(terms)], where)

    def positive(self, *terms: Term, where: ArrayLike = True) -> None:
        """The sum is 0 or more. Where a coefficient is not finite there is no limit, and so no row."""
        self._constrain(POSITIVE_ROW, [list(terms)], where)

    def cone(self, *sums: list[Term], where: ArrayLike = True) -> None:
        """The product of the first two sums is at least the sum of the squares of the others."""
        if (rows := self._constrain(CONE_ROW, list(sums), where)).size:
            self._cones.append(rows)

    def _constrain(self, kind: int, sums: list[list[Term]], where: ArrayLike) -> Ints:
        terms = [term for each in sums for term in each]
        shape = np.broadcast_shapes(np.shape(where), *(np.shape(part) for term in terms for part in term))
        keep = np.array(np.broadcast_to(where, shape), bool)
        for coefficient, _ in terms:
            keep &= np.isfinite(coefficient)
        rows = self.rows((int(keep.sum()), len(sums)), kind)
        for column, each in zip(rows.T, sums, strict=True):
            for coefficient, variable in each:
                self.put(column, (np.broadcast_to(coefficient, shape)[keep], np.broadcast_to(variable, shape)[keep]))
        return rows

    def prices(self) -> Floats:
        """Of each variable, so far."""
        price, priced = (np.concatenate(parts) for parts in zip(*self._costs, strict=True))
        return np.bincount(priced, price, self._n_variables).astype(float)

    def standard(self) -> Standard:
        low, high, scale, binary = np.hstack(self._columns)
        row, value, column = (np.concatenate(parts) for parts in zip(*self._entries, strict=True))
        matrix = csr_array(coo_array((value * scale[column], (row, column)), (self._n_rows, self._n_variables)))
        matrix.eliminate_zeros()
        kind = np.concatenate(self._kinds)
        size = abs(matrix[:, 1:]).max(axis=1).toarray().ravel()
        matrix = csr_array(diags_array(1 / np.where((kind == CONE_ROW) | (size == 0), 1.0, size)) @ matrix)
        cost = self.prices() * scale
        constant, cost[ONE] = float(cost[ONE]), 0.0
        cost_scale = float(np.abs(cost).max()) or 1.0
        bounds = low / scale, high / scale
        return Standard(matrix, kind, self._cones, *bounds, binary > 0, scale, cost / cost_scale, cost_scale, constant)
