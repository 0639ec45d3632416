"""The formula tree: an immutable expression that needs neither sympy nor ``eval``."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

from qderive.models.errors import FormulaError
from qderive.models.lazy import lazy

Number: TypeAlias = "Fraction | Formula"
Operand: TypeAlias = "int | Fraction | Formula"

MAX_NUMBER_BITS = 1 << 20
BOUND = "__z"  # the variable of a formula that defines a function or a zero

_MOST_EXPONENTIAL_BITS = 4096


class Formula:
    """A node: an operation, its operands and a label.

    ===========  ================  ==========================================================
    operation    operands          label
    ===========  ================  ==========================================================
    number                         a Fraction
    symbol                         its name; ``origin`` is the user's sympy symbol, if any
    constant                       a sympy number that is not rational, such as a named zero
    add, mul     two or more
    pow          base, exponent
    exp, log     one
    call         the argument      (function name, order of the derivative). The node does not
                                   say whether it is a PGF or an LST, so A(1) stays as it is
    arguments    two or more       (those of a call to a function that the user defines)
    apply        argument, parts   a function that evaluates itself, such as an infinite product;
                                   the parts, if any, are formulas in ``BOUND`` that define it
    coefficient  formula, center   (variable, n): the n-th term of the series at the center
    ===========  ================  ==========================================================
    """

    def __init__(
        self,
        operation: str,
        operands: tuple[Formula, ...] = (),
        label: Any = None,
        origin: Any = None,
    ) -> None:
        self.operation = operation
        self.operands = operands
        self.label = label
        self.origin = origin
        self._hash = hash((operation, operands, label))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Formula)
            and self._hash == other._hash
            and (self.operation, self.label) == (other.operation, other.label)
            and self.origin == other.origin
            and self.operands == other.operands
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.operation, self.operands, self.label, self.origin)

    def __add__(self, other: Operand) -> Formula:
        return add([self, other])

    def __radd__(self, other: Operand) -> Formula:
        return add([other, self])

    def __sub__(self, other: Operand) -> Formula:
        return add([self, -other])

    def __rsub__(self, other: Operand) -> Formula:
        return add([other, -self])

    def __neg__(self) -> Formula:
        return multiply([-1, self])

    def __mul__(self, other: Operand) -> Formula:
        return multiply([self, other])

    def __rmul__(self, other: Operand) -> Formula:
        return multiply([other, self])

    def __truediv__(self, other: Operand) -> Formula:
        return multiply([self, power(other, -1)])

    def __rtruediv__(self, other: Operand) -> Formula:
        return multiply([other, power(self, -1)])

    def __pow__(self, other: Operand) -> Formula:
        return power(self, other)

    def __rpow__(self, other: Operand) -> Formula:
        return power(other, self)

    def __str__(self) -> str:
        from qderive.models.formula.text import to_text

        return to_text(self)

    def __repr__(self) -> str:
        return repr(str(self))

    @lazy
    def symbols(self) -> frozenset[str]:
        """The names of the free symbols."""
        if self.operation == "symbol":
            return frozenset([self.label])
        if self.operation == "constant":
            return frozenset(str(free) for free in self.label.free_symbols)
        names = frozenset[str]().union(*(operand.symbols for operand in self.operands))
        if self.operation == "apply":
            return names - {BOUND} | self.operands[0].symbols
        return names - {self.label[0]} if self.operation == "coefficient" else names

    @property
    def inputs(self) -> tuple[Formula, ...]:
        """The operands whose values it needs. The others are formulas in a variable of its own."""
        if self.operation == "coefficient":
            return ()
        return self.operands[:1] if self.operation == "apply" else self.operands

    @lazy
    def functions(self) -> frozenset[str]:
        """The names of the unspecified functions that it calls."""
        if self.operation == "constant":
            return frozenset(getattr(self.label, "functions", ()))
        own = frozenset([self.label[0]] if self.operation == "call" else [])
        return own.union(*(operand.functions for operand in self.operands))

    @lazy
    def literal_bits(self) -> int:
        """The size of the longest literal: a hint of how deep a cancellation can be."""
        if self.operation == "number":
            return _bit_length(self.label)
        if self.operation == "constant":
            return int(getattr(self.label, "literal_bits", 0))
        if self.operation == "exp" and self.operands[0].operation == "number":
            size = min(abs(self.operands[0].label) * 3 // 2, _MOST_EXPONENTIAL_BITS)
            return max(int(size), self.operands[0].literal_bits)
        return max((operand.literal_bits for operand in self.operands), default=0)

    @lazy
    def depth(self) -> int:
        return 1 + max((operand.depth for operand in self.operands), default=0)

    @lazy
    def expanded_bits(self) -> int:
        """About the size of the largest number, or degree, once powers are multiplied out."""
        sizes = [operand.expanded_bits for operand in self.operands]
        if self.operation == "pow":
            return sizes[0] * self.operands[1]._largest_number
        if self.operation == "exp" and self.operands[0]._has_logarithm:  # a power in disguise
            return sizes[0] * self.operands[0]._largest_number
        if self.operation == "number":
            return _bit_length(self.label)
        return sum(sizes) if self.operation == "mul" else max(sizes, default=1)

    @lazy
    def _largest_number(self) -> int:
        own = int(abs(self.label)) if self.operation == "number" else 1
        return max(1, own, *(operand._largest_number for operand in self.operands))

    @lazy
    def _has_logarithm(self) -> bool:
        return self.operation == "log" or any(each._has_logarithm for each in self.operands)

    @property
    def whole_number(self) -> int | None:
        if self.operation == "number" and self.label.denominator == 1:
            return int(self.label)
        return None

    def nodes(self) -> Iterator[Formula]:
        """Every distinct node, operands first."""
        return distinct_nodes([self])

    def rewrite(self, rule: Callable[[Formula], Formula]) -> Formula:
        """Rebuild from the leaves up, passing each node through the rule."""
        done: dict[Formula, Formula] = {}
        for node in self.nodes():
            done[node] = rule(rebuilt(node, tuple(done[each] for each in node.operands)))
        return done[self]

    def substitute(self, values: Mapping[str, Operand]) -> Formula:
        if not self.symbols & values.keys():
            return self
        return self.rewrite(
            lambda node: lift(values.get(node.label, node)) if node.operation == "symbol" else node
        )


def distinct_nodes(roots: Iterable[Formula], *, inputs_only: bool = False) -> Iterator[Formula]:
    """The distinct nodes under the roots, operands first, without recursion."""
    seen: set[Formula] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            yield node
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            below = node.inputs if inputs_only else node.operands
            stack.extend((operand, False) for operand in reversed(below))


def lift(value: Operand) -> Formula:
    return value if isinstance(value, Formula) else Formula("number", label=Fraction(value))


def plain(value: Operand) -> Number:
    """A Fraction if the value is one, otherwise the formula."""
    formula = lift(value)
    return Fraction(formula.label) if formula.operation == "number" else formula


def symbol(name: str, origin: Any = None) -> Formula:
    return Formula("symbol", label=name, origin=origin)


def add(terms: Iterable[Operand]) -> Formula:
    numbers, others = _flatten("add", terms)
    total = sum(numbers, Fraction(0))
    return _join("add", others if total == 0 and others else [lift(total), *others])


def multiply(factors: Iterable[Operand]) -> Formula:
    numbers, others = _flatten("mul", factors)
    product = Fraction(1)
    for number in numbers:
        product *= number
        _require_writable(_bit_length(product))
    if product == 0:
        return lift(0)
    return _join("mul", others if product == 1 and others else [lift(product), *others])


def power(base: Operand, exponent: Operand) -> Formula:
    base, exponent = lift(base), lift(exponent)
    whole = exponent.whole_number
    if whole == 0 or base.whole_number == 1:
        return lift(1)
    if whole == 1:
        return base
    if whole is None or base.operation != "number":
        return Formula("pow", (base, exponent))
    if base.label == 0 and whole < 0:
        raise FormulaError("the formula divides by zero")
    _require_writable((_bit_length(base.label) - 1) * abs(whole))
    return lift(base.label**whole)


def exp(argument: Operand) -> Formula:
    argument = lift(argument)
    return lift(1) if argument.whole_number == 0 else Formula("exp", (argument,))


def log(argument: Operand) -> Formula:
    argument = lift(argument)
    return lift(0) if argument.whole_number == 1 else Formula("log", (argument,))


def call(name: str, argument: Operand, order: int = 0) -> Formula:
    """An unspecified function, or one of its derivatives, at an argument."""
    return Formula("call", (lift(argument),), (name, order))


def coefficient(formula: Formula, variable: str, center: Operand, index: int) -> Formula:
    """The coefficient of ``(variable - center)**index``, left to be evaluated."""
    return Formula("coefficient", (formula, lift(center)), (variable, index))


def _flatten(operation: str, parts: Iterable[Operand]) -> tuple[list[Fraction], list[Formula]]:
    flat: list[Formula] = []
    for part in map(lift, parts):
        flat.extend(part.operands if part.operation == operation else [part])
    numbers = [part.label for part in flat if part.operation == "number"]
    return numbers, [part for part in flat if part.operation != "number"]


def _join(operation: str, parts: list[Formula]) -> Formula:
    return parts[0] if len(parts) == 1 else Formula(operation, tuple(parts))


def rebuilt(node: Formula, operands: tuple[Formula, ...]) -> Formula:
    if operands == node.operands:
        return node
    match node.operation:
        case "add":
            return add(operands)
        case "mul":
            return multiply(operands)
        case "pow":
            return power(*operands)
        case "exp":
            return exp(operands[0])
        case "log":
            return log(operands[0])
    return Formula(node.operation, operands, node.label)


def _bit_length(number: Fraction) -> int:
    return max(number.numerator.bit_length(), number.denominator.bit_length())


def _require_writable(bits: int) -> None:
    if bits > MAX_NUMBER_BITS:
        raise FormulaError("the formula holds a number of more than 300,000 digits")
