"""The quantities that have contours, in one solution or in an envelope."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np

from dolfinx_kldpg.arrays import Array, Floats, Ints, chunks
from dolfinx_kldpg.mesh.point_location import locate
from dolfinx_kldpg.output.pictures.soil import SoilPressure
from dolfinx_kldpg.parallel.errors import collective_errors
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.results.fields.combinations import Patterns
from dolfinx_kldpg.results.fields.values import MOTIONS, QUANTITIES, Quantity, quantity
from dolfinx_kldpg.results.points.ranges import Ranges
from dolfinx_kldpg.scheme.polynomials import cell_rule
from dolfinx_kldpg.solver.forces.applied import Forces

#: Variations below this fraction of a quantity's magnitude are round-off, which is typically 1e-13
#: to 1e-9 of it. Contours of round-off would look like a result.
ROUND_OFF = 1e-8

_SHEAR = Quantity("shear", "shear", lambda shear, _: np.linalg.norm(shear, axis=-1))
#: This is only the part that can be infinite: that of a shear layer, but for a positive factor.
_SOIL = Quantity("soil_pressure", "moment", lambda moment, _: moment[..., 0, 0] + moment[..., 1, 1])
_OF_PICTURES = {one.name: one for one in (_SHEAR, _SOIL)}
#: From a vector to a tensor whose larger principal value is its length.
_AS_TENSOR = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]]])
#: A field's round-off is also in proportion to the field of which it is the derivative.
_DERIVED_FROM = {"slope": "deflection", "rotation": "deflection", "shear": "moment"}


class Plotted:
    """A scalar field to draw. Creating it is collective.

    Args:
        name: The name of the quantity.
        ranges: The cases, which may be only one.
        side: For an envelope, "min" or "max".
        others: Further names that the caller accepts.

    Attributes:
        pads: For the soil's pressure, the shapes of foundations with the cells that they cut.
    """

    def __init__(
        self, name: str, ranges: Ranges, side: str = "", others: tuple[str, ...] = ()
    ) -> None:
        self.name, self.ranges, self.side = name, ranges, side
        self._sign, self._triangles = -1 if side == "min" else 1, ranges.plate.triangles
        with collective_errors(self._triangles.comm):
            own = _OF_PICTURES.get(name) if isinstance(name, str) else None
            self._quantity = own or quantity(name, (*_OF_PICTURES, *others))
            ranges.check(self._quantity)
        self._soils = {g: SoilPressure(g.stack) for g in (ranges.groups if own is _SOIL else ())}
        self._beds = [bed for soil in self._soils.values() for bed in soil.beds.values()]
        self.pads = [pad for bed in self._beds for pad in bed.pads]
        if own is _SOIL and not self._beds:
            raise ValueError(
                "The plate has no Foundation, so there is no soil pressure. The forces of other "
                "supports are in their reactions."
            )

    def __call__(self, cells: Ints, points: Floats) -> Floats:
        """The values (n, m) at reference points of n cells; NaN where there is no soil."""
        values = np.empty((len(cells), points.shape[-2]))
        for chunk in chunks(len(cells), values.shape[1] * len(self.ranges.evaluators), least=8):
            at = points if points.ndim == 2 else points[chunk]
            values[chunk] = self._extreme(cells[chunk], at)[0]
        return values

    def governing(self, point: tuple[float, float]) -> tuple[Hashable, Forces]:
        """The name and the forces of the case that gives the value at a point. Collective."""
        ranges = self.ranges
        _, cells, reference, _ = locate(ranges.plate, np.array([point]))
        values, choices = (array[:, 0] for array in self._extreme(cells, reference[:, None]))
        depths = np.nan_to_num(-self._sign * values, nan=np.inf)
        mine = list(zip(depths.tolist(), choices.tolist(), strict=True))
        choice = np.array(
            [min(one for its in self._triangles.comm.allgather(mine) for one in its)[1]]
        )
        factors = ranges.rule.together(np.eye(len(ranges.evaluators))[None], choice)[0]
        each = (case.recovery.record.forces for case in ranges.evaluators)
        return ranges.rule.names(choice)[0], Forces.combination(zip(each, factors, strict=True))

    def singular_points(self) -> dict[tuple[float, float], set[int]]:
        """Where it has no limit, and there the signs with which it is infinite. Collective."""
        field, cases = self._quantity.field, self.ranges.evaluators
        smooth_soil = self._beds and not any(bed.shear_modulus for bed in self._beds)
        if smooth_soil or field in MOTIONS:
            return {}

        def scalar(values: Floats) -> Floats:
            return self._quantity.of(values, self.ranges.bars)

        each: dict[tuple[float, float], list[set[int]]] = {}
        for position, limits in enumerate(case.limits for case in cases):
            for index, (x, y) in enumerate(limits.points.tolist()):
                if limits[index].has_no_limit(field):
                    signs = each.setdefault((x, y), [set()] * len(cases))
                    signs[position] = limits.infinite_signs(index, field, scalar)
        # An upper envelope is +∞ if any case is, and −∞ if those are that it cannot leave out.
        kept = 1 if isinstance(self.ranges.rule, Patterns) else len(cases)
        return {
            point: (set.union(*signs) & {self._sign}) | set.intersection(*signs[:kept])
            for point, signs in each.items()
        }

    def noise(self) -> float:
        """The size of its round-off, from that of its whole vector or tensor. Collective."""
        name, triangles = self._quantity.field, self._triangles
        if self._beds:
            size = self._mean_size(lambda *at: np.nan_to_num(self(*at)))
        elif name in MOTIONS or any(c.errors.bends for c in self.ranges.evaluators):
            size = self._mean_size(partial(self.ranges.field, name))
            if name in _DERIVED_FROM:
                primitive = partial(self.ranges.field, _DERIVED_FROM[name])
                size += self._mean_size(primitive) / triangles.diameter
        else:
            return np.inf  # A rigid-body motion has no moments or shear forces.
        return ROUND_OFF * size

    def _mean_size(self, field: Callable[[Ints, Floats], Floats]) -> float:
        """The mean over the plate, because a singularity would dominate the maximum."""
        areas, points, integral = self._triangles.areas, cell_rule(2)[0], 0.0
        for chunk in chunks(len(areas), 4 * len(points) * len(self.ranges.evaluators), least=8):
            sizes = np.abs(field(np.arange(chunk.start, chunk.stop), points))
            integral += float(areas[chunk] @ sizes.reshape(len(sizes), -1).mean(axis=1))
        return float(allreduce(self._triangles.comm, integral)) / self.ranges.plate.area

    def _extreme(self, cells: Ints, points: Floats) -> tuple[Floats, Array]:
        ranges, picked = self.ranges, self._quantity
        if picked is _SOIL:
            each = ranges.joined(lambda group: self._soils[group](cells, points), 2)
            values, choices = ranges.rule.linear(np.nan_to_num(each), self._sign)
            return np.where(np.isnan(each).all(axis=2), np.nan, values), choices
        field = ranges.field(picked.field, cells, points)
        if picked is _SHEAR:
            field, picked = np.tensordot(field, _AS_TENSOR, 1), QUANTITIES["moment_max"]
        return ranges.rule.extreme(field, picked, ranges.bars, self._sign)
