"""sympy numbers that are known through a computation, and evaluate to any accuracy."""

from __future__ import annotations

from typing import Any

import sympy

from qderive.models.formula.bridge import Expr, Identity, certified_float, from_sympy
from qderive.models.formula.rings import balls
from qderive.models.precision import Ball


class Constant(sympy.AtomicExpr):  # type: ignore[misc]
    """A real number, defined by hashable ``data``. It prints as its name."""

    is_number = is_commutative = is_extended_real = is_finite = True
    name: str
    data: Any

    def __new__(cls, name: str, data: Any) -> Any:
        constant = super().__new__(cls)
        constant.name, constant.data = name, data
        constant._identity = name, Identity(data)
        return constant

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return type(self), (self.name, self.data)

    def ball(self) -> Ball:
        """An enclosure that shrinks as the working precision grows."""
        raise NotImplementedError

    def _hashable_content(self) -> tuple[Any, ...]:
        return tuple(self._identity)

    def _eval_evalf(self, bits: int) -> Expr:
        return certified_float(from_sympy(self), bits)

    def _sympystr(self, printer: Any) -> str:
        return self.name

    def _latex(self, printer: Any) -> str:
        return str(printer._print(sympy.Symbol(self.name)))

    def _pretty(self, printer: Any) -> Any:
        return printer._print(sympy.Symbol(str(self)))


class Computed(Constant):
    """A value whose closed form is too long to help. It prints its first digits."""

    def ball(self) -> Ball:
        value = balls().value(self.data)
        return type(value)(value.real)

    @property
    def literal_bits(self) -> int:
        orders = (node.label[1] for node in self.data.nodes() if node.operation == "coefficient")
        return int(self.data.literal_bits + max(orders, default=0) // 4)

    def _eval_evalf(self, bits: int) -> Expr:
        return certified_float(self.data, bits).as_real_imag()[0]

    def _sympystr(self, printer: Any) -> str:
        mantissa, mark, exponent = str(self.evalf(15)).partition("e")
        return "0" if mantissa == "0" else f"{mantissa}...{mark}{exponent}"

    def _latex(self, printer: Any) -> str:
        digits, _, exponent = self._sympystr(printer).replace("...", r"\ldots").partition("e")
        return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits


class ComputedComplex(Constant):
    """The same for a value that need not be real."""

    is_extended_real = None  # type: ignore[assignment]

    def ball(self) -> Ball:
        return balls().value(self.data)

    def _sympystr(self, printer: Any) -> str:
        return f"({printer._print(self.evalf(15))})"

    _latex = _sympystr
