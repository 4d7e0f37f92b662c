"""Check that JSON holds only data before pandapower decodes it.

pandapower's decoder imports whichever module a `_module` key names, also from JSON nested in strings.
This module parses the same text with the same parsers, without decoding it, and follows the same nesting.
Its errors are clauses, which the caller completes with the file's name.
"""

import functools
import json
from collections import Counter
from collections.abc import Callable, Iterator
from enum import Enum
from typing import Any

from pandas.io.json import ujson_loads

from pp_reconfig.errors import InputError

MAX_DEPTH = 100

_TOO_DEEP = f"it is nested more than {MAX_DEPTH} levels deep, which no net is"
_NET = ("pandapower.auxiliary", "pandapowerNet")
_TABLES = {
    ("pandas", "DataFrame"),
    ("pandas", "Series"),
    ("pandas.core.frame", "DataFrame"),
    ("pandas.core.series", "Series"),
}
# All that pandapower writes beside a table. It passes any other key on to pandas.read_json.
_TABLE_KEYS = {"_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex", "is_multicolumn"}
_TABLE_KEYS |= {"index_name", "index_names", "column_name", "column_names"}

_NUMBERS = ["bool", "bool_", "intc", "uintc", "longlong", "ulonglong", "float16", "float32", "float64"]
_NUMBERS += [f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)]
_INDEXES = ["Index", "RangeIndex", "Int64Index", "Float64Index", "DatetimeIndex", "MultiIndex"]
# Classes whose content is not parsed again, with the JSON types that it may have.
_VALUES: dict[tuple[str, str], type | tuple[type, ...]] = {
    **{("numpy", name): (int, float, str) for name in _NUMBERS},
    **{("pandas", name): list for name in _INDEXES},
    **{("builtins", name): list for name in ("tuple", "set", "frozenset")},
    **{("shapely", name): dict for name in ("Point", "LineString", "Polygon")},
    ("builtins", "complex"): str,
    ("numpy", "array"): list,
    ("networkx", "MultiGraph"): dict,
    ("geopandas.geodataframe", "GeoDataFrame"): str,
}


def screen_net(text: str) -> dict[str, Any]:
    """The parsed text. Raises InputError unless it is the JSON of a net that names only ordinary classes."""
    document = _parse(text, _loads, "it")
    _walk(document, 0)
    # The oldest files are a bare dictionary of tables.
    if not isinstance(document, dict) or not (document.get("_class") == _NET[1] or "bus" in document):
        raise InputError("it is JSON, but not a pandapower net. Save the net with pandapower.to_json")
    return document


def screen_cell(text: str, where: str) -> None:
    """Raise InputError unless a spreadsheet cell is JSON that names only ordinary classes."""
    _walk(_parse(text, _loads, where), 0)


def _loads(text: str) -> Any:
    return json.loads(text, object_pairs_hook=_without_repeats)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # pandapower would also decode the value that a repeated key hides from us.
    result = dict(pairs)
    if len(result) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"it gives the key {key!r:.80} twice in one object. Remove one of the two")
    return result


def _parse(text: str, loads: Callable[[str], Any], where: str) -> Any:
    try:
        return loads(text)
    except InputError:
        raise
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        raise InputError(
            f"{where} is not valid JSON, and may be truncated or damaged ({error}). Save it again"
        ) from error


def _walk(value: Any, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    if isinstance(value, dict):
        if "_module" in value:
            _walk(_nested_content(value), depth + 1)
        value = list(value.values())
    if isinstance(value, list):
        for child in value:
            if isinstance(child, dict | list):
                _walk(child, depth + 1)


def _nested_content(described: dict[str, Any]) -> Any:
    """Check the description of one object, and return the JSON that it holds in a string, if any."""
    module, name, content = described["_module"], described.get("_class"), described.get("_object")
    key = (str(module), str(name))
    label = repr(".".join(key))[:200]
    if key in _TABLES:
        if unknown := sorted(described.keys() - _TABLE_KEYS):
            raise InputError(f"a table has the option {unknown[0]!r:.80}, which pandapower does not write")
        if isinstance(content, str):
            # Demanding JSON also refuses a path here, which pandapower would open.
            return _parse(content, functools.partial(ujson_loads, precise_float=True), "a table in it")
    elif key in _VALUES:
        if isinstance(content, _VALUES[key]):
            return None
    elif key == _NET or key in _own_classes():
        if isinstance(content, str) and not issubclass(_own_classes().get(key, object), Enum):
            return _parse(content, _loads, f"the content of {label}")
        # A described object in this place could decode to a string, which would be parsed unseen.
        if not (isinstance(content, dict) and "_module" in content):
            return None
    else:
        raise InputError(
            f"it names {label}, which is not one of pandapower's ordinary classes, and loading it could run "
            "code. If you trust the file, load it in Python with pandapower and pass the net"
        )
    raise InputError(f"the content of {label} is not what pandapower writes for that class")


@functools.cache
def _own_classes() -> dict[tuple[str, str], type]:
    """pandapower's own controllers, characteristics, data sources and protection devices."""
    # A fixed set of modules, so that no name from a file is ever imported to be checked.
    import pandapower.control
    import pandapower.protection.protection_devices.fuse
    import pandapower.protection.protection_devices.ocrelay
    import pandapower.timeseries

    found = (*_descendants(pandapower.io_utils.JSONSerializableClass), *_descendants(Enum))
    return {(cls.__module__, cls.__name__): cls for cls in found if cls.__module__.startswith("pandapower.")}


def _descendants(root: type) -> Iterator[type]:
    child: type
    for child in type.__subclasses__(root):
        yield child
        yield from _descendants(child)
