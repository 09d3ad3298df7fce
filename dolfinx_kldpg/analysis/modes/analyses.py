"""Vibration and buckling on one mesh: what the problems and the adaptive loop drive."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np

from dolfinx_kldpg.analysis.interface import Analysis, Criterion, Options, Outcome
from dolfinx_kldpg.analysis.modes.criterion import ModalCriterion, ModalOutcome
from dolfinx_kldpg.analysis.modes.results import BucklingModes, Modes, VibrationModes
from dolfinx_kldpg.analysis.modes.spectrum import Spectrum, buckling_spectrum, vibration_spectrum
from dolfinx_kldpg.analysis.solution import result_of
from dolfinx_kldpg.arrays import Bools
from dolfinx_kldpg.mesh.refine.bisection import bisect_edges
from dolfinx_kldpg.model.placement import PlateModel
from dolfinx_kldpg.model.values import Value
from dolfinx_kldpg.solver.modes.eigenpairs import TooCoarse
from dolfinx_kldpg.solver.modes.krylov import NotConverged
from dolfinx_kldpg.solver.modes.mass import Inertia
from dolfinx_kldpg.solver.modes.pins import Pins
from dolfinx_kldpg.solver.physics.membrane import Membrane

#: An adaptive run splits the first mesh at most this often to find enough modes on it.
_MAX_SPLITS = 5


class ModalAnalysis(Analysis):
    """An eigenproblem on a discretization. It keeps no factors."""

    #: The power of an eigenvalue that is its frequency or factor.
    exponent: float

    def __init__(self, model: PlateModel, options: Options, count: int) -> None:
        if one_sided := model.unilateral_supports():
            raise ValueError(
                f"A {type(model.supports[min(one_sided)]).__name__} with tension=False makes the "
                "plate nonlinear, so that it has no modes. Give it tension=True where it stays in "
                "contact, and leave it out elsewhere."
            )
        super().__init__(model, options)
        self.count = count

    def solve(self) -> ModalOutcome:
        """Find the modes with the present values of all data.

        Raises:
            TooCoarse: If the mesh cannot give them.
        """
        self.update()
        try:
            spectrum, modes = self._modes()
        except TooCoarse:
            raise self.too_coarse() from None
        results = list(map(result_of, modes.shapes))
        estimate = results[np.argmax(modes.errors)].estimate._replace(
            relative=float(modes.errors.max())
        )
        return ModalOutcome(modes, results, estimate, spectrum)

    def criterion(
        self, rtol: float, cautious: bool, local: bool, goal: Any, atol: Any
    ) -> Criterion:
        if goal is not None:
            raise ValueError("Modes take no goal: rtol is on their frequencies or factors.")
        return ModalCriterion(rtol, self.exponent)

    def first_solve(self, max_dofs: float) -> tuple[Self, Outcome]:
        """`solve`, on a finer mesh if this one cannot give the modes."""
        analysis = self
        for _ in range(_MAX_SPLITS):
            try:
                return analysis, analysis.solve()
            except (TooCoarse, NotConverged):
                edges = np.repeat(analysis._driven_cells()[:, None], 3, axis=1)
                analysis = analysis.refined(bisect_edges(analysis.plate, edges))
                if analysis.discretization.num_dofs > max_dofs:
                    raise
        return analysis, analysis.solve()

    def too_coarse(self, reason: str = "") -> TooCoarse:
        """The error for a mesh that cannot give the modes."""
        return TooCoarse(
            f"A mesh of {self.plate.triangles.num_global} cells cannot give count = {self.count} "
            f"modes at degree {self.discretization.scheme.degree}{reason}. Lower `count`, refine "
            "the mesh, or use `solve_adaptive`."
        )

    @abstractmethod
    def _modes(self) -> tuple[Spectrum, Modes]:
        """Solve on the present discretization."""

    def _driven_cells(self) -> Bools:
        """Where a finer mesh has more modes."""
        return np.ones(self.plate.triangles.count, bool)


class VibrationAnalysis(ModalAnalysis):
    """K w = ω² M w, where K includes the model's membrane force."""

    exponent = 0.5

    def check(self) -> None:
        """Refuse a plate without mass, and a prestressed one that is free to move."""
        self._inertia()
        if self.model.membrane_force is not None:
            super().check()

    def _inertia(self) -> Inertia:
        inertia = Inertia(self.discretization)
        if self.count > inertia.capacity:
            raise ValueError(
                f"All the mass is at points, which have only {inertia.capacity} modes, not count = "
                f"{self.count}. Lower `count`, or give the material a `density` or `mass`."
            )
        return inertia

    def _modes(self) -> tuple[Spectrum, Modes]:
        inertia, options = self._inertia(), self.options.petsc_options
        pins = Pins(self.discretization)
        spectrum = vibration_spectrum(pins, inertia, self.count, options, self.amplification())
        return spectrum, VibrationModes(spectrum, inertia)


class BucklingAnalysis(ModalAnalysis):
    """K w = λ div(N∇w), where the model has no membrane force."""

    exponent = 1.0

    def __init__(self, model: PlateModel, options: Options, count: int, force: Value) -> None:
        super().__init__(model, options, count)
        self.force = force

    def check(self) -> None:
        """Refuse a mechanism and an unfit force."""
        super().check()
        self._membrane()

    def _membrane(self) -> Membrane:
        return Membrane(self.plate, self.force, self.discretization.scheme)

    def _modes(self) -> tuple[Spectrum, Modes]:
        if not (membrane := self._membrane()).compressed:
            raise ValueError(
                "This membrane force cannot buckle the plate: it has no compression at any point, "
                "in any direction. Tension is positive, so give a compression a negative sign."
            )
        options = self.options.petsc_options
        spectrum = buckling_spectrum(self.discretization, membrane, self.count, options)
        return spectrum, BucklingModes(spectrum)

    def _driven_cells(self) -> Bools:
        return self._membrane().peak_compression > 0
