"""Keeping the promise of accuracy: which precision a value is computed at, and when to trust it.

A float64 value stands if its estimated error is small. Otherwise, and always with ``digits``,
the value is computed at rising precisions until two runs agree. Every truncation is tied to
the precision, so the second run also cuts later.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from flint import acb, arb

from qderive.models.errors import AccuracyError, QderiveError
from qderive.models.lazy import lazy
from qderive.models.precision import bits_for, power_of_two, working_precision
from qderive.models.results.solution import Info
from qderive.models.spec import Spec, scale_bits
from qderive.numeric.arithmetic import Float64, Multiprecision, PrecisionError
from qderive.numeric.chains.methods import Methods
from qderive.numeric.digits import with_digits
from qderive.numeric.solver import Solver

Task: TypeAlias = Callable[[Any], Any]  # from a solver to a number or an array

FLOAT_TARGET = 1e-10
FLOAT_LIMIT = 1e-8  # for chains too large to repeat in multiprecision
RESCUED_PHASES = 128
_ERROR_FACTOR = 4
_RUNGS = 6
# flint rounds toward zero, so the errors of a long sum add up instead of averaging out. These
# bits keep them below the tolerances of the iterations.
_SPARE_BITS = 8


class Runner:
    """Evaluates tasks on the solvers of one model, one solver for each precision."""

    def __init__(
        self,
        kind: type[Solver[Any]],
        model: Spec,
        digits: int | None,
        methods: Methods,
        progress: bool | None = None,
    ) -> None:
        self.kind, self.model, self.digits, self.methods = kind, model, digits, methods
        self.progress = progress
        self._solvers: dict[int, Solver[Any]] = {}
        self._latest = 53 if digits is None else next(self._precisions())
        self._error = 0.0
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kind, self.model, self.digits, self.methods, self.progress)

    def evaluate(self, task: Task) -> Any:
        """The task's value to the promised accuracy, as floats or mpmath numbers."""
        with self._lock:
            if self.digits is None and (quick := self._in_float64(task)) is not None:
                return quick[0]
            return self._confirmed(task)

    def inspect(self, task: Task) -> Any:
        """The task's result at the first precision that has one; for what is not a number."""
        with self._lock:
            first = [53] if self.digits is None else []
            for bits in [*first, *self._precisions()]:
                try:
                    return self._run(task, bits)
                except PrecisionError as error:
                    failure = error
                    self._require_small(bits, str(error))
            raise AccuracyError(str(failure))

    def info(self) -> Info:
        with self._lock:
            if not self._error:
                self.evaluate(lambda solver: (solver.prepare(), solver.arithmetic.number(1))[1])
            record = self._solver(self._latest).arithmetic.record
            kind = "float64" if self._latest == 53 else f"{self._latest} bits"
            method = f"{', '.join(record.methods) or 'closed form'} ({kind})"
            return Info(
                method,
                record.iterations,
                record.residual,
                record.truncation,
                self._error,
                record.bound,
            )

    @lazy
    def _scale_bits(self) -> int:
        return scale_bits(self.model)

    def _solver(self, bits: int) -> Solver[Any]:
        if bits not in self._solvers:
            arithmetic = Float64() if bits == 53 else Multiprecision(bits)
            arithmetic.record.scale_bits, arithmetic.record.progress = (
                self._scale_bits,
                self.progress,
            )
            self._solvers[bits] = self.kind(self.model, arithmetic, self.methods)
        return self._solvers[bits]

    def _precisions(self) -> Iterator[int]:
        first = bits_for(self.digits or 17) + 48
        yield first
        yield from (first + (32 << 2 * rung) for rung in range(_RUNGS - 2))
        yield 4 * first + 8192

    def _run(self, task: Task, bits: int) -> Any:
        """One attempt. A difference lost in the noise counts as 0 only at high precision."""
        solver = self._solver(bits)
        record = solver.arithmetic.record
        record.growth, record.amplification, record.cancelled = 0.0, 1.0, False
        record.tolerance = 0.0
        try:
            with np.errstate(all="ignore"):
                if bits == 53:
                    return task(solver)
                with working_precision(bits + _SPARE_BITS):
                    return task(solver)
        except QderiveError:
            if not self._doubts_zero(bits):
                raise
            return None
        finally:
            if self._doubts_zero(bits):
                self._forget(bits)
                raise PrecisionError("a difference cancels to 0 within the rounding error")

    def _forget(self, bits: int) -> None:
        """Drop what a rejected run has cached: a later task would take it for accurate."""
        record = self._solvers.pop(bits).arithmetic.record
        self._solver(bits).arithmetic.record = record

    def _doubts_zero(self, bits: int) -> bool:
        return self._solvers[bits].arithmetic.record.cancelled and (
            bits < next(self._precisions()) + min(256 + 2 * self._scale_bits, 8192)
        )

    def _in_float64(self, task: Task) -> tuple[Any] | None:
        try:
            value = np.asarray(self._run(task, 53))
        except PrecisionError as failure:
            self._require_small(53, str(failure))
            return None
        record = self._solvers[53].arithmetic.record
        rounding = max(Float64.eps, record.residual / 8)
        growth = (record.condition * rounding + record.growth * Float64.eps) * record.amplification
        error = _ERROR_FACTOR * (growth + 4 * Float64.eps)
        if value.dtype.kind == "i":
            return (value.item(),)
        if not (np.isfinite(value) | (np.isinf(value) & record.infinite)).all():
            error = np.inf
        is_rescued = record.phases <= RESCUED_PHASES and not record.float_only
        if not error <= (limit := FLOAT_TARGET if is_rescued else FLOAT_LIMIT):
            if record.condition * rounding * _ERROR_FACTOR < limit:  # or it rejects every task
                self._forget(53)
            self._require_small(53, f"float64 would leave a relative error of about {error:.0e}")
            return None
        self._error, self._latest = max(self._error, error), 53
        return (value.copy() if value.ndim else value.item(),)

    def _require_small(self, bits: int, reason: str) -> None:
        phases = self._solvers[bits].arithmetic.record.phases
        if self._solvers[bits].arithmetic.record.float_only:
            raise AccuracyError(f"{reason}, and this scipy.stats law allows no higher precision")
        if bits == 53 and phases > RESCUED_PHASES:
            raise AccuracyError(
                f"{reason}; with {phases} phases a higher precision is slow, so it is not "
                "tried unasked: pass digits=15"
            )

    def _confirmed(self, task: Task) -> Any:
        digits, earlier, reason = self.digits or 16, None, "successive precisions disagree"
        for bits in self._precisions():
            try:
                value = np.asarray(self._run(task, bits))
            except PrecisionError as error:
                reason = str(error)
                continue
            with working_precision(bits):
                if earlier is not None and _agree(
                    earlier,
                    value,
                    bits_for(digits) + 8,
                    self._solvers[bits].arithmetic.record.tolerance,
                ):
                    self._error, self._latest = max(self._error, 10.0 ** -min(digits, 300)), bits
                    return self._presented(value)
            earlier = value
        raise AccuracyError(f"{digits} digits cannot be confirmed, even at {bits} bits: {reason}")

    def _presented(self, value: Any) -> Any:
        if value.dtype.kind == "i":
            return value.item()
        if self.digits is not None:
            return np.frompyfunc(lambda ball: with_digits(ball, self.digits or 0), 1, 1)(value)
        result = value.astype(complex if any(isinstance(x, acb) for x in value.flat) else float)
        if any(
            ball.is_finite() and not np.isfinite(x)
            for ball, x in zip(value.flat, result.flat, strict=True)
        ):
            raise AccuracyError("the value is beyond the range of float64; pass digits=15")
        return result if result.ndim else result.item()

    def constant(self, value: int) -> Any:
        return float(value) if self.digits is None else with_digits(arb(value), self.digits)


def _agree(earlier: Any, later: Any, bits: int, allowed: float) -> bool:
    if later.dtype.kind == "i":
        return bool(earlier == later)
    tolerance = power_of_two(-bits)
    return all(
        old == new or abs(old.mid() - new.mid()) <= allowed + abs(new.mid()) * tolerance
        for old, new in zip(earlier.flat, later.flat, strict=True)
    )
