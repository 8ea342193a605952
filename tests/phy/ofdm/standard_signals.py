"""Every standard width, port count and CSI-RS row, and a run of `ofdm_receiver` on one of them."""

import contextlib
import io
import json

import numpy as np

from streamblocks.cli.main import main
from streamblocks.phy.ofdm import parse_signal
from tests.phy.ofdm import capture, link

# Resource blocks by subcarrier spacing in kHz: TS 38.104 tables 5.3.2-1 and 5.3.2-2.
NR_WIDTHS = {
    15: (25, 52, 79, 106, 133, 160, 188, 216, 242, 270),
    30: (11, 24, 38, 51, 65, 78, 92, 106, 119, 133, 162, 189, 217, 245, 273),
    60: (11, 18, 24, 31, 38, 44, 51, 58, 65, 66, 79, 93, 107, 121, 132, 135, 264),
    120: (32, 66, 132, 264),
}
LTE_WIDTHS = (6, 15, 25, 50, 75, 100)
CARRIER = 3489.42e6
BURSTS = 6
MOST_ERROR_DB = -30


def table():
    lte = [f"lte-crs:prbs={prbs},ports={ports}" for prbs in LTE_WIDTHS for ports in (1, 2, 4)]
    carriers = [f"prbs={prbs},scs={scs}" for scs, widths in NR_WIDTHS.items() for prbs in widths]
    srs = [f"nr-srs:{carrier},ports={ports}" for carrier in carriers for ports in (1, 2, 4)]
    return lte + srs + [f"nr-csirs:{carrier},row={row}" for carrier in carriers for row in range(1, 19)]


def score(text, folder):
    """The default method's error in dB on two paths at 40 dB SNR, and the synchroniser's warnings."""
    rng, is_lte = np.random.default_rng(0), text.startswith("lte")
    signal = parse_signal(text + ",cell=77" * is_lte)
    channel, symbols = capture.two_paths(rng, signal), BURSTS * signal.burst_symbols
    grid = np.einsum("pk,plk->lk", channel, signal.grid.dense(0, symbols))
    if is_lte:
        wire = link.Link(grid[None], signal.fft_size, signal.prefixes, True, np.ones((1, 1, 1)), (0,))
        samples = wire.samples(rng, symbols)
    else:
        scs = round(signal.sample_rate / signal.fft_size / 1e3)
        samples = capture.nr_samples(grid, scs, signal.sample_rate, symbols, CARRIER, CARRIER)
    capture.write_sigmf(folder / "x", capture.with_noise(rng, samples), signal.sample_rate, CARRIER)
    files = ["--input", str(folder / "x.sigmf-meta"), "--out", str(folder / "H.npy")]
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as errors,
    ):
        if main(["run", "ofdm_receiver", "--signal", text, *files, "--json", "--inline"]):
            raise RuntimeError(errors.getvalue().splitlines()[-1])
    if len(estimates := np.load(folder / "H.npy")) != BURSTS:
        raise RuntimeError(f"{len(estimates)} of {BURSTS} bursts were found")
    warnings = json.loads(out.getvalue())["blocks"]["OfdmSynchroniser"]["summary"]["warnings"]
    blocks = signal.grid.dense(0, symbols).reshape(-1, signal.grid.subcarriers // 12, 12)
    sounded = blocks.any(axis=(0, 2)).repeat(12)  # an SRS covers only certain numbers of resource blocks
    error_db = capture.error_db(estimates[..., sounded], channel[:, sounded], signal.frequencies[sounded])
    return error_db, warnings
