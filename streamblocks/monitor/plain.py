"""Whatever blocks give, as bounded text and as values that JSON can hold."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import islice
from typing import Any

from streamblocks._text import printable

_MAX_CHARACTERS = 300
_MAX_PAIRS = 12


def text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    whole = f"{value:,}" if type(value) is int else str(value)
    start = whole[:_MAX_CHARACTERS]
    return (start if start.isprintable() else printable(start)) + "…" * (len(whole) > len(start))


def pairs(values: Mapping[Any, Any]) -> list[tuple[str, str]]:
    shown = [(text(key), text(value)) for key, value in islice(values.items(), _MAX_PAIRS)]
    return [*shown, ("…", f"{len(values) - len(shown):,} more")] if len(values) > len(shown) else shown


def finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
