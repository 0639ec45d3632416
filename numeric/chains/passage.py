"""The first-passage matrix G of a recurrent M/G/1-type chain, accurate in every entry.

Whatever finds G, the subtraction-free functional iteration has the last word: it rebuilds
the entries that are too small for a method with signs, and confirms the rest.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Float64, PrecisionError, as_floats, nonzero
from qderive.numeric.chains.elimination import TrappedError
from qderive.numeric.chains.equation import Equation
from qderive.numeric.chains.reduction import reduce_cyclically

_MAX_NEWTON_STEPS = 60
_MAX_POLISH_STEPS = 200
_MAX_FUNCTIONAL_STEPS = 100_000


def first_passage(equation: Equation, method: str = "auto") -> Array:
    """The nonzero columns of G."""
    record = equation.arithmetic.record
    record.phases = max(record.phases, equation.size)
    if len(equation.columns) == 1:
        return equation.arithmetic.ones(equation.size, 1)
    if method == "functional-iteration":
        record.used(method)
        return confirmed(equation, _start(equation), _MAX_FUNCTIONAL_STEPS)
    if method == "cyclic-reduction":
        return _by_reduction(equation, shift=True)
    if method == "auto" and len(equation.blocks) <= 3 and equation.newton_cost > 5:
        return _by_reduction(equation, shift=False)
    try:
        return _by_newton(equation, eager=method == "newton")
    except (PrecisionError, TrappedError):
        return _by_reduction(equation, shift=False)


def _start(equation: Equation) -> Array:
    """A stochastic matrix that is 0 wherever G is, so that structural zeros stay exact."""
    iterate = equation.down * 0
    for _ in range(equation.size):
        iterate = equation.step(iterate, leak=1)
        totals = iterate.sum(axis=1)
        reached = nonzero(totals)
        iterate[reached] /= totals[reached, None]
        if reached.all():
            return iterate
    raise TrappedError("some phases of the chain never lead down to the level below")


def _by_newton(equation: Equation, eager: bool) -> Array:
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
        iterate, size = improved, _log2(abs(improved - iterate).max())
        if pattern_is_final and (eager or not before - size > wanted_gain):
            arithmetic.record.used("newton")
            return polished(equation, _newton(equation, iterate), iterate)
        before = size


def _newton(equation: Equation, iterate: Array) -> Array:
    """Newton's iteration. Past float64 accuracy it refines with the last linear system."""
    arithmetic, before, correct = equation.arithmetic, math.inf, None
    for _ in range(_MAX_NEWTON_STEPS + arithmetic.bits // 8):
        residual = equation.residual(iterate)
        scale = arithmetic.settled(abs(residual).max())
        size = _log2(scale)
        if size < 2 - arithmetic.bits or (size < 8 - arithmetic.bits and size > before - 1):
            return iterate
        if not size < 2:
            break
        if correct is None or size > (-30 if isinstance(arithmetic, Float64) else -48):
            correct = equation.linearized(iterate)
        correction = arithmetic.rounded(correct(as_floats(residual / scale)))
        iterate = iterate + correction * scale
        iterate, before = arithmetic.settled(iterate / iterate.sum(axis=1)[:, None]), size
        arithmetic.record.iterations += 1
    raise PrecisionError("Newton's iteration for G does not converge")


def polished(equation: Equation, rough: Array, pattern: Array | None = None) -> Array:
    """G from a version that is accurate only relative to its largest entries."""
    if pattern is None:
        pattern = _start(equation)
        while (nonzero(wider := equation.step(pattern)) != nonzero(pattern)).any():
            pattern = wider
    noise = 1024 * equation.arithmetic.eps
    if (rough < -noise * 1024).any():
        raise PrecisionError("the iteration for G found a solution with negative entries")
    iterate = np.where((rough > noise) & nonzero(pattern), rough, pattern * noise)
    return confirmed(equation, iterate / iterate.sum(axis=1)[:, None], _MAX_POLISH_STEPS)


def confirmed(equation: Equation, iterate: Array, most_steps: int) -> Array:
    """Functional iteration, until no entry moves by more than its own rounding noise."""
    arithmetic, tolerance, before = equation.arithmetic, _tolerance(equation), math.inf
    for _ in range(most_steps):
        improved = equation.step(iterate)
        change = _change(iterate, improved)
        if change <= tolerance or 32 * tolerance > change >= before:
            arithmetic.record.residual = max(arithmetic.record.residual, float(change))
            return improved
        arithmetic.record.iterations += 1
        iterate, before = improved, change
    raise PrecisionError(
        f"the iteration for G has not settled after {most_steps:,} steps; "
        "method='auto' converges quadratically"
    )


def _by_reduction(equation: Equation, shift: bool) -> Array:
    if shift:
        try:
            return polished(equation, reduce_cyclically(equation, shift=True))
        except (AccuracyError, TrappedError):
            pass  # the small entries need the form without signs
    return confirmed(equation, reduce_cyclically(equation, shift=False), _MAX_POLISH_STEPS)


def _tolerance(equation: Equation) -> Any:
    return 32 * equation.arithmetic.eps


def _change(old: Array, new: Array) -> Any:
    """The largest relative change of an entry. Entries at the edge of underflow are ignored."""
    present = nonzero(new) if new.dtype == object else new > 1e-290
    changes = abs(new[present] - old[present]) / new[present]
    return max(each.mid() for each in changes) if new.dtype == object else changes.max()


def _log2(value: Any) -> float:
    if value == 0:
        return -math.inf
    return float(value.abs_upper().log() if hasattr(value, "mid") else np.log(value)) / math.log(2)
