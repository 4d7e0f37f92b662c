"""Read and write net files. A file is data: reading one never runs code that it names."""

import copy
import json
import re

import pandapower as pp
import pandas as pd

from pp_reconfig.adapter.files.atomic import FileName, explained, read_bytes, save
from pp_reconfig.adapter.files.json_cells import restore_cells, with_dates_as_text
from pp_reconfig.adapter.files.json_guard import screen_net
from pp_reconfig.adapter.files.workbook import decode_workbook, encode_workbook, table_columns
from pp_reconfig.adapter.internals.versions import ZIP_COLUMNS
from pp_reconfig.errors import InputError

NET_SUFFIXES = (".json", ".xlsx")

_MATPOWER_TEXT = re.compile(rb"(?!\s*[{\[]).*?(function\s+mpc\b|\bmpc\.(bus|baseMVA|version)\s*=)", re.DOTALL)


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
    """Write `net` as JSON or xlsx, by the suffix. On failure an existing file is left as it was.

    Its power-flow results are left out, since they are those of an earlier state.
    """
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"Only a pandapower net can be written, not {type(net).__name__}.")
    net = _without_results(net)
    save(path, NET_SUFFIXES, lambda suffix: encode_workbook(net) if suffix == ".xlsx" else _encode_json(net))


def _without_results(net: pp.pandapowerNet) -> pp.pandapowerNet:
    net = copy.copy(net)
    for name, item in list(net.items()):
        table = re.fullmatch(r"res_(\w+?)(_3ph|_sc|_est)?", name)
        if table and isinstance(item, pd.DataFrame) and (table[1] in net or name in table_columns()):
            net[name] = item.iloc[:0]
    net.update({name: False for name in ("converged", "OPF_converged") if name in net})
    net.pop("res_cost", None)
    return net


def _decode_json(data: bytes) -> pp.pandapowerNet:
    if data.startswith(b"SQLite format 3"):
        raise InputError(
            "it is an SQLite database, whose cells can name code to run. If you trust it, convert it in Python: "
            'pandapower.to_json(pandapower.from_sqlite(path), "net.json")'
        )
    if data.startswith(b"MATLAB") or _MATPOWER_TEXT.match(data[:65536]):
        raise InputError(
            "it is a MATPOWER case. Convert it in Python: from pandapower.converter.matpower import from_mpc; "
            'pandapower.to_json(from_mpc(path), "net.json"). Then check the loads: from_mpc does not run the lines '
            "with which some distribution cases turn kW into MW and ohms into per unit"
        )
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
    document = screen_net(text)
    net = pp.from_json_string(text)
    restore_cells(net, document)
    pp.convert_format(net)
    return net


def _check_tables(net: pp.pandapowerNet) -> None:
    for name in filter(net.__contains__, table_columns()):
        table = net[name]
        # pandapower hands back the raw description of a table that it fails to decode.
        if not isinstance(table, pd.DataFrame):
            raise InputError(f"its table {name!r} is damaged")
        if len(table) and not name.startswith("res_") and not pd.api.types.is_integer_dtype(table.index):
            raise InputError(
                f"the index of its table {name!r} must be a whole number in every row. In a workbook, the "
                "index is column A, and only the row of column names may stand above the data"
            )
    if ZIP_COLUMNS[0] not in net.load and "const_i_p_percent" in net.load:
        raise InputError(f"it is of a newer pandapower than yours, {pp.__version__}. Update pandapower")
    if net.bus.empty:
        raise InputError("its bus table has no rows")
    if "vn_kv" not in net.bus:
        raise InputError("its bus table has no column 'vn_kv'. Keep pandapower's column names")


def _encode_json(net: pp.pandapowerNet) -> bytes:
    # to_json parses each text attribute that contains "_module", and so fails on the name "pv_modules".
    quoted = {key: json.dumps(item) for key, item in net.items() if isinstance(item, str) and "_module" in item}
    net = copy.copy(net)
    net.update(quoted | with_dates_as_text(net))
    return pp.to_json(net).encode()
