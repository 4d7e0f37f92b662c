"""Checks that JSON has the shape that is expected, and says where it has not."""

from dataclasses import dataclass
from typing import Any

from pp_reconfig.errors import InputError

_WORDS = {str: "a text", int: "a whole number", float: "a number", bool: "true or false", list: "a list"}


@dataclass(frozen=True)
class Maybe:
    """That shape, or null, or left out."""

    shape: Any


def require_shape(data: Any, shape: Any, where: str) -> None:
    """A shape is a type, a dict of shapes, a tuple with one for each item, or a list with one for all items.

    The dict `{str: shape}` takes any keys. Other dicts pass over keys that they do not know.
    """
    if isinstance(shape, Maybe):
        if data is not None:
            require_shape(data, shape.shape, where)
    elif isinstance(shape, dict):
        require_shape(data, dict, where)
        for key, own in (dict.fromkeys(data, shape[str]) if str in shape else shape).items():
            place = f"{where}.{key}".lstrip(".")
            if key not in data and not isinstance(own, Maybe):
                raise InputError(f"{place} is missing")
            require_shape(data.get(key), own, place)
    elif isinstance(shape, list | tuple):
        require_shape(data, list, where)
        if isinstance(shape, tuple) and len(data) != len(shape):
            raise InputError(f"{where} must have {len(shape)} items")
        for at, item in enumerate(data):
            require_shape(item, shape[at if isinstance(shape, tuple) else 0], f"{where}[{at}]")
    elif shape is not object and type(data) not in ((int, float) if shape is float else (shape,)):
        raise InputError(f"{where} must be {_WORDS.get(shape, 'an object')}")
    elif shape is int and not -(2**63) <= data < 2**63:
        raise InputError(f"{where} is out of range")
