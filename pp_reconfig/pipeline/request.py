"""The keywords that every search takes. They are listed and documented here, once."""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import wraps
from inspect import Parameter
from typing import Any, Literal, TypedDict, cast

from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.adapter.operating_points.uncertainty import Uncertainty
from pp_reconfig.checks import Call
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.grid.topology.switching import Selection
from pp_reconfig.pipeline.calls import study_call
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


class Keywords(TypedDict, total=False):
    limits: Limits | None
    constraints: Constraints
    scenarios: Scenarios | None
    uncertainty: Uncertainty | None
    rank: Literal["midpoint", "worst_case"]
    run_control: bool | None
    options: Any
    evaluator: str | type[Evaluator] | None
    evaluator_options: Any
    seed: int
    time_limit_s: float | None
    max_evaluations: int | None
    n_jobs: int
    executor: Any
    progress: bool | None


class SwitchingKeywords(Keywords, total=False):
    switchable: str | Selection
    locked: Selection | None
    voltage_levels_kv: Iterable[float] | float | None
    allow_interruption: bool
    reverse_feed: bool
    max_operations: int | None


_SWITCHING: dict[str, tuple[Any, str]] = {
    "switchable": (
        "auto",
        '"auto" (the net\'s switches, or all lines if it has none), "all" (also lines without a switch, through '
        '`in_service`), or `{"switch": [...], "line": [...]}`.',
    ),
    "locked": (None, "What must stay as found, in that same form."),
    "voltage_levels_kv": (None, "Operate at these levels only, and make them radial even above 50 kV."),
    "allow_interruption": (False, "Let an open point move across a tie of unlike phases. The plan then opens first."),
    "reverse_feed": (False, "Let a part of the net be fed from a lower voltage level."),
    "max_operations": (None, "The most rows that the plan may have."),
}
SWITCHING_DEFAULTS = {name: default for name, (default, _) in _SWITCHING.items()}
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
    "run_control": (
        None,
        "True lets the net's controllers act in each candidate and each scenario, from the set points as found. "
        "By default they do so only where the net has that option stored.",
    ),
    "options": (None, "The method's options, as a dict or as its dataclass."),
    "evaluator": (None, 'By default the compiled one that suits the study; "runpp" takes FACTS and DC.'),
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


@dataclass(frozen=True, kw_only=True)
class Request:
    """The shared keywords that say what is wanted. Unlike the rest, they can travel to workers."""

    limits: Limits | None = None
    constraints: Constraints = None
    scenarios: Scenarios | None = None
    uncertainty: Uncertainty | None = None
    rank: str = "midpoint"
    run_control: bool | None = None
    evaluator: str | type[Evaluator] | None = None
    evaluator_options: Any = None
    seed: int = 0

    def __post_init__(self) -> None:
        require_rank(self.rank)

    def model_of(self, net: pandapowerNet) -> NetModel:
        return NetModel(net, self.scenarios, self.run_control)

    def for_keeping(self) -> "Request":
        """Without what a result does not need, and what might keep it from being pickled."""
        return replace(self, constraints=None, scenarios=None)

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Request":
        return cls(**{each.name: keywords[each.name] for each in fields(cls) if each.name in keywords})


def effort_of(method: Method, keywords: Keywords) -> tuple[Search, Budget]:
    """The method and its budget. The clock starts here."""
    budget = Budget(keywords.get("time_limit_s"), keywords.get("max_evaluations"), keywords.get("progress"))
    workers = keywords.get("n_jobs", 1), keywords.get("executor")
    return Search(method, keywords.get("options"), keywords.get("seed", 0), *workers), budget


def switching_of(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Switches` among them."""
    return {name: keywords.get(name, default) for name, default in SWITCHING_DEFAULTS.items()}


def shared_of(keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if name in _SHARED}


def search_call(*, switching: bool = False, without: Iterable[str] = ()) -> Callable[[Call], Call]:
    """Shows the shared keywords, which a function takes as `**keywords`, in its signature and in its docstring."""
    shared = {
        name: entry for name, entry in ((_SWITCHING if switching else {}) | _SHARED).items() if name not in without
    }

    def decorate(function: Call) -> Call:
        signature = inspect.signature(function)
        listed = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        listed += [Parameter(name, Parameter.KEYWORD_ONLY, default=default) for name, (default, _) in shared.items()]
        known = {each.name for each in listed}

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            for name in sorted(keywords.keys() - known):
                _refuse(function.__name__, name, keywords.pop(name))
            return function(*arguments, **keywords)

        # Without the annotations, help() stays readable.
        plain = [each.replace(annotation=each.empty) for each in listed]
        call.__signature__ = signature.replace(parameters=plain, return_annotation=signature.empty)  # type: ignore[attr-defined]
        call.__doc__ = _documented(inspect.cleandoc(function.__doc__ or ""), shared)
        return study_call(cast(Call, call))

    return decorate


def _refuse(call: str, name: str, value: Any) -> None:
    """A keyword of other searches is refused by its name, unless it asks for nothing."""
    if name in SWITCHING_DEFAULTS:
        raise InputError(f"{call} takes no {name}. With optimise, give it as in pr.Switches({name}=...).")
    if name not in _SHARED and name not in ("dispatch", "bound"):
        raise TypeError(f"{call}() got an unexpected keyword argument {name!r}")
    if not is_default(value, _SHARED[name][0] if name in _SHARED else False):
        raise UnsupportedError(f"{call} cannot take {name}. Leave it out.")


def is_default(value: Any, default: Any) -> bool:
    return isinstance(value, type(default)) and value == default


def _documented(text: str, shared: Mapping[str, tuple[Any, str]]) -> str:
    """A call's own entry for a shared keyword takes the place of the general one."""
    entries = (f"{name}: {meaning}" for name, (_, meaning) in shared.items() if f"\n    {name}: " not in text)
    lines = "\n".join(textwrap.fill(each, 112, initial_indent=" " * 4, subsequent_indent=" " * 8) for each in entries)
    text = text.replace("\nReturns:", f"\nKeyword Args:\n{lines}\n\nReturns:")
    return text.replace("\nExample:", f"\n{_RAISES}\n\nExample:")
