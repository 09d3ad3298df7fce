"""The solution as polynomials on each cell, and its values at points."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints, chunks, resized, transposed
from dolfinx_kldpg.geometry.vectors import inverse
from dolfinx_kldpg.mesh.plate import PlateMesh
from dolfinx_kldpg.model.materials import thickness_of
from dolfinx_kldpg.results.bounds.assumptions import unbalanced
from dolfinx_kldpg.results.bounds.equilibrium import Equilibrium
from dolfinx_kldpg.results.fields.averaging import averaged_moment
from dolfinx_kldpg.results.fields.elongated_cells import elongated_cells, shear_on_elongated_cells
from dolfinx_kldpg.results.fields.shear_forces import shear_of_strains, strain_shares
from dolfinx_kldpg.results.fields.values import PointValues, require_stress
from dolfinx_kldpg.scheme.degrees import degree_of, dimension, recovered_degree
from dolfinx_kldpg.scheme.polynomials import orthonormal_at
from dolfinx_kldpg.scheme.reference import TENSOR, physical_gradient
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.applied import Applied, Origin
from dolfinx_kldpg.solver.forces.points_and_lines import EdgeSeries
from dolfinx_kldpg.solver.physics.curvature import ProjectedMoments, projected_moments
from dolfinx_kldpg.solver.record import Record


class CellSeries(ABC):
    """The values of fields that are series on each cell. Nothing here communicates.

    Attributes:
        degree: That of the recovered deflection, max(3, p + 2).
        bars: The directions of the bars.
    """

    def __init__(self, discretization: Discretization) -> None:
        self.discretization, self.scheme = discretization, discretization.scheme
        self.plate, self.triangles = discretization.plate, discretization.triangles
        self.degree = recovered_degree(self.scheme.degree)
        self.bars = discretization.structure.bar_angles

    @property
    def has_stress(self) -> bool:
        """Whether every material has a thickness."""
        return all(thickness_of(one) is not None for one in self.discretization.structure.materials)

    @abstractmethod
    def coefficients(self, field: str, cells: Ints | slice = slice(None)) -> Floats:
        """A field in the orthonormal basis of the cells' affine coordinates, (cells, *shape, n)."""

    @abstractmethod
    def _amplified(self, functions: Ints, values: Floats) -> Floats:
        """The values (n, m, ...) of n corner functions, times their amplitudes."""

    def evaluate(
        self, fields: tuple[str, ...], cells: Ints | slice, affine: Floats
    ) -> list[Floats]:
        """Fields (cells, m, *shape) at affine coordinates, shared (m, 2) or not (cells, m, 2)."""
        table = orthonormal_at(self.degree, affine)
        return [_sum(table, self.coefficients(field, cells)) for field in fields]

    def fields(self, names: tuple[str, ...], cells: Ints | slice, points: Floats) -> list[Floats]:
        """As `evaluate`, but at reference points, and with the corner functions in full."""
        curves, fields = self.plate.curves, self.evaluate(names, cells, points)
        if (curved := curves.is_curved(cells)).any():
            some = self._indices[cells][curved]
            affine = curves.to_affine(some, points if points.ndim == 2 else points[curved])
            for whole, on_curved in zip(fields, self.evaluate(names, some, affine), strict=True):
                whole[curved] = on_curved
        if len(self.discretization.enrichment.cells):
            named = dict(zip(names, fields, strict=True))
            self._complete_corner_functions(self._indices[cells], points, named)
        return fields

    def stress(self, moment: Floats, cells: Ints | slice, points: Floats) -> Floats:
        """The stress of a moment (cells, m, ...) at reference points.

        Raises:
            ValueError: If a material has no thickness.
        """
        if not self.has_stress:
            require_stress(None)
        structure, cells = self.discretization.structure, self._indices[cells]
        solid = (6 * moment.T / self.discretization.thickness.evaluate(cells, points).T ** 2).T
        return structure.on_faces(solid, structure.material_indices[cells])

    def stress_gains(self, cells: Ints, points: Floats) -> Floats:
        """The largest norm (cells, m) of the stress of any moment of norm one."""
        structure, weights = self.discretization.structure, np.array([1, 1, np.sqrt(2)])
        norms = np.linalg.norm(weights[:, None] * structure.stress_matrices / weights, 2, (1, 2))
        thickness = self.discretization.thickness.evaluate(cells, points)
        return 6 * norms[structure.material_indices[cells], None] / thickness**2

    def _complete_corner_functions(
        self, cells: Ints, points: Floats, fields: dict[str, Floats]
    ) -> None:
        """Add what the polynomials miss of the corner functions."""
        enrichment = self.discretization.enrichment
        rows, fragments = enrichment.fragments_on(cells)
        if not len(rows):
            return
        cells, projected = cells[rows], self.discretization.corner_projections.fields
        affine = self.plate.curves.to_affine(cells, points if points.ndim == 2 else points[rows])
        exact, table = enrichment.evaluate(fragments, affine), orthonormal_at(self.degree, affine)
        w, moment = projected.deflection[fragments], projected.moment[fragments]
        pairs = {
            "deflection": (exact.deflection, w),
            "slope": (exact.slope, self._gradient(w, cells)),
            "rotation": (exact.slope, self._gradient(w, cells)),
            "moment": (exact.moment, moment[:, TENSOR]),
        }
        if self.scheme.degree > 0:  # At degree 0 the averaged moments hold all of the shear.
            shear = np.einsum("...ijj->...i", exact.moment_gradient)
            shares = 1 - self.strain_shares[cells, None, None]
            pairs["shear"] = shear, shares * self._divergence(moment, cells)
        for name in pairs.keys() & fields.keys():
            missed = pairs[name][0] - _sum(table, pairs[name][1])
            np.add.at(fields[name], rows, self._amplified(enrichment.indices[fragments], missed))

    @cached_property
    def strain_shares(self) -> Floats:
        """The share that a thick plate's shear strain has in the shear of each cell."""
        return strain_shares(self.discretization)

    def _rotation(self, cells: Ints | slice) -> Floats:
        """θ = ∇w − γ."""
        slope = self.coefficients("slope", cells)
        return slope - resized(self.coefficients("strain", cells), slope.shape[-1])

    def _shear(self, cells: Ints, of_moments: Callable[[Ints], Floats]) -> Floats:
        """The shear forces, given a function for those of a thin plate."""
        if not self.discretization.formulation.thick:
            return of_moments(cells)
        shares = self.strain_shares[cells]
        shear = shear_of_strains(self.discretization, cells, self.coefficients("strain", cells))
        shear = (shear.T * shares).T
        if (thin := shares < 1).any():
            other = resized(of_moments(cells[thin]), shear.shape[-1])
            shear[thin] += (other.T * (1 - shares[thin])).T
        return shear

    @cached_property
    def _indices(self) -> Ints:
        return np.arange(self.triangles.count)

    def _gradient(self, coefficients: Floats, cells: Ints | slice) -> Floats:
        size = coefficients.shape[-1]
        degree, inverses = degree_of(size), inverse(self.triangles.jacobians[cells])
        return physical_gradient(degree, coefficients, inverses)[..., : size - degree - 1]

    def _divergence(self, moment: Floats, cells: Ints | slice) -> Floats:
        rates = self._gradient(moment, cells)
        return rates[..., TENSOR[0], 0, :] + rates[..., TENSOR[1], 1, :]


class Recovery(CellSeries):
    """The fields of a solution. Creating it is collective; using it is not.

    The fields are "u", "theta", "moment", "deflection", "strain", "slope", "rotation" and "shear".

    Args:
        discretization: The plate.
        record: One case.
        balanced: Whether its forces are all that act, and are those of a static load.

    Attributes:
        equilibrium: The equilibrated moment, unless the plate has terms that it does not know.
    """

    def __init__(self, discretization: Discretization, record: Record, balanced: bool) -> None:
        super().__init__(discretization)
        self.record, self.solution = record, record.solution
        self.equilibrium: Equilibrium | None = None
        if balanced and not unbalanced(discretization):
            self.equilibrium = Equilibrium(discretization, record)
        #: A constant M_h has no divergence, so at degree 0 the shear comes from its nodal averages.
        self.smooth_moment = self.solution.fields.moment
        if self.scheme.degree == 0:
            self.smooth_moment = averaged_moment(self.triangles, self.smooth_moment)

    @cached_property
    def initial_moments(self) -> ProjectedMoments | None:
        """The moments of an initial curvature, which are a part of the "moment"."""
        return projected_moments(self.discretization, self.record.forces)

    @cached_property
    def loaded_edges(self) -> Bools:
        """The edges (cells, 3) that carry a line load or an edge moment."""
        return loaded_edges(self.plate, self.record.forces)

    def coefficients(self, field: str, cells: Ints | slice = slice(None)) -> Floats:
        fields = self.solution.fields
        if field == "moment":
            return fields.moment[cells][:, TENSOR]
        if field == "slope":
            return self._gradient(fields.deflection[cells], cells)
        if field == "shear":
            return self._shear(self._indices[cells], self.shear_of_moments)
        if field == "rotation":
            return self._rotation(cells)
        return getattr(fields, field)[cells]

    def shear_of_moments(self, cells: Ints) -> Floats:
        """The coefficients of the shear, as a thin plate has it."""
        return self._equilibrated_shear(cells, self.moment_divergence(cells))

    def moment_divergence(self, cells: Ints | slice, smoothed: bool = True) -> Floats:
        """The coefficients of Div M_h, `smoothed` where it oscillates across elongated cells."""
        shear, cells = self._divergence(self.smooth_moment[cells], cells), self._indices[cells]
        if smoothed and (elongated := self._elongated[cells]).any():
            shear[elongated] = self._elongated_shear(cells[elongated], shear[elongated])
        return shear

    def values(self, cells: Ints | slice, points: Floats) -> PointValues:
        """Results (cells, m, ...) at reference points, shared (m, 2) or not (cells, m, 2)."""
        names = "deflection", "slope", "moment", "shear"
        w, slope, moment, shear = self.fields(names, cells, points)
        stress = self.stress(moment, cells, points) if self.has_stress else None
        thick = self.discretization.formulation.thick
        rotation = self.fields(("rotation",), cells, points)[0] if thick else None
        fields = w, slope, moment, shear, stress
        return PointValues(*fields, self.scheme.degree, _bars=self.bars, _rotation=rotation)

    def _amplified(self, functions: Ints, values: Floats) -> Floats:
        return (self.solution.amplitudes[functions] * values.T).T

    def _equilibrated_shear(self, cells: Ints, shear: Floats) -> Floats:
        """Replace a shear by Div M_eq, projected to degree p, on the cells where that is better.

        On irregular meshes its error is about 3 times smaller, but at degree 0 it gains nothing.
        """
        if self.equilibrium is None or self.scheme.degree == 0:
            return shear
        ordinary, (missing, known) = self.equilibrated_cells, self._shear_cache
        new = np.unique(cells[missing[cells]])
        forces = self.equilibrium.forces_on(new) if len(new) else []
        for chunk in chunks(len(new), 4 * known.shape[2] ** 2, least=64):
            some = new[chunk]
            known[some] = self._divergence(self.equilibrium.moment(some, forces), some)[
                ..., : known.shape[2]
            ]
        missing[new] = False
        shear = np.pad(shear, [(0, 0), (0, 0), (0, known.shape[2] - shear.shape[2])])
        return np.where(ordinary[cells, None, None], known[cells], shear)

    @cached_property
    def equilibrated_cells(self) -> Bools:
        """The cells whose shear is Div M_eq."""
        if self.equilibrium is None or self.scheme.degree == 0:
            return np.zeros(self.triangles.count, bool)
        ordinary = self.equilibrium.covered & ~self._elongated
        ordinary[self.discretization.enrichment.cells] = False
        return ordinary

    @cached_property
    def _shear_cache(self) -> tuple[Bools, Floats]:
        """The `equilibrated_cells` whose shear is not yet computed, and its coefficients."""
        coefficients = np.zeros((self.triangles.count, 2, dimension(self.scheme.degree)))
        return self.equilibrated_cells.copy(), coefficients

    @cached_property
    def _elongated(self) -> Bools:
        """The cells across which Div M_h oscillates."""
        return elongated_cells(self.discretization, self.loaded_edges) & (self.scheme.degree > 0)

    def _elongated_shear(self, cells: Ints, shear: Floats) -> Floats:
        """Correct the shear of some of those, or look it up."""
        missing, known = self._elongated_cache
        new, first = np.unique(cells, return_index=True)
        new, first = new[missing[new]], first[missing[new]]
        for rows in chunks(len(new), 20 * shear.shape[2] ** 2, least=64):
            known[new[rows]] = shear_on_elongated_cells(
                self.discretization, self.record, new[rows], shear[first[rows]]
            )
        missing[new] = False
        return known[cells]

    @cached_property
    def _elongated_cache(self) -> tuple[Bools, Floats]:
        return self._elongated.copy(), np.zeros(
            (self.triangles.count, 2, dimension(self.scheme.degree - 1))
        )


def loaded_edges(plate: PlateMesh, forces: Iterable[Applied]) -> Bools:
    """The edges (cells, 3) that carry a line load or an edge moment."""
    edges = np.zeros((plate.triangles.count, 3), bool)
    for entry in forces:
        if entry.origin is Origin.LOAD and isinstance(entry.force, EdgeSeries):
            edges[entry.force.cells, entry.force.sides] = True
    return edges


def _sum(table: Floats, coefficients: Floats) -> Floats:
    """The values (cells, m, *shape) of series (cells, *shape, n), given the basis at m points."""
    count, *shape, size = coefficients.shape
    flat = coefficients.reshape(count, np.prod(shape, dtype=int), size)
    values = table[..., :size] @ transposed(flat)
    return values.reshape(*values.shape[:2], *shape)
