"""The two fields on cells that are curved or tapered, at the points of a rule.

With F the cell's map and P the recovered deflection, w_c = P + v∘F⁻¹, where v has the traces that P
misses of û. `mapped_moments` has the other field, and `docs/theory/bounds.md` derives both.
"""

from functools import cached_property
from typing import ClassVar

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, resized, transposed
from dolfinx_kldpg.linalg import row_dots
from dolfinx_kldpg.results.bounds.blending import Blending
from dolfinx_kldpg.results.bounds.case_forces import acting_on, of_cases
from dolfinx_kldpg.results.bounds.cell_maps import CellMaps
from dolfinx_kldpg.results.bounds.equilibrium import Equilibrium
from dolfinx_kldpg.results.bounds.mapped_loads import MappedLoads, on_true_supports
from dolfinx_kldpg.results.bounds.mapped_moments import Balance, balance, lessen, nearest
from dolfinx_kldpg.results.bounds.mismatch import Mismatch
from dolfinx_kldpg.results.bounds.pairs import (
    CellPair,
    Correction,
    NearPolynomial,
    by_component,
    norms,
    sym_curl,
    times,
)
from dolfinx_kldpg.results.bounds.part_strains import Spreading
from dolfinx_kldpg.scheme.degrees import dimension
from dolfinx_kldpg.scheme.polynomials import VERTICES, orthonormal, orthonormal_at
from dolfinx_kldpg.scheme.reference import RIGID
from dolfinx_kldpg.solver.forces.applied import Origin

#: A series is off by up to this many times its last two terms.
_TAIL = 2.0


class MappedFields:
    """The `Construction` for any cells without a corner function.

    Args:
        equilibrium: The solution.
        cells: The cells, sorted.
        tables: Those for their kind.
        mismatch: What the traces miss of settlements.
        spreading: What the end forces of edge springs add to the forces.
        like: The fields of another solution on the same cells, to share their maps with.
    """

    maps_class: ClassVar[type[CellMaps]] = CellMaps
    loads_class: ClassVar[type[MappedLoads]] = MappedLoads

    def __init__(
        self,
        equilibrium: Equilibrium,
        cells: Ints,
        tables: Blending,
        mismatch: Mismatch,
        spreading: Spreading,
        like: "MappedFields | None",
    ) -> None:
        self.equilibrium, self.cells, self.tables = equilibrium, cells, tables
        self.discretization, self.cases = equilibrium.discretization, equilibrium.cases
        self._mismatch, self._spreading = mismatch, spreading
        self.correction: Correction | None = None
        self.stress_function: Correction | None = None
        self._recent: list[CellMaps] = like._recent if like else []
        self._recent_loads: MappedLoads | None = None
        plate, forces = self.discretization.plate, equilibrium.record.forces
        mask = np.bincount(cells, minlength=plate.triangles.count) > 0
        self._loads = on_true_supports(forces.of(Origin.LOAD), plate, mask)
        self._loads += map(of_cases, equilibrium.stresses)
        self._reactions = acting_on(forces.of(Origin.TRACES, Origin.SUPPORT, Origin.MEMBER), mask)
        self._reactions += map(of_cases, (*spreading.forces, *mismatch.loads))

    @cached_property
    def size(self) -> int:
        """See `Construction`."""
        return len(self.tables.areas) * 3 * (1 + self.tables.potentials.shape[1] // self.cases)

    def on_cells(self, cells: Ints) -> CellPair:
        """See `Construction`."""
        maps, tables, loads = self._maps(cells), self.tables, self._loads_on(cells)
        reactions, fine = MappedLoads(maps, self._reactions, self.cases), tables.fine
        (e, couples, imbalance, *_), soil = self._balanced(maps, loads, reactions)
        deflection, gap, slope_tail = self._nearest_deflection(maps, e)
        lessening, more_couples = lessen(maps, couples, gap)
        e += lessening
        if self.stress_function is not None:
            rows, values = self.stress_function.on(cells)
            potentials = np.zeros((len(cells), *values.shape[1:]))
            potentials[rows] = values
            e += self._curl(maps, potentials, slice(None))
        c = self._compatible(maps, deflection, slice(None))
        if soil is not None and (modulus := self.equilibrium.modulus) is not None:
            roots = np.sqrt(modulus[cells, None] * maps.areas)[:, None]
            c, e = (
                np.concatenate([strain, (roots * w)[:, :, None]], axis=2)
                for strain, w in ((c, self._values(maps, deflection)), (e, maps.inside(soil)))
            )

        gap, nothing = e - c, np.zeros(loads.gross.shape)
        remainder, of_springs = self._spreading.on(cells)
        oscillation = loads.oscillation + reactions.oscillation
        if of_springs.any():
            oscillation += maps.distortions[0][:, None] * of_springs
        tails = self._norm_of_tails(maps, slope_tail, series_tails(tables, couples + more_couples))
        unresolved = tails + _rule_error(maps, gap) + loads.unresolved
        if maps.misfit.any():
            unresolved += maps.misfit[:, None] * norms(e[:, :, :3, fine])
        return CellPair(
            *(deflection, nothing, c[..., fine], gap[..., fine], nothing, nothing),
            *(remainder, oscillation, nothing),
            *(imbalance, loads.gross + reactions.gross, unresolved),
        )

    def deflection(self, cells: Ints) -> Floats:
        """See `Construction`."""
        maps = self._maps(cells)
        reactions = MappedLoads(maps, self._reactions, self.cases)
        balanced, _ = self._balanced(maps, self._loads_on(cells), reactions)
        return self._nearest_deflection(maps, balanced.moment)[0]

    def distance_from_recovered(self, cells: Ints, pair: CellPair) -> Floats:
        """See `Construction`."""
        fine, v = self.tables.fine, pair.deflection[..., dimension(self.tables.degree) :]
        squares = times(v, self.tables.deflections[0, :, fine]) ** 2
        return np.sqrt(row_dots(squares, self._maps(cells).areas[:, None, fine]))

    def curl(self, cells: Ints, potentials: Floats) -> Floats:
        """See `Construction`."""
        return self._curl(self._maps(cells), potentials, self.tables.fine)

    def moments(self, cells: Ints) -> tuple[Floats, Floats]:
        """See `Construction`."""
        maps, fine, initial = self._maps(cells), self.tables.fine, self._loads_on(cells).initial
        given = maps.of_moments(maps.inside(self.equilibrium.field("moment", cells), fine), fine)
        return given, given[..., :0] if initial is None else maps.of_moments(
            initial[..., fine], fine
        )

    def near_polynomial(self, cells: Ints, pair: CellPair) -> NearPolynomial:
        """See `Construction`."""
        maps, fine, P = (
            self._maps(cells),
            self.tables.fine,
            self.equilibrium.field("deflection", cells),
        )
        near = maps.of_curvatures(maps.inside(maps.polynomial_curvatures(P), fine), fine)
        return NearPolynomial(P[:, 0], norms(pair.compatible[:, :3] - near[:, 0]))

    def work_of_loads(self, cells: Ints, pair: CellPair, near: NearPolynomial) -> Floats:
        """See `Construction`. A dual problem has no couples along edges."""
        maps, tables, loads = self._maps(cells), self.tables, self._loads_on(cells)
        P, v = np.split(pair.deflection, [dimension(tables.degree)], axis=1)
        forces = maps.inside(loads.pressure[:, 0]) * maps.areas
        work = row_dots(*(a[:, tables.fine] for a in (forces, self._values(maps, pair.deflection))))
        on_rim = maps.on_rim(P) + v[:, :1] + v[:, tables.blends] @ tables.rim
        work += (loads.edge_forces[:, 0] * on_rim) @ np.tile(tables.weights, 3)
        at_vertices = P @ orthonormal(tables.degree, VERTICES)[0] + v @ tables.at_vertices
        work += row_dots(loads.vertex_forces[:, 0], at_vertices)
        initial = self.moments(cells)[1][:, 0]
        strain = pair.compatible[:, : initial.shape[1], : initial.shape[2]]
        return work - np.einsum("cai,cai->c", initial, strain)

    def load_oscillation(self, cells: Ints) -> Floats:
        """See `Construction`."""
        return self._loads_on(cells).oscillation[:, 0]

    def deflection_basis(self, cells: Ints, thirds: Ints, reference: Floats) -> Floats:
        """See `Construction`."""
        affine = self.discretization.plate.curves.to_affine(cells, reference)
        mapped = self.tables.deflections_at(reference.reshape(-1, 2), derivatives=False)[0].T
        polynomials = orthonormal_at(self.tables.degree, affine)
        return np.dstack([polynomials, mapped.reshape(*reference.shape[:2], -1)])

    def deflection_lift(self, cells: Ints) -> Floats:
        """See `Construction`."""
        lift = transposed(self._lift(self._maps(cells)))
        return np.pad(lift, [(0, 0), (dimension(self.tables.degree), 0), (0, 0)])

    def _lift(self, maps: CellMaps) -> Floats:
        """The mapped functions (n, û, functions) of each trace unknown."""
        v = self._blend(maps, rim_gradients(maps, *maps.edge_traces))
        v[:, self.discretization.dofmap.layout.vertex[0, 0], 0] = 1
        return v

    def _maps(self, cells: Ints) -> CellMaps:
        if not (self._recent and np.array_equal(self._recent[0].cells, cells)):
            self._recent[:] = [self.maps_class(self.discretization, cells, self.tables)]
        return self._recent[0]

    def _loads_on(self, cells: Ints) -> MappedLoads:
        maps = self._maps(cells)
        if self._recent_loads is None or self._recent_loads.maps is not maps:
            self._recent_loads = self.loads_class(maps, self._loads, self.cases)
        return self._recent_loads

    def _balanced(
        self, maps: CellMaps, loads: MappedLoads, reactions: MappedLoads
    ) -> tuple[Balance, Floats | None]:
        """The balance with its moment as a strain, and the polynomial that the soil follows."""
        (pressure, soil), cells = self._pressure(maps, loads, reactions), maps.cells
        balanced = balance(maps, self.equilibrium.total_moment(cells), pressure, (loads, reactions))
        moment = balanced.moment if loads.initial is None else balanced.moment - loads.initial
        return balanced._replace(moment=maps.of_moments(moment)), soil

    def _pressure(
        self, maps: CellMaps, loads: MappedLoads, reactions: MappedLoads
    ) -> tuple[Floats, Floats | None]:
        """The polynomial pressure to balance, and the polynomial that the soil follows."""
        cells, pressure, soil = maps.cells, loads.pressure + reactions.pressure, None
        if (modulus := self.equilibrium.modulus) is not None:
            # The soil may follow P, but for the force and the moments that it has on the cell.
            P = self.equilibrium.field("deflection", cells)
            lag = resized(self.equilibrium.field("u", cells), P.shape[2]) - P
            linear = resized(maps.fit(maps.work(lag, RIGID)), P.shape[2])
            pressure += modulus[cells, None, None] * (lag - linear)
            soil = P + linear
        return pressure, soil

    def _nearest_deflection(self, maps: CellMaps, e: Floats) -> tuple[Floats, Floats, Floats]:
        """The C¹ deflection, e − c on the coarse rule without its bubbles, and its series' tail."""
        cells, tables, coarse = maps.cells, self.tables, self.tables.coarse
        P = self.equilibrium.field("deflection", cells)
        v, slope_tail = self._lacking(maps, P)
        # Bubbles of the two fields are orthogonal, so each kind has its own least squares.
        gap = e[..., coarse] - self._compatible(maps, np.dstack([P, v]), coarse)
        bubbles = maps.curvatures(tables.deflections[:, tables.bubbles, coarse], coarse)
        v[..., tables.bubbles] = nearest(maps.of_curvatures(bubbles, coarse), gap)
        deflection = np.dstack([P, v])
        if self.correction is not None:
            rows, change = self.correction.on(cells)
            if len(rows):
                deflection[rows] += change @ transposed(self.deflection_lift(cells)[rows])
        return deflection, gap, slope_tail

    def _compatible(self, maps: CellMaps, deflection: Floats, points: slice) -> Floats:
        P, v = np.split(deflection, [dimension(self.tables.degree)], axis=2)
        curvatures = maps.curvatures(maps.mapped(v, self.tables.deflections[..., points]), points)
        curvatures += maps.inside(maps.polynomial_curvatures(P), points)
        return maps.of_curvatures(curvatures, points)

    def _curl(self, maps: CellMaps, potentials: Floats, points: slice) -> Floats:
        basis = orthonormal(self.tables.degree, self.tables.points[points])[0]
        jets = maps.mapped(by_component(potentials), self.equilibrium.tables.potentials @ basis)
        return maps.of_moments(sym_curl(*maps.gradients(jets, points)), points)

    def _values(self, maps: CellMaps, deflection: Floats) -> Floats:
        P, v = np.split(deflection, [dimension(self.tables.degree)], axis=-1)
        return maps.inside(P) + times(v, self.tables.deflections[0])

    def _lacking(self, maps: CellMaps, P: Floats) -> tuple[Floats, Floats]:
        """The coefficients of v, and the tail of the series of its gradient along the edges."""
        _, level, missed = self._missed_by(maps, P, self.equilibrium.traces(maps.cells))
        v = self._blend(maps, missed)
        v[..., 0] = level
        return v, series_tails(self.tables, missed)

    def _missed_by(
        self, maps: CellMaps, P: Floats, traces: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """û less its value at vertex 0, and what P misses of that value and of its gradients."""
        tables, layout = self.tables, self.discretization.dofmap.layout
        traces = traces[..., : layout.num_deflection]
        first = traces[..., layout.vertex[0, 0]].copy()
        traces[..., layout.vertex[:, 0]] -= first[..., None]  # So a constant has no slope at all.
        settled = self._mismatch.on_edges(maps.cells, tables.s)
        rates, slopes = (
            traces @ table + more for table, more in zip(maps.edge_traces, settled, strict=True)
        )
        gradients = rim_gradients(maps, rates, slopes) - maps.on_rim(maps.derivatives(P))
        return traces, first - P @ orthonormal(tables.degree, VERTICES[:1])[0, :, 0], gradients

    def _blend(self, maps: CellMaps, gradients: Floats) -> Floats:
        """The functions (n, k, functions) that have gradients (n, k, 2, 3 n) on the rim."""
        tables = self.tables
        along = (gradients * maps.tangents[:, None]).sum(axis=2)
        across = (gradients * (maps.tangents @ tables.rim_across)[:, None]).sum(axis=2)
        v = np.dstack([np.zeros((*along.shape[:2], 1)), along, across - along @ tables.rim_across])
        return resized(v, tables.deflections.shape[1])

    def _norm_of_tails(self, maps: CellMaps, slopes: Floats, couples: Floats) -> Floats:
        """The energy norm of the strain by which the series along the edges may be off."""
        triangles, cells = self.discretization.triangles, maps.cells
        rigidities = self.discretization.rigidities[cells, None]
        # A term of degree n decays into the cell within the width of an edge over n.
        sizes = np.sqrt(rigidities) * slopes + couples / np.sqrt(rigidities)
        return _TAIL * np.sqrt(len(self.tables.s) * triangles.aspect_ratios[cells, None]) * sizes


def rim_gradients(maps: CellMaps, rates: Floats, slopes: Floats) -> Floats:
    """Gradients (n, k, 2, 3 n) from dv/ds and the slopes to the right, each (n, k, 3 n)."""
    speeds = np.linalg.norm(maps.tangents, axis=1, keepdims=True)
    right = maps.normals * maps.orientations[:, None] / speeds
    return (
        rates[:, :, None] * (maps.tangents / speeds**2)[:, None]
        + slopes[:, :, None] * right[:, None]
    )


def series_tails(tables: Blending, samples: Floats) -> Floats:
    """The size (n, cases) of the last two terms of the series of samples (n, cases, 2, 3 n)."""
    by_edge = samples.reshape(*samples.shape[:2], -1, len(tables.s))
    return norms(times(by_edge, tables.to_series[:, -2:]))


def _rule_error(maps: CellMaps, gap: Floats) -> Floats:
    """How far the two rules differ on a strain: in its norm, and against polynomial strains."""
    tables, areas = maps.tables, maps.discretization.triangles.areas[maps.cells]
    tests = (
        maps.basis[:, : dimension(tables.degree - 2)]
        * np.sqrt(maps.areas / (2 * areas[:, None]))[:, None]
    )
    coarse, fine = (
        gap[..., rule] @ transposed(tests[:, None, :, rule])
        for rule in (tables.coarse, tables.fine)
    )
    return norms(fine - coarse) + np.abs(
        norms(gap[..., tables.fine]) - norms(gap[..., tables.coarse])
    )
