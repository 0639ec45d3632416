"""The kernel method: from a PGF that is linear in unknown constants to their values."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass

from qderive.models.errors import AccuracyError, UnsupportedError
from qderive.models.formula.bridge import Expr, from_sympy
from qderive.models.formula.tree import Formula
from qderive.models.numbers import is_symbolic
from qderive.models.precision import working_precision
from qderive.symbolic.kernel import closed_forms
from qderive.symbolic.kernel.closed_forms import Sample, Zeros
from qderive.symbolic.kernel.conditions import KernelProblem, Unknown, system
from qderive.symbolic.kernel.zeros import ScaledZero, Zero, disk_zeros

MAX_UNKNOWNS = 1000
MAX_NAMED_ZEROS = 5  # with symbols, the unknowns are ratios of determinants of this order
_SAMPLED_ZEROS = 16  # among more, too few have a closed form to come under that limit
_EXACT_UNKNOWNS = 12
_EXACT_RADICALS = 2

Sampler = Callable[[], list[Sample]]


@dataclass(frozen=True)
class Resolution:
    zeros: Zeros
    reason: str  # how the zeros were found
    unknowns: dict[str, Expr]

    def apply(self, formula: Formula) -> Formula:
        """The formula with the unknowns filled in."""
        return formula.substitute({name: from_sympy(each) for name, each in self.unknowns.items()})


def require_few_unknowns(count: int) -> None:
    if count > MAX_UNKNOWNS:
        raise UnsupportedError(
            f"this needs {count:,} unknowns, and the limit is {MAX_UNKNOWNS:,}; use solve"
        )


def resolve(problem: KernelProblem, sampler: Sampler, scale: Expr | None = None) -> Resolution:
    """Solve a kernel problem. The sampler gives valid values of its symbols, when asked.

    If the kernel is a function of ``s = scale * (1 - z)``, zeros that need a name get it in s.
    """
    require_few_unknowns(len(problem.unknowns))
    zeros, reason = locate(problem.kernel, problem.count, sampler, times=problem.times)
    if scale is not None and any(isinstance(zero, Zero) for zero, _ in zeros):
        zeros = [(ScaledZero.written(x, scale) if isinstance(x, Zero) else x, k) for x, k in zeros]
        reason += "; the names are those of the zeros in s"
    symbols = problem.pgf.symbols - {"z", *problem.unknowns}
    if symbols or problem.pgf.functions or _is_small(zeros):
        _require_few_named(zeros)
        values = closed_forms.exact_unknowns(problem, zeros)
    else:
        with working_precision(128):
            system(problem).values()
        values = [Unknown(name, (problem, k)) for k, name in enumerate(problem.unknowns)]
    return Resolution(zeros, reason, dict(zip(problem.unknowns, values, strict=True)))


def locate(
    kernel: Formula,
    count: int | None,
    sampler: Sampler,
    letter: str = "z",
    times: Collection[str] = (),
) -> tuple[Zeros, str]:
    """The zeros in the closed unit disk with their multiplicities, and how they were found."""
    if not (kernel.symbols - {"z"} or kernel.functions):
        found = disk_zeros(kernel, count)
        zeros = found.named(letter)
        if count not in (None, total := sum(multiplicity for _, multiplicity in zeros)):
            raise AccuracyError(f"the kernel has {total} zeros in the disk, not {count}; use solve")
        return zeros, found.reason
    zeros = closed_forms.integer_zeros(kernel, times)
    if sum(multiplicity for _, multiplicity in zeros) == count:
        return zeros, "read off the kernel"
    if count is not None and (others := count - sum(k for _, k in zeros)) > _SAMPLED_ZEROS:
        raise _too_many_named(others)
    if not kernel.functions:
        more, count = closed_forms.sampled_zeros(kernel, count, sampler())
        zeros += more
    assert count is not None
    reason = "in closed form where they have one, and otherwise named and taken to be distinct"
    return closed_forms.with_named_zeros(kernel, zeros, count, letter), reason


def _is_small(zeros: Zeros) -> bool:
    """Whether the unknowns have a closed form that is worth reading."""
    irrational = [zero for zero, _ in zeros if not zero.is_Rational]
    return (
        sum(multiplicity for _, multiplicity in zeros) <= (4 if irrational else _EXACT_UNKNOWNS)
        and len(irrational) <= _EXACT_RADICALS
        and not any(hasattr(zero, "ball") for zero in irrational)
    )


def _require_few_named(zeros: Zeros) -> None:
    named = sum(is_symbolic(from_sympy(zero)) or hasattr(zero, "ball") for zero, _ in zeros)
    if named > MAX_NAMED_ZEROS:
        raise _too_many_named(named)


def _too_many_named(count: int) -> UnsupportedError:
    return UnsupportedError(
        f"with symbols, the result would be a determinant in {count} zeros, and the limit "
        f"is {MAX_NAMED_ZEROS}; give the parameters and laws as numbers"
    )
