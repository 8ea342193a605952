"""Scores estimates of a live 20 MHz LTE cell by how well they predict pilots that they have not seen."""

import numpy as np

from streamblocks.phy.ofdm import lte_crs

SAMPLE_RATE, FFT_SIZE, PREFIXES = 19.2e6, 1280, (100, 90, 90, 90, 90, 90, 90)


def without_symbol_4(cell, directory):
    """The receiver's options for a grid with only symbols 0 and 7 of each subframe."""
    grid = lte_crs(prbs=100, cell=cell).grid.dense()
    grid[:, 4::7] = 0
    np.save(directory / "grid.npy", grid)
    layout = (
        f"--fft-size {FFT_SIZE} --cyclic-prefix {' '.join(map(str, PREFIXES))} --skip-dc --burst-symbols 14"
    )
    files = {"--grid": "grid.npy", "--out": "H.npy", "--positions": "positions.npy"}
    return layout.split() + [word for flag, name in files.items() for word in (flag, str(directory / name))]


def left_of_symbol_4(recording, cell, directory):
    """For each port, in dB, after a run with those options. Each subframe may be turned by a phase."""
    samples = np.fromfile(recording, np.int8).astype(np.float32).view(np.complex64) / 128
    samples -= samples.mean()
    grid, frequencies = lte_crs(prbs=100, cell=cell).grid.dense(), np.delete(np.arange(-600, 601), 600)
    left, total = np.zeros(2), np.zeros(2)
    estimates, positions = np.load(directory / "H.npy"), np.load(directory / "positions.npy")
    for (channel,), (seq, sample, delay, offset, _) in zip(estimates, positions, strict=True):
        early = 30
        window = samples[int(sample) + sum(PREFIXES[:5]) + 4 * FFT_SIZE - early :][:FFT_SIZE]
        received = np.fft.fft(
            window * np.exp(-2j * np.pi * offset * np.arange(FFT_SIZE) / FFT_SIZE), norm="ortho"
        )
        received = received[frequencies] * np.exp(2j * np.pi * frequencies * (early + delay) / FFT_SIZE)
        for port, sent in enumerate(grid[:, 14 * (int(seq) % 10) + 4]):
            actual, predicted = received[sent != 0], (channel[port] * sent)[sent != 0]
            turned = predicted * np.exp(1j * np.angle(np.vdot(predicted, actual)))
            left[port] += np.sum(abs(actual - turned) ** 2)
            total[port] += np.sum(abs(actual) ** 2)
    return 10 * np.log10(left / total)
