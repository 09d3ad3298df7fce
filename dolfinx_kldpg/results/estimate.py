"""The error estimate: the residual, and the error of standing chords in for curves."""

from typing import NamedTuple

import numpy as np

from dolfinx_kldpg._arrays import Floats
from dolfinx_kldpg._collective import total
from dolfinx_kldpg.mesh.curves import sagittas
from dolfinx_kldpg.solver.discrete import Discretization, Unknowns

#: The error of the moments in a cell, over their size and the distortion that its curved edge
#: would give it; and that of all moments, over the share of the area that the chords cut off.
#: With both, the estimate covers the true error on discs and rings, however they are supported.
_LAYER_FACTOR, _AREA_FACTOR = 2.6, 2.0
#: On plates in rigid motion, η is up to five times the round-off that the moments may have.
_RESIDUAL_NOISE = 100


class Estimate(NamedTuple):
    """η(T)² on the owned cells, η, the energy norm of M_h, and the ratio of the two."""

    squared_indicators: Floats
    absolute: float
    size: float
    relative: float


def estimate_error(discrete: Discretization, unknowns: Unknowns) -> Estimate:
    """Collective."""
    triangles, plate = discrete.triangles, discrete.model.plate
    gaps = sagittas(plate)
    slivers = 2 / 3 * (gaps * triangles.lengths * triangles.on_boundary).sum(axis=1)
    energy, cut_off, area = total(
        triangles.comm, [unknowns.squared_moments.sum(), slivers.sum(), triangles.areas.sum()]
    )
    distortions = gaps * triangles.lengths / (2 * triangles.areas[:, None])
    # The residual is a sum of squares, but for round-off.
    squared = np.maximum(unknowns.squared_residuals, 0)
    squared += _LAYER_FACTOR**2 * (distortions**2).sum(axis=1) * unknowns.squared_moments
    squared += _AREA_FACTOR**2 * slivers * cut_off / area**2 * energy

    absolute, size = float(np.sqrt(total(triangles.comm, squared.sum()))), float(np.sqrt(energy))
    if size <= unknowns.noise and absolute <= _RESIDUAL_NOISE * unknowns.noise:
        # No load, or a rigid motion: the moments are zero, and rightly so.
        return Estimate(squared, absolute, size, 0.0)
    return Estimate(squared, absolute, size, absolute / size if size else np.inf)
