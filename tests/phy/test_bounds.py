import numpy as np
import pytest

from streamblocks.phy import AntennaArray, Pilots
from streamblocks.phy.bounds import cramer_rao_bound
from streamblocks.phy.channels.rays import Rays, draw_rays
from tests.phy.arrays import KINDS, written_out


@pytest.mark.parametrize(
    ("array", "rx_array", "parameters"),
    [("32", "1", 3), ("32", "4", 4), ("32x1", "1", 3), ("4x8", "1", 4), ("4x4x2p", "2x2x2p", 12)],
)
def test_with_unitary_pilots_each_real_parameter_costs_half_the_noise_variance(array, rx_array, parameters):
    ends = AntennaArray.parse(array), AntennaArray.parse(rx_array)
    bound = cramer_rao_bound(draw_rays(np.random.default_rng(0), 5, 3, *ends), 2 * np.eye(32), *ends)
    np.testing.assert_allclose(bound, 3 * parameters / 2 / 2**2)


@pytest.mark.parametrize(
    ("transmit", "receive"),
    [
        *((kind, "single") for kind in KINDS if kind != "single"),
        ("line", "line"),
        ("panel", "polarised ring"),
    ],
)
def test_it_equals_a_numerical_fisher_matrix(transmit, receive):
    ends = KINDS[transmit][0], KINDS[receive][0]
    P = Pilots.draw("complex-gaussian", ends[0].antennas, 9, seed=1).matrix
    rays = draw_rays(np.random.default_rng(1), 1, 2, *ends)
    burst = [values[0] for values in rays]

    def derivative(field, index, step):
        moved = [[values.copy() for values in burst] for _ in range(2)]
        moved[0][field][index] += step
        moved[1][field][index] -= step
        return (written_out(moved[0], transmit, receive) - written_out(moved[1], transmit, receive)) / 2e-6

    J = [derivative(0, index, step) for index in np.ndindex(burst[0].shape) for step in (1e-6, 1e-6j)]
    for field, kind in ((1, transmit), (2, receive)):
        J += [derivative(field, (ray, -1 - angle), 1e-6) for ray, angle in np.ndindex(2, KINDS[kind][2])]
    heard, J = (J @ P).reshape(len(J), -1), np.reshape(J, (len(J), -1))
    fisher = 2 * (heard.conj() @ heard.T).real
    wanted = np.trace(np.linalg.solve(fisher, (J.conj() @ J.T).real))
    assert cramer_rao_bound(rays, P, *ends)[0] == pytest.approx(wanted, rel=1e-6)


def test_too_few_pilots_give_no_bound_and_coincident_paths_a_finite_one():
    ends = AntennaArray.parse("32"), AntennaArray.parse("1")
    rays = draw_rays(np.random.default_rng(2), 1, 3, *ends)
    assert cramer_rao_bound(rays, Pilots.gaussian(32, 4, seed=1).matrix, *ends)[0] == np.inf
    same = np.full((1, 2, 1), 0.1)
    assert cramer_rao_bound(Rays(np.ones((1, 2, 1, 1)), same, same), np.eye(32), *ends)[0] == pytest.approx(
        1.5
    )
