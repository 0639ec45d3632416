"""The linear conditions on the unknown constants of a PGF, and their solution in balls."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from flint import acb, arb_mat

from qderive.models.errors import AccuracyError, FormulaError
from qderive.models.formula.calculus import linear_parts
from qderive.models.formula.rings import Program, Ring, balls, is_zero_ball
from qderive.models.formula.series import ZeroDivisorError
from qderive.models.formula.tree import Formula
from qderive.models.lazy import lazy
from qderive.models.precision import MAX_BITS, Ball, current_bits, power_of_two, working_precision
from qderive.symbolic.constants import Constant
from qderive.symbolic.kernel.zeros import disk_zeros


@dataclass(frozen=True)
class KernelProblem:
    """Find the unknowns for which ``pgf`` is 1 at z = 1 and each ``numerator / kernel`` is
    analytic in the closed disk. ``count`` is the number of zeros there, if theory gives it.
    ``times`` names the unspecified functions that are LSTs.
    """

    pgf: Formula
    kernel: Formula
    numerators: tuple[Formula, ...]
    unknowns: tuple[str, ...]
    count: int | None = None
    times: frozenset[str] = frozenset()

    def substitute(self, values: dict[str, Any]) -> KernelProblem:
        pgf, kernel, *numerators = (
            each.substitute(values) for each in (self.pgf, self.kernel, *self.numerators)
        )
        return KernelProblem(pgf, kernel, tuple(numerators), self.unknowns, self.count, self.times)

    def __reduce__(self) -> tuple[Any, ...]:
        formulas = self.pgf, self.kernel, self.numerators
        return type(self), (*formulas, self.unknowns, self.count, self.times)

    @lazy
    def _programs(self) -> list[Program]:
        return [Program(linear_parts(each, self.unknowns)) for each in (self.pgf, *self.numerators)]

    def rows(self, ring: Ring, zero: Any, multiplicity: int) -> list[list[Any]]:
        """What one zero demands: rows of coefficients, the constant term last, that sum to 0."""
        rows = []
        for program in self._programs[1:]:
            if multiplicity == 1 and _is_regular(row := _try(program, ring, zero)):
                rows.append(row)
            else:
                series = program.expand(ring, "z", zero, multiplicity)
                rows += [[part[order] for part in series] for order in range(multiplicity)]
        return rows

    def normalization(self, ring: Ring) -> list[Any]:
        row = [part[0] for part in self._programs[0].expand(ring, "z", ring.one, 1)]
        return [*row[:-1], row[-1] - ring.one]


def _try(program: Program, ring: Ring, point: Any) -> list[Any]:
    try:
        return program.run(ring, {"z": point})
    except FormulaError:  # 0/0, which the series resolves
        return []


def _is_regular(row: list[Any]) -> bool:
    return bool(row) and all(not isinstance(entry, acb) or entry.is_finite() for entry in row)


class UndeterminedError(FormulaError):
    """The conditions leave some of the unknowns free."""


def undetermined() -> UndeterminedError:
    return UndeterminedError(
        "the unknowns are not determined by the zeros of the denominator in the unit disk and "
        "the value 1 at z = 1"
    )


def inconsistent() -> FormulaError:
    return FormulaError(
        "no values of the unknowns cancel every zero of the denominator in the unit disk and "
        "give the value 1 at z = 1; check the formula, and that the load is below 1"
    )


class _System:
    """Solves a problem without symbols, at whatever precision its conditioning demands."""

    def __init__(self, problem: KernelProblem) -> None:
        self.problem = problem
        self.zeros = disk_zeros(problem.kernel, problem.count)
        self._values: list[Ball] = []
        self._accuracy = 0
        # In bits, and a guess until the first solution.
        self._lost = 32 + 3 * len(problem.unknowns) + min(problem.kernel.literal_bits, 4096)

    def values(self) -> list[Ball]:
        """The unknowns, with absolute errors below the working precision."""
        wanted = current_bits()
        while self._accuracy < wanted:
            if self._lost > 8 * wanted + self._most_lost:
                raise self._failure()
            bits = wanted + self._lost
            with working_precision(bits):
                values = self._solved()
            accuracy = min((min(-_exponent(each.rad()), bits) for each in values), default=0)
            if accuracy > self._accuracy:
                self._values, self._accuracy = [acb(value) for value in values], accuracy
            if accuracy < wanted:
                self._lost = 2 * self._lost if accuracy <= 0 else bits - accuracy + 64
        return self._values

    @property
    def _most_lost(self) -> int:
        """Beyond this loss of bits the system is taken to be singular."""
        size, literal = len(self.problem.unknowns), self.problem.pgf.literal_bits
        return (2048 + size * (128 + 4 * literal)) * (2 if self.problem.count else 1)

    def _failure(self) -> Exception:
        if self.problem.count:
            return AccuracyError("the system for the unknowns is singular or nearly so; use solve")
        return undetermined()

    def _solved(self) -> list[Ball]:
        try:
            rows = self._real_rows()
        except ZeroDivisorError:  # at this precision
            return []
        if len(rows) < len(self.problem.unknowns):
            return []
        matrix, sides = arb_mat([row[:-1] for row in rows]), arb_mat([[-row[-1]] for row in rows])
        try:
            if matrix.nrows() == matrix.ncols():
                return list(matrix.solve(sides, algorithm="precond").entries())
            transposed = matrix.transpose()
            solution = (transposed * matrix).solve(transposed * sides, algorithm="precond")
        except ZeroDivisionError:
            return []
        if not all(gap.contains(0) for gap in (matrix * solution - sides).entries()):
            raise inconsistent()
        return list(solution.entries())

    def _real_rows(self) -> list[list[Ball]]:
        """Conjugate zeros give the same real conditions, so the lower half is skipped."""
        ring, problem = balls(), self.problem
        rows = [problem.normalization(ring)]
        for zero, found in zip(self.zeros.balls(), self.zeros.found, strict=True):
            if not zero.imag < 0:
                rows += problem.rows(ring, zero, found.multiplicity)
        parts = [
            [getattr(entry, side) for entry in row] for row in rows for side in ("real", "imag")
        ]
        return [_scaled(row) for row in parts if not all(map(is_zero_ball, row))]


def _scaled(row: list[Ball]) -> list[Ball]:
    scale = power_of_two(-_exponent(max(entry.abs_upper() for entry in row)))
    return [entry * scale for entry in row]


def _exponent(size: Ball) -> int:
    """The k with ``2**(k - 1) <= size < 2**k``."""
    if size == 0 or not size.is_finite():
        return -MAX_BITS if size == 0 else MAX_BITS
    mantissa, exponent = size.man_exp()
    return int(exponent + mantissa.bit_length())


@lru_cache(maxsize=64)
def system(problem: KernelProblem) -> _System:
    return _System(problem)


class Unknown(Constant):
    """One of the constants that a kernel problem fixes."""

    def ball(self) -> Ball:
        problem, index = self.data
        return system(problem).values()[index]

    @property
    def literal_bits(self) -> int:
        return int(self.data[0].pgf.literal_bits)
