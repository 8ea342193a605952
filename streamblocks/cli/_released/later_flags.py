"""Gives a copied flowgraph a fixed set of today's options, and takes no name from its own.

The copy's parser gets the flags of its release alone, so its conflicts, abbreviations and attributes are what
they were. A second parser takes the later flags from the words that the first leaves over, and puts their
values under names that no option has. Today's code reads a view of the arguments, without the copy's own, in
which every newer option has its default.
"""

from __future__ import annotations

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NoReturn

from streamblocks.cli._released.released_flags import Flags

_LATER = "later:"  # goes before the attribute of a later flag that was given
# Comes with those: the flags of all groups in the copy's parser, with which a later flag may act.
_ADAPTED = "adapted flags"


def _flag(attribute: str) -> str:
    return f"--{attribute.replace('_', '-')}"


class OptionGroup:
    """Today's function that adds some options, and those of its flags that a copy gets."""

    def __init__(self, add_options: Callable[[Any], object], flags: Flags) -> None:
        self._add_options = add_options
        self._released, self._later = set(flags.first.split()), set(flags.later.split())

    def add(self, parser: ArgumentParser) -> None:
        later = _LaterParser.of(parser)
        later.released |= self._released
        self._add_options(_Only(self._released, lambda: parser))
        self._add_options(_Only(self._later, lambda: later))

    def read(self, args: Namespace) -> Namespace:
        """The arguments as today's code expects them. The copy need not have called `add`."""
        self._add_options(today := ArgumentParser(add_help=False))
        defaults = {action.dest: action.default for action in today._actions} | today._defaults
        visible = {*self._released, *getattr(args, _ADAPTED, ())}
        released = {name: getattr(args, name) for name in dir(args) if _flag(name) in visible}
        given = {name[len(_LATER) :]: getattr(args, name) for name in dir(args) if name.startswith(_LATER)}
        return Namespace(**defaults | released | given)

    def changed(self, args: Namespace, changes: dict[str, Any]) -> Namespace:
        """A copy of the arguments, in which `read` finds these values."""
        placed = {_LATER * (_flag(name) not in self._released) + name: changes[name] for name in changes}
        return Namespace(**vars(args) | placed)


class _Only:
    """Stands for a parser or a group that takes only these flags. A group is made when it gets its first."""

    def __init__(self, flags: set[str], target: Callable[[], Any]) -> None:
        self._flags, self._target = flags, cache(target)

    def add_argument(self, *flags: str, **settings: Any) -> None:
        if taken := [flag for flag in flags if flag in self._flags]:
            self._target().add_argument(*taken, **settings)

    def set_defaults(self, **defaults: Any) -> None:
        self._target().set_defaults(
            **{name: defaults[name] for name in defaults if _flag(name) in self._flags}
        )

    def add_argument_group(self, *words: Any, **settings: Any) -> _Only:
        return _Only(self._flags, lambda: self._target().add_argument_group(*words, **settings))

    def add_mutually_exclusive_group(self, **settings: Any) -> _Only:
        return _Only(self._flags, lambda: self._target().add_mutually_exclusive_group(**settings))


class _LaterParser(ArgumentParser):
    """Joins in when the copy's parser is asked for `parse_args` or for its help."""

    def __init__(self, theirs: ArgumentParser) -> None:
        super().__init__(usage="", add_help=False, allow_abbrev=False, conflict_handler="resolve")
        self._theirs = theirs
        self.released: set[str] = set()

    @classmethod
    def of(cls, theirs: Any) -> _LaterParser:
        if "later_flags" not in vars(theirs):
            later = theirs.later_flags = cls(theirs)
            if isinstance(theirs, ArgumentParser):  # and not one of its groups
                vars(theirs).update(
                    parse_args=partial(later._parse_both, theirs.parse_args),
                    format_help=partial(later._help_of_both, theirs.format_help),
                )
        return theirs.later_flags

    def error(self, message: str) -> NoReturn:
        self._theirs.error(message)

    def _parse_both(self, parse_args: Callable[..., Namespace], *given: Any, **named: Any) -> Namespace:
        """A copy that calls `parse_known_args` itself still gets every word that it does not know."""
        theirs, parse_known_args = self._theirs, self._theirs.parse_known_args

        def parse_known_to_both(*given: Any, **named: Any) -> tuple[Namespace, list[str]]:
            args, left = parse_known_args(*given, **named)
            later, left = self.parse_known_args(left)
            for name, value in vars(later).items():
                if value != self.get_default(name):
                    setattr(args, _LATER + name, value)
                    setattr(args, _ADAPTED, sorted(self.released))
            return args, left

        vars(theirs)["parse_known_args"] = parse_known_to_both
        try:
            return parse_args(*given, **named)
        finally:
            vars(theirs)["parse_known_args"] = parse_known_args

    def _help_of_both(self, format_help: Callable[[], str]) -> str:
        later = re.sub(r"\Ausage:\s*", "", self.format_help())
        heading = "\nThese came later. Where this file has an option of the same name, that one is meant.\n\n"
        return format_help() + (later and heading + later)
