import numpy as np
import pytest

from streamblocks.phy import Pilots
from streamblocks.phy.bounds import cramer_rao_bound
from streamblocks.phy.channels.rays import channel_from_paths, draw_paths


@pytest.mark.parametrize(("rx_antennas", "parameters"), [(1, 3), (4, 4)])
def test_with_unitary_pilots_each_real_parameter_costs_half_the_noise_variance(rx_antennas, parameters):
    bound = cramer_rao_bound(*draw_paths(np.random.default_rng(0), 5, 3), 2 * np.eye(32), rx_antennas)
    np.testing.assert_allclose(bound, 3 * parameters / 2 / 2**2)


@pytest.mark.parametrize("rx_antennas", [1, 3])
def test_it_equals_a_numerical_fisher_matrix(rx_antennas):
    P = Pilots.draw("complex-gaussian", 24, 9, seed=1).matrix
    gains, departures, arrivals = draw_paths(np.random.default_rng(1), 1, 2)
    theta = np.concatenate([gains.real, gains.imag, departures, arrivals])

    def channel(theta):
        return channel_from_paths(theta[:1] + 1j * theta[1:2], theta[2:3], theta[3:], 24, rx_antennas)[0]

    steps = 1e-6 * np.eye(8).reshape(8, 4, 2)[: 6 if rx_antennas == 1 else 8]
    J = np.array([(channel(theta + step) - channel(theta - step)) / 2e-6 for step in steps])
    heard, J = (J @ P).reshape(len(J), -1), J.reshape(len(J), -1)
    fisher = 2 * (heard.conj() @ heard.T).real
    wanted = np.trace(np.linalg.solve(fisher, (J.conj() @ J.T).real))
    assert cramer_rao_bound(gains, departures, arrivals, P, rx_antennas)[0] == pytest.approx(wanted, rel=1e-6)


def test_too_few_pilots_give_no_bound_and_coincident_paths_a_finite_one():
    paths = draw_paths(np.random.default_rng(2), 1, 3)
    assert cramer_rao_bound(*paths, Pilots.gaussian(32, 4, seed=1).matrix)[0] == np.inf
    same = np.full((1, 2), 0.1)
    assert cramer_rao_bound(np.ones((1, 2)), same, same, np.eye(32))[0] == pytest.approx(1.5)
