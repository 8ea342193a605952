"""The sweeps behind the paper's figures 5 to 9, and behind its remarks on matrices and truncation."""

from streamblocks.experiments.sweep import Sweep

_SNR_DB = tuple(range(0, 41, 5))
_PROPOSED = ("dldc-gpsr", "sldc-gpsr-bb", "dc-gpsr")
_SPARSE_BASELINES = ("gpsr", "ista", "omp-split", "omp")

SD = "sd:paths=3"
"""SD as published: told the number of paths."""

# Every method is told the paper's 16 beams, also on channels that keep more. None is told the noise.
SWEEPS = {
    "snr": Sweep(methods=(*_PROPOSED, "sldc-gpsr-basic", *_SPARSE_BASELINES, "true-support"), snr_db=_SNR_DB),
    "snr-full-pilots": Sweep(
        methods=("ls", "lmmse"), snr_db=_SNR_DB, pilot_lengths=[256], matrices=["orthonormal"]
    ),
    "pilot-length": Sweep(
        methods=(*_PROPOSED, *_SPARSE_BASELINES), snr_db=(25, 40), pilot_lengths=range(32, 257, 32)
    ),
    "sd-scampi": Sweep(
        methods=(*_PROPOSED, SD, "scampi"),
        snr_db=_SNR_DB,
        pilot_lengths=[96],
        matrices=["rademacher"],
        channels=("sparse", "paths", "lens"),
        sparsity=16,
    ),
    "matrices": Sweep(
        methods=(*_PROPOSED, "gpsr", "omp"),
        snr_db=[30],
        matrices=("gaussian", "rademacher", "bernoulli", "partial-fourier"),
    ),
    "untruncated": Sweep(methods=(*_PROPOSED, "gpsr", "omp"), snr_db=[30], channels=["paths"], sparsity=16),
}
