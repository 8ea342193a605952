import numpy as np
import pytest

from streamblocks import InputError
from streamblocks.phy import delay_profile, doppler_spectrum, rms_delay_spread


def lte_frequencies(subcarriers):
    return 15e3 * np.delete(np.arange(subcarriers + 1) - subcarriers // 2, subcarriers // 2)


def paths(frequencies, delays, gains):
    """Fifty bursts, in each of which the paths have new phases."""
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((50, 1, 2, len(delays))))
    return (phases * gains) @ np.exp(-2j * np.pi * np.outer(delays, frequencies))


@pytest.mark.parametrize("subcarriers", [72, 300, 1200])
@pytest.mark.parametrize(("gain", "spread"), [(1, 0.65e-6), (0.5, 0.52e-6), (0.01, 0)])
def test_two_paths_have_the_spread_of_the_closed_form(subcarriers, gain, spread):
    frequencies = lte_frequencies(subcarriers)
    found = rms_delay_spread(paths(frequencies, [0, 1.3e-6], [1, gain]), frequencies)
    assert found == pytest.approx(spread, rel=0.05, abs=1e-8)


def test_a_path_peaks_at_its_delay_and_power_whatever_the_order_of_the_subcarriers():
    frequencies = np.fft.ifftshift(lte_frequencies(300))
    delays, power = delay_profile(paths(frequencies, [-0.5e-6], [3]), frequencies)
    assert (delays[power.argmax()], power.max()) == pytest.approx((-0.5e-6, 9), rel=0.03)


def test_a_doppler_shift_keeps_its_sign_when_bursts_are_missing():
    times = np.delete(np.arange(1200) * 1e-3, [5, 6, 700])
    shifts, power = doppler_spectrum(2 * np.exp(2j * np.pi * -130 * times), times)
    assert (shifts[power.argmax()], power.max()) == pytest.approx((-130, 4), rel=0.025)


@pytest.mark.parametrize(
    ("frequencies", "cause"), [([0, 1, 2.4], "even grid"), ([0, 1, 1], "even grid"), ([0, 1], "last axis")]
)
def test_frequencies_that_do_not_fit_are_refused(frequencies, cause):
    with pytest.raises(InputError, match=cause):
        delay_profile(np.ones(3), frequencies)
