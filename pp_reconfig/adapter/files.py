"""Read and write net files. A file is data: reading one never runs code that it names."""

import copy
import functools
import json
import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandapower as pp
import pandas as pd

from pp_reconfig.adapter.screening import screen_net
from pp_reconfig.adapter.workbook import decode_workbook, encode_workbook, require_openpyxl
from pp_reconfig.errors import InputError

MAX_FILE_BYTES = 2**30


def read_net(path: str | os.PathLike[str]) -> pp.pandapowerNet:
    """Read a pandapower JSON or xlsx file of any version. The content tells the format, not the name.

    Raises InputError, with the file and the cause, for anything else. That includes pickles, and files
    that name a class other than pandapower's ordinary ones.
    """
    with _explained("read", path):
        data = _read_bytes(Path(path).expanduser())
        net = decode_workbook(data) if data.startswith(b"PK") else _decode_json(data)
        _check_tables(net)
    return net


def write_net(net: pp.pandapowerNet, path: str | os.PathLike[str]) -> None:
    """Write `net` as JSON or xlsx, by the suffix. On failure an existing file is left as it was."""
    with _explained("write", path):
        if not isinstance(net, pp.pandapowerNet):
            raise InputError(f"the first argument must be a pandapower net, not {type(net).__name__}")
        target = _target(Path(path))
        with _file_beside(target) as draft:
            data = encode_workbook(net) if Path(path).suffix.lower() == ".xlsx" else _encode_json(net)
            if target.exists():
                shutil.copymode(target, draft)
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the InputError that `write_net` would raise for this path, and leave nothing behind."""
    with _explained("write", path), _file_beside(_target(Path(path))):
        pass


@contextmanager
def _explained(verb: str, path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # pandapower, pandas and openpyxl raise all kinds on a damaged file.
        if isinstance(error, InputError):
            cause = str(error)
        elif isinstance(error, OSError) and error.strerror:
            cause = error.strerror.lower()
        else:
            cause = f"its content could not be converted ({type(error).__name__}: {error!s:.300})"
        raise InputError(f"Cannot {verb} '{path}': {cause}.") from error


def _read_bytes(path: Path) -> bytes:
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise InputError("it is a directory. Name a JSON or xlsx file")
    if not stat.S_ISREG(status.st_mode):
        raise InputError("it is not a regular file. Save the net to a file first")
    if status.st_size > MAX_FILE_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_FILE_BYTES:,} bytes")
    return path.read_bytes()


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


def _target(path: Path) -> Path:
    """The file to replace. A symbolic link is followed, so that it stays a link."""
    target = path.expanduser().resolve()
    if target.is_dir():
        raise InputError("it is a directory. Name a .json or .xlsx file")
    if path.suffix.lower() not in (".json", ".xlsx"):
        raise InputError("the name must end in .json or .xlsx")
    if path.suffix.lower() == ".xlsx":
        require_openpyxl()
    if not target.parent.is_dir():
        raise InputError(f"there is no folder '{target.parent}'. Create it first")
    # Replacing needs only the folder's permission, so it would override the file's own.
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise InputError("it is read-only or not a regular file. Choose another name")
    return target


@contextmanager
def _file_beside(target: Path) -> Iterator[Path]:
    # Not tempfile, whose files only their owner may read.
    draft = target.with_name(f".pp_reconfig-{secrets.token_hex(8)}.tmp")
    draft.touch(exist_ok=False)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)
