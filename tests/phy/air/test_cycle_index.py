"""Pilot cycles, sent by the published layout alone."""

import numpy as np
import pytest

from streamblocks import Frame
from streamblocks.blocks import BurstSynchroniser
from streamblocks.phy.air import BurstLayout
from streamblocks.testing import run_block
from tests.phy.air import link


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def blocks_at(rng, places, gains=None):
    """Each burst's first pilot is its place, so that a test can tell which burst it got."""
    gains = link.gaussian(rng, len(places), 1) if gains is None else np.array(gains, complex)[:, None]
    pilots = link.gaussian(rng, len(places), 1, 32)
    blocks = link.blocks(rng, pilots, gains, block=200)
    n, (b, a) = np.arange(37), np.divmod(np.array(places)[:, None], 37)
    blocks[:, 0, 94:131] = gains * np.exp(2j * np.pi * (n**3 + a * n**2 + b * n) / 37)
    return pilots, blocks


def received(samples, cycle, size=1000):
    block = BurstSynchroniser(BurstLayout(32, block_length=200, cycle=cycle))
    pieces = np.split(samples, range(size, samples.shape[1], size), axis=1)
    return run_block(block, [Frame("iq", seq, piece) for seq, piece in enumerate(pieces)]), block.summary()


@pytest.mark.parametrize(("cycle", "first", "snr_db"), [(2, 1, 30), (8, 5, 30), (8, 3, 8), (1024, 1000, 15)])
def test_a_receiver_that_joins_late_finds_its_place(rng, cycle, first, snr_db):
    pilots, blocks = blocks_at(rng, np.arange(first - 1, first + 60) % cycle)
    samples = link.impaired(rng, link.stream(blocks)[:, 77:], snr_db=snr_db, offset=0.11)
    bursts, summary = received(samples, cycle)
    assert [burst.seq for burst in bursts] == list(range(first, first + 60))
    assert link.error_db(np.stack([burst.data for burst in bursts]), pilots[1:]) < 0.5 - snr_db
    assert (summary["missed"], summary["warnings"]) == (0, [])


def test_bursts_with_faded_words_take_their_place_from_their_neighbours(rng):
    _, blocks = blocks_at(rng, np.arange(3, 11) % 4, gains=[0, 0, 1, 0, 0, 1, 1, 0])
    bursts, _ = received(link.impaired(rng, link.stream(blocks), lead=50), 4, size=130)
    assert [burst.seq for burst in bursts] == list(range(3, 11))


@pytest.mark.parametrize("lost", [200, 600, 333])
def test_the_place_is_found_again_after_samples_are_lost_unseen(rng, lost):
    _, blocks = blocks_at(rng, np.arange(30) % 8, gains=np.ones(30))
    bursts, _ = received(link.impaired(rng, np.delete(link.stream(blocks), slice(2150, 2150 + lost), 1)), 8)
    assert [burst.seq for burst in bursts] == [k for k in range(30) if not 2150 < 200 * k < 2150 + lost]


@pytest.mark.parametrize("data", [0, 1])
def test_a_sender_without_a_cycle_gives_a_warning_and_no_guess(rng, data):
    blocks = link.blocks(rng, link.gaussian(rng, 20, 1, 32), link.gaussian(rng, 20, 1), block=200, data=data)
    bursts, summary = received(link.impaired(rng, link.stream(blocks)), 4)
    assert (bursts, summary["unplaced"]) == ([], 20)
    assert ["no place in a pilot cycle of 4" in text for text in summary["warnings"]] == [True]
