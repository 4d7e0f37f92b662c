"""Enumeration: the proof of optimality for small spaces."""

from dataclasses import dataclass

from numpy.random import Generator

from pp_reconfig.plugin_api import Optimiser, Problem, Stopped, UnsupportedError, require_range

# About a minute of compiled power flows, or of runpp.
_MOST_BUS_SOLUTIONS = 400_000_000
_MOST_FAST_STATES = 10_000_000
_MOST_SLOW_STATES = 2_000


@dataclass(frozen=True, kw_only=True)
class ExhaustiveOptions:
    #: The largest space to accept. By default, what takes about a minute.
    max_states: int | None = None

    def __post_init__(self) -> None:
        require_range("max_states", self.max_states, 1, whole=True)


class Exhaustive(Optimiser):
    """Evaluates every state; counts them first, and refuses too many."""

    uses_global_random = False
    Options = ExhaustiveOptions
    options: ExhaustiveOptions

    def search(self, problem: Problem, rng: Generator) -> Stopped:
        count, most = problem.space.count(), self.options.max_states
        if most is None:
            size = problem.grid.n_bus * len(problem.grid.cases.weights)
            most = min(_MOST_BUS_SOLUTIONS // size, _MOST_FAST_STATES) if problem.fast else _MOST_SLOW_STATES
        if count > most:
            shown = f"{count:,}" if isinstance(count, int) else f"about {count:.2g}" if count < 1e308 else "over 1e308"
            raise UnsupportedError(
                f"There are {shown} {problem.space.noun}, too many for method 'exhaustive' (the limit is {most:,}). "
                'Use method="auto", leave less to choose, or raise options={"max_states": ...}.'
            )
        return evaluate_all(problem)


def evaluate_all(problem: Problem) -> Stopped:
    count = problem.details["states"] = problem.space.count()
    done = 0
    for decisions in problem.space.enumerate():
        problem.checkpoint(done / count)
        problem.evaluate(decisions)
        done += len(decisions)
    return Stopped.EXHAUSTED
