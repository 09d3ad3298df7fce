"""What a thick plate adds to the errors at points: its shear strain, and its layers.

Along some lines, the twisting moment or the shear force along the line changes within about a third
of the thickness. Cells far wider than that show the values beyond the layer, up to the line.
"""

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints
from dolfinx_kldpg.linalg import row_dots
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.model.parts import BeamBending, BeamTorsion, SlopeJump
from dolfinx_kldpg.results.fields.recovery import Recovery
from dolfinx_kldpg.scheme.polynomials import barycentric, points_on_edges
from dolfinx_kldpg.solver.mindlin.layers import layers_of
from dolfinx_kldpg.solver.mindlin.traces import ShearTraces
from dolfinx_kldpg.solver.mindlin.work import twisting


def add_shear_errors(
    errors: Floats, recovery: Recovery, cells: Ints, reference: Floats, levers: Floats
) -> None:
    """Add to the errors (n, 4) of w, ∇w, M and Q at a reference point of each of n cells.

    `levers` (n,) take the error of a slope to that of the deflection.
    """
    discretization, structure = recovery.discretization, recovery.discretization.structure
    widths = layers_of(discretization, cells).widths
    # The same energy is a shear force of the moment over ℓ.
    errors[:, 3] = np.minimum(errors[:, 3], errors[:, 2] / widths.min(axis=1))
    softest = np.linalg.eigvalsh(structure.shear_matrices)[structure.material_indices[cells], 0]
    strain = errors[:, 3] / (softest * discretization.thickness.mean_shear_factors[cells])
    errors[:, :2] += np.column_stack([strain * levers, strain])

    triangles = recovery.triangles
    tied = discretization.constraints.hard_edges | structure.member_edges(BeamBending, BeamTorsion)
    layered = tied | triangles.on_boundary | structure.material_borders
    rows, sides = np.nonzero((layered | structure.member_edges(SlopeJump))[cells])
    hats, some, widths = barycentric(reference)[rows], cells[rows], widths[rows, sides]
    across = hats[np.arange(len(rows)), sides]
    s = np.take_along_axis(hats, EDGE_ENDS[sides, 1:], axis=1) + across[:, None] / 2
    twists, shears = _gaps(recovery, some, sides, s)
    shears = np.where(tied[some, sides], shears, twists / widths)
    depths = across.clip(0) * 2 * triangles.areas[some] / triangles.lengths[some, sides]
    for column, jumps in ((2, shears * widths), (3, shears)):
        errors[:, column] += np.bincount(rows, jumps * np.exp(-depths / widths), len(cells))


def _gaps(recovery: Recovery, cells: Ints, sides: Ints, s: Floats) -> tuple[Floats, Floats]:
    """How far M_nt is from its trace, and the shear along, at parameters (n, 1) of edges."""
    discretization, structure = recovery.discretization, recovery.discretization.structure
    values = recovery.values(cells, points_on_edges(sides, s))
    tangents = recovery.plate.curves.edge_derivatives(cells, sides, s)[:, 0]
    traces = discretization.dofmap.gather(recovery.solution.traces[None], cells)
    on_edges = ShearTraces(discretization.formulation).edge_twists(cells, traces)
    held = on_edges.take(3 * np.arange(len(cells)) + sides).at(s)[0, :, 0]
    held *= recovery.triangles.orientations[cells, sides]
    twists = row_dots(twisting(tangents), values._moment[:, 0, [0, 1, 0], [0, 1, 1]]) - held
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    matrices = structure.shear_matrices[structure.material_indices[cells]]
    along = np.linalg.solve(matrices, tangents[..., None])[..., 0]
    return np.abs(twists), np.abs(row_dots(along, values._shear[:, 0]) / row_dots(along, tangents))
