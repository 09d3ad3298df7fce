"""Several solutions of one structure, with their cases along one axis of each array."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints, chunks, resized
from dolfinx_kldpg.mesh.quality import ELONGATED
from dolfinx_kldpg.results.bounds.case_forces import acting_on, stacked
from dolfinx_kldpg.results.bounds.cell_loads import CellLoads
from dolfinx_kldpg.results.bounds.equilibrium import (
    Equilibrium,
    reactions_in,
    varying_initial_moments,
)
from dolfinx_kldpg.results.bounds.lifts import least_strain
from dolfinx_kldpg.results.fields.recovery import CellSeries, Recovery
from dolfinx_kldpg.scheme.degrees import dimension
from dolfinx_kldpg.scheme.reference import TENSOR
from dolfinx_kldpg.solver.forces.applied import Forces, Origin
from dolfinx_kldpg.solver.kernels.interface import CellFields
from dolfinx_kldpg.solver.loading import Loading
from dolfinx_kldpg.solver.record import Record


class Stack(CellSeries):
    """The fields of `Recovery`, as (cells, cases, ...) and (cells, m, cases, ...).

    Nothing here communicates.
    """

    def __init__(self, cases: Sequence[Recovery]) -> None:
        super().__init__(cases[0].discretization)
        self.cases = cases
        self._fields: dict[str, Floats] = {}

    @cached_property
    def _record(self) -> Record:
        """The unknowns and the forces. The fields are larger, and are stacked when asked for."""
        nothing = np.zeros((len(CellFields._fields), 0))
        return stacked(
            [
                Record(
                    replace(one.solution, fields=CellFields(*nothing)),
                    one.record.forces,
                    Loading(*nothing[:4]),
                )
                for one in self.cases
            ]
        )

    @property
    def forces(self) -> Forces:
        """All forces, each once, with its factors (cases, r)."""
        return self._record.forces

    def field(self, name: str, cells: Ints | slice, points: Floats) -> Floats:
        """One field (cells, m, cases, ...) at reference points. It may be the "stress"."""
        (values,) = self.fields(("moment" if name == "stress" else name,), cells, points)
        return self.stress(values, cells, points) if name == "stress" else values

    def coefficients(self, field: str, cells: Ints | slice = slice(None)) -> Floats:
        if field == "slope":
            return self._gradient(self.coefficients("deflection", cells), cells)
        if field == "shear":
            return self._shear(self._indices[cells], self._shear_of_moments)
        if field == "rotation":
            return self._rotation(cells)
        if field not in self._fields:
            each = [getattr(case.solution.fields, field) for case in self.cases]
            self._fields[field] = np.stack(each, axis=1) if each[1:] else each[0][:, None]
        series = self._fields[field][cells]
        return series[:, :, TENSOR] if field == "moment" else series

    def _amplified(self, functions: Ints, values: Floats) -> Floats:
        return np.einsum("nm...,cn->nmc...", values, self._record.solution.amplitudes[:, functions])

    @cached_property
    def _shear_cache(self) -> tuple[Bools, Floats]:
        count, size = self.triangles.count, dimension(self.scheme.degree)
        return np.ones(count, bool), np.zeros((count, len(self.cases), 2, size))

    def _shear_of_moments(self, cells: Ints) -> Floats:
        """That of each `Recovery`. It is kept, since it takes far longer than its values."""
        if len(self.cases) == 1:
            return self.cases[0].shear_of_moments(cells)[:, None]
        missing, known = self._shear_cache
        if len(new := np.unique(cells[missing[cells]])):
            # On a few cells, the way in which the shear is found depends on the case's loads.
            special = self._depends_on_loads[new]
            if len(some := new[special]):
                each = [case.shear_of_moments(some) for case in self.cases]
                known[some] = np.stack([resized(one, known.shape[3]) for one in each], axis=1)
            balanced = self.cases[0].equilibrated_cells[new] & ~special
            if len(some := new[~special & ~balanced]):
                moment = np.stack([case.smooth_moment[some] for case in self.cases], axis=1)
                known[some] = resized(self._divergence(moment, some), known.shape[3])
            if len(some := new[balanced]):
                known[some] = self._equilibrated(some, known.shape[3])
            missing[new] = False
        return known[cells]

    @cached_property
    def _depends_on_loads(self) -> Bools:
        cells = (self.triangles.aspect_ratios > ELONGATED) & (self.scheme.degree > 0)
        for moments in varying_initial_moments(self.forces):
            cells[moments.cells] = True
        return cells

    @cached_property
    def _equilibrium(self) -> Equilibrium:
        return Equilibrium(self.discretization, self._record)

    def _equilibrated(self, cells: Ints, size: int) -> Floats:
        """The first coefficients of the divergence of `Equilibrium.moment`, in all cases."""
        equilibrium, structure = self._equilibrium, self.discretization.structure
        mask, count = np.bincount(cells, minlength=self.triangles.count) > 0, len(self.cases)
        loads, reactions = (
            self.forces.of(Origin.LOAD),
            reactions_in(self.forces),
        )
        forces = [
            CellLoads(self.discretization, acting_on(some, mask), count, smooth=some is reactions)
            for some in (loads, reactions)
        ]
        shear = np.empty((len(cells), count, 2, size))
        for chunk in chunks(len(cells), 4 * size * shear[0].size, least=8):
            some = cells[chunk]
            work = equilibrium.trace_work(some, equilibrium.regular_traces(some))[0]
            work += sum(each.on(some).liftable for each in forces)
            strain = least_strain(
                equilibrium.tables, equilibrium.remainders.energy_roots(some), work
            )
            lower = np.linalg.cholesky(structure.bending_matrices)[structure.material_indices[some]]
            lower /= np.sqrt(2 * self.triangles.areas[some, None, None])
            shear[chunk] = self._divergence(-lower[:, None] @ strain, some)[..., :size]
        return shear
