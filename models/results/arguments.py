"""Reading the arguments of a Distribution's methods, and packing their results."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from qderive.models.errors import ModelError
from qderive.models.formula.tree import Number
from qderive.models.limits import MAX_VALUES, entry_count, require_at_most
from qderive.models.matrices import Array
from qderive.models.numbers import (
    as_number,
    is_symbolic,
    show,
    sign,
    to_float,
    whole,
)

MAX_ORDER = 100
_HUGE = 10**300


def broadcast(function: Callable[..., Any], *arguments: Any) -> Any:
    arrays = aligned([as_objects(each) for each in arguments])
    results = [function(*each) for each in zip(*(array.flat for array in arrays), strict=True)]
    return packed(results, arrays[0].shape) if arrays[0].ndim else results[0]


def as_objects(value: Any) -> Array:
    _require_few(entry_count(value))
    return np.array(value, dtype=object)


def aligned(arrays: Sequence[Array]) -> Sequence[Array]:
    """The arrays, broadcast to one shape."""
    try:
        shape = np.broadcast_shapes(*(each.shape for each in arrays))
    except ValueError:
        shapes = " and ".join(str(each.shape) for each in arrays)
        raise ModelError(f"arguments of the shapes {shapes} do not broadcast") from None
    _require_few(math.prod(shape))
    return np.broadcast_arrays(*arrays)


def _require_few(count: int) -> None:
    require_at_most(count, MAX_VALUES, "the arguments hold {} values", "ask in parts")


def packed(values: Sequence[Any], shape: tuple[int, ...]) -> Array:
    """An array of the values: numeric if they are Python numbers, of objects otherwise."""
    if all(type(value) in (int, float, complex) for value in values):
        return np.array(values).reshape(shape)
    return np.fromiter(values, dtype=object, count=len(values)).reshape(shape)


def floored(values: Any) -> tuple[Array, Array]:
    """The floor of each value, and whether the value was whole."""
    _require_few(entry_count(values))
    try:
        array = np.asarray(values)
    except ValueError:
        raise ModelError("the rows of the argument differ in length") from None
    if array.dtype.kind not in "iuf":
        pairs = [_floor(value) for value in np.array(values, dtype=object).flat]
        floors, is_whole = np.reshape(pairs, (-1, 2)).T.reshape(2, *array.shape)
        return np.asarray(floors), np.asarray(is_whole == 1)
    if np.isnan(array).any():
        raise ModelError("the argument is NaN")
    floors = np.asarray(np.floor(array), dtype=float)
    return floors, np.asarray(floors == array)


def _floor(value: Any) -> tuple[float, bool]:
    if isinstance(value, float) and math.isinf(value):
        return value, True
    number = concrete(value, "the argument")
    if sign(number - _HUGE) == 1 or sign(number + _HUGE) == -1:
        return float(_HUGE * (sign(number) or 0)), True
    floor = math.floor(number if isinstance(number, Fraction) else to_float(number))
    floor -= sign(number - floor) == -1
    return float(floor), sign(number - floor) == 0


def concrete(value: Any, name: str) -> Number:
    number = as_number(value, name)
    if is_symbolic(number):
        raise ModelError(f"{name} must be a number, not the symbol {number}")
    return number


def checked_order(value: Any) -> int:
    order = whole(value, 0, "order")
    if order > MAX_ORDER:
        raise ModelError(f"order may be at most {MAX_ORDER}, not {show(order)}")
    return order
