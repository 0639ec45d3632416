"""Building large sparse blocks from Kronecker products, in either arithmetic."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qderive.models.matrices import Array
from qderive.models.queues.chains import Block
from qderive.numeric.arithmetic import Arithmetic, Float64, nonzero
from qderive.numeric.masses.core import require_room

_DENSE_ENTRIES = 48 * 48


@dataclass(frozen=True)
class Entries:
    """A matrix as a list of entries, which add up where they share a place."""

    shape: tuple[int, int]
    rows: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Array) -> Entries:
        rows, columns = np.nonzero(nonzero(matrix))
        return cls(matrix.shape, rows, columns, matrix[rows, columns])

    def __add__(self, other: Entries) -> Entries:
        parts = zip(self._lists, other._lists, strict=True)
        return Entries(self.shape, *map(np.concatenate, parts))

    def __mul__(self, factor: Any) -> Entries:
        return Entries(self.shape, self.rows, self.columns, self.values * factor)

    @property
    def _lists(self) -> tuple[Array, Array, Array]:
        return self.rows, self.columns, self.values

    def kron(self, *others: Array | Entries) -> Entries:
        result = self
        for each in others:
            other = each if isinstance(each, Entries) else Entries.of(each)
            height, width = other.shape
            result = Entries(
                (result.shape[0] * height, result.shape[1] * width),
                np.add.outer(result.rows * height, other.rows).ravel(),
                np.add.outer(result.columns * width, other.columns).ravel(),
                np.multiply.outer(result.values, other.values).ravel(),
            )
        return result

    def placed(self, shape: tuple[int, int], row: int, column: int) -> Entries:
        """The same entries inside a larger matrix."""
        return Entries(shape, self.rows + row, self.columns + column, self.values)

    def block(self, arithmetic: Arithmetic) -> Block:
        if isinstance(arithmetic, Float64) and self.shape[0] * self.shape[1] >= _DENSE_ENTRIES:
            from scipy.sparse import csr_array

            block = csr_array((self.values, (self.rows, self.columns)), self.shape)
            block.eliminate_zeros()
            return block
        require_room(arithmetic, 4 * self.shape[0] * self.shape[1])
        matrix = arithmetic.zeros(*self.shape)
        np.add.at(matrix, (self.rows, self.columns), self.values)
        return matrix
