"""The record of a solve: plain data, which never leads back to the user's values."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.applied import Forces, Origin, of_each_case
from dolfinx_kldpg.solver.forces.areas import InitialMoments
from dolfinx_kldpg.solver.kernels.interface import CellFields
from dolfinx_kldpg.solver.loading import Loading, loading_of
from dolfinx_kldpg.solver.physics.curvature import add_initial_moments
from dolfinx_kldpg.solver.settlements import Settlement, sample_settlements
from dolfinx_kldpg.solver.solution import DiscreteSolution


@dataclass(frozen=True, eq=False)
class Record:
    """All that is known of some load cases. As in NumPy, `record[case]` drops the axis of cases.

    Attributes:
        solution: The unknowns, the fields and the residuals.
        forces: Every force on every cell.
        loading: The loads as the test functions see them.
        settlements: What the supports prescribed.
    """

    solution: DiscreteSolution
    forces: Forces
    loading: Loading
    settlements: Sequence[Settlement] = ()

    def __getitem__(self, case: int | None) -> "Record":
        loading = Loading(*(array[case] for array in self.loading))
        settlements = [edges._replace(values=edges.values[case]) for edges in self.settlements]
        return Record(self.solution[case], self.forces[case], loading, settlements)


def record_of(
    discretization: Discretization,
    solution: DiscreteSolution,
    loads: Forces,
    work: Floats,
    settled: Sequence[bool] = (),
) -> Record:
    """Complete what the kernels have found. Collective.

    Args:
        discretization: The plate.
        solution: Its unknowns in some cases.
        loads: Their loads,
        work: and the work of those, (cases, cells, z).
        settled: Whether the supports have their settlements in each. By default they have none.
    """
    traces = discretization.formulation.edge_forces(solution.traces)
    forces = loads + (of_each_case(Origin.TRACES, 0, force) for force in traces)
    for physics in discretization.physics:
        forces += physics.forces(solution)
    if any(isinstance(entry.force, InitialMoments) for entry in loads):
        for case in range(len(work)):
            add_initial_moments(discretization, solution[case], loads[case])
    settlements = [
        edges._replace(values=np.where(np.reshape(settled, (-1, 1, 1)), edges.values, 0))
        for edges in (sample_settlements(discretization) if any(settled) else ())
    ]
    return Record(solution, forces, loading_of(discretization, forces, work), settlements)


def combination(discretization: Discretization, terms: Sequence[tuple[Record, float]]) -> Record:
    """A sum of multiples of single cases. Its errors are bounds, by the triangle inequality."""
    records, factors = zip(*terms, strict=True)

    def linear(arrays: Iterable[Floats]) -> Floats:
        return reduce(np.add, map(np.multiply, factors, arrays))

    def in_size(arrays: Iterable[Floats]) -> Floats:
        return reduce(np.add, map(np.abs, map(np.multiply, factors, arrays)))

    solutions = [record.solution for record in records]
    traces, amplitudes, *fields = map(
        linear, zip(*((s.traces, s.amplitudes, *s.fields) for s in solutions), strict=True)
    )
    solution = DiscreteSolution(
        traces,
        amplitudes,
        CellFields(*fields),
        in_size(np.sqrt(np.abs(s.squared_residuals)) for s in solutions) ** 2,
        discretization.squared_stresses(
            CellFields(*fields), np.arange(discretization.triangles.count)
        ),
        in_size(s.round_off for s in solutions),
    )
    work, oscillations, errors, sizes = zip(*(record.loading for record in records), strict=True)
    loading = Loading(
        linear(work), in_size(oscillations), in_size(errors), reduce(np.minimum, sizes)
    )
    settled = (
        [edges._replace(values=factor * edges.values) for edges in record.settlements]
        for record, factor in terms
        if record.settlements
    )
    settlements = [
        same[0]._replace(values=reduce(np.add, (edges.values for edges in same)))
        for same in zip(*settled, strict=True)
    ]
    forces = Forces.combination((record.forces, factor) for record, factor in terms)
    return Record(solution, forces, loading, settlements)
