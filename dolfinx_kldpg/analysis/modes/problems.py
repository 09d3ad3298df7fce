"""The vibration and the buckling of a plate on a mesh, ready to be solved or refined."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from dolfinx_kldpg.analysis.cautions import DOUBTFUL
from dolfinx_kldpg.analysis.modes.analyses import BucklingAnalysis, ModalAnalysis, VibrationAnalysis
from dolfinx_kldpg.analysis.modes.results import BucklingModes, VibrationModes
from dolfinx_kldpg.analysis.problem import Problem, checked_options
from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.mesh.io.from_dolfinx import as_plate_mesh
from dolfinx_kldpg.mesh.validation import MeshWarning
from dolfinx_kldpg.model.materials import Material
from dolfinx_kldpg.model.members import Member
from dolfinx_kldpg.model.placement import place_on_mesh
from dolfinx_kldpg.model.supports import Support
from dolfinx_kldpg.model.values import Value
from dolfinx_kldpg.parallel.calls import collective_call
from dolfinx_kldpg.scheme.degrees import Scheme
from dolfinx_kldpg.solver.modes.krylov import require_slepc
from dolfinx_kldpg.solver.physics.membrane import checked_membrane_force

#: Above this estimated error, a frequency is about twice the true one or more, and belongs to the
#: mesh rather than to the plate.
_SPURIOUS = 3.0


class ModalProblem(Problem):
    """What `VibrationProblem` and `BucklingProblem` share."""

    _analysis: ModalAnalysis

    def _solve(self) -> Any:
        with self._analysis.call():
            modes = self._analysis.solve().answer
        worst = int(np.argmax(modes.errors))
        fault = f"mode {worst + 1} has an estimated error of {modes.errors[worst]:.0%}"
        if modes.errors[worst] > _SPURIOUS:
            raise self._analysis.too_coarse(f": {fault}")
        if modes.errors[worst] > DOUBTFUL:
            message = f"The mesh is too coarse: {fault}. Refine it, or use `solve_adaptive`."
            warnings.warn(message, MeshWarning, stacklevel=3)
        return modes


class VibrationProblem(ModalProblem):
    """The natural frequencies of a plate: D∇⁴w − div(N∇w) = ω² m w.

    Creating it, and each of its methods, is collective.

    Args:
        mesh: As for `PlateProblem`.
        material: Likewise, with a `density` or a `mass`.
        supports: The supports, if any. Prescribed deflections and slopes count as zero.
        theory: As for `PlateProblem`. With "mindlin", a material that has a thickness has a rotary
            inertia too.
        count: How many modes to find. Rigid modes count among them, and come first.
        members: The beams, hinges and masses.
        membrane_force: A prestress N, as for `PlateProblem`. The supports must then hold the plate.
        degree: As for `PlateProblem`, as are the remaining arguments.
        petsc_options: Those of the linear solver.
        corner_angle: The least turn of an edge that is a corner, in radians.
        curves: Edges whose curve is known exactly.

    Raises:
        ValueError: As for `PlateProblem`, and if the plate has no mass, `count` is not positive, or
            a support only pushes.
        TypeError: If an argument is of the wrong kind.
        ImportError: If SLEPc is not installed.
    """

    def __init__(
        self,
        mesh: Any,
        material: Material | Mapping[Any, Material],
        supports: Iterable[Support] = (),
        *,
        theory: str = "kirchhoff",
        count: int = 6,
        members: Iterable[Member] = (),
        membrane_force: Value | None = None,
        degree: int = 2,
        petsc_options: Mapping[str, Any] | None = None,
        corner_angle: float = np.pi / 6,
        curves: Mapping[Any, Callable[[Floats], Floats]] | None = None,
    ) -> None:
        require_slepc("A VibrationProblem")
        plate = as_plate_mesh(mesh)
        with collective_call(
            plate.triangles.comm,
            theory=theory,
            count=count,
            membrane_force=membrane_force,
            degree=degree,
            petsc_options=petsc_options,
        ):
            options, count = (
                checked_options(theory, Scheme(degree), petsc_options),
                _checked_count(count),
            )
            model = place_on_mesh(plate, material, supports, (), corner_angle, curves, members)
            if membrane_force is not None:
                model = replace(model, membrane_force=checked_membrane_force(membrane_force))
            self._analysis = VibrationAnalysis(model, options, count)
            self._analysis.check()
            self._analysis.warn_of_unresolved_corners()

    def solve(self) -> VibrationModes:
        """Find the lowest modes on this mesh, with the present values of all data.

        Raises:
            ValueError: If the mesh cannot give `count` modes, or the prestress buckles the plate.
            SolverError: If the eigensolver or the linear solver does not converge.
        """
        return self._solve()


class BucklingProblem(ModalProblem):
    """The factors λ by which a membrane force buckles a plate: D∇⁴w = λ div(N∇w).

    Creating it, and each of its methods, is collective.

    Args:
        mesh: As for `PlateProblem`.
        material: Likewise.
        supports: The supports. Prescribed deflections and slopes count as zero.
        membrane_force: N, as for `PlateProblem`: tension is positive.
        theory: As for `PlateProblem`.
        count: How many of the least positive factors to find.
        members: The beams and hinges. Beams carry no axial force.
        degree: As for `PlateProblem`, as are the remaining arguments.
        petsc_options: Those of the linear solver.
        corner_angle: The least turn of an edge that is a corner, in radians.
        curves: Edges whose curve is known exactly.

    Raises:
        ValueError: As for `PlateProblem`, and if `count` is not positive or a support only pushes.
        TypeError: If an argument is of the wrong kind.
        ImportError: If SLEPc is not installed.
    """

    def __init__(
        self,
        mesh: Any,
        material: Material | Mapping[Any, Material],
        supports: Iterable[Support],
        membrane_force: Value,
        *,
        theory: str = "kirchhoff",
        count: int = 1,
        members: Iterable[Member] = (),
        degree: int = 2,
        petsc_options: Mapping[str, Any] | None = None,
        corner_angle: float = np.pi / 6,
        curves: Mapping[Any, Callable[[Floats], Floats]] | None = None,
    ) -> None:
        require_slepc("A BucklingProblem")
        plate = as_plate_mesh(mesh)
        with collective_call(
            plate.triangles.comm,
            theory=theory,
            count=count,
            membrane_force=membrane_force,
            degree=degree,
            petsc_options=petsc_options,
        ):
            options, count = (
                checked_options(theory, Scheme(degree), petsc_options),
                _checked_count(count),
            )
            force = checked_membrane_force(membrane_force)
            model = place_on_mesh(plate, material, supports, (), corner_angle, curves, members)
            self._analysis = BucklingAnalysis(model, options, count, force)
            self._analysis.check()
            self._analysis.warn_of_unresolved_corners()

    def solve(self) -> BucklingModes:
        """Find the least positive factors on this mesh, with the present values of all data.

        Raises:
            ValueError: If the force cannot buckle the plate, or the mesh cannot give `count` modes.
            SolverError: If the eigensolver or the linear solver does not converge.
        """
        return self._solve()


def _checked_count(count: object) -> int:
    if isinstance(count, bool) or not isinstance(count, Integral):
        raise TypeError(f"count must be a whole number of modes, not {count!r}.")
    if int(count) < 1:
        raise ValueError(f"count must be positive, not {count}.")
    return int(count)
