"""A thickness and an E that vary, at the points at which the quadrature kernel needs them."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints
from dolfinx_kldpg.model.materials import Material, thickness_of, varying_values
from dolfinx_kldpg.model.placement import PlateModel
from dolfinx_kldpg.parallel.errors import format_first_point
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.scheme.degrees import Scheme
from dolfinx_kldpg.scheme.polynomials import (
    curved_cell_rule,
    curved_rule_degree,
    orthonormal,
    orthonormal_at,
)
from dolfinx_kldpg.solver.data.projection import distances_from_rule
from dolfinx_kldpg.solver.data.sampling import sample

#: Samples of one value differ by no more than this share: the round-off of their evaluation.
_CONSTANT = 8 * np.finfo(float).eps
#: The power of each value in the bending matrix, and what a message calls it.
_VALUES = {"thickness": (3, "The thickness"), "E": (1, "Young's modulus E")}


class Thickness:
    """The thickness of each owned cell, and how its stiffness varies with that and with E.

    Creating it is collective; using it is not.

    Attributes:
        points: The reference points of the samples, (m, 2).
        varying: The cells whose material has a thickness or an E that is no plain number.
        uneven: Those of them within which one of the two is not constant.
        samples: The thickness and E at the points of those cells, (2, n, m). An E that is a plain
            number counts as one.
        means: For each such material, by its position, one that has the means of its values.
    """

    def __init__(self, model: PlateModel, scheme: Scheme) -> None:
        plate, self._materials = model.plate, model.material_indices
        self._degree = max(scheme.test_degrees)
        self.points, self._weights = curved_cell_rule(self._degree)
        flags = np.array([bool(varying_values(material)) for material in model.materials])
        self.varying: Bools = flags[self._materials]
        self._cells = np.flatnonzero(self.varying)
        self.samples: Floats = np.ones((len(_VALUES), len(self._cells), len(self.points)))
        #: The share by which the stiffness departs from that of polynomials between the samples.
        self._unsampled = np.zeros(len(self.varying))
        #: The mean of each of the `samples` in each material, (2, materials).
        self._nominal = np.ones((len(_VALUES), len(flags)))
        self.means: dict[int, Material] = {}
        materials: tuple[Any, ...] = model.materials
        for index, material in enumerate(materials):
            rows, means = self._materials[self._cells] == index, {}
            if "thickness" not in (values := varying_values(material)):
                self._nominal[0, index] = self.samples[0, rows] = thickness_of(material) or np.nan
            for name, value in values.items():
                row, cells = list(_VALUES).index(name), self._cells[rows]
                self.samples[row, rows] = samples = self._sample(model, name, value, cells)
                areas = plate.triangles.areas[cells]
                sums = 2 * areas @ samples @ self._weights, areas.sum()
                integral, area = allreduce(plate.triangles.comm, sums)
                self._nominal[row, index] = means[name] = float(integral / area) if area else 1.0
            if means:
                self.means[index] = replace(material, **means)
        self.uneven: Bools = self.varying.copy()
        changes = np.ptp(self.samples, axis=2) > _CONSTANT * self.samples[..., 0]
        self.uneven[self._cells] = changes.any(axis=0)

    def _sample(self, model: PlateModel, name: str, value: Any, cells: Ints) -> Floats:
        """A value at the `points` of some cells. What those miss is added to `_unsampled`."""
        plate, (power, words) = model.plate, _VALUES[name]
        samples = sample(plate, value, words, cells, self.points)[..., 0]
        faults = plate.curves.points(cells, self.points)[samples <= 0]
        if spot := format_first_point(plate.triangles.comm, faults):
            raise ValueError(f"{words} is zero or negative at {spot}. Keep it positive.")
        largest, _ = distances_from_rule(
            plate, value, words, cells, curved_rule_degree(self._degree)
        )
        self._unsampled[cells] += power * largest / samples.min(axis=1)
        return samples

    def at_points(self, cells: Ints) -> Floats:
        """The thickness (n, m) at the `points` of some cells."""
        thickness = self._nominal[0, self._materials[cells], None].repeat(len(self.points), axis=1)
        varying = self.varying[cells]
        thickness[varying] = self.samples[0, self._cells.searchsorted(cells[varying])]
        return thickness

    def stiffness_factors(self, cells: Ints, shear: bool = False) -> Floats:
        """The bending or `shear` matrix at the `points`, over that of the `Structure`, (n, m)."""
        factors, varying = np.ones((len(cells), len(self.points))), self.varying[cells]
        thickness, E = self._ratios(cells[varying])
        factors[varying] = E * thickness ** (1 if shear else 3)
        return factors

    def stiffness_at(
        self, cells: Ints, points: Floats, shear: bool = False
    ) -> tuple[Floats, Floats]:
        """The `stiffness_factors` (n, q) at other points, and the share that they may miss."""
        factors, misfits = np.ones((len(cells), points.shape[-2])), np.zeros(len(cells))
        if (varying := self.varying[cells]).any():
            degree = curved_rule_degree(self._degree) // 2 - 1
            at = points if points.ndim == 2 else points[varying]
            ratios = self._ratios(cells[varying])
            fitted, at_samples = self._fit(ratios, degree, at)
            powers = np.array([1 if shear else power for power, _ in _VALUES.values()])
            factors[varying] = (fitted ** powers[:, None, None]).prod(axis=0)
            misfits[varying] = powers @ np.abs(at_samples / ratios - 1).max(axis=2)
        return factors, np.maximum(misfits, self._unsampled[cells])

    @cached_property
    def mean_factors(self) -> Floats:
        """The geometric mean of the `stiffness_factors` on each cell."""
        return self.mean_ratios("E") * self.mean_ratios("thickness") ** 3

    @cached_property
    def mean_shear_factors(self) -> Floats:
        """Likewise for the shear matrix."""
        return self.mean_ratios("E") * self.mean_ratios("thickness")

    def mean_ratios(self, name: str) -> Floats:
        """The geometric mean of the "thickness" or of "E" on each cell, over that of `means`."""
        means, ratios = np.ones(len(self.varying)), self._ratios(self._cells)
        means[self._cells] = np.exp(np.log(ratios[list(_VALUES).index(name)]) @ self._weights * 2)
        return means

    def evaluate(self, cells: Ints, points: Floats) -> Floats:
        """The thickness (n, m) at any reference points, shared (m, 2) or not (n, m, 2)."""
        thickness = self._nominal[0, self._materials[cells], None].repeat(points.shape[-2], axis=1)
        if (varying := self.varying[cells]).any():
            at = points if points.ndim == 2 else points[varying]
            thickness[varying] = self._fit(self.at_points(cells[varying]), self._degree, at)[0]
        return thickness

    def _ratios(self, cells: Ints) -> Floats:
        """The `samples` of some `varying` cells, over the means of their materials."""
        samples = self.samples[:, self._cells.searchsorted(cells)]
        return samples / self._nominal[:, self._materials[cells], None]

    def _fit(self, samples: Floats, degree: int, points: Floats) -> tuple[Floats, Floats]:
        """The polynomials through samples (..., n, m): at other points, and at their own."""
        basis = orthonormal(degree, self.points)[0]
        series = samples @ (basis * self._weights).T
        values = (orthonormal_at(degree, points) @ series[..., None])[..., 0]
        # Beside a step, the polynomial could overshoot to zero.
        return np.maximum(values, samples.min(axis=-1, keepdims=True) / 2), series @ basis
