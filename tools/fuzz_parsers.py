"""Feed mutated messages to the frame, PMT and tag parsers under a memory cap (Linux).

Any exception but FormatError, any warning, and any accepted value that cannot be sent on is a failure.
"""

import argparse
import random
import resource
import struct
import sys
import time
import traceback
import warnings

import numpy as np
import psutil

from streamblocks import FormatError, Frame
from streamblocks.formats.frames import END, decode_frame, encode_frame
from streamblocks.formats.gnuradio_stream import Chunk, decode_chunk, encode_chunk
from streamblocks.formats.packing import pack
from streamblocks.formats.pmt import Dialect, decode_pdu, decode_pmt, encode_pdu, encode_pmt
from streamblocks.formats.pmt_values import to_plain

DIALECTS = [Dialect.of(version) for version in (None, "3.10.1", "3.8.1")]
SAMPLES = np.array([[1 + 2j, 3 + 4j]], np.complex64)
PLAIN = {"a": [1, -(2**40), 2**63, 0.5, None, True], "b": {"c": "text", 7: b"bytes"}}
PMTS = {
    **PLAIN,
    "d": (np.uint64(1), 1j),
    "e": SAMPLES,
    "f": np.ones(2, np.float32),
    "g": np.ones(2, np.int16),
}
EXTREMES = [b"\xff" * 4, b"\x7f\xff\xff\xff", b"\xff" * 8, bytes(8), b"\x00\x0f\xff\xff", b"\x7f\xa0\x00\x00"]
TYPE_CODES = bytes([*range(14), 0x81, 0x90, 0x91, *range(0xC0, 0xE0)])


def parse_frame(message, rng):
    frame = decode_frame(message)
    return (lambda: encode_frame(frame)) if frame else None


def parse_pmt(message, rng):
    plain = to_plain(rng.choice([decode_pmt, decode_pdu])(message, rng.choice(DIALECTS)))
    return lambda: pack(plain)


def parse_tags(message, rng):
    chunk = decode_chunk(
        message, vlen=rng.choice([1, 2]), pass_tags=rng.random() < 0.8, dialect=rng.choice(DIALECTS)
    )
    return lambda: encode_frame(Frame("iq", 0, chunk.samples, tags={"stream": chunk.tags}))


def frame_seeds():
    arrays = [SAMPLES, np.zeros((0, 3), ">f8"), np.array(5, np.uint8)]
    frames = [encode_frame(Frame("received", 3, data, 2**60, PLAIN, {"m": 1.0})) for data in arrays]
    return [END, *frames, encode_frame(Frame("x", 0, SAMPLES))]


def pmt_seeds():
    values = [encode_pmt(value) for value in PMTS.values()]
    return [*values, *(encode_pdu(PMTS, SAMPLES, dialect) for dialect in DIALECTS), encode_pdu({}, SAMPLES)]


def tag_seeds():
    tags = [{"offset": 5, "key": key, "value": value} for key, value in PMTS.items()]
    chunks = [Chunk(SAMPLES, 5, some) for some in (tags, tags[:1], [])]
    return [encode_chunk(chunk, pass_tags=True) for chunk in chunks]


def large_cases(size):
    """Small or legal in bytes, but huge once built."""
    yield b"\xdd" + struct.pack(">I", size) + b"\x90" * size
    yield (b"\xdd" + struct.pack(">I", 2**19)) * 1000 + bytes(2**20)
    yield (b"\xdc" + struct.pack(">H", 13_000)) * 1000 + bytes(13_000)
    yield b"\x08" + struct.pack(">I", size) + b"\x06" * size
    yield b"\x07\x06" * (size // 2)
    yield b"\x0a\x01" + struct.pack(">I", size) + b"\x01\x00" + b"\x80" * size
    yield struct.pack("<HBQQ", 0x5FF0, 1, 0, 2**40) + (bytes(8) + b"\x06\x06\x06") * (size // 11)


def mutated(rng, seeds):
    data = bytearray(rng.choice(seeds))
    for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
        at = rng.randrange(len(data) + 1)
        end = at + rng.choice([0, 1, 1, 2, 4, 8])
        match rng.randrange(7):
            case 0:
                data[at : at + 1] = rng.randbytes(1)
            case 1:
                data[at:end] = rng.randbytes(rng.randrange(5))
            case 2:
                data[at:end] = rng.choice(EXTREMES)
            case 3:
                data[at : at + 1] = [rng.choice(TYPE_CODES)]
            case 4:
                del data[at:]
            case 5:
                data[at:end] = data[at:end][:8] * rng.choice([2, 20, 40, 3000])
            case 6:
                other = rng.choice(seeds)
                data[at:end] = other[rng.randrange(len(other)) :][: rng.randrange(40)]
    return bytes(data)


def attempt(parse, message, rng):
    """Whether the message was accepted; exits on a failure."""
    try:
        try:
            send_on = parse(message, rng)
        except FormatError as error:
            assert str(error).isprintable(), "the error is not one printable line"
            return False
        if send_on:
            send_on()
    except Exception:
        traceback.print_exc()
        sys.exit(f"{parse.__name__} failed on {len(message)} bytes starting {message[:400].hex()}")
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=500_000, help="mutated messages for each parser")
    parser.add_argument("--huge-mib", type=int, default=64, help="size of the few huge messages; 0 for none")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--memory-mib", type=int, default=512, help="address space beyond that in use at the start"
    )
    args = parser.parse_args()

    warnings.simplefilter("error")
    cap = psutil.Process().memory_info().vms + args.memory_mib * 2**20
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    rng = random.Random(args.seed)
    print("| Parser | Mutated messages | Accepted | Slowest huge message (CPU ms) |\n|---|---|---|---|")
    for parse, seeds in [(parse_frame, frame_seeds()), (parse_pmt, pmt_seeds()), (parse_tags, tag_seeds())]:
        slowest = 0.0
        for message in large_cases(args.huge_mib * 2**20) if args.huge_mib else ():
            began = time.process_time()
            attempt(parse, message, rng)
            slowest = max(slowest, time.process_time() - began)
        accepted = sum(attempt(parse, mutated(rng, seeds), rng) for _ in range(args.cases))
        print(
            f"| {parse.__name__.removeprefix('parse_')} | {args.cases} | {accepted} | {slowest * 1000:.0f} |"
        )


if __name__ == "__main__":
    main()
