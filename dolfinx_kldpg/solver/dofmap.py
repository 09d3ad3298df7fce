"""The unknowns of the global system, and where each cell finds its own."""

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS, Triangles
from dolfinx_kldpg.scheme.layout import TraceLayout

#: The blocks of the system, in the order of their codes in `TraceDofMap.blocks`.
BLOCKS = ("deflection_trace", "moment_trace", "equilibrium")


class TraceDofMap:
    """Numbers the traces of a rank's vertices, edges and cells. Creating it is collective.

    The *local dofs* are those of the vertices, then of the edges (ghosts too), then of the cells.
    Only the free ones are rows of the system.

    Args:
        triangles: The cells.
        layout: The order of a cell's unknowns.
        fixed: Which of each cell's unknowns are prescribed, (cells, layout.size).
        private: Which belong to the cell alone, although they lie on a shared edge.

    Attributes:
        cell_dofs: The local dof of each of a cell's unknowns, (cells, layout.size).
        signs: The factor from the local dof to the unknown, (cells, layout.size).
        shared_dofs: `cell_dofs`, with the edge's dof in place of a cell's own.
        indices: The global row of each local dof, or −1 if it is prescribed.
        owned: The local dofs of this rank's rows, in order.
        blocks: The block of each of those.
        ghosts: The local dofs of other ranks' rows.
    """

    def __init__(
        self, triangles: Triangles, layout: TraceLayout, fixed: Bools, private: Bools
    ) -> None:
        self.triangles, self.layout = triangles, layout
        count, width = triangles.count, layout.edge.shape[1]
        each = layout.at_vertices.shape[1]
        self._first_edge = each * triangles.at_vertices.size
        self._first_cell = self._first_edge + width * triangles.at_edges.size

        cell_dofs = np.empty((count, layout.size), dtype=np.int32)
        cell_dofs[:, layout.at_vertices] = each * triangles.vertices[..., None] + np.arange(each)
        cell_dofs[:, layout.edge] = (
            self._first_edge + width * triangles.edges[..., None] + np.arange(width)
        )
        cell_dofs += layout.shifts(triangles.reversed)
        self.signs = layout.signs(triangles.reversed)

        private[:, layout.equilibrium] = True
        free = np.zeros(self._first_cell + np.count_nonzero(private), bool)
        free[cell_dofs[~fixed & ~private]] = True
        self.combine(free, np.logical_or)
        free[self._first_cell :] = True
        self.size = len(free)
        self.shared_dofs: Ints = cell_dofs[:, : layout.num_traces]
        if private[:, : layout.num_traces].any():
            self.shared_dofs = self.shared_dofs.copy()
        cell_dofs[private] = np.arange(self._first_cell, self.size)
        self.cell_dofs: Ints = cell_dofs
        self._cell_counts = private.sum(axis=1)

        mine = free.copy()
        mine[each * triangles.at_vertices.num_owned : self._first_edge] = False
        mine[self._first_edge + width * triangles.at_edges.num_owned : self._first_cell] = False
        self.owned: Ints = np.flatnonzero(mine)
        counts = triangles.comm.allgather(len(self.owned))
        first_row, self.num_rows = sum(counts[: triangles.comm.rank]), sum(counts)
        self.indices: Ints = np.full(self.size, -1)
        self.indices[self.owned] = first_row + np.arange(len(self.owned))
        self.broadcast(self.indices)
        self.ghosts: Ints = np.flatnonzero(free & ~mine)

        kinds = np.zeros(self.size, dtype=np.int8)
        on_vertices, on_edges = self.split(kinds)
        on_vertices[:] = layout.at_vertices[0] >= layout.num_deflection
        on_edges[:] = layout.edge[0] >= layout.num_deflection
        kinds[self._first_cell :] = 1
        kinds[cell_dofs[:, layout.equilibrium]] = 2
        self.blocks: Ints = kinds[self.owned]

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views (vertices, n, ...) and (edges, n, ...) of an array (..., local dofs)."""
        by_dof, cases = values.T, values.shape[:-1]
        on_edges = by_dof[self._first_edge : self._first_cell]
        return (
            by_dof[: self._first_edge].reshape(-1, self.layout.at_vertices.shape[1], *cases),
            on_edges.reshape(-1, self.layout.edge.shape[1], *cases),
        )

    def combine(self, values: np.ndarray, op: np.ufunc = np.add) -> np.ndarray:
        """Reduce an array over the local dofs across the ranks, in place."""
        on_vertices, on_edges = self.split(values)
        self.triangles.at_vertices.combine(on_vertices, op)
        self.triangles.at_edges.combine(on_edges, op)
        return values

    def broadcast(self, values: np.ndarray) -> np.ndarray:
        """Give the ghosts in an array over the local dofs their owners' values, in place."""
        on_vertices, on_edges = self.split(values)
        self.triangles.at_vertices.broadcast(on_vertices)
        self.triangles.at_edges.broadcast(on_edges)
        return values

    def between_ranks(self) -> Bools:
        """The local dofs that this rank and another both use or own. Collective."""
        used = np.zeros(self.size, np.int32)
        used[self.cell_dofs] = used[self.owned] = 1
        return (used > 0) & (self.combine(used.copy()) > 1)

    def gather(self, values: Floats, cells: slice | Ints = slice(None)) -> Floats:
        """The unknowns (..., cells, layout.size) of cells, from an array (..., local dofs)."""
        unknowns = values.take(self.cell_dofs[cells], axis=-1)
        unknowns *= self.signs[cells]
        return unknowns

    def scatter(self, unknowns: Floats) -> Floats:
        """The transpose of `gather`, summed over all ranks."""
        sums = np.zeros((*unknowns.shape[:-2], self.size))
        self.add_to(sums, unknowns)
        return self.combine(sums)

    def add_to(self, sums: Floats, unknowns: Floats, cells: slice | Ints = slice(None)) -> None:
        """Add the transpose of `gather` to this rank's sums (..., local dofs)."""
        dofs, signs = self.cell_dofs[cells].astype(np.intp).ravel(), self.signs[cells]
        for case in np.ndindex(sums.shape[:-1]):
            np.add.at(sums[case], dofs, (unknowns[case] * signs).ravel())

    def row_lengths(self, upper: bool) -> tuple[Ints, Ints]:
        """The entries of each owned row in the rank's own columns and in the others'.

        Args:
            upper: Whether to count the upper triangle only.
        """
        triangles, rank = self.triangles, self.triangles.comm.rank
        vertices, edges = triangles.at_vertices, triangles.at_edges
        # A node is a vertex, an edge or a cell. All rows of a node have the same neighbours.
        widths = [
            np.full(vertices.size, self.layout.at_vertices.shape[1]),
            np.full(edges.size, self.layout.edge.shape[1]),
            self._cell_counts,
        ]
        node_of_dof = np.repeat(np.arange(sum(map(len, widths))), np.concatenate(widths))
        num_nodes, free = vertices.size + edges.size + triangles.count, self.indices >= 0
        sizes = np.bincount(node_of_dof[free], minlength=num_nodes).astype(np.int32)
        last_rows = np.zeros(num_nodes, dtype=np.int64)
        np.maximum.at(last_rows, node_of_dof, self.indices)
        owners = np.concatenate([vertices.owners, edges.owners, np.full(triangles.count, rank)])
        cells = vertices.size + edges.size + np.arange(triangles.count)
        nodes = np.column_stack([triangles.vertices, vertices.size + triangles.edges, cells])

        # Counted in halves: two nodes of one interior edge meet in two cells.
        halves = np.full((triangles.count, 7, 7), 2, dtype=np.int8)
        for side, ends in enumerate(EDGE_ENDS):
            trio = np.append(ends, 3 + side)
            halves[:, trio[:, None], trio] = 1 + triangles.on_boundary[:, side, None, None]
        halves[:, np.arange(7), np.arange(7)] = 0
        if upper:
            halves *= last_rows[nodes][:, None, :] > last_rows[nodes][:, :, None]
        counts = np.zeros((num_nodes, 2), dtype=np.int64)
        entries = halves * sizes[nodes][:, None, :]
        near = entries * (owners[nodes][:, None, :] == owners[nodes][:, :, None])
        counts[:, 0] = np.bincount(nodes.ravel(), near.sum(axis=2).ravel(), num_nodes)
        counts[:, 1] = np.bincount(nodes.ravel(), (entries - near).sum(axis=2).ravel(), num_nodes)
        vertices.combine(counts[: vertices.size])
        edges.combine(counts[vertices.size : vertices.size + edges.size])

        node = node_of_dof[self.owned]
        within = last_rows[node] + 1 - self.indices[self.owned] if upper else sizes[node]
        return counts[node, 0] // 2 + within, counts[node, 1] // 2
