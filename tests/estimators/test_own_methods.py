"""The user's own estimator, as a function or a class, in code, in a module or in a file."""

import json
import pickle
import subprocess
import sys
import warnings
from functools import partial
from operator import methodcaller
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamblocks
from streamblocks import Flowgraph, Frame, InputError
from streamblocks.blocks import Estimator
from streamblocks.cli.main import main
from streamblocks.estimators import BurstEstimates, ChannelEstimator, EstimateWarning, create
from streamblocks.estimators.baselines.sd import SupportDetection
from streamblocks.estimators.dc_gpsr.estimator import Omp
from streamblocks.estimators.registry import estimator_class, parse_method, resolve, split_methods
from streamblocks.phy import Pilots
from streamblocks.runtime.planning.pickling import pack
from streamblocks.testing import ArraySink, ArraySource, run_block
from tests.phy.air.link import gaussian

RNG = np.random.default_rng(0)
P, Y = gaussian(RNG, 8, 6), gaussian(RNG, 5, 2, 6)

MINE = """
from functools import cache, cached_property

import numpy as np
import ridge_helpers

from streamblocks.estimators import BurstEstimates, ChannelEstimator


@cache
def weight():
    return 0.1


def ridge(S, R, lam=None):
    return ridge_helpers.inverse(S, lam or weight()) @ R


class Ridge(ChannelEstimator):
    stateful = False

    def __init__(self, S, lam=0.1):
        super().__init__(S)
        self.lam = lam

    @cached_property
    def inverse(self):
        return ridge_helpers.inverse(self.S, self.lam)

    def solve(self, bursts, noise_var):
        return BurstEstimates(bursts @ self.inverse.T, 1, True, 0.0)
"""
HELPERS = """
import numpy as np

def inverse(S, lam):
    return S.conj().T @ np.linalg.inv(S @ S.conj().T + lam * np.eye(len(S)))
"""


def ridge(S, R, lam=0.1):
    return np.linalg.solve(S.conj().T @ S + lam * np.eye(S.shape[1]), S.conj().T @ R)


def on_the_antennas(received, pilots, lam):
    """Ridge regression is the same in every unitary basis."""
    adjoint = pilots.conj().mT
    return received @ adjoint @ np.linalg.inv(pilots @ adjoint + lam * np.eye(pilots.shape[-2]))


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [each for each in sys.path if each])
    Path("mine.py").write_text(MINE)
    Path("ridge_helpers.py").write_text(HELPERS)
    yield
    for name in ("mine", "ridge_helpers"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    "method",
    [
        partial(ridge, lam=2),
        lambda S, R: ridge(S, R, 2),
        "mine.py:ridge:lam=2",
        "mine.py:Ridge,lam=2",
        "mine:Ridge:lam=2",
        "mine:ridge:lam=2",
    ],
)
def test_every_form_gives_the_closed_form_on_panels_with_a_cycle(mine, method):
    cycle = gaussian(np.random.default_rng(1), 3, 8, 6)
    result = streamblocks.estimate(Pilots(cycle, array="2x4"), Y.astype(np.complex64), method)
    np.testing.assert_allclose(result.channel, on_the_antennas(Y, cycle[[0, 1, 2, 0, 1]], 2), atol=1e-5)
    assert result.channel.dtype == np.complex64 or "Ridge" in method


def test_a_function_is_told_what_it_names_and_may_spoil_its_arguments():
    calls = []

    def greedy(S, R, sparsity, noise_var=7, array=None):
        calls.append((S.shape, R.shape, sparsity, noise_var, array.name))
        H = ridge(S, R)
        S[:], R[:] = 0, 0
        return H[:, 0]

    received = Y[:2, 0].copy()
    result = streamblocks.estimate(Pilots(P, array="2x4"), received, greedy)
    np.testing.assert_allclose(result.channel, on_the_antennas(Y[:2, 0], P, 0.1))
    assert np.isnan(result.noise_var).all() and result.predicted_nmse is None
    block = Estimator(P, greedy, 3, noise_var=0.5)
    block.sparsity = 2
    run_block(block, [Frame("beamspace_received", 0, received[:1])])
    assert (calls[0], calls[-1]) == (((6, 8), (6, 1), None, 7, "2x4"), ((6, 8), (6, 1), 2, 0.5, "linear"))
    assert block.setting() == "greedy, sparsity 2, told noise variance 0.5"
    assert Estimator(P, ridge).setting() == "ridge"


def test_our_classes_and_their_subclasses_keep_their_traits():
    class Windows(SupportDetection):
        pass

    assert resolve(Omp).name == "omp"
    S, R = gaussian(RNG, 24, 32), gaussian(RNG, 24)
    theirs, ours, linear = (
        create(method, S, array=array, paths=1).estimate(R).channel
        for method, array in ((Windows, "4x8"), ("sd", "4x8"), ("sd", None))
    )
    assert np.array_equal(theirs, ours) and not np.array_equal(theirs, linear)


@pytest.mark.parametrize("parent", ["omp", "sbl"])
def test_a_subclass_of_ours_has_its_own_solve_called_for_every_burst(parent):
    class Doubled(estimator_class(parent)):
        def solve(self, bursts, noise_var):
            result = super().solve(bursts, noise_var)
            result.channel *= 2
            return result

    S = np.random.default_rng(2).standard_normal((6, 8) if parent == "omp" else (2, 6, 8))
    ours, theirs = create(parent, S, 2), create(Doubled, S, 2)
    for call in [
        methodcaller("estimate", Y[0, 0], seq=1),
        methodcaller("estimate_bursts", Y[:1], seq=[1]),
    ] * 2:
        np.testing.assert_allclose(call(theirs).channel, 2 * call(ours).channel)


class Unfinished(ChannelEstimator):
    pass


class Orphan(ChannelEstimator):
    def __init__(self, S):
        pass

    def solve(self, bursts, noise_var):
        pass


class Bypassing(ChannelEstimator):
    solve = None

    def estimate_bursts(self, bursts, noise_var=None):
        return BurstEstimates(bursts, 1, True, 0.0)


@pytest.mark.parametrize("pilots", [P, [P, -P]], ids=["matrix", "cycle"])
@pytest.mark.parametrize(
    ("method", "cause"),
    [
        (lambda S, R: ridge(S, R).T, r"'<lambda>' returned the shape \(2, 8\).*\(8, 2\)"),
        (lambda S, R: ridge(S, R)[:, 0], r"returned the shape \(8,\)"),
        (lambda S, R: None, "returned NoneType"),
        (np.linalg.lstsq, "'lstsq' returned tuple"),
        (lambda S, R: ridge(S, R) != 0, "returned bool"),
        (lambda S, R: ridge(S, R) * np.nan, "returned NaN or infinity"),
        (lambda S, R: ridge(S, R).astype(complex) * 1e60, "returned NaN or infinity"),
        (lambda S: S, r"cannot be called as f\(S, R\)"),
        (lambda S, R, lam: S, "missing a required argument: 'lam'"),
        (partial(ridge, rho=1), "'ridge'.* unexpected keyword argument 'rho'"),
        (dict, "'dict' is neither a subclass of ChannelEstimator nor a function"),
        (Omp(P.T), "give the class Omp"),
        (Unfinished, "'Unfinished' must define solve"),
        (Orphan, r"'Orphan' must call super\(\).__init__"),
        (Bypassing, r"'Bypassing' returned channel as complex64 \(., 2, 6\)"),
    ],
)
def test_a_faulty_method_is_named(pilots, method, cause):
    with pytest.raises(InputError, match=cause):
        streamblocks.estimate(pilots, Y.astype(np.complex64), method)


@pytest.mark.parametrize(
    ("method", "source", "cause"),
    [
        ("absent.py:f", "", "absent.py: no such file"),
        ("absent:f", "", "No module named 'absent'"),
        ("mine.py", "", "name your own as file.py:Name"),
        ("mine.py:Rigde", "", "has no Rigde; it defines weight, ridge, Ridge"),
        ("mine.py:np", "", "neither a subclass"),
        ("mine.py:Ridge:lam", "", "write options as mine.py:Ridge:key=value"),
        ("bad.py:f", "\ndef f(:", r"bad.py, line 2\)"),
        ("bad.py:f", "\n\n1 / 0", r"ZeroDivisionError: division by zero \(.*bad.py, line 3\)"),
        ("bad.py:f", "raise SystemExit(0)", "it exits when it is imported"),
    ],
)
def test_a_method_that_does_not_load_gets_one_line(mine, method, source, cause):
    Path("bad.py").write_text(source)
    with pytest.raises(InputError, match=cause) as refusal:
        create(method, P.T)
    assert "\n" not in str(refusal.value)


def test_a_file_is_read_again_once_edited_and_never_runs_on_another_ones_helpers(mine):
    for lam in (1, 2):
        Path("mine.py").write_text(MINE.replace("0.1", str(lam)))
        np.testing.assert_allclose(
            streamblocks.estimate(P, Y, "mine.py:ridge").channel, on_the_antennas(Y, P, lam)
        )
    Path("new").mkdir()
    Path("new/mine.py").write_text(MINE)
    Path("new/ridge_helpers.py").write_text(HELPERS.replace("lam *", "2 * lam *"))
    with pytest.raises(InputError, match=r"`import ridge_helpers` would give .* rename one"):
        create("new/mine.py:ridge", P.T)


@given(
    st.sampled_from(
        ["m:f", "a.b:C.make", "x.py:f", "../a b/lam=1/x-y.py:f", r"C:\work\x.py:f", "omp.py:omp"]
    ),
    st.dictionaries(st.sampled_from(["a", "lam"]), st.sampled_from([1, 0.5, "w.py", [1, 2]])),
    st.sampled_from(",:"),
)
def test_a_reference_keeps_its_options_in_a_list(name, options, separator):
    pairs = [f"{key}={value}" for key, value in options.items()]
    text = name + f":{separator.join(pairs)}" * bool(pairs)
    assert list(map(parse_method, split_methods(f"{text},omp"))) == [(name, options), ("omp", {})]


def test_the_commands_take_a_file(mine, capfd):
    np.save("P.npy", P)
    np.save("Y.npy", Y)

    def printed(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capfd.readouterr().out)

    printed("estimate --pilots P.npy --received Y.npy --out H.npy --method mine:ridge:lam=3")
    np.testing.assert_allclose(np.load("H.npy"), on_the_antennas(Y, P, 3))
    methods = "--methods mine.py:Ridge:lam=1e-9 ls omp --antennas 32 --pilot-length 24 --keep-beams 3"
    blocks = printed(f"run compare {methods} --bursts 20 --fuse")["blocks"]
    scores = [
        blocks[f"{name} score"]["summary"]["nmse_db"] for name in ("mine.py:Ridge:lam=1e-9", "ls", "omp")
    ]
    assert scores[0] == pytest.approx(scores[1], abs=1e-3) and scores[2] < scores[0] - 20
    points = printed(f"sweep {methods} --samples 5 --snr-db 30 --workers 1")["points"]
    assert points[0]["nmse_db"] == pytest.approx(points[1]["nmse_db"], abs=1e-3)
    report = printed("run downlink --method sd:paths=3 --bursts 3 --inline")
    assert "paths = 3" in report["blocks"]["Estimator"]["setting"] and report["nmse_db"] < -10


def test_replicas_of_a_function_warn_unless_it_says_whether_it_keeps_state():
    def run(**says):
        def method(S, R):
            return ridge(S, R)

        vars(method).update(says)
        graph, estimator, sink = Flowgraph(), Estimator(P, method), ArraySink()
        graph.connect(ArraySource(Y, "beamspace_received"), estimator, sink)
        graph.place(estimator, replicas=2)
        graph.run("threads")
        np.testing.assert_allclose(sink.data, ridge(Pilots(P).measurement, Y.mT).mT)

    with pytest.warns(EstimateWarning, match="'method' runs as replicas"):
        run()
    with warnings.catch_warnings():
        warnings.simplefilter("error", EstimateWarning)
        run(stateful=False)
    with pytest.raises(InputError, match="it keeps state"):
        run(stateful=True)


def test_a_process_without_the_users_files_gets_their_code(mine, tmp_path):
    methods = ["mine.py:Ridge", "mine.py:ridge", "mine:Ridge", "mine:ridge"]
    packed = pack([create(method, P.T) for method in methods], remote=True)
    assert pickle.loads(pack(resolve(methods[1]).code)).__code__.co_filename.endswith("mine.py")
    (elsewhere := tmp_path / "elsewhere").mkdir()
    program = (
        "import pickle, sys; made = pickle.load(sys.stdin.buffer)\n"
        "pickle.dump([each.estimate([1.0] * 6).channel for each in made], sys.stdout.buffer)"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], input=packed, cwd=elsewhere, stdout=subprocess.PIPE, check=True
    )
    np.testing.assert_allclose(pickle.loads(done.stdout), [ridge(P.T, np.ones(6))] * 4)
