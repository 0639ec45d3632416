"""The first-passage matrix G of a recurrent M/G/1-type chain, accurate in every entry.

Whatever finds G, the subtraction-free functional iteration has the last word: it rebuilds
the entries that are too small for a method with signs, and confirms the rest.
"""

from __future__ import annotations

import copy
import math
from contextlib import suppress
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Float64, PrecisionError, log2, nonzero
from qderive.numeric.chains.censoring import by_censoring
from qderive.numeric.chains.elimination import TrappedError
from qderive.numeric.chains.first_passage.equation import Equation, Iteration
from qderive.numeric.chains.first_passage.newton import newton
from qderive.numeric.chains.first_passage.reduction import reduce_cyclically

_MAX_POLISH_STEPS = 200
_DRIFT_STEPS = 7
_MAX_FUNCTIONAL_STEPS = 100_000


def first_passage(equation: Iteration, method: str = "auto") -> Array:
    """The nonzero columns of G, or for a ``RateEquation`` those of the transpose of R."""
    arithmetic = equation.arithmetic
    arithmetic.record.phases = max(arithmetic.record.phases, equation.size)
    if len(equation.columns) <= equation.is_stochastic:
        return arithmetic.ones(equation.size, len(equation.columns))
    if method == "functional-iteration":
        arithmetic.record.used(method)
        return confirmed(equation, _start(equation), _MAX_FUNCTIONAL_STEPS)
    if method == "cyclic-reduction":
        return _by_reduction(equation.dense(), shift=True)
    if method.startswith("censoring"):
        rough = by_censoring(equation.dense(), method, first_passage)
        return polished(equation, rough)
    is_qbd = isinstance(equation, Equation) and len(equation.blocks) <= 3 and equation.is_stochastic
    if method == "auto" and is_qbd and suits_reduction(len(equation.columns), equation.size):
        return _by_reduction(equation.dense(), shift=False)
    try:
        return _by_newton(equation, eager=method == "newton")
    except (PrecisionError, TrappedError):
        return _by_reduction(equation.dense(), shift=False)


def suits_reduction(columns: int, size: int) -> bool:
    """For a QBD whose G has many columns, a few products a step beat a Schur form."""
    return columns > 1 and 4 * columns > size


def _start(equation: Iteration) -> Array:
    """An iterate that is 0 wherever the solution is, so that structural zeros stay exact."""
    iterate = equation.down * 0
    for _ in range(equation.size):
        before, iterate = iterate, equation.normalized(equation.step(iterate, leak=1))
        if equation.is_stochastic and nonzero(iterate).any(axis=1).all():
            return iterate
        if not equation.is_stochastic and (nonzero(iterate) == nonzero(before)).all():
            return iterate
    if equation.is_stochastic:
        raise TrappedError("some phases of the chain never lead down to the level below")
    return iterate


def _by_newton(equation: Iteration, eager: bool) -> Array:
    """Functional iteration while it gains faster than Newton would, then Newton's."""
    arithmetic, iterate, before = equation.arithmetic, _start(equation), math.inf
    wanted_gain = arithmetic.bits / (5 * equation.newton_cost)
    while True:
        improved = equation.step(iterate)
        arithmetic.record.iterations += 1
        change = relative_change(iterate, improved)
        if change <= _tolerance(equation) and not eager:
            arithmetic.record.used("functional-iteration")
            return confirmed(equation, improved, _MAX_POLISH_STEPS)
        pattern_is_final = (nonzero(improved) == nonzero(iterate)).all()
        iterate, size = improved, log2(abs(improved - iterate).max())
        if pattern_is_final and (eager or not before - size > wanted_gain):
            arithmetic.record.used("newton")
            return _by_newton_from(equation, iterate)
        before = size


def _by_newton_from(equation: Iteration, pattern: Array) -> Array:
    """From a stochastic matrix Newton's iteration is quick; from 0 it is sure to find G."""
    if equation.is_stochastic:
        # If it overshoots from rows that have mixed too little, it is tried from even ones.
        for start in (pattern, equation.normalized(pattern * 0 + nonzero(pattern).astype(int))):
            with suppress(PrecisionError, TrappedError):
                return polished(equation, newton(equation, start), pattern)
    unconstrained = copy.copy(equation)
    unconstrained.is_stochastic = False
    rough = newton(unconstrained, pattern * 0)
    if equation.is_stochastic:  # near load 1 the row sums hold what the equation has lost
        rough = newton(equation, equation.normalized(rough))
    return polished(equation, rough, pattern)


def polished(equation: Iteration, rough: Array, pattern: Array | None = None) -> Array:
    """The solution, from a version that is accurate only relative to its largest entries."""
    if pattern is None:
        pattern = _start(equation)
        while (nonzero(wider := equation.step(pattern)) != nonzero(pattern)).any():
            pattern = wider
    noise = 1024 * equation.arithmetic.eps
    if (rough < -noise * 1024).any():
        raise PrecisionError("the iteration for G found a solution with negative entries")
    iterate = np.where((rough > noise) & nonzero(pattern), rough, pattern * noise)
    return confirmed(equation, equation.normalized(iterate), _MAX_POLISH_STEPS)


def confirmed(equation: Iteration, iterate: Array, most_steps: int) -> Array:
    """Functional iteration, until no entry moves by more than its own rounding noise."""
    arithmetic, tolerance, before = equation.arithmetic, _tolerance(equation), math.inf
    is_float = isinstance(arithmetic, Float64)
    # In multiprecision the next precision shows what a stalled iteration has left.
    loosest = tolerance * 2 ** (5 if is_float else arithmetic.bits // 3)
    for _ in range(most_steps):
        improved = equation.step(iterate)
        change = relative_change(iterate, improved)
        is_stalled = loosest > change >= before / 2
        if is_stalled and is_float and change > tolerance:
            for _ in range(_DRIFT_STEPS):  # noise stays as it is, and a slow drift adds up
                improved = equation.step(improved)
            drift = relative_change(iterate, improved) / change
            if drift > _DRIFT_STEPS + 0.9:
                raise PrecisionError("the iteration for G drifts too slowly to settle")
            is_stalled = drift < 3
        if change <= tolerance or is_stalled:
            arithmetic.record.residual = max(arithmetic.record.residual, float(change))
            return improved
        arithmetic.record.iterations += 1
        iterate, before = improved, change
    raise PrecisionError(
        f"the iteration for G has not settled after {most_steps:,} steps; "
        "method='auto' converges quadratically"
    )


def _by_reduction(equation: Equation, shift: bool) -> Array:
    if not equation.is_stochastic:
        return polished(equation, reduce_cyclically(equation, signed=True))
    if shift:
        try:
            return polished(equation, reduce_cyclically(equation, signed=True))
        except (AccuracyError, TrappedError):
            pass  # the small entries need the form without signs
    return confirmed(equation, reduce_cyclically(equation, signed=False), _MAX_POLISH_STEPS)


def _tolerance(equation: Iteration) -> Any:
    return 32 * equation.arithmetic.eps


def relative_change(old: Array, new: Array) -> Any:
    """The largest relative change of an entry. Entries at the edge of underflow are ignored."""
    if new.dtype != object:
        return (abs(new - old) / (new + 1e-290)).max()
    present = nonzero(new)
    return max((x.mid() for x in abs(new[present] - old[present]) / new[present]), default=0)
