"""The mass of a plate, of its beams and of its other masses."""

from collections.abc import Iterator

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, resized, transposed
from dolfinx_kldpg.linalg import apply_to_cases, row_dots
from dolfinx_kldpg.mesh.plate import CELLS, POINTS, Place, Role
from dolfinx_kldpg.mesh.point_location import locate
from dolfinx_kldpg.model.parts import Mass
from dolfinx_kldpg.model.values import is_uniform
from dolfinx_kldpg.parallel.reductions import allreduce, global_any
from dolfinx_kldpg.scheme.degrees import dimension, recovered_degree
from dolfinx_kldpg.scheme.polynomials import (
    curved_edge_rule,
    edge_legendre,
    mean_value,
    orthonormal_at,
)
from dolfinx_kldpg.solver.data.cell_forms import CellForm, weighted_masses
from dolfinx_kldpg.solver.data.densities import project_density
from dolfinx_kldpg.solver.data.edge_tests import tests_on_edges
from dolfinx_kldpg.solver.data.projection import project
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.applied import Applied, Origin, of_each_case
from dolfinx_kldpg.solver.forces.areas import CellPressure
from dolfinx_kldpg.solver.forces.interface import CellForce
from dolfinx_kldpg.solver.forces.points_and_lines import EdgeForces, point_forces_at
from dolfinx_kldpg.solver.modes.rotary_mass import RotaryMass

#: The projection's rule is exact for a mass per area of this degree.
_EXACT_DEGREE = 4


class Inertia:
    """The form (m w, z) of all masses. Creating it is collective.

    Attributes:
        form: That form.
        total: The whole mass.
        per_area: The mean mass per area on each cell.
        points: Where the point masses are, (n, 2), on every rank.
        capacity: How many modes the masses allow at most.

    Raises:
        ValueError: If a material has no mass, or nothing has one above zero.
    """

    def __init__(self, discretization: Discretization) -> None:
        self.structure, self.plate, triangles = (
            discretization.structure,
            discretization.plate,
            discretization.triangles,
        )
        self._formulation, scheme = discretization.formulation, discretization.scheme
        self._degrees = scheme.test_degrees[0], recovered_degree(scheme.degree)
        matrices = np.zeros((triangles.count, *map(dimension, self._degrees)))
        self.form = CellForm(triangles.comm, matrices)
        self.per_area = np.zeros(triangles.count)
        self._areas, self._lines = list[tuple[Ints, Floats]](), list[tuple[Ints, Ints, Floats]]()
        self._add_materials()
        self._add_finishes()
        self._add_lines()
        self._add_points()
        self.total = float(allreduce(triangles.comm, matrices[:, 0, 0].sum() / 2))
        if not self.total > 0:
            raise ValueError(
                "The plate has no mass, and so no natural frequencies. Give its material a "
                "`density` or `mass` above zero, or add a PointMass."
            )
        spread = global_any(triangles.comm, self.per_area.any() or bool(self._lines))
        self.capacity = np.inf if spread else len(self.points)
        self._rotary = None
        if self._formulation.thick:
            self._rotary = RotaryMass(discretization)
            self.form = self._rotary.added_to(self.form)

    def forces(self, accelerations: Floats) -> Iterator[Applied]:
        """The loads m a of some cases, given a as motions (cases, cells, v)."""
        forces: list[CellForce] = [self._rotary.couples(accelerations)] if self._rotary else []
        accelerations = accelerations[..., : self.form.num_deflections]
        forces += [
            CellPressure(cells, accelerations[:, cells, None], series[:, None])
            for cells, series in self._areas
        ]
        for cells, sides, to_series in self._lines:
            series = apply_to_cases(to_series, accelerations[:, cells])
            forces.append(EdgeForces(cells, resized(series, series.shape[2] + 2), sides))
        which, cells, reference, _ = self._located
        shares = self._shares * row_dots(
            self._table[:, : accelerations.shape[2]], accelerations[:, cells]
        )
        forces.append(point_forces_at(cells, shares, reference, self.points[which]))
        return (of_each_case(Origin.LOAD, 0, force) for force in forces)

    def _add_materials(self) -> None:
        for index, material in enumerate(self.structure.materials):
            if (mass := material._mass) is None:
                raise ValueError(
                    f"Natural frequencies need the mass of {material!r}. Give it a `density`, or a "
                    "`mass` per unit area if it has no thickness."
                )
            cells = np.flatnonzero(self.structure.material_indices == index)
            degree = 0 if is_uniform(mass) else sum(self._degrees)
            series = project(
                self.plate, mass, "The mass", cells, degree, _EXACT_DEGREE
            ).coefficients
            self._add_area(cells, series)

    def _add_finishes(self) -> None:
        for index, member in enumerate(self.structure.members):
            if member.dim == CELLS and (mass := member.value_of(Mass)) is not None:
                mask = self.structure.member_mask(index)
                shapes = self.structure.unmeshed[Place(Role.MEMBER, index)]
                name, degree = "The mass per area", sum(self._degrees)
                self._add_area(*project_density(self.plate, mass, name, mask, shapes, degree)[:2])

    def _add_area(self, cells: Ints, series: Floats) -> None:
        self.per_area[cells] += mean_value(series)
        self._areas.append((cells, series))
        matrices = weighted_masses(self.plate, cells, series[:, None], self._degrees)
        self.form.matrices[cells] += matrices[:, 0]

    def _add_lines(self) -> None:
        plate, (s, weights) = self.plate, curved_edge_rule(self._degrees[0])
        for member, mask in self.structure.placed_members():
            if mass := member.value_of(Mass):
                cells, sides = np.nonzero(mask)
                speeds = np.linalg.norm(plate.curves.edge_derivatives(cells, sides, s), axis=2)
                speeds *= plate.triangles.edge_shares[mask][:, None]
                table = tests_on_edges(plate, self._degrees[0], cells, sides, s, False)
                self._add(cells, table, mass * speeds * weights)
                weighted = (mass * speeds * weights)[..., None] * table[
                    ..., : dimension(self._degrees[1])
                ]
                self._lines.append((cells, sides, edge_legendre(len(s), s) @ weighted))

    def _add_points(self) -> None:
        for member in self.structure.members:
            if member.value_of(Mass):
                self._formulation.require_bounded(member)
        rows = [
            (*point, mass)
            for member in self.structure.members
            if member.dim == POINTS and (mass := member.value_of(Mass))
            for point in self.structure.load_points(member)
        ]
        listed = np.reshape(rows, (-1, 3))
        self.points, which = np.unique(listed[:, :2], axis=0, return_inverse=True)
        masses = np.bincount(which.ravel(), listed[:, 2], len(self.points))
        self._located = located = locate(self.plate, self.points)
        affine = self.plate.curves.to_affine(located.cells, located.reference[:, None])
        self._table = orthonormal_at(self._degrees[0], affine)[:, 0]
        # Cells that touch a point share it equally, as they do a point load.
        self._shares = (masses / located.counts)[located.points]
        self._add(located.cells, self._table[:, None], self._shares[:, None])

    def _add(self, cells: np.ndarray, table: Floats, masses: Floats) -> None:
        """Masses (n, m) at points where the z of n cells have the values (n, m, z)."""
        deflections = table[..., : self.form.matrices.shape[2]]
        np.add.at(self.form.matrices, cells, transposed(table) * masses[:, None] @ deflections)
