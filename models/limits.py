"""Limits on what a caller passes in. Each is checked before the memory is taken."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import islice
from typing import Any

from qderive.models.errors import ModelError, QderiveError

MAX_PHASES = 2000  # of a phase-type form that is built from other arguments
MAX_WHOLE = 1_000_000  # servers, trials, and the items of a list
MAX_VALUES = 10_000_000  # entries of an array of arguments
MAX_MATRIX_ENTRIES = 100_000_000  # of a matrix that is held dense


def require_at_most(
    count: int, limit: int, what: str, remedy: str = "", error: type[QderiveError] = ModelError
) -> int:
    """The count. ``what`` has ``{}`` in its place, as in "the grid has {} points"."""
    if count > limit:
        text = f"{count:,}" if count < 10**15 else _magnitude(count)
        advice = f"; {remedy}" if remedy else ""
        raise error(f"{what.replace('{}', text)}, and the limit is {limit:,}{advice}")
    return count


def _magnitude(count: int) -> str:
    """A few digits of an integer of any length, which ``str`` and ``float`` may refuse."""
    exponent = math.floor(math.log10(count))
    return f"{count / 10**exponent:.3g}e+{exponent}"


def entry_count(value: Any) -> int:
    """The entries of an array, a range or a rectangle of lists, found without copying them."""
    if isinstance(value, range):  # len() overflows on a long one
        return max(0, -((value.start - value.stop) // value.step))
    if isinstance(value, list | tuple):
        return len(value) * entry_count(value[0]) if value else 0
    shape = getattr(value, "shape", ())
    return math.prod(map(int, shape)) if isinstance(shape, tuple) else 1


def listed(values: Iterable[Any], name: str, limit: int = MAX_WHOLE) -> list[Any]:
    """The items of an iterable, which may be lazy or endless."""
    items = list(islice(values, limit + 1))
    if len(items) > limit:
        raise ModelError(f"{name} has too many entries, and the limit is {limit:,}")
    return items
