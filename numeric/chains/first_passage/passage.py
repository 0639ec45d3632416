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
from qderive.numeric.arithmetic import PrecisionError, log2, nonzero
from qderive.numeric.chains.censoring import by_censoring
from qderive.numeric.chains.elimination import TrappedError
from qderive.numeric.chains.first_passage.equation import Equation, Iteration
from qderive.numeric.chains.first_passage.newton import newton
from qderive.numeric.chains.first_passage.reduction import reduce_cyclically

_MAX_POLISH_STEPS = 200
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
    if method == "auto" and _suits_reduction(equation):
        return _by_reduction(equation.dense(), shift=False)
    try:
        return _by_newton(equation, eager=method == "newton")
    except (PrecisionError, TrappedError):
        return _by_reduction(equation.dense(), shift=False)


def _suits_reduction(equation: Iteration) -> bool:
    """For a QBD whose G has many columns, ten products a step beat a Schur form."""
    is_qbd = isinstance(equation, Equation) and len(equation.blocks) <= 3
    return is_qbd and equation.is_stochastic and 4 * len(equation.columns) > equation.size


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
        change = _change(iterate, improved)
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
        with suppress(PrecisionError, TrappedError):
            return polished(equation, newton(equation, pattern), pattern)
    unconstrained = copy.copy(equation)
    unconstrained.is_stochastic = False
    return polished(equation, newton(unconstrained, pattern * 0), pattern)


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
    for _ in range(most_steps):
        improved = equation.step(iterate)
        change = _change(iterate, improved)
        if change <= tolerance or 32 * tolerance > change >= before / 2:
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


def _change(old: Array, new: Array) -> Any:
    """The largest relative change of an entry. Entries at the edge of underflow are ignored."""
    present = nonzero(new) if new.dtype == object else new > 1e-290
    changes = abs(new[present] - old[present]) / new[present]
    return max(each.mid() for each in changes) if new.dtype == object else changes.max()
