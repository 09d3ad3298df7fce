"""The equilibrated moment on mapped cells: M_eq = M_h − r rᵀ g + sym Curl (φ∘F⁻¹).

With r = x − centroid, the polynomial g balances the pressure that M_h leaves. What is then left
along the edges is a couple that works on the gradient, and the potential φ is its integral.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats, resized, transposed
from dolfinx_kldpg.geometry.vectors import inverse
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.results.bounds.cell_maps import CellMaps
from dolfinx_kldpg.results.bounds.mapped_loads import MappedLoads
from dolfinx_kldpg.results.bounds.pairs import norms, solve_each, sym_curl, times
from dolfinx_kldpg.scheme.polynomials import VERTICES, orthonormal
from dolfinx_kldpg.scheme.reference import TENSOR

#: An edge whose tangents turn by less than this is straight: its forces have no resultant across
#: it.
_STRAIGHT = 1e-10
#: This keeps least squares solvable if strains are all but dependent. Any amounts serve the proof.
_DAMPING = 1e-12


class Balance(NamedTuple):
    """A moment in equilibrium on n cells.

    Attributes:
        moment: xx, yy and xy, (n, cases, 3, q).
        couples: dφ/ds along each edge's own parameter, times its orientation, (n, cases, 2, 3 n).
        imbalance: That of `CellPair`.
        shear: The series of Div M_h.
        flux: That of the polynomial u in Div (r rᵀ g) = r u.
    """

    moment: Floats
    couples: Floats
    imbalance: Floats
    shear: Floats
    flux: Floats


def balance(
    maps: CellMaps, given: Floats, pressure: Floats, forces: Sequence[MappedLoads]
) -> Balance:
    """Correct moments (n, cases, 3, polynomials) to balance pressures, and forces on the edges."""
    tables, shape = maps.tables, given.shape[:2]
    rates, normals = maps.derivatives(given), maps.normals[:, None]
    shear = rates[:, :, TENSOR[0], 0] + rates[:, :, TENSOR[1], 1]
    left = pressure + resized(
        np.trace(maps.derivatives(shear), axis1=2, axis2=3), pressure.shape[2]
    )
    flux, g = (times(left, table)[:, :, None] for table in tables.to_radial)
    moment, on_rim = (
        values(given) - (r[:, [0, 1, 0]] * r[:, [0, 1, 1]])[:, None] * values(g)
        for values, r in ((maps.inside, maps.arms), (maps.on_rim, maps.rim_arms))
    )
    outflow = maps.on_rim(shear) - maps.rim_arms[:, None] * maps.on_rim(flux)
    along = sum(some.edge_forces for some in forces) - (outflow * normals).sum(axis=2)
    couples = (on_rim[:, :, TENSOR] * normals[:, None]).sum(axis=3)
    couples += sum(some.edge_couples for some in forces)

    # A force works on v where it stands: that is v at vertex 0, plus dv/ds along the way.
    along = along.reshape(*shape, 3, -1)
    lumps = (
        sum(some.vertex_forces for some in forces)
        + along @ tables.weights @ np.eye(3)[EDGE_ENDS[:, 0]]
    )
    carried = times(along, tables.to_end) + (lumps[..., EDGE_ENDS[:, 1]] * [0, 1, 1])[..., None]
    couples += carried.reshape(*shape, 1, -1) * maps.tangents[:, None]

    couple = couples @ np.tile(tables.weights, 3) @ transposed(inverse(maps.jacobians))
    imbalance = np.dstack([lumps.sum(axis=2), couple]) @ orthonormal(1, VERTICES[:1], 1)[..., 0]
    return Balance(moment + _of_couples(maps, couples), couples, imbalance, shear, flux)


def lessen(maps: CellMaps, couples: Floats, gap: Floats) -> tuple[Floats, Floats]:
    """The strain that does no work on any allowed deflection, and takes most from a gap.

    Args:
        maps: The cells.
        couples: Those of the `Balance`.
        gap: e − c at the points of the coarse rule.

    Returns:
        That strain (n, cases, 3, q), and the couples that it adds.
    """
    tables, coarse = maps.tables, maps.tables.coarse
    moments = _curl_of_each(*maps.gradients(tables.potentials[..., coarse], coarse))
    strains, of_supports = maps.of_moments(moments, coarse), _taken_by_supports(maps, couples)
    amounts = nearest(strains, -gap)
    relief: Floats = np.zeros(())
    if of_supports.any():
        # Each case has its own relief. What the bubbles leave of it decides its amount.
        relief = maps.of_moments(_of_couples(maps, of_supports))
        like = nearest(strains, whole := relief[..., coarse])
        own = whole - (like @ _flat(strains)).reshape(whole.shape)
        sizes = norms(own) ** 2 + _DAMPING * norms(whole) ** 2
        shares = -np.vecdot(_flat(own), _flat(gap)) / np.where(sizes > 0, sizes, 1)
        amounts -= shares[..., None] * like
        relief, of_supports = (shares[..., None, None] * a for a in (relief, of_supports))
    bubbles = amounts.reshape(len(gap), -1, tables.potentials.shape[1])
    moment = sym_curl(*maps.gradients(maps.mapped(bubbles, tables.potentials)))
    return maps.of_moments(moment) + relief, of_supports


def nearest(strains: Floats, targets: Floats) -> Floats:
    """The amounts (n, cases, k) of strains (n, k, 3, q) whose sums are nearest to targets."""
    rows = _flat(strains)
    return damped_solve(rows @ transposed(rows), _flat(targets) @ transposed(rows))


def damped_solve(gram: Floats, right: Floats) -> Floats:
    """Solve normal equations (n, k, k), which may be singular and are overwritten."""
    diagonal = np.einsum("cii->ci", gram)
    diagonal += np.where(diagonal > 0, _DAMPING * diagonal, 1)
    return solve_each(gram, right)


def _flat(strains: Floats) -> Floats:
    return strains.reshape(*strains.shape[:2], -1)


def _taken_by_supports(maps: CellMaps, couples: Floats) -> Floats:
    """The part of some couples that curved supports could take, without its resultant on each edge.

    The force traces are polynomials, and miss a curved support's true reaction by more than M_h
    misses the moment. Any other reaction with the same resultant serves the proof as well.
    """
    constraints, cells, tables = maps.discretization.constraints, maps.cells, maps.tables
    curved, taken = maps.discretization.plate.curves.edges[cells], np.zeros(couples.shape)
    along, across = (
        curved & fixed[cells] for fixed in (constraints.deflection_edges, constraints.slope_edges)
    )
    rows, sides = np.nonzero(along | across)
    if not len(rows):
        return taken
    # A multiple of dx/ds round the whole cell does no work. It depends on the vertices' numbers.
    loop, weights = maps.tangents * maps.orientations[:, None], np.tile(tables.weights, 3)
    idle = (couples * loop[:, None]).sum(axis=2) @ weights
    idle /= ((loop**2).sum(axis=1) @ weights)[:, None]
    t = transposed(maps.tangents.reshape(len(cells), 2, 3, -1)[rows, :, sides])
    by_edge = *couples.shape[:3], 3, -1
    given = (couples - idle[..., None, None] * loop[:, None]).reshape(by_edge)[rows, :, :, sides]
    given = given.transpose(0, 3, 2, 1)
    tangential = t[..., None] * t[..., None, :] / (t**2).sum(axis=2)[..., None, None]
    fixed = along[rows, sides, None, None, None] * tangential
    fixed += across[rows, sides, None, None, None] * (np.eye(2) - tangential)
    roots = np.sqrt(tables.weights).repeat(2)[:, None]
    samples = roots * (fixed @ given).reshape(len(rows), -1, given.shape[3])
    axes, sizes, _ = np.linalg.svd(roots * fixed.reshape(len(rows), -1, 2), full_matrices=False)
    axes *= sizes[:, None] > _STRAIGHT
    samples = (samples - axes @ (transposed(axes) @ samples)) / roots
    taken.reshape(by_edge)[rows, :, :, sides] = samples.reshape(given.shape).transpose(0, 3, 2, 1)
    return taken


def _of_couples(maps: CellMaps, couples: Floats) -> Floats:
    """The moments (n, k, 3, q) that balance couples (n, k, 2, 3 n) without a resultant."""
    blends = maps.tables.deflections[1:3, maps.tables.blends]
    rates = couples.reshape(len(couples), -1, couples.shape[3]) * maps.orientations[:, None]
    return sym_curl(*maps.gradients(maps.mapped(rates, blends)))


def _curl_of_each(by_x: Floats, by_y: Floats) -> Floats:
    """The moments (n, 2 k, 3, q) of k functions as either component of φ."""
    count, size, points = by_x.shape
    moments = np.zeros((count, 2, size, 3, points))
    moments[:, 0, :, 0], moments[:, 0, :, 2] = -by_y, by_x / 2
    moments[:, 1, :, 1], moments[:, 1, :, 2] = by_x, -by_y / 2
    return moments.reshape(count, 2 * size, 3, points)
