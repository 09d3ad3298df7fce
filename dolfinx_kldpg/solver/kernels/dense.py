"""The algebra of kernels that have explicit matrices for each cell."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, transposed
from dolfinx_kldpg.linalg import apply_to_cases, inverse_cholesky, row_dots
from dolfinx_kldpg.scheme.degrees import Scheme, dimension, recovered_degree
from dolfinx_kldpg.scheme.reference import RIGID
from dolfinx_kldpg.solver.kernels.interface import (
    CellFields,
    CellKernel,
    CellState,
    CondensedMatrices,
)


class CellMatrices(NamedTuple):
    """Linear maps of a cell's interior, û and q̂, side by side. Each is a stack over cells.

    Attributes:
        residual: To ρ. The rows of z come last.
        load: From the work of the loads to those last rows of ρ.
        equilibrium: To r, to which the loads add their work on P¹.
        rigid_mass: ε, (cells, 3, 3).
        moments: To M_h in a basis that is orthonormal in the energy norm.
        moments_from_z: What the rows of z in ρ add to that.
        to_moment: From that basis to the flattened `CellFields.moment`.
        other_fields: To u_h, θ_h, the recovered deflection and γ_h, one below the other.
        interior_weights: The roots of the interior unknowns' weights in the energy, (cells, n).
        translation: The unknowns of a unit translation, and its ρ without round-off. With them, the
            first vertex's deflection is taken out before anything else is applied.
    """

    residual: Floats
    load: Floats
    equilibrium: Floats
    rigid_mass: Floats
    moments: Floats
    moments_from_z: Floats
    to_moment: Floats
    other_fields: Floats
    interior_weights: Floats
    translation: tuple[Floats, Floats] | None = None


class _Chunk(NamedTuple):
    """Consecutive cells of a kernel, with L⁻¹ of their interior block and L⁻¹ times the next."""

    rows: slice
    matrices: CellMatrices
    inverse_factor: Floats
    coupling: Floats


class DenseKernel(CellKernel):
    """A kernel that only has to compute its `CellMatrices`. It needs at least one cell."""

    # It does not take the rigid motion out first, which costs up to a factor of four at degree 10.
    round_off_gain = 10.0

    def __init__(self, scheme: Scheme, cells: Ints, num_interior: int) -> None:
        self.scheme, self.cells, self.num_interior = scheme, cells, num_interior
        self._chunks: list[_Chunk] = []

    @abstractmethod
    def cell_matrices(self) -> Iterator[tuple[slice, CellMatrices]]:
        """The matrices of consecutive ranges of `cells`."""

    def condense(self) -> Iterator[CondensedMatrices]:
        self._chunks = []
        for rows, matrices in self.cell_matrices():
            inverse_factor, coupling, condensed = self._condensed(matrices)
            self._chunks.append(_Chunk(rows, matrices, inverse_factor, coupling))
            yield CondensedMatrices(self.cells[rows], np.arange(len(condensed)), condensed)

    def _condensed(self, matrices: CellMatrices) -> tuple[Floats, Floats, Floats]:
        """The two factors of a `_Chunk`, and the matrices over the traces."""
        ni, size = self.num_interior, matrices.residual.shape[2]
        whole = np.empty((len(matrices.residual), size + RIGID, size + RIGID))
        whole[:, :size, :size] = transposed(matrices.residual) @ matrices.residual
        whole[:, size:, :size] = matrices.equilibrium
        whole[:, :size, size:] = transposed(matrices.equilibrium)
        whole[:, size:, size:] = -matrices.rigid_mass
        inverse_factor = inverse_cholesky(whole[:, :ni, :ni])
        coupling = inverse_factor @ whole[:, :ni, ni:]
        return inverse_factor, coupling, whole[:, ni:, ni:] - transposed(coupling) @ coupling

    def evaluate(self, interior: Floats, traces: Floats, work: Floats) -> CellState:
        states = [
            self._evaluate(matrices, interior[:, rows], traces[:, rows], work[:, rows])
            for rows, matrices, _, _ in self._chunks
        ]
        return CellState(*map(np.hstack, zip(*states, strict=True)))

    def _evaluate(
        self, matrices: CellMatrices, interior: Floats, traces: Floats, work: Floats
    ) -> CellState:
        unknowns, multipliers = np.dstack([interior, traces[..., :-RIGID]]), traces[..., -RIGID:]
        level, (unit, on_soil) = traces[..., :1], matrices.translation or (0.0, 0.0)
        straining = unknowns - level * unit
        residual = apply_to_cases(matrices.residual, straining) + level * on_soil
        of_z = residual[..., -matrices.load.shape[1] :]
        of_z += apply_to_cases(matrices.load, work)
        relaxation = apply_to_cases(matrices.rigid_mass, multipliers)
        imbalance = apply_to_cases(matrices.equilibrium, unknowns) + work[..., :RIGID] - relaxation
        gradient = apply_to_cases(transposed(matrices.residual), residual)
        gradient += apply_to_cases(transposed(matrices.equilibrium), multipliers)
        by_work = apply_to_cases(transposed(matrices.load), of_z)
        by_work[..., :RIGID] += multipliers
        moments = apply_to_cases(matrices.moments, straining)
        moments += apply_to_cases(matrices.moments_from_z, of_z)
        return CellState(
            interior_gradient=gradient[..., : self.num_interior],
            trace_gradient=np.dstack([gradient[..., self.num_interior :], imbalance]),
            work_gradient=by_work,
            squared_residual=row_dots(residual, residual) + row_dots(multipliers, relaxation),
            energy=np.dstack([moments, matrices.interior_weights * interior]),
        )

    def eliminate(self, state: CellState) -> tuple[Floats, Floats]:
        condensed, eliminated = state.trace_gradient.copy(), np.empty(state.interior_gradient.shape)
        for rows, _, inverse_factor, coupling in self._chunks:
            eliminated[:, rows] = apply_to_cases(inverse_factor, state.interior_gradient[:, rows])
            condensed[:, rows] -= apply_to_cases(transposed(coupling), eliminated[:, rows])
        return condensed, eliminated

    def substitute(self, eliminated: Floats, trace_step: Floats) -> Floats:
        step = np.empty(eliminated.shape)
        for rows, _, inverse_factor, coupling in self._chunks:
            moved = eliminated[:, rows] + apply_to_cases(coupling, trace_step[:, rows])
            step[:, rows] = -apply_to_cases(transposed(inverse_factor), moved)
        return step

    def fields(self, interior: Floats, traces: Floats, state: CellState) -> CellFields:
        unknowns, shape = np.dstack([interior, traces[..., :-RIGID]]), traces.shape[:2]
        size, moments, others = dimension(self.scheme.degree), [], []
        for rows, matrices, _, _ in self._chunks:
            moments.append(apply_to_cases(matrices.to_moment, state.energy[:, rows, : 3 * size]))
            others.append(apply_to_cases(matrices.other_fields, unknowns[:, rows]))
        recovered = dimension(recovered_degree(self.scheme.degree))
        cuts = np.cumsum([size, 2 * size * self.scheme.gradient, recovered])
        u, theta, deflection, strain = np.split(np.hstack(others), cuts, axis=2)
        theta, strain = (flat.reshape(*shape, 2, flat.shape[2] // 2) for flat in (theta, strain))
        return CellFields(u, theta, np.hstack(moments).reshape(*shape, 3, size), deflection, strain)
