"""What the global system needs of a cell kernel.

A cell's unknowns are its *interior*, which is eliminated cell by cell, and its *traces*: û, q̂ and
three multipliers λ, in the order of `scheme.layout`. Let ρ be the residual against all test
functions but z in P¹, in an orthonormal basis of the test space, and r the residual against those,
which states the cell's equilibrium. The solution is the stationary point of the sum over all cells
of the Lagrangian

    ½ |ρ|² + λ·r − ½ λ·ελ,

where ε is the L² term of the test norm on P¹. Exact equilibrium is ε = 0.

The condensed matrix squares the condition number, so it serves only to find the corrections of
iterative refinement. The residual that they correct, and η, come from `evaluate`.

Unknowns and all that follows from them have the shape (cases, cells, ...), over the load cases and
the kernel's own cells. `work` is the work of the loads on the orthonormal basis of z on the
reference triangle. No method communicates.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints

#: From this ratio of length to width, normal equations leave under four digits on a cell.
THIN = 150.0


class CondensedMatrices(NamedTuple):
    """The matrices over the traces of some cells. Cells that are alike may share one.

    Attributes:
        cells: Owned cells of the mesh, (cells,).
        indices: The matrix of each, (cells,).
        matrices: (n, traces, traces).
    """

    cells: Ints
    indices: Ints
    matrices: Floats


class CellState(NamedTuple):
    """What follows from a guess of the unknowns.

    Attributes:
        interior_gradient: Of the Lagrangian, by the interior.
        trace_gradient: By the traces.
        work_gradient: By the work of the loads: the part z of the residual's Riesz representative.
        squared_residual: η(T)², (cases, cells).
        energy: M_h and then the interior, scaled so that their squares add up to an energy.
    """

    interior_gradient: Floats
    trace_gradient: Floats
    work_gradient: Floats
    squared_residual: Floats
    energy: Floats


class CellFields(NamedTuple):
    """Polynomials in x and y, in the orthonormal basis of the triangle of each cell's vertices.

    Each array may have an axis of load cases before those that are given here.

    Attributes:
        u: u_h, (cells, n).
        theta: θ_h, (cells, 2, n); with n = 0 in the scheme without gradient.
        moment: The components xx, yy and xy of M_h, (cells, 3, n).
        deflection: The recovered deflection of degree max(3, p + 2), (cells, m).
        strain: The shear strain γ_h, of degree p + 1, (cells, 2, k); with k = 0 in a thin plate.
    """

    u: Floats
    theta: Floats
    moment: Floats
    deflection: Floats
    strain: Floats


class CellKernel(ABC):
    """The operator on some of a rank's cells.

    Attributes:
        cells: Those cells, in increasing order.
        num_interior: The interior unknowns of each. They start with those of a deflection.
        round_off_gain: How much more round-off a rigid motion leaves than in the reference kernel.
    """

    cells: Ints
    num_interior: int
    round_off_gain: float = 1.0

    @abstractmethod
    def condense(self) -> Iterator[CondensedMatrices]:
        """Factorize chunk by chunk, and yield the condensed matrices. Call it first.

        Raises:
            numpy.linalg.LinAlgError: If a cell's matrix is singular to round-off.
        """

    @abstractmethod
    def evaluate(self, interior: Floats, traces: Floats, work: Floats) -> CellState:
        """Apply the operator."""

    @abstractmethod
    def eliminate(self, state: CellState) -> tuple[Floats, Floats]:
        """The condensed gradient by the traces, and L⁻¹ times the interior's, for `substitute`.

        L Lᵀ is the matrix of the interior.
        """

    @abstractmethod
    def substitute(self, eliminated: Floats, trace_step: Floats) -> Floats:
        """The step of the interior that goes with a step of the traces."""

    def on_deflection(self, rows: Ints, integrals: Floats) -> Floats:
        """Turn a functional on the deflection of some of the cells into one on their interior.

        It is given by its values (n, k) on the orthonormal basis of the triangle of the vertices.
        """
        return np.pad(integrals, [(0, 0), (0, self.num_interior - integrals.shape[1])])

    @abstractmethod
    def fields(self, interior: Floats, traces: Floats, state: CellState) -> CellFields:
        """The fields of a solution, given its state too."""
