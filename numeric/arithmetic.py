"""The two arithmetics that every algorithm of this road is written over.

Both work on numpy arrays: of float64, or of flint numbers as objects. flint's numbers are
balls, but only their midpoints count here, so products drop the radii before they can grow.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb, arb_mat, arb_poly

from qderive.models import matrices
from qderive.models.errors import AccuracyError
from qderive.models.formula.certify import certified
from qderive.models.formula.tree import Operand, plain
from qderive.models.matrices import Array
from qderive.models.numbers import to_float
from qderive.models.precision import Ball, fraction_ball, power_of_two

_NOISE = 1 << 12  # a difference below this many rounding errors cannot be told from 0


class PrecisionError(AccuracyError):
    """This precision is too low for the model; a higher one may do."""


@dataclass
class Record:
    """What a run did, and how far rounding errors can have grown in it."""

    methods: list[str] = field(default_factory=list)
    iterations: int = 0
    residual: float = 0.0
    truncation: int | None = None
    phases: int = 1
    scale_bits: int = 0  # how finely the parameters of the model are tuned
    least_bits: int = 0  # that the value being computed asks for
    condition: float = 1.0  # of the solved model, in rounding errors
    drift: float = 1.0  # the rounding errors that each term of a table adds to the one before
    growth: float = 0.0  # added to the condition by the value being computed
    amplification: float = 1.0  # by cancellation in the value being computed
    tolerance: float = 0.0  # an absolute error that the value being computed may have
    bound: float | None = None  # on the mass that a truncation leaves out
    infinite: bool = False  # the value being computed may truly be infinite
    float_only: bool = False  # an input is known to float64 only
    progress: bool | None = None
    cancelled: bool = False  # a difference was lost in the noise, and taken as 0

    def used(self, method: str) -> None:
        if method not in self.methods:
            self.methods.append(method)

    def cut_at(self, length: int) -> None:
        self.truncation = max(self.truncation or 0, length)

    def conditioned(self, condition: Any) -> None:
        self.condition = max(self.condition, float(condition))

    def grew(self, growth: Any) -> None:
        self.growth = max(self.growth, float(growth))

    def amplified(self, factor: Any) -> None:
        self.amplification = max(self.amplification, float(factor))


class Arithmetic(ABC):
    """One run's number type, with the record of that run."""

    bits: int
    eps: Any
    dtype: Any

    def __init__(self) -> None:
        self.record = Record()

    @abstractmethod
    def number(self, value: Operand) -> Any: ...

    @abstractmethod
    def array(self, matrix: Array) -> Array:
        """A model's matrix in this arithmetic."""

    @abstractmethod
    def rounded(self, values: Any) -> Array:
        """An array from a list of real balls, or from floats."""

    @abstractmethod
    def complex(self, real: Any, imaginary: Any) -> Any: ...

    @abstractmethod
    def zeros(self, *shape: int) -> Array: ...

    @abstractmethod
    def matmul(self, left: Array, right: Array) -> Array: ...

    @abstractmethod
    def solve(self, matrix: Array, right: Array) -> Array: ...

    @abstractmethod
    def convolve(self, left: Array, right: Array, count: int) -> Array:
        """The product of two polynomials, to at most ``count`` terms."""

    @abstractmethod
    def exp(self, value: Any) -> Any: ...

    @abstractmethod
    def log(self, value: Any) -> Any: ...

    def multiplier(self, right: Array) -> Callable[[Array], Array]:
        """Multiplication by one matrix from the right, prepared for many calls."""
        return lambda left: left @ right

    def settled(self, values: Any) -> Any:
        """The values without their radii; call it on what a loop feeds back."""
        return values

    def infinity(self) -> Any:
        self.record.infinite = True
        return self.rounded([math.inf])[0]

    def ones(self, *shape: int) -> Array:
        return self.zeros(*shape) + 1

    def eye(self, size: int) -> Array:
        identity = self.zeros(size, size)
        np.fill_diagonal(identity, self.number(1))
        return identity

    def difference(self, larger: Any, smaller: Any) -> Any:
        """A subtraction, with the digits that it loses put on record."""
        if self.record.infinite and math.isinf(float(larger)):
            return larger
        gap, scale = self.settled(larger - smaller), abs(larger) + abs(smaller)
        if scale == 0:
            return gap
        if abs(gap) < _NOISE * self.record.condition * self.eps * scale:
            self.record.cancelled = True
            return gap * 0
        self.record.amplified(min(float(scale / abs(gap)), 1e300))
        return gap

    def subtracted(self, left: Array, right: Array) -> Array:
        """``left - right`` with signs. Its loss of digits adds to that of its terms."""
        gap, scale = left - right, (abs(left) + abs(right)).sum()
        if scale > 0:
            size = self.settled(abs(gap).sum() + scale * self.eps)
            self.record.amplification *= min(float(scale / size), 1e100)
        return np.asarray(gap)


class Float64(Arithmetic):
    bits, eps, dtype = 53, 2.0**-53, np.float64

    def number(self, value: Operand) -> Any:
        return np.float64(to_float(value))

    def array(self, matrix: Array) -> Array:
        return matrices.floats(matrix)

    def rounded(self, values: Any) -> Array:
        return np.asarray(values, dtype=float)

    def complex(self, real: Any, imaginary: Any) -> Any:
        return np.complex128(real, imaginary)

    def zeros(self, *shape: int) -> Array:
        return np.zeros(shape)

    def matmul(self, left: Array, right: Array) -> Array:
        product: Array = left @ right
        return product

    def solve(self, matrix: Array, right: Array) -> Array:
        try:
            return np.linalg.solve(matrix, right)
        except np.linalg.LinAlgError:
            raise PrecisionError("a linear system is singular in float64") from None

    def convolve(self, left: Array, right: Array, count: int) -> Array:
        return np.convolve(left, right)[:count]

    def exp(self, value: Any) -> Any:
        return np.exp(value)

    def log(self, value: Any) -> Any:
        return np.log(value)


class Multiprecision(Arithmetic):
    """Needs ``working_precision(bits)`` around every use."""

    dtype = object

    def __init__(self, bits: int) -> None:
        super().__init__()
        self.bits, self.eps = bits, power_of_two(-bits)

    def number(self, value: Operand) -> Ball:
        value = plain(value)
        if isinstance(value, Fraction):
            return fraction_ball(value).mid()
        return (+certified([value], self.bits)[0].real).mid()

    def array(self, matrix: Array) -> Array:
        return np.asarray(np.frompyfunc(self.number, 1, 1)(matrices.exact(matrix)))

    def rounded(self, values: Any) -> Array:
        return np.asarray(_TO_BALL(np.asarray(values, dtype=object)))

    def complex(self, real: Any, imaginary: Any) -> Ball:
        return acb(real, imaginary)

    def zeros(self, *shape: int) -> Array:
        return np.full(shape, arb(0), dtype=object)

    def matmul(self, left: Array, right: Array) -> Array:
        if 0 in (*left.shape, *right.shape):
            return self.zeros(len(left), right.shape[1])
        return _from_flint(_to_flint(left) * _to_flint(right))

    def multiplier(self, right: Array) -> Callable[[Array], Array]:
        prepared = _to_flint(right)
        return lambda left: _from_flint(_to_flint(left) * prepared)

    def solve(self, matrix: Array, right: Array) -> Array:
        system, sides = _to_flint(matrix), _to_flint(right)
        if isinstance(sides, acb_mat) or isinstance(system, acb_mat):
            system, sides = acb_mat(system), acb_mat(sides)
        try:
            return _from_flint(system.solve(sides, algorithm="approx"))
        except ZeroDivisionError:
            raise PrecisionError("a linear system is singular") from None

    def convolve(self, left: Array, right: Array, count: int) -> Array:
        terms = (arb_poly(left.tolist()) * arb_poly(right.tolist())).truncate(count).coeffs()
        product = self.zeros(min(len(left) + len(right) - 1, count))
        product[: len(terms)] = np.fromiter(map(arb.mid, terms), object, len(terms))
        return product

    def exp(self, value: Any) -> Any:
        return np.exp(value)

    def log(self, value: Any) -> Any:
        return np.log(value)

    def settled(self, values: Any) -> Any:
        return _MIDPOINT(values)


_ZERO = arb(0)  # compares faster than the int
_MIDPOINT = np.frompyfunc(lambda ball: ball.mid(), 1, 1)
_TO_BALL = np.frompyfunc(lambda value: (+arb(value)).mid(), 1, 1)


def _to_flint(matrix: Array) -> Any:
    entries = matrix.ravel().tolist()
    try:
        return arb_mat(*matrix.shape, entries).mid()
    except TypeError:
        return acb_mat(*matrix.shape, entries).mid()


def _from_flint(matrix: Any) -> Array:
    shape = matrix.nrows(), matrix.ncols()
    return np.fromiter(matrix.mid().entries(), object, shape[0] * shape[1]).reshape(shape)


def nonzero(values: Array) -> Array:
    """A Boolean mask. For balls ``!=`` is not the opposite of ``==``."""
    return np.asarray(~(values == _ZERO)) if values.dtype == object else values.astype(bool)


def as_floats(values: Any) -> Array:
    return np.asarray(values, dtype=float)


def log2(value: Any) -> float:
    """The logarithm of a size that a float may not hold."""
    if value == 0:
        return -math.inf
    return float(value.abs_upper().log() if hasattr(value, "mid") else np.log(value)) / math.log(2)


def log_sizes(values: Array, of_zero: float = 0.0) -> Array:
    """``log2`` of each entry's size, and ``of_zero`` for an entry that is 0."""
    sizes, present = abs(as_floats(values)), nonzero(values)
    logs = np.log2(sizes, out=np.full(sizes.shape, of_zero), where=sizes > 0)
    beyond = present & ~((sizes > 1e-300) & (sizes < math.inf))
    logs[beyond] = [log2(each) for each in values[beyond]]
    return np.asarray(logs)
