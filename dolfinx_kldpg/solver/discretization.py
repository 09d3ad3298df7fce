"""A model, discretized: its theory, its physics and its test norm."""

from collections.abc import Iterable, Iterator
from functools import cached_property, reduce
from typing import NamedTuple, TypeVar

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints, chunks, resized, transposed
from dolfinx_kldpg.geometry.vectors import inverse
from dolfinx_kldpg.mesh.plate import EDGES
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.model.materials import varying_values
from dolfinx_kldpg.model.members import Member
from dolfinx_kldpg.model.parts import Mass
from dolfinx_kldpg.model.placement import PlateModel
from dolfinx_kldpg.parallel.reductions import allreduce, gather_points, global_any, global_min
from dolfinx_kldpg.scheme.degrees import Scheme, degree_of, dimension
from dolfinx_kldpg.scheme.polynomials import curved_cell_rule, mean_value, orthonormal_at
from dolfinx_kldpg.scheme.reference import RIGID, curvature_maps
from dolfinx_kldpg.solver.constraints.linkages import free_motions
from dolfinx_kldpg.solver.constraints.mechanisms import (
    Restraints,
    require_no_mechanism,
    restraints_of,
)
from dolfinx_kldpg.solver.corners.enrichment import CornerFunction, Enrichment, corner_functions
from dolfinx_kldpg.solver.corners.junctions import Junction, find_junctions
from dolfinx_kldpg.solver.corners.projections import CornerProjections, corner_projections
from dolfinx_kldpg.solver.data.tension import Tension
from dolfinx_kldpg.solver.data.thickness import Thickness
from dolfinx_kldpg.solver.formulation import Formulation
from dolfinx_kldpg.solver.kernels.interface import CellFields
from dolfinx_kldpg.solver.norm import choose_norm
from dolfinx_kldpg.solver.parts.matrices import PartMatrices
from dolfinx_kldpg.solver.physics.interface import Physics, Setting, physics_in
from dolfinx_kldpg.solver.structure import FULL_CONTACT, Contact, structure_of

THICK_PLATE = "theory='mindlin'"

Kind = TypeVar("Kind", bound=Physics)


class Method(NamedTuple):
    """How to discretize.

    Attributes:
        theory: The plate theory.
        scheme: The degrees.
        length_scale: That of the paper's norm, or `None` for exact equilibrium.
        enriched: Whether the trial space takes the corner functions.
    """

    theory: type[Formulation]
    scheme: Scheme
    length_scale: float | None = None
    enriched: bool = True


class Discretization:
    """All that does not depend on the loads, short of the matrices. Creating it is collective.

    Args:
        model: The plate.
        method: How to discretize it.
        junctions: Those of the first mesh, if this is a refinement of it.
        contact: That of the supports that only push.
        pins: Further vertices to fix, (cells, 3).

    Attributes:
        physics: Each piece of physics that the model has.
        matrices: Those of their unknowns.
        modulus: The sum of their moduli in the orthonormal basis, (cells, n), or `None`.
        mean_modulus: Its mean on each cell, which is zero without one.
        tension: The sum of their tensions.
        rigidities: The geometric mean of the principal bending stiffnesses on each cell.
        deflection_weights: D d⁻⁴ + k: the weight of the residual of u, (cells,).
    """

    def __init__(
        self,
        model: PlateModel,
        method: Method,
        junctions: tuple[Junction, ...] | None = None,
        contact: Contact = FULL_CONTACT,
        pins: Bools | None = None,
    ) -> None:
        kinds, scheme = physics_in(model), method.scheme
        if any(kind.acts_on_slope for kind in kinds):
            scheme = Scheme(scheme.degree, True, scheme.test_degrees)
        self.method, self.scheme, self._inherited_junctions = method, scheme, junctions
        self.plate, self.triangles = model.plate, model.plate.triangles
        self.thickness = Thickness(model, scheme)
        self.structure = structure = structure_of(model, self.thickness.means, contact, pins)
        self.formulation = method.theory(structure, scheme)
        self.constraints, self.dofmap = self.formulation.constraints, self.formulation.dofmap
        functions = self.needed_functions() if method.enriched else ()
        self.enrichment = Enrichment(structure, tuple(f for f in functions if not self.obstacle(f)))

        self.rigidities: Floats = (
            structure.mean_rigidities[structure.material_indices] * self.thickness.mean_factors
        )
        self.matrices = PartMatrices(self.formulation, len(self.enrichment.functions))
        self.physics: list[Physics] = []
        for kind in kinds:
            self.physics.append(
                kind(Setting(self.formulation, self.rigidities, self.matrices, self.physics[:]))
            )
        self.matrices.finish()
        self.modulus = _sum_of_series(physics.modulus for physics in self.physics)
        count = self.triangles.count
        self.mean_modulus: Floats = (
            np.zeros(count) if self.modulus is None else mean_value(self.modulus)
        )
        tension = _sum_of_series(physics.tension for physics in self.physics)
        self.tension = Tension(
            self.plate, scheme, np.zeros((count, 3, 0)) if tension is None else tension
        )

        softest = min((physics.softest() for physics in self.physics), default=np.inf)
        thinnest = (
            global_min(self.triangles.comm, self.thickness.mean_factors)
            if self.thickness.means
            else 1.0
        )
        self.norm = choose_norm(
            structure, method.length_scale, self.mean_modulus, thinnest, softest
        )
        self.deflection_weights = self.norm.stiffness / self.norm.length**4 + self.mean_modulus

    def variant(
        self, contact: Contact = FULL_CONTACT, pins: Bools | None = None
    ) -> "Discretization":
        """The same plate with another contact, or with pins. Collective."""
        return Discretization(self.structure, self.method, self.junctions, contact, pins)

    def find(self, kind: type[Kind]) -> Kind | None:
        """The piece of physics of one kind, if the plate has it."""
        return next((physics for physics in self.physics if isinstance(physics, kind)), None)

    def is_current(self) -> bool:
        """Whether the materials and all other values are what they were. Collective."""
        if self.thickness.means:
            samples = Thickness(self.structure, self.scheme).samples
            if global_any(self.triangles.comm, samples != self.thickness.samples):
                return False
        return all(physics.is_current() for physics in self.physics)

    def settles(self) -> bool:
        """Whether any support prescribes anything but zero. Collective."""
        rigid = global_any(self.triangles.comm, self.formulation.prescribed_values() != 0)
        return rigid or any(list(physics.settlements()) for physics in self.physics)

    @property
    def num_dofs(self) -> int:
        """dim U_h: fields, free traces and amplitudes, without the multipliers."""
        each = self.formulation.num_fields - RIGID
        return (
            each * self.triangles.num_global
            + self.dofmap.num_rows
            + self.matrices.unknowns.num_global
        )

    @cached_property
    def junctions(self) -> tuple[Junction, ...]:
        """The junctions of the first mesh, in full contact. Its first use is collective."""
        known = self._inherited_junctions
        return find_junctions(self.structure, self.constraints) if known is None else known

    def needed_functions(self) -> tuple[CornerFunction, ...]:
        """The corner functions that simply supported and guided edges need. Collective."""
        hinged = self.constraints.hard_edges != self.constraints.slope_edges
        if not global_any(self.triangles.comm, hinged):
            return ()
        return corner_functions(self.junctions)

    def obstacle(self, corner: CornerFunction) -> str | None:
        """What keeps a corner function from solving the plate's equation, if anything.

        Collective.
        """
        for index in corner.junction.materials:
            if varying := varying_values(self.structure.materials[index]):
                return "a thickness that varies" if "thickness" in varying else "an E that varies"
        if self.formulation.thick and corner.has_shear():
            return THICK_PLATE
        if (self._points_on_members == corner.junction.point).all(axis=1).any():
            return "a beam, a hinge or an edge without tension that reaches them"
        return None

    @cached_property
    def _points_on_members(self) -> Floats:
        structure = self.structure
        edges = structure.member_edges(
            *(kind for kind in Member.accepted_terms if kind is not Mass)
        )
        for index, mask in structure.unilateral_supports().items():
            if structure.supports[index].dim == EDGES:
                edges |= mask
        ends = self.triangles.corners[:, EDGE_ENDS][edges]
        return gather_points(self.triangles.comm, ends.reshape(-1, 2))

    @cached_property
    def corner_traces(self) -> Floats:
        """The trace unknowns of each fragment of the `enrichment`, (fragments, traces)."""
        return self.formulation.corner_traces(self.enrichment)

    @cached_property
    def corner_projections(self) -> CornerProjections:
        """Each fragment of the `enrichment` as polynomials."""
        return corner_projections(self.enrichment, self.scheme, self.modulus, self.tension)

    def vertex_frames(self, cells: Ints | slice) -> Floats:
        """The directions (columns) in which cells have the gradient at their vertices."""
        return self.constraints.frames[self.triangles.vertices[cells]]

    def restraints(self, also_supported: Bools | bool = False) -> Restraints:
        """What resists rigid motions, if some further cells are supported as by a modulus."""
        bedded = (self.mean_modulus > 0) | also_supported
        essential = restraints_of(self.triangles, self.constraints, bedded, self.scheme.degree)
        return sum((physics.restraints() for physics in self.physics), essential)

    def require_no_mechanism(self, also_supported: Bools | bool = False) -> None:
        """Refuse `restraints` that leave a rigid motion free. Collective."""
        restraints, bedded = (
            self.restraints(also_supported),
            (self.mean_modulus > 0) | also_supported,
        )
        require_no_mechanism(self.triangles, restraints, bedded, self.scheme.degree)
        if self.matrices.has_parts:
            free_motions(self.structure, restraints).require_none()

    def compliances(self, cells: Ints) -> Floats:
        """The inverse of the bending matrix on some cells, for their mean thickness."""
        return np.linalg.inv(self.structure.bending_matrices)[
            self.structure.material_indices[cells]
        ]

    @cached_property
    def uneven_cells(self) -> Bools:
        """The cells whose basis is not orthonormal in the energy: curved and tapered ones."""
        return self.plate.curves.is_curved() | self.thickness.varying

    def energy_rules(self, cells: Ints, degree: int) -> Iterator[tuple[slice, Floats, Floats]]:
        """Chunks of some cells, the basis (n, m, k) at `Thickness.points`, and weights for C⁻¹."""
        points, weights = curved_cell_rule(max(self.scheme.test_degrees))
        for rows in chunks(len(cells), dimension(degree) * len(points), least=8):
            affine, dx = self.plate.curves.quadrature(cells[rows], points, weights)
            dx = 2 * self.triangles.areas[cells[rows], None] * dx
            yield (
                rows,
                orthonormal_at(degree, affine),
                dx / self.thickness.stiffness_factors(cells[rows]),
            )

    def squared_moments(self, cells: Ints, moments: Floats) -> Floats:
        """The squared energy norm of moments (n, 3, k) on some cells."""
        curvatures = self.compliances(cells) @ moments
        energies = 2 * self.triangles.areas[cells] * np.einsum("cai,cai->c", curvatures, moments)
        uneven = np.flatnonzero(self.uneven_cells[cells])
        for rows, table, weights in self.energy_rules(cells[uneven], degree_of(moments.shape[2])):
            mass = transposed(table) * weights[:, None] @ table
            energies[uneven[rows]] = (curvatures[uneven[rows]] @ mass * moments[uneven[rows]]).sum(
                axis=(1, 2)
            )
        return energies

    @cached_property
    def shear_compliances(self) -> Floats:
        """1 / √det S on each cell, or zero in a thin plate."""
        if not self.formulation.thick:
            return np.zeros(self.triangles.count)
        stiffnesses = np.sqrt(np.linalg.det(self.structure.shear_matrices))
        return 1 / (
            stiffnesses[self.structure.material_indices] * self.thickness.mean_shear_factors
        )

    def squared_shears(self, strains: Floats, cells: Ints | None = None) -> Floats:
        """The energy (γ, S γ) of shear strains (..., n, 2, k), on some cells or on all."""
        if not strains.shape[-1]:
            return np.zeros(strains.shape[:-2])
        cells = np.arange(self.triangles.count) if cells is None else cells
        shears = self.structure.shear_matrices[self.structure.material_indices[cells]] @ strains
        energies = 2 * self.triangles.areas[cells] * (shears * strains).sum(axis=(-2, -1))
        uneven = np.flatnonzero(self.uneven_cells[cells])
        for rows, table, weights in self.energy_rules(cells[uneven], degree_of(strains.shape[-1])):
            some, factors = uneven[rows], self.thickness.stiffness_factors
            weights *= factors(cells[some]) * factors(cells[some], shear=True)
            mass = transposed(table) * weights[:, None] @ table
            products = shears[..., some, :, :] @ mass * strains[..., some, :, :]
            energies[..., some] = products.sum(axis=(-2, -1))
        return energies

    def squared_stresses(self, fields: CellFields, cells: Ints) -> Floats:
        """The squared energy norm of the moments and shears of a single case, on some cells."""
        bending = self.squared_moments(cells, fields.moment[cells])
        return bending + self.squared_shears(fields.strain[cells], cells)

    @cached_property
    def deflection_sensitivities(self) -> Floats:
        """For each cell, the energy norm of the moments from a unit error in its deflection."""
        structure, scales = self.structure, 2 * self.triangles.areas
        maps = curvature_maps(inverse(self.triangles.jacobians))
        bending = structure.bending_matrices[structure.material_indices]
        stiffness = scales * np.einsum("cab,cab->c", maps, bending @ maps)
        # On a foundation, the load and the soil's pressure cancel too.
        return (stiffness + scales * self.deflection_weights) / np.sqrt(stiffness)

    def bending_scale(self, work: Floats) -> Floats:
        """The energy norm of the moments if each cell's load had a lever as long as the plate."""
        squares = allreduce(self.triangles.comm, (work[..., :RIGID] ** 2).sum(axis=(-2, -1)))
        return self.triangles.diameter * np.sqrt(squares / self.norm.stiffness)


def _sum_of_series(terms: Iterable[Floats | None]) -> Floats | None:
    if not (given := [series for series in terms if series is not None]):
        return None
    size = max(series.shape[-1] for series in given)
    return reduce(np.add, (resized(series, size) for series in given))
