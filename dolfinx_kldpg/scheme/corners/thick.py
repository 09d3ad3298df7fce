"""The wedge of a thick plate.

Well within a thickness of the point, the rotation θ is like a displacement of plane elasticity,
whose stresses are the moments. The deflection is like a temperature, whose flux is the shear. Each
loads the other only with a term that stays bounded, so the two are analysed apart. Both are
solutions r^α U of a `_Pencil`, and their fields are like r^(α − 1).

So no reaction is ever infinite or concentrated, but for the shear of a beam.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from dolfinx_kldpg.scheme.corners.asymptotics import Growth, WedgeLoads
from dolfinx_kldpg.scheme.corners.classification import Singularity
from dolfinx_kldpg.scheme.corners.conditions import NEGLIGIBLE_AT_RESONANCE, RESONANCE
from dolfinx_kldpg.scheme.corners.pencils import Pencil, Term
from dolfinx_kldpg.scheme.corners.spectrum import CACHE_SIZE, LARGEST_EXPONENT
from dolfinx_kldpg.scheme.corners.stroh import rotation
from dolfinx_kldpg.scheme.corners.wedge import Wedge

#: From the gradient of θ, by rows, to the curvatures xx, yy and 2 xy.
_CURVATURES = np.array([[1.0, 0, 0, 0], [0, 0, 0, 1], [0, 1, 1, 0]])


def exponents(wedge: Wedge) -> tuple[complex, ...]:
    """1 + α of the homogeneous solutions, so that they compare with those of a thin plate."""
    problems = _problems(wedge.canonical())
    alphas = np.concatenate([pencil.roots[0] for pencil in problems])
    return tuple(
        sorted((1 + alphas[alphas.real < LARGEST_EXPONENT - 1]).tolist(), key=lambda z: z.real)
    )


def classify(wedge: Wedge) -> Singularity:
    """Which values have no finite limit in the homogeneous solutions."""
    kept = [] if wedge.is_regular() else wedge.essential_rays()
    terms = _free_terms(wedge.canonical()) if kept else _Terms([], [])
    return _classified(wedge, terms, kept)


def classify_loads(wedge: Wedge, loads: WedgeLoads) -> Singularity:
    """Likewise in the loads' particular solution."""
    return _classified(wedge, _forced_terms(wedge, loads), list(range(len(wedge.rays))))


def free_growths(wedge: Wedge, field: str) -> list[Growth]:
    """The unbounded terms of the "moment" or the "shear" of the homogeneous solutions."""
    terms = _free_terms(wedge.canonical())
    return list(_growths(terms, field, wedge.merged().rays[0].angle, forced=False))


def forced_growths(wedge: Wedge, loads: WedgeLoads, field: str) -> list[Growth]:
    """Likewise of the loads' particular solution."""
    return list(_growths(_forced_terms(wedge, loads), field, 0.0, forced=True))


class _Terms(NamedTuple):
    moment: list[Term]
    shear: list[Term]


@lru_cache(CACHE_SIZE // 16)
def _problems(wedge: Wedge) -> tuple[Pencil, Pencil]:
    """Those of θ, with the components along and across each ray, and of w."""
    matrices = np.array(wedge.rigidities)
    twist = [ray.holds[0] and not ray.soft for ray in wedge.rays]
    held = np.column_stack([twist, [ray.holds[1] for ray in wedge.rays]])
    hinges = np.array([(False, ray.hinge) for ray in wedge.rays])
    bending = _CURVATURES.T @ matrices[:, :3, :3] @ _CURVATURES
    supported = np.array([ray.holds[:1] for ray in wedge.rays])
    return (
        Pencil(wedge.angles, bending, held, hinges),
        Pencil(wedge.angles, matrices[:, 3:, 3:], supported, np.zeros_like(supported)),
    )


@lru_cache(CACHE_SIZE)
def _free_terms(wedge: Wedge) -> _Terms:
    """The solutions up to degree one, with all that springs, beams and soft edges may add."""
    bending, shear = _problems(wedge)
    axes = np.array([rotation(ray.angle) for ray in wedge.rays])
    supported, guided, _, EI, GJ, springs, rotational, soft = np.array(
        [ray[1:] for ray in wedge.rays], float
    ).T
    fixed = np.column_stack([supported * (1 - soft), guided])[..., None] * axes
    turns = axes @ null_space(
        fixed.reshape(-1, 2), RESONANCE
    )  # The free θ of the point, on each ray.
    # Beams may bend and twist in any way that leaves no couple on those.
    beams = np.column_stack([EI, GJ])
    moments = null_space((turns[beams > 0]).T, RESONANCE)
    bent = np.zeros((*beams.shape, moments.shape[1]))
    bent[beams > 0] = moments / beams[beams > 0, None]
    sprung = turns * np.column_stack([0 * rotational, rotational])[..., None]
    lines = (springs * (not wedge.on_line_support))[:, None, None]
    return _Terms(
        [
            *bending.singular_terms(),
            *bending.first_degree(bent, 0 * bent),
            *bending.first_degree(0 * sprung, sprung),
        ],
        [
            *shear.singular_terms(),
            *shear.first_degree(tilted := turns[:, :1] * soft[:, None, None], 0 * tilted),
            *shear.first_degree(0 * lines, lines),
        ],
    )


@lru_cache(CACHE_SIZE)
def _forced_terms(wedge: Wedge, loads: WedgeLoads) -> _Terms:
    if not (any(loads.couples) or any(loads.line_forces) or np.any(loads.moments)):
        return _Terms([], [])
    bending, shear = _problems(wedge)
    couples, forces = np.zeros((len(wedge.rays), 2, 1)), np.array(loads.line_forces)[:, None, None]
    couples[:, 1, 0] = np.where(np.arange(len(wedge.rays)) == 0, 1, -1) * loads.couples
    initial = np.array(loads.moments) @ _CURVATURES
    return _Terms(
        bending.first_degree(0 * couples, couples, initial), shear.first_degree(0 * forces, forces)
    )


def _classified(wedge: Wedge, terms: _Terms, rays: list[int]) -> Singularity:
    """`rays` are those of the wedge that the terms know."""

    def on_rays(some: list[Term], component: int, held: list[bool]) -> tuple[bool, ...]:
        flags = np.zeros(len(wedge.rays), bool)
        for term in (term for term in some if term.grows):
            flags[rays] |= (np.abs(term.reactions[:, component]) > NEGLIGIBLE_AT_RESONANCE).any(
                axis=1
            )
        return tuple((flags & held).tolist())

    moment = any(term.grows for term in terms.moment)
    return Singularity(
        moment_unbounded=moment,
        moment_has_no_limit=not moment and any(term.turns for term in terms.moment),
        shear_unbounded=any(term.grows for term in terms.shear),
        corner_force_infinite=False,
        reaction_diverges=(False,) * len(wedge.rays),
        line_reaction_unbounded=on_rays(terms.shear, 0, [ray.deflection for ray in wedge.rays]),
        clamping_moment_unbounded=on_rays(terms.moment, 1, [ray.slope for ray in wedge.rays]),
    )


def _growths(terms: _Terms, field: str, turn: float, forced: bool) -> Iterator[Growth]:
    axes = rotation(turn)
    for term in getattr(terms, field):
        if term.grows:
            fluxes = np.moveaxis(term.fluxes, -1, 0).reshape(
                term.fluxes.shape[-1], -1, term.fluxes.shape[-2]
            )
            shapes = (
                fluxes @ axes
                if field == "shear"
                else -axes.T @ fluxes.reshape(*fluxes.shape[:2], 2, 2) @ axes
            )
            sign = (-1) ** term.logarithms
            yield Growth(term.alpha - 1, term.logarithms, forced, turn + term.angles, sign * shapes)
