"""A matrix for each cell, as a few tables that all share and a few numbers of its own."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, transposed


class Block(NamedTuple):
    """The rows Σ_j mix[a, j] tables[j] for each a in turn, from a row and a column on.

    Attributes:
        row: The first row,
        column: and column.
        mix: (cells, a, j).
        tables: (j, rows, columns).
    """

    row: int
    column: int
    mix: Floats
    tables: Floats

    @property
    def end(self) -> int:
        """The row after its last."""
        return self.row + self.mix.shape[1] * self.tables.shape[1]

    def gram(self) -> "Block":
        """The products of its columns."""
        first, second = np.triu_indices(len(self.tables))
        products = transposed(self.tables[first]) @ self.tables[second]
        products[first != second] += transposed(products[first != second])
        weights = (transposed(self.mix) @ self.mix)[:, None, first, second]
        return Block(self.column, self.column, weights, products)


def stacked(blocks: Iterable[tuple[int, Floats, Floats]]) -> list[Block]:
    """Blocks without a first row, one below the other."""
    placed: list[Block] = []
    for block in blocks:
        placed.append(Block(placed[-1].end if placed else 0, *block))
    return placed


class Packing:
    """Gathers the arrays that `reference.c` reads: each cell's numbers, and the tables."""

    def __init__(self) -> None:
        self._numbers, self._tables = list[Floats](), list[Floats]()
        self._num_numbers = self._num_entries = 0

    def add_blocks(self, blocks: Sequence[Block]) -> Ints:
        """Keep the arrays of some blocks, and return the C file's `Block` of each."""
        rows = []
        for row, column, mix, tables in blocks:
            rows.append(
                (row, column, mix.shape[1], *tables.shape, self._keep(mix), self._num_entries)
            )
            self._tables.append(tables.ravel())
            self._num_entries += tables.size
        return np.array(rows, np.int64)

    def add_entries(self, pieces: Iterable[tuple[Ints, Ints, Floats]]) -> Ints:
        """Likewise for the `Entry` of each value (cells, ...) that is not zero in all cells."""
        entries = []
        for rows, columns, values in pieces:
            used = values.any(axis=0)
            places = self._keep(values[:, used]) + np.arange(np.count_nonzero(used))
            rows, columns = (np.broadcast_to(a, used.shape)[used] for a in (rows, columns))
            entries.append(np.column_stack([rows, columns, places]))
        return np.concatenate(entries).astype(np.int64)

    def arrays(self) -> tuple[Floats, Floats]:
        """The numbers (cells, n) and the tables."""
        return np.ascontiguousarray(np.hstack(self._numbers)), np.concatenate(self._tables)

    def _keep(self, numbers: Floats) -> int:
        self._numbers.append(numbers.reshape(len(numbers), -1))
        self._num_numbers += self._numbers[-1].shape[1]
        return self._num_numbers - self._numbers[-1].shape[1]
