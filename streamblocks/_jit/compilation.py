"""The one way kernels are compiled: cached on disk, free of the GIL, and announced when it takes time.

Import this only from kernel modules, so that numba loads only in processes that run one.
"""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache, NullCache
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.core.types import unliteral

from streamblocks._text import note
from streamblocks.errors import InputError

_SECONDS_BETWEEN_NOTICES = 5
_config: Any = numba.config
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Reordering lets sums vectorise. The flags that assume away NaN and infinity stay off.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


def kernel(function: Callable[..., Any]) -> Any:
    """Decorate a function to be compiled by numba on first use."""
    return _cached(function, "any", _Cache)


def routine(function: Callable[..., Any]) -> Any:
    """Decorate a part of a `kernel`. Only compiled code calls it, which saves much of the time to compile."""
    return _inner(function, pipeline_class=_CompactCompiler)


def step(function: Callable[..., Any], *, inline: bool = True) -> Any:
    """Decorate a part of a `kernel` or an `entry_point` that allocates nothing."""
    return _inner(function, forceinline=inline, **_BARE)


def _inner(function: Callable[..., Any], **options: Any) -> Any:
    options["no_cpython_wrapper"] = True
    dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
    if resolve := getattr(dispatcher, "get_call_template", None):
        # numba would compile one more copy for each constant that an argument starts out as,
        # which costs DC-GPSR a tenth more time to compile.
        dispatcher.get_call_template = lambda kinds, named: resolve([*map(unliteral, kinds)], named)
    return dispatcher


def shared_step(function: Callable[..., Any]) -> Any:
    """A `step` that is too large to copy into each of its callers."""
    return step(function, inline=False)


def entry_point(function: Callable[..., Any], signature: tuple[Any, ...], label: str) -> Callable[..., Any]:
    """Compile, or load, a function made of `step`s for one signature, which `label` names.

    It loads and is called faster than a `kernel`, but nothing checks the types of its arguments.
    """
    if _config.DISABLE_JIT:
        raise InputError("this method runs only compiled: unset NUMBA_DISABLE_JIT")
    return _cached(function, label, _SelfContainedCache, **_BARE).compile(signature)


class _CompactLower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


@register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(NativeLowering):
    _name = f"{__name__}.compact_lowering"
    lowering_class = _CompactLower


class _CompactCompiler(CompilerBase):
    """Steps are vectorised by hand. Telling LLVM not to unroll them again saves a third of compiling."""

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_CompactLowering if run is NativeLowering else run, why) for run, why in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


# No reference counting: `_SelfContainedCache` does not load the library that does it.
_BARE: dict[str, Any] = {"_nrt": False, "pipeline_class": _CompactCompiler}


class _Cache(FunctionCache):
    """A damaged file or a full disk costs a compilation, not the run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._load(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def _load(self, signature: Any, context: Any) -> Any:
        return super().load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, result)


class _SelfContainedCache(_Cache):
    def _load(self, signature: Any, context: Any) -> Any:
        # numba's own loader first imports its whole library and scipy, which this code never calls.
        # Going without takes a warm start from 0.9 s to 0.6 s.
        return self._load_overload(signature, context)


def _cached(function: Any, label: str, cache_type: type[_Cache], **options: Any) -> Any:
    # numba notices changes only in the function's own file, and names cache files after the function.
    named = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    functools.update_wrapper(named, function)
    named.__qualname__ += f"_{label}_{_source_digest(function.__module__)}"
    dispatcher: Any = numba.njit(**_OPTIONS, **options)(named)
    dispatcher._cache = _open_cache(named, cache_type)
    return dispatcher


@functools.cache
def _source_digest(module: str) -> str:
    """Changes with the source of a module, and of the modules of its package that it draws on."""
    package = module.partition(".")[0]
    found, waiting = {module, __name__}, [module]
    while waiting:
        for value in list(vars(sys.modules[waiting.pop()]).values()):
            origin = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
            if origin in sys.modules and origin not in found and origin.partition(".")[0] == package:
                found.add(origin)
                waiting.append(origin)
    digest = hashlib.sha256()
    for name in sorted(found):
        with contextlib.suppress(OSError):
            digest.update(Path(getattr(sys.modules[name], "__file__", None) or "").read_bytes())
    return digest.hexdigest()[:12]


def _open_cache(function: Callable[..., Any], cache_type: type[_Cache]) -> Any:
    with contextlib.suppress(RuntimeError):  # neither the install nor the user's cache directory is writable
        return cache_type(function)
    configured = _config.CACHE_DIR
    _config.CACHE_DIR = _private_cache_directory()
    try:
        return cache_type(function)
    except RuntimeError:
        return NullCache()
    finally:
        _config.CACHE_DIR = configured


def _private_cache_directory() -> str:
    """A directory under TMPDIR that only this user can write, since cached code gets run; or ""."""
    if not hasattr(os, "getuid"):
        return ""
    try:
        directory = Path(tempfile.gettempdir()) / f"streamblocks-kernels-{os.getuid()}"
        directory.mkdir(mode=0o700, exist_ok=True)
        status = directory.lstat()
    except OSError:
        return ""
    return str(directory) if status.st_uid == os.getuid() and not status.st_mode & 0o077 else ""


class _CompileNotice(event.Listener):
    """Says that compiling has begun, and every few seconds that it goes on."""

    _began = _spoke = 0.0
    _done = 0

    def on_start(self, compiling: Any) -> None:
        if not self._began and self._is_ours(compiling):
            self._began = time.monotonic()
            self._say("compiling kernels; later runs use the cache")

    def on_end(self, compiling: Any) -> None:
        if self._is_ours(compiling):
            self._done += 1
            if (now := time.monotonic()) > self._spoke + _SECONDS_BETWEEN_NOTICES:
                self._say(f"still compiling: {self._done} functions done in {now - self._began:.0f} s")

    def _is_ours(self, compiling: Any) -> bool:
        return compiling.data["dispatcher"].py_func.__module__.startswith("streamblocks.")

    def _say(self, text: str) -> None:
        self._spoke = time.monotonic()
        note(text)


event.register("numba:compile", _CompileNotice())
