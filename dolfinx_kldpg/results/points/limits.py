"""What has no finite limit at each singular point of a solution."""

from collections.abc import Callable, Iterable
from dataclasses import astuple, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dolfinx_kldpg.arrays import Array, Floats
from dolfinx_kldpg.geometry.angles import GUESSED_ANGLE, ROUNDED_ANGLE
from dolfinx_kldpg.geometry.intersections import pairs_within
from dolfinx_kldpg.mesh.point_location import locate
from dolfinx_kldpg.parallel.errors import format_point
from dolfinx_kldpg.results.errors.point_errors import FIELDS, PointErrorModel
from dolfinx_kldpg.results.fields.rays import angle_between, cell_directions, rays_at
from dolfinx_kldpg.results.singular.catalogue import SingularPoints
from dolfinx_kldpg.results.singular.wedges import loaded_wedge, place_name
from dolfinx_kldpg.scheme.corners.asymptotics import (
    Growth,
    WedgeLoads,
)
from dolfinx_kldpg.scheme.corners.classification import Singularity
from dolfinx_kldpg.scheme.corners.theories import theory_of
from dolfinx_kldpg.scheme.corners.wedge import Ray, Wedge
from dolfinx_kldpg.solver.corners.enrichment import corner_functions
from dolfinx_kldpg.solver.corners.junctions import EDGE_KIND, kinds_at, line_kinds, wedge_rigidities

#: No polynomial follows a singular term, so on any mesh the cells at the point err by a fixed share
#: of it. Below this share of the field's typical size, the term is absent, as in a plate that bends
#: like a beam. The weakest one that counts, at a turn of `ROUNDED_ANGLE`, errs by about this much.
_ABSENT = 1e-4
#: At a singular point, `PointErrorModel.misfit` is about one. Far below that, the cell is exact.
_LEAST_MISFIT = 0.1
#: A quantity does not grow with a term if it is below this share of the term's largest component.
_NO_SHARE = 1e-3
#: A message names this many places.
_MOST_LISTED = 3

#: A cell at a point. `moment` and `shear` are the rises from its centroid to the point.
_CELL_ROW = np.dtype(
    [
        *(("point", int), ("material", int), ("direction", float), ("size", float)),
        *(("errors", float, 4), ("moment", float, (2, 2)), ("shear", float, 2)),
    ]
)
#: An edge, a support, a member or a border from a point, with the material anticlockwise from it.
_RAY_ROW = np.dtype(
    [
        *(("point", int), ("material", int), ("angle", float)),
        *(("kind", float, EDGE_KIND), ("guessed", bool)),
    ]
)


class LocalSolution(NamedTuple):
    """A point's wedge, its loads, and what has no limit there."""

    wedge: Wedge
    loads: WedgeLoads
    singularity: Singularity
    #: The fields for which the wedge's homogeneous solutions are present.
    present: frozenset[str]
    name: str

    def has_no_limit(self, field: str) -> bool:
        """Whether the "shear", or else the moment, has none."""
        singularity = self.singularity
        if field == "shear":
            return singularity.shear_unbounded
        return singularity.moment_unbounded or singularity.moment_has_no_limit


class Limits:
    """The `SingularPoints` of a solution, each classified when it is asked about.

    Creating it is collective. Using it is not, and gives the same on every rank.

    Attributes:
        points: Those of the catalogue, (n, 2).
        located: Their cells.
    """

    def __init__(self, errors: PointErrorModel, catalogue: SingularPoints) -> None:
        self._errors, self._discretization, self._catalogue = (
            errors,
            catalogue.discretization,
            catalogue,
        )
        self._lasting = {tuple(junction.point) for junction in self._discretization.junctions}
        self._junctions, plate = catalogue.junctions, catalogue.plate
        self.points: Floats = catalogue.points
        self.located = locate(plate, self.points)
        self._cells = self._gathered(self._cell_rows(), "direction")
        self._rays = self._gathered(self._ray_rows(), "angle")
        self._places: dict[int, LocalSolution] = {}

    def __getitem__(self, index: int) -> LocalSolution:
        if index not in self._places:
            self._places[index] = self._place(index)
        return self._places[index]

    def among(self, points: Floats) -> Iterable[tuple[int, int]]:
        """The pairs of the indices of one of these points and of a given one that coincide."""
        singular, given = pairs_within(self.points, self._catalogue.tolerance, points)
        return zip(singular.tolist(), given.tolist(), strict=True)

    def in_cells_at(self, point: tuple[float, float]) -> list[int]:
        """The nearest of these points, if the given one is in the nearer half of a cell there."""
        if not len(self.points):
            return []
        distance, index = KDTree(self.points).query(point)
        return [int(index)] * bool(distance <= _at(self._cells, index)["size"].min() / 2)

    def names(self, indices: Iterable[int]) -> str:
        """The first few of some points, for a message. It is empty if there are none."""
        first = list(islice(indices, _MOST_LISTED + 1))
        points = self.points[first]
        points = np.where(np.abs(points) > 8 * self._discretization.triangles.resolution, points, 0)
        pairs = zip(first, map(format_point, points), strict=True)
        names = [f"{self[index].name} at {point}" for index, point in pairs]
        if len(names) > _MOST_LISTED:
            names[-1] = "more places"
        return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))

    def infinite_signs(self, index: int, field: str, pick: Callable[[Floats], Floats]) -> set[int]:
        """Whether a function of the "moment", "stress" or "shear" tends to −∞ or +∞ at a point."""
        place, of_stress = self[index], field == "stress"
        field, structure = "moment" if of_stress else field, self._discretization.structure
        if not place.has_no_limit(field):
            return set()
        theory = theory_of(place.wedge)
        growths = theory.forced_growths(place.wedge, place.loads, field)
        growths += theory.free_growths(place.wedge, field) if field in place.present else []
        for growth in sorted(growths, key=lambda g: (g.degree.real, -g.logarithms, not g.forced)):
            shapes = self._actual_shapes(index, field, growth)
            if of_stress:
                cells = _at(self._cells, index)
                nearest = angle_between(growth.angles[:, None], cells["direction"]).argmin(axis=1)
                materials = np.resize(cells["material"][nearest], len(shapes))
                shapes = structure.on_faces(shapes, materials)
            values = pick(shapes) / np.abs(shapes).max()
            if signs := {sign for sign in (-1, 1) if (sign * values).max() > _NO_SHARE}:
                return signs
        return set()

    def _actual_shapes(self, index: int, field: str, growth: Growth) -> Floats:
        """The values (n, 2, ...) that a growth takes round the point, but for a positive factor."""
        shapes = growth.shapes.real
        if growth.degree.imag:  # It passes through every phase.
            shapes = np.concatenate([(growth.shapes * 1j**k).real for k in range(4)])
        elif not growth.forced:  # The computed field rises towards the point in the same way.
            cells = _at(self._cells, index)
            nearest = angle_between(cells["direction"][:, None], growth.angles).argmin(axis=1)
            basis = shapes[:, nearest].reshape(len(shapes), -1).T
            factors = np.linalg.lstsq(basis, cells[field].ravel(), rcond=_NO_SHARE)[0]
            shapes = np.tensordot(factors, shapes, 1)[None] if factors.any() else shapes
        return shapes.reshape(-1, *shapes.shape[2:])

    def _place(self, index: int) -> LocalSolution:
        junctions, rays = self._junctions, _at(self._rays, index)
        shares = _at(self._cells, index)["errors"].max(axis=0) - _ABSENT * self._errors.typical
        present = {field for field, share in zip(FIELDS, shares, strict=True) if share > 0}
        tolerance = GUESSED_ANGLE if rays["guessed"].any() else ROUNDED_ANGLE
        if index >= len(junctions):
            wedge = self._ordinary_wedge(index)
        else:
            wedge = (junction := junctions[index]).wedge
            if corner_functions([junction]):  # The solver has taken this kink for a real one.
                tolerance, present = 0, set(FIELDS)
            elif (
                junction.fixed_slopes == 1 and len({r[1:3] for r in wedge.rays if any(r[1:3])}) > 1
            ):
                tolerance = GUESSED_ANGLE  # The solver has taken two supports for perpendicular.
        present &= {"moment", "shear"} if self._errors.bends else set()
        wedge, loads = loaded_wedge(wedge, self._catalogue.loads_at(index), tolerance)
        singularity, name = theory_of(wedge).classify_loads(wedge, loads), place_name(wedge, loads)
        if index < len(junctions) and tuple(self.points[index]) not in self._lasting:
            # The contact ends just where the term with infinite moments vanishes.
            present, name = present - {"moment"}, "the end of the contact"
        if present:
            singularity = _either(singularity, theory_of(wedge).classify(wedge), present)
        return LocalSolution(wedge, loads, singularity, frozenset(present), name)

    def _ordinary_wedge(self, index: int) -> Wedge:
        """The wedge of a point inside a material, or on a smooth edge, wall or border."""
        matrices = wedge_rigidities(
            self._discretization.structure, self._discretization.constraints
        )
        rays = _at(self._rays, index)
        if not len(rays):
            return Wedge([Ray(0.0)], matrices[_at(self._cells, index)["material"][:1]])
        angle, (*kind, outer) = rays["angle"][0], rays["kind"][0]
        both = [Ray.of(angle + turn, *kind) for turn in (0, np.pi)]
        return Wedge(both, matrices[rays["material"][[0] if outer else [0, -1]]])

    def _cell_rows(self) -> Array:
        recovery, (points, cells, reference, _) = self._errors.recovery, self.located
        rows = np.zeros(len(cells), _CELL_ROW)
        rows["point"], rows["material"] = (
            points,
            self._discretization.structure.material_indices[cells],
        )
        rows["direction"] = cell_directions(recovery.plate, cells, reference)
        rows["size"] = recovery.triangles.lengths[cells].max(axis=1)
        misfits = np.minimum(self._errors.misfit(cells) / _LEAST_MISFIT, 1) ** 2
        rows["errors"] = self._errors.local(cells, reference) * misfits[:, None]
        # Corner functions have no value at the point itself, so this stays a little short of it.
        at = recovery.values(cells, 1 / 3 + (reference - 1 / 3)[:, None] * [[0.0], [0.99]])
        rows["moment"], rows["shear"] = (v[:, 1] - v[:, 0] for v in (at._moment, at._shear))
        return rows

    def _ray_rows(self) -> Array:
        structure, constraints = self._discretization.structure, self._discretization.constraints
        lines, kinds = line_kinds(structure, constraints, structure.material_borders)
        rays = rays_at(structure.plate, self.located, lines)
        rows = np.zeros(len(rays.points), _RAY_ROW)
        rows["point"], rows["angle"] = rays.points, rays.angles
        rows["kind"] = kinds_at(lines, kinds, *rays.edges)
        rows["material"] = structure.material_indices[rays.edges[0]]
        rows["guessed"] = structure.plate.curves.margins[rays.edges] > 0
        # The last edge of an open wedge has no cell anticlockwise from it, but may be guessed.
        guessed = rows[~rays.anticlockwise & rows["guessed"] & (rays.points < len(self._junctions))]
        return np.concatenate([rows[rays.anticlockwise], guessed])

    def _gathered(self, rows: Array, then_by: str) -> Array:
        rows = np.concatenate(self._discretization.triangles.comm.allgather(rows))
        return rows[np.lexsort((rows[then_by], rows["point"]))]


def _at(rows: Array, index: int) -> Array:
    """The rows that belong to one point, among rows that are sorted by point."""
    return rows[slice(*rows["point"].searchsorted([index, index + 1]))]


def _either(forced: Singularity, free: Singularity, present: set[str]) -> Singularity:
    """What has no limit in the loads' solution, or in a homogeneous one that is present."""
    changes: dict[str, Any] = {}
    for name, one, other in zip(vars(forced), astuple(forced), astuple(free), strict=True):
        if ("shear" if name.startswith(("shear", "line")) else "moment") in present:
            flags = np.logical_or(one, other).tolist()
            changes[name] = tuple(flags) if isinstance(flags, list) else flags
    return replace(forced, **changes)
