"""The steps of a derivation, and how they are set as text and as LaTeX."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import sympy

from qderive.models.formula.bridge import Expr
from qderive.models.markup import escape_latex, escape_markdown

LONGEST_FORMULA = 320  # characters; a longer one is left for the reader to ask for
# In a sentence: an attribute such as .zeros, or a letter with an index such as p_k or z^2.
_NOTATION = re.compile(r"((?<= )\.[a-z_]+|\b[A-Za-z][_^](?:[0-9]+|[a-z]{1,2})\b)")


@dataclass(frozen=True)
class Step:
    """A heading, a sentence, and equations as pairs of sympy expressions."""

    title: str
    text: str = ""
    equations: Sequence[tuple[Expr, Expr]] = ()


def is_short(expr: Expr) -> bool:
    if next(islice(sympy.preorder_traversal(expr), 16 * LONGEST_FORMULA, None), None) is not None:
        return False  # counting the operations of a huge formula takes seconds
    return bool(sympy.count_ops(expr) < LONGEST_FORMULA // 2 and len(str(expr)) <= LONGEST_FORMULA)


def as_text(steps: Sequence[Step]) -> str:
    blocks = []
    for step in steps:
        lines = [
            step.title,
            *textwrap.wrap(step.text, 96, initial_indent="  ", subsequent_indent="  "),
        ]
        lines += [
            f"    {left} {_relation(right, '=', '~')} {right}" for left, right in step.equations
        ]
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def as_latex(steps: Sequence[Step]) -> str:
    return "\n\n".join(
        f"\\paragraph{{{escape_latex(step.title)}.}} {escape_latex(step.text)}"
        + (f"\n\\[{_aligned(step)}\\]" if step.equations else "")
        for step in steps
    )


def as_markdown(steps: Sequence[Step]) -> str:
    return "\n\n".join(
        f"**{escape_markdown(step.title)}.** {_typeset(step.text)}".rstrip()
        + (f"\n\n$${_aligned(step)}$$" if step.equations else "")
        for step in steps
    )


def _typeset(sentence: str) -> str:
    pieces = _NOTATION.split(sentence)
    pieces[::2] = map(escape_markdown, pieces[::2])
    pieces[1::2] = (
        f"`{each}`" if each[0] == "." else f"${each[:2]}{{{each[2:]}}}$" for each in pieces[1::2]
    )
    return "".join(pieces)


def _aligned(step: Step) -> str:
    rows = (
        f"{sympy.latex(left)} &{_relation(right, '=', chr(92) + 'approx')} {sympy.latex(right)}"
        for left, right in step.equations
    )
    return "\\begin{aligned}" + " \\\\ ".join(rows) + "\\end{aligned}"


def _relation(right: Expr, exact: str, rounded: str) -> str:
    return rounded if right.has(sympy.Float) else exact
