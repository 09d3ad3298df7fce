"""The Reissner–Mindlin theory, with the thick traces of `scheme.layout`."""

from dataclasses import replace

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints, chunks
from dolfinx_kldpg.linalg import apply
from dolfinx_kldpg.mesh.plate import POINTS
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.model.loads import Load
from dolfinx_kldpg.model.members import Member
from dolfinx_kldpg.model.parts import BeamBending, BeamTorsion, Part
from dolfinx_kldpg.parallel.reductions import global_any, global_max
from dolfinx_kldpg.scheme.degrees import Scheme, dimension
from dolfinx_kldpg.scheme.elements import Element
from dolfinx_kldpg.scheme.mindlin.degrees import (
    layer_width,
    strain_degree,
    strain_modes,
    twist_count,
)
from dolfinx_kldpg.scheme.mindlin.elements import strain_trace_element, twist_trace_element
from dolfinx_kldpg.scheme.spaces import mixed_element
from dolfinx_kldpg.solver.corners.enrichment import Enrichment
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.interface import CellForce
from dolfinx_kldpg.solver.forces.points_and_lines import EdgeSeries, EdgeTwists, at_ends_of_edges
from dolfinx_kldpg.solver.formulation import EdgeBasis
from dolfinx_kldpg.solver.kernels.interface import CellKernel
from dolfinx_kldpg.solver.kirchhoff.corner_traces import edge_values
from dolfinx_kldpg.solver.kirchhoff.formulation import Kirchhoff, gauge_ends, second_sides
from dolfinx_kldpg.solver.kirchhoff.kernels.from_forms import ExtraTerm
from dolfinx_kldpg.solver.kirchhoff.kernels.selection import default_kernels, form_kernels
from dolfinx_kldpg.solver.mindlin.corner_traces import sheared_corner_traces
from dolfinx_kldpg.solver.mindlin.curved import CurvedShearKernel, ThinShearKernel
from dolfinx_kldpg.solver.mindlin.element_dofs import shear_dofs
from dolfinx_kldpg.solver.mindlin.from_forms import AssembledShearForms, ShearFormKernel
from dolfinx_kldpg.solver.mindlin.layers import layers_of
from dolfinx_kldpg.solver.mindlin.reference import ShearKernel
from dolfinx_kldpg.solver.mindlin.traces import ShearTraces
from dolfinx_kldpg.solver.mindlin.work import shear_work
from dolfinx_kldpg.solver.structure import Structure

#: On a cell far below the thickness, bending outweighs shear by (ℓ / δ)². From the first ℓ / δ on,
#: its normal equations leave few digits of the shear, and soon after the second so do the plate's.
_TINY, _SMALLEST = 3e3, 5e5

#: Along a free edge, errors fall at their full order only once δ is below this share of ℓ. Before,
#: each halving of δ takes about one bisection more. A step allows for the second many of those.
_RESOLVED, _MOST_DELAY = 0.12, 2.0


class Mindlin(Kirchhoff):
    """The traces of a thin plate, and the shear strain and the twisting moment along each edge.

    Raises:
        ValueError: If a material has no shear stiffness, or a support acts at a point.
    """

    thick = True

    def __init__(self, structure: Structure, scheme: Scheme) -> None:
        for material in structure.uniform_materials:
            if lacking := material._lacks_shear:
                raise ValueError(
                    f"theory='mindlin' needs the shear stiffness of {material!r}. "
                    f"Give it {lacking}."
                )
        for support in structure.supports:
            self.require_bounded(support)
        super().__init__(structure, scheme)
        self.shear_traces = ShearTraces(self)
        self.strain_size = dimension(strain_degree(scheme.degree))
        self.num_fields += 2 * self.strain_size
        self.num_tests += 2 * self.strain_size + 3 * twist_count(scheme.degree)

    def require_bounded(self, part: Part) -> None:
        if part.dim != POINTS:
            return
        if isinstance(part, Load | Member):
            cure = "Spread it over its real area, with a PatchLoad, or an AreaMass for a mass"
        else:
            cure = "Give it its real size, with a Column"
        name = type(part).__name__.removeprefix("Moving")
        raise ValueError(
            f"theory='mindlin' cannot take a {name}: under a force at a point, a thick plate has "
            f"no finite deflection. {cure}; or use theory='kirchhoff'."
        )

    def work(self, force: CellForce) -> Floats:
        return np.dstack([super().work(force), shear_work(self.plate, self.scheme, force)])

    def kernels(
        self,
        discretization: Discretization,
        from_forms: bool = False,
        extra_term: ExtraTerm | None = None,
    ) -> list[CellKernel]:
        if from_forms:
            return form_kernels(discretization, extra_term, AssembledShearForms, ShearFormKernel)
        layers = layers_of(discretization, np.arange(self.plate.triangles.count))
        tiny = (layers.widths > _TINY * layers.resolved).any(axis=1)
        return default_kernels(
            discretization, (ShearKernel, CurvedShearKernel, ThinShearKernel), tiny
        )

    def refinement_limits(self, discretization: Discretization) -> tuple[Floats, float]:
        triangles = self.plate.triangles
        layers = layers_of(discretization, np.arange(triangles.count))
        layered = triangles.ends_of(triangles.on_boundary & ~self.constraints.hard_edges)
        delays = np.log2((layers.resolved / layers.widths).max(axis=1) / _RESOLVED)
        widest = global_max(triangles.comm, layers.widths)
        shortest = widest / (_SMALLEST * layer_width(self.scheme.degree, np.ones(())))
        return layered.any(axis=1) * delays.clip(0, _MOST_DELAY), float(shortest)

    def edge_forces(self, traces: Floats) -> tuple[EdgeSeries, ...]:
        (forces, moments), layout, props = (
            super().edge_forces(traces),
            self.layout,
            self.constraints.props,
        )
        cells, terms = np.arange(self.plate.triangles.count), twist_count(layout.degree)
        twists = np.empty((len(traces), 3 * len(cells), terms))
        for rows in chunks(len(cells), 3 * terms * layout.size):
            some = self.shear_traces.edge_twists(cells[rows], self.dofmap.gather(traces, rows))
            twists[:, 3 * rows.start : 3 * rows.stop] = some.values
        each = forces, moments, EdgeTwists(forces.cells, twists, forces.sides)
        if not global_any(self.plate.triangles.comm, props):
            return each
        at_vertices = traces[:, self.dofmap.cell_dofs[:, layout.twist_shift[EDGE_ENDS, 0]]]
        return *each, at_ends_of_edges(at_vertices * props, layout.degree)

    def corner_traces(self, enrichment: Enrichment) -> Floats:
        return sheared_corner_traces(self.shear_traces, enrichment)

    def missed_edge_forces(
        self, enrichment: Enrichment, traces: Floats, fragments: Ints, sides: Ints, s: Floats
    ) -> Floats:
        cells, count = enrichment.cells[fragments], self.scheme.degree + 1
        known = self.shear_traces.edge_forces(cells, traces[None, fragments])
        rows = 3 * np.arange(len(cells)) + sides
        forces, moments, twists = known[0].take(rows), known[1].take(rows), known[2].take(rows)
        shear = replace(forces, values=forces.values - twists.as_forces(count).values)
        bending = edge_values(enrichment, fragments, sides, s[:, None]).bending
        at = s[:, None]  # The true shear is zero.
        return np.array(
            [-shear.at(at)[0] / shear.speeds(self.plate, at), bending - moments.at(at)[0]]
        )[..., 0]

    def edge_basis(self, cells: Ints, s: Floats, rigid: bool = True) -> EdgeBasis:
        basis, strains = super().edge_basis(cells, s, rigid), self.shear_traces.strains(cells)
        for table, modes in zip(basis[2:4], strain_modes(self.scheme.degree, s), strict=True):
            table += modes.T @ strains
        return basis

    def trace_dofs(self, traces: Floats, forces: bool) -> tuple[Element, Floats]:
        (thin, values), layout, dofmap = (
            super().trace_dofs(traces, forces),
            self.layout,
            self.dofmap,
        )
        seen = traces[dofmap.shared_dofs] * dofmap.signs[:, : layout.num_traces]
        cells = np.arange(len(seen))
        further = [
            apply(shear_dofs(self, cells[rows])[forces], seen[rows])
            for rows in chunks(len(cells), layout.size**2)
        ]
        element = (twist_trace_element if forces else strain_trace_element)(layout.degree)
        values = np.hstack([values, np.vstack([np.zeros((0, element.dim)), *further])])
        return mixed_element((thin, element)), values

    def _classify(self) -> tuple[Bools, Bools]:
        """M_nt vanishes on the boundary and is shared inside, but where a hard support holds it."""
        triangles, layout, constraints = self.plate.triangles, self.layout, self.constraints
        (fixed, private), hard = super()._classify(), constraints.hard_edges[..., None]
        beams = self.structure.member_edges(BeamBending, BeamTorsion)[..., None]
        fixed[:, layout.deflection] = hard
        fixed[:, layout.strain] = constraints.deflection_edges[..., None] | beams
        fixed[:, layout.strain[:, :1]] = hard | beams
        free = triangles.on_boundary[..., None] & ~hard
        untwisted = triangles.ends_of(free[..., 0])
        # Where the shift of a vertex is an unknown, one m there is redundant, as in a thin plate.
        shifted = ~untwisted & ~constraints.propped
        fixed[:, layout.twist] = free | (gauge_ends(triangles) & shifted[:, EDGE_ENDS])
        fixed[:, layout.twist_bubbles] = free
        fixed[:, layout.twist_shift[:, 0]] = untwisted & ~constraints.propped
        for places in (layout.twist, layout.twist_bubbles):
            private[:, places] = second_sides(triangles) & hard
        return fixed, private
