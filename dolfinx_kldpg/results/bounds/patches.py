"""A stress of a high degree that balances a patch whose moments are known up to that degree.

It is several times sharper than the explicit bounds, unless the patch is far smaller than its cell.
"""

from functools import cache

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, transposed
from dolfinx_kldpg.results.bounds.lifts import EQUILATERAL, StressLift, lifts
from dolfinx_kldpg.results.bounds.pairs import norms, times
from dolfinx_kldpg.results.bounds.remainders import Remainders
from dolfinx_kldpg.scheme.degrees import dimension, recovered_degree
from dolfinx_kldpg.scheme.reference import curvature_maps

#: The tables of higher degrees would take seconds to make.
_HIGHEST = 19


def patch_degree(p: int) -> int:
    """That up to which the rule of a shape gives the exact moments of a linear pressure."""
    return min(2 * recovered_degree(p) + 3, _HIGHEST)


def split_patches(
    remainders: Remainders, p: int, cells: Ints, work: Floats, tails: Floats
) -> tuple[Floats, Floats]:
    """As `ForceKernel.split`, from the work (r, n, z) up to the `patch_degree`.

    `tails` (r, n) are the L² norms of the pressures beyond that degree.
    """
    tables, low = lifts(p), dimension(recovered_degree(p) - 2)
    stress = times(work[..., low:], _stresses(p)).reshape(*work.shape[:2], 3, -1)
    size, last = dimension(tables.degree), dimension(patch_degree(p) - 2)
    liftable = times(stress[..., :size].reshape(*work.shape[:2], -1), tables.stress.work.T)
    liftable[..., :low] += work[..., :low]
    strain = transposed(np.linalg.inv(remainders.energy_roots(cells))) @ stress
    # The stress of the tail is orthogonal to the polynomials of two degrees less than the work.
    beyond = norms(strain[..., last:]) + remainders.of_pressure(cells, 0 * work, tails)
    return liftable, np.hypot(norms(strain[..., size:last]), beyond)


@cache
def _stresses(p: int) -> Floats:
    """That of each polynomial pressure beyond degree m − 2, least on an equilateral triangle."""
    lift, low = StressLift(patch_degree(p) + 2), dimension(recovered_degree(p) - 2)
    stresses = lift.inverse.T[low : dimension(patch_degree(p))]
    roots = np.sqrt([[1.0], [1.0], [0.5]]) * curvature_maps(np.linalg.inv(EQUILATERAL))
    least = lift.least(stresses.reshape(1, len(stresses), 3, -1), transposed(np.linalg.inv(roots)))
    return least.reshape(stresses.shape)
