"""A matrix for each cell, as a few tables that all share and a few numbers of its own."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dolfinx_kldpg.arrays import Floats, Ints, transposed

#: An entry below this share of the largest is the round-off of a zero.
_ROUND_OFF = 1e-14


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
        self._numbers, self._tables = list[Floats](), list[csr_array]()
        self._num_numbers = self._num_rows = 0

    def add_blocks(self, blocks: Sequence[Block]) -> Ints:
        """Keep the arrays of some blocks, and return the C file's `Block` of each."""
        rows = []
        for row, column, mix, tables in blocks:
            places = self._keep(mix), self._num_rows
            rows.append((row, column, mix.shape[1], *tables.shape[:2], *places))
            sizes = np.abs(tables)
            tables = tables * (sizes > _ROUND_OFF * sizes.max(initial=0))
            self._tables.append(csr_array(np.concatenate(tables)))
            self._num_rows += self._tables[-1].shape[0]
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

    def arrays(self) -> tuple[Floats, Floats, Ints, Ints]:
        """The numbers (cells, n), and the tables' values, columns and starts of rows."""
        parts = [(table.data, table.indices, np.diff(table.indptr)) for table in self._tables]
        values, columns, counts = map(np.concatenate, zip(*parts, strict=True))
        starts = np.append(0, counts.cumsum()).astype(np.int32)
        numbers = np.ascontiguousarray(np.hstack(self._numbers))
        return numbers, values, columns.astype(np.int32), starts

    def _keep(self, numbers: Floats) -> int:
        self._numbers.append(numbers.reshape(len(numbers), -1))
        self._num_numbers += self._numbers[-1].shape[1]
        return self._num_numbers - self._numbers[-1].shape[1]
