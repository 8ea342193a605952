"""A sweep's unit of work: one method on some bursts of one point. Its outcome depends on nothing else."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from streamblocks.errors import InputError, StreamblocksError
from streamblocks.estimators import ChannelEstimator, NotSparseWarning
from streamblocks.experiments.bounds import BOUNDS, true_support_fit, unit_noise_bound, why_no_bound
from streamblocks.experiments.channels import CHUNK, NOISE_STREAM, Channels, Chunk
from streamblocks.experiments.methods import make_estimator
from streamblocks.phy import Pilots, beamforming_rate, normalised_error
from streamblocks.phy.metrics import energy
from streamblocks.phy.noise import complex_normal, noise_var_for_snr

RELEASE = version("streamblocks")

Outcome = dict[str, list[float]]
"""One value a burst under "error" and, where they apply, "beamforming_rate", "iterations" and "converged"."""


class Coordinates(NamedTuple):
    method: str
    channel: str
    matrix: str
    pilot_length: int
    snr_db: float


class Heard(NamedTuple):
    """A chunk of channels, and what the receiver gets from it."""

    chunk: Chunk
    received: np.ndarray
    noise_var: np.ndarray


@dataclass(frozen=True)
class Task:
    point: Coordinates
    channels: Channels
    release: str

    def pilots(self) -> Pilots:
        point, channels = self.point, self.channels
        return Pilots.draw(point.matrix, channels.antennas, point.pilot_length, channels.sweep.seed)

    def bursts(self, S: np.ndarray) -> Iterator[Heard]:
        """The noise depends on neither the method nor, up to its level, the SNR."""
        channels, sweep = self.channels, self.channels.sweep
        for start, chunk in zip(itertools.count(channels.start, CHUNK), channels.chunks(), strict=False):
            clean = chunk.H @ S.T
            noise_var = noise_var_for_snr(clean, self.point.snr_db)
            noise = complex_normal(np.random.default_rng([sweep.seed, NOISE_STREAM, start]), clean.shape)
            yield Heard(chunk, clean + np.sqrt(noise_var)[:, np.newaxis, np.newaxis] * noise, noise_var)


def plan_tasks(opened: list[Channels]) -> list[Task]:
    """Every task of the sweep, in a fixed order. Refuses now what would fail later."""
    sweep = opened[0].sweep
    tasks: list[Task] = []
    missing = {}
    for channels, matrix, length in itertools.product(opened, sweep.matrices, sweep.pilot_lengths):
        S = Pilots.draw(matrix, channels.antennas, length, sweep.seed).measurement
        for method in sweep.methods:
            if method in BOUNDS and (reason := why_no_bound(method, channels, length)):
                missing[method] = reason
                continue
            remembers = method not in BOUNDS and make_estimator(method, S, channels).stateful
            # A stream that is only right when it runs in order stays in one task.
            pieces = [channels] if remembers or channels.model == "fading" else list(channels.pieces())
            for snr_db in sweep.snr_db:
                point = Coordinates(method, channels.name, matrix, length, snr_db)
                tasks += (Task(point, piece, RELEASE) for piece in pieces)
    for method in missing.keys() - {task.point.method for task in tasks}:
        raise InputError(missing[method])
    return tasks


def run_task(task: Task) -> Outcome:
    if task.release != RELEASE:
        raise InputError(f"a worker has streamblocks {RELEASE}, and this is {task.release}")
    outcome: Outcome = {}
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotSparseWarning)  # the measured error says as much
        method, pilots = task.point.method, task.pilots()
        estimator = None if method in BOUNDS else make_estimator(method, pilots.measurement, task.channels)
        for heard in task.bursts(pilots.measurement):
            for name, values in _score(task, pilots, estimator, heard).items():
                outcome.setdefault(name, []).extend(np.asarray(values, float).tolist())
    return outcome


def _score(
    task: Task, pilots: Pilots, estimator: ChannelEstimator | None, heard: Heard
) -> dict[str, np.ndarray]:
    point, sweep, H = task.point, task.channels.sweep, heard.chunk.H
    if point.method == "crb":
        return {
            "error": unit_noise_bound(pilots, heard.chunk, sweep.keep_beams) * heard.noise_var / energy(H)
        }

    scores = {}
    if estimator is None:
        estimate = true_support_fit(pilots.measurement, heard.received, H, sweep.keep_beams)
    else:
        if sweep.tell_noise:
            calls = map(estimator.estimate_bursts, heard.received[:, np.newaxis], heard.noise_var.tolist())
            results = list(calls)
        else:
            results = [estimator.estimate_bursts(heard.received)]
        estimate = np.concatenate([result.channel for result in results])
        scores["iterations"] = np.concatenate([result.iterations for result in results])
        scores["converged"] = np.concatenate([result.converged for result in results])
    if not np.isfinite(estimate).all():
        raise StreamblocksError(f"an estimate holds NaN or infinity at {point._asdict()}")
    scores["error"] = normalised_error(estimate, H)
    scores["beamforming_rate"] = beamforming_rate(
        estimate, H, point.snr_db, point.pilot_length, sweep.coherence
    )
    return scores
