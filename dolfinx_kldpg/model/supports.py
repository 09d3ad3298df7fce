"""Supports. An edge without one is free."""

from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field
from operator import attrgetter
from typing import Any, ClassVar

from dolfinx_kldpg.canvas.sheet import Symbol
from dolfinx_kldpg.geometry.shapes import Shape
from dolfinx_kldpg.mesh.plate import CELLS, EDGES, POINTS
from dolfinx_kldpg.model.parts import (
    FreeTwist,
    NoTension,
    Part,
    PrescribedDeflection,
    PrescribedSlope,
    RotationalSpring,
    ShearLayer,
    SoilSettlement,
    Spring,
    Term,
    WinklerPressure,
)
from dolfinx_kldpg.model.values import (
    At,
    Value,
    Where,
    check_fields,
    flag,
    frozen_at,
    frozen_where,
    is_uniform,
    non_negative,
    positive,
    scalar_value,
    set_fields,
    vector_value,
)


class Support(Part):
    """The base class of all supports.

    Attributes:
        symbol: How pictures draw it. By default they give it a colour, and its class's name.
    """

    accepted_terms = (
        PrescribedDeflection,
        PrescribedSlope,
        FreeTwist,
        WinklerPressure,
        SoilSettlement,
        ShearLayer,
        Spring,
        RotationalSpring,
        NoTension,
    )
    symbol: ClassVar[Symbol | None] = None

    def _shape_names(self) -> Mapping[Shape, str]:
        """What the user calls the shapes of its `location`."""
        return {}

    def __init_subclass__(cls) -> None:
        # In the first release a support had `_dim`, and the names of its fields stood for terms.
        if "_dim" in vars(cls) and "terms" not in vars(cls):
            added = {"dim": vars(cls)["_dim"], "location": property(attrgetter("where"))}
            for name, value in (added | {"terms": _terms_by_name}).items():
                setattr(cls, name, value)


def _terms_by_name(support: Support) -> tuple[Term, ...]:
    kinds = {
        "deflection": PrescribedDeflection,
        "slope": PrescribedSlope,
        "modulus": WinklerPressure,
    }
    values = ((kind, getattr(support, name, None)) for name, kind in kinds.items())
    return tuple(kind(value) for kind, value in values if value is not None)


def contact_terms(support: Any, *excluded: str) -> tuple[Term, ...]:
    """The term that a support's `tension` stands for, if any.

    Raises:
        TypeError: If that is not a truth value.
        ValueError: If it is false, but one of the `excluded` fields is not zero.
    """
    flag(support.tension, "tension")
    for name in excluded:
        if not support.tension and getattr(support, name):
            raise ValueError(
                f"With tension=False a support only pushes, so its {name} must be zero. If that "
                "should act even where the plate lifts off, give it to a support of its own."
            )
    return () if support.tension else (NoTension(True),)


NO_SOFT_CLAMP = (
    "A clamp holds the whole section, and so its twist too. Leave `soft` out, or use "
    "SimplySupported(soft=True) with a rotational_stiffness."
)


@dataclass(frozen=True)
class Clamped(Support):
    """Edges that neither deflect nor rotate, on the boundary or inside.

    Args:
        where: The edges. `None` is the whole boundary.
        deflection: The prescribed deflection, positive along a positive load.
        slope: The prescribed gradient (∂w/∂x, ∂w/∂y). Along the edges it must agree with
            `deflection`.

    Raises:
        ValueError: If a value is not finite or has the wrong shape, or it is asked to be `soft`.
        TypeError: If `where` or a value is of an unknown kind.
    """

    where: Where = None
    deflection: Value = 0.0
    slope: Value = 0.0
    soft: InitVar[bool] = field(default=False, kw_only=True)
    dim = EDGES
    symbol = Symbol("clamped", "black", "white", (4.6, 5.6))

    def __post_init__(self, soft: bool) -> None:
        if soft:
            raise ValueError(f"A Clamped edge cannot be soft. {NO_SOFT_CLAMP}")
        set_fields(
            self,
            where=frozen_where(self.where),
            deflection=scalar_value(self.deflection, "The deflection of a support"),
            slope=vector_value(self.slope, "The slope of a support"),
        )

    @property
    def location(self) -> Where:
        return self.where

    def terms(self) -> tuple[Term, ...]:
        return PrescribedDeflection(self.deflection), PrescribedSlope(self.slope)


@dataclass(frozen=True)
class SimplySupported(Support):
    """Edges that rotate freely but do not deflect: a hinge on the boundary, or a wall below.

    Args:
        where: The edges. `None` is the whole boundary.
        deflection: The settlement, positive along a positive load.
        rotational_stiffness: The moment per unit length for a unit rotation about the edge.
        tension: With `False` it only pushes against a positive load, and the plate may lift off.
        soft: Whether the edge of a thick plate is free to twist, as on a bearing. A hard support
            keeps its section from turning along the edge. One that only pushes is always soft. To
            a thin plate the two are the same.

    Raises:
        ValueError: If the deflection is not a finite scalar, or the stiffness is negative.
        TypeError: If `where` or the deflection is of an unknown kind.
    """

    where: Where = None
    deflection: Value = 0.0
    rotational_stiffness: float = field(default=0.0, kw_only=True)
    tension: bool = field(default=True, kw_only=True)
    soft: bool = field(default=False, kw_only=True)
    dim = EDGES
    symbol = Symbol("simply supported", "white", "black", (1.6, 3.6))

    def __post_init__(self) -> None:
        deflection = scalar_value(self.deflection, "The deflection of a support")
        set_fields(self, where=frozen_where(self.where), deflection=deflection)
        check_fields(self, non_negative, "rotational_stiffness")
        check_fields(self, flag, "soft")
        self.terms()

    @property
    def location(self) -> Where:
        return self.where

    def terms(self) -> tuple[Term, ...]:
        spring = [RotationalSpring(self.rotational_stiffness)] if self.rotational_stiffness else []
        return (
            PrescribedDeflection(self.deflection),
            *[FreeTwist(True)] * self.soft,
            *spring,
            *contact_terms(self, "rotational_stiffness"),
        )


@dataclass(frozen=True)
class Guided(Support):
    """Edges that deflect freely but do not rotate, and so carry no shear: a line of symmetry.

    Args:
        where: The edges. `None` is the whole boundary.

    Raises:
        TypeError: If `where` is of an unknown kind.
    """

    where: Where
    dim = EDGES
    symbol = Symbol("guided", "#ff9d00")

    def __post_init__(self) -> None:
        set_fields(self, where=frozen_where(self.where))

    @property
    def location(self) -> Where:
        return self.where

    def terms(self) -> tuple[Term, ...]:
        return (PrescribedSlope((0.0, 0.0)),)


@dataclass(frozen=True)
class PointSupport(Support):
    """A column that holds the deflection at a point. The mesh gets a vertex there if it has none.

    Args:
        at: A point (x, y), a list of points, or the name or tag of a group of points.
        deflection: The settlement, positive along a positive load.

    Raises:
        ValueError: If `at` is not a finite point, or the deflection not a finite scalar.
        TypeError: If `at` or the deflection is of an unknown kind.
    """

    at: At
    deflection: Value = 0.0
    dim = POINTS
    symbol = Symbol("point support", "black", "white")

    def __post_init__(self) -> None:
        deflection = scalar_value(self.deflection, "The deflection of a support")
        set_fields(self, at=frozen_at(self.at), deflection=deflection)

    @property
    def location(self) -> At:
        return self.at

    def terms(self) -> tuple[Term, ...]:
        return (PrescribedDeflection(self.deflection),)


@dataclass(frozen=True)
class Foundation(Support):
    """A Winkler foundation: a pressure of `modulus` times the deflection.

    Args:
        modulus: Pressure for a unit deflection. A number must be positive; a value that varies
            may be zero in places.
        where: The cells. `None` is the whole plate.
        shear_modulus: Pasternak's second parameter G, a force per length: the pressure becomes
            modulus × w − G ∇²w. The soil ends where the foundation does. With it, the mesh must
            follow a shape.
        tension: With `False` it only pushes against a positive load, and the plate may lift off.
        deflection: The settlement s of the soil where nothing presses it, positive along a positive
            load. The pressure is then modulus × (w − s).

    Raises:
        ValueError: If the modulus is not positive and finite, or the shear modulus is negative.
        TypeError: If `where` or a value is of an unknown kind.
    """

    modulus: Value
    where: Where = None
    shear_modulus: float = field(default=0.0, kw_only=True)
    tension: bool = field(default=True, kw_only=True)
    deflection: Value = field(default=0.0, kw_only=True)
    dim = CELLS
    symbol = Symbol("foundation", "#5c3a12", "white")

    def __post_init__(self) -> None:
        modulus = scalar_value(self.modulus, "The modulus of a foundation")
        if is_uniform(modulus):
            positive(modulus, "The modulus of a foundation")
        shear = non_negative(self.shear_modulus, "The shear modulus of a foundation")
        set_fields(self, modulus=modulus, where=frozen_where(self.where), shear_modulus=shear)
        set_fields(self, deflection=scalar_value(self.deflection, "The deflection of a foundation"))
        self.terms()

    @property
    def location(self) -> Where:
        return self.where

    def terms(self) -> tuple[Term, ...]:
        layer = [ShearLayer(self.shear_modulus)] if self.shear_modulus else []
        settles = not is_uniform(self.deflection) or self.deflection != 0
        settlement = [SoilSettlement(self.deflection)] if settles else []
        contact = contact_terms(self, "shear_modulus")
        return WinklerPressure(self.modulus), *settlement, *layer, *contact
