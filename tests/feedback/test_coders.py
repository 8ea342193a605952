"""What holds for every codec, and codecs of the user's own."""

import numpy as np
import pytest

from streamblocks import InputError, feedback
from tests.feedback.reports import PANEL, ends, noise, similarity

CODECS = [
    "type1",
    "etype2:combination=1",
    "etype2:combination=6",
    "adaptive:bits=90",
    "adaptive:memory=false",
    "ideal",
]

SIGNS = """
import numpy as np
from streamblocks import feedback

class Signs(feedback.Codec):
    def __init__(self, setting, fault=None):
        super().__init__(setting)
        self.fault = fault

    def encode(self, H):
        V = self.eigenvectors(H)
        return V.real if self.fault == "encode" else (np.array([V.real, V.imag]) > 0).ravel()

    def decode(self, bits):
        real, imaginary = bits.reshape(2, *self.setting.shape) - 0.5
        return {"shape": real[0], "nan": real * np.nan}.get(self.fault, real + 1j * imaginary)
"""


@pytest.mark.parametrize("layers", [1, 3])
@pytest.mark.parametrize("codec", CODECS)
def test_no_damage_to_a_report_gives_anything_but_unit_columns(codec, layers):
    encoder, decoder = ends(codec, array="2px4x3", subbands=5, layers=layers)
    rng, reports = np.random.default_rng(0), [encoder.encode(noise(seed, 3, 24, 10)) for seed in range(2)]
    for trial in range(120):
        bits = reports[trial % 2]
        damaged = [
            bits[: rng.integers(len(bits))],
            bits ^ (rng.random(len(bits)) < 2 / len(bits)),
            np.concatenate([bits, rng.integers(2, size=rng.integers(1, 9))]),
            rng.random(rng.choice([len(bits), rng.integers(3000)])) < rng.choice([0, 0.5, 0.95, 1]),
        ][trial // 2 % 4]
        W = decoder.decode(damaged)
        assert W.shape == (24, layers, 5)
        assert np.linalg.norm(W, axis=0) == pytest.approx(1)
    assert decoder.rejected > 40


@pytest.mark.parametrize("codec", CODECS)
def test_a_lost_report_repeats_the_last(codec):
    encoder, decoder = ends(codec, **PANEL)
    assert np.linalg.norm(decoder.decode(None), axis=0) == pytest.approx(1) and not decoder.has_report
    W = decoder.decode(encoder.encode(noise(0, 1, 32, 24)))
    assert decoder.has_report and (decoder.decode(None) == W).all() and (decoder.decode([]) == W).all()


@pytest.mark.parametrize("codec", CODECS)
def test_channels_of_no_or_low_rank_give_good_reports(codec):
    encoder, decoder = ends(codec, layers=2, **PANEL)
    for H in (np.zeros((2, 32, 12)), np.ones((2, 32, 12), int), np.full((2, 32, 12), 1e200)):
        W = decoder.decode(encoder.encode(H))
    assert not decoder.rejected and similarity(np.ones((2, 32, 12)), W)[0] > 0.9


@pytest.mark.parametrize("rx_antennas", [2, 9])
def test_ideal_reports_are_the_eigenvectors(rx_antennas):
    H, (encoder, decoder) = noise(0, rx_antennas, 8, 6), ends("ideal", antennas=8, subbands=3, layers=2)
    W = decoder.decode(encoder.encode(H))
    assert similarity(H, W) == pytest.approx(1)
    assert feedback.sgcs(other := noise(1, *H.shape), W) == pytest.approx(similarity(other, W).mean())


def test_a_codec_from_the_users_file_runs_and_is_checked(tmp_path):
    (file := tmp_path / "mine.py").write_text(SIGNS)
    H, (encoder, decoder) = noise(0, 1, 256), ends(f"{file}:Signs")
    bits = encoder.encode(H)
    assert similarity(H, decoder.decode(bits)) == pytest.approx(2 / np.pi, abs=0.05)
    with pytest.raises(InputError, match="must encode to a row of 0 and 1"):
        feedback.Encoder(f"{file}:Signs:fault=encode").encode(H)
    for fault, cause in (("shape", r"must decode to .* \(256, 1, 1\)"), ("nan", "holds NaN")):
        with pytest.raises(InputError, match=cause):
            feedback.Decoder(f"{file}:Signs", fault=fault).decode(bits)


@pytest.mark.parametrize(
    ("codec", "setting", "H", "cause"),
    [
        ("type2", {}, None, "unknown codec 'type2'; choose from type1"),
        ("adaptive:bit=3", {}, None, "unexpected keyword argument 'bit'"),
        ("adaptive:memory=no", {}, None, "true or false"),
        ("numpy:ones", {}, None, "must be a subclass of feedback.Codec"),
        ("ideal", {"layers": 5}, None, "layers must be at most 4"),
        ("ideal", PANEL, np.ones((1, 32, 50)), "12 subbands do not divide a band of 50"),
        ("ideal", PANEL, np.ones((1, 48, 32)), r"must be \(Nr, 32, band\)"),
        ("ideal", {"layers": 2}, np.ones((1, 256)), "2 layers need as many receive antennas"),
        ("ideal", {}, np.full((1, 256), np.nan), "holds NaN"),
    ],
)
def test_bad_input_names_its_cause(codec, setting, H, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        feedback.Encoder(codec, **setting).encode(H)
    assert "\n" not in str(refusal.value)


def test_what_is_not_bits_is_refused_in_one_line():
    with pytest.raises(InputError, match=r"row of 0 and 1, not [^\n]*$"):
        feedback.Decoder("ideal").decode(np.full((3, 3), 2))
