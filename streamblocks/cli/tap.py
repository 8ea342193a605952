"""Print the frames that pass on a socket, one a line, until an `end` frame or Ctrl-C.

A PUB socket is only listened to. A PUSH socket gives each frame to one reader, so its other readers lose
the frames that are printed.
"""

import json
import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np
import zmq

from streamblocks._checks import whole_number
from streamblocks._text import note, printable
from streamblocks.blocks.network.endpoint import PATTERNS, Endpoint
from streamblocks.blocks.network.inlet import Inlet, idle
from streamblocks.errors import FormatError, InputError
from streamblocks.formats.frames import decode_frame
from streamblocks.options import add_key_options, load_keys

_TAGS_WIDTH = 200


def options(parser: ArgumentParser) -> None:
    parser.add_argument("endpoint", metavar="ENDPOINT", help="tcp://HOST:PORT or ipc://PATH")
    parser.add_argument(
        "--pattern", choices=PATTERNS, help="default: pub-sub or push-pull, whichever answers"
    )
    parser.add_argument(
        "--bind", action="store_true", help="bind, for a sender that connects; push-pull by default"
    )
    parser.add_argument("--count", type=int, metavar="N", help="stop after N messages")
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")
    add_key_options(parser)


def main(args: Namespace) -> int:
    count = None if args.count is None else whole_number("--count", args.count)
    with closing(_open(args)) as inlet:
        for parts in islice(_messages(inlet), count):
            facts = _describe(parts)
            print(json.dumps(_for_json(facts)) if args.json else _line(facts), flush=True)
            if facts.get("kind") == "end":
                break
    return 0


def _open(args: Namespace) -> Inlet:
    """ZeroMQ hangs up on a socket of the wrong type, so each likely one is tried in turn."""
    keys = load_keys(args)
    patterns = [args.pattern or "push-pull"] if args.pattern or args.bind else ["pub-sub", "push-pull"]
    for pattern in patterns:
        inlet = Inlet(Endpoint(args.endpoint, pattern, args.bind, keys, args.insecure))
        inlet.notices.muted = True
        if pattern == patterns[0]:
            note(f"waiting on {inlet.address}")
        while not (args.bind or inlet.handshakes or inlet.refused):
            inlet.events.poll()
            inlet.watch()
        if args.bind or inlet.handshakes:
            inlet.notices.muted = False
            if pattern == "push-pull" and not args.bind:
                inlet.notices.warn("a PUSH socket: its other readers lose the frames printed here")
            return inlet
        inlet.close()
    raise InputError(
        f"{args.endpoint} hung up: it does not send by {' or '.join(patterns)}, or the keys differ"
    )


def _messages(inlet: Inlet) -> Iterator[list[memoryview]]:
    while True:
        if (parts := inlet.receive()) is not None:
            yield parts
        else:
            waiting = idle([inlet])
            zmq.select(list(waiting.sockets), [], [], waiting.seconds)


def _describe(parts: list[memoryview]) -> dict[str, Any]:
    size = sum(map(len, parts))
    if len(parts) != 1:
        return {"bytes": size, "error": f"a message must have one part, not {len(parts)}"}
    try:
        frame = decode_frame(parts[0])
    except FormatError as error:
        return {"bytes": size, "error": str(error)}
    if frame is None:
        return {"kind": "end"}
    with np.errstate(all="ignore"):
        power = np.mean(np.abs(frame.data.astype(np.complex128)) ** 2) if frame.data.size else 0.0
        power_db = round(float(10 * np.log10(power)), 2)
    return {
        "kind": frame.kind,
        "seq": frame.seq,
        "dtype": frame.data.dtype.name,
        "shape": frame.data.shape,
        "power_db": power_db,
        "t_ns": frame.t_ns,
        "metrics": frame.metrics,
        "tags": frame.tags,
    }


def _line(facts: dict[str, Any]) -> str:
    if "error" in facts:
        text = f"not a frame ({facts['bytes']} bytes): {facts['error']}"
    elif facts["kind"] == "end":
        text = "end"
    else:
        words = ["{kind} seq={seq} {dtype} {shape} power={power_db} dB".format_map(facts)]
        words += [f"{name}={value:.4g}" for name, value in facts["metrics"].items()]
        if facts["tags"]:
            tags = repr(facts["tags"])
            words.append(f"tags={tags[:_TAGS_WIDTH]}{'...' if len(tags) > _TAGS_WIDTH else ''}")
        text = " ".join(words)
    return printable(text)


def _for_json(value: Any) -> Any:
    """JSON has no bytes and no NaN or infinity: they become hexadecimal text and null."""
    if isinstance(value, dict):
        return {_for_json(key): _for_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_for_json(item) for item in value]
    if isinstance(value, bytes):
        return value.hex()
    return None if isinstance(value, float) and not math.isfinite(value) else value
