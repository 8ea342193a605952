"""Writes docs/reference/blocks.md from the blocks' docstrings, and commands.md from the commands' help."""

import argparse
import importlib
import inspect
import runpy
from collections import defaultdict
from pathlib import Path

from streamblocks.cli.blocks import facts, shipped_blocks
from streamblocks.cli.main import COMMANDS
from streamblocks.cli.running.flowgraph_file import shipped

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
BLOCKS = """# Blocks

Import these from `streamblocks.blocks`. `streamblocks blocks NAME` prints the same text, and
[conventions](conventions.md) defines the symbols. `tools/reference.py` generates this page.
"""
COMMAND_LIST = """# Commands

`--help` after a command, or after the name of a flowgraph, prints the same text. Options that several
commands share are listed once, [at the end](#shared-options). `tools/reference.py` generates this page."""


def blocks_page():
    sections = [BLOCKS, ", ".join(f"[{name}](#{name.lower()})" for name in shipped_blocks())]
    for name, block in shipped_blocks().items():
        job, _, rest = inspect.getdoc(block).partition("\n")
        sections += [f"\n## {name}\n", escaped(job), "\n```text", *facts(block), rest, "```"]
    return "\n".join([*sections, ""])


def commands_page():
    jobs, lines_of = {}, {}
    for name, job, options in commands():
        parser = argparse.ArgumentParser(add_help=False)
        options(parser)
        jobs[name] = job.split("\n\n")[0].replace("\n", " ")
        lines_of[name] = [
            (group.title, option_line(action))
            for group in parser._action_groups
            for action in group._group_actions
            if action.help != argparse.SUPPRESS
        ]
    users = defaultdict(list)
    for name, lines in lines_of.items():
        for title, line in lines:
            users[title, line].append(name)

    sections, shared = [COMMAND_LIST], defaultdict(lambda: defaultdict(list))
    for name, lines in lines_of.items():
        own, titles = [], {}
        for title, line in lines:
            if len(users[title, line]) == 1 or title in ("options", "positional arguments"):
                own.append(line)
                continue
            titles[title] = f"[{title}](#{title.replace(' ', '-')})"
            if users[title, line][0] == name:
                shared[title][", ".join(users[title, line])].append(line)
        sections += [f"## {name}", jobs[name], "\n".join(own)]
        sections += [f"It also takes options under {', '.join(titles.values())}."] if titles else []
    sections.append("## Shared options")
    for title, groups in shared.items():
        sections.append(f"### {title.capitalize()}")
        for names, lines in groups.items():
            sections += [f"For {names}:", "\n".join(lines)]
    return "\n\n".join(filter(None, sections)) + "\n"


def commands():
    for name in COMMANDS:
        module = importlib.import_module(f"streamblocks.cli.{name}")
        yield name, module.__doc__, module.options
    for name, path in shipped().items():
        flowgraph = runpy.run_path(str(path))
        yield f"run {name}", flowgraph["__doc__"], flowgraph["options"]


def option_line(action):
    value = "|".join(map(str, action.choices)) if action.choices and not action.metavar else action.metavar
    words = [", ".join(action.option_strings) or value or action.dest]
    if action.option_strings and action.nargs != 0:
        words += [value or action.dest.upper(), *["..."] * (action.nargs == "+")]
    meaning = (action.help or "").replace(" (default: %(default)s)", "", action.default is None) % vars(
        action
    )
    return f"- `{' '.join(words)}`" + (f": {escaped(meaning)}" if meaning else "")


def escaped(text):
    return text.replace("|", r"\|").replace("*", r"\*")


PAGES = {"blocks.md": blocks_page, "commands.md": commands_page}

if __name__ == "__main__":
    for name, page in PAGES.items():
        (FOLDER / name).write_text(page(), encoding="utf-8")
