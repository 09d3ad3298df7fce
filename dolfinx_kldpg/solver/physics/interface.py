"""What a piece of physics may add to the plate's equations."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.mesh.plate import CELLS, EDGES, POINTS
from dolfinx_kldpg.model.parts import (
    FreeTwist,
    Mass,
    NoTension,
    Part,
    PrescribedDeflection,
    PrescribedSlope,
    Term,
)
from dolfinx_kldpg.model.placement import PlateModel
from dolfinx_kldpg.parallel.reductions import allreduce, global_any
from dolfinx_kldpg.solver.constraints.mechanisms import Restraints
from dolfinx_kldpg.solver.data.cell_forms import CellForm
from dolfinx_kldpg.solver.forces.applied import Applied
from dolfinx_kldpg.solver.forces.interface import CellForce
from dolfinx_kldpg.solver.formulation import Formulation
from dolfinx_kldpg.solver.parts.matrices import PartMatrices
from dolfinx_kldpg.solver.solution import DiscreteSolution


@dataclass(frozen=True, eq=False)
class Setting:
    """What a piece of physics builds on.

    Attributes:
        formulation: The theory, with the structure and the scheme.
        rigidities: The plate's bending stiffness on each cell.
        matrices: Where it enters any unknowns of its own.
        physics: The pieces that were built before it.
    """

    formulation: Formulation
    rigidities: Floats
    matrices: PartMatrices
    physics: list["Physics"]


class Physics(ABC):
    """All terms of some kinds in a structure. Creating it and each of its methods is collective.

    Defining a subclass is enough for the solver to use it. It may have a `modulus`, a `tension` or
    a `compression`, and add unknowns with their laws to `Setting.matrices`. Its `forces` then show
    in reactions and sections, and the residuals of its laws in the estimate.

    Attributes:
        terms: The kinds of term that it solves,
        dims: where they act at points, along edges or on cells.
        description: What a message calls it.
        acts_on_slope: Whether it has a `tension` or a `compression`, which need θ as an unknown.
        spring_orders: For those terms whose value is the stiffness of a spring, the derivative of w
            that it resists.
        modulus: k of a pressure −k w, as a series (cells, n) in reference coordinates.
        tension: The series of a `Tension`.
        samples: Its samples of values that may change between solves, such as `Constant`s.
    """

    terms: ClassVar[tuple[type[Term], ...]] = ()
    dims: ClassVar[tuple[int, ...]] = POINTS, EDGES, CELLS
    description: ClassVar[str] = "supports"
    acts_on_slope: ClassVar[bool] = False
    spring_orders: ClassVar[Mapping[type[Term], int]] = {}
    modulus: Floats | None = None
    tension: Floats | None = None
    samples: tuple[Floats, ...] = ()

    def __init__(self, setting: Setting) -> None:
        self.setting, self.matrices = setting, setting.matrices
        self.structure, self.scheme = setting.formulation.structure, setting.formulation.scheme
        self.plate, self.triangles = self.structure.plate, self.structure.plate.triangles

    @classmethod
    def solves(cls, part: Part, term: Term) -> bool:
        """Whether a term of a support or a member is one of its own."""
        return type(term) in cls.terms and part.dim in cls.dims

    @classmethod
    def acts_in(cls, model: PlateModel) -> bool:
        """Whether a model has it."""
        parts = *model.supports, *model.members
        return any(cls.solves(part, term) for part in parts for term in part.terms())

    @abstractmethod
    def forces(self, solution: DiscreteSolution) -> Iterator[Applied]:
        """What it applies to the cells in some load cases. Every rank must yield as many."""

    def settlements(self) -> Iterator[tuple[int, CellForce]]:
        """What its supports, by their positions, apply to a flat plate when they have settled."""
        return iter(())

    def compression(self) -> CellForm | None:
        """The form of a load that grows with the deflection, which the kernels leave out."""
        return None

    def restraints(self) -> Restraints:
        """The rigid motions that it resists, other than by its `modulus`."""
        return Restraints()

    def softest(self) -> float:
        """The least force with which one of its springs resists a rigid motion of size one."""
        triangles, forces = self.triangles, [np.inf]
        for part, mask in (*self.structure.placed_supports(), *self.structure.placed_members()):
            for term in part.terms() if self.spring_orders else ():
                if self.solves(part, term) and type(term) in self.spring_orders and term.value:
                    lengths = (
                        (triangles.lengths * triangles.edge_shares)[mask]
                        if part.dim == EDGES
                        else None
                    )
                    size = 1 if lengths is None else allreduce(triangles.comm, lengths.sum())
                    lever = triangles.diameter ** self.spring_orders[type(term)]
                    forces.append(term.value * size / lever**2)
        return float(min(forces))

    def is_current(self) -> bool:
        """Whether its `samples` would be the same now. One that has any must have no unknowns."""
        if not self.samples:
            return True
        pairs = zip(self.samples, type(self)(self.setting).samples, strict=True)
        return not global_any(self.triangles.comm, [not np.array_equal(*pair) for pair in pairs])


def physics_in(model: PlateModel) -> list[type[Physics]]:
    """The kinds of physics that a model has, in the order in which they were defined.

    Raises:
        TypeError: If none solves one of its terms.
    """
    kinds = [kind for kind in Physics.__subclasses__() if kind.acts_in(model)]
    essential = PrescribedDeflection, PrescribedSlope, FreeTwist, NoTension, Mass
    for part in (*model.supports, *model.members):
        for term in part.terms():
            if not (type(term) in essential or any(kind.solves(part, term) for kind in kinds)):
                raise TypeError(
                    f"{type(part).__name__} has the term {type(term).__name__}, which no `Physics` "
                    "solves. Define one that lists it among its `terms`."
                )
    return kinds
