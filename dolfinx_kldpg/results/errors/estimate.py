"""The error estimate: the residual, and what that cannot see of sharp loads and reactions."""

from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.results.errors.vertex_errors import least_squared_errors
from dolfinx_kldpg.results.singular.catalogue import SingularPoints
from dolfinx_kldpg.scheme.degrees import dimension
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.loading import Loading
from dolfinx_kldpg.solver.physics.curvature import projected_moments
from dolfinx_kldpg.solver.record import Record

#: By Weyl's law, a point force P leaves the energy P² |T| / (16 π² D N) beyond a cell's first N
#: modes. Polynomials leave more: with this factor, η is 0.9 to 2 times the error under point loads.
_TAIL_FACTOR = 7.0
#: On plates in rigid motion, η is up to five times the round-off that the moments may have.
_RESIDUAL_ROUND_OFF = 100
#: Round-off above this share of the moments that the loads could cause may hide real ones.
_SIGNIFICANT = 1e-4
#: A plate that is free to take its initial curvature has no moments to measure the error against.
#: This share of those of a plate that is held flat then counts as their size.
_FREE_TO_CURVE = 1e-2


class Estimate(NamedTuple):
    """The error of the moments in the energy norm.

    Attributes:
        squared_indicators: η(T)² on the owned cells.
        absolute: η.
        size: The energy norm of M_h, or the `least_size` if that is more.
        relative: The ratio of those two.
        patch_sizes: Those of the `Loading`.
        least_size: The least energy norm that it is relative to.
    """

    squared_indicators: Floats
    absolute: float
    size: float
    relative: float
    patch_sizes: Floats
    least_size: float


def estimate_error(
    discretization: Discretization, record: Record, singular: SingularPoints | None = None
) -> Estimate:
    """Estimate the error of the moments of one case in the energy norm. Collective.

    Given its `singular` points, it allows for the forces of point supports.
    """
    triangles, solution, loading = discretization.triangles, record.solution, record.loading
    energy = float(allreduce(triangles.comm, solution.squared_moments.sum()))
    # The residual is a sum of squares, but for round-off.
    squared = np.maximum(solution.squared_residuals, 0)
    if discretization.norm.exact:  # With the paper's norm, η is the paper's.
        squared += _load_error(discretization, loading, energy)
        if singular is not None:
            squared = np.maximum(squared, least_squared_errors(singular, record.forces))
    if len((enrichment := discretization.enrichment).cells):
        # This makes the returned polynomials, too, meet the tolerance outside the corners' cores.
        missed = discretization.corner_projections.missed_energy
        np.add.at(squared, enrichment.cells, solution.amplitudes[enrichment.indices] ** 2 * missed)

    absolute, size = (
        float(np.sqrt(allreduce(triangles.comm, squared.sum()))),
        float(np.sqrt(energy)),
    )
    initial, least = projected_moments(discretization, record.forces), 0.0
    if initial is not None:
        least = _FREE_TO_CURVE * float(np.sqrt(allreduce(triangles.comm, initial.energy.sum())))
    round_off, load = solution.round_off, discretization.bending_scale(loading.work)
    if (
        size <= round_off
        and absolute <= _RESIDUAL_ROUND_OFF * round_off
        and not 0 < _SIGNIFICANT * load < round_off
    ):
        # No load, a rigid motion, or loads on supports: the moments are zero, and rightly so.
        return Estimate(squared, absolute, size, 0.0, loading.patch_sizes, least)
    size = max(size, least)
    return Estimate(
        squared, absolute, size, absolute / size if size else np.inf, loading.patch_sizes, least
    )


def _load_error(discretization: Discretization, loading: Loading, energy: float) -> Floats:
    """The squared error on each cell from loads beyond the degree of z, and from quadrature."""
    structure, triangles, quadrature_error = (
        discretization.structure,
        discretization.triangles,
        loading.quadrature_error,
    )
    modes = (
        16
        * np.pi**2
        * dimension(discretization.scheme.test_degrees[0])
        * structure.mean_rigidities[structure.material_indices]
    )
    squared = _TAIL_FACTOR * loading.data_oscillation**2 * triangles.areas / modes
    # By Weyl's law again, shear adds P² / (4 π S).
    compliances = discretization.shear_compliances * discretization.thickness.mean_factors
    squared += loading.data_oscillation**2 * compliances / (4 * np.pi)
    lost, force = allreduce(triangles.comm, [quadrature_error.sum(), loading.gross_forces.sum()])
    if force > 0:  # A wrong force changes all moments in proportion.
        squared += energy * lost * quadrature_error / force**2
    return squared
