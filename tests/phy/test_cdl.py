import numpy as np
import pytest

from streamblocks.blocks import CdlChannelSource
from streamblocks.phy import AntennaArray


def drawn(*arguments, **options):
    return np.concatenate([batch.data for batch in CdlChannelSource(*arguments, **options).generate()])


def correlation_errors(reference, profile, drops):
    """Relative, over the antennas and over the subcarriers."""
    _, column, row = np.indices((2, 8, 2)).reshape(3, -1)
    array = AntennaArray.from_positions(np.column_stack([0 * row, column / 2, -row / 2]))
    H = drawn(f"cdl-{profile.lower()}", drops, 0, array=array, band=48, delay_spread=300e-9 * 48 * 360e3)[
        :, 0
    ]
    rows = H.mT.reshape(-1, 32)
    over_band = H.reshape(-1, 48).T @ H.reshape(-1, 48).conj()
    found = rows.T @ rows.conj() / len(rows), np.array([np.diag(over_band, -lag).mean() for lag in range(48)])
    wanted = reference[f"{profile}_antennas"], reference[f"{profile}_subcarriers"]
    scales = np.trace(found[0]).real / 32, found[1][0].real / wanted[1][0].real
    return scales[0], [
        np.linalg.norm(ours / scale - theirs) / np.linalg.norm(theirs)
        for ours, theirs, scale in zip(found, wanted, scales, strict=True)
    ]


@pytest.mark.parametrize("profile", "ABCDE")
def test_the_correlations_are_those_of_another_simulator(outside_data, profile):
    with np.load(outside_data / "cdl_correlation.npz") as reference:
        power, errors = correlation_errors(reference, profile, 600)
    assert power == pytest.approx(1, abs=0.1)
    assert max(errors) < 0.05


def test_the_direct_ray_leaves_at_the_azimuth_and_turns_at_the_doppler_shift():
    shifts = []
    for seed in range(12):
        H = drawn("cdl-d", 8, seed, antennas=64, azimuth_deg=30, speed=36)[:, 0]
        beam = np.fft.fft(H)
        assert abs(beam).sum(axis=0).argmax() == 16  # sin 30 degrees, at half a wavelength
        shifts.append(np.angle(np.vdot(beam[:-1, 16], beam[1:, 16])) / (2 * np.pi))
    assert max(np.abs(shifts)) == pytest.approx(10 / 0.15 * 5e-3, rel=0.05)  # 10 m/s at 15 cm, for 5 ms


def test_a_speed_makes_one_drop_last():
    still, anew = (drawn("cdl-a", 2, 0, antennas=8, speed=speed) for speed in (0, None))
    assert (still[0] == still[1]).all() and (still[0] == anew[0]).all() and not np.allclose(*anew)


def test_the_direct_ray_keeps_its_polarisation():
    H = drawn("cdl-e", 40, 0, array="2px1", rx_array="2px1")
    # Slants of +-45 degrees have the same vertical part, and opposite horizontal parts.
    assert np.mean(H[..., 0] * H[..., 1].conj(), axis=0).real == pytest.approx([1, -1], abs=0.15)
