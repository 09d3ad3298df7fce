"""When an adaptive run may stop, and where it should refine until then."""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from dolfinx_kldpg.analysis.goals import Accuracy
from dolfinx_kldpg.analysis.interface import Assessment, Outcome
from dolfinx_kldpg.analysis.progress import listed
from dolfinx_kldpg.analysis.result import Result
from dolfinx_kldpg.arrays import Bools, Floats
from dolfinx_kldpg.mesh.refine.prediction import Demand
from dolfinx_kldpg.mesh.triangles import Triangles
from dolfinx_kldpg.model.goals import Goal
from dolfinx_kldpg.model.values import number
from dolfinx_kldpg.parallel.errors import format_first_point
from dolfinx_kldpg.parallel.reductions import allreduce, global_any
from dolfinx_kldpg.results.bounds.intervals import Interval
from dolfinx_kldpg.results.errors.local_errors import stiffness_weights, unresolved_cells
from dolfinx_kldpg.results.errors.vertex_errors import cautious_indicators, crowded_cells

#: A value is taken for zero if its interval holds zero and is below this share of the most that
#: the energies allow it. Both solutions are then good to about a thousandth.
_ZERO = 1e-6
#: The bound is about this many times the residual, in a thin plate and in a thick one. Steps aim
#: for that, so that the proof succeeds.
_BOUND_OVER_RESIDUAL = 1.1, 1.5
#: A figure has stalled if this many steps in a row have not lowered it by the share below. The
#: slowest corner in common use, that of a 30° rhombus, gives 13% a step.
_PATIENCE, _PROGRESS = 4, 0.05


def has_stalled(errors: list[float]) -> bool:
    """Whether the errors of successive steps have stopped falling."""
    earlier = min(errors[:-_PATIENCE], default=np.inf)
    return min(errors[-_PATIENCE:]) > (1 - _PROGRESS) * earlier


class EnergyCriterion:
    """Each case meets `rtol` in its `relative_estimate`, at small features and in stiff regions.

    Where the proof covers the plate, its `error_bound` must meet `rtol` too. Each cell is refined
    for the case that needs it most.

    Args:
        rtol: The tolerance.
        cautious: Whether to ask for that proof, or without one to allow for what η misses at
            junctions. The paper's loop does neither.
        local: Whether small features and stiff regions must meet the tolerance by themselves.
    """

    figure = "a relative estimate"

    def __init__(self, rtol: float, cautious: bool, local: bool) -> None:
        self.rtol, self._cautious, self._local = rtol, cautious, local
        #: The bounds that have missed the tolerance.
        self._missed: list[float] = []

    def assess(self, outcome: Outcome) -> Assessment:
        """Collective."""
        bent = [result for result in outcome.results if result.estimate.relative > 0]
        results = sorted(bent, key=lambda result: -result.estimate.relative) or outcome.results[:1]
        each = [self._assess(result, self._can_prove(result)) for result in results]
        if all(one.met for one in each):  # A proof is only worth its time on the last mesh.
            cases = [case for case, result in enumerate(results) if self._can_prove(result)]
            bounds = Accuracy.error_bounds([results[case].accuracy for case in cases])
            if missed := [b.absolute for b in bounds if b.guaranteed and b.relative > self.rtol]:
                self._missed.append(max(missed))
            for case in cases:
                each[case] = self._proved(results[case], each[case])
        return _of_all_cases(each, results[0].recovery.triangles)

    def _can_prove(self, result: Result) -> bool:
        return self._cautious and result.accuracy.obstacle is None

    def _proved(self, result: Result, estimated: Assessment) -> Assessment:
        """What the proof makes of a case whose estimate has met the tolerance."""
        bound, rtol = result.accuracy.error_bound, self.rtol
        if not bound.guaranteed:
            return self._assess(result, proving=False)
        if bound.relative <= rtol:
            return estimated._replace(guaranteed=True, proved=bound.relative)
        if has_stalled(self._missed):  # Then the proof is at fault, and not the solution.
            return self._assess(result, proving=False)
        assert bound.squared_indicators is not None
        allowed = rtol * min(bound.absolute / bound.relative or np.inf, result.estimate.size)
        return estimated._replace(
            error=min(bound.relative, 1.0),
            met=False,
            squared_indicators=bound.squared_indicators,
            target=allowed**2,
            unmet="the error bound",
        )

    def _assess(self, result: Result, proving: bool) -> Assessment:
        """If a proof is to follow, what η may miss only guides the refinement."""
        estimate, recovery, rtol = result.estimate, result.recovery, self.rtol
        triangles, indicators = recovery.triangles, estimate.squared_indicators
        # Where supports hold a coarse mesh at every vertex, there are errors but no moments yet.
        target = (rtol * (estimate.size or estimate.absolute)) ** 2
        errors = {"the estimate": estimate.relative}
        weights: Floats = np.ones(triangles.count)
        forced, demand = np.zeros(triangles.count, bool), Demand.of_cells(0 * weights)
        if self._local:
            forced, demand = unresolved_cells(recovery, estimate, rtol)
            weights, errors["a stiff region"] = stiffness_weights(recovery, estimate)
        if self._cautious and 0 < estimate.relative < np.inf:
            indicators = cautious_indicators(result.singular, recovery.solution, indicators)
            crowded = crowded_cells(result.singular, indicators, target)
            demand = demand.joined(Demand.of_cells(2.0 * crowded))
            if not proving:
                squared = allreduce(triangles.comm, indicators.sum())
                errors["singular points"] = float(np.sqrt(squared)) / estimate.size
                forced = forced | crowded
        indicators = weights * indicators
        if proving:
            factor = _BOUND_OVER_RESIDUAL[recovery.discretization.formulation.thick]
            least = factor**2 * recovery.solution.squared_residuals
            indicators = np.maximum(indicators, least)
        unmet = next((name for name, error in errors.items() if error > rtol), "")
        met = not (unmet or global_any(triangles.comm, forced))
        return Assessment(
            max(errors.values()), met, indicators, target, forced, demand=demand, unmet=unmet
        )


def _of_all_cases(each: list[Assessment], triangles: Triangles) -> Assessment:
    """Collective."""
    shares = np.array([case.squared_indicators / (case.target or 1) for case in each])
    largest = shares.max(axis=0)
    *totals, of_largest = allreduce(triangles.comm, np.append(shares.sum(axis=1), largest.sum()))
    forced, guaranteed = np.any([case.forced for case in each], 0), all(c.guaranteed for c in each)
    worst = max(each, key=lambda case: case.error)
    if len(each) > 1:
        # If all errors fall alike, the worst case is at its target when their envelope is at this.
        target = float(of_largest / (max(totals) or 1))
        worst = worst._replace(squared_indicators=largest, target=target)
    return worst._replace(
        met=all(case.met for case in each),
        forced=forced,
        guaranteed=guaranteed,
        proved=max(case.proved or 0.0 for case in each) if guaranteed else None,
        demand=reduce(Demand.joined, (case.demand for case in each if case.demand)),
        unmet=worst.unmet or describe_cells(triangles, forced, "at small features"),
    )


def describe_cells(triangles: Triangles, cells: Bools, kind: str) -> str:
    """Words for the cells of a mask, if there are any. Collective."""
    count = int(allreduce(triangles.comm, cells.sum()))
    spot = format_first_point(triangles.comm, triangles.corners[cells].mean(axis=1))
    return f"{count} cell{'s' * (count > 1)} {kind}, as at {spot}" if count else ""


class GoalCriterion:
    """The half-width of each goal's interval is at most `rtol` of its middle, or its `atol`."""

    figure = "a relative half-width"

    def __init__(
        self, goal: Goal | Iterable[Goal], rtol: float, atol: float | Iterable[float]
    ) -> None:
        self.single = not isinstance(goal, Iterable) or isinstance(goal, str)
        self.goals: tuple[Goal, ...] = (goal,) if self.single else tuple(goal)  # type: ignore[arg-type, assignment]
        if not self.goals or not all(isinstance(one, Goal) for one in self.goals):
            raise TypeError(
                f"goal takes a DeflectionAt, a ReactionOf, a MeanMoment or a list, not {goal!r}."
            )
        given = np.ravel(np.array(atol, dtype=object))
        if len(given) not in (1, len(self.goals)):
            raise ValueError(f"atol takes one number, or one for each goal, not {atol!r}.")
        self.rtol, self.atols = rtol, np.resize([number(a, "atol") for a in given], len(self.goals))
        if (self.atols < 0).any():
            raise ValueError(f"atol must be positive or zero, not {atol!r}.")

    def assess(self, outcome: Outcome) -> Assessment:
        """Collective. Each goal that is not met adds its indicators over its allowed half-width."""
        (result,) = outcome.results
        intervals = [result.accuracy.interval(goal) for goal in self.goals]
        indicators, ratios = np.zeros(result.recovery.triangles.count), [0.0]
        zeros, pending, names = [], [], []
        for goal, interval, atol in zip(self.goals, intervals, self.atols, strict=True):
            allowed = max(self.rtol * abs(interval.middle), atol)
            if interval.half_width > 0:
                ratios.append(interval.half_width / allowed if allowed else np.inf)
            if interval.half_width <= allowed:
                continue
            if atol == 0 and _is_zero(interval):
                zeros.append(goal)
                continue
            # An interval that holds zero does not tell yet how narrow it must become.
            indicators += interval.indicators / max(allowed, self.rtol * interval.half_width)
            pending.append(interval)
            names.append(type(goal).__name__)
        bounds = tuple(interval.bounds for interval in intervals)
        return Assessment(
            error=float(self.rtol * max(ratios)),
            met=not (pending or zeros),
            squared_indicators=indicators,
            target=float(len(pending)),
            forced=np.zeros(len(indicators), bool),
            bounds=bounds[0] if self.single else bounds,
            rounded=any(one.half_width <= 2 * one.round_off for one in pending),
            zero=zeros[0] if zeros and not pending else None,
            guaranteed=not (pending or zeros) and all(one.guaranteed for one in intervals),
            unmet=listed(names, ", "),
        )


def _is_zero(interval: Interval) -> bool:
    floor = max(_ZERO * interval.scale, 2 * interval.round_off)
    return abs(interval.middle) <= interval.half_width <= floor
