"""The corner functions as polynomials on cells."""

from functools import cache
from typing import NamedTuple

import basix
import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, transposed
from dolfinx_kldpg.scheme.degrees import Scheme, degree_of, recovered_degree
from dolfinx_kldpg.scheme.polynomials import curved_cell_rule, orthonormal, orthonormal_at
from dolfinx_kldpg.solver.corners.enrichment import Enrichment
from dolfinx_kldpg.solver.data.tension import Tension
from dolfinx_kldpg.solver.kernels.interface import CellFields
from dolfinx_kldpg.solver.structure import Structure


class CornerProjections(NamedTuple):
    """The fragments of an `Enrichment` as polynomials.

    Attributes:
        fields: Their projections; the deflection is interpolated, so that it stays continuous.
        work: The work of a foundation's and a tension's reactions to `fields`, (fragments, z).
        mass: The mass matrix of the moments' basis on each fragment's cell, (fragments, n, n).
        norms: The energy norm of `fields.moment`.
        missed_energy: The squared energy norm of what `fields.moment` misses outside the core.
    """

    fields: CellFields
    work: Floats
    mass: Floats
    norms: Floats
    missed_energy: Floats


def corner_projections(
    enrichment: Enrichment, scheme: Scheme, modulus: Floats | None, tension: Tension
) -> CornerProjections:
    """Project each fragment onto its cell's polynomials. `modulus` is that of all owned cells."""
    structure, cells, fragments = (
        enrichment.structure,
        enrichment.cells,
        np.arange(len(enrichment.cells)),
    )
    points, weights = curved_cell_rule(scheme.test_degrees[0])
    affine, weights = structure.plate.curves.quadrature(cells, points, weights)
    weights = weights * 2 * structure.plate.triangles.areas[cells, None]
    exact, table = enrichment.evaluate(fragments, affine), orthonormal_at(scheme.degree, affine)
    weighted = transposed(table) * weights[:, None]
    mass = weighted @ table
    moment = exact.moment[..., [0, 1, 0], [0, 1, 1]]
    values = np.dstack([exact.deflection, exact.slope, moment])
    projected = np.linalg.solve(mass, weighted @ values)
    nodes, from_nodes = _lagrange_nodes(recovered_degree(scheme.degree))
    fields = CellFields(
        u=projected[..., 0],
        theta=transposed(projected[..., 1:3])[..., : table.shape[2] * scheme.gradient],
        moment=transposed(projected[..., 3:]),
        deflection=enrichment.evaluate(fragments, nodes).deflection @ from_nodes,
        strain=np.zeros((len(cells), 2, 0)),
    )

    tests = orthonormal_at(scheme.test_degrees[0], affine)
    work = np.zeros((len(cells), tests.shape[2]))
    if modulus is not None:
        k = modulus[cells] @ orthonormal(degree_of(modulus.shape[1]), points)[0]
        pressure = k * (table @ fields.u[..., None])[..., 0]
        work = -((weights * pressure)[:, None] @ tests)[:, 0]

    if tension.cells[cells].any():
        work += np.einsum("czak,cak->cz", tension.work(cells), fields.theta)
    missed = moment - table @ projected[..., 3:]
    compliance = np.linalg.inv(structure.bending_matrices)[structure.material_indices[cells]]
    distances = np.linalg.norm(enrichment.arms(fragments, affine), axis=2)
    outside = weights * (distances > enrichment.radii[enrichment.indices, None])
    energy = ((missed @ compliance * missed).sum(axis=2) * outside).sum(axis=1)
    norms = np.sqrt(squared_energies(structure, cells, mass, fields.moment))
    return CornerProjections(fields, work, mass, norms, energy)


def squared_energies(structure: Structure, cells: Ints, mass: Floats, moment: Floats) -> Floats:
    """The squared energy norm of moments (..., n, 3, basis) on cells with these mass matrices."""
    compliance = np.linalg.inv(structure.bending_matrices)[structure.material_indices[cells]]
    return (compliance @ moment @ mass * moment).sum(axis=(-2, -1))


@cache
def _lagrange_nodes(degree: int) -> tuple[Floats, Floats]:
    """The nodes of Basix's element, and the map from values there to orthonormal coefficients."""
    nodes = basix.create_lattice(
        basix.CellType.triangle,
        degree,
        basix.LatticeType.gll,
        True,
        basix.LatticeSimplexMethod.warp,
    )
    return np.asarray(nodes), np.linalg.inv(orthonormal(degree, np.asarray(nodes))[0])
