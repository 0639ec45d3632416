"""The zeros of a kernel in the closed unit disk, as numbers and as named sympy objects."""

from __future__ import annotations

import cmath
from contextlib import suppress
from functools import lru_cache
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qderive.models.errors import ModelError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, certified_float, from_sympy, to_sympy
from qderive.models.formula.rings import balls
from qderive.models.formula.tree import Formula
from qderive.models.precision import Ball, current_bits
from qderive.symbolic.algebra.field import TooLongError
from qderive.symbolic.constants import Constant
from qderive.symbolic.kernel.analytic_zeros import AnalyticZeros
from qderive.symbolic.kernel.polynomial_zeros import PolynomialZeros, is_rational, polynomials

_SMALL_DEGREE = 100
_BOUND = sympy.Symbol(tree.BOUND)  # the kernel's variable inside a Zero, safe from substitutions


class DiskZeros:
    """All zeros of a kernel without symbols: 1 first, then by angle."""

    def __init__(self, kernel: Formula, expected: int | None) -> None:
        self.kernel, self.expected = kernel, expected
        self._finder = _finder(kernel, expected)
        places = [complex(each.ball) for each in self._finder.found]
        self._order = sorted(range(len(places)), key=lambda k: _position(places[k]))
        self.found = [self._finder.found[k] for k in self._order]
        self.reason = self._finder.reason
        self._bits, self._balls = 0, [each.ball for each in self.found]

    def balls(self) -> list[Ball]:
        """Enclosures for the working precision."""
        if self._bits < current_bits():
            refined = self._finder.refined()
            self._bits, self._balls = current_bits(), [refined[k] for k in self._order]
        return self._balls

    def named(self, letter: str = "z") -> list[tuple[Expr, int]]:
        """Each zero in closed form or by name, with its multiplicity."""
        return [
            (self._named(letter, k) if each.exact is None else each.exact, each.multiplicity)
            for k, each in enumerate(self.found)
        ]

    def _named(self, letter: str, index: int) -> Expr:
        is_real = self.found[index].ball.imag.contains(0)
        kind = _RealZero if is_real else _ComplexZero
        return kind(f"{letter}_{index}", (self.kernel, self.expected, index))


def _finder(kernel: Formula, expected: int | None) -> PolynomialZeros | AnalyticZeros:
    """The roots of a polynomial are isolated all together, which is slow if few lie in the disk."""
    if is_rational(kernel) and expected is None:
        return PolynomialZeros(polynomials(kernel)[0])
    if is_rational(kernel) and expected is not None:
        with suppress(TooLongError):
            if (polynomial := polynomials(kernel)[0]).degree() <= _SMALL_DEGREE + 4 * expected:
                return PolynomialZeros(polynomial)
    return AnalyticZeros(kernel, expected)


def _position(zero: complex) -> tuple[float, float]:
    angle = cmath.phase(complex(zero.real, zero.imag if abs(zero.imag) > 1e-14 * abs(zero) else 0))
    return round(angle % (2 * cmath.pi), 12), -abs(zero)


@lru_cache(maxsize=128)
def disk_zeros(kernel: Formula, expected: int | None) -> DiskZeros:
    return DiskZeros(kernel, expected)


class _RealZero(Constant):
    def ball(self) -> Ball:
        kernel, expected, index = self.data
        return disk_zeros(kernel, expected).balls()[index]


class _ComplexZero(_RealZero):
    is_extended_real = False


class Zero(sympy.Expr):  # type: ignore[misc]
    """A zero of a kernel with parameters. It evaluates once ``subs`` has given them values.

    Its arguments are the kernel, the number of zeros in the disk, those known in closed form,
    and its place among the others.
    """

    is_commutative = True

    @classmethod
    def of(cls, kernel: Formula, count: int, known: list[Expr], letter: str) -> list[Expr]:
        """The zeros that are not among the known ones."""
        shared = to_sympy(kernel, z=_BOUND), sympy.Integer(count), sympy.Tuple(*known)
        name = sympy.core.symbol.Str(letter)
        return [cls(*shared, sympy.Integer(k), name) for k in range(count - len(known))]

    @property
    def free_symbols(self) -> set[Expr]:
        return set(self.args[0].free_symbols) - {_BOUND}

    @property
    def functions(self) -> set[str]:
        return {call.name for call in self.args[0].atoms(AppliedUndef)}

    @property
    def is_number(self) -> bool:
        return not (self.free_symbols or self.functions)

    def ball(self) -> Ball:
        kernel, count, known, index = self.args[:4]
        zeros = disk_zeros(
            from_sympy(kernel).substitute({_BOUND.name: tree.symbol("z")}), int(count)
        )
        counted = zip(zeros.balls(), zeros.found, strict=True)
        others = [ball for ball, each in counted for _ in range(each.multiplicity)]
        if len(others) != count:
            raise ModelError(
                f"with these values the kernel has {len(others)} zeros in the disk, not {count}: "
                "the queue is not stable"
            )
        for each in known:
            place = balls().value(from_sympy(each))
            others.pop(min(range(len(others)), key=lambda k: abs(complex(others[k] - place))))
        return others[int(index)]

    def _eval_evalf(self, bits: int) -> Expr | None:
        return certified_float(from_sympy(self), bits) if self.is_number else None

    def _symbol(self) -> Expr:
        return sympy.Symbol(f"{self.args[4]}_{self.args[3] + 1}")

    def _sympystr(self, printer: Any) -> Any:
        return printer._print(self._symbol())

    _latex = _pretty = _sympystr


class ScaledZero(Zero):
    """``scale * (1 - zero)``: the zero of a kernel in s. The scale is its last argument."""

    @classmethod
    def written(cls, zero: Zero, scale: Expr) -> Expr:
        """The zero in z, in terms of the one in s."""
        return 1 - cls(*zero.args[:4], sympy.core.symbol.Str("s"), scale) / scale

    @property
    def free_symbols(self) -> set[Expr]:
        return super().free_symbols | set(self.args[5].free_symbols)

    def ball(self) -> Ball:
        return balls().value(from_sympy(self.args[5])) * (1 - super().ball())
