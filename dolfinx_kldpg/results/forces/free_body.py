"""What the forces on cut cells put across the cut.

Every cell is in equilibrium. So the cut carries what acts on the part of each cell to its left. The
traces cancel between neighbours, and what remains is the statics of the whole structure.
"""

from collections.abc import Iterator
from functools import cached_property, singledispatchmethod
from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array

from dolfinx_kldpg.arrays import Floats, Ints, chunks, expand_ranges, transposed
from dolfinx_kldpg.geometry.vectors import left_of
from dolfinx_kldpg.linalg import apply_to_cases
from dolfinx_kldpg.mesh.plate import EDGES
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.results.cuts.cut import Cuts, SideRule
from dolfinx_kldpg.results.cuts.path import joined_curves
from dolfinx_kldpg.results.fields.segments import reference_points
from dolfinx_kldpg.scheme.degrees import Scheme, degree_of
from dolfinx_kldpg.scheme.polynomials import (
    edge_legendre,
    edge_rule,
    orthonormal_at,
    points_on_edges,
)
from dolfinx_kldpg.solver.forces.applied import Forces
from dolfinx_kldpg.solver.forces.areas import AreaForce, InitialMoments, ShapeForces, SlopeShear
from dolfinx_kldpg.solver.forces.interface import CellForce
from dolfinx_kldpg.solver.forces.points_and_lines import (
    BeamMoments,
    BeamShear,
    EdgeForces,
    EdgeMoments,
    EdgeSeries,
    EdgeTwists,
    PointForces,
)

#: With this many more degrees, a Gauss rule along a quarter circle is good to 1e-13.
CURVED_DEGREES = 18
#: In a fit to the samples on a shape, polynomials below this share of the largest are not there.
_NEGLIGIBLE = 1e-12


class _Terms(NamedTuple):
    """n terms of a sum, each the product of some units and a row of values.

    Attributes:
        sites: The site of each, (n,).
        units: The work of k unit values, (n, 3, k).
        values: Those of r forces, (r, rows, k).
        rows: The row of each term, if it is not its own position, (n,).
    """

    sites: Ints
    units: Floats
    values: Floats
    rows: Ints | None = None


class FreeBodies:
    """Sums the work of forces on the rigid motions 1, x − x₀ and y − y₀ of each cut's left side.

    Nothing here communicates.
    """

    def __init__(self, cuts: Cuts, scheme: Scheme) -> None:
        self.cuts, self.plate, self.scheme = cuts, cuts.plate, scheme
        self._is_cut = np.bincount(cuts.cells, minlength=cuts.plate.triangles.count) > 0
        self._rules: dict[tuple[int, bool], SideRule] = {}
        #: For a force on a shape, the sites whose cuts come near that, and the rule on those.
        self._clipped: dict[ShapeForces, tuple[Ints, SideRule]] = {}

    def resultants(self, forces: Forces) -> Floats:
        """This rank's part of the work of what acts across each cut, (cuts, cases, 3)."""
        total = np.zeros((len(self.cuts.curves.closed), len(next(iter(forces)).factors), 3))
        on_cuts = [
            (force.take(rows), entry.factors)
            for entry in forces
            for force in entry.acting
            if (rows := self._is_cut.take(force.cells)).any()
        ]
        self._clip([force for force, _ in on_cuts if isinstance(force, ShapeForces)])
        for force, factors in on_cuts:
            acts = np.flatnonzero(factors.any(axis=1))
            for terms in self._terms(force):
                cuts, work = self._summed(terms)
                total[np.ix_(cuts, acts)] += factors[acts] @ work
        return total

    def _clip(self, forces: list[ShapeForces]) -> None:
        """Divide the shapes of some forces. All areas of one degree go together."""
        self._clipped, cuts = {}, self.cuts
        for dim, degree in {(force.dim, force.degree) for force in forces}:
            group = [force for force in forces if (force.dim, force.degree) == (dim, degree)]
            shapes, each = (
                [one.shape.pieces() for one in group],
                [np.unique(one.cells) for one in group],
            )
            rows, sites = cuts.on(np.concatenate(each))
            which = np.arange(len(group)).repeat(list(map(len, each)))[rows]
            near = cuts.come_near(cuts.cuts[sites], np.dstack([one.box() for one in shapes]), which)
            sites, which = sites[near], which[near]
            starts = which.searchsorted(np.arange(1, len(group)))
            if dim == EDGES:
                pairs = zip(group, np.split(sites, starts), strict=True)
                self._clipped |= {
                    f: (some, cuts.line_rule(f.shape, some, degree + 1))
                    for f, some in pairs
                    if len(some)
                }
                continue
            rule, owners = cuts.shape_rule(
                joined_curves(shapes, [True] * len(group)), sites, which, degree + 1
            )
            order = np.argsort(owners, kind="stable")
            parts = np.split(order, owners[order].searchsorted(np.arange(1, len(group))))
            for force, some, part in zip(group, np.split(sites, starts), parts, strict=True):
                if len(some):
                    self._clipped[force] = some, rule.take(part)

    def _summed(self, terms: _Terms) -> tuple[Ints, Floats]:
        """Distinct cuts (n,), and the sum (n, r, 3) of the terms of each."""
        (sites, units, values, rows), (r, count, k) = terms, terms.values.shape
        order = np.argsort(self.cuts.cuts[sites], kind="stable")
        cuts, starts = np.unique(self.cuts.cuts[sites[order]], return_index=True)
        blocks = units[order], order if rows is None else rows[order], np.append(starts, len(order))
        matrix = bsr_array(blocks, shape=(3 * len(cuts), count * k))
        return cuts, transposed((matrix @ values.reshape(r, count * k).T).reshape(len(cuts), 3, r))

    def motions(self, cuts: Ints, points: Floats) -> Floats:
        """The rigid motions (n, 3, m) of n cuts at points (n, m, 2)."""
        return transposed(np.insert(points - self.cuts.paths.centres[cuts, None], 0, 1, axis=2))

    def _weighted(self, sites: Ints, sides: Floats, points: Floats, sizes: Floats) -> Floats:
        """What unit forces at points (n, m, 2) add, times their sizes (n, m): (n, 3, m)."""
        weights = self._weights(sites, sides)[:, None] * sizes
        return self.motions(self.cuts.cuts[sites], points) * weights[:, None]

    def _weights(self, sites: Ints, sides: Floats) -> Floats:
        return self._left_shares[sites] - sides

    @cached_property
    def _left_shares(self) -> Floats:
        """What is left on a whole cell, by quadrature or an `extra_term`, is taken for uniform."""
        rule, count = self._whole_rule(0), len(self.cuts)
        areas = rule.weights.sum(axis=1)
        left, whole = (
            np.bincount(rule.sites, terms, count) for terms in (areas * rule.sides, areas)
        )
        return left / np.where(whole > 0, whole, 1)

    @cached_property
    def _vertex_sides(self) -> Floats:
        corners, sites = self.plate.triangles.corners[self.cuts.cells], np.arange(len(self.cuts))
        return self.cuts.point_sides(sites.repeat(3), corners.reshape(-1, 2)).reshape(-1, 3)

    @singledispatchmethod
    def _terms(self, force: CellForce) -> Iterator[_Terms]:
        """What a force on cut cells adds to the `resultants`."""
        raise TypeError(f"A section cannot sum forces of the kind {type(force).__name__}.")

    @_terms.register
    def _at_points(self, force: PointForces) -> Iterator[_Terms]:
        rows, sites = self.cuts.on(force.cells)
        points, units = force.points[rows], np.tile(np.eye(3), (len(rows), 1, 1))
        units[..., :1] = self.motions(self.cuts.cuts[sites], points[:, None])
        units *= self._weights(sites, self.cuts.point_sides(sites, points))[:, None, None]
        yield _Terms(sites, units, force.values, rows)

    @_terms.register
    def _of_beam(self, beam: BeamMoments) -> Iterator[_Terms]:
        """A beam counts as a part of its cells, so that the cut passes through it too."""
        return self._terms(beam.end_couples(self.plate))

    @_terms.register
    def _of_initial_moments(self, initial: InitialMoments) -> Iterator[_Terms]:
        return iter(())

    @_terms.register(EdgeForces)
    @_terms.register(EdgeMoments)
    def _along_edges(self, force: EdgeSeries) -> Iterator[_Terms]:
        portions, curves, count = self.cuts.edge_portions, self.plate.curves, force.series.shape[2]
        keys = 3 * self.cuts.cells[portions.sites] + portions.edges
        every, rows = matches(keys, 3 * force.cells + force.sides)
        is_curved = curves.is_curved(force.cells[rows])
        for curved in np.unique(is_curved):
            which, along = every[is_curved == curved], rows[is_curved == curved]
            cells, sides = force.cells[along], force.sides[along]
            sites, limits = portions.sites[which], portions.limits[which]
            nodes, gauss = edge_rule(count + CURVED_DEGREES * int(curved))
            s, spans = limits[:, :1] + np.diff(limits) * nodes, np.diff(limits) * gauss
            if isinstance(force, EdgeForces):
                points = curves.points(cells, points_on_edges(sides, s))
                units = self._weighted(sites, portions.sides[which], points, spans)
            else:
                inwards = left_of(self.plate.triangles.chords[cells, sides, None])
                if curved:
                    inwards = left_of(curves.edge_derivatives(cells, sides, s))
                weights = self.plate.triangles.orientations[cells, sides]
                weights = (weights * self._weights(sites, portions.sides[which]))[:, None] * spans
                units = transposed(np.insert(inwards, 0, 0, axis=2)) * weights[:, None]
            table = edge_legendre(count, s.ravel()).T.reshape(*s.shape, count)
            yield _Terms(sites, units @ table, force.series, along)
        if isinstance(force, EdgeForces):
            yield self._at_ends(force, force.values[..., -2:])

    @_terms.register
    def _of_beam_shear(self, force: BeamShear) -> Iterator[_Terms]:
        """The `BeamMoments` and the force traces have its statics."""
        return iter(())

    @_terms.register
    def _of_twists(self, force: EdgeTwists) -> Iterator[_Terms]:
        """A twisting moment is a pair of forces at the ends of each portion of its edge.

        The `EdgeForces` have those at the ends of the whole edge instead.
        """
        portions, count = self.cuts.edge_portions, force.series.shape[2]
        keys = 3 * self.cuts.cells[portions.sites] + portions.edges
        which, rows = matches(keys, 3 * force.cells + force.sides)
        sites, s = portions.sites[which], portions.limits[which]
        points = self.plate.curves.points(force.cells[rows], points_on_edges(force.sides[rows], s))
        units = self._weighted(
            sites, portions.sides[which], points, np.broadcast_to([1.0, -1.0], s.shape)
        )
        table = edge_legendre(count, s.ravel()).T.reshape(*s.shape, count)
        yield _Terms(sites, units @ table, force.series, rows)
        yield self._at_ends(force, -force.as_forces(0).values)

    def _at_ends(self, force: EdgeSeries, values: Floats) -> _Terms:
        """Of forces (r, n, 2) at the ends of a force's edges."""
        rows, sites = self.cuts.on(force.cells)
        ends = EDGE_ENDS[force.sides[rows]]
        points = self.plate.triangles.corners[force.cells[rows, None], ends]
        weights = self._weights(sites[:, None], self._vertex_sides[sites[:, None], ends])
        return _Terms(
            sites, self.motions(self.cuts.cuts[sites], points) * weights[:, None], values, rows
        )

    @_terms.register
    def _over_cells(self, force: AreaForce) -> Iterator[_Terms]:
        # A series in reference coordinates is no polynomial on a curved cell.
        mapped = self.plate.curves.is_curved(force.cells) & (
            force.degree > degree_of(force.values.shape[3])
        )
        for curved in np.unique(mapped):
            some = force.take(mapped == curved)
            degree = force.degree + 1 + 2 * self.scheme.test_degrees[0] * int(curved)
            whole = self._whole_rule(degree, bool(curved))
            rows, which = matches(some.cells, self.cuts.cells[whole.sites])
            for chunk in chunks(len(rows), len(some.values) * whole.weights.shape[1], least=64):
                sites, _, points, sizes, sides = whole.take(which[chunk])
                cells = self.cuts.cells[sites]
                reference = affine = self.plate.triangles.affine_coordinates(cells, points)
                if curved:
                    reference = np.nan_to_num(
                        reference_points(self.plate, cells, points), nan=1 / 3
                    )
                density = some.take(rows[chunk]).density(reference, affine)
                units = self._weighted(sites, sides, points, sizes)
                if isinstance(force, SlopeShear):  # It works on the slopes of the motions.
                    units = -np.einsum("ia,nm->niam", np.eye(3)[:, 1:], units[:, 0])
                values = density.reshape(*density.shape[:2], -1)
                yield _Terms(sites, units.reshape(len(sites), 3, -1), values)

    @_terms.register
    def _on_shape(self, force: ShapeForces) -> Iterator[_Terms]:
        rows, sites = self.cuts.on(force.cells)
        clipped, rule = self._clipped.get(force, ((), None))
        near = np.isin(sites, clipped)
        if not near.all():  # Each of the force's own rows lies on one side of those cuts.
            far, own = sites[~near], rows[~near]
            points = self.plate.triangles.points(force.affine[own], force.cells[own])
            sides = self.cuts.point_sides(far, points[:, points.shape[1] // 2])
            units = self._weighted(far, sides, points, force.weights[own])
            yield _Terms(far, units, force.values, own)
        if rule is None:
            return
        cells, series = _fitted(force)
        keys = 4 * self.cuts.cells[rule.sites] + rule.edges
        sites, _, points, sizes, sides = rule.take(np.isin(keys, 4 * force.cells + force.sides))
        owners = self.cuts.cells[sites]
        table = orthonormal_at(
            force.degree, self.plate.triangles.affine_coordinates(owners, points)
        )
        units = self._weighted(sites, sides, points, sizes) @ table
        yield _Terms(sites, units, series, cells.searchsorted(owners))

    def _whole_rule(self, degree: int, curved: bool = False) -> SideRule:
        """That on all sites, or on those with a curved cell, in order."""
        degree = max(degree, 2)  # Each degree is clipped anew, and this one serves most forces.
        if (degree, curved) not in self._rules:
            sites = np.flatnonzero(self.plate.curves.is_curved(self.cuts.cells) | (not curved))
            rule = self.cuts.area_rule(sites, degree)
            self._rules[degree, curved] = rule.take(np.argsort(rule.sites, kind="stable"))
        return self._rules[degree, curved]


def matches(wanted: Ints, given: Ints) -> tuple[Ints, Ints]:
    """All pairs of a position in one array and a position in another that have the same entry."""
    order = np.argsort(given, kind="stable")
    which, places = expand_ranges(
        given[order].searchsorted(wanted), given[order].searchsorted(wanted, "right")
    )
    return which, order[places]


def _fitted(force: ShapeForces) -> tuple[Ints, Floats]:
    """Its cells, and the polynomial (r, cells, k) in affine coordinates that fits its values."""
    order = np.argsort(force.cells, kind="stable")
    cells, starts, counts = np.unique(force.cells[order], return_index=True, return_counts=True)
    # A cell with fewer rows than another repeats its last.
    rows = order[starts[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)]
    # Rows crowd at a jump, so each sample counts by its weight, and a repeated one not at all.
    shares = force.weights[rows] * (np.arange(counts.max()) < counts[:, None])[..., None]
    roots = np.sqrt(shares).reshape(len(cells), -1)
    table = orthonormal_at(force.degree, force.affine[rows].reshape(len(cells), -1, 2))
    table *= roots[..., None]
    values = force.values[:, rows].reshape(len(force.values), len(cells), -1) * roots
    left, sizes, right = np.linalg.svd(table, full_matrices=False)
    inverses = np.divide(
        1, sizes, out=np.zeros_like(sizes), where=sizes > _NEGLIGIBLE * sizes[:, :1]
    )
    return cells, apply_to_cases(
        transposed(right), inverses * apply_to_cases(transposed(left), values)
    )
