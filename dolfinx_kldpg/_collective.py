"""Small collective operations, and errors that reach every rank."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from dolfinx_kldpg._arrays import Floats


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank what the block raised on any. The block must not communicate."""
    error: Exception | None = None
    try:
        yield
    except Exception as caught:
        error = caught
    first = comm.allreduce(comm.size if error is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    if comm.rank == first:
        assert error is not None
        comm.bcast(_portable(error), root=first)
        raise error
    raise comm.bcast(None, root=first)


def _portable(error: Exception) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def total(comm: MPI.Comm, values: npt.ArrayLike, op: MPI.Op = MPI.SUM) -> npt.NDArray[Any]:
    """Reduce a small array entry by entry over all ranks."""
    result = np.array(values, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, op=op)
    return result


def largest(comm: MPI.Comm, values: npt.ArrayLike, initial: float = 0.0) -> float:
    """The largest entry on any rank, or `initial` if that is larger."""
    return float(total(comm, float(np.max(np.asarray(values), initial=initial)), MPI.MAX))


def anywhere(comm: MPI.Comm, flags: npt.ArrayLike) -> bool:
    """Whether any flag is set on any rank."""
    return bool(comm.allreduce(bool(np.any(flags)), op=MPI.LOR))


def first_place(comm: MPI.Comm, points: Floats) -> str | None:
    """Spell the lowest of the points (n, 2) of all ranks for a message; `None` if there is none."""
    mine = tuple(points[np.lexsort(points.T[::-1])[0]]) if len(points) else None
    found = [point for point in comm.allgather(mine) if point is not None]
    return place(min(found)) if found else None


def place(point: npt.ArrayLike) -> str:
    """Spell a point for a message, with digits enough for site coordinates."""
    x, y = np.asarray(point, dtype=float)[:2] + 0.0
    return f"({x:.10g}, {y:.10g})"
