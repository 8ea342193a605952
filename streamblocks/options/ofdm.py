"""The OFDM signal that a transmitter sends or a receiver looks for."""

from argparse import ArgumentParser, Namespace

from streamblocks.block import Block, Source
from streamblocks.blocks import ClippingMeter, DcRemover, IqBalancer, Resampler
from streamblocks.errors import InputError
from streamblocks.options.stored import add_storage_options, read_array_file
from streamblocks.phy.ofdm import Grid, OfdmSignal, parse_signal
from streamblocks.phy.ofdm.blind_correction import has_own_dc, is_improper
from streamblocks.phy.ofdm.standards.carrier import SampleRateError, same_rate
from streamblocks.phy.ofdm.standards.lte_crs import AnyLteCell
from streamblocks.phy.ofdm.standards.spec import FOUND_SIGNALS, UnknownCell, parse_wanted
from streamblocks.phy.receiver.resampling import USUAL_BAND, WIDEST_BAND

_OF_A_GRID = ("fft_size", "cyclic_prefix", "skip_dc", "grid_variable", "grid_parts_axis", "grid_conjugate")
_NEEDED = ("fft_size", "cyclic_prefix", "burst_symbols")


def add_ofdm_options(parser: ArgumentParser) -> None:
    """--signal, or --grid and what describes it."""
    group = parser.add_argument_group("signal", "A standard one with --sample-rate, or any other as a grid.")
    choice, add = group.add_mutually_exclusive_group(required=True).add_argument, group.add_argument
    choice(
        "--signal",
        metavar="NAME:KEY=VALUE,...",
        help="lte-crs or nr-ssb, which a receiver finds without keys; nr-srs or nr-csirs. "
        "An unknown key lists the keys",
    )
    choice(
        "--grid",
        metavar="FILE",
        help="(ports, symbols, subcarriers), lowest frequency first, zero where nothing known is sent",
    )
    add_storage_options(add, "grid")
    add("--fft-size", type=int, metavar="N", help="samples in a symbol without its prefix")
    add("--cyclic-prefix", type=int, nargs="+", metavar="N", help="samples; a list repeats for ever")
    add("--skip-dc", action="store_true", help="the centre frequency carries no subcarrier")
    add("--burst-symbols", type=int, metavar="N", help="each run of so many gives one estimate")


def ofdm_signal(args: Namespace, source: Source | None = None) -> OfdmSignal | AnyLteCell:
    """A receiver also gives its source, which may know the sample rate.

    Where that does not suit a standard, the signal has the next that does, and `ofdm_front_end` resamples.
    """
    rate = _sample_rate(args, source)
    if args.signal is None:
        if missing := [_flag(name) for name in _NEEDED if getattr(args, name) is None]:
            raise InputError(f"--grid needs {' and '.join(missing)}")
        layout = args.fft_size, args.cyclic_prefix, args.burst_symbols
        return OfdmSignal(_read_grid(args), *layout, skip_dc=args.skip_dc, sample_rate=rate)
    _refuse_grid_flags(args)
    try:
        signal = parse_signal(args.signal, rate, args.burst_symbols)
    except SampleRateError as error:
        if source is None or rate is None:
            raise
        if error.bandwidth > WIDEST_BAND * rate:
            raise InputError(f"{error}, and the band is too wide to be resampled") from None
        signal = parse_signal(args.signal, error.better, args.burst_symbols)
    if rate is None and source is not None:
        raise InputError("the input does not tell its sample rate: add --sample-rate")
    return signal


def wanted_signal(args: Namespace, source: Source) -> OfdmSignal | AnyLteCell | UnknownCell:
    """As `ofdm_signal`, but the receiver is to find an LTE or NR cell and the keys that are not given."""
    if (args.signal or "").partition(":")[0] not in FOUND_SIGNALS:
        return ofdm_signal(args, source)
    _refuse_grid_flags(args)
    wanted = parse_wanted(args.signal, rate := _sample_rate(args, source), args.burst_symbols)
    if rate is None:
        raise InputError("the input does not tell its sample rate: add --sample-rate")
    return wanted


def ofdm_front_end(
    signal: OfdmSignal | AnyLteCell | UnknownCell, args: Namespace, source: Source
) -> list[Block]:
    """The blocks that go between the source and the synchroniser, in their order."""
    if isinstance(signal, UnknownCell):  # an SS/PBCH block by itself would pass for an image
        return [ClippingMeter(), DcRemover(), *[IqBalancer()] * (not signal.is_nr)]
    known, rate = signal.signal(0) if isinstance(signal, AnyLteCell) else signal, _sample_rate(args, source)
    blocks: list[Block] = [ClippingMeter()]
    if rate and known.sample_rate and not same_rate(rate, known.sample_rate):
        band = known.band / known.fft_size * known.sample_rate / min(rate, known.sample_rate)
        blocks.append(Resampler(known.sample_rate / rate, band=min(max(band, USUAL_BAND), WIDEST_BAND)))
    return blocks + [DcRemover()] * (not has_own_dc(known)) + [IqBalancer()] * (not is_improper(known))


def _refuse_grid_flags(args: Namespace) -> None:
    for name in _OF_A_GRID:
        if getattr(args, name) is not None and getattr(args, name) is not False:
            raise InputError(f"{_flag(name)} goes with --grid; a --signal has its own")


def _sample_rate(args: Namespace, source: Source | None) -> float | None:
    given, stored = args.sample_rate, getattr(source, "sample_rate", None)
    if given is not None and stored and not same_rate(given, stored):
        raise InputError(f"--sample-rate is {given:.10g}, but the input says {stored:.10g}")
    return stored if given is None else given


def _read_grid(args: Namespace) -> Grid:
    file = read_array_file(args, "grid")
    try:
        grid = Grid.of(file.stored.array)
    except InputError as error:
        raise InputError(f"{args.grid}: {error}{file.parts_hint()}") from None
    file.stored.state("grid", args.grid, ("ports", "symbols", "subcarriers")[-file.stored.array.ndim :])
    return grid


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
