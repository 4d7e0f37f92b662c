"""Finds plugins by name: those registered in this process, then those of installed packages."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal, NamedTuple

from pp_reconfig.checks import require_flags
from pp_reconfig.errors import InputError, PluginError
from pp_reconfig.search.contracts import Evaluator, Objective, Optimiser
from pp_reconfig.search.decision_kind import DecisionKind
from pp_reconfig.wording import choices

PluginKind = Literal["optimiser", "evaluator", "objective", "decision"]

_BASES: dict[str, type] = {
    "optimiser": Optimiser,
    "evaluator": Evaluator,
    "objective": Objective,
    "decision": DecisionKind,
}
_ARGUMENTS = {"optimiser": "method", "evaluator": "evaluator", "objective": "objective", "decision": "decision"}
_registered: dict[str, dict[str, Any]] = {kind: {} for kind in _BASES}
_sent: ContextVar[Mapping[tuple[str, str], Callable[[], Any]]] = ContextVar("sent")


class Entry(NamedTuple):
    name: str
    kind: str
    summary: str
    error: str


def register(kind: PluginKind, name: str, plugin: Any, *, replace: bool = False) -> None:
    """Make a plugin available by name in this process, as an entry point does for every process.

    Args:
        kind: "optimiser", "evaluator", "objective" or "decision".
        name: What to pass as `method`, `evaluator` or `objective`, or among `decisions`. It may be registered again.
        plugin: A subclass of `Optimiser`, `Evaluator`, `Objective` or `DecisionKind`. An optimiser may also be a
            function of `(problem, rng)`, an objective an instance or a function of `state` or of `net`, and a
            decision an instance.
        replace: Allow the name of an installed plugin.

    Returns:
        Nothing. `plugins()` now lists it.

    Raises:
        InputError: The kind is unknown, the name is empty or taken, or `plugin` is not of that kind.
        PluginError: The class lacks a method that it must define.

    Example:
        >>> pr.register("objective", "losses_kw", lambda state: 1000 * state.loss_mw)
        >>> result = pr.reconfigure(net, objective="losses_kw", max_evaluations=100)
    """
    require_kind(kind)
    require_flags(replace=replace)
    if not isinstance(name, str) or not name:
        raise InputError(f"A plugin's name must be a text that is not empty, got {name!r}.")
    if name in _installed(kind) and not replace:
        raise InputError(f"An installed {kind} is called {name!r}. Choose another name, or pass replace=True.")
    _registered[kind][name] = checked(kind, plugin)


def registered() -> dict[tuple[str, str], Any]:
    """The plugins that `register` was given, by kind and name."""
    return {(kind, name): plugin for kind, plugins in _registered.items() for name, plugin in plugins.items()}


@contextmanager
def using(loaders: Mapping[tuple[str, str], Callable[[], Any]]) -> Iterator[None]:
    """For one task on a worker: the plugins of the process that sent it come first."""
    token = _sent.set(loaders)
    try:
        yield
    finally:
        _sent.reset(token)


def require_kind(kind: str) -> None:
    if not isinstance(kind, str) or kind not in _BASES:
        raise InputError(f"There is no kind of plugin called {kind!r}. {choices(kind, _BASES)}")


def checked(kind: str, plugin: Any) -> Any:
    base = _BASES[kind]
    if isinstance(plugin, type) and issubclass(plugin, base):
        if inspect.isabstract(plugin):
            missing = ", ".join(sorted(vars(plugin)["__abstractmethods__"]))
            raise PluginError(f"The {kind} {plugin.__name__} does not define {missing}.")
    elif isinstance(plugin, type) or not _is_usable(kind, plugin):
        forms = {"evaluator": "", "decision": "an instance such as pr.Switches(), or "}.get(kind, "a function, or ")
        raise InputError(
            f"{_ARGUMENTS[kind]}={plugin!r} is no {kind}. Give a name, {forms}a subclass of "
            f"pp_reconfig.plugin_api.{base.__name__}."
        )
    return plugin


def _is_usable(kind: str, plugin: Any) -> bool:
    """As a function, or as an instance."""
    is_function = callable(plugin) and kind in ("optimiser", "objective")
    return is_function or (kind in ("objective", "decision") and isinstance(plugin, _BASES[kind]))


def resolve(kind: str, wanted: Any) -> Any:
    """The plugin of that name; anything but a name is taken as the plugin itself."""
    if not isinstance(wanted, str):
        return checked(kind, wanted)
    if load := _sent.get({}).get((kind, wanted)):
        return load()
    if wanted in _registered[kind]:
        return _registered[kind][wanted]
    offers = _installed(kind).get(wanted)
    if not offers:
        raise InputError(f"Unknown {_ARGUMENTS[kind]} {wanted!r}. {choices(wanted, _names(kind))}")
    if len(offers) > 1:
        rivals = " and ".join(sorted(offer.value for offer in offers))
        raise PluginError(f"The {kind} name {wanted!r} is claimed by {rivals}. Uninstall one, or pass the class.")
    try:
        return checked(kind, offers[0].load())
    except (Exception, SystemExit) as error:
        raise PluginError(
            f"The {kind} {wanted!r} ({offers[0].value}) failed to load: {type(error).__name__}: {error}"
        ) from error


def name_of(wanted: Any) -> str:
    return wanted if isinstance(wanted, str) else getattr(wanted, "__name__", type(wanted).__name__)


def entries() -> list[Entry]:
    found = []
    for kind in _BASES:
        for name in _names(kind):
            try:
                summary = (resolve(kind, name).__doc__ or "").strip().partition("\n")[0]
                found.append(Entry(name, kind, summary, ""))
            except PluginError as error:
                found.append(Entry(name, kind, "Failed to load.", str(error)))
    return found


def _names(kind: str) -> list[str]:
    return sorted({*_installed(kind), *_registered[kind]})


@cache
def _installed(kind: str) -> dict[str, list[EntryPoint]]:
    offers: dict[str, list[EntryPoint]] = {}
    for point in entry_points(group=f"pp_reconfig.{kind}s"):
        offers.setdefault(point.name, []).append(point)
    return offers
