"""The one way kernels are compiled: cached on disk, free of the GIL, and announced when it takes time.

Import this only from kernel modules, so that numba loads only in processes that run one.
"""

import contextlib
import functools
import gc
import hashlib
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.core.types import unliteral

from streamblocks._jit.cache import KernelCache, SelfContainedCache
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
    return _cached(function, "any", KernelCache)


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
    return _cached(function, label, SelfContainedCache, **_BARE).compile(signature)


class _CompactLower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


class _LinkOnlyLibrary(JITCodeLibrary):
    """For a function that only compiled code calls. Its callers hold a copy, so it needs no machine code."""

    codegen: Any = SimpleNamespace(set_env=lambda name, environment: None)  # only Python objects need one

    def _optimize_functions(self, module: Any) -> None:
        # numba sets up its passes anew for each function, even for one that is only declared.
        defined = [function for function in module.functions if not function.is_declaration]
        module.data_layout = self._codegen._data_layout
        super()._optimize_functions(SimpleNamespace(functions=defined))

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


@register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(NativeLowering):
    _name = f"{__name__}.compact_lowering"
    lowering_class = _CompactLower

    def run_pass(self, state: Any) -> bool:
        if state.flags.no_cpython_wrapper:
            state.library = _LinkOnlyLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return bool(super().run_pass(state))


class _CompactCompiler(CompilerBase):
    """Steps are vectorised by hand. Telling LLVM not to unroll them again saves a third of compiling."""

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_CompactLowering if run is NativeLowering else run, why) for run, why in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


# No reference counting: `SelfContainedCache` does not load the library that does it.
_BARE: dict[str, Any] = {"_nrt": False, "pipeline_class": _CompactCompiler}


def _cached(function: Any, label: str, cache_type: type[KernelCache], **options: Any) -> Any:
    # numba notices changes only in the function's own file, and names cache files after the function.
    named = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    functools.update_wrapper(named, function)
    named.__qualname__ += f"_{label}_{_source_digest(function.__module__)}"
    dispatcher: Any = numba.njit(**_OPTIONS, **options)(named)
    if _config.DISABLE_JIT:
        return dispatcher
    cache, compile_or_load = cache_type(named), dispatcher.compile

    def compile_for(signature: Any) -> Any:
        with global_compiler_lock, contextlib.ExitStack() as cleanup:
            cleanup.callback(cache.unlock)
            if gc.isenabled():  # searching the compiler's many live objects takes an eighth of the time
                gc.disable()
                cleanup.callback(gc.enable)
            return compile_or_load(signature)

    dispatcher._cache, dispatcher.compile = cache, compile_for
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


def calling_on_compile(action: Callable[[], None]) -> contextlib.AbstractContextManager[Any]:
    """Within this context, `action` is called before each function that is compiled and not loaded."""

    class Listener(event.Listener):
        def on_start(self, compiling: Any) -> None:
            action()

        def on_end(self, compiling: Any) -> None:
            pass

    return event.install_listener("numba:compile", Listener())  # type: ignore[no-any-return]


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
