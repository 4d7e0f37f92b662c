"""Turns what users pass as objectives and constraints into batch functions."""

import copy
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from pp_reconfig.errors import InputError, PluginError, ReconfigError
from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Floats
from pp_reconfig.search.contracts import Objective, Prices
from pp_reconfig.search.registry import name_of, resolve
from pp_reconfig.search.space import Space
from pp_reconfig.search.state import Solved, State


class OwnFunction(Objective):
    """A user's function of a `State`, or of a pandapower net if its parameter says so."""

    def __init__(self, function: Callable[[Any], Any], is_constraint: bool = False) -> None:
        self._function, self._is_constraint = function, is_constraint
        self.name = name_of(function)
        self._title = f"{'constraint' if is_constraint else 'objective'} {self.name}"
        self.fast = not _takes_a_net(function)

    def values(self, solved: Solved) -> Floats:
        return np.array([self._value(solved, row) for row in range(len(solved))], float)

    def _value(self, solved: Solved, row: int) -> float:
        argument = State(solved, row) if self.fast else solved.network.solved_net(solved.settings, row)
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
        return max(float(value), 0.0) if self._is_constraint else float(value)


def _takes_a_net(function: Callable[..., Any]) -> bool:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return False
    return bool(parameters) and (parameters[0].name == "net" or "pandapowerNet" in str(parameters[0].annotation))


class WeightedSum(Objective):
    def __init__(self, terms: list[tuple[float, Objective]]) -> None:
        self._terms = terms
        self.fast = all(term.fast for _, term in terms)
        priced = [np.multiply(weight, term.prices) for weight, term in terms if term.prices is not None]
        if len(priced) == len(terms):
            self.prices = Prices(*np.sum(priced, axis=0).tolist())

    def values(self, solved: Solved) -> Floats:
        return np.sum([weight * term.values(solved) for weight, term in self._terms], axis=0)


def build_objective(wanted: Any, grid: Grid, space: Space) -> Objective:
    """From a name, a function, an `Objective`, or a dict that gives each of several a weight."""
    if isinstance(wanted, Mapping):
        for term, weight in wanted.items():
            if not isinstance(weight, Real) or not math.isfinite(weight):
                raise InputError(f"objective: the weight of {name_of(term)} is {weight!r}; it must be a number.")
        terms = [(float(weight), build_objective(term, grid, space)) for term, weight in wanted.items()]
        if not any(weight for weight, _ in terms):
            raise InputError('objective: give at least one term a weight, as in {"losses": 1, "operations": 0.001}.')
        return WeightedSum([term for term in terms if term[0]])
    plugin = resolve("objective", wanted)
    if isinstance(plugin, type):
        objective: Objective = plugin()
    else:
        objective = copy.copy(plugin) if isinstance(plugin, Objective) else OwnFunction(plugin)
    objective.prepare(grid, space)
    return objective


def describe_objective(wanted: Any) -> str:
    if isinstance(wanted, Mapping):
        return " + ".join(f"{weight:g} {describe_objective(term)}" for term, weight in wanted.items())
    return name_of(wanted)


def build_constraints(wanted: Any) -> list[OwnFunction]:
    """Each gives, per candidate, 0 where it holds and else the size of the violation."""
    is_several = isinstance(wanted, Iterable) and not isinstance(wanted, str | Mapping)
    functions = [] if wanted is None else list(wanted) if is_several else [wanted]
    for function in functions:
        if not callable(function):
            raise InputError(f"constraints: {function!r} is no function. Give functions of the state or of the net.")
    return [OwnFunction(function, is_constraint=True) for function in functions]
