"""The kernel of a thick plate that takes its matrices from the UFL forms.

It adds `scheme.mindlin.forms` to what the `FormKernel` has. Its interior ends with γ.
"""

from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.scheme import spaces
from dolfinx_kldpg.scheme.mindlin.forms import (
    ShearTests,
    ShearTrials,
    shear_elements,
    shear_form,
    shear_inner_product,
)
from dolfinx_kldpg.scheme.mindlin.reference import shear_reference
from dolfinx_kldpg.scheme.polynomials import VERTICES, orthonormal
from dolfinx_kldpg.scheme.reference import RIGID
from dolfinx_kldpg.scheme.spaces import Tests, Trials
from dolfinx_kldpg.solver.data.transfer import broken_function
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.kirchhoff.kernels.from_forms import (
    AssembledForms,
    EquilibriumRows,
    ExtraTerm,
    FormKernel,
    at_thickness_points,
    inverse_factors,
    tabulated,
)
from dolfinx_kldpg.solver.mindlin.element_dofs import shear_dofs
from dolfinx_kldpg.solver.mindlin.traces import ShearTraces


class AssembledShearForms(AssembledForms):
    """Those of a thin plate, and what shear adds.

    Attributes:
        shear: To b. Its rows are Ξ, σ, ζ, ω and χ, and its columns M, q̂, γ, ŝ and m̂.
        shear_gram: To the inner product of z, ζ, ω and χ.
    """

    def __init__(self, discretization: Discretization, extra_term: ExtraTerm | None) -> None:
        super().__init__(discretization, extra_term)
        plate, scheme, thickness = (
            discretization.plate,
            discretization.scheme,
            discretization.thickness,
        )
        structure, cells, ds = (
            discretization.structure,
            np.arange(plate.triangles.count),
            spaces.cell_boundaries(plate.mesh),
        )

        def arguments(number: int, *elements: Any) -> tuple[Any, ...]:
            mixed = basix.ufl.mixed_element([one for one in elements if one is not None])
            fields = iter(ufl.split(ufl.Argument(fem.functionspace(plate.mesh, mixed), number)))
            return tuple(None if element is None else next(fields) for element in elements)

        def coefficient(matrices: Floats, factors: Any = 1.0) -> Any:
            values = (matrices[structure.material_indices].T * factors).T
            return broken_function(plate, values[:, None] * np.sqrt(0.5))

        C, S = means = (
            # With the least stiffness of each cell on its edges, the norm is sure to be definite.
            coefficient(structure.bending_matrices, thickness.stiffness_factors(cells).min(axis=1)),
            coefficient(structure.shear_matrices, thickness.mean_shear_factors),
        )
        if thickness.means:
            C, S = (
                coefficient(matrices)
                * at_thickness_points(discretization, thickness.stiffness_factors(cells, shear))
                for matrices, shear in (
                    (structure.bending_matrices, False),
                    (structure.shear_matrices, True),
                )
            )
        (z, *others), thin, (trials, tests) = (
            spaces.test_elements(scheme),
            spaces.trial_elements(scheme),
            shear_elements(scheme),
        )
        M, q_hat, *further = arguments(1, thin.M, thin.q_hat, *trials)
        Xi, sigma, *further_tests = arguments(0, *others, *tests)
        tau = None if sigma is None else sigma + ufl.div(Xi)
        both = (
            (Trials(None, None, M, None, q_hat), ShearTrials(*further)),
            (Tests(None, Xi, tau), ShearTests(*further_tests)),
        )
        self.shear = tabulated(plate, shear_form(*both, ds, S))
        v, dv = (
            (first, ShearTests(*rest))
            for first, *rest in (arguments(number, z, *tests) for number in (1, 0))
        )
        self.shear_gram = tabulated(plate, shear_inner_product(v, dv, ds, C, S, scheme, means))


class ShearFormKernel(FormKernel):
    """All owned cells of a thick plate, which must be straight."""

    _assembled: AssembledShearForms

    def _equilibrium_rows(self, cells: slice, gram: Floats, b: Floats) -> EquilibriumRows:
        discretization, layout, chosen = self.discretization, self.layout, self.cells[cells]
        formulation, ni, (count, nz) = discretization.formulation, self.num_interior, gram.shape[:2]
        size, thin = formulation.strain_size, self.tables.layout
        blocks, fields = self._assembled.shear.of_cells(chosen), 3 * self.tables.num_fields
        cuts = np.cumsum([fields, thin.num_traces - thin.num_deflection, 2 * size])
        of_moments, of_forces, of_strains, of_traces = np.split(blocks, cuts, axis=2)
        further = np.zeros((*blocks.shape[:2], b.shape[2]))
        further[..., self._moment], further[..., ni - 2 * size : ni] = of_moments, of_strains
        further[..., ni:] = of_forces @ self._to_dofs(cells)[:, thin.num_deflection :]
        further[..., ni:] += of_traces @ np.hstack(shear_dofs(formulation, chosen))
        b[:, nz:] += further[:, : b.shape[1] - nz]
        props = ShearTraces(formulation).prop_counts(chosen)[:, None]
        b[:, :nz, ni + layout.twist_shift[:, 0]] = (
            orthonormal(self.tables.z_degree, VERTICES)[0] * props
        )

        tests, whole = formulation.num_tests, self._assembled.shear_gram.of_cells(chosen)
        whole[:, :nz, :nz] += gram
        rows = np.hstack([b[:, :nz], further[:, b.shape[1] - nz :]])
        # Loads work on the pulled-back components of ζ, and DOLFINx interleaves x and y.
        to_tests = np.tile(np.eye(tests), (count, 1, 1))
        jacobians = discretization.triangles.jacobians[cells]
        to_tests[:, nz : nz + 2 * size, nz : nz + 2 * size] = np.einsum(
            "cab,ij->ciabj", jacobians, np.eye(size)
        ).reshape(count, 2 * size, -1)
        whiten = inverse_factors(whole[:, RIGID:tests, RIGID:tests])
        laws = inverse_factors(whole[:, tests:, tests:]) @ rows[:, tests:]
        return EquilibriumRows(
            np.hstack([laws, whiten @ rows[:, RIGID:tests]]), whiten @ to_tests[:, RIGID:]
        )

    def _other_fields(self, cells: slice, identity: Floats) -> Floats:
        fields, formulation, ni = (
            super()._other_fields(cells, identity),
            self.discretization.formulation,
            self.num_interior,
        )
        strains = ShearTraces(formulation).strains(self.cells[cells])
        recovery = shear_reference(self.scheme).recovery[:, -self.layout.strain.size :]
        fields[:, -len(recovery) :, ni : ni + strains.shape[3]] += recovery @ strains.reshape(
            len(strains), -1, strains.shape[3]
        )
        gamma = identity[ni - 2 * formulation.strain_size : ni]
        return np.hstack(
            [fields, np.tile(np.vstack([gamma[::2], gamma[1::2]]), (len(fields), 1, 1))]
        )
