"""Checks on the files that a user names, made before any work starts."""

import errno
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streamblocks.errors import FormatError, InputError

PathLike = str | os.PathLike[str]


def check_input(path: PathLike) -> Path:
    """The path of a regular file that can be read."""
    file = Path(path)
    if not os.path.exists(file):
        raise InputError(f"{file}: no such file")
    if not file.is_file():
        raise InputError(f"{file} is {'a directory' if file.is_dir() else 'not a regular file'}")
    if not os.access(file, os.R_OK):
        raise InputError(f"{file} cannot be read: permission denied")
    return file


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Puts the file's name on errors. Parsers raise many types on a damaged file; all become FormatError."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except MemoryError as error:
        raise InputError(f"{path}: there is not enough memory to read it ({error})") from None
    except Exception as error:
        # A damaged offset makes a seek invalid. Any other complaint of the system is not about the content.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise InputError(f"{path} cannot be read: {system_cause(error)}") from None
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise FormatError(f"{path}: it is damaged or cut short ({ascii(cause)[1:-1]})") from None


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turns a full disk and its like into one line with the file's name."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {system_cause(error)}") from None


def system_cause(error: OSError) -> str:
    """The system's own words, without the paragraph that some libraries put around them."""
    return os.strerror(error.errno) if error.errno else " ".join(str(error).split())[:200]


def same_file(first: PathLike, second: PathLike) -> bool:
    return os.path.exists(first) and os.path.exists(second) and os.path.samefile(first, second)


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """Where writing to `path` lands, with links followed. Refuses any name for one of `inputs`."""
    target = Path(os.path.realpath(path))
    if os.fspath(path).endswith(os.sep) or os.path.isdir(target):
        raise InputError(f"cannot write {path}: it is a directory")
    if os.path.lexists(target):
        if not os.path.isfile(target):
            raise InputError(f"cannot write {path}: it is not a regular file")
        for source in inputs:
            if same_file(source, target):
                raise InputError(f"cannot write {path}: it is the input {source}")
        if not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
    if not os.path.isdir(target.parent):
        raise InputError(f"cannot write {path}: there is no directory {target.parent}")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: the directory {target.parent} is read-only")
    if len(os.fsencode(target.name)) > 255:
        raise InputError(f"cannot write {path}: the name is over 255 bytes long")
    return target


def partial_path(target: Path, suffix: str) -> Path:
    """An unused name beside `target`, for a file that is renamed onto it when whole."""
    return target.with_name(f"{target.stem[:40]}.partial-{secrets.token_hex(4)}{suffix}")
