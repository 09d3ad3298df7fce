"""The two fields on some cells, and what each construction of them offers.

Arrays have the cells first and the load cases next, so that each cell's matrices are read once.
"""

from typing import NamedTuple, Protocol

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, transposed


class CellPair(NamedTuple):
    """The two fields on n cells: c of the C¹ deflection, and e in equilibrium.

    Both are *strains* (n, cases, 3 or 4, k): curvatures, and over a foundation a deflection too,
    scaled so that their squares add up to an energy. The last axis has coefficients in an
    orthonormal basis, or values at the points of a rule.

    Attributes:
        deflection: The coefficients of the C¹ deflection, (n, cases, functions).
        deflection_rest: A bound for the L² norm of what those miss of it, (n, cases).
        compatible: c.
        gap: e − c.
        compatible_rest: A bound for the norm of what the basis misses of c, (n, cases).
        gap_rest: The norm of what it misses of e − c.
        remainder: The work on polynomials of the loads that e does not balance yet.
        oscillation: The norm of a strain that would.
        orthogonal: The part of that whose strain is orthogonal to the polynomials of degree m.
        imbalance: The work that the forces on a cell do on its rigid motions, (n, cases, 3).
        gross: The sum of the sizes of that work's terms.
        unresolved: An allowance for the error of both fields from rules and series.
    """

    deflection: Floats
    deflection_rest: Floats
    compatible: Floats
    gap: Floats
    compatible_rest: Floats
    gap_rest: Floats
    remainder: Floats
    oscillation: Floats
    orthogonal: Floats
    imbalance: Floats
    gross: Floats
    unresolved: Floats

    def single(self) -> "CellPair":
        """The only case, without the axis of cases."""
        return CellPair(*(array[:, 0] for array in self))


class Correction(NamedTuple):
    """A change (n, cases, ...) of a field on some sorted cells."""

    cells: Ints
    values: Floats

    def on(self, cells: Ints) -> tuple[Ints, Floats]:
        """The rows of the changed ones among some sorted cells, and their changes."""
        _, rows, known = np.intersect1d(cells, self.cells, True, return_indices=True)
        return rows, self.values[known]


class NearPolynomial(NamedTuple):
    """A polynomial of degree m near the C¹ deflection.

    Attributes:
        series: In affine coordinates, (n, polynomials).
        distance: That of the two in bending energy, (n,).
    """

    series: Floats
    distance: Floats


class Construction(Protocol):
    """The fields of some cases on one kind of cell. Nothing here communicates.

    What only goals need is for a single case, and has no axis of cases.

    Attributes:
        cells: All owned cells of that kind.
        correction: What the columns ask of the C¹ deflection.
        stress_function: One whose `curl` joins e.
    """

    cells: Ints
    correction: Correction | None
    stress_function: Correction | None

    @property
    def size(self) -> int:
        """About the numbers that the work on one cell takes in one case."""

    def on_cells(self, cells: Ints) -> CellPair:
        """Both fields on some cells."""

    def deflection(self, cells: Ints) -> Floats:
        """The `CellPair.deflection` alone."""

    def distance_from_recovered(self, cells: Ints, pair: CellPair) -> Floats:
        """A bound (n, cases) for the L² norm of the C¹ deflection less the recovered one."""

    def curl(self, cells: Ints, potentials: Floats) -> Floats:
        """The strains (n, k, 3, ...) of sym Curl φ, for φ (n, k, `Lifts.potentials` × 2)."""

    def moments(self, cells: Ints) -> tuple[Floats, Floats]:
        """As strains: the moments that `evaluate` gives, and those of an initial curvature.

        Each may leave out zeros at the end of its last axis.
        """

    def near_polynomial(self, cells: Ints, pair: CellPair) -> NearPolynomial:
        """A polynomial near the C¹ deflection of a pair."""

    def work_of_loads(self, cells: Ints, pair: CellPair, near: NearPolynomial) -> Floats:
        """The work (n,) of the loads on another solution's pair; of their remainder, on `near`."""

    def load_oscillation(self, cells: Ints) -> Floats:
        """That of the remainder of the loads alone."""

    def deflection_basis(self, cells: Ints, thirds: Ints, reference: Floats) -> Floats:
        """The functions (n, m, functions) at points (n, m, 2) in one third of each cell."""

    def deflection_lift(self, cells: Ints) -> Floats:
        """How the coefficients of the deflection follow the `correction`, (n, functions, û)."""


def norms(strains: Floats) -> Floats:
    """The energy norm of strains on each cell."""
    flat = strains.reshape(*strains.shape[:-2], strains.shape[-2] * strains.shape[-1])
    return np.sqrt(np.vecdot(flat, flat))


def sym_curl(by_x: Floats, by_y: Floats) -> Floats:
    """The moments (n, k, 3, q) of potentials φ, from their components' derivatives (n, 2 k, q)."""
    return np.stack([-by_y[:, ::2], by_x[:, 1::2], (by_x[:, ::2] - by_y[:, 1::2]) / 2], axis=2)


def by_component(potentials: Floats) -> Floats:
    """Potentials (n, k, functions × 2) as (n, 2 k, functions)."""
    pairs = potentials.reshape(*potentials.shape[:2], -1, 2)
    return transposed(pairs).reshape(len(pairs), -1, pairs.shape[2])


def times(rows: Floats, matrix: Floats) -> Floats:
    """`rows @ matrix` as one product, where NumPy would take one for each cell."""
    flat = rows.reshape(np.prod(rows.shape[:-1], dtype=int), len(matrix)) @ matrix
    return flat.reshape(*rows.shape[:-1], matrix.shape[1])


def solve_each(matrices: Floats, vectors: Floats) -> Floats:
    """Solve each system (n, k, k) for its right-hand sides (n, cases, k)."""
    if vectors.shape[1] > vectors.shape[2]:  # Then a product is several times quicker.
        return vectors @ transposed(np.linalg.inv(matrices))
    return transposed(np.linalg.solve(matrices, transposed(vectors)))
