"""What the solver needs of a plate theory: `kirchhoff` or `mindlin`."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints
from dolfinx_kldpg.model.parts import Part
from dolfinx_kldpg.scheme.degrees import Scheme, dimension
from dolfinx_kldpg.solver.constraints.essential import Constraints
from dolfinx_kldpg.solver.corners.enrichment import Enrichment
from dolfinx_kldpg.solver.dofmap import TraceDofMap
from dolfinx_kldpg.solver.forces.interface import CellForce
from dolfinx_kldpg.solver.forces.points_and_lines import EdgeSeries
from dolfinx_kldpg.solver.kernels.interface import CellKernel
from dolfinx_kldpg.solver.structure import Structure

if TYPE_CHECKING:
    from dolfinx_kldpg.solver.discretization import Discretization
    from dolfinx_kldpg.solver.kirchhoff.kernels.from_forms import ExtraTerm


class EdgeBasis(NamedTuple):
    """The edges of n cells at m parameters, and the basis of û there.

    Attributes:
        affine: The points, in affine coordinates, (n, 3, m, 2).
        derivatives: dx/ds, (n, 3, m, 2).
        values: û, (n, 3, m, dofs).
        rates: The rotation θ·dx/ds, likewise. In a thin plate it is dû/ds.
        slopes: θ·n, along the normal to the right of each edge, likewise.
    """

    affine: Floats
    derivatives: Floats
    values: Floats
    rates: Floats
    slopes: Floats


class Formulation(ABC):
    """A theory on one structure: its traces, their essential conditions, kernels and edge forces.

    Only a formulation knows what each trace unknown of a cell means. To all else they are those of
    the displacement, then those of the forces, and last three multipliers. Creating it is
    collective.

    Attributes:
        thick: Whether the plate deforms in shear.
        constraints: Where supports prescribe the deflection and the slope.
        dofmap: The numbering of the traces.
        num_fields: The unknowns of the fields on each cell.
        strain_size: The terms of each component of its shear strain γ, if it has one.
        num_tests: The test functions that a load works on. The polynomials z come first.
        vertex_deflections: The places of w at a cell's vertices among its traces, (3,).
        vertex_slopes: Those of the slope there, in `Constraints.frames`, (3, 2).
        edge_slopes: Those of the bubbles of the slope across each edge, (3, n).
    """

    thick: ClassVar[bool] = False
    constraints: Constraints
    dofmap: TraceDofMap
    num_fields: int
    strain_size: int = 0
    vertex_deflections: Ints
    vertex_slopes: Ints
    edge_slopes: Ints

    def __init__(self, structure: Structure, scheme: Scheme) -> None:
        self.structure, self.scheme, self.plate = structure, scheme, structure.plate
        self.num_tests = dimension(scheme.test_degrees[0])

    def require_bounded(self, part: Part) -> None:  # noqa: B027
        """Refuse a support, a mass or a load under which the deflection would be infinite."""

    def work(self, force: CellForce) -> Floats:
        """The work (r, n, tests) of a force on all test functions."""
        return force.work(self.plate, self.scheme, self.scheme.test_degrees[0])

    def refinement_limits(self, discretization: "Discretization") -> tuple[Floats, float]:
        """The bisections of each cell that gain little, and the least edge to cut. Collective."""
        return np.zeros(self.plate.triangles.count), 0.0

    @abstractmethod
    def prescribed_values(self) -> Floats:
        """The local dofs that the supports prescribe now, and zero elsewhere. Collective."""

    @abstractmethod
    def kernels(
        self,
        discretization: "Discretization",
        from_forms: bool = False,
        extra_term: "ExtraTerm | None" = None,
    ) -> list[CellKernel]:
        """The kernels of this rank's cells, by default or from the UFL forms. Collective."""

    @abstractmethod
    def edge_forces(self, traces: Floats) -> tuple[EdgeSeries, ...]:
        """The forces and the moments on every edge of every cell, from (cases, local dofs)."""

    @abstractmethod
    def edge_basis(self, cells: Ints, s: Floats, rigid: bool = True) -> EdgeBasis:
        """Tabulate û on all edges of some cells: unless `rigid`, only its polynomial part."""

    @abstractmethod
    def corner_traces(self, enrichment: Enrichment) -> Floats:
        """The trace unknowns of each fragment of the corner functions, (fragments, traces)."""

    @abstractmethod
    def missed_edge_forces(
        self, enrichment: Enrichment, traces: Floats, fragments: Ints, sides: Ints, s: Floats
    ) -> Floats:
        """What the `corner_traces` miss of the force and the moment at n points: (2, n)."""

    @abstractmethod
    def trace_dofs(self, traces: Floats, forces: bool) -> tuple[Element, Floats]:
        """The element of û or of the force traces, and its dofs on each owned cell."""

    def settled_vertices(self, deflections: Floats) -> Floats:
        """The local dofs that have these deflections (cells, 3), and are zero otherwise.

        Collective.
        """
        traces = np.zeros(self.dofmap.size)
        traces[self.dofmap.cell_dofs[:, self.vertex_deflections]] = deflections
        return self.dofmap.combine(traces, np.maximum)
