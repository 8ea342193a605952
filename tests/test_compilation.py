"""The cache, in real processes. Small kernels stand in for the solvers, which take seconds to compile."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from streamblocks._jit import compilation
from streamblocks.estimators import create
from streamblocks.phy import nmse_db
from tests.estimators.sparse_cases import paper

NOTICE = "compiling kernels"

HELPER = f"""
from {compilation.__name__} import step

@step
def factor():
    return 2
"""

KERNELS = f"""
import numba
from {compilation.__name__} import entry_point, kernel
from streamblocks.sample_helper import factor

@kernel
def scale(x):
    return factor() * x

def shift(x):
    return factor() + x

print(scale(10), entry_point(shift, (numba.int64,), "int")(10))
"""


def python(code, **environment):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    done = subprocess.run(
        [sys.executable, "-c", code], env=inherited | environment, capture_output=True, text=True, timeout=280
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr.count(NOTICE)


@pytest.fixture
def install(tmp_path):
    """Two more modules of the package, and a function that imports them in a new process."""
    directory = tmp_path / "install"
    directory.mkdir()
    (directory / "sample_helper.py").write_text(HELPER)
    (directory / "sample_kernels.py").write_text(KERNELS)
    code = (
        f"import streamblocks as s; s.__path__.append({str(directory)!r}); import streamblocks.sample_kernels"
    )
    return directory, lambda **environment: python(code, **environment)


def test_the_cache_is_used_until_a_called_file_changes_or_it_is_damaged(install):
    directory, run = install
    assert run() == (["20", "12"], 1)
    assert run() == (["20", "12"], 0)
    (directory / "sample_helper.py").write_text(HELPER.replace("2", "30"))
    assert run() == (["300", "40"], 1)
    for file in (directory / "__pycache__").glob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert run() == (["300", "40"], 1)
    assert run() == (["300", "40"], 0)


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's cache directories")
def test_an_unwritable_install_and_home_use_a_private_directory(install, tmp_path):
    directory, run = install
    # Files where directories should be stop even root, whom permissions do not bind.
    (directory / "__pycache__").touch()
    (tmp_path / "home").touch()
    places = {
        "HOME": str(tmp_path / "home"),
        "XDG_CACHE_HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path),
    }
    assert run(**places) == (["20", "12"], 1)
    assert run(**places) == (["20", "12"], 0)
    (tmp_path / f"streamblocks-kernels-{os.getuid()}").chmod(0o777)
    assert run(**places) == (["20", "12"], 1), "code is never loaded from where others can write"


@pytest.mark.parametrize("place", ["beside the source", "NUMBA_CACHE_DIR"])
def test_a_cache_that_was_filled_ahead_is_used_when_nothing_can_be_written(install, tmp_path, place):
    directory, _ = install
    settings = {place: str(tmp_path / "cache")} if place == "NUMBA_CACHE_DIR" else {}
    load = (
        f"import streamblocks as s; s.__path__.append({str(directory)!r}); import streamblocks.sample_kernels"
    )
    assert python(load, **settings) == (["20", "12"], 1)
    for file in directory.glob("*.py"):
        os.utime(file, (0, 0))  # as some image builders do
    # Permissions do not bind root, so an audit hook stands in for a read-only file system.
    read_only = """
import errno, os, sys
def refuse(event, arguments):
    if event == "os.mkdir" or event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        raise OSError(errno.EROFS, "Read-only file system")
sys.addaudithook(refuse)
"""
    assert python(read_only + load, **settings) == (["20", "12"], 0)


def test_processes_that_start_together_compile_each_kernel_once(install):
    directory, _ = install
    code = f"""
import streamblocks as s; s.__path__.append({str(directory)!r})
from streamblocks.sample_kernels import scale
print(len(scale.stats.cache_misses))
"""
    with ThreadPoolExecutor() as pool:
        assert sorted(printed[-1] for printed, _ in pool.map(python, [code] * 2)) == ["0", "1"]


def test_the_jobs_of_the_compile_command_leave_no_kernel_out():
    settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    code = f"import runpy; runpy.run_path({str(Path(__file__).with_name('kernels_left_out.py'))!r})"
    assert python(code, **settings)[0] == []


def test_a_warm_start_is_silent_and_leaves_scipy_linalg_out():
    create("dc-gpsr", np.eye(4)).warm_up()
    code = """
import sys, numpy
from streamblocks.estimators import create
estimator = create("dc-gpsr", numpy.eye(4))
print("numba" in sys.modules)
estimator.warm_up()
print("scipy.linalg" in sys.modules)
"""
    settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    assert python(code, **settings) == (["False", "False"], 0)


def test_a_processor_with_narrow_registers_gives_the_same_answer(tmp_path):
    code = f"""
import sys
sys.path.insert(0, {str(Path(__file__).parents[1])!r})
from streamblocks.estimators import create
from tests.estimators.sparse_cases import paper
from streamblocks.phy import nmse_db
S, channels, bursts = paper(30, 50, pilots="complex-gaussian", dtype="complex64")
print(nmse_db(create("dc-gpsr", S, 16).estimate_bursts(bursts).channel, channels))
"""
    (generic,), _ = python(
        code, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="", NUMBA_CACHE_DIR=str(tmp_path)
    )
    S, channels, bursts = paper(30, 50, pilots="complex-gaussian", dtype="complex64")
    native = nmse_db(create("dc-gpsr", S, 16).estimate_bursts(bursts).channel, channels)
    assert float(generic) == pytest.approx(native, abs=0.01)
