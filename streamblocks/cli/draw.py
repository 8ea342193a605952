"""Print a flowgraph's wiring as Mermaid or DOT. The file is executed up to its run; no block starts."""

import contextlib
import sys
from argparse import REMAINDER, ArgumentParser, Namespace

from streamblocks._text import printable
from streamblocks.cli.failures import Parser
from streamblocks.cli.running.flowgraph_file import execute
from streamblocks.errors import InputError
from streamblocks.runtime.planning.plan import Edge, Placement, Plan
from streamblocks.runtime.supervision.run_settings import RunSettings


class _Planned(BaseException):
    """Leaves the user's file at the point where it would have started its graph."""


def options(parser: ArgumentParser) -> None:
    parser.add_argument("flowgraph", metavar="FILE_OR_NAME", help="a file, or a shipped flowgraph")
    parser.add_argument("arguments", nargs=REMAINDER, metavar="...", help="the flowgraph's own options")
    _add_format_option(parser)


def _add_format_option(parser: ArgumentParser) -> None:
    parser.add_argument("--format", choices=("mermaid", "dot"), default="mermaid", help="default: mermaid")


def main(args: Namespace) -> int:
    ours = Parser(prog="streamblocks draw", add_help=False)
    _add_format_option(ours)
    args, own = ours.parse_known_args(args.arguments, args)

    def leave(plan: Plan) -> None:
        raise _Planned(plan)

    try:
        with contextlib.redirect_stdout(sys.stderr):
            execute(args.flowgraph, own, RunSettings(on_plan=leave), lambda: False)
    except _Planned as planned:
        print("\n".join(_dot(*planned.args) if args.format == "dot" else _mermaid(*planned.args)))
        return 0
    raise InputError(f"{args.flowgraph} builds no flowgraph")


def _mermaid(plan: Plan) -> list[str]:
    def quoted(text: str) -> str:
        return (
            '"'
            + "".join(c if c.isalnum() or c in " _,.():" else f"#{ord(c)};" for c in printable(text))
            + '"'
        )

    ids = {name: f"b{index}" for index, name in enumerate(plan.blocks)}
    lines = ["flowchart TD", *(f"    {ids[name]}[{quoted(name)}]" for name in plan.blocks)]
    for index, placement in enumerate(plan.placements):
        if title := _title(placement):
            nodes = (f"        {ids[name]}" for name in placement.blocks)
            lines += [f"    subgraph p{index}[{quoted(title)}]", *nodes, "    end"]
    for edge in plan.edges:
        arrow = "-.->" if edge.lossy else "-->"
        lines.append(f"    {ids[edge.producer]} {arrow}|{quoted(_label(plan, edge))}| {ids[edge.consumer]}")
    return lines


def _dot(plan: Plan) -> list[str]:
    def quoted(text: str) -> str:
        return '"' + printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'

    ids = {name: f"b{index}" for index, name in enumerate(plan.blocks)}
    lines = ["digraph flowgraph {", "    node [shape=box];"]
    lines += [f"    {ids[name]} [label={quoted(name)}];" for name in plan.blocks]
    for index, placement in enumerate(plan.placements):
        if title := _title(placement):
            nodes = " ".join(f"{ids[name]};" for name in placement.blocks)
            lines.append(f"    subgraph cluster_{index} {{ label={quoted(title)}; {nodes} }}")
    for edge in plan.edges:
        style = f"label={quoted(_label(plan, edge))}{', style=dashed' * edge.lossy}"
        lines.append(f"    {ids[edge.producer]} -> {ids[edge.consumer]} [{style}];")
    return [*lines, "}"]


def _title(placement: Placement) -> str:
    """Empty for the default, a local process for one block."""
    where = "" if placement.cluster is None else " on a cluster"
    if placement.replicas > 1:
        return f"{placement.replicas} replicas{where}"
    return f"one process{where}" if where or len(placement.blocks) > 1 else ""


def _label(plan: Plan, edge: Edge) -> str:
    named = len(plan.blocks[edge.consumer].inputs) > 1
    return f"{edge.input}: {edge.carries}" if named else str(edge.carries)
