"""Runs one optimiser on one problem."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from numpy.random import Generator

from pp_reconfig.errors import InputError, PluginError, ReconfigError, UnsupportedError
from pp_reconfig.search.budget import Stopped, StopSearch
from pp_reconfig.search.contracts import Evaluator, NoOptions, Optimiser
from pp_reconfig.search.options import build_options, require_range
from pp_reconfig.search.parallel.global_random import seeded_global_random
from pp_reconfig.search.parallel.workers import Workers
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.registry import name_of, resolve


class _FunctionOptimiser(Optimiser):
    def __init__(self, function: Callable[[Problem, Generator], Any]) -> None:
        self._function = function

    def search(self, problem: Problem, rng: Generator) -> None:
        self._function(problem, rng)


class Search:
    """A method with its options. Making one checks the arguments, before any work is spent."""

    def __init__(self, method: Any, options: Any, seed: int, n_jobs: int = 1, executor: Any = None) -> None:
        if seed is None:
            raise InputError("seed is None; give a whole number, so that the result can be repeated.")
        require_range("seed", seed, 0, whole=True)
        self.name, self.seed = name_of(method), int(seed)
        self.workers = Workers(n_jobs, executor)
        plugin = resolve("optimiser", method)
        is_class = isinstance(plugin, type)
        options = build_options(plugin.Options if is_class else NoOptions, options, self.name)
        self.optimiser: Optimiser = plugin(options) if is_class else _FunctionOptimiser(plugin)

    def run(self, problem: Problem, then: Callable[[Problem], None] | None = None) -> Stopped:
        """`then` refines what a method has found that ended by its own rule."""
        if not isinstance(problem.space, self.optimiser.spaces):
            raise UnsupportedError(f"Method {self.name!r} cannot search {problem.space.noun}. Choose another method.")
        require_threads_allowed(problem.evaluator, self.workers)
        with ExitStack() as stack:
            problem.workers = stack.enter_context(self.workers)
            self.workers.budget = problem.budget
            if self.optimiser.uses_global_random:
                stack.enter_context(seeded_global_random(self.seed, problem.budget))
            stack.enter_context(problem.budget.running())
            if problem._is_new(problem.space.start):
                problem.evaluate(problem.space.start)
            if problem.space.count() == 1:
                return Stopped.NO_CHOICE
            try:
                with self.workers.searching():
                    said = self.optimiser.search(problem, problem.rng)
                    if then is not None and not (isinstance(said, Stopped) and said != Stopped.FINISHED):
                        then(problem)
            except StopSearch as stop:
                return stop.reason
            except KeyboardInterrupt:
                return Stopped.INTERRUPTED
            except ReconfigError:
                raise
            except Exception as error:
                raise PluginError(f"Method {self.name!r} raised {type(error).__name__}: {error}") from error
        return said if isinstance(said, Stopped) else Stopped.FINISHED


def require_threads_allowed(evaluator: Evaluator, workers: Workers) -> None:
    """Refuse threads for an evaluator that is not thread-safe. With a pool of one, the caller does the work."""
    if evaluator.thread_safe or not workers.share_memory:
        return
    if workers.count > 1:
        name = type(evaluator).__name__
        raise UnsupportedError(f"The evaluator {name} cannot run in threads. Pass a ProcessPoolExecutor as executor.")
    workers.do_without_executor()
