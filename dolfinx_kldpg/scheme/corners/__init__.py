"""Corner singularities of plates: the solutions w = r^λ f(φ) round one point.

`wedge` describes the plate round the point. `stroh` solves the plate equation in one sector, and
`conditions` joins the sectors along the rays. `spectrum` finds the exponents λ at which those
conditions have solutions, and `elastic` adds those that beams and springs cause. From these,
`classification` tells which values are infinite, `asymptotics` how they grow, and `functions`
evaluates the most singular ones. `thick` does the same for a thick plate, with `pencils`, and
`theories` chooses between the two. Nothing here needs a mesh or communicates.
"""

from dolfinx_kldpg.scheme.corners.classification import Singularity, classify
from dolfinx_kldpg.scheme.corners.functions import SingularFunction, singular_functions
from dolfinx_kldpg.scheme.corners.spectrum import exponents
from dolfinx_kldpg.scheme.corners.wedge import Ray, Wedge

__all__ = [
    "Ray",
    "SingularFunction",
    "Singularity",
    "Wedge",
    "classify",
    "exponents",
    "singular_functions",
]
