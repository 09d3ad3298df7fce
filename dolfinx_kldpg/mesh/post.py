"""Rows sent to chosen ranks and answered, for use before there is a DOLFINx mesh."""

from mpi4py import MPI

import numpy as np

from dolfinx_kldpg._arrays import Ints
from dolfinx_kldpg.mesh.exchange import Array


class Post:
    """A route for each row of an array. Creating it and using it are collective."""

    def __init__(self, comm: MPI.Comm, destinations: Ints) -> None:
        self.comm = comm
        self._order = np.argsort(destinations, kind="stable")
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    def send(self, rows: Array) -> Array:
        """Deliver the rows, and return those that arrive here."""
        if self.comm.size == 1:
            return rows
        return self._move(rows[self._order], self._sent, self._received)

    def reply(self, answers: Array) -> Array:
        """Answer each row that arrived, and return the answers to the rows sent from here."""
        if self.comm.size == 1:
            return answers
        returned = self._move(answers, self._received, self._sent)
        in_order = np.empty_like(returned)
        in_order[self._order] = returned
        return in_order

    def _move(self, rows: Array, sent: Ints, received: Ints) -> Array:
        arrived = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
        width = int(np.prod(rows.shape[1:]))
        self.comm.Alltoallv([np.ascontiguousarray(rows), sent * width], [arrived, received * width])
        return arrived


def post_by_nodes(comm: MPI.Comm, entities: Ints) -> tuple[Post, Ints]:
    """Bring entities (n, corners) with the same corners together on one rank.

    Returns:
        The route, and the sorted corners of the entities that arrive here.
    """
    keys = np.sort(entities, axis=1)
    post = Post(comm, keys[:, -1] % comm.size)
    return post, post.send(keys)


def fetch(comm: MPI.Comm, share: Array, indices: Ints) -> Array:
    """Look up rows of the array that the shares of all ranks make in turn."""
    starts = np.cumsum([0, *comm.allgather(len(share))])
    wanted = indices.ravel()
    post = Post(comm, np.searchsorted(starts, wanted, side="right") - 1)
    rows = post.reply(share[post.send(wanted) - starts[comm.rank]])
    return rows.reshape(*indices.shape, *share.shape[1:])
