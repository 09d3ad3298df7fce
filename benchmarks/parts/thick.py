"""Thick plates: against thin ones on the same mesh, and against NGSolve's TDNNS method."""

import itertools
import math
from functools import partial

import numpy as np

import dolfinx_kldpg as kl
from benchmarks import isolated, meshes
from benchmarks.parts import jobs, section
from benchmarks.parts.real_plates import BULKS, CUT_OFF, NU, adapt, peers_mesh, single, slab
from benchmarks.solvers import hhj_adaptive, tdnns
from benchmarks.timing import fastest
from dolfinx_kldpg.analysis.solution import result_of
from dolfinx_kldpg.mesh.point_location import locate
from dolfinx_kldpg.scheme.polynomials import cell_rule

#: The shear stiffness of a solid plate with D = 1, whose thickness is a thirtieth of a span of 6.
S = 5 * (1 - NU) / 0.2**2
MATERIAL = kl.Isotropic.from_rigidity(1, NU, shear=S)


def one_way() -> tuple:
    """A square between two walls."""
    walls = [kl.Polyline([(x, 0), (x, 6)]) for x in (0, 6)]
    mesh = kl.create_plate(jobs.box(0, 6, 0, 6), size=1.5)
    return mesh, MATERIAL, [kl.SimplySupported(walls)], [kl.Pressure(1.0)]


def balcony() -> tuple:
    """A room between three walls, one of them clamped, with a stairwell and a balcony."""
    outline = kl.Polygon([(0, 0), (2, 0), (2, -1.5), (7, -1.5), (7, 0), (9, 0), (9, 6), (0, 6)])
    mesh = kl.create_plate(outline, openings={"stair": jobs.box(1, 3, 3, 4)}, size=1.5)
    walls = kl.SimplySupported([kl.Polyline([(x, 0), (x, 6)]) for x in (0, 9)])
    return mesh, MATERIAL, [walls, kl.Clamped(kl.Polyline([(0, 6), (9, 6)]))], [kl.Pressure(1.0)]


def office() -> tuple:
    """The slab of the demos, on its walls alone."""
    mesh, supports = slab()
    return mesh, MATERIAL, supports[:2], [kl.Pressure(1.0)]


class Reference:
    """A fine solution, sampled on its own cells."""

    def __init__(self, plate, rtol: float) -> None:
        problem = kl.PlateProblem(*plate(), degree=4, theory="mindlin")
        fine = result_of(kl.solve_adaptive(problem, rtol, verbose=False).solution).recovery
        nodes, weights = cell_rule(10)
        self.points = fine.triangles.points(nodes).reshape(-1, 2)
        self.weights = np.outer(fine.triangles.areas, weights).ravel()
        self.forces = _forces(fine, slice(None), nodes)

    def error(self, forces: np.ndarray) -> float:
        """The relative error, in the energy norm, of the moments and shears at the `points`."""
        squares = [
            self.weights
            @ (((1 + NU) * (M**2).sum(1) - NU * (M[:, 0] + M[:, 3]) ** 2) / (1 - NU**2))
            + self.weights @ (Q**2).sum(axis=1) / S
            for M, Q in (np.hsplit(one, [4]) for one in (forces - self.forces, self.forces))
        ]
        return math.sqrt(squares[0] / squares[1])

    def error_of(self, solution: kl.Solution) -> float:
        recovery = result_of(solution).recovery
        found = locate(recovery.plate, self.points)
        first = np.unique(found.points, return_index=True)[1]
        return self.error(_forces(recovery, found.cells[first], found.reference[first, None]))


def _forces(recovery, cells, points) -> np.ndarray:
    moment, strain = recovery.evaluate(("moment", "strain"), cells, points)
    return np.hstack([moment.reshape(-1, 4), S * strain.reshape(-1, 2)])


def race(plate, rtol: float, degrees, repeats: int) -> list[dict]:
    """Our fastest run, and the peer's first step whose true error is within `rtol`."""
    reference, first = Reference(plate, rtol / 10), kl.PlateProblem(*plate())
    runs = itertools.product(degrees, range(repeats))
    ours = fastest(adapt(plate(), rtol, degree, "mindlin") for degree, _ in runs)
    ours["error"] = reference.error_of(ours["result"].solution)

    def peers(degree: int, bulk: float) -> dict:
        estimate = partial(tdnns.estimate, nu=NU, S=S, degree=degree)
        for count, step in enumerate(hhj_adaptive.steps(peers_mesh(first), estimate, bulk), 1):
            error = reference.error(step["sample"](reference.points))
            if error <= rtol or step["seconds"] > CUT_OFF * ours["seconds"]:
                return step | {"degree": degree, "bulk": bulk, "solves": count, "error": error}

    peer = fastest(itertools.starmap(peers, itertools.product(degrees, BULKS)))
    peer = fastest([peer, *(peers(peer["degree"], peer["bulk"]) for _ in range(repeats - 1))])
    return [
        {"Plate": plate.__name__.replace("_", " "), "Tolerance": rtol, "Solver": name}
        | {key.capitalize(): run[key] for key in ("degree", "solves", "cells", "error", "seconds")}
        | {"Over NGSolve's": run["seconds"] / peer["seconds"]}
        for name, run in (("DPG", ours), ("NGSolve TDNNS", peer))
    ]


def both_theories(name: str, mesh, *arguments) -> dict:
    """The seconds of one solve, in turns, so that both meet the same moods of the machine."""
    thin, thick = (
        kl.PlateProblem(mesh, *arguments, theory=one) for one in ("kirchhoff", "mindlin")
    )
    thin, thick = map(min, zip(*[(single(thin), single(thick)) for _ in range(4)], strict=True))
    cells = mesh.topology.index_map(2).size_global
    return {"Mesh": name, "Cells": cells, "Thin": thin, "Thick": thick, "Ratio": thick / thin}


def run(quick: bool) -> dict:
    singles, problem = [], kl.PlateProblem(*balcony())
    graded = kl.solve_adaptive(problem, 3e-2 if quick else 1e-3, verbose=False).problem.mesh
    singles.append(both_theories("The balcony, graded", graded, *balcony()[1:]))
    for n in (8,) if quick else (30, 100):
        for name, make in (("Regular", meshes.structured), ("Irregular", meshes.unstructured)):
            points, cells = make(n)
            mesh = meshes.to_dolfinx(meshes.Triangulation(6 * points, cells))
            singles.append(both_theories(name, mesh, MATERIAL, kl.Clamped(), kl.Pressure(1.0)))
    plates, degrees = ([one_way], [2]) if quick else ([one_way, balcony, office], [2, 3, 4, 5])
    races = [row for plate in plates for row in race(plate, 1e-2, degrees, 1 if quick else 3)]
    whole = itertools.product(
        ["raft"] if quick else ["floor", "raft", "bridge"], ("kirchhoff", "mindlin")
    )
    rows = [isolated.call(jobs.timed, job, 5e-2, one) for job, one in whole]
    text = """The first table has the seconds of one solve at degree 2 by each theory: the best of
        4. The second has whole adaptive runs on three slabs with free edges, 0.2 m thick on spans
        of about 6 m, to a true error of the moments and shears in the energy norm. The rules are
        those of the floor slab above: DPG stops once it has proved the tolerance, and NGSolve is
        stopped when its true error has arrived. The third table has the whole jobs."""
    return section("Thick plates", text, singles, races, rows)
