"""The NR grids against those of NVIDIA Aerial's MATLAB model, whose parameters are coded as in FAPI."""

import numpy as np
import pytest
import scipy.io

from streamblocks.phy.ofdm import nr_csirs, nr_srs

SRS_KEYS = {
    "start": "timeStartPosition",
    "id": "sequenceId",
    "c_srs": "configIndex",
    "b_srs": "bandwidthIndex",
    "comb_offset": "combOffset",
    "cyclic_shift": "cyclicShift",
    "position": "frequencyPosition",
    "shift": "frequencyShift",
    "b_hop": "frequencyHopping",
    "period": "Tsrs",
    "offset": "Toffset",
}
SRS_POWERS_OF_TWO = {"ports": "numAntPorts", "symbols": "numSymbols", "repetition": "numRepetitions"}
CSIRS_KEYS = {
    "row": "Row",
    "l0": "SymbL0",
    "l1": "SymbL1",
    "id": "ScrambId",
    "start_prb": "StartRB",
    "used_prbs": "NrOfRBs",
}


@pytest.fixture(scope="module")
def vectors(outside_data):
    return scipy.io.loadmat(outside_data / "nr_vectors.mat", simplify_cells=True)


def assert_matches(signal, slot, case, scale=1.0):
    ours = signal.grid.dense(14 * slot, 14 * slot + 14)
    subcarrier, symbol, port = case["k_l_port"].astype(int).T
    theirs = np.zeros_like(ours)
    theirs[port, symbol, subcarrier] = case["value"]
    assert np.abs(ours * scale - theirs).max() < 1e-5


@pytest.mark.parametrize("index", range(60))
def test_srs(vectors, index):
    case = vectors["srs"][index]
    pdu = case["pdu"]
    signal = nr_srs(
        prbs=273,
        comb=(2, 4)[int(pdu["combSize"])],
        hopping=("neither", "group", "sequence")[int(pdu["groupOrSequenceHopping"])],
        **{key: int(pdu[name]) for key, name in SRS_KEYS.items()},
        **{key: 2 ** int(pdu[name]) for key, name in SRS_POWERS_OF_TWO.items()},
    )
    assert_matches(signal, int(20 * case["frame"] + case["slot"]), case, scale=signal.ports**0.5)


@pytest.mark.parametrize("index", range(38))
def test_csirs(vectors, index):
    case = vectors["csirs"][index]
    pdu, slot = case["pdu"], int(case["slot"])
    step = {1: 1, 2: 1, 4: 4}.get(pdu["Row"], 2)
    density, parity = [(0.5, "even"), (0.5, "odd"), (1, "even"), (3, "even")][int(pdu["FreqDensity"])]
    signal = nr_csirs(
        prbs=36,
        density=density,
        parity=parity,
        k=[step * bit for bit in range(12) if int(pdu["FreqDomain"]) >> bit & 1],
        period=20,
        offset=slot,
        **{key: int(pdu[name]) for key, name in CSIRS_KEYS.items()},
    )
    assert_matches(signal, slot, case)
