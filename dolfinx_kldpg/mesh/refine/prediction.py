"""Refinement by many levels at once, to the mesh on which a model puts the error at a target.

Where the solution is smooth, each bisection divides a cell's squared error by 2^q, with q = p + 1.
At a singular point, where the moments are like r^(α − 1), it divides that of the cell at the point
by 2^α only, and leaves a ring of smooth cells behind. The best mesh has equal errors in all cells.
"""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints
from dolfinx_kldpg.geometry.vectors import cross
from dolfinx_kldpg.mesh.plate import PlateMesh
from dolfinx_kldpg.mesh.point_location import in_boxes
from dolfinx_kldpg.mesh.refine.bisection import bisect_edges, refinement_edges
from dolfinx_kldpg.mesh.refine.subdivision import finished
from dolfinx_kldpg.mesh.triangles import ROUNDINGS
from dolfinx_kldpg.parallel.reductions import allreduce, global_any, global_min

#: Errors are sorted into bins of this many bits. The threshold is always the border of a bin, so
#: that round-off cannot separate two cells that mirror each other.
_BIN = 0.25
#: The bins reach from the target down and up by this many bits.
_RANGE = 80
#: The bisections at a singular point that a forecast allows for. They shrink its cells by 1e-15.
_DEEPEST = 100
#: No cell is bisected whose edges are under this many roundings of its coordinates.
_SHORTEST = 1e4
#: Round-off may spoil a solve with cells below this share of the diameter. Below it, one
#: refinement shrinks the shortest edge by the factor `_CAUTIOUS` at most.
_SAFE_SIZE, _CAUTIOUS = 1e-10, 1 / 4
#: The share of a smooth cell's squared error that remains at one degree more. The true share is
#: smaller, except beside a singular point.
_DEGREE_GAIN = 1 / 12
#: A cell of area A at the distance r from a singular point has (c √A / r)^(2q + 2) times the
#: squared error of a cell at the point that reaches as far. Measured at a re-entrant corner.
_SMOOTHNESS = 0.75
#: The cells that conformity adds to the predicted ones, as a share of the new.
_CLOSURE = 0.25


class PointExponents(NamedTuple):
    """Points (n, 2), the same on every rank, and α at each."""

    points: Floats
    exponents: Floats


class Demand(NamedTuple):
    """The bisections that the owned cells need whatever the threshold.

    Attributes:
        levels: For the descendants that touch a cell's box, (cells,).
        at_tips: The most for those that hold a singular point, (cells,).
        boxes: The lower and upper corners, (cells, 2, 2).
    """

    levels: Floats
    at_tips: Floats
    boxes: Floats

    @staticmethod
    def of_cells(levels: Floats) -> "Demand":
        """For all descendants alike."""
        return Demand(levels, levels, np.tile([[-np.inf], [np.inf]], (len(levels), 1, 2)))

    def joined(self, other: "Demand") -> "Demand":
        """What meets both."""
        mine, theirs = (
            np.where(one.levels[:, None, None] > 0, one.boxes, [[np.inf], [-np.inf]])
            for one in (self, other)
        )
        boxes = np.stack([np.minimum(mine, theirs)[:, 0], np.maximum(mine, theirs)[:, 1]], axis=1)
        levels = np.maximum(self.levels, other.levels)
        return Demand(levels, np.maximum(self.at_tips, other.at_tips), boxes)


class Forecast(NamedTuple):
    """For each threshold of a cell's squared error, in rising order, the mesh that it gives."""

    thresholds: Floats
    squared_errors: Floats
    cells: Floats


class ErrorForecaster:
    """The errors of the descendants of a mesh's cells. Every method is collective.

    Args:
        plate: The mesh.
        squared_errors: On its owned cells.
        order: q.
        singular: Where the solution may be singular.
        spoilt: The shortest edge of a mesh that round-off has spoilt. A refinement goes only half
            of the way there, in levels.
        shortest: The shortest edge that the scheme allows to be cut.
    """

    def __init__(
        self,
        plate: PlateMesh,
        squared_errors: Floats,
        order: int,
        singular: PointExponents,
        spoilt: float = 0.0,
        shortest: float = 0.0,
    ) -> None:
        self.plate, self.errors, self.order = plate, squared_errors, order
        corners, count = plate.triangles.corners, plate.triangles.count
        self._noise = ROUNDINGS * plate.triangles.resolution
        #: The coordinates and α of up to three singular points in each cell; else infinite.
        self.tips = np.full((count, 3, 3), np.inf)
        table = np.column_stack(singular)[singular.exponents < order]
        if len(table):
            table = table[np.argsort(table[:, 2], kind="stable")]
            which, cells = in_boxes(corners, self._noise, table[:, :2])
            holds = np.flatnonzero(_holds(corners[cells], table[which, :2], self._noise))
            holds = holds[np.lexsort((which[holds], cells[holds]))]
            which, cells = which[holds], cells[holds]
            slots = np.arange(len(cells)) - cells.searchsorted(cells)
            self.tips[cells[slots < 3], slots[slots < 3]] = table[which[slots < 3]]
        self._counts = np.isfinite(self.tips[..., 2]).sum(axis=1)
        present = global_min(plate.triangles.comm, plate.triangles.lengths)
        safe = max(_SAFE_SIZE * plate.triangles.diameter, np.sqrt(spoilt * present))
        self._least_size = max(min(safe, _CAUTIOUS * present), shortest)
        with np.errstate(divide="ignore"):
            self._deepest = np.ceil(2 * np.log2(plate.triangles.lengths.min(axis=1) / shortest))

    def at_next_degree(self) -> "ErrorForecaster":
        """The model of the same mesh with q one higher."""
        other, alphas = copy.copy(self), self.tips[:, 0, 2]
        at_tips = (self.order / (self.order + 1)) ** (4 * alphas)
        other.errors, other.order = self.errors * np.maximum(at_tips, _DEGREE_GAIN), self.order + 1
        return other

    def forecast(self, target: float) -> Forecast:
        """The meshes of all thresholds, for a squared error of about `target`."""
        at_tip, q, (cells, slots) = (
            self._counts > 0,
            self.order,
            np.nonzero(self.tips[..., 2] < np.inf),
        )
        tips, alphas = self.errors[cells] / self._counts[cells] / target, self.tips[cells, slots, 2]
        # Each bisection at a point leaves half of the cell behind.
        levels = np.minimum(np.arange(_DEEPEST + 1), self._deepest[cells, None].clip(0))
        at_levels = tips[:, None] * 2 ** (-alphas[:, None] * levels)
        rings = np.diff(levels) * at_levels[:, :-1] * _SMOOTHNESS ** (2 * q + 2) / 2 ** (q + 1)
        borders = np.arange(-_RANGE, _RANGE, _BIN)
        depths = np.ceil((borders - borders[0]) / (q + 1))

        def summed(bins: Floats, factors: Floats) -> Floats:
            """For each threshold, the sum of the bins times the factor for their depth below it."""
            above = np.convolve(bins[::-1], factors)[: len(bins)][::-1]
            return above + factors[0] * (np.cumsum(bins) - bins)

        def binned(errors: Floats) -> Ints:
            bits = np.log2(np.maximum(errors, 2.0**-_RANGE))
            return borders.searchsorted(bits).clip(max=len(borders) - 1)

        def histogram(errors: Floats, weights: Floats) -> Floats:
            return np.bincount(binned(errors).ravel(), weights.ravel(), len(borders))

        smooth = np.append(self.errors[~at_tip] / target, rings)
        tallies = [histogram(smooth, smooth), histogram(smooth, np.ones(len(smooth)))]
        # A level at a point exists only while the threshold lies below the error before it.
        savings = -np.diff(at_levels) - rings
        tallies += [histogram(at_levels[:, :-1], w) for w in (savings, np.diff(levels), rings)]
        errors, counts, saved, added, left = allreduce(self.plate.triangles.comm, tallies)
        whole = allreduce(self.plate.triangles.comm, tips.sum())
        # What the rings would hold is counted for all levels, and taken off for those not reached.
        errors = summed(errors, 2 ** (-q * depths)) + whole - summed(saved, depths > 0) - left.sum()
        new = summed(counts, 2**depths - 1) + summed(added, depths > 0)
        sizes = self.plate.triangles.num_global + (1 + _CLOSURE) * new
        return Forecast(target * 2**borders, target * errors, sizes)

    def delayed(self, threshold: float, delays: Floats) -> Demand:
        """The demand of smooth cells above a threshold, if their first bisections gain nothing."""
        levels = np.log2(np.maximum(self.errors / threshold, 1)) / (self.order + 1)
        return Demand.of_cells((levels + delays) * (levels * delays > 0) * (self._counts == 0))

    def refine(self, threshold: float, demand: Demand) -> PlateMesh:
        """Bisect until no cell's error is predicted above a threshold, and a demand is met."""
        plate, comm = self.plate, self.plate.triangles.comm
        shares = self.errors / np.maximum(self._counts, 1) / threshold
        rows = [shares, plate.triangles.areas, *demand[:2], demand.boxes.reshape(-1, 4)]
        rows.append(self.tips.reshape(-1, 9))
        plate = replace(plate, inherited=np.column_stack(rows))
        while global_any(comm, edges := self._edges_to_cut(plate)):
            plate = bisect_edges(plate, edges)
        return self.plate if plate.triangles is self.plate.triangles else finished(plate)

    def _edges_to_cut(self, plate: PlateMesh) -> Bools:
        """The edges (cells, 3) that bisect each cell as often as it needs, but twice at most."""
        assert plate.inherited is not None
        triangles, q, tips = plate.triangles, self.order, plate.inherited[:, 8:].reshape(-1, 3, 3)
        (errors, areas, least, least_at_tips), boxes = (
            plate.inherited[:, :4].T,
            plate.inherited[:, 4:8],
        )
        touching = (triangles.corners.max(axis=1) >= boxes[:, :2]) & (
            triangles.corners.min(axis=1) <= boxes[:, 2:]
        )
        # Curved edges move their midpoints, so that a level is only about half of the area.
        done = np.round(np.log2(areas / triangles.areas))
        with np.errstate(divide="ignore"):
            bits = np.log2(errors)
        everywhere = np.where(np.isfinite(tips[:, 0, 2]), 0, bits / (q + 1) - done)

        cells, slots = np.nonzero(
            np.isfinite(tips[..., 2]) & ((errors > 1) | (least_at_tips > 0))[:, None]
        )
        points, alphas = tips[cells, slots, :2], tips[cells, slots, 2]
        corners, child_areas = triangles.corners[cells], triangles.areas[cells]
        reach = ((corners.mean(axis=1) - points) ** 2).sum(axis=1).clip(child_areas / 9)
        beside = (bits[cells] + alphas * np.log2(reach / areas[cells])) / (q + 1)
        beside += np.log2(_SMOOTHNESS**2 * child_areas / reach)
        holds = _holds(corners, points, self._noise)
        np.maximum.at(everywhere, cells[~holds], beside[~holds])
        everywhere = np.maximum(everywhere, least * touching.all(axis=1) - done)
        edges = (everywhere > 1)[:, None].repeat(3, axis=1)

        # Only the children at a point are bisected again, which spares the edge opposite it.
        # A bisection at a point gains α − 1 bits of squared error per area, and elsewhere two.
        slower = 2 * least[cells] / np.maximum(alphas - 1, np.finfo(float).eps)
        wanted = np.maximum(bits[cells] / alphas, np.minimum(slower, least_at_tips[cells]))
        at_point, once = (wanted - done[cells]) * holds, everywhere > 0
        once[cells[at_point > 0]] = True
        apart = np.abs(corners - points[:, None]).max(axis=2) > self._noise
        np.logical_or.at(edges, cells, apart & (at_point > 1)[:, None])
        edges[np.arange(len(edges)), refinement_edges(plate)] |= once

        floor = np.finfo(float).eps * triangles.diameter
        spacings = np.spacing(np.abs(triangles.corners).max(axis=(1, 2), initial=floor))
        room = triangles.lengths.min(axis=1) > np.maximum(_SHORTEST * spacings, self._least_size)
        return edges & room[:, None]


def _holds(corners: Floats, points: Floats, noise: float) -> Bools:
    """Whether each triangle (n, 3, 2) holds its point (n, 2), on its border too."""
    spokes = corners - points[:, None]
    sides = np.roll(spokes, -1, axis=1) - spokes
    depths = cross(spokes, sides) / np.linalg.norm(sides, axis=2)
    return (depths >= -noise).all(axis=1) | (depths <= noise).all(axis=1)
