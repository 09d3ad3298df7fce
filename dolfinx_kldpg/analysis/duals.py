"""The dual problem of each goal: the same plate, under the loads or settlements that measure it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.analysis.point_deflection import probe_at
from dolfinx_kldpg.arrays import Bools, Floats, Ints, transposed
from dolfinx_kldpg.linalg import apply_transposed, row_dots
from dolfinx_kldpg.mesh.plate import EDGES
from dolfinx_kldpg.mesh.point_location import locate
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.model.goals import COMPONENTS, DeflectionAt, Goal, MeanMoment, ReactionOf
from dolfinx_kldpg.model.loads import Load, PointLoad, Pressure
from dolfinx_kldpg.model.parts import (
    FreeTwist,
    NoTension,
    PrescribedDeflection,
    PrescribedSlope,
    RotationalSpring,
    SoilSettlement,
    Spring,
    WinklerPressure,
)
from dolfinx_kldpg.model.values import is_uniform
from dolfinx_kldpg.parallel.errors import format_first_point, format_point
from dolfinx_kldpg.parallel.reductions import allreduce, global_any
from dolfinx_kldpg.results.bounds.intervals import ErrorBound
from dolfinx_kldpg.results.bounds.part_strains import unit_settlement
from dolfinx_kldpg.results.fields.recovery import Recovery
from dolfinx_kldpg.results.forces.lines import lie_on
from dolfinx_kldpg.results.forces.reactions import find_reaction
from dolfinx_kldpg.results.singular.catalogue import SingularPoints
from dolfinx_kldpg.scheme.degrees import dimension
from dolfinx_kldpg.solver.data.sampling import sample
from dolfinx_kldpg.solver.data.shapes import in_reference_coordinates
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.applied import Forces, Origin, of_each_case
from dolfinx_kldpg.solver.forces.areas import (
    CellPressure,
    InitialMoments,
    SettlementPressure,
    ShapeForces,
    pressure_of,
)
from dolfinx_kldpg.solver.forces.points_and_lines import EdgeMoments
from dolfinx_kldpg.solver.loading import apply_loads, sample_loads
from dolfinx_kldpg.solver.physics.columns import Columns
from dolfinx_kldpg.solver.physics.soil import Soil
from dolfinx_kldpg.solver.record import Record, record_of
from dolfinx_kldpg.solver.system.iterative_refinement import RightHandSide, solve
from dolfinx_kldpg.solver.system.operator import FactorizedOperator
from dolfinx_kldpg.solver.system.part_terms import PartState

#: A region covers a whole cell if it leaves less than this share of it: the round-off of clipping.
_WHOLE = 1e-13
#: What round-off leaves of a moment that the traces cancel, with a margin of a hundred.
_CANCELLED = 1e-11


class Dual(NamedTuple):
    """A goal on one mesh.

    Attributes:
        value: That of the solution itself.
        work: That of the dual's loads, (1, cells, z), or `None` if no dual problem is known.
        loads: Those of its loads that are forces.
        stresses: Those that are moments, as polynomials of degree m.
        prescribed: Its settlements, as local dofs.
        reaction: The part of `value` that is the work of reactions on those, or an initial moment.
        bounded: Whether the dual has a finite energy.
        unresolved: The energy norm of the dual's error that its own estimate does not see.
        size: The energy norm of a moment that is the load, whose solution may yet be zero.
        lowered: The supports whose springs or columns stand on a base that settles by one.
        quadrature_error: Each cell's share of what quadrature may have changed in `reaction`,
            or of what a `Probe` misses.
        proved: Whether that is a bound.
    """

    value: float
    work: Floats | None
    loads: Forces = Forces()
    stresses: tuple[InitialMoments, ...] = ()
    prescribed: Floats | float = 0.0
    reaction: float = 0.0
    bounded: bool = True
    unresolved: Floats | float = 0.0
    size: float = 0.0
    lowered: tuple[int, ...] = ()
    quadrature_error: Floats | float = 0.0
    proved: bool = True


def solve_dual(operator: FactorizedOperator, dual: Dual, work: Floats) -> Record:
    """Solve on the factors of the plate, and leave their right-hand side as it was. Collective."""
    discretization, users = operator.discretization, operator.system.b.array_r.copy()
    settles = dual.lowered and discretization.matrices.has_parts
    offset = _lowered_state(discretization, dual.lowered) if settles else None
    prescribed = operator.zero().traces + dual.prescribed
    solution = solve(operator, RightHandSide(work, prescribed, offset, _CANCELLED * dual.size))
    operator.system.b.array[:] = users
    return record_of(discretization, solution, dual.loads, work)[0]


def _lowered_state(discretization: Discretization, supports: tuple[int, ...]) -> PartState:
    """What a unit settlement of some springs' and columns' bases adds to the parts' state."""
    strain, matrix = unit_settlement(discretization, supports), discretization.matrices.matrix
    gradient = -strain @ matrix("force") - strain @ matrix("strain") @ matrix("offsets")
    if columns := discretization.find(Columns):
        gradient[columns.multipliers[columns.first]] -= columns.lowered(supports)[columns.first]
    return PartState(-strain, np.zeros(1), gradient)


def dual_of(
    goal: Goal, recovery: Recovery, singular: SingularPoints, error: Callable[[], ErrorBound]
) -> Dual:
    """The dual problem of a goal of a solution, which can tell its `error`. Collective.

    Raises:
        ValueError: If the goal is not on the plate, or has no finite value.
        TypeError: If it is no goal.
    """
    if isinstance(goal, DeflectionAt):
        return _of_deflection(goal, recovery, error)
    if isinstance(goal, MeanMoment):
        return _of_mean_moment(goal, recovery)
    if isinstance(goal, ReactionOf):
        return _of_reaction(goal, recovery, singular)
    raise TypeError(f"A goal is a DeflectionAt, a ReactionOf or a MeanMoment, not {goal!r}.")


def _loaded(discretization: Discretization, load: Load) -> tuple[Forces, Floats]:
    return apply_loads(discretization, sample_loads(discretization, [[load]]), 1)


def _of_deflection(goal: DeflectionAt, recovery: Recovery, error: Callable[[], ErrorBound]) -> Dual:
    """A unit force at the point, or a thick plate's `Probe`."""
    discretization, comm = recovery.discretization, recovery.triangles.comm
    _, cells, reference, counts = locate(recovery.plate, goal.point)
    mine = recovery.values(cells, reference[:, None]).deflection.sum()
    value = float(allreduce(comm, mine) / counts[0])
    if not discretization.formulation.thick:
        loads, work = _loaded(discretization, PointLoad(1.0, goal.point))
        return Dual(value, work, loads)
    for index, mask in discretization.structure.supports_with(PrescribedDeflection, EDGES).items():
        if lie_on(recovery.plate, mask, np.array([goal.point]))[0]:
            level = discretization.structure.supports[index].value_of(PrescribedDeflection)
            levels = sample(recovery.plate, level, "A settlement", cells, reference[:, None])
            value = float(allreduce(comm, levels.sum()) / counts[0])
            return Dual(value, apply_loads(discretization, Forces(), 1)[1], reaction=value)
    loads, work, missed, proved = probe_at(recovery, goal.point, error().absolute)
    return Dual(value, work, loads, quadrature_error=missed, proved=proved and error().guaranteed)


def _of_mean_moment(goal: MeanMoment, recovery: Recovery) -> Dual:
    """The work of the moment of a uniform curvature over the region."""
    discretization, triangles = recovery.discretization, recovery.triangles
    structure, component = discretization.structure, COMPONENTS.index(goal.component)
    forces, (region,) = _loaded(discretization, Pressure(1.0, goal.where))
    covered, moment = region[:, 0] / np.sqrt(2), recovery.solution.fields.moment[:, component]
    integral, initial = row_dots(region[:, : moment.shape[1]], moment), 0.0
    for given in recovery.record.forces.given(InitialMoments):
        size = min(given.values.shape[3], dimension(discretization.scheme.test_degrees[0]))
        initial += float(
            row_dots(region[given.cells, :size], given.values[0, :, component, :size]).sum()
        )
    area, integral, initial = allreduce(
        triangles.comm, np.array([covered.sum(), integral.sum(), initial])
    )

    cells, bending = np.flatnonzero(covered), structure.bending_matrices[structure.material_indices]
    series, missed = _weighted_region(discretization, forces, cells, recovery.degree)
    whole = covered[cells] >= (1 - _WHOLE) * structure.plate.curves.areas[cells]
    stiffness, unresolved = bending[:, component, component], np.zeros(triangles.count)
    missed *= ~whole | discretization.thickness.varying[cells]
    unresolved[cells] = np.sqrt(missed * stiffness[cells]) / area
    values = -bending[cells, :, component, None] * series[:, None] / area
    stress = InitialMoments(cells, values[None], missed=unresolved[cells])
    work = np.zeros_like(region)
    work[cells] = discretization.formulation.work(stress)[0]
    return Dual(
        float(integral / area),
        work[None],
        stresses=(stress,),
        reaction=float(initial / area),
        unresolved=unresolved,
        size=float(np.sqrt(allreduce(triangles.comm, covered @ stiffness)) / area),
    )


def _weighted_region(
    discretization: Discretization, region: Forces, cells: Ints, degree: int
) -> tuple[Floats, Floats]:
    """Project the stiffness factor on a region, with zero outside, onto the polynomials of cells.

    Returns:
        The series (n, k), and a bound for the integral of the rest's square over the factor.
    """
    plate, thickness, size = discretization.plate, discretization.thickness, dimension(degree)
    work, squares = np.zeros((len(cells), size)), np.zeros(len(cells))
    mass = 2 * plate.triangles.areas[cells, None, None] * np.eye(size)
    whole = np.isin(cells, np.hstack([[], *(force.cells for force in region.given(CellPressure))]))
    least = np.ones(len(cells))
    work[:, 0], squares[:] = np.sqrt(2) * (areas := whole * plate.triangles.areas[cells]), areas
    uneven = np.flatnonzero(discretization.uneven_cells[cells])
    for chunk, table, weights in discretization.energy_rules(cells[uneven], degree):
        rows, factors = uneven[chunk], thickness.stiffness_factors(cells[uneven[chunk]])
        mass[rows] = transposed(table) * (weights * factors)[:, None] @ table
        forces = whole[rows, None] * weights * factors**2
        work[rows], squares[rows] = apply_transposed(table, forces), row_dots(forces, factors)
        least[rows] = factors.min(axis=1)
    for cut in region.given(ShapeForces):
        factors, rows = (
            np.ones_like(cut.weights),
            cells.searchsorted(cut.cells).clip(max=len(cells) - 1),
        )
        if thickness.varying[cut.cells].any():
            factors = thickness.stiffness_at(
                cut.cells, in_reference_coordinates(plate, cut).affine
            )[0]
        np.add.at(work, rows, replace(cut, values=factors[None]).integrals(degree)[0])
        np.add.at(squares, rows, row_dots(cut.weights, factors**2))
    series = np.linalg.solve(mass, work[..., None])[..., 0]
    return series, (squares - row_dots(series, work)).clip(0) / least


def _of_reaction(goal: ReactionOf, recovery: Recovery, singular: SingularPoints) -> Dual:
    """A unit settlement of a support or of its base, or a foundation's pressure under one."""
    discretization, triangles = recovery.discretization, recovery.triangles
    force = find_reaction(recovery, singular, goal.support).force
    chosen, kinds = (
        discretization.structure.positions_of([goal.support]),
        set(map(type, goal.support.terms())) - {NoTension},  # The dual keeps the present contact.
    )
    kinds -= {FreeTwist}
    if kinds - {SoilSettlement} == {WinklerPressure} and (soil := discretization.find(Soil)):
        pressures = (
            pressure_of(soil.foundations[i].cells, soil.foundations[i].acting) for i in chosen
        )
        loads = Forces(of_each_case(Origin.LOAD, 0, pressure) for pressure in pressures)
        dual = Dual(force, apply_loads(discretization, loads, 1)[1], loads)
        # The reaction is ∫ k w, less the ∫ k s of a settlement.
        known, errors = np.zeros((2, triangles.count))
        own = recovery.record.forces.of(Origin.SUPPORT, positions=chosen)
        for pressure in own.given(SettlementPressure):
            known[pressure.cells] += pressure.work(recovery.plate, recovery.scheme, 0)[0, :, 0]
            if pressure.quadrature_error is not None:
                errors[pressure.cells] += pressure.quadrature_error
        reaction = -float(allreduce(triangles.comm, known.sum())) / np.sqrt(2)
        return dual._replace(reaction=reaction, quadrature_error=errors)
    if not kinds <= {PrescribedDeflection, PrescribedSlope, Spring, RotationalSpring}:
        return Dual(force, None)

    at_vertices, of_forces, _ = discretization.structure.shares(chosen)
    steps = at_vertices[:, EDGE_ENDS] != of_forces[..., None]
    steps &= discretization.constraints.deflection_edges[..., None]
    bounded = not global_any(triangles.comm, steps)
    if not bounded:
        _require_finite(goal, singular, steps)
        _require_no_imposed_curvature(goal, recovery, steps)
    # A share of a corner force errs like the moments there, whatever the mesh makes of its dual.
    gain = (discretization.scheme.degree + 1) / 2
    return Dual(
        force,
        apply_loads(discretization, Forces(), 1)[1],
        prescribed=discretization.formulation.settled_vertices(at_vertices),
        reaction=force,
        bounded=bounded,
        unresolved=steps.any(axis=(1, 2))
        * gain
        * (triangles.areas / discretization.rigidities + discretization.shear_compliances) ** -0.5,
        lowered=tuple(chosen),
    )


def _require_finite(goal: ReactionOf, singular: SingularPoints, steps: Bools) -> None:
    """Refuse a share of an infinite force.

    At a junction only the sum of the corner force and of all rays' reactions is sure to be finite.
    A support has its vertex's share of that sum, and more or less of each ray at whose start its
    share `steps`, (cells, 3, 2). So those rays must have finite reactions.
    """
    if (point := singular.diverging_reaction(steps)) is not None:
        raise ValueError(
            f"The reaction of this {type(goal.support).__name__} has no finite value: it meets "
            f"another support at {format_point(point)}, where the two carry opposite infinite "
            "forces. Join them into one support, leave a gap between them, or give each as an "
            "elastic Wall."
        )


def _require_no_imposed_curvature(goal: ReactionOf, recovery: Recovery, steps: Bools) -> None:
    """Refuse data that `classify` does not see: a curvature that ends gives a reaction like 1/r."""
    structure, triangles = recovery.discretization.structure, recovery.triangles
    bent = np.zeros((triangles.count, 3), bool)
    for entry in recovery.record.forces.of(Origin.LOAD):
        if isinstance(entry.force, EdgeMoments) and not entry.stand_ins:
            bent |= entry.force.edges(triangles.count)
    for kind in (PrescribedDeflection, PrescribedSlope):
        for index, mask in structure.supports_with(kind, EDGES).items():
            bent |= mask & (not is_uniform(structure.supports[index].value_of(kind)))
    reached = triangles.ends_of(bent)[:, EDGE_ENDS]
    if spot := format_first_point(triangles.comm, triangles.corners[:, EDGE_ENDS][steps & reached]):
        raise ValueError(
            f"This {type(goal.support).__name__} meets another support at {spot}, where an edge "
            "moment or a varying settlement as a rule leaves its reaction no finite value. Join "
            "the two into one support, or leave a gap between them."
        )
