"""What the names above a table's columns say of them."""

import re
from itertools import pairwise
from typing import NamedTuple

from streamblocks.errors import FormatError

_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_UNIT = re.compile(r"(?<=\S) +(?=[(\[])")
_PROSE = {"and", "then", "of", "the", "in", "as", "are", "is", "with", "for", "&", "/"}
_TIME = re.compile(r"(t|time|timestamp|seconds)(_\w+| *[(\[].*| +\w{1,2})?", re.IGNORECASE)
_MOST_OTHER_LETTERS = 3  # beyond that, I and Q are two letters of an alphabet


def _word(*spellings: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({'|'.join(spellings)})(?![a-z])", re.IGNORECASE)


_REAL, _IMAGINARY = _word("real", "re", "in-?phase"), _word("imaginary", "imag", "im", "quadrature")
_I, _Q = _word("i"), _word("q")
_MAGNITUDE, _PHASE = _word("magnitude", "mag", "abs", "amplitude", "amp"), _word("phase", "angle", "arg")


class Parts(NamedTuple):
    """The columns of real parts, and of the imaginary part of each."""

    real: list[int]
    imaginary: list[int]


def find_parts(names: list[str]) -> Parts | None:
    """None unless the names tell of both parts."""
    for spelling in (names, [_CAMEL_HUMP.sub(" ", name) for name in names]):
        for real_name, imaginary_name in ((_REAL, _IMAGINARY), (_I, _Q), (_REAL, _Q), (_I, _IMAGINARY)):
            imaginary = _named(imaginary_name, spelling)
            real = sorted({*_named(real_name, spelling)} - {*imaginary})
            letters = sum(len(name) == 1 and name not in "iIqQ" for name in names)
            if not real or not imaginary or (real_name is _I and letters > _MOST_OTHER_LETTERS):
                continue
            if real_name is _I and len(real) > len(imaginary) and names[0] == "i":
                real = real[1:]  # an index
            if len(real) != len(imaginary):
                raise FormatError(
                    f"its header names {len(real)} real parts, but {len(imaginary)} imaginary parts"
                )
            return Parts(_by_number(real, names), _by_number(imaginary, names))
    return None


def _by_number(columns: list[int], names: list[str]) -> list[int]:
    """In the order of the numbers in their names, if those count them: a sorted header has 10 before 2."""
    numbers = [re.findall(r"-?\d{1,9}", names[column]) for column in columns]
    if all(len(found) == 1 for found in numbers):
        order = sorted(zip((int(found[0]) for found in numbers), columns, strict=True))
        if order[0][0] in (0, 1) and all(b - a == 1 for (a, _), (b, _) in pairwise(order)):
            return [column for _, column in order]
    return columns


def lone_part(names: list[str]) -> str | None:
    """A name of one part, in a header in which `find_parts` found no pair."""
    if len(names) > _MOST_OTHER_LETTERS:
        return None
    return next(
        (name for name in names if name in ("I", "Q") or _REAL.match(name) or _IMAGINARY.match(name)), None
    )


def refuse_polar(names: list[str]) -> None:
    magnitudes, phases = _named(_MAGNITUDE, names), _named(_PHASE, names)
    if magnitudes and phases and not {*magnitudes} & {*phases}:
        raise FormatError(
            f"{names[magnitudes[0]][:40]!r} and {names[phases[0]][:40]!r} may be linear or in dB, and in "
            "radians or degrees; save real and imaginary parts instead, headed re,im"
        )


def is_prose(names: list[str]) -> bool:
    """A title that was cut at its spaces names no columns."""
    return any(name.lower() in _PROSE for name in names)


def is_time(name: str) -> bool:
    return bool(_TIME.fullmatch(name))


def comment_as_names(comment: str) -> list[str]:
    """`numpy.savetxt` does not put the table's separator between the names."""
    text = comment.strip().lstrip('"#%/ ').rpartition(":")[2].strip()
    for separator in ",;\t|":
        if separator in text:
            return [name.strip(' "') for name in text.rstrip(separator).split(separator)]
    return _UNIT.sub("", text).split()


def _named(pattern: re.Pattern[str], names: list[str]) -> list[int]:
    return [index for index, name in enumerate(names) if pattern.search(name)]
