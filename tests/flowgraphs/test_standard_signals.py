"""A sample of what tools/standard_signals.py runs."""

import random

import pytest

from tests.phy.ofdm.standard_signals import MOST_ERROR_DB, score, table

ONCE_SINGULAR = ["nr-srs:prbs=52", "nr-srs:prbs=273", "lte-crs:prbs=25,ports=1", "lte-crs:prbs=100,ports=1"]


@pytest.mark.parametrize("text", ONCE_SINGULAR + random.Random(0).sample(table(), 4))
def test_the_default_method_estimates_a_standard_signal(text, tmp_path):
    error_db, warnings = score(text, tmp_path)
    assert error_db < MOST_ERROR_DB and not warnings
