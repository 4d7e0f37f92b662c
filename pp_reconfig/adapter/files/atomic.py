"""Reads and writes whole files. A failure names the file, and leaves nothing half written."""

import os
import secrets
import shutil
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pp_reconfig.errors import InputError

FileName = str | os.PathLike[str]

MAX_FILE_BYTES = 2**30


@contextmanager
def explained(verb: str, path: FileName) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # pandapower, pandas and openpyxl raise all kinds on a damaged file.
        if isinstance(error, InputError):
            cause = str(error).removesuffix(".")
        elif isinstance(error, OSError) and error.strerror:
            cause = error.strerror.lower()
        elif isinstance(error, MemoryError):
            cause = "there is not enough memory for it. Split it, or leave out what you can"
        else:
            cause = f"its content could not be converted ({type(error).__name__}: {error!s:.300})"
        raise InputError(f"Cannot {verb} '{path}': {cause}.") from error


def read_bytes(name: FileName) -> bytes:
    return readable(name).read_bytes()


def readable(name: FileName) -> Path:
    path = Path(name).expanduser()
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise InputError("it is a directory. Name a file")
    if not stat.S_ISREG(status.st_mode):
        raise InputError("it is not a regular file. Save the data to a file first")
    if status.st_size > MAX_FILE_BYTES:
        raise InputError(
            f"it is larger than the limit of {MAX_FILE_BYTES:,} bytes. Split it, or leave out what you can"
        )
    return path


def save(path: FileName, suffixes: tuple[str, ...], encode: Callable[[str], bytes]) -> None:
    """Write what `encode` makes for the file's suffix. On failure an existing file is left as it was."""
    with explained("write", path):
        target = _target(Path(path), suffixes)
        with _file_beside(target) as draft:
            data = encode(Path(path).suffix.lower())
            if target.exists():
                shutil.copymode(target, draft)
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)


def check_writable(path: FileName, suffixes: tuple[str, ...]) -> None:
    """Raise the error that `save` would raise for this path, and leave nothing behind."""
    with explained("write", path), _file_beside(_target(Path(path), suffixes)):
        pass


def _target(path: Path, suffixes: tuple[str, ...]) -> Path:
    """The file to replace. A symbolic link is followed, so that it stays a link."""
    target, endings = path.expanduser().resolve(), " or ".join(suffixes)
    if target.is_dir():
        raise InputError(f"it is a directory. Name a {endings} file")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"the name must end in {endings}")
    if path.suffix.lower() == ".xlsx":
        from pp_reconfig.adapter.files.workbook import require_openpyxl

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
