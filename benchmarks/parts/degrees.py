"""Which degree solves ordinary plates fastest, adaptively and with default options."""

import math
import statistics
import warnings

import numpy as np

import dolfinx_kldpg as kl
from benchmarks import meshes
from benchmarks.parts import section
from benchmarks.timing import stopwatch

#: A run that needs more dofs is stopped, to keep the low degrees short.
MAX_DOFS = 400_000

_SQUARE, _UNIFORM = meshes.unstructured(3), [kl.Pressure(1.0)]
PLATES = {
    "Clamped square": (_SQUARE, [kl.Clamped()], _UNIFORM),
    "Cantilever": (_SQUARE, [kl.Clamped(lambda x: np.isclose(x[0], 0))], _UNIFORM),
    "Corner columns": (_SQUARE, [kl.PointSupport([(0, 0), (1, 0), (1, 1), (0, 1)])], _UNIFORM),
    "Point load": (_SQUARE, [kl.SimplySupported()], [kl.PointLoad(1.0, at=(0.5, 0.5))]),
    "Clamped L": (meshes.l_shape(), [kl.Clamped()], _UNIFORM),
    "Disc": (meshes.disc(32), [kl.SimplySupported()], _UNIFORM),
    "Fine L": (meshes.l_shape(16), [kl.Clamped()], _UNIFORM),
}


def run(quick: bool) -> dict:
    degrees, tolerances = ((2, 3), (1e-1, 1e-2)) if quick else (range(1, 7), (1e-2, 1e-3))
    rows = {rtol: [] for rtol in tolerances}
    for degree in degrees:
        times = {name: _times(plate, degree, tolerances) for name, plate in PLATES.items()}
        for rtol in tolerances:
            row = {name: each[rtol] for name, each in times.items()}
            arrived = all(row.values())
            total = sum(row.values()) if arrived else None
            mean = statistics.geometric_mean(row.values()) if arrived else None
            rows[rtol].append(
                {"rtol": rtol, "Degree": degree, **row, "Sum": total, "Geometric mean": mean}
            )
    text = f"""Seconds of a whole adaptive run with default options and ν = 0.3: from about 20
        cells, or 32 chords on the disc, or 1,536 cells on the fine L. A dash marks a run that did
        not arrive within {MAX_DOFS:,} dofs. Runs under a second are the best of 2."""
    return section("The degree for ordinary plates", text, *rows.values())


def _times(plate, degree: int, tolerances) -> dict:
    """One run to the finest tolerance passes the others on its way."""
    triangles, supports, loads = plate
    material, best = kl.Isotropic.from_rigidity(1, 0.3), dict.fromkeys(tolerances, math.inf)
    kl.PlateProblem(meshes.to_dolfinx(triangles), material, supports, loads, degree=degree).solve()
    for _ in range(2):
        mesh = meshes.to_dolfinx(triangles)
        with stopwatch() as posing:
            problem = kl.PlateProblem(mesh, material, supports, loads, degree=degree)
        with warnings.catch_warnings(action="ignore", category=kl.ToleranceWarning):
            result = kl.solve_adaptive(problem, min(tolerances), max_dofs=MAX_DOFS, verbose=False)
        for rtol in tolerances:
            arrived = [step.seconds for step in result.history if step.relative_estimate <= rtol]
            best[rtol] = min(best[rtol], posing["seconds"] + min(arrived, default=math.inf))
        if result.history[-1].seconds > 1:
            break
    return {rtol: None if time == math.inf else time for rtol, time in best.items()}
