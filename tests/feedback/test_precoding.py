import numpy as np
import pytest

from streamblocks import InputError, feedback
from tests.feedback.reports import noise


def unit(V):
    return V / np.linalg.norm(V, axis=0)


def test_the_precoders_are_their_formulas():
    V = unit(noise(0, 8, 6))  # three users of two layers
    gram, reports = V.conj().T @ V, V.reshape(8, 3, 2, 1).swapaxes(0, 1)
    for method, wanted in {
        "mrt": V,
        "zf": V @ np.linalg.inv(gram),
        "rzf": V @ np.linalg.inv(gram + np.eye(6) * 6 / 80),
    }.items():
        assert feedback.precode(reports, method, 10).swapaxes(0, 1).reshape(8, 6) == pytest.approx(
            unit(wanted)
        )


@pytest.mark.parametrize("method", ["mrt", "zf", "rzf"])
def test_users_with_one_report_share_one_beam(method):
    reports = unit(noise(0, 8, 2))[:, [0, 0, 1]].T.reshape(3, 8, 1, 1)
    W = feedback.precode(reports, method, 100)
    assert W[0] == pytest.approx(W[1]) and np.linalg.norm(W, axis=1) == pytest.approx(1)
    assert feedback.user_rates(reports.conj()[:, None, :, 0], W, 100)[:2] == pytest.approx(1, abs=0.1)


def test_only_zf_refuses_more_streams_than_antennas():
    reports = noise(0, 5, 4, 1, 2)
    assert np.linalg.norm(feedback.precode(reports, "rzf", 100), axis=1) == pytest.approx(1)
    with pytest.raises(InputError, match="cannot separate 5 streams with 4 antennas"):
        feedback.precode(reports, "zf")


@pytest.mark.parametrize(("rx_antennas", "layers"), [(1, 1), (3, 2)])
def test_the_rates_are_those_of_an_mmse_receiver(rx_antennas, layers):
    H, W = noise(0, 3, rx_antennas, 8, 4), feedback.precode(noise(1, 3, 8, layers, 2))
    wanted = np.zeros(3)
    for user, k, layer in np.ndindex(3, 4, layers):
        gains = H[user, ..., k] @ np.hstack(W[..., k // 2]) / (3 * layers) ** 0.5
        own, others = gains[:, user * layers + layer], np.delete(gains, user * layers + layer, axis=1)
        sinr = own.conj() @ np.linalg.solve(others @ others.conj().T + 0.1 * np.eye(rx_antennas), own)
        wanted[user] += np.log2(1 + sinr.real) / 4
    assert feedback.user_rates(H, W, 10) == pytest.approx(wanted)
