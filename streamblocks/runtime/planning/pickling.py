"""Packs blocks for another process, classes included where that process could not import them."""

from __future__ import annotations

import io
import sys
import threading
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from streamblocks.errors import WiringError
from streamblocks.runtime.planning.plan import StageSpec

_REGISTRY_LOCK = threading.Lock()


def pickle_spec(spec: StageSpec) -> bytes:
    try:
        return _dumps(spec)
    except Exception:
        for name, block in spec.blocks.items():
            try:
                _dumps(block)
            except Exception as error:
                raise WiringError(
                    f"{name} cannot be sent to its process ({error}): open files, sockets and locks in start"
                ) from None
        raise


def _dumps(value: Any) -> bytes:
    with _REGISTRY_LOCK, io.BytesIO() as file:
        pickler = _Pickler(file)
        try:
            pickler.dump(value)
        finally:
            for module in pickler.registered:
                cloudpickle.unregister_pickle_by_value(module)
        return file.getvalue()


class _Pickler(cloudpickle.Pickler):
    """cloudpickle copies the classes of __main__. This extends that to any module loaded by its path."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.registered: list[ModuleType] = []
        self._seen = {"__main__", *cloudpickle.list_registry_pickle_by_value()}

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType) and (name := value.__module__) not in self._seen:
            self._seen.add(name)
            module = sys.modules.get(name)
            if module and getattr(module, "__file__", None) and not _importable(name.partition(".")[0]):
                cloudpickle.register_pickle_by_value(module)
                self.registered.append(module)
        return super().reducer_override(value)


def _importable(package: str) -> bool:
    return any(finder.find_spec(package, None) for finder in sys.meta_path if hasattr(finder, "find_spec"))
