"""Sorts a sweep's points into what a figure or a table shows: a curve for each method or codec, in panels."""

import itertools
import re
from collections.abc import Mapping
from typing import NamedTuple

from streamblocks.errors import InputError
from streamblocks.experiments.points import METRICS, Point

X_AXES = ("snr_db", "pilot_length", "adc_bits")
_SIZE_OPTION = re.compile(r"[:,](bits|combination)=\d+")


class Panels(NamedTuple):
    """`curves` go by the channel, the rest of the setting and the metric, and then by one of `names`."""

    curves: dict[tuple[str, str, str], dict[str, list[Point]]]
    x: str
    values: list[float]
    names: list[str]
    labels: dict[str, str]


def curve_names(point: Point) -> tuple[str, str]:
    """The method or the codec, and the same without the option that sets a codec's size."""
    return point.feedback or point.method, _SIZE_OPTION.sub("", point.feedback).replace(
        ",", ":", 1
    ) or point.method


def arrange(
    points: list[Point],
    metric: str = "nmse_db",
    x: str | None = None,
    labels: Mapping[str, str] | None = None,
    *,
    for_table: bool = False,
) -> Panels:
    for name, given, known in (("metric", metric, METRICS), ("x axis", x or X_AXES[0], X_AXES)):
        if given not in known:
            raise InputError(f"unknown {name} {given!r}; choose from {', '.join(known)}")
    has_feedback, has_converter = (
        any(getattr(each, name) for each in points) for name in ("feedback", "adc_bits")
    )
    metrics = ["sgcs", "sum_rate"] if has_feedback and metric == "nmse_db" else [metric]
    by_bits = has_feedback and not for_table and x is None  # no two codecs would share a table's columns
    x = "feedback_bits" if by_bits else x or max(X_AXES, key=lambda name: len(_values(points, name)))
    curves: dict[tuple[str, str, str], dict[str, list[Point]]] = {}
    for point, shown in itertools.product(points, metrics):
        fixed = {"pilot_length": f"L = {point.pilot_length}", "snr_db": f"SNR {point.snr_db:g} dB"}
        if has_converter:
            fixed["adc_bits"] = f"{point.adc_bits}-bit ADC" if point.adc_bits else "ideal ADC"
        details = ", ".join([f"{point.matrix} pilots", *(text for name, text in fixed.items() if name != x)])
        if getattr(point, shown) is not None:
            panel = curves.setdefault(
                (point.channel + f", {point.method}" * has_feedback, details, shown), {}
            )
            panel.setdefault(curve_names(point)[by_bits], []).append(point)
    if not curves:
        hint = ": it needs a sweep with --timing" * (metric == "seconds_per_burst")
        raise InputError(f"no point has a {metric}, which leaves 0 panels{hint}")
    names = list(dict.fromkeys(curve_names(point)[by_bits] for point in points))
    return Panels(curves, x, _values(points, x), names, dict(labels or {}))


def _values(points: list[Point], field: str) -> list[float]:
    """Rising, with an ideal converter last."""
    values = {getattr(point, field) or 0 for point in points}
    return sorted(values, key=lambda value: (field == "adc_bits" and not value, value))
