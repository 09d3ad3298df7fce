"""The work of forces on the test functions that only a thick plate has.

A test function turns by ∇z − ζ, so a couple that works on ∇z in a thin plate works on −ζ too. The
basis of ζ is J⁻ᵀ times the orthonormal one in affine coordinates. After it come the Legendre
polynomials ω of each edge, which stand for boundary layers and feel only the twisting moment.
"""

import numpy as np

from dolfinx_kldpg.arrays import Floats, chunks, transposed
from dolfinx_kldpg.geometry.vectors import inverse, left_of
from dolfinx_kldpg.mesh.plate import PlateMesh
from dolfinx_kldpg.scheme.degrees import Scheme, dimension
from dolfinx_kldpg.scheme.mindlin.degrees import strain_degree, twist_count
from dolfinx_kldpg.scheme.polynomials import (
    curved_edge_rule,
    edge_legendre,
    edge_points,
    orthonormal_at,
    points_on_edges,
)
from dolfinx_kldpg.scheme.reference import TENSOR, derivatives
from dolfinx_kldpg.solver.forces.areas import InitialMoments, RotaryInertia
from dolfinx_kldpg.solver.forces.interface import CellForce
from dolfinx_kldpg.solver.forces.points_and_lines import (
    BeamMoments,
    EdgeMoments,
    EdgeSeries,
    EdgeTwists,
    PointForces,
)


def shear_work(plate: PlateMesh, scheme: Scheme, force: CellForce) -> Floats:
    """The work (r, n, tests) on the two components of ζ, and on the ω of each edge."""
    degree, shape = strain_degree(scheme.degree), force.values.shape[:2]
    size, count = dimension(degree), twist_count(scheme.degree)
    on_strains, on_layers = np.zeros((*shape, 2, size)), np.zeros((*shape, 3, count))
    to_affine = inverse(plate.triangles.jacobians[force.cells])
    if isinstance(force, EdgeMoments | BeamMoments | EdgeTwists):
        s, weights = curved_edge_rule(degree + force.series.shape[-1] // 2)
        for rows in chunks(shape[1], 3 * size * len(s), least=8):
            some = force.take(rows)
            affine = plate.curves.to_affine(some.cells, points_on_edges(some.sides, s))
            tangents = transposed(plate.curves.edge_derivatives(some.cells, some.sides, s))
            couples = _against_strain(plate, some, s, tangents) * weights
            on_strains[:, rows] = couples @ orthonormal_at(degree, affine)
            twists = (couples * tangents).sum(axis=2) / (tangents**2).sum(axis=1)
            on_layers[:, np.arange(shape[1])[rows], some.sides] = twists @ edge_legendre(count, s).T
    elif isinstance(force, PointForces):
        affine = plate.curves.to_affine(force.cells, force.reference[:, None])
        on_strains -= force.values[..., 1:, None] * orthonormal_at(degree, affine)
    elif isinstance(force, RotaryInertia):
        on_strains += force.integrals(plate, scheme, degree)
    elif isinstance(force, InitialMoments):
        integrals = force.integrals(plate, scheme, degree - 1)[:, :, TENSOR]
        rates = derivatives(degree)[1:3, : integrals.shape[-1]]
        on_strains -= np.einsum("rnabk,ncb,ckj->rnaj", integrals, to_affine, rates, optimize=True)
        on_layers -= _initial_twists(plate, force, count)
    on_strains = to_affine @ on_strains
    return np.dstack([on_strains.reshape(*shape, 2 * size), on_layers.reshape(*shape, 3 * count)])


def _against_strain(plate: PlateMesh, force: EdgeSeries, s: Floats, tangents: Floats) -> Floats:
    """The vector (r, n, 2, s) that works on ζ, for each unit of the edge's parameter."""
    if isinstance(force, BeamMoments):
        return force.at(s, 1)
    if isinstance(force, EdgeTwists):
        return force.at(s)[:, :, None] * tangents
    outward = -plate.triangles.orientations[force.cells, force.sides, None, None]
    return force.at(s)[:, :, None] * outward * transposed(left_of(transposed(tangents)))


def _initial_twists(plate: PlateMesh, moments: InitialMoments, count: int) -> Floats:
    """The series (r, n, 3, count) of their M_nt on each edge, signed like an `EdgeTwists`."""
    cells, (s, weights) = moments.cells, curved_edge_rule(count + moments.degree // 2)
    points, sides = edge_points(s).reshape(-1, 2), np.tile(np.arange(3), len(cells))
    tangents = plate.curves.edge_derivatives(cells.repeat(3), sides, s)
    values = moments.density(points, plate.curves.to_affine(cells, points))
    twists = np.einsum(
        "rnaq,nqa->rnq", values, twisting(tangents.reshape(len(cells), len(points), 2))
    )
    series = twists.reshape(*twists.shape[:2], 3, len(s)) @ (edge_legendre(count, s) * weights).T
    return series * plate.triangles.orientations[cells, :, None]


def twisting(tangents: Floats) -> Floats:
    """The factors (..., 3) of M_xx, M_yy and M_xy in M_nt, with n to the right of tangents."""
    x, y = np.moveaxis(tangents / np.linalg.norm(tangents, axis=-1, keepdims=True), -1, 0)
    return np.stack([x * y, -x * y, y * y - x * x], axis=-1)
