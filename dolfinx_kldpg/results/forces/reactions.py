"""Reactions: the forces that some supports apply, and their share of the force traces."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, cast

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from dolfinx_kldpg.arrays import Floats, Ints, resized
from dolfinx_kldpg.geometry.vectors import left_of
from dolfinx_kldpg.mesh.plate import EDGES
from dolfinx_kldpg.mesh.point_location import as_points
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS, Triangles
from dolfinx_kldpg.model.parts import PrescribedDeflection, PrescribedSlope
from dolfinx_kldpg.model.supports import Support
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.results.fields.recovery import Recovery
from dolfinx_kldpg.results.fields.values import warn_user
from dolfinx_kldpg.results.forces.line_reactions import (
    LineReaction,
    RigidLines,
    SupportedLines,
    line_reaction,
    spring_lines,
)
from dolfinx_kldpg.results.forces.reaction_limits import ReactionLimits, warn_of_returning_contact
from dolfinx_kldpg.results.points.limits import Limits
from dolfinx_kldpg.results.singular.catalogue import SingularPoints
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.applied import Forces, Origin
from dolfinx_kldpg.solver.forces.areas import ShapeForces
from dolfinx_kldpg.solver.forces.points_and_lines import BeamMoments, PointForces

#: Directions that supports fix are one if the squared angle between them is below this.
_PARALLEL = 1e-13
#: Points whose x agrees to this share of the plate's size are sorted by y. The centroids of a row
#: of columns differ by round-off, which depends on the partition.
_SAME_X = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Reaction:
    """What a support carries. Supports that hold the same point or edge share its reaction equally.

    It can be pickled, and then keeps all but `along`.

    Attributes:
        force: The total force, positive where it opposes a positive load, corner forces included.
        moment: (∫x R, ∫y R) about the origin, where R is the reaction, with clamping couples
            included; these are not M_x and M_y. Over all supports, `force` and `moment` equal
            those of the loads; under a membrane force N, `moment` is less by ∫ N∇w.
        points: Where it acts in a concentrated force, (n, 2): its points or the centroids of its
            columns; on edges, their corners, ends and junctions, and where a beam, a hinge, a
            border of materials or a point load meets them. On the edges of a thick plate, only
            beams give any. They are sorted by x, and then by y.
        names: Those of the `points`. The ones that the user has not named are "1", "2" and so on.
        point_moments: The moment of each `Column` about its own point, like `moment`, (n, 2).
    """

    force: float
    moment: Floats
    points: Floats
    names: tuple[str, ...]
    point_moments: Floats
    _point_forces: Floats
    _along: Callable[[npt.ArrayLike], LineReaction] | None
    #: What may be infinite, or after pickling the warning of `point_forces`.
    _limits: ReactionLimits | str

    def __repr__(self) -> str:
        moment = ", ".join(f"{component:.6g}" for component in self.moment)
        return f"Reaction(force={self.force:.6g}, moment=({moment}), {len(self.points)} points)"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_along": None, "_limits": self._point_force_warning()}

    def _point_force_warning(self) -> str:
        limits = self._limits
        return limits if isinstance(limits, str) else limits.point_force_warning(self.points)

    @property
    def point_forces(self) -> Floats:
        """Its share of the forces at `points`, (n,). They are part of `force`.

        Warns:
            SingularityWarning: If one of them is infinite in theory.
        """
        if message := self._point_force_warning():
            warn_user(message)
        return self._point_forces

    def moment_about(self, point: npt.ArrayLike) -> Floats:
        """`moment` about a point (x₀, y₀): (∫(x − x₀) R, ∫(y − y₀) R), with all couples.

        Raises:
            ValueError: If that is not one finite point.
        """
        points = as_points(MPI.COMM_SELF, point)
        if len(points) != 1:
            raise ValueError(f"moment_about takes one point (x, y), not {len(points)}.")
        return self.moment - self.force * points[0]

    def along(self, points: npt.ArrayLike) -> LineReaction:
        """The reaction per unit length at points on the support's edges. Collective.

        Args:
            points: n pairs (x, y), the same on every rank.

        Raises:
            ValueError: If a point is on none of its edges, or the reaction has been pickled.

        Warns:
            SingularityWarning: If the reaction is infinite in theory at one of the points.
        """
        if self._along is None:
            raise ValueError(
                "A Reaction that has been pickled has no mesh, and so no values along its edges. "
                "Call `along` first, and pickle what it returns."
            )
        values = self._along(points)
        if not isinstance(self._limits, str):
            self._limits.warn_of_line_reaction(points)
        return values


def find_reaction(
    recovery: Recovery,
    singular: SingularPoints,
    given: Support | Iterable[Support],
    limits: Callable[[], Limits] | None = None,
) -> Reaction:
    """The joint reaction of some supports, with warnings if `limits` is given. Collective."""
    plate, triangles, structure = (
        recovery.plate,
        recovery.triangles,
        recovery.discretization.structure,
    )
    several = isinstance(given, Iterable) and not isinstance(given, str)
    chosen = structure.positions_of(given if several else [given])  # type: ignore[arg-type]
    elastic = recovery.record.forces.of(Origin.SUPPORT, positions=chosen)
    lines, sums = spring_lines(singular, elastic), np.zeros(3)
    # The resultants of columns are known, which spares a sum over each footprint.
    columns = {e.position for e in elastic if e.resultants is not None}
    others = (
        e for e in elastic if not (e.position in columns and isinstance(e.force, ShapeForces))
    )
    acting = list(Forces(e for e in others if e.resultants is None).acting())
    warner: ReactionLimits | str = ""
    if is_rigid(structure.supports[index] for index in chosen):
        shares = structure.shares(chosen)
        lines.append(rigid := RigidLines(recovery, singular, shares))
        acting += rigid.acting
        sums[1:] = couples_of_beams(recovery.discretization, recovery.record.forces, chosen)[1][
            0
        ].sum(axis=0)
        if limits is not None:
            warner = ReactionLimits(limits(), recovery.discretization, shares)
            if not warner.warn_of_total():
                warn_of_returning_contact(singular, chosen)
    for force in acting:
        sums -= force.moments_about(plate, recovery.scheme, triangles.centre)[0].sum(axis=0)
    sums = allreduce(triangles.comm, sums)
    for entry in elastic:
        if entry.resultants is not None:
            each = np.tensordot(entry.factors, entry.resultants.values, 1)
            sums -= each.sum(axis=0)
            sums[1:] -= each[:, 0] @ (entry.resultants.points - triangles.centre)
    total, *moment = sums

    points, names, values = _concentrated(triangles, elastic, lines)
    edges = np.zeros((triangles.count, 3), bool)
    for index, (support, mask) in enumerate(structure.placed_supports()):
        if index in chosen and support.dim == EDGES:
            edges |= mask
    along = partial(line_reaction, plate, edges, lines)
    about_origin = moment + total * triangles.centre
    return Reaction(
        float(total), about_origin, points, names, values[:, 1:], values[:, 0], along, warner
    )


def is_rigid(supports: Iterable[Support]) -> bool:
    """Whether any of some supports has a share in the force traces."""
    terms = (term for support in supports for term in support.terms())
    return any(isinstance(term, PrescribedDeflection | PrescribedSlope) for term in terms)


def _concentrated(
    triangles: Triangles, elastic: Forces, lines: list[SupportedLines]
) -> tuple[Floats, tuple[str, ...], Floats]:
    """Distinct points (n, 2), their names, and the reaction and its moments (n, 3). Collective."""
    mine = [(at.points, -at.values[0]) for at in elastic.given(PointForces)]
    mine += [
        (points, resized(forces[:, None], 3))
        for line in lines
        for points, forces in line.concentrated()
    ]
    rows = [
        (np.zeros((0, 2)), np.zeros((0, 3))),
        *(row for of_rank in triangles.comm.allgather(mine) for row in of_rank),
    ]
    named: dict[tuple[float, ...], str] = {}
    for entry in elastic:
        if entry.resultants is not None:
            named |= zip(map(tuple, entry.resultants.points), entry.resultants.names, strict=True)
            rows.append(
                (entry.resultants.points, -np.tensordot(entry.factors, entry.resultants.values, 1))
            )
    places, values = map(np.concatenate, zip(*rows, strict=True))
    points, which = np.unique(places, axis=0, return_inverse=True)
    sums = np.zeros((len(points), 3))
    np.add.at(sums, which.ravel(), values)
    order, names = in_order(triangles, points, [named.get(tuple(point), "") for point in points])
    return points[order], names, sums[order]


def in_order(
    triangles: Triangles, points: Floats, given: Sequence[str]
) -> tuple[Ints, tuple[str, ...]]:
    """The order of points (n, 2) by x and then y, and in it their names, or else numbers."""
    by_x, taken = points[:, 0].argsort(), set(given)
    steps = np.diff(points[by_x, 0], prepend=-np.inf) > _SAME_X * triangles.diameter
    order = by_x[np.lexsort((points[by_x, 1], steps.cumsum()))]
    numbers = (number for number in map(str, count(1)) if number not in taken)
    return order, tuple(given[index] or next(numbers) for index in order)


def couples_of_beams(
    discretization: Discretization, forces: Forces, chosen: list[int]
) -> tuple[Ints, Floats]:
    """Owned vertices, and the couples (cases, n, 2) that beams pass to some supports there.

    Supports share a vertex's couple by least squares, along the slopes that they fix. Collective.
    """
    triangles, cases = discretization.triangles, len(np.atleast_2d(next(iter(forces)).factors))
    if not (beams := [entry for entry in forces if isinstance(entry.force, BeamMoments)]):
        return np.zeros(0, int), np.zeros((cases, 0, 2))
    couples = np.zeros((triangles.count, 3, cases, 2))
    for entry in beams:
        beam = cast(BeamMoments, entry.force.combined(np.atleast_2d(entry.factors)))
        at = beam.cells.repeat(2), EDGE_ENDS[beam.sides].ravel()
        np.add.at(
            couples, at, beam.end_couples(discretization.plate).values[..., 1:].swapaxes(0, 1)
        )
    couples = -triangles.at_vertices.reduce(triangles.vertices, couples)
    fixed = np.zeros((triangles.at_vertices.size, 2, 2, 2))  # By all supports, and by the chosen.
    for kind in (PrescribedDeflection, PrescribedSlope):
        for index, mask in discretization.structure.supports_with(kind, EDGES).items():
            if kind is PrescribedDeflection:
                mask = mask & discretization.constraints.hard_edges
            ways = discretization.constraints.tangents[mask]
            ways = ways if kind is PrescribedDeflection else left_of(ways)
            squares = ways[..., None, :, None] * ways[..., None, None, :]
            counted = np.array([1, index in chosen])[:, None, None]
            np.add.at(fixed, triangles.vertices[:, EDGE_ENDS][mask], counted * squares)
    fixed = triangles.at_vertices.combine(fixed)[: triangles.at_vertices.num_owned]
    rows = np.flatnonzero(fixed[:, 1].any(axis=(1, 2)))
    shares = fixed[rows, 1] @ np.linalg.pinv(fixed[rows, 0], _PARALLEL, hermitian=True)
    return rows, np.einsum("vab,vcb->cva", shares, couples[rows])
