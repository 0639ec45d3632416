"""The result of ``derive``: the measures of a model, and the steps that lead to them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import sympy

from qderive.models.errors import UnsupportedError
from qderive.models.formula.bridge import Expr, to_sympy
from qderive.models.results.plots import plot_zeros
from qderive.models.results.solution import Solution
from qderive.symbolic import steps as written
from qderive.symbolic.deriver import Deriver, pgf_symbol
from qderive.symbolic.kernel.closed_forms import Zeros
from qderive.symbolic.steps import Step, is_short

_LISTED = 10
_DIGITS = 12


class Derivation(Solution):
    """A Solution in sympy expressions. It prints, and renders in a notebook, as its steps."""

    @property
    def _deriver(self) -> Deriver[Any]:
        deriver: Deriver[Any] = self._road.holder(())
        return deriver

    @property
    def kernel(self) -> Expr:
        """The denominator whose zeros fix the unknown constants."""
        return to_sympy(self._deriver.problem.kernel)

    @property
    def zeros(self) -> dict[Expr, int]:
        """The zeros of the kernel in the closed unit disk, each with its multiplicity."""
        return dict(self._deriver.resolution.zeros)

    @property
    def unknowns(self) -> dict[str, Expr]:
        """The value of each unknown constant, by name."""
        return dict(self._deriver.resolution.unknowns)

    @property
    def steps(self) -> tuple[Step, ...]:
        """The derivation, as steps with a ``title``, a ``text`` and ``equations``."""
        deriver = self._deriver
        kernel = [*_kernel_steps(deriver)] if deriver.has_kernel else []
        return (
            *deriver.opening_steps(),
            *kernel,
            *_closing_steps(deriver, getattr(self, deriver.main)),
        )

    def latex(self) -> str:
        """The derivation as LaTeX source, which needs amsmath."""
        return written.as_latex(self.steps)

    def plot_zeros(self, ax: Any = None) -> Any:
        """Plot the zeros in the unit disk, and return the axes."""
        return plot_zeros(self.zeros, ax)

    def __str__(self) -> str:
        return written.as_text(self.steps)

    def _repr_markdown_(self) -> str:
        return written.as_markdown(self.steps)


def _kernel_steps(deriver: Deriver[Any]) -> Iterator[Step]:
    problem, resolution = deriver.problem, deriver.resolution
    kernel, count = to_sympy(problem.kernel), sum(order for _, order in resolution.zeros)
    yield Step(
        "Kernel",
        f"By Rouché's theorem the kernel has {count} zero{'s' * (count > 1)} in the closed unit "
        "disk when the load is below 1.",
        [
            *([(pgf_symbol("K"), kernel)] if is_short(kernel) else []),
            (sympy.Symbol("rho"), deriver.load),
        ],
    )
    yield _zeros_step(resolution.zeros, resolution.reason)
    yield Step(
        "Linear system",
        "A PGF has no pole in the disk, so the numerator vanishes at each zero, to the order of "
        "that zero. The value 1 at z = 1 completes the system.",
        deriver.conditions(),
    )
    values = [(sympy.Symbol(name), _shown(each)) for name, each in resolution.unknowns.items()]
    short = [pair for pair in values[:_LISTED] if is_short(pair[1])]
    yield Step(
        "Unknowns", "" if len(short) == len(values) else "All of them are in .unknowns.", short
    )


def _zeros_step(zeros: Zeros, reason: str) -> Step:
    names = [zero if hasattr(zero, "ball") else None for zero, _ in zeros]
    taken = {str(name) for name in names}
    spare = (each for each in sympy.numbered_symbols("z_") if each.name not in taken)
    names = [next(spare) if name is None else name for name in names]
    notes = [f"They are {reason}."]
    notes += [
        f"{name} has multiplicity {k}." for name, (_, k) in zip(names, zeros, strict=True) if k > 1
    ]
    notes += ["All of them are in .zeros."] * (len(zeros) > _LISTED)
    pairs = [
        (name, _shown(zero))
        if zero.is_number or name != zero
        else (pgf_symbol("K", zero), sympy.S.Zero)
        for name, (zero, _) in zip(names, zeros[:_LISTED], strict=False)
    ]
    return Step("Zeros", " ".join(notes), pairs)


def _closing_steps(deriver: Deriver[Any], law: Any) -> Iterator[Step]:
    name, letter = deriver.main.replace("_", " "), sympy.Symbol(deriver.letter)
    wanted: list[tuple[Expr, Callable[[], Expr]]] = [
        (pgf_symbol(deriver.letter), lambda: law.pgf(sympy.Symbol("z"))),
        (sympy.Function("E")(letter), lambda: _shown(law.mean())),
        (sympy.Function("Var")(letter), lambda: _shown(law.var())),
    ]
    results = []
    for symbol, find in wanted:
        with suppress(UnsupportedError):  # the page shows what this road has
            results.append((symbol, find()))
    short = [pair for pair in results if is_short(pair[1])]
    longer = (
        "" if len(short) == len(results) else f" What is too long to print is in .{deriver.main}."
    )
    yield Step("Result", f"The PGF, mean and variance of the {name}.{longer}", short)


def _shown(value: Expr) -> Expr:
    """A number in digits if its exact form would tell the reader nothing."""
    opaque = any(hasattr(part, "ball") for part in sympy.preorder_traversal(value))
    return value.evalf(_DIGITS) if value.is_number and (opaque or len(str(value)) > 60) else value
