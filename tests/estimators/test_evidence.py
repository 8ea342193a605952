"""What gridless, sbl and auto promise alike."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamblocks import InputError
from streamblocks.estimators import create
from streamblocks.estimators.backoff import Backoff
from streamblocks.phy import Pilots
from streamblocks.phy.pilots import PILOT_TYPES
from tests.estimators.scenes import beams, clusters, db, errors, gaussian, hear, paths

pytestmark = pytest.mark.filterwarnings("error", "ignore::streamblocks.estimators.EstimateWarning")
every_method = pytest.mark.parametrize("method", ["gridless", "sbl", "auto"])


def changing_stream():
    return np.concatenate([clusters(1, 12, fixed=True), paths(1, 3, antennas=64).repeat(4, axis=0)])


@every_method
@settings(max_examples=40)
@given(
    st.sampled_from([1, 2, 3, 7, 16, 33]),
    st.sampled_from([1, 2, 3, 8, 21]),
    st.sampled_from([1, 2, 6]),
    st.sampled_from(["noise", "sparse", "constant", "one column", "dead pilots"]),
    st.sampled_from([None, 0.0, 1e-3, 1e9]),
    st.booleans(),
)
def test_any_size_and_content_gives_finite_answers(
    method, antennas, length, columns, kind, noise_var, memory
):
    rng = np.random.default_rng(antennas * length)
    S, bursts = gaussian(rng, length, antennas), gaussian(rng, 4, columns, length)
    if kind == "dead pilots":
        S[1:], S[:, 2:] = S[0], 0
    elif kind == "sparse":
        bursts = bursts[..., :1] * S[:, -1]
    elif kind == "constant":
        bursts[:] = 1
    elif kind == "one column":
        bursts[:, 1:] = 0
    result = create(method, S, sparsity=1 if memory else None, memory=memory).estimate_bursts(
        bursts, noise_var
    )
    assert result.channel.shape == (4, columns, antennas)
    assert np.isfinite(result.channel).all()
    assert ((result.predicted_nmse >= 0) & (result.predicted_nmse <= 1)).all()
    assert ((result.noise_var >= 0) & np.isfinite(result.noise_var)).all()
    assert (np.linalg.norm(result.channel @ S.T - bursts) <= 1.01 * np.linalg.norm(bursts)).all()


@every_method
@pytest.mark.parametrize("pilot_type", PILOT_TYPES)
def test_every_type_of_pilot_without_noise(method, pilot_type):
    S, H = Pilots.draw(pilot_type, 48, 32, seed=1).measurement, paths(1, 4, antennas=48)
    result = create(method, S).estimate_bursts(H @ S.T)
    assert db(errors(result.channel, H).max()) < (-35 if method == "sbl" else -100)


@every_method
@pytest.mark.parametrize(
    ("gain", "level", "dtype"),
    [(1e-9, 1e-20, np.complex64), (1e150, 1e-20, complex), (1e-100, 1e-100, complex)],
)
def test_scale_and_precision_do_not_matter(method, gain, level, dtype):
    S, bursts = hear(paths(2, 3, antennas=64), 32)
    plain = create(method, S).estimate_bursts(bursts)
    scaled = create(method, S * gain).estimate_bursts((bursts * gain * level).astype(dtype))
    assert scaled.channel.dtype == dtype
    assert errors(scaled.channel.astype(complex) / level, plain.channel).max() < 1e-8
    np.testing.assert_allclose(scaled.predicted_nmse, plain.predicted_nmse, rtol=1e-2)


@every_method
def test_a_given_noise_variance_is_used_and_reported(method):
    H = paths(3, 10, antennas=64)
    S, _ = hear(H, 32)
    bursts = H @ S.T + gaussian(np.random.default_rng(0), 10, 1, 32) * 0.3
    right, far_too_high = (create(method, S).estimate_bursts(bursts, noise) for noise in (0.09, 90.0))
    assert (right.noise_var == 0.09).all()
    assert db(errors(right.channel, H).mean()) < min(db(errors(far_too_high.channel, H).mean()) - 5, -30)


@every_method
def test_a_zero_burst_gives_zero_and_leaves_the_memory_alone(method):
    S, bursts = hear(changing_stream(), 24)
    gapped = create(method, S, memory=True).estimate_bursts(np.insert(bursts, [0, 7], 0, axis=0))
    assert not gapped.channel[[0, 8]].any()
    whole = create(method, S, memory=True).estimate_bursts(bursts)
    np.testing.assert_array_equal(gapped.channel[1:8], whole.channel[:7])
    assert errors(gapped.channel[9:], whole.channel[7:]).max() < 1e-2  # only the filter in time starts again


@every_method
def test_results_do_not_depend_on_calls_warming_up_or_pickling(method):
    S, bursts = hear(changing_stream(), 24)
    estimator = create(method, S, memory=True)
    whole = estimator.estimate_bursts(bursts).channel
    copy = pickle.loads(pickle.dumps(estimator))
    np.testing.assert_array_equal([copy.estimate(burst.T).channel.T for burst in bursts], whole)
    estimator.warm_up()
    pieces = [estimator.estimate_bursts(piece).channel for piece in np.split(bursts, [1, 6, 19])]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)


@every_method
def test_without_memory_order_does_not_matter(method):
    S, bursts = hear(changing_stream()[8:16], 24)
    estimator = create(method, S, memory=False)
    assert not estimator.stateful
    forwards, backwards = estimator.estimate_bursts(bursts), estimator.estimate_bursts(bursts[::-1])
    np.testing.assert_array_equal(forwards.channel, backwards.channel[::-1])


@every_method
def test_the_number_of_columns_may_change_along_a_stream(method):
    H = clusters(1, 12, fixed=True, columns=3)
    S, bursts = hear(H, 40)
    estimator = create(method, S, memory=True)
    for index, (burst, truth) in enumerate(zip(bursts, H, strict=True)):
        columns = 1 + index % 3
        assert db(errors(estimator.estimate(burst[:columns].T).channel.T, truth[:columns])) < -15


@pytest.mark.parametrize(("method", "channels"), [("gridless", paths), ("auto", paths), ("auto", beams)])
@pytest.mark.parametrize("count", [2, 150])
def test_unrelated_columns_are_as_good_as_separate_calls(method, channels, count):
    H = channels(4, count) * 10 ** np.random.default_rng(0).uniform(-3, 0, (count, 1, 1))
    S, bursts = hear(H, 128)
    apart = create(method, S, memory=False).estimate_bursts(bursts).channel
    at_once = create(method, S).estimate(bursts[:, 0].T).channel.T[:, np.newaxis]
    assert db(errors(at_once, H).mean()) < db(errors(apart, H).mean()) + 0.2


def test_receive_beams_that_hold_only_noise_stay_empty():
    H = np.zeros((5, 8, 64), complex)
    H[:, :2] = paths(1, 10, antennas=64).reshape(5, 2, 64)
    S, bursts = hear(H, 32)
    assert (
        db(errors(create("auto", S, memory=False).estimate_bursts(bursts).channel, H).mean()) < -38
    )  # least squares gives -30


@every_method
def test_bad_options_and_sizes_are_refused(method):
    with pytest.raises(InputError, match="memory must be true or false"):
        create(method, np.eye(4), memory="no")
    with pytest.raises(InputError, match="use dc-gpsr"):
        create(method, np.ones((2049, 2)))


def test_only_auto_remembers_by_default():
    assert [create(method, np.eye(4)).stateful for method in ("gridless", "sbl", "auto")] == [
        False,
        False,
        True,
    ]


def test_numba_loads_on_warming_up_and_nothing_compiles_later():
    code = """
import sys, warnings
import numpy as np
from streamblocks.estimators import create
rng = np.random.default_rng(0)
S = rng.standard_normal((24, 64))
estimators = [create("auto", S), create("auto", S, time_budget=1e-6), create("gridless", S, memory=True)]
assert "numba" not in sys.modules
for estimator in estimators:
    estimator.warm_up()
from numba.core.dispatcher import Dispatcher
del Dispatcher.compile
warnings.simplefilter("ignore")
for estimator in estimators:
    for columns, noise_var in ((1, None), (6, 0), (2, 0.5), (1, None)):
        for R in (rng.standard_normal((24, columns)), S[:, :columns].astype("f4"), np.zeros((24, columns))):
            estimator.estimate(R, noise_var)
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=600)


def test_backoff_doubles_its_gap_and_forgives_a_win():
    backoff, turns = Backoff(8), []
    for turn in range(36):
        if backoff.due():
            turns.append(turn)
            backoff.record(lost=turn < 30)
    assert turns == [0, 1, 3, 7, 15, 23, 31, 32, 33, 34, 35]
