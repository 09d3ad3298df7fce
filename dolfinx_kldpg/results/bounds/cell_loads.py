"""The forces on each cell, as a functional that a polynomial moment balances and a remainder."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import (
    Bools,
    Floats,
    Ints,
    chunks,
    expand_ranges,
    sum_by_index,
    transposed,
)
from dolfinx_kldpg.linalg import apply_to_cases, row_dots
from dolfinx_kldpg.mesh.plate import EDGES
from dolfinx_kldpg.mesh.triangles import ROUNDINGS, Triangles
from dolfinx_kldpg.results.bounds.case_forces import CaseForce
from dolfinx_kldpg.results.bounds.lifts import lifts
from dolfinx_kldpg.results.bounds.patches import patch_degree, split_patches
from dolfinx_kldpg.results.bounds.point_forces import force_kernel
from dolfinx_kldpg.results.bounds.remainders import Remainders
from dolfinx_kldpg.scheme.degrees import Scheme, dimension, force_kernel_degree
from dolfinx_kldpg.scheme.polynomials import VERTICES, barycentric, orthonormal_at
from dolfinx_kldpg.scheme.reference import RIGID
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.areas import CellPressure, InitialMoments, ShapeForces
from dolfinx_kldpg.solver.forces.points_and_lines import (
    EdgeForces,
    EdgeMoments,
    PointForces,
)

#: What polynomials miss of a pressure is known as a plain mean square over the solver's samples.
#: Those weigh the cell unevenly, and this factor allows for that.
SAMPLING_MARGIN = 2.0


def on_vertices(triangles: Triangles, load: PointForces) -> tuple[Bools, Ints]:
    """Which forces stand on a vertex, and the vertex of each of those."""
    hats = barycentric(load.reference)
    rounding = ROUNDINGS * triangles.resolution / np.sqrt(triangles.areas[load.cells, None])
    at_vertex = (hats > 1 - rounding).any(axis=1)
    return at_vertex, hats[at_vertex].argmax(axis=1)


class LoadSums(NamedTuple):
    """Some loads, split.

    Attributes:
        liftable: In the sense of `Lifts`, (..., z).
        remainder: The work of the rest on the polynomials of degree m, (..., polynomials).
        oscillation: That of the rest: see `remainders`.
        orthogonal: The part of that whose strain is orthogonal to the polynomials of degree m.
        gross: The sum of the sizes of each force's work on the rigid motions.
    """

    liftable: Floats
    remainder: Floats
    oscillation: Floats
    orthogonal: Floats
    gross: Floats


class CellLoads:
    """A sum of forces in some cases on straight cells. Nothing here communicates.

    Args:
        discretization: The plate.
        forces: The forces.
        cases: The number of cases.
        smooth: Whether every patch counts as a pressure. Its bound is then looser, and its
            liftable part a polynomial pressure.
        scheme: Another one than the plate's, to say what is liftable.

    Attributes:
        keys: Each pair of a cell and a case in which any acts, as cell × cases + case, sorted.
        sums: What acts in each.
    """

    def __init__(
        self,
        discretization: Discretization,
        forces: Iterable[CaseForce],
        cases: int,
        smooth: bool = False,
        scheme: Scheme | None = None,
    ) -> None:
        self.plate, self.cases, self._smooth = discretization.plate, cases, smooth
        # A rule that was pulled back from a curved cell is not exact to a high degree.
        self._sharpens = scheme is None and not smooth
        self.scheme = scheme or discretization.scheme
        p, self._degree = self.scheme.degree, self.scheme.test_degrees[0]
        self.tables, self.remainders = lifts(p), Remainders(discretization.structure, p)
        self._terms: list[tuple[Ints, LoadSums]] = [(np.zeros(0, int), self.zeros(0))]
        #: The keys of each pressure, and in columns: the L² norm of its part beyond z, the size of
        #: its work on the rigid motions, and its work on z.
        self._pressures: list[tuple[Ints, Floats]] = []
        adders = (
            (CellPressure, self._add_pressure),
            (InitialMoments, self._add_initial_moments),
            ((EdgeForces, EdgeMoments), self._add_along_edges),
            (PointForces, self._add_at_points),
            (ShapeForces, self._add_on_shape),
            (object, self._add_liftable),
        )
        for load in forces:
            if len(load.sources):
                next(add for kind, add in adders if isinstance(load.force, kind))(load)
        if self._pressures:
            self._split_pressures()
        keys, terms = zip(*self._terms, strict=True)
        keys = np.concatenate(keys)
        sums = [sum_by_index(keys, np.concatenate(a)[None]) for a in zip(*terms, strict=True)]
        self.keys: Ints = sums[0][0]
        self.sums = LoadSums(*(array for _, (array,) in sums))
        del self._terms, self._pressures

    def zeros(self, *shape: int) -> LoadSums:
        """No loads."""
        widths = dimension(self.tables.test_degree), dimension(self.tables.degree)
        return LoadSums(*(np.zeros((*shape, width)) for width in widths), *np.zeros((3, *shape)))

    def add_to(self, sums: LoadSums, cells: Ints) -> LoadSums:
        """Add these loads to sums (n, cases, ...) on some cells."""
        first = cells * self.cases
        rows, known = expand_ranges(*self.keys.searchsorted([first, first + self.cases]))
        for array, terms in zip(sums, self.sums, strict=True):
            array[rows, self.keys[known] % self.cases] += terms[known]
        return sums

    def on(self, cells: Ints) -> LoadSums:
        """The loads (n, cases, ...) on some cells."""
        return self.add_to(self.zeros(len(cells), self.cases), cells)

    def _add_liftable(self, load: CaseForce) -> None:
        """A force that is liftable as it is. `assumptions` lets no other kind come here."""
        work = load.force.work(self.plate, self.scheme, self.tables.test_degree)
        self._add_work(load, work, work)

    def _add_initial_moments(self, load: CaseForce) -> None:
        work, missed = load.force.work(self.plate, self.scheme, self.tables.test_degree), 0.0
        if load.force.missed is not None:
            missed = load.force.missed
        self._add_work(load, work, work, missed, orthogonal=True)

    def _add_pressure(self, load: CaseForce) -> None:
        pressure = load.force
        cells, work = pressure.cells, pressure.work(self.plate, self.scheme, self._degree)
        tails = np.zeros(work.shape[:2])
        if pressure.missed is not None:
            tails += SAMPLING_MARGIN * np.sqrt(self.plate.triangles.areas[cells]) * pressure.missed
        self._keep_pressure(load, cells, work, tails)

    def _keep_pressure(self, load: CaseForce, cells: Ints, work: Floats, tails: Floats) -> None:
        sizes = np.dstack([tails, np.abs(work[..., :RIGID]).sum(axis=2)])
        keys, sizes = load.terms(cells, sizes, in_size=True)
        self._pressures.append((keys, np.hstack([sizes, load.terms(cells, work)[1]])))

    def _add_along_edges(self, load: CaseForce) -> None:
        force, plate, tables = load.force, self.plate, self.tables
        couple = isinstance(force, EdgeMoments)
        beyond = slice(tables.degree + couple, force.series.shape[2])
        low, squares = force.values.copy(), (force.values[..., beyond] ** 2).sum(axis=2)
        low[..., beyond] = 0
        rms = np.sqrt(squares if force.missed is None else squares + force.missed**2)
        liftable = replace(force, values=low).work(plate, self.scheme, tables.test_degree)
        work = force.work(plate, self.scheme, tables.degree) if squares.any() else liftable
        oscillation = self.remainders.of_edge_load(force.cells, force.sides, rms, couple)
        self._add_work(load, work, liftable, oscillation)

    def _add_at_points(self, load: CaseForce) -> None:
        at_vertex, vertices = on_vertices(self.plate.triangles, load.force)
        forces = load.force.values[..., :1]
        work = orthonormal_at(self.tables.test_degree, VERTICES[vertices]) * forces[:, at_vertex]
        self._add_work(load.take(at_vertex), work, work)
        inside = ~at_vertex & forces.any(axis=(0, 2))
        points, forces = load.force.reference[inside, None], forces[:, inside]
        self._add_concentrated(load.take(inside), points, np.ones_like(forces[0]), forces)

    def _add_on_shape(self, load: CaseForce) -> None:
        force, count = load.force, self.plate.triangles.count
        samples = force.affine, force.weights, force.values
        if force.dim == EDGES:
            self._add_concentrated(load, *samples)
            return
        of_rows, p = load.sources * count + force.cells, self.scheme.degree
        keys, squares = sum_by_index(of_rows, row_dots(force.weights * force.values, force.values))
        cells, patches = keys % count, load._replace(sources=keys // count)

        def work_and_tails(degree: int) -> tuple[Floats, Floats]:
            work = sum_by_index(of_rows, force.integrals(degree))[1]
            known = row_dots(work, work) / (2 * self.plate.triangles.areas[cells])
            return work, np.sqrt((squares - known).clip(0))

        exact = self._sharpens and force.quadrature_error is None and force.degree <= 1
        finest = work_and_tails(patch_degree(p)) if exact else None
        work, tails = work_and_tails(self._degree)
        if self._smooth:
            self._keep_pressure(patches, cells, work, tails)
            return
        # Each cell takes a patch as a pressure or as forces, as is best.
        liftable, oscillation = self._split(force.cells, *samples, sharp=False)
        liftable, oscillation, whole = (
            sum_by_index(of_rows, array)[1]
            for array in (liftable, oscillation, force.integrals(self.tables.degree))
        )
        if finest is not None:
            lifted, least = split_patches(self.remainders, p, cells, *finest)
            liftable = np.where((least < oscillation)[..., None], lifted, liftable)
            oscillation = np.minimum(least, oscillation)
        spread = self.remainders.of_pressure(cells, work, tails) <= oscillation
        self._keep_pressure(patches, cells, work * spread[..., None], tails * spread)
        whole, liftable = (array * ~spread[..., None] for array in (whole, liftable))
        self._add_work(patches, whole, liftable, oscillation * ~spread, True, cells)

    def _add_concentrated(
        self, load: CaseForce, points: Floats, sizes: Floats, values: Floats
    ) -> None:
        """Values (r, n, k) at points (n, k, 2) that stand for the lengths `sizes`."""
        liftable, oscillation = self._split(load.force.cells, points, sizes, values, sharp=True)
        tests = transposed(orthonormal_at(self.tables.degree, points))
        self._add_work(load, apply_to_cases(tests, sizes * values), liftable, oscillation, True)

    def _split(
        self, cells: Ints, points: Floats, sizes: Floats, values: Floats, sharp: bool
    ) -> tuple[Floats, Floats]:
        """`ForceKernel.split`, in chunks."""
        p, oscillation = self.scheme.degree, np.empty(values.shape[:2])
        liftable = np.empty((*values.shape[:2], dimension(self.tables.test_degree)))
        size = dimension(force_kernel_degree(p, sharp) + 2)
        for rows in chunks(len(cells), size * (size + sizes.shape[1] + len(values)), least=8):
            roots, kernel = self.remainders.energy_roots(cells[rows]), force_kernel(p, sharp)
            liftable[:, rows], oscillation[:, rows] = kernel.split(
                roots, points[rows], sizes[rows], values[:, rows]
            )
        return liftable, oscillation

    def _split_pressures(self) -> None:
        """Split the sum of the pressures on each cell, which is liftable up to degree m − 2."""
        keys, columns = map(np.concatenate, zip(*self._pressures, strict=True))
        keys, (columns,) = sum_by_index(keys, columns[None])
        tails, gross, work = columns[:, 0], columns[:, 1], columns[:, 2:]
        sums, low = self.zeros(len(keys)), dimension(self.tables.degree - 2)
        sums.liftable[:, :low] = work[:, :low]
        sums.remainder[:, low:] = work[:, low : sums.remainder.shape[1]]
        oscillation = self.remainders.of_pressure(keys // self.cases, work, tails)
        self._terms.append((keys, sums._replace(oscillation=oscillation, gross=gross)))

    def _add_work(
        self,
        load: CaseForce,
        work: Floats,
        liftable: Floats,
        oscillation: Floats | float = 0.0,
        orthogonal: bool = False,
        cells: Ints | None = None,
    ) -> None:
        """Each array is (r, n, ...), for the rows of the load or for its sources on some cells."""
        cells, size = load.force.cells if cells is None else cells, dimension(self.tables.degree)
        gross = np.abs(work[..., :RIGID]).sum(axis=2)
        oscillation = np.broadcast_to(oscillation, gross.shape)
        keys, lifted = load.terms(cells, liftable)
        _, remainder = load.terms(cells, work[..., :size] - liftable[..., :size])
        _, sizes = load.terms(
            cells, np.dstack([oscillation, oscillation * orthogonal, gross]), True
        )
        self._terms.append((keys, LoadSums(lifted, remainder, *sizes.T)))
