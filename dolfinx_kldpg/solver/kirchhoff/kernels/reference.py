"""The kernel of straight cells, whose matrices are sums of those of `scheme.reference`.

A cell's interior is the auxiliary deflection w, and over a foundation also u − w up to degree p.
The residual against z beyond P¹ is measured with the inverse of their Gram matrix.

    cell matrix   interior   û    q̂    λ
    interior         ●       ●    ●    ○        ○ with a foundation only
    û                ●       ●    ●
    q̂                ●       ●    ●    ●
    λ                ○            ●   −ε
"""

from collections.abc import Callable, Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints, chunks, transposed
from dolfinx_kldpg.condensation.compiled import MOST_LANES, library
from dolfinx_kldpg.linalg import apply_to_cases, diagonals
from dolfinx_kldpg.scheme.degrees import Scheme
from dolfinx_kldpg.scheme.polynomials import cell_rule, orthonormal
from dolfinx_kldpg.scheme.reference import RIGID, reference
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.kernels.interface import (
    CellFields,
    CellKernel,
    CellState,
    CondensedMatrices,
)
from dolfinx_kldpg.solver.kirchhoff.kernels.cell_classes import CellClasses

_SOURCE = Path(__file__).with_name("reference.c")
#: Room for the sum over the cells round a vertex.
_SPARE_BITS = 2**4


class ReferenceKernel(CellKernel):
    """Straight cells, with one set of factors for each of their `CellClasses`."""

    def __init__(self, discretization: Discretization, cells: Ints) -> None:
        self.scheme, self.cells = discretization.scheme, cells
        self.geometry = geometry = CellClasses(discretization, cells)
        self.reference = tables = reference(self.scheme)
        self.layout = layout = tables.layout
        self.on_foundation = geometry.foundation_modulus is not None
        self.num_interior = tables.num_auxiliary + self.on_foundation * tables.num_fields
        count, beyond = geometry.count, tables.num_z - RIGID
        self._pull_back = layout.to_reference(geometry.jacobians, geometry.frames)
        self._moment_weights, self._skew_weights = layout.moment_weights(geometry.jacobians)
        self._root_stiffness = np.linalg.cholesky(geometry.stiffness, upper=True)
        self._whiten_z = np.empty((count, beyond, beyond))
        self._whiten_interior = np.empty((count, self.num_interior, self.num_interior))
        self._interior_response = np.empty((count, self.num_interior, layout.size))
        self._foundation_matrices: Floats = np.empty((count, tables.num_z, 0))
        if (modulus := geometry.foundation_modulus) is not None:
            triples = foundation_products(self.scheme, modulus.shape[1])
            self._foundation_matrices = np.tensordot(geometry.scales[:, None] * modulus, triples, 1)

    def condense(self) -> Iterator[CondensedMatrices]:
        return condensed_classes(self.geometry, self.cells, self.layout.size, self._condense)

    def _condense(self, classes: slice) -> Floats:
        (kernel, work, _), size = self._compiled, self.layout.size
        matrices = np.empty((classes.stop - classes.start, size, size))
        if not library(_SOURCE).condense(kernel, classes.start, classes.stop, matrices, work):
            raise np.linalg.LinAlgError("The matrix of a cell is not definite.")
        free_rigid_motions(self.geometry, self.scheme.degree, classes, matrices)
        return matrices

    def evaluate(self, interior: Floats, traces: Floats, work: Floats) -> CellState:
        given, (kernel, work_space, _) = self._checked(interior, traces, work), self._compiled
        shape, num_energies = work.shape[:2], 3 * self.reference.num_fields + self.num_interior
        shapes = interior.shape, traces.shape, work.shape, shape, (*shape, num_energies)
        state = CellState(*map(np.empty, shapes))
        library(_SOURCE).evaluate(kernel, *given, *state, work_space)
        return state

    def eliminate(self, state: CellState) -> tuple[Floats, Floats]:
        gradients, (kernel, work_space, _) = state[:2], self._compiled
        eliminated, condensed = (np.empty(gradient.shape) for gradient in gradients)
        given = *self._checked(*gradients), eliminated, condensed
        library(_SOURCE).through_interior(kernel, True, *given, work_space)
        return condensed, eliminated

    def substitute(self, eliminated: Floats, trace_step: Floats) -> Floats:
        step, (kernel, work_space, _) = np.empty(eliminated.shape), self._compiled
        given = *self._checked(eliminated, trace_step), step, np.empty(0)
        library(_SOURCE).through_interior(kernel, False, *given, work_space)
        return step

    def _checked(self, *arrays: Floats) -> tuple[Any, ...]:
        """The cases, cells and classes for the C file, and an interior, traces and perhaps work."""
        shape = len(arrays[0]), len(self.cells)
        widths = self.num_interior, self.layout.size, self.reference.num_z
        if any(array.shape != (*shape, n) for array, n in zip(arrays, widths, strict=False)):
            raise ValueError("The unknowns and loads do not fit this kernel's cells.")
        classes = self.geometry.classes.astype(np.int64, copy=False)
        return *shape, classes, *(np.ascontiguousarray(array, float) for array in arrays)

    @cached_property
    def _compiled(self) -> tuple[Ints, Floats, list[Floats]]:
        """The `Kernel` of the C file, its work space, and the arrays it points to."""
        tables, layout, geometry = self.reference, self.layout, self.geometry
        low, (_, num_hessian, num_dofs) = tables.num_fields, tables.hessian.shape
        gradient = tables.gradient[:, low : None if self.scheme.gradient else 0]
        sizes = [low, tables.num_auxiliary, self.num_interior, layout.num_deflection]
        sizes += [layout.num_traces - layout.num_deflection, tables.num_z, num_dofs]
        sizes += [num_hessian, gradient.shape[1], layout.bending.size]
        shared = [tables.hessian, gradient, tables.z_hessian[:, :low], tables.rigid_motions]
        shared += [tables.moment_pairing, tables.skew_pairing]
        shared += [tables.z_gram, tables.coupling, tables.displacement_gram]
        of_classes = [self._pull_back, self._foundation_matrices]
        of_classes += [geometry.stiffness, self._root_stiffness, geometry.metric]
        of_classes += [self._moment_weights, self._skew_weights, geometry.deflection_mass]
        of_classes += [np.sqrt(geometry.deflection_mass), geometry.z_mass]
        of_classes += [self._whiten_z, self._whiten_interior, self._interior_response]
        arrays = [np.ascontiguousarray(array, float) for array in shared + of_classes]
        kernel = np.array(sizes + [array.ctypes.data for array in arrays], np.int64)
        largest = max(self.num_interior + layout.size, tables.num_z)
        return kernel, np.empty(MOST_LANES * 16 * largest**2), arrays

    def fields(self, interior: Floats, traces: Floats, state: CellState) -> CellFields:
        tables, geometry, low = self.reference, self.geometry, self.reference.num_fields
        nw, nu = tables.num_auxiliary, self.layout.num_deflection
        displacement = np.empty((*traces.shape[:2], tables.hessian.shape[2]))
        displacement[..., :nw] = interior[..., :nw]
        for rows in chunks(len(self.cells), nu * nu):
            pull_back = self._pull_back[geometry.classes[rows]]
            displacement[:, rows, nw:] = apply_to_cases(pull_back, traces[:, rows, :nu])
        pulled = np.tensordot(
            displacement, tables.gradient[:, : low * self.scheme.gradient], (2, 2)
        )
        to_moment = -geometry.to_moment @ np.linalg.inv(self._root_stiffness)
        strain = state.energy[..., : 3 * low].reshape(*traces.shape[:2], 3, low)
        return CellFields(
            u=self._deflection(interior),
            theta=transposed(geometry.inverses)[geometry.classes] @ pulled,
            moment=to_moment[geometry.classes] @ strain,
            deflection=displacement @ tables.deflection_recovery.T,
            strain=np.zeros((*traces.shape[:2], 2, 0)),
        )

    def _deflection(self, interior: Floats) -> Floats:
        """The coefficients of u_h."""
        low = interior[..., : self.reference.num_fields]
        return low + interior[..., self.reference.num_auxiliary :] if self.on_foundation else low


def condensed_classes(
    geometry: CellClasses, cells: Ints, size: int, condense: Callable[[slice], Floats]
) -> Iterator[CondensedMatrices]:
    """Condense ranges of classes into matrices of a size, and tell which cells have each."""
    by_class = np.argsort(geometry.classes, kind="stable")
    starts = np.searchsorted(geometry.classes[by_class], np.arange(geometry.count + 1))
    for groups in chunks(-(-geometry.count // MOST_LANES), 2 * MOST_LANES * size * size):
        first, last = MOST_LANES * groups.start, MOST_LANES * groups.stop  # No lane is idle.
        classes = slice(first, min(last, geometry.count))
        members = by_class[starts[classes.start] : starts[classes.stop]]
        indices = geometry.classes[members] - classes.start
        yield CondensedMatrices(cells[members], indices, condense(classes))


def free_rigid_motions(geometry: CellClasses, degree: int, classes: slice, matrix: Floats) -> None:
    """Derive the first vertex's entries from the others', so that rigid motions take no force.

    The elimination cancels several digits, and what it loses would act as a stiff foundation.
    """
    frames, arms = geometry.frames[classes], transposed(geometry.jacobians[classes])
    follow: Floats = np.zeros((len(matrix), 2, 3, 3))
    follow[:, :, 0, 0] = 1
    follow[:, :, 0, 1:] = arms @ frames[:, 0]
    follow[:, :, 1:, 1:] = transposed(frames[:, 1:]) @ frames[:, :1]
    follow = -follow.reshape(-1, 6, 3)
    free: slice | Bools = slice(None)
    if geometry.foundation_modulus is not None:
        free = np.all(geometry.foundation_modulus[classes] == 0, axis=1)
    if degree > 0:  # A constant u_h cannot follow a rotation.
        matrix[free, :, :3] = matrix[free, :, 3:9] @ follow[free]
        matrix[free, :3] = transposed(follow[free]) @ matrix[free, 3:9]
    # With its last bits cleared, the block of the three deflections sums to zero exactly, in
    # the assembled matrix too. Otherwise all cells of a class would err the same way.
    block = matrix[free, :9:3, :9:3]
    offset = _SPARE_BITS * block.max(axis=(1, 2), keepdims=True)
    block = np.triu((block + offset) - offset, 1)
    block += transposed(block)
    diagonals(block)[:] = -block.sum(axis=2)
    matrix[free, :9:3, :9:3] = block


@cache
def foundation_products(scheme: Scheme, count: int) -> Floats:
    """∫ k z u for the first `count` orthonormal polynomials k: (k, z, u)."""
    p, z_degree = scheme.degree, scheme.test_degrees[0]
    k_degree = 0 if count == 1 else p + z_degree
    points, weights = cell_rule(k_degree + p + z_degree)
    k, z, u = (orthonormal(degree, points)[0] for degree in (k_degree, z_degree, p))
    return np.stack([(z * row) @ u.T for row in k * weights])
