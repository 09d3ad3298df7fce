"""Cells as images of the reference triangle, with the strains of a thick plate's functions."""

from functools import cached_property

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, transposed
from dolfinx_kldpg.geometry.vectors import inverse
from dolfinx_kldpg.results.bounds.blending import Blending
from dolfinx_kldpg.results.bounds.cell_maps import CellMaps
from dolfinx_kldpg.results.bounds.pairs import sym_curl
from dolfinx_kldpg.results.bounds.thick.families import OwnStrains, SharedStrains, Strains
from dolfinx_kldpg.results.bounds.thick.layers import (
    CURVED_JET,
    JET,
    bubble_jets,
    layer_jets,
    plain_layers,
)
from dolfinx_kldpg.results.bounds.thick.tables import ShearBlending
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.mindlin.layers import layers_of

#: N is this many times the height of a third over ℓ, plus the least N. Since φ points along the
#: radius, it bends more than the true layer, and so is best somewhat thinner.
_STEEPNESS, _LEAST = 1.8, 2.0

#: N is rounded to a power of this, so that many cells share their tables. The bound hardly changes.
_STEP = 1.3


class ShearMaps(CellMaps):
    """`CellMaps` with the weights of shear. A *strain* has bending's three entries, and two.

    On the points of a rule, strains have the order of `PolarRule.powers`.

    Attributes:
        exponents: N on each cell.
        plain: Whether the cells are all straight and of one thickness.
    """

    tables: ShearBlending

    def __init__(self, discretization: Discretization, cells: Ints, tables: Blending) -> None:
        super().__init__(discretization, cells, tables)
        structure, triangles = discretization.structure, discretization.triangles
        self.plain = len(self.tables.rules) == 1
        roots = np.linalg.cholesky(structure.shear_matrices, upper=True)
        self._shear_roots = roots[structure.material_indices[cells]]
        self.shear_factors = discretization.thickness.stiffness_at(cells, tables.points, True)[0]
        heights = 2 * triangles.areas[cells, None] / triangles.lengths[cells]
        steepness = heights / (3 * layers_of(discretization, cells).widths)
        # The twisting moment of a thin plate jumps on its boundary, and only a little elsewhere.
        outer = (triangles.on_boundary & ~discretization.constraints.hard_edges)[cells]
        counted = outer | ~outer.any(axis=1, keepdims=True)
        mean = np.exp((np.log(steepness) * counted).sum(axis=1) / counted.sum(axis=1))
        self.exponents: Floats = _STEP ** np.round(np.emath.logn(_STEP, _LEAST + _STEEPNESS * mean))

    def curvatures(self, jets: Floats, points: slice = slice(None)) -> Floats:
        if not self.plain:
            return super().curvatures(jets, points)
        matrices = super().curvatures(np.eye(6)[:, 3:, None], slice(1))[..., 0]
        return transposed(matrices)[:, None] @ np.moveaxis(jets[3:], 0, -2)

    def of_shears(self, shears: Floats, points: slice | Ints = slice(None)) -> Floats:
        """The strains of shear forces (n, k, 2, q)."""
        weights = np.sqrt(self.areas / self.shear_factors)[:, None, None, points]
        return transposed(inverse(self._shear_roots))[:, None] @ shears * weights

    def of_shear_strains(self, strains: Floats, points: slice = slice(None)) -> Floats:
        """Those of shear strains (n, k, 2, q)."""
        weights = np.sqrt(self.areas * self.shear_factors)[:, None, None, points]
        return self._shear_roots[:, None] @ strains * weights

    def of_pairs(self, v: Floats, rule: int) -> Floats:
        """Those on a rule of sums (n, k, functions) of the pulled-back pairs (w, θ)."""
        tables, points = self.tables, self.tables.rules[rule][1]
        if self.plain:
            return SharedStrains(self._of_plain_pairs, [(tables.plain_pairs[0], slice(None))]).sums(
                v
            )
        jets = (
            self.mapped(v, table[..., points]) for table in (tables.deflections, tables.strains)
        )
        return tables.on_rule(self._of_jets(*jets, points=points), rule)

    def of_bubbles(self) -> Strains:
        """Those of each bubble among the pairs, on the first rule."""
        tables, points = self.tables, self.tables.coarse
        if self.plain:
            return SharedStrains(self._of_plain_pairs, [(tables.plain_pairs[1], slice(None))])
        jets = (table[:, tables.bubbles, points] for table in (tables.deflections, tables.strains))
        return OwnStrains(tables.on_rule(self._of_jets(*jets, points=points), 0))

    def of_layers(self, twists: Floats, rule: int) -> Floats:
        """Those of the `layer_jets` with samples (n, k, 3 n)."""
        if self.plain:
            return self._plain_layers[0].sums(twists)
        jets = layer_jets(self.tables, rule, self.exponents, twists)
        return self._of_potentials(jets, self.tables.rule_points(rule))

    def of_bubble_stresses(self, rule: int) -> Strains:
        """Those of each of the `bubble_jets`."""
        if self.plain:
            return self._plain_layers[1]
        jets = bubble_jets(self.tables, rule, self.exponents)
        return OwnStrains(self._of_potentials(jets, self.tables.rule_points(rule)))

    def _of_jets(self, jets: Floats, strains: Floats, *, points: slice) -> Floats:
        """Those of pairs, given their jets and γ, each (..., [n,] k, q)."""
        bending = self.of_curvatures(self.curvatures(jets, points), points)
        shear = self.of_shear_strains(np.stack(self.gradients(strains, points), axis=2), points)
        return np.concatenate([bending, shear], axis=2)

    @cached_property
    def _of_plain_pairs(self) -> Floats:
        """From the `plain_pairs` to the strains, (n, 5, 5)."""
        units = np.eye(8)[:, 3:, None] / np.sqrt(self.tables.areas[0])
        return transposed(self._of_jets(units[:6], units[6:], points=slice(1))[..., 0])

    @cached_property
    def shear_compliances(self) -> Floats:
        """The largest on each cell, (n, 1)."""
        structure = self.discretization.structure
        softest = np.linalg.eigvalsh(structure.shear_matrices)[:, :1]
        factors = self.shear_factors.min(axis=1, keepdims=True)
        return 1 / (softest[structure.material_indices[self.cells]] * factors)

    @cached_property
    def _plain_layers(self) -> list[SharedStrains]:
        units = np.eye(CURVED_JET)[:JET, :, None] / np.sqrt(self.tables.areas[0])
        units = np.broadcast_to(units, (len(self.cells), *units.shape))
        matrices = transposed(self._of_potentials(units, np.zeros(1, int))[..., 0])
        distinct, which = np.unique(self.exponents, return_inverse=True)
        rows = [np.flatnonzero(which == group) for group in range(len(distinct))]
        kinds = zip(*(plain_layers(self.tables, N) for N in distinct), strict=True)
        return [SharedStrains(matrices, list(zip(kind, rows, strict=True))) for kind in kinds]

    def _of_potentials(self, jets: Floats, points: Ints) -> Floats:
        """By Piola's map: φ is ∇F φ̂ / det, and so div φ is div φ̂ / det."""
        _, by_x, by_y, xx, xy, yy = self.jets[..., points][:, :, None]
        det, (a, b, divergence) = (
            self.determinants[:, None, None, points],
            np.split(jets[:, :, JET:], 3, axis=2),
        )
        rates, slopes = [], []
        for axis, (first, second) in enumerate(((xx, xy), (xy, yy))):
            growth = (_cross(first, by_y) + _cross(by_x, second)) / det
            of_a, of_b, of_div = (jets[:, :, [place + axis]] for place in (0, 2, 4))
            rates.append(
                (by_x * (of_a - growth * a) + by_y * (of_b - growth * b) + first * a + second * b)
                / det
            )
            slopes.append(((of_div - growth * divergence) / det)[:, :, 0])
        flat = np.reshape(rates, (2, len(jets), -1, len(points)))
        moments = self.of_moments(sym_curl(*self.gradients(flat, points)), points)
        x, y = self.gradients(np.array(slopes), points)
        return np.concatenate(
            [moments, self.of_shears(np.stack([-y, x], axis=2) / 2, points)], axis=2
        )


def _cross(first: Floats, second: Floats) -> Floats:
    """Of vectors (n, 1, 2, q)."""
    return first[:, :, :1] * second[:, :, 1:] - first[:, :, 1:] * second[:, :, :1]
