import numpy as np
import pytest

from streamblocks.estimators import create
from streamblocks.estimators.measurement import Measurement
from streamblocks.estimators.models.profile.posterior import Posterior
from streamblocks.estimators.models.profile.sbl import HalfBeams, Profile
from streamblocks.phy import AntennaArray
from tests.estimators.scenes import clusters, db, errors, gaussian, hear, nmse, run


@pytest.mark.parametrize(("length", "spec"), [(30, "37"), (50, "16"), (21, "4x3x2p")])
def test_the_posterior_matches_the_textbook_formulas(length, spec):
    rng, array = np.random.default_rng(0), AntennaArray.parse(spec)
    geometry = array.geometry
    S, y = gaussian(rng, length, array.antennas) / length**0.5, gaussian(rng, length)
    waves = geometry.waves(geometry.grid(2).cells / (2 * geometry.aperture))
    power = rng.random(len(waves)) ** 4 + 1e-6
    F = array.to_beams(waves / np.linalg.norm(waves, axis=2, keepdims=True))
    prior = np.einsum("g,gpi,gpj->ij", power, F, F.conj())
    C = S @ prior @ S.conj().T + 1e-5 * np.eye(length)
    gain = prior @ S.conj().T @ np.linalg.inv(C)
    scale = np.vdot(y, np.linalg.solve(C, y)).real / length

    posterior = Posterior(HalfBeams(Measurement(S, geometry)), Profile(power, 1e-5))
    channel, noise_var, error, cost = posterior.explain(y[np.newaxis])
    assert errors(channel, (gain @ y)[np.newaxis]) < 1e-6
    assert noise_var == pytest.approx(scale * 1e-5, rel=1e-3)
    assert error == pytest.approx(scale * np.trace(prior - gain @ S @ prior).real, rel=1e-3)
    assert cost == pytest.approx(np.linalg.slogdet(scale * C)[1] + length, abs=0.01)


def test_beats_paths_on_clusters():
    H = clusters(1, 40, fixed=False)
    error = nmse("sbl", H, 32)
    assert error < -21
    assert error < nmse("gridless", H, 32) - 2


def test_memory_comes_near_the_estimator_that_knows_the_covariance():
    H = clusters(2, 300, fixed=True)
    H /= np.linalg.norm(H, axis=2, keepdims=True)
    S, bursts = hear(H, 24)
    prior = H[:, 0].T @ H[:, 0].conj() / len(H)
    noise = np.mean(abs(bursts) ** 2) / 1000
    oracle = bursts @ (prior @ S.T @ np.linalg.inv(S @ prior @ S.T + noise * np.eye(24))).T
    learned = run("sbl", H, 24, memory=True)[1]
    assert db(learned[50:].mean()) < db(errors(oracle, H).mean()) + 2
    assert db(learned[:50].mean()) < nmse("sbl", H[:50], 24) - 1.5


def test_memory_relearns_within_a_few_bursts():
    H = np.concatenate([clusters(seed, 60, fixed=True) for seed in (2, 3, 4)])
    result, error = run("sbl", H, 32, memory=True)
    for change in (60, 120):
        assert result.details[change - 1]["model"] == "learned"
        assert result.details[change]["model"] == "clusters"
        assert result.details[change + 8]["model"] == "learned"
        assert db(error[change : change + 10].mean()) < -20


def test_receive_antennas_share_the_profile():
    H = clusters(5, 6, fixed=False, columns=8)
    assert nmse("sbl", H, 24) < nmse("sbl", H.reshape(-1, 1, 64), 24) - 1.5


@pytest.mark.parametrize("method", ["sbl", "auto"])
@pytest.mark.filterwarnings("ignore:the noise cannot be seen")
def test_a_dense_channel_with_a_full_set_of_pilots_gets_least_squares(method):
    rng = np.random.default_rng(0)
    S, H = np.linalg.qr(rng.standard_normal((64, 64)))[0], gaussian(rng, 30, 1, 64)
    result = create(method, S).estimate_bursts(H @ S.T + gaussian(rng, 30, 1, 64) * 10**-1.5)
    assert db(errors(result.channel, H).mean()) == pytest.approx(-30, abs=0.7)
