"""Loads and bedding, integrated against the test functions z of each cell."""

from functools import cache

import numpy as np

from dolfinx_kldpg._arrays import Bools, Floats, Ints
from dolfinx_kldpg._collective import anywhere, first_place, largest, total
from dolfinx_kldpg.mesh.locate import locate
from dolfinx_kldpg.mesh.plate import CELLS, EDGES, PlateMesh
from dolfinx_kldpg.model.loads import Load
from dolfinx_kldpg.model.placement import PlateModel
from dolfinx_kldpg.model.values import Value, is_uniform
from dolfinx_kldpg.scheme.degrees import Scheme, dimension
from dolfinx_kldpg.scheme.polynomials import (
    VERTICES,
    cell_rule,
    edge_points,
    edge_rule,
    lattice,
    orthonormal,
)
from dolfinx_kldpg.scheme.reference import on_edges
from dolfinx_kldpg.solver.sampling import sample

#: A cell's samples that miss their best polynomial by this share of the largest value hold a
#: jump or a peak. A resolved smooth value stays far below it; a jump gives 0.2 or more.
_ROUGH = 0.02
#: Rough cells are integrated in this many strips each way, which places a jump to 0.5% of a cell.
_STRIPS = 32
#: Up to this many cells, a value that is zero at all first samples is searched for on the strips.
_SEARCHABLE_CELLS = 2000
#: Cells sampled at once: it bounds the memory that the points take.
_BATCH_POINTS = 2**21


def load_vector(model: PlateModel, scheme: Scheme, loads: tuple[Load, ...]) -> Floats:
    """The work of the loads on each test function, (cells, z). Collective."""
    plate, z_degree = model.plate, scheme.test_degrees[0]
    work = np.zeros((plate.triangles.count, dimension(z_degree)))
    for load in loads:
        name = f"The value of a {type(load).__name__}"
        if load._dim == CELLS:
            cells = np.flatnonzero(model.load_mask(load))
            moments = cell_moments(plate, load.value, name, cells, z_degree, scheme.degree + 4)
            work[cells] += 2 * plate.triangles.areas[cells, None] * moments
        elif load._dim == EDGES:
            np.add.at(work, *_edge_work(plate, load, name, model.load_mask(load), z_degree))
        else:
            np.add.at(work, *_point_work(plate, load, name, model.load_points(load), z_degree))
    return work


def bedding_moments(model: PlateModel, scheme: Scheme) -> dict[int, tuple[Ints, Floats]]:
    """For each foundation, by position: its cells, and its modulus in the orthonormal basis.

    The basis reaches the degree of a product u z, or is the constant alone. Collective.
    """
    plate = model.plate
    found: dict[int, tuple[Ints, Floats]] = {}
    for index, (support, mask) in enumerate(model.placed_supports()):
        if (modulus := support._bedding) is None:
            continue
        cells, name = np.flatnonzero(mask), "The modulus of a foundation"
        degree = 0 if is_uniform(modulus) else scheme.degree + scheme.test_degrees[0]
        nodes = cell_rule(6)[0]
        negative = sample(plate, modulus, name, cells, nodes)[..., 0] < 0
        if spot := first_place(plate.mesh.comm, plate.triangles.points(nodes, cells)[negative]):
            raise ValueError(f"{name} is negative at {spot}. It must be positive or zero.")
        found[index] = cells, cell_moments(plate, modulus, name, cells, degree, 4)
    return found


def cell_moments(
    plate: PlateMesh, value: Value, name: str, cells: Ints, degree: int, extra: int
) -> Floats:
    """A value's coefficients in the orthonormal basis, (cells, polynomials). Collective.

    The quadrature is exact for values of degree `extra`, and much finer on cells where the value
    jumps: no estimator would see the force that a coarse rule loses there.
    """
    moments = np.zeros((len(cells), dimension(degree)))
    if is_uniform(value):
        moments[:, 0] = value * np.sqrt(0.5)
        return moments
    comm = plate.mesh.comm
    points, weighted, misfit = _probing_rule(degree, extra)
    roughness, peak = np.zeros(len(cells)), 0.0
    for batch in _batches(plate, np.arange(len(cells)), len(points)):
        values = sample(plate, value, name, cells[batch], points)[..., 0]
        moments[batch] = values @ weighted
        roughness[batch] = np.abs(values @ misfit).max(axis=1)
        peak = max(peak, np.abs(values).max(initial=0))
    peak = largest(comm, peak)
    rough = roughness > _ROUGH * peak
    if peak == 0 and total(comm, len(cells)) <= _SEARCHABLE_CELLS:
        rough[:] = True
    if anywhere(comm, rough):
        points, weighted = _strip_rule(degree)
        for batch in _batches(plate, np.flatnonzero(rough), len(points)):
            moments[batch] = sample(plate, value, name, cells[batch], points)[..., 0] @ weighted
    return moments


def _batches(plate: PlateMesh, items: Ints, points_each: int) -> list[Ints]:
    """Split into equally many batches on every rank, since sampling is collective."""
    most = largest(plate.mesh.comm, len(items))
    return np.array_split(items, int(most * points_each // _BATCH_POINTS) + 1)


@cache
def _probing_rule(degree: int, extra: int) -> tuple[Floats, Floats, Floats]:
    """Points, the weighted basis there, and the map from samples to what a polynomial misses."""
    nodes, weights = cell_rule(degree + extra)
    # A jump that only cuts off a corner passes between the nodes.
    points = np.concatenate([nodes, 0.99 * VERTICES + 0.01 / 3])
    weighted = orthonormal(degree, points)[0] * np.append(weights, [0, 0, 0])
    fitted = np.linalg.qr(orthonormal((degree + extra) // 2, points)[0].T, mode="complete")
    rest = fitted.Q[:, fitted.R.shape[1] :]
    return points, weighted.T, rest @ rest.T


@cache
def _strip_rule(degree: int) -> tuple[Floats, Floats]:
    nodes, weights = cell_rule(4)
    grid, pieces = lattice(_STRIPS)
    corners = grid[pieces]
    points = (corners[:, :1] + nodes @ (corners[:, 1:] - corners[:, :1])).reshape(-1, 2)
    basis = orthonormal(degree, points)[0]
    weighted = basis * np.tile(weights, len(pieces))
    # The least-squares fit keeps polynomials exact, which the plain rule would not.
    return points, np.linalg.solve(weighted @ basis.T, weighted).T


def _edge_work(
    plate: PlateMesh, load: Load, name: str, mask: Bools, degree: int
) -> tuple[Ints, Floats]:
    triangles = plate.triangles
    cells, sides = np.nonzero(mask)
    # Edges are few, so a value that varies always gets the rule that also catches a jump.
    strips = 1 if is_uniform(load.value) else _STRIPS
    nodes, weights = edge_rule(degree + 4)
    s = ((np.arange(strips)[:, None] + nodes) / strips).ravel()
    values = sample(plate, load.value, name, cells, edge_points(s), sides)[..., 0]
    # An interior edge gives half to each of its cells.
    lengths = triangles.lengths[mask] * np.where(triangles.on_boundary[mask], 1, 0.5)
    forces = values * np.tile(weights / strips, strips) * lengths[:, None]
    tests = on_edges(degree, s)
    work = np.zeros((len(cells), 3, tests.shape[2]))  # On z and on its two reference derivatives.
    for side in range(3):
        work[sides == side] = np.tensordot(forces[sides == side], tests[side], (1, 2))
    if not load._is_moment:
        return cells, work[:, 0]
    normals = np.linalg.solve(triangles.jacobians[cells], triangles.normals[mask][..., None])
    return cells, -(normals * work[:, 1:]).sum(axis=1)


def _point_work(
    plate: PlateMesh, load: Load, name: str, points: Floats, degree: int
) -> tuple[Ints, Floats]:
    """Cells that touch a point share its force equally, whatever their numbers or ranks."""
    found = locate(plate.triangles, points, plate.bends)
    forces = np.full(len(found.cells), load.value if is_uniform(load.value) else 0.0)
    if not is_uniform(load.value):
        lists = plate.mesh.comm.allgather(found.reference)
        sets = sum(map(len, lists[: plate.mesh.comm.rank])) + np.arange(len(found.cells))
        spots = np.concatenate(lists)[:, None]
        forces = sample(plate, load.value, name, found.cells, spots, sets)[:, 0, 0]
    shares = forces / found.counts[found.points]
    return found.cells, shares[:, None] * orthonormal(degree, found.reference)[0].T
