from argparse import ArgumentParser

import numpy as np
import pytest

from streamblocks.options import add_channel_options, add_pilot_options, channel_source
from streamblocks.testing import run_block

STORED = np.arange(2 * 4 * 3).reshape(2, 4, 3)


@pytest.mark.parametrize(("cycle", "order"), [([], (2, 0, 1)), (["--pilot-cycle", "8"], (0, 2, 1))])
def test_with_a_cycle_the_last_axis_of_a_file_runs_fastest(tmp_path, cycle, order):
    np.save(path := tmp_path / "h.npy", STORED)
    add_channel_options(parser := ArgumentParser())
    add_pilot_options(parser, drawn=True)
    args = parser.parse_args(["--channels", str(path), "--array", "2x2", *cycle])
    before, source = vars(args).copy(), channel_source(args)
    sent = [frame.data for frame in run_block(source)]
    np.testing.assert_array_equal(sent, STORED.transpose(order).reshape(6, 1, 4))
    assert vars(args) == before
    assert str(path) in source.setting()
