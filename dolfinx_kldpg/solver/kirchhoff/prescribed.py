"""The values that supports prescribe for û, and the check that they agree."""

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints
from dolfinx_kldpg.geometry.vectors import cross
from dolfinx_kldpg.mesh.plate import EDGES, POINTS
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.model.parts import PrescribedDeflection, PrescribedSlope
from dolfinx_kldpg.model.supports import Support
from dolfinx_kldpg.model.values import Value, is_uniform
from dolfinx_kldpg.parallel.errors import format_first_point
from dolfinx_kldpg.parallel.reductions import global_max
from dolfinx_kldpg.scheme.edge_fits import edge_fits, slope_series
from dolfinx_kldpg.scheme.polynomials import (
    VERTICES,
    cell_rule,
    points_on_edges,
)
from dolfinx_kldpg.solver.constraints.essential import Constraints
from dolfinx_kldpg.solver.data.sampling import sample
from dolfinx_kldpg.solver.dofmap import TraceDofMap
from dolfinx_kldpg.solver.structure import Structure

#: Deflections agree if they differ by less than this share of the largest: seven typed digits.
_SAME_DEFLECTION = 1e-6
#: Slopes agree to this share of the largest. Some are derivatives of data that may itself be an
#: interpolant on a coarse mesh, so only a gross difference proves a contradiction.
_SAME_SLOPE = 0.1
#: What round-off makes of a deflection's derivative along an edge, over deflection by length.
_DERIVATIVE_NOISE = 1e-10
#: A settlement's derivative at a vertex comes from samples on this share of an edge.
_NEAR = 1 / 8


def prescribed_values(
    structure: Structure, constraints: Constraints, dofmap: TraceDofMap
) -> Floats:
    """The local dofs with their prescribed values, and zero elsewhere. Collective."""
    placed = [
        (structure.supports[index], dim, mask)
        for dim in (POINTS, EDGES)
        for index, mask in (
            structure.supports_with(PrescribedDeflection, dim)
            | structure.supports_with(PrescribedSlope, dim)
        ).items()
    ]
    given = [
        value
        for s, _, _ in placed
        for value in (s.value_of(PrescribedDeflection), s.value_of(PrescribedSlope))
    ]
    if all(value is None or (is_uniform(value) and not np.any(value)) for value in given):
        return np.zeros(dofmap.size)
    conditions = _PrescribedValues(structure, constraints, dofmap)
    for support, dim, mask in placed:
        cells, places = np.nonzero(mask)
        if dim == POINTS:
            conditions.add_points(support, cells, places)
        else:
            conditions.add_edges(support, cells, places)
    return conditions.resolve()


class _PrescribedValues:
    """Collects what each support prescribes at each vertex and edge. Every method is collective."""

    def __init__(self, structure: Structure, constraints: Constraints, dofmap: TraceDofMap) -> None:
        self.plate, self.triangles = structure.plate, structure.plate.triangles
        self.constraints, self.dofmap = constraints, dofmap
        self.sums, self.counts = np.zeros((2, dofmap.size))
        #: (cells, corners, w) and (cells, corners, directions, slopes, noise).
        self.deflections: list[tuple[Ints, Ints, Floats]] = []
        self.slopes: list[tuple[np.ndarray, ...]] = []
        #: (cells, sides, the mean slope along the edge less that of its deflections, noise).
        self.mismatches: list[tuple[np.ndarray, ...]] = []
        self.deflection_scale = self.slope_scale = 0.0

    def add_points(self, support: Support, cells: Ints, corners: Ints) -> None:
        w = self._sample(support, "deflection", cells, VERTICES[corners, None])[:, 0, 0]
        self.deflections.append((cells, corners, w))

    def add_edges(self, support: Support, cells: Ints, sides: Ints) -> None:
        layout, triangles = self.dofmap.layout, self.triangles
        s, mean, end_slopes, deflection_bubbles, slope_bubbles = edge_fits(
            layout.degree, self.plate.curves.exist
        )
        points, pairs, ends = (
            points_on_edges(sides, s),
            np.repeat(cells, 2),
            EDGE_ENDS[sides].ravel(),
        )
        derivatives = self.plate.curves.edge_derivatives(cells, sides, s)
        speeds, lengths = np.linalg.norm(derivatives, axis=2), triangles.lengths[cells, sides]
        tangents = self.constraints.tangents[cells, sides].reshape(-1, 2)
        noise = np.zeros(len(cells))

        if support.value_of(PrescribedSlope) is not None:
            slope = self._sample(support, "slope", cells, points)
            across = cross(slope, derivatives) * lengths[:, None] / speeds
            self._add_bubbles(cells, layout.slope[sides], across @ slope_bubbles)
            at_ends, normals = slope[:, :2].reshape(-1, 2), tangents[:, ::-1] * [1, -1]
            self.slopes.append((pairs, ends, normals, (at_ends * normals).sum(1), noise.repeat(2)))
        if support.value_of(PrescribedDeflection) is None:
            return
        w = self._sample(support, "deflection", cells, points)[..., 0]
        self.deflections.append((pairs, ends, w[:, :2].ravel()))
        # Differences keep a constant exactly constant, however short the edge.
        rise = w - w[:, :1]
        if not is_uniform(support.value_of(PrescribedDeflection)):
            size = np.abs(w).max(axis=1) + self.slope_scale * np.abs(triangles.centre).max()
            noise = _DERIVATIVE_NOISE * size / lengths
        if support.value_of(PrescribedSlope) is None:
            deviation = rise - rise[:, 1:2] * s  # A straight line stays exactly straight.
            rates = rise[:, 1:2] + deviation @ end_slopes
            # Samples near the ends have more round-off, but follow data that the edge cannot.
            near = self._end_rates(support, cells, sides)
            rates = np.where(np.abs(near - rates) > (noise * lengths)[:, None] / _NEAR, near, rates)
            along = (rates / speeds[:, :2]).ravel()
            bubbles, soft = (
                deviation @ deflection_bubbles,
                self.constraints.soft_edges[cells, sides],
            )
            if layout.strain.size:  # On a soft edge, those slots hold the series of dû/ds.
                series = deviation[soft] @ slope_series(layout.degree, self.plate.curves.exist)
                self._add_bubbles(cells[soft], layout.strain[sides[soft], 1:], series)
        else:
            along, rates = (at_ends * tangents).sum(axis=1), (slope * derivatives).sum(axis=2)
            # One derivative of the slope loses fewer digits than two of the deflection.
            bubbles = (rates - rates[:, :1]) @ slope_bubbles[:, 1:]
            gap = (rates @ mean - rise[:, 1]) / lengths
            self.mismatches.append((cells, sides, gap, noise))
        hard = self.constraints.hard_edges[cells, sides]
        self._add_bubbles(cells[hard], layout.deflection[sides[hard]], bubbles[hard])
        conditions = pairs, ends, tangents, along, noise.repeat(2)
        self.slopes.append(tuple(array[hard.repeat(2)] for array in conditions))

    def resolve(self) -> Floats:
        """Check the conditions against each other, and turn them into values."""
        triangles, dofmap = self.triangles, self.dofmap
        values = dofmap.combine(self.sums) / np.maximum(dofmap.combine(self.counts), 1)
        on_vertices, _ = dofmap.split(values)
        if self.deflections:
            on_vertices[:, 0] = self._deflections()
        tolerance = _SAME_SLOPE * self.slope_scale
        for cells, sides, gap, noise in self.mismatches:
            middles = triangles.corners[cells[:, None], EDGE_ENDS[sides]].mean(axis=1)
            self._refuse(
                middles[np.abs(gap) > tolerance + noise],
                "The deflection and the slope of a clamped edge contradict each other at {}. "
                "`slope` is the whole gradient, so along the edge it must be that of `deflection`.",
            )
        if self.slopes:
            on_vertices[:, 1:3] = self._gradients(tolerance)
        return values

    def _end_rates(self, support: Support, cells: Ints, sides: Ints) -> Floats:
        """A deflection's derivative in s at both ends of edges, from samples near them: (n, 2)."""
        s, _, end_slopes, _, _ = edge_fits(self.dofmap.layout.degree, self.plate.curves.exist)
        points = points_on_edges(sides, np.concatenate([_NEAR * s, 1 - _NEAR * s]))
        value, name = (
            support.value_of(PrescribedDeflection),
            f"The deflection of a {type(support).__name__}",
        )
        w = sample(self.plate, value, name, cells, points, finite=False)
        w = w.reshape(len(cells), 2, len(s))
        with np.errstate(invalid="ignore"):
            return (w - w[..., :1]) @ end_slopes[:, 0] / _NEAR * [1, -1]

    def _deflections(self) -> Floats:
        triangles = self.triangles
        cells, corners, w = map(np.concatenate, zip(*self.deflections, strict=True))
        vertices = triangles.vertices[cells, corners]
        high = triangles.at_vertices.reduce(vertices, w, np.maximum, -np.inf)
        differs = high[vertices] - w > _SAME_DEFLECTION * self.deflection_scale
        self._refuse(
            triangles.corners[cells, corners][differs],
            "The supports contradict each other at {}: they prescribe different deflections. "
            "Supports that meet must agree there; let a settlement fade out along its edge.",
        )
        return np.where(self.constraints.constrained[:, 0], high, 0)

    def _gradients(self, tolerance: float) -> Floats:
        """The constrained components of the gradient that fits each vertex's conditions best."""
        triangles, constraints = self.triangles, self.constraints
        cells, corners, ways, slopes, noise = map(np.concatenate, zip(*self.slopes, strict=True))
        vertices = triangles.vertices[cells, corners]
        constrained = constraints.constrained[:, 1:]
        ways = (ways[:, None] @ constraints.frames[vertices])[:, 0] * constrained[vertices]
        products = ways[:, :, None] * np.column_stack([ways, slopes])[:, None]
        normal = triangles.at_vertices.reduce(vertices, products)
        normal[:, [0, 1], [0, 1]] += ~constrained
        gradients = np.linalg.solve(normal[..., :2], normal[..., 2:])[..., 0]
        misfit = np.abs((ways * gradients[vertices]).sum(axis=1) - slopes)
        noise = triangles.at_vertices.reduce(vertices, noise, np.maximum)[vertices]
        self._refuse(
            triangles.corners[cells, corners][misfit > tolerance + noise],
            "The supports contradict each other at {}: no gradient there fits the slopes and "
            "deflections that they prescribe. Make them agree where they meet, and round off any "
            "kink or step in a settlement.",
        )
        return gradients

    def _sample(self, support: Support, what: str, cells: Ints, points: Floats) -> Floats:
        value: Value = (
            support.value_of(PrescribedSlope)
            if what == "slope"
            else support.value_of(PrescribedDeflection)
        )
        name, size = f"The {what} of a {type(support).__name__}", 2 if what == "slope" else 1
        values = sample(self.plate, value, name, cells, points, size)
        # Data that vanishes on the edge is round-off there. The cell's inside gives its true size.
        inside = sample(self.plate, value, name, cells, cell_rule(4)[0], size=size, finite=False)
        nearby = np.concatenate([values, np.where(np.isfinite(inside), inside, values[:, :1])], 1)
        comm, slopes = self.triangles.comm, np.abs(nearby)
        if what == "deflection":
            self.deflection_scale = global_max(comm, np.abs(nearby), self.deflection_scale)
            slopes = np.ptp(nearby[..., 0], axis=1) / self.triangles.lengths[cells].max(axis=1)
        self.slope_scale = global_max(comm, slopes, self.slope_scale)
        return values

    def _add_bubbles(self, cells: Ints, unknowns: Ints, values: Floats) -> None:
        cell_dofs = self.dofmap.cell_dofs[cells[:, None], unknowns]
        np.add.at(self.sums, cell_dofs, values * self.dofmap.signs[cells[:, None], unknowns])
        np.add.at(self.counts, cell_dofs, 1)

    def _refuse(self, points: Floats, message: str) -> None:
        if spot := format_first_point(self.triangles.comm, points):
            raise ValueError(message.format(spot))
