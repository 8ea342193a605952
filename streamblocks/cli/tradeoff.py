"""Draw SGCS and sum rate against feedback bits, for each codec. It is `sweep` with other defaults.

With no options: four users who walk through CDL-C channels from a panel of 32 antennas, on 48 subcarriers.
Their reports are one burst old. The results go to tradeoff.csv, and the figure beside it.
A file of --channels needs its --array and --band, and --users if it is (bursts, users, Nr, Nt, band).
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from streamblocks.cli import sweep
from streamblocks.phy.channels.cdl_tables import PROFILES

_BUDGETS = 32, 51, 74, 90, 134, 178, 247  # the longest reports of type1 and etype2 on the default panel
_CODECS = (
    "type1",
    *(f"etype2:combination={number}" for number in range(1, 7)),
    *(f"adaptive:bits={bits}{memory}" for memory in (",memory=false", "") for bits in _BUDGETS),
    "ideal",
)
_SIMULATED = {"channels": ("cdl-c",), "users": 4, "speed": 3.0, "feedback_delay": 1, "band": 48}


def options(parser: ArgumentParser) -> None:
    sweep.options(parser)
    parser.set_defaults(out="tradeoff.csv")


def main(args: Namespace) -> int:
    if args.show:
        return sweep.main(Namespace(**vars(args) | {"out": None}))
    given = sweep.given_fields(args)
    defaults = {"feedback": _CODECS, "samples": 100}
    if set(given.get("channels", ())) <= set(PROFILES):
        defaults |= _SIMULATED | ({} if "antennas" in given else {"array": "2px2x8"})
    args.plot = args.plot or str(Path(args.out).with_suffix(".png"))
    return sweep.main(Namespace(**defaults | vars(args)))
