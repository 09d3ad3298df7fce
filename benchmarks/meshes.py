"""Triangulations as plain arrays, so that every solver gets the same triangles."""

from typing import NamedTuple

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from scipy.spatial import Delaunay

#: Points move by up to this share of their spacing, which keeps all angles above 18°.
JITTER = 0.15


class Triangulation(NamedTuple):
    """Points (n, 2), and anticlockwise cells (m, 3)."""

    points: np.ndarray
    cells: np.ndarray


def structured(n: int) -> Triangulation:
    """The unit square in n × n squares, each cut along the same diagonal."""
    line = np.linspace(0, 1, n + 1)
    points = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    first = (np.arange(n) + (n + 1) * np.arange(n)[:, None]).reshape(-1, 1)
    return Triangulation(points, (first + np.array([0, 1, n + 2, 0, n + 2, n + 1])).reshape(-1, 3))


def unstructured(n: int) -> Triangulation:
    """The unit square in about 2.3 n² cells, no two alike: a jittered hexagonal lattice."""
    random, rows = np.random.default_rng(n), round(n * 2 / np.sqrt(3))
    lines = []
    for row in range(rows + 1):
        x = np.r_[0, np.arange(n) + 0.5, n] if row % 2 else np.arange(n + 1.0)
        lines.append(np.column_stack([x / n, np.full(len(x), row / rows)]))
    points = np.concatenate(lines)
    # A coordinate that lies on a side stays there.
    points += (points % 1 != 0) * random.uniform(-JITTER, JITTER, points.shape) / n
    return anticlockwise(points, Delaunay(points).simplices)


def unstructured_with(cells: float) -> Triangulation:
    """An unstructured mesh with about that many cells."""
    return unstructured(round(np.sqrt(cells * np.sqrt(3) / 4) - 0.25))


def disc(chords: int) -> Triangulation:
    """The unit disc, with its points on circles."""
    points = [np.zeros((1, 2))]
    for radius in np.linspace(0, 1, chords // 8 + 1)[1:]:
        angles = np.linspace(0, 2 * np.pi, round(chords * radius), endpoint=False)
        points.append(radius * np.column_stack([np.cos(angles), np.sin(angles)]))
    return anticlockwise(np.concatenate(points), Delaunay(np.concatenate(points)).simplices)


def l_shape(n: int = 2) -> Triangulation:
    """(−1, 1)² less [0, 1]², in 6 n² cells."""
    points, cells = structured(2 * n)
    used, cells = np.unique(
        cells[points[cells].mean(axis=1).min(axis=1) < 0.5], return_inverse=True
    )
    return Triangulation(2 * points[used] - 1, cells.reshape(-1, 3))


def fan(n: int) -> Triangulation:
    """The five triangles of the paper's singular example, each cut uniformly in n² pieces."""
    k = np.arange(6)
    rim = np.where(k % 2, np.sqrt(2), 1) * np.exp(1j * np.pi * (k / 4 - 5 / 8))
    grid, pieces = structured(n)
    pieces = pieces[(grid[pieces].mean(axis=1) @ [1, -1]) > 0]
    i, j = np.rint(n * grid[pieces]).astype(int).reshape(-1, 2).T
    # Whole weights of the rim's points name each vertex exactly, also on a shared spoke.
    weights = np.zeros((5, len(i), 6), int)
    for sector in range(5):
        weights[sector, :, sector], weights[sector, :, sector + 1] = i - j, j
    weights, cells = np.unique(weights.reshape(-1, 6), axis=0, return_inverse=True)
    z = weights @ rim / n
    return anticlockwise(np.column_stack([z.real, z.imag]), cells.reshape(-1, 3))


def anticlockwise(points: np.ndarray, cells: np.ndarray) -> Triangulation:
    """Turn the cells that run clockwise."""
    flipped = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    return Triangulation(points, np.where(flipped[:, None], cells[:, ::-1], cells))


def to_dolfinx(triangles: Triangulation, comm: MPI.Comm = MPI.COMM_WORLD) -> dolfinx.mesh.Mesh:
    """A new DOLFINx mesh from the triangles of rank 0."""
    points, cells = (array if comm.rank == 0 else array[:0] for array in triangles)
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    return dolfinx.mesh.create_mesh(comm, cells.astype(np.int64), domain, points)


def from_dolfinx(mesh: dolfinx.mesh.Mesh) -> Triangulation:
    """The triangles of a serial mesh, each with its vertices in DOLFINx's order."""
    return Triangulation(mesh.geometry.x[:, :2].copy(), mesh.geometry.dofmaps[0].copy())
