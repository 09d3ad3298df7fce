"""The interface of a part of the structure, such as a support or a load.

A part says where it acts, and lists the *terms* that it adds to the plate's equations. The solver,
the reactions and the pictures know terms only, and never look at a part's class or its fields.
"""

import dataclasses
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from dolfinx_kldpg.mesh.plate import CELLS, EDGES, ENTITY_NAMES, POINTS
from dolfinx_kldpg.model.values import At, Value


@dataclass(frozen=True)
class Term:
    """One contribution to the plate's equations.

    Attributes:
        value: A checked value of any kind: see `model.values`.
        dims: Where the solver can apply it.
    """

    value: Value
    dims: ClassVar[tuple[int, ...]]


class PrescribedDeflection(Term):
    """The essential condition w = value."""

    dims = POINTS, EDGES


class PrescribedSlope(Term):
    """The essential condition ∂w/∂n = value · n, where the value is a vector."""

    dims = (EDGES,)


class FreeTwist(Term):
    """The part's `PrescribedDeflection` lets a thick plate twist. It has no value."""

    dims = (EDGES,)


class WinklerPressure(Term):
    """A pressure of value × w that opposes the deflection."""

    dims = (CELLS,)


class SoilSettlement(Term):
    """The part's `WinklerPressure` opposes w − value, and not w."""

    dims = (CELLS,)


class ShearLayer(Term):
    """Pasternak's shear force of value × ∇w in the soil under the plate. The value is a number."""

    dims = (CELLS,)


class Spring(Term):
    """A force of value × w against the deflection. The value is a number.

    On cells, it is a uniform pressure whose resultant is value × the mean of w, for each footprint.
    There the value may be `PerSection` too.
    """

    dims = POINTS, EDGES, CELLS


class RotationalSpring(Term):
    """A moment of value × ∂w/∂n against the rotation. The value is a number.

    On cells, it is a linear pressure whose moment is value × the slope of the plane that fits w.
    There the value may be a 2×2 matrix, or `PerSection`.
    """

    dims = EDGES, CELLS


class NoTension(Term):
    """The part's other terms act only where they push against a positive load. It has no value."""

    dims = POINTS, EDGES, CELLS


class BeamBending(Term):
    """The energy ½ value (∂²w/∂t²)² per unit length. The value is a number."""

    dims = (EDGES,)


class BeamTorsion(Term):
    """The energy ½ value (∂²w/∂t∂n)² per unit length. The value is a number."""

    dims = (EDGES,)


class SlopeJump(Term):
    """∂w/∂n may jump, against a moment of value × the jump. The value is a number."""

    dims = (EDGES,)


class Mass(Term):
    """A mass: concentrated, per unit length or per unit area. Only the last may vary."""

    dims = POINTS, EDGES, CELLS


class Force(Term):
    """A given force along the deflection: concentrated, per unit length or per unit area."""

    dims = POINTS, EDGES, CELLS


class Couple(Term):
    """A given bending moment M_nn per unit length of the boundary."""

    dims = (EDGES,)


class Gravity(Term):
    """An acceleration along the deflection, which acts on every mass. The value is a number."""

    dims = (CELLS,)


class FreeCurvature(Term):
    """The tensor κ₀ in M = −C(∇²w − κ₀)."""

    dims = (CELLS,)


class StrainDifference(Term):
    """A free strain that is larger by the value on the lower face: κ₀ = −value I / thickness."""

    dims = (CELLS,)


class Part(ABC):
    """The base class of supports, members and loads. Subclasses are frozen dataclasses.

    Attributes:
        dim: Whether it acts at `POINTS`, along `EDGES` or on `CELLS`.
        accepted_terms: The kinds of term that a part in this role may have.
        may_miss: Whether its shapes and points may lie off the plate, where they do not count.
    """

    dim: ClassVar[int]
    accepted_terms: ClassVar[tuple[type[Term], ...]]
    may_miss: ClassVar[bool] = False

    @property
    @abstractmethod
    def location(self) -> At:
        """Where it acts: its checked `where`, or for points its `at`."""

    @abstractmethod
    def terms(self) -> tuple[Term, ...]:
        """All that it adds to the equations, at most one term of each kind."""

    def value_of(self, kind: type[Term]) -> Value | None:
        """The value of its term of one kind, or `None` if it has none."""
        return next((term.value for term in self.terms() if type(term) is kind), None)


def require_solvable(part: Part) -> None:
    """Refuse a part that says anything that the solver would ignore.

    Raises:
        TypeError: If a term is unknown, repeated or out of place, or a stiffness is in no term.

    Warns:
        UserWarning: If a subclass adds another field that its terms cannot depend on.
    """
    name, kinds = type(part).__name__, [type(term) for term in part.terms()]
    possible = [kind for kind in part.accepted_terms if part.dim in kind.dims]
    if not kinds or len(set(kinds)) < len(kinds) or not set(kinds) <= set(possible):
        raise TypeError(
            f"{name} has the terms [{', '.join(kind.__name__ for kind in kinds)}], but on "
            f"{ENTITY_NAMES[part.dim]}s the solver takes one or more of "
            f"[{', '.join(kind.__name__ for kind in possible)}], each once."
        )
    for field in _fields_unknown_to_terms(part):
        message = (
            f"{name} has a field `{field}`, but inherits its terms, so the solver would not see "
            "it. Override `terms()` in the subclass to say what it adds to the equations."
        )
        if "stiffness" in field:
            raise TypeError(message)
        if not isinstance(getattr(part, field), str):
            warnings.warn(message, stacklevel=2)


def _fields_unknown_to_terms(part: Part) -> list[str]:
    """The attributes that subclasses have added below the class that defines `terms`."""
    lineage = type(part).__mro__
    author = next(cls for cls in lineage if "terms" in vars(cls))
    if not dataclasses.is_dataclass(author):
        return []
    known = {field.name for field in dataclasses.fields(author)}
    added = [name for cls in lineage[: lineage.index(author)] for name in vars(cls)]
    names = dict.fromkeys([*vars(part), *(name for name in added if "stiffness" in name)])
    return [name for name in names if name not in known]
