"""The reactions of supported edges: per unit length, and at the vertices where they are sharp."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from typing import NamedTuple, cast

import numpy as np
import numpy.typing as npt

from dolfinx_kldpg.arrays import Bools, Floats, Ints
from dolfinx_kldpg.geometry.vectors import left_of
from dolfinx_kldpg.linalg import row_dots
from dolfinx_kldpg.mesh.plate import POINTS, PlateMesh
from dolfinx_kldpg.mesh.point_location import as_points
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.model.parts import PrescribedDeflection
from dolfinx_kldpg.parallel.errors import format_point
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.results.fields.recovery import Recovery
from dolfinx_kldpg.results.forces.lines import edges_through, facing, lie_on
from dolfinx_kldpg.results.forces.reaction_fits import smoothed_along_lines
from dolfinx_kldpg.results.singular.catalogue import SingularPoints
from dolfinx_kldpg.scheme.polynomials import barycentric, edge_legendre
from dolfinx_kldpg.solver.forces.applied import Forces, Kind, Origin, in_case
from dolfinx_kldpg.solver.forces.interface import CellForce
from dolfinx_kldpg.solver.forces.points_and_lines import (
    EdgeForces,
    EdgeMoments,
    EdgeSeries,
    EdgeTwists,
    PointForces,
)
from dolfinx_kldpg.solver.structure import Shares


class LineReaction(NamedTuple):
    """A support's reaction per unit length, at n points of its edges.

    Attributes:
        force: Positive where it opposes a positive load, (n,).
        moment: On the boundary, the clamping moment M_nn, sagging positive. Inside, M_nn on the
            side of lower x less that on the other (of lower y, on a line along x). (n,).
    """

    force: Floats
    moment: Floats


class SupportedLines:
    """What some supports apply along edges, in one case. Creating it and `at` are collective.

    Where a line runs smoothly through a vertex, the force there only makes up for what the
    polynomial lacks near the ends of the edges. Projecting it onto those cancels both errors.

    Args:
        plate: The mesh.
        forces: Series and end forces on the supported edges.
        smooth: The vertices (cells, 3) through which the lines run smoothly.
        sharp: Those that have a force of their own.

    Attributes:
        edges: Those that have a reaction, (cells, 3).
        sharp: The vertices that have a concentrated one.
    """

    def __init__(
        self, plate: PlateMesh, forces: Iterable[CellForce], smooth: Bools, sharp: Bools
    ) -> None:
        self.plate, self.triangles, self.smooth = plate, plate.triangles, smooth
        self.forces, count = list(forces), plate.triangles.count
        self.edges: Bools = np.zeros((count, 3), bool)
        self._weights: Floats = np.zeros((count, 3))
        self._at_vertices = np.zeros((count, 3))
        for force in self.forces:
            if isinstance(force, EdgeSeries):
                self.edges[force.cells, force.sides] = True
            if isinstance(force, EdgeForces):
                self._weights[force.cells, force.sides] = 1
                self._at_vertices -= force.vertex_forces(count)
        self.sharp = self.triangles.ends_of(self._weights > 0) & sharp

    def concentrated(self) -> Iterator[tuple[Floats, Floats]]:
        """This rank's points (n, 2), which may repeat, and its parts of the reactions there."""
        yield self.triangles.corners[self.sharp], self._at_vertices[self.sharp]

    def at(self, cells: Ints, sides: Ints, s: Floats) -> tuple[Floats, Floats]:
        """What the cells of n points on its edges add to the force per length, and to M_nn."""
        series = self._series(self.forces, self._at_vertices)
        return self._evaluate(series, cells, sides, s)

    def _evaluate(
        self, series: Floats, cells: Ints, sides: Ints, s: Floats
    ) -> tuple[Floats, Floats]:
        speeds = np.linalg.norm(
            self.plate.curves.edge_derivatives(cells, sides, s[:, None])[:, 0], axis=1
        )
        force, moment = row_dots(series[:, cells, sides], edge_legendre(series.shape[3], s).T)
        return force / speeds, moment

    def _series(self, forces: list[CellForce], at_vertices: Floats) -> Floats:
        """The Legendre coefficients (2, cells, 3, k) of |dx/ds| times the reaction, and of M_nn."""
        triangles, along = (
            self.triangles,
            [force for force in forces if isinstance(force, EdgeSeries)],
        )
        series = np.zeros((2, triangles.count, 3, along[0].series.shape[2]))
        for force in along:
            row, sign = (1, 1) if isinstance(force, EdgeMoments) else (0, -1)
            np.add.at(series[row], (force.cells, force.sides), sign * force.series[0])
        ends = triangles.vertices[:, EDGE_ENDS]
        loose = triangles.at_vertices.reduce(triangles.vertices, at_vertices * ~self.sharp)[ends]
        reach = np.repeat((self._weights * triangles.lengths)[..., None], 2, axis=2)
        whole = triangles.at_vertices.reduce(ends, reach)[ends]
        spread = loose * np.divide(reach, whole, out=np.zeros_like(reach), where=reach > 0)
        series[0] += spread @ edge_legendre(series.shape[3], np.array([0.0, 1.0])).T
        return series


def spring_lines(singular: SingularPoints, elastic: Forces) -> list[SupportedLines]:
    """The lines of each elastic support that acts along edges. Collective."""
    plate, lines = singular.plate, []
    for position in dict.fromkeys(e.position for e in elastic if isinstance(e.force, EdgeSeries)):
        forces = list(elastic.of(Origin.SUPPORT, positions=[position]).given(EdgeSeries))  # type: ignore[type-abstract]
        edges = np.any([force.edges(plate.triangles.count) for force in forces], axis=0)
        corners = singular.force_vertices(edges)
        lines.append(SupportedLines(plate, forces, ~corners, singular.concentrated(corners)))
    return lines


def shared_traces(forces: Forces, shares: Shares) -> tuple[EdgeSeries, ...]:
    """Some rigid supports' part of the force traces, in one case or in several.

    Those are the forces and the moments. In a thick plate the forces are the true shear, and there
    follow further ones without a resultant, which have the statics of the twisting moments.
    """
    cells, sides = np.nonzero(np.any(shares, axis=(0, 2))[:, None].repeat(3, axis=1))

    def traces(kind: type[Kind]) -> Kind:
        entries = (e for e in forces.of(Origin.TRACES) if isinstance(e.force, kind))
        terms = [
            e.force.take(3 * cells + sides).combined(np.atleast_2d(e.factors)) for e in entries
        ]
        return replace(cast(Kind, terms[0]), values=reduce(np.add, (one.values for one in terms)))

    along, moments = traces(EdgeForces), traces(EdgeMoments)
    of_edges, twisting = shares.of_forces[cells, sides, None], []
    if any(isinstance(entry.force, EdgeTwists) for entry in forces.of(Origin.TRACES)):
        couples = traces(EdgeTwists).as_forces(along.series.shape[2])
        along = replace(along, values=along.values - couples.values)
        twisting.append(replace(couples, values=couples.values * of_edges))
    weights = (
        of_edges.repeat(along.series.shape[2], axis=1),
        shares.at_vertices[cells[:, None], EDGE_ENDS[sides]],
    )
    return (
        replace(along, values=along.values * np.hstack(weights)),
        replace(moments, values=moments.values * shares.of_moments[cells, sides, None]),
        *twisting,
    )


class RigidLines(SupportedLines):
    """The `shares` that some rigid supports have in the force traces, at single points too.

    A point load that stands on such an edge passes straight into it, and counts as concentrated.
    """

    def __init__(self, recovery: Recovery, singular: SingularPoints, shares: Shares) -> None:
        self._recovery, self._shares, discretization = recovery, shares, recovery.discretization
        at_vertices, of_forces, of_moments = shares
        smooth = ~singular.force_vertices(discretization.constraints.deflection_edges)
        smooth &= ~discretization.structure.constrained(PrescribedDeflection, POINTS)
        sharp = singular.concentrated(~smooth)
        #: All that they apply. The first two are what `at` shows.
        self.acting = shared_traces(recovery.record.forces, shares)
        super().__init__(recovery.plate, self.acting[:2], smooth, sharp)
        self.edges, self._weights = of_forces + of_moments > 0, of_forces
        self.sharp = (at_vertices > 0) & sharp

    def concentrated(self) -> Iterator[tuple[Floats, Floats]]:
        yield from super().concentrated()
        for load, _ in self._standing_loads():
            forces = load.values[0, :, 0]
            yield load.points[forces != 0], forces[forces != 0]

    def at(self, cells: Ints, sides: Ints, s: Floats) -> tuple[Floats, Floats]:
        triangles, forces, at_vertices = self.triangles, self.forces[:], self._at_vertices.copy()
        for (
            load,
            stand_in,
        ) in self._standing_loads():  # The traces cancel these, and would oscillate.
            if stand_in is None:
                np.add.at(
                    at_vertices,
                    (load.cells, barycentric(load.reference).argmax(axis=1)),
                    -load.values[0, :, 0],
                )
            else:
                forces.append(stand_in)
                at_vertices -= stand_in.vertex_forces(triangles.count)
        series = self._series(forces, at_vertices)
        force, moment = self._evaluate(series, cells, sides, s)

        # Each side of a wall has its own moment, but only their sum is a force.
        outer = triangles.on_boundary[cells, sides]
        series[1] *= (triangles.on_boundary * triangles.lengths)[..., None]
        fitted, smoothed = self._smoothed(np.moveaxis(series, 0, 2), cells, sides, s)
        force[fitted] = (smoothed[:, 0] * triangles.edge_shares[cells, sides])[fitted]
        moment[fitted & outer] = smoothed[fitted & outer, 1]
        missed = self._missed_of_corner_functions(cells, sides, s)
        _, of_forces, of_moments = self._shares
        return force - of_forces[cells, sides] * missed[0], moment + of_moments[
            cells, sides
        ] * missed[1]

    def _standing_loads(self) -> Iterator[tuple[PointForces, EdgeForces | None]]:
        """Its share of the point loads inside edges, with stand-ins, and at smooth vertices."""
        for entry in self._recovery.record.forces.of(Origin.LOAD):
            if not (entry.stand_ins and isinstance(entry.force, PointForces)):
                continue
            load, stand_in = (
                in_case(entry.force, entry.factors),
                in_case(entry.stand_ins[0], entry.factors),
            )
            if isinstance(stand_in, EdgeForces):
                shares = self._shares.of_forces[stand_in.cells, stand_in.sides, None]
                yield (
                    replace(load, values=shares * load.values),
                    replace(stand_in, values=shares * stand_in.values),
                )
            else:
                vertices = load.cells, barycentric(load.reference).argmax(axis=1)
                shares = (self._shares.at_vertices * self.smooth)[vertices][:, None]
                yield replace(load, values=shares * load.values), None

    def _smoothed(
        self, series: Floats, cells: Ints, sides: Ints, s: Floats
    ) -> tuple[Bools, Floats]:
        """`smoothed_along_lines` for series (cells, 3, 2, k) of the force and the moment."""
        triangles = self.triangles
        # Near a corner function the polynomials hold only a part of the reaction.
        enriched = np.zeros((triangles.count, 3), bool)
        enriched[self._recovery.discretization.enrichment.cells] = True
        lines = (
            self.edges
            & ~triangles.at_edges.reduce(triangles.edges, enriched, np.logical_or)[triangles.edges]
        )
        signs = np.where(
            triangles.reversed[lines, None, None], (-1) ** np.arange(series.shape[3]), 1
        )
        shared = triangles.at_edges.reduce(triangles.edges[lines], signs * series[lines])
        densities, on = signs * shared[triangles.edges[lines]], lines[cells, sides]
        rows = (np.cumsum(lines).reshape(-1, 3) - 1)[cells, sides][on]
        fitted, values = np.zeros(len(s), bool), np.zeros((len(s), 2))
        fitted[on], values[on] = smoothed_along_lines(
            self.plate, lines, self.smooth, densities, rows, s[on]
        )
        return fitted, values

    def _missed_of_corner_functions(self, cells: Ints, sides: Ints, s: Floats) -> Floats:
        """What the polynomials miss of the force and of M_nn at n points of edges, (2, n)."""
        discretization, missed = self._recovery.discretization, np.zeros((2, len(cells)))
        enrichment = discretization.enrichment
        rows, fragments = enrichment.fragments_on(cells)
        if len(rows):
            traces = discretization.corner_traces
            units = discretization.formulation.missed_edge_forces(
                enrichment, traces, fragments, sides[rows], s[rows]
            )
            amplitudes = self._recovery.solution.amplitudes[enrichment.indices[fragments]]
            np.add.at(missed.T, rows, (amplitudes * units).T)
        return missed


def line_reaction(
    plate: PlateMesh, edges: Bools, lines: list[SupportedLines], points: npt.ArrayLike
) -> LineReaction:
    """See `Reaction.along`, for supports that have some edges (cells, 3). Collective."""
    triangles = plate.triangles
    points = as_points(triangles.comm, points)
    if not (on_edges := lie_on(plate, edges, points)).all():
        raise ValueError(
            f"The point {format_point(points[on_edges.argmin()])} is on no edge of this "
            "support. Choose points along its edges; a column or a foundation has none."
        )
    reactions = np.zeros((len(points), 2))
    for line in lines:
        which, cells, sides, s = edges_through(plate, line.edges, points)
        force, moment = line.at(cells, sides, s)
        velocities = plate.curves.edge_derivatives(cells, sides, s[:, None])[:, 0]
        outwards = -left_of(velocities) * triangles.orientations[cells, sides, None]
        senses = facing(outwards / np.linalg.norm(outwards, axis=1, keepdims=True))
        moment *= np.where(triangles.on_boundary[cells, sides], 1, senses)
        sums = np.zeros((len(points), 3))
        np.add.at(
            sums, which, np.column_stack([force, moment, triangles.edge_shares[cells, sides]])
        )
        sums = allreduce(triangles.comm, sums)
        reactions += sums[:, :2] / np.maximum(sums[:, 2:], 0.5)  # The mean where edges meet.
    return LineReaction(*reactions.T)
