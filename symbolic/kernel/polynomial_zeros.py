"""The zeros of a rational kernel in the closed unit disk, certified by flint."""

from __future__ import annotations

from typing import Any

import sympy
from flint import fmpq_poly

from qderive.models.errors import AccuracyError
from qderive.models.formula.bridge import Expr, from_sympy
from qderive.models.formula.rings import balls
from qderive.models.formula.tree import Formula
from qderive.models.precision import Ball, doubling_bits, working_precision
from qderive.symbolic.algebra.field import TooLongError, in_field
from qderive.symbolic.kernel.found import Found

MAX_DEGREE = 5000


def is_rational(formula: Formula) -> bool:
    """Whether it is a ratio of polynomials in z with rational coefficients."""
    return formula.symbols <= {"z"} and all(
        node.operation in ("number", "symbol", "add", "mul")
        or (node.operation == "pow" and node.operands[1].whole_number is not None)
        for node in formula.nodes()
    )


def polynomials(formula: Formula) -> tuple[Any, Any]:
    """The numerator and denominator of a rational formula, in lowest terms."""
    ratio = in_field(lambda field: field.value(formula))
    return _univariate(ratio.top), _univariate(ratio.bottom)


def _univariate(polynomial: Any) -> Any:
    degree = int(polynomial.degrees()[0])
    if degree > MAX_DEGREE:
        raise TooLongError(f"the formula has degree {degree:,}; the limit is {MAX_DEGREE:,}")
    terms = {int(exponents[0]): multiple for exponents, multiple in polynomial.terms()}
    return fmpq_poly([terms.get(k, 0) for k in range(degree + 1)])


class PolynomialZeros:
    reason = "isolated exactly, as the roots of a polynomial"

    def __init__(self, polynomial: Any) -> None:
        self.found: list[Found] = []
        self._factors: list[tuple[Any, list[Ball]]] = []
        for factor, multiplicity in polynomial.factor()[1]:
            if inside := _in_disk(factor):
                self._factors.append((factor, inside))
                self.found += [
                    Found(each, multiplicity, _closed_form(factor, each)) for each in inside
                ]

    def refined(self) -> list[Ball]:
        """The zeros at the working precision, in the order of ``found``."""
        result = []
        for factor, known in self._factors:
            roots = [root for root, _ in factor.complex_roots()]
            for rough in known:
                close = [root for root in roots if root.overlaps(rough)]
                result.append(close[0] if len(close) == 1 else rough)
        return result


def _in_disk(factor: Any) -> list[Ball]:
    """The roots of an irreducible polynomial that lie in the closed disk."""
    terms = factor.coeffs()
    is_reciprocal = terms in (terms[::-1], [-term for term in reversed(terms)])
    for bits in doubling_bits(128):
        with working_precision(bits):
            roots = [root for root, _ in factor.complex_roots()]
            unclear = [root for root in roots if not (abs(root) < 1 or abs(root) > 1)]
            # The mirror image of a root of a reciprocal polynomial is a root too. If it can
            # only be the same root, that root is on the circle.
            if all(is_reciprocal and _is_own_mirror(root, roots) for root in unclear):
                return [root for root in roots if not abs(root) > 1]
    raise AccuracyError("a zero of the kernel cannot be told from the unit circle")


def _is_own_mirror(root: Ball, roots: list[Ball]) -> bool:
    mirror = 1 / root.conjugate()
    return sum(mirror.overlaps(other) for other in roots) == 1


def _closed_form(factor: Any, root: Ball) -> Expr | None:
    terms = [sympy.Rational(int(term.p), int(term.q)) for term in factor.coeffs()]
    candidates = low_degree_roots(terms)
    with working_precision(256 + 4 * factor.numer().height_bits()):
        close = [each for each in candidates if balls().value(from_sympy(each)).overlaps(root)]
    return close[0] if len(close) == 1 else None


def low_degree_roots(terms: list[Expr]) -> list[Expr]:
    """The roots of a polynomial of degree 1 or 2, from its lowest term up; otherwise none."""
    if len(terms) == 2:
        return [-terms[0] / terms[1]]
    if len(terms) == 3:
        c, b, a = terms
        return [
            (-b + side * sympy.sqrt(sympy.factor(b**2 - 4 * a * c))) / (2 * a) for side in (1, -1)
        ]
    return []
