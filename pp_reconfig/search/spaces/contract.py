"""The contract of a decision space: all that an optimiser knows about what it is choosing."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from pp_reconfig.errors import UnsupportedError
from pp_reconfig.grid.flows import Change, Settings
from pp_reconfig.kernels import Bools, Ints

Decision = NDArray[Any]  # a vector of `Space.size` numbers
Decisions = NDArray[Any]  # one decision a row


class Space(ABC):
    """Every method that returns decisions returns valid ones, in canonical form."""

    #: What the decisions are, for messages: "radial states".
    noun: str
    #: The valid decision nearest to the net as found.
    start: Decision
    #: How many things there are to decide about, such as switches. Populations are sized by it.
    n_choices: int
    #: What its candidates differ in.
    changes: Change = Change.USUAL

    @property
    def size(self) -> int:
        return len(self.start)

    @abstractmethod
    def canonical(self, decisions: ArrayLike) -> Decisions:
        """One decision or many, as rows in the form in which equal decisions are equal vectors."""

    @abstractmethod
    def settings(self, decisions: Decisions) -> Settings:
        """The network states that the decisions stand for."""

    @abstractmethod
    def operations(self, decisions: Decisions) -> Ints:
        """The effort of reaching each from the net as found. It breaks ties."""

    @abstractmethod
    def admits(self, decisions: Decisions) -> Bools:
        """Which rows are valid, as far as that shows without solving them."""

    @abstractmethod
    def sample(self, rng: Generator, count: int) -> Decisions:
        """Random decisions."""

    @abstractmethod
    def neighbours(self, decision: Decision) -> Decisions:
        """All that lie one move away."""

    @abstractmethod
    def crossover(self, first: Decision, second: Decision, rng: Generator) -> Decision:
        """A child that keeps what its parents share."""

    @abstractmethod
    def repair(self, vector: ArrayLike, rng: Generator) -> Decision:
        """A valid decision near any vector of `size` numbers. A valid one is returned as it is."""

    @abstractmethod
    def count(self) -> int | float:
        """How many decisions there are at most; a float where that is too large to be exact."""

    @abstractmethod
    def enumerate(self) -> Iterator[Decisions]:
        """Every decision once, in batches."""

    def values(self, decision: Decision | None) -> dict[Hashable, Any]:
        """What `state.values` shows of one decision. None stands for the net as found."""
        return {}

    def columns(self, decision: Decision) -> dict[str, Any]:
        """What a row of a front shows of one decision, beside its switch state."""
        return {}

    def split(self, decisions: Decisions) -> list[tuple["Space", Decisions]]:
        """Each part of a product of spaces, with its own genes. Any other space is its only part."""
        return [(self, decisions)]

    @property
    def range_steps(self) -> Ints:
        """Per gene: the number of steps into which it divides a continuous range, else 0. Those are polished."""
        return np.zeros(self.size, int)

    def added_to(self, states: Settings, decisions: Decisions) -> Settings:
        """What the decisions add, on top of the states that other kinds of decision gave."""
        own = self.settings(decisions)
        pairs = {
            "added_demand": (states.added_demand, own.added_demand),
            "added_shunt": (states.added_shunt, own.added_shunt),
        }
        sums: dict[str, Any] = {name: b if a is None else a if b is None else a + b for name, (a, b) in pairs.items()}
        return replace(states, **sums)

    def to_bits(self, decisions: Decisions) -> Bools:
        """The decisions as rows of on/off genes, for the methods that work on bits."""
        raise UnsupportedError(f"This method works on bits, and {self.noun} have none. Choose another method.")

    def from_bits(self, bits: Bools, rng: Generator) -> Decision:
        """A valid decision near any row of genes."""
        raise UnsupportedError(f"This method works on bits, and {self.noun} have none. Choose another method.")

    def mutate(self, decision: Decision, rng: Generator) -> Decision:
        """A random neighbour, or the decision itself where it has none."""
        neighbours = self.neighbours(decision)
        return neighbours[rng.integers(len(neighbours))] if len(neighbours) else np.array(decision)
