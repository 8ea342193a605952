"""The one way kernels are compiled: cached on disk, free of the GIL, and announced when it takes time.

Import this only from kernel modules, so that numba loads only in processes that run one.
"""

import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Reordering lets sums vectorise. The flags that assume away NaN and infinity stay off.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Callable[..., Any]) -> Any:
    """Decorate a function to be compiled by numba on first use."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache directory is writable
        if not (directory := _private_cache_directory()):
            return numba.njit(**options)(function)
        numba.config.CACHE_DIR = directory
        return numba.njit(cache=True, **options)(function)


def _private_cache_directory() -> str | None:
    """A directory under TMPDIR that only this user can write, since cached code gets run."""
    if not hasattr(os, "getuid"):
        return None
    try:
        directory = Path(tempfile.gettempdir()) / f"streamblocks-kernels-{os.getuid()}"
        directory.mkdir(mode=0o700, exist_ok=True)
        status = directory.lstat()
    except OSError:
        return None
    return str(directory) if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


class _CompileNotice(event.Listener):
    announced = False

    def on_start(self, compiling: Any) -> None:
        if not self.announced and compiling.data["dispatcher"].py_func.__module__.startswith("streamblocks."):
            self.announced = True
            print("streamblocks: compiling kernels; later runs use the cache", file=sys.stderr, flush=True)

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
