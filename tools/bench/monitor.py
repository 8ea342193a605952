"""What the live page costs the paced downlink. Needs chromium and chromedriver on PATH.

Each overload policy runs with no page open, and with the page open in headless Chromium on this machine.
"""

import argparse
import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from selenium.webdriver.support.wait import WebDriverWait

from tests.monitor.browser import missing, monitored_command, open_browser, resize

_PATIENCE_SECONDS = 300


def run(browser, options, page_open):
    with monitored_command("downlink", *options) as (command, url):
        if page_open:
            browser.get(url)
            WebDriverWait(browser, _PATIENCE_SECONDS).until(lambda _: "Running" in browser.title)
        output, errors = command.communicate(timeout=_PATIENCE_SECONDS)
    if command.returncode:
        sys.exit(errors)
    report = json.loads(output)
    if page_open:  # it must have followed the run to its last burst
        WebDriverWait(browser, 30).until(lambda _: f"{report['bursts']:,} in all" in browser.page_source)
        browser.get("about:blank")
    return report


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to the downlink.")
    parser.add_argument("--rate", type=float, default=1667, help="bursts per second (default: 1667)")
    parser.add_argument("--seconds", type=float, default=10, help="of each of the four runs (default: 10)")
    args, others = parser.parse_known_args()
    if reason := missing():
        sys.exit(reason)
    sent = round(args.rate * args.seconds)
    print("| Overload | Page | Sent | Finished | Dropped | Bursts per second | Late | p50 | p99 |")
    print("|---|---|---:|---:|---:|---:|---:|---:|---:|")
    with open_browser() as browser:
        resize(browser, 1366, 900)
        for overload in ("wait", "drop"):
            for page in ("closed", "open"):
                options = [f"--rate={args.rate}", f"--bursts={sent}", f"--overload={overload}", *others]
                report = run(browser, options, page == "open")
                latency = report["latency_us"]
                print(
                    f"| {overload} | {page} | {sent:,} | {report['bursts']:,} | {report['dropped']:,} "
                    f"| {report['bursts_per_second']:,.0f} | {report['late']:,} "
                    f"| {latency['p50'] / 1e3:.2f} ms | {latency['p99'] / 1e3:.2f} ms |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
