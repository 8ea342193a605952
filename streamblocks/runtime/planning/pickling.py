"""Packs users' objects for another process, code included where that process could not import it."""

from __future__ import annotations

import contextlib
import functools
import io
import marshal
import pickle
import site
import sys
import sysconfig
import threading
from collections.abc import Callable
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from streamblocks.errors import WiringError
from streamblocks.runtime.planning.plan import StageSpec

_REGISTRY_LOCK = threading.Lock()
_CachedFunction = type(functools.cache(len))


def pickle_spec(spec: StageSpec, *, remote: bool = False) -> bytes:
    try:
        return pack(spec, remote=remote)
    except Exception:
        for name, block in spec.blocks.items():
            try:
                pack(block)
            except Exception as error:
                raise WiringError(
                    f"{name} cannot be sent to its process ({error}): open files, sockets and locks in start"
                ) from None
        raise


def pack(value: Any, *, remote: bool = False) -> bytes:
    """For `pickle.loads`. A `remote` process that lacks one of the user's modules gets a copy of its code."""
    packed, modules = _dumps(value, _cannot_be_imported)
    if remote and any(map(is_users_module, modules)):
        with contextlib.suppress(Exception):  # if it cannot be copied, that process may still have it
            copied, _ = _dumps(value, is_users_module)
            return pickle.dumps(_EitherPickle(packed, copied))
    return packed


def is_users_module(module: ModuleType) -> bool:
    """Whether it is Python source that is neither installed nor ours."""
    file = getattr(module, "__file__", None)
    if not file or not file.endswith(".py") or module.__name__.partition(".")[0] == "streamblocks":
        return False
    path = Path(file).resolve()
    return not any(map(path.is_relative_to, _installation()))


@functools.cache
def _installation() -> list[Path]:
    directories = sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()
    return [Path(directory).resolve() for directory in directories]


def _cannot_be_imported(module: ModuleType) -> bool:
    package = module.__name__.partition(".")[0]
    finders = (finder for finder in sys.meta_path if hasattr(finder, "find_spec"))
    return bool(getattr(module, "__file__", None)) and not any(
        each.find_spec(package, None) for each in finders
    )


def _dumps(value: Any, is_copied: Callable[[ModuleType], bool]) -> tuple[bytes, list[ModuleType]]:
    """Also gives the modules that the other process has to import."""
    with _REGISTRY_LOCK, io.BytesIO() as file:
        pickler = _Pickler(file, is_copied)
        try:
            pickler.dump(value)
        finally:
            for module in pickler.registered:
                cloudpickle.unregister_pickle_by_value(module)
        return file.getvalue(), pickler.imported


class _Pickler(cloudpickle.Pickler):
    """cloudpickle copies the code of __main__. This extends that to other modules, and to cached code."""

    def __init__(self, file: io.BytesIO, is_copied: Callable[[ModuleType], bool]) -> None:
        super().__init__(file)
        self.registered: list[ModuleType] = []
        self.imported: list[ModuleType] = []
        self._is_copied = is_copied
        self._copied = dict.fromkeys(("__main__", *cloudpickle.list_registry_pickle_by_value()), True)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # cloudpickle may drop the file's name, which tracebacks need
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, functools.cached_property):  # it holds a lock before Python 3.12
            return type(value), (value.func,), {"attrname": value.attrname}
        if isinstance(value, _CachedFunction) and self._copies(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, ModuleType):
            self._copies(value.__name__)
        elif isinstance(value, type | FunctionType):
            self._copies(value.__module__)
        return super().reducer_override(value)

    def _copies(self, name: str) -> bool:
        """Whether this module's code is copied. Tells cloudpickle when it first meets such a one."""
        if name not in self._copied:
            module = sys.modules.get(name)
            self._copied[name] = module is None or self._is_copied(module)
            if module and self._copied[name] and module.__name__ == name:
                cloudpickle.register_pickle_by_value(module)
                self.registered.append(module)
            elif module:
                self.imported.append(module)
        return self._copied[name]


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


class _EitherPickle:
    """Unpickles as the first, or as the second where the first names code that is not there."""

    def __init__(self, first: bytes, second: bytes) -> None:
        self._pickles = first, second

    def __reduce__(self) -> tuple[Any, ...]:
        return _load_either, self._pickles


def _load_either(first: bytes, second: bytes) -> Any:
    try:
        return pickle.loads(first)
    except (ImportError, AttributeError):
        return pickle.loads(second)
