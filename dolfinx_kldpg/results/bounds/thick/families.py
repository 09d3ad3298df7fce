"""The strains of k functions on each of n cells, with their sums and least squares."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, transposed
from dolfinx_kldpg.results.bounds.mapped_moments import damped_solve, nearest
from dolfinx_kldpg.results.bounds.pairs import times


class OwnStrains(NamedTuple):
    """Each cell has its own, (n, k, 5, q)."""

    strains: Floats

    def sums(self, amounts: Floats) -> Floats:
        """From (n, cases, k) to (n, cases, 5, q)."""
        flat = amounts @ self.strains.reshape(*self.strains.shape[:2], -1)
        return flat.reshape(*amounts.shape[:2], 5, -1)

    def nearest(self, targets: Floats) -> Floats:
        """The amounts whose `sums` are nearest to some strains."""
        return nearest(self.strains, targets)


class Table:
    """Values (k, d, q) on the reference triangle."""

    def __init__(self, values: Floats) -> None:
        self._values = np.ascontiguousarray(values)
        self.rows: Floats = self._values.reshape(len(values), -1)

    @cached_property
    def products(self) -> Floats:
        """Those of each pair of functions, for each pair of components, (d², k²)."""
        products = np.tensordot(self._values, self._values, (2, 2)).transpose(1, 3, 0, 2)
        return products.reshape(self._values.shape[1] ** 2, -1)


class SharedStrains(NamedTuple):
    """Like `OwnStrains`, where each cell's are a matrix (n, 5, d) times one of a few tables.

    Attributes:
        matrices: Those.
        groups: Each table, with the rows of its cells.
    """

    matrices: Floats
    groups: list[tuple[Table, Ints | slice]]

    def sums(self, amounts: Floats) -> Floats:
        """See `OwnStrains`."""
        values = np.empty((*amounts.shape[:2], self.groups[0][0].rows.shape[1]))
        for table, rows in self.groups:
            values[rows] = times(amounts[rows], table.rows)
        return self.matrices[:, None] @ values.reshape(
            *values.shape[:2], self.matrices.shape[2], -1
        )

    def nearest(self, targets: Floats) -> Floats:
        """See `OwnStrains`."""
        shape, count = targets.shape[:2], len(self.groups[0][0].rows)
        pulled = (transposed(self.matrices)[:, None] @ targets).reshape(*shape, -1)
        metrics = (transposed(self.matrices) @ self.matrices).reshape(len(targets), -1)
        gram, right = np.empty((len(targets), count**2)), np.empty((*shape, count))
        for table, rows in self.groups:
            gram[rows] = metrics[rows] @ table.products
            right[rows] = times(pulled[rows], table.rows.T)
        return damped_solve(gram.reshape(-1, count, count), right)


Strains = OwnStrains | SharedStrains
