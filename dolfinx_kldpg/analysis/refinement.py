"""The two ways in which an adaptive run gets from one mesh to the next."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dolfinx_kldpg.analysis.interface import Analysis, Assessment, Outcome
from dolfinx_kldpg.mesh.plate import PlateMesh
from dolfinx_kldpg.mesh.refine.bisection import bisect_edges
from dolfinx_kldpg.mesh.refine.marking import bulk_mark
from dolfinx_kldpg.mesh.refine.prediction import Demand, ErrorForecaster, Forecast, PointExponents
from dolfinx_kldpg.mesh.refine.subdivision import ResolutionError
from dolfinx_kldpg.model.values import flag
from dolfinx_kldpg.parallel.reductions import allreduce, global_min
from dolfinx_kldpg.scheme.degrees import MAX_DEGREE, Scheme
from dolfinx_kldpg.solver.discretization import Discretization

#: The paper's share of η² to refine.
BULK = 0.7
#: A step aims at this share of the tolerance. Missing it would cost a whole solve more.
_AIM = 0.85
#: A step multiplies the cells by at most this, since errors on a coarse mesh foretell little.
_GROWTH = 12.0
#: The last step multiplies them by at most this. If it would take more, the next step goes to the
#: share of the last mesh that follows, and so costs little beside it.
_LAST_GROWTH, _LAST_BUT_ONE = 8.0, 0.2
#: A forecast reaches this share of the present squared error, which no single step can.
_FARTHEST = 2.0**-72
#: Within `max_dofs`, a mesh with fewer than this many times the cells is not worth a solve.
_LEAST_GROWTH = 1.2
#: The time that a cell takes grows like this power of p + 1.
_COST_EXPONENT = 2.3
#: Any step takes as long as this many cells of degree 2, so it adds as many to spare another.
_SPARE_CELLS = 50
#: Where the tolerance is out of reach, steps end within this factor of the least squared error.
_WORTH_A_STEP = 2.0
#: A step that has shrunk the shortest edge by this factor or more is worth a retry, half as deep.
_DEEP_STEP = 16.0

#: A mesh, and the degree at which to solve on it.
Proposal = tuple[PlateMesh, int]


class BulkRefinement:
    """The paper's step: split in four the fewest cells that hold a share of the error."""

    def __init__(self, bulk: float, rtol: float) -> None:
        self.bulk, self.rtol = bulk, rtol

    def proposals(
        self, analysis: Analysis, assessment: Assessment, max_dofs: float
    ) -> Iterator[Proposal]:
        """The next mesh. Collective."""
        marked, plate = assessment.forced, analysis.plate
        if assessment.error > self.rtol:
            marked = (
                bulk_mark(plate.triangles.comm, assessment.squared_indicators, self.bulk) | marked
            )
        edges = np.repeat(marked[:, None], 3, axis=1)
        yield bisect_edges(plate, edges), analysis.discretization.scheme.degree


class PredictiveRefinement:
    """Steps that go straight for the tolerance, by `mesh.refine.prediction`.

    Args:
        first: The solve on the first mesh.
        rtol: The tolerance.
        adapt_degree: Whether to raise the degree where that makes the last solve cheaper.
    """

    def __init__(self, first: Outcome, rtol: float, adapt_degree: bool) -> None:
        self._first = [result.singular for result in first.results]
        self._rtol, self._adapt_degree = rtol, adapt_degree
        #: Whether the last step should have met the tolerance.
        self._aimed = False
        self._aim = _AIM
        #: The shortest edges of the last proposal, and of the last that round-off has spoilt.
        self._shortest = self._spoilt = 0.0

    def after_round_off(self, sound: PlateMesh) -> "PredictiveRefinement | BulkRefinement":
        """How to go on from a mesh, if round-off has spoilt the last proposal. Collective."""
        if _shortest_edge(sound) < _DEEP_STEP * self._shortest:
            return BulkRefinement(BULK, self._rtol)
        self._spoilt, self._aimed = self._shortest, False
        return self

    @cached_property
    def _singular(self) -> PointExponents:
        return self._first[0].exponents(self._first[1:])

    def proposals(
        self, analysis: Analysis, assessment: Assessment, max_dofs: float
    ) -> Iterator[Proposal]:
        """The next mesh, and then smaller ones in case it has too many dofs. Collective.

        Raises:
            ResolutionError: If all cells that need it are too small to be refined.
        """
        discretization = analysis.discretization
        plate, degree = analysis.plate, discretization.scheme.degree
        delays, shortest = discretization.formulation.refinement_limits(discretization)
        model = ErrorForecaster(
            plate, assessment.squared_indicators, degree + 1, self._singular, self._spoilt, shortest
        )
        present = allreduce(plate.triangles.comm, assessment.squared_indicators.sum())
        target = max(assessment.target, _FARTHEST * float(present))
        forecast, cells = model.forecast(target), plate.triangles.num_global
        thresholds = [np.inf]
        least = forecast.squared_errors[0] if shortest else 0.0  # That of the shortest edges.
        if least > target and present < _WORTH_A_STEP * least:
            raise ResolutionError("Most of the error is in cells that are too small.")
        if forecast.squared_errors[-1] > target:
            # What the model has missed once, such as a load that jumps, it will miss again.
            self._aim *= _AIM if self._aimed else 1
            goal = least + self._aim**2 * (target - least if least < target else least / 2)
            room = max_dofs / discretization.num_dofs * cells * _dofs(degree + 1)
            while self._adapt_degree and model.order <= MAX_DEGREE:
                higher = model.at_next_degree()
                better = higher.forecast(target)
                if _cost(better, goal, higher.order) >= _cost(forecast, goal, model.order):
                    break
                if _LEAST_GROWTH * cells * _dofs(higher.order) > room:
                    break
                model, forecast = higher, better
            spare = _SPARE_CELLS * (3 / max(model.order, 3)) ** _COST_EXPONENT
            thresholds = self._thresholds(forecast, goal, cells, room / _dofs(model.order), spare)
        demand = assessment.demand or Demand.of_cells(2.0 * assessment.forced)
        for threshold in thresholds:
            finer = model.refine(threshold, demand.joined(model.delayed(threshold, delays)))
            if finer.triangles is plate.triangles and model.order == degree + 1:
                raise ResolutionError("The cells with the largest errors are too small.")
            self._shortest = _shortest_edge(finer)
            yield finer, model.order - 1

    def _thresholds(
        self, forecast: Forecast, goal: float, cells: int, room: float, spare: float
    ) -> list[float]:
        """The threshold of the next mesh, and those of smaller meshes down to the least."""
        needed = forecast.cells[_coarsest(forecast, goal)]
        last = int((forecast.cells <= needed + spare).argmax())
        wanted = forecast.cells[last]
        self._aimed = wanted <= min(_LAST_GROWTH * cells, room)
        if wanted > _LAST_GROWTH * cells:
            wanted = np.clip(_LAST_BUT_ONE * wanted, 2 * cells, _GROWTH * cells)
        sizes = [min(wanted, max(room, _LEAST_GROWTH * cells))]
        while sizes[-1] > _LEAST_GROWTH**2 * cells:
            sizes.append(sizes[-1] / _LEAST_GROWTH)
        # The last threshold that refines anything stands in for one that would not.
        least = int(np.flatnonzero(forecast.cells > cells).max(initial=0))
        chosen = (max(min(int((forecast.cells <= size).argmax()), least), last) for size in sizes)
        return [float(forecast.thresholds[index]) for index in dict.fromkeys(chosen)]


def takes_the_papers_steps(first: Discretization, bulk: float | None, adapt_degree: bool) -> bool:
    """Whether the options of `solve_adaptive` ask for `BulkRefinement`, if they go together."""
    scheme, papers = first.scheme, bulk is not None or not first.norm.exact
    if flag(adapt_degree, "adapt_degree") and (
        papers or scheme != Scheme(scheme.degree, scheme.gradient)
    ):
        raise ValueError(
            "adapt_degree does not go with bulk, length_scale or test_degrees, which are for "
            "studying one scheme. Leave those out."
        )
    return papers


def _shortest_edge(plate: PlateMesh) -> float:
    return global_min(plate.triangles.comm, plate.triangles.lengths)


def _dofs(order: int) -> float:
    """The dofs that a cell adds to a large mesh, in the scheme with the gradient."""
    return 3.0 * order**2 + 9 * order - 1.5


def _cost(forecast: Forecast, squared_error: float, order: int) -> float:
    """The time of the solve that reaches a squared error, but for a constant factor."""
    return float(forecast.cells[_coarsest(forecast, squared_error)] * order**_COST_EXPONENT)


def _coarsest(forecast: Forecast, squared_error: float) -> int:
    """The position of the largest threshold that gives a squared error."""
    return int(np.flatnonzero(forecast.squared_errors <= squared_error).max(initial=0))
