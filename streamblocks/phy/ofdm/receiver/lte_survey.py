"""Measures what an LTE cell's broadcast would tell, from its reference signal: width, ports and subframes.

Where the signal is sent, the product of two neighbouring pilots has about the same phase throughout, and
elsewhere a random one. The pilots near the centre are the same for every width.
"""

import math
from typing import Any

import numpy as np

from streamblocks.phy.ofdm.receiver.carrier_tracking import Offset
from streamblocks.phy.ofdm.receiver.prefix_search import PrefixStart, symbol_spectra
from streamblocks.phy.ofdm.receiver.sync_search import (
    Capture,
    Sighting,
    cells_by_frequency,
    prefix_correlation,
)
from streamblocks.phy.ofdm.receiver.synchroniser import GridSynchroniser
from streamblocks.phy.ofdm.signal import OfdmSignal
from streamblocks.phy.ofdm.standards.carrier import BLOCK
from streamblocks.phy.ofdm.standards.lte_crs import COMB, SPACING, SUBFRAMES, AnyLteCell
from streamblocks.phy.ofdm.standards.sync_signals import SyncLayout, lte_sync
from streamblocks.phy.receiver.resampling import USUAL_BAND, WIDEST_BAND
from streamblocks.phy.receiver.samples import power

WIDTHS = (6, 15, 25, 50, 75, 100)  # resource blocks
# TS 36.211 table 4.2-2: downlink, special and uplink subframes.
TDD_CONFIGURATIONS = (
    "DSUUUDSUUU",
    "DSUUDDSUUD",
    "DSUDDDSUDD",
    "DSUUUDDDDD",
    "DSUUDDDDDD",
    "DSUDDDDDDD",
    "DSUUUDSUUD",
)

_MAY_BE_MBSFN = {"FDD": (1, 2, 3, 6, 7, 8), "TDD": (3, 4, 7, 8, 9)}
_CONFIRMING_WIDTH = 25  # resource blocks, enough for a cell 10 dB under another
_BRIEF_SECONDS = 6e-3  # of the slow search for a cell without a PSS, unless its width is given
_CONTROL = 2  # symbols at the start of a subframe, which keep their pilots in MBSFN and special subframes
_PRESENT = 19.0  # over the mean score of noise, which passes about once in 1e7 times
_PORT_PRESENT = 12.0  # likewise for a port, which has fewer chances
_RING_DEVIATIONS = 4.5  # by which the resource blocks that a width adds must stand out
_WEAKEST_PORT = 10**-2.5  # of the strongest; less is what leaks from that between the subcarriers
_MBSFN_EVIDENCE = 8.0  # the log-likelihood ratio from which a subframe counts as one


def lte_cells(capture: Capture, keys: dict[str, Any]) -> list[Sighting]:
    """With their power as the score."""
    found = []
    for sightings in cells_by_frequency(capture, lte_sync()):
        found += [cell for each in sightings if (cell := _confirmed(capture, each))]
    if any(each.cell == keys.get("cell", each.cell) for each in found):
        return found
    # A test transmitter may send the reference signal alone, which the receiver finds near the centre.
    prbs = min(keys.get("prbs", WIDTHS[0]), max(_held(capture.rate, 0, USUAL_BAND), WIDTHS[0]))
    seconds = capture.seconds if "prbs" in keys else _BRIEF_SECONDS
    for prefix in [keys["prefix"]] if "prefix" in keys else ["normal", "extended"]:
        cells = AnyLteCell(prbs, keys.get("ports", 2), prefix == "extended", None, None)
        synchroniser = GridSynchroniser(cells.signal(keys["cell"]) if "cell" in keys else cells)
        rate = synchroniser.plan.signal.fft_size * SPACING
        for burst in (
            synchroniser.push(capture.band(0, rate)[:, : round(seconds * rate)]) + synchroniser.flush()
        )[:1]:
            time, cell = burst.time / rate - burst.number * 1e-3, (keys | synchroniser.facts)["cell"]
            seen = Sighting(
                0.0, cell, time, burst.carrier_offset * SPACING, SyncLayout(0, 0, "", prefix), SPACING
            )
            confirmed = _confirmed(capture, seen)
            return [*found, seen._replace(score=confirmed.score if confirmed else 1e-30)]
    return found


def survey(
    capture: Capture, cell: Sighting, keys: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
    """The keys of lte-crs for this cell, what the report says of it, and warnings. Given keys prevail."""
    held = max(_held(capture.rate, cell.frequency, WIDEST_BAND), WIDTHS[0])
    signal = _signal(cell, held, 4)
    products, widths = _products(capture, signal, cell, 0.0)
    prbs, notes = WIDTHS[0], []
    for width in WIDTHS[1:]:
        ring = (widths > WIDTHS[WIDTHS.index(width) - 1]) & (widths <= width)
        if _agreement(products[..., ring], products[..., widths <= prbs]) > _RING_DEVIATIONS:
            prbs = width
    if prbs > held:
        unaliased = _held(capture.rate, cell.frequency, USUAL_BAND)
        prbs, least = max(unaliased, *(width for width in WIDTHS if width <= held)), prbs
        notes.append(
            f"the cell has at least {least} resource blocks, of which the capture holds the central {prbs}"
        )
    if keys.get("prbs", prbs) < prbs:
        notes = [f"the cell is wider than prbs={keys['prbs']}: without that key, {prbs} are estimated"]
    products = products[..., widths <= min(prbs, keys.get("prbs", prbs))]
    levels = np.abs(products.sum(axis=(2, 3, 4))).sum(axis=1)
    is_sent = (_significance(products) > _PORT_PRESENT) & (levels > _WEAKEST_PORT * levels.max())
    ports = 4 if is_sent[2:].any() else 2 if is_sent[1] else 1
    symbols, facts = _downlink_symbols(np.sign(products[:ports]), signal, cell.layout.duplex)
    found = {"prbs": prbs, "ports": ports, "prefix": cell.layout.prefix}
    found |= keys | {"cell": cell.cell}
    return {"symbols": symbols} | found, found | facts, notes


def _held(rate: float, frequency: float, share: float) -> int:
    """The resource blocks around this frequency that lie within a share of the sample rate."""
    return min(int((share * rate - 2 * abs(frequency)) / (BLOCK * SPACING)), WIDTHS[-1])


def _confirmed(capture: Capture, seen: Sighting) -> Sighting | None:
    """With its power and exact frequency, if the central resource blocks have its reference signal."""
    narrowest, signal = (_signal(seen, prbs, 2) for prbs in (WIDTHS[0], _CONFIRMING_WIDTH))
    narrow = capture.band(seen.frequency, narrowest.fft_size * SPACING)
    symbols = _symbols(narrow, narrowest, seen.time)[:, ::5]  # subframes 0 and 5 are never the uplink's
    bodies = (seen.time * SPACING - 1) * narrowest.fft_size + narrowest.start_of(symbols + 1)
    offset = prefix_correlation(narrow, bodies, narrowest.fft_size).cycles
    products, widths = _products(capture, signal, seen, offset)
    if max(_significance(products[..., widths <= width]).max() for width in WIDTHS[:3]) < _PRESENT:
        return None
    level = float(np.abs(products[:, :, ::5, :, widths <= WIDTHS[0]].sum(axis=(1, 2, 3, 4))).max())
    return seen._replace(score=level, frequency=seen.frequency + offset * SPACING)


def _signal(cell: Sighting, prbs: int, ports: int) -> OfdmSignal:
    return AnyLteCell(prbs, ports, cell.layout.prefix == "extended", None, None).signal(cell.cell)


def _symbols(samples: np.ndarray, signal: OfdmSignal, time: float) -> np.ndarray:
    """(frames, subframes, symbols): those with pilots, counted from `time`, in all frames of the samples."""
    first, end = -time / 10e-3, (samples.shape[1] / (signal.fft_size * SPACING) - time) / 10e-3
    frames = np.arange(math.floor(first), math.ceil(end))
    return np.add.outer(frames * signal.period, signal.pilot_symbols.reshape(SUBFRAMES, -1))


def _products(
    capture: Capture, signal: OfdmSignal, cell: Sighting, offset: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each pilot times the next one's conjugate, and for each subcarrier the least width that holds both.

    The products are (ports, frames, subframes, symbols, subcarriers), and zero where there is no pilot.
    """
    rate = signal.fft_size * SPACING
    samples, start = (
        capture.band(cell.frequency, rate),
        PrefixStart(round(cell.time * rate), Offset(offset, 0), 0),
    )
    symbols = _symbols(samples, signal, cell.time)
    received = symbol_spectra(samples, signal, start, symbols.ravel())[..., signal.frequencies]
    sent = signal.grid.dense()[:, np.newaxis, signal.pilot_symbols.reshape(SUBFRAMES, -1)]
    pairs = (received[..., :-COMB] * received[..., COMB:].conj()).sum(axis=0).reshape(*symbols.shape, -1)
    outermost = np.maximum(-signal.frequencies[:-COMB], signal.frequencies[COMB:])
    return pairs * (sent[..., :-COMB].conj() * sent[..., COMB:]), np.ceil(2 * outermost / BLOCK)


def _stretches(products: np.ndarray) -> list[np.ndarray]:
    """Their phasors in each frame, since lost samples change the phase, and in the sum of all frames.

    Frames are added first, since a neighbour's pilots repeat with them and so do not average out.
    """
    phasors = np.sign(products).reshape(*products.shape[:2], -1)
    return [phasors.sum(axis=1), *phasors.swapaxes(0, 1)]


def _significance(products: np.ndarray) -> np.ndarray:
    """For each port, in the best stretch; about 1 for noise."""
    scores = [power(each.sum(axis=1)) / (power(each).sum(axis=1) + 1e-30) for each in _stretches(products)]
    return np.max(scores, axis=0)


def _agreement(products: np.ndarray, reference: np.ndarray) -> float:
    """The products' sum along each port's phase in the reference, in deviations of noise, likewise."""
    pairs = zip(_stretches(products), _stretches(reference), strict=True)
    turned = (each * known.sum(axis=1, keepdims=True).conj() for each, known in pairs)
    return max(float(each.real.sum() / np.sqrt(power(each).sum() / 2 + 1e-30)) for each in turned)


def _downlink_symbols(
    phasors: np.ndarray, signal: OfdmSignal, duplex: str
) -> tuple[list[int], dict[str, Any]]:
    """The most likely number of symbols with pilots at the start of each subframe, and what that implies."""
    turned = phasors * np.exp(-1j * np.angle(phasors.sum(axis=(2, 3, 4), keepdims=True)))
    sums, counts = turned.real.sum(axis=(0, 4)), np.abs(turned).sum(axis=(0, 4))
    # Samples may have been lost. A subframe counts most if the subframes 0 and 5 around it are in place.
    anchors = (sums[:, ::5].sum(axis=2) / (counts[:, ::5].sum(axis=2) + 1e-30)).ravel()
    in_place = np.append(anchors > anchors.max() / 2, False).astype(int)
    trust = np.repeat(in_place[:-1] + in_place[1:], 5).reshape(-1, SUBFRAMES, 1) * counts.any(
        axis=2, keepdims=True
    )
    is_counted = trust == np.maximum(trust.max(axis=0), 1)
    sums, counts, usual = (
        sums * is_counted,
        counts * is_counted,
        anchors @ in_place[:-1] / max(in_place.sum(), 1),
    )

    def evidence(mean: Any) -> np.ndarray:
        """The log-likelihood ratio of this mean to none, where each value has a variance of a half."""
        return mean * (2 * sums - mean * counts)

    by_symbol = evidence(usual).sum(axis=0)
    choices = {"FDD": ["D" * SUBFRAMES], "TDD": list(TDD_CONFIGURATIONS)}
    kinds = max(
        choices.get(duplex, choices["FDD"] + choices["TDD"]),
        key=lambda kinds: by_symbol[[kind != "U" for kind in kinds], 0].sum(),
    )
    duplex = "TDD" if "U" in kinds else "FDD"
    # MBSFN may be in some frames only. A fade is told from it by the subframe's own first symbol.
    later = evidence(np.clip(sums / (counts + 1e-30), 0, usual)[..., :1])[..., _CONTROL:].sum(axis=2)
    against = np.minimum(later.min(axis=0), later.sum(axis=0))
    mbsfn = [
        each for each in _MAY_BE_MBSFN[duplex] if kinds[each] == "D" and against[each] < -_MBSFN_EVIDENCE
    ]
    ends = [*signal.pilot_symbols[_CONTROL : by_symbol.shape[1]].tolist(), signal.burst_symbols]
    special = by_symbol[[kind == "S" for kind in kinds]].sum(axis=0).cumsum()[_CONTROL - 1 :].argmax()
    lengths = {"D": signal.burst_symbols, "S": ends[special], "U": 0}
    facts: dict[str, Any] = {"duplex": duplex} | ({"mbsfn_subframes": mbsfn} if mbsfn else {})
    if duplex == "TDD":
        facts["tdd_configuration"] = TDD_CONFIGURATIONS.index(kinds)
    return [_CONTROL if each in mbsfn else lengths[kind] for each, kind in enumerate(kinds)], facts
