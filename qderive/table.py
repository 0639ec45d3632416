"""A small table of results, and its forms as text, CSV, JSON, LaTeX and HTML."""

from __future__ import annotations

import csv
import html
import io
import json
import math
import os
import re
from collections.abc import Iterator, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.markup import escape_latex
from qderive.models.results.solution import suggestion

_NUMBER = re.compile(r"-?(\d+\.?\d*(e[-+]?\d+)?|\d+/\d+|inf)")


class _NoSuchColumnError(ModelError, LookupError):
    pass


class Table:
    """Rows under named columns. Iterating gives one dict a row."""

    def __init__(self, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        self.columns, self.rows = tuple(columns), [tuple(row) for row in rows]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.columns, row, strict=True)) for row in self.rows)

    def __getitem__(self, column: str) -> list[Any]:
        """The values of one column."""
        if column not in self.columns:
            raise _NoSuchColumnError(
                f"there is no column {column!r}{suggestion(str(column), self.columns)}; "
                f"the columns are {', '.join(self.columns)}"
            )
        return [row[column] for row in self]

    def __repr__(self) -> str:
        lines = [self.columns, *([_text(cell) for cell in row] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        texts = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join([*texts, self._note()]).rstrip("\n")

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """CSV with all digits, also written to ``path`` if that is given.

        Text that a spreadsheet would run starts with an apostrophe.
        """
        output = io.StringIO()
        lines = [[_inert(_text(cell)) for cell in row] for row in [self.columns, *self.rows]]
        csv.writer(output, lineterminator="\n").writerows(lines)
        return _saved(output.getvalue(), path)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """A list of objects. A value that a float cannot hold is a string, with all its digits."""
        records = [{name: _json(cell) for name, cell in row.items()} for row in self]
        return _saved(json.dumps(records, indent=2, ensure_ascii=False), path)

    def to_pandas(self) -> Any:
        """A DataFrame. Multiprecision and exact values stay objects, with all their digits."""
        try:
            import pandas
        except ImportError:
            raise UnsupportedError("to_pandas needs pandas; install it, or use to_csv") from None
        return pandas.DataFrame(self.rows, columns=self.columns)

    def to_latex(self) -> str:
        """A tabular environment."""
        head, *body = (" & ".join(map(_latex, row)) + r" \\" for row in [self.columns, *self.rows])
        opening = f"\\begin{{tabular}}{{{'l' * len(self.columns)}}}"
        return "\n".join([opening, head, r"\hline", *body, r"\end{tabular}"])

    def _repr_html_(self) -> str:
        def line(tag: str, row: Sequence[Any]) -> str:
            cells = "".join(f"<{tag}>{html.escape(_text(cell))}</{tag}>" for cell in row)
            return f"<tr>{cells}</tr>"

        body = "".join(line("td", row) for row in self.rows)
        head = f"<thead>{line('th', self.columns)}</thead>"
        note = f"<caption>{html.escape(self._note())}</caption>" if self._note() else ""
        return f"<table>{note}{head}<tbody>{body}</tbody></table>"

    def _note(self) -> str:
        """What a reader must know besides the rows."""
        return ""


def _saved(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        Path(path).write_text(text, encoding="utf-8")
    return text


def _text(cell: Any) -> str:
    if hasattr(cell, "_mpf_") and not hasattr(cell, "digits") and not hasattr(cell, "is_Symbol"):
        from mpmath.libmp import prec_to_dps, to_str

        # A plain mpf prints at mpmath's current precision, which may be below its own.
        return str(to_str(cell._mpf_, prec_to_dps(max(cell._mpf_[3], 53)) + 2))
    return "" if cell is None else str(cell)


def _inert(text: str) -> str:
    is_risky = text.startswith(("=", "+", "-", "@", "\t", "\r")) and not _NUMBER.fullmatch(text)
    return "'" + text if is_risky else text


def _json(cell: Any) -> Any:
    if isinstance(cell, Integral) and not hasattr(cell, "is_Symbol"):
        return cell if isinstance(cell, bool) else int(cell)
    is_native = cell is None or (isinstance(cell, float) and math.isfinite(cell))
    return cell if is_native else _text(cell)


def _latex(cell: Any) -> str:
    if hasattr(cell, "is_Symbol"):
        import sympy

        return f"${sympy.latex(cell)}$"
    if not isinstance(cell, str) and (match := re.fullmatch(r"(-?[\d.]+)e([-+]?\d+)", _text(cell))):
        return f"${match[1]} \\times 10^{{{int(match[2])}}}$"
    return escape_latex(_text(cell))
