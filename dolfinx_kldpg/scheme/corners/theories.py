"""The analysis of a wedge, by the theory of its plate."""

from collections.abc import Callable
from typing import NamedTuple

from dolfinx_kldpg.scheme.corners import asymptotics, classification, spectrum, thick
from dolfinx_kldpg.scheme.corners.asymptotics import Growth, WedgeLoads
from dolfinx_kldpg.scheme.corners.classification import Singularity
from dolfinx_kldpg.scheme.corners.wedge import Wedge


class LocalTheory(NamedTuple):
    """The functions of these names in `thick`, or in the modules of thin plates."""

    exponents: Callable[[Wedge], tuple[complex, ...]]
    classify: Callable[[Wedge], Singularity]
    classify_loads: Callable[[Wedge, WedgeLoads], Singularity]
    free_growths: Callable[[Wedge, str], list[Growth]]
    forced_growths: Callable[[Wedge, WedgeLoads, str], list[Growth]]


_THIN = LocalTheory(
    spectrum.exponents,
    classification.classify,
    asymptotics.classify_loads,
    asymptotics.free_growths,
    asymptotics.forced_growths,
)
_THICK = LocalTheory(
    thick.exponents, thick.classify, thick.classify_loads, thick.free_growths, thick.forced_growths
)


def theory_of(wedge: Wedge) -> LocalTheory:
    """That of a thick plate if the wedge has shear stiffnesses."""
    return _THICK if wedge.thick else _THIN
