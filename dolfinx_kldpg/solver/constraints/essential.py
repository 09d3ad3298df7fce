"""The essential conditions: which parts of û the supports prescribe."""

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints, transposed
from dolfinx_kldpg.geometry.angles import STRAIGHT, perpendicular_tolerance, round_off_angle
from dolfinx_kldpg.mesh.plate import EDGES, POINTS
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.model.parts import (
    BeamBending,
    BeamTorsion,
    FreeTwist,
    NoTension,
    PrescribedDeflection,
    PrescribedSlope,
    SlopeJump,
)
from dolfinx_kldpg.model.supports import NO_SOFT_CLAMP
from dolfinx_kldpg.model.values import is_uniform
from dolfinx_kldpg.parallel.errors import format_first_point
from dolfinx_kldpg.solver.structure import Structure

#: A frame that is rotated by less than this is the x and y axes.
_UNROTATED = 1e-14


class Constraints:
    """The parts of û that are prescribed. Creating it is collective.

    Along a curve, the gradient at a vertex is constrained along or across the true tangent only.
    Constraining it along both chords would clamp a simply supported rim (Babuška's paradox).

    Attributes:
        deflection_edges: Edges whose deflection is prescribed, (cells, 3).
        hard_edges: Those of them along which the plate cannot turn either: all, if it is thin.
        soft_edges: The others.
        slope_edges: Edges whose normal slope is prescribed, (cells, 3).
        hinge_edges: Edges across which the slope may jump, (cells, 3).
        level_edges: Those whose conditions rule out a rigid rotation, and hinges, whose two sides
            must agree on û, (cells, 3).
        tangents: Of the true lines, at both ends of each edge, (cells, 3, 2, 2).
        constrained: For each vertex, whether w and the components of its gradient are, (n, 3).
        frames: The directions (columns) of those components, (vertices, 2, 2).
        propped: The vertices (cells, 3) of a thick plate that are held, but by no hard edge,
        props: and the ends (cells, 3, 2) of the edges on which a force at those acts.
    """

    def __init__(self, structure: Structure, thick: bool = False) -> None:
        plate, triangles, self.thick = structure.plate, structure.plate.triangles, thick
        self.deflection_edges: Bools = structure.constrained(PrescribedDeflection, EDGES)
        self.slope_edges: Bools = structure.constrained(PrescribedSlope, EDGES)
        self.soft_edges: Bools = _soft_edges(structure, self.slope_edges) & thick
        self.hard_edges: Bools = self.deflection_edges & ~self.soft_edges
        self.level_edges: Bools = self.deflection_edges | self.slope_edges
        for support, mask in structure.placed_supports():
            w, slope = support.value_of(PrescribedDeflection), support.value_of(PrescribedSlope)
            tilts = not (w is None or is_uniform(w)) or not (
                slope is None or (is_uniform(slope) and not any(slope))
            )
            if support.dim == EDGES and tilts:
                self.level_edges &= ~mask
        self.hinge_edges: Bools = structure.member_edges(SlopeJump)
        self.level_edges |= self.hinge_edges | self.soft_edges
        self.tangents: Floats = plate.curves.end_tangents()

        # For each vertex and each kind of condition, the sum of d dᵀ over the directions d in which
        # it constrains the gradient; then whether w is constrained, two tolerances, and the
        # like sum along soft edges.
        edges = self.deflection_edges | self.slope_edges
        cells, sides = np.nonzero(edges)
        t: Floats = self.tangents[edges]  # (edges, ends, 2)
        along = (t[..., :, None] * t[..., None, :]).reshape(-1, 2, 4)
        rows: Floats = np.zeros((len(cells), 2, 15))
        rows[..., 11:] = self.soft_edges[edges][:, None, None] * along
        rows[..., :4] = self.hard_edges[edges][:, None, None] * along
        rows[..., 4:8] = self.slope_edges[edges][:, None, None] * (np.eye(2).ravel() - along)
        rows[..., 8] = self.deflection_edges[edges][:, None]
        rows[..., 9] = round_off_angle(triangles.lengths[edges], triangles.resolution)[:, None]
        rows[..., 10] = plate.curves.margins[edges][:, None]
        sums: Floats = np.zeros((triangles.at_vertices.size, 15))
        np.add.at(sums, triangles.vertices[cells[:, None], EDGE_ENDS[sides]], rows)
        points = structure.constrained(PrescribedDeflection, POINTS)
        sums[
            triangles.vertices[points if structure.pins is None else points | structure.pins], 8
        ] += 1
        triangles.at_vertices.combine(sums)

        touched: Ints = np.flatnonzero(sums[:, :8].any(axis=1))
        soft: Ints = np.flatnonzero(sums[:, 11:].any(axis=1))
        self.constrained: Bools = np.zeros((len(sums), 3), bool)
        self.constrained[:, 0] = sums[:, 8] > 0
        self.frames: Floats = np.tile(np.eye(2), (len(sums), 1, 1))
        # Along a soft edge a rotation is a shear strain, far stiffer than that across it.
        self.frames[soft] = _frames(sums[soft, 11:], np.zeros(len(soft), bool))[1]
        straight: Floats = STRAIGHT + sums[touched, 9]
        sums = sums[touched]
        tolerance = perpendicular_tolerance(sums[:, 10] > 0)
        perpendicular = np.minimum(
            tolerance, structure.corner_angle * (plate.side_nodes is not None)
        )
        spread = sums[:, :4] + sums[:, 4:8]
        both = _spans_plane(sums[:, :4], straight) | _spans_plane(sums[:, 4:8], straight)
        both |= _spans_plane(spread, np.maximum(perpendicular, straight))
        self.constrained[touched, 1:], self.frames[touched] = _frames(spread, both)

        self.propped: Bools = self.constrained[triangles.vertices, 0] & thick
        self.props: Bools = np.broadcast_to(False, (triangles.count, 3, 2))
        if thick:
            self.propped &= ~triangles.ends_of(self.hard_edges)
            elsewhere = ~triangles.ends_of(self.soft_edges)[:, EDGE_ENDS]
            self.props = self.propped[:, EDGE_ENDS] & (self.soft_edges[..., None] | elsewhere)

    def free_directions(self, vertices: Ints) -> Floats:
        """The axes (..., 2, 2) of the frames at vertices, as rows; zero if constrained."""
        return transposed(self.frames[vertices]) * ~self.constrained[vertices, 1:, None]


def _soft_edges(structure: Structure, slope_edges: Bools) -> Bools:
    """The supported edges (cells, 3) that would let a thick plate twist. Collective.

    Raises:
        ValueError: If an edge that is meant to be soft is clamped too.
    """
    triangles, meant = structure.plate.triangles, structure.constrained(FreeTwist, EDGES)
    if any(support.value_of(FreeTwist) for support in structure.supports):
        middles = triangles.corners[:, EDGE_ENDS].mean(axis=2)
        if spot := format_first_point(triangles.comm, middles[meant & slope_edges]):
            raise ValueError(f"The edge at {spot} is both soft and clamped. {NO_SOFT_CLAMP}")
    soft = structure.constrained(PrescribedDeflection, EDGES)
    for index, mask in structure.supports_with(PrescribedDeflection, EDGES).items():
        if not any(map(structure.supports[index].value_of, (FreeTwist, NoTension))):
            soft &= ~mask
    return soft & ~structure.member_edges(BeamBending, BeamTorsion)


def _spans_plane(spread: Floats, tolerance: Floats) -> Bools:
    """Whether the directions in sums of d dᵀ, flattened (n, 4), differ by more than an angle."""
    xx, xy, _, yy = spread.T
    mean, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    # Two unit vectors at an angle δ give eigenvalues in the ratio tan²(δ/2).
    return mean - radius > np.tan(tolerance / 2) ** 2 * (mean + radius)


def _frames(spread: Floats, both: Bools) -> tuple[Bools, Floats]:
    """Frames that have an axis along a single constrained direction, and the constrained axes."""
    xx, xy, _, yy = spread.T
    direction = np.where(both, 0, np.arctan2(2 * xy, xx - yy) / 2)
    quarters = np.round(direction / (np.pi / 2))
    angle = direction - quarters * (np.pi / 2)
    angle[np.abs(angle) < _UNROTATED] = 0
    cos, sin = np.cos(angle), np.sin(angle)
    constrained = np.column_stack([both | (quarters == 0), both | (quarters != 0)])
    return constrained, np.stack([cos, -sin, sin, cos], axis=1).reshape(-1, 2, 2)
