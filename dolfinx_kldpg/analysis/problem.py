"""A plate on a mesh, ready to be solved or refined."""

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Self, TypeVar

from petsc4py import PETSc

import numpy as np
import numpy.typing as npt
import ufl
from dolfinx.mesh import Mesh

from dolfinx_kldpg.analysis.cautions import warn_if_coarse, warn_of_theory
from dolfinx_kldpg.analysis.interface import Analysis, Options
from dolfinx_kldpg.analysis.solution import Solution
from dolfinx_kldpg.analysis.statics import Case, StaticAnalysis
from dolfinx_kldpg.arrays import Bools, Floats
from dolfinx_kldpg.mesh.io.from_dolfinx import as_plate_mesh
from dolfinx_kldpg.mesh.refine.bisection import bisect
from dolfinx_kldpg.model.loads import Load
from dolfinx_kldpg.model.materials import Material
from dolfinx_kldpg.model.members import Member
from dolfinx_kldpg.model.placement import as_tuple, place_on_mesh
from dolfinx_kldpg.model.supports import Support
from dolfinx_kldpg.model.values import Value, positive
from dolfinx_kldpg.parallel.calls import collective_call
from dolfinx_kldpg.parallel.errors import collective_errors
from dolfinx_kldpg.results.fields.bars import checked_bar_angles
from dolfinx_kldpg.scheme.degrees import Scheme
from dolfinx_kldpg.scheme.spaces import Tests, Trials
from dolfinx_kldpg.solver.discretization import Method
from dolfinx_kldpg.solver.formulation import Formulation
from dolfinx_kldpg.solver.kirchhoff.formulation import Kirchhoff
from dolfinx_kldpg.solver.kirchhoff.kernels.from_forms import ExtraTerm
from dolfinx_kldpg.solver.mindlin.formulation import Mindlin
from dolfinx_kldpg.solver.physics.membrane import checked_membrane_force

_THEORIES: dict[str, type[Formulation]] = {"kirchhoff": Kirchhoff, "mindlin": Mindlin}

AnyProblem = TypeVar("AnyProblem", bound="Problem")


class Problem:
    """What all problems have: a mesh that can be refined."""

    _analysis: Analysis

    def __repr__(self) -> str:
        model, discretization = self._analysis.model, self._analysis.discretization
        parts = Counter(
            type(part).__name__ for part in (*model.supports, *model.members, *self._loads())
        )
        words = [
            f"{discretization.triangles.num_global} cells",
            *["Mindlin"] * discretization.formulation.thick,
            f"degree {discretization.scheme.degree}",
        ]
        words += [
            f"{discretization.num_dofs} dofs",
            *(f"{n} × " * (n > 1) + name for name, n in parts.items()),
        ]
        return f"{type(self).__name__}({', '.join(words)})"

    def _loads(self) -> tuple[Load, ...]:
        return ()

    @property
    def mesh(self) -> Mesh:
        """The DOLFINx mesh: the given one, unless that needed a vertex, mending or converting."""
        return self._analysis.plate.mesh

    def refine(self, cells: npt.ArrayLike | None = None) -> Self:
        """The same problem on a finer mesh, by newest vertex bisection. This one stays as it is.

        Args:
            cells: Local indices of the cells to bisect, or a mask over them; neighbours follow as
                far as needed. Ghost cells are ignored. `None` splits every cell in four.

        Raises:
            ValueError: If an index is out of range, or a cell is too small for double precision.
        """
        marked = None if cells is None else self._mask(cells)
        with self._analysis.call():
            return with_analysis(self, self._analysis.refined(bisect(self._analysis.plate, marked)))

    def _mask(self, cells: npt.ArrayLike) -> Bools:
        owned = self._analysis.plate.triangles.count
        mask = np.zeros(owned + self.mesh.topology.index_map(2).num_ghosts, bool)
        with collective_errors(self._analysis.plate.triangles.comm):
            given = np.ravel(cells)
            if given.dtype == bool and len(given) in (owned, len(mask)):
                mask[: len(given)] = given
            elif given.size and given.dtype.kind not in "iu":
                raise ValueError(
                    f"`cells` must be indices of cells, or a mask over this rank's {owned} cells, "
                    f"not {len(given)} values of type {given.dtype}."
                )
            elif given.size and not 0 <= given.min() <= given.max() < len(mask):
                raise ValueError(
                    f"`cells` must be local indices from 0 to {len(mask) - 1}, but runs from "
                    f"{given.min()} to {given.max()}."
                )
            else:
                mask[given.astype(int)] = True
        return mask[:owned]


class PlateProblem(Problem):
    """A plate with its supports and loads, discretized by a DPG method.

    The deflection is positive along a positive load, and M = −C∇²w. Any consistent units work.
    Creating it, and each of its methods, is collective. The system is assembled on first use.

    Args:
        mesh: From `create_plate`, `read_mesh` or `from_dolfinx`, or a DOLFINx `Mesh` or `MeshData`.
        material: A material, or `{where: material, ...}` with one for each region.
        supports: The supports. An edge without one is free.
        loads: The loads, which add up.
        theory: "kirchhoff" for a thin plate, or "mindlin" for a thick one, which deforms in shear
            too. Its materials need a shear stiffness, and nothing may act on it at a point.
        members: The beams, hinges and point masses.
        membrane_force: The in-plane force N per unit length, tension positive, for second-order
            theory: D∇⁴w − div(N∇w) = q. A symmetric 2×2 value of any kind, or a scalar for N I.
        bar_angles: The two directions of the bars for Wood–Armer moments, anticlockwise from x, in
            radians. They may be skew.
        degree: The degree p of the moments, from 0 (the paper's) to 10.
        gradient: Whether to use the scheme that has θ = ∇u among its unknowns.
        test_degrees: The degrees of the test functions z and Ξ; τ is one below Ξ. The default is
            (p + 3, p + 4), with z one higher for odd p. Ξ may go down to p + 2.
        length_scale: The length d of the paper's test norm, for studying that norm: too short a d
            stiffens the plate. The default, `None`, keeps every cell in exact equilibrium instead.
        petsc_options: Options for PETSc's solver, without prefix. The default is MUMPS's LDLᵀ.
        corner_angle: An edge that turns by this much at a vertex, in radians, has a corner there.
            Gentler turns in a row sample a curve. With 0, the plate is the mesh's polygon.
        curves: `{where: project, ...}` for edges whose curve is known exactly. `project` maps
            points (3, n) to the nearest ones on the curve.
        assembly: "reference" computes the cell matrices from reference matrices. "ufl" assembles
            the package's forms through FFCx, which is about 20 times slower and takes straight
            edges only.
        extra_term: With `assembly="ufl"`, a function of `forms.Trials` and `forms.Tests` that
            returns a UFL form to add to b, such as `-k * trials.u * tests.z * ufl.dx`.

    Raises:
        ValueError: If the mesh is unfit, a `where` selects nothing, a point is outside the plate,
            a cell has no material or two, supports contradict each other or leave a mechanism, or
            an option is out of range.
        TypeError: If an argument is of the wrong kind.
    """

    _analysis: StaticAnalysis

    def __init__(
        self,
        mesh: Any,
        material: Material | Mapping[Any, Material],
        supports: Iterable[Support],
        loads: Iterable[Load] = (),
        *,
        theory: str = "kirchhoff",
        members: Iterable[Member] = (),
        membrane_force: Value | None = None,
        bar_angles: tuple[float, float] = (0, np.pi / 2),
        degree: int = 2,
        gradient: bool = True,
        test_degrees: tuple[int, int] | None = None,
        length_scale: float | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        corner_angle: float = np.pi / 6,
        curves: Mapping[Any, Callable[[Floats], Floats]] | None = None,
        assembly: str = "reference",
        extra_term: Callable[[Trials, Tests], Any] | None = None,
    ) -> None:
        plate = as_plate_mesh(mesh)
        with collective_call(
            plate.triangles.comm,
            theory=theory,
            membrane_force=membrane_force,
            bar_angles=bar_angles,
            degree=degree,
            gradient=gradient,
            test_degrees=test_degrees,
            length_scale=length_scale,
            petsc_options=petsc_options,
            assembly=assembly,
            extra_term=extra_term,
        ):
            options = checked_options(theory, Scheme(degree, gradient, test_degrees), petsc_options)
            if length_scale is not None:
                length_scale = positive(length_scale, "length_scale")
            _check_assembly(assembly, extra_term)
            bars = checked_bar_angles(bar_angles)
            term = None if extra_term is None else ExtraTerm(extra_term, plate.mesh.ufl_domain())
            model = place_on_mesh(plate, material, supports, loads, corner_angle, curves, members)
            model = replace(model, bar_angles=bars)
            if membrane_force is not None:
                model = replace(model, membrane_force=checked_membrane_force(membrane_force))
            # The paper has no corner functions, and they solve no other equation than the plate's.
            enriched = length_scale is None and term is None
            method = options.method._replace(length_scale=length_scale, enriched=enriched)
            options = replace(options, method=method, from_forms=assembly == "ufl", extra_term=term)
            self._analysis = StaticAnalysis(model, options)
            self._analysis.check()
            self._analysis.warn_of_unresolved_corners()

    @property
    def A(self) -> PETSc.Mat:
        """The condensed matrix over the free traces: symmetric, indefinite, and scaled."""
        return self._analysis.operator.system.whole().A

    @property
    def b(self) -> PETSc.Vec:
        """The right-hand side of the last solve, scaled like `A`."""
        return self._analysis.operator.system.whole().b

    @property
    def solver(self) -> PETSc.KSP:
        """PETSc's solver."""
        return self._analysis.operator.system.whole().solver

    @property
    def index_sets(self) -> dict[str, PETSc.IS]:
        """The rows of `A` in its blocks: "deflection_trace", "moment_trace" and "equilibrium"."""
        return dict(self._analysis.operator.system.whole().index_sets)

    def solve(self, loads: Iterable[Load] | None = None) -> Solution:
        """Solve the plate. All solves share one factorization, unless a modulus has changed.

        Each solve reads the present values of `Constant`s, `Function`s and callables.

        Args:
            loads: Loads in place of the problem's own. Prescribed deflections and slopes stay.

        Raises:
            ValueError: If a load is not finite, outside the plate, or selects nothing, the
                membrane force buckles the plate, or the DOLFINx mesh has moved.
            SolverError: If the linear solver fails or does not converge.

        Warns:
            MeshWarning: If the estimated error is above 30%.
            ModelWarning: If the plate deflects by more than half its thickness, or shear would add
                more than a tenth to that.
        """
        chosen = self._loads() if loads is None else as_tuple(loads, Load, "loads")
        with self._analysis.call(loads=chosen):
            solution = Solution(self._analysis.solve_cases([Case(chosen)])[0])
            warn_if_coarse(solution)
            warn_of_theory(solution)
        return solution

    def _loads(self) -> tuple[Load, ...]:
        return self._analysis.loads


def analysis_of(problem: Problem) -> Analysis:
    """The analysis behind a problem, for the package's own drivers."""
    return problem._analysis


def with_analysis(problem: AnyProblem, analysis: Analysis) -> AnyProblem:
    """The problem that stands for an analysis of the same plate on another mesh."""
    if analysis is problem._analysis:
        return problem
    other = copy.copy(problem)
    other._analysis = analysis
    return other


def checked_options(
    theory: str, scheme: Scheme, petsc_options: Mapping[str, Any] | None
) -> Options:
    """The default options with some given ones, if this installation can solve with them."""
    _require_real_doubles()
    if not (isinstance(theory, str) and theory in _THEORIES):
        raise ValueError(
            f"theory must be 'kirchhoff', for thin plates, or 'mindlin', not {theory!r}."
        )
    scheme.require_stable()
    if not isinstance(petsc_options, Mapping | None):
        raise TypeError(f"petsc_options must be a dictionary, not {petsc_options!r}.")
    settings = {str(key).lstrip("-"): value for key, value in (petsc_options or {}).items()}
    return Options(Method(_THEORIES[theory], scheme), settings)


def _check_assembly(assembly: object, extra_term: object) -> None:
    if assembly not in ("reference", "ufl"):
        raise ValueError(f"assembly must be 'reference' or 'ufl', not {assembly!r}.")
    if not (extra_term is None or (callable(extra_term) and not isinstance(extra_term, ufl.Form))):
        raise TypeError(
            "extra_term must be a function `lambda trials, tests: ...` that returns a UFL form, "
            f"not {type(extra_term).__name__}."
        )
    if extra_term is not None and assembly != "ufl":
        raise ValueError("Only the UFL forms can take an extra_term. Pass assembly='ufl' as well.")


def _require_real_doubles() -> None:
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise ValueError(
            f"This PETSc computes in {np.dtype(PETSc.ScalarType)}, but plates need real double "
            "precision. Switch to a real build; in the DOLFINx image, run "
            "`source dolfinx-real-mode`."
        )
