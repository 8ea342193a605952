import numpy as np
import pytest

from streamblocks import Batch, Block, Frame, InputError, WiringError
from streamblocks.blocks import Awgn
from streamblocks.testing import run_block
from tests.probes import Counter, Scale


def test_process_needs_no_runtime_and_replace_keeps_the_rest():
    frame = Frame("number", 7, np.ones(2), t_ns=5, tags={"a": 1})
    out = Scale(3).process(frame)
    assert (out.kind, out.seq, out.t_ns, out.tags, out.data.tolist()) == ("number", 7, 5, {"a": 1}, [3, 3])
    assert frame.data.tolist() == [1, 1]


def test_a_block_that_defines_only_process_batch_takes_single_frames():
    class Negate(Block):
        def process_batch(self, batch):
            return batch.replace(data=-batch.data)

    assert Negate().process(Frame("number", 0, np.ones(2))).data.tolist() == [-1, -1]


def test_overriding_process_of_a_vectorised_block_takes_effect():
    class Doubled(Awgn):
        def process(self, frame):
            noisy = super().process(frame)
            return noisy.replace(data=2 * noisy.data)

    batch = Batch("number", [0, 1], np.ones((2, 3)))
    assert [frame.data.tolist() for frame in Doubled(noise_var=0).process_batch(batch)] == [[2, 2, 2]] * 2


def test_a_block_with_neither_method_says_so():
    with pytest.raises(NotImplementedError, match="Block must define process"):
        run_block(Block(), [Frame("number", 0, np.ones(1))])


def test_an_unknown_port_lists_the_real_ones():
    with pytest.raises(WiringError, match="no port 'x'; its ports are in, out"):
        Scale().port("x")


@pytest.mark.parametrize("rate", [0, -1, float("nan"), "fast"])
def test_a_bad_rate_is_refused(rate):
    with pytest.raises(InputError, match="rate must be"):
        Counter(rate=rate)
