import numpy as np
import pytest

from streamblocks.estimators import create
from streamblocks.phy import Pilots, nmse_db
from tests.estimators.sparse_cases import paper, scattered, sound


@pytest.mark.parametrize("sparsity", [16, None])
def test_papers_setting(sparsity):
    S, channels, bursts = paper(30, 1000, dtype=np.complex64)
    assert nmse_db(create("omp", S, sparsity).estimate_bursts(bursts).channel, channels) < -37.5


@pytest.mark.parametrize("pilots", ["gaussian", "complex-gaussian"])
def test_picks_what_a_search_over_all_beams_picks(pilots):
    S = Pilots.draw(pilots, 40, 20, seed=1).measurement
    estimator, compared = create("omp", S, sparsity=4), 0
    for r in sound(S, scattered(40, 4, 20), 12)[:, 0]:
        support = []
        for _ in range(4):
            others = [beam for beam in range(40) if beam not in support]
            support.append(min(others, key=lambda beam: np.linalg.lstsq(S[:, [*support, beam]], r)[1][0]))
        result = estimator.estimate(r)
        if result.iterations == 4:
            assert set(np.flatnonzero(result.channel)) <= set(support)
            compared += np.count_nonzero(result.channel)
    assert compared > 30


def test_an_early_wrong_pick_is_undone():
    S, channels, bursts = paper(None, 1000)
    result = create("omp", S, sparsity=16).estimate_bursts(bursts)
    assert result.iterations.max() > 16
    assert nmse_db(result.channel, channels) < -290
