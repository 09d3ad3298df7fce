"""A check of the race itself: every solver converges at its theoretical rate."""

import math

from benchmarks import meshes
from benchmarks.parts import section
from benchmarks.plates import SINGULAR, WAVE
from benchmarks.solvers import dpg, hhj, penalty
from benchmarks.timing import trial

#: How far a rate between two finite meshes may lie from theory, as a share of it.
SLACK = 0.15


def run(quick: bool) -> dict:
    rows = []
    for solver in (dpg, hhj, penalty):
        for degree in (4,) if quick else (3, 4, 6):
            options = {"degree": degree}
            for name, plate, family, n, theory in (
                ("wave, unstructured", WAVE, meshes.unstructured, 14, solver.order(options)),
                ("singular, uniform", SINGULAR, meshes.fan, 3, SINGULAR.alpha),
            ):
                coarse, fine = (trial(solver, plate, family(k), options) for k in (n, 2 * n))
                rate = 2 * math.log(
                    coarse["error"] / fine["error"], fine["cells"] / coarse["cells"]
                )
                row = {"Solver": solver.NAME, "Degree": degree, "Plate": name}
                rows.append(row | {"Rate": rate, "Theory": theory})
                if abs(rate - theory) > SLACK * theory:
                    raise RuntimeError(f"A solver misses its rate: {rows[-1]}.")
    text = "The order of the moment error in the mesh size, between two meshes."
    return section("Rates of convergence", text, rows)
