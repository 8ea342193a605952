"""The FDD loop: users estimate their channels and report them, and the base station precodes for them all.

With no options, four users walk through CDL-C channels from a panel of 32 antennas, on 48 subcarriers.
--channels takes (bursts, users, Nr, Nt, band), or the same without band, and uses it at its own scale.
Every antenna is sounded on every subcarrier, unless a pilot option is given.
"""

from argparse import ArgumentParser, Namespace

from streamblocks import Flowgraph
from streamblocks.blocks import (
    Awgn,
    BeamspaceTransform,
    FeedbackDecoder,
    FeedbackEncoder,
    FeedbackLink,
    PilotTransmitter,
    Precoder,
    SumRateEvaluator,
)
from streamblocks.cli import launch
from streamblocks.options import (
    add_channel_options,
    add_feedback_options,
    add_pilot_options,
    build_estimator,
    codec_setting,
    place_users,
    sounding_pilots,
    user_seed,
    user_source,
)

ROLES = "pilots", "noise", "beamspace", "estimator", "encoder", "link", "decoder"


def options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--snr-db", type=float, default=20.0, metavar="DB", help="data power of 1 over noise (default: 20)")
    add("--pilot-snr-db", type=float, metavar="DB", help="the same for the pilots (default: --snr-db)")
    add_channel_options(parser, bursts=50)
    add_pilot_options(parser, drawn=True)
    add_feedback_options(parser)


def build(args: Namespace) -> Flowgraph:
    source = user_source(args)
    pilots = sounding_pilots(args, source)
    pilot_snr_db = args.snr_db if args.pilot_snr_db is None else args.pilot_snr_db
    codec = codec_setting(args, pilots)
    precoder = Precoder(args.users, args.precoder, args.snr_db)
    evaluator = SumRateEvaluator(args.users, args.snr_db)

    graph, users = Flowgraph(), []
    for user in range(args.users):
        channel, seed = source.port(f"user{user}"), user_seed(args, user)
        noise = Awgn(pilot_snr_db, seed + 2, signal_power=1)
        estimator = build_estimator(pilots, args)
        link = FeedbackLink(args.feedback_delay, args.feedback_loss, seed + 3)
        encoder, decoder = FeedbackEncoder(**codec), FeedbackDecoder(**codec)
        chain = PilotTransmitter(pilots), noise, BeamspaceTransform(), estimator, encoder, link, decoder
        for role, block in zip(ROLES, chain, strict=True):
            block.name = f"user{user} {role}"
        graph.connect(channel, *chain, precoder.port(f"user{user}"))
        graph.connect(channel, evaluator.port(f"truth{user}"))
        graph.connect(estimator, evaluator.port(f"estimate{user}"))
        graph.connect(decoder, evaluator.port(f"directions{user}"))
        users.append(chain)
    graph.connect(precoder, evaluator.port("precoder"))
    graph.place(source, precoder, evaluator)
    place_users(graph, users, args)
    return graph


if __name__ == "__main__":
    launch(build, options)
