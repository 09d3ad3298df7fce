"""From samples of data along an edge to the dofs of û."""

from functools import cache
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.geometry import edge_curves
from dolfinx_kldpg.scheme.degrees import recovered_degree
from dolfinx_kldpg.scheme.polynomials import edge_legendre, edge_rule


class EdgeFits(NamedTuple):
    """Parameters on an edge, the two ends first, and linear maps from samples there.

    Attributes:
        s: The parameters, (m,).
        mean: To the mean, (m,).
        end_rates: To the derivative at both ends, (m, 2).
        deflection_bubbles: To the bubble dofs of a deflection, (m, n).
        slope_bubbles: To those of a slope, (m, n).
    """

    s: Floats
    mean: Floats
    end_rates: Floats
    deflection_bubbles: Floats
    slope_bubbles: Floats


@cache
def edge_fits(degree: int, curved: bool) -> EdgeFits:
    """The maps of a polynomial fit of four degrees more than û, and at least that of a curve."""
    count = max(recovered_degree(degree) + 4, edge_curves.DEGREE * curved) + 1
    s, weights = edge_rule(2 * count + 2)
    fit = np.pad((edge_legendre(count, s) * weights).T, [(2, 0), (0, 0)])
    ends = np.array([0.0, 1.0])
    first, second = (fit @ edge_legendre(count, s, order) * weights for order in (1, 2))
    return EdgeFits(
        np.concatenate([ends, s]),
        fit[:, 0],
        fit @ edge_legendre(count, ends, 1),
        second @ edge_legendre(max(degree - 1, 0), s, first=2).T,
        first @ edge_legendre(degree, s, first=1).T,
    )


@cache
def slope_series(degree: int, curved: bool) -> Floats:
    """From the samples of a deflection to the Legendre series of dû/ds, less its mean.

    That û has the same ends, and the same moments up to two degrees less.
    """
    s = edge_fits(degree, curved).s[2:]
    rates = edge_legendre(recovered_degree(degree) - 1, s, 1, first=1)
    return np.pad(-(rates * edge_rule(2 * len(s) - 1)[1]).T, [(2, 0), (0, 0)])
