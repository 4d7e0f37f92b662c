"""`compare`: several methods over several seeds, beside random sampling."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.checks import checked
from pp_reconfig.errors import InputError, NoSolutionError
from pp_reconfig.kernels import Floats
from pp_reconfig.pipeline.calls import study_call
from pp_reconfig.pipeline.request import Request
from pp_reconfig.report.sections import Report, Section
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.driver import Search
from pp_reconfig.search.options import require_range
from pp_reconfig.search.parallel.workers import Workers
from pp_reconfig.search.pareto import indicators
from pp_reconfig.search.pareto.archive import comparable, non_dominated
from pp_reconfig.search.registry import name_of
from pp_reconfig.studies.decisions.kinds import NewUnits
from pp_reconfig.studies.decisions.optimise_pareto import optimise_pareto
from pp_reconfig.studies.fronts.place_dg import place_dg, switches_if
from pp_reconfig.studies.fronts.reconfigure_pareto import reconfigure_pareto
from pp_reconfig.studies.fronts.result import minimised
from pp_reconfig.studies.fronts.steps import FrontStudy
from pp_reconfig.studies.fronts.views import comparison_sections
from pp_reconfig.wording import choices

BASELINE = "random"

_BUS_SOLUTIONS_TO_ENUMERATE = 20_000_000
_PER_RUN = {"method": "methods", "options": "methods", "seed": "seeds"}
_LESS_IS_BETTER = ("error_ratio", "spread")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Report):
    """How several methods did on one study. Print it for a summary.

    Attributes:
        table: A row per method: the medians over the seeds, and `p_value` for "no better than random" in `metric`.
        runs: A row per method and seed.
        metric: The column that is tested and plotted by default.
        objectives: "min" or "max" for each objective.
        reference: The front that the runs are measured against.
        reference_origin: Where that comes from.

    Example:
        >>> pr.compare(net, ["nsga2"], seeds=3, max_evaluations=200).rank_test()
    """

    title: ClassVar[str] = "Comparison of methods"

    table: pd.DataFrame
    runs: pd.DataFrame
    metric: str
    objectives: dict[str, str]
    reference: pd.DataFrame
    reference_origin: str

    @checked
    def rank_test(self, metric: str | None = None) -> pd.DataFrame:
        """Test each method against each other.

        Args:
            metric: A column of `table`; by default `metric`.

        Returns:
            One-sided Mann-Whitney p-values: small where the method of the row beats that of the column.
        """
        metric = self._metric(metric)
        return _rank_test(self.runs, metric, metric in _LESS_IS_BETTER or self.objectives.get(metric) == "min")

    def plot(self, metric: str | None = None, *, ax: Any = None) -> Any:
        """Draw a box per method.

        Args:
            metric: A column of `table`; by default `metric`.
            ax: The matplotlib axes to draw on.

        Returns:
            The axes.
        """
        from pp_reconfig.studies.fronts.plots import plot_comparison

        return plot_comparison(self, self._metric(metric), ax)

    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""
        return comparison_sections(self)

    def _metric(self, wanted: str | None) -> str:
        known = self.table.columns.drop("p_value")
        if wanted is not None and wanted not in known:
            raise InputError(f"There is no metric {wanted!r}. {choices(wanted, known)}")
        return wanted or self.metric


class _Run(NamedTuple):
    method: Any
    options: Any
    seed: int
    time_limit_s: float | None
    max_evaluations: int | None


@study_call
def compare(
    net: pandapowerNet,
    methods: Iterable[Any] | Mapping[str, Any] = ("nsga2", "mepso", "mots"),
    *,
    seeds: int | Iterable[int] = 10,
    max_evaluations: int = 1000,
    true_front: Any = None,
    time_limit_s: float | None = None,
    n_jobs: int = 1,
    executor: Any = None,
    progress: bool | None = None,
    **arguments: Any,
) -> Comparison:
    """Run each method with each seed on one study, and measure the fronts. No state is handed out.

    Args:
        net: A pandapower net. It is not changed.
        methods: Names or classes; or a dict from a label to a method, or to a pair (method, options).
        seeds: How many, or which.
        max_evaluations: The budget of each run.
        true_front: A result, or a table with a column per objective. By default the front by enumeration
            where that is quick, else the best points of all runs together.
        time_limit_s: A further limit on each run.
        n_jobs: Threads among which the runs are shared out.
        executor: A `concurrent.futures` executor or a Dask client, in place of threads.
        progress: None shows a bar when the work takes long.
        arguments: Those of `optimise_pareto` if `decisions` is among them, of `place_dg` if `units_mw` is, else of
            `reconfigure_pareto`. `objective="losses"` compares on one objective.

    Returns:
        The figures of each run, and their medians.

    Raises:
        InputError: An argument, or a cell of the net, is wrong. The message names it.
        NoSolutionError: No run found anything within the limits.

    Example:
        >>> print(pr.compare(net, ["nsga2", "mots"], seeds=3, max_evaluations=200))
    """
    Budget(time_limit_s, max_evaluations, progress)
    if max_evaluations is None:
        raise InputError("max_evaluations is None; methods can only be compared on one budget.")
    entrants, numbers, workers = _entrants(methods), _seeds(seeds), Workers(n_jobs, executor)
    study = _study(net, arguments)
    if workers.count > 1 and workers.share_memory and not study.evaluator.thread_safe:
        raise InputError("This evaluator cannot run in threads. Pass a ProcessPoolExecutor as executor.")
    true, origin = (None, "") if true_front is None else (minimised(true_front, study, "true_front"), "given")
    labels = [(label, seed) for label in entrants for seed in numbers]
    tasks = [_Run(*entrants[label], seed, time_limit_s, max_evaluations) for label, seed in labels]
    if enumerates := true is None and _can_enumerate(study, len(tasks) * max_evaluations):
        tasks.append(_Run("exhaustive", {"max_states": int(study.space.count())}, 0, None, None))
    outcomes = _run_all(study, tasks, workers, progress)
    if enumerates:
        true, origin = outcomes.pop()[0], "by enumeration"
    elif true is None:
        true, origin = _best_of([front for front, _ in outcomes]), "the best of all runs"
    if not len(true):
        raise NoSolutionError("Nothing was found that meets the limits, so there is nothing to compare. Widen them.")

    names, rows = study.names, []
    for (label, seed), (front, evaluations) in zip(labels, outcomes, strict=True):
        best = dict(zip(names, front.min(axis=0, initial=np.inf) * study.signs, strict=True))
        figures = {**indicators.quality(front, true), "points": len(front)} if len(names) > 1 else {}
        rows.append({"method": label, "seed": seed, **figures, **best, "evaluations": evaluations})
    runs, metric = pd.DataFrame(rows), "hypervolume_ratio" if len(names) > 1 else names[0]
    table = runs.drop(columns="seed").groupby("method", sort=False).median()
    return Comparison(
        table=table.assign(p_value=_rank_test(runs, metric, len(names) == 1 and study.signs[0] > 0)[BASELINE]),
        runs=runs,
        metric=metric,
        objectives={name: "min" if sign > 0 else "max" for name, sign in zip(names, study.signs, strict=True)},
        reference=pd.DataFrame(true * study.signs, columns=names),
        reference_origin=origin,
    )


def _entrants(methods: Any) -> dict[str, tuple[Any, Any]]:
    if not isinstance(methods, Mapping):
        listed = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
        methods = {name_of(each[0] if isinstance(each, tuple) and each else each): each for each in listed}
        if len(methods) < len(listed):
            raise InputError("methods: two have the same name. Give a dict with a label for each.")
    if not methods:
        raise InputError('methods is empty. Give at least one, as in ["nsga2", "mepso"].')
    entrants = {str(label): each if isinstance(each, tuple) else (each, None) for label, each in methods.items()}
    for label, entrant in entrants.items():
        if len(entrant) != 2:
            raise InputError(f"methods: {label} is {entrant!r}; give a method, or a pair (method, options).")
        Search(*entrant, seed=0)
    entrants.setdefault(BASELINE, (BASELINE, None))
    return entrants


def _seeds(seeds: Any) -> list[int]:
    if not isinstance(seeds, Iterable):
        require_range("seeds", seeds or 0, 1, whole=True)
        return list(range(seeds))
    numbers = list(seeds)
    if not numbers or not all(isinstance(seed, Integral) for seed in numbers) or len(set(numbers)) < len(numbers):
        raise InputError(f"seeds is {seeds!r}; give a count, or a list of distinct whole numbers.")
    return numbers


def _study(net: pandapowerNet, given: dict[str, Any]) -> FrontStudy:
    if "objective" in given and "objectives" not in given:
        given["objectives"] = [given.pop("objective")]
    call = optimise_pareto if "decisions" in given else place_dg if "units_mw" in given else reconfigure_pareto
    parameters = inspect.signature(call).parameters
    for name in given:
        if name in _PER_RUN:
            raise InputError(f"compare takes no {name}; see its argument {_PER_RUN[name]}.")
        if name not in parameters:
            raise InputError(f"compare takes no argument {name!r} for this study. {choices(name, parameters)}")
    arguments = {name: parameter.default for name, parameter in parameters.items()} | given
    if call is optimise_pareto:
        decisions = arguments["decisions"]
    elif call is place_dg:
        units = NewUnits(**{each.name: arguments[each.name] for each in fields(NewUnits) if each.init})
        decisions = [units, *switches_if(arguments["reconfigure"], arguments)]
    else:
        decisions = switches_if(True, arguments)
    return FrontStudy(net, decisions, arguments["objectives"], Request.of(arguments), arguments["max_points"])


def _can_enumerate(study: FrontStudy, spent_anyway: int) -> bool:
    grid = study.evaluator.network.grid
    quick = _BUS_SOLUTIONS_TO_ENUMERATE / (grid.n_bus * len(grid.cases.weights) + 30)
    return study.space.count() <= max(spent_anyway / 4, quick if study.problem(study.bounds, Budget()).fast else 0)


def _run_all(study: FrontStudy, tasks: list[_Run], workers: Workers, progress: bool | None) -> list[tuple[Floats, int]]:
    outcomes = []
    with workers, Budget(progress=progress).showing("runs", len(tasks)) as advance:
        for outcome in workers.map(_run_one, study, tasks):
            outcomes.append(outcome)
            advance()
    return outcomes


def _run_one(study: FrontStudy, run: _Run) -> tuple[Floats, int]:
    """The feasible front, and the evaluations spent."""
    budget = Budget(run.time_limit_s, run.max_evaluations, progress=False)
    problem = study.problem(study.bounds, budget, run.seed)
    if Search(run.method, run.options, run.seed).run(problem) == Stopped.INTERRUPTED:
        raise KeyboardInterrupt
    scores = problem.archive.scores
    return scores.objectives[scores.feasible], problem.evaluations


def _best_of(fronts: list[Floats]) -> Floats:
    points = np.unique(comparable(np.concatenate(fronts)), axis=0)
    return points[non_dominated(points)]


def _rank_test(runs: pd.DataFrame, metric: str, less_is_better: bool) -> pd.DataFrame:
    from scipy.stats import mannwhitneyu

    samples = {label: comparable(part.to_numpy(float)) for label, part in runs.groupby("method", sort=False)[metric]}
    side = "less" if less_is_better else "greater"
    table = pd.DataFrame(np.nan, list(samples), list(samples))
    for ours, theirs in ((ours, theirs) for ours in samples for theirs in samples if ours != theirs):
        table.loc[ours, theirs] = mannwhitneyu(samples[ours], samples[theirs], alternative=side).pvalue
    return table
