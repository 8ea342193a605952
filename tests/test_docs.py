"""The docs' code runs, their links lead somewhere, and the generated references are current."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from streamblocks import Frame
from tools import reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
CODE = re.compile(r"(?:^<!-- (not run|file|cell): ([^\n]*) -->\n)?^```(python|sh)\n(.*?)^```", re.M | re.S)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def code_blocks(page):
    """Notebook cells are run by test_notebook.py."""
    blocks = CODE.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block[0] not in ("not run", "cell")]


@pytest.mark.parametrize("page", list(filter(code_blocks, PAGES)), ids=name_of)
def test_the_code_runs(page, tmp_path):
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for marker, name, language, code in code_blocks(page):
        if marker == "file":
            (tmp_path / name).write_text(code, encoding="utf-8")
            continue
        command = [sys.executable, "-c", code] if language == "python" else ["bash", "-ec", code]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=280
        )
        assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@pytest.mark.parametrize("bits", [1, 2, 3, 5])
def test_the_tutorials_converter_has_as_many_levels_as_its_bits_give(bits):
    (code,) = (code for *_, code in code_blocks(ROOT / "docs" / "tutorial.md") if "class Quantiser" in code)
    exec(code, names := {"__name__": "quantised"})
    samples = np.linspace(-1, 1, 500)[np.newaxis] * (1 - 1j)
    rounded, silence = (
        names["Quantiser"](bits).process(Frame("received", 0, each)).data for each in (samples, 0 * samples)
    )
    assert len(np.unique(rounded.real)) == len(np.unique(rounded.imag)) == 2**bits
    assert abs((rounded - samples).real).max() <= 1 / (2**bits - 1)
    assert not silence.any()


@pytest.mark.parametrize("name", reference.PAGES)
def test_the_generated_references_are_current(name):
    stored = (reference.FOLDER / name).read_text(encoding="utf-8")
    assert stored == reference.PAGES[name](), "run python -m tools.reference"


@pytest.mark.parametrize("block", reference.shipped_blocks().values())
def test_a_block_that_sets_a_kind_is_not_listed_with_any_kind(block):
    for side, kind in re.findall(r'self\.(in|out)puts = \(Port\(\s*"\w+", "(\w+)"', inspect.getsource(block)):
        assert kind in getattr(block, f"{side}puts")[0].kinds
