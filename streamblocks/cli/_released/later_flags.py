"""Gives a copied flowgraph the flags that came after its release, and takes no name from its own.

The copy's parser gets the released flags alone, so its conflicts, abbreviations and attributes are what they
were. A second parser takes the later flags from the words that the first leaves over, and puts their values
under names that no option has. Today's code reads a view of the arguments, without the copy's own.
"""

from __future__ import annotations

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NoReturn

_LATER = "later:"  # goes before the attribute of a later flag that was given
# Comes with those: the flags of all groups in the copy's parser, with which a later flag may act.
_ADAPTED = "adapted flags"


def _flag(attribute: str) -> str:
    return f"--{attribute.replace('_', '-')}"


class OptionGroup:
    """Today's function that adds some options, and those of its flags that were released."""

    def __init__(self, add_options: Callable[[Any], object], released: str) -> None:
        self._add_options, self._released = add_options, set(released.split())

    def add(self, parser: ArgumentParser) -> None:
        later = _LaterParser.of(parser)
        later.released |= self._released
        self._add_options(_Sorter(lambda: parser, lambda: later, self._released))

    def read(self, args: Namespace) -> Namespace:
        """The arguments as today's code expects them. The copy need not have called `add`."""
        later = _LaterParser(ArgumentParser())
        self._add_options(_Sorter(cache(ArgumentParser), lambda: later, self._released))
        visible = {*self._released, *getattr(args, _ADAPTED, ())}
        released = {name: getattr(args, name) for name in dir(args) if _flag(name) in visible}
        given = {name[len(_LATER) :]: getattr(args, name) for name in dir(args) if name.startswith(_LATER)}
        return Namespace(**released | later.defaults() | given)

    def changed(self, args: Namespace, changes: dict[str, Any]) -> Namespace:
        """A copy of the arguments, in which `read` finds these values."""
        placed = {_LATER * (_flag(name) not in self._released) + name: changes[name] for name in changes}
        return Namespace(**vars(args) | placed)


class _Sorter:
    """Stands for a parser or a group in both parsers. Each is made when it is first needed."""

    def __init__(self, theirs: Callable[[], Any], later: Callable[[], Any], released: set[str]) -> None:
        self._theirs, self._later, self._released = theirs, later, released

    def add_argument(self, *flags: str, **settings: Any) -> Any:
        if released := [flag for flag in flags if flag in self._released]:
            return self._theirs().add_argument(*released, **settings)
        return self._later().add_argument(*flags, **settings)

    def set_defaults(self, **defaults: Any) -> None:
        for name, value in defaults.items():
            side = self._theirs if _flag(name) in self._released else self._later
            side().set_defaults(**{name: value})

    def add_argument_group(self, *words: Any, **settings: Any) -> _Sorter:
        return self._within(lambda outer: outer().add_argument_group(*words, **settings))

    def add_mutually_exclusive_group(self, **settings: Any) -> _Sorter:
        return self._within(lambda outer: outer().add_mutually_exclusive_group(**settings))

    def _within(self, group: Callable[[Any], Any]) -> _Sorter:
        return _Sorter(
            cache(partial(group, self._theirs)), cache(partial(group, self._later)), self._released
        )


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

    def defaults(self) -> dict[str, Any]:
        return vars(self.parse_args([]))

    def error(self, message: str) -> NoReturn:
        self._theirs.error(message)

    def _parse_both(self, parse_args: Callable[..., Namespace], *given: Any, **named: Any) -> Namespace:
        """A copy that calls `parse_known_args` itself still gets every word that it does not know."""
        theirs, parse_known_args = self._theirs, self._theirs.parse_known_args

        def parse_known_to_both(*given: Any, **named: Any) -> tuple[Namespace, list[str]]:
            args, left = parse_known_args(*given, **named)
            later, left = self.parse_known_args(left)
            defaults = self.defaults()
            for name, value in vars(later).items():
                if value != defaults[name]:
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
