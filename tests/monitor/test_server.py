import contextlib
import re
import sys

import psutil
import pytest

from streamblocks.errors import InputError
from streamblocks.monitor.feed import MAX_PAGES
from streamblocks.monitor.handler import MAX_BODY_BYTES
from streamblocks.monitor.server import Monitor
from tests.monitor.graphs import Discard, Knobs, Page, Repeat, chain, change, request, shown

JSON = {"Content_Type": "application/json"}


def test_it_listens_on_loopback_alone_and_says_where(capsys):
    with Monitor(0) as monitor:
        listening = [each.laddr for each in psutil.Process().net_connections() if each.status == "LISTEN"]
        assert [address.ip for address in listening if address.port == monitor.port] == ["127.0.0.1"]
    assert capsys.readouterr() == ("", f"streamblocks: live page at http://127.0.0.1:{monitor.port}/\n")


def test_a_port_in_use_is_refused_and_is_free_again_afterwards():
    with Monitor(0) as first:
        request(first)
        with pytest.raises(InputError, match=f"port {first.port}: it is in use"), Monitor(first.port):
            pass
    with Monitor(first.port) as second:
        assert request(second)[0] == 200


@pytest.mark.parametrize("port", [-1, 65536, "80"])
def test_a_bad_port_is_refused(port):
    with pytest.raises(InputError, match="--monitor port"):
        Monitor(port)


def test_without_the_extra_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh.util.paths", None)
    with pytest.raises(InputError, match=r"pip install \"\.\[monitor\]\""):
        Monitor(0)


def test_it_serves_the_page_and_nothing_else(monitor):
    status, page, headers = request(monitor)
    assert status == 200
    assert "default-src 'self'" in headers["Content-Security-Policy"]
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
    linked = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert "bokeh.min.js" in linked
    assert {request(monitor, path=f"/{name}")[0] for name in linked} == {200}
    for path in ("/../server.py", "/server.py", "/%2e%2e/feed.py", "/set"):
        assert request(monitor, path=path)[0] == 404
    status, _, headers = request(monitor, "OPTIONS", "/set")
    assert status == 501
    assert "Access-Control-Allow-Origin" not in headers


def test_only_its_own_page_and_local_programs_are_answered(monitor):
    """The foreign names are only words in headers: every request goes to the test's own server."""
    own, knobs = f"127.0.0.1:{monitor.port}", Knobs()
    foreign = [
        {"Host": "site.example"},
        {"Host": f"127.0.0.1.site.example:{monitor.port}"},
        {"Host": "site.example", "Origin": "http://site.example"},
        {"Origin": "http://site.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Sec_Fetch_Site": "same-site"},
    ]
    with shown(monitor, chain(Repeat(), knobs, Discard())):
        for headers in foreign:
            assert request(monitor, path="/readings", **headers)[0] == 403, headers
            assert change(monitor, "Knobs", "gain", 9, **headers)[0] == 403, headers
        for form in ("text/plain", "application/x-www-form-urlencoded", "multipart/form-data"):
            assert change(monitor, "Knobs", "gain", 9, Content_Type=form)[0] == 415
        assert change(monitor, "Knobs", "label", "own", Origin=f"http://{own}")[0] == 200
        tunnel = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
        assert change(monitor, "Knobs", "on", False, **tunnel)[0] == 200
        with Page(monitor) as page:
            page.until(lambda _: not knobs.on)
    assert (knobs.gain, knobs.label) == (1.0, "own")
    assert request(monitor, Host="site.example")[0] == 403
    assert request(monitor, Sec_Fetch_Site="cross-site")[0] == 200  # a link to the page


def test_bad_requests_get_one_line(monitor, capsys):
    for body in (b"", b"\xff", b"[" * MAX_BODY_BYTES, b"[]", b'{"block": 1}', b'{"value": NaN}', b"1e999"):
        status, answer, _ = request(monitor, "POST", "/set", body, **JSON)
        assert (status, answer[:11]) == (400, "the request"), body
    assert request(monitor, "POST", "/set", Content_Length=str(MAX_BODY_BYTES + 1), **JSON)[0] == 413
    assert request(monitor, "POST", "/set", Content_Length="-1", **JSON)[0] == 411
    assert change(monitor, "Awgn", "snr_db", 1) == (400, "the flowgraph is not running")
    assert "Traceback" not in capsys.readouterr().err


def test_pages_beyond_the_limit_are_told_so(monitor):
    with contextlib.ExitStack() as pages:
        for _ in range(MAX_PAGES):
            assert pages.enter_context(Page(monitor)).until(bool)["state"] == "starting"
        assert pages.enter_context(Page(monitor)).until(bool)["state"] == "refused"


def test_every_page_learns_why_the_command_ended():
    with contextlib.suppress(InputError), Monitor(0) as monitor:
        pages = [Page(monitor), Page(monitor)]
        for page in pages:
            page.until(bool)
        raise InputError("no such pilots")
    for page in pages:
        with page:
            assert page.until(lambda reading: reading["state"] == "failed")["detail"] == "no such pilots"
