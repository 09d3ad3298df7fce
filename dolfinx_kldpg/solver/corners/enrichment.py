"""Singular functions in the trial space, for corners that no mesh can resolve.

Where a simply supported edge turns by a small angle δ, the solution is like r^(1 + δ/π). Its slope
falls to zero at the corner, but so slowly that cells of any size are clamped there. So on the cells
near such a corner the solution is a S + R, where S is the wedge's singular function and R has the
usual polynomials. S solves the plate equation and so leaves no residual: the kernels see only the
traces of R, which are the plate's traces less a times those of S. The amplitude a is one more
unknown of the least-squares problem.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, expand_ranges, transposed
from dolfinx_kldpg.geometry.edge_curves import as_complex
from dolfinx_kldpg.mesh.point_location import in_boxes
from dolfinx_kldpg.scheme.corners.functions import Derivatives, SingularFunction, singular_functions
from dolfinx_kldpg.scheme.corners.theories import theory_of
from dolfinx_kldpg.scheme.corners.wedge import Wedge
from dolfinx_kldpg.solver.corners.junctions import Junction
from dolfinx_kldpg.solver.structure import Structure

#: The error at a corner falls like h^(λ − 1). Below this exponent, double precision has no cells
#: small enough for a tolerance of 1e-3. Simply supported edges have it if they turn by under 41°.
ENRICHED_BELOW = 1.3

#: A shear force below this share of the gradient of the moments is round-off.
_NO_SHEAR = 1e-8
#: A function lives on the cells that have a vertex within this share of the junction's clearance.
#: The result hardly depends on it: a smaller share takes more cells, and a larger one leaves more
#: of the plate on which the returned `Function`s can only approximate S.
_CORE_SHARE = 1 / 32
#: A cell that lies further than this outside the wedge belongs to another part of the plate.
_STRAY_ANGLE = np.radians(20)


class CornerFunction(NamedTuple):
    """A singular function S of a junction."""

    junction: Junction
    function: SingularFunction

    @property
    def core_radius(self) -> float:
        """The radius of the disc that its cells cover on every mesh."""
        return _CORE_SHARE * self.junction.clearance

    def has_shear(self) -> bool:
        """Whether it has a shear force. If not, it solves a thick plate too."""
        angles = np.array(self.junction.bare_wedge.merged().angles)
        inside = angles[:-1] + 0.3 * np.diff(angles)
        at = self.function.derivatives(
            np.column_stack([np.cos(inside), np.sin(inside)]), np.arange(len(inside))
        )
        shear = np.einsum("...ijj->...i", at.moment_gradient)
        return bool(np.abs(shear).max() > _NO_SHEAR * np.abs(at.moment_gradient).max())


def corner_functions(junctions: Iterable[Junction]) -> tuple[CornerFunction, ...]:
    """The functions that the corners of simply supported and guided edges need."""
    return tuple(
        CornerFunction(junction, function)
        for junction in junctions
        # Two edges that leave a slope free have been taken for straight or perpendicular.
        if junction.fixed_slopes == 2 and any(ray.deflection != ray.slope for ray in junction.rays)
        for function in singular_functions(junction.bare_wedge, ENRICHED_BELOW)
        if not junction.wedge.thick or _too_slow(junction.wedge)
    )


def _too_slow(wedge: Wedge) -> bool:
    """Whether refinement gains as little at a thick plate's corner as at a thin one's."""
    soft = any(ray.soft for ray in wedge.rays)
    return not soft and any(z.real < ENRICHED_BELOW for z in theory_of(wedge).exponents(wedge))


class Enrichment:
    """The corner functions on one mesh. Nothing here communicates.

    A *fragment* is one function on one owned cell. Arrays over the fragments are sorted by cell.

    Attributes:
        functions: All corner functions, the same on every rank.
        cells: The cell of each fragment.
        indices: The position of its function.
    """

    def __init__(self, structure: Structure, functions: tuple[CornerFunction, ...]) -> None:
        self.structure, self.functions = structure, functions
        triangles = structure.plate.triangles
        self.points = np.array([corner.junction.point for corner in functions]).reshape(-1, 2)
        self.radii = np.array([corner.core_radius for corner in functions])
        indices = cells = np.zeros(0, int)
        if functions:
            indices, cells = in_boxes(triangles.corners, self.radii.max(), self.points)
        spokes = as_complex(triangles.corners[cells] - self.points[indices, None])
        sectors = np.full(len(cells), -1)
        near = np.flatnonzero(np.abs(spokes).min(axis=1) <= self.radii[indices])
        for index, rows in _grouped(indices[near]):
            fragments = near[rows]
            materials = structure.material_indices[cells[fragments]]
            sectors[fragments] = _sectors(
                functions[index].junction, spokes[fragments].sum(1), materials
            )
        kept = np.flatnonzero(sectors >= 0)
        kept = kept[np.lexsort((indices[kept], cells[kept]))]
        self.cells: Ints = cells[kept]
        self.indices: Ints = indices[kept]
        self._sectors = sectors[kept]

    @cached_property
    def exponents(self) -> Floats:
        """λ of each fragment."""
        return np.array([corner.function.exponent for corner in self.functions])[self.indices]

    @cached_property
    def spokes(self) -> Floats:
        """From the corner to the vertices of each fragment's cell, (fragments, 3, 2)."""
        return self.structure.plate.triangles.corners[self.cells] - self.points[self.indices, None]

    def fragments_on(self, cells: Ints) -> tuple[Ints, Ints]:
        """For each fragment on some cells: its cell's position among them, and its index."""
        return expand_ranges(
            self.cells.searchsorted(cells), self.cells.searchsorted(cells, "right")
        )

    def arms(self, fragments: Ints, affine: Floats) -> Floats:
        """From the corner to points with affine coordinates (m, 2) or (n, m, 2): (n, m, 2)."""
        # Barycentric coordinates keep a vertex exact, and so the corner itself at zero.
        hats = np.concatenate([1 - affine.sum(axis=-1, keepdims=True), affine], axis=-1)
        return transposed(transposed(self.spokes[fragments]) @ transposed(hats))

    def evaluate(self, fragments: Ints, affine: Floats) -> Derivatives:
        """S at affine coordinates as in `arms`, (n, m, ...). At the corner all values are zero."""
        arms = self.arms(fragments, affine)
        derivatives = Derivatives(*(np.empty(arms.shape[:2] + (2,) * rank) for rank in range(4)))
        for index, rows in _grouped(self.indices[fragments]):
            of_function = self.functions[index].function.derivatives(
                arms[rows], self._sectors[fragments[rows], None]
            )
            for whole, values in zip(derivatives, of_function, strict=True):
                whole[rows] = values
        return derivatives


def _grouped(indices: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct index, with the positions that hold it."""
    order = np.argsort(indices, kind="stable")
    distinct, starts = np.unique(indices[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)


def _sectors(junction: Junction, directions: np.ndarray, materials: Ints) -> Ints:
    """The sector in each complex direction, or −1 if none has a cell of that material there."""
    limits = np.array(junction.wedge.angles)
    middle = (limits[0] + limits[-1]) / 2
    offsets = np.angle(directions * np.exp(-1j * middle))
    sectors = limits[1:-1].searchsorted(middle + offsets)
    inside = np.abs(offsets) <= limits[-1] - middle + _STRAY_ANGLE
    return np.where(inside & (junction.materials[sectors] == materials), sectors, -1)
