"""The order of the trace unknowns on a cell, and how they depend on its shape."""

from functools import cache

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints
from dolfinx_kldpg.geometry.vectors import cross
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.scheme.polynomials import CHORDS, NORMALS


class TraceLayout:
    """Positions among a cell's trace unknowns: û, then q̂, then three multipliers.

    The unknowns are the dofs of `elements`, but with each edge directed along its chord in the
    cell. Each attribute of shape (3, n) has a row for each vertex or edge. A `thick` plate has all
    those of a thin one, and three kinds more, which only shear strains feel.

    Attributes:
        vertex: w and the two components of its gradient, (3, 3).
        slope: Bubbles of the normal slope, (3, p).
        deflection: Bubbles of the deflection, (3, p − 1).
        strain: If thick, the shear strain along the edge times |dx/ds|, (3, max(3, p + 2)).
        shear: V, (3, p + 1).
        bending: M_nn, (3, p + 1).
        twist: m at both ends, (3, 2).
        twist_bubbles: If thick, those of the twisting moment M_nt, (3, p − 1).
        twist_shift: If thick, M_nt − m, which the edges at a vertex have in common, (3, 1).
        equilibrium: The multipliers of the cell's equilibrium, (3,).
        at_vertices: All unknowns of each vertex, (3, n).
        edge: All unknowns of each edge, (3, n).
        of_thin_plate: The traces that a thin plate has too.
        element_order: The position of each dof of the elements of û and q̂, in their order.
        num_deflection: How many unknowns û has.
        num_traces: How many û and q̂ have.
    """

    def __init__(self, degree: int, thick: bool = False) -> None:
        self.degree = p = degree
        bubbles = max(p - 1, 0)
        widths = [3, p, bubbles, thick * (bubbles + 3), p + 1, p + 1, 2, thick * bubbles, thick, 1]
        blocks = np.split(np.arange(3 * sum(widths)), 3 * np.cumsum(widths)[:-1])
        rows = [block.reshape(3, -1) for block in blocks]
        self.vertex, self.slope, self.deflection, self.strain = rows[:4]
        self.shear, self.bending, self.twist, self.twist_bubbles, self.twist_shift = rows[4:9]
        self.equilibrium: Ints = blocks[9]
        self.at_vertices: Ints = np.hstack([self.vertex, self.twist_shift])
        self.edge: Ints = np.concatenate(rows[1:8], axis=1)
        self.num_deflection = int(self.shear[0, 0])
        self.num_traces = int(self.equilibrium[0])
        self.size = self.num_traces + 3
        self.of_thin_plate: Ints = np.concatenate(blocks[:3] + blocks[4:7])
        self.element_order: Ints = np.append(self.vertex.T, self.of_thin_plate[9:])
        # On the reference triangle the slope across an edge takes a share of the slope along it,
        # which at degree 0 has a bubble that the normal slope lacks.
        self.num_reference = self.num_deflection + (3 if p == 0 else 0)
        self.reference_slope: Ints = self.slope if p else 9 + np.arange(3)[:, None]

    def signs(self, reversed_edges: Bools) -> Floats:
        """Factors (cells, size) from the dofs of directed edges to a cell's unknowns.

        The two values of m change places instead: see `shifts`.
        """
        signs = np.ones((len(reversed_edges), self.size), dtype=np.int8)
        flipped = reversed_edges[:, :, None]
        for block, first_odd in (
            (self.slope, 0),
            (self.deflection, 1),
            (self.strain, 0),
            (self.shear, 0),
            (self.bending, 1),
            (self.twist_bubbles, 1),
        ):
            signs[:, block[:, first_odd::2]] = np.where(flipped, -1, 1)
        return signs  # type: ignore[return-value]

    def shifts(self, reversed_edges: Bools) -> Ints:
        """How far each unknown (cells, size) lies from its place among the dofs of its edge."""
        shifts = np.zeros((len(reversed_edges), self.size), dtype=np.int8)
        shifts[:, self.twist] = reversed_edges[..., None] * np.array([1, -1], dtype=np.int8)
        return shifts

    def to_reference(self, jacobians: Floats, frames: Floats) -> Floats:
        """The matrices (cells, num_reference, num_deflection) that pull û back.

        Args:
            jacobians: (cells, 2, 2).
            frames: At each vertex, the directions (columns) in which its gradient is given,
                (cells, 3, 2, 2).
        """
        matrix = np.zeros((len(jacobians), self.num_reference, self.num_deflection))
        value, gradient = self.vertex[:, 0], self.vertex[:, 1:]
        pulled = jacobians.transpose(0, 2, 1)[:, None] @ frames
        matrix[:, value, value] = 1
        matrix[:, gradient[:, :, None], gradient[:, None, :]] = pulled
        matrix[:, self.deflection, self.deflection] = 1
        along, across, _ = split_normals(jacobians)
        matrix[:, self.slope, self.slope] = across[..., None]
        matrix[:, self.slope[:, 1:], self.deflection] = along[..., None]
        for edge, (start, end) in enumerate(EDGE_ENDS):
            # The first bubble in the derivative of the Hermite cubic.
            row, share = self.reference_slope[edge, 0], np.sqrt(3) * along[:, edge]
            matrix[:, row, value[start]] = 2 * share
            matrix[:, row, value[end]] = -2 * share
            for vertex in (start, end):
                matrix[:, row, gradient[vertex]] = share[:, None] * (
                    CHORDS[edge] @ pulled[:, vertex]
                )
        return matrix

    def moment_weights(self, jacobians: Floats) -> tuple[Floats, Floats]:
        """Factors that turn `Reference.moment_pairing` and `.skew_pairing` into ⟨q̂, z⟩.

        Returns:
            One for each unknown of q̂, (cells, n), and one for each of M_nn, (cells, 3 (p + 1)).
        """
        along, across, squares = split_normals(jacobians)
        orientations = np.sign(cross(jacobians[..., 0], jacobians[..., 1]))[:, None] * [1, -1, 1]
        bending = -orientations / (squares * across)
        count = self.degree + 1
        blocks = [(orientations, count), (bending, count), (orientations / squares, 2)]
        weights = np.concatenate([np.repeat(block, n, axis=1) for block, n in blocks], axis=1)
        return weights, np.repeat(-bending * along, count, axis=1)


@cache
def trace_layout(degree: int, thick: bool = False) -> TraceLayout:
    """The layout at a degree."""
    return TraceLayout(degree, thick)


def split_normals(jacobians: Floats) -> tuple[Floats, Floats, Floats]:
    """Write the image of each reference normal as a·chord + b·(chord rotated clockwise).

    Returns:
        a, b and the chord's squared length, each (cells, 3).
    """
    chords = (jacobians @ CHORDS.T).transpose(0, 2, 1)
    images = (jacobians @ NORMALS.T).transpose(0, 2, 1)
    squares = chords[..., 0] ** 2 + chords[..., 1] ** 2
    along = images[..., 0] * chords[..., 0] + images[..., 1] * chords[..., 1]
    return along / squares, cross(images, chords) / squares, squares
