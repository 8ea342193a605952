"""Problems for the tests of the paper's methods."""

import numpy as np

from streamblocks.phy import Pilots, add_noise, channel_to_beamspace, saleh_valenzuela

PUBLISHED = ["dldc-gpsr", "sldc-gpsr-basic", "sldc-gpsr-bb"]
L1 = ["gpsr", "ista"]


def paper_setting(count, snr_db=None, *, length=128, matrix="gaussian", keep_beams=16):
    """S, and the beamspace channels and received pilots with bursts first."""
    rng = np.random.default_rng(5)
    S = Pilots.draw(matrix, 256, length, seed=6).measurement
    H = channel_to_beamspace(saleh_valenzuela(rng, count, keep_beams=keep_beams))
    return S, H, H @ S.T if snr_db is None else add_noise(rng, H @ S.T, snr_db)


def real_problem(seed, noise=0.0, rows=40, columns=80, nonzero=5):
    rng = np.random.default_rng(seed)
    Phi, x = rng.standard_normal((rows, columns)), np.zeros(columns)
    x[rng.choice(columns, nonzero, replace=False)] = rng.choice([-1, 1], nonzero) * rng.uniform(1, 2, nonzero)
    return Phi, x, Phi @ x + noise * rng.standard_normal(rows)


def error(estimate, truth):
    return np.linalg.norm(estimate - truth) ** 2 / np.linalg.norm(truth) ** 2
