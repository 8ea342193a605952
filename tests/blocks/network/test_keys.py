import stat
from itertools import islice

import numpy as np
import pytest
import zmq
import zmq.auth

from streamblocks import Frame, InputError
from streamblocks.blocks import FrameSink, FrameSource, Keys
from streamblocks.blocks.network.keys import write_key_pair
from tests.blocks.network.peers import (
    ANY_PORT,
    END,
    TIMEOUT,
    address,
    feeding,
    frames_of,
    message,
    read_until_end,
    started,
)

REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_DISCONNECTED


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    directory = tmp_path_factory.mktemp("keys")
    for name in ("server", "allowed/radio", "stranger"):
        write_key_pair(directory / name)
    return directory


def client_options(keys, name, server="server"):
    public, secret = zmq.auth.load_certificate(keys / f"{name}.key_secret")
    server_key = zmq.auth.load_certificate(keys / f"{server}.key")[0]
    return {"curve_publickey": public, "curve_secretkey": secret, "curve_serverkey": server_key}


def turned_away(peer, socket_type, endpoint, keys):
    """Clients with an unlisted key, with the wrong server's key and with none, each after its refusal."""
    clients = []
    for options in (client_options(keys, "stranger"), client_options(keys, "allowed/radio", "stranger"), {}):
        client = peer(socket_type, bind=None, **options)
        with client.get_monitor_socket(REFUSALS) as events:
            client.connect(endpoint)
            if socket_type == zmq.PUSH:
                client.send(message(666, [1.0]))
            assert events.poll(TIMEOUT * 1000)
            client.disable_monitor()
        clients.append(client)
    return clients


def test_only_an_allowed_client_gets_frames_in(peer, keys, caplog):
    with started(FrameSource(ANY_PORT, keys=Keys(keys / "server.key_secret", keys / "allowed"))) as source:
        turned_away(peer, zmq.PUSH, address(source), keys)
        radio = peer(zmq.PUSH, address(source), **client_options(keys, "allowed/radio"))
        radio.send(message(1, [1.0]))
        radio.send(END)
        assert [frame.seq for frame in frames_of(source)] == [1]
    assert source.summary()["bad_frames"] == 0
    assert zmq.auth.load_certificate(keys / "stranger.key")[0].decode() in caplog.text


def test_only_an_allowed_client_gets_frames_out(peer, keys):
    sink = FrameSink(ANY_PORT, keys=Keys(keys / "server.key_secret", [keys / "allowed/radio.key"]))
    with feeding(sink, [Frame("x", seq, np.ones(1)) for seq in range(20)]):
        strangers = turned_away(peer, zmq.PULL, address(sink), keys)
        radio = peer(zmq.PULL, address(sink), **client_options(keys, "allowed/radio"))
        assert [frame["seq"] for frame in read_until_end(radio)] == list(range(20))
    assert not any(stranger.poll(0) for stranger in strangers)


def test_two_blocks_join_with_keys(keys):
    with started(FrameSource(ANY_PORT, keys=Keys(keys / "server.key_secret", keys / "allowed"))) as source:
        own = Keys(keys / "allowed/radio.key_secret", keys / "server.key")
        with feeding(FrameSink(address(source), bind=False, keys=own), [Frame("x", 4, np.ones(1))]):
            assert [frame.seq for frame in islice(frames_of(source), 2)] == [4]


def test_keys_or_the_explicit_option_allow_any_address(keys):
    own = Keys(keys / "server.key_secret", keys / "allowed")
    assert "CURVE" in FrameSource("tcp://0.0.0.0:5555", keys=own).setting()
    assert "CURVE" not in FrameSource("tcp://0.0.0.0:5555", insecure=True).setting()


def test_key_files_are_private_and_never_overwritten(keys):
    secret = keys / "server.key_secret"
    before = secret.read_text()
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert zmq.auth.load_certificate(keys / "server.key")[1] is None
    with pytest.raises(InputError, match="exists already"):
        write_key_pair(keys / "server")
    assert secret.read_text() == before


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_pyzmq_certificates_are_read_however_they_were_saved(tmp_path, encoding):
    public, secret = zmq.auth.create_certificates(tmp_path, "a")
    expected = zmq.auth.load_certificate(secret)
    (tmp_path / "b").write_text((tmp_path / "a.key_secret").read_text(), encoding, newline="\r\n")
    read = Keys(tmp_path / "b", public)
    assert (read.public, read.secret, read.peers) == (*expected, {expected[0]})


def test_wrong_key_files_are_named(keys, tmp_path):
    (tmp_path / "damaged").write_text(f'public-key = "{"~" * 40}"')
    (tmp_path / "overflowing").write_text(f'public-key = "{"#" * 40}"')
    for secret, peers, cause in [
        (keys / "server.key", keys / "allowed", "holds no secret key"),
        (keys / "missing", keys / "allowed", "cannot read the key file"),
        (keys / "server.key_secret", tmp_path, "no peer's public key"),
        (keys / "server.key_secret", tmp_path / "damaged", "is damaged"),
        (keys / "server.key_secret", tmp_path / "overflowing", "is damaged"),
    ]:
        with pytest.raises(InputError, match=cause):
            Keys(secret, peers)
    with pytest.raises(InputError, match="needs one public key"):
        FrameSink("ipc://unused", bind=False, keys=Keys(keys / "server.key_secret", keys))
