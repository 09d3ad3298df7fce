"""Fields inside the reference triangle that have given traces, or balance given forces.

Both live on the Clough–Tocher split, whose third e joins edge e to the centroid. A *split
polynomial* is stored by its coefficients in the orthonormal bases of the thirds, in turn.
"""

from functools import cache

import basix
import numpy as np
import scipy.linalg

from dolfinx_kldpg.arrays import Floats, transposed
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.results.bounds.pairs import solve_each, times
from dolfinx_kldpg.scheme.degrees import Scheme, dimension, recovered_degree
from dolfinx_kldpg.scheme.polynomials import (
    VERTICES,
    cell_rule,
    edge_points,
    edge_rule,
    orthonormal,
)
from dolfinx_kldpg.scheme.reference import SECOND, deflection_on_edges, derivatives

CENTROID = VERTICES.mean(axis=0)
#: The Jacobian of each third, whose vertices are the centroid and the two ends of its edge.
THIRDS = transposed(VERTICES[EDGE_ENDS] - CENTROID)
#: That of an equilateral triangle.
EQUILATERAL = np.array([[1, 0.5], [0, np.sqrt(0.75)]])

#: Singular values below this share of the largest are zero. The others exceed 1e-6 up to degree 14.
_RANK = 1e-10
#: Polynomials of this many more degrees than a moment tell apart all forces that it can balance.
_TEST_MARGIN = 4


def on_third(degree: int, third: int, points: Floats) -> Floats:
    """The basis of one third, and its derivatives x, y, xx, yy and xy: (6, function, point)."""
    inverse = np.linalg.inv(THIRDS[third])
    table = np.sqrt(3) * orthonormal(degree, (points - CENTROID) @ inverse.T, 2)
    second = np.einsum("ab,acfp,cd->bdfp", inverse, table[[[3, 4], [4, 5]]], inverse)
    first = np.tensordot(inverse.T, table[1:3], 1)
    return np.concatenate([table[:1], first, second[[0, 1, 0], [0, 1, 1]]])


def split_basis(degree: int, points: Floats) -> Floats:
    """`on_third` for points (3, m, 2) on all thirds: (6, split polynomials, 3 m)."""
    tables = [on_third(degree, third, third_points) for third, third_points in enumerate(points)]
    return np.stack([scipy.linalg.block_diag(*blocks) for blocks in zip(*tables, strict=True)])


def split_rule(degree: int) -> tuple[Floats, Floats]:
    """Points (3, m, 2) and weights (3 m,) that are exact to a degree on each third."""
    points, weights = cell_rule(degree)
    return CENTROID + points @ transposed(THIRDS), np.tile(weights, 3) / 3


class DeflectionLift:
    """The C¹ split polynomials of degree max(3, p + 2), whose traces are exactly those of û.

    Attributes:
        values: From the pulled-back û to the one of least Hessian, (split polynomials, û).
        bubbles: Those without traces, (split polynomials, n).
        hessian: The second derivatives of any split polynomial, (3, result, given).
    """

    def __init__(self, p: int) -> None:
        degree = recovered_degree(p)
        s, size = edge_rule(2 * degree)[0], dimension(degree)
        values, gradients = deflection_on_edges(p, s)
        traces = np.concatenate([values[:, None], gradients], axis=1).transpose(1, 0, 3, 2)
        rows = [transposed(split_basis(degree, edge_points(s))[:3]).reshape(-1, 3 * size)]
        for vertex, thirds in enumerate(EDGE_ENDS):  # The pair of thirds that meet at a vertex.
            spoke = CENTROID + s[:, None] * (VERTICES[vertex] - CENTROID)
            jump = np.zeros((3, len(s), 3, size))
            for sign, third in zip((1, -1), thirds, strict=True):
                jump[:, :, third] = sign * transposed(on_third(degree, third, spoke)[:3])
            rows.append(jump.reshape(-1, 3 * size))
        conditions = np.concatenate(rows)
        wanted = np.zeros((len(conditions), traces.shape[3]))
        wanted[: len(rows[0])] = traces.reshape(len(rows[0]), -1)
        solve, self.bubbles = _inverse_and_kernel(conditions)

        points, weights = split_rule(2 * degree)
        table = split_basis(degree, points)
        self.hessian: Floats = (table[0] * weights) @ transposed(table[3:])
        lifted, bending = solve @ wanted, np.concatenate(self.hessian)
        spare = np.linalg.lstsq(bending @ self.bubbles, bending @ lifted)[0]
        self.values: Floats = lifted - self.bubbles @ spare


class StressLift:
    """The stresses of a degree m: symmetric tensors S, whose work is the sum of S_a ∂_a z.

    A functional is *liftable* if it consists of a pressure of degree m − 2, forces of degree m − 1
    and bending moments of degree m along the edges, and forces at the vertices. It is stored as its
    work on the polynomials z of degree m + 4. In equilibrium, it is the work of such a stress.

    Attributes:
        work: From a stress to its work, (z, 3 × polynomials).
        inverse: From a liftable work to a stress that does it, (3 × polynomials, z).
        bubbles: The stresses that do no work, (3, polynomials, n).
    """

    def __init__(self, degree: int) -> None:
        size = dimension(degree)
        self.work: Floats = np.concatenate(derivatives(degree + _TEST_MARGIN)[SECOND, :size]).T
        self.inverse, bubbles = _inverse_and_kernel(self.work)
        self.bubbles: Floats = bubbles.reshape(3, size, -1)
        self._products = transposed(self.bubbles[:, None]) @ self.bubbles

    def least(self, stress: Floats, to_strain: Floats) -> Floats:
        """The stresses (n, cases, 3, polynomials) of least energy that do the same work."""
        compliance = transposed(to_strain) @ to_strain
        bubbles = self.bubbles.reshape(3 * self.bubbles.shape[1], -1)
        pull = times((compliance[:, None] @ stress).reshape(*stress.shape[:2], -1), bubbles)
        excess = solve_each(np.tensordot(compliance, self._products), pull)
        return stress - times(excess, bubbles.T).reshape(stress.shape)


class Lifts:
    """The reference matrices of both fields at a degree p.

    Attributes:
        degree: m = max(3, p + 2), of both fields.
        scheme: The scheme whose z has `test_degree`, that of liftable work.
        embedding: From polynomials of degree m to split ones. Its transpose projects.
        rotation: From split polynomials to another orthonormal basis of them. It starts with the
            polynomials, and its first `width` functions also span the Hessians of the deflection.
            Those are the *strain basis*.
        potentials: The gradients of the Lagrange basis of degree m + 1, (2, functions,
            polynomials). It has the vertices first, then the edges, then the inside.
        deflections: From the pulled-back û, the deflection's bubbles and the rigid motions to
            split polynomials.
        hessians: From the first two to Hessians in the strain basis, (given, 3 × width).
        nearest_polynomial: From a Hessian in that basis to the polynomial of degree m whose
            Hessian is nearest, (polynomials, 3 × width).
        polynomial_hessian: From such a polynomial to its Hessian.
    """

    def __init__(self, p: int) -> None:
        self.degree = m = recovered_degree(p)
        self.test_degree = m + _TEST_MARGIN
        self.scheme = Scheme(p, True, (self.test_degree, p + 2))
        self.deflection, self.stress = deflection_lift(p), stress_lift(m)
        points, weights = split_rule(2 * m)
        whole = orthonormal(m, points.reshape(-1, 2))[0]
        weighted = split_basis(m, points)[0] * weights
        self.embedding: Floats = weighted @ whole.T
        rigid_motions = (weighted @ np.insert(points.reshape(-1, 2), 0, 1, axis=1)).T

        lagrange = basix.create_element(
            basix.ElementFamily.P, basix.CellType.triangle, m + 1, basix.LagrangeVariant.gll_warped
        )
        gradients = np.asarray(lagrange.tabulate(1, points.reshape(-1, 2)))[1:, ..., 0]
        self.potentials: Floats = transposed(gradients) * weights @ whole.T

        size, low = dimension(m), dimension(m - 2)
        of_thirds = np.kron(np.eye(3), np.eye(size, low))
        beyond = of_thirds - self.embedding @ (self.embedding.T @ of_thirds)
        spanning = np.hstack([self.embedding, np.linalg.svd(beyond)[0][:, : 2 * low]])
        self.width = spanning.shape[1]
        self.rotation: Floats = np.hstack([spanning, scipy.linalg.null_space(spanning.T)])
        hessian = spanning.T @ self.deflection.hessian
        functions = np.hstack([self.deflection.values, self.deflection.bubbles])
        self.deflections: Floats = np.vstack([functions.T, rigid_motions])
        self.hessians: Floats = np.concatenate(hessian @ functions).T.copy()
        self.polynomial_hessian: Floats = np.concatenate(hessian) @ self.embedding
        self.nearest_polynomial: Floats = np.linalg.pinv(self.polynomial_hessian, _RANK)

        bubbles, traces = hessian @ self.deflection.bubbles, hessian @ self.deflection.values
        #: The Hessians of the deflection's bubbles, and their products with themselves and with û.
        self.bubble_hessians: Floats = bubbles.transpose(2, 0, 1)
        self.deflection_products: Floats = np.einsum("aik,bil->abkl", bubbles, bubbles)
        self.trace_products: Floats = np.einsum("aik,bil->abkl", traces, bubbles)

    def in_strain_basis(self, split: Floats) -> tuple[Floats, Floats]:
        """The projections of split polynomials (..., terms), and the coefficients of the rests."""
        rotated = times(split, self.rotation)
        return rotated[..., : self.width], rotated[..., self.width :]


@cache
def deflection_lift(p: int) -> DeflectionLift:
    """The lift of û at a degree."""
    return DeflectionLift(p)


@cache
def stress_lift(degree: int) -> StressLift:
    """The stresses of a degree."""
    return StressLift(degree)


@cache
def lifts(p: int) -> Lifts:
    """The reference matrices at a degree."""
    return Lifts(p)


def least_strain(tables: Lifts, roots: Floats, work: Floats) -> Floats:
    """The strain (n, cases, 3, polynomials) of least energy that does a liftable work."""
    lift, to_strain = tables.stress, transposed(np.linalg.inv(roots))
    stress = times(work, lift.inverse.T).reshape(*work.shape[:2], *lift.bubbles.shape[:2])
    return to_strain[:, None] @ lift.least(stress, to_strain)


def _inverse_and_kernel(matrix: Floats) -> tuple[Floats, Floats]:
    """A right inverse on the range, and a basis (columns) of the null space."""
    norms = np.linalg.norm(matrix, axis=1)
    scales = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    left, values, right = np.linalg.svd(matrix * scales[:, None])
    rank = np.count_nonzero(values > _RANK * values[0])
    return right[:rank].T / values[:rank] @ left[:, :rank].T * scales, right[rank:].T
