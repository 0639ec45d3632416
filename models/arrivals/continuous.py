"""Markovian arrival processes in continuous time, by their constructors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qderive.models import matrices
from qderive.models.arrivals.process import ArrivalProcess, Mark, as_process
from qderive.models.errors import ModelError
from qderive.models.laws.base import (
    Deterministic,
    Law,
    LawLike,
    as_count_law,
    as_law,
    positive_phases,
)
from qderive.models.laws.phases import outer, zeros
from qderive.models.laws.times import balanced_share
from qderive.models.limits import require_at_most
from qderive.models.matrices import Array, MatrixLike
from qderive.models.numbers import NumberLike, as_number, at_least, positive, show, sign, whole

MAX_SUPERPOSED = 1024
_NOBODY = Deterministic(0)


def _rates(value: MatrixLike, name: str, size: int) -> Array:
    matrix = matrices.as_square(value, name, size)
    matrices.require_nonnegative(matrix, name)
    return matrix


def _hidden(value: MatrixLike, name: str) -> Array:
    matrix = matrices.as_square(value, name)
    matrices.require_nonnegative(matrix, name, off_diagonal=True)
    return matrix


def _diagonal(entries: Array) -> Array:
    matrix = zeros(len(entries), len(entries))
    np.fill_diagonal(matrix, entries)
    return matrix


def _only(law: Law, index: int, classes: int) -> tuple[Law, ...]:
    return tuple(law if k == index else _NOBODY for k in range(classes))


class BMAP(ArrivalProcess):
    """The batch Markovian arrival process: ``D[k]`` holds the rates of moves with k arrivals.

    ``normalize=True`` sets the diagonal of ``D[0]`` so that the rows sum to 0.

    >>> BMAP([-3, 2, 1]).rate
    Fraction(4, 1)
    """

    def __init__(self, D: Any, normalize: bool = False) -> None:
        first, *rest = matrices.as_list(D, "D", "matrices")
        hidden = _hidden(first, "D[0]")
        blocks = [_rates(block, f"D[{k}]", len(hidden)) for k, block in enumerate(rest, 1)]
        matrices.require_row_sums([hidden, *blocks], 0, "the sum of D", normalize)
        marks = [Mark(block, (Deterministic(k),)) for k, block in enumerate(blocks, 1)]
        self._build({"D": (hidden, *blocks), "normalize": normalize or None}, hidden, marks, 1)


class MAP(ArrivalProcess):
    """The Markovian arrival process: ``D1`` holds the rates of moves that bring a batch.

    >>> MAP("[-3 1; 1 -1]", "[2 0; 0 0]").rate
    Fraction(1, 1)
    """

    def __init__(
        self, D0: MatrixLike, D1: MatrixLike, batch: LawLike = 1, normalize: bool = False
    ) -> None:
        hidden, batch = _hidden(D0, "D0"), as_count_law(batch, "batch")
        marked = _rates(D1, "D1", len(hidden))
        matrices.require_row_sums([hidden, marked], 0, "D0 + D1", normalize)
        arguments = {"D0": hidden, "D1": marked, "batch": batch, "normalize": normalize or None}
        self._build(arguments, hidden, [Mark(marked, (batch,))], 1)

    @staticmethod
    def fit(mean: NumberLike, scv: NumberLike, decay: NumberLike = 0, batch: LawLike = 1) -> MAP:
        """The two-phase process whose gaps have this mean and squared coefficient of variation
        (at least 1), and whose autocorrelation shrinks by the factor ``decay`` with each lag.

        The gaps are hyperexponential with balanced means, as in Perez and Van Houdt's examples.

        >>> MAP.fit(mean=1, scv=5, decay="1/2").autocorrelation(1)
        Fraction(1, 5)
        """
        mean, scv = positive(mean, "mean"), at_least(scv, 1, "scv")
        decay, share = as_number(decay, "decay"), balanced_share(scv)
        if sign(1 - decay) in (0, -1) or sign(decay * share + 1 - share) == -1:
            raise ModelError(
                f"decay must be below 1 and not too negative for this scv; it is {show(decay)}"
            )
        shares, identity = np.array([share, 1 - share]), np.eye(2, dtype=object)
        rates = (shares * 2 / mean)[:, None]
        return MAP(-identity * rates, (identity * decay + shares * (1 - decay)) * rates, batch)


class PoissonProcess(ArrivalProcess):
    """Batches at this rate. The attribute ``rate`` counts customers, as for every process.

    >>> PoissonProcess(2, batch=3).rate
    Fraction(6, 1)
    """

    def __init__(self, rate: NumberLike, batch: LawLike = 1) -> None:
        rate, batch = at_least(rate, 0, "rate"), as_count_law(batch, "batch")
        mark = Mark(np.array([[rate]], dtype=object), (batch,))
        self._build({"rate": rate, "batch": batch}, zeros(1, 1), [mark], 1)


class MMPP(ArrivalProcess):
    """A Poisson process of rate ``rates[i]`` while a chain with generator ``Q`` is in phase i.

    >>> MMPP("[-1 1; 1 -1]", [0, 4]).index_of_dispersion()
    Fraction(3, 1)
    """

    def __init__(
        self, Q: MatrixLike, rates: MatrixLike, batch: LawLike = 1, normalize: bool = False
    ) -> None:
        hidden, batch = _hidden(Q, "Q"), as_count_law(batch, "batch")
        matrices.require_row_sums([hidden], 0, "Q", normalize)
        rates = matrices.as_vector(rates, "rates")
        matrices.require_nonnegative(rates, "rates")
        if len(rates) != len(hidden):
            raise ModelError(f"rates must have {len(hidden)} entries to match Q, not {len(rates)}")
        mark = Mark(_diagonal(rates), (batch,))
        arguments = {"Q": hidden, "rates": rates, "batch": batch, "normalize": normalize or None}
        self._build(arguments, hidden, [mark], 1)


class Renewal(ArrivalProcess):
    """Batches with independent phase-type gaps.

    >>> Renewal(Erlang(2, rate=2)).scv()
    Fraction(1, 2)
    """

    def __init__(self, law: LawLike, batch: LawLike = 1) -> None:
        law, batch = as_law(law, "law"), as_count_law(batch, "batch")
        form = positive_phases(law, "the law of Renewal")
        mark = Mark(outer(form.exits, form.start), (batch,))
        self._build({"law": law, "batch": batch}, form.moves, [mark], 1)


class MarkedMAP(ArrivalProcess):
    """Several classes: ``D[k]`` holds the rates of moves that bring a batch of class k.

    ``batches`` is one law for all classes, or a list with a law for each.

    >>> MarkedMAP(-3, [1, 2], batches=[1, 2]).class_rates
    (Fraction(1, 1), Fraction(4, 1))
    """

    def __init__(self, D0: MatrixLike, D: Any, batches: Any = 1, normalize: bool = False) -> None:
        hidden = _hidden(D0, "D0")
        given = matrices.as_list(D, "D", "matrices")
        blocks = tuple(_rates(block, f"D[{k}]", len(hidden)) for k, block in enumerate(given))
        matrices.require_row_sums([hidden, *blocks], 0, "D0 plus the sum of D", normalize)
        laws = tuple(as_count_law(*each) for each in per_class(batches, len(blocks), "batches"))
        marks = [Mark(blocks[k], _only(law, k, len(laws))) for k, law in enumerate(laws)]
        arguments = {"D0": hidden, "D": blocks, "batches": laws, "normalize": normalize or None}
        self._build(arguments, hidden, marks, len(laws))

    @staticmethod
    def from_counts(D0: MatrixLike, D: Any, normalize: bool = False) -> MarkedMAP:
        """``D`` maps the counts ``(n1, ..., nK)`` of a batch to the rates of moves that bring it.

        >>> MarkedMAP.from_counts(-3, {(1, 0): 1, (1, 2): 2}).class_rates
        (Fraction(3, 1), Fraction(4, 1))
        """
        return _CountedMAP(D0, D, normalize)


class _CountedMAP(MarkedMAP):
    def __init__(self, D0: MatrixLike, D: Any, normalize: bool = False) -> None:
        hidden = _hidden(D0, "D0")
        pairs = matrices.as_list(
            D.items() if isinstance(D, Mapping) else D, "D", "(counts, matrix)"
        )
        if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
            raise ModelError("D must have the form {(n1, ..., nK): matrix}")
        table = tuple(
            (_counts(key), _rates(block, f"D[{key}]", len(hidden))) for key, block in pairs
        )
        if len({len(counts) for counts, _ in table}) > 1:
            raise ModelError("every key of D must have one count for each class")
        blocks = [block for _, block in table]
        matrices.require_row_sums([hidden, *blocks], 0, "D0 plus the sum of D", normalize)
        marks = [Mark(block, tuple(map(Deterministic, counts))) for counts, block in table]
        arguments = {"D0": hidden, "D": table, "normalize": normalize or None}
        self._build(arguments, hidden, marks, len(table[0][0]))

    def _constructor_name(self) -> str:
        return "MarkedMAP.from_counts"


def _counts(key: Any) -> tuple[int, ...]:
    counts = key.strip("()[] ,").split(",") if isinstance(key, str) else np.ravel(key).tolist()
    return tuple(whole(count, 0, "a count in a key of D") for count in counts)


class _Superposition(ArrivalProcess):
    def __init__(self, streams: Any) -> None:
        given = matrices.as_list(streams, "streams", "arrival processes")
        streams = tuple(as_process(each, f"stream {k}") for k, each in enumerate(given))
        sizes, classes = [each.phases for each in streams], sum(each.classes for each in streams)
        require_few_phases(sizes)
        require_at_most(classes, MAX_SUPERPOSED, "together these have {} classes")
        marks, before = [], 0
        for place, stream in enumerate(streams):
            for mark in stream._marks:
                nothing = [_NOBODY] * (classes - stream.classes)
                batches = (*nothing[:before], *mark.batches, *nothing[before:])
                marks.append(Mark(embedded(mark.rates, place, sizes), batches))
            before += stream.classes
        hidden = independent([each._hidden for each in streams])
        self._build({"streams": streams}, hidden, marks, classes)

    def __repr__(self) -> str:
        return f"superpose({', '.join(map(repr, self._arguments['streams']))})"


def require_few_phases(sizes: Sequence[int]) -> None:
    require_at_most(math.prod(sizes), MAX_SUPERPOSED, "together these have {} phases")


def embedded(matrix: Array, place: int, sizes: Sequence[int]) -> Array:
    """The moves of one of several independent chains, on the product of their phases."""
    result = zeros(math.prod(sizes), math.prod(sizes))
    _add_moves(result, matrix, place, sizes)
    return result


def independent(moves: Sequence[Array]) -> Array:
    """The moves of all of them: the Kronecker sum."""
    sizes = [len(each) for each in moves]
    result = zeros(math.prod(sizes), math.prod(sizes))
    for place, matrix in enumerate(moves):
        _add_moves(result, matrix, place, sizes)
    return result


def _add_moves(total: Array, matrix: Array, place: int, sizes: Sequence[int]) -> None:
    shape = math.prod(sizes[:place]), len(matrix), math.prod(sizes[place + 1 :])
    view, matrix = total.reshape(shape * 2), matrices.exact(matrix)
    for i, j in np.ndindex(shape[0], shape[2]):
        view[i, :, j, i, :, j] += matrix


def superpose(*streams: ArrivalProcess) -> ArrivalProcess:
    """Independent streams as one process, in which each keeps its classes, in order.

    >>> superpose(PoissonProcess(1), PoissonProcess(2)).class_rates
    (Fraction(1, 1), Fraction(2, 1))
    """
    return _Superposition(streams)


def per_class(value: Any, classes: int, name: str) -> list[tuple[Any, str]]:
    """One value for each class with its name, from a list or from one value for all."""
    value = matrices.as_laws(value, name)
    if not isinstance(value, list | tuple):
        return [(value, name)] * classes
    if len(value) != classes:
        raise ModelError(
            f"{name} must have one entry for each of the {classes} classes, not {len(value)}"
        )
    return [(each, f"{name}[{k}]") for k, each in enumerate(value)]
