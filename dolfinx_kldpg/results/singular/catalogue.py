"""The catalogue of the points at which a solution may be singular."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from dolfinx_kldpg.arrays import Array, Bools, Floats, Ints
from dolfinx_kldpg.geometry.edge_curves import as_complex
from dolfinx_kldpg.geometry.intersections import pairs_within
from dolfinx_kldpg.mesh.curves.corners import corners_of
from dolfinx_kldpg.mesh.plate import EDGES
from dolfinx_kldpg.mesh.point_location import point_tolerance
from dolfinx_kldpg.mesh.refine.prediction import PointExponents
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.model.parts import BeamBending, BeamTorsion, PrescribedDeflection
from dolfinx_kldpg.results.fields.rays import angle_between
from dolfinx_kldpg.results.singular.loads import end_rows, point_force_rows
from dolfinx_kldpg.scheme.corners.theories import theory_of
from dolfinx_kldpg.solver.corners.enrichment import ENRICHED_BELOW
from dolfinx_kldpg.solver.corners.junctions import Junction, find_junctions
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.applied import Forces, Origin
from dolfinx_kldpg.solver.forces.areas import ShapeForces
from dolfinx_kldpg.solver.forces.points_and_lines import PointForces
from dolfinx_kldpg.solver.structure import FULL_CONTACT

#: An exponent this close to an integer is that of a polynomial.
_INTEGER = 1e-6
#: An edge leaves a junction along a ray if their directions differ by less than this, in radians.
#: On a guessed curve, refinement moves the tangent by less.
_ALONG_RAY = 1e-4


class SingularPoints:
    """The junctions of a structure, and the points at which its forces are concentrated or end.

    The estimate, the refinement, goals, reactions and warnings all ask this one list. It is the
    same on every rank. Its methods, and the first use of each attribute, are collective.

    Args:
        discretization: The discretized structure.
        forces: The forces of one case.
    """

    def __init__(self, discretization: Discretization, forces: Forces) -> None:
        self.discretization, self._forces = discretization, forces
        self.plate, self.triangles = discretization.plate, discretization.triangles
        self.tolerance = np.array(point_tolerance(self.triangles))

    @cached_property
    def junctions(self) -> tuple[Junction, ...]:
        """The junctions in the present contact. The ends of a contact are junctions too."""
        structure = self.discretization.structure
        if structure.unilateral_supports():
            return find_junctions(structure, self.discretization.constraints)
        return self.discretization.junctions

    @cached_property
    def point_forces(self) -> Array:
        """The `LOAD_ROW`s of the forces at points. Those at one point add up."""
        return point_force_rows(self.plate, self._forces)

    @cached_property
    def loads(self) -> Array:
        """All `LOAD_ROW`s, in an order that no partition changes."""
        rows = np.concatenate([self.point_forces, end_rows(self.plate, self._forces)])
        return np.sort(rows, order=["angle", "line_force", "couple", "width"])

    @property
    def points(self) -> Floats:
        """The `junctions`, and then the other points of the `loads`, (n, 2)."""
        return self._numbering[0]

    def may_lie_in(self, cells: Bools) -> bool:
        """Whether any may lie inside some owned cells, off their edges. It does not communicate."""
        forces = (entry.force for entry in self._forces.of(Origin.LOAD))
        lines = (
            f
            for f in forces
            if isinstance(f, PointForces) or (isinstance(f, ShapeForces) and f.dim == EDGES)
        )
        return any(cells[force.cells].any() for force in lines)

    def loads_at(self, index: int) -> Array:
        """The `loads` at one of the `points`."""
        return self.loads[self._numbering[1] == index]

    @cached_property
    def _numbering(self) -> tuple[Floats, Ints]:
        corners = _points_of(self.junctions)
        every = np.concatenate([corners, np.unique(self.loads["point"], axis=0)])
        # A load's point is the first that lies within the tolerance of it.
        rows, near = pairs_within(self.loads["point"], self.tolerance, every)
        firsts = near[np.unique(rows, return_index=True)[1]]
        kept = np.union1d(np.arange(len(corners)), firsts)
        return every[kept], kept.searchsorted(firsts)

    @cached_property
    def spring_vertices(self) -> Bools:
        """The vertices (cells, 3) at which elastic supports have a concentrated force."""
        forces = (entry.force for entry in self._forces.of(Origin.SUPPORT))
        points = [force.points for force in forces if isinstance(force, PointForces)]
        return self._vertices(np.concatenate([np.zeros((0, 2)), *points]))

    @cached_property
    def vertices(self) -> Bools:
        """The `spring_vertices`, and the junctions that every mesh and every contact has."""
        return self.spring_vertices | self._vertices(_points_of(self.discretization.junctions))

    def smooth_under_force(self) -> Bools:
        """The vertices (cells, 3) at which a force adds no logarithm to the moments."""
        smooth = (one for one in self.discretization.junctions if one.takes_force_smoothly)
        on_walls = self.triangles.ends_of(self.discretization.constraints.deflection_edges)
        return on_walls | self._vertices(_points_of(smooth))

    def force_vertices(self, supported: Bools) -> Bools:
        """The vertices (cells, 3) at which some supported edges may carry a concentrated force.

        Those are their own corners, ends and junctions. A beam adds its shear where it meets them,
        and a hinge or a border of materials the jump of the twisting moment.
        """
        structure, vertices = self.discretization.structure, corners_of(self.plate, supported)
        others = [mask for _, mask in structure.placed_members()]
        for edges in others + [structure.material_borders] * (len(structure.materials) > 1):
            vertices |= corners_of(self.plate, edges) | corners_of(self.plate, edges | supported)
        return vertices

    def concentrated(self, vertices: Bools) -> Bools:
        """Those `force_vertices` that may have a force. In a thick plate only beams give one."""
        if not self.discretization.formulation.thick:
            return vertices
        beams = self.discretization.structure.member_edges(BeamBending, BeamTorsion)
        return vertices & self.triangles.ends_of(
            beams & ~self.discretization.constraints.hard_edges
        )

    def diverging_reaction(self, edge_ends: Bools) -> Floats | None:
        """A junction at which the reaction from one of some edge ends (cells, 3, 2) diverges."""
        # Where a contact merely ends, the term with infinite moments vanishes.
        lasting = {tuple(junction.point) for junction in self.discretization.junctions}
        return self._diverging((j for j in self.junctions if tuple(j.point) in lasting), edge_ends)

    def returning_contact(self, chosen: list[int]) -> Floats | None:
        """A junction at which a lifted edge may touch again, and then shares an infinite force.

        Beside a clamped edge, a free one changes the sign of its deflection ever closer to the
        point. Across the end of a wall, an edge cannot rise on both sides. `chosen` are the
        positions of the supports whose reaction is wanted.
        """
        if (structure := self.discretization.structure).contact is FULL_CONTACT:
            return None
        whole = replace(structure, contact=FULL_CONTACT)
        at_vertices, of_forces, _ = whole.shares(chosen)
        steps = at_vertices[:, EDGE_ENDS] != of_forces[..., None]
        steps &= whole.constrained(PrescribedDeflection, EDGES)[..., None]
        present = {tuple(junction.point): junction for junction in self.junctions}
        closer = (
            state
            for junction in self.discretization.junctions
            for state in _closer_contacts(junction, present.get(tuple(junction.point), junction))
        )
        return self._diverging(closer, steps)

    def _diverging(self, junctions: Iterable[Junction], edge_ends: Bools) -> Floats | None:
        triangles, (cells, sides, ends) = self.triangles, np.nonzero(edge_ends)
        ways = as_complex(self.discretization.constraints.tangents[edge_ends]) * (1 - 2 * ends)
        everyone = triangles.comm.allgather(
            (triangles.corners[cells, EDGE_ENDS[sides, ends]], ways)
        )
        points, ways = map(np.concatenate, zip(*everyone, strict=True))
        for junction in junctions:
            here = ways[(points == junction.point).all(axis=1), None]
            rays = np.exp(1j * np.array([ray.angle for ray in junction.rays]))
            chosen = (np.abs(here - rays) < _ALONG_RAY).any(axis=0)
            wedge = junction.wedge
            if chosen.any() and (chosen & theory_of(wedge).classify(wedge).reaction_diverges).any():
                return junction.point
        return None

    def exponents(self, others: Iterable["SingularPoints"] = ()) -> PointExponents:
        """How fast the error falls at the junctions, and at the point forces of some more cases."""
        forces = np.concatenate([case.point_forces["point"] for case in (self, *others)])
        rows = [(*point, 1.0) for point in np.unique(forces, axis=0)]  # There M is like log r.
        enriched = {id(corner.junction) for corner in self.discretization.enrichment.functions}
        for junction in self.discretization.junctions:
            wedge, least = junction.wedge, ENRICHED_BELOW if id(junction) in enriched else 1
            # From more than a thickness away, a thick plate's corner looks like a thin one's.
            wedges = [] if wedge.is_regular() else [wedge, *[junction.bare_wedge] * wedge.thick]
            powers = [z.real for w in wedges for z in theory_of(w).exponents(w) if z.real > least]
            # At a right angle the pressure resonates with a polynomial, and makes a logarithm.
            powers = [z for z in powers if abs(z - round(z)) > _INTEGER] + [4.0]
            on_its_own = junction.column and not (wedge.on_line_support or wedge.on_beam)
            rows.append((*junction.point, min(*powers, 2.0 if on_its_own else np.inf) - 1))
        table = np.reshape(rows, (-1, 3))
        return PointExponents(table[:, :2], table[:, 2])

    def _vertices(self, points: Floats) -> Bools:
        """Refinement keeps the coordinates of a vertex to the last bit."""
        return np.isin(as_complex(self.triangles.corners), as_complex(points))


def _closer_contacts(whole: Junction, present: Junction) -> Iterator[Junction]:
    """The junction as it may be closer to its point, if no slope there can lift what has lifted."""
    held = np.array([ray.angle for ray in present.rays if ray.deflection])
    lifted = [
        ray
        for ray in whole.rays
        if ray.deflection and (angle_between(held, ray.angle) > _ALONG_RAY).all()
    ]
    if len(held) and len(lifted) > (present.fixed_slopes < 2):
        for free in (None, *lifted * (len(lifted) > 1)):
            rays = (ray._replace(deflection=False) if ray is free else ray for ray in whole.rays)
            yield replace(whole, rays=tuple(rays))


def _points_of(junctions: Iterable[Junction]) -> Floats:
    return np.reshape([junction.point for junction in junctions], (-1, 2))
