"""The point data of a ParaView file, for one solution or for modes."""

from collections.abc import Callable

from dolfinx_kldpg.arrays import Array, Floats
from dolfinx_kldpg.results.fields.recovery import Recovery
from dolfinx_kldpg.results.fields.values import QUANTITIES

#: From a range of cells and reference points (m, 2) to arrays (cells, m, ...), by their names.
PointData = Callable[[slice, Floats], dict[str, Array]]


def solution_fields(recovery: Recovery) -> PointData:
    """The vectors and tensors, and each scalar quantity that is no component of a vector."""
    scalars = [
        name
        for name in _available([recovery])
        if not name.startswith(("slope", "rotation", "shear"))
    ]

    def evaluate(cells: slice, points: Floats) -> dict[str, Array]:
        at = recovery.values(cells, points)
        arrays = {"deflection": at.deflection, "slope": at.slope, "moment": at.moment}
        arrays |= {"rotation": at.rotation} if recovery.discretization.formulation.thick else {}
        arrays |= {"shear": at.shear} if recovery.scheme.degree else {}
        return arrays | {name: QUANTITIES[name](at) for name in scalars}

    return evaluate


def mode_fields(recoveries: list[Recovery]) -> PointData:
    """The deflection and the moment of each shape, numbered from one."""

    def evaluate(cells: slice, points: Floats) -> dict[str, Array]:
        arrays: dict[str, Array] = {}
        for number, recovery in enumerate(recoveries, 1):
            at = recovery.values(cells, points)
            arrays |= {f"mode_{number}": at.deflection, f"moment_{number}": at.moment}
        return arrays

    return evaluate


def _available(recoveries: list[Recovery]) -> list[str]:
    missing: tuple[str, ...] = ()
    if not all(recovery.has_stress for recovery in recoveries):
        missing += "stress", "von_mises"
    if not all(recovery.scheme.degree for recovery in recoveries):
        missing += ("shear",)
    return [name for name in QUANTITIES if not name.startswith(missing)]
