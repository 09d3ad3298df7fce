"""From a thick plate's trace unknowns to the dofs of their Basix elements."""

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints
from dolfinx_kldpg.solver.formulation import Formulation
from dolfinx_kldpg.solver.mindlin.traces import ShearTraces


def shear_dofs(formulation: Formulation, cells: Ints) -> tuple[Floats, Floats]:
    """The matrices (n, dofs, traces) that give ŝ and m̂ on some cells."""
    layout, signs = formulation.dofmap.layout, formulation.dofmap.signs[cells]
    units, count = np.eye(layout.num_traces), len(cells)
    strains = ShearTraces(formulation).strains(cells) @ units[: layout.num_deflection]
    strains *= signs[:, layout.strain, None]
    # A uniform strain is a rotation, and a deflection whose rate is a Legendre polynomial.
    deflections, rotations = strains[:, :, 1:].copy(), np.sqrt(12) * strains[:, :, 0]
    deflections[:, :, 1] += strains[:, :, 0] / np.sqrt(5)
    shifts = units[layout.twist_shift[:, 0]] * ~formulation.constraints.propped[cells, :, None]
    scales = (
        signs[:, layout.twist_bubbles] * formulation.plate.triangles.lengths[cells, :, None] ** 2
    )
    bubbles = units[layout.twist_bubbles] * scales[..., None]
    return (
        np.hstack([deflections.reshape(count, layout.strain[:, 1:].size, len(units)), rotations]),
        np.hstack([shifts, bubbles.reshape(count, layout.twist_bubbles.size, len(units))]),
    )
