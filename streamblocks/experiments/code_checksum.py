"""Tells whether a user's method is still the one that a stored sweep was run with."""

from __future__ import annotations

import contextlib
import dis
import functools
import hashlib
import sys
from collections.abc import Iterator, Mapping
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from streamblocks.runtime.planning.pickling import is_users_module

# What Python itself adds to a class, or what changes when the class merely moves.
_BOOKKEEPING = {"__module__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl", "__annotations__"}


def code_checksum(root: Any) -> str:
    """The SHA-256 of the user's code and of the values that it refers to, the same in every process.

    Installed code counts by its name, and an object of an installed class by that class alone.
    """
    digest, waiting = hashlib.sha256(), [root]
    visited: dict[int, tuple[int, Any]] = {}  # holds each value, so that its id is not used again
    while waiting:
        value = waiting.pop()
        if isinstance(value, str | bytes | Number | PurePath | range | None):
            digest.update(repr(value).encode(errors="backslashreplace") + b"\0")
        elif isinstance(value, tuple):  # whether two equal tuples are one object is the compiler's choice
            waiting += *value, len(value)
        elif id(value) in visited:
            waiting.append(visited[id(value)][0])
        else:
            visited[id(value)] = len(visited), value
            waiting.append(tuple(_parts(value)))
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[Any]:
    yield type(value).__name__
    if isinstance(value, np.ndarray | np.generic):
        yield value.shape, value.dtype.str
        yield value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, Mapping):
        yield from value.items()
    elif isinstance(value, list):
        yield from value
    elif isinstance(value, set | frozenset):
        yield from sorted(map(code_checksum, filter(np.isscalar, value)))
    elif isinstance(value, ModuleType):
        yield Path(str(value.__file__)).read_bytes() if is_users_module(value) else value.__name__
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_consts, value.co_names
    elif isinstance(value, FunctionType | type) and not _is_users(value):
        yield value.__module__, value.__qualname__, getattr(value, "__wrapped__", None)
    elif isinstance(value, FunctionType):
        yield value.__code__, value.__defaults__, value.__kwdefaults__, vars(value)
        for cell in value.__closure__ or ():
            with contextlib.suppress(ValueError):  # a variable that has no value yet
                yield cell.cell_contents
        yield tuple(map(value.__globals__.get, _global_names(value.__code__)))
    elif isinstance(value, type):
        yield value.__bases__, {name: each for name, each in vars(value).items() if name not in _BOOKKEEPING}
    elif isinstance(value, functools.partial):
        yield value.func, value.args, value.keywords
    elif isinstance(value, MethodType):
        yield value.__func__, value.__self__
    elif _is_users(type(value)) or type(value).__name__ in ("Namespace", "SimpleNamespace"):
        yield type(value), getattr(value, "__dict__", None)
    else:  # a ufunc, or a wrapper: a cache, a compiled function, a property
        inner = (getattr(value, name, None) for name in ("__name__", "__wrapped__", "fget", "func"))
        yield from (each for each in inner if isinstance(each, str | FunctionType))


def _is_users(code: Any) -> bool:
    module = sys.modules.get(code.__module__)
    return module is None or code.__module__ == "__main__" or is_users_module(module)


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
