"""A standard signal from its name and keys, as --signal takes them."""

import inspect
import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from streamblocks._checks import positive_number
from streamblocks.errors import InputError
from streamblocks.phy.ofdm.signal import OfdmSignal
from streamblocks.phy.ofdm.standards.carrier import BLOCK
from streamblocks.phy.ofdm.standards.lte_crs import AnyLteCell, lte_crs
from streamblocks.phy.ofdm.standards.nr_csirs import nr_csirs
from streamblocks.phy.ofdm.standards.nr_srs import nr_srs
from streamblocks.phy.ofdm.standards.nr_ssb import SUBCARRIERS, nr_ssb
from streamblocks.phy.receiver.resampling import WIDEST_BAND

SIGNALS: dict[str, Callable[..., OfdmSignal | AnyLteCell]] = {
    "nr-srs": nr_srs,
    "nr-csirs": nr_csirs,
    "nr-ssb": nr_ssb,
    "lte-crs": lte_crs,
}

FOUND_SIGNALS = ("lte-crs", "nr-ssb")

_LONGEST = 1000  # characters
_NOT_KEYS = ("sample_rate", "burst_symbols")
_COMMA_OUTSIDE_A_LIST = re.compile(r",(?![^\[]*\])")


@dataclass(frozen=True)
class UnknownCell:
    """A cell of which the receiver finds whatever the `keys` leave out, in a stream of this `sample_rate`."""

    name: str
    keys: dict[str, Any]
    sample_rate: float | None
    burst_symbols: int | None

    @property
    def is_nr(self) -> bool:
        return self.name == "nr-ssb"

    @property
    def channel_shape(self) -> tuple[int | None, int | None]:
        """The ports and the subcarriers, where the keys tell them."""
        if self.is_nr:
            return 1, SUBCARRIERS
        return self.keys.get("ports"), BLOCK * self.keys["prbs"] if "prbs" in self.keys else None

    def __str__(self) -> str:
        standard, keys = "NR" if self.is_nr else "LTE", dict(self.keys)
        cell = f"{standard} cell {keys.pop('cell')}" if "cell" in keys else f"any {standard} cell"
        return ", ".join([cell, *(f"{key}={value}" for key, value in keys.items())])


def parse_wanted(
    text: str,
    sample_rate: float | None = None,
    burst_symbols: int | None = None,
    *,
    with_defaults: bool = False,
) -> OfdmSignal | AnyLteCell | UnknownCell:
    """As `parse_signal`, for a receiver: the keys of lte-crs and nr-ssb have no defaults, but are found.

    `with_defaults` leaves lte-crs its defaults if it has `prbs`, so that its pilots are known beforehand.
    """
    name, keys = _name_and_keys(text)
    if name not in FOUND_SIGNALS or (with_defaults and "prbs" in keys):
        return parse_signal(text, sample_rate, burst_symbols)
    if name == "nr-ssb" and burst_symbols is not None:
        raise InputError("nr-ssb: a burst is one block, so --burst-symbols does not apply")
    least = {"cell": 0, "scs": 15} if name == "nr-ssb" else {"cell": 0, "prbs": 6}
    narrowest = signal_of(name, least | keys, None, burst_symbols)
    assert isinstance(narrowest, OfdmSignal) and narrowest.sample_rate
    band = narrowest.band * narrowest.sample_rate / narrowest.fft_size
    if sample_rate is not None and positive_number("the sample rate", sample_rate) * WIDEST_BAND < band:
        raise InputError(
            f"{name}: a sample rate of {sample_rate / 1e6:g} MHz is too low for {narrowest.band // BLOCK} "
            f"resource blocks, which span {band / 1e6:g} MHz"
        )
    return UnknownCell(name, keys, sample_rate, burst_symbols)


def parse_signal(
    text: str, sample_rate: float | None = None, burst_symbols: int | None = None
) -> OfdmSignal | AnyLteCell:
    """From "NAME:key=value,...". With no `sample_rate`, the signal has the usual one for its bandwidth."""
    return signal_of(*_name_and_keys(text), sample_rate, burst_symbols)


def _name_and_keys(text: str) -> tuple[str, dict[str, Any]]:
    if len(text) > _LONGEST:
        raise InputError(f"a signal's description has at most {_LONGEST} characters, not {len(text)}")
    name, _, pairs = text.partition(":")
    if name not in SIGNALS:
        raise InputError(f"unknown signal {name!r}; choose from {', '.join(SIGNALS)}")
    keys = [key for key in inspect.signature(SIGNALS[name]).parameters if key not in _NOT_KEYS]
    given: dict[str, Any] = {}
    for pair in filter(None, _COMMA_OUTSIDE_A_LIST.split(pairs)):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals:
            raise InputError(f"{name}: write key=value, and a list as key=[1,2], not {pair!r}")
        if (key := key.replace("-", "_")) not in keys:
            raise InputError(f"{name} has no key {key!r}; its keys are {', '.join(keys)}")
        if key in given:
            raise InputError(f"{name}: {key} is given twice")
        given[key] = _value(value)
    return name, given


def signal_of(
    name: str, given: dict[str, Any], sample_rate: float | None, burst_symbols: int | None
) -> OfdmSignal | AnyLteCell:
    keys = inspect.signature(SIGNALS[name]).parameters
    given = given if burst_symbols is None else given | {"burst_symbols": burst_symbols}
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
