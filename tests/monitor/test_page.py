"""The page in headless Chromium."""

import importlib.util
import json
import os
import signal

import numpy as np
import pytest
import scipy.io

from streamblocks.blocks import BurstSynchroniser
from streamblocks.cli.main import main
from streamblocks.monitor.server import Monitor
from streamblocks.phy import delay_profile
from streamblocks.phy.air import BurstLayout
from tests.monitor import browser as chromium
from tests.monitor.graphs import MARKUP, PATIENCE, Discard, Knobs, Repeat, chain, link, shown, wideband_link
from tests.phy.air import link as air

PLOTS = ("beams", "waterfall", "nmse", "efficiency", "latency")
_PLOT = "const plot = Bokeh.documents.map((each) => each.roots()[0]).find((p) => p.name === arguments[0]);"


@pytest.fixture(scope="module")
def browser(unavailable):
    if reason := chromium.missing() or (not importlib.util.find_spec("selenium") and "needs selenium"):
        unavailable(reason)
    with chromium.open_browser() as browser:
        yield browser


class Tab:
    def __init__(self, browser, url):
        self.browser = browser
        browser.get("about:blank")
        browser.get_log("browser")
        chromium.resize(browser, 1280, 800)
        browser.get(url)

    def until(self, condition):
        from selenium.webdriver.support.wait import WebDriverWait

        return WebDriverWait(self.browser, PATIENCE, 0.2).until(lambda _: condition())

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def text(self, selector):
        return (
            self.browser.execute_script("return document.querySelector(arguments[0])?.innerText", selector)
            or ""
        )

    def pixels(self, name):
        script = "return Bokeh.index.find_one(plot).canvas_view.primary.canvas.toDataURL()"
        return self.browser.execute_script(_PLOT + script, name)

    def newest(self, name):
        """The last point of a plot's first line."""
        script = "const y = plot.renderers[0]?.data_source.data.y.at(-1); return isNaN(y) ? null : y"
        return self.browser.execute_script(_PLOT + script, name)

    def tooltip_of_strongest_beam(self):
        script = """
            const view = Bokeh.index.find_one(plot), box = view.el.getBoundingClientRect();
            const levels = plot.renderers[1].data_source.data.estimate;
            const beam = levels.indexOf(Math.max(...levels.filter(isFinite)));
            const { x_scale, y_scale } = view.frame;
            return { x: box.left + x_scale.compute(beam), y: box.top + y_scale.compute(levels[beam]) };"""
        point = self.browser.execute_script(_PLOT + script, "beams")
        self.browser.execute_cdp_cmd("Input.dispatchMouseEvent", {"type": "mouseMoved", **point})
        script = (
            "return [...Bokeh.index.find_one(plot.toolbar.tools[0]).ttmodels.values()][0].content.textContent"
        )
        return self.browser.execute_script(_PLOT + script, "beams")

    def type(self, parameter, text):
        from selenium.webdriver import Keys

        self.find(f"input[name={parameter}]").send_keys(Keys.CONTROL, "a", Keys.NULL, text, Keys.ENTER)

    def scrolls_sideways(self):
        return self.browser.execute_script("return document.documentElement.scrollWidth > innerWidth")

    def cut_off(self):
        script = """
            const blanks = [...document.querySelectorAll("input[placeholder]")].map((field) =>
                field.parentNode.appendChild(Object.assign(field.cloneNode(), { value: field.placeholder })));
            const cut = [...document.querySelectorAll(".tile > *, #burst, input[type=text]")].filter(
                (e) => e.scrollWidth > e.clientWidth + 1 || e.scrollHeight > e.clientHeight + 4);
            blanks.forEach((each) => each.remove());
            return cut.map((each) => each.outerHTML);"""
        return self.browser.execute_script(script)

    def line(self, name):
        """The x and the estimate of a plot of levels, and the label of its axis."""
        script = """
            const data = plot?.renderers[1].data_source.data;
            return data?.x.length && [[...data.x], [...data.estimate], plot.xaxes[0].axis_label];"""
        x, levels, label = self.until(lambda: self.browser.execute_script(_PLOT + script, name))
        return np.array(x), np.array(levels), label

    def errors(self):
        return [line["message"] for line in self.browser.get_log("browser") if line["level"] == "SEVERE"]


def test_the_plots_change_and_nmse_follows_the_snr_control(browser):
    # Least squares needs no compiling, and with as many orthonormal pilots as antennas its NMSE is 1 / SNR.
    options = "--antennas 32 --method ls --pilot-type orthonormal --bursts 0 --rate 200 --fuse"
    with chromium.monitored_command("downlink", *options.split()) as (command, url):
        tab = Tab(browser, url)
        tab.until(lambda: tab.text("#state") == "Running")
        tab.until(lambda: tab.newest("nmse") == pytest.approx(-30, abs=1))
        before = {name: tab.pixels(name) for name in PLOTS}
        efficiency = tab.newest("efficiency")

        tab.find("input[type=range][aria-label^=snr_db]").click()  # the middle of -10 to 50 dB
        tab.until(lambda: tab.newest("nmse") == pytest.approx(-20, abs=1))
        tab.type("snr_db", "5")
        tab.until(lambda: tab.newest("nmse") == pytest.approx(-5, abs=1))
        assert float(tab.text("#tile-nmse strong")[1:-3]) == pytest.approx(5, abs=1.5)
        assert tab.newest("efficiency") < efficiency / 2
        tab.until(lambda: all(tab.pixels(name) != before[name] for name in PLOTS))
        assert not browser.find_elements("css selector", "input[name=sparsity]")  # ls has no use for one
        tab.type("snr_db", "-150")
        tab.until(lambda: (tab.newest("nmse") or 0) > 100)
        tab.type("snr_db", "30")
        tab.until(lambda: tab.newest("nmse") == pytest.approx(-30, abs=0.5))
        tab.type("snr_db", " ")
        tab.until(lambda: "must be a number" in tab.text("#controls"))
        tab.until(lambda: tab.find("input[name=snr_db]").get_property("value") == "30")
        tab.type("snr_db", "30")
        tab.until(lambda: "must be a number" not in tab.text("#controls"))
        assert ["400" in error for error in tab.errors()] == [True]
        tab.until(lambda: not browser.find_elements("css selector", ".block.bottleneck"))
        assert len(browser.find_elements("css selector", ".wire")) == 6

        tab.find("#hold").click()
        tab.until(lambda: "true dB" in tab.tooltip_of_strongest_beam())
        tab.find("#hold").click()

        assert not tab.scrolls_sideways()
        chromium.resize(browser, 360, 740)
        tab.until(lambda: not browser.find_elements("css selector", ".across") and not tab.scrolls_sideways())
        assert tab.cut_off() == []
        tab.find("#hold").click()
        assert tab.errors() == []  # which include anything that the page tried to load from elsewhere

        command.send_signal(signal.SIGINT)
        report = json.loads(command.communicate(timeout=PATIENCE)[0])
    tab.until(lambda: tab.text("#tile-rate small") == f"{report['bursts']:,} in all")
    assert (tab.text("#state"), tab.text("#hold")) == ("Ended", "Hold")
    assert tab.text("#tile-nmse strong") == f"{report['nmse_db']:.1f} dB"
    assert not tab.find("input[name=snr_db]").is_enabled()


def test_one_knob_sets_the_bits_of_all_users_and_one_their_snr(browser):
    options = "--users 2 --antennas 16 --band 1 --speed 0 --method ls --bursts 0 --rate 50 --inline"
    with chromium.monitored_command("fdd", *options.split()) as (_, url):
        tab = Tab(browser, url)
        rate = tab.until(lambda: tab.newest("sum-rate"))
        sinr = tab.until(lambda: tab.newest("sinr"))
        tab.type("bits", "30")
        tab.type("snr_db", "0")
        tab.until(lambda: (tab.newest("sum-rate") or rate) < rate / 2)
        tab.until(lambda: (tab.newest("sinr") or sinr) < sinr - 10)
        tab.until(lambda: int(tab.text("#tile-sgcs small").split()[1]) <= 30)
        assert 0 < float(tab.text("#tile-sgcs strong")) < 1
        assert tab.errors() == []


def test_a_panel_gets_a_map_of_the_estimate_and_one_of_the_truth(browser, monitor):
    script = """
        const [levels] = plot?.renderers[0].data_source.data.image ?? [];
        return levels && [levels.shape, plot.yaxes[0].axis_label];"""
    with shown(monitor, link(array="4x4x2p")):
        tab = Tab(browser, monitor.url)
        tab.until(lambda: "Truth" in tab.text("#maps") and tab.find("#truth-map").is_displayed())
        for name in ("estimate-map", "truth-map"):
            shape, label = tab.until(lambda name=name: browser.execute_script(_PLOT + script, name))
            assert (shape, label) == ([4, 4], "sin elevation")
        assert tab.text("#basis") == "Array 4x4x2p; polarisations summed"
        assert not tab.find("#beams").is_displayed()
        before = tab.pixels("estimate-map")
        tab.until(lambda: tab.pixels("estimate-map") != before)
        assert tab.errors() == []


def test_a_band_gets_a_delay_profile_and_a_map_of_angle_and_delay(browser, monitor):
    script = """
        const [levels] = plot?.renderers[0].data_source.data.image ?? [];
        return levels && [levels.shape[0], plot.xaxes[0].axis_label, plot.x_range.start];"""
    with shown(monitor, wideband_link()):
        tab = Tab(browser, monitor.url)
        for name in ("angle-delay", "true-angle-delay"):
            found = tab.until(lambda name=name: browser.execute_script(_PLOT + script, name))
            assert found == [16, "Delay (taps)", pytest.approx(-2.125)]
        assert tab.text("#beamspace .legend").split() == ["estimate", "truth"]
        angles = [
            browser.execute_script(_PLOT + f"return [plot.{axis}.start, plot.{axis}.end]", name)
            for name, axis in (("beams", "x_range"), ("angle-delay", "y_range"))
        ]
        assert angles[0] == angles[1]
        before = tab.pixels("delay-profile")
        tab.until(lambda: tab.pixels("delay-profile") != before)
        assert tab.errors() == []


def test_hold_keeps_the_burst_and_the_focus_when_another_method_is_picked(browser):
    options = "--methods ls lmmse --antennas 16 --bursts 0 --rate 100 --inline"
    with chromium.monitored_command("compare", *options.split()) as (_, url):
        tab = Tab(browser, url)
        tab.until(lambda: tab.text("#burst").startswith("burst") and "ls" in tab.text("#tile-nmse span"))
        tab.find("#hold").click()
        browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")
        burst = tab.text("#burst").split()[1]
        (button := tab.find("#choices button:last-child")).click()
        tab.until(lambda: "lmmse" in tab.text("#tile-nmse span"))
        assert tab.text("#burst").split()[1] == burst
        assert tab.text("#hold") == "Held: resume" and browser.switch_to.active_element == button


def test_a_command_that_is_refused_shows_its_cause(browser, tmp_path):
    (file := tmp_path / "refused.py").write_text(
        "import os, time, streamblocks\n"
        f"while not os.path.exists({str(tmp_path / 'go')!r}):\n    time.sleep(0.05)\n"
        "raise streamblocks.InputError('no such cell')\n"
    )
    with chromium.monitored_command(str(file)) as (_, url):
        tab = Tab(browser, url)
        tab.until(lambda: tab.text("#state") == "Starting")
        (tmp_path / "go").touch()
        tab.until(lambda: (tab.text("#state"), tab.text("#detail")) == ("Failed", "no such cell"))


def test_a_users_words_stay_text_and_each_state_is_told(browser):
    with chromium.monitored_command("downlink", "--bursts=0", "--rate=1", "--method=ls", "--inline") as (
        _,
        url,
    ):
        tab = Tab(browser, url)
        tab.until(lambda: tab.text("#state") == "Running")
    tab.until(lambda: tab.text("#state") == "Connection lost")  # it was killed

    source, knobs = Repeat([1, 2], "channel", rate=20, tags={MARKUP: MARKUP}), Knobs()
    source.name = knobs.label = MARKUP
    other = Repeat([1, 2, 3], "channel", rate=20)
    graph = chain(source, knobs, Discard())
    graph.connect(other, Discard())
    with Monitor(int(url.split(":")[2].strip("/"))) as monitor:
        tab.until(lambda: tab.text("#state") == "Starting")
        with shown(monitor, graph):
            tab.until(lambda: MARKUP in tab.text("#burst"))
            assert tab.text("#graph").count(MARKUP) == 4  # a name, a setting, and a summary's key and value
            assert MARKUP in tab.text("#controls")
            assert MARKUP in tab.text("#choices")
            assert not browser.find_elements("css selector", "main img")
            assert not tab.find("#nmse").is_displayed()

            tab.find("#choices button:last-child").click()
            tab.until(lambda: "1 \N{MULTIPLICATION SIGN} 3" in tab.text("#burst"))
            tab.type("gain", "loud")
            tab.until(lambda: 'gain must be a number, not "loud"' in tab.text("#controls"))
            tab.find("input[name=fail]").click()
            tab.until(lambda: tab.text("#state") == "Failed")
            assert tab.text("#detail") == f"block Knobs failed: RuntimeError: told to {MARKUP}"
    assert [error for error in tab.errors() if "Failed to load resource" not in error] == []


def test_a_real_cell_shows_its_identity_its_response_and_its_delays(browser, outside_data, tmp_path):
    capture, file = outside_data / "lte_hackrf.cs8", tmp_path / "H.mat"
    options = ["--signal", "lte-crs", "--sample-rate", "19.2e6", "--method", "lmmse", "--inline"]
    assert main(["run", "ofdm_receiver", *options, "--input", str(capture), "--out", str(file)]) == 0
    stored = scipy.io.loadmat(file)
    os.mkfifo(pipe := tmp_path / "radio.cs8")
    with (
        chromium.monitored_command("ofdm_receiver", *options, "--input", str(pipe)) as (command, url),
        pipe.open("wb") as radio,
    ):
        tab = Tab(browser, url)
        tab.until(lambda: radio.write(capture.read_bytes()) and "RMS spread" in tab.text("#spread"))
        assert tab.text("#tile-cell strong") == "301" and "100 PRBs" in tab.text("#tile-cell")
        assert float(tab.text("#tile-carrier strong").removesuffix(" kHz")) == pytest.approx(14.3, abs=0.2)
        assert not tab.find("#beams").is_displayed() and tab.find("#delay-history").is_displayed()

        megahertz, levels, label = tab.line("response")
        assert label == "Frequency (MHz)" and megahertz[[0, -1]] == pytest.approx([-9, 9], abs=0.05)
        mean = 10 * np.log10(np.mean(abs(stored["H"]) ** 2, axis=(0, 1, 2)))
        assert np.corrcoef(levels, np.interp(megahertz, stored["frequency_hz"][0] / 1e6, mean))[0, 1] > 0.6
        microseconds, levels, label = tab.line("delay-profile")
        delays, power = delay_profile(stored["H"], stored["frequency_hz"])
        assert label == "Delay (µs)"
        assert microseconds[levels.argmax()] == pytest.approx(delays[power.argmax()] * 1e6, abs=0.15)
        assert tab.errors() == []
        radio.close()
        predicted = json.loads(command.communicate(timeout=PATIENCE)[0])["predicted_nmse_db"]
    tab.until(lambda: tab.text("#state") == "Ended")
    tab.until(lambda: tab.text("#tile-nmse strong") == f"\N{MINUS SIGN}{-predicted:.1f} dB")


def test_the_link_report_and_its_warning_are_shown(browser):
    rng = np.random.default_rng(1)
    symbols = air.stream(air.blocks(rng, air.gaussian(rng, 20, 1, 32), np.ones((20, 1)), data=0))
    samples = air.impaired(rng, symbols + 0.1 * np.roll(symbols, 4), offset=0.1) + 0.1
    graph = chain(Repeat(samples, "iq", rate=20), BurstSynchroniser(BurstLayout(32)), Discard())
    with Monitor(0) as monitor, shown(monitor, graph):
        tab = Tab(browser, monitor.url)
        tab.until(lambda: "about 4 symbols from the main path" in tab.text("#warnings"))
        assert tab.text("#tile-carrier strong") == "0.1000"
        assert float(tab.text("#tile-echo strong")[1:-3]) == pytest.approx(20, abs=1.5)
        assert tab.errors() == []
