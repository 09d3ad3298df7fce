"""The load that measures a thick plate's deflection at a point.

A unit force there would have infinite energy. So the load is a smooth pressure on a small disc,
whose mean of w is exact for any deflection that is quadratic along the rays from the point. That
holds at an edge and at a corner too. What it misses has an explicit bound, which
`docs/theory/thick_plates.md` derives.
"""

from dataclasses import replace
from functools import cache
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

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
from dolfinx_kldpg.scheme.polynomials import cell_rule, lattice, orthonormal
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.applied import Applied, Forces, Origin
from dolfinx_kldpg.solver.forces.areas import CellPressure, ShapeForces
from dolfinx_kldpg.solver.forces.interface import CellForce
from dolfinx_kldpg.solver.forces.points_and_lines import EdgeForces
from dolfinx_kldpg.solver.loading import apply_loads, sample_loads
from dolfinx_kldpg.solver.physics.columns import Columns

#: The degree of the pressure, which is a polynomial in r² that vanishes on the disc's rim.
_DEGREE = 6

#: A pressure is known by its samples, and may be this many times the largest of those.
_SAMPLED = 2.0

#: Where S is anisotropic the disc is an ellipse, for which a polygon of this many sides stands.
#: The slivers between the two hold under the second share of the load.
_SIDES, _SLIVERS = 64, 1e-4

#: An ellipse whose axes have a ratio below the square of this is a circle.
_ROUND = 1 + 1e-12

#: Cells begin to resolve the load once its radius is this many times their `lever`.
_RESOLVED = 4.0

#: The radii to choose from, over the largest: this share of the plate's diameter.
_RADII, _LARGEST = 2.0 ** -np.arange(0, 30, 0.25), 0.1


class Profile(NamedTuple):
    """The load on a sector of the radius and the angle one.

    Attributes:
        pressure: It, in r.
        norm: Its L² norm,
        on_curvature: that of the kernel through which it misses the curvature,
        on_pressure: and likewise the pressure, over S.
    """

    pressure: Polynomial
    norm: float
    on_curvature: float
    on_pressure: float


@cache
def profile() -> Profile:
    """That whose means of 1, r and r² are 1, 0 and 0."""
    r = Polynomial([0, 1])
    shapes = [(1 - r**2) * r**power for power in range(0, _DEGREE, 2)]
    means = [[(shape * r ** (power + 1)).integ()(1) for shape in shapes] for power in range(3)]
    pressure = sum(map(mul, shapes, np.linalg.solve(means, [1, 0, 0])), 0 * r)
    inside = (pressure * r).integ()
    on_curvature, smooth = (1 - inside).integ() // r, (inside // r).integ(lbnd=1)
    # The last kernel is smooth − log r, and ∫ r^k log r is −1 / (k + 1)².
    mixed = np.sum(np.asarray(smooth.coef, float) / (np.arange(len(smooth.coef)) + 2) ** 2)
    squares = [(one**2 * r).integ()(1) for one in (pressure, on_curvature, smooth)]
    return Profile(pressure, *np.sqrt(np.add(squares, [0, 0, 2 * mixed + 0.25])))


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
        np.sort(locate(recovery.plate, point).cells),
    )
    material = int(global_min(comm, 1.0 * structure.material_indices[cells]))
    values, axes = np.linalg.eigh(structure.shear_matrices[material])
    # In the coordinates of `to_plate`, which keeps areas, S is isotropic.
    stretch, to_plate = (values[1] / values[0]) ** 0.25, axes * (values / values[::-1]) ** 0.25
    S = np.sqrt(values.prod()) * global_min(comm, thickness.mean_shear_factors[cells])
    D = principal_stiffnesses(structure.bending_matrices[material])[0] * global_min(
        comm, thickness.mean_factors[cells]
    )

    def missed(radius: Any, angle: float, curvature: float, pressure: float) -> Any:
        root = radius * np.sqrt(angle / 2)
        of_bending = kernel.on_curvature * stretch**2 * (root * curvature + error / np.sqrt(D))
        return radius / np.sqrt(angle) * (of_bending + kernel.on_pressure * root * pressure / S)

    # The radius balances what the load misses against what the cells miss of the load.
    kernel, (clearance, plain) = profile(), _surroundings(recovery, np.array(point))
    radii = min(clearance / stretch, _LARGEST * triangles.diameter) * _RADII
    lever = global_max(comm, triangles.lengths[cells]) / (2 * recovery.degree + 4)
    unresolved = lever / radii * np.minimum(_RESOLVED * lever / radii, 1) ** 1.5
    costs = error * kernel.norm * unresolved * np.sqrt((1 / S + lever**2 / D) / (2 * np.pi))
    radius = radii[np.argmin(costs + missed(radii, 2 * np.pi, *_ranges_on(recovery, cells)))]

    loads, angle = _load(discretization, point, radius * to_plate, stretch)
    loads, work = apply_loads(discretization, loads, 1)
    near = np.unique(np.concatenate([np.zeros(0, int), *(entry.force.cells for entry in loads)]))
    total = missed(radius, angle, *_ranges_on(recovery, near))
    modulus = global_max(comm, discretization.mean_modulus[near])
    total += radius / np.sqrt(angle) * kernel.on_pressure * _SAMPLED * np.sqrt(modulus) * error / S
    if stretch > _ROUND:
        slopes = bernstein(recovery.plate, near, recovery.coefficients("slope", near))
        sizes = radius * stretch * global_max(comm, np.linalg.norm(slopes, axis=1))
        total += _SLIVERS * (sizes + stretch**2 * error / np.sqrt(S))
    shares = np.bincount(cells, minlength=triangles.count) / allreduce(comm, len(cells))
    proved = plain and not global_any(comm, _unknown_forces(recovery)[near])
    return Probe(loads, work, total * shares, proved)


def _load(
    discretization: Discretization, centre: tuple[float, float], axes: Floats, stretch: float
) -> tuple[Forces, float]:
    """The `profile` on a mapped unit disc, and the angle of it that the plate covers."""
    triangles, plate, scheme = discretization.triangles, discretization.plate, discretization.scheme

    def pressures(cells: Ints, affine: Floats) -> Floats:
        arms = (triangles.points(affine, cells) - centre) @ np.linalg.inv(axes).T
        return profile().pressure(np.linalg.norm(arms, axis=-1))

    points, weights = cell_rule(2 * _DEGREE)
    to_series, forces = (orthonormal(_DEGREE, points)[0] * weights).T, list[CellForce]()
    for force in sample_loads(discretization, [[Pressure(1.0, _disc(centre, axes, stretch))]])[
        0
    ].acting():
        if isinstance(force, ShapeForces):
            forces.append(
                replace(force, values=pressures(force.cells, force.affine)[None], degree=_DEGREE)
            )
        else:
            series = pressures(force.cells, points) @ to_series
            forces.append(replace(force, values=series[None, :, None]))
    mine = sum(force.work(plate, scheme, 0).sum() for force in forces) / np.sqrt(2)
    total = float(allreduce(triangles.comm, mine))
    loads = Forces(Applied(Origin.LOAD, 0, force, np.array([[1 / total]])) for force in forces)
    return loads, total / abs(np.linalg.det(axes))


def _disc(centre: tuple[float, float], axes: Floats, stretch: float) -> Shape:
    """The image of the unit disc under a map."""
    if stretch <= _ROUND:
        return Circle(centre, float(np.linalg.norm(axes[:, 0])))
    angles = 2 * np.pi * (np.arange(_SIDES) + 0.5) / _SIDES
    return Polygon(centre + np.column_stack([np.cos(angles), np.sin(angles)]) @ axes.T)


def _ranges_on(recovery: Recovery, cells: Ints) -> tuple[float, float]:
    """Bounds for how far the computed curvature and the pressure depart from constants there."""
    discretization, comm = recovery.discretization, recovery.triangles.comm
    moments, points = recovery.solution.fields.moment.copy(), lattice(2 * recovery.degree)[0]
    if (initial := recovery.initial_moments) is not None:
        moments[initial.cells] -= initial.moment
    curvatures = discretization.compliances(cells) @ moments[cells] * np.sqrt([[1.0], [1.0], [0.5]])
    curvatures /= discretization.thickness.mean_factors[cells, None, None]
    hulls = bernstein(recovery.plate, cells, resized(curvatures, max(curvatures.shape[2], 3)))
    mask = np.bincount(cells, minlength=recovery.triangles.count) > 0
    pressures, patches = np.zeros((len(cells), len(points))), np.zeros(len(mask))
    for force in recovery.record.forces.of(Origin.LOAD, Origin.SUPPORT).acting(mask):
        if isinstance(force, CellPressure):
            np.add.at(
                pressures, cells.searchsorted(force.cells), force.density(points, points)[0, :, 0]
            )
            np.add.at(patches, force.cells, 0 if force.missed is None else force.missed)
        elif isinstance(force, ShapeForces) and force.dim != EDGES:
            np.add.at(patches, force.cells, np.abs(force.values[0]).max(axis=1))

    def half_range(values: Floats) -> float:
        return (global_max(comm, values, -np.inf) - global_min(comm, values)) / 2

    curvature = np.linalg.norm([half_range(hulls[:, component]) for component in range(3)])
    return float(curvature), _SAMPLED * (half_range(pressures) + global_max(comm, patches))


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
