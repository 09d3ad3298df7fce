"""Cells as images of the reference triangle, with the weights of the energy at their points."""

from functools import cached_property

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, transposed
from dolfinx_kldpg.geometry.vectors import inverse, left_of
from dolfinx_kldpg.results.bounds.blending import Blending
from dolfinx_kldpg.results.bounds.edge_traces import admissible_edges
from dolfinx_kldpg.results.bounds.pairs import solve_each
from dolfinx_kldpg.results.bounds.remainders import Remainders
from dolfinx_kldpg.scheme.degrees import degree_of
from dolfinx_kldpg.scheme.polynomials import orthonormal, orthonormal_at, points_on_edges
from dolfinx_kldpg.scheme.reference import curvature_maps, physical_gradient
from dolfinx_kldpg.solver.discretization import Discretization

#: By Poincaré, ‖u − its mean‖ ≤ this × h ‖∇u‖ on a triangle of diameter h.
POINCARE = 1 / np.sqrt(12)


class CellMaps:
    """The maps F of n cells at the q points of a `Blending`, and at the 3 n samples of their rims.

    Attributes:
        tangents: dx/ds on the rim, (n, 2, 3 n).
        normals: The outward normal times |dx/ds|, likewise.
        jets: Those of x − vertex 0, (6, n, 2, q).
        determinants: det ∇F, (n, q).
        inverses: ∂x̂_a/∂x_b, (n, a, b, q).
        areas: The weights of both rules, (n, q).
        basis: The polynomials of degree m in affine coordinates, (n, polynomials, q).
        rim_basis: Those on the rim.
        factors: The bending matrix over its nominal value, (n, q).
        misfit: By what share those factors may be off, (n,).
        roots: R with the nominal bending matrix RᵀR, (n, 3, 3).
    """

    def __init__(self, discretization: Discretization, cells: Ints, tables: Blending) -> None:
        self.discretization, self.cells, self.tables = discretization, cells, tables
        triangles, curves, count = discretization.triangles, discretization.plate.curves, len(cells)
        rates = curves.edge_derivatives(cells.repeat(3), np.tile(np.arange(3), count), tables.s)
        rates = rates.reshape(count, -1, 2)
        self.orientations: Floats = triangles.orientations[cells].repeat(len(tables.s), axis=1)
        self.tangents: Floats = transposed(rates)
        self.normals: Floats = transposed(-left_of(rates)) * self.orientations[:, None]
        self.jets = self.mapped(self.tangents, tables.deflections[:, tables.blends])
        (xx, xy), (yx, yy) = self.jets[1:3].transpose(2, 0, 1, 3)
        self.determinants: Floats = xx * yy - xy * yx
        self.inverses: Floats = np.stack([yy, -xy, -yx, xx], 1).reshape(count, 2, 2, -1)
        self.inverses /= self.determinants[:, None, None]
        self.areas: Floats = tables.areas * np.abs(self.determinants)

        self.jacobians = triangles.jacobians[cells]
        self._to_affine, rim = inverse(self.jacobians), self.tangents @ tables.rim
        self.affine: Floats = transposed(self._to_affine @ self.jets[0])
        self.rim_affine: Floats = transposed(self._to_affine @ rim)
        self.arms, self.rim_arms = (
            x - self.jacobians.sum(axis=2, keepdims=True) / 3 for x in (self.jets[0], rim)
        )
        if curves.is_curved(cells).any():
            self.basis = transposed(orthonormal_at(tables.degree, self.affine))
            self.rim_basis = transposed(orthonormal_at(tables.degree, self.rim_affine))
        else:
            on_rim = points_on_edges(np.arange(3), tables.s).reshape(-1, 2)
            self.basis, self.rim_basis = (
                orthonormal(tables.degree, points) for points in (tables.points, on_rim)
            )
        self.factors, self.misfit = discretization.thickness.stiffness_at(cells, tables.points)
        structure = discretization.structure
        roots = np.linalg.cholesky(structure.bending_matrices, upper=True)
        self.roots: Floats = roots[structure.material_indices[cells]]
        self._stiff = np.sqrt(self.areas * self.factors)[:, None]
        self._soft = np.sqrt(self.areas / self.factors)[:, None]

    @cached_property
    def edge_traces(self) -> tuple[Floats, Floats]:
        """dû/ds and the slope to the right of each function of û on the rim, each (n, û, 3 n)."""
        edges = admissible_edges(self.discretization, self.cells, self.tables.s)
        rates, slopes = (
            transposed(table.reshape(len(table), -1, table.shape[3]))
            for table in (edges.rates, edges.slopes)
        )
        return rates, slopes

    @staticmethod
    def mapped(coefficients: Floats, jets: Floats) -> Floats:
        """The jets (d, n, k, q) of sums (n, k, functions) of functions (d, functions, q)."""
        flat = coefficients.reshape(-1, coefficients.shape[2]) @ jets
        return flat.reshape(len(jets), *coefficients.shape[:2], -1)

    def inside(self, series: Floats, points: slice = slice(None)) -> Floats:
        """The values (n, ..., q) of polynomials (n, ..., terms)."""
        return _values(series, self.basis[..., points])

    def on_rim(self, series: Floats) -> Floats:
        """Their values (n, ..., 3 n) on the rim."""
        return _values(series, self.rim_basis)

    def derivatives(self, series: Floats) -> Floats:
        """The gradients (n, ..., 2, terms) of polynomials (n, ..., terms)."""
        return physical_gradient(degree_of(series.shape[-1]), series, self._to_affine)

    def fit(self, work: Floats) -> Floats:
        """The polynomial pressures (n, k, terms) that do a work on the first polynomials."""
        return solve_each(self.masses(work.shape[2]), work)

    def masses(self, terms: int) -> Floats:
        """The mass matrices of the first polynomials."""
        basis = self.basis[:, :terms, self.tables.fine]
        return basis * self.areas[:, None, self.tables.fine] @ transposed(basis)

    def work(self, series: Floats, terms: int) -> Floats:
        """The work (n, k, terms) of polynomial pressures on the first polynomials."""
        fine = self.tables.fine
        forces = self.inside(series, fine) * self.areas[:, None, fine]
        return forces @ transposed(self.basis[:, :terms, fine])

    def gradients(self, jets: Floats, points: slice | Ints = slice(None)) -> tuple[Floats, Floats]:
        """∂/∂x and ∂/∂y of v∘F⁻¹, each (n, k, q), from ∂v/∂x̂ and ∂v/∂ŷ, (2, [n,] k, q)."""
        inverses = self.inverses[:, :, :, None, points]
        x, y = (jets[0] * inverses[:, 0, b] + jets[1] * inverses[:, 1, b] for b in range(2))
        return x, y

    def curvatures(self, jets: Floats, points: slice = slice(None)) -> Floats:
        """xx, yy and 2 xy of v∘F⁻¹, (n, k, 3, q), from the jets of v."""
        by_x, by_y = self.gradients(jets[1:3], points)
        bends = self.jets[3:, ..., points]
        xx, xy, yy = (
            jets[3 + i] - by_x * bend[:, :1] - by_y * bend[:, 1:] for i, bend in enumerate(bends)
        )
        (a, b), (c, d) = np.moveaxis(self.inverses[:, :, :, None, points], 0, 2)
        first, second = xx * a + xy * c, xy * a + yy * c
        across = xx * (b * b) + xy * (2 * b * d) + yy * (d * d)
        return np.stack([first * a + second * c, across, first * (2 * b) + second * (2 * d)], 2)

    def polynomial_curvatures(self, series: Floats) -> Floats:
        """xx, yy and 2 xy of polynomials (n, ..., terms), as polynomials (n, ..., 3, terms)."""
        second = self.derivatives(self.derivatives(series))
        return second[..., [0, 1, 0], [0, 1, 1], :] * np.array([[1], [1], [2]])

    def of_curvatures(self, curvatures: Floats, points: slice = slice(None)) -> Floats:
        """The strains of curvatures (n, k, 3, q)."""
        return self.roots[:, None] @ curvatures * self._stiff[:, None, :, points]

    def of_moments(self, moments: Floats, points: slice | Ints = slice(None)) -> Floats:
        """The strains of moments xx, yy and xy, (n, k, 3, q)."""
        return self._to_strain[:, None] @ moments * self._soft[:, None, :, points]

    @cached_property
    def _to_strain(self) -> Floats:
        return -transposed(np.linalg.inv(self.roots))

    @cached_property
    def distortions(self) -> tuple[Floats, Floats]:
        """Two constants for any v whose gradient has no mean, pulled back to the straight triangle.

        Returns:
            Bounds, over the energy norm of v, for the nominal energy norm of the pull-back and for
            the L² norm of the pull-back less its mean.
        """
        count, discretization = len(self.cells), self.discretization
        reach = Remainders(discretization.structure, discretization.scheme.degree).reach(
            self.cells, 1
        )
        stretch = self.jets[1:3].transpose(1, 3, 2, 0) @ self._to_affine[:, None]
        scales = np.sqrt(self.areas * self.factors / self.tables.areas)
        scales /= np.sqrt(2 * self.discretization.triangles.areas[self.cells, None])
        lengthening = 1 + np.linalg.norm(stretch - np.eye(2), axis=(2, 3))
        slopes = POINCARE * reach * (lengthening / scales).max(axis=1)

        # The Hessian of the pull-back is that of v, stretched, plus ∇v times that of the map.
        roots, from_reference = self.roots[:, None], curvature_maps(self._to_affine)
        changes = curvature_maps(stretch.reshape(-1, 2, 2)).reshape(count, -1, 3, 3) / [1, 1, 2]
        changes = roots @ changes @ np.linalg.inv(roots) - np.eye(3)
        direct = ((1 + np.linalg.norm(changes, axis=(2, 3))) / scales).max(axis=1)
        bends = roots @ from_reference[:, None] @ self.jets[[3, 5, 4]].transpose(1, 3, 0, 2)
        energy = direct + np.linalg.norm(bends, axis=(2, 3)).max(axis=1) * slopes
        diameters = self.discretization.triangles.lengths[self.cells].max(axis=1)
        on_edges = slopes / (POINCARE * reach) * np.sqrt(lengthening.max(axis=1))
        return np.maximum(energy, on_edges), POINCARE * diameters * lengthening.max(axis=1) * slopes


def _values(series: Floats, basis: Floats) -> Floats:
    rows = series.reshape(len(series), -1, series.shape[-1]) @ basis[:, : series.shape[-1]]
    return rows.reshape(*series.shape[:-1], -1)
