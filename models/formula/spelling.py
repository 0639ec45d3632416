"""The rule of a Recurrence as people type it, brought to one plain spelling."""

import re
from collections.abc import Collection

from qderive.models.formula.names import canonical_name
from qderive.models.formula.tokens import KINDS

_INDEX = r"(?:_\w|_\{[\w +-]{1,9}\})"
_LEFT_SIDE = re.compile(rf"\s*X(?:['′]|\^\{{?\\prime\}}?|{_INDEX})?\s*:?=(?!=)")
_TIME = re.compile(r"(.+)_[ntk](?:[-+]1)?")
_PLAIN = {
    KINDS["TAG"]: "",
    KINDS["SPACE"]: "",
    r"\\(?=max|min)": "",
    r"\^\s?\{\s*\+\s*\}": "^+",
    r"\[|\\\{": "(",
    r"\]|\\\}": ")",
    KINDS["_TIMES"]: "*",
    "[−–]": "-",
    r"\\geq?(?![A-Za-z])": ">=",
    r"\\leq?(?![A-Za-z])": "<=",
    r"\.(?=\s*\Z)": "",
}


def plain_rule(text: str) -> str:
    """The right side, with every character in its place so that an error can point at it."""
    for pattern, plain in _PLAIN.items():
        pieces = re.split(f"({pattern})", text, flags=re.VERBOSE)
        pieces[1::2] = (plain.ljust(len(each)) for each in pieces[1::2])
        text = "".join(pieces)
    start = left.end() if (left := _LEFT_SIDE.match(text)) else 0
    return " " * start + text[start:]


def meant_name(written: str, names: Collection[str]) -> str:
    """The one of these names that is written so, perhaps with a slot as its index: ``A_{n+1}``."""
    spelled = {canonical_name(name): name for name in names}
    name = canonical_name(written).replace(" ", "")
    if name not in spelled and (timed := _TIME.fullmatch(name)):
        name = timed[1]
    return written if written in names else spelled.get(name, written)
