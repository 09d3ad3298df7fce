"""From the user's loads to forces on cells, and to their work on the test functions z."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, sum_by_index
from dolfinx_kldpg.mesh.plate import CELLS
from dolfinx_kldpg.mesh.shape_areas import clip_all
from dolfinx_kldpg.model.loads import Load
from dolfinx_kldpg.model.parts import Couple, Force, FreeCurvature, StrainDifference
from dolfinx_kldpg.model.values import is_uniform
from dolfinx_kldpg.scheme.reference import RIGID
from dolfinx_kldpg.solver.data.loads import sample_force
from dolfinx_kldpg.solver.data.shapes import shape_degree
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.applied import Applied, Forces, Origin
from dolfinx_kldpg.solver.forces.areas import InitialMoments
from dolfinx_kldpg.solver.forces.points_and_lines import PointForces
from dolfinx_kldpg.solver.forces.stand_ins import on_supports
from dolfinx_kldpg.solver.physics.curvature import sample_curvature

#: How to sample each kind of term that a load may have, once `Gravity` has become weights.
_SAMPLERS = {
    Force: sample_force,
    Couple: sample_force,
    FreeCurvature: sample_curvature,
    StrainDifference: sample_curvature,
}


class Loading(NamedTuple):
    """Loads as the test functions z see them, and what those cannot see, for each owned cell.

    Each array may have an axis of load cases first.

    Attributes:
        work: The work on each test function, the z first, (cells, tests).
        data_oscillation: The size of a point force that strains the cell as much as the part of
            the loads that is orthogonal to all z. The pressure of a column counts as a load.
        quadrature_error: A bound on the force that quadrature has lost or added on the cell.
        patch_sizes: The width of the smallest patch of load or support in the cell, or infinity.
    """

    work: Floats
    data_oscillation: Floats
    quadrature_error: Floats
    patch_sizes: Floats

    @property
    def gross_forces(self) -> Floats:
        """The size of each cell's load, in which a couple counts as forces across the cell."""
        return np.linalg.norm(self.work[..., :RIGID], axis=-1) / np.sqrt(2)


def sample_loads(discretization: Discretization, cases: Sequence[Sequence[Load]]) -> Forces:
    """The loads of some cases, with their present values. One that recurs is sampled once.

    Collective.
    """
    counts: dict[int, tuple[Load, Floats]] = {}
    for case, loads in enumerate(cases):
        for load in loads:
            counts.setdefault(id(load), (load, np.zeros((len(cases), 1))))[1][case] += 1
    for given, _ in counts.values():
        for load in discretization.structure.with_weights((given,)):
            discretization.formulation.require_bounded(load)
    pressures = (load for load, _ in counts.values() if load.dim == CELLS)
    uniform = (load for load in pressures if is_uniform(load.value_of(Force)))
    shapes = (shape for load in uniform for shape in discretization.structure.load_place(load)[1])
    clip_all(discretization.plate, shapes, shape_degree(discretization.scheme, CELLS))
    return Forces(
        Applied(Origin.LOAD, position, force, factors)
        for position, (given, factors) in enumerate(counts.values())
        for load in discretization.structure.with_weights((given,))
        for term in load.terms()
        for force in _SAMPLERS[type(term)](discretization, load, term)
    )


def settlement_forces(discretization: Discretization, settled: Sequence[bool]) -> Forces:
    """What elastic supports apply before the plate moves, in the cases in which they settle."""
    factors = np.array(settled, float)[:, None]
    return Forces(
        Applied(Origin.SUPPORT, position, force, factors)
        for physics in (discretization.physics if any(settled) else ())
        for position, force in physics.settlements()
    )


def apply_loads(discretization: Discretization, loads: Forces, cases: int) -> tuple[Forces, Floats]:
    """The loads with their stand-ins on supports, and their work (cases, cells, z). Collective."""
    plate, formulation = discretization.plate, discretization.formulation
    loads = on_supports(loads, plate, discretization.scheme, discretization.constraints)
    work = np.zeros((cases, plate.triangles.count, formulation.num_tests))
    for entry in loads:
        for force in entry.acting:
            _add(work, entry.factors, *sum_by_index(force.cells, formulation.work(force)))
    return loads, work


def loading_of(discretization: Discretization, forces: Forces, work: Floats) -> Loading:
    """Complete the work (cases, cells, z) of the loads with what z misses of all forces."""
    plate, degree = discretization.plate, discretization.scheme.test_degrees[0]
    oscillation, errors = np.zeros((2, *work.shape[:2]))
    sizes = np.full(work.shape[:2], np.inf)
    for origin, _, force, factors, stand_ins, _ in forces:
        # A load that stands on a support counts too, since its error is in the reaction.
        if force.quadrature_error is not None and not isinstance(force, InitialMoments):
            _add(errors, np.abs(factors), *sum_by_index(force.cells, force.quadrature_error[None]))
        # The corner forces take a spring's force at a vertex as it is.
        if stand_ins or (origin is not Origin.LOAD and isinstance(force, PointForces)):
            continue
        if force.patch_sizes is not None:
            acts = factors.any(axis=1) | (origin is not Origin.LOAD)
            at = np.flatnonzero(acts)[:, None], force.cells
            sizes[at] = np.minimum(sizes[at], force.patch_sizes)
        if np.count_nonzero(factors, axis=1).max() > 1:  # The oscillation of a sum is not linear.
            force, factors = force.combined(factors), np.eye(len(factors))
        if unresolved := force.oscillation(plate, degree):
            _add(oscillation, np.abs(factors), *unresolved)
    # The estimate weighs the oscillation with the rigidity of the mean thickness.
    return Loading(
        work, oscillation / np.sqrt(discretization.thickness.mean_factors), errors, sizes
    )


def _add(sums: Floats, factors: Floats, cells: Ints, values: Floats) -> None:
    """Add combinations of values (r, n, ...) on distinct cells, in the cases that have any."""
    cases = np.flatnonzero(factors.any(axis=1))
    whole = len(cells) == sums.shape[1]  # Much quicker than the general case.
    sums[cases if whole else np.ix_(cases, cells)] += np.tensordot(factors[cases], values, 1)
