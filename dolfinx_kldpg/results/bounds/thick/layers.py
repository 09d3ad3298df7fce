"""Moments in equilibrium that change nothing on a cell's rim but the twisting moment.

Let a vector potential φ vanish on the rim. Then M = sym Curl φ has Q = ½ Curl div φ, and on the rim
M_nn = 0 and M_nt = ½ div φ. Piola's map keeps both conditions, so φ is given on the reference
triangle. For any continuous ψ round the rim,

    φ = (x − centroid) ψ(s) (ρ^N − ρ) / (N − 1)

has div φ = ψ there, and a continuous divergence inside. Its moments fade within 1 / N of the rim.
"""

from functools import lru_cache

import numpy as np

from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.results.bounds.lifts import CENTROID
from dolfinx_kldpg.results.bounds.pairs import times
from dolfinx_kldpg.results.bounds.thick.families import Table
from dolfinx_kldpg.results.bounds.thick.tables import PolarRule, ShearBlending
from dolfinx_kldpg.scheme.polynomials import CHORDS, edge_legendre, edge_points

#: A potential's jet: ∂_x φ_x, ∂_y φ_x, ∂_x φ_y, ∂_y φ_y and the gradient of div φ. Curved cells
#: need three more entries: φ and div φ.
JET, CURVED_JET = 6, 9

#: The tables of this many N are kept. Those of a mesh seldom span more than a factor of 1000.
_KEPT = 32


def layer_jets(tables: ShearBlending, rule: int, N: Floats, twists: Floats) -> Floats:
    """The jets (n, k, 6 or 9, q) of potentials, from N (n,) and samples ψ ([n,] k, 3 n)."""
    polar, size = tables.rules[rule][0], JET if len(tables.rules) == 1 else CURVED_JET
    by_edge = twists.reshape(*twists.shape[:-1], 3, len(tables.s))
    psi, rate = (
        times(by_edge, tables.to_series @ edge_legendre(len(tables.s), polar.s, order))
        for order in (0, 1)
    )
    constant, linear = (part[..., :size, :, None, :] for part in _angular_parts(polar, psi, rate))
    # The gradient of the divergence has one power of ρ less than the moments, and φ one more.
    shifts, of_divergence = np.array([[0, 0, 0, 0, -1, -1, 1, 1, 0], [0, 0, 0, 0, 1, 1, 0, 0, 1]])[
        :, :size
    ]
    jets = 0.0
    for k, sign in ((N[:, None], 1), (np.ones((1, 1)), -1)):
        factors = np.where(of_divergence, k + 2, 1) * sign / (N[:, None] - 1)
        radial = (polar.powers(k + shifts) * factors[..., None])[:, None, :, None, :, None]
        jets = jets + radial * (constant + k[..., None, None, None, None] * linear)
    return np.reshape(jets, (*np.shape(jets)[:3], -1))


def bubble_jets(tables: ShearBlending, rule: int, N: Floats) -> Floats:
    """Likewise of potentials whose moments leave the rim free of forces."""
    jets = -layer_jets(tables, rule, N, tables.twisting[:, -1, tables.on_rim])
    return jets + tables.on_rule(tables.twisting[:, : jets.shape[2], tables.rules[rule][1]], rule)


@lru_cache(_KEPT)
def plain_layers(tables: ShearBlending, N: float) -> tuple[Table, Table]:
    """The jets of each sample and of the bubbles, times the roots of the one rule's weights."""
    roots, exponents = np.sqrt(tables.areas[tables.rule_points(0)]), np.array([N])
    samples = layer_jets(tables, 0, exponents, np.eye(3 * len(tables.s)))
    return Table(samples[0] * roots), Table(bubble_jets(tables, 0, exponents)[0] * roots)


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
