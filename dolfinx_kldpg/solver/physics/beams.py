"""Beams. Their unknowns are their bending moment M and their torsion T along each edge.

With the tangent t and the normal n on its left, M = −EI t·∂(∇w)/∂s and T = −GJ n·∂(∇w)/∂s. Write
m = M t + T n. A beam loads the plate with the work −∫ (∂m/∂s)·∇z, and with a couple ±m at each end
of an edge. A plate cannot take a concentrated couple, so those must balance at each vertex, but for
what a support takes there. That is all that joins the edges of a beam, and one beam to another.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dolfinx_kldpg.arrays import Floats, Ints, transposed
from dolfinx_kldpg.geometry.vectors import left_of
from dolfinx_kldpg.linalg import apply_to_cases
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.model.parts import BeamBending, BeamTorsion
from dolfinx_kldpg.parallel.reductions import global_max
from dolfinx_kldpg.scheme.degrees import recovered_degree
from dolfinx_kldpg.solver.forces.applied import Applied, Origin, of_each_case
from dolfinx_kldpg.solver.forces.points_and_lines import BeamMoments
from dolfinx_kldpg.solver.parts.joints import EndModes, balanced_modes, moment_shapes
from dolfinx_kldpg.solver.parts.lines import Line
from dolfinx_kldpg.solver.parts.matrices import FORCE
from dolfinx_kldpg.solver.physics.beam_shears import BeamShears, shear_of
from dolfinx_kldpg.solver.physics.hinges import Hinges
from dolfinx_kldpg.solver.physics.interface import Physics, Setting
from dolfinx_kldpg.solver.solution import DiscreteSolution


class BeamAction(NamedTuple):
    """The bending or the torsion of one beam.

    Attributes:
        member: The position of the beam.
        line: Its edges.
        torsion: Whether this is its torsion.
        stiffness: EI or GJ.
        modes: The number of each of the `moment_shapes` on each edge, (edges, k).
    """

    member: int
    line: Line
    torsion: bool
    stiffness: float
    modes: Ints

    def axes(self) -> Floats:
        """t or n, (sides, points, 2)."""
        t = self.line.tangents * self.line.directions[:, None, None]
        return left_of(t) if self.torsion else t

    def strain(self, rates: Floats, slopes: Floats) -> Floats:
        """M / EI or T / GJ, (sides, points, k), from k traces as `Line.traces` gives them."""
        line, axes, strain = self.line, self.axes(), np.zeros_like(rates)
        for axis in range(2):
            gradient = rates * (line.tangents[..., axis] / line.speeds)[..., None]
            gradient -= slopes * left_of(line.tangents)[..., axis, None]
            strain -= (axes[..., axis] / line.speeds)[..., None] * (line.differentiation @ gradient)
        return line.directions[:, None, None] * strain

    def end_couples(self) -> tuple[Ints, Floats]:
        """At both ends of each side: the cell's vertex, and its share of ±m."""
        line = self.line
        couples = self.axes()[:, [0, -1]] * ((2 * line.ends - 1) * line.shares[:, None])[..., None]
        return EDGE_ENDS[line.sides], couples

    def moments(self, amounts: Floats) -> BeamMoments:
        """Those of amounts (r, edges, k) of its modes."""
        line = self.line
        shapes = line.directed(moment_shapes(self.modes.shape[1], line.s))
        sizes = (
            apply_to_cases(shapes, amounts[:, line.edges])
            * (line.shares * line.directions)[:, None]
        )
        return BeamMoments(
            line.cells, line.fitted(sizes[:, :, None] * transposed(self.axes())), line.sides
        )


class Beams(Physics):
    """All beams.

    Attributes:
        actions: The bending and the torsion of each, if it has that stiffness.
        residuals: Those of each action's law, on each of its sides.
    """

    terms = BeamBending, BeamTorsion
    description = "members"

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.actions, self.residuals, count = list[BeamAction](), list[Ints](), 0
        for index, member in enumerate(self.structure.members):
            stiffnesses = [member.value_of(kind) or 0.0 for kind in self.terms]
            if any(stiffnesses):
                line = Line(setting.formulation, self.matrices, self.structure.member_mask(index))
            for torsion in np.flatnonzero(stiffnesses).tolist():
                # These are the moments whose loads have the degree of V and M_nn.
                width = self.scheme.degree + 3 - torsion
                modes = count + np.arange(line.count * width).reshape(-1, width)
                self.actions.append(
                    BeamAction(index, line, bool(torsion), stiffnesses[torsion], modes)
                )
                count += modes.size
        if not self.actions:
            return
        no_jumps = np.zeros((self.triangles.count, 3, 0, 2))
        jumps = next((one.jumps for one in setting.physics if isinstance(one, Hinges)), no_jumps)
        stiffest = global_max(self.triangles.comm, setting.rigidities)
        couples = [_end_couples(setting, action, jumps, stiffest) for action in self.actions]
        #: From the unknowns to the modes of the actions.
        self._modes = self.matrices.new_basis(FORCE, *balanced_modes(couples))
        self.residuals = [_add_action(action, self._modes) for action in self.actions]
        lines = {action.member: action.line for action in self.actions}
        self._shears = BeamShears(lines) if setting.formulation.thick else None

    def forces(self, solution: DiscreteSolution) -> Iterator[Applied]:
        for index, actions in groupby(self.actions, lambda action: action.member):
            modes = solution.amplitudes[:, : self._modes.shape[1]] @ self._modes.T
            each = [action.moments(modes[:, action.modes]) for action in actions]
            moments = replace(each[0], values=np.sum([one.values for one in each], axis=0))
            yield of_each_case(Origin.MEMBER, index, moments)
            if self._shears:
                yield of_each_case(
                    Origin.MEMBER, index, shear_of(self._shears.beams[index], moments)
                )
        if self.actions and self._shears:
            yield from self._shears.forces(solution.amplitudes)


def _end_couples(setting: Setting, action: BeamAction, jumps: Floats, stiffest: float) -> EndModes:
    """The work of an action's couples on the gradients that are free at its vertices."""
    line, cells, (places, couples) = action.line, action.line.cells[:, None], action.end_couples()
    vertices = line.plate.triangles.vertices[cells, places]
    free = setting.formulation.constraints.free_directions(vertices)
    free = np.concatenate([free, jumps[cells, places]], axis=2)
    scales = np.sqrt(np.minimum(action.stiffness / line.lengths, stiffest))
    return EndModes(line, action.modes.shape[1], (free @ couples[..., None])[..., 0], scales)


def _add_action(action: BeamAction, basis: csr_array) -> Ints:
    line, width, scheme = action.line, action.modes.shape[1], action.line.formulation.scheme
    shapes = line.directed(moment_shapes(width, line.s))

    strain = line.shares[:, None, None] * action.strain(*line.traces(rigid=True)[1:])
    # On a curve the strain has more degrees than on a straight edge. Holding those would lock.
    degree = scheme.degree if action.torsion else recovered_degree(scheme.degree) - 2
    moments = shapes * (line.speeds * line.weights)[..., None]
    residuals = line.add_law(
        action.stiffness, (degree, width - 1), strain, moments, action.modes, basis
    )

    units = action.moments(np.eye(width)[:, None].repeat(line.count, axis=1))
    work = line.work_of(units)
    if line.formulation.thick:
        work += line.work_of(shear_of(line, units))
    line.add_work(work, action.modes, basis)
    return residuals
