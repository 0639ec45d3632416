"""Conversion between formulas and sympy. The only module of ``models`` that imports sympy."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeAlias

import sympy
from flint import acb, arb
from sympy.core.function import AppliedUndef

from qderive.models.errors import FormulaError, UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.calculus import derivative, singular_bases
from qderive.models.formula.certify import certified
from qderive.models.formula.names import canonical_name
from qderive.models.formula.tree import Formula, Operand
from qderive.models.numbers import vanishes
from qderive.models.precision import (
    Ball,
    current_bits,
    fraction_ball,
    midpoint_fraction,
    power_of_two,
    raw_mpf,
)

Expr: TypeAlias = Any  # a sympy expression

_MOST_DERIVATIVES = 4


class Identity:
    """Hashable data as the content of a sympy atom, which sympy compares and sorts.

    The hash alone would not do: Python gives -1 and -2 the same one.
    """

    def __init__(self, data: Any) -> None:
        self._data, self._hash = data, hash(data)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Identity) or self._hash != other._hash:
            return False
        return self._data is other._data or bool(self._data == other._data)

    def __lt__(self, other: Identity) -> bool:
        return self._hash < other._hash


class Derived(sympy.Function):  # type: ignore[misc]
    """``Derived(Symbol("A"), 2, x)`` is A''(x), a derivative of an unspecified PGF."""

    def _name(self, base: str) -> str:
        order = int(self.args[1])
        return base + ("'" * order if order <= 3 else f"^{{({order})}}")

    def _sympystr(self, printer: Any) -> str:
        return f"{self.args[0]}" + "'" * int(self.args[1]) + f"({printer._print(self.args[2])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        name, argument = self._name(printer._print(self.args[0])), printer._print(self.args[2])
        return rf"{name}\left({argument}\right)" + ("" if exp is None else f"^{{{exp}}}")

    @property
    def free_symbols(self) -> set[Expr]:
        return set(self.args[2].free_symbols)

    is_number = False


class _Holder(sympy.Atom):  # type: ignore[misc]
    """Carries a function that evaluates itself through sympy."""

    def __new__(cls, function: Any) -> Any:
        holder = super().__new__(cls)
        holder.function, holder._identity = function, Identity(function)
        return holder

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return type(self), (self.function,)

    def _hashable_content(self) -> tuple[Identity]:
        return (self._identity,)

    def _sympystr(self, printer: Any) -> str:
        return str(self.function.name)


class _Applied(sympy.Expr):  # type: ignore[misc]
    """A held function, its argument and its parts. It evaluates once they have no symbols."""

    is_commutative = True

    @property
    def free_symbols(self) -> set[Expr]:
        parts = sympy.Tuple(*self.args[2:]).free_symbols - {sympy.Symbol(tree.BOUND)}
        return set(self.args[1].free_symbols | parts)

    @property
    def is_number(self) -> bool:
        return not (self.free_symbols or self.has(AppliedUndef, Derived))

    def _sympystr(self, printer: Any) -> Any:
        name = self.args[0].function.name
        if order := name.count("'"):
            return printer._print(Derived(sympy.Symbol(name.rstrip("'")), order, self.args[1]))
        return printer._print(sympy.Function(name)(self.args[1]))

    _latex = _pretty = _sympystr

    def _eval_evalf(self, bits: int) -> Expr | None:
        return certified_float(from_sympy(self), bits) if self.is_number else None


def certified_float(formula: Formula, bits: int) -> Expr:
    """The value of a formula as a sympy number with this many correct bits."""
    return ball_float(certified([formula], bits + 8)[0], bits)


def ball_float(ball: Ball, bits: int) -> Expr:
    real, imaginary = (
        sympy.S.Zero if part.contains(0) else sympy.Float._new(raw_mpf(part), bits)
        for part in (ball.real, ball.imag)
    )
    return real + imaginary * sympy.I


def applied(name: str, order: int, argument: Expr, is_lst: bool = False) -> Expr:
    """An unspecified transform or its derivative; at 0 and 1 a derivative is a symbol, like A'(1).

    A PGF is 1 at 1, and an LST is 1 at 0.
    """
    if order == 0:
        return sympy.S.One if argument == int(not is_lst) else sympy.Function(name)(argument)
    if argument in (0, 1):
        return sympy.Symbol(name + "'" * order + f"({argument})")
    return Derived(sympy.Symbol(name), order, argument)


def to_sympy(value: Operand, times: Collection[str] = (), **values: Expr) -> Expr:
    """The sympy form of a number or formula, with these values for its symbols.

    The functions in ``times`` are LSTs, and the others PGFs.
    """
    formula = tree.lift(value)
    done: dict[Formula, Expr] = {}
    for node in formula.nodes():
        if node.operation == "symbol" and node.label in values:
            done[node] = values[node.label]
        else:
            done[node] = _sympy_node(node, [done[operand] for operand in node.operands], times)
    return done[formula]


def simplest(formula: Formula) -> Any:
    """A value for users: cancelled and factored if that is cheap, and a Fraction if rational."""
    expr = to_sympy(formula)
    if expr.is_Rational:
        return Fraction(int(expr.p), int(expr.q))
    if expr.is_number:
        value = certified([formula], 400)[0].real
        if value != 0 and not power_of_two(-400) < abs(value) < power_of_two(400):
            return expr
        nearby = midpoint_fraction(value).limit_denominator(1 << 100)
        return nearby if certified([formula - nearby], 8)[0] == 0 else expr
    return sympy.factor(expr) if sympy.count_ops(expr) < 300 else expr


def _sympy_node(node: Formula, operands: list[Expr], times: Collection[str]) -> Expr:
    match node.operation:
        case "number":
            return sympy.Rational(node.label.numerator, node.label.denominator)
        case "symbol":
            return sympy.Symbol(node.label) if node.origin is None else node.origin
        case "constant":
            return node.label
        case "call":
            name, order = node.label
            return applied(name, order, operands[0], name in times)
        case "apply" if operands[0] == 1 and getattr(node.label, "is_pgf", False):
            return sympy.S.One
        case "apply":
            return _Applied(_Holder(node.label), *operands)
        case "coefficient":
            return to_sympy(_by_derivatives(node), times)
    return _BUILDERS[node.operation](*operands)


def _by_derivatives(term: Formula) -> Formula:
    """A low Taylor coefficient, at a point where no divisor and no radicand is 0."""
    (formula, center), (variable, order) = term.operands, term.label
    if 0 <= order <= _MOST_DERIVATIVES:
        with suppress(FormulaError):
            bases = (base for base, _ in singular_bases(formula, variable))
            places = [base.substitute({variable: center}) for base in bases]
            if not any(each.functions or vanishes(each) for each in places):
                for _ in range(order):
                    formula = derivative(formula, variable)
                return formula.substitute({variable: center}) / math.factorial(order)
    raise UnsupportedError("this moment needs a series expansion; use derive(law)")


_BUILDERS: dict[str, Callable[..., Expr]] = {
    "add": sympy.Add,
    "mul": sympy.Mul,
    "pow": sympy.Pow,
    "exp": sympy.exp,
    "log": sympy.log,
}


@lru_cache(maxsize=1 << 16, typed=True)
def from_sympy(expr: Expr) -> Formula:
    """The formula of a sympy expression. A float becomes the decimal that it prints as."""
    if expr.is_Rational:
        return tree.lift(Fraction(int(expr.p), int(expr.q)))
    if expr.is_Float:
        return tree.lift(Fraction(str(expr)))
    if expr.is_Symbol:
        return _symbol(expr)
    if expr.is_Mul and (restored := _with_whole_exponential(expr)) is not None:
        return restored
    if expr.is_Add or expr.is_Mul:
        return (tree.add if expr.is_Add else tree.multiply)(map(from_sympy, expr.args))
    if expr.is_Pow:
        return tree.power(from_sympy(expr.base), from_sympy(expr.exp))
    if expr is sympy.E:
        return tree.exp(1)
    if isinstance(expr, sympy.exp | sympy.log) and len(expr.args) == 1:
        return (tree.exp if isinstance(expr, sympy.exp) else tree.log)(from_sympy(expr.args[0]))
    return _call(expr) or _constant(expr)


def _with_whole_exponential(product: Expr) -> Formula | None:
    """sympy turns ``exp(0.9*(z - 1))`` into ``0.4065...*exp(0.9*z)``; this undoes the rounding."""
    number, rest = product.as_coeff_Mul()
    if not number.is_Float or Fraction(f"{float(number):.11e}") == Fraction(str(number)):
        return None
    exponents = [
        from_sympy(each.exp) for each in sympy.Mul.make_args(rest) if isinstance(each, sympy.exp)
    ]
    at_one = tree.add(exponents).substitute({"z": 1})
    if at_one.operation != "number" or not 0 < abs(at_one.label) < 700:
        return None
    multiple = float(number) * math.exp(at_one.label)
    short = Fraction(f"{multiple:.8e}")
    if abs(multiple - short) > 4e-16 * abs(multiple) * (4 + abs(at_one.label)):
        return None
    return short * tree.exp(-at_one) * from_sympy(rest)


def _symbol(expr: Expr) -> Formula:
    name, _, argument = expr.name.partition("(")
    if name.endswith("'") and argument in ("0)", "1)"):
        return tree.call(name.rstrip("'"), int(argument[0]), name.count("'"))
    name = canonical_name(expr.name)
    return tree.symbol(name, None if expr == sympy.Symbol(name) else expr)


def _call(expr: Expr) -> Formula | None:
    if isinstance(expr, AppliedUndef) and len(expr.args) == 1:
        return tree.call(canonical_name(expr.name), from_sympy(expr.args[0]))
    if isinstance(expr, _Applied):
        return Formula("apply", tuple(map(from_sympy, expr.args[1:])), expr.args[0].function)
    if isinstance(expr, Derived):
        return tree.call(expr.args[0].name, from_sympy(expr.args[2]), int(expr.args[1]))
    if isinstance(expr, sympy.Derivative) and expr.expr.args == (expr.variables[0],):
        argument = from_sympy(expr.variables[0])
        return tree.call(canonical_name(expr.expr.name), argument, int(expr.derivative_count))
    if isinstance(expr, sympy.Subs):
        names = (from_sympy(variable).label for variable in expr.variables)
        points = map(from_sympy, expr.point)
        return from_sympy(expr.expr).substitute(dict(zip(names, points, strict=True)))
    return None


def _constant(expr: Expr) -> Formula:
    if hasattr(expr, "ball") or (getattr(expr, "is_number", False) and expr.is_finite):
        return Formula("constant", label=expr)
    raise FormulaError(
        f"{expr} is not supported: a formula is built from finite numbers, symbols, "
        "+ - * /, powers, exp and log"
    )


def constant_ball(expr: Expr) -> Ball:
    """A ball of the working precision around a sympy constant."""
    if hasattr(expr, "ball"):
        return expr.ball()
    bits = current_bits()
    parts = map(sympy.Rational, expr.evalf(bits // 3 + 10, strict=True).as_real_imag())
    middle = acb(*(fraction_ball(Fraction(int(part.p), int(part.q))) for part in parts))
    return middle * (1 + arb(0, power_of_two(-bits)))
