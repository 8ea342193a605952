"""List the blocks with their ports and parameters, those of other installed packages included."""

import inspect
from argparse import ArgumentParser, Namespace

import streamblocks.blocks
from streamblocks._text import note, printable
from streamblocks.block import Block
from streamblocks.blocks.plugins import plugins
from streamblocks.errors import InputError
from streamblocks.estimators import methods


def options(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help="show this block in full")


def main(args: Namespace) -> int:
    blocks = shipped_blocks()
    for name, point in plugins().items():
        try:
            blocks.setdefault(name, point.load())
        except Exception as error:  # one broken package must not hide the rest
            note(f"the block {name} ({point.value}) does not load: {error}")
    if args.name is None:
        for name, block in blocks.items():
            job = (inspect.getdoc(block) or "").partition("\n")[0]
            print(name, *(f"    {printable(line)}" for line in (job, *facts(block))), "", sep="\n")
        print(f"Methods for Estimator: {', '.join(methods())}")
        return 0
    found = {name.lower(): block for name, block in blocks.items()}.get(args.name.lower())
    if found is None:
        raise InputError(f"unknown block {args.name!r}; choose from {', '.join(blocks)}")
    print(inspect.getdoc(found), "", *facts(found), sep="\n")
    return 0


def shipped_blocks() -> dict[str, type[Block]]:
    public = {name: getattr(streamblocks.blocks, name) for name in streamblocks.blocks.__all__}
    return {name: each for name, each in public.items() if isinstance(each, type) and issubclass(each, Block)}


def facts(block: type[Block]) -> list[str]:
    """Ports and parameters, one line each."""
    lines = [
        f"{side:<7} {port.name}: {port}{' (optional)' * port.optional}"
        for side, ports in (
            ("input", getattr(block, "inputs", ())),
            ("output", getattr(block, "outputs", ())),
        )
        for port in ports
    ]
    parameters = map(_parameter, inspect.signature(block).parameters.values())
    lines.append(f"takes   {', '.join(parameters) or 'no parameters'}")
    if live := getattr(block, "live", ()):
        lines.append(f"live    {', '.join(live)}")
    return lines


def _parameter(parameter: inspect.Parameter) -> str:
    if parameter.default is not parameter.empty and isinstance(parameter.default, type):
        return f"{parameter.name}={parameter.default.__name__}"
    return str(parameter.replace(annotation=parameter.empty))
