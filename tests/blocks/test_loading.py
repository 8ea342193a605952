import subprocess
import sys

from streamblocks import blocks


def test_every_public_name_is_listed_and_comes_from_the_package():
    assert set(blocks.__all__) <= set(dir(blocks))
    for name in blocks.__all__:
        assert getattr(blocks, name).__name__ == name
        assert getattr(blocks, name).__module__.startswith("streamblocks.blocks.")


def test_a_block_does_not_load_the_others_until_they_are_named():
    code = """
import sys
from streamblocks import blocks
blocks.Awgn
assert "streamblocks.blocks.air" not in sys.modules
assert blocks.air.BurstFramer is blocks.BurstFramer
"""
    subprocess.run([sys.executable, "-c", code], check=True)
