"""Checks of arguments, and of the options that methods take."""

import dataclasses
import math
import typing
from collections.abc import Mapping
from numbers import Integral, Real
from types import UnionType
from typing import Any, Literal

import numpy as np

from pp_reconfig.errors import InputError
from pp_reconfig.wording import choices


def require_range(name: str, value: Any, low: float, high: float = math.inf, *, whole: bool = False) -> None:
    """Raise unless `value` is None, or a number from `low` to `high`."""
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Integral if whole else Real) or not low <= float(value) <= high:
        span = f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} is {value!r}; it must be a {'whole ' if whole else ''}number, {span}.")


def require_rank(rank: Any) -> None:
    if rank not in ("midpoint", "worst_case"):
        raise InputError(f'rank={rank!r} is unknown. Use "midpoint" or "worst_case".')


def build_options(form: type, given: Any, method: str, kind: str = "method") -> Any:
    if isinstance(given, form):
        options = given
    elif given is None or isinstance(given, Mapping):
        hints = typing.get_type_hints(form)
        names = [field.name for field in dataclasses.fields(form)]
        for name, value in (given or {}).items():
            if name not in names:
                raise InputError(f"{kind.capitalize()} {method!r} has no option {name!r}. {choices(name, names)}")
            if not _fits(value, hints[name]):
                wanted = getattr(hints[name], "__name__", None) if isinstance(hints[name], type) else hints[name]
                raise InputError(f"Option {name!r} of {kind} {method!r} is {value!r}; it must be {wanted}.")
        try:
            options = form(**(given or {}))
        except TypeError as error:
            raise InputError(f"{kind.capitalize()} {method!r} needs more options: {error}.") from error
    else:
        raise InputError(f"options for {kind} {method!r} must be a dict or a {form.__name__}, got {given!r}.")
    return options


def _fits(value: Any, hint: Any) -> bool:
    origin = typing.get_origin(hint)
    if origin in (UnionType, typing.Union):
        return any(_fits(value, member) for member in typing.get_args(hint))
    if origin is Literal:
        return value in typing.get_args(hint)
    if hint in (int, float):
        return isinstance(value, Integral if hint is int else Real) and not isinstance(value, bool)
    if hint is bool:
        return isinstance(value, bool | np.bool_)
    return isinstance(value, hint) if hint in (str, type(None)) else True
