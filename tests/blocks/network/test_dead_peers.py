"""A peer that vanishes, in a network namespace whose only link is taken down."""

import subprocess
import sys

SCRIPT = """
import subprocess, sys, time
import zmq
from streamblocks.blocks.network import dead_peers
from streamblocks.blocks.network.endpoint import Endpoint
from streamblocks.blocks.network.outlet import open_outlet
from tests.probes import wait_until

dead_peers.SILENT_SECONDS, state = 1, sys.argv[1]
subprocess.run("ip link set lo up".split(), check=True)
outlet = open_outlet(Endpoint("tcp://127.0.0.1:*", "push-pull", True))
peer = zmq.Context().socket(zmq.PULL)
peer.rcvhwm = 1
peer.connect(outlet.address)
wait_until(lambda: outlet.watch() or outlet.handshakes)
if state == "paused":
    until = time.monotonic() + 3
    while time.monotonic() < until:
        outlet.watch()
        outlet.send(bytes(2**16)) or time.sleep(0.01)
    assert outlet.has_unread_bytes() and (len(outlet.connections), outlet.handshakes) == (1, 1)
else:
    subprocess.run("ip link set lo down".split(), check=True)
    assert state == "idle" or outlet.send(b"unanswered")
    wait_until(lambda: outlet.watch() or not outlet.connections)
outlet.close()
peer.close(0)
"""


def test_a_dead_peer_is_noticed_and_one_that_only_pauses_is_kept(unavailable):
    namespace = ["unshare", "--map-root-user", "--net"]
    if sys.platform != "linux" or subprocess.run([*namespace, "ip", "link"], capture_output=True).returncode:
        unavailable("cannot make a network namespace")
    states = "idle", "sending", "paused"
    runs = [subprocess.Popen([*namespace, sys.executable, "-c", SCRIPT, state]) for state in states]
    assert dict(zip(states, [run.wait() for run in runs], strict=True)) == dict.fromkeys(states, 0)
