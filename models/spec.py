"""The base of laws, arrival processes and queues: frozen data that can be rebuilt."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import Any, Self

import numpy as np

from qderive.models.errors import AccuracyError
from qderive.models.formula.text import fraction_text
from qderive.models.formula.tree import Formula, Operand, lift, plain
from qderive.models.lazy import lazy

_LONGEST_REPR = 24  # entries of a list or matrix that a repr spells out
_FLOAT_BITS = 1020


class Spec:
    """Immutable, comparable and picklable. Subclasses validate, then call ``_freeze``."""

    _arguments: dict[str, Any]

    def _freeze(self, arguments: dict[str, Any], **derived: Any) -> None:
        """Store the constructor's validated arguments, and what follows from them.

        An argument is also an attribute, unless a method has its name.
        """
        visible = {name: each for name, each in arguments.items() if not hasattr(type(self), name)}
        self.__dict__.update(visible, _arguments=arguments, **derived)

    @lazy
    def _leaves(self) -> tuple[Any, ...]:
        return tuple(leaves(self._arguments))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is frozen; build a new one to change {name}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Spec)
            and type(other) is type(self)
            and _key(self._arguments) == _key(other._arguments)
        )

    def __hash__(self) -> int:
        return hash((type(self), _key(self._arguments)))

    def __repr__(self) -> str:
        given = (
            f"{name}={argument_text(each)}"
            for name, each in self._arguments.items()
            if each is not None and not (isinstance(each, tuple) and not each)
        )
        return f"{self._constructor_name()}({', '.join(given)})"

    def _repr_latex_(self) -> str:
        from qderive.models.results.display import spec_form

        return spec_form(self)

    def _constructor_name(self) -> str:
        return type(self).__name__

    def _rebuilt(self, change: Callable[[Any], Any]) -> Self:
        return type(self)(**{name: _map(each, change) for name, each in self._arguments.items()})

    def _bound_names(self) -> frozenset[str]:
        """Names in the arguments that are no parameters, such as the z of a PGF."""
        return frozenset()


def parts(spec: Spec) -> Iterator[Spec]:
    """The spec and every spec inside it."""
    yield spec
    for leaf in spec._leaves:
        if isinstance(leaf, Spec):
            yield from parts(leaf)


def parameters(spec: Spec) -> dict[str, Formula]:
    """The symbols in a spec, by name."""
    return {
        node.label: node
        for part in parts(spec)
        for leaf in part._leaves
        if isinstance(leaf, Formula)
        for node in leaf.nodes()
        if node.operation == "symbol" and node.label not in part._bound_names()
    }


def instantiate(spec: Any, values: Mapping[str, Operand], swaps: Mapping[Spec, Spec]) -> Any:
    """A copy with values for its symbols and some of its parts swapped, validated anew."""

    def change(leaf: Any) -> Any:
        if isinstance(leaf, Spec):
            return instantiate(leaf, values, swaps)
        return plain(leaf.substitute(values)) if isinstance(leaf, Formula) else leaf

    return swaps[spec] if swaps and spec in swaps else spec._rebuilt(change)


def leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, dict):
        yield from leaves(tuple(value.values()))
    elif isinstance(value, tuple):
        for item in value:
            yield from leaves(item)
    elif isinstance(value, np.ndarray):
        yield from value.flat if value.dtype == object else ()
    else:
        yield value


def _map(value: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, tuple):
        return tuple(_map(item, change) for item in value)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.frompyfunc(change, 1, 1)(value)
    return change(value)


def _key(value: Any) -> Any:
    if isinstance(value, dict):
        return _key(tuple(value.items()))
    if isinstance(value, tuple):
        return tuple(map(_key, value))
    if hasattr(value, "tocoo"):
        entries = value.tocoo()
        return value.shape, _key((entries.row, entries.col, entries.data))
    if isinstance(value, np.ndarray):
        return value.shape, tuple(value.ravel().tolist())
    return value


def argument_text(value: Any) -> str:
    if isinstance(value, Fraction):
        return fraction_text(value) if value.denominator == 1 else repr(fraction_text(value))
    if hasattr(value, "ndim"):  # not "shape", which a gamma law has too
        if not isinstance(value, np.ndarray) or value.size > _LONGEST_REPR:
            return f"<{' x '.join(map(str, value.shape))} matrix>"
        return argument_text(value.tolist())
    if isinstance(value, tuple | list):
        if len(value) > _LONGEST_REPR:
            return f"<{len(value)} entries>"
        return f"[{', '.join(map(argument_text, value))}]"
    return repr(value)


def scale_bits(spec: Spec) -> int:
    """How finely a spec is tuned: the bits of its most extreme number, or of a very long one."""
    found = (leaf for part in parts(spec) for leaf in part._leaves)
    nodes = (
        n for leaf in found if isinstance(leaf, Fraction | Formula) for n in lift(leaf).nodes()
    )
    return max((_scale_bits(n) for n in nodes if n.operation == "number" and n.label), default=0)


def _scale_bits(node: Formula) -> int:
    magnitude = abs(node.label.numerator.bit_length() - node.label.denominator.bit_length())
    return node.literal_bits if node.literal_bits > 64 + magnitude else int(magnitude)


def require_float_range(spec: Spec, remedy: str, *, may_be_tiny: bool = False) -> None:
    """Refuse a part whose numbers would overflow float64, or would all become 0 in it."""
    for part in parts(spec):
        numbers = [leaf for leaf in part._leaves if isinstance(leaf, Fraction) and leaf]
        sizes = (x.numerator.bit_length() - x.denominator.bit_length() for x in numbers)
        largest = max(sizes, default=0)
        if largest > _FLOAT_BITS or (largest < -_FLOAT_BITS and not may_be_tiny):
            raise AccuracyError(
                f"{part._constructor_name()} holds numbers near 1e{largest * math.log10(2):.0f}, "
                f"beyond the range of float64; {'choose other units' if largest > 0 else remedy}"
            )


def largest_integer(spec: Spec) -> int:
    found = (leaf for part in parts(spec) for leaf in part._leaves)
    return max((int(x) for x in found if isinstance(x, int | Fraction) and x == int(x)), default=0)
