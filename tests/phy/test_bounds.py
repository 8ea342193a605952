import numpy as np
import pytest

from streamblocks.experiments import Sweep, run_sweep
from streamblocks.phy import AntennaArray, Pilots, bounds
from streamblocks.phy.channels.rays import Rays, draw_rays
from tests.phy.arrays import KINDS, written_out


def cramer_rao_bound(rays, P, array, rx_array, delays=0.0, k=0, band=1):
    """Of each burst, with pilot m on subcarrier k[m]."""
    k, delays = np.broadcast_to(k, P.shape[1]), np.broadcast_to(delays, rays.gains.shape[1])
    return [
        bounds.cramer_rao_bound(
            bounds.Paths(Rays(*(part[:, None] for part in burst)), delays, array, rx_array, band),
            lambda H: np.einsum("brnm,nm->brm", H[..., k], P),
        )
        for burst in zip(*rays, strict=True)
    ]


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
@pytest.mark.parametrize("band", [1, 6])
def test_it_equals_a_numerical_fisher_matrix(transmit, receive, band):
    ends = KINDS[transmit][0], KINDS[receive][0]
    P = Pilots.draw("complex-gaussian", ends[0].antennas, 9, seed=1).matrix
    rays = draw_rays(np.random.default_rng(1), 1, 2, *ends)
    burst, k = [*(values[0] for values in rays), np.array([0.3, 1.7])], np.arange(9) * 5 % band

    def channel(gains, departures, arrivals, delays):
        return sum(
            written_out([gains[[n]], departures[[n]], arrivals[[n]]], transmit, receive)[..., None]
            * np.exp(-2j * np.pi * np.arange(band) * delays[n] / band)
            for n in range(2)
        )

    def derivative(field, index, step):
        moved = [[values.copy() for values in burst] for _ in range(2)]
        moved[0][field][index] += step
        moved[1][field][index] -= step
        return (channel(*moved[0]) - channel(*moved[1])) / 2e-6

    J = [derivative(0, index, step) for index in np.ndindex(burst[0].shape) for step in (1e-6, 1e-6j)]
    for field, kind in ((1, transmit), (2, receive)):
        J += [derivative(field, (ray, -1 - angle), 1e-6) for ray, angle in np.ndindex(2, KINDS[kind][2])]
    J += [derivative(3, ray, 1e-6) for ray in range(2) if band > 1]
    received, J = (
        np.einsum("prnm,nm->prm", np.array(J)[..., k], P).reshape(len(J), -1),
        np.reshape(J, (len(J), -1)),
    )
    fisher = 2 * (received.conj() @ received.T).real
    wanted = np.trace(np.linalg.solve(fisher, (J.conj() @ J.T).real))
    assert cramer_rao_bound(rays, P, *ends, burst[3], k, band)[0] == pytest.approx(wanted, rel=1e-6)


def test_too_few_pilots_give_no_bound_and_coincident_paths_a_finite_one():
    ends = AntennaArray.parse("32"), AntennaArray.parse("1")
    rays = draw_rays(np.random.default_rng(2), 1, 3, *ends)
    assert cramer_rao_bound(rays, Pilots.gaussian(32, 4, seed=1).matrix, *ends)[0] == np.inf
    same = np.full((1, 2, 1), 0.1)
    assert cramer_rao_bound(Rays(np.ones((1, 2, 1, 1)), same, same), np.eye(32), *ends)[0] == pytest.approx(
        1.5
    )


@pytest.mark.parametrize(("rx_antennas", "cycle", "parameters"), [(1, 1, 4), (3, 2, 5)])
def test_the_bounds_of_a_wideband_sweep_count_the_unknowns(rx_antennas, cycle, parameters):
    """With many pilots, n real unknowns among N complex samples leave an NMSE of n / (2 N SNR)."""
    sizes = {
        "antennas": 8,
        "rx_antennas": rx_antennas,
        "band": 32,
        "pilot_lengths": 512,
        "pilot_cycle": cycle,
    }
    sweep = Sweep(methods=["crb", "true-support"], snr_db=30, paths=2, samples=120, **sizes)
    crb, oracle = run_sweep(sweep, workers=1).points
    for point, unknowns, tolerance in ((crb, 2 * parameters, 0.1), (oracle, 2 * 2, 0.7)):
        expected = 10 * np.log10(unknowns / (2 * 512 * rx_antennas)) - 30
        assert point.nmse_db == pytest.approx(expected, abs=tolerance)
    assert crb.spectral_efficiency is None and 0 < oracle.spectral_efficiency < np.log2(1001)
