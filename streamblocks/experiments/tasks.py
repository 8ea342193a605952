"""A sweep's unit of work: one method on some bursts of one point. Its outcome depends on nothing else."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from streamblocks._checks import finite_array
from streamblocks.errors import InputError, StreamblocksError
from streamblocks.estimation.warning_log import caught_warnings
from streamblocks.estimators import BurstEstimates, ChannelEstimator, create
from streamblocks.estimators.function import keywords_of
from streamblocks.estimators.outside import may_keep_state
from streamblocks.estimators.registry import Method
from streamblocks.experiments.bounds import BOUNDS, true_support_fit, unit_noise_bound, why_no_bound
from streamblocks.experiments.channels import CHUNK, IMPAIRMENT_STREAM, NOISE_STREAM, Channels
from streamblocks.experiments.feedback_loop import CodecChoice, FeedbackLoop, sweep_codecs
from streamblocks.experiments.matrices import Matrix, open_matrices, sweep_pilots
from streamblocks.experiments.methods import make_estimator, sweep_methods
from streamblocks.experiments.notices import first_of_each_kind
from streamblocks.experiments.points import Coordinates, Outcome
from streamblocks.phy import Pilots, received_to_antennas, received_to_beamspace
from streamblocks.phy.metrics import energy, scores
from streamblocks.phy.noise import complex_normal, noise_var_for_snr
from streamblocks.phy.pilots import EVERY_PORT
from streamblocks.phy.predictions import Predictions
from streamblocks.phy.quantiser import quantise

RELEASE = version("streamblocks")


class Chunk(NamedTuple):
    """Beamspace channels, and what the receiver gets through them."""

    H: np.ndarray
    received: np.ndarray
    noise_var: np.ndarray
    seq: range


@dataclass(frozen=True, slots=True)
class Task:
    """numbers: how many task numbers it takes in the journal of an earlier release
    horizon: how many bursts ahead the method predicts. So many go unscored at the start
    warnings: what is known to be wrong with the pilots before it runs
    codec: of the point's feedback
    """

    point: Coordinates
    method: Method | str
    channels: Channels
    matrix: Matrix
    release: str
    numbers: int = 1
    horizon: int = 0
    warnings: tuple[str, ...] = ()
    impairment: Callable[..., Any] | None = None
    codec: CodecChoice | None = None

    @property
    def samples(self) -> int:
        """How many bursts it scores."""
        return self.channels.stop - self.channels.start - self.horizon

    def pilots(self) -> Pilots:
        return sweep_pilots(self.channels, self.point.matrix, self.matrix, self.point.pilot_length)

    def bursts(self, pilots: Pilots) -> Iterator[Chunk]:
        """The noise depends on neither the method nor, up to its level, the SNR."""
        channels = self.channels
        for start, H in zip(itertools.count(channels.start, CHUNK), channels.chunks(), strict=False):
            seq = range(start, start + len(H))
            clean = pilots._received_through(H, seq, pilots.measurement.mT)
            noise_var = noise_var_for_snr(clean, self.point.snr_db)
            noise = complex_normal(np.random.default_rng([channels.seed, NOISE_STREAM, start]), clean.shape)
            received = clean + np.sqrt(noise_var)[:, np.newaxis, np.newaxis] * noise
            if self.impairment or self.point.adc_bits:
                Y = received_to_antennas(received, channels.model.rx_array)
                if self.impairment:
                    Y = _impaired(self.impairment, Y, [channels.seed, IMPAIRMENT_STREAM, start])
                received = received_to_beamspace(quantise(Y, self.point.adc_bits), channels.model.rx_array)
            yield Chunk(H, received, noise_var, seq)


def _impaired(impairment: Callable[..., Any], bursts: np.ndarray, seed: list[int]) -> np.ndarray:
    told = {"rng": np.random.default_rng(seed)} if "rng" in keywords_of(impairment) else {}
    for Y in bursts:
        if (result := finite_array("the impairment's result", impairment(Y.copy(), **told))).shape != Y.shape:
            raise InputError(f"the impairment must return a burst {Y.shape}, but it gave {result.shape}")
        Y[...] = result
    return bursts


def plan_tasks(opened: list[Channels], matrices: dict[str, Matrix] | None = None) -> list[Task]:
    """Every task of the sweep, in a fixed order. Refuses now what would fail later."""
    given = opened[0].sweep
    methods, matrices = sweep_methods(given), matrices or open_matrices(given)
    codecs = sweep_codecs(given)
    # Every task carries the sweep, so that is left without the user's code and arrays.
    names = [each.name for each in opened]
    sweep = replace(
        given,
        methods=list(methods),
        matrices=list(matrices),
        channels=names,
        feedback=list(codecs),
        impairment=None,
    )
    opened = [replace(each, sweep=sweep) for each in opened]
    tasks: list[Task] = []
    missing = {}
    for channels, (label, codec) in itertools.product(opened, codecs.items()):
        FeedbackLoop(label, codec, channels)
    for channels, (name, matrix), length in itertools.product(opened, matrices.items(), sweep.pilot_lengths):
        if isinstance(matrix, str) and matrix == EVERY_PORT and length != sweep.pilot_lengths[0]:
            continue
        pilots = sweep_pilots(channels, name, matrix, length)
        of_pilots = _pilot_warnings(pilots)
        for label, method in methods.items():
            if method in BOUNDS and codecs:
                raise InputError(f"{label} is a bound, and has no estimate to feed back")
            if method in BOUNDS and (reason := why_no_bound(str(method), channels, length)):
                missing[label] = reason
                continue
            with caught_warnings():  # the task will give them again
                estimator = None if method in BOUNDS else make_estimator(method, pilots, channels)
            known = of_pilots if estimator else ()
            horizon = estimator._horizon if estimator else 0
            if horizon >= channels.stop:
                raise InputError(
                    f"{label} predicts {horizon} bursts ahead, so it needs over {horizon} samples"
                )
            pieces, numbers = ([channels], 1) if horizon or codecs else _split(channels, estimator)
            for snr_db, feedback, bits in itertools.product(sweep.snr_db, codecs or [""], sweep.adc_bits):
                point = Coordinates(label, channels.name, name, pilots.length, snr_db, feedback, bits)
                shared = matrix, RELEASE, numbers, horizon, known, given.impairment, codecs.get(feedback)
                tasks += (Task(point, method, piece, *shared) for piece in pieces)
    for label in missing.keys() - {task.point.method for task in tasks}:
        raise InputError(missing[label])
    return tasks


def _pilot_warnings(pilots: Pilots) -> tuple[str, ...]:
    """Looking at flat pilots takes as long as a quick method's task, so it is done once for all methods."""
    if pilots.band:
        return ()
    with caught_warnings() as caught:
        create("ls", pilots)
    return first_of_each_kind(warning for warning, *_ in caught)


def _split(channels: Channels, estimator: ChannelEstimator | None) -> tuple[list[Channels], int]:
    """The bursts of a point's tasks, and the `numbers` of each. What must run in order stays in one task."""
    if channels.model.is_correlated or (estimator is not None and estimator.stateful):
        return [channels], 1
    pieces = list(channels.pieces())
    if estimator is not None and may_keep_state(estimator):
        return [channels], len(pieces)  # stored journals have a number for each piece of such a point
    return pieces, 1


def run_task(task: Task) -> Outcome:
    if task.release != RELEASE:
        raise InputError(f"a worker has streamblocks {RELEASE}, and this is {task.release}")
    outcome: Outcome = {}
    with threadpool_limits(1), caught_warnings() as caught:
        loop = task.codec and FeedbackLoop(task.point.feedback, task.codec, task.channels)
        users = [_scored_chunks(replace(task, channels=user)) for user in task.channels.each_user()]
        for of_users in zip(*users, strict=True):
            truths, estimates, scored = zip(*of_users, strict=True)
            figures = {name: np.mean([each[name] for each in scored], axis=0) for name in scored[0]}
            if loop:
                figures |= loop.scores(estimates, truths, task.point.snr_db)
            for name, values in figures.items():
                outcome.setdefault(name, []).extend(np.asarray(values, float).tolist())
    if messages := first_of_each_kind([*task.warnings, *(warning for warning, *_ in caught)]):
        outcome["warnings"] = list(messages)
    return outcome


def _scored_chunks(task: Task) -> Iterator[tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]]:
    """One user's beamspace channels, their estimates, and the figures of those."""
    method, pilots = task.method, task.pilots()
    estimator = None if method in BOUNDS else make_estimator(method, pilots, task.channels)
    if estimator and task.channels.sweep.timing:
        estimator.warm_up(np.complex128)
        estimator.reset()
    predictions = Predictions(task.horizon)
    for chunk in task.bursts(pilots):
        yield chunk.H, *_score(task, pilots, estimator, predictions, chunk)


def _score(
    task: Task, pilots: Pilots, estimator: ChannelEstimator | None, predictions: Predictions, chunk: Chunk
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    point, channels, sweep = task.point, task.channels, task.channels.sweep
    H = channels.as_scored(chunk.H)
    if task.method == "crb":
        bound = unit_noise_bound(channels, pilots, chunk.seq, chunk.H)
        return np.empty(0), {"error": bound * chunk.noise_var / energy(H)}

    counts = {}
    if estimator is None:
        estimate = true_support_fit(channels, pilots, chunk.seq, chunk.H, chunk.received)
    else:

        def estimated(bursts: slice, noise_var: float | None) -> BurstEstimates:
            return estimator._estimate_stream(chunk.received[bursts], noise_var, chunk.seq[bursts])

        started = time.perf_counter()
        if sweep.tell_noise:
            results = [estimated(slice(at, at + 1), told) for at, told in enumerate(chunk.noise_var.tolist())]
        else:
            results = [estimated(slice(None), None)]
        if sweep.timing:
            counts["seconds"] = np.full(len(H), (time.perf_counter() - started) / len(H))
        estimate = np.concatenate([result.channel for result in results])
        counts["iterations"] = np.concatenate([result.iterations for result in results])
        counts["converged"] = np.concatenate([result.converged for result in results])
    if not np.isfinite(estimate).all():
        raise StreamblocksError(f"an estimate holds NaN or infinity at {point._asdict()}")
    due = estimate
    if task.horizon:
        due, rows = predictions.due(estimate, chunk.seq)
        if not rows:
            return estimate, counts
        H = H[rows]
    figures = scores(channels.as_scored(due), H, point.snr_db, point.pilot_length, sweep.coherence)
    return estimate, counts | dict(
        zip(("error", "spectral_efficiency", "beamforming_rate"), figures.T, strict=True)
    )
