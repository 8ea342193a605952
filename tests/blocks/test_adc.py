import numpy as np
import pytest

from streamblocks import Frame, InputError
from streamblocks.blocks import Adc
from streamblocks.testing import run_block

GAUSSIAN = np.random.default_rng(0).standard_normal((2, 50_000, 2)) @ [1, 1j]


def converted(bits, *bursts):
    frames = [Frame("received", seq, burst) for seq, burst in enumerate(bursts)]
    return [frame.data for frame in run_block(Adc(bits), frames)]


@pytest.mark.parametrize(("bits", "max_db"), [(1, -4.40), (2, -9.25), (3, -14.27), (4, -19.38), (5, -24.57)])
def test_it_gives_maxs_distortions_at_any_power(bits, max_db):
    bursts = (GAUSSIAN * 1e-6).astype(np.complex64), (GAUSSIAN * 1e3).astype(np.complex64)
    for x, y in zip(bursts, converted(bits, *bursts), strict=True):
        assert 20 * np.log10(np.linalg.norm(y - x) / np.linalg.norm(x)) == pytest.approx(max_db, abs=0.1)
        assert y.dtype == x.dtype and len(np.unique(y.real)) == len(np.unique(y.imag)) == 2**bits


def test_silence_and_an_ideal_converter_change_nothing_and_too_many_bits_are_refused():
    assert not converted(2, 0 * GAUSSIAN)[0].any()
    np.testing.assert_array_equal(converted(0, GAUSSIAN)[0], GAUSSIAN)
    with pytest.raises(InputError, match="bits"):
        Adc(17)
