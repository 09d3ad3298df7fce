"""What the theory itself leaves out: shear deformation, and the stretching of large deflections.

These figures only say whether that matters, so they take curved cells for straight. The cells of a
material do not count where it lacks the shear stiffness or the thickness.
"""

from collections.abc import Callable

import basix
import numpy as np
from scipy.spatial import KDTree

from dolfinx_kldpg.arrays import Bools, Floats, Ints
from dolfinx_kldpg.geometry.vectors import inverse, left_of
from dolfinx_kldpg.linalg import row_dots
from dolfinx_kldpg.mesh.components import connected_components_of
from dolfinx_kldpg.model.materials import thickness_of
from dolfinx_kldpg.model.parts import BeamBending
from dolfinx_kldpg.parallel.reductions import allreduce, gather_points, global_max, global_min
from dolfinx_kldpg.results.errors.estimate import Estimate
from dolfinx_kldpg.results.fields.recovery import Recovery
from dolfinx_kldpg.results.singular.catalogue import SingularPoints
from dolfinx_kldpg.scheme.polynomials import cell_rule, edge_rule, orthonormal, points_on_edges
from dolfinx_kldpg.solver.discretization import Discretization

#: The shear forces of a thin plate have no finite energy at a singular point. Without a disc of
#: this many thicknesses round each, the share was 0.75 to 2.2 times that of Mindlin's plate. Any
#: section counts as the solid one with its ratio of twisting to shear stiffness, which is t² / 10.
_CORE = 0.25
#: The deflection is sampled on this lattice, which finds a peak within one cell to about 3%.
_LATTICE = np.asarray(
    basix.create_lattice(basix.CellType.triangle, 6, basix.LatticeType.equispaced, True)
)


def has_shear_stiffness(discretization: Discretization) -> bool:
    """Whether any material has one, as do all that have a thickness."""
    return any(one._shear_matrix is not None for one in discretization.structure.uniform_materials)


def shear_share(recovery: Recovery, estimate: Estimate, singular: SingularPoints | None) -> float:
    """The energy of shear over that of bending. Collective.

    That is (∫ Q·S⁻¹Q + ∫ M_nt² / √(S_t D_t) along free edges) / ∫ M : C⁻¹M, with the twisting
    stiffness D_t. The second term is the boundary layer in which M_nt falls to zero.

    Without the `singular` points it is quicker, and too large by what their cores hold.
    """
    if not 0 < estimate.relative < np.inf:
        return 0.0
    discretization, triangles = recovery.discretization, recovery.triangles
    if discretization.formulation.thick:
        shears = discretization.squared_shears(recovery.solution.fields.strain)
        added = float(allreduce(triangles.comm, shears.sum()))
        return added / max(estimate.size**2 - added, np.finfo(float).eps * added)
    stiffnesses, tree = _shear_stiffnesses(discretization), None
    cells = np.flatnonzero(stiffnesses[:, 0, 0])
    if singular is not None:
        cores = np.zeros(triangles.count)
        cores[cells] = _CORE * _solid_thicknesses(discretization, cells, stiffnesses[cells])
        at_springs = gather_points(triangles.comm, triangles.corners[singular.spring_vertices])
        tree = KDTree(np.vstack([singular.points, at_springs]))

    def outside_cores(cells: Ints, points: Floats) -> Bools | bool:
        if tree is None:
            return True
        at, reach = triangles.points(points, cells), cores.max(initial=0)
        return tree.query(at, distance_upper_bound=reach)[0] > cores[cells, None]

    shear = recovery.moment_divergence(cells, smoothed=singular is not None)
    strain = inverse(stiffnesses[cells]) @ shear
    if singular is None:
        densities = row_dots(shear, strain).sum(axis=1)
    else:
        degree = max(recovery.scheme.degree - 1, 0)
        points, weights = cell_rule(2 * degree + 6)  # More than exact, to find the cores' rims.
        table = orthonormal(degree, points)[0]
        products = ((shear @ table) * (strain @ table)).sum(axis=1)
        densities = (products * outside_cores(cells, points)) @ weights
    energy = 2 * recovery.plate.curves.areas[cells] @ densities
    energy += _layer_energy(recovery, stiffnesses, outside_cores)
    return float(allreduce(triangles.comm, energy)) / estimate.size**2


def _layer_energy(
    recovery: Recovery, shear_stiffnesses: Floats, counts: Callable[[Ints, Floats], Bools | bool]
) -> float:
    """That along this rank's free edges, given S on each cell. An edge with a beam has none."""
    discretization, triangles = recovery.discretization, recovery.triangles
    constraints, structure = discretization.constraints, discretization.structure
    held = constraints.deflection_edges | constraints.slope_edges
    held |= structure.member_edges(BeamBending)
    cells, sides = np.nonzero(triangles.on_boundary & ~held & (shear_stiffnesses[:, 0, :1] > 0))
    if not len(cells):
        return 0.0
    s, weights = edge_rule(2 * recovery.scheme.degree)
    points = points_on_edges(sides, s)
    (moment,) = recovery.evaluate(("moment",), cells, points)
    n = triangles.normals[cells, sides]
    t = left_of(n)
    twist = np.column_stack([n * t, row_dots(n, t[:, ::-1])])
    bending = structure.bending_matrices[structure.material_indices[cells]]
    D_t = np.einsum("ci,cij,cj->c", twist, bending, twist)
    D_t *= discretization.thickness.mean_factors[cells]
    squares = (np.einsum("ci,cmij,cj->cm", n, moment, t) ** 2 * counts(cells, points)) @ weights
    S_t = np.einsum("ci,cij,cj->c", t, shear_stiffnesses[cells], t)
    return triangles.lengths[cells, sides] @ (squares / np.sqrt(D_t * S_t))


def large_deflection(recovery: Recovery, limit: float) -> tuple[float, float] | None:
    """A deflection of more than `limit` thicknesses and that thickness, if any. Collective.

    The deflection is that from the lowest to the highest point of a piece of the plate, less its
    rigid tilt. Pieces end at hinges. The thickness is that of where the piece bends: its harmonic
    mean, weighted by the energy.
    """
    discretization, triangles = recovery.discretization, recovery.triangles
    comm, (cells, thicknesses) = triangles.comm, _solid_cells(discretization)
    series = recovery.coefficients("deflection", cells)
    w = series @ orthonormal(recovery.degree, _LATTICE)[0]
    if global_max(comm, w, -np.inf) - global_min(comm, w) <= limit * global_min(comm, thicknesses):
        return None

    count, pieces = connected_components_of(triangles, discretization.constraints.hinge_edges)
    pieces, areas = pieces[cells], triangles.areas[cells]

    def sums(values: Floats) -> Floats:
        totals = np.zeros((count, *values.shape[1:]))
        np.add.at(totals, pieces, values)
        return allreduce(comm, totals)

    def planes(points: Floats) -> Floats:
        x = (triangles.points(points, cells) - triangles.centre) / triangles.diameter
        return np.dstack([np.ones(x.shape[:2]), x])

    def ranges(values: Floats) -> Floats:
        extremes = np.full((count, 2), -np.inf)
        np.maximum.at(extremes, pieces, np.column_stack([values.max(axis=1), -values.min(axis=1)]))
        return np.max(comm.allgather(extremes), axis=0).sum(axis=1)

    points, weights = cell_rule(recovery.degree + 1)
    basis, samples = planes(points), series @ orthonormal(recovery.degree, points)[0]
    tests = basis * (areas[:, None] * weights)[..., None]
    gram = sums(np.einsum("cmi,cmj->cij", tests, basis))
    fits = np.linalg.pinv(gram) @ sums(np.einsum("cmi,cm->ci", tests, samples))[..., None]
    # A least-squares plane tilts under a load off the centre, and may then widen the range.
    deflections = np.minimum(ranges(w), ranges(w - (planes(_LATTICE) @ fits[pieces])[..., 0]))
    energies = np.maximum(recovery.solution.squared_moments[cells], np.finfo(float).tiny ** 0.5)
    inverses, totals = sums(np.column_stack([energies / thicknesses, energies])).T
    deflections, means = deflections[totals > 0], totals[totals > 0] / inverses[totals > 0]
    worst = np.argmax(deflections / means)
    deflection, thickness = float(deflections[worst]), float(means[worst])
    return (deflection, thickness) if deflection > limit * thickness else None


def _solid_cells(discretization: Discretization) -> tuple[Ints, Floats]:
    """The cells whose material has a thickness, and its mean on each."""
    structure = discretization.structure
    given = [thickness_of(material) for material in structure.uniform_materials]
    nominal = np.array(given, float)[structure.material_indices]
    cells = np.flatnonzero(~np.isnan(nominal))
    return cells, nominal[cells] * discretization.thickness.mean_ratios("thickness")[cells]


def _shear_stiffnesses(discretization: Discretization) -> Floats:
    """S on each cell, (cells, 2, 2), or zero if it is not known."""
    structure, thickness = discretization.structure, discretization.thickness
    given = (material._shear_matrix for material in structure.uniform_materials)
    matrices = np.array([np.zeros((2, 2)) if one is None else one for one in given])
    return thickness.mean_shear_factors[:, None, None] * matrices[structure.material_indices]


def _solid_thicknesses(discretization: Discretization, cells: Ints, shear: Floats) -> Floats:
    """Those of solid sections with some cells' ratio of twisting to shear stiffness (n, 2, 2)."""
    structure = discretization.structure
    D = structure.bending_matrices  # Its twisting stiffness is averaged over all directions.
    twisting = (D[:, 0, 0] + D[:, 1, 1] - 2 * D[:, 0, 1] + 4 * D[:, 2, 2]) / 8
    twisting = twisting[structure.material_indices] * discretization.thickness.mean_factors
    return np.sqrt(10 * twisting[cells] / (np.einsum("cii->c", shear) / 2))
