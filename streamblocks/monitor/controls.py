"""One control for each live parameter of a run."""

from __future__ import annotations

import json
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamblocks.block import Block, Source
from streamblocks.blocks.estimator import Estimator
from streamblocks.blocks.feedback import Precoder
from streamblocks.blocks.rate_evaluator import RateEvaluator
from streamblocks.errors import InputError
from streamblocks.monitor.plain import text
from streamblocks.runtime.planning.plan import Plan
from streamblocks.runtime.supervision.settings import apply_settings
from streamblocks.runtime.supervision.supervisor import Supervisor

# For each type of control: the values that it takes, and their name.
_TYPES: dict[str, tuple[tuple[type, ...], str]] = {
    "switch": ((bool,), "true or false"),
    "number": ((int, float), "a number"),
    "text": ((str,), "text"),
    "json": ((type(None), list, dict, bool, int, float, str), "JSON"),
}
_MAX_VALUE_CHARACTERS = 1000
_WITHOUT_SPARSITY = ("auto", "sbl", "ls", "lmmse", "window", "gpsr", "ista", "scampi")
_OF_ALL_USERS = ("snr_db", "bits", "sparsity")


@dataclass
class _Control:
    """`blocks` move together. `blank` says what None means, where None is allowed."""

    blocks: list[str]
    parameter: str
    type: str
    blank: str | None


class Controls:
    def __init__(self, run: Supervisor) -> None:
        self._run = run
        self._controls = _controls_of(run.plan)
        self._one_at_a_time = threading.Lock()

    def read(self) -> list[dict[str, Any]]:
        readings = []
        for control in self._controls:
            value = _value(self._run.plan.blocks[control.blocks[0]], control.parameter)
            shown = text(value) if _type_of(value) == "fixed" else value
            readings.append(vars(control) | {"value": shown})
        return readings

    def set(self, block: str, parameter: str, value: Any) -> None:
        run = self._run
        if not run.flowing.is_set() or run.over.is_set():
            raise InputError("the flowgraph is not running")
        control = next((c for c in self._controls if block in c.blocks and c.parameter == parameter), None)
        if control is None or control.type not in _TYPES:
            raise InputError(f"there is no control for {parameter!r} of {block!r}")
        # Many a live parameter is a bare attribute, and text in place of its number would fail the run.
        types, wanted = _TYPES[control.type]
        if type(value) not in types and not (value is None and control.blank):
            raise InputError(f"{parameter} must be {wanted}, not {json.dumps(value)}")
        blocks = {name: run.plan.blocks[name] for name in control.blocks}
        try:
            if type(value) is int and isinstance(_value(blocks[block], parameter), float):
                value = float(value)  # JSON writes 2.0 as 2
            with self._one_at_a_time:
                apply_settings(blocks, None, {parameter: value}, run)
        except Exception as error:  # a user's setter may refuse with any error
            raise InputError(text(str(error) or type(error).__name__)) from None


def _controls_of(plan: Plan) -> list[_Control]:
    controls: dict[tuple[str, str], _Control] = {}
    noise_before: dict[str, set[str]] = {name: set() for name in plan.blocks}
    for edge in plan.edges:  # in the order of the blocks, so a producer's set is complete
        noise_before[edge.consumer] |= noise_before[edge.producer]
        if "snr_db" in (block := plan.blocks[edge.producer]).live and not isinstance(block, RateEvaluator):
            noise_before[edge.consumer].add(edge.producer)
    has_users = any(isinstance(block, Precoder) for block in plan.blocks.values())
    for name, block in plan.blocks.items():
        for parameter in block.live:
            if isinstance(block, Estimator) and parameter == "sparsity" and not _uses_sparsity(block):
                continue
            if has_users and (shared := _set_alike(controls.values(), plan, block, parameter)):
                shared.blocks.append(name)
                continue
            if isinstance(block, RateEvaluator) and parameter == "snr_db" and len(noise_before[name]) == 1:
                (noise,) = noise_before[name]
                # An evaluator that was given another SNR than its link is meant to differ.
                if _value(plan.blocks[noise], parameter) == block.snr_db:
                    controls[noise, parameter].blocks.append(name)
                    continue
            blank = _blank(block, parameter)
            kind = "number" if blank else _type_of(_value(block, parameter))
            controls[name, parameter] = _Control([name], parameter, kind, blank)
    return list(controls.values())


def _set_alike(controls: Iterable[_Control], plan: Plan, block: Block, parameter: str) -> _Control | None:
    """Users that start with the same SNR or the same bits share one knob, with the base station."""
    for control in controls:
        if control.parameter == parameter in _OF_ALL_USERS and _value(
            plan.blocks[control.blocks[0]], parameter
        ) == _value(block, parameter):
            return control
    return None


def _uses_sparsity(block: Estimator) -> bool:
    return block.method not in _WITHOUT_SPARSITY and block._stream.takes_sparsity


def _blank(block: Block, parameter: str) -> str | None:
    if isinstance(block, Source) and parameter == "rate":
        return "unpaced"
    return "auto" if isinstance(block, Estimator) and parameter == "sparsity" else None


def _value(block: Block, parameter: str) -> Any:
    value = getattr(block, parameter, None)
    return value.item() if isinstance(value, np.generic) else value


def _type_of(value: Any) -> str:
    """What a field cannot hold, such as an array, is "fixed": shown but not set."""
    try:
        if len(json.dumps(value)) > _MAX_VALUE_CHARACTERS:
            return "fixed"
    except (TypeError, ValueError):
        return "fixed"
    return next((name for name, (types, _) in _TYPES.items() if type(value) in types), "json")
