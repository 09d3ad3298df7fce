"""Fixtures for all tests, which run alike on one rank and on several."""

import shutil
import tempfile
from pathlib import Path

from mpi4py import MPI

import pytest


@pytest.fixture
def shared_tmp_path():
    """An empty folder, the same on every rank."""
    comm = MPI.COMM_WORLD
    folder = Path(comm.bcast(tempfile.mkdtemp(prefix="kldpg-") if comm.rank == 0 else None))
    yield folder
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(folder)
