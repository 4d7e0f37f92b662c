"""Writes and reads the whole file. Reading runs no code, and imports nothing that the file names."""

import hashlib
import json
from dataclasses import dataclass
from importlib.metadata import version
from numbers import Integral
from typing import Any

from pp_reconfig.adapter.edits.fingerprint import fingerprint_of
from pp_reconfig.adapter.edits.model import Edits, Fingerprint
from pp_reconfig.adapter.files.atomic import FileName, explained, read_bytes, save
from pp_reconfig.errors import InputError
from pp_reconfig.report.saved import parts
from pp_reconfig.report.saved.shape import Maybe, require_shape
from pp_reconfig.report.saved.values import decoded, encoded, fields_of
from pp_reconfig.report.sections import RESULT_SUFFIXES, Report, Section

FORMAT, FORMAT_VERSION = "pp_reconfig result", 1
_SHAPE = {
    "title": str,
    "sound": bool,
    "call": Maybe(str),
    "arguments": dict,
    "seed": Maybe(int),
    "versions": {str: str},
    "net": Maybe(parts.NET),
    "sections": [parts.SECTION],
    "values": dict,
    "edits": Maybe(parts.EDITS),
    "checksum": str,
}
_SUMMED = ("title", "sound", "call", "arguments", "seed", "net", "sections", "values", "edits")
_WIDTH = 160


@dataclass(frozen=True)
class Document:
    title: str
    sound: bool
    call: str | None
    arguments: dict[str, Any]
    seed: int | None
    versions: dict[str, str]
    net: Fingerprint | None
    sections: list[Section]
    values: dict[str, Any]
    edits: Edits | None


def document_of(result: Report) -> Document:
    origin, edits, values = result._origin, result._saved_edits(), result._values()
    arguments = origin.arguments if origin else {}
    seed = values.get("seed", arguments.get("seed"))
    return Document(
        result._heading(),
        bool(result._is_sound()),
        origin.call if origin else None,
        arguments,
        int(seed) if isinstance(seed, Integral) and 0 <= int(seed) < 2**63 else None,
        result._versions(),
        edits.fingerprint if edits else fingerprint_of(origin.net) if origin else None,
        result._texts(),
        values,
        edits,
    )


def write_document(document: Document, path: FileName) -> None:
    save(path, RESULT_SUFFIXES, lambda _: (_laid_out(_data_of(document)) + "\n").encode())


def _data_of(document: Document) -> dict[str, Any]:
    data = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "title": document.title,
        "sound": document.sound,
        "call": document.call,
        "arguments": {name: encoded(value) for name, value in document.arguments.items()},
        "seed": document.seed,
        "versions": document.versions,
        "net": document.net and parts.net_data(document.net),
        "sections": [parts.section_data(section) for section in document.sections],
        "values": {name: encoded(value) for name, value in document.values.items()},
        "edits": document.edits and parts.edits_data(document.edits),
    }
    return data | {"checksum": checksum_of(data)}


def checksum_of(data: dict[str, Any]) -> str:
    """It does not depend on the layout, on the order of keys, or on whether 1.0 is written as 1."""
    plain = json.loads(json.dumps([data.get(key) for key in _SUMMED]), parse_float=_number)
    return hashlib.sha256(json.dumps(plain, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _number(text: str) -> float:
    return int(number) if (number := float(text)).is_integer() else number


def _laid_out(data: Any, indent: str = "") -> str:
    """A short part, or a list of plain values, takes one line."""
    items = list(data.values()) if isinstance(data, dict) else data if isinstance(data, list) else []
    is_flat = not any(isinstance(item, dict | list) for item in items)
    if len(text := json.dumps(data, allow_nan=False)) <= _WIDTH or is_flat:
        return text
    keys = [f"{json.dumps(key)}: " for key in data] if isinstance(data, dict) else [""] * len(items)
    lines = (f"{indent} {key}{_laid_out(item, indent + ' ')}" for key, item in zip(keys, items, strict=True))
    return f"{text[0]}\n" + ",\n".join(lines) + f"\n{indent}{text[-1]}"


def read_document(path: FileName) -> Document:
    with explained("read", path):
        data = _parsed(read_bytes(path))
        _require_format(data)
        try:
            return _document_from(data)
        except InputError as error:
            raise InputError(f"it is damaged: {error}. Use the file as it was saved, or run the study again") from error


def _parsed(content: bytes) -> Any:
    if not content.strip():
        raise InputError("it is empty")
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        text = ""
    if not text.lstrip().startswith(("{", "[")):
        raise InputError("it is not JSON, so it is no saved result. Name a file that result.save or --save wrote")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"its JSON is cut short or damaged at {place}. Use the file as it was saved") from error
    except RecursionError as error:
        raise InputError("it is nested too deeply for a saved result") from error


def _require_format(data: Any) -> None:
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        keys = data if isinstance(data, dict) else {}
        what = "a pandapower net" if "_module" in keys or "bus" in keys else "some other JSON"
        what = "the output of --json or to_json" if "sections" in keys and "edits" not in keys else what
        raise InputError(f"it is {what}, and no saved result. Name a file that result.save or --save wrote")
    if not isinstance(found := data.get("format_version"), int | float) or not found >= 1:
        raise InputError(f"its format_version is {found!r:.40}, and must be a whole number from 1")
    if found > FORMAT_VERSION:
        raise InputError(
            f"it has format version {found}, from a later release. pp-reconfig {version('pp-reconfig')} reads "
            f"up to version {FORMAT_VERSION}. Upgrade pp-reconfig"
        )


def _document_from(data: dict[str, Any]) -> Document:
    require_shape(data, _SHAPE, "")
    if data["checksum"] != checksum_of(data):
        raise InputError("it was changed after it was saved, as its checksum shows")
    net, edits = None if data.get("net") is None else parts.net_from(data["net"]), None
    if data.get("edits") is not None:
        if net is None:
            raise InputError("net is missing")
        edits = parts.edits_from(data["edits"], net)
    return Document(
        data["title"],
        data["sound"],
        data.get("call"),
        {name: decoded(value, f"arguments.{name}") for name, value in data["arguments"].items()},
        data.get("seed"),
        data["versions"],
        net,
        [parts.section_from(section) for section in data["sections"]],
        fields_of(data["values"], "values"),
        edits,
    )
