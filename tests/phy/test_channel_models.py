"""The channel models against the paper's equations, written out."""

import numpy as np
import pytest

from streamblocks.phy import AntennaArray, Pilots, channel_to_beamspace, saleh_valenzuela
from streamblocks.phy.channels.lens import image_shape, lens_channel
from streamblocks.phy.channels.rays import draw_rays


def draw_paths(rng, count, paths, **clusters):
    """Gains, and spatial angles of departure and arrival."""
    line = AntennaArray.parse("2")
    gains, *angles = draw_rays(rng, count, paths, line, line, **clusters)
    return gains[..., 0, 0], *(np.sin(each[..., 0]) / 2 for each in angles)


def steering(angle, size):
    return np.exp(-2j * np.pi * angle * np.arange(size)) / np.sqrt(size)


@pytest.mark.parametrize("subpaths", [1, 4])
def test_saleh_valenzuela_is_the_papers_sum_of_steering_vectors(subpaths):
    channels = saleh_valenzuela(np.random.default_rng(1), 2, 10, 3, 2, subpaths=subpaths)
    for H, *rays in zip(
        channels, *draw_paths(np.random.default_rng(1), 2, 2, subpaths=subpaths), strict=True
    ):
        terms = [g * np.outer(steering(r, 3), steering(t, 10).conj()) for g, t, r in zip(*rays, strict=True)]
        assert len(terms) == 2 * subpaths
        np.testing.assert_allclose(H, np.sqrt(3 * 10) * sum(terms), atol=1e-12)


def test_paths_have_unit_power_and_uniform_physical_angles():
    gains, departures, _ = draw_paths(np.random.default_rng(2), 5000, 3)
    assert np.mean(abs(gains) ** 2) == pytest.approx(1, abs=0.03)
    quartiles = np.quantile(np.arcsin(2 * departures), [0, 0.25, 0.5, 0.75, 1])
    np.testing.assert_allclose(quartiles, np.linspace(-np.pi / 2, np.pi / 2, 5), atol=0.04)


def test_a_clusters_rays_share_its_power_and_have_the_stated_spread():
    gains, departures, _ = draw_paths(np.random.default_rng(3), 2000, 1, subpaths=30, spread_deg=3)
    assert np.mean(np.sum(abs(gains) ** 2, axis=1)) == pytest.approx(1, abs=0.02)
    degrees = np.degrees(np.arcsin(2 * departures))
    away_from_endfire = degrees[abs(degrees.mean(axis=1)) < 50]
    assert np.sqrt(away_from_endfire.var(axis=1, ddof=1).mean()) == pytest.approx(3, rel=0.03)


def test_truncation_keeps_the_largest_beams_and_most_of_the_energy():
    whole, kept = (
        channel_to_beamspace(saleh_valenzuela(np.random.default_rng(4), 300, keep_beams=beams))[:, 0]
        for beams in (None, 16)
    )
    np.testing.assert_allclose(np.sort(abs(kept))[:, -16:], np.sort(abs(whole))[:, -16:])
    assert np.all(np.sum(abs(kept) > 1e-10, axis=1) == 16)
    assert np.mean(np.sum(abs(kept) ** 2, axis=1) / np.sum(abs(whole) ** 2, axis=1)) == pytest.approx(
        0.97, abs=0.01
    )


def test_bernoulli_and_rademacher_matrices_take_two_values_evenly():
    for pilots, low in ((Pilots.bernoulli(64, 32, seed=1), 0), (Pilots.rademacher(64, 32, seed=1), -1)):
        S = pilots.measurement / pilots.measurement.max()
        assert np.unique(S).tolist() == [low, 1]
        assert np.mean(S == 1) == pytest.approx(0.5, abs=0.04)
        U = np.exp(-2j * np.pi * np.outer(range(64), range(64)) / 64) / 8
        np.testing.assert_allclose(pilots.matrix, U @ pilots.measurement.T, atol=1e-12)


def test_one_lens_path_is_a_product_of_two_sincs():
    for image in channel_to_beamspace(lens_channel(np.random.default_rng(5), 10, paths=1)).reshape(
        -1, 16, 16
    ):
        row, column = np.unravel_index(abs(image).argmax(), image.shape)
        np.testing.assert_allclose(
            image * image[row, column], np.outer(image[:, column], image[row]), atol=1e-9
        )
        for line in (image[row], image[:, column]):
            # (-1)^m / sinc(m - focus) is a straight line through the focus.
            slope, offset = np.polyfit(
                range(16), straight := (line[0] / line * (-1) ** np.arange(16)).real, 1
            )
            np.testing.assert_allclose(straight, slope * np.arange(16) + offset, atol=1e-6)
            assert 0 <= -offset / slope <= 15


def test_lens_images_are_as_square_as_can_be():
    assert [image_shape(beams) for beams in (256, 128, 61, 1)] == [(16, 16), (8, 16), (1, 61), (1, 1)]
    assert lens_channel(np.random.default_rng(6), 2, 24, 3).shape == (2, 3, 24)
