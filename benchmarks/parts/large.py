"""Large solves with default options: the factorization's share, two ranks, and growth."""

from benchmarks import meshes
from benchmarks.breakdown import measure
from benchmarks.parts import goal, section
from benchmarks.plates import WAVE
from benchmarks.solvers import dpg

DEGREES = 0, 2
MEMORY = """Peak is the resident memory of the largest rank; net leaves out what the process held
    before it had a mesh."""


def share(quick: bool) -> dict:
    runs = [measure(degree, 1000 if quick else 20_000, 3) for degree in DEGREES]
    goals = []
    for run in runs:
        name = f"Degree {run['degree']}"
        goals += [
            goal(f"{name}: the rest over the factorization", run["rest"] / run["sparse"], most=2),
            goal(f"{name}: second load case over first", run["second"] / run["seconds"], most=0.2),
        ]
    text = """Unstructured meshes. The factorization is MUMPS's analysis, numeric factorization and
        solves, from PETSc's log. The second load case is another varying pressure. Best of 3."""
    return section("Where the time goes", text, _rows(runs), goals, raw=runs)


def ranks(quick: bool) -> dict:
    runs, goals = [], []
    for degree in DEGREES:
        sample = meshes.unstructured(8)
        dofs = dpg.solve(dpg.prepare(sample), WAVE, degree=degree)[0].num_dofs
        cells = round((3e4 if quick else 1e6) * len(sample.cells) / dofs)
        one, two = (measure(degree, cells, 2, ranks=count) for count in (1, 2))
        runs += [one, two]
        name = f"Degree {degree}"
        goals += [
            goal(f"{name}: speed-up on two ranks", one["seconds"] / two["seconds"], least=1.5),
            goal(f"{name}: peak memory a rank, over one's", two["peak"] / one["peak"], most=0.65),
        ]
    text = f"Unstructured meshes, partitioned off the clock. Best of 2. {MEMORY}"
    return section("Two ranks against one", text, _rows(runs), goals, raw=runs)


def growth(quick: bool) -> dict:
    runs, goals = [], []
    for degree, cells in zip(DEGREES, (400, 200) if quick else (10_000, 3000), strict=True):
        small, large = measure(degree, cells, 3), measure(degree, 10 * cells, 2)
        runs += [small, large]
        exactly_ten = 10 * small["cells"] / large["cells"]
        for key, name, most in (("rest", "time of the rest", 12), ("gigabytes", "net memory", 14)):
            ratio = exactly_ten * large[key] / small[key]
            goals.append(
                goal(f"Degree {degree}: {name}, for ten times the cells", ratio, most=most)
            )
    n = 48 if quick else 512
    runs.append(measure(0, n, 1, structured=True))
    goals.append(goal(f"Peak GB on {n} × {n} at degree 0", runs[-1]["peak"], most=16))
    text = f"Unstructured meshes, but for the last row, which has {n} × {n} squares. {MEMORY}"
    return section("Growth with the mesh", text, _rows(runs), goals, raw=runs)


def _rows(runs: list[dict]) -> list[dict]:
    headings = {
        "degree": "Degree",
        "ranks": "Ranks",
        "cells": "Cells",
        "dofs": "Dofs",
        "seconds": "Seconds",
        "sparse": "Factorization",
        "rest": "The rest",
        "second": "Second load case",
        "peak": "Peak GB",
        "gigabytes": "Net GB",
    }
    return [{heading: run[key] for key, heading in headings.items()} for run in runs]
