"""Cyclic reduction (Bini and Meini) and logarithmic reduction (Latouche and Ramaswami).

Each step watches the chain at every other level, so the error squares. Without the shift
nothing is subtracted; with it the steps stay few as the load nears 1.
"""

from __future__ import annotations

import numpy as np

from qderive.models.errors import AccuracyError
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, PrecisionError
from qderive.numeric.chains.elimination import fundamental
from qderive.numeric.chains.first_passage.equation import Equation
from qderive.numeric.masses.core import require_room
from qderive.numeric.series import recursions
from qderive.numeric.series import terms as series

_MAX_TERMS = 1 << 14


def reduce_cyclically(equation: Equation, signed: bool) -> Array:
    """The nonzero columns of the solution. The ``signed`` form has the shift, if G is sought."""
    arithmetic = equation.arithmetic
    blocks = series.padded(arithmetic, equation.blocks, max(3, len(equation.blocks)))
    offset = arithmetic.zeros(equation.size, equation.size)
    if signed and equation.is_stochastic:
        offset[:, equation.columns] += 1 / arithmetic.number(len(equation.columns))
        blocks = _shifted(arithmetic, blocks, offset)
    name, reduce = ("logarithmic", _logarithmic) if len(blocks) == 3 else ("cyclic", _cyclic)
    arithmetic.record.used(f"{name}-reduction")
    return np.asarray((reduce(arithmetic, blocks, signed) + offset)[:, equation.columns])


def _shifted(arithmetic: Arithmetic, blocks: Array, offset: Array) -> Array:
    """Blocks whose solution is ``G - offset``, where the offset is stochastic of rank one."""
    later = series.tail_sums(arithmetic, blocks)
    later[0] = -blocks[0]
    return np.asarray(blocks + series.each_times(arithmetic, later, offset))


def _inverse(arithmetic: Arithmetic, stay: Array, exits: Array, signed: bool) -> Array:
    """``(I - stay)**-1``. Unless ``signed``, from the row sums ``exits``, with no subtraction."""
    if not signed:
        return fundamental(arithmetic, stay, exits)
    identity = arithmetic.eye(len(stay))
    return arithmetic.solve(identity - stay, identity)


def _logarithmic(arithmetic: Arithmetic, blocks: Array, signed: bool) -> Array:
    multiply = arithmetic.matmul
    down, stay, up = blocks
    passage, climb = arithmetic.zeros(*down.shape), None
    for _ in range(arithmetic.bits + 16):
        arithmetic.record.iterations += 1
        visits = _inverse(arithmetic, stay, (down + up).sum(axis=1), signed)
        down, up = multiply(visits, down), multiply(visits, up)
        gain = down if climb is None else multiply(climb, down)
        passage, climb = passage + gain, up if climb is None else multiply(climb, up)
        if _is_negligible(arithmetic, gain if signed else climb):
            return passage
        stay = multiply(down, up) + multiply(up, down)
        down, up = multiply(down, down), multiply(up, up)
    raise PrecisionError("logarithmic reduction does not converge; the load is too close to 1")


def _cyclic(arithmetic: Arithmetic, blocks: Array, signed: bool) -> Array:
    down, first = blocks[0], blocks[1:]  # `first` holds the moves from the lowest level kept
    for _ in range(arithmetic.bits + 16):
        arithmetic.record.iterations += 1
        even, odd = blocks[::2], blocks[1::2]
        through = _through_odd_levels(arithmetic, even, odd, signed)
        gain = _times(arithmetic, first[1::2], through)
        first = _added(arithmetic, first[::2], gain)
        blocks = _added(
            arithmetic, np.concatenate([odd[:1] * 0, odd]), _times(arithmetic, even, through)
        )
        if len(first) == 1 or (signed and _is_negligible(arithmetic, gain[0])):
            return arithmetic.matmul(_inverse(arithmetic, first[0], down.sum(axis=1), signed), down)
        blocks = series.padded(arithmetic, blocks, max(2, len(blocks)))
    raise PrecisionError("cyclic reduction does not converge; the load is too close to 1")


def _through_odd_levels(arithmetic: Arithmetic, even: Array, odd: Array, signed: bool) -> Array:
    """The series ``(I - odd(z))**-1 even(z)``, as far as its terms matter."""
    exits = even.sum(axis=(0, 2)) + odd[1:].sum(axis=(0, 2))
    visits = _inverse(arithmetic, odd[0], exits, signed)
    source = series.each_times(arithmetic, even.swapaxes(1, 2), visits.T)
    kernel = series.each_times(arithmetic, odd.swapaxes(1, 2), visits.T)
    count = 2 * len(even)
    while count <= _MAX_TERMS:
        require_room(arithmetic, 8 * count * visits.size)
        terms = recursions.renew(arithmetic, source, kernel, count).swapaxes(1, 2)
        if _is_negligible(arithmetic, terms[-len(odd) :]):
            return _cut(arithmetic, terms)
        count *= 2
    raise AccuracyError(f"cyclic reduction needs more than {_MAX_TERMS:,} terms in its series")


def _times(arithmetic: Arithmetic, left: Array, right: Array) -> Array:
    return series.product(arithmetic, left, right, len(left) + len(right) - 1)


def _added(arithmetic: Arithmetic, left: Array, right: Array) -> Array:
    count = max(len(left), len(right))
    total = series.padded(arithmetic, left, count) + series.padded(arithmetic, right, count)
    return _cut(arithmetic, total)


def _cut(arithmetic: Arithmetic, terms: Array) -> Array:
    matters = (abs(terms) > arithmetic.eps / 1024).any(axis=(1, 2))
    return terms[: max(np.flatnonzero(matters), default=0) + 1]


def _is_negligible(arithmetic: Arithmetic, values: Array) -> bool:
    return bool((abs(values) < arithmetic.eps / 1024).all())
