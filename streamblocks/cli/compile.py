"""Compile every kernel into the cache, on all cores. Run it when building an image, or before tests."""

from argparse import ArgumentParser, Namespace

from streamblocks.estimation.precompile import compile_all


def options(parser: ArgumentParser) -> None:
    """It has none."""


def main(args: Namespace) -> int:
    compile_all()
    print("Every kernel is in the cache")
    return 0
