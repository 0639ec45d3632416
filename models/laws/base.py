"""What every law offers, and the laws that combine others."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.tree import Formula, Number, Operand
from qderive.models.laws.atoms import convolved_atoms, merged_atoms
from qderive.models.laws.phases import Phases
from qderive.models.limits import MAX_PHASES, listed
from qderive.models.matrices import as_list
from qderive.models.moments import raw_from_factorial
from qderive.models.numbers import (
    NumberLike,
    at_least,
    exact_result,
    is_symbolic,
    probability,
    sign,
    unit_sum,
)
from qderive.models.results.arguments import checked_order
from qderive.models.spec import Spec, argument_text, parts

LawLike: TypeAlias = Any  # a Law, a frozen scipy.stats law, or a number for a constant


class Law(Spec, ABC):
    """A probability law. ``a + b`` is the law of an independent sum.

    Its moments are exact: a ``Fraction``, or a sympy expression. For its probabilities,
    pass it to ``solve`` or ``derive``.
    """

    def mean(self) -> Any:
        """The mean."""
        return self.moment(1)

    def var(self) -> Any:
        """The variance."""
        if self._moment_limit() <= 2:
            return math.inf
        return exact_result(self._moment(2) - self._moment(1) ** 2)

    def moment(self, order: int) -> Any:
        """The raw moment ``E[X**order]``."""
        order = checked_order(order)
        return math.inf if order >= self._moment_limit() else exact_result(self._moment(order))

    def __add__(self, other: LawLike) -> Law:
        return Sum([self, other])

    def __radd__(self, other: LawLike) -> Law:
        return Sum([other, self])

    @abstractmethod
    def _moment(self, order: int) -> Operand: ...

    @abstractmethod
    def _pgf(self, z: Formula) -> Formula: ...

    def _lst(self, s: Formula) -> Formula:
        return self._pgf(tree.exp(-s))

    def _phases(self) -> Phases | None:
        """The representation as a phase-type time, if there is one."""
        is_zero = self._is_on_counts() and sign(self._moment(1)) == 0
        return Phases.none() if is_zero else None

    def _is_on_counts(self) -> bool:
        return True

    def _moment_limit(self) -> float:
        """Moments exist below this order."""
        inner = (part for part in parts(self) if part is not self and isinstance(part, Law))
        return min((law._moment_limit() for law in inner), default=math.inf)

    def _chance_of_zero(self) -> Operand:
        """Of a law on counts."""
        return tree.coefficient(self._pgf(tree.symbol("z")), "z", 0, 0)

    def _atoms(self) -> dict[Number, Number] | None:
        """The values and their probabilities, if there are finitely many."""
        return None


class CountLaw(Law):
    """A law on 0, 1, 2, ... whose factorial moments are the simple ones."""

    def _moment(self, order: int) -> Operand:
        moments = [self._factorial_moment(k) for k in range(order + 1)]
        result: Operand = raw_from_factorial(moments)
        return result

    @abstractmethod
    def _factorial_moment(self, order: int) -> Operand: ...


class _AtomicLaw(Law):
    _pairs: tuple[tuple[Number, Number], ...]

    def _moment(self, order: int) -> Operand:
        return tree.add(mass * value**order for value, mass in self._pairs)

    def _pgf(self, z: Formula) -> Formula:
        return tree.add(mass * z**value for value, mass in self._pairs)

    def _lst(self, s: Formula) -> Formula:
        return tree.add(mass * tree.exp(-value * s) for value, mass in self._pairs)

    def _is_on_counts(self) -> bool:
        values = [tree.lift(value) for value, _ in self._pairs]
        return all(is_symbolic(value) or value.whole_number is not None for value in values)

    def _chance_of_zero(self) -> Operand:
        if any(is_symbolic(value) for value, _ in self._pairs):
            return super()._chance_of_zero()
        return tree.add(mass for value, mass in self._pairs if value == 0)

    def _atoms(self) -> dict[Number, Number]:
        return merged_atoms(self._pairs)


class Deterministic(_AtomicLaw):
    """A constant. A plain number means the same wherever a law is expected.

    >>> Deterministic(3).mean()
    Fraction(3, 1)
    """

    value: Number

    def __init__(self, value: NumberLike) -> None:
        value = at_least(value, 0, "value")
        self._freeze({"value": value}, _pairs=((value, Fraction(1)),))

    def __repr__(self) -> str:
        return f"Deterministic({argument_text(self.value)})"


class Finite(_AtomicLaw):
    """Finitely many values, given as ``{value: probability}``.

    ``normalize=True`` rescales probabilities that do not sum to 1.

    >>> Finite({1: "3/4", 3: "1/4"}).mean()
    Fraction(3, 2)
    """

    def __init__(self, probs: Mapping[NumberLike, NumberLike], normalize: bool = False) -> None:
        items = probs.items() if isinstance(probs, Mapping) else probs
        values, masses = _columns(items, "probs", "{value: probability}")
        masses = _weights(masses, normalize)
        pairs = tuple(zip((at_least(each, 0, "a value") for each in values), masses, strict=True))
        self._freeze({"probs": pairs}, _pairs=tuple(pair for pair in pairs if pair[1] != 0))

    def __repr__(self) -> str:
        items = [f"{argument_text(value)}: {argument_text(mass)}" for value, mass in self._pairs]
        return f"Finite({{{', '.join(items)}}})" if len(items) <= 12 else super().__repr__()


class Mixture(Law):
    """One of several laws, chosen at random: ``[(probability, law), ...]``.

    >>> Mixture([("1/2", 1), ("1/2", 3)]).var()
    Fraction(1, 1)
    """

    components: tuple[tuple[Number, Law], ...]

    def __init__(self, components: Any, normalize: bool = False) -> None:
        weights, laws = _columns(components, "components", "[(probability, law), ...]")
        laws = [as_law(law, f"components[{k}]") for k, law in enumerate(laws)]
        pairs = zip(_weights(weights, normalize), laws, strict=True)
        # A law that is never chosen must not lend the mixture its tail. A constant has none.
        kept = ((p, law) for p, law in pairs if p != 0 or isinstance(law, Deterministic))
        self._freeze({"components": tuple(kept)})

    def _moment(self, order: int) -> Operand:
        return tree.add(weight * law._moment(order) for weight, law in self.components)

    def _pgf(self, z: Formula) -> Formula:
        return tree.add(weight * law._pgf(z) for weight, law in self.components)

    def _lst(self, s: Formula) -> Formula:
        return tree.add(weight * law._lst(s) for weight, law in self.components)

    def _phases(self) -> Phases | None:
        weights, laws = zip(*self.components, strict=True)
        forms = _phases_of_all(laws)
        return Phases.mixed(list(zip(weights, forms, strict=True))) if forms else None

    def _is_on_counts(self) -> bool:
        return all(law._is_on_counts() for _, law in self.components)

    def _chance_of_zero(self) -> Operand:
        return tree.add(weight * law._chance_of_zero() for weight, law in self.components)

    def _atoms(self) -> dict[Number, Number] | None:
        pairs = []
        for weight, law in self.components:
            if (atoms := law._atoms()) is None:
                return None
            pairs += [(value, weight * mass) for value, mass in atoms.items()]
        return merged_atoms(pairs)


class Sum(Law):
    """The sum of independent terms, as made by ``a + b``."""

    terms: tuple[Law, ...]

    def __init__(self, terms: Any) -> None:
        laws = [as_law(term, "a term of the sum") for term in as_list(terms, "terms", "laws")]
        flat = (each for law in laws for each in (law.terms if isinstance(law, Sum) else [law]))
        self._freeze({"terms": tuple(flat)})

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))

    def _moment(self, order: int) -> Operand:
        moments: list[Operand] = [int(k == 0) for k in range(order + 1)]
        for law in self.terms:
            own = [law._moment(k) for k in range(order + 1)]
            moments = [
                tree.add(math.comb(n, k) * moments[k] * own[n - k] for k in range(n + 1))
                for n in range(order + 1)
            ]
        return moments[order]

    def _pgf(self, z: Formula) -> Formula:
        return tree.multiply(law._pgf(z) for law in self.terms)

    def _lst(self, s: Formula) -> Formula:
        return tree.multiply(law._lst(s) for law in self.terms)

    def _phases(self) -> Phases | None:
        forms = _phases_of_all(self.terms)
        return reduce(Phases.then, forms) if forms else None

    def _is_on_counts(self) -> bool:
        return all(law._is_on_counts() for law in self.terms)

    def _chance_of_zero(self) -> Operand:
        return tree.multiply(law._chance_of_zero() for law in self.terms)

    def _atoms(self) -> dict[Number, Number] | None:
        total: dict[Number, Number] = {Fraction(0): Fraction(1)}
        for law in self.terms:
            if (atoms := law._atoms()) is None:
                return None
            total = convolved_atoms(total, atoms)
        return total


class General(CountLaw):
    """An unspecified law, for ``derive`` and ``check``: ``General("A")`` has the PGF A(z).

    As a service time in continuous time, ``General("B")`` has the Laplace-Stieltjes transform
    B(s), so its mean is -B'(0), and it is never 0.

    >>> General("A").mean()
    A'(1)
    """

    name: str

    def __init__(self, name: str) -> None:
        from qderive.models.formula.grammar import parse

        try:
            formula = parse(name) if isinstance(name, str) else None
        except ValueError:
            formula = None
        if formula is None or formula.operation != "symbol" or formula.label == "z":
            raise ModelError(f"name must be a name such as 'A' or 'B_1' (not z), not {name!r}")
        self._freeze({"name": formula.label})

    def _factorial_moment(self, order: int) -> Operand:
        return tree.call(self.name, 1, order)

    def _pgf(self, z: Formula) -> Formula:
        return tree.call(self.name, z)


def general_laws(spec: Spec) -> dict[str, General]:
    return {part.name: part for part in parts(spec) if isinstance(part, General)}


def as_law(value: LawLike, name: str) -> Law:
    if isinstance(value, Law):
        return value
    if isinstance(value, type | Spec | Mapping | list | tuple):
        advice = "; write Finite({value: probability})" if isinstance(value, Mapping) else ""
        raise ModelError(f"{name} must be a law or a number, not a {type(value).__name__}{advice}")
    if hasattr(value, "rvs"):
        from qderive.models.laws.from_scipy import law_from_scipy

        return law_from_scipy(value, name)
    return Deterministic(at_least(value, 0, name))


def as_count_law(value: LawLike, name: str, least: int = 0) -> Law:
    """A law on the whole numbers from ``least``, which is 0 or 1."""
    law = as_law(value, name)
    if not law._is_on_counts():
        raise ModelError(f"{name} must take whole-number values, and {law} does not")
    if least and sign(law._chance_of_zero()) == 1:
        raise ModelError(
            f"{name} must be at least 1, but {law} can be 0; add 1 to it, or use start=1"
        )
    return law


def positive_phases(law: Law, name: str) -> Phases:
    if (form := law._phases()) is None or sign(form.zero_mass) != 0:
        raise UnsupportedError(
            f"{name} must be phase-type, of at most {MAX_PHASES:,} phases, and never 0, and {law} "
            "is not; PhaseType.fit(mean, scv) matches two moments"
        )
    return form


def _phases_of_all(laws: Sequence[Law]) -> list[Phases]:
    """Empty if one has no such form, or if together they are too large, as a gamma law can be."""
    forms, size = [], 0
    for law in laws:
        if (form := law._phases()) is None or (size := size + len(form.start)) > MAX_PHASES:
            return []
        forms.append(form)
    return forms


def _columns(pairs: Any, name: str, form: str) -> tuple[Any, Any]:
    items = listed(pairs, name) if isinstance(pairs, Iterable) else ()
    try:
        first, second = zip(*items, strict=True)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must have the form {form}, and not be empty") from None
    return first, second


def _weights(values: Any, normalize: bool) -> tuple[Number, ...]:
    name = "a probability"
    weights = [at_least(each, 0, name) if normalize else probability(each, name) for each in values]
    return unit_sum(weights, "the probabilities", normalize)
