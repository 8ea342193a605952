"""Feed mutated messages and files to the parsers under a memory cap (Linux).

Any exception but FormatError (InputError for a file), any warning, and any accepted value that cannot be sent
on is a failure.
"""

import argparse
import io
import random
import resource
import struct
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import numpy as np
import psutil
import scipy.io

from streamblocks import FormatError, Frame, InputError
from streamblocks.formats.arrays import read_array
from streamblocks.formats.arrays.matlab_directory import list_variables
from streamblocks.formats.frames import END, decode_frame, encode_frame
from streamblocks.formats.gnuradio_stream import Chunk, decode_chunk, encode_chunk
from streamblocks.formats.iq import IqReader
from streamblocks.formats.packing import pack
from streamblocks.formats.paths import reading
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
FOLDER = tempfile.TemporaryDirectory()
CASES_PER_FILE = 10  # a file takes that much longer than a message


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


def as_file(message, read):
    """A file can be sound and still be refused, as when it reads two ways."""
    path = Path(FOLDER.name, "file")
    path.unlink(missing_ok=True)
    path.write_bytes(message)
    try:
        return read(path)
    except InputError as error:
        raise FormatError(str(error)) from None


def parse_iq_file(message, rng):
    """What was accepted must be readable to its end."""
    reader = as_file(message, lambda path: IqReader(path, sample_format=rng.choice([None, None, "cs16"])))

    def send_on():
        chunks = list(reader.chunks())
        assert sum(chunk.samples.shape[1] for chunk in chunks) == reader.samples <= len(message)
        for chunk in chunks:
            encode_frame(Frame("iq", 0, chunk.samples, tags={"stream": chunk.tags}))

    return send_on


def parse_table(message, rng):
    try:
        as_file(message, read_array)
    except FormatError as error:
        assert "damaged" not in str(error), "text has no structure to damage, so this hides a crash"
        raise


def parse_mat_directory(message, rng):
    with reading("file"):
        list(list_variables(io.BytesIO(message)))


def wav_seeds():
    def chunk(name, body):
        return struct.pack("<4sI", name, len(body)) + body

    start = b"WAVE" + chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 8000, 32000, 4, 16))
    data = chunk(b"data", bytes(range(24)))
    long_start = start + chunk(b"ds64", struct.pack("<QQQI", 0, 8, 0, 0)) + b"data\xff\xff\xff\xff"
    bodies = [start + data + chunk(b"LIST", b"INFO"), start + (chunk(b"kiwi", bytes(10)) + data) * 3]
    return [chunk(b"RF64", long_start + bytes(8)), *(chunk(b"RIFF", body) for body in bodies)]


def meta_sink_seeds():
    def segment(extras, dialect):
        tags = encode_pmt(extras, dialect)
        fields = {"version": 0, "rx_rate": 1e6, "rx_time": (np.uint64(1), 0.5), "size": 8, "type": 5}
        fields |= {"cplx": True, "strt": np.uint64(149 + len(tags)), "bytes": np.uint64(SAMPLES.nbytes)}
        return encode_pmt(fields, dialect) + tags + SAMPLES.tobytes()

    return [segment({}, dialect) + segment(PMTS, dialect) for dialect in DIALECTS]


def saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def iq_array_seeds():
    return [saved(np.save, array) for array in (SAMPLES, np.ones((3, 4, 2), np.int16), np.ones(8, np.int16))]


def table_seeds():
    return [
        b"# time (s) I (V) Q (V)\n0 1.5 2\n1 3 4e-1\n",
        b"Title\nwhen;re;im;note\ns;V;V;\n10:00;1,5;2;\n10:01;3;4;x\n",
        b"re,1,2\nim,3,4\n",
        b',t,R\n0,0.1,(1+2j)\n1,0.2,"3-4i"\n',
    ]


def mat_directory_seeds():
    variables = {"H": SAMPLES, "a_long_name": "text", "run": {"x": 1}}
    return [saved(scipy.io.savemat, variables, do_compression=compressed) for compressed in (False, True)]


def large_files(size):
    """Many small parts."""
    wav, meta_sink, mat = wav_seeds()[1], meta_sink_seeds()[0], mat_directory_seeds()[0]
    yield wav + b"JUNK\0\0\0\0" * (size // 8)
    yield wav + b"data\0\0\0\0" * (size // 8)
    yield meta_sink[:149] + b"\x07\x06" * (size // 2)
    yield mat + mat[128:] * (size // len(mat))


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
    parsers = {
        "frame": (parse_frame, frame_seeds()),
        "pmt": (parse_pmt, pmt_seeds()),
        "tags": (parse_tags, tag_seeds()),
        "wav file": (parse_iq_file, wav_seeds()),
        "meta sink file": (parse_iq_file, meta_sink_seeds()),
        "iq array file": (parse_iq_file, iq_array_seeds()),
        "table file": (parse_table, table_seeds()),
        "mat directory file": (parse_mat_directory, mat_directory_seeds()),
    }
    for name, (parse, seeds) in parsers.items():
        is_file = name.endswith("file")
        slowest, cases = 0.0, args.cases // CASES_PER_FILE if is_file else args.cases
        large = large_files if is_file else large_cases
        for message in large(args.huge_mib * 2**20) if args.huge_mib and parse is not parse_table else ():
            began = time.process_time()
            attempt(parse, message, rng)
            slowest = max(slowest, time.process_time() - began)
        accepted = sum(attempt(parse, mutated(rng, seeds), rng) for _ in range(cases))
        print(f"| {name} | {cases} | {accepted} | {slowest * 1000:.0f} |", flush=True)
    FOLDER.cleanup()


if __name__ == "__main__":
    main()
