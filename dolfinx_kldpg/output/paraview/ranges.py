"""The point data of an envelope's ParaView file."""

import numpy as np

from dolfinx_kldpg.arrays import Array, Floats, chunks
from dolfinx_kldpg.output.paraview.fields import PointData
from dolfinx_kldpg.results.fields.values import QUANTITIES
from dolfinx_kldpg.results.points.ranges import Ranges


def range_fields(ranges: Ranges) -> PointData:
    """The least and the largest of each quantity, and the code of the case that gives it."""
    stacks, every = (
        [group.stack for group in ranges.groups],
        np.arange(ranges.plate.triangles.count),
    )
    names = ["deflection", "slope", "moment"]
    names += ["rotation"] * ranges.evaluators[0].recovery.discretization.formulation.thick
    names += ["shear"] * all(stack.scheme.degree > 0 for stack in stacks)
    names += ["stress"] * all(stack.has_stress for stack in stacks)

    def on_chunk(cells: Array, points: Floats) -> dict[str, Array]:
        fields, arrays = {name: ranges.field(name, cells, points) for name in names}, {}
        for quantity in (one for one in QUANTITIES.values() if one.field in fields):
            for side, sign in (("min", -1), ("max", 1)):
                name, field = f"{side}_{quantity.name}", fields[quantity.field]
                arrays[name], choice = ranges.rule.extreme(field, quantity, ranges.bars, sign)
                if (codes := ranges.rule.codes(choice)) is not None:
                    arrays[f"{name}_case"] = codes
        return arrays

    def evaluate(cells: slice, points: Floats) -> dict[str, Array]:
        some = every[cells]
        parts = chunks(max(len(some), 1), len(points) * len(ranges.evaluators))
        each = [on_chunk(some[part], points) for part in parts]
        return {name: np.concatenate([arrays[name] for arrays in each]) for name in each[0]}

    return evaluate
