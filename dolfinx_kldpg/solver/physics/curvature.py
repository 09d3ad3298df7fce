"""Initial curvature, as a load on the test functions z.

Write M = M′ + M₀, where M′ = −C∇²w and M₀ = C κ₀. Then M′ solves the usual problem with the further
work (M₀, ∇²z), while q̂ stays the trace of M. So no kernel needs to know of κ₀.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, resized, sum_by_index, transposed
from dolfinx_kldpg.model.loads import Load
from dolfinx_kldpg.model.parts import StrainDifference, Term
from dolfinx_kldpg.model.values import is_uniform, tensor_entry
from dolfinx_kldpg.scheme.degrees import degree_of, dimension
from dolfinx_kldpg.scheme.polynomials import curved_rule_degree
from dolfinx_kldpg.scheme.reference import TENSOR
from dolfinx_kldpg.solver.data.projection import distances_from_rule
from dolfinx_kldpg.solver.data.sampling import sample
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.applied import Forces
from dolfinx_kldpg.solver.forces.areas import InitialMoments
from dolfinx_kldpg.solver.forces.interface import CellForce
from dolfinx_kldpg.solver.solution import DiscreteSolution

_NAME = "An initial curvature"


class ProjectedMoments(NamedTuple):
    """The sum of the `InitialMoments` of one case, on the cells that have any.

    Attributes:
        cells: Those cells, (n,).
        moment: Its projection onto the space of M_h, like `CellFields.moment`.
        energy: The squared energy norm of M₀, (n,).
        missed_energy: That of what the projection misses.
    """

    cells: Ints
    moment: Floats
    energy: Floats
    missed_energy: Floats


def sample_curvature(discretization: Discretization, load: Load, term: Term) -> Iterator[CellForce]:
    """M₀ of a `FreeCurvature` or a `StrainDifference`. Collective."""
    structure, thickness, plate = (
        discretization.structure,
        discretization.thickness,
        discretization.plate,
    )
    cells, varies = np.flatnonzero(structure.load_place(load)[0]), bool(thickness.means)
    entries = {at: tensor_entry(term.value, *at) for at in np.ndindex(2, 2)}
    varies |= not all(map(is_uniform, entries.values()))
    points = thickness.points if varies else thickness.points[:1]
    curvature = np.zeros((len(cells), 3, len(points)))  # xx, yy and 2 xy.
    unsampled = np.zeros((len(cells), 3))
    rule = curved_rule_degree(max(discretization.scheme.test_degrees))
    for at, value in entries.items():
        curvature[:, TENSOR[at]] += sample(plate, value, _NAME, cells, points)[..., 0]
        unsampled[:, TENSOR[at]] += distances_from_rule(plate, value, _NAME, cells, rule)[1]
    if isinstance(term, StrainDifference):
        thicknesses = thickness.at_points(cells)
        curvature /= -thicknesses[:, None, : len(points)]
        unsampled /= thicknesses.min(axis=1, keepdims=True)
    bending = structure.bending_matrices[structure.material_indices[cells]]
    moment = bending @ curvature
    if not varies:
        yield InitialMoments(cells, np.sqrt(0.5) * moment[None])
        return
    moment *= thickness.stiffness_factors(cells)[:, None]
    degree = discretization.scheme.test_degrees[0]
    series, missed = np.empty((len(cells), 3, dimension(degree))), np.empty(len(cells))
    for rows, table, weights in discretization.energy_rules(cells, degree):
        series[rows] = _fitted(
            moment[rows], table, weights * thickness.stiffness_factors(cells[rows])
        )
        rest = moment[rows] - series[rows] @ transposed(table)
        missed[rows] = np.einsum(
            "cam,cam,cm->c", discretization.compliances(cells[rows]) @ rest, rest, weights
        )
    squares = np.einsum("ca,cab,cb->c", unsampled, np.abs(bending), unsampled)
    squares *= plate.curves.areas[cells] * thickness.stiffness_factors(cells).max(axis=1)
    errors = {"missed": np.sqrt(missed + squares), "quadrature_error": np.sqrt(squares)}
    yield InitialMoments(cells, series[None], **errors)


def projected_moments(discretization: Discretization, forces: Forces) -> ProjectedMoments | None:
    """The initial moments among the forces of one case, if there are any."""
    if not (given := list(forces.given(InitialMoments))):
        return None
    degree, low = discretization.scheme.degree, dimension(discretization.scheme.degree)
    size, rows = (
        max(low, *(one.values.shape[3] for one in given)),
        np.hstack([one.cells for one in given]),
    )
    cells, (series,) = sum_by_index(rows, np.hstack([resized(one.values, size) for one in given]))
    rests = [np.zeros(len(one.cells)) if one.missed is None else one.missed for one in given]
    beyond = sum_by_index(rows, np.hstack(rests)[None])[1][0] ** 2
    moment, uneven = (
        series[..., :low].copy(),
        np.flatnonzero(discretization.uneven_cells[cells] & (size > low)),
    )
    for some, table, weights in discretization.energy_rules(cells[uneven], degree_of(size)):
        values = series[uneven[some]] @ transposed(table)
        moment[uneven[some]] = _fitted(values, table[..., : dimension(degree)], weights)
    energy, missed = (
        discretization.squared_moments(cells, M) for M in (series, series - resized(moment, size))
    )
    return ProjectedMoments(cells, moment, energy + beyond, missed + beyond)


def add_initial_moments(
    discretization: Discretization, solution: DiscreteSolution, forces: Forces
) -> None:
    """Add M₀ to the moments −C∇²w that the kernels have found in one case."""
    if (initial := projected_moments(discretization, forces)) is not None:
        cells, moment = initial.cells, solution.fields.moment
        moment[cells] += initial.moment
        solution.squared_residuals[cells] += initial.missed_energy
        solution.squared_moments[cells] = discretization.squared_stresses(solution.fields, cells)


def _fitted(values: Floats, table: Floats, weights: Floats) -> Floats:
    """The least-squares series (n, 3, k) of values (n, 3, m), given the basis (n, m, k) there."""
    weighted = table * weights[..., None]
    return transposed(np.linalg.solve(transposed(weighted) @ table, transposed(values @ weighted)))
