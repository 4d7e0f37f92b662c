"""What a command prints and writes."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pp_reconfig.adapter.files.atomic import check_writable
from pp_reconfig.adapter.files.nets import NET_SUFFIXES, write_net
from pp_reconfig.errors import InputError
from pp_reconfig.report.export import PLAN_SUFFIXES, save_plan
from pp_reconfig.report.sections import PAGE_SUFFIXES, RESULT_SUFFIXES
from pp_reconfig.wording import listing

FILES = {
    "out": NET_SUFFIXES,
    "plan": PLAN_SUFFIXES,
    "plan_back": PLAN_SUFFIXES,
    "report": PAGE_SUFFIXES,
    "save": RESULT_SUFFIXES,
}


def check_files(files: dict[str, Path], inputs: dict[str, str | None], may_overwrite: bool) -> None:
    """Before the study, so that its result is not lost to a wrong name."""
    taken = {name: Path(path) for name, path in inputs.items() if path is not None}
    for name, path in files.items():
        check_writable(path, FILES[name])
        flag = "--" + name.replace("_", "-")
        for other, its_path in taken.items():
            may_be_same = (name, other) == ("out", "NET")
            if _is_same(path, its_path) and not (may_be_same and may_overwrite):
                remedy = ", or add --overwrite-input" if may_be_same else ""
                raise InputError(f"{flag} {path} is the same file as {other}. Name another file{remedy}.")
        taken[flag] = path


def _is_same(path: Path, other: Path) -> bool:
    path, other = path.expanduser(), other.expanduser()
    try:
        return path.samefile(other)
    except (OSError, ValueError):
        return os.path.realpath(path) == os.path.realpath(other)


def write_files(files: dict[str, Path], result: Any, plan: Callable[[], Any], changed_net: Callable[[], Any]) -> None:
    """Those that hold the whole result come first, so that it outlasts a later failure."""
    writers: dict[str, Callable[[Path], Any]] = {
        "save": result.save,
        "report": result.to_html,
        "plan": lambda path: save_plan(plan(), path),
        "plan_back": lambda path: save_plan(result.plan_back, path),
        "out": lambda path: write_net(changed_net(), path),
    }
    written = []
    try:
        for name in filter(files.__contains__, writers):
            writers[name](files[name])
            written.append(files[name])
    finally:
        if written:
            tell(f"Saved {listing(written)}.")


def show(text: str, stream: Any = None) -> None:
    """Names from a net may hold letters that the terminal's encoding lacks."""
    encoding = (stream or sys.stdout).encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def tell(text: str) -> None:
    show(text, sys.stderr)
