"""Read and write net files. A file is data: reading one never runs code that it names."""

import copy
import functools
import json

import pandapower as pp
import pandas as pd

from pp_reconfig.adapter.files.atomic import FileName, explained, read_bytes, save
from pp_reconfig.adapter.files.json_guard import screen_net
from pp_reconfig.adapter.files.workbook import decode_workbook, encode_workbook
from pp_reconfig.errors import InputError

NET_SUFFIXES = (".json", ".xlsx")


def read_net(path: FileName) -> pp.pandapowerNet:
    """Read a pandapower JSON or xlsx file of any version. The content tells the format, not the name.

    Args:
        path: The file.

    Returns:
        The net, converted to the installed version of pandapower.

    Raises:
        InputError: The file cannot be read as a net. That includes pickles, and files that name a class other
            than pandapower's ordinary ones. The message gives the file and the cause.

    Example:
        >>> pandapower.to_json(net, "net.json")
        >>> net = pr.read_net("net.json")
    """
    with explained("read", path):
        data = read_bytes(path)
        net = decode_workbook(data) if data.startswith(b"PK") else _decode_json(data)
        _check_tables(net)
    return net


def write_net(net: pp.pandapowerNet, path: FileName) -> None:
    """Write `net` as JSON or xlsx, by the suffix. On failure an existing file is left as it was."""
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"Only a pandapower net can be written, not {type(net).__name__}.")
    save(path, NET_SUFFIXES, lambda suffix: encode_workbook(net) if suffix == ".xlsx" else _encode_json(net))


def _decode_json(data: bytes) -> pp.pandapowerNet:
    # From protocol 2 a pickle starts with its protocol; before, with one of a few opcodes.
    if data.startswith(b"\x80") or (data.startswith((b"(", b"c", b"}")) and data.endswith(b".")):
        raise InputError(
            "it is a pickle, and loading one can run any code. If you trust it, convert it in Python: "
            'pandapower.to_json(pandapower.from_pickle(path), "net.json")'
        )
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an xls or password-protected Office file. Save it as a plain xlsx file")
    encoding = json.detect_encoding(data)
    start = data[:4096].decode(encoding, errors="replace").lstrip()
    if not start and len(data) <= 4096:
        raise InputError("it is empty")
    if start and not start.startswith(("{", "[")):
        raise InputError("it is neither JSON nor xlsx. Save the net with pandapower.to_json, unencrypted")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"byte {error.start} is not valid {error.encoding.upper()}, so it is truncated or in another "
            "encoding. Save it as UTF-8"
        ) from error
    screen_net(text)
    return pp.from_json_string(text, convert=True)


def _check_tables(net: pp.pandapowerNet) -> None:
    for name in filter(net.__contains__, _table_names()):
        table = net[name]
        # pandapower hands back the raw description of a table that it fails to decode.
        if not isinstance(table, pd.DataFrame):
            raise InputError(f"its table {name!r} is damaged")
        if len(table) and not name.startswith("res_") and not pd.api.types.is_integer_dtype(table.index):
            raise InputError(
                f"the index of its table {name!r} must be a whole number in every row. In a workbook, the "
                "index is column A, and only the row of column names may stand above the data"
            )
    if net.bus.empty:
        raise InputError("its bus table has no rows")
    if "vn_kv" not in net.bus:
        raise InputError("its bus table has no column 'vn_kv'. Keep pandapower's column names")


@functools.cache
def _table_names() -> list[str]:
    empty = pp.create_empty_network(add_stdtypes=False)
    return [name for name, item in empty.items() if isinstance(item, pd.DataFrame) and name[0] != "_"]


def _encode_json(net: pp.pandapowerNet) -> bytes:
    # to_json parses each text attribute that contains "_module", and so fails on the name "pv_modules".
    quoted = {key: json.dumps(item) for key, item in net.items() if isinstance(item, str) and "_module" in item}
    if quoted:
        net = copy.copy(net)
        net.update(quoted)
    return pp.to_json(net).encode()
