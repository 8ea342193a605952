"""The warnings of a sweep's methods. Those that differ only in their figures are of one kind."""

import re
import warnings
from collections.abc import Iterable

from streamblocks._text import printable
from streamblocks.estimators import EstimateWarning

_MOST_KINDS = 8  # for a point, so that a method with a new message in each burst cannot swell the results
_FIGURE = re.compile(r"-?\d+(\.\d+)?(e[+-]?\d+)?")


def first_of_each_kind(messages: Iterable[object]) -> tuple[str, ...]:
    kinds: dict[str, str] = {}
    for message in (printable(str(each)) for each in messages):
        kinds.setdefault(_FIGURE.sub("", message), message)
    return tuple(kinds.values())[:_MOST_KINDS]


class Notices:
    """Shows each kind once, with the point at which it first came."""

    def __init__(self) -> None:
        self._shown: set[str] = set()

    def show(self, point: object, messages: Iterable[str]) -> None:
        """`point` has the fields of `Coordinates`."""
        for message in messages:
            if (kind := _FIGURE.sub("", message)) not in self._shown:
                self._shown.add(kind)
                where = "{0.method} on {0.channel}, {0.pilot_length} {0.matrix} pilots, {0.snr_db:g} dB"
                where += ", {0.adc_bits} bits" * bool(getattr(point, "adc_bits", 0))
                warnings.warn(f"{message} (first with {where.format(point)})", EstimateWarning, stacklevel=2)
