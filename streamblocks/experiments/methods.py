"""The estimators of a sweep, from names such as "gpsr:rho=cv" or from the user's code."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from streamblocks.estimators import BurstEstimates, ChannelEstimator
from streamblocks.estimators.dc_gpsr.estimator import Omp
from streamblocks.estimators.paper.real_form import join_parts, real_matrix, stack_parts
from streamblocks.estimators.registry import Method, by_label, construct, create, parse_method, resolve
from streamblocks.experiments.bounds import BOUNDS
from streamblocks.experiments.channels import Channels, beam_powers
from streamblocks.experiments.code_checksum import code_checksum
from streamblocks.experiments.sweep import Sweep
from streamblocks.phy import Pilots

_SPLIT = "omp-split"


class SplitOmp(ChannelEstimator):
    """`omp` on the real form, which picks real and imaginary parts separately, as the paper's methods do.

    It is weaker than `omp`, and is here only to test the paper's comparison on equal terms.
    """

    def __init__(self, S: ArrayLike, sparsity: int | None = None) -> None:
        super().__init__(S, sparsity)
        self._omp = Omp(real_matrix(self.S), sparsity and 2 * sparsity)

    def solve(self, bursts: np.ndarray, noise_var: float | None) -> BurstEstimates:
        result = self._omp.estimate_bursts(stack_parts(bursts), noise_var and noise_var / 2)
        result.channel = join_parts(result.channel.real)
        result.noise_var = 2 * result.noise_var
        return result


def sweep_methods(sweep: Sweep) -> dict[str, Method | str]:
    """By their names in the results. Bounds and installed methods stay text, which any worker can look up."""
    given = sweep.methods
    methods: dict[str, Method | str] = {}
    for label, spec in (given if isinstance(given, Mapping) else by_label(given, (*BOUNDS, _SPLIT))).items():
        is_installed = isinstance(spec, str) and (spec in BOUNDS or not _resolve(spec).is_own)
        methods[label] = str(spec) if is_installed else resolve(spec)
    return methods


def method_checksums(methods: Mapping[str, Method | str]) -> dict[str, str]:
    """Of the methods that their names do not identify."""
    return {
        label: code_checksum(method if isinstance(method, str) else (method.code, method.options))
        for label, method in methods.items()
        if method != label
    }


def make_estimator(method: Method | str, pilots: Pilots, channels: Channels) -> ChannelEstimator:
    """The estimator, told what the sweep allows it to know."""
    found, sweep = _resolve(method), channels.sweep
    options, S = dict(found.options), pilots.measurement
    sparsity = options.pop("sparsity", sweep.sparsity)
    if pilots.band:
        estimator = create(replace(found, options=options | {"sparsity": sparsity}), pilots)
        estimator.rx_array = channels.model.rx_array  # type: ignore[attr-defined]
        return estimator
    if sparsity is None and channels.kind == "sparse" and found.traits.counts_beams:
        sparsity = min(sweep.keep_beams, *S.shape[-2:])
    if found.name == "lmmse" and channels.kind:
        options.setdefault("covariance", beam_powers(channels))
    return construct(replace(found, options=options), S, sparsity, channels.model.array, {})


def _resolve(method: Method | str) -> Method:
    if isinstance(method, str) and method.partition(":")[0] == _SPLIT:
        return Method(_SPLIT, SplitOmp, options=parse_method(method)[1])
    return resolve(method)
