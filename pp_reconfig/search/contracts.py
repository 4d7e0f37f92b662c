"""Three kinds of plugin; `decision_kind` has the fourth. The first line of a plugin's docstring is its summary."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from numpy.random import Generator

from pp_reconfig.grid.controllables import Tariff
from pp_reconfig.grid.flows import Change, Flows, Settings
from pp_reconfig.kernels import Floats
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.spaces.contract import Space
from pp_reconfig.search.state import Network, Solved
from pp_reconfig.solvers.ac.power_flow import PowerFlow

if TYPE_CHECKING:
    from pp_reconfig.search.problem import Problem


@dataclass(frozen=True)
class NoOptions:
    """For a method that has nothing to set."""


class Optimiser(ABC):
    """Proposes decisions. The problem keeps the best one, and ends the search when the budget is spent."""

    #: A dataclass. Users pass an instance, or a dict of its fields.
    Options: ClassVar[type] = NoOptions
    #: The decision spaces that it understands.
    spaces: ClassVar[tuple[type[Space], ...]] = (Space,)
    #: False where it draws from `rng` alone, and not from `random` as DEAP does. Its searches then run side by side.
    uses_global_random: bool = True

    def __init__(self, options: Any) -> None:
        self.options = options

    @abstractmethod
    def search(self, problem: "Problem", rng: Generator) -> Stopped | None:
        """Call `problem.evaluate` until done. Draw all randomness from `rng`, or from DEAP's operators.

        Return `Stopped.EXHAUSTED` where the best is proven to be the optimum.
        """


class Evaluator(ABC):
    """Solves batches of candidates."""

    #: False where a candidate costs milliseconds; searches then ask for few.
    fast: bool = True
    #: True where `solve` may run in several threads at once.
    thread_safe: ClassVar[bool] = False
    #: Set where `solve` is exactly this flow's. The plan of a large net is then solved many steps at a time.
    power_flow: PowerFlow | None = None
    #: What `confirm` checks against, as the reports name it.
    confirmed_by: str = "runpp"
    #: What `solve` reads from `Settings`. One that solves with `network.runpp` follows `Change.ALL`.
    follows: ClassVar[Change] = Change.USUAL
    #: True where it schedules the controllable devices, and so needs the network of `dispatch=True`.
    dispatches: ClassVar[bool] = False
    #: A dataclass, as for an optimiser. Users pass it as `evaluator_options`.
    Options: ClassVar[type] = NoOptions

    def __init__(self, network: Network, options: Any = None) -> None:
        self.network = network
        self.options = self.Options() if options is None else options

    @abstractmethod
    def solve(self, settings: Settings) -> Flows:
        """A candidate without a solution is marked in `Flows.converged`; it raises nothing."""

    def confirm(self, settings: Settings, flows: Flows) -> tuple[Flows, tuple[str, ...]] | None:
        """None has `runpp` check a result. Where that is no reference, as for unbalanced flows, check it here.

        Return the confirmed flows with notes for the user, or raise `VerificationError`.
        """
        return None


class Prices(NamedTuple):
    per_mw_of_loss: Floats  # in each case
    per_operation: float


class Objective(ABC):
    """A quantity to minimise, or to hold within a range as a constraint."""

    unit: str = ""
    #: True where more is better.
    maximise: bool = False
    #: False where a candidate costs milliseconds.
    fast: bool = True
    #: True where it matters which end of a line is open, even if the line has no shunt admittance.
    ends_matter: bool = False
    #: Set where the objective is such a sum, up to a constant; a search can then estimate a move without solving it.
    prices: Prices | None = None
    #: Set where it is a sum of priced powers beyond the losses, so that the conic model can minimise it.
    tariff: Tariff | None = None
    #: Narrow this where it solves something of its own from `Settings`, and so would miss other decisions.
    follows: Change = Change.ALL

    def prepare(self, network: Network, space: Space) -> None:  # noqa: B027
        """Called once, on a copy, before a search. Work out here what does not depend on the candidate."""

    @abstractmethod
    def values(self, solved: Solved) -> Floats:
        """One number per candidate."""
