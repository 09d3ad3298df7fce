"""The shear forces of a thick plate, from its shear strain or from its moments.

S γ_h is the better on cells that resolve the thickness. On far larger ones γ_h takes up the errors
of the moments, and the shear of a thin plate is three times as good.
"""

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, transposed
from dolfinx_kldpg.scheme.degrees import degree_of
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.mindlin.layers import layers_of

#: S γ_h alone counts while the narrowest layer that a cell resolves is under the first many times
#: the plate's own, and not at all from the second on. On Lévy's plates both err alike at about 3.
_RESOLVED, _UNRESOLVED = 2.0, 4.0


def strain_shares(discretization: Discretization) -> Floats:
    """The share of S γ_h in the shear of each cell: zero in a thin plate."""
    cells = np.arange(discretization.triangles.count)
    if not discretization.formulation.thick:
        return np.zeros(len(cells))
    layers = layers_of(discretization, cells)
    ratios = (layers.resolved / layers.widths).min(axis=1)
    return np.clip((_UNRESOLVED - ratios) / (_UNRESOLVED - _RESOLVED), 0, 1)


def shear_of_strains(discretization: Discretization, cells: Ints, strains: Floats) -> Floats:
    """The series of S γ on n cells, given those (n, ..., 2, k) of γ."""
    structure, thickness = discretization.structure, discretization.thickness
    matrices = structure.shear_matrices[structure.material_indices[cells]]
    shears = np.einsum("nab,n...bk->n...ak", matrices, strains)
    varying = np.flatnonzero(thickness.varying[cells])
    for chunk, table, weights in discretization.energy_rules(
        cells[varying], degree_of(strains.shape[-1])
    ):
        rows = varying[chunk]
        weighted = transposed(table) * (weights * thickness.stiffness_factors(cells[rows]))[:, None]
        factors = thickness.stiffness_factors(cells[rows], shear=True)[..., None]
        projection = np.linalg.solve(weighted @ table, weighted @ (factors * table))
        shears[rows] = np.einsum("njk,n...k->n...j", projection, shears[rows])
    return shears
