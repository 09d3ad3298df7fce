"""From loads to unknowns: the factors, and corrections by the true residual."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dolfinx_kldpg._arrays import Floats
from dolfinx_kldpg._collective import total
from dolfinx_kldpg.solver.batched import chunks, one_thread
from dolfinx_kldpg.solver.cells import CellSystems
from dolfinx_kldpg.solver.discrete import Discretization, Unknowns
from dolfinx_kldpg.solver.prescribed import prescribed_values
from dolfinx_kldpg.solver.shapes import CellShapes
from dolfinx_kldpg.solver.system import RoundOffError, SolverError, TraceSystem

#: Corrections stop once the next one would change the solution by less than this, in energy.
_TARGET = 1e-12
#: When they stop shrinking, round-off has the last word. The solution stands if they are then
#: below this share of its energy, or below the second share of the error estimate.
_ACCEPTABLE, _ACCEPTABLE_OF_ESTIMATE = 1e-8, 1e-2
#: A sound factorization needs two corrections; this many allow for one that gains half a digit.
_MAX_CORRECTIONS = 30
#: The round-off in a curvature, over that in the deflections from which it is differenced.
#: Measured at under 100 (p + 2)² machine epsilons on plates in rigid motion.
_NOISE = 1e3 * np.finfo(float).eps


class Factorization:
    """The cell factors and the global system of a discretization. Every method is collective."""

    def __init__(self, discrete: Discretization, petsc_options: Mapping[str, Any]) -> None:
        self.discrete, self.numbering = discrete, discrete.numbering
        self.comm = discrete.triangles.comm
        frames, gradient = discrete.constraints.frames, discrete.scheme.gradient
        shapes = CellShapes(discrete.model, frames, discrete.bedding, discrete.norm, gradient)
        with one_thread(self.comm):
            self.cells = CellSystems(discrete.scheme, shapes)
            self.system = TraceSystem(self.numbering, self.cells, petsc_options)

    def solve(self, work: Floats) -> Unknowns:
        """Correct a guess, by the factorization, until its true residual stops changing it."""
        discrete, cells = self.discrete, self.cells
        traces = prescribed_values(discrete.model, discrete.constraints, self.numbering)
        interior = np.zeros((len(work), cells.num_interior))
        with one_thread(self.comm):
            gradient, whitened, state = self._evaluate(interior, traces, work)
            previous = np.inf
            for count in range(_MAX_CORRECTIONS):
                step = self.system.solve(-self.numbering.scatter(gradient), first=count == 0)
                traces = traces + step
                for part in self._chunks:
                    moved = self.numbering.gather(step, part)
                    interior[part] += cells.substitute(part, whitened[part], moved)
                before = state
                gradient, whitened, state = self._evaluate(interior, traces, work)
                change, size, estimate, noise = self._measure(state, before)
                if not np.isfinite(change + size):
                    raise SolverError(
                        "The solution overflows. Check the units of loads and material."
                    )
                stalled = change > 0.7 * previous and count > 1
                if count and (stalled or change * change <= _TARGET * size * previous):
                    break
                previous = change
            else:
                stalled = True
        if stalled and change > max(_ACCEPTABLE * size, _ACCEPTABLE_OF_ESTIMATE * estimate, noise):
            raise (RoundOffError if self.system.direct else SolverError)(
                f"The linear solver did not converge: after {count + 1} corrections the moments "
                f"still change by {change / size:.1e} of their size. Either petsc_options choose too "
                "weak a solver, or the smallest cells are too small for double precision."
            )
        deflection, curvature, squared, shape = state
        moments = self._energies(curvature)
        return Unknowns(traces, shape, deflection, curvature, squared, moments, noise)

    @cached_property
    def _chunks(self) -> list[slice]:
        width = self.cells.reference.hessian[..., 0].size + self.cells.layout.size
        return list(chunks(self.discrete.triangles.count, width, least=256))

    def _evaluate(
        self, interior: Floats, traces: Floats, work: Floats
    ) -> tuple[Floats, Floats, tuple[Floats, ...]]:
        cells, count, tables = self.cells, len(work), self.cells.reference
        gradient, whitened = np.empty((count, cells.layout.size)), np.empty_like(interior)
        curvature, squared = np.empty((count, 3, tables.num_fields)), np.empty(count)
        shape = np.empty((count, tables.hessian.shape[2]))
        for part in self._chunks:
            state = cells.evaluate(
                part, interior[part], self.numbering.gather(traces, part), work[part]
            )
            gradient[part], whitened[part] = cells.eliminate(part, state)
            curvature[part], squared[part] = state.curvature, state.squared_residual
            shape[part] = state.shape
        return gradient, whitened, (cells.deflection(interior).copy(), curvature, squared, shape)

    def _energies(self, curvature: Floats) -> Floats:
        shapes = self.cells.shapes
        return np.einsum("cai,cai->c", shapes.stiffness[shapes.classes] @ curvature, curvature)

    def _measure(self, state: tuple[Floats, ...], before: tuple[Floats, ...]) -> Floats:
        """In energy: the change since `before`, the solution, η, and the round-off in them."""
        shapes = self.cells.shapes
        deflection, curvature, squared, _ = state
        springs = shapes.deflection_mass[shapes.classes]
        change = self._energies(curvature - before[1]).sum()
        change += springs @ ((deflection - before[0]) ** 2).sum(axis=1)
        size = (
            self._energies(curvature).sum() + springs @ (deflection**2).sum(axis=1) + squared.sum()
        )
        stiffness = np.einsum("caa->c", shapes.stiffness)[shapes.classes]
        amplified = _NOISE * (self.discrete.scheme.degree + 2) ** 2
        noise = amplified**2 * stiffness @ (deflection[:, 0] ** 2)
        return np.sqrt(total(self.comm, [change, size, squared.sum(), noise]))
