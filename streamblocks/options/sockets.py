"""The options that describe the program at the other end of an IQ or estimate socket."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import Any

from streamblocks.block import Sink, Source
from streamblocks.blocks.network import (
    FrameSink,
    FrameSource,
    GnuRadioMessageSink,
    GnuRadioMessageSource,
    GnuRadioSink,
    GnuRadioSource,
)
from streamblocks.blocks.network.endpoint import PATTERNS
from streamblocks.errors import InputError
from streamblocks.options.keys import add_key_options, load_keys

_FORMATS = ("stream", "pdus", "frames")


def add_socket_options(parser: ArgumentParser, *, receiving: bool = True) -> None:
    """`receiving=False` leaves out the options that only `radio_source` reads."""
    group = parser.add_argument_group(
        "sockets", "For an endpoint; separate several, one an antenna, with commas."
    )
    group.add_argument(
        "--peer",
        choices=(*_FORMATS, "srsran"),
        default="stream",
        help="what the other end speaks: a GNU Radio ZMQ stream block (the default), a GNU Radio ZMQ "
        "message block, streamblocks frames, or srsRAN's virtual radio",
    )
    group.add_argument("--pattern", choices=PATTERNS, help="default: push-pull, and req-rep for srsRAN")
    group.add_argument("--pass-tags", action="store_true", help="Pass Tags is Yes in the GNU Radio block")
    group.add_argument(
        "--filter-key", default="", metavar="TEXT", help="the Filter Key of a PUB or SUB block"
    )
    group.add_argument(
        "--gnuradio-version", metavar="X.Y.Z", help="if before 3.10.5: those swap I and Q in PDUs"
    )
    if receiving:
        group.add_argument("--bind", action="store_true", help="bind the input; by default it connects")
        group.add_argument(
            "--vlen", type=int, default=1, metavar="N", help="receive antennas in one stream (1)"
        )
        group.add_argument(
            "--idle-timeout", type=float, metavar="SECONDS", help="end when the stream pauses this long"
        )
    else:
        group.add_argument("--connect", action="store_true", help="connect the output; by default it binds")
    add_key_options(parser)


def radio_source(endpoint: str | Sequence[str], args: Namespace) -> Source:
    """The block that takes `iq` frames from the peer."""
    addresses, common = _addresses(endpoint, args), _common(args, args.peer)
    common |= {"pattern": _pattern(args), "bind": args.bind, "timeout": args.idle_timeout}
    if args.peer == "frames":
        return FrameSource(addresses[0], kind="iq", shape=(None, None), **common)
    if args.peer == "pdus":
        return GnuRadioMessageSource(addresses[0], shape=(args.vlen, None), **common)
    return GnuRadioSource(addresses, vlen=args.vlen, **_stream_settings(args), **common)


def radio_sink(endpoint: str | Sequence[str], args: Namespace) -> Sink:
    """The block that sends `iq` frames to the peer."""
    addresses, common = _addresses(endpoint, args), _common(args, args.peer)
    common |= {"pattern": _pattern(args), "bind": not getattr(args, "connect", False)}
    if args.peer == "frames":
        return FrameSink(addresses[0], **common)
    if args.peer == "pdus":
        return GnuRadioMessageSink(addresses[0], **common)
    return GnuRadioSink(addresses, **_stream_settings(args), **common)


def add_estimate_output_options(parser: ArgumentParser) -> None:
    """Goes with `add_socket_options`."""
    group = parser.add_argument_group("estimates on a socket")
    group.add_argument(
        "--send", metavar="ENDPOINT", help="bind a PUSH socket here and send it every estimate"
    )
    group.add_argument(
        "--send-as",
        choices=_FORMATS,
        default="stream",
        help="a tagged GNU Radio stream of vectors of length Nt (the default), PDUs, or streamblocks frames",
    )


def estimate_sink(args: Namespace) -> Sink | None:
    """The block that sends `channel` frames to --send; None without that option."""
    if args.send is None:
        return None
    common = _common(args, args.send_as)
    if args.send_as == "frames":
        return FrameSink(args.send, **common)
    if args.send_as == "pdus":
        return GnuRadioMessageSink(args.send, **common)
    return GnuRadioSink(args.send, pass_tags=True, **common)


def _pattern(args: Namespace) -> str:
    return args.pattern or ("req-rep" if args.peer == "srsran" else "push-pull")


def _stream_settings(args: Namespace) -> dict[str, Any]:
    sample_format = getattr(args, "sample_format", None)
    return {"pass_tags": args.pass_tags, "key": args.filter_key, "sample_format": sample_format}


def _addresses(endpoint: str | Sequence[str], args: Namespace) -> list[str]:
    texts = [endpoint] if isinstance(endpoint, str) else endpoint
    addresses = [address.strip() for text in texts for address in text.split(",")]
    if args.peer != "stream" and (args.pass_tags or args.filter_key):
        raise InputError(f"--pass-tags and --filter-key are for GNU Radio streams, not --peer {args.peer}")
    if args.peer in ("frames", "pdus") and getattr(args, "sample_format", None) not in (None, "cf32"):
        raise InputError(f"--sample-format is for files and streams: {args.peer} say their own type")
    if args.peer in ("frames", "pdus") and len(addresses) != 1:
        raise InputError(f"--peer {args.peer} takes one endpoint, not {len(addresses)}")
    return addresses


def _common(args: Namespace, form: str) -> dict[str, Any]:
    keys = load_keys(args)
    if form == "frames":
        return {"insecure": args.insecure, "keys": keys}
    if keys and "frames" not in (args.peer, getattr(args, "send_as", None)):
        raise InputError("GNU Radio and srsRAN have no CURVE: --key works only with frames")
    return {"insecure": args.insecure, "version": args.gnuradio_version}
