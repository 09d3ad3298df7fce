"""Loads that are linear in the recovered deflection, as one matrix for each cell."""

from functools import cache
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, chunks, transposed
from dolfinx_kldpg.linalg import apply_to_cases
from dolfinx_kldpg.mesh.plate import PlateMesh
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.scheme.degrees import degree_of, dimension
from dolfinx_kldpg.scheme.polynomials import (
    cell_rule,
    curved_cell_rule,
    orthonormal,
    orthonormal_at,
)
from dolfinx_kldpg.solver.kernels.interface import CellFields


class CellForm(NamedTuple):
    """A symmetric form b(v, z), given by matrices (cells, tests, v). Every v is among the tests.

    The *motion* v is a deflection. Under rotary inertia the pulled-back shear strain follows it.

    Attributes:
        comm: The ranks.
        matrices: Those. They may leave out the last tests, if they do no work on them.
        strain_tests: The places of the tests ζ that the shear strain is among, if v has one.
        jacobians: Then those of the cells too.
    """

    comm: MPI.Comm
    matrices: Floats
    strain_tests: range = range(0)
    jacobians: Floats | None = None

    @property
    def num_deflections(self) -> int:
        """The terms of the deflection in a motion."""
        return self.matrices.shape[2] - len(self.strain_tests)

    def motions(self, fields: CellFields) -> Floats:
        """Those (n, cells, v) of some fields."""
        if self.jacobians is None:
            return fields.deflection
        pulled = transposed(self.jacobians) @ fields.strain
        return np.dstack(
            [fields.deflection, pulled.reshape(*pulled.shape[:2], len(self.strain_tests))]
        )

    def work(self, motions: Floats) -> Floats:
        """The work (n, cells, tests) of the loads of motions (n, cells, v)."""
        return apply_to_cases(self.matrices, motions)

    def gram(self, first: Floats, second: Floats) -> Floats:
        """b between each of m and each of n motions, (m, n). Collective."""
        return self.pairings(self.work(first), second)

    def pairings(self, works: Floats, motions: Floats) -> Floats:
        """The work (m, n) of loads (m, cells, tests) on motions, or on deflections. Collective."""
        tested = np.r_[: self.num_deflections, self.strain_tests].astype(int)[: motions.shape[2]]
        works = works[..., tested] if self.strain_tests else works[..., : len(tested)]
        return allreduce(self.comm, np.tensordot(works, motions, ([1, 2], [1, 2])))


def weighted_masses(
    plate: PlateMesh, cells: Ints, series: Floats, degrees: tuple[int, int]
) -> Floats:
    """The mass matrices (n, m, i, j) between two degrees, under m weights (n, m, k) on each cell.

    The weights are series in reference coordinates, as `project` returns them.
    """
    degree, areas = degree_of(series.shape[2]), 2 * plate.triangles.areas[cells]
    masses = np.tensordot(series, _triple_products(degree, *degrees), 1)
    points, weights = curved_cell_rule(max(degrees))
    curved, basis = np.flatnonzero(plate.curves.is_curved(cells)), orthonormal(degree, points)[0]
    for chunk in chunks(len(curved), len(points) * dimension(max(degrees)), least=8):
        rows = curved[chunk]
        affine, measure = plate.curves.quadrature(cells[rows], points, weights)
        left, right = (orthonormal_at(basis_degree, affine)[:, None] for basis_degree in degrees)
        masses[rows] = (
            transposed(left) * (series[rows] @ basis * measure[:, None])[:, :, None] @ right
        )
    return areas[:, None, None, None] * masses


@cache
def _triple_products(*degrees: int) -> Floats:
    points, weights = cell_rule(sum(degrees))
    first, second, third = (orthonormal(degree, points)[0] for degree in degrees)
    return np.stack([(second * row) @ third.T for row in first * weights])
