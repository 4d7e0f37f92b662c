"""Three kinds of plugin; `decision_kind` has the fourth. The first line of a plugin's docstring is its summary."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from numpy.random import Generator

from pp_reconfig.grid.controllables import Tariff
from pp_reconfig.grid.flows import Change, Flows, Settings
from pp_reconfig.grid.topology.switching import Selection
from pp_reconfig.kernels import Floats
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.rules.limits import Limits
from pp_reconfig.search.spaces.contract import Space
from pp_reconfig.search.state import Network, Solved
from pp_reconfig.solvers.ac.power_flow import PowerFlow

if TYPE_CHECKING:
    from pp_reconfig.search.problem import Problem


@dataclass(frozen=True)
class NoOptions:
    """For a method that has nothing to set."""


class Optimiser(ABC):
    """Proposes decisions. The problem keeps the best one, and ends the search when the budget is spent.

    Args:
        options: An instance of `Options`, made from the user's `options`.

    Example:
        >>> class Sampler(Optimiser):
        ...     "Scores a hundred random decisions."
        ...     def search(self, problem, rng):
        ...         problem.evaluate(problem.space.sample(rng, 100))
        >>> pr.reconfigure(net, Sampler)
    """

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

        Args:
            problem: Has the decision `space`, `evaluate`, and the `best` so far.
            rng: A numpy generator, seeded with the user's `seed`.

        Returns:
            `Stopped.EXHAUSTED` where the best is proven to be the optimum, else None.
        """


class Evaluator(ABC):
    """Solves batches of candidates.

    Args:
        network: The array model `grid`, and a copy of the user's `net`.
        options: An instance of `Options`, made from the user's `evaluator_options`.

    Example:
        >>> class ByPandapower(Evaluator):
        ...     "Has pandapower solve each candidate."
        ...     fast, follows = False, Change.ALL
        ...     def solve(self, settings):
        ...         return self.network.runpp(settings)
        >>> pr.reconfigure(net, evaluator=ByPandapower, max_evaluations=3)
    """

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
        """Solve a batch. A candidate without a solution is marked in `Flows.converged`; it raises nothing.

        Args:
            settings: The state of the network in each candidate.

        Returns:
            `Flows.empty(grid, len(settings))`, filled with the voltages, losses, currents and loadings.
        """

    def confirm(self, settings: Settings, flows: Flows) -> tuple[Flows, tuple[str, ...]] | None:
        """Check a result here where `runpp` is no reference for it, as for unbalanced flows.

        Args:
            settings: One state that is about to be handed out.
            flows: What `solve` gave for it.

        Returns:
            The confirmed flows with notes for the user, or None to leave the check to `runpp`.

        Raises:
            VerificationError: The check fails.
        """
        return None


class Prices(NamedTuple):
    per_mw_of_loss: Floats  # in each case
    per_operation: float


class Guide(NamedTuple):
    """A sum that is low where an objective is low. The default search estimates it, to choose what to evaluate.

    Attributes:
        per_mw_of_loss: The price of the losses in each case.
        per_operation: Of a switching operation.
        per_deviation: Of the mean over the cases of the sum of (1 - V)^2 over the buses.
        per_peak_percent: Of the highest loading of a line or transformer. It may not be negative.

    Example:
        >>> Guide(per_mw_of_loss=np.zeros(1), per_peak_percent=1.0)
    """

    per_mw_of_loss: Floats
    per_operation: float = 0.0
    per_deviation: float = 0.0
    per_peak_percent: float = 0.0


@dataclass(frozen=True, kw_only=True)
class StudyRules:
    """The keywords of a study as the user gave them, for an objective that solves or switches the net on its own.

    Attributes:
        limits: Those that stand beside the net's own.
        switchable: What may be operated.
        locked: What may not.
        voltage_levels_kv: The levels at which load may be moved; None for all.
        allow_interruption: Whether load may be moved across unlike phases.
        reverse_feed: Whether a section may be fed from a lower voltage level.
        evaluator: What solves the candidates; None outside a search.

    Example:
        >>> StudyRules(locked={"line": [6]}).switchable
    """

    limits: Limits | None = None
    switchable: str | Selection = "auto"
    locked: Selection | None = None
    voltage_levels_kv: Iterable[float] | float | None = None
    allow_interruption: bool = False
    reverse_feed: bool = False
    evaluator: Evaluator | None = None


class Objective(ABC):
    """A quantity to minimise, or to hold within a range as a constraint.

    Example:
        >>> class SquaredLoading(Objective):
        ...     "Sum of the squared loadings."
        ...     def values(self, solved):
        ...         return solved.flows.mean((solved.flows.loading_percent**2).sum(axis=2))
        >>> pr.reconfigure(net, objective=SquaredLoading(), max_evaluations=200)
    """

    unit: str = ""
    #: True where more is better.
    maximise: bool = False
    #: False where a candidate costs milliseconds, and `cost` does not say how much. Searches then ask for few.
    fast: bool = True
    #: The work for one candidate, in compiled power flows, where that is many. Default budgets shrink to suit.
    cost: float = 0.0
    #: True where it matters which end of a line is open, even if the line has no shunt admittance.
    ends_matter: bool = False
    #: Set where the objective is such a sum, up to a constant; a search can then estimate a move without solving it.
    prices: Prices | None = None
    #: Set where it has no `prices`, but follows such a sum closely.
    guide: Guide | None = None
    #: Set where it is a sum of priced powers beyond the losses, so that the conic model can minimise it.
    tariff: Tariff | None = None
    #: Narrow this where it solves something of its own from `Settings`, and so would miss other decisions.
    follows: Change = Change.ALL

    def take_rules(self, rules: StudyRules) -> None:  # noqa: B027
        """Called before `prepare`, on the same copy.

        Args:
            rules: The limits of the study, and what it may operate.
        """

    def prepare(self, network: Network, space: Space) -> None:  # noqa: B027
        """Called once, on a copy, before a search. Work out here what does not depend on the candidate.

        Args:
            network: The array model `grid`, and a copy of the user's `net`.
            space: The decisions that will be searched.
        """

    @abstractmethod
    def values(self, solved: Solved) -> Floats:
        """Score a batch.

        Args:
            solved: The candidates' `settings`, `flows` and `operations`.

        Returns:
            One number per candidate.
        """
