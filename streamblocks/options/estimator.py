"""The method that estimates the channels, and where it runs."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable, Iterable
from typing import Any

from streamblocks._checks import whole_number
from streamblocks.block import Block
from streamblocks.blocks import Estimator
from streamblocks.errors import InputError
from streamblocks.estimators.registry import MethodSpec, by_label, default_method, resolve, split_methods
from streamblocks.flowgraph import Flowgraph
from streamblocks.options.outputs import check_outputs
from streamblocks.phy import Pilots

FLAGS = ("memory", "time_budget", "save_array")
"""Those that only some methods take."""


def add_estimator_options(parser: ArgumentParser) -> None:
    """--method, --sparsity, --workers and their like."""
    add = add_method_options(parser)
    add("--workers", type=int, default=1, metavar="N", help="replicas of the estimator")
    add("--cluster", metavar="ADDRESS", help="a Dask scheduler on whose workers they run")


def add_method_options(parser: ArgumentParser) -> Callable[..., object]:
    """The part that needs no flowgraph. Gives the function that adds to the group."""
    add = parser.add_argument_group("estimator").add_argument
    add(
        "--method",
        metavar="NAME[:KEY=VALUE,...]",
        help="NAME may be your own file.py:Name or module:Name (default: dc-gpsr if the sparsity is known, "
        "else auto)",
    )
    add("--sparsity", type=int, metavar="K", help="beams in each receive beam of a channel")
    add(
        "--memory",
        action=BooleanOptionalAction,
        help="start each burst from the ones before (default: on for auto with one worker)",
    )
    add("--time-budget", type=float, metavar="SECONDS", help="the time that auto aims to take for each burst")
    add("--save-array", metavar="FILE", help="write the array with the gains that auto learned: .npz or .mat")
    return add


def build_estimator(pilots: Pilots, args: Namespace, *, kept_beams: int | None = None) -> Estimator:
    """The estimator. Without --sparsity, a method that counts beams is told of `kept_beams`."""
    method = args.method or default_method(kept_beams if args.sparsity is None else args.sparsity)
    return _build(pilots, args, method, kept_beams, given_flags(method, args))


def build_estimators(
    pilots: Pilots, args: Namespace, methods: Iterable[MethodSpec], *, kept_beams: int | None = None
) -> dict[str, Estimator]:
    """One for each of `methods`, by name. Each is a class, a function, or names with commas between them.

    An option such as --memory goes to those that take it.
    """
    return {
        name: _build(pilots, args, method, kept_beams, flags)
        for name, (method, flags) in flags_by_method(methods, args).items()
    }


def place_estimator(graph: Flowgraph, estimator: Block, args: Namespace) -> None:
    """Give it the processes that --workers and --cluster ask for."""
    graph.place(estimator, replicas=whole_number("--workers", args.workers), cluster=args.cluster)


def given_flags(method: MethodSpec, args: Namespace) -> dict[str, Any]:
    """The `FLAGS` that are set, as keywords for a method that must take them all."""
    flags = _set_flags(args)
    for flag in flags:
        if not _takes(method, flag):
            raise InputError(
                f"--{flag.replace('_', '-')} does not apply to the method {resolve(method).name}"
            )
    return flags


def flags_by_method(
    given: Iterable[MethodSpec], args: Namespace
) -> dict[str, tuple[MethodSpec, dict[str, Any]]]:
    """Each method by its name, with the `FLAGS` that are set and that it takes."""
    methods = by_label(
        method for each in given for method in (split_methods(each) if isinstance(each, str) else [each])
    )
    if not methods:
        raise InputError("--methods names no method")
    if args.save_array is not None and not any(_takes(method, "save_array") for method in methods.values()):
        raise InputError(f"--save-array applies to none of the methods {' '.join(methods)}")
    flags = _set_flags(args)
    return {
        name: (method, {flag: flags[flag] for flag in flags if _takes(method, flag)})
        for name, method in methods.items()
    }


def sparsity_for(
    method: MethodSpec | None, args: Namespace, kept_beams: int | None, antennas: int
) -> int | None:
    """--sparsity, or else the beams that were kept if that number means something to the method."""
    found = resolve(method or default_method(kept_beams))
    if args.sparsity is None and kept_beams and found.traits.counts_beams and "sparsity" not in found.options:
        return min(kept_beams, antennas)
    return args.sparsity


def _set_flags(args: Namespace) -> dict[str, Any]:
    check_outputs(args, args.save_array)
    return {flag: value for flag in FLAGS if (value := getattr(args, flag)) is not None}


def _takes(method: MethodSpec, flag: str) -> bool:
    found = resolve(method)
    return found.traits.calibrates if flag == "save_array" else found.takes(flag)


def _build(
    pilots: Pilots, args: Namespace, method: MethodSpec, kept_beams: int | None, flags: dict[str, Any]
) -> Estimator:
    sparsity = sparsity_for(method, args, kept_beams, pilots.antennas)
    if args.sparsity is None and sparsity and sparsity > pilots.length:
        raise InputError(
            f"sparsity {sparsity} is above the pilot length {pilots.length}: "
            "lower --keep-beams, or set it to 0 for untruncated channels"
        )
    if args.workers > 1 and _takes(method, "memory"):
        flags = {"memory": False} | flags  # replicas would each remember a different part of the stream
    return Estimator(pilots, method, sparsity, **flags)
