"""Real and orthonormal modes, from the nearly symmetric operator K⁻¹B."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, eigh, schur

from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.scheme.degrees import degree_of, dimension
from dolfinx_kldpg.scheme.polynomials import cell_rule, orthonormal
from dolfinx_kldpg.solver.data.cell_forms import CellForm
from dolfinx_kldpg.solver.modes.krylov import dominant_subspace
from dolfinx_kldpg.solver.modes.response import Deformations, Response

#: Modes within this share of the last eigenvalue are found too, but no more than the number that
#: follows. On a finer mesh, one of them may overtake a mode that was asked for.
_NEAR, _MAX_NEAR = 0.1, 6
#: Eigenvalues this close are one multiple eigenvalue. Round-off would mix their shapes by 1e-4.
_MULTIPLE = 1e-8
#: An eigenvalue of K⁻¹B below this share of the largest is the linear solver's round-off.
_ZERO = 1e-13
#: A probe fixes a shape if it sees this share of what the best one sees. On an irregular mesh, a
#: probe sees a little even of a shape that it should be orthogonal to.
_SEEN = 0.05
#: The golden angle, which spreads the directions of any number of waves evenly.
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


class TooCoarse(ValueError):
    """The mesh cannot give as many modes as were asked for."""


class Eigenpairs(NamedTuple):
    """Eigenvalues in ascending order, and their modes, which are orthonormal in B."""

    values: Floats
    modes: Deformations


def least_eigenpairs(response: Response, count: int, weight: CellForm | None) -> Eigenpairs:
    """The rigid modes, then the least positive eigenvalues: `count` in all, and any close behind.

    Collective. The signs, and the shapes of a multiple eigenvalue, follow from moments of the
    shapes under the `weight`, or under none.

    Raises:
        TooCoarse: If the mesh has fewer.
        SolverError: If the eigensolver does not converge.
    """
    values, modes = np.zeros(len(response.pins.vertices)), response.rigid
    if count > len(values):
        elastic = _elastic_pairs(response, count - len(values))
        values, modes = np.append(values, elastic.values), modes.followed_by(elastic.modes)
    moments = _moments(response, modes.deflections, weight)
    starts = np.flatnonzero(np.diff(values) > _MULTIPLE * values[1:]) + 1
    rotation = block_diag(*map(_orientation, np.hsplit(moments, starts)))
    return Eigenpairs(values, modes.combined(rotation.T))


def _elastic_pairs(response: Response, count: int) -> Eigenpairs:
    form, discretization = response.form, response.pins.pinned
    triangles, size = discretization.triangles, form.matrices.shape[2]
    of_traces = allreduce(form.comm, np.count_nonzero(discretization.dofmap.blocks == 0))
    if count >= of_traces + triangles.num_global * dimension(degree_of(form.num_deflections) - 3):
        raise TooCoarse
    # The operator is not symmetric, so any inner product serves. That of L² keeps it nearly so.
    scales = np.sqrt(triangles.areas / triangles.diameter**2)[:, None].repeat(size, axis=1)

    def apply(vector: Floats) -> Floats:
        return (scales * response.deflections(vector.reshape(1, *scales.shape) / scales)).ravel()

    def floor(values: Floats) -> float:
        if not values[count - 1] > _ZERO * abs(values[0]):
            raise TooCoarse
        last = values[count + _MAX_NEAR - 1] if len(values) >= count + _MAX_NEAR else 0.0
        return max(values[count - 1] / (1 + _NEAR), last * (1 - _MULTIPLE))

    basis = dominant_subspace(form.comm, apply, scales.ravel(), count, floor)
    images = response(basis.reshape(len(basis), *scales.shape) / scales)
    matrix = allreduce(form.comm, basis @ (scales * images.deflections).reshape(basis.shape).T)
    # How many vectors have converged besides depends on the start, and the result must not.
    least = floor(-np.sort(-np.linalg.eigvals(matrix).real))
    _, axes, kept = form.comm.bcast(schur(matrix, sort=lambda real, _: real >= least))
    values, vectors = _rayleigh_ritz(form, images.combined(axes[:, :kept].T))
    shapes = axes[:, :kept] @ vectors
    # The operator's own eigenvectors differ from these shapes by less than their error. So that
    # statics holds exactly, a mode has the forces of the load λ B w of its shape w.
    modes = images.combined((matrix @ shapes * values).T)
    return Eigenpairs(
        values, modes._replace(deflections=np.tensordot(shapes.T, images.deflections, 1))
    )


def _rayleigh_ritz(form: CellForm, images: Deformations) -> tuple[Floats, Floats]:
    """The eigenvalues of the symmetric part of K on some solved cases, and their combinations."""
    comm, deflections = form.comm, images.deflections
    energies, masses = form.gram(images.causes, deflections), form.gram(deflections, deflections)
    energies = (energies + energies.T) / 2
    try:
        # In this order the least eigenvalues are accurate, however large the others are.
        inverses, vectors = comm.bcast(eigh(masses, energies))
    except np.linalg.LinAlgError:
        raise TooCoarse from None
    if not inverses[0] > 0:
        raise TooCoarse
    vectors = (vectors / np.sqrt(np.einsum("ik,ij,jk->k", vectors, masses, vectors)))[:, ::-1]
    return 1 / inverses[::-1], vectors


def _moments(response: Response, deflections: Floats, weight: CellForm | None) -> Floats:
    """The integral of each of the `_probes` times each deflection, (probes, deflections)."""
    triangles, size = response.pins.pinned.triangles, response.form.num_deflections
    points, weights = cell_rule(2 * degree_of(size))
    x = (triangles.points(points) - triangles.centre) / triangles.diameter
    to_series = (orthonormal(degree_of(size), points)[0] * weights).T
    works = weight.work(deflections) if weight else triangles.areas[:, None] * deflections
    series = ((probe @ to_series)[None] for probe in _probes(x, len(deflections)))
    return np.array([response.form.pairings(works, probe_series)[:, 0] for probe_series in series])


def _probes(x: Floats, count: int) -> Iterator[Floats]:
    """1, x and y, and then ever shorter waves in directions that follow no symmetry."""
    yield from (np.ones(x.shape[:2]), x[..., 0], x[..., 1])
    for index in range(1, 2 * count + 6):
        direction = np.cos(index * _GOLDEN_ANGLE), np.sin(index * _GOLDEN_ANGLE)
        yield np.cos(np.pi * np.sqrt(index) * (x @ direction) + index)


def _orientation(moments: Floats) -> Floats:
    """A rotation of n shapes, after which each has a positive moment that the later ones lack."""
    columns = []
    for _ in range(moments.shape[1]):
        sizes = np.linalg.norm(moments, axis=1)
        first = np.argmax(sizes >= _SEEN * sizes.max())
        columns.append(moments[first] / sizes[first])
        moments = moments - np.outer(moments @ columns[-1], columns[-1])
    return np.transpose(columns)
