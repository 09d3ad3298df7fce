"""The calculations that section 4 leaves to the reader, in rational arithmetic.

On an edge with parameter s, n ds is the chord turned clockwise, so no square root appears.
"""

from collections.abc import Sequence
from fractions import Fraction

from dolfinx_kldpg.scheme.degrees import dimension
from dolfinx_kldpg.scheme.fortin import rational
from dolfinx_kldpg.scheme.fortin.arguments import integer_between, truth_value
from dolfinx_kldpg.scheme.fortin.ranks import Rank
from dolfinx_kldpg.scheme.fortin.rational import ONE, ZERO, Matrix, Polynomial, X, Y, dot, monomials

#: The paper's nodes e_k, and its edges E_k from e_k to the next, which run anticlockwise.
_NODES = [(0, 0), (1, 0), (0, 1)]
_EDGES = [(_NODES[k], _NODES[(k + 1) % 3]) for k in range(3)]
_CHORDS = [(b[0] - a[0], b[1] - a[1]) for a, b in _EDGES]
_NORMALS = [(y, -x) for x, y in _CHORDS]

#: Keeps the elimination to seconds. The ranks are full from degree 4 on.
_MAX_DEGREE = 8

Vector = Sequence[Polynomial]
#: The value and the gradient on each edge, as polynomials in its parameter.
Trace = list[tuple[Polynomial, Vector]]


def dual_matrix(*, bubble: bool = True) -> Matrix:
    """The matrix A of section 4.3 on the reference triangle, A_jk = ⟨q_j, η_k⟩, exactly.

    Args:
        bubble: Whether η₇, η₈ and η₉ include the bubble η₁η₂η₃, as they do in the paper.

    Returns:
        Nine rows of nine `Fraction`s: the values at the vertices, the means over the edges, and
        the integrals of the outward normal derivative.

    Raises:
        TypeError: If `bubble` is not a truth value.
    """
    etas = shape_functions(truth_value(bubble, "bubble"))
    fluxes = [[dot(_gradient(eta), normal) for eta in etas] for normal in _NORMALS]
    rows = [(etas, (node, node)) for node in _NODES] + [(etas, edge) for edge in _EDGES]
    rows += zip(fluxes, _EDGES, strict=True)
    return [[f.along(*segment).over_segment() for f in row] for row, segment in rows]


def dual_determinant(*, bubble: bool = True) -> Fraction:
    """The determinant of `dual_matrix`, exactly. Π^Ggrad exists because it is not zero.

    Args:
        bubble: Whether η₇, η₈ and η₉ include the bubble.

    Returns:
        det A.

    Raises:
        TypeError: If `bubble` is not a truth value.
    """
    return rational.determinant(dual_matrix(bubble=bubble))


def constraint_rank(degree: int = 4, *, gradient: bool) -> Rank:
    """The rank of the block C in the mixed problem that defines Π^(Div,div) or Π^dDiv, exactly.

    Args:
        degree: The degree of Ξ, from 1 to 8; the paper's is 4. τ, and the multiplier θ, are one
            degree below.
        gradient: `True` for Π^(Div,div), `False` for Π^dDiv.

    Returns:
        The rank, and the number of constraints. The operator exists if they are equal.

    Raises:
        TypeError: If `degree` is not an integer, or `gradient` not a truth value.
        ValueError: If `degree` is out of range.
    """
    degree = integer_between(degree, 1, _MAX_DEGREE, "degree")
    block = constraint_block(degree, truth_value(gradient, "gradient"))
    return Rank(rational.rank(block), len(block[0]))


def shape_functions(bubble: bool = True) -> list[Polynomial]:
    """The paper's η₁ to η₉."""
    hats = [ONE - X - Y, X, Y]
    pairs = [(hats[k], hats[(k + 1) % 3]) for k in range(3)]
    eta_b = hats[0] * hats[1] * hats[2] if bubble else ZERO
    return hats + [a * b for a, b in pairs] + [a * b * (b - a) + eta_b for a, b in pairs]


def constraint_block(degree: int, gradient: bool) -> Matrix:
    """C, with a column for each multiplier û, M and θ.

    The rows are the monomials in Ξ_xx, Ξ_xy and Ξ_yy, then, with gradient, those in τ_x and τ_y.
    """
    tensors = [
        tensor
        for f in monomials(degree)
        for tensor in ([[f, ZERO], [ZERO, ZERO]], [[ZERO, f], [f, ZERO]], [[ZERO, ZERO], [ZERO, f]])
    ]
    tests = [(Xi, [ZERO, ZERO] if gradient else _div(Xi)) for Xi in tensors]
    scalars = monomials(degree)[: dimension(degree - 1)] if gradient else []
    tests += [([[ZERO] * 2] * 2, tau) for f in scalars for tau in ([f, ZERO], [ZERO, f])]
    traces = _traces()
    block = []
    for Xi, tau in tests:
        sides = [
            (dot(tau, n).along(*edge), [dot(row, n).along(*edge) for row in Xi])
            for edge, n in zip(_EDGES, _NORMALS, strict=True)
        ]
        volume = [Xi[0][0], Xi[0][1] * 2, Xi[1][1]]
        volume += [(a - b) * f for f in scalars for a, b in zip(_div(Xi), tau, strict=True)]
        block.append([_pairing(u, sides) for u in traces] + [f.over_triangle() for f in volume])
    return block


def _pairing(u: Trace, sides: Sequence[tuple[Polynomial, Vector]]) -> Fraction:
    """∫ (τ·n) û − (Ξn)·∇û, from τ·n and Ξn on each edge."""
    integrands = (
        tau_n * value - dot(Xi_n, slope)
        for (value, slope), (tau_n, Xi_n) in zip(u, sides, strict=True)
    )
    return sum(integrands, ZERO).over_segment()


def _traces() -> list[Trace]:
    """A basis of P_c^(3,2): nine cubics that span the vertex data, and three normal bubbles."""
    cubics: list[Trace] = [
        [(f.along(*edge), [g.along(*edge) for g in _gradient(f)]) for edge in _EDGES]
        for f in shape_functions(bubble=False)
    ]
    bubbles: list[Trace] = [
        [(ZERO, [X * (ONE - X) * (c * (k == own)) for c in n]) for k, n in enumerate(_NORMALS)]
        for own in range(3)
    ]
    return [*cubics, *bubbles]


def _gradient(f: Polynomial) -> Vector:
    return [f.derivative(0), f.derivative(1)]


def _div(Xi: Sequence[Vector]) -> Vector:
    return [row[0].derivative(0) + row[1].derivative(1) for row in Xi]
