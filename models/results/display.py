"""How models, laws and results are typeset in a notebook."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from qderive.models.errors import QderiveError
from qderive.models.formula.tree import Formula
from qderive.models.markup import escape_markdown, escape_math
from qderive.models.spec import Spec

if TYPE_CHECKING:
    from qderive.models.results.distribution import Distribution, Tail
    from qderive.models.results.joint import JointDistribution
    from qderive.models.results.solution import Solution

_LARGEST_SIDE = 8  # of a matrix or list that is spelt out
_LONGEST_LINE = 120  # characters of LaTeX; a longer call gets a row for each argument
_LONGEST_FORMULA = 400
_DIGITS = 10  # shown of a float64 result, which is what it promises


def spec_form(spec: Spec) -> str:
    return _displayed(_spec(spec))


def distribution_form(law: Distribution) -> str:
    statistics = {"mean": law.mean, "variance": law.var}
    return _displayed(_titled(_words(law.name), _computed(statistics)))


def joint_form(law: JointDistribution) -> str:
    statistics = {"means": law.mean, "covariances": law.cov}
    return _displayed(_titled(_words(f"joint {law.name}"), _computed(statistics)))


def tail_form(tail: Tail) -> str:
    statistics = {"constant": lambda: tail.constant, "decay": lambda: tail.decay}
    title = r"P(X > x) \sim \mathrm{constant} \cdot \mathrm{decay}^x \quad"
    return _displayed(_titled(title, _computed(statistics)))


def solution_markdown(solution: Solution, title: str) -> str:
    """The model and the names of its measures. Showing a Solution computes nothing."""
    names = ", ".join(f"`{name}`" for name in solution.measures)
    return f"**{escape_markdown(title)}**\n\n$${_spec(solution.model)}$$\n\nMeasures: {names}"


def _displayed(latex: str) -> str:
    return rf"$\displaystyle {latex}$"


def _words(name: str) -> str:
    return rf"\mathrm{{{escape_math(name.replace('_', ' '))}}}"


def _titled(title: str, rows: Sequence[tuple[str, str]]) -> str:
    """A title, and beside it rows of a name and a relation such as "= 1"."""
    lines = r" \\ ".join(f"{_words(name)} &{relation}" for name, relation in rows)
    return rf"{title}\left\{{\begin{{aligned}}{lines}\end{{aligned}}\right." if rows else title


def _spec(spec: Spec) -> str:
    name, given = spec._constructor_name(), spec._arguments
    if name == "Sum":
        return " + ".join(map(_spec, given["terms"]))
    if name == "Deterministic":
        return _argument(given["value"])
    if name == "Finite" and len(given["probs"]) <= _LARGEST_SIDE:
        pairs = (rf"{_argument(value)}\colon {_argument(mass)}" for value, mass in given["probs"])
        return rf"\left\{{{_listed(pairs)}\right\}}"
    rows = [
        (key, f"= {_argument(each)}")
        for key, each in given.items()
        if each is not None and not (isinstance(each, tuple) and not each)
    ]
    line = _listed(f"{_words(key)} {relation}" for key, relation in rows)
    if len(rows) > 1 and len(line) > _LONGEST_LINE:
        return _titled(_words(name), rows)
    return rf"{_words(name)}\left({line}\right)"


def _argument(value: Any) -> str:
    if isinstance(value, Spec):
        return _spec(value)
    if isinstance(value, Fraction):
        return _fraction(value)
    if isinstance(value, Formula):
        from qderive.models.formula.bridge import to_sympy

        return _formula(to_sympy(value)) or _words("a long formula")
    if isinstance(value, int | float | np.number):
        return _scientific(str(value))
    if hasattr(value, "ndim"):
        return _matrix(value, _argument)
    if isinstance(value, dict):
        value = tuple(value.items())
    if isinstance(value, tuple | list):
        return _sequence(value)
    return rf"\mathtt{{{escape_math(str(value))}}}"


def _sequence(items: Sequence[Any]) -> str:
    if len(items) > _LARGEST_SIDE:
        return _words(f"{len(items)} entries")
    entries = [_argument(each) for each in items]
    # The source of a matrix is far longer than the matrix is wide.
    room = _LONGEST_LINE * (1 if isinstance(items[0], Spec) else 3) if items else 0
    if sum(map(len, entries)) <= room:
        return rf"\left[{_listed(entries)}\right]"
    return r"\left[\begin{array}{l}" + r", \\ ".join(entries) + r"\end{array}\right]"


def _listed(entries: Iterable[str]) -> str:
    return r",\ ".join(entries)


def _matrix(value: Any, entry: Callable[[Any], str]) -> str:
    if not isinstance(value, np.ndarray) or value.ndim > 2 or max(value.shape) > _LARGEST_SIDE:
        return r" \times ".join(map(str, value.shape)) + r"\ \mathrm{matrix}"
    rows = (" & ".join(map(entry, row)) for row in np.atleast_2d(value))
    return r"\begin{pmatrix}" + r" \\ ".join(rows) + r"\end{pmatrix}"


def _fraction(number: Fraction) -> str:
    """Exactly: as a decimal if a float prints it, which is how it was most likely typed."""
    if max(abs(number.numerator), number.denominator).bit_length() > 200:
        from qderive.models.formula.bridge import to_sympy

        return _scientific(str(to_sympy(number).evalf(_DIGITS))) + r"\ (\mathrm{rounded})"
    if number.denominator == 1:
        return str(number)
    if Fraction(repr(float(number))) == number:
        return _scientific(repr(float(number)))
    return "-" * (number < 0) + rf"\tfrac{{{abs(number.numerator)}}}{{{number.denominator}}}"


def _scientific(text: str) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text.removesuffix(".0"))
    return text.replace("inf", r"\infty")


def _formula(expr: Any) -> str | None:
    import sympy

    is_short = sympy.count_ops(expr) < _LONGEST_FORMULA and len(str(expr)) <= _LONGEST_FORMULA
    return str(sympy.latex(expr)) if is_short else None


def _computed(statistics: dict[str, Callable[[], Any]]) -> list[tuple[str, str]]:
    """Those that the law serves and that fit; asking for the others says what is wrong."""
    rows = []
    for name, compute in statistics.items():
        try:
            relation = _result(compute())
        except QderiveError:
            continue
        rows += [(name, relation)] if relation else []
    return rows


def _result(value: Any) -> str | None:
    """A value with its sign of equality, or None if it is too long to read."""
    array = np.array(value, dtype=object)
    shown = [_value(each) for each in array.flat]
    if any(text is None for text, _ in shown):
        return None
    texts = np.array([text for text, _ in shown], dtype=object).reshape(array.shape)
    relation = "=" if all(is_exact for _, is_exact in shown) else r"\approx"
    return f"{relation} {_matrix(texts, str) if array.ndim else texts.item()}"


def _value(value: Any) -> tuple[str | None, bool]:
    if not hasattr(value, "is_Symbol"):
        text = f"{value:.{_DIGITS}g}" if isinstance(value, float) else str(value)
        return _scientific(text), "inf" in text
    exact = _formula(value)
    is_opaque = any(hasattr(atom, "ball") for atom in value.find(lambda _: True))
    if value.is_number and (exact is None or is_opaque or len(exact) > 80):
        return _formula(value.evalf(_DIGITS)), False
    return exact, True
