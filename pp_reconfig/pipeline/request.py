"""The keywords that every search takes. They are listed and documented here, once."""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import wraps
from typing import Any, Literal, TypedDict, TypeVar, cast

from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.adapter.operating_points.uncertainty import Uncertainty
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.contracts import Evaluator, Objective
from pp_reconfig.search.driver import Search
from pp_reconfig.search.options import require_rank
from pp_reconfig.search.rules.limits import Limits

Function = Callable[..., Any]
Method = str | type | Function
#: A name, a function of `state` or of `net`, an `Objective`, or a dict that gives each of several a weight.
Goal = str | Function | Objective | Mapping[Any, float]
Constraints = Function | Mapping[Any, Any] | Iterable[Any] | None
Call = TypeVar("Call", bound=Function)


class Keywords(TypedDict, total=False):
    limits: Limits | None
    constraints: Constraints
    scenarios: Scenarios | None
    uncertainty: Uncertainty | None
    rank: Literal["midpoint", "worst_case"]
    options: Any
    evaluator: str | type[Evaluator] | None
    evaluator_options: Any
    seed: int
    time_limit_s: float | None
    max_evaluations: int | None
    n_jobs: int
    executor: Any
    progress: bool | None


_SHARED: dict[str, tuple[Any, str]] = {
    "limits": (None, "A `Limits`. By default the net's own, and else 0.9 pu, 1.1 pu and 100 %."),
    "constraints": (
        None,
        "Functions of `state` or of `net` that return True, or at most 0, where they hold; or bounds on objectives, "
        'as in `{"voltage_deviation": 0.05}`.',
    ),
    "scenarios": (None, "Operating points. The limits hold in each, and in every step of a series behind them."),
    "uncertainty": (None, "Intervals of load and generation. The limits hold over all of them."),
    "rank": ("midpoint", 'Under uncertainty, compare objectives in the "midpoint" or in the "worst_case".'),
    "options": (None, "The method's options, as a dict or as its dataclass."),
    "evaluator": (None, 'By default the compiled one that suits the study; "runpp" takes FACTS, DC and controllers.'),
    "evaluator_options": (None, "The evaluator's options, in the same form."),
    "seed": (0, "One seed gives one result, unless a time limit or Ctrl-C cuts in."),
    "time_limit_s": (None, "Ends the search, as Ctrl-C does, with the best so far. The final check comes on top."),
    "max_evaluations": (None, "The most distinct candidates to score."),
    "n_jobs": (1, "Threads for large batches; -1 is all cores. The result does not depend on it."),
    "executor": (None, "A `concurrent.futures` executor or a Dask client, in place of threads."),
    "progress": (None, "None shows a bar when work in a terminal or notebook takes long."),
}
_RAISES = """Raises:
    InputError: An argument, or a cell of the net, is wrong. The message names it.
    UnsupportedError: The method, the evaluator or a combination of keywords cannot work.
    NoSolutionError: No candidate that was tried has a power flow.
    VerificationError: pandapower does not confirm the result.
    PluginError: A plugin, or a function of yours, failed."""
# These stand between the shared keywords in the signatures.
_AFTER_RANK = ("dispatch", "bound", "method")


@dataclass(frozen=True, kw_only=True)
class Request:
    """The shared keywords that say what is wanted. Unlike the rest, they can travel to workers."""

    limits: Limits | None = None
    constraints: Constraints = None
    scenarios: Scenarios | None = None
    uncertainty: Uncertainty | None = None
    rank: str = "midpoint"
    evaluator: str | type[Evaluator] | None = None
    evaluator_options: Any = None
    seed: int = 0

    def __post_init__(self) -> None:
        require_rank(self.rank)

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Request":
        return cls(**{each.name: keywords[each.name] for each in fields(cls) if each.name in keywords})


def effort_of(method: Method, keywords: Keywords) -> tuple[Search, Budget]:
    """The method and its budget. The clock starts here."""
    budget = Budget(keywords.get("time_limit_s"), keywords.get("max_evaluations"), keywords.get("progress"))
    workers = keywords.get("n_jobs", 1), keywords.get("executor")
    return Search(method, keywords.get("options"), keywords.get("seed", 0), *workers), budget


def search_call(*, without: Iterable[str] = ()) -> Callable[[Call], Call]:
    """Shows the shared keywords, which a function takes as `**keywords`, in its signature and in its docstring."""
    shared = {name: entry for name, entry in _SHARED.items() if name not in without}

    def decorate(function: Call) -> Call:
        signature = inspect.signature(function)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        late = [each for each in own if each.kind == each.KEYWORD_ONLY and each.name in _AFTER_RANK]
        added = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=entry[0]) for name, entry in shared.items()]
        at = list(shared).index("options")
        listed = [each for each in own if each not in late] + added[:at] + late + added[at:]
        known = {each.name for each in listed}

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            for name in keywords.keys() - known:
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
            return function(*arguments, **keywords)

        # Without the annotations, help() stays readable.
        plain = [each.replace(annotation=each.empty) for each in listed]
        call.__signature__ = signature.replace(parameters=plain, return_annotation=signature.empty)  # type: ignore[attr-defined]
        call.__doc__ = _documented(inspect.cleandoc(function.__doc__ or ""), shared)
        return cast(Call, call)

    return decorate


def _documented(text: str, shared: Mapping[str, tuple[Any, str]]) -> str:
    """A call's own entry for a shared keyword takes the place of the general one."""
    entries = (f"{name}: {meaning}" for name, (_, meaning) in shared.items() if f"\n    {name}: " not in text)
    lines = "\n".join(textwrap.fill(each, 112, initial_indent=" " * 4, subsequent_indent=" " * 8) for each in entries)
    text = text.replace("\nReturns:", f"\nKeyword Args:\n{lines}\n\nReturns:")
    return text.replace("\nExample:", f"\n{_RAISES}\n\nExample:")
