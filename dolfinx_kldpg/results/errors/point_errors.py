"""Estimates of the error of w, ∇w, M and Q at points.

The error at a point has a local part and a pollution part (Nitsche and Schatz). The local part of
the moments' error is mostly a polynomial of degree p + 1 whose norm is the indicator η(T). So it
has the size of the orthonormal polynomials of that degree at the point, and the shear's that of
their gradients, which accounts for the cell's shape. Slope and deflection gain a power of the
cell's length each, which is the weight of their dual problems. Pollution is the product of the
primal and the dual error, and both are taken to be the plate's relative error.
"""

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, transposed
from dolfinx_kldpg.geometry.vectors import inverse
from dolfinx_kldpg.model.stiffness import principal_stiffnesses
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.results.errors.estimate import Estimate
from dolfinx_kldpg.results.errors.shear_errors import add_shear_errors
from dolfinx_kldpg.results.fields.recovery import Recovery
from dolfinx_kldpg.scheme.degrees import dimension
from dolfinx_kldpg.scheme.polynomials import (
    barycentric,
    mean_value,
    orthonormal,
    orthonormal_at,
)
from dolfinx_kldpg.scheme.reference import physical_gradient

#: The columns of arrays that have a number for each field.
FIELDS = ("deflection", "slope", "moment", "shear")
#: The margin on both parts, and the factor n in h / (n (p + 2)), which each integration over a
#: cell's length h gains. With them, the estimates cover 95% of the errors in
#: `tests/point_accuracy.py`.
_MARGIN, _GAIN = 2.0, 2.5
#: At points, the divergence of the equilibrated moment errs 3 to 4 times less than that of M_h.
_EQUILIBRATED = 4.0
#: No value is better than this share of its size.
_EPSILON = 1e-14
_TINY = 1e-200


class PointErrorModel:
    """The errors of one solution. Creating it is collective; using it is not.

    Attributes:
        bends: Whether the moments are more than round-off.
        typical: The size of each of the `FIELDS` on the plate, (4,).
    """

    def __init__(self, recovery: Recovery, estimate: Estimate) -> None:
        self.recovery, triangles = recovery, recovery.triangles
        structure, areas, vertices = (
            recovery.discretization.structure,
            triangles.areas,
            triangles.vertices,
        )
        stiffnesses = np.array([principal_stiffnesses(D) for D in structure.bending_matrices])
        # An error of given energy has the largest moment in the stiffest direction, and the
        # largest curvature in the softest.
        factors = recovery.discretization.thickness.mean_factors
        softest, _, stiffest = stiffnesses[structure.material_indices].T * factors
        self._rigidities = np.sqrt(softest * stiffest)
        squares = estimate.squared_indicators * stiffest
        rows = np.column_stack([squares, areas])[:, None].repeat(3, axis=1)
        patches = triangles.at_vertices.reduce(vertices, rows)[vertices]
        # Mean squares of the moments' error: on each cell, and on the patch round each vertex.
        # The error under a small patch is confined to it, down to what the polynomials resolve.
        sharpness = np.sqrt(2 * areas) / estimate.patch_sizes
        self._sharpness = sharpness.clip(1, (recovery.scheme.degree + 2) ** 2)
        self._on_cells, self._on_patches = squares / areas, patches[..., 0] / patches[..., 1]

        w, energies = recovery.solution.fields.deflection, recovery.solution.squared_moments
        self._bending_moment, bending = _without_initial_moments(recovery)
        total, bent, area = allreduce(triangles.comm, np.sum([energies, bending, areas], axis=1))
        # A plate that is free to take its initial curvature has moments of the `least_size`.
        energies = energies + max(estimate.size**2 - total, 0) * areas / area
        integrals = [areas.sum(), areas @ mean_value(w), 2 * areas @ (w**2).sum(axis=1)]
        integrals += [energies @ self._rigidities, bending @ (1 / self._rigidities)]
        sums = allreduce(triangles.comm, np.array(integrals))
        mean, (deflection, moment, curvature) = sums[1] / sums[0], np.sqrt(sums[2:] / sums[0])
        # The length over which the plate bends, which is far below its diameter on many supports.
        variation = np.sqrt(max(deflection**2 - mean**2, 0))
        length = triangles.diameter
        if 0 < variation < curvature * length**2:
            length = np.sqrt(variation / curvature)
        self.typical: Floats = np.array([deflection, curvature * length, moment, moment / length])
        self.bends = estimate.relative > 0
        round_off = recovery.solution.round_off / estimate.size if estimate.size else 0
        # Initial moments that are held flat add to the estimate's size, but deflect nothing.
        gain = max(total / bent, 1) if bent else 1
        squares = estimate.relative**2 * np.array([gain, gain, 1, 1])
        self._pollution = np.minimum(squares + round_off * self.bends, 1) + _EPSILON

    def local(self, cells: Ints, reference: Floats) -> Floats:
        """The local parts (n, 4) at a reference point (n, 2) of each of n cells."""
        triangles, degree = self.recovery.triangles, self.recovery.scheme.degree
        around = (barycentric(reference) * self._on_patches[cells]).sum(axis=1)
        size = _MARGIN * np.sqrt(np.maximum(self._on_cells[cells], around))
        modes = orthonormal(degree + 1, reference, 1)[:, dimension(degree) :] / np.sqrt(2)
        gradients = modes[1:].T @ inverse(triangles.jacobians[cells])
        moment = size * np.sqrt((modes[0] ** 2).mean(axis=0))
        shear = size * np.sqrt((gradients**2).mean(axis=(1, 2)))
        of_moments = self.recovery.strain_shares[cells] == 0
        shear[self.recovery.equilibrated_cells[cells] & of_moments] /= _EQUILIBRATED
        weight = triangles.lengths[cells].max(axis=1) / (_GAIN * (degree + 2))
        slope = size / self._rigidities[cells] * weight
        sharp = self._sharpness[cells]
        errors = np.column_stack([slope * weight, slope, sharp * moment, sharp * shear])
        if self.recovery.discretization.formulation.thick:
            add_shear_errors(errors, self.recovery, cells, reference, weight)
        return errors

    def misfit(self, cells: Ints) -> Floats:
        """The root mean square of M_h + C(∇θ − κ₀) on some cells, over what η(T) suggests.

        It is round-off where w is a polynomial of the recovered degree, which η does not see.
        """
        recovery, structure = self.recovery, self.recovery.discretization.structure
        slope = recovery.coefficients("rotation", cells)
        inverses = inverse(recovery.triangles.jacobians[cells])
        hessian = physical_gradient(recovery.degree - 1, slope, inverses)
        curvature = np.stack(
            [hessian[:, 0, 0], hessian[:, 1, 1], hessian[:, 0, 1] + hessian[:, 1, 0]], axis=1
        )
        gap = structure.bending_matrices[structure.material_indices[cells]] @ curvature
        thickness = recovery.discretization.thickness
        if (varying := thickness.varying[cells]).any():
            some = cells[varying]
            affine = recovery.plate.curves.to_affine(some, thickness.points)
            table = orthonormal_at(recovery.degree - 2, affine)[..., : gap.shape[-1]]
            values = table @ transposed(gap[varying, :, : table.shape[-1]])
            values *= thickness.stiffness_factors(some)[..., None]
            gap[varying, :, : table.shape[-1]] = transposed(np.linalg.pinv(table) @ values)
        moment = self._bending_moment[cells]
        gap[..., : moment.shape[-1]] += moment
        squares, discretization = 2 * (gap**2).sum(axis=(1, 2)), recovery.discretization
        # Nor does such a w leave the shear strain any terms of the moments' degree.
        strain = recovery.solution.fields.strain[cells]
        strain[..., : dimension(recovery.scheme.degree - 1)] = 0
        energies = discretization.squared_shears(strain, cells) / recovery.triangles.areas[cells]
        squares += self._rigidities[cells] * energies
        return np.sqrt(squares / (self._on_cells[cells] + _TINY))

    def pollution(self, sizes: Floats) -> Floats:
        """The pollution parts (n, 4) at points where the fields have sizes (n, 4)."""
        return _MARGIN * self._pollution * np.maximum(sizes, self.typical)


def _without_initial_moments(recovery: Recovery) -> tuple[Floats, Floats]:
    """M_h − C κ₀ on each cell, which stands for −C∇²w, and its squared energy norm."""
    moment, energies = recovery.solution.fields.moment, recovery.solution.squared_moments
    if (initial := recovery.initial_moments) is not None:
        moment, energies, cells = moment.copy(), energies.copy(), initial.cells
        moment[cells] -= initial.moment
        energies[cells] = recovery.discretization.squared_moments(cells, moment[cells])
    return moment, energies
