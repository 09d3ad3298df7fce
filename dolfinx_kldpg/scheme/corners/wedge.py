"""The plate round one point: rays with their supports and members, and the materials between."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from scipy.linalg import block_diag

from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.geometry.angles import SAME_ANGLE

#: Decimals to which angles and materials are compared: a little above the round-off in the
#: direction of a short edge, so that equal corners of a mesh share their results. Rounding to them
#: must stay well below `SAME_ANGLE`.
DECIMALS = 12


#: The relative asymmetry of a bending matrix that still counts as round-off.
ASYMMETRY = 1e-10


class Ray(NamedTuple):
    """A half-line from the point.

    Attributes:
        angle: From the x-axis, anticlockwise, in radians.
        deflection: Whether the deflection is constrained along it.
        slope: Whether the slope across it is constrained.
        hinge: Whether that slope may jump.
        bending: The EI of a beam along it, unless the deflection is constrained.
        torsion: That beam's GJ, unless the slope is constrained.
        spring: The stiffness against the deflection, unless a support or a beam holds that.
        rotational_spring: The stiffness against the slope, or on a hinge against its jump.
        soft: Whether its support lets a thick plate twist.
    """

    angle: float
    deflection: bool = False
    slope: bool = False
    hinge: bool = False
    bending: float = 0.0
    torsion: float = 0.0
    spring: float = 0.0
    rotational_spring: float = 0.0
    soft: bool = False

    @classmethod
    def of(cls, angle: float, *values: float) -> "Ray":
        """The ray whose attributes are some plain numbers."""
        deflection, slope, hinge, *stiffnesses, soft = cls(angle, *values)[1:]  # type: ignore[arg-type]
        flags, numbers = map(bool, (deflection, slope, hinge)), map(float, stiffnesses)
        return cls._make((float(angle), *flags, *numbers, bool(soft)))

    @property
    def holds(self) -> tuple[bool, bool]:
        """Whether a support or a beam dictates the deflection near the point, and the slope."""
        return self.deflection or self.bending > 0, self.slope or self.torsion > 0


@dataclass(frozen=True, init=False)
class Wedge:
    """The plate round one point. Sector k lies between rays k and k + 1.

    Attributes:
        rays: At increasing angles, within one turn.
        rigidities: Each sector's 3×3 matrix D in (M_xx, M_yy, M_xy) = −D (w_xx, w_yy, 2 w_xy).
            In a thick plate it is 5×5, with any multiple of the shear stiffness S after D.
            With one fewer than rays the wedge is open, and its first and last rays are boundary
            edges. With as many it is closed, and the last sector ends at the first ray.
        column: Whether a point support stands there.
        point_load: Whether a concentrated force acts there.
    """

    rays: tuple[Ray, ...]
    rigidities: tuple[tuple[tuple[float, ...], ...], ...]
    column: bool
    point_load: bool

    def __init__(
        self,
        rays: Iterable[tuple[float, ...]],
        rigidities: npt.ArrayLike,
        column: bool = False,
        point_load: bool = False,
    ) -> None:
        matrices = np.asarray(rigidities, dtype=float)
        if matrices.ndim != 3 or matrices.shape[1:] not in ((3, 3), (5, 5)) or not len(matrices):
            raise ValueError(f"A wedge needs a 3×3 matrix a sector, not shape {matrices.shape}.")
        fields = {
            "rays": tuple(Ray.of(*ray) for ray in rays),
            "rigidities": tuple(tuple(map(tuple, D)) for D in matrices.tolist()),
            "column": bool(column),
            "point_load": bool(point_load),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)
        if len(self.rays) - len(matrices) not in (0, 1):
            raise ValueError(
                f"A wedge of {len(matrices)} sectors needs as many rays if it is closed, and one "
                f"more if it is open, not {len(self.rays)}."
            )
        angles = self.angles
        increasing = all(a < b for a, b in pairwise(angles))
        if not (increasing and angles[-1] - angles[0] <= math.tau + SAME_ANGLE):
            raise ValueError(f"A wedge's rays must increase within one turn, unlike {angles}.")
        if not _positive_definite(matrices):
            raise ValueError("A wedge's bending matrices must be symmetric and positive definite.")

    @property
    def closed(self) -> bool:
        """Whether the point lies inside the plate."""
        return len(self.rays) == len(self.rigidities)

    @property
    def thick(self) -> bool:
        """Whether the plate deforms in shear."""
        return len(self.rigidities[0]) == 5

    @property
    def angles(self) -> list[float]:
        """The limits of the sectors: one more than there are sectors."""
        angles = [ray.angle for ray in self.rays]
        return [*angles, angles[0] + math.tau] if self.closed else angles

    @property
    def on_line_support(self) -> bool:
        """Whether some ray constrains the deflection."""
        return any(ray.deflection for ray in self.rays)

    @property
    def on_beam(self) -> bool:
        """Whether a beam reaches the point, and so carries any concentrated force there."""
        return any(ray.bending for ray in self.rays)

    @property
    def supported(self) -> bool:
        """Whether the deflection at the point is constrained, so that it can take a reaction."""
        return self.column or self.on_line_support

    def essential_rays(self) -> list[int]:
        """The indices of the rays that are edges, supports, members or borders of materials."""
        ends = () if self.closed else (0, len(self.rays) - 1)
        return [
            k
            for k, ray in enumerate(self.rays)
            if k in ends or any(ray[1:]) or self.rigidities[k - 1] != self.rigidities[k]
        ]

    def is_regular(self) -> bool:
        """Whether it is an ordinary point of the plate, of a straight edge or of a straight line.

        There every solution is smooth in each sector.
        """
        if (self.column or self.point_load) and not self.on_line_support:
            return False
        rays = [self.rays[k] for k in self.essential_rays()]
        if len(rays) != 2:
            return not rays
        first, last = rays
        return first[1:] == last[1:] and abs(last.angle - first.angle - math.pi) < SAME_ANGLE

    def merged(self) -> "Wedge":
        """The same plate with its essential rays only, or one ray if it has none."""
        kept = self.essential_rays() or [0]
        rigidities = [self.rigidities[k] for k in (kept if self.closed else kept[:-1])]
        return Wedge([self.rays[k] for k in kept], rigidities, self.column, self.point_load)

    def canonical(self) -> "Wedge":
        """The merged wedge, turned to start at angle zero, of unit rigidity, and rounded."""
        merged = self.merged()
        start = merged.rays[0].angle
        matrices = rotate_rigidity(np.array(merged.rigidities), start)
        sizes = np.abs(matrices).max(axis=(1, 2), keepdims=True)
        ratios = np.exp(np.log(sizes / sizes[0]).round(DECIMALS))
        rays = [ray._replace(angle=round(ray.angle - start, DECIMALS)) for ray in merged.rays]
        matrices = (matrices / sizes).round(DECIMALS) * ratios
        return Wedge(rays, matrices, self.column, self.point_load)


def rotate_rigidity(D: Floats, angle: float) -> Floats:
    """A `Wedge`'s rigidities, in axes that are turned anticlockwise by an angle."""
    c, s = math.cos(angle), math.sin(angle)
    T = np.array(
        [[c * c, s * s, 2 * c * s], [s * s, c * c, -2 * c * s], [-c * s, c * s, c * c - s * s]]
    )
    if D.shape[-1] == 5:
        T = block_diag(T, [[c, s], [-s, c]])
    return T @ D @ T.T


def _positive_definite(matrices: Floats) -> bool:
    if not np.isfinite(matrices).all():
        return False
    values = np.linalg.eigvalsh(matrices)
    asymmetry = np.abs(matrices - matrices.swapaxes(1, 2)).max(axis=(1, 2))
    return bool(np.all((values[:, 0] > 0) & (asymmetry <= ASYMMETRY * values[:, -1])))
