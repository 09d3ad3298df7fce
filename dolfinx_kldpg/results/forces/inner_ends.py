"""What a cut that ends inside the plate needs of the fields.

Its path goes on from there to an edge of the mesh, and what crosses that extension is taken off
again. On the edge nothing cancels the twisting force, or the forces of a beam.
"""

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints
from dolfinx_kldpg.geometry.vectors import left_of
from dolfinx_kldpg.linalg import row_dots
from dolfinx_kldpg.mesh.point_location import locate
from dolfinx_kldpg.parallel.reductions import allreduce, global_any
from dolfinx_kldpg.results.fields.stack import Stack
from dolfinx_kldpg.results.fields.values import warn_user
from dolfinx_kldpg.results.forces.free_body import FreeBodies, matches
from dolfinx_kldpg.results.points.ranges import Cases
from dolfinx_kldpg.scheme.polynomials import edge_rule
from dolfinx_kldpg.solver.forces.areas import SlopeShear
from dolfinx_kldpg.solver.forces.points_and_lines import BeamMoments


def work_at_inner_ends(bodies: FreeBodies, stack: Stack) -> Floats:
    """This rank's part of what they add to the work of each cut, (cuts, cases, 3). Collective."""
    work = np.zeros((len(bodies.cuts.curves.closed), len(stack.cases), 3))
    if not np.isnan(bodies.cuts.paths.inner_ends).all():
        np.subtract.at(work, *_across_extensions(bodies, stack))
        np.subtract.at(work, *_on_edges(bodies, stack))
    return work


def warn_of_singular_ends(cases: Cases, ends: Floats) -> bool:
    """Warn of an end (n, 2) inside a cell at which the shear forces are infinite. Collective."""
    plate = cases.stack.plate
    cells = np.bincount(locate(plate, ends).cells, minlength=plate.triangles.count) > 0
    if not global_any(plate.triangles.comm, cases.singular.may_lie_in(cells)):
        return False
    for limits in (case.limits for case in cases.near_singular_points(ends)):
        infinite = (i for i, _ in limits.among(ends) if limits[i].has_no_limit("shear"))
        if places := limits.names(infinite):
            warn_user(
                f"The cut ends at {places}, where the shear forces are infinite, so its shear and "
                "torsion depend on the mesh. End it before or beyond that point."
            )
            return True
    return False


def _across_extensions(bodies: FreeBodies, stack: Stack) -> tuple[Ints, Floats]:
    """n cuts, and the work (n, cases, 3) of the fields at a point of an extension of each."""
    paths, (s, weights) = bodies.cuts.paths, edge_rule(2 * stack.degree)
    extensions = paths.curves.pieces.take(paths.extensions)
    points = extensions.points(s).reshape(-1, 2)
    which, cells, reference, counts = locate(stack.plate, points)
    normals = (-left_of(extensions.chords)[:, None] * weights[:, None]).reshape(-1, 2)
    normals, at = (normals / counts[:, None])[which], reference[:, None]
    moments, shears = (values[:, 0] for values in stack.fields(("moment", "shear"), cells, at))
    for entry in stack.forces:
        if type(entry.force) is SlopeShear:  # N θ of membrane forces and shear layers.
            on, rows = matches(cells, entry.force.cells)
            affine = stack.plate.curves.to_affine(cells[on], at[on])
            density = entry.force.take(rows).density(at[on], affine)[..., 0]
            shears[on] += np.einsum("cr,rna->nca", entry.factors, density)
    cuts = paths.curves.owners[paths.extensions][which // len(s)]
    motions = bodies.motions(cuts, points[which, None])[:, None, :, 0]
    work = row_dots(shears, normals[:, None])[..., None] * motions
    work[..., 1:] -= row_dots(moments, normals[:, None, None])
    return cuts, work


def _on_edges(bodies: FreeBodies, stack: Stack) -> tuple[Ints, Floats]:
    """Likewise for the twisting forces and the beams on the edges at the ends."""
    plate, portions, ends = stack.plate, bodies.cuts.edge_portions, bodies.cuts.paths.inner_ends
    inner, moments = ~np.isnan(ends[..., 0]), np.zeros((len(ends), 2, len(stack.cases), 2, 2))
    which, cells, reference, counts = locate(plate, ends[inner])
    shares = (stack.field("moment", cells, reference[:, None])[:, 0].T / counts[which]).T
    np.add.at(moments, tuple(index[which] for index in np.nonzero(inner)), shares)
    moments = allreduce(plate.triangles.comm, moments)

    rows, limits, which = bodies.cuts.at_inner_ends
    sites, sides, s = (
        portions.sites[rows],
        portions.edges[rows],
        portions.limits[rows, limits, None],
    )
    cuts, cells = bodies.cuts.cuts[sites], bodies.cuts.cells[sites]
    velocities = plate.curves.edge_derivatives(cells, sides, s)[:, 0]
    speeds = np.linalg.norm(velocities, axis=1, keepdims=True)
    t = velocities / speeds
    forces = np.einsum("na,ncab,nb->nc", left_of(t), moments[cuts, which], t)
    forces *= plate.triangles.orientations[cells, sides, None]
    work = np.zeros((*forces.shape, 3))
    for entry in stack.forces:
        if isinstance(beam := entry.force, BeamMoments):
            on, places = matches(3 * cells + sides, 3 * beam.cells + beam.sides)
            there = beam.take(places).combined(entry.factors)
            m, rate = (there.at(s[on], order)[..., 0].swapaxes(0, 1) for order in (0, 1))
            work[on, :, 1:] -= m
            forces[on] += row_dots(rate, t[on, None]) / speeds[on]
    points = ends[cuts, which]
    work += forces[..., None] * bodies.motions(cuts, points[:, None])[:, None, :, 0]
    jumps = (portions.sides[rows] - bodies.cuts.point_sides(sites, points)) * (2 * limits - 1)
    return cuts, work * jumps[:, None, None]
