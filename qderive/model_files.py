"""Model files: TOML that mirrors the constructors."""

from __future__ import annotations

import difflib
import inspect
import os
import re
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from qderive.matrix_files import SUFFIXES, read_matrix, read_text
from qderive.models.catalogue import CONSTRUCTORS
from qderive.models.errors import ModelError, QderiveError
from qderive.models.results.solution import suggestion

_KEYED_BY_NUMBERS = ("Finite", "MarkedMAP.from_counts")  # their tables are data, without a type


def load_model(path: str | os.PathLike[str]) -> Any:
    """Read a model file.

    Parameters
    ----------
    path : str or path
        A TOML file. A table with a ``type`` is a call of that constructor, and the name of a
        CSV, .npy or .mat file beside it stands for the matrix in that file.

    Returns
    -------
    queue, chain, arrival process or law

    Raises
    ------
    ModelError, FormulaError
        With the file, the key and the cause.
    """
    path = Path(path)
    with _within(str(path)):
        text = read_text(path)
        try:
            table = tomllib.loads(text, parse_float=_as_typed)
            if "type" not in map(_folded, table):
                raise _no_type(table, 'start the file with a line like type = "SlottedQueue"')
            return _Builder(path.parent).built(table, "")
        except tomllib.TOMLDecodeError as error:
            raise ModelError(f"not valid TOML: {error}{_toml_advice(str(error), text)}") from None
        except RecursionError:
            raise ModelError("the values are nested too deeply") from None


@contextmanager
def _within(place: str, note: str = "") -> Iterator[None]:
    """Say where an error arose."""
    try:
        yield
    except QderiveError as error:
        error.args = (f"{place}: {error}{note}".removeprefix(": "),)
        raise


def _as_typed(text: str) -> float | Decimal:
    """A float, unless that would lose some of the digits in the file."""
    return float(text) if Decimal(repr(float(text))) == Decimal(text) else Decimal(text)


def _toml_advice(message: str, text: str) -> str:
    place = re.search(r"at line (\d+)", message)
    if place and "\\" in text.split("\n")[int(place[1]) - 1]:
        return "; put text with a backslash in single quotes"
    if message.startswith(
        ("Expected newline", "Unclosed inline", "Invalid value", "Invalid initial")
    ):
        return (
            '; put names and fractions in straight quotes ("3/5"), and write decimals with a point'
        )
    return ""


class _Builder:
    def __init__(self, folder: Path) -> None:
        self._read_matrix = partial(read_matrix, folder)
        self._shapes: list[str] = []  # of the matrices read so far, for messages

    def built(self, value: Any, key: str, is_data: bool = False) -> Any:
        if isinstance(value, list):
            return [self.built(item, f"{key}[{index}]") for index, item in enumerate(value)]
        if isinstance(value, str) and "\ufffd" in value:
            raise ModelError(f"{key} is in an unknown encoding; save the file as UTF-8")
        if isinstance(value, str) and value.strip().lower().endswith((*SUFFIXES, ".xlsx", ".xls")):
            value = {"file": value}
        if not isinstance(value, dict):
            return value
        if "type" in map(_folded, value):
            return self._call(value, key)
        if "file" in map(_folded, value):
            return self._matrix(value, key)
        if not is_data:
            with _within(key):
                raise _no_type(value, 'a table needs a key like type = "Poisson" or file = "D.csv"')
        return {name: self.built(item, f"{key}.{name}") for name, item in _flat(value)}

    def _call(self, table: dict[str, Any], key: str) -> Any:
        table, earlier = dict(table), len(self._shapes)
        with _within(key):
            kinds = [table.pop(name) for name in list(table) if _folded(name) == "type"]
            if len(kinds) > 1:
                raise ModelError("type is given twice")
            kind = _known(str(kinds[0]), list(CONSTRUCTORS), "type")
            given = _arguments(CONSTRUCTORS[kind], kind, table)
        fields = {
            name: self.built(item, f"{key}.{name}".lstrip("."), kind in _KEYED_BY_NUMBERS)
            for name, item in given.items()
        }
        shapes, self._shapes = self._shapes[earlier:], self._shapes[:earlier]
        with _within(key, f" ({', '.join(shapes)})" if shapes else ""):
            return CONSTRUCTORS[kind](**fields)

    def _matrix(self, table: dict[str, Any], key: str) -> Any:
        with _within(key):
            options = _arguments(self._read_matrix, "a matrix file", table)
            found = self._read_matrix(**options)
        if not isinstance(found, list):
            self._shapes.append(f"{options['file']} is {' x '.join(map(str, found.shape))}")
        return found


def _flat(table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """TOML reads the bare key 0.5 as a key 5 in a table 0; this puts it together again."""
    for name, item in table.items():
        if isinstance(item, dict) and item and all(map(str.isdigit, [name, *item])):
            yield from ((f"{name}.{decimals}", each) for decimals, each in item.items())
        else:
            yield name, item


def _no_type(table: dict[str, Any], advice: str) -> ModelError:
    for name in table:
        if hint := suggestion(_folded(name), ["type", "file"]):
            return ModelError(f"type is missing, and {name!r} is no key{hint}")
    return ModelError(f"type is missing; {advice}")


def _arguments(
    constructor: Callable[..., Any], kind: str, fields: dict[str, Any]
) -> dict[str, Any]:
    wanted = inspect.signature(constructor).parameters
    if "laws" in wanted:  # a recurrence names its own
        fields = {"rule" if _folded(name) == "rule" else name: x for name, x in fields.items()}
        if "rule" not in fields:
            raise ModelError(f"rule is missing; {kind} needs it{_near_rule(fields)}")
        return fields
    names = [_known(name, list(wanted), f"key of {kind}") for name in fields]
    for name, parameter in wanted.items():
        if names.count(name) > 1:
            raise ModelError(f"{name} is given twice")
        if parameter.default is parameter.empty and name not in names:
            raise ModelError(f"{name} is missing; {kind} needs it")
    arguments = dict(zip(names, fields.values(), strict=True))
    for name, value in arguments.items():
        if wanted[name].default is False and not isinstance(value, bool):
            raise ModelError(f"{name} must be true or false, without quotes")
        if name == "timing" and isinstance(value, str):
            arguments[name] = _folded(value)
    return arguments


def _near_rule(fields: dict[str, Any]) -> str:
    close = difflib.get_close_matches("rule", fields, n=1)
    return f" (did you mean rule for {close[0]!r}?)" if close else ""


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


def _known(name: str, known: list[str], what: str) -> str:
    """The known name that this one is, in any letter case and with any joint between words."""
    by_folded = {_folded(each): each for each in known}
    if name not in known and _folded(name) not in by_folded:
        close = difflib.get_close_matches(_folded(name), by_folded, n=1)
        advice = f" (did you mean {by_folded[close[0]]}?)" if close else ""
        raise ModelError(f"{name!r} is no {what}{advice or '; choose from ' + ', '.join(known)}")
    return name if name in known else by_folded[_folded(name)]
