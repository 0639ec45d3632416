"""A small table of results, and its forms as text, CSV, JSON, LaTeX and HTML."""

from __future__ import annotations

import csv
import html
import io
import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from qderive.models.markup import escape_latex

_NUMBER = re.compile(r"-?(\d+\.?\d*(e[-+]?\d+)?|\d+/\d+|inf)")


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
        return [row[column] for row in self]

    def __repr__(self) -> str:
        lines = [self.columns, *([_text(cell) for cell in row] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)

    def to_csv(self) -> str:
        """CSV with all digits. Text that a spreadsheet would run starts with an apostrophe."""
        output = io.StringIO()
        lines = [[_inert(_text(cell)) for cell in row] for row in [self.columns, *self.rows]]
        csv.writer(output, lineterminator="\n").writerows(lines)
        return output.getvalue()

    def to_json(self) -> str:
        """A list of objects. A value that a float cannot hold is a string, with all its digits."""
        records = [{name: _json(cell) for name, cell in row.items()} for row in self]
        return json.dumps(records, indent=2, ensure_ascii=False)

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
        return f"<table><thead>{line('th', self.columns)}</thead><tbody>{body}</tbody></table>"


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell)


def _inert(text: str) -> str:
    is_risky = text.startswith(("=", "+", "-", "@", "\t", "\r")) and not _NUMBER.fullmatch(text)
    return "'" + text if is_risky else text


def _json(cell: Any) -> Any:
    is_native = (
        cell is None or isinstance(cell, int) or (isinstance(cell, float) and math.isfinite(cell))
    )
    return cell if is_native else str(cell)


def _latex(cell: Any) -> str:
    if hasattr(cell, "is_Symbol"):
        import sympy

        return f"${sympy.latex(cell)}$"
    if not isinstance(cell, str) and (match := re.fullmatch(r"(-?[\d.]+)e([-+]?\d+)", _text(cell))):
        return f"${match[1]} \\times 10^{{{int(match[2])}}}$"
    return escape_latex(_text(cell))
