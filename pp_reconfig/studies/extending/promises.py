"""What the checks of all kinds of plugin share."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from pp_reconfig.errors import InputError, PluginError, UnsupportedError
from pp_reconfig.grid.flows import Flows
from pp_reconfig.search.registry import name_of

#: For each promise, a function that tells whether it is kept. One that raises has broken it.
Checks = dict[str, Callable[[], bool]]


class NotApplicable(Exception):
    """The plugin does not make this promise."""


@contextmanager
def may_refuse() -> Iterator[None]:
    try:
        yield
    except UnsupportedError as error:
        if not str(error).strip():
            raise PluginError("its UnsupportedError gives no reason") from error
        raise NotApplicable from error


def made_with(plugin: Any, arguments: Any) -> Any:
    """An instance of the class of an objective or a decision. Without arguments, the plugin as it is."""
    if arguments is None:
        return plugin
    if not (isinstance(plugin, type) and isinstance(arguments, Mapping)):
        raise InputError(f"options for {name_of(plugin)} must be a dict of arguments, and the plugin a class.")
    try:
        inspect.signature(plugin).bind(**arguments)
    except TypeError as error:
        raise InputError(f"options do not fit {plugin.__name__}: {error}.") from error
    return plugin(**arguments)


def same_flows(first: Flows, second: Flows) -> bool:
    """Up to what the order of a sum, or another start of an iteration, can change."""
    solves = first.converged
    return np.array_equal(solves, second.converged) and all(
        np.allclose(getattr(first, name)[solves], getattr(second, name)[solves], 1e-7, 1e-9, equal_nan=True)
        for name in ("loss_mw", "vm_pu", "current_ka", "loading_percent")
    )
