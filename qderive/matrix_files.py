"""Matrices from CSV, .npy and MATLAB .mat files, and text as Windows saves it."""

from __future__ import annotations

import codecs
import csv
import inspect
import io
import re
from decimal import Decimal
from fractions import Fraction
from pathlib import Path, PureWindowsPath
from typing import Any, TypeAlias

import numpy as np

from qderive.models.errors import ModelError
from qderive.models.results.solution import suggestion

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
SUFFIXES = (*TEXT_SUFFIXES, ".npy", ".mat")

Rows: TypeAlias = list[tuple[int, list[str]]]  # each with the number of its line

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]{1,3})?( ?%)?")
_FRACTION = re.compile(r"[-+]?[0-9]{1,300}/[1-9][0-9]{0,300}")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 may be a thousand or about 1
_MEANT_AS_NUMBER = re.compile(
    r"[-+(=$€£']*[.,]?[0-9][^a-z]*|[-+]?(nan|inf)|n/?a|#\S+[!?]|#n/a", re.I
)


def read_text(path: Path) -> str:
    """A file's text, in the encoding that its byte-order mark declares, or else UTF-8.

    Bytes of another code page become U+FFFD, which does no harm in a comment or a header.
    """
    data = _read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise ModelError(
            f"{path.name} holds zero bytes, like a workbook or UTF-16 without a mark; "
            "save it as text in UTF-8"
        )
    text = re.sub(r"\r*\n|\r", "\n", text).rstrip("\x1a")
    return text.translate({0xA0: " ", 0x202F: " ", 0x2212: "-", 0xFEFF: None, 0x200B: None})


def _read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ModelError(f"{path.name} cannot be read: {error.strerror}") from None


def read_matrix(
    folder: Path,
    file: str,
    variable: str | None = None,
    decimal: str | None = None,
    header: bool = False,
    blocks: int | None = None,
) -> Any:
    """A matrix, or a list of them, from a file in this folder. The options are in the manual."""
    path = _located(folder, str(file))
    suffix = path.suffix.lower()
    if variable is not None and suffix != ".mat":
        raise ModelError(f"variable is for .mat files, and {path.name} is none")
    if suffix in TEXT_SUFFIXES:
        found = _from_text(read_text(path), path.name, decimal, header)
    else:
        found = _from_numpy(path) if suffix == ".npy" else _from_matlab(path, variable)
    return found if blocks is None else _split(found, blocks, path.name)


def _located(folder: Path, name: str) -> Path:
    """The file of this name, written with either slash and in any letter case."""
    given = PureWindowsPath(name.strip())
    if given.suffix.lower() not in SUFFIXES:
        raise ModelError(f"{name} is no {', '.join(SUFFIXES)} file; save the matrix as one")
    if given.anchor or ".." in given.parts:
        raise ModelError(f"{name} must lie in the folder of the model file, or below it")
    path = folder
    for part in given.parts:
        names = sorted(each.name for each in path.glob("*"))
        alike = [part] if part in names else [x for x in names if x.lower() == part.lower()]
        if len(alike) != 1:
            raise ModelError(f"there is no {name} beside the model file{suggestion(part, names)}")
        path /= alike[0]
    return path


def _split(matrix: Any, count: Any, name: str) -> list[Any]:
    if isinstance(matrix, list) or type(count) is not int or count < 1 or matrix.shape[-1] % count:
        raise ModelError(f"the columns of {name} do not divide into {count} blocks")
    width = matrix.shape[-1] // count
    return [matrix[..., k * width : (k + 1) * width] for k in range(count)]


def _from_numpy(path: Path) -> Any:
    try:
        array = np.lib.format.read_array(io.BytesIO(_read_bytes(path)), allow_pickle=False)
    except (ValueError, MemoryError) as error:
        raise ModelError(f"{path.name} is no .npy file of numbers: {error}") from None
    return list(_real(array, path.name)) if array.ndim == 3 else _real(array, path.name)


def _from_matlab(path: Path, variable: str | None) -> Any:
    from scipy.io import loadmat

    # A newer scipy warns unless it is told which sparse type to return; an older one cannot be.
    options = {"spmatrix": False} if "spmatrix" in inspect.signature(loadmat).parameters else {}

    data = io.BytesIO(_read_bytes(path))
    try:
        found = loadmat(data, **options)
        content = {key: each for key, each in found.items() if not key.startswith("__")}
    except Exception as error:  # scipy raises many kinds for a damaged file
        raise ModelError(
            f"{path.name} cannot be read as a MATLAB file ({error}); save it with the option -v7"
        ) from None
    names = [name for name in content if variable is None or name.lower() == str(variable).lower()]
    if variable not in content and len(names) != 1:
        raise ModelError(
            f"{path.name} holds {', '.join(content) or 'nothing'}; name one with variable = "
            f'"..."{suggestion(str(variable), list(content)) if variable else ""}'
        )
    found = content[variable if variable in content else names[0]]
    if found.dtype == object:  # a cell array
        return [_real(each, path.name) for each in found.ravel("F")]
    found = _real(found, path.name)
    return list(np.moveaxis(found, 2, 0)) if found.ndim == 3 else found


def _real(array: Any, name: str) -> Any:
    if array.dtype.kind not in "iuf":
        raise ModelError(f"{name} must hold real numbers, not values of type {array.dtype}")
    return array.tocsr() if hasattr(array, "tocsr") else array


def _from_text(text: str, name: str, decimal: str | None, header: bool) -> Any:
    if decimal not in (None, ".", ","):
        raise ModelError('decimal must be "." or ","')
    rows = _body(_rows(text, name, decimal), name, header)
    cells = [(line, cell) for line, row in rows for cell in row]
    for line, cell in cells:
        if not _is_number(cell):
            what = f"{cell[:30]!r} is no number" if cell else "a cell is empty; write 0 for zero"
            raise ModelError(f"line {line} of {name}: {what}")
    _require_one_mark(cells, name, decimal, is_european=";" in text)
    values = [_value(cell) for _, cell in cells]
    # Floats keep a large matrix fast, and stand for the decimals that they print as.
    kind = float if all(map(_is_float, values)) else object
    return np.array(values, dtype=kind).reshape(len(rows), -1)


def _rows(text: str, name: str, decimal: str | None) -> Rows:
    """The cells of the lines that are neither blank nor a comment."""
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;"') and not re.match(r'\s*"?(#[ #]|#$|% |sep=.\W*$)', line, re.I)
    ]
    declared = re.match(r'\s*"?sep=(.)', text, re.I)
    delimiter = declared[1] if declared else _delimiter([line for _, line in lines], decimal)
    try:
        return [(number, _cells(line, delimiter)) for number, line in lines]
    except csv.Error as error:
        raise ModelError(f"{name} cannot be read as CSV: {error}") from None


def _delimiter(lines: list[str], decimal: str | None) -> str | None:
    """None stands for spaces. A title or a header may hold any sign, so it has no say."""
    sample = "\n".join([x for x in lines if not re.search("[a-df-z]", x, re.I)] or lines[-1:])
    has_spaces = re.search(r"[0-9] +[-+]?[0-9]", sample)
    marks = ";\t|" if decimal == "," or has_spaces else ";\t|,"
    return next((mark for mark in marks if mark in sample), None)


def _cells(line: str, delimiter: str | None) -> list[str]:
    line = line if delimiter else " ".join(line.split())
    [cells] = csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True)
    return [cell.strip() for cell in cells]


def _body(rows: Rows, name: str, header: bool) -> Rows:
    """Without titles, a header, a column of labels, and empty columns at the sides."""
    start = next((k for k, (_, row) in enumerate(rows) if not all(map(_is_label, row))), len(rows))
    top = rows[start][1] if start < len(rows) else []
    is_numbered = bool(top) and not top[0] and _counts_up(top[1:])  # as pandas writes a header
    start += is_numbered or (header and not start)
    # An empty corner over 0, 1, ... or 1, 2, ... marks the numbers of the rows.
    has_index = start > 0 and not rows[start - 1][1][0]
    has_index = has_index and _counts_up([row[0] for _, row in rows[start:]])
    if start:
        _require_same_order(rows[start - 1][1][1:], [row[0] for _, row in rows[start:]], name)
    rows = [(line, row[has_index:]) for line, row in rows[start:]]
    for _, row in rows:
        while row and not row[-1]:
            row.pop()
    if not any(row for _, row in rows):
        raise ModelError(f"{name} holds no numbers")
    while all(row and _is_label(row[0]) for _, row in rows):
        rows = [(line, row[1:]) for line, row in rows]
    for line, row in rows:
        if len(row) != len(rows[0][1]):
            raise ModelError(
                f"line {line} of {name} has {len(row)} cells, and line {rows[0][0]} has "
                f"{len(rows[0][1])}; write 0 for zero, keep notes out of the matrix, and for "
                'one column with decimal commas set decimal = ","'
            )
    return rows


def _require_same_order(columns: list[str], rows: list[str], name: str) -> None:
    if columns != rows and sorted(columns) == sorted(rows):
        raise ModelError(f"the rows and the columns of {name} are labelled in different orders")


def _counts_up(cells: list[str]) -> bool:
    return bool(cells) and any(
        cells == [str(k + first) for k in range(len(cells))] for first in (0, 1)
    )


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _FRACTION.fullmatch(cell))


def _is_label(cell: str) -> bool:
    return not (_is_number(cell) or _MEANT_AS_NUMBER.fullmatch(cell))


def _require_one_mark(
    cells: list[tuple[int, str]], name: str, decimal: str | None, is_european: bool
) -> None:
    """Refuse a point or a comma that may group thousands."""
    points, commas = ([each for each in cells if mark in each[1]] for mark in ".,")
    doubtful = commas or (points if is_european else [])
    if decimal is None and doubtful and all(_GROUPED.fullmatch(cell) for _, cell in doubtful):
        (line, cell), mark = doubtful[0], "," if commas else "."
        raise ModelError(
            f'line {line} of {name}: the "{mark}" in {cell} may group thousands; '
            f'remove it, or set decimal = "{mark}"'
        )
    is_comma = bool(commas) if decimal is None else decimal == ","
    for line, cell in points if is_comma else commas:
        raise ModelError(
            f"line {line} of {name}: {cell} does not have the decimal "
            f"{'comma' if is_comma else 'point'} of this file; use one mark, and no grouping"
        )


def _value(cell: str) -> Decimal | Fraction:
    if "/" in cell:
        return Fraction(cell)
    sign, digits, exponent = Decimal(cell.replace(",", ".").rstrip(" %")).as_tuple()
    return Decimal((sign, digits, int(exponent) - 2 * cell.endswith("%")))


def _is_float(value: Decimal | Fraction) -> bool:
    """Whether it is a float as programs print one: shortest, or to 17 or 19 digits."""
    if isinstance(value, Fraction):
        return False
    return any(Decimal(format(float(value), form)) == value for form in ("", ".16e", ".18e"))
