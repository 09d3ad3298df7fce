"""The results at a user's points: from one side of any line there, with errors and warnings."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from dolfinx_kldpg.arrays import Bools, Floats, Ints
from dolfinx_kldpg.mesh.plate import CELLS, EDGES
from dolfinx_kldpg.mesh.point_location import PointLocations, as_points, locate
from dolfinx_kldpg.mesh.selection import Where, select
from dolfinx_kldpg.model.parts import BeamTorsion, RotationalSpring, SlopeJump
from dolfinx_kldpg.parallel.errors import format_point
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.results.errors.estimate import Estimate
from dolfinx_kldpg.results.errors.point_errors import FIELDS, PointErrorModel
from dolfinx_kldpg.results.fields.rays import cell_directions, rays_at, reach_in
from dolfinx_kldpg.results.fields.recovery import Recovery, loaded_edges
from dolfinx_kldpg.results.fields.values import PointErrors, PointValues, equivalent
from dolfinx_kldpg.results.points.limits import Limits
from dolfinx_kldpg.results.singular.catalogue import SingularPoints
from dolfinx_kldpg.scheme.polynomials import points_on_edges
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.applied import Applied
from dolfinx_kldpg.solver.forces.areas import InitialMoments

#: Sides whose values agree to this share are a tie, which the solver's round-off must not decide.
_TIE = 1e-6
#: Keys that sort rays by point and then by angle are this far apart from point to point.
_TURN = 8
_NO_LIMIT = {
    "moment": "The moments and stresses have no finite limit at {}: what you read there depends on "
    "the mesh. Read them at the face of the column or load, or a thickness from a corner.",
    "shear": "The shear forces are infinite at {}: what you read there depends on the mesh. Read "
    "them a thickness away, or take the support's total reaction.",
}


class Sides(NamedTuple):
    """The sides of some points, which lines part. Its methods are collective.

    Attributes:
        located: The owned cells at the points.
        of_cells: The side of each of those.
        owners: The point of each side, sorted.
        counts: The cells of each side on all ranks. A side that has none does not count.
        moments_jump: Whether the moments jump at each side's point.
    """

    comm: MPI.Comm
    located: PointLocations
    of_cells: Ints
    owners: Ints
    counts: Ints
    moments_jump: Bools

    def averaged(self, values: Floats) -> Floats:
        """The means (sides, ...) of values on the `located` cells."""
        sums = np.zeros((len(self.owners), *values.shape[1:]))
        np.add.at(sums, self.of_cells, values)
        return (allreduce(self.comm, sums).T / np.maximum(self.counts, 1)).T

    def chosen(self, bending: Floats, shear: Floats) -> Ints:
        """The side (points, ...) to report, from tensors (sides, ..., 2, 2) and shear forces."""
        scores = np.where(
            self.moments_jump, equivalent(bending).T, np.linalg.norm(shear, axis=-1).T
        )
        return self.first_largest(scores.T)

    def first_largest(self, scores: Floats) -> Ints:
        """The first side (points, ...) of each point that has the largest score (sides, ...)."""
        starts = self.owners.searchsorted(np.arange(len(self.located.counts)))
        scores = np.where(self.counts > 0, scores.T, -np.inf)
        largest = np.maximum.reduceat(scores, starts, axis=-1)[..., self.owners]
        best = scores >= largest - _TIE * np.abs(largest)
        sides = np.where(best, np.arange(len(self.owners)), len(self.owners))
        return np.minimum.reduceat(sides, starts, axis=-1).T


class Evaluator:
    """Point values of one solution. Its methods and the first use of attributes are collective."""

    def __init__(self, recovery: Recovery, estimate: Estimate, singular: SingularPoints) -> None:
        self.recovery, self._estimate, self.singular = recovery, estimate, singular
        self._lines = JumpLines(recovery.discretization, recovery.record.forces)

    @cached_property
    def errors(self) -> PointErrorModel:
        """The estimates of errors."""
        return PointErrorModel(self.recovery, self._estimate)

    @cached_property
    def limits(self) -> Limits:
        """Which values have no limit."""
        return Limits(self.errors, self.singular)

    def evaluate(self, points: npt.ArrayLike, where: Where) -> PointValues:
        """See `Solution.evaluate`."""
        xy = as_points(self.recovery.triangles.comm, points)
        sides = self._lines.sides_at(xy, where)
        _, cells, reference, _ = sides.located
        each = self.recovery.values(cells, reference[:, None])
        quantities = each.deflection, each.slope, each._moment, each._shear
        fields = [sides.averaged(values[:, 0]) for values in quantities]
        stress = None if each._stress is None else sides.averaged(each._stress[:, 0])
        sizes = np.column_stack([_norms(values) for values in fields])
        chosen = sides.chosen(fields[2] if stress is None else stress, fields[3])

        errors = sides.averaged(self.errors.local(cells, reference))[chosen]
        errors += self.errors.pollution(sizes[chosen])
        warnings: dict[str, str] = {}
        for field in _NO_LIMIT:
            singular, message = self.without_limit(xy, field)
            errors[singular, FIELDS.index(field)] = np.inf
            warnings |= {field: message} if singular else {}
        stress_error = None
        if stress is not None:
            gains = sides.averaged(self.recovery.stress_gains(cells, reference[:, None])[:, 0])
            stress, stress_error = stress[chosen], errors[:, 2] * gains[chosen]
        w, slope, moment, shear = (values[chosen] for values in fields)
        error = PointErrors(errors[:, 0], errors[:, 1], errors[:, 2], errors[:, 3], stress_error)
        rotation = sides.averaged(each.rotation[:, 0])[chosen]
        return PointValues(
            w, slope, moment, shear, stress, each._degree, error, warnings, each._bars, rotation
        )

    def without_limit(self, xy: Floats, field: str) -> tuple[list[int], str]:
        """The points (n, 2) at which the "moment" or the "shear" has no limit, and a warning."""
        limits = self.limits
        hits = [pair for pair in limits.among(xy) if limits[pair[0]].has_no_limit(field)]
        return [given for _, given in hits], _NO_LIMIT[field].format(limits.names(dict(hits)))


class JumpLines:
    """The lines across which values jump under some forces. Using it is collective."""

    def __init__(self, discretization: Discretization, forces: Iterable[Applied]) -> None:
        self._discretization, self._forces = discretization, forces
        self._plate, self._comm = discretization.plate, discretization.triangles.comm

    def sides_at(self, xy: Floats, where: Where) -> Sides:
        """The sides of points (n, 2), within the cells of a `where`."""
        located = self._locate(xy)
        sides, owners = self._sides(located)
        if where is not None:
            inside = select(self._plate, where, CELLS).mask[located.cells]
            kept = located.points[inside], located.cells[inside], located.reference[inside]
            located, sides = PointLocations(*kept, located.counts), sides[inside]
        counts = allreduce(self._comm, np.bincount(sides, minlength=len(owners)))
        if not (totals := np.bincount(owners, counts, len(xy))).all():
            raise ValueError(
                f"The point {format_point(xy[totals.argmin()])} lies outside the cells that "
                "`where` selects. Choose points inside them or on their border."
            )
        jump = self._moments_jump(located)[owners]
        return Sides(self._comm, located, sides, owners, counts, jump)

    @cached_property
    def _borders(self) -> Bools:
        """The edges across which the moments jump."""
        structure = self._discretization.structure
        lines = [self._discretization.constraints.slope_edges, structure.material_borders]
        lines.append(structure.member_edges(BeamTorsion, SlopeJump))
        springs = structure.supports_with(RotationalSpring, EDGES).items()
        lines += [mask for i, mask in springs if structure.supports[i].value_of(RotationalSpring)]
        for initial in (e.force for e in self._forces if isinstance(e.force, InitialMoments)):
            cells = np.bincount(initial.cells, minlength=self._plate.triangles.count) > 0
            lines.append(self._plate.triangles.border_of(cells))
        return np.any(lines, axis=0) & ~self._plate.triangles.on_boundary

    @cached_property
    def _lines(self) -> Bools:
        """The boundary, and the edges across which anything may jump."""
        loaded = loaded_edges(self._plate, self._forces)
        return self._borders | loaded | self._plate.lines

    @cached_property
    def _line_vertices(self) -> Bools:
        """The vertices (cells, 3) of the lines inside the plate."""
        triangles = self._plate.triangles
        return triangles.ends_of(self._lines & ~triangles.on_boundary)

    def _locate(self, xy: Floats) -> PointLocations:
        """The points' cells, on all sides of a line that a typed point misses by rounding."""
        plate, triangles, located = self._plate, self._plate.triangles, locate(self._plate, xy)
        rays = rays_at(plate, located, self._lines & ~triangles.on_boundary)
        cells, sides = rays.edges
        targets = np.full((2, *xy.shape), -np.inf)
        feet = points_on_edges(sides, rays.parameters[:, None])
        targets[0, rays.points] = plate.curves.points(cells, feet)[:, 0]
        corners = triangles.corners[located.cells]
        gaps = np.linalg.norm(corners - xy[located.points, None], axis=2)
        near = self._line_vertices[located.cells] & (gaps <= reach_in(triangles, located.cells))
        targets[1, located.points[np.nonzero(near)[0]]] = corners[near]
        on_edges, at_vertices = allreduce(self._comm, targets, MPI.MAX)
        moved = np.select([at_vertices > -np.inf, on_edges > -np.inf], [at_vertices, on_edges], xy)
        return located if np.array_equal(moved, xy) else locate(plate, moved)

    def _sides(self, located: PointLocations) -> tuple[Ints, Ints]:
        """The side of each pair, and the point of each side. Lines part the sides of a point."""
        rays, count = rays_at(self._plate, located, self._lines), len(located.counts)
        # Every point has a first ray, before all angles, which stands for its last real one.
        mine = (_TURN * rays.points + rays.angles)[rays.anticlockwise]
        firsts = _TURN * (np.arange(count) - 0.45)
        keys = np.sort(np.concatenate([firsts, *self._comm.allgather(mine)]))
        owners = np.round(keys / _TURN).astype(int)
        angles = cell_directions(self._plate, located.cells, located.reference)
        sides = keys.searchsorted(_TURN * located.points + angles) - 1
        last = owners.searchsorted(located.points, "right") - 1
        return np.where(keys[sides] == firsts[located.points], last, sides), owners

    def _moments_jump(self, located: PointLocations) -> Bools:
        points = rays_at(self._plate, located, self._borders).points
        return allreduce(self._comm, np.bincount(points, minlength=len(located.counts))) > 0


def _norms(values: Floats) -> Floats:
    return np.sqrt((values**2).sum(axis=tuple(range(1, values.ndim))))
