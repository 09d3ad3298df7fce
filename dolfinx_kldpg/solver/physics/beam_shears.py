"""The shear forces V of beams in a thick plate.

A beam stays one of Euler and Bernoulli, so the plate has no shear strain along it. V is the force
of that constraint, and does the work −∫ V γ·dx. It passes from edge to edge, and into supports, as
the beam's couples do. So no cell gets a force at a point, which a thick plate could not carry.

V is the rate of the beam's moment, less the chord of that, plus a polynomial of its own.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from dolfinx_kldpg.arrays import Floats, transposed
from dolfinx_kldpg.linalg import apply_to_cases
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.scheme.mindlin.degrees import twist_count
from dolfinx_kldpg.solver.forces.applied import Applied, Origin, of_each_case
from dolfinx_kldpg.solver.forces.points_and_lines import (
    BeamMoments,
    BeamShear,
    EdgeForces,
    at_ends_of_edges,
)
from dolfinx_kldpg.solver.parts.joints import EndModes, balanced_modes, moment_shapes
from dolfinx_kldpg.solver.parts.lines import Line
from dolfinx_kldpg.solver.parts.matrices import FORCE


def shear_of(line: Line, moments: BeamMoments) -> BeamShear:
    """The part of V that follows from the moments of a beam."""
    rates = (moments.at(line.s, 1) * transposed(line.tangents)).sum(axis=2) / line.speeds
    chords = rates[..., [0, -1]] @ moment_shapes(2, line.s)
    return BeamShear(line.cells, line.fitted(chords - rates), line.sides)


class BeamShears:
    """The polynomials of all beams. Creating it is collective.

    An edge has only one, and none on a hard support, whose twisting moment does the same job.

    Args:
        beams: The edges of each beam, by its position.
    """

    def __init__(self, beams: Mapping[int, Line]) -> None:
        self.beams, self._formulation = beams, next(iter(beams.values())).formulation
        constraints, triangles = self._formulation.constraints, self._formulation.plate.triangles
        self._width, taken = twist_count(self._formulation.scheme.degree), constraints.hard_edges
        self._lines, ends = dict[int, Line](), []
        for index, beam in beams.items():
            self._lines[index] = line = Line(beam.formulation, beam.matrices, beam.mask & ~taken)
            vertices = triangles.vertices[line.cells[:, None], EDGE_ENDS[line.sides]]
            work = (
                (2 * line.ends - 1) * line.shares[:, None] * ~constraints.constrained[vertices, 0]
            )
            ends.append(EndModes(line, self._width, work[..., None], np.ones(line.count)))
            taken = taken | beam.mask
        self._basis = line.matrices.new_basis(FORCE, *balanced_modes(ends))
        starts = self._width * np.cumsum([0, *(line.count for line in self._lines.values())])
        self._modes = [
            modes.reshape(-1, self._width)
            for modes in np.split(np.arange(starts[-1]), starts[1:-1])
        ]
        for line, modes in zip(self._lines.values(), self._modes, strict=True):
            units = self._of_amounts(line, np.eye(self._width)[:, None].repeat(line.count, axis=1))
            line.add_work(line.work_of(units[0]) + line.work_of(units[1]), modes, self._basis)

    def forces(self, amplitudes: Floats) -> Iterator[Applied]:
        """What they apply in some cases. The forces at the vertices join the force traces."""
        amounts = amplitudes[:, : self._basis.shape[1]] @ self._basis.T
        at_ends = np.zeros((len(amounts), self._formulation.plate.triangles.count, 3, 2))
        for (index, line), modes in zip(self._lines.items(), self._modes, strict=True):
            twists, ends = self._of_amounts(line, amounts[:, modes])
            at_ends[:, line.cells, line.sides] = ends.values[..., -2:]
            yield of_each_case(Origin.MEMBER, index, twists)
        yield of_each_case(
            Origin.TRACES, 0, at_ends_of_edges(at_ends, self._formulation.scheme.degree)
        )

    def _of_amounts(self, line: Line, amounts: Floats) -> tuple[BeamShear, EdgeForces]:
        """What amounts (r, edges, k) of the modes do along the edges, and at their ends."""
        shapes = line.directed(moment_shapes(self._width, line.s))
        V = (
            apply_to_cases(shapes, amounts[:, line.edges])
            * (line.shares * line.directions)[:, None]
        )
        return (
            BeamShear(line.cells, -line.fitted(V)[..., : self._width], line.sides),
            EdgeForces(line.cells, V[..., [0, 0, -1]] * [0, -1, 1], line.sides),
        )
