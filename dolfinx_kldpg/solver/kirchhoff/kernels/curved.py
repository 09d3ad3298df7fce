"""The kernel of cells with a curved edge: the problem of `reference`, by quadrature.

It also serves straight cells that have a tension, or a thickness that varies within them.
"""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, chunks, transposed
from dolfinx_kldpg.geometry.vectors import inverse
from dolfinx_kldpg.linalg import apply, inverse_cholesky
from dolfinx_kldpg.scheme.degrees import degree_of, dimension
from dolfinx_kldpg.scheme.polynomials import (
    curved_cell_rule,
)
from dolfinx_kldpg.scheme.reference import RIGID
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.kernels.dense import CellMatrices, DenseKernel
from dolfinx_kldpg.solver.kirchhoff.kernels.tables import CellTables, sampled


class CurvedKernel(DenseKernel):
    """Any cells. Their interior is w and, over a foundation, u − w up to degree p.

    Under a tension, θ less the weak gradient follows. Last comes any shear strain.
    """

    tables: ClassVar[type[CellTables]] = CellTables

    def __init__(self, discretization: Discretization, cells: Ints) -> None:
        self.discretization, scheme = discretization, discretization.scheme
        self.on_foundation = discretization.modulus is not None
        self.num_auxiliary = dimension(scheme.test_degrees[1] - 2)
        num_interior = self.num_auxiliary + self.on_foundation * dimension(scheme.degree)
        self.layout = discretization.dofmap.layout
        self.in_tension = bool(discretization.tension.cells[cells].any())
        self._slopes = slice(
            num_interior, num_interior + 2 * self.in_tension * dimension(scheme.degree)
        )
        num_strains = 2 * discretization.formulation.strain_size
        super().__init__(scheme, cells, self._slopes.stop + num_strains)

    def cell_matrices(self) -> Iterator[tuple[slice, CellMatrices]]:
        size = dimension(max(self.scheme.test_degrees))
        for rows in chunks(len(self.cells), 6 * size * size, least=8):
            yield rows, self._matrices(self.cells[rows])

    def on_deflection(self, rows: Ints, integrals: Floats) -> Floats:
        integrals, size, acting = (
            integrals.copy(),
            self.num_auxiliary,
            np.flatnonzero(integrals.any(axis=1)),
        )
        degree = degree_of(size)  # ψ is hierarchical, so its first functions need no others.
        points, weights = curved_cell_rule(max(self.scheme.test_degrees))
        for chunk in chunks(len(acting), len(points) * size, least=8):
            cells = self.cells[rows[acting[chunk]]]
            table, weighted = sampled(self.discretization, cells, degree, points, weights)
            to_psi = inverse_cholesky(transposed(weighted) @ table)
            integrals[acting[chunk]] = apply(to_psi, integrals[acting[chunk]])
        return super().on_deflection(rows, integrals)

    def _inverse_factor(self, rows: Floats) -> Floats:
        """L⁻¹, where L Lᵀ is the Gram matrix of the columns of each matrix."""
        return inverse_cholesky(transposed(rows) @ rows)

    def _matrices(self, cells: Ints) -> CellMatrices:
        discretization, scheme, count = self.discretization, self.scheme, len(cells)
        structure, norm, tables = (
            discretization.structure,
            discretization.norm,
            self.tables(discretization, cells),
        )
        low, nz = dimension(scheme.degree), dimension(scheme.test_degrees[0])
        nw, ni, nu = self.num_auxiliary, self.num_interior, self.layout.num_deflection
        identity = np.eye(ni + self.layout.num_traces)
        strains, operators = slice(self._slopes.stop, ni), tables.operators()
        displacement = np.r_[:nw, strains.start : ni + nu]

        def widened(matrix: Floats) -> Floats:
            """From a map of the displacement to one of all unknowns, with its rows in one axis."""
            result = np.zeros((count, np.prod(matrix.shape[1:-1], dtype=int), len(identity)))
            result[..., displacement] = matrix.reshape(*result.shape[:2], len(displacement))
            return result

        # With the root of C, squares add up to energies.
        root = np.linalg.cholesky(structure.bending_matrices, upper=True)[
            structure.material_indices[cells]
        ]

        def scaled(hessians: Floats) -> Floats:
            return ((root * [1, 1, 2]) @ hessians.reshape(count, 3, -1)).reshape(hessians.shape)

        hessian, gradient = scaled(operators.hessian), operators.gradient
        whole, low_hessian = scaled(operators.test_hessian), scaled(operators.on_moments)
        to_fields = to_moments = transposed(tables.orthonormalizer[:, :low, :low])
        if discretization.thickness.varying[cells].any():
            # M and Ξ take a basis that is orthonormal under the weight 1 / t³ of C⁻¹.
            factors = discretization.thickness.stiffness_factors(cells)
            whiten = inverse_cholesky(tables.weighted_mass(1 / factors, hessian.shape[2]))
            hessian, low_hessian = (
                whiten[:, None] @ hessian,
                whiten[:, None, :low, :low] @ low_hessian,
            )
            to_moments = to_fields @ transposed(whiten[:, :low, :low])
            stiff = tables.weighted_mass(factors, whole.shape[2])
            whole = np.linalg.cholesky(stiff, upper=True)[:, None] @ whole
        whole, low_hessian = (a.reshape(count, -1, a.shape[3]) for a in (whole, low_hessian))
        whiten = self._inverse_factor(np.hstack([whole, low_hessian, operators.test_norm]))
        moments = widened(hessian[:, :, :low])
        u = identity[:low] + (identity[nw : nw + low] if self.on_foundation else 0)
        on_z = np.zeros((count, operators.to_tests.shape[1], len(identity)))
        on_z[..., ni + nu :], on_z[..., strains] = operators.on_traces, operators.on_strains
        on_z[:, RIGID:] -= transposed(low_hessian) @ moments
        unit, on_soil = np.zeros((count, len(identity))), np.zeros((*on_z.shape[:2], 1))
        unit[:, 0], unit[:, ni + self.layout.vertex[:, 0]] = 0.5**0.5 / to_fields[:, 0, 0], 1
        if self.on_foundation:
            on_z[:, :nz] -= (soil := tables.foundation_matrix()) @ u
            on_soil[:, :nz] = -soil[..., :1] * unit[:, None, :1]

        roots = np.sqrt(discretization.deflection_weights[cells, None])
        weights = np.tile(roots, ni)
        # The residual of θ is weighed by the force that a slope causes, in each direction.
        forces = discretization.tension.sizes(cells) + norm.stiffness / norm.length**2 * np.eye(2)
        slope_roots = np.linalg.cholesky(forces, upper=True)
        weights[:, self._slopes] = slope_roots[:, :1, 0]
        weights[:, strains], others = 1, slice(low, strains.start)
        residual = [widened(hessian[:, :, low:]), weights[:, others, None] * identity[others]]
        residual.append(widened(operators.laws))
        fields: list[Floats] = [to_fields @ u]
        if scheme.gradient:
            theta = widened(gradient[:, :, :low])
            if self.in_tension:
                # The unknowns are scaled so that one weight serves both directions.
                to_slopes = slope_roots[:, :1, :1] * inverse(slope_roots)
                theta += (to_slopes @ identity[self._slopes].reshape(2, -1)).reshape(theta.shape)
                work = tables.orthonormalizer[:, :nz, :nz] @ (
                    discretization.tension.work(cells) @ to_fields[:, None]
                ).reshape(count, nz, -1)
                on_z[:, :nz] += work @ theta
            residual.append(widened(np.einsum("cab,cbkd->cakd", slope_roots, gradient[:, :, low:])))
            theta = to_fields[:, None] @ theta.reshape(count, 2, low, -1)
            fields.append(theta.reshape(count, 2 * low, -1))
        to_moment = np.empty((count, 3, low, 3, low))
        to_moments = np.ascontiguousarray(to_moments)
        for a, b in np.ndindex(3, 3):
            np.multiply(to_moments, -root[:, b, a, None, None], out=to_moment[:, a, :, b])
        rigid_basis = np.linalg.inv(tables.orthonormalizer[:, :RIGID, :RIGID])
        laws = [(0, 0), (sum(rows.shape[1] for rows in residual), 0)]
        # The soft tests of shear would magnify the round-off of a translation by (ℓ / h).
        translation = unit, np.pad((whiten @ on_soil[:, RIGID:])[..., 0], laws)
        return CellMatrices(
            translation=translation if discretization.formulation.thick else None,
            residual=np.concatenate([*residual, whiten @ on_z[:, RIGID:]], axis=1),
            load=whiten @ operators.to_tests[:, RIGID:],
            equilibrium=rigid_basis @ on_z[:, :RIGID],
            rigid_mass=norm.z_weight * rigid_basis @ transposed(rigid_basis),
            moments=moments,
            moments_from_z=low_hessian @ transposed(whiten),
            to_moment=to_moment.reshape(count, 3 * low, -1),
            other_fields=np.concatenate([*fields, widened(operators.fields)], axis=1),
            interior_weights=weights,
        )
