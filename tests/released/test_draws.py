"""A seed keeps giving the channels, pilots and noise of release 0a5e46b. Never edit a row of draws.json."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.released.draws import CASES, checksum, name_of

RELEASED = json.loads((Path(__file__).parent / "draws.json").read_text())
TOLERANCE = 1e-4  # well above the rounding of single precision


@pytest.mark.filterwarnings("ignore::streamblocks.estimators.EstimateWarning")
@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_a_seed_gives_what_it_gave(case):
    np.testing.assert_allclose(list(map(checksum, case())), RELEASED[name_of(case)], atol=TOLERANCE)


def test_the_checksum_ignores_rounding_and_nothing_else():
    H = np.random.default_rng(0).standard_normal((100, 64, 2)) @ [1, 1j]
    np.testing.assert_allclose(checksum(H.astype(np.complex64)), checksum(H), atol=TOLERANCE / 100)
    for changed in (H.conj(), -H, 1.001 * H, H[::-1], H.T, np.vstack([H[:-1], H[:1]])):
        assert not np.allclose(checksum(changed), checksum(H), atol=TOLERANCE)
