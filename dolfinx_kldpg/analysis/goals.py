"""The accuracy of one solve: its error bound, and its goals by dual solves on its factors."""

import warnings
import weakref
from collections.abc import Callable, Sequence
from functools import cached_property

from mpi4py import MPI

import numpy as np

from dolfinx_kldpg.analysis.duals import Dual, dual_of, solve_dual
from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.linalg import row_dots
from dolfinx_kldpg.model.goals import Goal
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.parallel.resources import Rationed, one_blas_thread
from dolfinx_kldpg.results.bounds.assumptions import uncovered
from dolfinx_kldpg.results.bounds.equilibrium import Equilibrium
from dolfinx_kldpg.results.bounds.intervals import (
    ROUND_OFF,
    ErrorBound,
    Interval,
    bound_errors,
    bound_goal,
    peak_deflections,
    product_shares,
)
from dolfinx_kldpg.results.bounds.reconstruction import Reconstruction
from dolfinx_kldpg.results.errors.estimate import Estimate, estimate_error
from dolfinx_kldpg.results.fields.recovery import Recovery
from dolfinx_kldpg.results.singular.catalogue import SingularPoints
from dolfinx_kldpg.scheme.reference import RIGID
from dolfinx_kldpg.solver.solution import DiscreteSolution
from dolfinx_kldpg.solver.system.operator import FactorizedOperator

#: Where nothing is proved, this many times η stands for the error, of which η is 0.9 times or more.
_SAFETY = 1.5
#: The safety factor for the share of a corner force, a point value. Its error was up to 5 products.
_POINTWISE_SAFETY = 6.0


class Factors:
    """The factors of a solve, for its dual problems. It keeps alive only those that it makes anew.

    Args:
        first: Those that solved it.
        factorize: Makes them again.
    """

    def __init__(
        self,
        first: Rationed[FactorizedOperator],
        factorize: Callable[[], Rationed[FactorizedOperator]],
    ) -> None:
        self._first, self._factorize = weakref.ref(first), factorize
        self._remade: Rationed[FactorizedOperator] | None = None

    def get(self, comm: MPI.Comm) -> FactorizedOperator:
        """The operator. Collective."""
        factors = self._remade or self._first()
        # Garbage is not collected at the same time on all ranks, so they must agree on it.
        if not comm.allreduce(factors is not None, op=MPI.LAND) or factors is None:
            factors = self._remade = self._factorize()
        return factors.get()


class Accuracy:
    """What is known of the error of a solution. All of it is collective, and done on first use.

    Args:
        recovery: The solution.
        estimate: Its η.
        singular: Its singular points.
        factors: Those that solved it, or `None` for the shape of a mode, which has no bounds.
        modified: Whether the equations have a term of the user's.
    """

    def __init__(
        self,
        recovery: Recovery,
        estimate: Estimate,
        singular: SingularPoints,
        factors: Factors | None,
        modified: bool,
    ) -> None:
        self.recovery, self.estimate, self.loading = recovery, estimate, recovery.record.loading
        self.discretization, self.comm = recovery.discretization, recovery.triangles.comm
        self._singular, self._factors, self._modified = singular, factors, modified
        self._intervals: dict[int, tuple[Goal, Interval]] = {}
        self._error_bound: ErrorBound | None = None

    @cached_property
    def obstacle(self) -> str | None:
        """What keeps the theorem from this plate, or `None`."""
        if self._factors is None:
            return "the shape of a mode"
        if self._modified:
            return "an extra_term"
        return uncovered(self.discretization)

    @property
    def _is_linear_and_covered(self) -> bool:
        """Whether goals have proofs. Under contact, no dual problem measures their errors."""
        return not (self.obstacle or self.discretization.structure.unilateral_supports())

    @cached_property
    def reconstruction(self) -> Reconstruction:
        """The C¹ deflection and the equilibrated moment. Only for goals that have proofs."""
        assert self.recovery.equilibrium is not None
        return Reconstruction(self.recovery.equilibrium)

    @property
    def error_bound(self) -> ErrorBound:
        """The bound on the energy error, or an estimate in its place."""
        return self.error_bounds([self])[0]

    @staticmethod
    def error_bounds(cases: Sequence["Accuracy"]) -> list[ErrorBound]:
        """The `error_bound` of several cases. Those of one solve are proved together."""
        solves: dict[int, list[Accuracy]] = {}
        for case in cases:
            if case._error_bound is None:
                solves.setdefault(id(case._factors), []).append(case)
        for together in solves.values():
            first, estimates = together[0], [case.estimate for case in together]
            bounds = [ErrorBound(np.inf, np.inf, False)] * len(together)
            if not first.obstacle:
                with one_blas_thread(first.comm):
                    records = [case.recovery.record for case in together]
                    least_sizes = np.array([estimate.least_size for estimate in estimates])
                    bounds = bound_errors(first.discretization, records, least_sizes)
            for case, bound, estimate in zip(together, bounds, estimates, strict=True):
                # Fields that fail a check still serve as an estimate, unless they miss a contact.
                if not (bound.guaranteed or case._is_linear_and_covered):
                    safety = 1 if case._factors is None else _SAFETY
                    figures = safety * estimate.absolute, safety * estimate.relative
                    bound = ErrorBound(*figures, False, flaw=bound.flaw)
                # No load, a rigid motion, or loads on supports: no moments, and rightly so.
                case._error_bound = bound if estimate.relative else bound._replace(relative=0.0)
        return [case._error_bound for case in cases if case._error_bound is not None]

    def warn_unless_guaranteed(self) -> None:
        """Tell a user who asks for the error bound if it is none."""
        if not self.error_bound.guaranteed:
            cause = self.obstacle or self.error_bound.flaw or "loads that the mesh does not resolve"
            warnings.warn(
                f"error_bound is only an estimate here: the proof does not cover {cause}.",
                stacklevel=3,
            )

    def interval(self, goal: Goal) -> Interval:
        """The bounds of a goal, and the indicators that narrow them."""
        if id(goal) not in self._intervals:  # Keeping the goal keeps its id from being reused.
            self._intervals[id(goal)] = goal, self._interval(goal)
        return self._intervals[id(goal)][1]

    def _interval(self, goal: Goal) -> Interval:
        if self._factors is None:
            raise ValueError(
                "The shape of a mode has no bounds on goals. Use `evaluate` or `reaction` for its "
                "values, and the modes' `errors` for the accuracy of frequencies and factors."
            )
        dual = dual_of(goal, self.recovery, self._singular, lambda: self.error_bound)
        if dual.work is None:
            return self._as_good_as_the_moments(dual.value)
        record = solve_dual(self._factors.get(self.comm), dual, dual.work)
        if not (self._is_linear_and_covered and dual.bounded):
            interval = self._estimated(
                dual, record.solution, estimate_error(self.discretization, record)
            )
        else:
            with one_blas_thread(self.comm):
                primal, equilibrium = (
                    self.reconstruction,
                    Equilibrium(self.discretization, record, dual.stresses),
                )
                fields = Reconstruction(equilibrium, primal, dual.lowered)
                interval = bound_goal(primal, fields, dual.reaction, self.loading.quadrature_error)
        lost = float(allreduce(self.comm, np.sum(dual.quadrature_error)))
        return interval._replace(
            half_width=interval.half_width + lost,
            guaranteed=interval.guaranteed and dual.proved,
            indicators=interval.indicators + dual.quadrature_error,
            scale=max(interval.scale, self.estimate.size * dual.size),
        )

    def _estimated(self, dual: Dual, solution: DiscreteSolution, other: Estimate) -> Interval:
        """The solution's own value, give or take the product of both estimates."""
        estimate = self.estimate
        errors = np.sqrt(
            [estimate.squared_indicators, other.squared_indicators + dual.unresolved**2]
        )
        if dual.bounded:
            norm, dual_norm = np.sqrt(allreduce(self.comm, (errors**2).sum(axis=1)))
            indicators = _SAFETY * product_shares(errors[0], norm, errors[1], dual_norm)
        else:  # The dual's energy is infinite, so only the products on each cell converge.
            indicators = _POINTWISE_SAFETY * errors.prod(axis=0)
            if self.discretization.scheme.degree == 0:
                # A load that stands on a support passes its moment to the shared vertex.
                indicators += (dual.unresolved > 0) * np.abs(self.loading.work[:, 0])
        deflection = solution.fields.deflection
        indicators += self.loading.quadrature_error * peak_deflections(deflection)
        if not (self.discretization.norm.exact or self._modified):
            indicators += _SAFETY * np.abs(self._work_of_net_forces(deflection[:, :RIGID]))
        round_off = other.size * self.recovery.solution.round_off + ROUND_OFF * abs(dual.value)
        round_off += estimate.size * solution.round_off
        half_width = float(allreduce(self.comm, indicators.sum())) + round_off
        return Interval(
            dual.value, half_width, False, indicators, round_off, estimate.size * other.size
        )

    def _work_of_net_forces(self, motions: Floats) -> Floats:
        """The work on rigid motions (cells, k) of what a `length_scale` leaves out of balance."""
        plate, scheme = self.discretization.plate, self.discretization.scheme
        net = np.zeros((len(motions), RIGID))
        for force in self.recovery.record.forces.acting():
            np.add.at(net, force.cells, force.work(plate, scheme, 1)[0])
        return row_dots(net[:, : motions.shape[1]], motions)

    def _as_good_as_the_moments(self, value: float) -> Interval:
        """For a force with no dual problem, take that to be as accurate as the plate's own."""
        estimate, forces = self.estimate, np.abs(self.loading.work[:, 0]) / np.sqrt(2)
        size = max(abs(value), float(allreduce(self.comm, forces.sum())))
        half_width = (_SAFETY * min(estimate.relative, 1) ** 2 + ROUND_OFF) * size
        shares = estimate.squared_indicators / (estimate.absolute**2 or 1)
        lost = self.loading.quadrature_error
        indicators = half_width * shares + lost
        half_width += float(allreduce(self.comm, lost.sum()))
        return Interval(value, half_width, False, indicators, ROUND_OFF * size, size)
