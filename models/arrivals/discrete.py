"""The discrete-time batch Markovian arrival process."""

from __future__ import annotations

from typing import Any

import numpy as np

from qderive.models import matrices
from qderive.models.errors import ModelError
from qderive.models.laws.base import Deterministic, Law, as_count_law
from qderive.models.lazy import lazy
from qderive.models.limits import MAX_MATRIX_ENTRIES, require_at_most
from qderive.models.matrices import Array, MatrixLike
from qderive.models.spec import Spec


class DBMAP(Spec):
    """Batches governed by a Markov chain that moves once a slot.

    Parameters
    ----------
    A : list of matrices
        ``A[k][i, j]`` is the probability of k arrivals and a move to phase j, from phase i.
    normalize : bool
        Rescale rows whose probabilities do not sum to 1.

    Examples
    --------
    >>> DBMAP(["[0.8 0.1; 0 0.2]", "[0.1 0; 0.3 0.5]"]).phases
    2
    """

    phases: int
    _matrices: tuple[Array, ...]  # the matrix PGF is the sum of these, each times its law's PGF
    _laws: tuple[Law, ...]

    def __init__(self, A: Any, normalize: bool = False) -> None:
        blocks = matrices.as_blocks(A, "A")
        for count, block in enumerate(blocks):
            matrices.require_nonnegative(block, f"A[{count}]")
        _require_phase_process(blocks, "the sum of A", normalize)
        laws = tuple(map(Deterministic, range(len(blocks))))
        arguments = {"A": blocks, "normalize": normalize or None}
        self._freeze(arguments, phases=len(blocks[0]), _matrices=blocks, _laws=laws)

    @staticmethod
    def modulated(U: MatrixLike, batches: Any, normalize: bool = False) -> DBMAP:
        """Arrivals whose batch law follows a Markov chain with transition matrix ``U``.

        ``batches`` has a law for each phase that a slot starts in, or a square table with a
        law for each transition.

        >>> DBMAP.modulated("[0.9 0.1; 0.1 0.9]", [1, 0]).phases
        2
        """
        return _ModulatedDBMAP(U, batches, normalize)

    @lazy
    def _exact_matrices(self) -> tuple[Array, ...]:
        """``_matrices`` as exact numbers whose rows sum to exactly 1."""
        blocks = [matrices.exact(block) for block in self._matrices]
        totals = matrices.row_sums(np.hstack(blocks))[:, None]
        return tuple(block / totals for block in blocks)


class _ModulatedDBMAP(DBMAP):
    def __init__(self, U: MatrixLike, batches: Any, normalize: bool = False) -> None:
        moves = matrices.as_square(U, "U")
        matrices.require_nonnegative(moves, "U")
        _require_phase_process([moves], "U", normalize)
        table = _law_table(batches, len(moves))
        places: dict[Law, int] = {}
        kinds = [[places.setdefault(law, len(places)) for law in row] for row in table]
        square = np.array([row * (len(moves) // len(row)) for row in kinds])
        what = "U, once for each different law, has {} entries"
        require_at_most(len(places) * moves.size, MAX_MATRIX_ENTRIES, what)
        parts = tuple(moves * (square == kind) for kind in places.values())
        by_phase = (square == square[:, :1]).all()
        rows = (row * (len(moves) // len(row)) for row in table)
        given = tuple(row[0] for row in table) if by_phase else tuple(rows)
        arguments = {"U": moves, "batches": given, "normalize": normalize or None}
        self._freeze(arguments, phases=len(moves), _matrices=parts, _laws=tuple(places))

    def _constructor_name(self) -> str:
        return "DBMAP.modulated"


def _require_phase_process(blocks: Any, name: str, normalize: bool) -> None:
    matrices.require_row_sums(blocks, 1, name, normalize)
    links = np.any([matrices.signs(block) > 0 for block in blocks], axis=0)
    matrices.require_one_closed_class(links, name)


def _law_table(batches: Any, size: int) -> tuple[tuple[Law, ...], ...]:
    """For each phase, one law or one for each next phase."""
    rows = matrices.as_list(matrices.as_laws(batches, "batches"), "batches", "laws")
    table = [row if isinstance(row, list | tuple | np.ndarray) else [row] for row in rows]
    if len(table) != size or any(len(row) not in (1, size) for row in table):
        raise ModelError(f"batches must hold {size} laws, or {size} x {size}, to match U")
    return tuple(
        tuple(as_count_law(law, f"batches[{index}]") for law in row)
        for index, row in enumerate(table)
    )


def as_dbmap(value: Any, name: str) -> DBMAP:
    """A DBMAP as given, or the one-phase process of independent batches."""
    return value if isinstance(value, DBMAP) else DBMAP.modulated(1, [as_count_law(value, name)])
