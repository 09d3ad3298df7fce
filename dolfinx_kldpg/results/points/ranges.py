"""The least and the largest value of a quantity over combinations: at points, and on the plate."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Array, Floats, Ints, chunks
from dolfinx_kldpg.geometry.intersections import pairs_within
from dolfinx_kldpg.mesh.point_location import locate
from dolfinx_kldpg.mesh.selection import Where
from dolfinx_kldpg.results.fields.combinations import Combinations, Patterns
from dolfinx_kldpg.results.fields.stack import Stack
from dolfinx_kldpg.results.fields.values import MOTIONS, Quantity, warn_of_shear_at, warn_user
from dolfinx_kldpg.results.points.evaluation import Evaluator, JumpLines, Sides
from dolfinx_kldpg.results.points.extremes import (
    Extremes,
    avoided_points,
    search,
    warn_of_limits,
)
from dolfinx_kldpg.results.points.search_region import SearchRegion
from dolfinx_kldpg.results.singular.catalogue import SingularPoints
from dolfinx_kldpg.solver.forces.applied import Forces

#: Values, and the choices of `Combinations` that give them.
Governing = tuple[Floats, Array]


class Cases:
    """Solutions that share a discretization. The first use of its attributes is collective.

    Attributes:
        positions: Theirs among all that an envelope has.
    """

    def __init__(self, evaluators: Sequence[Evaluator], positions: Iterable[int] = (0,)) -> None:
        self.evaluators, self.positions = evaluators, list(positions)
        self.stack = Stack([evaluator.recovery for evaluator in evaluators])

    @cached_property
    def lines(self) -> JumpLines:
        """Those of any of the cases."""
        return JumpLines(self.stack.discretization, self.stack.forces)

    @cached_property
    def singular(self) -> SingularPoints:
        """The points at which any of the cases may be singular."""
        # With these weights, forces do not cancel.
        weights = np.sqrt(np.pi + np.arange(len(self.evaluators)))
        mixed = (e._replace(factors=weights @ np.abs(e.factors)) for e in self.stack.forces)
        return SingularPoints(self.stack.discretization, Forces(mixed))

    def near_singular_points(self, xy: Floats) -> Sequence[Evaluator]:
        """The cases, if one of some points (n, 2) may be singular, and otherwise none."""
        hits = pairs_within(self.singular.points, self.singular.tolerance, xy)[0]
        return self.evaluators if len(hits) else ()


class Ranges:
    """The fields of an envelope.

    Args:
        evaluators: Its cases, on one mesh. Those of `Patterns` are of one structure.
        rule: How they combine.
    """

    def __init__(self, evaluators: Sequence[Evaluator], rule: Combinations) -> None:
        self.evaluators, self.rule, self._adds = evaluators, rule, isinstance(rule, Patterns)
        self.groups = self._grouped(lambda case: 0)
        self.plate, self.bars = self.groups[0].stack.plate, self.groups[0].stack.bars

    def joined(self, of_group: Callable[[Cases], Floats], axis: int) -> Floats:
        """Arrays of all groups, with the cases in their order along an axis."""
        if len(self.groups) == 1:
            return of_group(self.groups[0])
        order = np.argsort(np.concatenate([group.positions for group in self.groups]))
        return np.concatenate([of_group(group) for group in self.groups], axis).take(order, axis)

    def check(self, quantity: Quantity) -> None:
        """Refuse a stress without a thickness, also on an empty rank, and warn of a poor shear."""
        self.field(quantity.field, np.zeros(0, int), np.zeros((1, 2)))
        if quantity.field == "shear":
            warn_of_shear_at(min(group.stack.scheme.degree for group in self.groups))

    def field(self, name: str, cells: Ints, points: Floats) -> Floats:
        """One field (cells, m, cases, ...) at reference points. It does not communicate."""
        return self.joined(lambda group: group.stack.field(name, cells, points), 2)

    def on_cells(
        self, quantity: Quantity, cells: Ints, points: Floats, signs: Sequence[int]
    ) -> Floats:
        """The extremes (signs, cells, m) at reference points. It does not communicate."""
        values = np.empty((len(signs), len(cells), points.shape[-2]))
        for chunk in chunks(len(cells), points.shape[-2] * len(self.evaluators), least=8):
            at = points if points.ndim == 2 else points[chunk]
            field = self.field(quantity.field, cells[chunk], at)
            values[:, chunk] = [self.rule.extreme(field, quantity, self.bars, s)[0] for s in signs]
        return values

    def at_points(self, quantity: Quantity, xy: Floats, where: Where) -> list[Governing]:
        """The least and the largest at points (n, 2). See `Solution.evaluate`. Collective."""
        self.check(quantity)
        if self._adds:
            at = _on_sides(self.groups[0], quantity, xy, where)
            extremes = [self._of_patterns(at, quantity, sign) for sign in (-1, 1)]
        else:
            field = self.joined(lambda group: _on_sides(group, quantity, xy, where).reported(), 1)
            extremes = [self.rule.extreme(field, quantity, self.bars, sign) for sign in (-1, 1)]
        if quantity.field not in MOTIONS:
            kind = "shear" if quantity.field == "shear" else "moment"
            cases = (case for group in self.groups for case in group.near_singular_points(xy))
            hits = (case.without_limit(xy, kind) for case in cases)
            if message := next((message for points, message in hits if points), None):
                warn_user(message)
        return extremes

    def _of_patterns(self, at: "_OnSides", quantity: Quantity, sign: int) -> Governing:
        """The worse side of a line across which the quantity jumps, and else the usual one."""
        sides, rule = at.sides, self.rule
        values, choices = rule.extreme(at.field, quantity, self.bars, sign)
        worse = sides.first_largest(sign * values)
        patterns = choices[worse][sides.owners]
        usual = sides.chosen(rule.together(at.bending, patterns), rule.together(at.shear, patterns))
        jumps = sides.moments_jump[worse] | (quantity.field == "shear")
        chosen = np.where(jumps, worse, usual)
        return values[chosen], choices[chosen]

    def extremes(self, quantity: Quantity, where: Where, distance: float) -> tuple[Extremes, Array]:
        """See `Solution.extremes`. It has the choices of the least and the largest. Collective."""
        self.check(quantity)

        def avoided(case: Evaluator) -> Floats:
            return avoided_points(case.limits, quantity, distance) if distance else np.zeros((0, 2))

        # An alternative keeps its distance from its own singular points only.
        groups = self._grouped(lambda case: avoided(case).tobytes()) if distance else self.groups
        found: list[tuple[Extremes, list[int]]] = []
        for group in groups:
            points = np.unique(np.concatenate(list(map(avoided, group.evaluators))), axis=0)
            region = SearchRegion(self.plate, where, points, distance)
            heights = partial(self._heights, group.stack, quantity)
            count = 1 if self._adds else len(group.positions)
            extremes, layers = search(group.stack, region, heights, count)
            found.append((extremes, [group.positions[layer] for layer in layers]))
        low = min(found, key=lambda one: (one[0].min, one[1][0]))
        high = min(found, key=lambda one: (-one[0].max, one[1][1]))
        extremes = Extremes(*low[0][:2], *high[0][2:])
        if not distance:
            limits = (case.limits for case in self.evaluators)
            warn_of_limits(limits, region, quantity, self.bars, extremes)
        if self._adds:
            return extremes, self._patterns_at(quantity, extremes)
        return extremes, np.array([low[1][0], high[1][1]])

    def _heights(
        self, stack: Stack, quantity: Quantity, cells: Ints, points: Floats, signs: tuple[int, ...]
    ) -> Floats:
        if self._adds:
            return (self.on_cells(quantity, cells, points, signs).T * signs).T[:, :, None]
        values = quantity.of(stack.field(quantity.field, cells, points), self.bars)
        return np.multiply.outer(signs, values.swapaxes(1, 2))

    def _patterns_at(self, quantity: Quantity, extremes: Extremes) -> Array:
        """The patterns of both extremes, each from the cell at its place that has its value."""
        which, cells, reference, _ = locate(self.plate, [extremes.min_at, extremes.max_at])
        field, patterns = self.field(quantity.field, cells, reference[:, None])[:, 0], []
        for side, value in enumerate((extremes.min, extremes.max)):
            values, choices = self.rule.extreme(
                field[which == side], quantity, self.bars, 2 * side - 1
            )
            gaps = np.nan_to_num(np.abs(values - value), nan=np.inf)
            mine = list(zip(gaps.tolist(), choices.tolist(), strict=True))
            patterns.append(min(chain(*self.plate.triangles.comm.allgather(mine)))[1])
        return np.array(patterns)

    def _grouped(self, key: Callable[[Evaluator], Hashable]) -> list[Cases]:
        """Cases with contact each have a discretization of their own."""
        groups: dict[Hashable, list[int]] = {}
        for position, case in enumerate(self.evaluators):
            kind = id(case.recovery.discretization), case.recovery.equilibrium is None
            groups.setdefault(None if self._adds else (kind, key(case)), []).append(position)
        return [Cases([self.evaluators[i] for i in some], some) for some in groups.values()]


class _OnSides(NamedTuple):
    """A field (sides, cases, ...), and the two others by which a side is chosen."""

    sides: Sides
    field: Floats
    bending: Floats
    shear: Floats

    def reported(self) -> Floats:
        """The field (points, cases, ...) as each case alone reports it."""
        chosen = self.sides.chosen(self.bending, self.shear)
        return self.field[chosen, np.arange(chosen.shape[1])]


def _on_sides(group: Cases, quantity: Quantity, xy: Floats, where: Where) -> _OnSides:
    stack, sides = group.stack, group.lines.sides_at(xy, where)
    which, cells, reference, _ = sides.located
    on_line = (np.bincount(sides.owners, sides.counts > 0, len(xy)) > 1)[which]

    def averaged(name: str, rows: Array) -> Floats:
        some = stack.field(name, cells[rows], reference[rows, None])[:, 0]
        values = np.zeros((len(cells), *some.shape[1:]))
        values[rows] = some
        return sides.averaged(values)

    bending = averaged("stress" if stack.has_stress else "moment", on_line)
    field = averaged(quantity.field, np.arange(len(cells)))
    return _OnSides(sides, field, bending, averaged("shear", on_line))
