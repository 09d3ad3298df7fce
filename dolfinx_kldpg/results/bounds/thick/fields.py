"""The two fields of a thick plate, on cells of any shape and thickness.

The compatible one is the recovered deflection with γ_h, plus mapped functions for what those miss
of the traces. The other is a thin plate's moment in equilibrium with its own shear, plus `layers`
for what that misses of the twisting moments. `docs/theory/thick_plates.md` derives both.
"""

from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, transposed
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.results.bounds.cell_maps import CellMaps
from dolfinx_kldpg.results.bounds.mapped_fields import MappedFields, rim_gradients, series_tails
from dolfinx_kldpg.results.bounds.mapped_moments import balance
from dolfinx_kldpg.results.bounds.pairs import CellPair, NearPolynomial, norms, times
from dolfinx_kldpg.results.bounds.thick.loads import ShearLoads
from dolfinx_kldpg.results.bounds.thick.maps import ShearMaps
from dolfinx_kldpg.results.bounds.thick.tables import ShearBlending
from dolfinx_kldpg.scheme.degrees import dimension
from dolfinx_kldpg.scheme.polynomials import edge_legendre
from dolfinx_kldpg.scheme.reference import TENSOR
from dolfinx_kldpg.solver.mindlin.traces import ShearTraces


class ShearFields(MappedFields):
    """The `Construction` of a thick plate. Its strains are those of `ShearMaps`, and the soil's."""

    tables: ShearBlending
    maps_class: ClassVar = ShearMaps
    loads_class: ClassVar = ShearLoads
    _maps: Callable[[Ints], ShearMaps]  # type: ignore[assignment]
    _loads_on: Callable[[Ints], ShearLoads]  # type: ignore[assignment]

    @cached_property
    def size(self) -> int:
        """See `Construction`. Only cells that are not plain have their own bubbles."""
        return 3 * len(self.tables.areas) if len(self.tables.rules) == 1 else super().size

    def on_cells(self, cells: Ints) -> CellPair:
        """See `Construction`."""
        maps, tables, loads = self._maps(cells), self.tables, self._loads_on(cells)
        reactions = ShearLoads(maps, self._reactions, self.cases)
        pressure, soil = self._pressure(maps, loads, reactions)
        smooth, twists, imbalance, couples = self._equilibrated(maps, pressure, loads, reactions)
        twists, jumps = _joined(tables, twists)
        v, slope_tail = self._lacking_pair(maps)

        gaps: list[Floats] = []
        for rule, (_, points) in enumerate(tables.rules):
            near = tables.on_rule(self._polynomial(maps, points), rule)
            e = maps.of_layers(twists, rule) + tables.on_rule(smooth[..., points], rule)
            c: Floats = near + maps.of_pairs(v, rule)
            stresses = maps.of_bubble_stresses(rule)
            if rule == 0:
                # Bubbles of the two fields are orthogonal, so each kind has its own least squares.
                first, bubbles = e - c, maps.of_bubbles()
                amounts, v[..., tables.bubbles] = -stresses.nearest(first), bubbles.nearest(first)
                corrected = self._correct(maps, v)
                c = (
                    near + maps.of_pairs(v, 0)
                    if corrected
                    else c + bubbles.sums(v[..., tables.bubbles])
                )
                deflection = np.dstack([self.equilibrium.field("deflection", cells), v])
            gap: Floats = e - c + stresses.sums(amounts)
            singular, lacking = self._corner_functions(maps, rule)
            c += singular
            if soil is not None and (modulus := self.equilibrium.modulus) is not None:
                roots = np.sqrt(modulus[cells, None] * maps.areas)[:, None, points]
                w = self._values(maps, deflection)[..., points] + lacking
                c, gap = (
                    np.concatenate([strain, tables.on_rule(roots * values, rule)[:, :, None]], 2)
                    for strain, values in ((c, w), (gap, maps.inside(soil, points) - w))
                )
            gaps.append(norms(gap))

        unresolved = loads.unresolved + reactions.unresolved + np.abs(gaps[-1] - gaps[0])
        unresolved += self._norm_of_tails(maps, slope_tail, series_tails(tables, couples))
        unresolved += self._of_twist_tails(maps, twists, jumps)
        if maps.misfit.any():
            unresolved += maps.misfit[:, None] * norms(c[:, :, :5] + gap[:, :, :5])
        nothing = np.zeros(loads.gross.shape)
        remainder = np.zeros((*nothing.shape, dimension(tables.degree)))
        return CellPair(
            *(deflection, nothing, c, gap, nothing, nothing),
            *(remainder, loads.oscillation + reactions.oscillation, nothing),
            *(imbalance, loads.gross + reactions.gross, unresolved),
        )

    def deflection(self, cells: Ints) -> Floats:
        """See `Construction`."""
        return self.on_cells(cells).deflection

    def moments(self, cells: Ints) -> tuple[Floats, Floats]:
        """See `Construction`. The first has the shear forces of γ_h too."""
        maps = self._maps(cells)
        tables, fine, last = self.tables, self.tables.fine, len(self.tables.rules) - 1
        bending = maps.of_moments(maps.inside(self._regular("moment", cells), fine), fine)
        shear = maps.of_shear_strains(
            maps.inside(self.equilibrium.field("strain", cells), fine), fine
        )
        given = tables.on_rule(np.concatenate([bending, shear], axis=2), last)
        given += self._corner_functions(maps, last)[0]
        if (initial := self._loads_on(cells).initial) is None:
            return given, given[..., :0]
        return given, tables.on_rule(maps.of_moments(initial[..., fine], fine), last)

    def near_polynomial(self, cells: Ints, pair: CellPair) -> NearPolynomial:
        """See `Construction`."""
        tables, P = self.tables, self.equilibrium.field("deflection", cells)
        near = tables.on_rule(
            self._polynomial(self._maps(cells), tables.fine), len(tables.rules) - 1
        )
        return NearPolynomial(P[:, 0], norms(pair.compatible[:, :5] - near[:, 0]))

    def _regular(self, name: str, cells: Ints) -> Floats:
        """One of the solution's fields, less the projections of the corner functions."""
        field, (rows, fragments, amplitudes) = (
            self.equilibrium.field(name, cells),
            self.equilibrium.fragments_on(cells),
        )
        if len(rows):
            units = getattr(self.discretization.corner_projections.fields, name)[fragments]
            np.subtract.at(field, rows, np.einsum("fr,f...->fr...", amplitudes, units))
        return field

    def _corner_functions(
        self, maps: ShearMaps, rule: int
    ) -> tuple[Floats | float, Floats | float]:
        """Their strain on a rule, and what the recovered deflection lacks of them at its points."""
        rows, fragments, amplitudes = self.equilibrium.fragments_on(maps.cells)
        if not len(rows):
            return 0.0, 0.0
        points, shape = self.tables.rules[rule][1], (len(maps.cells), self.cases)
        exact = self.discretization.enrichment.evaluate(fragments, maps.affine[rows, points])
        units = np.dstack([exact.moment[..., [0, 1, 0], [0, 1, 1]], exact.deflection])
        sums = np.zeros((*shape, *units.shape[:0:-1]))
        np.add.at(sums, rows, amplitudes[..., None, None] * transposed(units)[:, None])
        known = self.equilibrium.field("deflection", maps.cells) - self._regular(
            "deflection", maps.cells
        )
        strain = np.pad(maps.of_moments(sums[:, :, :3], points), [(0, 0), (0, 0), (0, 2), (0, 0)])
        return self.tables.on_rule(strain, rule), sums[:, :, 3] - maps.inside(known, points)

    def _polynomial(self, maps: ShearMaps, points: slice) -> Floats:
        """The strain of the recovered deflection with γ_h."""
        P, strain = (
            self._regular("deflection", maps.cells),
            self.equilibrium.field("strain", maps.cells),
        )
        rates, curvatures = maps.derivatives(strain), maps.polynomial_curvatures(P)
        of_strain = rates[:, :, 0, 0], rates[:, :, 1, 1], rates[:, :, 0, 1] + rates[:, :, 1, 0]
        curvatures[..., : strain.shape[3]] -= np.stack(of_strain, axis=2)
        bending = maps.of_curvatures(maps.inside(curvatures, points), points)
        return np.concatenate(
            [bending, maps.of_shear_strains(maps.inside(strain, points), points)], axis=2
        )

    def _equilibrated(
        self, maps: ShearMaps, pressure: Floats, loads: ShearLoads, reactions: ShearLoads
    ) -> tuple[Floats, ...]:
        """A thin plate's strain in equilibrium, and the pulled-back div φ that it lacks on the rim.

        Then come the imbalance and the couples of its `Balance`.
        """
        cells, tables, rim = maps.cells, self.tables, self.tables.on_rim
        given = self.equilibrium.total_moment(cells)
        given[..., : dimension(self.discretization.scheme.degree)] += self._regular(
            "moment", cells
        ) - self.equilibrium.field("moment", cells)
        moment, couples, imbalance, shear, flux = balance(maps, given, pressure, (loads, reactions))
        rates = couples.reshape(len(cells), -1, couples.shape[3]) * maps.orientations[:, None]
        second = maps.curvatures(maps.mapped(rates, tables.deflections[:, tables.blends]))
        x, y = second[:, ::2], second[:, 1::2]
        shear = maps.inside(shear) - maps.arms[:, None] * maps.inside(flux)
        shear += np.stack([-x[:, :, 2] / 2 - y[:, :, 1], x[:, :, 0] + y[:, :, 2] / 2], axis=2) / 2
        tractions = (moment[..., rim][:, :, TENSOR] * maps.normals[:, None, None]).sum(axis=3)
        tractions += loads.edge_couples + reactions.edge_couples
        twists = loads.twists + reactions.twists
        twists -= (tractions * maps.tangents[:, None]).sum(axis=2) / (maps.tangents**2).sum(axis=1)[
            :, None
        ]
        twists *= 2 * (maps.orientations * maps.determinants[:, rim])[:, None]
        if loads.initial is not None:
            moment -= loads.initial
        return (
            np.concatenate([maps.of_moments(moment), maps.of_shears(shear)], axis=2),
            twists,
            imbalance,
            couples,
        )

    def _correct(self, maps: ShearMaps, v: Floats) -> bool:
        """Add the `correction` to some mapped functions, and tell whether there is any."""
        if self.correction is None:
            return False
        rows, change = self.correction.on(maps.cells)
        if len(rows):
            v[rows] += change @ self._lift(maps)[rows]
        return len(rows) > 0

    def _lacking_pair(self, maps: ShearMaps) -> tuple[Floats, Floats]:
        """The mapped functions for what the polynomials miss, and the tail of their series."""
        cells, P = maps.cells, self._regular("deflection", maps.cells)
        traces, level, gradients = self._missed_by(maps, P, self.equilibrium.regular_traces(cells))
        on_rim = maps.on_rim(self.equilibrium.field("strain", cells))
        rotations = gradients + on_rim
        strains = traces @ self._edge_strains(cells) - (on_rim * maps.tangents[:, None]).sum(axis=2)
        v = self._with_traces(maps, rotations, strains)
        v[..., 0] = level
        return v, series_tails(self.tables, rotations)

    def _lift(self, maps: CellMaps) -> Floats:
        v = self._with_traces(
            maps, rim_gradients(maps, *maps.edge_traces), self._edge_strains(maps.cells)
        )
        v[:, self.discretization.dofmap.layout.vertex[0, 0], 0] = 1
        return v

    def _edge_strains(self, cells: Ints) -> Floats:
        """γ·dx/ds of each function of û on the rim, (n, û, 3 n)."""
        series = ShearTraces(self.discretization.formulation).strains(cells)
        values = times(np.moveaxis(series, 3, 1), edge_legendre(series.shape[2], self.tables.s))
        return values.reshape(*values.shape[:2], -1)

    def _with_traces(self, maps: CellMaps, rotations: Floats, strains: Floats) -> Floats:
        """The functions that have θ (n, k, 2, 3 n) and γ·dx/ds (n, k, 3 n) on the rim."""
        tables = self.tables
        pulled = maps.mapped(strains, tables.strains[:, tables.strain_blends, tables.on_rim])
        v = self._blend(maps, rotations + np.stack(maps.gradients(pulled, tables.on_rim), axis=2))
        v[..., tables.strain_blends] = strains
        return v

    def _of_twist_tails(self, maps: ShearMaps, twists: Floats, jumps: Floats) -> Floats:
        """The energy norm by which the layers may be off, given the `jumps` that were closed."""
        areas = np.abs(maps.determinants).min(axis=1, keepdims=True)
        sizes = (series_tails(self.tables, twists) + jumps) / areas
        return sizes * np.sqrt(
            (len(self.tables.s) + maps.exponents[:, None]) * maps.shear_compliances
        )


def _joined(tables: ShearBlending, twists: Floats) -> tuple[Floats, Floats]:
    """Samples (n, cases, 3 n) made continuous round the rim, and the size of their jumps.

    A jump is a force at a vertex. Only round-off and the series along curves leave any.
    """
    by_edge = twists.reshape(*twists.shape[:2], 3, -1)
    ends = by_edge @ tables.to_ends
    jumps = (np.tensordot(ends, np.eye(3)[EDGE_ENDS], 2) / 2)[..., EDGE_ENDS] - ends
    return (by_edge + jumps @ np.array([1 - tables.s, tables.s])).reshape(twists.shape), norms(
        jumps
    )
