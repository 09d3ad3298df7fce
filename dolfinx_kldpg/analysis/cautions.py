"""The warnings that come with static solutions: once for a solve, a run or a set of cases."""

import warnings
from collections.abc import Hashable, Mapping

from dolfinx_kldpg.analysis.solution import Solution, result_of
from dolfinx_kldpg.mesh.validation import MeshWarning
from dolfinx_kldpg.results.errors.model_errors import (
    has_shear_stiffness,
    large_deflection,
    shear_share,
)
from dolfinx_kldpg.results.errors.warped_footprints import describe_warped_footprints

#: Above this estimated relative error, modes are often out of order, and the moments of a solution
#: have no correct digit.
DOUBTFUL = 0.3
#: At this many thicknesses, stretching stiffens a plate whose edges are held by a tenth or more.
_LARGE_DEFLECTION = 0.5
#: Shear may add this share to the deflection.
_MUCH_SHEAR = 0.1


class ModelWarning(UserWarning):
    """The theory of the plate, or that of a column, does not suit. Issued on every rank."""


def warn_if_coarse(answer: Solution | Mapping[Hashable, Solution]) -> None:
    """Warn the caller's caller of a solve whose estimated error is very large."""
    named = _by_place(answer)
    place = max(named, key=lambda place: named[place].relative_estimate)
    if (error := named[place].relative_estimate) > DOUBTFUL:
        figure = f"{error:.0%}" if error < 10 else "many times their size"
        warnings.warn(
            f"The mesh is too coarse: the moments{place} have an estimated error of {figure}. "
            "Refine it, raise the degree, or use `solve_adaptive`.",
            MeshWarning,
            stacklevel=3,
        )


def warn_of_theory(answer: object, stacklevel: int = 3) -> None:
    """Warn of a case that passes each limit of the theory most, or nearly so. Collective.

    Args:
        answer: A solution, or a dictionary of them. Modes have no size, and get no warning.
        stacklevel: As for `warnings.warn`.
    """
    recoveries = (result_of(solution).recovery for solution in _by_place(answer).values())
    if message := next(filter(None, map(describe_warped_footprints, recoveries)), ""):
        warnings.warn(message, ModelWarning, stacklevel=stacklevel)
    deflections, shares = [], {}
    for place, solution in _by_place(answer).items():
        result = result_of(solution)
        if not has_shear_stiffness(result.discretization):
            return
        if large := large_deflection(result.recovery, _LARGE_DEFLECTION):
            deflections.append((large[0] / large[1], *large, place))
        if not result.discretization.formulation.thick:
            shares[place] = shear_share(result.recovery, result.estimate, None)
    if deflections:
        ratio, deflection, thickness, place = max(deflections)
        warnings.warn(
            f"The plate deflects by {deflection:.3g}{place}, less its rigid motion, which is "
            f"{ratio:.3g} times its thickness of {thickness:.3g}. Beyond half the thickness, "
            "stretching carries load too, unless the plate is free to bend like a cylinder. The "
            "true deflection is then smaller, and the stresses differ. Check the units and the "
            "loads, or use a geometrically nonlinear analysis.",
            ModelWarning,
            stacklevel=stacklevel,
        )
    # The quick figure is too large. The true one takes long, so the first that is large will do.
    suspects = [place for place in shares if shares[place] > _MUCH_SHEAR]
    suspects.sort(key=lambda place: -shares[place])
    figures = ((_by_place(answer)[place].shear_deformation or 0.0, place) for place in suspects)
    share, place = next((one for one in figures if one[0] > _MUCH_SHEAR), (0.0, ""))
    if share:
        warnings.warn(
            f"The plate is thick for its spans: shear deformation would add about {share:.0%} to "
            f"its deflection from bending{place}, and the theory of thin plates leaves that out. "
            "Solve it with theory='mindlin', which has it.",
            ModelWarning,
            stacklevel=stacklevel,
        )


def _by_place(answer: object) -> dict[str, Solution]:
    """The static solutions of an answer, by the words that name each in a message."""
    if isinstance(answer, Mapping):
        return {f" in the case {name!r}": solution for name, solution in answer.items()}
    return {"": answer} if isinstance(answer, Solution) else {}
