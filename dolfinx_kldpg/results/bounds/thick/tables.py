"""The fixed functions of a thick plate's two fields, on the reference triangle."""

from functools import cache, cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import eval_jacobi, roots_jacobi

from dolfinx_kldpg.arrays import Floats, Ints, transposed
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.results.bounds.blending import Blending, hat_jets, product, ridges
from dolfinx_kldpg.results.bounds.lifts import (
    CENTROID,
    EQUILATERAL,
    on_third,
    split_basis,
    split_rule,
)
from dolfinx_kldpg.results.bounds.thick.families import Table
from dolfinx_kldpg.scheme.degrees import dimension, recovered_degree
from dolfinx_kldpg.scheme.polynomials import (
    VERTICES,
    barycentric,
    edge_legendre,
    edge_points,
    edge_rule,
    orthonormal,
)

#: The Gauss points beyond m along the radius and across it. The one rule of straight cells with
#: polynomial data is exact. Others have two, whose difference measures their error.
_POINTS = {False: [(3, 4)], True: [(4, 6), (6, 8)]}


class PolarRule(NamedTuple):
    """Gauss points x = centroid + ρ (edge(s) − centroid), in the order (third, ρ, s).

    Attributes:
        radii: ρ,
        radial_weights: and the weights of ρ dρ.
        s: The parameters along the edge,
        weights: and theirs.
    """

    radii: Floats
    radial_weights: Floats
    s: Floats
    weights: Floats

    @staticmethod
    def of(radial: int, across: int) -> "PolarRule":
        """That with some numbers of points."""
        nodes, weights = roots_jacobi(radial, 0, 1)
        return PolarRule((nodes + 1) / 2, weights / 4, *edge_rule(2 * across - 1))

    @property
    def points(self) -> Floats:
        """(3, ρ, s, 2)."""
        return CENTROID + self.radii[:, None, None] * (edge_points(self.s) - CENTROID)[:, None]

    @property
    def areas(self) -> Floats:
        """The weights of those, in one axis."""
        return np.tile(np.outer(self.radial_weights, self.weights).ravel(), 3) / 3

    def powers(self, exponents: Floats) -> Floats:
        """Any powers (...) of ρ as (..., radii + 1).

        First come the values of the projection onto the polynomials that the rule can tell apart.
        The last entry is the norm of the rest, as a value at the last radius. So the rule's sums
        are exact however steep the power is.
        """
        N, j = exponents[..., None], np.arange(len(self.radii))
        ratios = np.cumprod((N - j) / (N + j + 2), axis=-1)
        moments = np.concatenate([np.ones_like(N), ratios[..., :-1]], axis=-1) / (N + j + 2)
        values = moments * (2 * j + 2) @ eval_jacobi(j[:, None], 0, 1, 2 * self.radii - 1)
        rest = ratios[..., -1:] / np.sqrt((2 * N + 2) * self.radial_weights[-1])
        return np.concatenate([values, rest], axis=-1)


class ShearBlending(Blending):
    """A `Blending` whose functions are pairs (w, θ). Their jets have θ in place of ∇w.

    To those with θ = ∇w it adds bubbles of w alone and of θ alone, and last 3 n *strain blends*.
    These have w = 0, and γ·dx/ds is one sample on one edge. After the rules, the `points` have the
    samples of the rim, which weigh nothing.

    Attributes:
        rules: One or two `PolarRule`s, each with its slice of the points.
        on_rim: The slice of the rim.
        strains: γ of each function, (2, functions, q).
        strain_blends: The slice of those functions.
        twisting: The `layers.JET`s of vector potentials that vanish on the rim, (k, 9, q).
        to_ends: From the samples of an edge to the values at its ends, (n, 2).
    """

    def __init__(self, p: int, smooth: bool) -> None:
        m = recovered_degree(p)
        self._polar = [PolarRule.of(m + radial, m + across) for radial, across in _POINTS[smooth]]
        super().__init__(p, smooth)
        self.rules = list(zip(self._polar, (self.coarse, self.fine), strict=False))
        self.on_rim, first = slice(self.fine.stop, None), self.bubbles.start
        count = self.deflections.shape[1] - 3 * len(self.s)
        self.bubbles, self.strain_blends = slice(first, count), slice(count, None)
        self.to_ends: Floats = self.to_series @ edge_legendre(len(self.s), np.array([0.0, 1.0]))
        own = self._bubbles(self.points, True)
        self.strains: Floats = -self.deflections[1:3].copy()
        self.strains[:, : count - 3 * own.shape[1]] = 0
        self.strains[:, count - 3 * own.shape[1] : count - 2 * own.shape[1]] = own[1:3]
        own = reduce(product, hat_jets(self.points), orthonormal(self.degree - 2, self.points, 2))
        x, y = _vertex_potentials(self.points)
        self.twisting = _potential_jets(np.hstack([own, 0 * own, x]), np.hstack([0 * own, own, y]))

    @cached_property
    def plain_pairs(self) -> tuple[Table, Table]:
        """∇θ and γ of all functions and of the bubbles, times the roots of the weights."""
        values = np.concatenate([self.deflections[3:], self.strains]) * np.sqrt(self.areas)
        values = self.on_rule(values.swapaxes(0, 1)[..., self.coarse], 0)
        return Table(values), Table(values[self.bubbles])

    def rule_points(self, rule: int) -> Ints:
        """The point of each entry of a strain on a rule: the last radius counts twice."""
        polar, points = self.rules[rule]
        indices = np.arange(points.start, points.stop).reshape(3, len(polar.radii), -1)
        return np.concatenate([indices, indices[:, -1:]], axis=1).ravel()

    def on_rule(self, values: Floats, rule: int) -> Floats:
        """Values (..., points of a rule) of a smooth field, with the rest that it leaves: none."""
        polar = self.rules[rule][0]
        padded = np.zeros((*values.shape[:-1], 3, len(polar.radii) + 1, len(polar.s)))
        padded[..., :-1, :] = values.reshape(padded[..., :-1, :].shape)
        return padded.reshape(*values.shape[:-1], -1)

    def deflections_at(self, points: Floats, derivatives: bool = True) -> Floats:
        thin, own = super().deflections_at(points, derivatives), self._bubbles(points, derivatives)
        of_w, hats = own * (np.arange(len(own)) == 0)[:, None, None], hat_jets(points)
        if not derivatives:
            return np.hstack(
                [thin, own, np.zeros((1, 2 * own.shape[1] + 3 * len(self.s), len(points)))]
            )
        of_theta = [_rotations(own, 0 * own), _rotations(0 * own, own)]
        series = transposed(self.to_series) * np.sqrt(2 * np.arange(len(self.s)) + 1)[:, None]
        for a, b in hats[EDGE_ENDS]:
            # Whitney's field has the component one along its own edge, and none along the others.
            x, y = (
                product(a * b[1 + axis] - b * a[1 + axis], ridges(series, b - a))
                for axis in range(2)
            )
            of_theta.append(-_rotations(x, y))
        return np.hstack([thin, of_w, *of_theta])

    def _rules(self, smooth: bool) -> tuple[Floats, Floats, slice, slice]:
        rim, ends = (
            edge_points(self.s).reshape(-1, 2),
            np.cumsum([0, *(len(rule.areas) for rule in self._polar)]),
        )
        points = np.concatenate([*(rule.points.reshape(-1, 2) for rule in self._polar), rim])
        areas = np.concatenate([*(rule.areas for rule in self._polar), np.zeros(len(rim))])
        return points, areas, slice(0, ends[1]), slice(*ends[-2:])

    def _bubbles(self, points: Floats, derivatives: bool) -> Floats:
        """The jets of the polynomials of degree m that vanish on the rim."""
        hats = hat_jets(points)[:, : 6 if derivatives else 1]
        return reduce(product, hats, orthonormal(self.degree - 3, points, 2 * derivatives))


@cache
def shear_blending(p: int, smooth: bool) -> ShearBlending:
    """The tables at a degree."""
    return ShearBlending(p, smooth)


def _potential_jets(x: Floats, y: Floats) -> Floats:
    """The `layers.JET`s (k, 9, q) of potentials, given the jets of their two components."""
    return np.stack([*x[1:3], *y[1:3], x[3] + y[4], x[4] + y[5], x[0], y[0], x[1] + y[2]], axis=1)


def _vertex_potentials(points: Floats) -> Floats:
    """The jets (2, 6, 3, q) of potentials whose divergence is λ (2 λ − 1) for each vertex.

    A polynomial that vanishes on the rim has no divergence at the vertices. These are cubics on
    each third. Without them, a cell that is smaller than the thickness gets a poor shear force.
    """
    s, (nodes, weights), size = edge_rule(6)[0], split_rule(4), dimension(3)
    rows = [transposed(split_basis(3, edge_points(s))[0])]
    for vertex, (one, other) in enumerate(EDGE_ENDS):  # The pair of thirds that meet at a vertex.
        spoke = np.broadcast_to(
            CENTROID + s[:, None] * (VERTICES[vertex] - CENTROID), (3, len(s), 2)
        )
        values = transposed(split_basis(3, spoke)[0]).reshape(3, len(s), -1)
        rows.append(values[one] - values[other])
    continuous = null_space(np.concatenate(rows), 1e-10)
    rates, hats = (
        transposed(split_basis(3, nodes)[1:3]) @ continuous,
        barycentric(nodes.reshape(-1, 2)),
    )
    divergence = np.hstack(rates)
    solutions, free = (
        np.linalg.lstsq(divergence, hats * (2 * hats - 1), 1e-10)[0],
        null_space(divergence, 1e-10),
    )
    # The least gradient on an equilateral triangle makes them independent of the numbering.
    gradients = np.tensordot(np.linalg.inv(EQUILATERAL).T, rates, 1) * np.sqrt(weights)[:, None]
    gradients = np.kron(EQUILATERAL, np.concatenate(gradients))
    solutions -= free @ np.linalg.lstsq(gradients @ free, gradients @ solutions)[0]
    series = (continuous @ solutions.reshape(2, -1, 3)).reshape(2, 3, size, 3)
    tables = np.array([on_third(3, third, points)[[0, 1, 2, 3, 5, 4]] for third in range(3)])
    tables *= (barycentric(points).argmin(axis=1) == np.arange(3)[:, None])[:, None, None]
    return np.einsum("atfv,tdfq->advq", series, tables)


def _rotations(x: Floats, y: Floats) -> Floats:
    """The jets of pairs with w = 0, given those of the two components of θ."""
    return np.array([0 * x[0], x[0], y[0], x[1], (x[2] + y[1]) / 2, y[2]])
