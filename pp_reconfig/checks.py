"""Checks of arguments that every layer needs. Python would take the text "False" as true, and True as 1."""

import inspect
import warnings
from collections.abc import Callable, Sized
from functools import wraps
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin

from pp_reconfig.errors import InputError
from pp_reconfig.wording import close_to

Call = TypeVar("Call", bound=Callable[..., Any])

_OURS = ("pp_reconfig", "pp_reconfig_plugins")


def require_flags(**values: Any) -> None:
    for name, value in values.items():
        if _is_many(value) or value not in (True, False):
            raise InputError(f"{name} is {value!r}; it must be True or False.")


def warn(message: str) -> None:
    """The warning points at the user's own line, however deep in this package it arises."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _OURS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def checked(function: Call) -> Call:
    """Holds each argument against its annotation, where that is a flag, a number or a word.

    The function itself checks the ranges, and all that is annotated otherwise.
    """
    parameters = inspect.signature(function).parameters
    annotations = dict(function.__annotations__)
    for shared in get_args(annotations.pop("keywords", None)):  # Unpack[TypedDict]
        annotations = shared.__annotations__ | annotations
    kinds = {name: _kinds(annotation) for name, annotation in annotations.items() if name in parameters}
    is_open = any(each.kind == each.VAR_KEYWORD for each in parameters.values())

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for name in () if is_open else keywords.keys() - parameters.keys() - annotations.keys():
            for meant in close_to(name, parameters, 0.8):
                unknown = f"{function.__name__}() got an unexpected keyword argument {name!r}"
                raise TypeError(f"{unknown}. Did you mean {meant!r}?")
        for name, value in (dict(zip(parameters, arguments, strict=False)) | keywords).items():
            _require_kind(name, value, kinds.get(name, set()))
        return function(*arguments, **keywords)

    return cast(Call, call)


def _kinds(annotation: Any) -> set[Any]:
    if get_origin(annotation) in (Union, UnionType):
        return set().union(*map(_kinds, get_args(annotation)))
    if get_origin(annotation) is Literal:
        return set(map(type, get_args(annotation)))
    return {next((kind for kind in (bool, int, float, str, NoneType) if annotation in (kind, kind.__name__)), object)}


def _require_kind(name: str, value: Any, kinds: set[Any]) -> None:
    if value is None or not kinds or object in kinds:
        return
    if kinds <= {bool, NoneType}:
        require_flags(**{name: value})
    elif _is_many(value) or (isinstance(value, bool) and bool not in kinds):
        wanted = "word" if str in kinds else "number" if float in kinds else "whole number"
        raise InputError(f"{name} is {value!r}; it must be one {wanted}.")


def _is_many(value: Any) -> bool:
    return isinstance(value, Sized) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
