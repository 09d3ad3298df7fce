"""The weights of the two residuals along edges, which stand for boundary layers.

A thick plate has layers of the width ℓ = √(D_t / S_t), which is about a third of its thickness.
Polynomial test functions miss them on any cell that is much wider.
"""

from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints
from dolfinx_kldpg.scheme.mindlin.degrees import layer_width, trace_constant
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.mindlin.work import twisting


class Layers(NamedTuple):
    """The edges (n, 3) of some cells.

    Attributes:
        widths: ℓ.
        resolved: δ, the `layer_width` that the cell resolves there.
        twist_norms: The squared norm of a test function ω of size one: D_t / (|E| min(ℓ, δ)),
        lifted_norms: and what it adds for the polynomial part of its curvature.
        strain_weights: From the mean square of (γ̂ − γ)·dx/ds to an energy: δ S_t / |E|.
    """

    widths: Floats
    resolved: Floats
    twist_norms: Floats
    lifted_norms: Floats
    strain_weights: Floats


def layers_of(discretization: Discretization, cells: Ints) -> Layers:
    """Those of the chords of some cells, for their mean thickness."""
    structure, triangles = discretization.structure, discretization.triangles
    materials, thickness = structure.material_indices[cells], discretization.thickness
    chords, lengths = triangles.chords[cells], triangles.lengths[cells]
    twists = twisting(chords)
    D = (twists @ structure.bending_matrices[materials] * twists).sum(axis=2)
    S = (chords @ structure.shear_matrices[materials] * chords).sum(axis=2) / lengths**2
    D, S = D * thickness.mean_factors[cells, None], S * thickness.mean_shear_factors[cells, None]
    delta = layer_width(discretization.scheme.degree, 2 * triangles.areas[cells, None] / lengths)
    widths = np.sqrt(D / S)
    lifted = D * trace_constant(discretization.scheme) / (2 * triangles.areas[cells, None])
    return Layers(
        widths, delta, D / (lengths * np.minimum(widths, delta)), lifted, delta * S / lengths
    )
