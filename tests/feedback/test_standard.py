"""The codebooks of TS 38.214, against another implementation's vectors and against closed forms."""

import json
from math import ceil, comb, log2

import numpy as np
import pytest

from streamblocks import InputError, feedback
from tests.feedback.reports import ends, noise, scores, similarity

PANELS = [
    (2, 1),
    (2, 2),
    (4, 1),
    (3, 2),
    (6, 1),
    (4, 2),
    (8, 1),
    (4, 3),
    (6, 2),
    (12, 1),
    (4, 4),
    (8, 2),
    (16, 1),
]


def field(value, count):
    return f"{value:0{ceil(log2(count))}b}" if count > 1 else ""


def as_bits(text):
    return [int(bit) for bit in text]


def packed(case):
    """The bits of TS 38.212 Tables 6.3.2.1.2-1A, -5A and -8, written out anew."""
    k2, c, N3, strongest = np.array(case["k2"]), np.array(case["c"]), case["N3"], case["strongest"]
    (rank, rows, M), count, O2 = k2.shape, int((k2 >= 0).sum()), 4 if case["N2"] > 1 else 1
    beta = [None, 1, 2, 1, 2, 3, 2, 2, 3][case["combination"]] / 4
    K0 = ceil(beta * rows * ceil(N3 / (2 if case["combination"] == 6 else 4)))
    text = field(count - 1, K0 * min(rank, 2)) + field(case["q"][0], 4) + field(case["q"][1], O2)
    text += field(case["i12"], comb(case["N1"] * case["N2"], rows // 2))
    for row in strongest:
        text += field(row, rows) if rank > 1 else field(int((k2[0, : row + 1, 0] >= 0).sum()) - 1, count)
    text += "".join(
        field(k1[1 - row // (rows // 2)], 16) for k1, row in zip(case["k1"], strongest, strict=True)
    )
    text += "".join(field(index, comb(N3 - 1, M - 1)) for index in case["i16"])

    def priority(place):
        layer, row, f = place
        n3 = case["n3"][layer][f]
        return rows * rank * min(2 * n3, 2 * (N3 - n3) - 1) + rank * row + layer

    places = sorted(np.ndindex(k2.shape), key=priority)
    sent = [place for place in places if k2[place] >= 0 and place[1:] != (strongest[place[0]], 0)]
    values, bitmap = max(0, ceil(count / 2) - rank), len(places) - count // 2
    for some, part in ((sent[:values], places[:bitmap]), (sent[values:], places[bitmap:])):
        text += "".join(field(k2[place], 8) for place in some) + "".join(
            field(c[place], 16) for place in some
        )
        text += "".join(str(int(k2[place] >= 0)) for place in part)
    return as_bits(text)


def test_etype2_decodes_the_reports_of_another_implementation(outside_data):
    with np.load(outside_data / "etype2_vectors.npz") as vectors:
        cases = json.loads(str(vectors["cases"]))
        assert len(cases) == 48
        for number, case in enumerate(cases):
            array, layers = f"2px{case['N1']}x{case['N2']}", len(case["k2"])
            decoder = feedback.Decoder(f"etype2:combination={case['combination']}", array, case["N3"], layers)
            assert abs(decoder.decode(packed(case)) / layers**0.5 - vectors[f"W{number}"]).max() < 1e-3


@pytest.mark.parametrize(
    ("combination", "bits", "good"), [(1, 51, 0.713), (2, 74, 0.787), (4, 134, 0.838), (6, 247, 0.908)]
)
def test_etype2_searches_well(outside_data, combination, bits, good):
    sgcs, lengths = scores(f"etype2:combination={combination}", np.load(outside_data / "users_uma.npy"))
    assert max(lengths) == bits
    assert sgcs.mean() > good - 0.005


@pytest.mark.parametrize("layers", [1, 2, 3, 4])
def test_etype2_finds_its_own_beams_on_every_panel(layers):
    """Each layer is one beam on one polarisation at one delay, which any combination holds exactly."""
    for number, (N1, N2) in enumerate(PANELS):
        combination, subbands = 1 + number % (2 if N1 * N2 == 2 else 6), (7, 13, 19)[number % 3]
        H = np.zeros((layers, 2, N1, N2, subbands), complex)
        for layer in range(layers):
            beam = np.exp(2j * np.pi * np.arange(N1) * (layer // 2 + 0.25) / N1)[:, None, None]
            H[layer, layer % 2] = (
                (4 - layer) * beam * noise(layer, 1) * np.exp(1j * layer * np.arange(subbands))
            )
        encoder, decoder = ends(
            f"etype2:combination={combination}", array=f"2px{N1}x{N2}", subbands=subbands, layers=layers
        )
        H = H.reshape(layers, -1, subbands)
        assert similarity(H, decoder.decode(encoder.encode(H))) == pytest.approx(1)


def v(N1, N2, l, m, half=False):  # noqa: E741
    u = np.exp(2j * np.pi * m * np.arange(N2) / (4 * N2))
    return np.kron(np.exp(2j * np.pi * (1 + half) * l * np.arange(N1 // (1 + half)) / (4 * N1)), u)


def type1_cases():
    """The array, the bits, and the matrix of TS 38.214 Tables 5.2.2.2.1-1 and -5 to -8."""
    yield "2px1", "11", [[1], [-1j]]
    yield "2px1", "1", [[1, 1], [1j, -1j]]
    a = v(8, 2, 21, 5)
    yield "2px8x2", "10101 101 01", [[a], [1j * a]]
    b = v(8, 2, 21 + 8, 5)
    yield "2px8x2", "10101 101 11 1", [[a, b], [1j * a, -1j * b]]
    a, b = v(4, 4, 3, 14), v(4, 4, 7, 18)
    yield "2px4x4", "0011 1110 11 0", [[a, b], [a, -b]]
    a, b = v(2, 1, 6, 0), v(2, 1, 10, 0)
    yield "2px2x1", "110 1 0", [[a, b], [a, -b]]
    yield "2px2x1", "110 1", [[a, b, a, b], [1j * a, 1j * b, -1j * a, -1j * b]]
    a, b = v(3, 2, 11, 2), v(3, 2, 11, 6)
    yield "2px3x2", "1011 010 01 1", [[a, b, a], [1j * a, 1j * b, -1j * a]]
    a, t = v(8, 2, 13, 3, half=True), np.exp(3j * np.pi / 4)
    rows = np.array([[1, 1, 1, 1], [t, -t, t, -t], [1j, 1j, -1j, -1j], [1j * t, -1j * t, -1j * t, 1j * t]])
    for layers in (3, 4):
        yield "2px8x2", "1101 011 11 1", [[sign * a for sign in row[:layers]] for row in rows]


@pytest.mark.parametrize(("array", "text", "blocks"), list(type1_cases()))
def test_type1_matches_the_closed_forms(array, text, blocks):
    W = np.vstack([np.column_stack(row) for row in blocks])
    W, layers = W / len(W) ** 0.5, W.shape[1]
    encoder, decoder = ends("type1", array=array, layers=layers)
    assert decoder.decode(as_bits(text.replace(" ", "")))[..., 0] == pytest.approx(W)
    H = (W * np.arange(layers, 0, -1)).conj().T
    assert similarity(H, decoder.decode(encoder.encode(H))) == pytest.approx(1)


def test_type1_sends_the_even_subbands_first():
    H = np.array([[1, 1, 1], [1, -1j, -1]])[None]
    assert feedback.Encoder("type1", "2px1", 3).encode(H).tolist() == as_bits("001001")


@pytest.mark.parametrize("codec", ["type1", "etype2"])
def test_a_panel_may_have_its_antennas_in_any_order(codec):
    H = noise(0, 2, 2, 8, 2, 6)
    reports = [
        feedback.Encoder(codec, array, 6).encode(H.transpose(0, *axes, 4).reshape(2, 32, 6))
        for array, axes in (("2px8x2", (1, 2, 3)), ("2px2x8", (1, 3, 2)), ("8x2x2p", (2, 3, 1)))
    ]
    assert reports[0].tolist() == reports[1].tolist() == reports[2].tolist()
    decoded = feedback.Decoder(codec, "8x2x2p", 6).decode(reports[0]).reshape(8, 2, 2, 6)
    assert decoded.transpose(2, 0, 1, 3).reshape(32, 1, 6) == pytest.approx(
        feedback.Decoder(codec, "2px8x2", 6).decode(reports[0])
    )


@pytest.mark.parametrize(
    ("codec", "setting", "cause"),
    [
        ("type1", {}, "needs a panel of TS 38.214, not the array linear"),
        ("etype2", {"array": "2px5x2"}, "not the array 2px5x2"),
        ("etype2", {"array": "8x4"}, "not the array 8x4"),
        ("type1", {"array": "2px8x2", "subbands": 20}, "at most 19 subbands"),
        ("etype2:combination=9", {"array": "2px8x2"}, "at most 8"),
        ("etype2:combination=3", {"array": "2px2x1"}, "at least 8 ports"),
        ("etype2:combination=7", {"array": "2px4x2"}, "at least 32 ports"),
        ("etype2:combination=8", {"array": "2px8x2", "subbands": 12, "layers": 3}, "cannot report 3 layers"),
    ],
)
def test_what_the_standard_lacks_is_refused(codec, setting, cause):
    with pytest.raises(InputError, match=cause):
        feedback.Decoder(codec, **setting)
