"""The unknowns of a solve, as plain arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.solver.kernels.interface import CellFields


@dataclass(frozen=True, eq=False)
class DiscreteSolution:
    """The solutions of some load cases. It holds neither factors nor communicators.

    Each array has the cases as its first axis. As in NumPy, `solution[case]` drops that axis.

    Attributes:
        traces: The values of the local dofs of the `TraceDofMap`.
        amplitudes: Those of all corner functions, and then the unknowns of this rank's parts.
        fields: The polynomials on each owned cell, with the projections of the corner functions.
        squared_residuals: η(T)².
        squared_moments: The squared energy norm of M_h on each cell, with Q_h in a thick plate.
        round_off: The energy norm that round-off alone can give M_h or η.
    """

    traces: Floats
    amplitudes: Floats
    fields: CellFields
    squared_residuals: Floats
    squared_moments: Floats
    round_off: Any

    def __getitem__(self, case: int | None) -> "DiscreteSolution":
        return self._from_arrays(array[case] for array in self._arrays())

    @staticmethod
    def joined(solutions: Sequence["DiscreteSolution"]) -> "DiscreteSolution":
        """The cases of several, one after another."""
        if len(solutions) == 1:
            return solutions[0]
        each = zip(*(solution._arrays() for solution in solutions), strict=True)
        return DiscreteSolution._from_arrays(map(np.concatenate, each))

    def _arrays(self) -> tuple[Floats, ...]:
        norms = self.squared_residuals, self.squared_moments, self.round_off
        return self.traces, self.amplitudes, *self.fields, *norms

    @staticmethod
    def _from_arrays(arrays: Iterable[Floats]) -> "DiscreteSolution":
        traces, amplitudes, *fields, residuals, moments, round_off = arrays
        return DiscreteSolution(
            traces, amplitudes, CellFields(*fields), residuals, moments, round_off
        )
