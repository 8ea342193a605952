"""Take docs/images/monitor.png: a fading downlink whose SNR is turned down and up again. About 80 s."""

import io
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from PIL import Image
from selenium.webdriver import Keys
from selenium.webdriver.support.wait import WebDriverWait

from tests.monitor.browser import missing, monitored_command, open_browser, resize

_OPTIONS = "--bursts 0 --rate 200 --doppler 0.005 --paths 4 --deadline 0.02"
_SECONDS_AT_SNR_DB = ((17, 30), (13, 10), (13, 20), (18, 30))
_WIDTH = 1366


def main():
    if reason := missing():
        sys.exit(reason)
    with open_browser() as browser, monitored_command("downlink", *_OPTIONS.split()) as (_, url):
        resize(browser, _WIDTH, 900)
        browser.get(url)
        WebDriverWait(browser, 600).until(lambda _: "Running" in browser.title)
        field = browser.find_element("name", "snr_db")
        for seconds, snr_db in _SECONDS_AT_SNR_DB:
            field.send_keys(Keys.CONTROL, "a", Keys.NULL, str(snr_db), Keys.ENTER)
            browser.execute_script("document.activeElement.blur()")
            time.sleep(seconds)
        resize(browser, _WIDTH, browser.execute_script("return document.body.scrollHeight"))
        time.sleep(1)
        picture = Image.open(io.BytesIO(browser.get_screenshot_as_png()))
    picture.convert("RGB").save(Path(__file__).parents[1] / "docs" / "images" / "monitor.png", optimize=True)


if __name__ == "__main__":
    main()
