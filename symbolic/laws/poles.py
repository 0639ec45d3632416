"""The first pole of a PGF beyond 1, which sets its geometric tail."""

from __future__ import annotations

from flint import acb, arb

from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy
from qderive.models.formula.calculus import singular_bases
from qderive.models.formula.certify import rational
from qderive.models.formula.rings import balls
from qderive.models.formula.series import SingularError
from qderive.models.formula.tree import Formula
from qderive.models.precision import Ball, midpoint_fraction, power_of_two, working_precision
from qderive.symbolic.constants import Constant
from qderive.symbolic.kernel.closed_forms import factor_roots
from qderive.symbolic.kernel.enclosures import Analytic, UncertainError
from qderive.symbolic.values import at_one, of

_MAX_STEPS = 20_000


class RealRoot(Constant):
    """The simple real zero of a formula near a rational number."""

    def ball(self) -> Ball:
        formula, guess = self.data
        try:
            return acb(Analytic(formula).simple_zero(balls().number(guess)).real)
        except UncertainError:
            return acb("nan")  # so that the caller raises the precision


def first_pole(pgf: Formula) -> Formula:
    if pgf.symbols - {"z"} or pgf.functions:
        roots, complete = factor_roots(pgf, -1)
        if complete and len(roots) == 1 and roots[0][1] == 1:
            return from_sympy(roots[0][0])
        raise UnsupportedError("the first pole of this PGF has no closed form; give numbers")
    try:
        with working_precision(512 + 8 * pgf.literal_bits):
            if (found := _scan(pgf, arb(10) ** 100)) is None or found[1] != 1:
                raise UncertainError
            return found[0]
    except (UncertainError, SingularError):
        raise UnsupportedError(
            "this law has no purely geometric tail: the first singularity of its PGF is not a "
            "simple pole; use sf()"
        ) from None


def diverges_at(pgf: Formula, point: Formula) -> bool:
    """Whether a PGF without symbols has a singularity between 1 and the modulus of the point."""
    with working_precision(512 + 8 * pgf.literal_bits):
        radius = abs(balls().value(point))
        try:
            found = _scan(pgf, radius) if radius > 1 else None
        except (UncertainError, SingularError):
            return True
        return found is not None and not balls().value(found[0]).real > radius


def _scan(pgf: Formula, limit: Ball) -> tuple[Formula, int] | None:
    """The first pole and its order, by steps along the axis on which no divisor can vanish."""
    divisors = [Analytic(base) for base, _ in singular_bases(pgf, "z")]
    finest = power_of_two(-64 - 2 * pgf.literal_bits)
    place, step = (1 + finest).mid(), finest
    for _ in range(_MAX_STEPS):
        if place > limit or not divisors:
            return None
        center = acb(place + step / 2).mid()
        blocking = (d for d in divisors if not d.variation(center, step / 2) < abs(d.value(center)))
        if (divisor := next(blocking, None)) is None:
            place, step = (place + step).mid(), min(2 * step, (limit - place).abs_upper())
        elif step > (place - 1) * finest:
            step /= 4
        else:
            root = _exact_root(divisor, place)
            if (series := balls().expand(pgf, "z", root, 1)).has_pole():
                return root, -series.stripped().start
            place = (2 * balls().value(root).real - place + step).mid()
    raise UncertainError


def _exact_root(divisor: Analytic, near: Ball) -> Formula:
    place = midpoint_fraction(divisor.simple_zero(near).real)
    simple = place.limit_denominator(1 << 32 + 2 * divisor.formula.literal_bits)
    if rational(at_one(of(divisor.formula, tree.symbol("z") * simple))) == 0:
        return tree.lift(simple)
    return from_sympy(RealRoot("sigma", (divisor.formula, place)))
