"""Model files: TOML that mirrors the constructors."""

from __future__ import annotations

import codecs
import inspect
import os
import tomllib
from collections.abc import Callable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from qderive.models.catalogue import CONSTRUCTORS
from qderive.models.errors import ModelError, QderiveError
from qderive.models.solution import suggestion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def load_model(path: str | os.PathLike[str]) -> Any:
    """Read a model file. A table with a ``type`` is a call of that constructor.

    Raises ``ModelError`` (or ``FormulaError``) with the file, the key and the cause.
    """
    path = Path(path)
    try:
        table = tomllib.loads(read_text(path), parse_float=_as_typed)
        if "type" not in map(str.lower, table):
            raise ModelError(
                'type is missing; start the file with a line like type = "SlottedQueue"'
            )
        return _built(table, "")
    except tomllib.TOMLDecodeError as error:
        raise ModelError(f"{path}: not valid TOML: {error}{_toml_advice(str(error))}") from None
    except RecursionError:
        raise ModelError(f"{path}: the values are nested too deeply") from None
    except QderiveError as error:
        error.args = (f"{path}: {error}",)
        raise


def read_text(path: Path) -> str:
    """A file's text, in the encoding that its byte-order mark declares, or else UTF-8."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ModelError(f"{path.name} cannot be read: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ModelError(
            f"line {line} of {path.name} is in an unknown encoding; save it as UTF-8"
        ) from None
    if "\0" in text:
        raise ModelError(
            f"{path.name} holds zero bytes, like UTF-16 without a mark; save it as UTF-8"
        )
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def _as_typed(text: str) -> float | Decimal:
    """A float, unless that would lose some of the digits in the file."""
    return float(text) if Decimal(repr(float(text))) == Decimal(text) else Decimal(text)


def _toml_advice(message: str) -> str:
    if message.startswith(
        ("Expected newline", "Unclosed inline", "Invalid value", "Invalid initial")
    ):
        return (
            '; put names and fractions in straight quotes ("3/5"), and write decimals with a point'
        )
    return ""


def _built(value: Any, key: str) -> Any:
    if isinstance(value, list):
        return [_built(item, f"{key}[{index}]") for index, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    fields = {name: _built(item, f"{key}.{name}".lstrip(".")) for name, item in value.items()}
    kinds = [fields.pop(name) for name in list(fields) if name.lower() == "type"]
    if not kinds:
        return fields
    try:
        name = _known(str(kinds[0]), list(CONSTRUCTORS), "type")
        return CONSTRUCTORS[name](**dict(_arguments(CONSTRUCTORS[name], name, fields)))
    except QderiveError as error:
        error.args = (f"{key}: {error}" if key else str(error),)
        raise


def _arguments(
    constructor: Callable[..., Any], kind: str, fields: dict[str, Any]
) -> Iterator[tuple[str, Any]]:
    wanted = inspect.signature(constructor).parameters
    if "laws" in wanted:  # a recurrence names its own
        fields = {"rule" if name.lower() == "rule" else name: each for name, each in fields.items()}
        if "rule" not in fields:
            raise ModelError(f"rule is missing; {kind} needs it")
        return iter(fields.items())
    names = [_known(name, list(wanted), f"key of {kind}") for name in fields]
    for name, parameter in wanted.items():
        if names.count(name) > 1:
            raise ModelError(f"{name} is given twice")
        if parameter.default is parameter.empty and name not in names:
            raise ModelError(f"{name} is missing; {kind} needs it")
    return zip(names, fields.values(), strict=True)


def _known(name: str, known: list[str], what: str) -> str:
    """The known name that this one is, in any letter case."""
    matches = [each for each in known if each.lower() == name.strip().lower()]
    if not matches:
        advice = suggestion(name, known) or f"; choose from {', '.join(known)}"
        raise ModelError(f"{name!r} is no {what}{advice}")
    return name if name in matches else matches[0]
