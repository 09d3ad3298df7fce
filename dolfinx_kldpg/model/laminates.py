"""A symmetric stack of plies: cross-laminated timber, a sandwich or a composite."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx_kldpg.arrays import Floats, transposed
from dolfinx_kldpg.model.materials import Isotropic, Material, Orthotropic, varying_values
from dolfinx_kldpg.model.stiffness import require_definite, strain_rotation, vector_rotation
from dolfinx_kldpg.model.values import set_fields

#: Depths and moduli that are printed with six or seven digits mirror each other to this share.
_MIRRORED = 1e-6


@dataclass(frozen=True)
class Laminate(Material):
    """Plies that are bonded to each other. Its stresses are those on the faces of the outer two.

    Its shear stiffness stores the energy of the shear stresses that hold each ply in equilibrium,
    in bending along and across the outermost orthotropic ply. So it needs no correction factor,
    and ignores those of its plies.

    Args:
        plies: From one face to the other, each with its own thickness, angle and density.

    Raises:
        TypeError: If a ply is neither `Isotropic` nor `Orthotropic`.
        ValueError: If there is none, if one has no thickness or values that vary, or if the stack
            is not symmetric about its middle.
    """

    plies: Sequence[Isotropic | Orthotropic]

    def __post_init__(self) -> None:
        plies: Any = self.plies
        set_fields(self, plies=(plies,) if isinstance(plies, Material) else tuple(plies))
        if not self.plies:
            raise ValueError("A laminate needs at least one ply.")
        for position, ply in enumerate(self.plies, start=1):
            if not isinstance(ply, Isotropic | Orthotropic):
                raise TypeError(f"Ply {position} must be Isotropic or Orthotropic, not {ply!r}.")
            if ply.thickness is None or varying_values(ply):
                raise ValueError(f"Give ply {position} its moduli and thickness as plain numbers.")
        self._require_symmetry()
        require_definite(self.bending_matrix)

    @property
    def thickness(self) -> float:
        """That of all plies."""
        return float(sum(ply.thickness for ply in self.plies))

    @property
    def bending_matrix(self) -> Floats:
        """The 3×3 matrix D in (M_xx, M_yy, M_xy) = −D (w_xx, w_yy, 2 w_xy)."""
        return np.tensordot(np.diff(self._depths**3) / 3, self._plane_moduli, 1)

    @property
    def _thickness(self) -> float:
        return self.thickness

    @property
    def _mass(self) -> float | None:
        masses: list[Any] = [ply._mass for ply in self.plies]
        return None if None in masses else sum(masses)

    @property
    def _rotary_inertia(self) -> float:
        return float(np.diff(self._depths**3) / 3 @ [ply.density or 0.0 for ply in self.plies])

    @property
    def _stress_matrix(self) -> Floats:
        return self.thickness**3 / 12 * self._plane_moduli[0] @ np.linalg.inv(self.bending_matrix)

    @property
    def _shear_matrix(self) -> Floats:
        """After Rohwer: in the stack's own axes, Q_1 comes from M_11 alone, and Q_2 from M_22."""
        angle = next((ply.angle for ply in self.plies if isinstance(ply, Orthotropic)), 0.0)
        from_axes, turn = strain_rotation(-angle), vector_rotation(angle)
        to_stress = from_axes.T @ self._plane_moduli @ from_axes
        to_stress = to_stress @ np.linalg.inv(from_axes.T @ self.bending_matrix @ from_axes)
        # The rates at which τ_13 and τ_23 grow with z²/2 in each ply, for unit shear forces.
        rates = to_stress[:, [[0, 2], [2, 1]], [0, 1]]
        z, (points, weights) = self._depths, np.polynomial.legendre.leggauss(3)
        rises = rates * np.diff(z**2)[:, None, None] / 2
        inside = z[:-1, None] + np.diff(z)[:, None] * (points + 1) / 2
        stresses = rates[:, None] * (inside**2 - z[:-1, None] ** 2)[..., None, None] / 2
        stresses += (rises.cumsum(axis=0) - rises)[:, None]
        strains = np.linalg.solve(turn @ self._shear_moduli[:, None] @ turn.T, stresses)
        energies = transposed(stresses) @ strains
        compliance = np.einsum("p,q,pqij->ij", np.diff(z), weights / 2, energies)
        return turn.T @ np.linalg.inv(compliance) @ turn

    @property
    def _lacks_shear(self) -> str | None:
        lacks = ((i, ply._lacks_shear) for i, ply in enumerate(self.plies, start=1))
        return next((f"{words}, in ply {i}" for i, words in lacks if words), None)

    @property
    def _depths(self) -> Floats:
        """Of the faces of the plies, from the middle."""
        return np.cumsum([0, *(ply.thickness for ply in self.plies)]) - self.thickness / 2

    @property
    def _plane_moduli(self) -> Floats:
        return np.array([12 * ply.bending_matrix / ply.thickness**3 for ply in self.plies])

    @property
    def _shear_moduli(self) -> Floats:
        return np.array([ply._shear_moduli for ply in self.plies])

    def _require_symmetry(self) -> None:
        """The plies' matter must mirror itself, however they are divided."""
        z = self._depths
        faces = np.sort(np.append(z, -z))
        middles = (faces[1:] + faces[:-1])[np.diff(faces) > _MIRRORED * self.thickness] / 2
        one, other = z.searchsorted([middles, -middles]) - 1
        for moduli in (self._plane_moduli, self._shear_moduli):
            gaps = np.linalg.norm(moduli[one] - moduli[other], axis=(1, 2))
            unlike = gaps > _MIRRORED * np.linalg.norm(moduli[one], axis=(1, 2))
            for first in np.flatnonzero(unlike):
                raise ValueError(
                    f"The laminate is not symmetric: ply {one[first] + 1} lies opposite ply "
                    f"{other[first] + 1}, which has other moduli or another angle. Such a stack "
                    "stretches as it bends, which a plate theory of bending leaves out. List all "
                    "plies from one face to the other, so that the two halves mirror each other."
                )
