"""What statics, load cases and modes have in common, and all that the adaptive loop needs."""

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

from dolfinx_kldpg.analysis.modes.stability import require_stable
from dolfinx_kldpg.analysis.result import Result
from dolfinx_kldpg.arrays import Bools, Floats
from dolfinx_kldpg.mesh.plate import PlateMesh, require_in_place
from dolfinx_kldpg.mesh.refine.prediction import Demand
from dolfinx_kldpg.mesh.validation import MeshWarning
from dolfinx_kldpg.model.following import following_shapes
from dolfinx_kldpg.model.goals import Goal
from dolfinx_kldpg.model.loads import Load
from dolfinx_kldpg.model.placement import PlateModel
from dolfinx_kldpg.parallel.calls import collective_call
from dolfinx_kldpg.parallel.errors import format_point
from dolfinx_kldpg.results.bounds.intervals import Bounds
from dolfinx_kldpg.results.errors.estimate import Estimate
from dolfinx_kldpg.scheme.degrees import Scheme
from dolfinx_kldpg.solver.corners.junctions import Junction
from dolfinx_kldpg.solver.discretization import THICK_PLATE, Discretization, Method
from dolfinx_kldpg.solver.kirchhoff.kernels.from_forms import ExtraTerm
from dolfinx_kldpg.solver.kirchhoff.kernels.selection import require_straight


@dataclass(frozen=True)
class Options:
    """The checked arguments of a problem that do not describe the plate."""

    method: Method
    petsc_options: Mapping[str, Any]
    from_forms: bool = False
    extra_term: ExtraTerm | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """One solve.

    Attributes:
        answer: What the user gets: a solution, a dictionary of those, or modes.
        results: Each load case or mode.
        estimate: That of the least accurate one.
    """

    answer: Any
    results: Sequence[Result]
    estimate: Estimate

    @property
    def worst(self) -> Result:
        """The result with the largest relative estimate."""
        return max(self.results, key=lambda result: result.estimate.relative)


class Assessment(NamedTuple):
    """How one solve stands against a tolerance.

    Attributes:
        error: The relative figure that must be at most `rtol`.
        met: Whether the run may stop.
        squared_indicators: On the owned cells. Like η(T)², they add up, and fall like h^(2p + 2).
        target: What their sum over the plate must fall to.
        forced: Owned cells to refine whatever their indicators.
        demand: How far to refine those and others, if not just to split them in four.
        unmet: Words for what keeps the run going.
        bounds: Those of the goal, or a tuple for several goals.
        rounded: Whether round-off is most of an interval that is still too wide.
        zero: A goal that no relative tolerance can meet, if all others are met.
        guaranteed: Whether it is proved that the tolerance is met.
        proved: The bound on the relative error that proves it, unless there are goals.
    """

    error: float
    met: bool
    squared_indicators: Floats
    target: float
    forced: Bools
    bounds: Bounds | tuple[Bounds, ...] | None = None
    rounded: bool = False
    zero: Goal | None = None
    guaranteed: bool = False
    proved: float | None = None
    demand: Demand | None = None
    unmet: str = ""


class Criterion(Protocol):
    """When an adaptive run may stop. `figure` is what a message calls its error."""

    figure: str
    rtol: float

    def assess(self, outcome: Outcome) -> Assessment:
        """Collective."""


class Analysis(ABC):
    """A question about a model on one mesh. Creating it, and every method, is collective.

    Attributes:
        model: The plate, which no solve changes.
        discretization: That which a solve starts from.
    """

    def __init__(self, model: PlateModel, options: Options) -> None:
        self.options = options
        self._start(model, None)

    def _start(self, model: PlateModel, junctions: tuple[Junction, ...] | None) -> None:
        self.model = model
        self.discretization = Discretization(model, self.options.method, junctions)
        self._amplification: float | None = None

    @abstractmethod
    def solve(self) -> Outcome:
        """Solve with the present values of all data."""

    @abstractmethod
    def criterion(
        self, rtol: float, cautious: bool, local: bool, goal: Any, atol: Any
    ) -> Criterion:
        """What the arguments of `solve_adaptive` mean here.

        Unless `cautious`, it is the paper's.
        """

    def first_solve(self, max_dofs: float) -> tuple[Self, Outcome]:
        """The first step of an adaptive run, and the analysis that took it."""
        return self, self.solve()

    def call(self, **arguments: object) -> AbstractContextManager[None]:
        """A `collective_call` that compares the model too, since its `Constant`s may change.

        It refuses a mesh that has moved.
        """
        model = self.model
        require_in_place(model.plate)
        return collective_call(
            model.plate.triangles.comm,
            material=model.materials,
            supports=model.supports,
            membrane_force=model.membrane_force,
            **arguments,
        )

    def release(self) -> None:  # noqa: B027
        """Free any factors now. The next solve would make them again."""

    @property
    def plate(self) -> PlateMesh:
        """The mesh to refine."""
        return self.model.plate

    def following_shapes(self, loads: Iterable[Load], rtol: float) -> Self:
        """The same analysis on a mesh that follows its shapes and those of some loads."""
        coarseness = rtol ** (1 / (self.discretization.scheme.degree + 1))
        if (model := following_shapes(self.model, loads, coarseness)) is self.model:
            return self
        other = copy.copy(self)
        other._start(model, None)
        return other

    def refined(self, plate: PlateMesh, degree: int | None = None) -> Self:
        """The same analysis on a refinement of its `plate`, and perhaps at another degree."""
        finer, method = copy.copy(self), self.options.method
        if degree not in (None, method.scheme.degree):
            method = method._replace(scheme=Scheme(degree or 0, method.scheme.gradient))
            finer.options = replace(self.options, method=method)
        model = replace(self.model, plate=replace(plate, carried=()), source=None)
        finer._start(model, self.discretization.junctions)
        if (self._amplification or 1) > 1 and self.discretization.is_current():
            finer._amplification = self._amplification  # It is the plate's, not the mesh's.
        return finer

    def check(self) -> None:
        """Refuse a mechanism, contradicting supports, and what the chosen assembly cannot do."""
        if self.options.from_forms:
            require_straight(self.plate)
        if self.options.extra_term is not None and self.model.unilateral_supports():
            raise ValueError(
                "An extra_term cannot be solved together with tension=False, since overturning "
                "could not be told. Leave one of them out."
            )
        if self.model.membrane_force is not None and self.model.unilateral_supports():
            raise ValueError(
                "A membrane force cannot be solved together with tension=False, since the buckling "
                "load would depend on the contact. Leave one of them out."
            )
        if (
            self.options.extra_term is None
        ):  # An extra_term may support the plate: its kernel checks.
            self.discretization.require_no_mechanism()
        self.discretization.formulation.prescribed_values()

    def warn_of_unresolved_corners(self) -> None:
        """Name a corner that needs a corner function, if it cannot have one."""
        discretization = self.discretization
        needed = [
            corner
            for corner in discretization.needed_functions()
            if not self.options.method.enriched or discretization.obstacle(corner)
        ]
        if not needed:
            return
        worst = min(needed, key=lambda corner: corner.function.exponent)
        option = "an extra_term" if self.options.method.length_scale is None else "a length_scale"
        option = discretization.obstacle(worst) or option
        cure = f"not with {option}. Leave that out"
        if option == THICK_PLATE:
            cure = "in a thick plate only convex and isotropic ones. Give their supports soft=True"
        warnings.warn(
            f"At the corner {format_point(worst.junction.point)} the deflection is like "
            f"r^{worst.function.exponent:.3f}, which no mesh resolves, so the plate will be too "
            f"stiff. The solver treats such corners exactly, but {cure}, or straighten the edge "
            "if the kink is not meant.",
            MeshWarning,
            stacklevel=3,
        )

    def update(self) -> None:
        """Discretize again if a material, a modulus or the membrane force has changed."""
        if not self.discretization.is_current():
            changed = copy.copy(self)  # If it is refused, this one stays as it is.
            changed._start(self.model, self.discretization.junctions)
            changed.check()
            vars(self).update(vars(changed))

    def amplification(self) -> float:
        """How much a compression amplifies errors. It must not buckle: see `require_stable`."""
        if self._amplification is None:
            self._amplification = require_stable(self.discretization, self.options.petsc_options)
        return self._amplification
