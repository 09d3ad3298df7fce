"""Functions on the reference triangle that take any given data on its edges.

Each comes as a *jet*: an array (6, functions, points) of its value and its derivatives x, y, xx, xy
and yy. The data of an edge are its samples at n Gauss points of its own parameter s.
"""

from functools import cache, reduce

import numpy as np
from numpy.polynomial import legendre

from dolfinx_kldpg.arrays import Floats, transposed
from dolfinx_kldpg.geometry import edge_curves
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.results.bounds.lifts import CENTROID, split_rule
from dolfinx_kldpg.scheme.degrees import dimension, recovered_degree
from dolfinx_kldpg.scheme.polynomials import (
    VERTICES,
    barycentric,
    cell_rule,
    edge_legendre,
    edge_points,
    edge_rule,
    orthonormal,
)

#: From the middle of each edge to the opposite vertex.
ACROSS = VERTICES - VERTICES[EDGE_ENDS].mean(axis=1)
#: The samples of an edge beyond the degree m. On a straight cell with polynomial data, what is
#: sampled has the degree m + 2, and the last two terms of its series are a check.
_SAMPLES = {False: 5, True: edge_curves.DEGREE}
#: The degree of the coarser rule on each third, beyond 2 m. The finer one has four more.
_RULE = {False: 0, True: 4}


def product(first: Floats, second: Floats) -> Floats:
    """The jet of a product, by Leibniz's rule."""
    jet = first[0] * second + second[0] * first
    jet[0] /= 2
    for place, a, b in ((3, 1, 1), (4, 1, 2), (5, 2, 2))[: len(jet) - 1]:
        jet[place] += first[a] * second[b] + first[b] * second[a]
    return jet


class Blending:
    """The functions of the fields on mapped cells, and their jets at the points of two rules.

    The *deflection functions* are, in turn: the constant; 3 n *blends*, each of which vanishes at
    vertex 0 and has one sample of dv/ds; 3 n C¹ functions that vanish on all edges, and have one
    sample of the derivative along `ACROSS`; and the Clough–Tocher *bubbles*, which have no traces.

    Args:
        p: The degree of the scheme.
        smooth: Whether the data of the edges may be any smooth functions, and not only polynomials.

    Attributes:
        degree: m.
        s: The n Gauss points of an edge,
        weights: and their weights.
        to_series: From samples there to their Legendre series, (n, n).
        to_end: From samples to their integral from each point to the edge's end, (n, n).
        points: Those of the `coarse` rule, and then those of the `fine` one, (q, 2).
        areas: The weights of both rules.
        deflections: The deflection functions, (6, functions, q).
        blends: The blends among those,
        bubbles: and the bubbles.
        potentials: The gradients of polynomials that vanish on the edges, (2, functions, q).
        at_vertices: The values of all deflection functions at the vertices, (functions, 3).
        rim: The values of the blends at the samples of all edges, (3 n, 3 n).
        rim_across: Their derivatives along `ACROSS` there.
        to_radial: From a polynomial f of degree m to the g with (E + 3) g = u and (E + 2) u = f,
            where E = (x − centroid)·∇. It gives u and g, (2, given, result).
    """

    def __init__(self, p: int, smooth: bool) -> None:
        self.degree = m = recovered_degree(p)
        n = m + _SAMPLES[smooth]
        self.s, self.weights = edge_rule(2 * n - 1)
        self.to_series: Floats = (edge_legendre(n, self.s) * self.weights).T
        self.to_end: Floats = self.weights[:, None] - self.to_series @ edge_legendre(n, self.s, -1)

        self.points, self.areas, self.coarse, self.fine = self._rules(smooth)
        self.deflections = self.deflections_at(self.points)
        self.blends, self.bubbles = slice(1, 1 + 3 * n), slice(1 + 6 * n, None)
        inner = orthonormal(max(m, 4) - 2, self.points, 2)
        self.potentials: Floats = reduce(product, hat_jets(self.points), inner)[1:3]
        on_rim = self.deflections_at(edge_points(self.s).reshape(-1, 2))[:, self.blends]
        self.at_vertices: Floats = self.deflections_at(VERTICES)[0]
        self.rim: Floats = on_rim[0]
        self.rim_across: Floats = np.einsum("akq,qa->kq", on_rim[1:3], ACROSS.repeat(n, axis=0))

        points, weights = cell_rule(2 * m)
        basis = orthonormal(m, points, 1)
        euler = np.einsum("akq,qa->kq", basis[1:], points - CENTROID) * weights @ basis[0].T
        first, second = (np.linalg.inv(euler + k * np.eye(dimension(m))) for k in (2, 3))
        self.to_radial: Floats = np.array([first, first @ second])

    def _rules(self, smooth: bool) -> tuple[Floats, Floats, slice, slice]:
        """The points and the weights of both rules, and the slice of each."""
        rules = [split_rule(2 * self.degree + _RULE[smooth] + more) for more in (0, 4)]
        points = np.concatenate([points.reshape(-1, 2) for points, _ in rules])
        areas, first = np.concatenate([weights for _, weights in rules]), len(rules[0][1])
        return points, areas, slice(first), slice(first, None)

    def deflections_at(self, points: Floats, derivatives: bool = True) -> Floats:
        """The jets of the deflection functions at any points (q, 2), or only their values."""
        hats, s, n = hat_jets(points)[:, : 6 if derivatives else 1], self.s, len(self.s)
        thirds = barycentric(points).argmin(axis=1)
        # In t = 2 s − 1, the integral of P_k from −1 is −(1 − t²) P_k′ / (k (k + 1)).
        series = transposed(self.to_series) * np.sqrt(2 * np.arange(n) + 1)[:, None]
        orders = np.arange(1, n)[:, None]
        quotients = legendre.legder(
            np.vstack([series[:1], -2 * series[1:] / (orders * (orders + 1))])
        )
        inner = orthonormal(max(self.degree, 4) - 4, points, 2 * derivatives)
        blends, slopes, bubbles = [], [], []
        for edge, (start, end) in enumerate(EDGE_ENDS):
            a, b, c = hats[start], hats[end], hats[edge]
            # Edges 1 and 2 lead from vertex 0 to the others, and so give their values.
            linear = b * self.weights[:, None] * (edge > 0)
            blends.append(linear + product(product(a, b), ridges(quotients, b - a)))
            # This Clough–Tocher cubic has the slope 6 s (1 − s) on this edge, and none elsewhere.
            near = 6 * product(product(a, b), c) + product(product(c, c), 2 * c - 3 * (a + b))
            far = product(product(a, a), 3 * b - a), product(product(b, b), 3 * a - b)
            cubic = np.select([thirds == start, thirds == end], far, near)
            slopes.append(product(cubic, ridges(series / (6 * s * (1 - s)), b - a)))
            bubbles.append(product(product(c, cubic), inner))
        return np.concatenate([hats.sum(axis=0), *blends, *slopes, *bubbles], axis=1)


@cache
def blending(p: int, smooth: bool) -> Blending:
    """The tables at a degree."""
    return Blending(p, smooth)


def hat_jets(points: Floats) -> Floats:
    """The jets of the barycentric coordinates, (3, 6, 1, q)."""
    hats = np.zeros((3, 6, 1, len(points)))
    hats[:, 0, 0] = barycentric(points).T
    hats[:, 1:3] = np.vstack([[-1, -1], np.eye(2)])[..., None, None]
    return hats


def ridges(series: Floats, t: Floats) -> Floats:
    """The jets of Legendre series (terms, functions) in a linear function with the jet t."""
    table = legendre.legvander(t[0, 0], len(series) - 1).T
    if len(t) == 1:
        return (series.T @ table)[None]
    f, rate, bend = (
        (terms := legendre.legder(series, order)).T @ table[: len(terms)] for order in range(3)
    )
    return np.array([f, *(rate * t[1:3]), *(bend * t[[1, 1, 2]] * t[[1, 2, 2]])])
