"""Turns what users pass as objectives and constraints into batch functions."""

import copy
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from numbers import Real
from operator import and_
from typing import Any

import numpy as np

from pp_reconfig.errors import InputError, PluginError, ReconfigError
from pp_reconfig.kernels import Floats
from pp_reconfig.search.contracts import Guide, Objective, Prices, StudyRules
from pp_reconfig.search.registry import name_of, resolve
from pp_reconfig.search.spaces.contract import Space
from pp_reconfig.search.state import Network, Solved, State

_DEFAULT_RULES = StudyRules()


class OwnFunction(Objective):
    """A user's function of a `State`, or of a pandapower net if its parameter says so."""

    def __init__(self, function: Callable[[Any], Any], is_constraint: bool = False) -> None:
        self._function, self._is_constraint = function, is_constraint
        self._title = f"{'constraint' if is_constraint else 'objective'} {name_of(function)}"
        self.fast = not _takes_a_net(function)

    def values(self, solved: Solved) -> Floats:
        rows, weights = range(len(solved)), solved.network.grid.cases.weights
        if self.fast:
            return np.array([self._value(State(solved, row)) for row in rows], float)
        net_of, cases = solved.network.solved_net, range(len(weights))
        values = np.array([[self._value(net_of(solved.settings, row, case)) for case in cases] for row in rows])
        return (
            values.max(axis=1) if self._is_constraint else np.average(values[:, weights > 0], 1, weights[weights > 0])
        )

    def _value(self, argument: Any) -> float:
        if argument is None:
            return math.inf
        try:
            value = self._function(argument)
        except ReconfigError:
            raise
        except Exception as error:
            wanted_a_net = self.fast and isinstance(error, AttributeError | TypeError)
            hint = ' It was given a State; to be given a pandapower net, call its parameter "net".' * wanted_a_net
            raise PluginError(f"The {self._title} raised {type(error).__name__}: {error}.{hint}") from error
        if isinstance(value, bool | np.bool_):
            return float(bool(value) != self._is_constraint)
        if not isinstance(value, Real) or math.isnan(value):
            wanted = "True or False, or a number" if self._is_constraint else "a number"
            raise PluginError(f"The {self._title} returned {value!r}; it must return {wanted}.")
        return float(value)


def _takes_a_net(function: Callable[..., Any]) -> bool:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return False
    return bool(parameters) and (parameters[0].name == "net" or "pandapowerNet" in str(parameters[0].annotation))


class WeightedSum(Objective):
    def __init__(self, terms: list[tuple[float, Objective]]) -> None:
        self.terms = terms = [(-weight if term.maximise else weight, term) for weight, term in terms]
        self.fast = all(term.fast for _, term in terms)
        self.cost = sum(term.cost for _, term in terms)
        self.follows = reduce(and_, (term.follows for _, term in terms))
        priced = [(weight, term.prices) for weight, term in terms if term.prices is not None]
        if len(priced) == len(terms):
            per_mw = np.sum([weight * prices.per_mw_of_loss for weight, prices in priced], axis=0)
            self.prices = Prices(per_mw, sum(weight * prices.per_operation for weight, prices in priced))
        guides = [(weight, term.guide or (term.prices and Guide(*term.prices))) for weight, term in terms]
        scaled = [[weight * price for price in guide] for weight, guide in guides if guide]
        if len(priced) < len(scaled) == len(terms) and all(per_peak >= 0 for *_, per_peak in scaled):
            self.guide = Guide._make(sum(prices) for prices in zip(*scaled, strict=True))

    def values(self, solved: Solved) -> Floats:
        return np.sum([weight * term.values(solved) for weight, term in self.terms], axis=0)


def build_objective(wanted: Any, network: Network, space: Space, rules: StudyRules = _DEFAULT_RULES) -> Objective:
    """From a name, a function, an `Objective`, or a dict that gives each of several a weight."""
    if isinstance(wanted, Mapping):
        for term, weight in wanted.items():
            if not isinstance(weight, Real) or not math.isfinite(weight):
                raise InputError(f"objective: the weight of {name_of(term)} is {weight!r}; it must be a number.")
        terms = [(float(weight), build_objective(term, network, space, rules)) for term, weight in wanted.items()]
        if not any(weight for weight, _ in terms):
            raise InputError('objective: give at least one term a weight, as in {"losses": 1, "operations": 0.001}.')
        return WeightedSum([term for term in terms if term[0]])
    plugin = resolve("objective", wanted)
    if isinstance(plugin, type):
        objective: Objective = plugin()
    else:
        objective = copy.copy(plugin) if isinstance(plugin, Objective) else OwnFunction(plugin)
    objective.take_rules(rules)
    objective.prepare(network, space)
    return objective


def ends_matter(wanted: Any) -> bool:
    """Whether any of these objectives or constraints tells the two ends of a line apart."""
    if isinstance(wanted, Mapping | list | tuple):
        return any(map(ends_matter, wanted))
    plugin = resolve("objective", wanted) if isinstance(wanted, str) else wanted
    is_objective = isinstance(plugin, Objective) or (isinstance(plugin, type) and issubclass(plugin, Objective))
    return is_objective and bool(plugin.ends_matter)


def describe_objective(wanted: Any) -> str:
    if isinstance(wanted, Mapping):
        return " + ".join(f"{weight:g} {describe_objective(term)}" for term, weight in wanted.items())
    return name_of(wanted)


@dataclass(frozen=True, eq=False)
class Constraint:
    name: str
    measure: Objective
    low: float = -math.inf
    high: float = 0.0

    def excess(self, solved: Solved) -> Floats:
        """0 where it holds, else by how much it does not, as a share of the limit unless that is 0."""
        values = np.asarray(self.measure.values(solved), float)
        limit = np.where(values < self.low, self.low, self.high)
        is_broken = ~((self.low <= values) & (values <= self.high))
        excess = np.zeros(len(values))
        excess[is_broken] = np.abs(values - limit)[is_broken] / np.where(limit == 0, 1.0, np.abs(limit))[is_broken]
        return np.nan_to_num(excess, nan=np.inf, posinf=np.inf)

    def standing(self, solved: Solved) -> tuple[float, float]:
        """The value of the first candidate, and the limit that it breaks."""
        value = float(self.measure.values(solved)[0])
        return value, self.low if value < self.low else self.high


def build_constraints(
    wanted: Any, network: Network, space: Space, rules: StudyRules = _DEFAULT_RULES
) -> list[Constraint]:
    """From a function, a dict that gives objectives a maximum or a (minimum, maximum), or a list of those."""
    if isinstance(wanted, Mapping):
        return [_within(term, span, network, space, rules) for term, span in wanted.items()]
    if isinstance(wanted, Iterable) and not isinstance(wanted, str):
        return [constraint for item in wanted for constraint in build_constraints(item, network, space, rules)]
    if wanted is not None and not callable(wanted):
        raise InputError(
            f"constraints: {wanted!r} is no function. Give functions of the state or of the net, "
            'or bounds on objectives, as in {"voltage_deviation": 0.05}.'
        )
    return [] if wanted is None else [Constraint(name_of(wanted), OwnFunction(wanted, is_constraint=True))]


def _within(term: Any, span: Any, network: Network, space: Space, rules: StudyRules) -> Constraint:
    """A single number bounds the objective on its bad side."""
    measure = build_objective(term, network, space, rules)
    pair = tuple(span) if isinstance(span, tuple | list) else (span, None) if measure.maximise else (None, span)
    is_number = [isinstance(end, Real) and not math.isnan(end) for end in pair if end is not None]
    if len(pair) != 2 or not is_number or not all(is_number) or (len(is_number) == 2 and pair[0] > pair[1]):
        raise InputError(f"constraints: {name_of(term)} is given {span!r}; give a limit, or (minimum, maximum).")
    low, high = -math.inf if pair[0] is None else pair[0], math.inf if pair[1] is None else pair[1]
    return Constraint(name_of(term), measure, float(low), float(high))
