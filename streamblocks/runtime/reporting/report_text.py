"""A report as plain text."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from streamblocks._machine import usable_cores
from streamblocks._text import printable

_UNITS = {"db": "dB", "hz": "Hz", "ppm": "ppm"}  # by the last word of a key

Fields = Mapping[str, Any]
"""Those of a `Report`, with each block's as a mapping too."""
_ACRONYMS = ("nmse", "snr", "sinr", "sgcs", "dc")
_FEW_LATE = 0.001
_NOTABLE_STOLEN, _NOTABLE_OTHERS = 0.005, 0.1  # of the cores' time. The host pauses a core for milliseconds
_HARDLY_KEEPS_UP = 0.7  # the busy share above which a backlog clears slowly


def describe(report: Fields) -> str:
    sections = [_headline(report), _settings(report), _table(report), _summaries(report)]
    return "\n\n".join("\n".join(map(printable, lines)) for lines in sections if lines)


def duration(microseconds: float | None) -> str:
    if microseconds is None:
        return "-"
    if microseconds < 1e3:
        return f"{microseconds:.0f} us"
    return f"{microseconds / 1e3:.1f} ms" if microseconds < 1e6 else f"{microseconds / 1e6:,.1f} s"


def _headline(report: Fields) -> list[str]:
    where = f"{report['processes']} process{'es' * (report['processes'] != 1)}"
    opening = "Interrupted after " * report["interrupted"]
    lines = [
        f"{opening}{report['bursts']:,} bursts in {report['seconds']:.2f} s "
        f"({report['bursts_per_second']:,.0f} per second), {where}"
    ]
    if report["results"]:
        owner = f"{report['results_of']}: " if report["results_of"] else ""
        lines.append(owner + _values(report["results"]))
    losses = f"{report['dropped']:,} dropped"
    if report["deadline"] is not None:
        losses += f", {report['late']:,} late (deadline {duration(report['deadline'] * 1e6)})"
    latency = ", ".join(f"{name} {duration(value)}" for name, value in report["latency_us"].items())
    lines.append(f"Latency {latency}; {losses}")
    if report["stuck"]:
        lines.append(f"{report['stuck']} is stuck: it has not come back from a call")
    elif report["bottleneck"] and not report["stalled"]:
        busy = report["blocks"][report["bottleneck"]]["busy"]
        lines.append(f"Bottleneck: {report['bottleneck']} ({busy:.0%} busy)")
    if report["stalled"]:
        lines.append(f"{report['stalled']} stalled, so the frames that were still in flight are lost")
    if report["late"] and (causes := _outside_causes(report)):
        lines.append(f"Bursts may be late because {' and '.join(causes)}")
    if report["late"] > _FEW_LATE * report["bursts"] and report["bottleneck"]:
        lines.append(f"To be on time: {_remedy(report)}. --trace FILE shows where the time goes")
    return lines


def _outside_causes(report: Fields) -> list[str]:
    causes = []
    if report["cpu_stolen"] >= _NOTABLE_STOLEN:
        causes.append(f"this virtual machine's host took {report['cpu_stolen']:.1%} of the CPU time")
    if report["cpu_others"] >= _NOTABLE_OTHERS:
        causes.append(f"other programs used {report['cpu_others']:.0%} of the CPU time")
    return causes


def _remedy(report: Fields) -> str:
    name, cores = report["bottleneck"], usable_cores()
    if report["blocks"][name]["busy"] > _HARDLY_KEEPS_UP:
        return f"{name} can hardly keep up, so lower the rate, make it quicker or run replicas (--workers)"
    if report["processes"] > max(cores, 2):
        return "there are more processes than cores, so place blocks together (--fuse)"
    if report["late"] > report["bursts"] / 2:
        return "most bursts take longer than the deadline, so raise it (--deadline) or try --inline"
    return "keep other work off the graph's cores with --realtime-priority, or with --cores and --busy-poll"


def _settings(report: Fields) -> list[str]:
    return [f"{name}: {block['setting']}" for name, block in report["blocks"].items() if block["setting"]]


def _table(report: Fields) -> list[str]:
    rows = [("block", "frames", "busy", "queue", "dropped", "p50", "p99")]
    for name, block in report["blocks"].items():
        rows.append(
            (
                name if block["replicas"] == 1 else f"{name} x{block['replicas']}",
                f"{block['frames']:,}",
                f"{block['busy']:.0%}",
                f"{block['queue']['mean']:.1f}",
                f"{block['dropped']:,}",
                duration(block["latency_us"]["p50"]),
                duration(block["latency_us"]["p99"]),
            )
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]


def _summaries(report: Fields) -> list[str]:
    lines = []
    for name, block in report["blocks"].items():
        values = {**block["summary"], **({"unmatched": block["unmatched"]} if block["unmatched"] else {})}
        # Warnings were shown as they came, so here they are only counted.
        if isinstance(values.get("warnings"), list) and (count := len(values.pop("warnings"))):
            values["warnings"] = count
        if values:
            lines.append(f"{name}: {_values(values)}")
    return lines


def _values(values: dict[str, Any]) -> str:
    texts = {key: _value(str(key), value) for key, value in values.items()}
    for key in values:
        if isinstance(hertz := values.get(f"{key}_hz"), float) and key in texts:  # one figure in two units
            texts[key] += f" ({hertz:.1f} Hz)"
            del texts[f"{key}_hz"]
    return ", ".join(texts.values())


def _value(key: str, value: Any) -> str:
    words = " ".join(word.upper() if word in _ACRONYMS else word for word in key.split("_"))
    if isinstance(value, float):
        name, _, ending = words.rpartition(" ")
        unit = name and _UNITS.get(ending)
        return f"{name} {value:.1f} {unit}" if unit else f"{words} {value:.3g}"
    return f"{words} {value:,}" if type(value) is int else f"{words} {str(value)[:200]}"
