"""Writing a file so that it is either complete or untouched."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mvvjax.model.errors import InputError


@contextmanager
def atomic_write(path: str | Path) -> Iterator[BinaryIO]:
    """Yields a binary file that takes the place of `path` once the block ends without an error."""
    if _is_stream(Path(path)):
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))  # a symbolic link stays one
    draft = _draft_of(target)
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # there may be no earlier file, and some file systems have no modes
            shutil.copymode(target, draft)
        _replace(draft, target)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def check_writable(path: str | Path) -> None:
    """Refuses a path that `atomic_write` would fail on, so that long work is not lost at its end."""
    if _is_stream(Path(path)):
        return
    target = Path(os.path.realpath(path))
    if target.is_dir() or str(path).endswith(("/", os.sep)):
        raise InputError(f"{path}: is a folder; give the name of a file")
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {Path(path).parent} does not exist")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"{path}: is read-only")
    # Not tempfile, which on Windows tries names without end in a folder that denies the write.
    draft = _draft_of(target)
    try:
        draft.open("xb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    with suppress(OSError):
        draft.unlink()


def _draft_of(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")


def _replace(draft: Path, target: Path) -> None:
    try:
        os.replace(draft, target)
    except PermissionError as error:
        # The folder took the draft, so the file itself refuses. On Windows any open file does.
        advice = "if another program has the file open, close it, and run again"
        raise PermissionError(error.errno, f"{error.strerror}; {advice}") from None


def _is_stream(path: Path) -> bool:
    """A device or a pipe, such as /dev/stdout, must be written to and never replaced."""
    return path.is_char_device() or path.is_fifo()
