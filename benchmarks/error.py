"""The one measure of error, for all solvers."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import basix
import numpy as np

TRIANGLE = basix.CellType.triangle
VERTICES = basix.geometry(TRIANGLE)
#: The rule is exact this far beyond the square of the computed moment.
EXTRA = 12
#: Halvings towards a singular vertex. What is left holds 2^(−1.35 · 24) of the cell's share.
LEVELS = 24
#: Points evaluated at once.
BATCH = 2**19


class Moments(NamedTuple):
    """A computed moment, a polynomial on each cell.

    Attributes:
        corners: (cells, 3, 2), in the order of the reference cell's vertices.
        degree: Its degree.
        sample: Maps reference points (n, 2) to M_xx, M_yy and M_xy, (cells, n, 3).
        dofs: The solver's own count of unknowns.
    """

    corners: np.ndarray
    degree: int
    sample: Callable[[np.ndarray], np.ndarray]
    dofs: int


def relative_error(plate, moments: Moments) -> float:
    """‖M − M_h‖ / ‖M‖ in L², with a graded rule on the cells at the origin."""
    corners, degree = moments.corners, moments.degree
    nodes, weights = basix.make_quadrature(TRIANGLE, 2 * degree)
    coefficients = (_basis(degree, nodes) * weights) @ moments.sample(nodes)  # (cells, basis, 3)
    at_origin = ~corners.any(axis=2)
    vertex = np.where(at_origin.any(axis=1), at_origin.argmax(axis=1), -1)
    squares = np.zeros(2)
    for which in np.unique(vertex):
        points, weights, basis = _rule(degree, int(which))
        group = np.flatnonzero(vertex == which)
        for cells in np.array_split(group, len(group) * len(points) // BATCH + 1):
            x = np.column_stack([1 - points.sum(axis=1), points]) @ corners[cells]
            exact = plate.moment(x[..., 0], x[..., 1])
            scales = np.abs(np.linalg.det(corners[cells, 1:] - corners[cells, :1]))
            pair = exact - basis.T @ coefficients[cells], exact
            squares += [scales @ (field**2 @ [1.0, 1.0, 2.0]) @ weights for field in pair]
    return float(np.sqrt(squares[0] / squares[1]))


def _basis(degree: int, points: np.ndarray) -> np.ndarray:
    return basix.tabulate_polynomials(basix.PolynomialType.legendre, TRIANGLE, degree, points)


@cache
def _rule(degree: int, vertex: int) -> tuple[np.ndarray, ...]:
    """Points, weights and the basis there; graded towards a vertex, unless that is −1."""
    points, weights = basix.make_quadrature(TRIANGLE, 2 * degree + EXTRA)
    if vertex >= 0:
        a, b, c = np.roll(VERTICES, -vertex, axis=0)
        pieces = []
        for _ in range(LEVELS):
            ab, ac, bc = (a + b) / 2, (a + c) / 2, (b + c) / 2
            pieces += [(ab, b, bc), (ac, bc, c), (ab, bc, ac)]
            b, c = ab, ac
        pieces = np.array([*pieces, (a, b, c)])
        sides = pieces[:, 1:] - pieces[:, :1]
        points = (pieces[:, :1] + points @ sides).reshape(-1, 2)
        weights = np.outer(np.abs(np.linalg.det(sides)), weights).ravel()
    return points, weights, _basis(degree, points)
