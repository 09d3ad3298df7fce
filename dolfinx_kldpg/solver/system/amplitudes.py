"""The amplitudes of corner functions and of elastic parts: their rows and columns of the system."""

import numpy as np
from scipy.sparse import csc_array

from dolfinx_kldpg.arrays import Floats, Ints, chunks, expand_ranges
from dolfinx_kldpg.linalg import row_dots
from dolfinx_kldpg.scheme.reference import RIGID
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.kernels.interface import CellKernel, CellState


class AmplitudeCoupling:
    """The amplitudes that act on one kernel's cells. No method communicates.

    A unit amplitude adds to the traces that the kernel sees and to the work of the loads, and may
    *pull* on a cell's deflection. All else follows from applying the kernel to those. A *pair* is
    one amplitude on one cell.

    Attributes:
        cells: The cell of each pair.
        indices: The position of its amplitude.
    """

    def __init__(self, discretization: Discretization, kernel: CellKernel) -> None:
        matrices, enrichment = discretization.matrices, discretization.enrichment
        self._kernel, self._count = kernel, matrices.count
        self._num_corners = len(enrichment.functions)
        self._first_force = discretization.dofmap.layout.num_deflection
        entries = {}
        for name in ("offsets", "work", "pull"):
            matrix = matrices.matrix(name).tocoo()
            cells, places = np.divmod(matrix.row.astype(np.int64), matrices.widths[name])
            mine = np.isin(cells, kernel.cells)
            entries[name] = (
                (cells * self._count + matrix.col)[mine],
                places[mine],
                matrix.data[mine],
            )
        corners = enrichment.fragments_on(kernel.cells)[1]
        of_corners = enrichment.cells[corners].astype(np.int64) * self._count
        of_corners += enrichment.indices[corners]
        pairs = np.unique(np.concatenate([of_corners, *(keys for keys, _, _ in entries.values())]))
        tables = {name: np.zeros((len(pairs), matrices.widths[name])) for name in entries}
        for name, (keys, places, values) in entries.items():
            tables[name][pairs.searchsorted(keys), places] = values
        if len(corners):  # The kernel sees the solution less its corner functions.
            rows = pairs.searchsorted(of_corners)
            tables["offsets"][rows] = -discretization.corner_traces[corners]
            work = discretization.corner_projections.work[corners]
            tables["work"][rows, : work.shape[1]] = work

        self.cells, self.indices = np.divmod(pairs, self._count)
        self._rows = kernel.cells.searchsorted(self.cells)
        self._tables = tables["offsets"], tables["work"]
        self._pull_table = kernel.on_deflection(self._rows, tables["pull"])

    def condense(self) -> tuple[Floats, tuple[Ints, Ints, Floats]]:
        """The condensed entries. Call it first, once the kernel has its factors.

        Returns:
            Those between each pair and its cell's traces, (pairs, traces), and those between two
            amplitudes as rows, columns and values.
        """
        kernel, (offsets, work), pull = self._kernel, self._tables, self._pull_table
        work = work.copy()  # The whole system may ask again.
        columns, by_traces, by_work, eliminated = map(np.empty_like, (offsets, offsets, work, pull))
        # The pairs of one cell take turns, as load cases. Several at a time bound the memory.
        turns = np.arange(len(self._rows)) - self._rows.searchsorted(self._rows)
        for some in chunks(turns.max() + 1, len(kernel.cells) * offsets.shape[1]):
            pairs = np.flatnonzero((some.start <= turns) & (turns < some.stop))
            at, shape = (
                (turns[pairs] - some.start, self._rows[pairs]),
                (turns[pairs].max() + 1 - some.start, len(kernel.cells)),
            )
            interior, traces, loads = (
                np.zeros((*shape, a.shape[1])) for a in (pull, offsets, work)
            )
            traces[at] = offsets[pairs]
            if (self.indices[pairs] < self._num_corners).any():
                # Quadrature leaves their forces slightly out of equilibrium, which is no load.
                forces = traces * (np.arange(traces.shape[2]) >= self._first_force)
                state = kernel.evaluate(interior, forces, loads)
                work[pairs, :RIGID] -= state.trace_gradient[at][:, -RIGID:]
            loads[at] = work[pairs]
            state = kernel.evaluate(interior, traces, loads)
            state.interior_gradient[at] += pull[pairs]
            columns[pairs], eliminated[pairs] = (a[at] for a in kernel.eliminate(state))
            by_traces[pairs], by_work[pairs] = state.trace_gradient[at], state.work_gradient[at]
        self._offsets, self._work, self._pull, self._eliminated = map(
            self._sparse, (offsets, work, pull, eliminated)
        )

        first, second = expand_ranges(
            self._rows.searchsorted(self._rows), self._rows.searchsorted(self._rows, "right")
        )
        values = row_dots(offsets[first], by_traces[second]) + row_dots(
            work[first], by_work[second]
        )
        values -= row_dots(eliminated[first], eliminated[second])
        return columns, (self.indices[first], self.indices[second], values)

    def evaluate(
        self, amplitudes: Floats, interior: Floats, traces: Floats, work: Floats
    ) -> tuple[CellState, Floats]:
        """The kernel's state with the amplitudes, and the gradient by those of their pull."""
        traces = self.seen_traces(amplitudes, traces)
        state = self._kernel.evaluate(
            interior, traces, work + _spread(self._work, amplitudes, work)
        )
        state.interior_gradient[:] += _spread(self._pull, amplitudes, interior)
        return state, _collect(self._pull, interior)

    def seen_traces(self, amplitudes: Floats, traces: Floats) -> Floats:
        """The traces that the kernel sees, given those of the whole solution."""
        return traces + _spread(self._offsets, amplitudes, traces)

    def eliminate(self, state: CellState, eliminated: Floats) -> Floats:
        """These cells' share of the condensed gradient by this rank's amplitudes."""
        direct = _collect(self._offsets, state.trace_gradient)
        direct += _collect(self._work, state.work_gradient)
        return direct - _collect(self._eliminated, eliminated)

    def substitute(self, amplitude_step: Floats, eliminated: Floats) -> None:
        """Add a step of the amplitudes to what the kernel's `substitute` takes."""
        eliminated += _spread(self._eliminated, amplitude_step, eliminated)

    def _sparse(self, table: Floats) -> csc_array:
        """From a row for each pair to a map from the amplitudes to the kernel's cells in turn."""
        (pairs, places), width = np.nonzero(table), table.shape[1]
        at = self._rows[pairs] * width + places, self.indices[pairs]
        shape = len(self._kernel.cells) * width, self._count
        return csc_array((table[pairs, places], at), shape=shape)


def _spread(matrix: csc_array, amplitudes: Floats, like: Floats) -> Floats:
    return (matrix @ amplitudes.T).T.reshape(like.shape)


def _collect(matrix: csc_array, on_cells: Floats) -> Floats:
    return (matrix.T @ on_cells.reshape(len(on_cells), -1).T).T
