"""The work that a method does on estimates, between its evaluations."""

from collections import Counter

import numpy as np
from numpy.typing import ArrayLike

from pp_reconfig.kernels import Ints


class Estimates:
    """How many states were estimated, by the number of evaluations made until then."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    @property
    def total(self) -> int:
        return self._counts.total()

    def add(self, evaluations: int, states: int) -> None:
        self._counts[evaluations] += states

    def extend(self, later: "Estimates", offset: int) -> None:
        """Add those of a further pass, whose evaluations count on from `offset`."""
        for evaluations, states in later._counts.items():
            self.add(offset + evaluations, states)

    def before(self, evaluations: ArrayLike) -> Ints:
        """The total when the evaluation of each number was made; the first has the number 1."""
        made = sorted(self._counts)
        totals = np.cumsum([0, *(self._counts[count] for count in made)])
        return totals[np.searchsorted(made, np.asarray(evaluations))]
