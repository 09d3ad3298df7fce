"""The least and the largest value of a quantity on the plate."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, chunks
from dolfinx_kldpg.mesh.selection import Where
from dolfinx_kldpg.model.values import number
from dolfinx_kldpg.parallel.reductions import global_max, global_min
from dolfinx_kldpg.results.fields.bars import BarAngles
from dolfinx_kldpg.results.fields.recovery import CellSeries, Recovery
from dolfinx_kldpg.results.fields.segments import Segments, reference_points
from dolfinx_kldpg.results.fields.values import MOTIONS, Quantity, quantity, warn_user
from dolfinx_kldpg.results.points.limits import Limits
from dolfinx_kldpg.results.points.search_region import SearchRegion
from dolfinx_kldpg.scheme.polynomials import lattice

#: On a lattice twice as fine as its degree, a polynomial's samples miss its maximum by less than
#: this share of their range.
_MISSED = 0.25
#: Each round of the search shrinks its step by a third; this many leave 1e-7 of the lattice's.
_ROUNDS = 40
#: Extremes that agree to this share of the largest value are a tie, as on a symmetric plate.
_TIE = 1e-9
_STENCIL = np.array([[0, 0], [1, 0], [0, 1], [-1, 1], [-1, 0], [0, -1], [1, -1]])
#: The stencil on a line, where a search must be able to reach the end of the region.
_LINE_STENCIL = np.array([[0], [-1], [-0.5], [0.5], [1]])


class Extremes(NamedTuple):
    """The extremes of a quantity. Of several equal ones, this names the one of least x, then y.

    Attributes:
        min: The least value.
        min_at: Its place (x, y).
        max: The largest value.
        max_at: Its place (x, y).
    """

    min: float
    min_at: tuple[float, float]
    max: float
    max_at: tuple[float, float]


#: From k cells, reference points (m, 2) or (k, m, 2), and some signs, to the heights (signs, k,
#: layers, m). The greatest height is the "max" for the sign +1, and minus the "min" for −1. Each
#: layer, such as a load case, is searched by itself.
Heights = Callable[[Ints, Floats, tuple[int, ...]], Floats]


class _Patches(NamedTuple):
    """Cells or segments to search, whose points have 2 or 1 coordinates of sum at most one.

    Attributes:
        starts: The coordinates at which to sample each first, (n, m, d).
        sample: From rows (k,), coordinates, shared (m, d) or not (k, m, d), and signs to the
            `Heights`, which are −∞ outside the region, and the points (k, m, 2).
    """

    starts: Floats
    sample: Callable[[Ints, Floats, tuple[int, ...]], tuple[Floats, Floats]]


def find_extremes(
    recovery: Recovery, singular: Limits, name: str, where: Where, distance: float
) -> Extremes:
    """See `Solution.extremes`. Collective."""
    pick, distance = quantity(name), checked_distance(distance)
    pick(recovery.values(slice(0), np.zeros((1, 2))))  # An empty rank must refuse a stress too.

    def heights(cells: Ints, points: Floats, signs: tuple[int, ...]) -> Floats:
        return np.multiply.outer(signs, pick(recovery.values(cells, points))[:, None])

    region = SearchRegion(recovery.plate, where, avoided_points(singular, pick, distance), distance)
    extremes = search(recovery, region, heights, 1)[0]
    if not distance:
        warn_of_limits([singular], region, pick, recovery.bars, extremes)
    return extremes


def checked_distance(distance: float) -> float:
    """A user's distance from singular points, or from a column."""
    if (distance := number(distance, "distance")) < 0:
        raise ValueError(f"distance must be positive or zero, not {distance:g}.")
    return distance


def avoided_points(singular: Limits, pick: Quantity, distance: float) -> Floats:
    """The points (n, 2) from which a search keeps its distance."""
    every = range(len(singular.points) if distance else 0)
    return singular.points[[i for i in every if singular[i].has_no_limit(pick.field)]]


def search(
    fields: CellSeries, region: SearchRegion, heights: Heights, layers: int
) -> tuple[Extremes, list[int]]:
    """Sample every patch, then search those that may hold an extreme. Collective.

    Returns:
        The extremes, and the first layer that has each of the two.
    """
    comm, patches = fields.triangles.comm, list(_patches(fields, region, heights))
    sampled = [_sampled(some, layers) for some in patches]
    highest = np.concatenate([tops.reshape(2, -1) for tops, _, _ in sampled], axis=1)
    if global_max(comm, highest, -np.inf) == -np.inf:
        raise ValueError(
            "No point of the plate is in `where` and at least `distance` from the singular points. "
            "Check the coordinates and their unit, or lower the distance."
        )
    tie = _TIE * global_max(comm, np.abs(highest[np.isfinite(highest)]))

    def peak(side: int) -> tuple[float, tuple[float, float], int]:
        sign, best = 2 * side - 1, global_max(comm, highest[side], -np.inf)
        peaks: list[tuple[Floats, Floats, Ints]] = [
            (np.zeros(0), np.zeros((0, 2)), np.zeros(0, int))
        ]
        for some, (tops, ranges, starts) in zip(patches, sampled, strict=True):
            hopeful = tops[side] + _MISSED * ranges[side] >= best - tie
            flat = ranges[side] == 0  # As where no bars are needed: nothing to climb.
            flat_once = flat & ((hopeful & flat).cumsum(axis=1) == 1)
            for chosen, step in ((~flat, 1 / (2 * fields.degree)), (flat_once, 0.0)):
                every = np.array(np.nonzero(hopeful & chosen))
                size = len(_STENCIL) * max(some.starts.shape[1], layers)
                for rows, layer in (every[:, chunk] for chunk in chunks(every.shape[1], size)):
                    spots = some.starts[rows, starts[side, rows, layer]]
                    peaks.append((*_climb(some, sign, rows, layer, spots, step), layer))
        values, places, of_layers = map(np.concatenate, zip(*peaks, strict=True))
        best = global_max(comm, values, -np.inf)
        layer = int(global_min(comm, of_layers[values >= best - tie].astype(float)))
        place = _lowest(fields, places[(values >= best - tie) & (of_layers == layer)])
        return sign * best + 0.0, place, layer

    low, high = peak(0), peak(1)
    return Extremes(*low[:2], *high[:2]), [low[2], high[2]]


def _patches(fields: CellSeries, region: SearchRegion, heights: Heights) -> Iterator[_Patches]:
    plate, divisions = fields.plate, 2 * fields.degree

    def on_cells(
        cells: Ints, rows: Ints, reference: Floats, signs: tuple[int, ...]
    ) -> tuple[Floats, Floats]:
        points = plate.curves.points(cells[rows], reference)
        inside = region.in_area(cells[rows], points) & region.outside_discs(points)
        return np.where(inside[:, None], heights(cells[rows], reference, signs), -np.inf), points

    def on_lines(
        lines: Segments, rim: bool, rows: Ints, s: Floats, signs: tuple[int, ...]
    ) -> tuple[Floats, Floats]:
        cells, points = lines.cells[rows], lines.take(rows).points(s[..., 0])
        inside = region.outside_discs(points) & (region.in_area(cells, points) if rim else True)
        values = heights(cells, reference_points(plate, cells, points), signs)
        return np.where(inside[:, None], values, -np.inf), points

    def shared(starts: Floats, count: int) -> Floats:
        return np.broadcast_to(starts, (count, *starts.shape))

    cells = region.cells
    yield _Patches(shared(lattice(divisions)[0], len(cells)), partial(on_cells, cells))
    for cells, points in region.seeds:
        yield _Patches(reference_points(plate, cells, points), partial(on_cells, cells))
    for segments, rim in ((region.lines, False), (region.rims, True)):
        if segments:
            lines = Segments(*map(np.concatenate, zip(*segments, strict=True)))
            starts = shared(np.linspace(0, 1, divisions + 1)[:, None], len(lines.cells))
            yield _Patches(starts, partial(on_lines, lines, rim))


def _sampled(patches: _Patches, layers: int) -> tuple[Floats, Floats, Ints]:
    """The greatest heights (2, n, layers) of each patch, their range, and where they are."""
    count, width, _ = patches.starts.shape
    (tops, ranges), starts = np.empty((2, 2, count, layers)), np.empty((2, count, layers), int)
    for chunk in chunks(count, max(width, 1) * layers):
        at = patches.starts[chunk] if patches.starts.strides[0] else patches.starts[0]
        heights = patches.sample(np.arange(chunk.start, chunk.stop), at, (-1, 1))[0]
        heights[np.isnan(heights)] = -np.inf
        tops[:, chunk], starts[:, chunk] = heights.max(axis=3), heights.argmax(axis=3)
        # The few samples of a patch that the region cuts say little of its range.
        whole = (lowest := heights.min(axis=3)) > -np.inf
        spans = tops[:, chunk] - np.where(whole, lowest, 0)
        ranges[:, chunk] = np.where(whole, spans, np.finfo(float).max)
    return tops, ranges, starts


def _climb(
    patches: _Patches, sign: int, rows: Ints, layers: Ints, spots: Floats, step: float
) -> tuple[Floats, Floats]:
    """A pattern search that stays in each patch and the region: the heights, and their points."""
    every, stencil = np.arange(len(rows)), _STENCIL if spots.shape[1] == 2 else _LINE_STENCIL
    for _ in range(_ROUNDS if step else 1):
        trials = np.maximum(spots[:, None] + step * stencil, 0)
        trials /= np.maximum(trials.sum(axis=2, keepdims=True), 1)
        heights, points = patches.sample(rows, trials, (sign,))
        heights = np.fmax(heights[0, every, layers], -np.inf)
        best = every, heights.argmax(axis=1)
        spots, step = trials[best], step * 2 / 3
    return heights[best], points[best]


def _lowest(fields: CellSeries, places: Floats) -> tuple[float, float]:
    triangles = fields.triangles
    # The search finds a smooth peak only to the square root of round-off.
    leftmost = global_min(triangles.comm, places[:, 0]) + 1e-6 * triangles.diameter
    left = places[places[:, 0] <= leftmost]
    mine = [tuple(left[left[:, 1].argmin(), ::-1].tolist())] if len(left) else []
    y, x = min(spot for of_rank in triangles.comm.allgather(mine) for spot in of_rank)
    return x, y


def warn_of_limits(
    cases: Iterable[Limits],
    region: SearchRegion,
    pick: Quantity,
    bars: BarAngles,
    extremes: Extremes,
) -> None:
    """Warn once of an extreme that is infinite in theory, whatever the mesh shows. Collective."""
    for singular in () if pick.field in MOTIONS else cases:
        inside = np.flatnonzero(region.touches(singular.points, singular.located)).tolist()
        if faults := " ".join(_faults(singular, inside, pick, bars, extremes)):
            warn_user(
                f"{faults} What you read for it depends on the mesh. Pass a `distance` to keep "
                "from such points, such as the radius of a column or the thickness, or a `where` "
                "that leaves them out."
            )
            return


def _faults(
    singular: Limits, inside: list[int], pick: Quantity, bars: BarAngles, extremes: Extremes
) -> Iterator[str]:
    name, field = pick.name, pick.field

    def scalar(values: Floats) -> Floats:
        return pick.of(values, bars)

    for sign, extreme, spot in ((-1, "min", extremes.min_at), (1, "max", extremes.max_at)):
        infinite = (i for i in inside if sign in singular.infinite_signs(i, field, scalar))
        # A bounded part of an unbounded field, such as M_xy at a column, depends on the direction.
        near = (i for i in singular.in_cells_at(spot) if singular[i].has_no_limit(field))
        if places := singular.names(infinite):
            yield f"The {extreme} of {name} is {'+' if sign > 0 else '−'}∞ at {places}."
        elif getattr(extremes, extreme) != 0 and (places := singular.names(near)):
            yield f"The {extreme} of {name} was found at {places}, where it has no limit."
