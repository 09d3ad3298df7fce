"""The kernels of a thick plate's curved, uneven and very thin cells, by quadrature."""

from typing import ClassVar

import numpy as np

from dolfinx_kldpg.arrays import Floats, resized, transposed
from dolfinx_kldpg.linalg import inverse_cholesky
from dolfinx_kldpg.scheme.degrees import dimension
from dolfinx_kldpg.scheme.mindlin.degrees import curvature_degree, strain_degree, twist_count
from dolfinx_kldpg.scheme.mindlin.reference import symmetric_gradient
from dolfinx_kldpg.scheme.polynomials import VERTICES, edge_legendre, orthonormal
from dolfinx_kldpg.solver.kirchhoff.kernels.curved import CurvedKernel
from dolfinx_kldpg.solver.kirchhoff.kernels.tables import CellTables, Operators
from dolfinx_kldpg.solver.kirchhoff.kernels.thin import ThinKernel
from dolfinx_kldpg.solver.mindlin.layers import Layers, layers_of
from dolfinx_kldpg.solver.mindlin.traces import ShearTraces
from dolfinx_kldpg.solver.mindlin.work import twisting


class ShearTables(CellTables):
    """The tests are z, the components x and y of ζ, and the ω of each edge.

    γ has a basis that is orthonormal in its energy.
    """

    def operators(self) -> Operators:
        """Those of a thin plate, extended."""
        thin, p, count = super().operators(), self.scheme.degree, len(self.cells)
        size, low, num_layers = dimension(strain_degree(p)), dimension(p), 3 * twist_count(p)
        layers, root = layers_of(self.discretization, self.cells), self._shear_root(size)
        to_strain = transposed(inverse_cholesky(transposed(root) @ root))
        hessian, laws = self._of_strains(size, thin.hessian.shape[2])
        traces = ShearTraces(self.discretization.formulation)
        of_traces = traces.strains(self.cells)
        nw = thin.hessian.shape[3] - of_traces.shape[3]

        def with_strain(matrix: Floats, columns: Floats | float = 0.0) -> Floats:
            columns = np.broadcast_to(columns, (*matrix.shape[:-1], 2 * size))
            return np.concatenate([matrix[..., :nw], columns, matrix[..., nw:]], axis=-1)

        laws = with_strain(np.pad(of_traces, [(0, 0)] * 3 + [(nw, 0)]), -laws @ to_strain[:, None])
        laws *= np.sqrt(layers.strain_weights)[..., None, None]
        strain = transposed(self.orthonormalizer[:, None, :size, :size]) @ to_strain.reshape(
            count, 2, size, -1
        )
        fields = with_strain(
            np.zeros((count, 2 * size, thin.fields.shape[2])), strain.reshape(count, 2 * size, -1)
        )
        curvatures = -symmetric_gradient(self.gradient[:, :, : thin.test_hessian.shape[2], :size])
        twists = (
            -self._twist_tests(dimension(curvature_degree(self.scheme)))
            * np.array([1, 1, 0.5])[:, None, None]
        )
        of_layers = self._layer_roots(layers, twists)
        lifts = np.zeros((*curvatures.shape[:3], num_layers))
        lifts[:, :, : twists.shape[2]] = twists
        test_hessian = np.concatenate([thin.test_hessian, curvatures, lifts], axis=3)
        covariant = (
            self.discretization.triangles.jacobians[self.cells, :, None, :, None]
            * self.orthonormalizer[:, None, :size, None, :size]
        )
        shears = -transposed(root)
        return Operators(
            hessian=with_strain(thin.hessian, hessian @ to_strain[:, None]),
            gradient=with_strain(thin.gradient),
            laws=laws.reshape(count, -1, laws.shape[3]),
            fields=np.hstack([with_strain(thin.fields), fields]),
            test_hessian=test_hessian,
            on_moments=test_hessian[:, :, :low],
            test_norm=_block_diagonal(thin.test_norm, root, of_layers),
            to_tests=_block_diagonal(
                thin.to_tests,
                covariant.reshape(count, 2 * size, -1),
                np.broadcast_to(np.eye(num_layers), of_layers.shape),
            ),
            on_traces=self._on_traces(thin.on_traces, traces, size),
            on_strains=np.pad(shears, [(0, 0), (thin.on_strains.shape[1], num_layers), (0, 0)]),
        )

    def _shear_root(self, size: int) -> Floats:
        """R, where RᵀR is the matrix of (S γ, ζ) for the first functions ψ of both components."""
        structure, thickness = self.discretization.structure, self.discretization.thickness
        roots = np.linalg.cholesky(structure.shear_matrices, upper=True)
        masses: Floats = np.broadcast_to(np.eye(size), (len(self.cells), size, size))
        if thickness.varying[self.cells].any():
            factors = thickness.stiffness_factors(self.cells, shear=True)
            masses = np.linalg.cholesky(self.weighted_mass(factors, size), upper=True)
        roots = roots[structure.material_indices[self.cells]]
        products = roots[:, :, None, :, None] * masses[:, None, :, None, :]
        return products.reshape(len(self.cells), 2 * size, -1)

    def _layer_roots(self, layers: Layers, lifts: Floats) -> Floats:
        """The rows of the norm of ω, beside that of the polynomial part `lifts` of its curvature.

        The UFL forms cannot lift ω, and give the sum a fixed weight. Plain cells follow them.
        """
        discretization, cells, structure = (
            self.discretization,
            self.cells,
            self.discretization.structure,
        )
        bending = structure.bending_matrices[structure.material_indices[cells]] * np.outer(
            [1, 1, 2], [1, 1, 2]
        )
        lifted = np.einsum("cab,caik,cbil->ckl", bending, lifts, lifts, optimize=True)
        lifted *= discretization.thickness.mean_factors[cells, None, None]
        plain = ~(
            discretization.thickness.uneven[cells] | discretization.plate.curves.is_curved(cells)
        )
        norms = layers.twist_norms + plain[:, None] * layers.lifted_norms
        gram = np.eye(lifts.shape[3]) * norms.repeat(lifts.shape[3] // 3, axis=1)[:, None]
        return np.linalg.cholesky(gram - plain[:, None, None] * lifted, upper=True)

    def _of_strains(self, size: int, tests: int) -> tuple[Floats, Floats]:
        """From γ to its share (γ, Div Ξ) of H, and to the series of γ·dx/ds along each edge."""
        hessian = symmetric_gradient(transposed(self.gradient[:, :, :size, :tests]))
        return hessian, self._along_edges(self.edges.derivatives, self.layout.strain.shape[1], size)

    def _along_edges(self, vectors: Floats, count: int, size: int) -> Floats:
        """The series (n, 3, count, components × size) of vectors (n, 3, s, components) times ψ."""
        values = self.values[..., :size].reshape(*vectors.shape[:3], 1, size)
        products = (vectors[..., None] * values).reshape(*vectors.shape[:3], -1)
        return edge_legendre(count, self.s) * self.edge_weights @ products

    def _twist_tests(self, low: int) -> Floats:
        """∫ M_nt ω ds of each component of M, signed like an `EdgeTwists`, (n, 3, low, ω)."""
        factors = twisting(self.edges.derivatives) * self.orientations[..., None, None]
        series = self._along_edges(factors, twist_count(self.scheme.degree), low)
        return transposed(series.reshape(len(series), -1, 3 * low)).reshape(len(series), 3, low, -1)

    def _on_traces(self, of_thin: Floats, traces: ShearTraces, size: int) -> Floats:
        """The work (n, tests, q̂) of all force traces, given that of a thin plate's on z."""
        layout, first, cells = self.layout, self.layout.num_deflection, self.cells
        count, nz, p = len(cells), of_thin.shape[1], self.scheme.degree
        on_z, twists = resized(of_thin, layout.num_traces - first), traces.twists(cells)
        at_vertices = (
            self.orthonormalizer[:, :nz, :nz]
            @ orthonormal(self.scheme.test_degrees[0], VERTICES)[0]
        )
        on_z[..., layout.twist_shift[:, 0] - first] = (
            at_vertices * traces.prop_counts(cells)[:, None]
        )
        along = self._along_edges(self.edges.derivatives, twists.shape[2], size)
        twists = twists.reshape(count, -1, twists.shape[3])
        on_strains = transposed(along.reshape(count, -1, 2 * size)) @ twists
        squares = self.discretization.triangles.lengths[cells] ** 2
        normals = (
            self.edges.derivatives[..., ::-1]
            * [1, -1]
            * (self.orientations / squares)[..., None, None]
        )
        across = self._along_edges(normals, p + 1, size).reshape(count, -1, 2 * size)
        on_strains[..., layout.bending.ravel() - first] = transposed(across)
        return np.hstack([on_z, on_strains, twists])


class CurvedShearKernel(CurvedKernel):
    """Any cells of a thick plate."""

    tables: ClassVar = ShearTables


class ThinShearKernel(ThinKernel):
    """Likewise, without normal equations on the cell."""

    tables: ClassVar = ShearTables


def _block_diagonal(*blocks: Floats) -> Floats:
    """Stacks (n, r, c) of matrices along one diagonal."""
    ends = np.cumsum([(0, 0), *(block.shape[1:] for block in blocks)], axis=0)
    matrices = np.zeros((len(blocks[0]), *ends[-1]))
    for block, start, stop in zip(blocks, ends, ends[1:], strict=False):
        matrices[:, start[0] : stop[0], start[1] : stop[1]] = block
    return matrices
