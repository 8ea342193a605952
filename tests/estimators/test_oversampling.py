"""DC-GPSR between the beams."""

import pickle

import numpy as np
import pytest

import streamblocks
from streamblocks.blocks import DcGpsrEstimator
from streamblocks.errors import InputError
from streamblocks.estimators import create
from streamblocks.frame import Batch
from streamblocks.phy import Pilots
from tests.estimators.scenes import Link, on_array
from tests.estimators.wideband.grids import db, errors, hear, normal, taps


@pytest.mark.parametrize("oversampling", [2, 3, 4, 8])
@pytest.mark.parametrize(("snr_db", "target"), [(30, -40), (10, -20)])
def test_three_whole_paths_with_nothing_told(oversampling, snr_db, target):
    link = Link(on_array(1, 20, "256"), 128, snr_db=snr_db)
    assert link.run(f"dc-gpsr:oversampling={oversampling}") < target
    assert abs(link.too_hopeful_db) < 3


def test_the_default_stays_on_the_beams():
    link = Link(on_array(1, 20, "256"), 128)
    assert link.run("dc-gpsr") > -20
    assert np.count_nonzero(link.result.channel) < link.result.channel.size / 2


@pytest.mark.parametrize(("array", "cycle"), [("16x16", 1), ("8x4x2p", 1), ("64", 3)])
def test_panels_and_cycles(array, cycle):
    link = Link(on_array(2, 20, array), 48, array, cycle=cycle)
    assert link.run("dc-gpsr:oversampling=2") < -33
    assert abs(link.too_hopeful_db) < 3


def test_each_receive_beam_has_its_own_paths():
    link = Link(on_array(3, 12, "64").reshape(3, 4, 64), 32)
    link.bursts[1, 2] = link.H[1, 2] = 0
    assert link.run("dc-gpsr:oversampling=2") < -33


def test_clusters_are_not_called_good():
    link = Link(on_array(4, 60, "64", rays_per_path=20), 32)
    link.run("dc-gpsr:oversampling=2")
    assert link.too_hopeful_db < 3


def test_ray_traced_channels(outside_data):
    link = Link(np.load(outside_data / "raytraced_ula256.npy")[::4, None], 64)
    assert link.run("dc-gpsr:oversampling=2") < -35


def test_paths_between_the_beams_and_the_delays():
    rng, pilots = np.random.default_rng(5), Pilots.draw("complex-gaussian", 64, 96, 1, array="8x8", band=32)
    H = taps(on_array(5, 12, "8x8", path_count=1).reshape(4, 3, 64).mT, [0.3, 2.6, 7.1], 32)[:, None]
    result = streamblocks.estimate(pilots, hear(pilots, H, 30, rng), "dc-gpsr:oversampling=2")
    assert db(errors(result.channel, H)) < -37
    assert db(result.predicted_nmse) == pytest.approx(db(errors(result.channel, H)), abs=3)


def test_the_block_takes_the_option_and_survives_pickling():
    link = Link(on_array(6, 5, "64"), 32)
    block = pickle.loads(pickle.dumps(DcGpsrEstimator(link.pilots, oversampling=2)))
    block.start()
    estimates = block.process_batch(
        Batch(kind="beamspace_received", data=link.bursts, seq=list(range(5)), t_ns=[0] * 5)
    )
    assert db(errors(link.pilots.array.to_antennas(estimates.data), link.H)) < -33


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"oversampling": 0}, "oversampling"),
        ({"oversampling": 1.5}, "whole number"),
        ({"oversampling": 9}, "at most 8"),
        ({"oversampling": 2, "array": "unknown"}, "needs to know the array"),
        ({"oversampling": 8, "array": "32x32"}, "over the limit"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        create("dc-gpsr", normal(np.random.default_rng(0), 8, 1024), **options)
