"""The discrete operator on the whole mesh, and its approximate inverse."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats, resized
from dolfinx_kldpg.linalg import row_dots
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.parallel.resources import one_blas_thread
from dolfinx_kldpg.scheme.degrees import dimension, recovered_degree
from dolfinx_kldpg.scheme.reference import RIGID
from dolfinx_kldpg.solver.corners.projections import squared_energies
from dolfinx_kldpg.solver.data.cell_forms import CellForm
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.kernels.interface import CellFields, CellKernel, CellState
from dolfinx_kldpg.solver.solution import DiscreteSolution
from dolfinx_kldpg.solver.system.amplitudes import AmplitudeCoupling
from dolfinx_kldpg.solver.system.compression import Compression
from dolfinx_kldpg.solver.system.part_terms import PartState, PartTerms
from dolfinx_kldpg.solver.system.patches import PatchSystem
from dolfinx_kldpg.solver.system.petsc import TraceSystem, condense, has_thin_cells
from dolfinx_kldpg.solver.system.rows import SystemRows
from dolfinx_kldpg.solver.system.split import SplitSystem, suits

#: The round-off in the moments, over that in the deflections from which they are differenced, and
#: over (p + 2)². Plates in rigid motion show up to a seventh of this.
_ROUND_OFF = 20 * np.finfo(float).eps


class Vector(NamedTuple):
    """All unknowns, with a row for each load case.

    Attributes:
        traces: The local dofs.
        interior: The interiors of each kernel in turn.
        amplitudes: Those of the corner functions and of the elastic parts.
    """

    traces: Floats
    interior: Floats
    amplitudes: Floats

    def plus(self, other: "Vector") -> "Vector":
        """The sum of two."""
        return Vector(*map(np.add, self, other))

    def of_cases(self, cases: slice | list[int]) -> "Vector":
        """Some of the rows."""
        return Vector(*(unknowns[cases] for unknowns in self))


class State(NamedTuple):
    """The state of each kernel's cells and of the parts, and their energies, each (cases, n)."""

    of_kernels: list[CellState]
    energies: list[Floats]
    of_parts: PartState | None = None


class FactorizedOperator:
    """The cell kernels and the global system of a discretization. Every method is collective."""

    def __init__(
        self,
        discretization: Discretization,
        kernels: list[CellKernel],
        petsc_options: Mapping[str, Any],
        may_split: bool = False,
    ) -> None:
        self.discretization, self.dofmap = discretization, discretization.dofmap
        self.comm, self.kernels = discretization.triangles.comm, kernels
        self.num_amplitudes = discretization.matrices.count
        matrices = discretization.matrices
        self._parts = PartTerms(discretization, matrices) if matrices.has_parts else None
        couplings = (AmplitudeCoupling(discretization, k) for k in kernels if self.num_amplitudes)
        #: For each kernel on whose cells any amplitude acts.
        self._couplings = {k: c for k, c in zip(kernels, couplings, strict=False) if len(c.cells)}
        rows, terms = SystemRows(self.dofmap, matrices), (self._couplings.values(), self._parts)
        whole = partial(_whole_system, rows, kernels, petsc_options, *terms)
        self.system: TraceSystem | PatchSystem | SplitSystem
        # Thin cells need MUMPS's pivots, and the user's options are about all rows.
        if petsc_options or has_thin_cells(self.dofmap):
            self.system = whole()
        else:
            with one_blas_thread(self.comm):
                joined = partial(_joined_system, rows, kernels, *terms, whole)
                split = may_split and suits(discretization)
                self.system = SplitSystem(self.dofmap, kernels, joined) if split else joined()
        self.num_interior = sum(len(kernel.cells) * kernel.num_interior for kernel in kernels)
        #: The loads that grow with the deflection, which the kernels leave out.
        self.compression: Compression | None = None
        if forms := [form for physics in discretization.physics if (form := physics.compression())]:
            self.compression = Compression(
                CellForm(self.comm, reduce(np.add, (form.matrices for form in forms)))
            )
        # A slice spares the usual single kernel a copy of every array.
        self._cells = [kernel.cells if kernels[1:] else slice(None) for kernel in kernels]

    def zero(self, cases: int = 1) -> Vector:
        """No deformation."""
        sizes = self.dofmap.size, self.num_interior, self.num_amplitudes
        return Vector(*(np.zeros((cases, size)) for size in sizes))

    def start(self, prescribed: Floats) -> Vector:
        """Prescribed values (cases, local dofs), and zero elsewhere."""
        return self.zero(len(prescribed))._replace(traces=prescribed)

    def evaluate(self, x: Vector, work: Floats) -> State:
        """Apply the operator, under loads that do a work (cases, cells, k) on the first k tests."""
        if work.shape[2] < (tests := self.discretization.formulation.num_tests):
            work = resized(work, tests)
        states, by_pull = [], np.zeros(x.amplitudes.shape)
        for kernel, cells, interior in self._split(x.interior):
            arguments = interior, self.dofmap.gather(x.traces, cells), work[:, cells]
            if coupling := self._couplings.get(kernel):
                state, pulled = coupling.evaluate(x.amplitudes, *arguments)
                by_pull += pulled
            else:
                state = kernel.evaluate(*arguments)
            states.append(state)
        energies = [state.energy.reshape(len(work), -1) for state in states]
        energies.append(x.amplitudes[:, self.discretization.enrichment.indices])
        if energies[-1].size:
            energies[-1] *= self.discretization.corner_projections.norms
        if self._parts is None:
            return State(states, energies)
        of_parts = self._parts.evaluate(x.traces, x.amplitudes)
        of_parts.gradient[:] += by_pull
        return State(states, [*energies, of_parts.energy], of_parts)

    def step(self, state: State, first: bool = False) -> Vector:
        """The step that would cancel a state's gradient if the factors were exact."""
        cases = len(state.energies[0])
        by_traces = np.zeros((cases, self.dofmap.size))
        step, by_amplitudes = (
            np.empty((cases, self.num_interior)),
            np.zeros((cases, self.num_amplitudes)),
        )
        for (kernel, cells, interior), of_kernel in zip(
            self._split(step), state.of_kernels, strict=True
        ):
            condensed, interior[:] = kernel.eliminate(of_kernel)
            self.dofmap.add_to(by_traces, condensed, cells)
            if coupling := self._couplings.get(kernel):
                by_amplitudes += coupling.eliminate(of_kernel, interior)
        self.dofmap.combine(by_traces)
        if self._parts is not None and state.of_parts is not None:
            by_traces += self._parts.trace_gradient(state.of_parts)
            by_amplitudes += state.of_parts.gradient
        by_amplitudes = self.discretization.matrices.unknowns.combine(by_amplitudes.T).T
        forces = np.negative(by_traces, out=by_traces), -by_amplitudes
        traces, amplitudes = self.system.solve(*forces, first)
        for kernel, cells, interior in self._split(step):
            if coupling := self._couplings.get(kernel):
                coupling.substitute(amplitudes, interior)
            interior[:] = kernel.substitute(interior, self.dofmap.gather(traces, cells))
        return Vector(traces, step, amplitudes)

    def norms(self, arrays: Iterable[Floats], squares: Floats | float = 0.0) -> Floats:
        """For each case, the norm of all rows of some arrays, with each rank's further squares."""
        return np.sqrt(allreduce(self.comm, sum(row_dots(rows, rows) for rows in arrays) + squares))

    def distances(self, one: State, other: State) -> Floats:
        """The energy norm of the difference of two solutions."""
        return self.norms(map(np.subtract, one.energies, other.energies))

    def sizes(self, state: State) -> Floats:
        """The energy norm of the solution and its residual together."""
        squares = sum(np.abs(cells.squared_residual).sum(axis=1) for cells in state.of_kernels)
        return self.norms(state.energies, squares)

    def imbalances(self, state: State, work: Floats) -> Floats:
        """The forces that the cells' equilibrium misses, over the loads and the moments' forces."""
        each = (_forces(cells.trace_gradient[..., -RIGID:]) for cells in state.of_kernels)
        mine = sum(each, np.zeros(len(work))), _forces(work[..., :RIGID])
        missing, loads = allreduce(self.comm, mine)
        lever = self.discretization.triangles.diameter / np.sqrt(self.discretization.norm.stiffness)
        sizes = loads + (self.sizes(state) + self._curvature_scale(work)) / lever
        return missing / np.where(sizes > 0, sizes, 1)

    def round_off(self, x: Vector, work: Floats) -> Floats:
        """The energy norm that round-off in the deflections and loads can give the moments."""
        discretization, squares = self.discretization, np.empty(work.shape[:2])
        for kernel, cells, interior in self._split(x.interior):
            rigid = kernel.round_off_gain * interior[..., :RIGID]
            squares[:, cells] = row_dots(rigid, rigid)
        # A load that stands on a support cancels against its reaction.
        size = self.norms([np.sqrt(squares) * discretization.deflection_sensitivities])
        size += discretization.bending_scale(work) + self._curvature_scale(work)
        of_parts = 0.0 if self._parts is None else self._parts.round_off(x.traces, x.amplitudes)
        return _ROUND_OFF * (discretization.scheme.degree + 2) ** 2 * size + of_parts

    def solution(self, x: Vector, state: State, work: Floats) -> DiscreteSolution:
        """The fields and residuals of the unknowns x, whose state is given."""
        scheme, shape = self.discretization.scheme, work.shape[:2]
        size, recovered = dimension(scheme.degree), dimension(recovered_degree(scheme.degree))
        strain = 2, self.discretization.formulation.strain_size
        widths = (size,), (2, size * scheme.gradient), (3, size), (recovered,), strain
        fields = CellFields(*(np.empty((*shape, *width)) for width in widths))
        residuals, energies = np.empty((2, *shape))
        for (kernel, cells, interior), of_kernel in zip(
            self._split(x.interior), state.of_kernels, strict=True
        ):
            seen = self.dofmap.gather(x.traces, cells)
            if coupling := self._couplings.get(kernel):
                seen = coupling.seen_traces(x.amplitudes, seen)
            for whole, values in zip(fields, kernel.fields(interior, seen, of_kernel), strict=True):
                whole[:, cells] = values
            moments = of_kernel.energy[..., : 3 * size]
            residuals[:, cells] = of_kernel.squared_residual
            energies[:, cells] = row_dots(moments, moments)
        if self._parts is not None and state.of_parts is not None:
            residuals += self._parts.squared_residuals(state.of_parts)
        if len(self.discretization.enrichment.cells):
            self._add_corner_functions(x.amplitudes, fields, energies)
        energies += self.discretization.squared_shears(fields.strain)
        round_off = self.round_off(x, work)
        return DiscreteSolution(x.traces, x.amplitudes, fields, residuals, energies, round_off)

    def _curvature_scale(self, work: Floats) -> Floats:
        """The energy norm of an initial curvature, whose work has no resultant and may not bend."""
        lever = np.sqrt(self.discretization.triangles.areas / self.discretization.norm.stiffness)
        return self.norms([lever * np.abs(work[..., RIGID : 2 * RIGID]).sum(axis=2)])

    def _add_corner_functions(
        self, amplitudes: Floats, fields: CellFields, energies: Floats
    ) -> None:
        enrichment, structure = self.discretization.enrichment, self.discretization.structure
        cells, projections = enrichment.cells, self.discretization.corner_projections
        for whole, unit in zip(fields[:-1], projections.fields[:-1], strict=True):  # No γ.
            values = np.einsum("kc,c...->kc...", amplitudes[:, enrichment.indices], unit)
            np.add.at(whole.swapaxes(0, 1), cells, values.swapaxes(0, 1))
        energies[:, cells] = squared_energies(
            structure, cells, projections.mass, fields.moment[:, cells]
        )

    def _split(self, interior: Floats) -> Iterator[tuple[CellKernel, Any, Floats]]:
        """Each kernel, an index for its cells, and a view (cases, cells, n) of their interiors."""
        start = 0
        for kernel, cells in zip(self.kernels, self._cells, strict=True):
            stop = start + len(kernel.cells) * kernel.num_interior
            yield (
                kernel,
                cells,
                interior[:, start:stop].reshape(len(interior), -1, kernel.num_interior),
            )
            start = stop


def _forces(on_rigid_motions: Floats) -> Floats:
    """The sum of the sizes of the cells' forces and couples, given (cases, cells, 3)."""
    return np.abs(on_rigid_motions).sum(axis=(1, 2))


def _joined_system(rows: SystemRows, *arguments: Any) -> PatchSystem:
    with one_blas_thread(rows.comm):
        return PatchSystem(rows, *arguments)


def _whole_system(rows: SystemRows, kernels: list[CellKernel], *options: Any) -> TraceSystem:
    with one_blas_thread(rows.comm):
        system = TraceSystem(rows, *options)
        condense(system.comm, kernels, system.add)
        system.finish()
    return system
