import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Small products are slower with several threads, and each new process spends 0.2 s starting them."""
    with threadpool_limits(1), pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        yield


@pytest.fixture(scope="session")
def unavailable():
    """Call with a reason when something that a test needs is missing: skips, but fails in CI."""
    return lambda reason: (pytest.fail if os.environ.get("STREAMBLOCKS_NO_SKIP") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def outside_data(unavailable):
    """The directory of channels and recordings made by other people.

    A clone does not have it, so its absence is a skip even in CI, unless STREAMBLOCKS_DATA promises it.
    """
    named = os.environ.get("STREAMBLOCKS_DATA")
    directory = Path(named or Path(__file__).parents[2] / "shared" / "data")
    if directory.is_dir():
        return directory
    if named:
        unavailable(f"STREAMBLOCKS_DATA is {named}, which is not a directory")
    pytest.skip("no outside data: point STREAMBLOCKS_DATA at it")
