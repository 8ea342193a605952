"""The options with which a flowgraph picks its estimator and places it."""

import inspect
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from typing import Any

from streamblocks._checks import whole_number
from streamblocks.blocks.estimator import Estimator, default_method
from streamblocks.errors import InputError
from streamblocks.estimators.registry import estimator_class
from streamblocks.flowgraph import Flowgraph
from streamblocks.phy import Pilots


def add_estimator_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("estimator")
    group.add_argument(
        "--method", metavar="NAME", help="default: dc-gpsr when the sparsity is known, else auto"
    )
    group.add_argument("--sparsity", type=int, metavar="K", help="beams in each receive beam of a channel")
    group.add_argument(
        "--memory",
        action=BooleanOptionalAction,
        help="start each burst from the ones before (default: on for auto with one worker)",
    )
    group.add_argument(
        "--time-budget", type=float, metavar="SECONDS", help="the time that auto aims to take for each burst"
    )
    group.add_argument("--workers", type=int, default=1, metavar="N", help="replicas of the estimator")
    group.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler on whose workers they run")


def build_estimator(pilots: Pilots, args: Namespace) -> Estimator:
    method = default_method(args.sparsity) if args.method is None else args.method
    chosen: dict[str, Any] = {"memory": args.memory, "time_budget": args.time_budget}
    taken = inspect.signature(estimator_class(method)).parameters
    for name, value in chosen.items():
        if value is not None and name not in taken:
            raise InputError(f"--{name.replace('_', '-')} does not apply to the method {method}")
    if "memory" in taken and args.memory is None and args.workers > 1:
        chosen["memory"] = False  # replicas would each remember a different part of the stream
    return Estimator(pilots, method, args.sparsity, **{k: v for k, v in chosen.items() if v is not None})


def place_estimator(graph: Flowgraph, estimator: Estimator, args: Namespace) -> None:
    graph.place(estimator, replicas=whole_number("--workers", args.workers), cluster=args.cluster)
