"""Materials: what gives a plate its stiffness in bending and in shear."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.model.stiffness import (
    checked_matrix,
    checked_shear,
    require_definite,
    strain_rotation,
    vector_rotation,
)
from dolfinx_kldpg.model.values import (
    Value,
    is_uniform,
    non_negative,
    number,
    positive,
    scalar_value,
    scaled_value,
    set_fields,
)

#: Reissner's factor for a solid section, whose shear stiffness is S = 5/6 G t.
_SOLID = 5 / 6


class Material(ABC):
    """The base class of all materials."""

    @property
    @abstractmethod
    def bending_matrix(self) -> Floats:
        """The 3×3 matrix D in (M_xx, M_yy, M_xy) = −D (w_xx, w_yy, 2 w_xy)."""

    @property
    def _shear_matrix(self) -> Floats | None:
        """The 2×2 matrix S from the shear strains to Q, if it is known."""
        return None

    @property
    def _lacks_shear(self) -> str | None:
        """What to add, if the `_shear_matrix` is unknown or only a guess."""
        return "`shear=`, its shear stiffness" if self._shear_matrix is None else None

    @property
    def _thickness(self) -> Value | None:
        return None

    @property
    def _stress_matrix(self) -> Floats:
        """From 6 M / t² to the stress on a face, both as xx, yy and xy."""
        return np.eye(3)

    @property
    def _mass(self) -> Value | None:
        """The mass per unit area, if it is known."""
        return getattr(self, "mass", None)

    @property
    def _rotary_inertia(self) -> float:
        """The second moment of that mass through a uniform thickness, or zero without one."""
        mass, thickness = self._mass, self._thickness
        return 0.0 if mass is None or thickness is None else mass * thickness**2 / 12


def thickness_of(material: Material) -> Value | None:
    """The thickness, if it is known."""
    return material._thickness


def varying_values(material: Material) -> dict[str, Value]:
    """Those of a material's "thickness" and "E" that are anything but plain numbers."""
    E = material.E if isinstance(material, Isotropic) else None
    values = {"thickness": thickness_of(material), "E": E}
    return {name: v for name, v in values.items() if not (v is None or is_uniform(v))}


@dataclass(frozen=True)
class Isotropic(Material):
    """An isotropic plate of rigidity D = E t³ / (12 (1 − ν²)).

    Args:
        E: Young's modulus: a number, or any value that a load may be.
        nu: Poisson's ratio, in (−1, 0.5].
        thickness: The thickness t, likewise.
        density: The mass per unit volume, which `SelfWeight` needs.
        shear_correction: κ in the shear stiffness S = κ G t.

    Raises:
        ValueError: If E, κ or the thickness is not positive, the density is negative, or ν is out
            of range.
    """

    E: Value
    nu: float
    thickness: Value
    density: float | None = None
    shear_correction: float = _SOLID

    def __post_init__(self) -> None:
        set_fields(self, shear_correction=positive(self.shear_correction, "shear_correction"))
        E = scalar_value(self.E, "Young's modulus E")
        E = positive(E, "Young's modulus E") if is_uniform(E) else E
        set_fields(self, E=E, nu=_poisson_ratio(self.nu))
        _check_section(self, "The thickness")

    @staticmethod
    def from_rigidity(
        D: float, nu: float, mass: float | None = None, shear: Any = None
    ) -> "Isotropic":
        """An isotropic plate of rigidity D. `from_rigidity(1, 0)` is the paper's C = I.

        Its `E` and `thickness` are `None`, so it has moments but no stresses.

        Args:
            D: The flexural rigidity.
            nu: Poisson's ratio, in (−1, 0.5].
            mass: The mass per unit area, which `SelfWeight` needs.
            shear: The shear stiffness S: a number, or a 2×2 matrix.

        Raises:
            ValueError: If D or S is not positive, the mass is negative, or ν is out of range.
        """
        return _OfUnknownThickness(None, nu, None, D=D, mass=mass, shear=shear)

    @property
    def bending_matrix(self) -> Floats:
        """The 3×3 matrix D in (M_xx, M_yy, M_xy) = −D (w_xx, w_yy, 2 w_xy)."""
        return _isotropic_matrix(_cube(self) * self.E / (12 * (1 - self.nu**2)), self.nu)

    @property
    def _shear_matrix(self) -> Floats | None:
        return self.shear_correction * self.thickness * self._shear_moduli

    @property
    def _shear_moduli(self) -> Floats:
        return self.E / (2 * (1 + self.nu)) * np.eye(2)

    @property
    def _thickness(self) -> Value | None:
        return self.thickness

    @property
    def _mass(self) -> Value | None:
        return None if self.density is None else scaled_value(self.thickness, self.density)


@dataclass(frozen=True)
class _OfUnknownThickness(Isotropic):
    D: float = field(kw_only=True)
    mass: float | None = field(default=None, kw_only=True)
    shear: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not (self.E is None and self.thickness is None and self.density is None):
            raise ValueError(
                "Give either D and a mass per area, or both E and the thickness and a density: "
                "Isotropic(E, nu, thickness, density)."
            )
        set_fields(self, mass=_optional(self.mass, "The mass"), shear=checked_shear(self.shear))
        set_fields(self, nu=_poisson_ratio(self.nu), D=positive(self.D, "The rigidity D"))
        require_definite(self.bending_matrix)

    @property
    def bending_matrix(self) -> Floats:
        return _isotropic_matrix(self.D, self.nu)

    @property
    def _shear_matrix(self) -> Floats | None:
        return None if self.shear is None else np.array(self.shear)

    @property
    def _mass(self) -> float | None:
        return self.mass

    def __repr__(self) -> str:
        mass = "" if self.mass is None else f", mass={self.mass:.12g}"
        shear = "" if self.shear is None else f", shear={self.shear}"
        return f"Isotropic.from_rigidity({self.D:.12g}, {self.nu:.12g}{mass}{shear})"


@dataclass(frozen=True)
class Orthotropic(Material):
    """An orthotropic plate, such as timber or one ply of a composite.

    Args:
        E1: Young's modulus along the material's first axis.
        E2: Young's modulus across it.
        G12: The in-plane shear modulus.
        nu12: The contraction across the first axis, for a unit strain along it.
        thickness: The thickness: a number, or any value that a load may be.
        angle: From the x axis to the first axis, anticlockwise, in radians.
        density: The mass per unit volume, which `SelfWeight` needs.
        G13: The shear modulus across the thickness, along the first axis,
        G23: and along the second: timber's rolling shear. A thick plate needs both. For a thin
            one they only tell what shear would add, and G12 may stand for them.

    Raises:
        ValueError: If a modulus or the thickness is not positive, if only one of G13 and G23 is
            given, or if ν12² ≥ E1 / E2.
    """

    E1: float
    E2: float
    G12: float
    nu12: float
    thickness: Value
    angle: float = 0.0
    density: float | None = None
    G13: float | None = None
    G23: float | None = None

    def __post_init__(self) -> None:
        if (self.G13 is None) != (self.G23 is None):
            raise ValueError("Give both G13 and G23, or neither.")
        for name in ("E1", "E2", "G12", *("G13", "G23") * (self.G13 is not None)):
            set_fields(self, **{name: positive(getattr(self, name), name)})
        set_fields(self, nu12=number(self.nu12, "nu12"), angle=number(self.angle, "The angle"))
        if self.nu12**2 >= self.E1 / self.E2:
            raise ValueError(
                f"With nu12 = {self.nu12:g} the stiffness is not positive definite. Its size must "
                f"be below sqrt(E1 / E2) = {np.sqrt(self.E1 / self.E2):g}."
            )
        _check_section(self, "thickness")

    @property
    def bending_matrix(self) -> Floats:
        """The 3×3 matrix D in (M_xx, M_yy, M_xy) = −D (w_xx, w_yy, 2 w_xy)."""
        determinant = 1 - self.nu12**2 * self.E2 / self.E1
        Q11, Q22, Q12 = np.array([self.E1, self.E2, self.nu12 * self.E2]) / determinant
        Q = np.array([[Q11, Q12, 0], [Q12, Q22, 0], [0, 0, self.G12]])
        to_axes = strain_rotation(self.angle)
        return _cube(self) / 12 * to_axes.T @ Q @ to_axes

    @property
    def _shear_matrix(self) -> Floats:
        return _SOLID * self.thickness * self._shear_moduli

    @property
    def _lacks_shear(self) -> str | None:
        return "`G13` and `G23`, its shear moduli across the plate" if self.G13 is None else None

    @property
    def _shear_moduli(self) -> Floats:
        to_axes = vector_rotation(self.angle)
        return to_axes.T @ np.diag([self.G13 or self.G12, self.G23 or self.G12]) @ to_axes

    @property
    def _thickness(self) -> Value:
        return self.thickness

    @property
    def _mass(self) -> Value | None:
        return None if self.density is None else scaled_value(self.thickness, self.density)


@dataclass(frozen=True)
class Anisotropic(Material):
    """A plate given by its bending matrix, such as a ribbed or a voided deck. It has no stresses.

    Args:
        D: The 3×3 matrix of laminate theory: (M_xx, M_yy, M_xy) = −D (w_xx, w_yy, 2 w_xy).
        mass: The mass per unit area, which `SelfWeight` needs.
        shear: The shear stiffness S: a number, or a 2×2 matrix.

    Raises:
        ValueError: If D or S is not a finite, symmetric, positive definite matrix of its size.
    """

    D: Any
    mass: float | None = None
    shear: Any = None

    def __post_init__(self) -> None:
        set_fields(self, mass=_optional(self.mass, "The mass"), shear=checked_shear(self.shear))
        set_fields(self, D=checked_matrix(self.D, 3, "D"))
        require_definite(self.bending_matrix)

    @property
    def bending_matrix(self) -> Floats:
        """The 3×3 matrix D in (M_xx, M_yy, M_xy) = −D (w_xx, w_yy, 2 w_xy)."""
        return np.array(self.D)

    @property
    def _shear_matrix(self) -> Floats | None:
        return None if self.shear is None else np.array(self.shear)


def _check_section(material: Isotropic | Orthotropic, name: str) -> None:
    thickness = scalar_value(material.thickness, name)
    set_fields(material, thickness=thickness, density=_optional(material.density, "The density"))
    if is_uniform(thickness):  # A thickness that varies is checked on the mesh.
        positive(thickness, name)
    if not varying_values(material):
        require_definite(material.bending_matrix)


def _cube(material: Isotropic | Orthotropic) -> float:
    for name in varying_values(material):
        raise ValueError(
            f"A material whose {name} varies has no single bending matrix. Make one with the "
            f"{name} at the point that is meant."
        )
    return material.thickness**3


def _optional(value: float | None, name: str) -> float | None:
    return None if value is None else non_negative(value, name)


def _isotropic_matrix(rigidity: float, nu: float) -> Floats:
    return rigidity * np.array([[1, nu, 0], [nu, 1, 0], [0, 0, (1 - nu) / 2]])


def _poisson_ratio(value: float) -> float:
    nu = number(value, "Poisson's ratio nu")
    if not -1 < nu <= 0.5:
        raise ValueError(f"Poisson's ratio nu must lie in (-1, 0.5], not {nu:g}.")
    return nu
