"""What a vibration or a buckling analysis returns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from dolfinx.mesh import Mesh

from dolfinx_kldpg.analysis.modes.spectrum import Mode, Spectrum
from dolfinx_kldpg.analysis.result import Result
from dolfinx_kldpg.analysis.solution import Solution, result_of
from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.canvas.grid import Window
from dolfinx_kldpg.linalg import apply_to_cases
from dolfinx_kldpg.output.paraview.fields import mode_fields
from dolfinx_kldpg.output.paraview.writer import write_fields
from dolfinx_kldpg.output.pictures.modes import plot_modes
from dolfinx_kldpg.parallel.atomic import PathLike
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.results.superposition import MODE, Solve
from dolfinx_kldpg.solver.modes.mass import Inertia

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Modes:
    """What both kinds have. Methods are collective, and numbers the same on all ranks.

    Attributes:
        shapes: A `Solution` for each mode.
        errors: The estimated relative error of each frequency or factor; zero for a rigid mode.
        num_dofs: dim U_h.
    """

    def __init__(self, shapes: Sequence[Solution], errors: Floats, labels: Sequence[str]) -> None:
        self.shapes, self.errors = tuple(shapes), errors[: len(shapes)]
        self.num_dofs: int = shapes[0].num_dofs
        self._labels = labels

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._labels)})"

    @property
    def mesh(self) -> Mesh:
        """The DOLFINx mesh that the shapes live on."""
        return self.shapes[0].mesh

    def write(self, path: PathLike, *, subdivisions: int | None = None) -> None:
        """Write all shapes to one ParaView file, as `mode_1`, `moment_1`, `mode_2` and so on.

        The arguments and errors are those of `Solution.write`.
        """
        recoveries = [result_of(shape).recovery for shape in self.shapes]
        write_fields(recoveries[0], mode_fields(recoveries), {}, path, subdivisions)

    def plot(self, path: PathLike | None = None, *, window: Window = None) -> "Figure":
        """Draw all shapes in a grid, with their nodal lines and the supports.

        Args:
            path: A `.png`, `.pdf`, `.svg` or `.jpg` file to save the figure to. Without one, it
                makes a new pyplot figure, for a notebook or `plt.show()`.
            window: The part of the plate to show, as for `Solution.plot`.

        Returns:
            The figure, which holds the same plot on every rank.

        Raises:
            ValueError: If the suffix is unknown, or the window is off the plate.
            OSError: If the file cannot be written.
        """
        titles = [f"Mode {number}: {label}" for number, label in enumerate(self._labels, 1)]
        return plot_modes([result_of(one).evaluator for one in self.shapes], titles, path, window)


class VibrationModes(Modes):
    """Natural frequencies in ascending order, and shapes of unit modal mass: ∫ m w² = 1.

    In a thick plate, that integral has the rotary inertia times θ² too.

    Attributes:
        angular_frequencies: ω, in radians per unit of time; exactly zero for a rigid mode.
        frequencies: ω / 2π, in cycles per unit of time.
        effective_masses: (∫ m w)²: the mass that each mode moves if the supports shake.
        total_mass: The whole mass. Those of all modes add up to what does not rest on a support.
    """

    def __init__(self, spectrum: Spectrum, inertia: Inertia) -> None:
        values, modes = spectrum.values[: spectrum.count], spectrum.modes[: spectrum.count]
        self.angular_frequencies: Floats = np.sqrt(values)
        self.frequencies: Floats = self.angular_frequencies / (2 * np.pi)
        deflections = np.array([mode.record.solution.fields.deflection for mode in modes])
        # The first function of the orthonormal basis is √2.
        forces = apply_to_cases(inertia.form.matrices[:, :1, : deflections.shape[2]], deflections)[
            ..., 0
        ].sum(axis=1) / np.sqrt(2)
        self.effective_masses: Floats = allreduce(inertia.form.comm, forces) ** 2
        self.total_mass: float = inertia.total
        labels = [f"f = {f:.5g}" if f else "rigid" for f in self.frequencies]
        super().__init__(list(map(_shape, modes)), spectrum.errors / 2, labels)


class BucklingModes(Modes):
    """Buckling loads in ascending order, and shapes whose largest deflection is one in size.

    Attributes:
        factors: The multiples of the membrane force that buckle the plate.
    """

    def __init__(self, spectrum: Spectrum) -> None:
        self.factors: Floats = spectrum.values[: spectrum.count]
        shapes = []
        for shape in map(_shape, spectrum.modes[: spectrum.count]):
            extremes = shape.extremes()
            shapes.append(shape / max(extremes.max, -extremes.min))
        super().__init__(shapes, spectrum.errors, [f"factor {f:.5g}" for f in self.factors])


def _shape(mode: Mode) -> Solution:
    terms = {Solve(mode.singular.discretization, mode.estimate, False, MODE): 1.0}
    return Solution(Result(mode.singular, mode.record, mode.estimate, terms, None))
