"""Matrices and vectors as people give them, in one read-only form.

A matrix is a float64 array if it was given as floats, and otherwise an array of exact numbers.
"""

import re
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qderive.models.errors import ModelError
from qderive.models.formula.tree import add, lift, plain
from qderive.models.limits import (
    MAX_MATRIX_ENTRIES,
    MAX_VALUES,
    MAX_WHOLE,
    entry_count,
    listed,
    require_at_most,
)
from qderive.models.numbers import ROUNDING, as_number, is_symbolic, show, sign, to_float, vanishes

Array: TypeAlias = NDArray[Any]
MatrixLike: TypeAlias = Any

_MATRIX_TEXT = re.compile(r"\s*\[.*\][\s;]*|.*;.*", re.S)
_MARKS = ("tolist", "toarray")  # one of which the matrices of every library have
ROUNDED = 0.01  # no rounded figure is further off, relative to its row
_SMALL = 400  # entries; a larger array of integers is held as floats


def as_matrix(value: MatrixLike, name: str) -> Array:
    """A matrix from nested lists, an array of any library, text like "[1 2; 3 4]" or a number."""
    is_ready = type(value) is np.ndarray and value.ndim == 2 and value.dtype == np.float64
    array = value if is_ready else np.atleast_2d(_as_array(value, name))
    if array.ndim != 2 or array.size == 0:
        raise ModelError(f"{name} must be a matrix, but has shape {array.shape}")
    if array.dtype == np.float64:
        if np.count_nonzero(np.isfinite(array)) < array.size:
            row, column = np.argwhere(~np.isfinite(array))[0]
            raise ModelError(
                f"{name}[{row}, {column}] is {array[row, column]}, not a finite number"
            )
        return frozen(array.copy())
    result = np.empty(array.shape, dtype=object)
    for (row, column), entry in np.ndenumerate(array):
        result[row, column] = as_number(entry, f"{name}[{row}, {column}]")
    return frozen(result)


def as_vector(value: MatrixLike, name: str) -> Array:
    """An exact vector from a row, a column or a number."""
    matrix = as_matrix(value, name)
    if 1 not in matrix.shape:
        raise ModelError(f"{name} must be a row or a column, but has shape {matrix.shape}")
    return frozen(exact(matrix).ravel())


def as_square(value: MatrixLike, name: str, size: int | None = None) -> Array:
    matrix = as_matrix(value, name)
    size = len(matrix) if size is None else size
    require_shape(matrix, (size, size), name)
    return matrix


def as_list(values: Any, name: str, what: str) -> list[Any]:
    values = unpacked(values, name)
    if isinstance(values, str | dict | set) or not isinstance(values, Iterable):
        raise ModelError(f"{name} must be a list of {what}")
    if not (items := listed(values, name)):
        raise ModelError(f"{name} is empty; it must be a list of {what}")
    return items


def unpacked(value: Any, name: str) -> Any:
    """A matrix of any form as a list of rows, or of entries if it is a vector; else the value."""
    is_text = isinstance(value, str) and _MATRIX_TEXT.fullmatch(value)
    if isinstance(value, np.ndarray) and value.ndim > 2:
        return list(value)
    if isinstance(value, np.generic) or not (is_text or any(hasattr(value, x) for x in _MARKS)):
        return value
    require_at_most(entry_count(value), MAX_WHOLE, name + " has {} entries")
    array = _as_array(value, name)
    return (array.ravel() if array.ndim == 2 and 1 in array.shape else array).tolist()


def as_laws(value: Any, name: str) -> Any:
    """As ``unpacked``, where a row or a column of lists is a vector too."""
    value = unpacked(value, name)
    if not isinstance(value, list | tuple) or not all(isinstance(x, list | tuple) for x in value):
        return value
    is_vector = len(value) == 1 or all(len(row) == 1 for row in value)
    return [entry for row in value for entry in row] if is_vector else value


def as_blocks(values: Any, name: str) -> tuple[Array, ...]:
    """Square matrices of one size."""
    first, *rest = as_list(values, name, "matrices")
    head = as_square(first, f"{name}[0]")
    return head, *(as_square(block, f"{name}[{k}]", len(head)) for k, block in enumerate(rest, 1))


def require_shape(matrix: Any, shape: tuple[int, int], name: str) -> None:
    if matrix.shape != shape:
        rows, columns = matrix.shape
        raise ModelError(f"{name} must be {shape[0]} x {shape[1]}, but is {rows} x {columns}")


def _as_array(value: MatrixLike, name: str) -> Array:
    limit = MAX_VALUES if isinstance(value, list | tuple | range) else MAX_MATRIX_ENTRIES
    require_at_most(entry_count(value), limit, name + " has {} entries")
    if isinstance(value, str):
        value = _split_text(value)
    elif hasattr(value, "toarray"):
        value = value.toarray()
    elif hasattr(value, "tolist") and not isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, np.ndarray) and value.dtype.kind in "iu" and value.size <= _SMALL:
        return np.asarray(value).astype(object)
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        return widened(value)
    array = np.array(value, dtype=object)
    if any(isinstance(entry, list | tuple | np.ndarray) for entry in array.flat):
        raise ModelError(f"the rows of {name} differ in length")
    return array.astype(float) if all(type(entry) is float for entry in array.flat) else array


def widened(array: Array) -> Array:
    """As float64. Through text, a float32 keeps the decimal that it prints as."""
    is_narrow = array.dtype.kind == "f" and array.itemsize < 8
    return np.asarray(array.astype(str) if is_narrow else array, dtype=np.float64)


def _split_text(text: str) -> Any:
    if not _MATRIX_TEXT.fullmatch(text):
        return text
    rows = re.split(r";|\n|\]\s*,?\s*\[", text.strip("[]; \t\r\n"))
    return [
        [entry for entry in re.split("," if "," in row else r"\s+", row.strip()) if entry]
        for row in rows
        if row.strip()
    ]


def frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


def exact(matrix: Array) -> Array:
    """The matrix as exact numbers; each float becomes the decimal that it prints as."""
    if matrix.dtype == object:
        return matrix
    zero = Fraction(0)
    entries = [Fraction(repr(entry)) if entry else zero for entry in matrix.ravel().tolist()]
    return np.array(entries, dtype=object).reshape(matrix.shape)


def has_symbols(matrix: Array) -> bool:
    return matrix.dtype == object and any(map(is_symbolic, matrix.flat))


def floats(matrix: Array) -> Array:
    if matrix.dtype != object:
        return matrix
    entries = [to_float(entry) if entry else 0.0 for entry in matrix.flat]
    return np.array(entries).reshape(matrix.shape)


def at_small_values(matrix: Array) -> Array:
    """The matrix with a small positive number for each of its symbols."""
    entries = [lift(entry) for entry in matrix.flat]
    small = [each.substitute(dict.fromkeys(each.symbols, Fraction(1, 97))) for each in entries]
    return np.array([plain(each) for each in small], dtype=object).reshape(matrix.shape)


def signs(matrix: Array) -> Array:
    """The sign of each entry; one that depends on a symbol counts as positive."""
    if matrix.dtype != object:
        return np.asarray(np.sign(matrix))
    found = [sign(entry) for entry in matrix.flat]
    return np.array([1 if each is None else each for each in found]).reshape(matrix.shape)


def require_nonnegative(matrix: Array, name: str, *, off_diagonal: bool = False) -> None:
    negative = (signs(matrix) if matrix.dtype == object else matrix) < 0
    if off_diagonal:
        negative.flat[:: len(negative) + 1] = False
    if np.count_nonzero(negative):
        place = tuple(int(index) for index in np.argwhere(negative)[0])
        raise ModelError(
            f"{name}{list(place)} is {show(as_number(matrix[place], name))}, "
            "and may not be negative"
        )


def row_sums(matrix: Array) -> Array:
    if matrix.dtype != object:
        return np.asarray(matrix.sum(axis=1))
    return np.array([plain(add(filter(None, row))) for row in matrix], dtype=object)


def require_row_sums(blocks: Sequence[Array], target: int, name: str, normalize: bool) -> None:
    """Check that the rows of the blocks, side by side, sum to 1 (or to 0, for rates)."""
    if any(map(has_symbols, blocks)):
        for row, entries in enumerate(np.hstack([exact(block) for block in blocks])):
            if not normalize and not vanishes(add(entries) - target):
                _require_rounding(entries, row, target, name)
        return
    numeric = [floats(block) for block in blocks]
    is_dense = all(isinstance(block, np.ndarray) for block in numeric)
    parts = [np.concatenate(numeric, axis=1)] if is_dense and len(numeric) < 8 else numeric
    gaps: Array = reduce(np.add, [part.sum(axis=1) for part in parts]) - target
    scales: Array = reduce(np.add, [abs(part).sum(axis=1) for part in parts])
    if target and not scales.all():
        raise ModelError(f"row {np.argmin(scales)} of {name} holds only zeros")
    faulty = np.abs(gaps) > ROUNDING * scales
    if not np.count_nonzero(faulty):
        return
    square = all(block.shape == (len(gaps),) * 2 for block in numeric)
    columns = sum(block.sum(axis=0) for block in numeric) if square else np.inf
    transposed = bool(np.all(abs(columns - target) <= ROUNDED * abs(gaps).max()))
    if not normalize or (transposed and (abs(gaps) > ROUNDED * scales).any()):
        row = int(np.argmax(faulty))
        raise row_sum_error(name, row, float(gaps[row]), target, transposed)


def _require_rounding(entries: Array, row: int, target: int, name: str) -> None:
    gap = plain(add(entries) - target)
    if is_symbolic(gap):
        raise ModelError(f"row {row} of {name} sums to {gap + target}, not {target}")
    if abs(to_float(gap)) > ROUNDING * abs(floats(at_small_values(entries))).sum():
        raise row_sum_error(name, row, to_float(gap), target, False)


def row_sum_error(name: str, row: int, gap: float, target: int, transposed: bool) -> ModelError:
    remedy = (
        "its columns have that sum, so it is probably transposed"
        if transposed
        else "correct it, or pass normalize=True if the figures are rounded"
    )
    return ModelError(f"row {row} of {name} misses the sum {target} by {abs(gap):.3g}; {remedy}")


def closed_classes(links: Any) -> list[Array]:
    """The closed communicating classes of a graph, given as a Boolean matrix."""
    size = links.shape[0]
    if isinstance(links, np.ndarray):
        between = np.count_nonzero(links) - np.count_nonzero(links.diagonal())
        if between == size * (size - 1):
            return [np.arange(size)]
    from scipy.sparse import coo_array, csgraph

    graph = coo_array(links)
    count, labels = csgraph.connected_components(graph, connection="strong")
    leaving = labels[graph.row][labels[graph.row] != labels[graph.col]]
    return [np.flatnonzero(labels == label) for label in np.setdiff1d(np.arange(count), leaving)]


def require_one_closed_class(links: Any, name: str) -> Array:
    """The states of that class."""
    classes = closed_classes(links)
    if len(classes) > 1:
        raise ModelError(
            f"{name} has {len(classes)} closed classes (states {classes[0][0]} and "
            f"{classes[1][0]} never reach each other), so the stationary law depends on the "
            "start; model each class by itself"
        )
    return classes[0]
