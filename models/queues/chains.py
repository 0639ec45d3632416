"""Structured Markov chains, given by their blocks of rates or of probabilities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qderive.models import matrices
from qderive.models.errors import ModelError
from qderive.models.limits import MAX_VALUES, require_at_most
from qderive.models.matrices import Array, MatrixLike
from qderive.models.spec import Spec

Block = Any  # a matrix as in `matrices`, or a scipy CSR array of floats
Named = tuple[Block, str]

_DEFAULT_LOCAL = "local + down"


class Chain(Spec):
    """Levels 0, 1, 2, ... of ``phases`` states each; level 0 has ``boundary_phases``."""

    phases: int
    boundary_phases: int
    is_discrete: bool
    _blocks: tuple[Block, ...]  # the block of the single step first, then the local one
    _boundary: tuple[Block, ...]  # the local block of level 0 first
    _single_step: Block  # between levels 0 and 1, in the direction of the single step
    _order_advice: str

    def _build(
        self,
        arguments: dict[str, Any],
        blocks: Sequence[Named],
        boundary: Sequence[Named],
        single_step: Named,
        normalize: bool,
    ) -> None:
        if len(blocks) < 2:
            raise ModelError("A needs at least the blocks A[0] and A[1]")
        size, first = blocks[0][0].shape[0], boundary[0][0].shape[0]
        rising = isinstance(self, GM1Chain)
        long, short = ((size, first), (first, size)) if rising else ((first, size), (size, first))
        shapes = [(size, size)] * len(blocks) + [(first, first)] + [long] * (len(boundary) - 1)
        named = [*blocks, *boundary, single_step]
        for (block, name), shape in zip(named, [*shapes, short], strict=True):
            matrices.require_shape(block, shape, name)
        is_discrete = not _has_negative_diagonal(blocks[1][0])
        self._freeze(
            {**arguments, "normalize": normalize or None},
            phases=size,
            boundary_phases=first,
            is_discrete=is_discrete,
            _blocks=tuple(block for block, _ in blocks),
            _boundary=tuple(block for block, _ in boundary),
            _single_step=single_step[0],
        )
        try:
            _require_signs(named, () if is_discrete else (1, len(blocks)))
            for row in [blocks] if normalize else self._rows(blocks, boundary, single_step):
                matrices.require_row_sums(_bare(row), int(is_discrete), _sum_name(row), normalize)
        except ModelError as error:
            raise ModelError(f"{error} ({self._order_advice})") from None

    def _rows(
        self, blocks: Sequence[Named], boundary: Sequence[Named], single_step: Named
    ) -> list[Sequence[Named]]:
        """The blocks of each distinct row of the whole matrix."""
        rows = [blocks, boundary]
        return rows if single_step[0] is blocks[0][0] else [*rows, [single_step, *blocks[1:]]]


class MG1Chain(Chain):
    """An M/G/1-type chain, which falls by at most one level at a time.

    Parameters
    ----------
    A : list of matrices
        ``A[0]`` goes down, ``A[1]`` stays, ``A[k]`` goes up by k - 1. Dense or sparse; rates
        if ``A[1]`` has a negative diagonal, otherwise probabilities.
    B : list of matrices
        ``B[k]`` goes from level 0 to level k. Level 0 may have its own number of phases.
    C0 : matrix, optional
        From level 1 to level 0, with the row sums of ``A[0]``; by default ``A[0]``.
    normalize : bool
        Accept rows that do not sum to 1 (or 0), and take the diagonal to make up the gap.

    Examples
    --------
    >>> solve(MG1Chain(A=[2, -3, 1], B=[-1, 1])).level.mean()
    1.0
    """

    _order_advice = "A[0] must go down, and A[1] stay"

    def __init__(self, A: Any, B: Any, C0: MatrixLike = None, normalize: bool = False) -> None:
        blocks, boundary = _named_blocks(A, "A"), _named_blocks(B, "B")
        single = (blocks[0][0], "C0 (A[0] by default)") if C0 is None else _named(C0, "C0")
        arguments = {
            "A": _bare(blocks),
            "B": _bare(boundary),
            "C0": None if C0 is None else single[0],
        }
        self._build(arguments, blocks, boundary, single, normalize)


class GM1Chain(Chain):
    """A GI/M/1-type chain, which rises by at most one level at a time.

    Parameters
    ----------
    A : list of matrices
        ``A[0]`` goes up, ``A[1]`` stays, ``A[k]`` goes down by k - 1, to a level above 0.
    B : list of matrices
        ``B[k]`` goes from level k to level 0.
    C0 : matrix, optional
        From level 0 to level 1; by default ``A[0]``.
    normalize : bool
        As for ``MG1Chain``.

    Examples
    --------
    >>> solve(GM1Chain(A=[1, -3, 2], B=[-1, 2])).R
    array([[0.5]])
    """

    _order_advice = "A[0] must go up, and A[1] stay"
    __init__ = MG1Chain.__init__

    def _rows(
        self, blocks: Sequence[Named], boundary: Sequence[Named], single_step: Named
    ) -> list[Sequence[Named]]:
        levels = range(1, max(len(blocks), len(boundary)))
        later = [[*blocks[: k + 1], *boundary[k : k + 1]] for k in levels]
        return [blocks, [boundary[0], single_step], *later]


class QBD(Chain):
    """A quasi-birth-and-death process. The blocks are keywords, since conventions differ.

    Parameters
    ----------
    down, local, up : matrix
        The moves from levels above 0.
    boundary_local, boundary_up, boundary_down : matrix, optional
        Within level 0, from level 0 to 1, and from level 1 to 0. By default they are
        ``local + down``, ``up`` and ``down``.
    normalize : bool
        As for ``MG1Chain``.

    Examples
    --------
    >>> solve(QBD(down=2, local=-3, up=1)).pi(2)
    array([0.125])
    """

    _order_advice = "check that down and up are not swapped"

    def __init__(
        self,
        *,
        down: MatrixLike,
        local: MatrixLike,
        up: MatrixLike,
        boundary_local: MatrixLike = None,
        boundary_up: MatrixLike = None,
        boundary_down: MatrixLike = None,
        normalize: bool = False,
    ) -> None:
        blocks = [_named(down, "down"), _named(local, "local"), _named(up, "up")]
        matrices.require_shape(blocks[1][0], blocks[0][0].shape, "local")
        given = {
            "boundary_local": boundary_local,
            "boundary_up": boundary_up,
            "boundary_down": boundary_down,
        }
        own = {name: _named(each, name) for name, each in given.items() if each is not None}
        stay = own.get("boundary_local") or (_added(blocks[0][0], blocks[1][0]), _DEFAULT_LOCAL)
        rise = own.get("boundary_up", (blocks[2][0], "boundary_up (up by default)"))
        fall = own.get("boundary_down", (blocks[0][0], "boundary_down (down by default)"))
        arguments = {name: block for block, name in [*blocks, *own.values()]}
        self._build(arguments, blocks, [stay, rise], fall, normalize)

    def _rows(
        self, blocks: Sequence[Named], boundary: Sequence[Named], single_step: Named
    ) -> list[Sequence[Named]]:
        """The default ``local + down`` cancels, so its rounding is judged by its two terms."""
        rows = super()._rows(blocks, boundary, single_step)
        if "boundary_local" not in self._arguments:
            rise = boundary[1]
            rows[1:2] = [] if rise[0] is blocks[2][0] else [[blocks[1], blocks[0], rise]]
        return rows


def is_sparse(block: Block) -> bool:
    return not isinstance(block, np.ndarray)


def dense(block: Block) -> Array:
    return np.asarray(block.toarray()) if is_sparse(block) else block


def _named(value: MatrixLike, name: str) -> Named:
    if not hasattr(value, "tocsr") or value.ndim != 2:
        return matrices.as_matrix(value, name), name
    from scipy.sparse import csr_array

    require_at_most(max(value.shape), MAX_VALUES, name + " has {} phases")
    if value.dtype.kind not in "biuf":
        raise ModelError(f"{name} must hold real numbers, not values of type {value.dtype}")
    block = csr_array(value, copy=True)
    block.data = matrices.widened(block.data)
    block.sum_duplicates()
    block.eliminate_zeros()
    if not np.isfinite(block.data).all():
        raise ModelError(f"{name} holds an entry that is not a finite number")
    matrices.frozen(block.data)
    return block, name


def _named_blocks(values: Any, name: str) -> list[Named]:
    if len(shape := getattr(values, "shape", ())) == 2 and 1 not in shape:
        raise ModelError(f"{name} must be a list of matrices, not one matrix; use numpy.hsplit")
    blocks = matrices.as_list(values, name, "matrices")
    return [_named(block, f"{name}[{k}]") for k, block in enumerate(blocks)]


def _bare(blocks: Sequence[Named]) -> tuple[Block, ...]:
    return tuple(block for block, _ in blocks)


def _added(first: Block, second: Block) -> Block:
    if is_sparse(first) and is_sparse(second):
        return first + second
    first, second = dense(first), dense(second)
    return (
        first + second
        if first.dtype == second.dtype
        else matrices.exact(first) + matrices.exact(second)
    )


def _has_negative_diagonal(block: Block) -> bool:
    diagonal = block.diagonal()
    if diagonal.dtype != object:
        return bool(min(diagonal.tolist()) < 0)
    return bool((matrices.signs(diagonal) < 0).any()) or _has_symbolic_rates(block)


def _has_symbolic_rates(block: Block) -> bool:
    """A diagonal like ``-a - b`` is negative for small positive symbols; ``1 - p`` is not."""
    if not matrices.has_symbols(block):
        return False
    return bool((matrices.floats(matrices.at_small_values(block.diagonal())) < 0).any())


def _require_signs(named: Sequence[Named], generators: tuple[int, ...]) -> None:
    """Only the blocks at these places may have a negative diagonal."""
    checked = set()  # a default repeats another block, or adds two
    for index, (block, name) in enumerate(named):
        if (key := (id(block), index in generators)) not in checked and name != _DEFAULT_LOCAL:
            _require_nonnegative(block, name, index in generators)
            checked.add(key)


def _require_nonnegative(block: Block, name: str, off_diagonal: bool) -> None:
    if not is_sparse(block):
        matrices.require_nonnegative(block, name, off_diagonal=off_diagonal)
        return
    entries = block.tocoo()
    faulty = np.flatnonzero(
        (entries.data < 0) & ((entries.row != entries.col) | (not off_diagonal))
    )
    if faulty.size:
        row, column, value = (each[faulty[0]] for each in (entries.row, entries.col, entries.data))
        raise ModelError(f"{name}[{row}, {column}] is {value:g}, and may not be negative")


def _sum_name(row: Sequence[Named]) -> str:
    names = [name for _, name in row]
    return " + ".join(names if len(names) <= 4 else [*names[:2], "...", names[-1]])
