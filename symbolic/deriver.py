"""What the derivations of all models share."""

from __future__ import annotations

import random
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import islice
from typing import Any, Generic, TypeVar

import sympy

from qderive.models.errors import ModelError, UnstableError, unstable
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, from_sympy
from qderive.models.formula.tree import Formula
from qderive.models.laws.base import Law
from qderive.models.laws.roles import as_time
from qderive.models.lazy import lazy
from qderive.models.numbers import sign, to_float
from qderive.models.results.solution import measure, no_customers
from qderive.models.sampling import draw_values, valid_draws
from qderive.models.spec import Spec, instantiate, parameters
from qderive.symbolic.continuous.times import TimeTransform
from qderive.symbolic.kernel.closed_forms import Sample
from qderive.symbolic.kernel.conditions import KernelProblem
from qderive.symbolic.kernel.engine import Resolution, require_few_unknowns, resolve
from qderive.symbolic.laws.distribution import Transform
from qderive.symbolic.steps import Step, is_short
from qderive.symbolic.values import Z, at_one, settled, value, values

Model = TypeVar("Model", bound=Spec)

_SAMPLES = 6
_WRITTEN_UNKNOWNS = 4


class Deriver(ABC, Generic[Model]):
    """One model on the transform road. Attributes marked ``@measure`` are its results."""

    parts: Sequence[Any] = ()
    main = "queue_length"  # the measure that the written derivation ends with
    letter = "X"  # and the name of its PGF
    has_kernel = True
    load: Any

    def __init__(self, model: Model) -> None:
        self.model = model

    @property
    @abstractmethod
    def problem(self) -> KernelProblem: ...

    @abstractmethod
    def opening_steps(self) -> list[Step]:
        """The derivation up to the kernel."""

    def named_functions(self) -> dict[str, Formula]:
        """The functions of z that its results name, for they have no closed form."""
        return {}

    def validate(self) -> None:
        if self.load is sympy.oo:
            raise unstable(float("inf"))
        load = from_sympy(self.load)
        if sign(1 - load) in (0, -1):
            raise unstable(to_float(load))
        positive = {each: sympy.Dummy(positive=True) for each in self.load.free_symbols}
        if (
            positive
            and sympy.expand(self.load.xreplace(positive) - 1, multinomial=False).is_nonnegative
        ):
            raise UnstableError(
                f"the load is {self.load}, which is at least 1 for all positive values"
            )

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self.problem.unknowns) if self.has_kernel else 0

    @lazy
    def resolution(self) -> Resolution:
        return resolve(self.problem, self.samples)

    def conditions(self) -> list[tuple[Expr, Expr]]:
        """The linear system, written out if it is small."""
        problem, zeros = self.problem, self.resolution.zeros
        if len(problem.unknowns) > _WRITTEN_UNKNOWNS or len(problem.numerators) > 1:
            return []
        sides = [
            tree.coefficient(problem.numerators[0], "z", _by_name(zero), order)
            for zero, multiplicity in zeros
            for order in range(multiplicity)
        ]
        pairs = [(side, sympy.S.Zero) for side in values(sides, times=problem.times) if side != 0]
        pairs.append((value(at_one(problem.pgf), times=problem.times), sympy.S.One))
        return pairs if all(is_short(side) for side, _ in pairs) else []

    def solved(self, formula: Formula) -> Transform:
        return Transform(self.resolution.apply(formula))

    def unknown_names(self, count: int) -> tuple[str, ...]:
        """p_0, p_1, ..., or another letter if the model has taken that one."""
        require_few_unknowns(count)
        taken = {name.partition("_")[0] for name in parameters(self.model) if "_" in name}
        letter = next(each for each in ("p", "q", "u", "v", "pp", "unknown") if each not in taken)
        return tuple(f"{letter}_{k}" for k in range(count))

    def samples(self) -> list[Sample]:
        """Values of the symbols at which the model is valid and stable."""

        def attempt(source: random.Random) -> Sample:
            sample = draw_values(parameters(self.model), source)
            type(self)(instantiate(self.model, sample, {})).validate()
            return sample

        if found := list(islice(valid_draws(attempt), _SAMPLES)):
            return found
        raise UnstableError(
            f"no values of the symbols were found that keep the load {self.load} below 1"
        )


def _by_name(zero: Expr) -> Formula:
    return tree.symbol(str(zero)) if hasattr(zero, "ball") else from_sympy(zero)


def mean_of(pgf: Formula) -> Formula:
    return settled(at_one(pgf, 1))


def per_customer(formula: Formula, rate: Formula) -> Formula:
    if sign(rate) == 0:
        raise no_customers()
    return formula / rate


class LawDeriver(Deriver[Law]):
    """A law by itself, for its transform and probabilities."""

    main, has_kernel = "law", False

    @property
    def problem(self) -> KernelProblem:
        raise ModelError("a law has no kernel")

    def opening_steps(self) -> list[Step]:
        return []

    def validate(self) -> None:
        pass

    @measure
    def law(self) -> Transform | TimeTransform:
        if self.model._is_on_counts():
            return Transform(self.model._pgf(Z))
        return TimeTransform(as_time(self.model)._lst(Z))


def pgf_symbol(name: str, argument: Expr = None) -> Expr:
    """``name(z)``, for the written equations."""
    return sympy.Function(name)(sympy.Symbol("z") if argument is None else argument)


def unknown_symbols(names: Sequence[str]) -> list[Formula]:
    return [tree.symbol(name) for name in names]
