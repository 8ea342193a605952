"""The tutorial's notebook cells, in a real Jupyter kernel."""

import base64
import re

import pytest

from tests.test_docs import CODE, ROOT


@pytest.fixture
def run_cell(tmp_path, monkeypatch, unavailable):
    """Gives a cell's outputs, each as a map from a media type to its content."""
    try:
        from jupyter_client import KernelManager
        from jupyter_client.kernelspec import KernelSpecManager
    except ImportError:
        unavailable("ipykernel is not installed")
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    this_python = KernelSpecManager(kernel_dirs=[])
    kernel = KernelManager(kernel_spec_manager=this_python, ip="127.0.0.1")
    kernel.start_kernel(cwd=tmp_path)
    client = kernel.client()

    def run_cell(code):
        messages = []
        reply = client.execute_interactive(code, timeout=240, output_hook=messages.append)["content"]
        assert reply["status"] == "ok", "\n".join(reply["traceback"])
        contents = [message["content"] for message in messages]
        assert not [each for each in contents if "traceback" in each or each.get("name") == "stderr"]
        return [
            each.get("data") or {"text/plain": each["text"]}
            for each in contents
            if {"data", "text"} & {*each}
        ]

    try:
        client.start_channels()
        client.wait_for_ready(120)
        yield run_cell
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)


def is_png(output):
    return base64.b64decode(output["image/png"]).startswith(b"\x89PNG")


def test_a_function_from_a_cell_is_swept_plotted_and_run_across_processes(run_cell):
    blocks = CODE.findall((ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8"))
    shown = {name: run_cell(code) for marker, name, _, code in blocks if marker == "cell"}

    table, curves = shown["sweep"]
    rows = re.findall(r"<tr><td>(.*?)</td><td>(\d+)</td><td>(\S+)", table["text/html"])
    nmse_db = {(method, int(snr_db)): float(score) for method, snr_db, score in rows}
    assert {method for method, _ in nmse_db} == {"focuss", "dc-gpsr"}
    assert nmse_db["focuss", 30] < nmse_db["focuss", 10] - 3 < -6  # half the pilots give least squares -3 dB
    assert is_png(curves) and is_png(*shown["plot"])

    printed = "".join(output["text/plain"] for output in shown["flowgraph"])
    assert float(re.search(r"NMSE\s+(\S+)", printed)[1]) == pytest.approx(nmse_db["focuss", 30], abs=2)
    run_cell("assert report.bursts == len(channels) and report.blocks['Estimator'].replicas == 2")
    run_cell("assert run_sweep(sweep, workers=2) == results")
