"""The channels, pilots and noise on which auto.py measures `auto`. It uses only the public API."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat
from scipy.linalg import dft, hadamard, toeplitz
from scipy.signal import lfilter

from streamblocks.blocks import ChannelSource
from streamblocks.phy import AntennaArray, FadingChannel, Pilots, saleh_valenzuela

BURSTS = 300


class Case(NamedTuple):
    """channels: (bursts, Nt), (bursts, Nr, Nt) or (bursts, Nr, Nt, band)
    pilots:   a `Pilots`, a matrix, or the length of complex Gaussian ones
    noise:    turns white noise (bursts, Nr, L) into the noise that is added
    settling: the first bursts of each scene, which are not scored
    scene:    bursts after which another user's channel begins; by default there is one scene
    received: the bursts, where they were recorded; `scored` then names the subcarriers that `channels` has
    """

    channels: np.ndarray
    pilots: Pilots | np.ndarray | int
    snr_db: float = 30
    array: str = "linear"
    rx_array: str | None = None
    cycle: int = 1
    noise: Callable[[np.ndarray], np.ndarray] = np.asarray
    predict: int = 0
    settling: int = 0
    scene: int | None = None
    received: np.ndarray | None = None
    scored: np.ndarray | slice = slice(None)


def normal(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def sounded(case, rng):
    """The `Pilots`, the channels with their Nr axis, and the received bursts."""
    H = case.channels[:, np.newaxis] if case.channels.ndim == 2 else case.channels
    pilots, band = case.pilots, H.shape[3] if H.ndim == 4 else None
    if isinstance(pilots, int) and band:
        pilots = Pilots.draw("complex-gaussian", H.shape[2], pilots, 1, array=case.array, band=band)
    elif isinstance(pilots, int):
        pilots = Pilots(normal(rng, case.cycle, H.shape[2], pilots), array=case.array)
    elif not isinstance(pilots, Pilots):
        pilots = Pilots(pilots, array=case.array)
    if case.received is not None:
        return pilots, H, case.received
    P = pilots.matrix.reshape(pilots.cycle, pilots.antennas, -1)
    k = np.broadcast_to(pilots.subcarriers if band else 0, (pilots.cycle, pilots.length))
    by_subcarrier = H if band else H[..., np.newaxis]
    clean = np.array(
        [np.sum(each[..., k[n % len(P)]] * P[n % len(P)], axis=1) for n, each in enumerate(by_subcarrier)]
    )
    level = np.sqrt(np.mean(abs(clean) ** 2, axis=(1, 2), keepdims=True)) * 10 ** (-case.snr_db / 20)
    return pilots, H, (clean + level * case.noise(normal(rng, *clean.shape))).astype(np.complex64)


def paths(rng, antennas=256, count=BURSTS, **options):
    if "band" not in options:
        return saleh_valenzuela(rng, count, antennas, **options)
    source = ChannelSource(antennas, count=count, seed=int(rng.integers(1000)), **options)
    return np.concatenate([batch.data for batch in source.generate()])


def clusters(rng, antennas=64, **options):
    return paths(rng, antennas, subpaths=20, spread_deg=3, **options)


def still(channels, scenes=15):
    return channels[:scenes].repeat(BURSTS // scenes, axis=0)


def fading(doppler, count=1000, antennas=256, paths=3, **options):
    return FadingChannel(antennas, paths, 1, doppler=doppler, **options).advance(count)


def gain_errors(rng, degrees, decibels=0, shape=256):
    return np.exp(1j * np.radians(rng.normal(0, degrees, shape))) * 10 ** (
        rng.normal(0, decibels, shape) / 20
    )


def rays(rng, angles, powers_db, array):
    """Channels (BURSTS, 1, Nt) with new Rayleigh gains in each burst."""
    gains = normal(rng, BURSTS, 1, angles.shape[-1]) * 10 ** (powers_db / 20)
    return gains @ AntennaArray.parse(array).steering(angles)


def many_paths(rng):
    """Fifteen paths around three directions, spread over 35 dB."""
    angles = np.repeat(rng.uniform(-1.3, 1.3, (BURSTS, 3)), 5, axis=1) + rng.laplace(0, 0.04, (BURSTS, 15))
    return rays(rng, angles, -rng.uniform(0, 35, (BURSTS, 1, 15)), "256")


def fixed_clusters(rng):
    """Five clusters of twenty rays over 22 dB, whose angles stay."""
    angles = np.repeat(rng.uniform(-1.2, 1.2, 5), 20) + rng.laplace(0, 0.025, 100)
    return rays(rng, angles, np.repeat(-np.linspace(0, 22, 5), 20), "64")


def near_field(rng, nearest, farthest):
    across = (np.arange(256) - 127.5) / 2
    distance, angle = rng.uniform(nearest, farthest, (BURSTS, 3, 1)), rng.uniform(-1, 1, (BURSTS, 3, 1))
    travelled = np.hypot(distance * np.cos(angle), distance * np.sin(angle) - across)
    return (normal(rng, BURSTS, 3, 1) * np.exp(-2j * np.pi * travelled)).sum(axis=1)


def some_columns(rng, matrix, count):
    return matrix[:, rng.permutation(len(matrix))[:count]]


def coloured(noise):
    return lfilter([0.19**0.5], [1, -0.9], noise)


def with_tone(noise):
    return noise + 10**0.5 * np.exp(0.7j * np.arange(noise.shape[2]) + 1j * np.angle(noise[..., :1]))


def with_pulses(noise):
    return noise * np.where(np.random.default_rng(0).random(noise.shape) < 0.02, 30, 1)


def with_jammed_pilot(noise):
    noise[100:, :, 7] *= 300
    return noise


def with_bad_antenna(noise):
    noise[:, 1] *= 30
    return noise


COUPLING = toeplitz(*[np.r_[1, 0.3j, -0.15, 0.05j, np.zeros(252)]] * 2)
SWITCHED = np.eye(32).reshape(32, 8, 4).transpose(2, 0, 1)

FLAT = {
    "16 beams": lambda rng: Case(paths(rng, keep_beams=16), Pilots.gaussian(256, 128, seed=2)),
    "16 beams, 10 dB": lambda rng: Case(paths(rng, keep_beams=16), 128, 10),
    "3 paths, 128 pilots": lambda rng: Case(paths(rng), 128),
    "3 paths, 64 pilots": lambda rng: Case(paths(rng), 64),
    "3 paths, 32 pilots": lambda rng: Case(paths(rng), 32),
    "3 paths, 4 receive antennas": lambda rng: Case(paths(rng, count=100, rx_antennas=4), 32, 20),
    "unrelated columns": lambda rng: Case(np.fft.fft(paths(rng, count=200).reshape(25, 8, 256), axis=1), 32),
    "3 paths on a panel": lambda rng: Case(paths(rng, array="16x16"), 64, array="16x16"),
    "15 paths": lambda rng: Case(many_paths(rng), 64),
    "new clusters": lambda rng: Case(clusters(rng), 32),
    "fixed clusters": lambda rng: Case(fixed_clusters(rng), 32),
    "still clusters": lambda rng: Case(still(clusters(rng)), 32),
    "Rayleigh": lambda rng: Case(normal(rng, BURSTS, 64), 32),
    "still Rayleigh": lambda rng: Case(still(normal(rng, 15, 64)), 32),
    "still Rayleigh, 10 dB": lambda rng: Case(still(normal(rng, 15, 64)), 32, 10),
    "still, 3 paths, 10 dB": lambda rng: Case(still(paths(rng), 3), 64, 10),
    "still, 30 paths": lambda rng: Case(still(paths(rng, paths=30)), 64),
    "fading 0.002, 16 pilots": lambda rng: Case(fading(0.002), 16),
    "fading 0.01, 16 pilots": lambda rng: Case(fading(0.01), 16),
    "fading 0.01, 32 pilots": lambda rng: Case(fading(0.01), 32),
    "fading 0.01, 128 pilots": lambda rng: Case(fading(0.01), 128),
    "fading 0.1, 32 pilots": lambda rng: Case(fading(0.1), 32),
    "fading 0.002, 40 paths": lambda rng: Case(fading(0.002, BURSTS, 64, 40), 32),
    "fading, a cycle of 4": lambda rng: Case(fading(0.01, BURSTS), 32, cycle=4),
    "still Rayleigh, a cycle of 8": lambda rng: Case(still(normal(rng, 3, 64), 3), 32, cycle=8),
    "still Rayleigh, too short a cycle": lambda rng: Case(still(normal(rng, 15, 64)), 16, cycle=2),
    "still Rayleigh, a switched array": lambda rng: Case(still(normal(rng, 2, 32), 2), SWITCHED),
    "pilots on every second antenna": lambda rng: Case(paths(rng, 64), np.eye(64)[:, ::2]),
    "pilots on half of the aperture": lambda rng: Case(paths(rng, 64), np.eye(64)[:, :32]),
    "the first half of a DFT": lambda rng: Case(paths(rng, 64), dft(64)[:, :32]),
    "the first half of a Hadamard": lambda rng: Case(paths(rng, 64), hadamard(64)[:, :32]),
    "a random half of a DFT": lambda rng: Case(paths(rng, 64), some_columns(rng, dft(64), 32)),
    "a random half of a Hadamard": lambda rng: Case(paths(rng, 64), some_columns(rng, hadamard(64), 32)),
    "orthogonal pilots, Rayleigh, 10 dB": lambda rng: Case(normal(rng, BURSTS, 16), hadamard(16), 10),
    "orthogonal pilots, still, 10 dB": lambda rng: Case(still(normal(rng, 15, 16)), hadamard(16), 10),
    "orthogonal pilots, still": lambda rng: Case(still(normal(rng, 15, 16)), hadamard(16)),
    "orthogonal pilots, 3 paths, 10 dB": lambda rng: Case(paths(rng, 16), hadamard(16), 10),
    "orthogonal pilots, clusters, 10 dB": lambda rng: Case(clusters(rng), hadamard(64), 10),
    "4 x 4, Rayleigh": lambda rng: Case(normal(rng, BURSTS, 4), 4),
    "4 x 4, 3 paths": lambda rng: Case(paths(rng, 4), 4),
    "gains off by 5 degrees": lambda rng: Case(paths(rng) * gain_errors(rng, 5), 64),
    "gains off by 20 degrees and 2 dB": lambda rng: Case(paths(rng) * gain_errors(rng, 20, 2), 64),
    "gains off, still": lambda rng: Case(still(paths(rng), 1) * gain_errors(rng, 5), 64),
    "gains off, fading": lambda rng: Case(fading(0.01, BURSTS) * gain_errors(rng, 5), 64),
    "gains off, clusters": lambda rng: Case(clusters(rng) * gain_errors(rng, 5, shape=64), 32),
    "gains wholly random": lambda rng: Case(paths(rng) * gain_errors(rng, 1000), 64),
    "gains new in each burst": lambda rng: Case(paths(rng) * gain_errors(rng, 5, shape=(BURSTS, 1, 256)), 64),
    "gains that change once": lambda rng: Case(
        paths(rng, 64, 900) * gain_errors(rng, 15, shape=(2, 1, 64)).repeat([600, 300], axis=0),
        32,
        settling=800,
    ),
    "near field": lambda rng: Case(near_field(rng, 100, 1000), 64),
    "nearly far field": lambda rng: Case(near_field(rng, 3000, 30000), 64),
    "mutual coupling": lambda rng: Case(paths(rng) @ COUPLING, 64),
    "uneven mutual coupling": lambda rng: Case(
        paths(rng) @ (COUPLING + 0.3 * (COUPLING - np.eye(256)) * normal(rng, 256, 256)), 64
    ),
    "a panel taken as a line": lambda rng: Case(paths(rng, array="16x16"), 64),
    "a panel taken as another": lambda rng: Case(paths(rng, array="16x16"), 64, array="8x32"),
    "a line taken as a panel": lambda rng: Case(paths(rng, 64), 32, array="8x4x2p"),
    "coloured noise, 20 dB": lambda rng: Case(paths(rng), 64, 20, noise=coloured),
    "an interfering tone": lambda rng: Case(paths(rng), 64, noise=with_tone),
    "pulses of noise": lambda rng: Case(paths(rng), 64, noise=with_pulses),
    "a jammed pilot": lambda rng: Case(fading(0.01, BURSTS, 64), 32, noise=with_jammed_pilot, settling=120),
    "a noisy antenna": lambda rng: Case(paths(rng, 64, 100, rx_antennas=8), 32, 20, noise=with_bad_antenna),
}


def comb(band, step):
    return Pilots(np.ones((1, len(range(0, band, step)))), subcarriers=np.arange(0, band, step), band=band)


def lte_ports(band=1200):
    """Two ports that swap combs of six from symbol to symbol."""
    k = np.concatenate([np.arange(offset, band, 6) for offset in (0, 3, 3, 0) * 2])
    return Pilots(np.repeat([0, 1] * 4, band // 6) == np.arange(2)[:, None], subcarriers=k, band=band)


def cover_codes(band=600):
    """Eight ports in two groups, each on two subcarriers by two symbols of every twelve subcarriers."""
    k = (np.arange(0, band, 12)[:, None] + [0, 1, 0, 1, 4, 5, 4, 5]).ravel()
    return Pilots(np.tile(np.kron(np.eye(2), hadamard(4)), band // 12), subcarriers=k, band=band)


def every_port(array, band):
    ports = 32
    return Pilots(
        np.tile(dft(ports), band), array=array, subcarriers=np.arange(band).repeat(ports), band=band
    )


def hops():
    return Pilots(np.ones((1, 60)), subcarriers=np.arange(0, 120, 2) + 120 * np.arange(4)[:, None], band=480)


def delay_line(rng, taps, spread, band, doppler=None, shape=(1, 1), count=300, jitter=False):
    """Exponential delays with Rayleigh gains. Each tap turns at its own Doppler, or is new in each burst.

    With `jitter` each burst has its own phase and timing.
    """
    delays = np.minimum(rng.exponential(spread, taps), 4 * spread)
    gains = normal(rng, count, *shape, taps)
    if doppler is not None:
        shifts = doppler * np.cos(rng.uniform(0, np.pi, (*shape, taps)))
        gains = gains[0] * np.exp(2j * np.pi * np.multiply.outer(np.arange(count), shifts))
    turns = np.arange(band) / band
    H = gains * np.exp(-delays / spread / 4) @ np.exp(-2j * np.pi * np.outer(delays, turns))
    phases, timings = rng.random((2, count, 1, 1, 1)) * jitter
    return H * np.exp(2j * np.pi * (phases + timings * turns))


def receiving(channels):
    return channels.swapaxes(1, 2)


def sixteen_beams(rng):
    beams = np.fft.fft(paths(rng, 256, 20, band=32), axis=2)
    power = np.sum(abs(beams) ** 2, axis=3, keepdims=True)
    return np.fft.ifft(beams * (power >= np.sort(power, axis=2)[:, :, [-16]]), axis=2)


def level_drop(channels):
    return channels * np.where(np.arange(len(channels)) < 60, 1, 1e-3).reshape(-1, 1, 1, 1)


WIDEBAND = {
    "3 paths, 128 pilots": lambda rng: Case(paths(rng, 256, 40, band=64), 128),
    "3 paths, 32 pilots, 10 dB": lambda rng: Case(paths(rng, 64, 100, band=32), 32, 10),
    "3 paths, 24 pilots": lambda rng: Case(paths(rng, 64, 100, band=16), 24, 20),
    "3 paths on a panel": lambda rng: Case(paths(rng, 64, 40, array="8x4x2p", band=32), 64, array="8x4x2p"),
    "16 beams": lambda rng: Case(sixteen_beams(rng), 128),
    "clusters": lambda rng: Case(clusters(rng, count=20, band=64), 128),
    "clusters, 10 dB": lambda rng: Case(clusters(rng, count=30, band=64), 128, 10),
    "fading paths": lambda rng: Case(fading(0.01, 150, 64, band=64), 64, 20),
    "fading paths, predicted": lambda rng: Case(fading(0.1, 150, 64, band=64), 128, predict=1, settling=20),
    "a drop in level, predicted": lambda rng: Case(
        level_drop(receiving(fading(0.02, 150, 16, band=64))), comb(64, 2), predict=2, settling=100
    ),
    "6 paths, 32 receiving": lambda rng: Case(
        receiving(paths(rng, 32, 30, paths=6, band=300)), comb(300, 4), 10, rx_array="32"
    ),
    "a noisy antenna": lambda rng: Case(
        receiving(paths(rng, 16, 40, band=64)), comb(64, 1), 20, rx_array="16", noise=with_bad_antenna
    ),
    "8 ports under cover codes": lambda rng: Case(paths(rng, 8, 30, band=600), cover_codes(), 5),
    "hopping pilots": lambda rng: Case(delay_line(rng, 6, 10, 480, 0, (4, 1)), hops(), 20, settling=8),
    "hopping pilots, slow": lambda rng: Case(
        delay_line(rng, 6, 10, 480, 0.003, (4, 1)), hops(), 20, settling=8
    ),
    "6 taps, still": lambda rng: Case(delay_line(rng, 6, 8, 600, 0), comb(600, 2), 10),
    "6 taps, fast": lambda rng: Case(delay_line(rng, 6, 8, 600, 0.2, (4, 1)), comb(600, 2), 20),
    "6 taps, jittering": lambda rng: Case(delay_line(rng, 6, 8, 600, 0, jitter=True), comb(600, 2), 20),
    "24 taps, jittering": lambda rng: Case(
        delay_line(rng, 24, 8, 600, 0.01, (4, 1), jitter=True), comb(600, 2), 10
    ),
    "24 taps, new gains": lambda rng: Case(delay_line(rng, 24, 8, 600), comb(600, 2), 30),
    "400 taps, 30 dB": lambda rng: Case(delay_line(rng, 400, 15, 1200, count=100), comb(1200, 2), 30),
    "400 taps, 5 dB": lambda rng: Case(delay_line(rng, 400, 15, 1200, count=100), comb(1200, 3), 5),
    "400 taps, slow, 4 antennas": lambda rng: Case(
        delay_line(rng, 400, 8, 600, 0.01, (4, 1), 100), comb(600, 2), 20
    ),
    "LTE ports, 60 taps": lambda rng: Case(
        delay_line(rng, 60, 10, 1200, 0.005, (1, 2), 400), lte_ports(), 10
    ),
    "LTE ports, 7 taps": lambda rng: Case(delay_line(rng, 7, 5, 1200, 0.005, (1, 2), 200), lte_ports(), 20),
}


def ray_traced(data, step=1):
    """The gains (users, 256, paths) at a 16 x 16 panel, and the delays in seconds."""
    file = np.load(data / "raytraced_paths.npz")
    users = np.flatnonzero(file["gain"].any(axis=1))[::step]
    waves = AntennaArray.parse("16x16").steering(file["azimuth"][users], np.pi / 2 - file["zenith"][users])
    return (file["gain"][users, :, np.newaxis] * waves).mT, file["delay"][users]


def outside_cases(data: Path):
    """The flat and the wideband cases on other people's data."""

    def users():
        return np.load(data / "raytraced_ula256.npy")

    def cdl(profile):
        return loadmat(data / f"H_16x64_MIMO_CDL_{profile}_ULA_test.mat")["hest"].transpose(2, 0, 1)

    def measured(kind):
        return np.load(data / f"measured_{kind}.npy")

    def in_turn(kind):
        return measured(kind).mT.reshape(-1, 64)

    def traced_band():
        gains, delays = ray_traced(data, 12)
        return (gains @ np.exp(-2j * np.pi * delays[..., None] * 480e3 * np.arange(64)))[:, None]

    def srs(snr_db):
        file = np.load(data / "sounding.npz")
        chosen, pilots = (
            file["snr_db"] == snr_db,
            Pilots(file["P"], subcarriers=file["subcarriers"], band=3264),
        )
        truth, R = file["truth"][chosen, :, None], file["R"][chosen]
        return Case(truth, pilots, rx_array="8x4x2p", received=R, scored=file["truth_subcarriers"])

    def moving(speed, snr_db, predict=0, sending=False):
        H = np.load(data / "moving_uma.npz")[speed][:, :4].swapaxes(0, 1).reshape(-1, 1, 32, 48)
        if sending:
            return Case(H[:50], every_port("2px8x2", 48), snr_db, predict=predict, settling=10)
        scoring = {"predict": predict, "settling": 15 * predict, "scene": 50}
        return Case(receiving(H), comb(48, 1), snr_db, rx_array="2px8x2", **scoring)

    flat = {
        "ray-traced": lambda rng: Case(users(), 64),
        "ray-traced, 10 dB": lambda rng: Case(users(), 64, 10),
        "ray-traced, gains off": lambda rng: Case(users() * gain_errors(rng, 5), 64),
        "ray-traced on a panel": lambda rng: Case(ray_traced(data)[0].sum(axis=2), 64, array="16x16"),
        "urban macro on a panel": lambda rng: Case(np.load(data / "panel_uma.npy"), 32, array="8x4x2p"),
        "CDL-A": lambda rng: Case(cdl("A").reshape(-1, 64)[:400], 32),
        "CDL-C": lambda rng: Case(cdl("C").reshape(-1, 64)[:400], 32),
        "CDL-C, 10 dB": lambda rng: Case(cdl("C").reshape(-1, 64)[:400], 32, 10),
        "CDL-C, 16 receive antennas": lambda rng: Case(cdl("C"), 32, 20),
        "measured panel as a line": lambda rng: Case(in_turn("ura"), 32),
        "measured panel, a cycle of 8": lambda rng: Case(in_turn("ura"), 32, array="8x8", cycle=8),
        "measured panel, unknown, a cycle of 8": lambda rng: Case(
            in_turn("ura"), 32, array="unknown", cycle=8
        ),
        "measured distributed, a cycle of 8": lambda rng: Case(in_turn("dis"), 32, array="unknown", cycle=8),
    }
    wideband = {
        "ray-traced": lambda rng: Case(traced_band(), 128, array="16x16"),
        "ray-traced, 10 dB": lambda rng: Case(traced_band(), 128, 10, array="16x16"),
        **{f"SRS, {snr} dB": lambda rng, snr=snr: srs(snr) for snr in (-10, 0, 10)},
        **{
            f"measured {kind}": lambda rng, kind=kind: Case(
                measured(kind)[:, :, None].repeat(10, axis=0), comb(100, 2), 5, rx_array="unknown"
            )
            for kind in ("ura", "dis")
        },
        "urban macro, every port": lambda rng: Case(
            np.load(data / "users_uma.npy")[:10], every_port("2px8x2", 48), 10
        ),
        "driving, sending, predicted": lambda rng: moving("driving", 20, 1, sending=True),
    }
    for speed in ("walking", "driving"):
        for snr_db in (0, 20):
            wideband[f"{speed}, {snr_db} dB"] = lambda rng, at=(speed, snr_db): moving(*at)
            wideband[f"{speed}, {snr_db} dB, predicted"] = lambda rng, at=(speed, snr_db): moving(*at, 1)
    return flat, wideband


def all_cases(data: Path):
    """Name -> a function that makes the case from a random generator."""
    flat, wideband = outside_cases(data) if data.is_dir() else ({}, {})
    return {f"flat: {name}": make for name, make in (FLAT | flat).items()} | {
        f"wideband: {name}": make for name, make in (WIDEBAND | wideband).items()
    }
