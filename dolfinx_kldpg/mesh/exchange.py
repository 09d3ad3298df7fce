"""Agreement between the ranks that share a vertex or an edge."""

from typing import Any

from mpi4py import MPI

import numpy as np
import numpy.typing as npt
from dolfinx.common import IndexMap

from dolfinx_kldpg._arrays import Ints

Array = npt.NDArray[Any]


class Exchange:
    """Moves rows between the owner of an entity and its ghosts.

    DOLFINx's vectors only add or overwrite, and each takes communicators of its own. This takes
    none, and reduces with any ufunc.
    """

    def __init__(self, comm: MPI.Comm, index_map: IndexMap) -> None:
        self.comm = comm
        self.num_owned: int = index_map.size_local
        self.size: int = index_map.size_local + index_map.num_ghosts
        self.num_global: int = index_map.size_global
        start = index_map.local_range[0]
        ghosts, owners = np.asarray(index_map.ghosts), np.asarray(index_map.owners)
        self.global_indices: Ints = np.concatenate([start + np.arange(self.num_owned), ghosts])
        self.owners: Ints = np.concatenate([np.full(self.num_owned, comm.rank), owners])

        by_owner = np.argsort(owners, kind="stable")
        self._ghosts = self.num_owned + by_owner
        self._ghost_counts = np.bincount(owners, minlength=comm.size)
        self._shared_counts = np.empty_like(self._ghost_counts)
        comm.Alltoall(self._ghost_counts, self._shared_counts)
        self._shared = self._send(ghosts[by_owner], self._ghost_counts, self._shared_counts) - start

    def broadcast(self, rows: Array) -> Array:
        """Overwrite the ghosts' rows with their owners', in place."""
        if self.comm.size > 1:
            sent = rows[self._shared]
            rows[self._ghosts] = self._send(sent, self._shared_counts, self._ghost_counts)
        return rows

    def combine(self, rows: Array, op: np.ufunc = np.add) -> Array:
        """Reduce the rows (size, ...) over all ranks that hold each, in place."""
        if self.comm.size > 1:
            received = self._send(rows[self._ghosts], self._ghost_counts, self._shared_counts)
            op.at(rows, self._shared, received)
        return self.broadcast(rows)

    def reduce(self, entities: Ints, values: Any, op: np.ufunc = np.add, initial: Any = 0) -> Array:
        """Reduce values (*entities.shape, ...) onto their entities, over all ranks: (size, ...)."""
        values = np.asarray(values)
        rows = np.full((self.size, *values.shape[entities.ndim :]), initial, dtype=values.dtype)
        op.at(rows, entities, values)
        return self.combine(rows, op)

    def _send(self, rows: Array, sent_counts: Ints, received_counts: Ints) -> Array:
        received = np.empty((received_counts.sum(), *rows.shape[1:]), dtype=rows.dtype)
        width = int(np.prod(rows.shape[1:]))
        self.comm.Alltoallv(
            [np.ascontiguousarray(rows), sent_counts * width], [received, received_counts * width]
        )
        return received
