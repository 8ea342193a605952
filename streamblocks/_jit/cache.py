"""Where compiled kernels are kept, and how processes share them."""

import contextlib
import fcntl
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

_config: Any = numba.config


class _Locator(caching.InTreeCacheLocator):
    """Kernels are saved in the first directory that can be written, and also read from those before it."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        self.directories: list[str] = []
        for directory in filter(None, self._candidates(function, file)):
            self._cache_path = directory
            self.directories.append(directory)
            with contextlib.suppress(OSError):
                self.ensure_cache_path()
                break

    def _candidates(self, function: Callable[..., Any], file: str) -> Iterator[str]:
        if _config.CACHE_DIR:
            yield caching.UserProvidedCacheLocator(function, file).get_cache_path()
        yield caching.InTreeCacheLocator(function, file).get_cache_path()
        yield caching.UserWideCacheLocator(function, file).get_cache_path()
        yield _private_directory()

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)

    def get_source_stamp(self) -> int:
        """A kernel's name has a digest of its source. Times of files would change in a container image."""
        return 0


def can_be_saved(function: Callable[..., Any]) -> bool:
    """Whether a kernel in this function's file would have a directory to be saved in."""
    return os.access(_Locator(function, function.__code__.co_filename).get_cache_path(), os.W_OK)


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class KernelCache(caching.FunctionCache):
    """A damaged file or a full disk costs a compilation, not the run.

    A miss locks the kernel until `unlock`, so that other processes wait for it and do not compile it too.
    """

    _impl_class = _Storage
    _lock = contextlib.ExitStack()

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := self._find(signature, context)) is None:
            self._lock = contextlib.ExitStack()
            with contextlib.suppress(OSError):
                lock_file = Path(self.cache_path, f"{self._impl.filename_base}.lock")
                fcntl.flock(self._lock.enter_context(lock_file.open("w")), fcntl.LOCK_EX)
            found = self._find(signature, context)
        return found

    def unlock(self) -> None:
        self._lock.close()

    def _find(self, signature: Any, context: Any) -> Any:
        self._prepare(context)
        key = self._index_key(signature, context.codegen())
        for directory in self._impl.locator.directories:
            files = caching.IndexDataCacheFile(directory, self._impl.filename_base, 0)
            try:
                if (stored := files.load(key)) is not None:
                    return self._impl.rebuild(context, stored)
            except Exception:
                with contextlib.suppress(OSError):
                    files.flush()
        return None

    def _prepare(self, context: Any) -> None:
        context.refresh()

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, result)


class SelfContainedCache(KernelCache):
    def _prepare(self, context: Any) -> None:
        """numba would import its whole library and scipy, which takes a warm start from 0.6 s to 0.9 s."""


def _private_directory() -> str:
    """A directory under TMPDIR that only this user can write, since cached code gets run; or ""."""
    try:
        directory = Path(tempfile.gettempdir()) / f"streamblocks-kernels-{os.getuid()}"
        directory.mkdir(mode=0o700, exist_ok=True)
        status = directory.lstat()
    except OSError:
        return ""
    return str(directory) if status.st_uid == os.getuid() and not status.st_mode & 0o077 else ""
