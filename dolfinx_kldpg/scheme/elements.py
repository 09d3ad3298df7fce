"""Custom Basix elements for the two trace spaces, û and q̂.

Only their values on edges mean anything; `forms.deflection_trace` and `forms.moment_trace` read
those. Each edge runs from its lower global vertex to its higher, with parameter s in [0, 1], length
|E|, and the normal n that points to its right. With ℓ_k the orthonormal Legendre polynomials in s:

======  ==========  =========================================================================
û       vertex      w, ∂w/∂x, ∂w/∂y: the cubic part of û and the linear part of ∂û/∂n
û       edge        p − 1 coefficients of ∫∫ℓ_(k+2) in û; p of ∫ℓ_(k+1) in |E| ∂û/∂n
q̂       edge        p + 1 coefficients of ℓ_k in |E| V; p + 1 in |E|² M_nn; |E|² m at both ends
======  ==========  =========================================================================
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import basix
import basix.ufl
import numpy as np

from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.scheme.degrees import Scheme
from dolfinx_kldpg.scheme.polynomials import (
    CHORDS,
    NORMALS,
    VERTICES,
    barycentric,
    cell_rule,
    edge_legendre,
    edge_points,
    edge_rule,
    orthonormal,
)

__all__ = ["deflection_trace_element", "moment_trace_element"]

#: Basix keeps the base class of its UFL elements private.
Element = Any

_MAPS = {
    0: (basix.MapType.identity, basix.SobolevSpace.H1),
    1: (basix.MapType.contravariantPiola, basix.SobolevSpace.HDiv),
    2: (basix.MapType.doubleContravariantPiola, basix.SobolevSpace.HDivDiv),
}


@cache
def deflection_trace_element(degree: int) -> Element:
    """The element of û, the deflection and its gradient on the edges.

    Args:
        degree: The degree p of the scheme. û has degree max(3, p + 2), ∂û/∂n degree p + 1.

    Returns:
        A mixed element: three vertex elements for w, ∂w/∂x and ∂w/∂y, then the edge bubbles of
        the normal slope (p ≥ 1) and of the deflection (p ≥ 2).

    Raises:
        ValueError: If the degree is out of range.
    """
    p = Scheme(degree).degree
    s, weights = edge_rule(2 * p + 4)
    elements = [_vertex_element()] * 3
    if p >= 1:
        elements.append(edge_element(1, 1, s, -edge_legendre(p, s, 1, first=1) * weights))
    if p >= 2:
        elements.append(edge_element(0, 2, s, edge_legendre(p - 1, s, 2, first=2) * weights))
    return basix.ufl.mixed_element(elements)


@cache
def moment_trace_element(degree: int) -> Element:
    """The element of q̂: effective shear V, bending moment M_nn and twisting moment m.

    Only the jumps of m at the corners of a cell count, so one m at each vertex is redundant.

    Args:
        degree: The degree p of the scheme, and of V and M_nn. m is linear.

    Returns:
        A mixed element of V, M_nn and m.

    Raises:
        ValueError: If the degree is out of range.
    """
    p = Scheme(degree).degree
    s, weights = edge_rule(2 * p)
    moments = edge_legendre(p + 1, s) * weights
    twist = edge_element(2, 0, np.array([0.0, 1.0]), np.eye(2))
    return basix.ufl.mixed_element(
        [edge_element(1, 0, s, moments), edge_element(2, 0, s, moments), twist]
    )


def _vertex_element() -> Element:
    """One dof a vertex, with the value (λ, 3λ² − 2λ³, λ²(x̂ − x̂_i)).

    Basix cannot map derivative dofs. Here the forms do it: the Jacobian turns the last two
    components into the physical λ²(x − x_i).
    """

    def span(points: Floats) -> Floats:
        hat = barycentric(points).T[:, None]
        offsets = points.T - VERTICES[:, :, None]
        return np.concatenate([hat, 3 * hat**2 - 2 * hat**3, hat**2 * offsets], axis=1)

    first_component = np.eye(4)[:1, :, None, None]
    return _custom_element(span, 3, (4,), 0, 0, list(VERTICES[:, None]), [first_component] * 3)


def edge_element(
    rank: int, end_zeros: int, s: Floats, functionals: Floats, broken: bool = False
) -> Element:
    """An element with dofs on edges alone, whose functions have a trace on one edge only.

    Args:
        rank: 0 for a scalar, 1 for a normal component, 2 for a normal-normal component.
        end_zeros: The order of the functions' zeros at both ends of the edge.
        s: The parameters of the points on each edge.
        functionals: Weights of the component at those points, (dofs, points).
        broken: Whether each cell has dofs of its own.
    """
    count = len(functionals)

    def direction_field(edge: int, points: Floats) -> Floats:
        """A field (components, points) whose component vanishes on the two other edges."""
        if rank == 0:
            return np.ones((1, len(points)))
        if rank == 1:
            return (points - VERTICES[edge]).T
        product = np.outer(*CHORDS[EDGE_ENDS[edge]])
        return (product + product.T).reshape(4, 1) * np.ones(len(points))

    def span(points: Floats) -> Floats:
        functions = []
        for edge, ends in enumerate(EDGE_ENDS):
            a, b = barycentric(points).T[ends]
            profile = (a * b) ** end_zeros * edge_legendre(count, (1 + b - a) / 2)
            functions.append(profile[:, None] * direction_field(edge, points))
        return np.concatenate(functions)

    directions = [(np.ones(1), n, np.outer(n, n).ravel())[rank] for n in NORMALS]
    matrices = [np.einsum("ks,c->kcs", functionals, d)[..., None] for d in directions]
    degree, points = count - 1 + 2 * end_zeros + (rank == 1), list(edge_points(s))
    if broken:  # The dofs of all three edges are the cell's.
        joined = np.einsum("ekcsd,ef->ekcfsd", matrices, np.eye(3))
        points, matrices = [np.vstack(points)], [joined.reshape(3 * count, -1, 3 * len(s), 1)]
    return _custom_element(span, degree, (2,) * rank, rank, 1 + broken, points, matrices)


def _custom_element(
    span: Callable[[Floats], Floats],
    degree: int,
    shape: tuple[int, ...],
    rank: int,
    dim: int,
    points: list[Floats],
    matrices: list[Floats],
) -> Element:
    """The element that `span` tabulates (functions, components, points), with dofs at `dim`."""
    nodes, weights = cell_rule(2 * degree)
    values = span(nodes)
    coefficients = (values * weights) @ orthonormal(degree, nodes)[0].T
    all_points = [[np.zeros((0, 2))] * count for count in (3, 3, 1)]
    all_matrices = [[np.zeros((0, values.shape[1], 0, 1))] * count for count in (3, 3, 1)]
    all_points[dim] = [np.ascontiguousarray(array) for array in points]
    all_matrices[dim] = [np.ascontiguousarray(array) for array in matrices]
    return basix.ufl.custom_element(
        basix.CellType.triangle,
        shape,
        np.ascontiguousarray(coefficients.reshape(len(values), -1)),
        all_points,  # type: ignore[arg-type]
        all_matrices,  # type: ignore[arg-type]
        0,
        _MAPS[rank][0],
        basix.SobolevSpace.L2 if dim == 2 else _MAPS[rank][1],
        dim == 2,
        -1,
        degree,
    )
