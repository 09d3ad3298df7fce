"""Forces that are spread over cells, or over shapes that the mesh does not follow."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, chunks, resized, sum_by_index, transposed
from dolfinx_kldpg.geometry.shapes import Shape
from dolfinx_kldpg.geometry.vectors import inverse
from dolfinx_kldpg.linalg import apply_to_cases, row_dots
from dolfinx_kldpg.mesh.plate import CELLS, PlateMesh
from dolfinx_kldpg.scheme.degrees import Scheme, degree_of, dimension
from dolfinx_kldpg.scheme.polynomials import curved_cell_rule, mean_value, orthonormal_at
from dolfinx_kldpg.scheme.reference import SECOND, TENSOR, curvature_maps, derivatives
from dolfinx_kldpg.solver.forces.interface import CellForce


@dataclass(frozen=True, eq=False)
class AreaForce(CellForce):
    """A field on whole cells. `values` are series (r, n, components, k) in affine coordinates."""

    @property
    def degree(self) -> int:
        """The degree of the field on a straight cell."""
        return degree_of(self.values.shape[3])

    def density(self, reference: Floats, affine: Floats) -> Floats:
        """The field (r, n, components, m) at points (m, 2) or (n, m, 2), in both coordinates."""
        return _series_at(self.values, affine)

    def integrals(self, plate: PlateMesh, scheme: Scheme, degree: int) -> Floats:
        """Its integrals (r, n, components, k) against the polynomials of a degree."""
        scales, size = 2 * plate.triangles.areas[self.cells, None, None], dimension(degree)
        series, curved = self._plain_series(), plate.curves.is_curved(self.cells)
        if series is None:
            integrals, by_rule = np.empty((*self.values.shape[:3], size)), [curved, ~curved]
        else:
            integrals, by_rule = scales * resized(series, size), [curved]
        # The kernels have this rule too, so cells are in equilibrium to round-off.
        points, weights = curved_cell_rule(max(scheme.test_degrees))
        for chosen in map(np.flatnonzero, by_rule):
            for chunk in chunks(len(chosen), len(points) * max(size, 3 * len(integrals)), least=8):
                rows, affine, dx = chosen[chunk], points, weights
                if curved[rows[0]]:
                    affine, dx = plate.curves.quadrature(self.cells[rows], points, weights)
                weighted = self.take(rows).density(points, affine) * dx[..., None, :]
                integrals[:, rows] = scales[rows] * weighted @ orthonormal_at(degree, affine)
        return integrals

    def _plain_series(self) -> Floats | None:
        """The series of the field on straight cells, if it needs no quadrature."""
        return self.values


@dataclass(frozen=True, eq=False)
class CellPressure(AreaForce):
    """The product of the `values` and a `profile` (n, 1, k), a series in reference coordinates.

    The profile is what the user gave, such as a load or a modulus. `missed` is the root mean square
    of its part beyond the degree of z.
    """

    profile: Floats

    @property
    def degree(self) -> int:
        return super().degree + degree_of(self.profile.shape[2])

    def density(self, reference: Floats, affine: Floats) -> Floats:
        return _series_at(self.profile, reference) * _series_at(self.values, affine)

    def work(self, plate: PlateMesh, scheme: Scheme, degree: int) -> Floats:
        return self.integrals(plate, scheme, degree)[:, :, 0]

    def oscillation(self, plate: PlateMesh, degree: int) -> tuple[Ints, Floats] | None:
        if self.missed is None:
            return None
        sizes = plate.triangles.areas[self.cells] * self.missed / np.sqrt(dimension(degree))
        return self.cells, sizes[None]

    def _plain_series(self) -> Floats | None:
        constant = 1 in (self.profile.shape[2], self.values.shape[3])
        return np.sqrt(2) * self.profile * self.values if constant else None


class SettlementPressure(CellPressure):
    """The part k s of a soil's pressure, which is known before the solve as a load is."""


def pressure_of(cells: Ints, profile: Floats, **errors: Floats | None) -> CellPressure:
    """A pressure that is its profile (n, k) alone."""
    ones = np.broadcast_to(np.sqrt(0.5), (1, len(cells), 1, 1))
    return CellPressure(cells, ones, profile[:, None], **errors)


@dataclass(frozen=True, eq=False)
class SlopeShear(AreaForce):
    """A shear force N θ, which does the work −(N θ, ∇z). `values` has the two components of θ.

    Attributes:
        tensor: N as xx, yy and xy, a series (n, 3, k) in reference coordinates.
    """

    tensor: Floats

    @property
    def degree(self) -> int:
        return super().degree + degree_of(self.tensor.shape[2])

    def density(self, reference: Floats, affine: Floats) -> Floats:
        tensor = _series_at(self.tensor, reference)[:, TENSOR]
        return np.einsum("nabm,rnbm->rnam", tensor, _series_at(self.values, affine))

    def work(self, plate: PlateMesh, scheme: Scheme, degree: int) -> Floats:
        pulled = inverse(plate.triangles.jacobians[self.cells]) @ self.integrals(
            plate, scheme, degree - 1
        )
        return -np.tensordot(pulled, derivatives(degree)[1:3, : pulled.shape[3]], 2)

    def _plain_series(self) -> Floats | None:
        return (
            mean_value(self.tensor)[:, TENSOR] @ self.values if self.tensor.shape[2] == 1 else None
        )


class RotaryInertia(SlopeShear):
    """Couples −N θ that work on the rotation of a thick plate, and not on its slope."""


class InitialMoments(AreaForce):
    """Moments M₀ (xx, yy, xy) that are there without bending. They do the work (M₀, ∇²z).

    `missed` is the energy norm of what the series misses, and `quadrature_error` that of what
    quadrature may have changed in the series.
    """

    def work(self, plate: PlateMesh, scheme: Scheme, degree: int) -> Floats:
        maps = transposed(curvature_maps(inverse(plate.triangles.jacobians[self.cells])))
        pulled = maps @ self.integrals(plate, scheme, max(degree - 2, 0))
        return np.tensordot(pulled, derivatives(degree)[SECOND, : pulled.shape[3]], 2)


@dataclass(frozen=True, eq=False)
class ShapeForces(CellForce):
    """A pressure inside a shape or a force along it, at m quadrature points in each row.

    Attributes:
        sides: The edge along which a row runs, or −1, (n,).
        affine: The points in their cells' affine coordinates, (n, m, 2).
        weights: Areas or lengths. Each cell has half of those on an interior edge. (n, m).
        shape: The shape.
        dim: `CELLS` for a pressure, and `EDGES` for a force per length.
        degree: That of a polynomial that can stand for the values on a cell.
    """

    sides: Ints
    affine: Floats
    weights: Floats
    shape: Shape
    dim: int
    degree: int

    def work(self, plate: PlateMesh, scheme: Scheme, degree: int) -> Floats:
        return self.integrals(degree)

    def integrals(self, degree: int) -> Floats:
        """The integrals (r, n, k) of each row against the polynomials of a degree."""
        size = dimension(degree)
        if self._integrals[0].shape[2] < size:
            integrals, forces = np.empty((*self.values.shape[:2], size)), self.weights * self.values
            for rows in chunks(len(self.cells), size * forces.shape[2], least=8):
                table = transposed(orthonormal_at(degree, self.affine[rows]))
                integrals[:, rows] = apply_to_cases(table, forces[:, rows])
            self._integrals[0] = integrals
        return self._integrals[0][..., :size]

    def combined(self, factors: Floats) -> Self:
        combination = super().combined(factors)
        combination._integrals[0] = np.tensordot(factors, self._integrals[0], 1)
        return combination

    def oscillation(self, plate: PlateMesh, degree: int) -> tuple[Ints, Floats]:
        forces = self.weights * self.values
        sums = np.dstack([np.abs(forces).sum(axis=2), row_dots(forces, self.values)])
        cells, sums = sum_by_index(self.cells, sums)
        gross, squares = sums[..., 0], sums[..., 1]
        if self.dim == CELLS:
            work = sum_by_index(self.cells, self.integrals(degree))[1]
            missed = plate.curves.areas[cells] * squares - row_dots(work, work) / 2
            spread = np.maximum(missed, 0) / dimension(degree)
        else:
            spread = squares * np.sqrt(plate.triangles.areas[cells]) / (degree + 1)
        # However small its shape, a load strains a cell no more than the same force at a point.
        return cells, np.minimum(gross, np.sqrt(spread))

    @cached_property
    def _integrals(self) -> list[Floats]:
        """The integrals of the highest degree so far, since tabulating many points takes long."""
        return [np.zeros((*self.values.shape[:2], 0))]


def _series_at(series: Floats, points: Floats) -> Floats:
    return series @ transposed(orthonormal_at(degree_of(series.shape[-1]), points))
