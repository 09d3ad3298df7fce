"""Forces along lines that must balance where their edges meet, as those of beams do."""

from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints
from dolfinx_kldpg.geometry.angles import straight_tolerance
from dolfinx_kldpg.parallel.routing import Router
from dolfinx_kldpg.scheme.polynomials import edge_legendre
from dolfinx_kldpg.solver.parts.lines import Line
from dolfinx_kldpg.solver.parts.null_spaces import NullBasis, null_basis


class EndModes(NamedTuple):
    """The `moment_shapes` on each edge of a line.

    Attributes:
        line: The edges.
        width: How many shapes each has.
        work: Each side's share of the work that the first two do on the free motions of the
            vertices at its own start and end, (sides, 2, motions).
        scales: Their natural size on each edge.
    """

    line: Line
    width: int
    work: Floats
    scales: Floats


def moment_shapes(count: int, s: Floats, derivative: int = 0) -> Floats:
    """The basis (count, s) of a moment or a force: one function for each end, and then bubbles."""
    hats = [-np.ones_like(s), np.ones_like(s)] if derivative else [1 - s, s]
    return np.vstack([*hats, edge_legendre(count - 2, s, derivative - 1, 1)])


def balanced_modes(all_modes: list[EndModes]) -> tuple[Ints, NullBasis]:
    """The combinations that do no work on any free motion of a vertex. Collective.

    Returns:
        The group of each mode, which is its vertex if it has one, and a basis.
    """
    triangles, rows = all_modes[0].line.plate.triangles, []
    for position, (line, width, of_sides, sizes) in enumerate(all_modes):
        keys = line.keys(width) * len(all_modes) + position
        groups = triangles.at_vertices.num_global + keys
        tolerances, scales = np.ones((2, *keys.shape))
        groups[:, :2] = triangles.at_vertices.global_indices[line.vertices]
        tolerances[:, :2] = straight_tolerance(line.lengths[:, None], triangles.resolution)
        scales[:, :2] = sizes[:, None]
        work = np.zeros((*keys.shape, of_sides.shape[2]))
        np.add.at(work, (line.edges[:, None], line.ends), of_sides)
        arrays = groups, keys, work, tolerances, scales
        rows.append([array.reshape(keys.size, *array.shape[2:]) for array in arrays])
    mine = [np.concatenate(arrays) for arrays in zip(*rows, strict=True)]
    comm = triangles.comm
    router = Router(comm, mine[0] % comm.size)  # The modes of each group meet on one rank.
    groups, keys, work, tolerances, scales = map(router.send, mine)
    _, first, modes = np.unique(keys, return_index=True, return_inverse=True)
    labels = groups[:, None] * work.shape[1] + np.arange(work.shape[1])
    conditions = labels.ravel(), modes.repeat(work.shape[1]), work.ravel()
    basis = null_basis(comm, conditions, groups[first], tolerances[first], scales[first])
    return mine[0], NullBasis(*(router.reply(array[modes]) for array in basis))
