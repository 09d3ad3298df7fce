"""Moments in equilibrium that change nothing on a cell's rim but the twisting moment.

Let a vector potential φ vanish on the rim. Then M = sym Curl φ has Q = ½ Curl div φ, and on the rim
M_nn = 0 and M_nt = ½ div φ. Piola's map keeps both conditions, so φ is given on the reference
triangle. For any continuous ψ round the rim,

    φ = (x − centroid) ψ(s) (ρ^N − ρ) / (N − 1)

has div φ = ψ there, and a continuous divergence inside. Its moments fade within 1 / N of the rim.
"""

from functools import cached_property

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, transposed
from dolfinx_kldpg.geometry.vectors import inverse
from dolfinx_kldpg.results.bounds.blending import Blending
from dolfinx_kldpg.results.bounds.cell_maps import CellMaps
from dolfinx_kldpg.results.bounds.lifts import CENTROID
from dolfinx_kldpg.results.bounds.pairs import sym_curl, times
from dolfinx_kldpg.results.bounds.thick.tables import PolarRule, ShearBlending
from dolfinx_kldpg.scheme.polynomials import CHORDS, edge_legendre, edge_points
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.mindlin.layers import layers_of

#: A potential's jet: ∂_x φ_x, ∂_y φ_x, ∂_x φ_y, ∂_y φ_y and the gradient of div φ. Curved cells
#: need three more entries: φ and div φ.
JET, CURVED_JET = 6, 9

#: N is this many times the height of a third over ℓ, plus the least N. Since φ points along the
#: radius, it bends more than the true layer, and so is best somewhat thinner.
_STEEPNESS, _LEAST = 1.8, 2.0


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
        self.exponents: Floats = _LEAST + _STEEPNESS * mean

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
            pulled = v.reshape(-1, v.shape[2]) @ tables.plain_strains.reshape(v.shape[2], -1)
            return self._from_plain @ pulled.reshape(*v.shape[:2], 5, -1)
        jets = (
            self.mapped(v, table[..., points]) for table in (tables.deflections, tables.strains)
        )
        return tables.on_rule(self._of_jets(*jets, points=points), rule)

    def of_bubbles(self) -> Floats:
        """Those of each bubble among the pairs, on the first rule."""
        tables, points = self.tables, self.tables.coarse
        if self.plain:
            return self._from_plain @ tables.plain_strains[tables.bubbles]
        jets = (table[:, tables.bubbles, points] for table in (tables.deflections, tables.strains))
        return tables.on_rule(self._of_jets(*jets, points=points), 0)

    def _of_jets(self, jets: Floats, strains: Floats, *, points: slice) -> Floats:
        """Those of pairs, given their jets and γ, each (..., [n,] k, q)."""
        bending = self.of_curvatures(self.curvatures(jets, points), points)
        shear = self.of_shear_strains(np.stack(self.gradients(strains, points), axis=2), points)
        return np.concatenate([bending, shear], axis=2)

    @cached_property
    def _from_plain(self) -> Floats:
        """From the `plain_strains` to the strains, (n, 1, 5, 5)."""
        units = np.eye(8)[:, 3:, None] / np.sqrt(self.tables.areas[0])
        return transposed(self._of_jets(units[:6], units[6:], points=slice(1))[..., 0])[:, None]

    @cached_property
    def determinants(self) -> Floats:
        """det ∇F, (n, q)."""
        (xx, xy), (yx, yy) = self.jets[1:3].transpose(2, 0, 1, 3)
        return xx * yy - xy * yx

    def of_potentials(self, jets: Floats, rule: int) -> Floats:
        """The strains (n, k, 5, q) of the jets (n, k, 6 or 9, q) of potentials on a rule."""
        points = rule_points(self.tables, rule)
        if not self.plain:
            return self._of_potentials(jets, points)
        units = np.broadcast_to(np.eye(CURVED_JET)[:JET, :, None], (len(jets), JET, CURVED_JET, 1))
        roots = np.sqrt(self.tables.areas[points] / self.tables.areas[0])
        return transposed(self._of_potentials(units, points[:1])[..., 0])[:, None] @ jets * roots

    def layers(self, twists: Floats, rule: int) -> Floats:
        """The jets (n, k, 6 or 9, q) of the potentials that have samples ψ ([n,] k, 3 n)."""
        tables, N = self.tables, self.exponents
        polar, size = tables.rules[rule][0], JET if self.plain else CURVED_JET
        by_edge = twists.reshape(*twists.shape[:-1], 3, len(tables.s))
        psi, rate = (
            times(by_edge, tables.to_series @ edge_legendre(len(tables.s), polar.s, order))
            for order in (0, 1)
        )
        constant, linear = (
            part[..., :size, :, None, :] for part in _angular_parts(polar, psi, rate)
        )
        # The gradient of the divergence has one power of ρ less than the moments, and φ one more.
        shifts = np.array([0, 0, 0, 0, -1, -1, 1, 1, 0])[:size]
        jets = 0.0
        for k, sign in ((N[:, None], 1), (np.ones((1, 1)), -1)):
            factors = (
                np.where(np.isin(np.arange(size), (4, 5, 8)), k + 2, 1) * sign / (N[:, None] - 1)
            )
            radial = (polar.powers(k + shifts) * factors[..., None])[:, None, :, None, :, None]
            jets = jets + radial * (constant + k[..., None, None, None, None] * linear)
        return np.reshape(jets, (*np.shape(jets)[:3], -1))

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


def rule_points(tables: ShearBlending, rule: int) -> Ints:
    """The point of each entry of a strain on a rule: the last radius counts twice."""
    polar, points = tables.rules[rule]
    indices = np.arange(points.start, points.stop).reshape(3, len(polar.radii), -1)
    return np.concatenate([indices, indices[:, -1:]], axis=1).ravel()


def _angular_parts(rule: PolarRule, psi: Floats, rate: Floats) -> tuple[Floats, Floats]:
    """The jet of (x − centroid) ρ^k ψ on the rim, as a + k b, but for the factor k + 2 of div φ.

    Given ψ and ψ′ as (..., 3, s), each is (..., 9, 3, s).
    """
    arms = edge_points(rule.s) - CENTROID
    frames = np.stack([arms, np.broadcast_to(CHORDS[:, None], arms.shape)], axis=3)
    (rho_x, rho_y), (s_x, s_y) = np.moveaxis(np.linalg.inv(frames), (2, 3), (0, 1))
    (x, y), zero = np.moveaxis(arms, 2, 0), np.zeros_like(psi)
    u, v = s_x * rate, s_y * rate
    constant = [psi + x * u, x * v, y * u, psi + y * v, u, v, x * psi, y * psi, psi]
    u, v = rho_x * psi, rho_y * psi
    linear = [x * u, x * v, y * u, y * v, u, v, zero, zero, zero]
    return np.stack(constant, axis=-3), np.stack(linear, axis=-3)


def _cross(first: Floats, second: Floats) -> Floats:
    """Of vectors (n, 1, 2, q)."""
    return first[:, :, :1] * second[:, :, 1:] - first[:, :, 1:] * second[:, :, :1]
