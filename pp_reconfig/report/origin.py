"""The call that made a result, as a saved result records it."""

import platform
from collections.abc import Mapping
from dataclasses import dataclass, is_dataclass
from importlib.metadata import version
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.report.data import public_fields

_MOST_VALUES, _MOST_LEVELS = 2000, 6


@dataclass(frozen=True, eq=False)
class Origin:
    call: str
    arguments: dict[str, Any]
    #: A copy of the tables as they were given, before any tidying.
    net: pandapowerNet


def described(value: Any, level: int = 0) -> Any:
    """An argument as plain data. Code is given by its name, and a large table by its size."""
    if value is None or isinstance(value, bool | int | float | str | np.generic):
        return value
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Index):
        if value.size > _MOST_VALUES:
            return f"<{' x '.join(map(str, value.shape))} values>"
        return value.copy() if isinstance(value, pd.Series | pd.DataFrame) else described(value.tolist(), level)
    if level < _MOST_LEVELS:
        if is_dataclass(value) and not isinstance(value, type):
            named = {name: described(item, level + 1) for name, item in public_fields(value).items()}
            return SimpleNamespace(**{"class_name": type(value).__name__} | named)
        if isinstance(value, Mapping):
            return {_hashable(key): described(item, level + 1) for key, item in value.items()}
        if isinstance(value, list | tuple | set | frozenset | range) and len(value) <= 10 * _MOST_VALUES:
            items = [described(item, level + 1) for item in value]
            return tuple(items) if isinstance(value, tuple) else items
    return _name(value)


def _hashable(key: Any) -> Any:
    if isinstance(key, tuple):
        return tuple(map(_hashable, key))
    return key if isinstance(key, int | float | str | np.generic) else _name(key)


def _name(value: Any) -> str:
    return f"<{str(getattr(value, '__name__', type(value).__name__)).strip('<>')}>"


def installed_versions() -> dict[str, str]:
    names = ("pp-reconfig", "pandapower", "numpy", "pandas", "numba")
    return {name: version(name) for name in names} | {"Python": platform.python_version()}
