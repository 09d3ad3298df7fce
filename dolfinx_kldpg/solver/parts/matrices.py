"""The sparse matrices through which parts enter the system.

With e their unknowns, the parts add to the Lagrangian of `kernels.interface`

    ½ |strain · traces + stretch · e + force · e|² + e · pullᵀ w + ½ e · direct · e,

and each cell sees its traces with `offsets` · e added, and its loads with `work` · e. Each rank has
its own cells' share of every matrix, and the products are summed over the ranks that have a row.
"""

from collections import defaultdict

from mpi4py import MPI

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array

from dolfinx_kldpg.arrays import Array, Bools, Floats, Ints
from dolfinx_kldpg.parallel.ghosts import SharedRows
from dolfinx_kldpg.scheme.degrees import dimension
from dolfinx_kldpg.solver.formulation import Formulation
from dolfinx_kldpg.solver.parts.null_spaces import NullBasis

#: The positions in `dofmap.BLOCKS` that the unknowns count among.
DISPLACEMENT, FORCE, MULTIPLIER = range(3)


class PartMatrices:
    """Collects entries, and makes a matrix of them on demand. Only `finish` communicates.

    Each rank numbers its own unknowns and residuals. All must make the same calls to get new ones,
    with keys that tell which are the same.

    ==========  ================================================================================
    Name        Rows and columns
    ==========  ================================================================================
    offsets     Each cell's traces in turn; unknowns
    work        Each cell's test functions in turn; unknowns
    pull        The basis of each cell's auxiliary deflection w in turn; unknowns
    shares      Cells, which share each residual's square among their indicators; residuals
    strain      Residuals; each cell's traces in turn
    stretch     Residuals; unknowns that are displacements
    force       Residuals; unknowns that are forces
    direct      Unknowns; unknowns
    ==========  ================================================================================

    Args:
        formulation: The cells and their unknowns.
        first: The number of corner functions, whose amplitudes come before the parts' unknowns.
            Every rank has those.

    Attributes:
        blocks: The block of each unknown.
        widths: How many rows or columns each cell has.
        unknowns: How the ranks share those, after `finish`,
        residuals: and these.
        has_parts: Whether any rank has an unknown that is not that of a corner function.
    """

    def __init__(self, formulation: Formulation, first: int) -> None:
        triangles = formulation.plate.triangles
        self._comm, self.num_cells, self.num_residuals = triangles.comm, triangles.count, 0
        self._unknown_keys: list[Ints] = [np.arange(first)]
        self._residual_keys: list[Ints] = []
        self.blocks: Ints = np.full(first, DISPLACEMENT)
        traces, xi = formulation.dofmap.layout.size, formulation.scheme.test_degrees[1]
        self.widths = {"offsets": traces, "strain": traces, "shares": 1}
        self.widths |= {"work": formulation.num_tests, "pull": dimension(xi - 2)}
        self._built: dict[tuple, csr_array | csc_array] = {}
        self._entries: dict[str, list[tuple[Array, ...]]] = defaultdict(list)

    @property
    def count(self) -> int:
        """The number of this rank's unknowns."""
        return len(self.blocks)

    def new_unknowns(self, block: int, keys: Ints) -> Ints:
        """Number a further unknown for each of some distinct keys, in their shape."""
        self._unknown_keys.append(keys.ravel())
        self.blocks = np.append(self.blocks, np.full(keys.size, block))
        return np.arange(self.count - keys.size, self.count).reshape(keys.shape)

    def new_residuals(self, keys: Ints) -> Ints:
        """Likewise for residuals."""
        self._residual_keys.append(keys.ravel())
        self.num_residuals += keys.size
        return np.arange(self.num_residuals - keys.size, self.num_residuals).reshape(keys.shape)

    def new_basis(self, block: int, groups: Ints, basis: NullBasis) -> csr_array:
        """Make each vector of a basis an unknown, and return the map from those to its n rows."""
        width = basis.rows.shape[1]
        rows, places = np.nonzero(np.arange(width) < basis.counts[:, None])
        keys, which = np.unique(groups[rows] * width + places, return_inverse=True)
        entries = basis.rows[rows, places], (rows, self.new_unknowns(block, keys)[which])
        return csr_array(entries, shape=(len(groups), self.count))

    def finish(self) -> None:
        """Find what the ranks share. Collective."""
        self.unknowns = _shared(self._comm, self._unknown_keys)
        self.residuals = _shared(self._comm, self._residual_keys)
        self.has_parts = self.unknowns.num_global > len(self._unknown_keys[0])

    def of_cells(self, name: str, cells: Ints, count: int | None = None) -> Ints:
        """The rows or columns (n, count) of the first entries of some cells in one matrix."""
        return cells[:, None].astype(np.int64) * self.widths[name] + np.arange(
            count or self.widths[name]
        )

    def add(
        self, name: str, rows: Ints, columns: Ints, blocks: Floats, basis: csr_array | None = None
    ) -> None:
        """Add blocks (n, r, c) at the first r of rows (n, k), and at columns (n, c).

        With a `basis`, the columns are rows of that.
        """
        triplets = np.broadcast_arrays(rows[:, : blocks.shape[1], None], columns[:, None], blocks)
        rows, columns, values = (array[triplets[2] != 0] for array in triplets)
        if basis is not None:
            mapped = basis[columns].tocoo()
            rows, columns, values = rows[mapped.row], mapped.col, values[mapped.row] * mapped.data
        self._entries[name].append((rows, columns, values))
        self._built.clear()

    def share(self, residuals: Ints, cells: Ints, shares: Floats) -> None:
        """Give each of n cells a share of some residuals (n, r)."""
        self.add("shares", cells[:, None], residuals, shares[:, None, None])

    def matrix(self, name: str) -> csr_array | csc_array:
        """One of the matrices, compressed along the side that has nothing for each cell."""
        of_cells = self.num_cells * self.widths.get(name, 0)
        shape = {
            "shares": (of_cells, self.num_residuals),
            "strain": (self.num_residuals, of_cells),
            "stretch": (self.num_residuals, self.count),
            "force": (self.num_residuals, self.count),
            "direct": (self.count, self.count),
        }.get(name, (of_cells, self.count))
        if (name, shape) in self._built:
            return self._built[name, shape]
        none = np.zeros(0, np.int64)
        entries = zip((none, none, np.zeros(0)), *self._entries[name], strict=True)
        rows, columns, values = map(np.concatenate, entries)
        matrix = coo_array((values, (rows, columns)), shape=shape)
        by_rows = name in ("strain", "stretch", "force")
        return self._built.setdefault((name, shape), matrix.tocsr() if by_rows else matrix.tocsc())

    def cells(self) -> Bools:
        """The cells that the unknowns act on."""
        mask = np.zeros(self.num_cells, bool)
        for name in ("offsets", "work"):
            mask[self.matrix(name).indices // self.widths[name]] = True
        return mask

    def on_cells(self, name: str, unknowns: Floats) -> Floats:
        """What values of the unknowns add to each cell's traces or work, (cells, width)."""
        return (self.matrix(name) @ unknowns).reshape(self.num_cells, self.widths[name])


def _shared(comm: MPI.Comm, keys: list[Ints]) -> SharedRows:
    distinct = (some.astype(np.int64) * len(keys) + call for call, some in enumerate(keys))
    return SharedRows(comm, np.concatenate([np.zeros(0, np.int64), *distinct]))
