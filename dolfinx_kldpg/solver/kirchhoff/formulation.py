"""The Kirchhoff–Love theory, with the traces of `scheme.layout`."""

from xml.etree.ElementTree import Element

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints
from dolfinx_kldpg.linalg import apply
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS, Triangles
from dolfinx_kldpg.scheme.degrees import Scheme, dimension
from dolfinx_kldpg.scheme.elements import deflection_trace_element, moment_trace_element
from dolfinx_kldpg.scheme.layout import trace_layout
from dolfinx_kldpg.solver.constraints.essential import Constraints
from dolfinx_kldpg.solver.corners.enrichment import Enrichment
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.dofmap import TraceDofMap
from dolfinx_kldpg.solver.forces.points_and_lines import EdgeForces, EdgeMoments, EdgeSeries
from dolfinx_kldpg.solver.formulation import EdgeBasis, Formulation
from dolfinx_kldpg.solver.kernels.interface import CellKernel
from dolfinx_kldpg.solver.kirchhoff.corner_traces import corner_traces, missed_line_forces
from dolfinx_kldpg.solver.kirchhoff.kernels.from_forms import ExtraTerm
from dolfinx_kldpg.solver.kirchhoff.kernels.selection import default_kernels, form_kernels
from dolfinx_kldpg.solver.kirchhoff.prescribed import prescribed_values
from dolfinx_kldpg.solver.kirchhoff.traces import edge_basis
from dolfinx_kldpg.solver.structure import Structure


class Kirchhoff(Formulation):
    """û has the deflection and its slope. q̂ has the effective shear V, M_nn and corner forces."""

    def __init__(self, structure: Structure, scheme: Scheme) -> None:
        super().__init__(structure, scheme)
        self.layout = layout = trace_layout(scheme.degree, self.thick)
        self.constraints = Constraints(structure, self.thick)
        self.dofmap = TraceDofMap(self.plate.triangles, layout, *self._classify())
        self.num_fields = (6 if scheme.gradient else 4) * dimension(scheme.degree)
        self.vertex_deflections, self.vertex_slopes = layout.vertex[:, 0], layout.vertex[:, 1:]
        self.edge_slopes = layout.slope

    def prescribed_values(self) -> Floats:
        return prescribed_values(self.structure, self.constraints, self.dofmap)

    def kernels(
        self,
        discretization: Discretization,
        from_forms: bool = False,
        extra_term: ExtraTerm | None = None,
    ) -> list[CellKernel]:
        return (
            form_kernels(discretization, extra_term)
            if from_forms
            else default_kernels(discretization)
        )

    def edge_forces(self, traces: Floats) -> tuple[EdgeSeries, ...]:
        triangles, layout, dofmap = self.plate.triangles, self.layout, self.dofmap
        signs, squares = triangles.orientations[..., None], triangles.lengths[..., None] ** 2
        edges = np.divmod(np.arange(3 * triangles.count, dtype=np.int32), 3)

        def along_edges(places: Ints, scales: Floats) -> Floats:
            dofs = dofmap.cell_dofs[:, places].reshape(-1, places.shape[1])
            values = traces.take(dofs, axis=1)
            values *= (dofmap.signs[:, places] * scales).reshape(dofs.shape)
            return values

        scales = np.dstack([signs.repeat(layout.degree + 1, axis=2), signs / squares * [1, -1]])
        forces = along_edges(np.hstack([layout.shear, layout.twist]), scales)
        moments = along_edges(layout.bending, 1 / squares)
        return EdgeForces(edges[0], forces, edges[1]), EdgeMoments(edges[0], moments, edges[1])

    def edge_basis(self, cells: Ints, s: Floats, rigid: bool = True) -> EdgeBasis:
        return edge_basis(self.plate, self.constraints, self.layout, cells, s, rigid)

    def corner_traces(self, enrichment: Enrichment) -> Floats:
        frames = self.constraints.frames[self.plate.triangles.vertices[enrichment.cells]]
        return corner_traces(enrichment, self.scheme.degree, frames)

    def missed_edge_forces(
        self, enrichment: Enrichment, traces: Floats, fragments: Ints, sides: Ints, s: Floats
    ) -> Floats:
        missed = missed_line_forces(enrichment, traces, self.scheme.degree, fragments, sides, s)
        missed[0] *= self.plate.triangles.orientations[enrichment.cells[fragments], sides]
        return missed

    def trace_dofs(self, traces: Floats, forces: bool) -> tuple[Element, Floats]:
        dofmap, layout, order = self.dofmap, self.layout, self.layout.element_order
        if forces:
            dofs = dofmap.shared_dofs[:, order[order >= layout.num_deflection]]
            return moment_trace_element(layout.degree), traces[dofs]
        values = traces.copy()
        gradients = dofmap.split(values)[0][:, 1:3]
        gradients[:] = apply(self.constraints.frames, gradients)
        dofs = dofmap.cell_dofs[:, order[order < layout.num_deflection]]
        return deflection_trace_element(layout.degree), values[dofs]

    def _classify(self) -> tuple[Bools, Bools]:
        """Which of a cell's unknowns are prescribed, and which are the cell's own.

        A force trace is free where it is shared or its displacement is constrained. Over an
        interior support it jumps by the reaction, so the cell on one side has a dof of its own.
        """
        triangles, layout, constraints = self.plate.triangles, self.layout, self.constraints
        outer = triangles.on_boundary[..., None]
        fixes_w, fixes_slope = (
            constraints.deflection_edges[..., None],
            constraints.slope_edges[..., None],
        )
        fixed = np.zeros((triangles.count, layout.size), bool)
        fixed[:, layout.vertex] = constraints.constrained[triangles.vertices]
        fixed[:, layout.deflection] = fixes_w
        fixed[:, layout.slope] = fixes_slope
        fixed[:, layout.shear] = outer & ~fixes_w
        fixed[:, layout.bending] = (outer & ~fixes_slope) | constraints.hinge_edges[..., None]

        # Only differences of m count, so each vertex pins it on one edge. On a boundary that is
        # free to deflect it pins both outer edges instead, which says "no corner force".
        gauge = gauge_ends(triangles)
        supported = constraints.constrained[triangles.vertices[:, EDGE_ENDS], 0]
        fixed[:, layout.twist] = gauge | (outer & ~supported)

        second_side = second_sides(triangles)
        private = np.zeros_like(fixed)
        private[:, layout.shear] = second_side & fixes_w
        private[:, layout.bending] = second_side & fixes_slope
        private[:, layout.twist] = second_side & gauge & supported
        return fixed, private


def gauge_ends(triangles: Triangles) -> Bools:
    """The ends (cells, 3, 2) of one edge at each vertex: an outer one, if any. Collective."""
    ends, outer = triangles.vertices[:, EDGE_ENDS], triangles.on_boundary[..., None]
    edge_numbers = triangles.at_edges.global_indices[triangles.edges][..., None]
    order = np.broadcast_to(edge_numbers - outer * triangles.at_edges.num_global, ends.shape)
    first = triangles.at_vertices.reduce(ends, order, np.minimum, np.iinfo(np.int64).max)
    return order == first[ends]


def second_sides(triangles: Triangles) -> Bools:
    """One of the two sides of each interior edge, (cells, 3, 1)."""
    second = (triangles.orientations < 0) != triangles.reversed
    return (second & ~triangles.on_boundary)[..., None]
