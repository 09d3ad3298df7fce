"""The load that measures a thick plate's deflection at a point.

A unit force there would have infinite energy. So the load measures twice the mean deflection over
a small disc, less that over a disc of twice its radius. That is exact for any deflection that is
linear along the rays from the point, also at an edge or a corner. What it misses has an explicit
bound: see `docs/theory/thick_plates.md`.
"""

from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints, resized
from dolfinx_kldpg.geometry.shapes import Circle, Polygon, Shape
from dolfinx_kldpg.geometry.vectors import cross
from dolfinx_kldpg.linalg import row_dots
from dolfinx_kldpg.mesh.curves.corners import corners_of
from dolfinx_kldpg.mesh.plate import EDGES
from dolfinx_kldpg.mesh.point_location import locate, point_tolerance
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.model.loads import Pressure
from dolfinx_kldpg.model.parts import BeamBending, BeamTorsion, SlopeJump
from dolfinx_kldpg.model.stiffness import principal_stiffnesses
from dolfinx_kldpg.parallel.reductions import allreduce, global_any, global_max, global_min
from dolfinx_kldpg.results.bounds.positive_parts import bernstein
from dolfinx_kldpg.results.fields.recovery import Recovery
from dolfinx_kldpg.scheme.degrees import recovered_degree
from dolfinx_kldpg.scheme.polynomials import lattice
from dolfinx_kldpg.solver.forces.applied import Forces, Origin
from dolfinx_kldpg.solver.forces.areas import CellPressure, ShapeForces
from dolfinx_kldpg.solver.forces.points_and_lines import EdgeForces
from dolfinx_kldpg.solver.loading import apply_loads, sample_loads
from dolfinx_kldpg.solver.physics.columns import Columns

#: The L² norms of the kernels that work on the curvature and on the pressure, for a sector of the
#: radius and the angle one. The first is √0.300, and the second at most 4 √(5/48).
_OF_CURVATURE, _OF_PRESSURE = 0.55, 1.3

#: A pressure is known by its samples, and may be this many times the largest of those.
_SAMPLED = 2.0

#: Where S is anisotropic the discs are ellipses, for which polygons of this many sides stand.
_SIDES = 128

#: The radius is at most this share of the plate's diameter.
_LARGEST = 0.02


class Probe(NamedTuple):
    """The load of the dual problem.

    Attributes:
        loads: Its forces,
        work: and their work, (1, cells, tests).
        missed: Each owned cell's share of a bound for what it misses of the point's deflection.
        proved: Whether nothing near the point makes that bound an estimate.
    """

    loads: Forces
    work: Floats
    missed: Floats
    proved: bool


def probe_at(recovery: Recovery, point: tuple[float, float], error: float) -> Probe:
    """That of a point, given a bound on the solution's error in the energy norm. Collective."""
    discretization, triangles, comm = (
        recovery.discretization,
        recovery.triangles,
        recovery.triangles.comm,
    )
    structure, thickness, cells = (
        discretization.structure,
        discretization.thickness,
        locate(recovery.plate, point).cells,
    )
    material = int(global_min(comm, structure.material_indices[cells]))
    values, axes = np.linalg.eigh(structure.shear_matrices[material])
    # In the coordinates of `to_plate`, which keeps areas, S is isotropic.
    stretch, to_plate = (values[1] / values[0]) ** 0.25, axes * (values / values[::-1]) ** 0.25
    S = np.sqrt(values.prod()) * global_min(comm, thickness.mean_shear_factors[cells])
    D = principal_stiffnesses(structure.bending_matrices[material])[0] * global_min(
        comm, thickness.mean_factors[cells]
    )

    # The radius balances what the discs miss against the work that the cells miss of the load.
    curvature, pressure = _largest_near(recovery, cells)
    growth = np.sqrt(2) * (_OF_CURVATURE * stretch**2 * curvature + _OF_PRESSURE * pressure / S)
    lever = global_max(comm, triangles.lengths[cells]) / (
        2 * recovered_degree(recovery.scheme.degree) + 4
    )
    oscillation = error * lever * np.sqrt(1 / S + lever**2 / D)
    clearance, plain = _surroundings(recovery, np.array(point))
    radius = min(clearance / (2 * stretch), _LARGEST * triangles.diameter)
    if growth > 0 < oscillation:
        radius = min(radius, np.cbrt(oscillation / growth))

    discs = [[Pressure(1.0, _disc(point, size * radius * to_plate, stretch))] for size in (1, 2)]
    loads, work = apply_loads(discretization, sample_loads(discretization, discs), 2)
    areas = allreduce(comm, work[..., 0].sum(axis=1)) / np.sqrt(2)
    factors, angle = (np.array([2, -1]) / areas)[None], 2 * areas[0] / radius**2
    near = np.flatnonzero(work[1, :, 0])
    curvature, pressure = _largest_near(recovery, near)
    modulus, root = global_max(comm, discretization.mean_modulus[near]), np.sqrt(areas[1])
    missed = _OF_CURVATURE * stretch**2 * (root * curvature + error / np.sqrt(D))
    missed += _OF_PRESSURE * (root * pressure + _SAMPLED * np.sqrt(modulus) * error) / S
    missed *= radius / np.sqrt(angle)
    if stretch > 1 + 1e-12:
        strains = np.abs(bernstein(recovery.plate, near, recovery.solution.fields.strain[near]))
        missed += (
            (np.pi / _SIDES) ** 2
            * stretch**2
            * (root * global_max(comm, strains) + error / np.sqrt(S))
        )
    shares = np.bincount(cells, minlength=triangles.count) / allreduce(comm, len(cells))
    return Probe(
        Forces(entry._replace(factors=factors @ entry.factors) for entry in loads),
        np.tensordot(factors, work, 1),
        missed * shares,
        plain and not global_any(comm, _unknown_forces(recovery)[near]),
    )


def _disc(centre: tuple[float, float], axes: Floats, stretch: float) -> Shape:
    """The image of the unit disc under a map."""
    if stretch <= 1 + 1e-12:
        return Circle(centre, float(np.linalg.norm(axes[:, 0])))
    angles = 2 * np.pi * (np.arange(_SIDES) + 0.5) / _SIDES
    return Polygon(centre + np.column_stack([np.cos(angles), np.sin(angles)]) @ axes.T)


def _largest_near(recovery: Recovery, cells: Ints) -> tuple[float, float]:
    """Bounds for the size of the computed curvature, and of the pressure, on some cells."""
    discretization, comm = recovery.discretization, recovery.triangles.comm
    moments, points = recovery.solution.fields.moment.copy(), lattice(2 * recovery.degree)[0]
    if (initial := recovery.initial_moments) is not None:
        moments[initial.cells] -= initial.moment
    curvatures = discretization.compliances(cells) @ moments[cells] * np.sqrt([[1], [1], [0.5]])
    curvatures /= discretization.thickness.mean_factors[cells, None, None]
    hulls = bernstein(recovery.plate, cells, resized(curvatures, max(curvatures.shape[2], 3)))
    mask = np.bincount(cells, minlength=recovery.triangles.count) > 0
    pressures = np.zeros(len(mask))
    for force in recovery.record.forces.of(Origin.LOAD, Origin.SUPPORT).acting(mask):
        if isinstance(force, CellPressure | ShapeForces) and getattr(force, "dim", None) != EDGES:
            values = (
                force.density(points, points) if isinstance(force, CellPressure) else force.values
            )
            np.add.at(
                pressures, force.cells, np.abs(values[0]).reshape(len(force.cells), -1).max(axis=1)
            )
    return global_max(comm, np.linalg.norm(hulls, axis=1)), _SAMPLED * global_max(comm, pressures)


def _surroundings(recovery: Recovery, point: Floats) -> tuple[float, bool]:
    """The radius within which all lines are rays from a point, and whether they take no force."""
    plate, triangles, structure = (
        recovery.plate,
        recovery.triangles,
        recovery.discretization.structure,
    )
    loaded = structure.material_borders | recovery.discretization.constraints.deflection_edges
    loaded |= structure.member_edges(BeamBending, BeamTorsion)
    for force in recovery.record.forces.of(Origin.LOAD, Origin.SUPPORT).given(EdgeForces):
        loaded |= force.edges(triangles.count)
    lines = loaded | triangles.on_boundary | structure.member_edges(SlopeJump)
    starts, chords = triangles.corners[:, EDGE_ENDS[:, 0]][lines] - point, triangles.chords[lines]
    lengths, curved, tolerance = (
        triangles.lengths[lines],
        plate.curves.edges[lines],
        point_tolerance(triangles),
    )
    feet = starts + (-row_dots(starts, chords) / lengths**2).clip(0, 1)[:, None] * chords
    # An arc strays from its chord by its sagitta, and by less towards its ends.
    sagittas = np.where(curved, lengths**2 / (4 * plate.curves.radii[lines]), 0)
    distances = np.linalg.norm(feet, axis=1) - sagittas
    through = distances <= tolerance
    rays = through | (~curved & (np.abs(cross(starts, chords)) <= tolerance * lengths))
    # A ray must go on, and not stop short of the point or of the disc's rim.
    stops = np.linalg.norm(triangles.corners[corners_of(plate, lines)] - point, axis=1)
    joins = np.where(loaded[lines] & ~through & rays, distances, np.inf)
    plain = not global_any(triangles.comm, through & (curved | loaded[lines]))
    others = np.concatenate(
        [
            distances[~rays & ~(curved & (not plain))],
            stops[stops > tolerance],
            joins[: None if plain else 0],
        ]
    )
    return global_min(triangles.comm, others), plain


def _unknown_forces(recovery: Recovery) -> Bools:
    """The cells on which S varies, a line load runs, or a column presses."""
    discretization = recovery.discretization
    cells = discretization.thickness.varying.copy()
    if (columns := discretization.find(Columns)) is not None:
        cells[columns.heads.cells] = True
    for force in recovery.record.forces.given(ShapeForces):
        cells[force.cells] |= force.dim == EDGES
    return cells
