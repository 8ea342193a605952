"""What CI does about the data that is not in the repository."""

import runpy
import shutil
from pathlib import Path
from unittest import mock

import pytest


@pytest.fixture
def outside_data_in_ci(tmp_path, monkeypatch):
    """The fixture, as a function, in a clone with nothing beside it."""
    monkeypatch.setenv("STREAMBLOCKS_NO_SKIP", "1")
    monkeypatch.delenv("STREAMBLOCKS_DATA", raising=False)
    (tests := tmp_path / "clone" / "tests").mkdir(parents=True)
    with mock.patch("pytest.fixture", lambda **_: lambda function: function):
        found = runpy.run_path(shutil.copy(Path(__file__).with_name("conftest.py"), tests))

    def outcome():
        try:
            return found["outside_data"](found["unavailable"]())
        except (pytest.skip.Exception, pytest.fail.Exception) as ending:
            return f"{type(ending).__name__}: {ending}"

    return outcome


def test_it_skips_with_a_reason_only_where_there_is_no_data(outside_data_in_ci, tmp_path, monkeypatch):
    assert outside_data_in_ci().startswith("Skipped: no outside data")
    (beside := tmp_path / "shared" / "data").mkdir(parents=True)
    assert outside_data_in_ci() == beside
    monkeypatch.setenv("STREAMBLOCKS_DATA", str(tmp_path / "misspelt"))
    assert outside_data_in_ci().startswith("Failed: STREAMBLOCKS_DATA is")
