import numpy as np
import pytest

from streamblocks.estimators.baselines.scampi import Scampi
from streamblocks.estimators.baselines.sd import SupportDetection
from streamblocks.phy import AntennaArray, Pilots, channel_to_beamspace, nmse_db, saleh_valenzuela


def test_a_window_on_a_panel_is_a_cross_that_wraps_around_in_one_polarisation():
    H = np.zeros((4, 6, 2))
    H[[0, 0, 0, 1, 3], [0, 1, 5, 0, 0], 1] = 9, 1, 2, 3, 1
    S = Pilots.gaussian(48, 24, seed=1).measurement
    estimate = SupportDetection(S, paths=1, window=5, array="4x6x2p").estimate(S @ H.ravel())
    np.testing.assert_allclose(estimate.channel, H.ravel(), atol=1e-9)


@pytest.mark.parametrize("spec", ["4x16x2p", "64x2p"])
def test_scampi_gains_from_the_arrays_own_image(spec):
    array, S = AntennaArray.parse(spec), Pilots.gaussian(128, 64, seed=1).measurement
    H = channel_to_beamspace(saleh_valenzuela(np.random.default_rng(0), 6, paths=1, array=array), array)
    told, untold = (
        nmse_db(Scampi(S, array=given).estimate_bursts(H @ S.T).channel, H) for given in (array, None)
    )
    assert told < untold - 2
