"""Whole adaptive runs on a floor slab and on ten by ten bays, against NGSolve's."""

import itertools
import math
from functools import partial

import numpy as np

import dolfinx_kldpg as kl
from benchmarks import meshes
from benchmarks.isolated import ROOT
from benchmarks.parts import section
from benchmarks.solvers import hhj_adaptive
from benchmarks.timing import fastest, stopwatch
from dolfinx_kldpg.analysis.problem import analysis_of
from dolfinx_kldpg.analysis.solution import result_of
from dolfinx_kldpg.mesh.point_location import locate
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.scheme.polynomials import cell_rule

NU = 0.2
MATERIAL = kl.Isotropic.from_rigidity(1, NU)
#: The modulus of the soil, which then spreads a load over about a third of a bay.
SOIL = 0.1
#: The peer's run ends after this many times our time.
CUT_OFF = 12
#: The shares of the squared estimate that the peer marks.
BULKS = 0.9, 0.97, 0.7


def slab():
    walls = kl.SimplySupported("outer walls"), kl.Clamped("core walls")
    return kl.read_mesh(ROOT / "demos/slab.msh"), [*walls, kl.PointSupport("columns")]


def bays(count: int = 10):
    points, cells = meshes.structured(count)
    points = 6 * count * points
    return meshes.to_dolfinx(meshes.Triangulation(points, cells)), [kl.PointSupport(points)]


def refined_slab(levels: int, soil: float = 0) -> kl.PlateProblem:
    """The slab at degree 2, refined uniformly."""
    mesh, material, supports, loads = _posed(slab)
    supports += [kl.Foundation(soil)] if soil else []
    problem = kl.PlateProblem(mesh, material, supports, loads)
    for _ in range(levels):
        problem = problem.refine()
    return problem


def run_slab(quick: bool) -> dict:
    tolerances, degrees = ((1e-1,), (2,)) if quick else ((1e-2, 1e-3), (4, 3, 5, 2))
    reference = Reference(slab, 2e-2 if quick else 3e-4)
    rows = [row for rtol in tolerances for row in _race(slab, reference, rtol, degrees, 3)]
    singles = []
    for name, soil in (("None", 0), ("Under all of it", SOIL)):
        problem = refined_slab(1 if quick else 3, soil)
        # In turns, so that both meet the same moods of the machine.
        turns = [(single(problem), _peers_single(problem, 2, soil)) for _ in range(4)]
        ours, theirs = map(min, zip(*turns, strict=True))
        singles.append(
            {"Cells": problem.mesh.topology.index_map(2).size_global, "Soil": name}
            | {"DPG": ours, "NGSolve HHJ": theirs, "DPG over NGSolve": ours / theirs}
        )
    text = f"""The slab of `demos/slab.msh` under a uniform pressure, from its 294 cells. {_METHOD}
        The second table has the seconds of one solve at degree 2, on the slab refined uniformly:
        the best of 4."""
    return section("A floor slab", text, rows, singles)


def run_bays(quick: bool) -> dict:
    plate, rtol = (partial(bays, 2), 1e-1) if quick else (bays, 1e-2)
    rows = _race(plate, Reference(plate, rtol / 4), rtol, (3,), 1)
    text = f"Bays of 6 m on point columns, from two cells a bay. {_METHOD}"
    return section("Ten by ten bays", text, rows)


_METHOD = """Times are those of whole adaptive runs, to a true error of the moments in the energy
    norm, against a finer solution. DPG stops by its own estimate. NGSolve's loop has a
    Zienkiewicz–Zhu estimate and bulk marking, and is stopped at the first step whose true error has
    arrived. It marks 70, 90 or 97% of the squared estimate, whichever is fastest. Each solver has
    its best degree from 2 to 5 on the slab, with the best time of 3, and degree 3 on the bays."""


class Reference:
    """A fine solution, sampled on its own cells."""

    def __init__(self, plate, rtol: float) -> None:
        problem = kl.PlateProblem(*_posed(plate), degree=4)
        fine = result_of(
            kl.solve_adaptive(problem, rtol, verbose=False, max_dofs=math.inf).solution
        ).recovery
        nodes, weights = cell_rule(8)
        self.points = fine.triangles.points(nodes).reshape(-1, 2)
        self.weights = np.outer(fine.triangles.areas, weights).ravel()
        self.moments = fine.evaluate(("moment",), slice(None), nodes)[0].reshape(-1, 2, 2)

    def error(self, moments: np.ndarray) -> float:
        """The relative error of moments at the `points`."""
        squares = [
            self.weights @ ((1 + NU) * (M**2).sum(axis=(1, 2)) - NU * np.trace(M, 0, 1, 2) ** 2)
            for M in (moments - self.moments, self.moments)
        ]
        return math.sqrt(squares[0] / squares[1])

    def error_of(self, solution: kl.Solution) -> float:
        found = locate(result_of(solution).recovery.plate, self.points)
        first = np.unique(found.points, return_index=True)[1]
        at = found.cells[first], found.reference[first, None]
        return self.error(result_of(solution).recovery.evaluate(("moment",), *at)[0][:, 0])


def _posed(plate) -> tuple:
    mesh, supports = plate()
    return mesh, MATERIAL, supports, [kl.Pressure(1.0)]


def _race(plate, reference: Reference, rtol: float, degrees, repeats: int) -> list[dict]:
    def ours(**options):
        return fastest(adapt(_posed(plate), rtol, **options) for _ in range(repeats))

    best, automatic = fastest(ours(degree=degree) for degree in degrees), ours(adapt_degree=True)
    for run in (best, automatic):
        run["error"] = reference.error_of(run["result"].solution)
    first = kl.PlateProblem(*_posed(plate))
    peer, limit = None, CUT_OFF * best["seconds"]
    for degree, bulk in itertools.product(degrees, BULKS):
        run = _peers_run(first, reference, rtol, degree, bulk, limit)
        if peer is None or (run["error"] <= rtol and run["seconds"] < limit):
            peer = run
            limit = run["seconds"] if run["error"] <= rtol else limit
    again = (first, reference, rtol, peer["degree"], peer["bulk"], CUT_OFF * best["seconds"])
    peer = fastest([peer, *(_peers_run(*again) for _ in range(repeats - 1))])
    final = best["result"].problem
    on_ours = best | {"solves": 1, "seconds": _peers_single(final, best["degree"]), "error": None}
    names = "DPG", "DPG, `adapt_degree=True`", "NGSolve HHJ", "NGSolve HHJ on DPG's last mesh"
    return [
        {"Tolerance": rtol, "Solver": name}
        | {key.capitalize(): run[key] for key in ("degree", "solves", "cells", "error", "seconds")}
        | {"Over NGSolve's": run["seconds"] / peer["seconds"]}
        for name, run in zip(names, (best, automatic, peer, on_ours), strict=True)
    ]


def adapt(arguments, rtol: float, degree: int = 2, theory: str = "kirchhoff", **options) -> dict:
    """A timed adaptive run on the arguments of a `PlateProblem`."""
    with stopwatch() as record:
        problem = kl.PlateProblem(*arguments, degree=degree, theory=theory)
        result = kl.solve_adaptive(problem, rtol, verbose=False, **options)
    last = result.history[-1]
    sizes = {"degree": last.degree, "solves": len(result.history), "cells": last.num_cells}
    return record | sizes | {"result": result}


def single(problem: kl.PlateProblem) -> float:
    """The seconds of one solve, with nothing kept but the mesh."""
    analysis = analysis_of(problem)
    with stopwatch() as record:
        fresh = analysis.refined(analysis.plate)
        fresh.solve()
    return record["seconds"]


def peers_mesh(problem: kl.PlateProblem):
    """The mesh and supports of one of our problems, for NGSolve."""
    discretization = analysis_of(problem).discretization
    triangles, constraints = discretization.triangles, discretization.constraints
    points = np.empty((triangles.at_vertices.size, 2))
    points[triangles.vertices] = triangles.corners
    ends = triangles.vertices[:, EDGE_ENDS]
    hinged, clamped = (
        np.unique(np.sort(ends[edges], axis=1), axis=0)
        for edges in (
            constraints.deflection_edges & ~constraints.slope_edges,
            constraints.slope_edges,
        )
    )
    columns = np.setdiff1d(np.flatnonzero(constraints.constrained[:, 0]), np.r_[hinged, clamped])
    cells = meshes.anticlockwise(points, triangles.vertices).cells
    return hhj_adaptive.prepare(points, cells, hinged, clamped, columns)


def _peers_single(problem: kl.PlateProblem, degree: int, soil: float = 0) -> float:
    mesh = peers_mesh(problem)
    with stopwatch() as record:
        kept = hhj_adaptive.solve(mesh, NU, degree, soil=soil)
    del kept
    return record["seconds"]


def _peers_run(problem, reference: Reference, rtol: float, degree: int, bulk: float, limit: float):
    """The first step whose true error is within `rtol`, or the one that passes `limit` seconds."""
    estimate = partial(hhj_adaptive.estimate, nu=NU, degree=degree)
    steps = hhj_adaptive.steps(peers_mesh(problem), estimate, bulk)
    for count, step in enumerate(steps, start=1):
        error = reference.error(step["sample"](reference.points))
        if error <= rtol or step["seconds"] > limit:
            sizes = {key: step[key] for key in ("cells", "seconds")}
            return sizes | {"degree": degree, "bulk": bulk, "solves": count, "error": error}
