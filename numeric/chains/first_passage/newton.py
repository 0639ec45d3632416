"""Newton's iteration, with its linear systems in float64 at any precision.

Once the iterate is accurate to float64 the system stops changing, and each further step gains
about as many bits again for the price of one residual.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, Float64, PrecisionError, as_floats, log2
from qderive.numeric.chains.first_passage.equation import Correction, Iteration

_MAX_STEPS = 60
_ASTRAY = 0.1


def newton(equation: Iteration, start: Array) -> Array:
    def normalized(iterate: Array) -> Array:
        if equation.is_stochastic and (iterate < -_ASTRAY).any():
            raise PrecisionError("Newton's iteration heads for a solution with negative entries")
        return equation.normalized(iterate)

    return refined(equation.arithmetic, start, equation.residual, equation.linearized, normalized)


def refined(
    arithmetic: Arithmetic,
    iterate: Array,
    residual_of: Callable[[Array], Array],
    linearized: Callable[[Array], Correction],
    normalized: Callable[[Array], Array] = lambda iterate: iterate,
) -> Array:
    """The iterate at which the residual is rounding noise beside its largest entry."""
    before, correct = math.inf, None
    for _ in range(_MAX_STEPS + arithmetic.bits // 8):
        residual = residual_of(iterate)
        scale = arithmetic.settled(abs(residual).max())
        size = log2(scale) - max(0.0, log2(abs(iterate).max()))
        if size < 2 - arithmetic.bits or (size < 8 - arithmetic.bits and size > before - 1):
            return iterate
        if not size < 20:
            break
        # Next to a double root the system goes on changing, which a poor gain shows.
        is_changing = (
            size > -30 if isinstance(arithmetic, Float64) else size > min(-48, before - 16)
        )
        if correct is None or is_changing:
            correct = linearized(iterate)
        correction = arithmetic.rounded(correct(as_floats(residual / scale)))
        iterate, before = arithmetic.settled(normalized(iterate + correction * scale)), size
        arithmetic.record.iterations += 1
    raise PrecisionError("Newton's iteration does not converge")
