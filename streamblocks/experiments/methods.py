"""The estimators of a sweep, from names such as "gpsr:rho=cv"."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from streamblocks.errors import InputError
from streamblocks.estimators import BurstEstimates, ChannelEstimator
from streamblocks.estimators.cycle import OnePerMatrix
from streamblocks.estimators.paper.real_form import join_parts, real_matrix, stack_parts
from streamblocks.estimators.registry import construct, parse_method, traits
from streamblocks.estimators.sparse.omp import Omp
from streamblocks.experiments.channels import Channels, beam_powers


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


def make_estimator(method: str, S: np.ndarray, channels: Channels) -> ChannelEstimator:
    """The estimator that `method` names, told what the sweep allows it to know."""
    name, options = parse_method(method)
    sweep = channels.sweep
    sparsity = options.pop("sparsity", sweep.sparsity)
    if sparsity is None and channels.model == "sparse" and traits(name).counts_beams:
        sparsity = min(sweep.keep_beams, *S.shape[-2:])
    elif sparsity == "auto":
        sparsity = None
    if name == "lmmse" and channels.model:
        options.setdefault("covariance", beam_powers(channels))
    if name == "omp-split" and not options:
        return (
            SplitOmp(S, sparsity) if S.ndim == 2 else OnePerMatrix([SplitOmp(each, sparsity) for each in S])
        )
    if taken := options.keys() & {"method", "S", "array"}:
        raise InputError(f"method {name!r} has no option {taken.pop()!r}")
    return construct(name, S, sparsity, channels.array, options)
