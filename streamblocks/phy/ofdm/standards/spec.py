"""A standard signal from its name and keys, as --signal takes them."""

import inspect
import json
import re
from collections.abc import Callable
from typing import Any

from streamblocks.errors import InputError
from streamblocks.phy.ofdm.signal import OfdmSignal
from streamblocks.phy.ofdm.standards.lte_crs import AnyLteCell, lte_crs
from streamblocks.phy.ofdm.standards.nr_csirs import nr_csirs
from streamblocks.phy.ofdm.standards.nr_srs import nr_srs

SIGNALS: dict[str, Callable[..., OfdmSignal | AnyLteCell]] = {
    "nr-srs": nr_srs,
    "nr-csirs": nr_csirs,
    "lte-crs": lte_crs,
}

_LONGEST = 1000  # characters
_NOT_KEYS = ("sample_rate", "burst_symbols")
_COMMA_OUTSIDE_A_LIST = re.compile(r",(?![^\[]*\])")


def parse_signal(
    text: str, sample_rate: float | None = None, burst_symbols: int | None = None
) -> OfdmSignal | AnyLteCell:
    """From "NAME:key=value,...". With no `sample_rate`, the signal has the usual one for its bandwidth."""
    if len(text) > _LONGEST:
        raise InputError(f"a signal's description has at most {_LONGEST} characters, not {len(text)}")
    name, _, pairs = text.partition(":")
    if name not in SIGNALS:
        raise InputError(f"unknown signal {name!r}; choose from {', '.join(SIGNALS)}")
    keys = {
        key: each for key, each in inspect.signature(SIGNALS[name]).parameters.items() if key not in _NOT_KEYS
    }
    given: dict[str, Any] = {} if burst_symbols is None else {"burst_symbols": burst_symbols}
    for pair in filter(None, _COMMA_OUTSIDE_A_LIST.split(pairs)):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals:
            raise InputError(f"{name}: write key=value, and a list as key=[1,2], not {pair!r}")
        if (key := key.replace("-", "_")) not in keys:
            raise InputError(f"{name} has no key {key!r}; its keys are {', '.join(keys)}")
        if key in given:
            raise InputError(f"{name}: {key} is given twice")
        given[key] = _value(value)
    if missing := [key for key, each in keys.items() if each.default is each.empty and key not in given]:
        raise InputError(f"{name} needs {' and '.join(missing)}, as in {name}:{missing[0]}=N")
    try:
        return SIGNALS[name](sample_rate=sample_rate, **given)
    except InputError as error:
        error.args = (f"{name}: {error}",)
        raise


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text
