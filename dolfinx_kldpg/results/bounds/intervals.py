"""The bound on the energy error, and the interval of a goal, from the reconstructed fields."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats
from dolfinx_kldpg.linalg import row_dots
from dolfinx_kldpg.parallel.reductions import allreduce, global_max
from dolfinx_kldpg.results.bounds.case_forces import stacked
from dolfinx_kldpg.results.bounds.equilibrium import Equilibrium, varying_initial_moments
from dolfinx_kldpg.results.bounds.pairs import CellPair, norms
from dolfinx_kldpg.results.bounds.part_strains import PartPair
from dolfinx_kldpg.results.bounds.pushing_soil import PushingSoil
from dolfinx_kldpg.results.bounds.reconstruction import UNSETTLED, Reconstruction
from dolfinx_kldpg.scheme.reference import RIGID
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.record import Record

#: The cells are in equilibrium if their net forces are below this share of the gross ones. A
#: direct solve leaves 1e-15, and the traces of corner functions up to 1e-10.
_BALANCED = 1e-8
#: In the energy error, forces that quadrature may have missed count this many times.
_QUADRATURE_FACTOR = 2.0
#: No dual solution tells how much those forces strain the plate. So the bound on the energy error
#: is an estimate if more than this share of it stands for them.
_QUADRATURE_SHARE = 0.01
#: The fields are resolved if the allowance for their rules and series is below this share of their
#: distance, or is below the next share of the fields themselves, and so round-off.
_RESOLVED, _NOISE = 0.1, 1e-10
#: The round-off of a sum over the cells, over the sum of the sizes of its terms, with a margin.
ROUND_OFF = 1e-13
#: Cells times cases in one proof. Each takes about a kilobyte while that lasts.
AT_ONCE = 2**18
#: A stress function pays if e is further from M_h than c on the curved cells, by this share of the
#: fields' squared distance. It is 0.9 on a clamped ellipse, and under 0.1 on rings and discs.
_LOOSE = 0.4


@dataclass(frozen=True)
class Bounds:
    """An interval for the exact value of a goal. It is the same on every rank.

    Attributes:
        lower: Its lower end.
        upper: Its upper end.
        guaranteed: Whether it is proved to hold the value, up to round-off and the quadrature of
            the data. Otherwise it is an estimate.
    """

    lower: float
    upper: float
    guaranteed: bool


class ErrorBound(NamedTuple):
    """A bound on the error of M_h in the energy norm.

    Attributes:
        absolute: The bound.
        relative: It over the smaller of the norms of M_h and of the exact moment.
        guaranteed: Whether the solution and its data passed the checks of the theorem.
        squared_indicators: Each owned cell's share of the square of the bound, if it was computed.
        flaw: Why the fields are not what the theorem needs, if they tell.
    """

    absolute: float
    relative: float
    guaranteed: bool
    squared_indicators: Floats | None = None
    flaw: str | None = None


class Interval(NamedTuple):
    """The bounds of a goal, and where their width comes from.

    Attributes:
        middle: The best value.
        half_width: Its distance from both bounds.
        guaranteed: As for `Bounds`.
        indicators: Each owned cell's share of the half-width, but for `round_off`. Like an η(T)²,
            it is a product of two errors.
        round_off: The part of the half-width that no refinement removes.
        scale: The product of the energy norms of the solution and of the dual solution.
    """

    middle: float
    half_width: float
    guaranteed: bool
    indicators: Floats
    round_off: float
    scale: float

    @property
    def bounds(self) -> Bounds:
        """What the user sees of it."""
        middle, half_width = float(self.middle), float(self.half_width)
        return Bounds(middle - half_width, middle + half_width, bool(self.guaranteed))


class _Checks(NamedTuple):
    """Sums over cells that tell whether the two fields of each case are what the theorem needs.

    Attributes:
        imbalance: The sizes of the cells' net forces.
        gross: Those of their terms.
        squared_unresolved: The square of the allowance for rules and series.
        squared_distance: That of the distance of the fields.
        squared_size: The energy of the compatible field.
    """

    imbalance: Floats
    gross: Floats
    squared_unresolved: Floats
    squared_distance: Floats
    squared_size: Floats

    @staticmethod
    def of(pair: CellPair, distances: Floats) -> Floats:
        """The sums over some cells."""
        squares = (x**2 for x in (pair.unresolved, distances, norms(pair.compatible)))
        return np.sum([np.abs(pair.imbalance).sum(axis=-1), pair.gross, *squares], axis=1)

    @property
    def passed(self) -> Bools:
        """Whether the cells are in equilibrium, and the fields resolved."""
        allowed = _RESOLVED**2 * self.squared_distance + _NOISE**2 * self.squared_size
        return (self.imbalance <= _BALANCED * self.gross) & (self.squared_unresolved <= allowed)


def bound_errors(
    discretization: Discretization, records: Sequence[Record], least_sizes: Floats
) -> list[ErrorBound]:
    """The bound of Prager and Synge for some cases of one solve. Collective.

    The exact moment lies on the hypercircle round M*, the mean of the two fields. So its distance
    from M_h is at most the radius of that, plus the offset of M_h from M*.

    Args:
        discretization: The plate.
        records: The cases.
        least_sizes: The least norm that the bound of each is relative to.
    """
    if discretization.structure.unilateral_supports():  # Then a solve has a single case.
        soil = PushingSoil(discretization, *records)
        if not soil.found:
            return [ErrorBound(np.inf, np.inf, False, flaw=UNSETTLED)]
        return _bound_errors(Equilibrium(discretization, soil.record), least_sizes, soil)
    cells = global_max(discretization.triangles.comm, discretization.triangles.count)
    step, bounds = max(int(AT_ONCE / cells), 1), dict[int, ErrorBound]()
    groups = defaultdict(list)  # A curvature that varies gives cells the other construction.
    for case, record in enumerate(records):
        groups[frozenset(map(id, varying_initial_moments(record.forces)))].append(case)
    batches = (some[i : i + step] for some in groups.values() for i in range(0, len(some), step))
    for cases in batches:
        equilibrium = Equilibrium(discretization, stacked([records[case] for case in cases]))
        bounds.update(zip(cases, _bound_errors(equilibrium, least_sizes[cases]), strict=True))
    return [bounds[case] for case in range(len(records))]


def _bound_errors(
    equilibrium: Equilibrium, least_sizes: Floats, soil: PushingSoil | None = None
) -> list[ErrorBound]:
    fields, loading = Reconstruction(equilibrium), equilibrium.record.loading
    comm = fields.triangles.comm
    squares, checks, excess = _measure(fields, soil)
    if (loose := excess > _LOOSE * checks.squared_distance).any():
        fields.add_stress_function(loose)
        squares, checks, _ = _measure(fields, soil)
    radii, offsets = squares[:2]
    radius, offset, centre, size = np.sqrt(allreduce(comm, squares.sum(axis=1)))
    missed, force = allreduce(
        comm, np.sum([loading.quadrature_error, loading.gross_forces], axis=2)
    )
    of_quadrature = _QUADRATURE_FACTOR * _ratio(missed, force, 0) * size
    bound = radius + offset + of_quadrature + fields.solution.round_off
    relative = _ratio(bound, np.maximum(np.minimum(size, centre - radius), least_sizes), np.inf)
    sound = checks.passed & (of_quadrature <= _QUADRATURE_SHARE * bound)
    indicators = (radius + offset) * (_ratio(radii, radius, 0) + _ratio(offsets, offset, 0))
    flaws = map(fields.flaw_in, range(equilibrium.cases))
    return [
        ErrorBound(float(bound[i]), float(relative[i]), bool(sound[i] and not flaw), row, flaw)
        for i, (row, flaw) in enumerate(zip(indicators.T.copy(), flaws, strict=True))
    ]


def _measure(fields: Reconstruction, soil: PushingSoil | None) -> tuple[Floats, _Checks, Floats]:
    """Go through all cells. Collective.

    Returns:
        The squares (4, cells, cases) of the radius, the offset, and the norms of M* and of M_h. The
        checks. And ‖e − M_h‖² − ‖c − M_h‖² on the curved cells of a thin plate.
    """
    cases, thin = fields.equilibrium.cases, not fields.discretization.formulation.thick
    checks, excess = np.zeros((len(_Checks._fields), cases)), np.zeros(cases)
    squares = np.empty((4, fields.triangles.count, cases))
    radii, offsets, centres, sizes = squares
    for kind, cells in fields.chunks():
        pair = fields.constructions[kind].on_cells(cells)
        given, initial = fields.constructions[kind].moments(cells)
        distances = fields.distances(pair)
        radii[cells], sizes[cells] = distances / 2, norms(given)
        checks += _Checks.of(pair, distances)
        if soil is not None:
            lags = fields.constructions[kind].distance_from_recovered(cells, pair)[:, 0]
            radii[cells] = np.sqrt(radii[cells] ** 2 + soil.squared_radii(cells, lags)[:, None])
        twice = pair.compatible[:, :, : given.shape[2]] * 2  # Twice M*, and then twice its offset.
        twice += pair.gap[:, :, : given.shape[2]]
        twice[:, :, : initial.shape[2], : initial.shape[3]] += 2 * initial
        centres[cells] = np.maximum(norms(twice) - pair.oscillation - pair.unresolved, 0) / 2
        twice[..., : given.shape[3]] -= 2 * given
        offsets[cells] = fields.with_remainder(pair, twice, pair.gap_rest) / 2
        if (curved := fields.discretization.plate.curves.is_curved(cells) & thin).any():
            excess += np.einsum("crai,crai->r", pair.gap[curved, :, :3], twice[curved])
    squares **= 2
    radii += fields.squared_part_distances() / 4
    sums = allreduce(fields.triangles.comm, [*checks, excess])
    return squares, _Checks(*sums[:-1]), sums[-1]


def _ratio(values: Floats, sizes: Floats, default: float) -> Floats:
    return np.divide(values, sizes, out=np.full(values.shape, float(default)), where=sizes > 0)


def bound_goal(
    primal: Reconstruction, dual: Reconstruction, reaction: float, quadrature_error: Floats
) -> Interval:
    """The interval of a goal. Collective.

    Args:
        primal: The reconstruction of the solution.
        dual: That of the dual problem, whose loads are the goal.
        reaction: The work of the discrete reactions on the dual problem's settlements, or what an
            initial curvature adds to a mean moment.
        quadrature_error: That of the `Loading`.
    """
    triangles, shares = primal.triangles, primal.shares
    parts, dual_parts = (PartPair(*(a[:, 0] for a in one.of_parts)) for one in (primal, dual))
    products = parts.gap * (dual_parts.compatible + dual_parts.gap / 2)
    middle, round_off = (shares @ products).sum(), ROUND_OFF * (shares @ np.abs(products)).sum()
    distances, dual_distances, local = np.empty((3, triangles.count))
    checks = np.zeros((2, len(_Checks._fields)))
    for kind, cells in primal.chunks():
        fields, dual_fields = primal.constructions[kind], dual.constructions[kind]
        one, other = fields.on_cells(cells).single(), dual_fields.on_cells(cells).single()
        distances[cells], dual_distances[cells] = primal.distances(one), dual.distances(other)
        near, dual_near = (
            fields.near_polynomial(cells, one),
            dual_fields.near_polynomial(cells, other),
        )
        terms = (
            dual_fields.work_of_loads(cells, one, near),
            np.einsum("cai,cai->c", one.gap, other.compatible + other.gap / 2),
            row_dots(one.remainder[:, RIGID:], dual_near.series[:, RIGID:]),
        )
        # What the projections leave of each term of the middle, by Cauchy and Schwarz.
        local[cells] = (
            dual_fields.load_oscillation(cells) * near.distance
            + one.oscillation * dual_near.distance
            + quadrature_error[cells] * peak_deflections(dual.solution.fields.deflection[0, cells])
            + one.gap_rest * (other.compatible_rest + other.gap_rest / 2)
            + one.oscillation * dual_distances[cells] / 2
            + np.hypot(norms(one.gap), one.gap_rest) * other.oscillation / 2
            + one.unresolved * norms(other.compatible)
            + other.unresolved * norms(one.compatible)
        )
        middle += np.sum(terms)
        round_off += ROUND_OFF * np.abs(terms).sum()
        round_off += np.abs(one.imbalance * dual_near.series[:, :RIGID]).sum()
        checks += _Checks.of(one, distances[cells]), _Checks.of(other, dual_distances[cells])
    local += shares @ (parts.rest * dual_parts.rest) / 2
    distances = np.sqrt(distances**2 + primal.squared_part_distances()[:, 0])
    dual_distances = np.sqrt(dual_distances**2 + dual.squared_part_distances()[:, 0])
    checks[:, -1] += [(shares @ some.compatible**2).sum() for some in (parts, dual_parts)]
    both = [_Checks(*sums) for sums in allreduce(triangles.comm, checks)]
    sums = [middle, round_off, *np.sum([distances**2, dual_distances**2, local], axis=1)]
    middle, round_off, *squares, of_projections = allreduce(triangles.comm, sums)
    distance, dual_distance = np.sqrt(squares)
    size, dual_size = np.sqrt([sums.squared_size for sums in both])
    round_off += ROUND_OFF * (abs(reaction) + size * dual_size)
    round_off += dual_size * primal.solution.round_off[0] + size * dual.solution.round_off[0]
    half_width = distance * dual_distance / 2 + of_projections + round_off
    # The dual of a reaction that statics decides has no forces to check, only round-off.
    moves_rigidly = dual_size <= dual.solution.round_off[0]
    sound = both[0].passed and (moves_rigidly or both[1].passed) and not (primal.flaw or dual.flaw)
    # A thick plate's fields have the corner functions only at the points of a rule.
    sound &= not (
        primal.discretization.formulation.thick and primal.discretization.enrichment.functions
    )
    indicators = local + product_shares(distances, distance, dual_distances, dual_distance) / 2
    figures = float(middle + reaction), float(half_width), bool(sound), indicators
    return Interval(*figures, float(round_off), float(size * dual_size))


def peak_deflections(series: Floats) -> Floats:
    """About the largest size on each cell of an orthonormal series (cells, k).

    A linear function departs from its mean by at most √8 times its standard deviation.
    """
    return np.sqrt(2) * (np.abs(series[:, 0]) + np.sqrt(8) * np.linalg.norm(series[:, 1:], axis=1))


def product_shares(first: Floats, norm: float, second: Floats, second_norm: float) -> Floats:
    """Each cell's share of the product of two norms, given their values on the cells."""
    if not norm * second_norm > 0:
        return np.zeros_like(first)
    return (first**2 * second_norm / norm + second**2 * norm / second_norm) / 2
