"""Laws given by their transform."""

import math
from fractions import Fraction

from qderive.models.errors import ModelError
from qderive.models.formula import tree
from qderive.models.formula.certify import certified, rational
from qderive.models.formula.rings import balls
from qderive.models.formula.series import SingularError
from qderive.models.formula.tree import Formula, Number, Operand
from qderive.models.laws.atoms import polynomial_terms
from qderive.models.laws.base import CountLaw
from qderive.models.laws.times import TimeLaw
from qderive.models.numbers import as_formula, is_symbolic, show, sign
from qderive.models.precision import working_precision

_CHECKED_TERMS = 40


class FromPGF(CountLaw):
    """The law with this PGF in ``z``, as text or a sympy expression.

    The PGF must converge beyond ``z = 1``, that is, have a geometric or lighter tail.

    >>> FromPGF("exp(z^2 - 1)").mean()
    Fraction(2, 1)
    """

    formula: Formula

    def __init__(self, formula: object) -> None:
        formula = as_formula(formula)
        if formula.functions:
            raise ModelError("formula calls an unspecified function; use General for that")
        if formula.symbols and "z" not in formula.symbols:
            raise ModelError(f"formula must be written in z, and {formula} is not")
        if formula.symbols <= {"z"}:
            _require_pgf(formula)
        self._freeze({"formula": formula})

    def _bound_names(self) -> frozenset[str]:
        return frozenset("z")

    def _pgf(self, z: Formula) -> Formula:
        return tree.lift(self.formula).substitute({"z": z})

    def _factorial_moment(self, order: int) -> Operand:
        return _derivative(self.formula, "z", 1, order)

    def _atoms(self) -> dict[Number, Number] | None:
        return polynomial_terms(self.formula)


def _require_pgf(formula: Formula) -> None:
    try:
        with working_precision(256 + 2 * formula.literal_bits):
            for point in (0, 1):
                if balls().expand(formula, "z", tree.lift(point), 1).has_pole():
                    raise ModelError(f"formula is no PGF: it has a pole at z = {point}")
    except SingularError:
        raise ModelError(
            "formula must be analytic at z = 0 and z = 1; heavy-tailed laws are not served"
        ) from None
    total = tree.coefficient(formula, "z", 1, 0)
    if sign(total - 1):
        raise ModelError(
            f"formula is no PGF: its value at z = 1 is {show(rational(total) or _near(total))}"
        )
    terms = [tree.coefficient(formula, "z", 0, n) for n in reversed(range(_CHECKED_TERMS))]
    for n, value in enumerate(reversed(certified(terms, 16))):
        if value.real < 0 or not value.imag.contains(0):
            raise ModelError(
                f"formula is no PGF: the coefficient of z^{n} is {value.str(6, radius=False)}"
            )


def _near(formula: Formula) -> Fraction:
    return Fraction(float(certified([formula], 60)[0].real))


class FromLST(TimeLaw):
    """The law with this Laplace-Stieltjes transform in ``s``, which must be analytic at 0.

    >>> FromLST("1 / (1 + s)^2").mean()
    Fraction(2, 1)
    """

    formula: Formula

    def __init__(self, formula: object) -> None:
        formula = as_formula(formula)
        if formula.functions or (formula.symbols and "s" not in formula.symbols):
            raise ModelError(
                f"formula must be written in s, without functions, and {formula} is not"
            )
        if formula.symbols <= {"s"}:
            try:  # the Poisson events within the time have the PGF f(1 - z)
                _require_pgf(formula.substitute({"s": 1 - tree.symbol("z")}))
            except ModelError as error:
                raise ModelError(
                    f"formula is no transform of a time, since at s = 1 - z the {error}"
                ) from None
        self._freeze({"formula": formula})

    def _bound_names(self) -> frozenset[str]:
        return frozenset("s")

    def _lst(self, s: Formula) -> Formula:
        return tree.lift(self.formula).substitute({"s": s})

    def _moment(self, order: int) -> Operand:
        return (-1 if order % 2 else 1) * _derivative(self.formula, "s", 0, order)


def _derivative(formula: Formula, variable: str, point: int, order: int) -> Operand:
    term = tree.coefficient(formula, variable, point, order)
    exact = None if is_symbolic(term) else rational(term)
    return math.factorial(order) * (term if exact is None else exact)
