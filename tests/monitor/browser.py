"""Headless Chromium that downloads nothing, and a flowgraph command that serves its page."""

import contextlib
import os
import re
import shutil
import subprocess
import sys

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
    "--hide-scrollbars",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
)


def _chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser")


def missing():
    """Why no browser can be started, or None."""
    return None if _chromium() and shutil.which("chromedriver") else "needs chromium and chromedriver on PATH"


def open_browser():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = _chromium()
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in _FLAGS:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    # Given the driver's path, Selenium does not go looking for one.
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def resize(browser, width, height):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


@contextlib.contextmanager
def monitored_command(*arguments, port=0):
    """`streamblocks run` with these arguments and --json. Gives the process and the address of its page."""
    command = [sys.executable, "-m", "streamblocks", "run", *arguments, "--json", "--monitor", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            line = process.stderr.readline()
            if not (url := re.search(r"http://\S+", line)):
                raise RuntimeError(f"the command gave no address: {line}")
            yield process, url[0]
        finally:
            process.kill()
