"""The state of a plate at points, and the scalar quantities that follow from it."""

import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.results.fields.bars import BarAngles, in_bar_axes, least_resistances


class SingularityWarning(UserWarning):
    """A value that was asked for has no finite limit as the mesh is refined."""


def warn_user(message: str, category: type[Warning] = SingularityWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause is found."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("dolfinx_kldpg."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@dataclass(frozen=True, eq=False)
class PointErrors:
    """Estimates, not bounds, of the absolute errors at n points. Each has shape (n,).

    Each holds for all components, in any axes. It is infinite where the value has no limit.

    Attributes:
        deflection: That of w.
        slope: That of ∇w, and of the rotation.
        moment: That of M, and of the principal moments.
        shear: That of Q.
    """

    deflection: Floats
    slope: Floats
    moment: Floats
    shear: Floats
    _stress: Floats | None = field(repr=False)

    @property
    def stress(self) -> Floats:
        """The error of the stress, and of the principal stresses.

        Raises:
            ValueError: If a material has no thickness.
        """
        return require_stress(self._stress)


class WoodArmer(NamedTuple):
    """The moments per unit length that bars along x and y must resist, at n points. Each is (n,).

    The bottom is the face that a positive load points to. Zero means that no bars are needed.
    With `bar_angles`, "x" stands for the first of those directions and "y" for the second.

    Attributes:
        bottom_x: For the bottom bars along x; positive or zero.
        bottom_y: For those along y.
        top_x: For the top bars along x; negative or zero.
        top_y: For those along y.
    """

    bottom_x: Floats
    bottom_y: Floats
    top_x: Floats
    top_y: Floats


@dataclass(frozen=True, eq=False, repr=False)
class PointValues:
    """Results at n points.

    Reading a moment, shear force or stress gives a `SingularityWarning` if it has no finite limit
    at one of the points.

    Attributes:
        deflection: w, positive along a positive load, (n,).
        slope: ∇w, (n, 2).
    """

    deflection: Floats
    slope: Floats
    _moment: Floats
    _shear: Floats
    _stress: Floats | None
    _degree: int
    _error: PointErrors | None = None
    #: What to say to a reader of the "moment" or the "shear".
    _warnings: Mapping[str, str] = field(default_factory=dict)
    _bars: BarAngles = None
    _rotation: Floats | None = None

    def __repr__(self) -> str:
        listing = f"deflection={self.deflection!r}, slope={self.slope!r}, moment={self._moment!r}"
        return f"PointValues({listing})"

    @property
    def rotation(self) -> Floats:
        """θ, by which the sections turn: the slope, less a thick plate's shear strain, (n, 2)."""
        return self.slope if self._rotation is None else self._rotation

    @property
    def error(self) -> PointErrors:
        """An estimate of each value's error."""
        assert self._error is not None, "Only `Solution.evaluate` estimates errors."
        return self._error

    @property
    def moment(self) -> Floats:
        """M = −C∇θ per unit length, sagging positive, (n, 2, 2)."""
        return self._read("moment", self._moment)

    @property
    def shear(self) -> Floats:
        """The shear forces Q = Div M per unit length, (n, 2).

        Warns:
            UserWarning: At degree 0, where they converge on regular meshes only.
        """
        warn_of_shear_at(self._degree)
        return self._read("shear", self._shear)

    @property
    def principal_moments(self) -> Floats:
        """The larger and the smaller principal moment, (n, 2)."""
        return _principal(self._read("moment", self._moment))

    @property
    def principal_angle(self) -> Floats:
        """From the x axis to the axis of the larger principal moment, in radians, (n,)."""
        _, half_difference, twist = _mohr(self._read("moment", self._moment))
        return np.arctan2(twist, half_difference) / 2

    @property
    def wood_armer(self) -> WoodArmer:
        """The design moments of Wood and Armer, which add the twisting moment to M_xx and M_yy."""
        return wood_armer(self._read("moment", self._moment), self._bars)

    @property
    def stress(self) -> Floats:
        """The stress on the face that a positive load points to, (n, 2, 2), in x and y.

        It is 6 M / t², or in a `Laminate` that of the outer ply. Tension is positive. The other
        face has the opposite stress.

        Raises:
            ValueError: If a material has no thickness.
        """
        return self._read("moment", require_stress(self._stress))

    @property
    def principal_stresses(self) -> Floats:
        """The larger and the smaller principal value of `stress`, (n, 2).

        Raises:
            ValueError: If a material has no thickness.
        """
        return _principal(self._read("moment", require_stress(self._stress)))

    @property
    def von_mises(self) -> Floats:
        """The von Mises stress on either face, (n,).

        Raises:
            ValueError: If a material has no thickness.
        """
        return equivalent(self._read("moment", require_stress(self._stress)))

    def _scalar(self, quantity: "Quantity") -> Floats:
        """The values of one quantity, for the package's own use."""
        return quantity.of(getattr(self, quantity.field), self._bars)

    def _read(self, name: str, values: Floats) -> Floats:
        if name in self._warnings:
            warn_user(self._warnings[name])
        return values


def require_stress(stress: Floats | None) -> Floats:
    if stress is None:
        raise ValueError(
            "Stresses need a thickness, which `Isotropic.from_rigidity` and `Anisotropic` do "
            "not have. Use `Isotropic(E, nu, thickness)`, `Orthotropic` or `Laminate`, or ask for "
            "moments."
        )
    return stress


def warn_of_shear_at(degree: int) -> None:
    """Warn the user who asks for shear forces, if the degree is too low for them."""
    if degree == 0:
        warn_user(
            "At degree 0 the shear forces come from averaged moments, and can be 50% off on an "
            "irregular mesh, however fine. Use degree 2 or more for shear.",
            UserWarning,
        )


def equivalent(tensor: Floats) -> Floats:
    """The von Mises value of stresses or moments (..., 2, 2)."""
    mean, half_difference, shear = _mohr(tensor)
    return np.sqrt(mean**2 + 3 * (half_difference**2 + shear**2))


def _principal(tensor: Floats) -> Floats:
    mean, half_difference, twist = _mohr(tensor)
    radius = np.hypot(half_difference, twist)
    return np.stack([mean + radius, mean - radius], axis=-1)


def wood_armer(moment: Floats, bars: BarAngles) -> WoodArmer:
    """The design moments (...) for moments (..., 2, 2)."""
    moment = in_bar_axes(moment, bars)
    return WoodArmer(*least_resistances(moment), *(0 - least_resistances(-moment)))


def _mohr(tensor: Floats) -> tuple[Floats, Floats, Floats]:
    xx, yy = tensor[..., 0, 0], tensor[..., 1, 1]
    return (xx + yy) / 2, (xx - yy) / 2, tensor[..., 0, 1]


#: The fields that are finite everywhere, or at most grow like a logarithm.
MOTIONS = "deflection", "slope", "rotation"


class Quantity(NamedTuple):
    """A scalar that follows from one field. Call it with `PointValues`.

    Attributes:
        name: The user's word for it.
        field: "deflection", "slope", "rotation", "moment", "shear" or "stress".
        of: From the field's values, and the directions of the bars, to its own.
    """

    name: str
    field: str
    of: Callable[[Floats, BarAngles], Floats]

    def __call__(self, at: PointValues) -> Floats:
        return at._scalar(self)


def _of_vector(field: str) -> list[Quantity]:
    return [
        Quantity(f"{field}_x", field, lambda vector, _: vector[..., 0]),
        Quantity(f"{field}_y", field, lambda vector, _: vector[..., 1]),
    ]


def _of_tensor(field: str) -> list[Quantity]:
    return [
        Quantity(f"{field}_xx", field, lambda tensor, _: tensor[..., 0, 0]),
        Quantity(f"{field}_yy", field, lambda tensor, _: tensor[..., 1, 1]),
        Quantity(f"{field}_xy", field, lambda tensor, _: tensor[..., 0, 1]),
        Quantity(f"{field}_max", field, lambda tensor, _: _principal(tensor)[..., 0]),
        Quantity(f"{field}_min", field, lambda tensor, _: _principal(tensor)[..., 1]),
    ]


def _of_bars(layer: str) -> Quantity:
    return Quantity(f"wood_armer_{layer}", "moment", lambda *at: getattr(wood_armer(*at), layer))


QUANTITIES: dict[str, Quantity] = {
    one.name: one
    for one in (
        Quantity("deflection", "deflection", lambda deflection, _: deflection),
        *_of_vector("slope"),
        *_of_vector("rotation"),
        *_of_tensor("moment"),
        *_of_vector("shear"),
        *_of_tensor("stress"),
        Quantity("von_mises", "stress", lambda stress, _: equivalent(stress)),
        *map(_of_bars, WoodArmer._fields),
    )
}


def quantity(name: str, others: tuple[str, ...] = ()) -> Quantity:
    """Look a scalar quantity up. `others` are further names that the caller accepts."""
    if not isinstance(name, str) or name not in QUANTITIES:
        known = ", ".join(map(repr, (*QUANTITIES, *others)))
        raise ValueError(f"No quantity named {name!r}. Choose one of {known}.")
    return QUANTITIES[name]
