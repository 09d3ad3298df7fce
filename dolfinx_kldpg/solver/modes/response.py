"""The map from a load to the deflection, on supports at rest and without rigid motions."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.parallel.reductions import global_max
from dolfinx_kldpg.solver.data.cell_forms import CellForm
from dolfinx_kldpg.solver.modes.pins import Pins
from dolfinx_kldpg.solver.solution import DiscreteSolution
from dolfinx_kldpg.solver.system.iterative_refinement import RightHandSide, solve_for_unknowns
from dolfinx_kldpg.solver.system.operator import FactorizedOperator, Vector

#: A rigid motion whose mass is below this share of the largest has only round-off.
_MASSLESS = 1e-13
#: Factors that leave no larger error keep the shapes the same to 1e-8 on any number of ranks.
_SOUND = 5e-10


class Deformations(NamedTuple):
    """Solved load cases. Each array has a row for each.

    Attributes:
        unknowns: Those of the solve.
        causes: The deflections v whose work B v is the load, (n, cells, w).
        work: That of all loads on the kernels, (n, cells, z).
        deflections: Their motions, in the sense of the `CellForm`, (n, cells, v).
    """

    unknowns: Vector
    causes: Floats
    work: Floats
    deflections: Floats

    def combined(self, factors: Floats) -> "Deformations":
        """A linear combination for each row of factors."""
        return _map(lambda rows: np.tensordot(factors, rows, 1), self)

    def followed_by(self, others: "Deformations") -> "Deformations":
        """These deformations, and then some others."""
        return _map(lambda *both: np.concatenate(both), self, others)


def _map(function: Callable[..., Floats], *given: Deformations) -> Deformations:
    arrays = list(map(function, *((*one.unknowns, *one[1:]) for one in given)))
    return Deformations(Vector(*arrays[:3]), *arrays[3:])


class Response:
    """K⁻¹B on the complement of the rigid motions. Creating it and using it are collective.

    Args:
        operator: That of the plate with its `pins`.
        pins: Those.
        form: B, in which the rigid motions are orthogonal to the rest.

    Attributes:
        rigid: The rigid motions, orthonormal in B.
    """

    def __init__(self, operator: FactorizedOperator, pins: Pins, form: CellForm) -> None:
        self.operator, self.pins, self.form = operator, pins, form
        at_rest = np.zeros((len(pins.vertices), *form.matrices.shape[::2]))
        moved = Deformations(operator.zero(0), at_rest, form.work(at_rest), at_rest)
        if pins.vertices:
            moved = self._solve(at_rest, np.array([pins.settlement(v) for v in pins.vertices]))
        masses, axes = form.comm.bcast(np.linalg.eigh(form.gram(*[moved.deflections] * 2)))
        if pins.vertices and not masses[0] > _MASSLESS * masses[-1]:
            raise ValueError(
                "The plate can move freely in a way that moves no mass, and that has no frequency. "
                "Give its material a `density` or `mass` above zero, or add a support."
            )
        self.rigid = moved.combined((axes / np.sqrt(masses)).T)
        self._inertia = form.work(self.rigid.deflections)
        self._sound: bool | None = None if operator.compression is None else False

    def __call__(self, causes: Floats) -> Deformations:
        """Under the loads B v, less the inertia of the rigid motions that those start."""
        bent = self._solve(
            self._without_rigid_motions(causes), self.operator.zero(len(causes)).traces
        )
        if not self.pins.vertices:
            return bent
        return _map(np.subtract, bent, self.rigid.combined(self._rigid_shares(bent.deflections)))

    def deflections(self, causes: Floats) -> Floats:
        """Only those. Unless the first load needs iterative refinement, none gets it."""
        if self._sound is False:
            return self(causes).deflections
        operator, work = self.operator, self.form.work(self._without_rigid_motions(causes))
        state = operator.evaluate(operator.zero(len(work)), work)
        plain = self.form.motions(operator.solution(operator.step(state), state, work).fields)
        plain = self._without_rigid_motions(plain)
        if self._sound:
            return plain
        refined = self(causes).deflections
        error, size = (global_max(self.form.comm, np.abs(w)) for w in (plain - refined, refined))
        self._sound = error <= _SOUND * size
        return refined

    def solution(self, deformations: Deformations) -> DiscreteSolution:
        """The fields and residuals of some deformations, on the plate without the pins."""
        x, work = deformations.unknowns, deformations.work
        pinned = self.operator.solution(x, self.operator.evaluate(x, work), work)
        fields = pinned.fields._replace(
            deflection=deformations.deflections[..., : self.form.num_deflections]
        )
        return replace(pinned, traces=self.pins.released(pinned.traces), fields=fields)

    def _rigid_shares(self, deflections: Floats) -> Floats:
        return self.form.pairings(self._inertia, deflections).T

    def _without_rigid_motions(self, deflections: Floats) -> Floats:
        if not self.pins.vertices:
            return deflections
        return deflections - np.tensordot(
            self._rigid_shares(deflections), self.rigid.deflections, 1
        )

    def _solve(self, causes: Floats, prescribed: Floats) -> Deformations:
        given = RightHandSide(self.form.work(causes), prescribed)
        x, state, work = solve_for_unknowns(self.operator, given)
        return Deformations(
            x, causes, work, self.form.motions(self.operator.solution(x, state, work).fields)
        )
