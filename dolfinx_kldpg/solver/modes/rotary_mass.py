"""The rotary inertia of a thick plate's sections."""

import numpy as np

from dolfinx_kldpg.arrays import Floats, chunks, transposed
from dolfinx_kldpg.geometry.vectors import inverse
from dolfinx_kldpg.scheme.degrees import dimension, recovered_degree
from dolfinx_kldpg.scheme.polynomials import curved_cell_rule, orthonormal
from dolfinx_kldpg.scheme.reference import derivatives
from dolfinx_kldpg.solver.data.cell_forms import CellForm, weighted_masses
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.areas import RotaryInertia


class RotaryMass:
    """The form (I θ, φ), where I is the second moment of the mass. Nothing here communicates."""

    def __init__(self, discretization: Discretization) -> None:
        self._plate, structure, thickness = (
            discretization.plate,
            discretization.structure,
            discretization.thickness,
        )
        scheme, self._formulation = discretization.scheme, discretization.formulation
        self._cells = np.arange(discretization.triangles.count)
        self._degrees = scheme.test_degrees[0], recovered_degree(scheme.degree)
        self._inverses = inverse(discretization.triangles.jacobians)
        nominal = np.array([one._rotary_inertia for one in structure.uniform_materials])
        #: I, as a series (cells, 1, k) in reference coordinates.
        self._series = np.sqrt(0.5) * nominal[structure.material_indices, None, None]
        if thickness.means:
            degree = max(scheme.test_degrees)
            basis = orthonormal(degree, thickness.points)[0] * curved_cell_rule(degree)[1]
            cubes = (
                thickness.stiffness_factors(self._cells)
                / thickness.stiffness_factors(self._cells, shear=True)
            ) ** 1.5
            self._series = np.sqrt(2) * self._series * (cubes @ basis.T)[:, None]

    def added_to(self, form: CellForm) -> CellForm:
        """A form on deflections, with this one, as a form on motions that have a shear strain."""
        count, (tests, terms), strains = (
            len(self._cells),
            form.matrices.shape[1:],
            2 * self._formulation.strain_size,
        )
        matrices = np.zeros((count, tests + strains, terms + strains))
        matrices[:, :tests, :terms] = form.matrices
        of_tests, of_motions = map(self._rotations, self._degrees)
        for rows in chunks(count, 4 * np.prod(matrices.shape[1:])):
            degrees = self._degrees[0] - 1, self._degrees[1] - 1
            masses = weighted_masses(self._plate, self._cells[rows], self._series[rows], degrees)
            metrics = self._inverses[rows] @ transposed(self._inverses[rows])
            couples = np.einsum("nab,nbtv->natv", metrics, masses @ of_motions)
            matrices[rows] += (transposed(of_tests) @ couples).sum(axis=1)
        return CellForm(
            form.comm, matrices, range(tests, tests + strains), self._plate.triangles.jacobians
        )

    def couples(self, accelerations: Floats) -> RotaryInertia:
        """The loads I θ of some motions (cases, cells, v)."""
        pulled = np.tensordot(accelerations, self._rotations(self._degrees[1]), (2, 2))
        tensor = -self._series * np.array([[1], [1], [0]])
        return RotaryInertia(self._cells, transposed(self._inverses) @ pulled, tensor)

    def _rotations(self, degree: int) -> Floats:
        """From a deflection of a degree and γ to the pulled-back θ, (2, terms, dofs)."""
        terms, size = dimension(degree - 1), self._formulation.strain_size
        strains = np.kron(np.eye(2), np.eye(terms, size)).reshape(2, terms, -1)
        return np.dstack([derivatives(degree)[1:3, :terms], -strains])
